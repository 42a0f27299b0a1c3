"""Sites with no sensor, with dongles and with fixed devices, at default timers in virtual time."""

from contextlib import ExitStack, closing
from itertools import pairwise

import pytest

from tests.wsradio.network.observer import violations
from tests.wsradio.network.schedules import DONGLE, SDR
from tests.wsradio.network.sites import band, make_site, report, write_site
from tests.wsradio.network.world import Microphone, Truth, World
from wscore.errors import FileError
from wsradio.network.controller.holds import HoldTable
from wsradio.network.controller.leases import LeaseManager
from wsradio.network.controller.status import site_status
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import decode, encode
from wsradio.network.radios import open_access_point
from wsradio.network.site import read_site
from wsradio.network.site_edits import SiteFileWatcher

LIST = {"channels": "14-36"}
SERVER = {"url": "https://paws.example/", "latitude": 0, "longitude": 0}
FREE_SPACE = {"method": "paper", "pathloss_model": "free-space"}


def real_site(*aps, database=LIST, channels="14-36", **changes):
    aps = [
        {"name": name, "device": {"serialNumber": name}, **ap} for name, ap in zip("abc", aps, strict=False)
    ]
    return make_site(simulation=None, channels=channels, database=database, access_points=aps, **changes)


def run(site, until_s=20, **truth):
    world = World(site, [("a", "b")], truth=Truth(**truth))
    world.run(until_s)
    return world


def on_air(world, name):
    now_s = world.now_s
    return [b.band for b in world.record.bursts if b.ap == name and b.start_s <= now_s < b.stop_s]


def share_and_longest_gap(world, name):
    times_s = sorted({(b.start_s, min(b.stop_s, world.now_s)) for b in world.record.bursts if b.ap == name})
    share = sum(stop_s - start_s for start_s, stop_s in times_s) / (world.now_s - times_s[0][0])
    return share, max(later[0] - earlier[1] for earlier, later in pairwise(times_s))


def status(world):
    return site_status(world.controller, world._controller_host.now_s(), 0)


def test_with_no_sensor_there_are_no_gaps_even_as_a_channel_is_withdrawn():
    world = run(real_site({}), 100)
    world.longest_solve_s, (before,) = 2.0, on_air(world, "a")[:1]
    world.change_database("a", {round((before.low_mhz - 386) / 6): None})
    world.run(200)
    assert share_and_longest_gap(world, "a") == pytest.approx((1, 0), abs=1e-6)
    assert before not in on_air(world, "a")
    assert not world.record.beacons
    assert not list(violations(world))


def test_a_released_agent_with_a_dongle_keeps_the_long_cycle_until_it_is_upgraded():
    world = World(site := real_site({"sensor": DONGLE}, {"sensor": DONGLE}, channels="21-22"), ())
    world.kill_agent("a")

    def quiet_s(until_s):
        world.run(until_s)
        return world.agents["b"].agent.lease.command.schedule.quiet_s

    world.run(10)
    world.send_report(report(site, "a", session="0123456789abcdef"))
    assert quiet_s(20) == 2
    world.start_controller()
    assert (quiet_s(30), "a is of an earlier release" in status(world)["warnings"][0]) == (2, True)
    world.start_agent("a")
    assert quiet_s(40) == 0.6


def test_a_neighbour_that_comes_or_dies_causes_no_gap():
    world = run(real_site({}, {}, channels="21-22"), 0)
    world.kill_agent("b")
    world.later(21.2, world.start_agent, "b")
    world.run(40)
    assert on_air(world, "b") != []
    world.kill_agent("b")
    world.run(60)
    assert on_air(world, "a") == [band(21, 22)]
    assert share_and_longest_gap(world, "a")[1] < 0.2
    assert not list(violations(world))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"database": None}, "the site has no database"), ({"rules": "fcc-2008"}, "'fcc-2008' require one")],
)
def test_a_sensor_is_needed_where_the_database_is_not_enough(changes, message):
    site = real_site({"command": ["x"]}, **changes)
    assert (site.schedule.cycle_s, site.schedule.quiet_s) == (15, 2)
    with ExitStack() as opened, pytest.raises(FileError, match=f"has no sensor, and .*{message}"):
        open_access_point(site, "a", True, opened)


@pytest.mark.parametrize(
    ("sensor", "timers", "expected_s"),
    [
        ("rtltcp:pi:1234#roof", {}, (5.5, 0.6)),
        ("soapy:driver=airspy", {}, (5.5, 0.6)),
        (SDR, {}, (15, 2)),
        ("rtlsdr", {"cycle_s": 15}, (15, 2)),
        ("rtlsdr", {"guard_s": 0.1}, (15, 2)),
    ],
)
def test_quiet_periods_are_short_where_a_sensor_only_receives(sensor, timers, expected_s):
    site = real_site({"sensor": sensor}, {}, timers=timers)
    assert (site.schedule.cycle_s, site.schedule.quiet_s) == expected_s
    assert site.digest == real_site({}).digest


@pytest.mark.parametrize(
    ("apart_m", "allocation", "device", "conflicts"),
    [
        # 16 dBm falls to -87 dBm at 103 dB, which is 7.2 km of free space at 470 MHz.
        (7_000, FREE_SPACE, None, True),
        (7_400, FREE_SPACE, None, False),
        (7_400, FREE_SPACE, "portable", True),
        (30_000, FREE_SPACE, "fixed", True),
        (30_000, {"method": "paper"}, None, True),
        (None, FREE_SPACE, None, True),
    ],
)
def test_conflicts_follow_positions_the_model_and_the_power(apart_m, allocation, device, conflicts):
    aps = {"position_m": [0, 0], "device_class": device}, {"position_m": apart_m and [apart_m, 0]}
    (space,) = status(run(real_site(*aps, allocation=allocation)))["whitespaces"]
    assert bool(space["conflicts"]) is conflicts


@pytest.mark.parametrize(
    ("ap", "changes", "database_dbm", "expected_dbm"),
    [
        ({}, {}, 42, 16),
        ({"device": {"serialNumber": "a", "fccTvbdDeviceType": "FIXED"}}, {}, 42, 16),
        ({"device_class": "portable"}, {}, 42, 20),
        ({"max_eirp_dbm": 30}, {}, 42, 20),
        ({"device_class": "fixed"}, {}, 42, 36),
        ({"device_class": "fixed"}, {}, 28, 28),
        ({"device_class": "fixed", "max_eirp_dbm": 24}, {}, 42, 24),
        ({"device_class": "fixed"}, {"rural": True}, 45, 42),
    ],
)
def test_a_grant_has_the_lowest_power_of_the_rules_the_database_and_the_class(
    ap, changes, database_dbm, expected_dbm
):
    site = real_site(ap, database=SERVER, channels="21-22", **changes)
    world = run(site, database_dbm={"a": dict.fromkeys((21, 22), database_dbm)})
    assert on_air(world, "a") == [band(21, 22, expected_dbm)]


def test_a_fixed_device_keeps_off_the_edges_of_a_list_where_tv_may_be_next_door():
    world = run(real_site({"device_class": "fixed"}, database={"channels": "21-24"}))
    assert on_air(world, "a") == [band(22, 23, 36)]


def test_channels_that_the_rules_keep_for_fixed_devices_go_only_to_them_and_their_height_is_checked():
    aps = {"sensor": SDR, "device_class": "fixed"}, {"sensor": SDR}
    world = run(real_site(*aps, channels="15,21", database={"channels": "14-16,21"}, rules="fcc-2008"), 55)
    assert (on_air(world, "a"), on_air(world, "b")) == ([band(15, 15, 36)], [band(21)])
    with pytest.raises(FileError, match="over the 30 m"):
        real_site({"device_class": "fixed", "height_m": 31}, rules="fcc-2008")


@pytest.mark.parametrize("guarded", [True, False])
def test_a_band_is_not_shared_until_its_stronger_user_is_known_to_have_lowered_its_power(
    guarded, monkeypatch
):
    if not guarded:
        monkeypatch.setattr(LeaseManager, "_holders_over_plan", lambda *_: set())
    aps = {"position_m": [0, 0], "device_class": "fixed", "demand_mbps": 99}, {"position_m": [15e3, 0]}
    site = real_site(
        *aps, database=SERVER, channels="21", allocation=FREE_SPACE, timers={"database_recheck_s": 1}
    )
    truth = {"east_m": {"a": 0, "b": 15e3}, "max_dbm": {"a": 36}, "database_dbm": {"a": {21: 36}, "b": {}}}
    world = run(site, **truth)
    world.bus_faults.cut_off.add("a")
    world.truth.database_dbm = {"a": {21: 16}, "b": {21: 16}}
    world.later(5, world.bus_faults.cut_off.clear)
    world.run(40)
    assert on_air(world, "a") == on_air(world, "b") == [band(21)]
    assert list(dict(violations(world))) == ([] if guarded else ["overlap"])


@pytest.mark.parametrize(("apart_m", "stays"), [(300e3, True), (20e3, False), (None, False)])
def test_an_incumbent_closes_its_channel_only_to_those_that_could_reach_it(apart_m, stays):
    aps = {"sensor": SDR, "position_m": [0, 0]}, {"sensor": SDR, "position_m": apart_m and [apart_m, 0]}
    world = World(real_site(*aps, channels="21"), [], truth=Truth(east_m={"a": 0, "b": 300e3}))
    world.microphones.append(Microphone(21, {"a"}, 70, 1000))
    world.run(70)
    assert on_air(world, "a") == on_air(world, "b") == [band(21)]
    world.run(85)
    (row,) = status(world)["channels"]
    assert (on_air(world, "a"), row["state"], row["open_to"]) == ([], "occupied", ["b"] * stays)
    assert on_air(world, "b") == [band(21)] * stays


def test_a_slow_dongle_keeps_an_access_point_on_the_air_and_off_each_microphone():
    world = run(real_site({"sensor": DONGLE}), 100)
    used = on_air(world, "a")
    # It sweeps one channel in 5.5 s, so five in half the monitoring interval, which two radios share.
    assert sum(each.high_mhz - each.low_mhz for each in used) == 24
    channel = round((used[0].low_mhz - 386) / 6)
    world.microphones += [Microphone(number, {"a"}, 100, 1000) for number in (channel, 25)]
    world.run(400)
    share, longest_s = share_and_longest_gap(world, "a")
    assert share > 0.87
    assert longest_s < 0.7
    assert sorted(world.controller.channels.incumbents) == sorted({channel, 25})
    assert not list(violations(world))


def test_a_dongle_that_fails_silences_its_access_point_within_the_monitoring_interval():
    world = run(real_site({"sensor": DONGLE}), 100)
    world.truth.failed_sensors.add("a")
    world.run(200)
    assert 100 < max(burst.stop_s for burst in world.record.bursts) < 160
    assert status(world)["agents"][0]["health"] == "fault"


def test_beacons_on_a_tv_channel_wait_for_sensing_and_stop_for_a_microphone_or_the_database():
    site = real_site(
        {"sensor": SDR},
        database=SERVER,
        channels="21-22",
        control_channel={"frequency_mhz": 533},
        timers={"database_recheck_s": 5},
    )
    world = World(site, [], truth=Truth(database_dbm={"a": {21: 16, 24: 16}}, wants_reports=True))
    world.microphones.append(Microphone(24, {"a"}, 70, 100))
    world.later(160, world.change_database, "a", {24: 9})
    world.run(200)
    # Sweeps are at each multiple of 15 s, and a cycle's beacon follows its sweep.
    assert [start_s // 15 * 15 for *_, start_s, _ in world.record.beacons] == [45, 60, 135, 150]
    assert "no beacons" in status(world)["agents"][0]["note"]
    assert status(world)["channels"][-1]["reason"] == "the control channel"
    assert on_air(world, "a") == [band(21)]
    assert not list(violations(world))


def test_an_edit_can_close_the_control_channel(tmp_path):
    changes = {"control_channel": {"frequency_mhz": 533}}
    watch = SiteFileWatcher(read_site(write_site(tmp_path, database={"channels": "21,24"}, **changes)))
    write_site(tmp_path, database={"channels": "21"}, **changes)
    assert (watch.check(), list(watch.check().limits_dbm)) == (None, [21])


def test_a_command_has_only_its_released_keys_unless_beacons_are_barred():
    command = run(real_site({})).agents["a"].agent.lease.command
    barred = command.model_copy(update={"beacons": False})
    assert (b"beacons" in encode(command), decode(encode(command))) == (False, command)
    assert decode(encode(barred)) == barred


def test_a_hold_at_a_higher_power_stays_until_the_read_back_is_within_the_lower_grant():
    site, strong, weak = real_site({}), band(21, power_dbm=36), band(21)
    with closing(StateStore()) as state:
        holds = HoldTable(state, 1, 10.0, 0.0)
        holds.take("a", "one", strong, (1, 1), 0.0)
        holds.take("a", "one", weak, (1, 2), 0.0)
        for sent in (strong, weak):
            holds.confirm(report(site, "a", applied_order=(1, 2), on_air=(sent,)), 1.0)
            assert holds.has("a", "one", strong, 1.0) is (sent is strong)
