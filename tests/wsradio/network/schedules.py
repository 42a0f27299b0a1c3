"""Seeded schedules of faults on each kind of site. `play` runs one, and returns the rules that it broke."""

import random
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

from alloc.problem import Grant
from tests.wsradio.network.observer import violations
from tests.wsradio.network.sites import SHORT_TIMERS, band, make_site
from tests.wsradio.network.world import BusFaults, Microphone, Truth, World
from wsradio.network.controller.planner import Planner
from wsradio.network.security import new_key_pair
from wsradio.network.values import BandEdges

NAMES = ("a", "b", "c")
FIRST_FAULT_S, LAST_FAULT_S, END_S = 7.0, 10.0, 17.0
DONGLE, SDR = "rtltcp:127.0.0.1:1", "soapy:driver=bladerf"
KEYS = {name: new_key_pair() for name in ("controller", *NAMES)}
# In free space, two access points conflict within 6 km at 16 dBm, and within the horizon at 36 dBm.
LAYOUTS_M = ((0, 1e3, 2e3), (0, 15e3, 16e3), (0, 15e3, 30e3), (0, 15e3, 400e3), (0, 1e3, None))
_FAULTS = ("controller", "agent", "cut", "retune", "retune", "retune")
_SENSING_FAULTS = ("microphone", "microphone", "sensor", "suspend")
_DATABASE_FAULTS = ("channels", "channels", "power", "power", "power")
_SERVER_FAULTS = ("outage", "refusal")


@dataclass(frozen=True)
class SiteKind:
    """`sensors` has one entry for each access point. With `placed`, they have positions and classes."""

    sensors: tuple
    database: str | None = None
    placed: bool = False
    control_mhz: float = 433.92
    keyed: bool = False
    probing: str = ""
    """The names of the access points that can probe."""

    @property
    def faults(self):
        return (
            *_FAULTS,
            *_SENSING_FAULTS * any(self.sensors),
            *_DATABASE_FAULTS * bool(self.database),
            *_SERVER_FAULTS * (self.database == "paws"),
            *("probe restart", "probe cut", "probe retune") * bool(self.probing),
            *("replay", "replay", "forgery") * self.keyed,
        )


KINDS = {
    "sensing": SiteKind((SDR,) * 3),
    "list": SiteKind((None,) * 3, "list", placed=True),
    "paws": SiteKind((None,) * 3, "paws", placed=True),
    "dongles": SiteKind((DONGLE,) * 3, "list"),
    "mixed": SiteKind((SDR, DONGLE, None), "paws", placed=True),
    "tv-control": SiteKind((SDR,) * 3, "paws", control_mhz=533.0),
    "keys": SiteKind((SDR,) * 3, keyed=True),
    "probes": SiteKind((SDR,) * 3, probing="abc"),
    "some-probe": SiteKind((SDR,) * 3, "paws", probing="ab"),
}


@cache
def site_of(kind_name, layout_m=LAYOUTS_M[0]):
    kind = KINDS[kind_name]
    aps = [{"name": name, "demand_mbps": 10 + 7 * n} for n, name in enumerate(NAMES)]
    for ap, sensor, east_m, device in zip(
        aps, kind.sensors, layout_m, ("fixed", None, "portable"), strict=True
    ):
        ap |= {"sensor": sensor, "public_key": KEYS[ap["name"]].public_key if kind.keyed else None}
        if kind.placed:
            ap |= {"device_class": device, "position_m": None if east_m is None else [east_m, 0]}
        ap |= {"device": {"serialNumber": ap["name"]}} if kind.database == "paws" else {}
    timers = {key: SHORT_TIMERS[key] for key in ("lease_s", "cycle_s", "quiet_s", "guard_s")}
    channels = "21-26" if DONGLE in kind.sensors or kind.placed else "21-24"
    databases = {
        "list": {"channels": channels},
        "paws": {"url": "https://paws.example/", "latitude": 0, "longitude": 0},
    }
    return make_site(
        folder=Path(__file__).parent,
        rules="quick_rules.toml",
        simulation=None,
        channels=channels,
        database=databases.get(kind.database),
        timers=timers
        | ({"cycle_s": 1.5, "quiet_s": 0.15, "guard_s": 0.005} if DONGLE in kind.sensors else {}),
        allocation={"method": "paper", "pathloss_model": "free-space" if kind.placed else None},
        control_channel={"frequency_mhz": kind.control_mhz},
        controller={"public_key": KEYS["controller"].public_key if kind.keyed else None},
        access_points=aps,
    )


class RandomPlanner(Planner):
    """The real prediction of conflicts, and then a legal allocation drawn at random.

    It takes far less time than the allocator, moves the access points more often, and likes to reuse bands.
    """

    def __init__(self, site, chance):
        super().__init__(site, iterations=0)
        self._chance = chance

    def _solve(self, problem, running, _):
        grants, chance = [], self._chance
        for ap in chance.sample(list(problem.aps), len(problem.aps)):
            free = []
            for space, efficiency in zip(problem.whitespaces, ap.ase, strict=True):
                rivals = {name for pair in space.conflicts if ap.id in pair for name in pair}
                taken = [grant for grant in grants if grant.ap in rivals]
                for width in (6, 12) if efficiency and ap.radios and ap.demand_mbps else ():
                    for low in range(round(space.low_mhz), round(space.high_mhz) - width + 1, 6):
                        clear = all(g.high_mhz <= low or low + width <= g.low_mhz for g in taken)
                        free += [Grant(ap.id, low, low + width)] * (clear and width <= ap.max_width_mhz)
            kept = [grant for grant in running.grants if grant in free and chance.random() < 0.7]
            shared = [one for one in free if any(one.low_mhz == other.low_mhz for other in grants)]
            choices = shared if shared and chance.random() < 0.8 else free
            grants += kept or chance.sample(choices, min(len(choices), 1))
        return SimpleNamespace(grants=grants, warnings=(), aps=())


def play(seed, kind_name=None):
    """Without a kind, the seeds take the kinds in turn. One seed in ten has the real allocator."""
    kind_name = kind_name or list(KINDS)[seed % len(KINDS)]
    kind, chance = KINDS[kind_name], random.Random(seed)
    layout_m = chance.choice(LAYOUTS_M) if kind.placed else LAYOUTS_M[0]
    site, truth = site_of(kind_name, layout_m), Truth(keys=KEYS if kind.keyed else {})
    if kind.placed:
        truth.east_m = {
            name: 500 if at_m is None else at_m for name, at_m in zip(NAMES, layout_m, strict=True)
        }
        truth.max_dbm = {"a": 36, "c": 20}
    if kind.database == "paws":
        truth.database_dbm = {name: dict.fromkeys(range(21, 27), chance.choice((16, 36))) for name in NAMES}
        truth.wants_reports = chance.random() < 0.3
    if kind.probing:
        truth.probing, truth.late_probes = set(kind.probing), chance.choice((0.0, 0.0, 0.3))
        truth.link_loss_db = _doubtful_losses(chance)
    conflicts = [pair for pair in combinations(NAMES, 2) if chance.random() < 0.8]
    world = World(site, conflicts, seed, truth=truth)
    if seed % 10:
        world.planner = RandomPlanner(site, chance)
    world.longest_solve_s = chance.choice((0.02, 0.5, 2.0))
    # Probes need a few more cycles, and a bus that is mostly good enough for the clocks to agree.
    longer_s, scale = (5.0, chance.choice((0.0, 0.2, 1.0))) if kind.probing else (0.0, 1.0)
    bus_faults = BusFaults(*(chance.uniform(0, scale * most) for most in (0.4, 0.3, 0.5, 5.0)))
    world.later(chance.uniform(0, FIRST_FAULT_S + 2), setattr, world, "bus_faults", bus_faults)
    # Faults come in a cluster, because it takes several at once to find a hole.
    cluster_s, cluster_length_s = (
        chance.uniform(FIRST_FAULT_S, LAST_FAULT_S + longer_s),
        chance.choice((0.5, 1.5, 4.0)),
    )
    for _ in range(chance.randint(5, 8)):
        at_s = cluster_s + chance.uniform(0, cluster_length_s)
        _add_fault(world, chance.choice(kind.faults), at_s, bus_faults, chance)
    world.run(END_S + longer_s)
    return world, list(violations(world))


def _doubtful_losses(chance):
    """At 16 dBm, a loss of 103 dB is the threshold. Each pair is in the cautious graph, or far from it."""
    losses_db = {}
    for pair in map(frozenset, combinations(NAMES, 2)):
        losses_db[pair, 433.92] = control_db = chance.choice((70, 100, 100, 105, 105, 125))
        mean_db = control_db + chance.choice((-4, 4, 8))
        losses_db |= {(pair, mhz): mean_db + chance.uniform(-2, 2) for mhz in range(515, 551, 6)}
    return lambda one, other, mhz: losses_db[frozenset((one, other)), mhz]


def _add_probe_fault(world, fault, at_s, bus_faults, chance):
    """One access point is cut off just as probes are announced or granted, and the others may change."""
    (name, other), at_s = chance.sample(NAMES, 2), 3 * round(at_s / 3) - chance.uniform(0.2, 1.3)
    _for_a_while(world, bus_faults.cut_off, name, at_s, chance.choice((0.6, 1.5)))
    if fault != "probe cut":
        world.later(at_s + 0.01, world.start_controller, chance.choice((0.0, 0.0, 0.4)))
    if fault == "probe retune":
        world.later(at_s + 0.02, world.retune, other, (_span(chance.randint(21, 24)),))


def _span(channel):
    return BandEdges(**band(channel).model_dump(exclude={"power_dbm"}))


def _for_a_while(world, victims, name, at_s, for_s):
    world.later(at_s, victims.add, name)
    world.later(at_s + for_s, victims.discard, name)


def _add_database_fault(world, fault, at_s, bus_faults, chance):
    name, for_s, channels = (
        chance.choice(NAMES),
        chance.choice((0.6, 2.0, 5.0)),
        list(world.site.sensed_channels),
    )
    if fault == "channels":
        world.later(at_s, world.change_database, name, {chance.choice(channels): None})
    elif fault == "power":
        # The fixed device's power changes its conflicts, and it may be cut off as that happens.
        name = chance.choice(("a", name))
        world.later(
            at_s, world.change_database, name, dict.fromkeys(channels, chance.choice((5, 16, 36, 36)))
        )
        if chance.random() < 0.5:
            _for_a_while(world, bus_faults.cut_off, name, at_s + chance.uniform(0, 1.5), for_s)
    elif fault == "outage":
        _for_a_while(world, world.truth.unanswered, name, at_s - 4, 2 * for_s)
    else:
        _for_a_while(world, world.truth.refused, name, at_s, for_s)


def _add_fault(world, fault, at_s, bus_faults, chance):
    name, truth = chance.choice(NAMES), world.truth
    for_s, channel = chance.choice((0.01, 0.3, 2.0, 5.0)), chance.choice(list(world.site.sensed_channels))

    if fault == "controller":
        lose_state, jump_s = chance.random() < 0.2, chance.choice((0.0, 0.0, 0.4, -1000.7))
        world.later(at_s, world.kill_controller)
        world.later(at_s + for_s, world.start_controller, jump_s, lose_state)
    elif fault == "agent":
        world.later(at_s, world.kill_agent, name)
        world.later(at_s + for_s, world.start_agent, name)
    elif fault == "cut":
        _for_a_while(world, bus_faults.cut_off, name, at_s, for_s)
    elif fault == "microphone":
        other = chance.choice([each for each in NAMES if world.are_near(name, each)])
        on_s = at_s - chance.choice((2, 2, 6))
        world.microphones.append(Microphone(channel, frozenset((name, other)), on_s, at_s + 2 + 2 * for_s))
    elif fault == "sensor":
        _for_a_while(world, truth.failed_sensors, name, at_s - 3, 2 * for_s)
    elif fault == "suspend":
        world.later(at_s, world.suspend, name)
    elif fault in _DATABASE_FAULTS + _SERVER_FAULTS:
        _add_database_fault(world, fault, at_s, bus_faults, chance)
    elif fault.startswith("probe"):
        _add_probe_fault(world, fault, at_s, bus_faults, chance)
    elif fault in ("replay", "forgery"):
        for victim in chance.sample(NAMES, chance.randint(2, 3)):
            world.later(at_s - 4, truth.substituted.__setitem__, victim, fault)
            world.later(at_s + for_s, truth.substituted.pop, victim, None)
    else:
        world.later(at_s, world.retune, name, (_span(channel),))
        if chance.random() < 0.3:  # The controller dies half-way through the move.
            world.later(at_s + chance.uniform(0.2, 0.8), world.start_controller)


def recovers(world):
    """With the faults over, the air comes to match a plan that serves someone, and no incumbent is left."""
    world.bus_faults, world.planner = BusFaults(), Planner(world.site, iterations=0)
    world.run(25.0)
    for name in NAMES:
        world.retune(name, None)
    for time_s in range(45, 80):  # Some of these are outside a quiet period.
        world.run(time_s + 0.4)
        planned = sorted((grant.ap, grant.low_mhz, grant.high_mhz) for grant in world.controller.plan.grants)
        if planned and world.on_air() == planned and not world.controller.channels.incumbents:
            return True
    return False
