"""Seeded schedules of faults, in virtual time, judged from the air."""

import math
from itertools import pairwise

import pytest

from tests.wsradio.network.schedules import KINDS, NAMES, play, recovers
from tests.wsradio.network.sites import SHORT_TIMERS, make_site
from tests.wsradio.network.world import World
from wsradio.network.agent.availability import ChannelAvailability
from wsradio.network.agent.grants import OwnGrants
from wsradio.network.agent.lease import Lease
from wsradio.network.agent.probing import ProbeSchedule
from wsradio.network.agent.state_machine import Agent
from wsradio.network.agent.sweep_order import SweepOrder
from wsradio.network.authentication import ApAuthenticator, SealedBeacon, split_beacon
from wsradio.network.controller.channels import SiteChannels
from wsradio.network.controller.database import DeviceAnswer
from wsradio.network.controller.holds import HoldTable
from wsradio.network.controller.plan import AllocationPlan
from wsradio.network.controller.probe_rounds import ProbeRounds
from wsradio.network.controller.reach import IncumbentReach
from wsradio.network.controller.store import StateStore
from wsradio.network.site import Site

SITE = make_site(NAMES, timers=SHORT_TIMERS)
SCHEDULES_PER_KIND = 30


@pytest.mark.parametrize("kind", KINDS)
def test_no_schedule_of_faults_breaks_a_rule(kind):
    """These are the first seeds of `bench.network_faults`."""
    airtime_s = moves = 0
    for count in range(SCHEDULES_PER_KIND):
        world, broken = play(seed := count * len(KINDS) + list(KINDS).index(kind))
        assert not broken, f"seed {seed}"
        airtime_s += sum(burst.stop_s - burst.start_s for burst in world.record.bursts)
        moves += len({(burst.ap, burst.band) for burst in world.record.bursts}) - len(NAMES)
        if count % 30 == 0:
            assert recovers(world), f"seed {seed}"
        world.state.close()
    # A network that stayed silent, or never moved, would break no rule either.
    assert airtime_s > 10 * SCHEDULES_PER_KIND
    assert moves > SCHEDULES_PER_KIND / 2


def _lease_from_arrival(accept):
    def mutant(self, command, now_s):
        accepted = accept(self, command, now_s)
        self.until_s = now_s + command.lease_s if accepted else self.until_s
        return accepted

    return mutant


def _any_order(accept):
    def mutant(self, command, now_s):
        self._reports_at_command = -1
        return accept(self, command, now_s)

    return mutant


def _always(result):
    return lambda _: lambda *_, **__: result


def _any_cycle(_):
    return lambda self, frame, cycle: split_beacon(frame).is_signed_with(self.beacon_key)


def _beacon_if_commanded(_):
    return lambda self, command, stop_s: command.beacons


def _never_expires(_):
    return property(lambda self: math.inf)


def _all_silent(safe_band):
    def mutant(self, agent, number, plan, _, now_s):
        everyone = {(ap, session) for ap in NAMES for session, *_ in self._holds.of(ap)}
        return safe_band(self, agent, number, plan, everyone, now_s)

    return mutant


# The kind of site, what is replaced and by what, and the rule that must then be broken.
MUTATIONS = {
    "no break before make": ("sensing", HoldTable, "blocker", _always(None), "overlap"),
    "holds forgotten in a restart": ("sensing", StateStore, "holds", _always(()), "overlap"),
    "overtaken commands obeyed": ("list", Lease, "accept", _any_order, "overlap"),
    "lease timed from arrival": ("list", Lease, "accept", _lease_from_arrival, "lease"),
    "agent waits to be told": ("sensing", ChannelAvailability, "until_s", _always(math.inf), "evacuation"),
    "site file's edit ignored": ("list", SiteChannels, "apply_edit", _always(None), "database"),
    "class ignored": ("list", Site, "eirp_limit_dbm", _always(36.0), "power"),
    "answer never expires": ("paws", DeviceAnswer, "expires_s", _never_expires, "database"),
    "use not reported first": ("paws", SiteChannels, "as_reported", lambda _: lambda *a: a[-1], "report"),
    "power raised before the plan": ("paws", AllocationPlan, "power_dbm", _always(50.0), "overlap"),
    "deafened sweep believed": ("dongles", SweepOrder, "_is_vacant", _always(True), "monitoring"),
    "full power beside an incumbent": ("mixed", OwnGrants, "refresh", _always(None), "power"),
    "incumbent closes nothing to others": (
        "mixed",
        IncumbentReach,
        "out_of_reach",
        _always({"c"}),
        "shared sensing",
    ),
    "control channel not sensed": (
        "tv-control",
        Agent,
        "_may_send_beacon",
        _beacon_if_commanded,
        "availability",
    ),
    "control channel not cleared": ("tv-control", SiteChannels, "allows_beacons", _always(True), "database"),
    "forged beacon believed": ("keys", SealedBeacon, "is_signed_with", _always(True), "overlap"),
    "probe granted with no promise": ("probes", ProbeRounds, "_safe_band", _all_silent, "probe over a grant"),
    "window ignored": (
        "probes",
        ProbeSchedule,
        "first_silence",
        lambda _: lambda *a: a[1],
        "probe over a grant",
    ),
    "replayed beacon believed": ("keys", ApAuthenticator, "is_authentic", _any_cycle, "overlap"),
}


@pytest.mark.parametrize("mutation", MUTATIONS)
def test_the_observer_catches_a_safeguard_being_switched_off(mutation, monkeypatch):
    kind, owner, method, mutate, rule = MUTATIONS[mutation]
    monkeypatch.setattr(owner, method, mutate(getattr(owner, method)))
    assert any(rule in dict(play(seed, kind)[1]) for seed in range(300))


def test_a_beacon_that_waits_for_its_slot_is_withdrawn_when_a_microphone_is_found(monkeypatch):
    """In this schedule the sweep's verdict comes 77 ms before a beacon on a TV channel."""
    assert not play(20_498)[1]
    monkeypatch.setattr(Agent, "_review_beacon", lambda *_: None)
    assert "evacuation" in dict(play(20_498)[1])


def test_on_a_sound_bus_the_network_keeps_its_quiet_periods_and_slots():
    world = World(SITE, [("a", "b"), ("b", "c")])
    world.run(61.0)
    assert world.record.mistaken_sweeps == 0
    beacons = sorted((start_s, stop_s) for *_, start_s, stop_s in world.record.beacons)
    assert len(beacons) >= 57
    assert all(one[1] < other[0] for one, other in pairwise(beacons))
    assert {
        frozenset(pair) for pair in world.controller.plan.problem.whitespaces[0].conflicts
    } == world.conflicts
    # On the air for all but the quiet tenth of each cycle, and the equipment's own delay.
    late = [burst for burst in world.record.bursts if burst.ap == "b" and 30 <= burst.start_s < 60]
    assert 26 < sum(burst.stop_s - burst.start_s for burst in late) <= 27


def test_a_solve_that_outlasts_many_leases_interrupts_nothing():
    world = World(SITE, [("a", "b")])
    world.run(13.0)
    before = world.on_air()
    world.random.uniform = lambda low, high: high
    world.longest_solve_s = 1000.0
    world.retune("c", None)
    world.run(40.0)
    assert world.on_air() == before != []


def test_a_restart_of_the_controller_within_a_lease_costs_no_airtime():
    world = World(SITE, [("a", "b"), ("b", "c")])
    world.run(12.5)
    before = world.on_air()
    world.kill_controller()
    world.later(0.5, world.start_controller)
    for time_s in (12.9, 13.3, 13.7, 14.1, 14.5, 14.9, 16.0, 17.5, 20.0, 23.0):
        world.run(time_s)
        assert world.on_air() == before != []
