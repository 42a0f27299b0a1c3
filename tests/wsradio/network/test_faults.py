"""Seeded schedules of faults, in virtual time, judged from the air."""

import math
import random
from itertools import combinations, pairwise

import pytest

from tests.wsradio.network.observer import violations
from tests.wsradio.network.sites import SHORT_TIMERS, band, make_site
from tests.wsradio.network.world import BusFaults, Microphone, World
from wsradio.network.agent.availability import ChannelAvailability
from wsradio.network.agent.lease import Lease
from wsradio.network.controller.leases import HoldTable
from wsradio.network.controller.store import StateStore
from wsradio.network.values import BandEdges

NAMES = ("a", "b", "c")
SITE = make_site(NAMES, timers=SHORT_TIMERS)
FIRST_FAULT_S, LAST_FAULT_S, END_S = 7.0, 10.0, 17.0
SCHEDULES_PER_TEST = 100


def play(seed):
    chance = random.Random(seed)
    world = World(SITE, [pair for pair in combinations(NAMES, 2) if chance.random() < 0.8], seed)
    world.longest_solve_s = chance.choice((0.02, 0.5, 2.0))
    lost = False
    bus_faults = BusFaults(*(chance.uniform(0, most) for most in (0.4, 0.3, 0.5, 5.0)))
    world.later(chance.uniform(0, FIRST_FAULT_S + 2), setattr, world, "bus_faults", bus_faults)
    # Faults come in a cluster, because it takes several at once to find a hole.
    cluster_s, cluster_length_s = chance.uniform(FIRST_FAULT_S, LAST_FAULT_S), chance.choice((0.5, 1.5, 4.0))
    for _ in range(chance.randint(4, 7)):
        at_s, name = cluster_s + chance.uniform(0, cluster_length_s), chance.choice(NAMES)
        for_s, channel = chance.choice((0.01, 0.3, 2.0, 5.0)), chance.randint(21, 24)
        fault = chance.choice(("controller", "agent", "cut", "microphone", "retune", "retune", "retune"))
        if fault == "controller":
            lose_state, jump_s = chance.random() < 0.2, chance.choice((0.0, 0.0, 0.4, -1000.7))
            lost = lost or lose_state
            world.later(at_s, world.kill_controller)
            world.later(at_s + for_s, world.start_controller, jump_s, lose_state)
        elif fault == "agent":
            world.later(at_s, world.kill_agent, name)
            world.later(at_s + for_s, world.start_agent, name)
        elif fault == "cut":
            world.later(at_s, bus_faults.cut_off.add, name)
            world.later(at_s + for_s, bus_faults.cut_off.discard, name)
        elif fault == "microphone":
            heard_by = frozenset((name, chance.choice(NAMES)))
            world.microphones.append(Microphone(channel, heard_by, at_s - 2, at_s + 2 + 2 * for_s))
        else:
            world.later(
                at_s, world.retune, name, (BandEdges(**band(channel).model_dump(exclude={"power_dbm"})),)
            )
            if chance.random() < 0.3:  # The controller dies half-way through the move.
                world.later(at_s + chance.uniform(0.2, 0.8), world.start_controller)
    world.run(END_S)
    return world, list(violations(world, lost))


def recovers(world):
    """With the faults over, the air comes to match a plan that serves everyone."""
    world.bus_faults = BusFaults()
    world.run(21.0)
    for name in NAMES:
        world.retune(name, None)
    world.run(45.0)
    planned = sorted((grant.ap, grant.low_mhz, grant.high_mhz) for grant in world.controller.plan.grants)
    for time_s in (45.0, 46.0):  # One of the two is outside a quiet period.
        world.run(time_s)
        if world.on_air() == planned:
            return len(planned) > 0 and not world.controller.channels.incumbents
    return False


@pytest.mark.parametrize("first", range(0, 1000, SCHEDULES_PER_TEST))
def test_no_schedule_of_faults_breaks_a_rule(first):
    airtime_s = moves = 0
    for seed in range(first, first + SCHEDULES_PER_TEST):
        world, broken = play(seed)
        assert not broken, f"seed {seed}"
        airtime_s += sum(burst.stop_s - burst.start_s for burst in world.record.bursts)
        moves += len({(burst.ap, burst.band) for burst in world.record.bursts}) - len(NAMES)
        if seed % 25 == 0:
            assert recovers(world), f"seed {seed}"
        world.state.close()
    # A network that stayed silent, or never moved, would break no rule either.
    assert airtime_s > 10 * SCHEDULES_PER_TEST
    assert moves > SCHEDULES_PER_TEST / 2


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


MUTATIONS = {
    "no break before make": (HoldTable, "blocker", lambda _: lambda *_: None, "overlap"),
    "holds forgotten in a restart": (StateStore, "holds", lambda _: lambda _: (), "overlap"),
    "overtaken commands obeyed": (Lease, "accept", _any_order, "overlap"),
    "lease timed from arrival": (Lease, "accept", _lease_from_arrival, "lease"),
    "agent waits to be told to stop": (
        ChannelAvailability,
        "until_s",
        lambda _: lambda *_: math.inf,
        "evacuation",
    ),
}


@pytest.mark.parametrize("mutation", MUTATIONS)
def test_the_observer_catches_a_safeguard_being_switched_off(mutation, monkeypatch):
    owner, method, mutate, rule = MUTATIONS[mutation]
    monkeypatch.setattr(owner, method, mutate(getattr(owner, method)))
    assert any(rule in dict(play(seed)[1]) for seed in range(300))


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
