"""The real controller and agents in virtual time, over a faulty bus, with no samples rendered.

The world alone knows who really interferes with whom and where the microphones are. It keeps a record of the
air, of the wire and of what sensors told their agents, and `observer` judges that record.
"""

import math
import random
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from measure.findings import ChannelFinding, FoundSignal
from wscore.errors import InputError
from wsradio.network.agent.state_machine import Agent
from wsradio.network.controller.plan import PlanInput
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.jobs import (
    ListenDone,
    ListenJob,
    ReceivedFrame,
    SendDone,
    SendJob,
    SweepDone,
    SweepJob,
    TuneDone,
    TuneJob,
    TxCapabilities,
)
from wsradio.network.messages import Command, Report, RetuneRequest
from wsradio.network.values import TxBand
from wsradio.network.virtual_time import VirtualHost, VirtualScheduler

SITE_TIME_S = 1.8e9


@dataclass
class Burst:
    ap: str
    session: str
    band: TxBand
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Microphone:
    channel: int
    heard_by: frozenset
    on_s: float
    off_s: float


@dataclass
class BusFaults:
    """The chances that a message is dropped, repeated or held up, and for how long at most."""

    drop: float = 0.0
    repeat: float = 0.0
    delay: float = 0.0
    longest_delay_s: float = 0.0
    cut_off: set = field(default_factory=set)


@dataclass
class Record:
    bursts: list = field(default_factory=list)
    beacons: list = field(default_factory=list)
    started_s: dict = field(default_factory=dict)
    killed_s: dict = field(default_factory=dict)
    reported_s: dict = field(default_factory=dict)
    leases: list = field(default_factory=list)
    """Each command that reached an agent: its session and bands, and when it came and runs out."""
    detections: list = field(default_factory=list)
    told_controller: list = field(default_factory=list)
    mistaken_sweeps: int = 0


class World:
    def __init__(self, site, conflicts, seed=0, state=None):
        self.site, self.random = site, random.Random(seed)
        self.conflicts = {frozenset(pair) for pair in conflicts}
        self.scheduler, self.bus_faults, self.record = VirtualScheduler(), BusFaults(), Record()
        self.microphones, self.requests = [], []
        self.state, self.planner = state or StateStore(), Planner(site, iterations=0)
        self.longest_solve_s = 0.05
        self.agents, self.controller, self._controller_host = {}, None, None
        self._sessions = count()
        self.start_controller()
        for name in site.access_points:
            self.start_agent(name)

    @property
    def now_s(self):
        return self.scheduler.clock.now_s()

    def run(self, until_s):
        while self.scheduler.step(until_s):
            pass

    def later(self, delay_s, action, *arguments):
        self.scheduler.at(self.now_s + delay_s, partial(action, *arguments))

    def on_air(self):
        return sorted(
            (burst.ap, burst.band.low_mhz, burst.band.high_mhz)
            for burst in self.record.bursts
            if burst.start_s <= self.now_s < burst.stop_s
        )

    def start_controller(self, clock_jump_s=0.0, lose_state=False):
        self.kill_controller()
        if lose_state:
            self.state.close()
            self.state = StateStore()
        offset_s = SITE_TIME_S + clock_jump_s
        self.controller = Controller(self.site, self.state, offset_s + self.now_s)

        def perform(action):
            if isinstance(action, Command):
                self._carry(action.ap, self._reach_agent, action)
            elif isinstance(action, PlanInput):
                self.later(
                    self.random.uniform(0, self.longest_solve_s), host.deliver, self.planner.plan(action)
                )

        self._controller_host = host = VirtualHost(self.scheduler, self.controller, perform, offset_s)

    def kill_controller(self):
        if self._controller_host:
            self._controller_host.alive = False

    def start_agent(self, name):
        self.kill_agent(name)
        self.agents[name] = _AccessPoint(self, name, f"{name}-{next(self._sessions)}")

    def kill_agent(self, name):
        """Its radios go on until their own deadline."""
        if name in self.agents:
            self.agents[name].host.alive = False
            self.record.killed_s.setdefault(self.agents[name].session, self.now_s)

    def retune(self, name, bands):
        if (host := self._controller_host).alive:
            with suppress(InputError):
                self.controller.retune(RetuneRequest(ap=name, bands=bands), "the test", host.now_s())
            host.poll()

    def send_report(self, report):
        self.record.reported_s[report.session, report.number] = self.now_s
        self._carry(report.ap, self._reach_controller, report)

    def _carry(self, ap, arrive, message):
        bus_faults, chance = self.bus_faults, self.random.random
        if ap not in bus_faults.cut_off and chance() >= bus_faults.drop:
            for _ in range(1 + (chance() < bus_faults.repeat)):
                held_s = bus_faults.longest_delay_s * chance() ** 2 if chance() < bus_faults.delay else 0.0
                self.later(0.0002 + 0.002 * chance() + held_s, arrive, message)

    def _reach_controller(self, report):
        if (host := self._controller_host).alive:
            with suppress(InputError):
                self.controller.receive(report, host.now_s())
                if report.measurements and self.controller.agents[report.ap].report is report:
                    found = report.measurements.incumbents
                    self.record.told_controller += [(self.now_s, report.ap, one.channel) for one in found]
            host.poll()

    def _reach_agent(self, command):
        until_s = (
            self.record.reported_s.get((command.session, command.report_number), -math.inf) + command.lease_s
        )
        self.record.leases.append((command.session, command.grants, self.now_s, until_s))
        self.agents[command.ap].host.deliver(command)


class _AccessPoint:
    """One run of an agent, with a clock that is neither right nor quite steady, and slow equipment."""

    def __init__(self, world, name, session):
        self.world, self.name, self.session = world, name, session
        self.agent = Agent(world.site, name, session, TxCapabilities(2, 12.0, frozenset(world.site.channels)))
        offset_s, rate = world.random.uniform(0, 1e6), 1 + world.random.uniform(-5e-5, 5e-5)
        self.host = VirtualHost(world.scheduler, self.agent, self._perform, offset_s, rate)
        self._bursts, self._latest, self._heard = [], None, None
        world.record.started_s[session] = world.now_s

    def _perform(self, action):
        world = self.world
        if isinstance(action, Report):
            world.send_report(action)
        elif isinstance(action, TuneJob):
            self._latest = action
            world.later(world.random.uniform(0, 0.05), self._tune, action)
        elif isinstance(action, SendJob | SweepJob | ListenJob):
            start_s, stop_s = map(self.host.scheduler_s, (action.window.start_s, action.window.stop_s))
            # As the real sensor does, drop a beacon that is late, and distrust a window that was cut short.
            if not isinstance(action, SweepJob) and world.now_s > start_s + world.site.schedule.guard_s:
                return
            work = {SendJob: self._send, SweepJob: self._sweep, ListenJob: self._listen}[type(action)]
            # A sweep's verdict sometimes comes only once the radios are back on.
            late_s = world.random.uniform(0, 0.2) if isinstance(action, SweepJob) else 0.0
            due_s = start_s if isinstance(action, SendJob) else stop_s + late_s
            world.scheduler.at(due_s, lambda: self.host.alive and work(action, start_s, stop_s))

    def _tune(self, tune):
        if self.host.alive and tune is self._latest:
            now_s, until_s = self.world.now_s, self.host.scheduler_s(tune.until_s)
            for burst in self._bursts:
                burst.stop_s = min(burst.stop_s, now_s)
            bands = tune.bands if until_s > now_s else ()
            self._bursts = [Burst(self.name, self.session, band, now_s, until_s) for band in bands]
            self.world.record.bursts += self._bursts
            self.host.deliver(TuneDone(tune.number, bands, 2))

    def _send(self, job, start_s, _):
        start_s = max(start_s, self.world.now_s)
        airtime_s = self.world.site.schedule.slot_s - 2 * self.world.site.schedule.guard_s
        self.world.record.beacons.append((self.name, self.session, job.frame, start_s, start_s + airtime_s))
        self.host.deliver(SendDone(job))

    def _listen(self, job, start_s, stop_s):
        if job.turn is None:
            sent = (frame for frame, on_s in self.world.requests[-20:] if start_s <= on_s <= stop_s - 0.02)
            self.host.deliver(
                ListenDone(job, tuple(ReceivedFrame(frame, -60.0, start_s) for frame in sent), -116.0)
            )
            return
        frames = tuple(
            ReceivedFrame(frame, -60.0, on_s)
            for name, _, frame, on_s, off_s in self.world.record.beacons[-3 * len(self.world.agents) :]
            if start_s <= on_s and off_s <= stop_s and frozenset((name, self.name)) in self.world.conflicts
        )
        earlier, self._heard = self._heard, (job.turn, frames) if job.continues else None
        if not job.continues:
            whole = earlier is not None and earlier[0] == job.turn
            self.host.deliver(
                ListenDone(job, frames + (earlier[1] if whole else ()), -116.0 if whole else None)
            )

    def _sweep(self, job, start_s, stop_s):
        world, findings = self.world, []
        recent = world.record.bursts[-8 * len(world.agents) :]
        ours = [burst.band for burst in recent if burst.start_s < stop_s and burst.stop_s > start_s]
        world.record.mistaken_sweeps += bool(ours)
        on = [
            m for m in world.microphones if self.name in m.heard_by and m.on_s < stop_s and m.off_s > start_s
        ]
        for number, channel in world.site.channels.items():
            if any(microphone.channel == number for microphone in on):
                world.record.detections.append((world.now_s, self.session, number))
                signal = FoundSignal("microphone", channel.centre_hz)
                findings.append(ChannelFinding(channel, "occupied", signals=(signal,)))
            elif any(band.low_mhz < channel.centre_hz / 1e6 < band.high_mhz for band in ours):
                findings.append(ChannelFinding(channel, "occupied"))
            else:
                findings.append(ChannelFinding(channel, "vacant"))
        self.host.deliver(SweepDone(job.window.start_s, tuple(findings), ""))
