"""Probes on a whole site. At 16 dBm, a loss of 103 dB puts a pair at the threshold of -87 dBm."""

import json

import pytest

from measure.findings import ChannelFinding
from radio.sim.scene import Scene
from tests.wsradio.network.observer import violations
from tests.wsradio.network.sites import make_site, report
from tests.wsradio.network.world import SITE_TIME_S, Truth, World
from wsradio.api import status as status_api
from wsradio.api.status import StatusResult
from wsradio.network.controller.status import site_status
from wsradio.network.demo import SimulatedSite
from wsradio.network.jobs import SweepDone
from wsradio.network.messages import Command, Report, encode
from wsradio.network.site_edits import SiteEdited
from wsradio.network.values import BandEdges, TxBand

NAMES = ("a", "b", "c")
AB, BC = ("a", "b"), ("b", "c")


def row(probing="abc", changes=(), **site):
    """a-b is 6 dB over the threshold, b-c 9 dB under it, and a-c far under. The control channel agrees."""
    losses_db = {AB: 97.0, BC: 112.0, ("a", "c"): 135.0} | dict(changes)

    def loss_db(one, other, mhz):
        pair = min(one, other), max(one, other)
        return losses_db.get((pair, mhz), losses_db[pair] - 1.5 * (mhz < 470))

    truth = Truth(link_loss_db=loss_db, probing=set(probing))
    world = World(make_site(NAMES, **site), (), truth=truth)
    world.losses_db = losses_db
    return world


def graph(world, until_s):
    """The one whitespace's conflicts, each as measured or assumed."""
    world.run(until_s)
    (space,) = site_status(world.controller, world.now_s, 0)["whitespaces"]
    measured = set(space["measured_conflicts"])
    return {pair: "measured" if pair in measured else "assumed" for pair in space["conflicts"]}


def test_the_site_starts_on_the_cautious_graph_and_parts_a_pair_in_time_on_all_channels():
    world = row(channels="14-36", database={"channels": "14-36"})
    assert graph(world, 50) == {AB: "assumed", BC: "assumed"}
    assert {ap for ap, *_ in world.on_air()} == set(NAMES)
    assert all(AB in graph(world, time_s) for time_s in range(50, 125))
    assert graph(world, 125) == {AB: "measured"}
    assert (list(violations(world)), world.record.mistaken_sweeps) == ([], 0)
    assert {probe.band.power_dbm for probe in world.record.probes} == {16}


def test_one_channel_out_of_a_fade_keeps_the_pair_apart():
    assert graph(row(changes={(BC, 527): 102.0}), 100) == {AB: "measured", BC: "measured"}


def test_the_gain_of_the_data_antenna_counts_in_reception():
    aps = [{"name": name, "antenna_gain_dbi": 10 * (name == "c")} for name in NAMES]
    assert graph(row(access_points=aps), 100)[BC] == "measured"


def test_the_pair_that_would_gain_most_is_probed_first():
    world = row(channels="21-36")
    world.run(61)
    assert {probe.ap for probe in world.record.probes} == {"b", "c"}


@pytest.mark.parametrize(("sensitivity_dbm", "parted"), [(-90, True), (-88, False)])
def test_an_unheard_probe_counts_only_if_the_sensitivity_proves_the_pair_apart(sensitivity_dbm, parted):
    world = row()
    world.truth.probe_sensitivity_dbm = sensitivity_dbm
    assert (BC not in graph(world, 100)) == parted


@pytest.mark.parametrize("site", [{"probing": "ab"}, {"allocation": {"method": "paper", "probes": False}}])
def test_an_access_point_that_cannot_probe_keeps_the_cautious_graph_and_the_released_messages(site):
    world, messages = row(**site), []
    carry = world._carry
    world._carry = lambda ap, arrive, message: (messages.append(message), carry(ap, arrive, message))
    assert graph(world, 150)[BC] == "assumed"
    of_c = [json.loads(encode(m)) for m in messages if isinstance(m, Command | Report) and m.ap == "c"]
    assert (len(of_c) > 100, any("probes" in one for one in of_c), list(violations(world))) == (
        True,
        False,
        [],
    )


def test_readings_survive_a_restart_and_are_dropped_when_the_beacon_level_shifts():
    world = row()
    assert BC not in graph(world, 100)
    sent = len(world.record.probes)
    world.start_controller()
    assert (graph(world, 200), len(world.record.probes)) == ({AB: "measured"}, sent)
    world.losses_db[BC] = 101.0
    assert graph(world, 204) == {AB: "measured", BC: "assumed"}
    assert graph(world, 260) == {AB: "measured", BC: "measured"}


def test_readings_are_repeated_and_lapse_if_they_cannot_be():
    world = row(timers={"probe_age_s": 400})
    assert BC not in graph(world, 100)
    world.losses_db[BC, 521] = 100.0
    assert graph(world, 290)[BC] == "measured"
    del world.losses_db[BC, 521]
    assert BC not in graph(world, 620)
    world.truth.late_probes = 1.0
    assert graph(world, 1100) == {AB: "assumed", BC: "assumed"}


def test_probes_that_keep_failing_are_tried_ever_less_often():
    world = row()
    world.truth.late_probes = 1.0
    world.run(600)
    assert 3 <= site_status(world.controller, world.now_s, 0)["probes"]["rounds"] <= 7


def test_a_probe_that_was_not_sent_proves_nothing():
    world = row()
    send = world.agents["c"]._probe
    world.agents["c"]._probe = lambda job, late: send(job, late or job.power_dbm is not None)
    assert graph(world, 100)[BC] == "assumed"


def granted_round(world):
    """Run until probes have been granted, and return the first one's sender and channel."""
    while not any(bands for _, bands, *_ in world.record.probe_leases):
        world.run(world.now_s + 0.1)
    session, bands, *_ = next(lease for lease in world.record.probe_leases if lease[1])
    return session[0], BandEdges(low_mhz=bands[0].low_mhz, high_mhz=bands[0].high_mhz)


@pytest.mark.parametrize("fault", ["lease", "incumbent", "site file"])
def test_a_granted_probe_is_not_sent_once_its_lease_or_its_channel_is_gone(fault):
    world = row()
    sender, _ = granted_round(world)
    world.bus_faults.cut_off.add(sender)
    host, agent = world.agents[sender].host, world.agents[sender].agent
    if fault == "lease":
        agent.lease.until_s = host.now_s() + 0.1
    elif fault == "incumbent":
        findings = tuple(ChannelFinding(channel, "occupied") for channel in world.site.channels.values())
        host.deliver(SweepDone(host.now_s(), findings))
    else:
        host.deliver(SiteEdited({}, "edited"))
    world.run(61)
    assert {probe.ap for probe in world.record.probes} == {"b", "c"} - {sender} | {"a"}


@pytest.mark.parametrize("restart", [False, True])
def test_one_who_cannot_know_the_window_is_not_moved_onto_a_granted_probe_until_it_is_over(restart):
    world = row("bc", {("a", "c"): 70.0, AB: 70.0}, channels="21-26")
    _, span = granted_round(world)
    if restart:
        world.start_controller()
    band = TxBand(**dict(span), power_dbm=16)

    def blocked(session):
        return world.controller.probes.blocks(
            report(world.site, session[0], session=session), band, SITE_TIME_S + world.now_s
        )

    assert (blocked("a-0"), blocked("b-1+probes"), blocked("b-9+probes")) == (True, False, restart)
    world.run(world.now_s + (13 if restart else 5))
    assert (blocked("a-0"), list(violations(world))) == (False, [])


def test_simulated_radios_measure_the_true_losses_and_part_the_same_pair():
    """Loss is 20·log10(4π·d / λ) + 40 dB: at 521 MHz, 97 dB at 32.5 m and 112 dB at 182.5 m."""
    places = [{"name": name, "position_m": [x_m, 0]} for name, x_m in zip(NAMES, (0, 32.5, 215), strict=True)]
    loss = {"distance_exponent": 2, "frequency_exponent": 2, "extra_loss_db": 40}
    scene = Scene(
        access_points=places,
        propagation=loss | {"shadowing_db": 0, "band_shadowing_db": 0, "delay_spread_ns": 0},
    )
    timers = {"quiet_s": 0.3, "guard_s": 0.003, "dwell_s": 0.003, "cycle_s": 3, "availability_check_s": 2}
    site = make_site(NAMES, channels="22-23", timers=timers | {"lease_s": 2})
    with SimulatedSite(site, scene, lambda *_: None) as network:
        network.run(13, lambda: None)
        controller = network.controller
        assert (list(controller.plan.problem.whitespaces[0].conflicts), controller.channels.incumbents) == (
            [AB],
            {},
        )
        at_b = controller.probes.readings.by_listener["b"]
        assert (at_b["a", 22].loss_db, at_b["c", 22].loss_db) == pytest.approx((97, 112), abs=0.6)


def test_the_status_marks_the_conflicts_that_are_only_assumed(cli, monkeypatch):
    world = row("ab")
    world.run(100)
    result = StatusResult(**site_status(world.controller, world.now_s, 0))
    monkeypatch.setattr(status_api, "status", lambda *_, **__: result)
    lines = cli("status", "site.toml").out.splitlines()
    assert next(line for line in lines if line.startswith("b ")).rstrip().endswith("a, c?")
