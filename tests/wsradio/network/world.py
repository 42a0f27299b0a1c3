"""The real controller and agents in virtual time, over a faulty bus, with no samples rendered.

The world alone knows who really interferes with whom, where the microphones are and what the database
allows. It keeps a record of the air, of the wire and of what sensors told their agents, and `observer` judges
that record.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

from measure.findings import ChannelFinding, FoundSignal
from tests.wsradio.network.sites import band
from wscore.errors import InputError
from wsradio.network.agent.state_machine import Agent
from wsradio.network.controller.database import DatabaseCall, DatabaseFailed, DatabaseQuery, DatabaseReply
from wsradio.network.controller.database_answer import AvailabilityPeriod, DatabaseAnswer
from wsradio.network.controller.plan import PlanFailed, PlanInput
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.jobs import (
    ListenDone,
    ListenJob,
    ProbeDone,
    ProbeJob,
    ReceivedFrame,
    SendDone,
    SendJob,
    SensorCapabilities,
    SuspendDetected,
    SweepDone,
    SweepJob,
    TuneDone,
    TuneJob,
    TxCapabilities,
)
from wsradio.network.messages import BeaconKeyRequest, Command, Report, RetuneRequest
from wsradio.network.site_edits import SiteEdited
from wsradio.network.values import TxBand
from wsradio.network.virtual_time import VirtualHost, VirtualScheduler

SITE_TIME_S = 1.8e9
HORIZON_M = 45e3
BACKGROUND_SWEEP_S = 0.3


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
class Truth:
    """What the world is like, beyond its conflicts. The sets hold the names of access points."""

    east_m: dict | None = None
    """With these positions, loss is that of free space up to the horizon, and decides who conflicts."""
    max_dbm: dict = field(default_factory=dict)
    """The limit of each access point that is not held to 40 mW."""
    database_dbm: dict = field(default_factory=dict)
    """What a PAWS server answers each access point: a limit for each channel."""
    wants_reports: bool = False
    update_s: float | None = None
    """The database's update timer under ETSI's ruleset."""
    unanswered: set = field(default_factory=set)
    refused: set = field(default_factory=set)
    failed_sensors: set = field(default_factory=set)
    keys: dict = field(default_factory=dict)
    substituted: dict = field(default_factory=dict)
    """Who receives a faint "replay" or "forgery" in place of each beacon."""
    link_loss_db: Callable | None = None
    """Gives the loss between two access points at a frequency in MHz. It then decides who conflicts."""
    probing: set = field(default_factory=set)
    late_probes: float = 0.0
    """The chance that a radio misses its slot."""
    probe_error_db: float = 0.0
    probe_sensitivity_dbm: float = -108.0


@dataclass
class Record:
    bursts: list = field(default_factory=list)
    beacons: list = field(default_factory=list)
    probes: list = field(default_factory=list)
    probe_leases: list = field(default_factory=list)
    """As `leases`, for the probes that a command grants."""
    started_s: dict = field(default_factory=dict)
    killed_s: dict = field(default_factory=dict)
    reported_s: dict = field(default_factory=dict)
    leases: list = field(default_factory=list)
    """Each command that reached an agent: its session and bands, and when it came and runs out."""
    detections: list = field(default_factory=list)
    told_controller: list = field(default_factory=list)
    checks: dict = field(default_factory=lambda: defaultdict(list))
    """For each session and channel, when a sensor that could hear found it vacant."""
    permissions: dict = field(default_factory=lambda: defaultdict(list))
    """Each access point's lists from the database: when the controller got one, its end, and its limits."""
    acknowledged: dict = field(default_factory=lambda: defaultdict(list))
    failed_plans: list = field(default_factory=list)
    mistaken_sweeps: int = 0
    state_was_lost: bool = False


class World:
    def __init__(self, site, conflicts, seed=0, state=None, truth=None):
        self.site, self.random, self.truth = site, random.Random(seed), truth or Truth()
        self._listed_dbm = dict(site.limits_dbm)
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

    def loss_db(self, one, other, frequency_mhz):
        distance_m = abs(self.truth.east_m[one] - self.truth.east_m[other])
        return 20 * math.log10(distance_m * frequency_mhz) - 27.55 if distance_m < HORIZON_M else math.inf

    def are_near(self, one, other):
        return not self.truth.east_m or abs(self.truth.east_m[one] - self.truth.east_m[other]) < HORIZON_M

    def interfere(self, one, other):
        """Whether two bursts in one channel would conflict."""
        power_dbm = max(one.band.power_dbm, other.band.power_dbm)
        if loss_db := self.truth.link_loss_db:
            low_mhz, high_mhz = (
                max(one.band.low_mhz, other.band.low_mhz),
                min(one.band.high_mhz, other.band.high_mhz),
            )
            centres_mhz = range(round(low_mhz) + 3, round(high_mhz), 6)
            return any(power_dbm - loss_db(one.ap, other.ap, mhz) > -87 for mhz in centres_mhz)
        if not self.truth.east_m:
            return frozenset((one.ap, other.ap)) in self.conflicts
        return power_dbm - self.loss_db(one.ap, other.ap, one.band.low_mhz) > -87

    def beacon_dbm(self, sender, listener):
        if self.truth.link_loss_db:
            return 10 - self.truth.link_loss_db(sender, listener, 433.92)
        if not self.truth.east_m:
            return -60.0 if frozenset((sender, listener)) in self.conflicts else -math.inf
        return 10 - self.loss_db(sender, listener, 433.92)

    def senses(self, name):
        return self.site.simulated or bool(self.site.access_points[name].sensor)

    def change_database(self, name, changes_dbm):
        """Set limits, or close channels with None: for one access point, or in the controller's list."""
        limits_dbm = self.truth.database_dbm.get(name, self._listed_dbm)
        for number in changes_dbm.keys() & limits_dbm.keys():
            limits_dbm[number] = changes_dbm[number]
            if limits_dbm[number] is None:
                del limits_dbm[number]
        if limits_dbm is self._listed_dbm and self._controller_host.alive:
            self._read_list()
            self._controller_host.poll()

    def _read_list(self):
        """The controller reads its site file, as at a start or after an edit."""
        if (database := self.site.settings.database) and database.channels:
            for name in self.site.access_points:
                self.record.permissions[name].append((self.now_s, math.inf, dict(self._listed_dbm)))
            if self._listed_dbm != self.site.limits_dbm:
                edit = SiteEdited(dict(self._listed_dbm), "edited")
                self.controller.handle(edit, self._controller_host.now_s())

    def _call_database(self, host, call):
        name, truth, asked_s = call.device.descriptor["serialNumber"], self.truth, host.now_s()
        limits_dbm, outcome = dict(truth.database_dbm[name]), None
        if name in truth.refused | truth.unanswered:
            limits_dbm, outcome = {}, DatabaseFailed("no", refuses=name in truth.refused)
        elif isinstance(call, DatabaseQuery):
            period = AvailabilityPeriod(start_s=asked_s, stop_s=asked_s + 3600, powers_dbm=limits_dbm)
            outcome = DatabaseAnswer(asked_s=asked_s, periods=(period,), wants_reports=truth.wants_reports)
            if truth.update_s:
                outcome = outcome.model_copy(update={"recheck_s": truth.update_s, "ends_at_recheck": True})
        else:
            self.record.acknowledged[name].append((self.now_s, dict(call.powers_dbm)))
        end_s = self.now_s + (truth.update_s or self.site.legal_timers.database_expiry_s)

        def reply():
            if host.alive and (isinstance(outcome, DatabaseAnswer) or (outcome and outcome.refuses)):
                self.record.permissions[name].append((self.now_s, end_s, limits_dbm))
            host.deliver(DatabaseReply(call, outcome))

        self.later(self.random.uniform(0.01, 0.2), reply)

    def suspend(self, name):
        self.agents[name].host.deliver(SuspendDetected())

    def start_controller(self, clock_jump_s=0.0, lose_state=False):
        self.kill_controller()
        if lose_state:
            self.state.close()
            self.state, self.record.state_was_lost = StateStore(), True
        offset_s = SITE_TIME_S + clock_jump_s
        self.controller = Controller(self.site, self.state, offset_s + self.now_s)

        def perform(action):
            if isinstance(action, Command):
                self._carry(action.ap, self._reach_agent, action)
            elif isinstance(action, PlanInput):
                if isinstance(plan := self.planner.plan(action), PlanFailed):
                    self.record.failed_plans.append(plan.reason)
                self.later(self.random.uniform(0, self.longest_solve_s), host.deliver, plan)
            elif isinstance(action, DatabaseCall):
                self._call_database(host, action)

        self._controller_host = host = VirtualHost(self.scheduler, self.controller, perform, offset_s)
        self._read_list()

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

    def ask_for_beacon_key(self, name, request):
        def answer(_):
            if self._controller_host.alive:
                self._carry(name, self.agents[name].host.deliver, self.controller.beacon_key)

        self._carry(name, answer, request)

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
        slots = command.probes.slots if command.probes else ()
        probes = [
            band(slot.channel, power_dbm=slot.power_dbm) for slot in slots if slot.power_dbm is not None
        ]
        self.record.probe_leases.append((command.session, probes, self.now_s, until_s))
        self.agents[command.ap].host.deliver(command)


class _AccessPoint:
    """One run of an agent, with a clock that is neither right nor quite steady, and slow equipment."""

    def __init__(self, world, name, session):
        self.world, self.name = world, name
        radios, sensor = TxCapabilities(2, 12.0, frozenset(world.site.channels)), None
        if world.senses(name):
            is_dongle = (world.site.access_points[name].sensor or "").startswith("rtltcp")
            sensor = (
                SensorCapabilities(False, 1.0)
                if is_dongle
                else SensorCapabilities(probes=name in world.truth.probing)
            )
        self.agent = Agent(world.site, name, session, radios, sensor, world.truth.keys.get(name))
        self.session = session = self.agent.session
        offset_s, rate = world.random.uniform(0, 1e6), 1 + world.random.uniform(-5e-5, 5e-5)
        self.host = VirtualHost(world.scheduler, self.agent, self._perform, offset_s, rate)
        self._bursts, self._latest, self._heard, self._ours = [], None, None, []
        world.record.started_s[session] = world.now_s

    def _perform(self, action):
        world = self.world
        if isinstance(action, Report):
            world.send_report(action)
        elif isinstance(action, BeaconKeyRequest):
            world.ask_for_beacon_key(self.name, action)
        elif isinstance(action, TuneJob):
            self._latest = action
            world.later(world.random.uniform(0, 0.05), self._tune, action)
        elif isinstance(action, ProbeJob):
            start_s = self.host.scheduler_s(action.window.start_s)
            due_s = start_s + (2 * action.guard_s if action.power_dbm is None else 0.0)
            due_s += world.random.uniform(0, action.guard_s)
            late = world.now_s > due_s or world.random.random() < world.truth.late_probes
            world.scheduler.at(due_s, lambda: self.host.alive and self._probe(action, late))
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
            self._bursts = [Burst(self.name, self.session, one, now_s, until_s) for one in bands]
            self.world.record.bursts += self._bursts
            self.host.deliver(TuneDone(tune.number, bands, 2))

    def _probe(self, job, late):
        """A listener measures whatever probe is really on the air, which may be none or another's."""
        world, truth, number = self.world, self.world.truth, job.channel.number
        if late or self.name in truth.failed_sensors:
            self.host.deliver(ProbeDone(job))
        elif job.power_dbm is not None:
            stop_s = self.host.scheduler_s(job.window.stop_s)
            sent = band(number, power_dbm=job.power_dbm)
            world.record.probes.append(Burst(self.name, self.session, sent, world.now_s, stop_s))
            self.host.deliver(ProbeDone(job, job.power_dbm))
        else:
            levels_dbm = [
                one.band.power_dbm - truth.link_loss_db(one.ap, self.name, 389 + 6 * number)
                for one in world.record.probes[-3:]
                if world.now_s < one.stop_s and one.band.low_mhz == 386 + 6 * number and one.ap != self.name
            ]
            level_dbm = max(levels_dbm, default=-math.inf) + world.random.gauss(0, truth.probe_error_db)
            heard = level_dbm > truth.probe_sensitivity_dbm
            self.host.deliver(ProbeDone(job, max(level_dbm, truth.probe_sensitivity_dbm), heard))

    def _send(self, job, start_s, _):
        if job.withdrawn.is_set():
            return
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
            self._receive(frame, on_s)
            for name, _, frame, on_s, off_s in self.world.record.beacons[-3 * len(self.world.agents) :]
            if start_s <= on_s
            and off_s <= stop_s
            and name != self.name
            and self.world.beacon_dbm(name, self.name) >= -116
        )
        earlier, self._heard = self._heard, (job.turn, frames) if job.continues else None
        if not job.continues:
            whole = earlier is not None and earlier[0] == job.turn
            self.host.deliver(
                ListenDone(job, frames + (earlier[1] if whole else ()), -116.0 if whole else None)
            )

    def _receive(self, frame, on_s):
        """A faint copy in place of a beacon would, if it were believed, hide a conflict."""
        world, fault = self.world, self.world.truth.substituted.get(self.name)
        if not fault:
            return ReceivedFrame(frame, world.beacon_dbm(frame.sender, self.name), on_s)
        first = next(sent for name, _, sent, *_ in world.record.beacons if name == frame.sender)
        if fault == "forgery" or first is frame:
            first = replace(frame, payload=frame.payload[:-8] + bytes(8))
        return ReceivedFrame(first, -115.0, on_s)

    def _sweep(self, job, start_s, stop_s):
        world = self.world
        if self.name in world.truth.failed_sensors:
            self.host.deliver(SweepDone(job.window.start_s, (), "The sensor failed"))
        elif job.channels is None:
            self._ours = self._own_signals(start_s, stop_s)
            world.record.mistaken_sweeps += bool(self._ours)
            findings = tuple(self._finding(n, start_s, stop_s, True) for n in world.site.sensed_channels)
            self.host.deliver(SweepDone(job.window.start_s, findings, ""))
        else:
            # A dongle has time for one channel in a quiet period, and now and then for none.
            count = int(world.random.random() > 0.1 if job.quiet else (stop_s - start_s) / BACKGROUND_SWEEP_S)
            self._ours = self._own_signals(start_s, stop_s)
            for number in job.channels[:count]:
                finding = self._finding(number, start_s, stop_s, job.quiet)
                self.host.deliver(
                    SweepDone(job.window.start_s, (finding,), "", quiet=job.quiet, partial=True)
                )

    def _own_signals(self, start_s, stop_s):
        world = self.world
        return [
            burst
            for burst in world.record.bursts[-8 * len(world.agents) :] + world.record.probes[-8:]
            if burst.start_s < stop_s and burst.stop_s > start_s and world.are_near(burst.ap, self.name)
        ]

    def _finding(self, number, start_s, stop_s, quiet):
        """Outside a quiet period, its own radio can deafen the sensor in and beside its band."""
        world, channel = self.world, self.world.site.sensed_channels[number]
        centre_mhz = channel.centre_hz / 1e6
        for own in (burst.band for burst in self._ours if burst.ap == self.name and not quiet):
            if own.low_mhz - 6 < centre_mhz < own.high_mhz + 6 and world.random.random() < 0.5:
                return ChannelFinding(channel, "vacant", reason="a strong signal cut the gain")
        for one in world.microphones:
            if (
                one.channel == number
                and self.name in one.heard_by
                and one.on_s < stop_s
                and one.off_s > start_s
            ):
                world.record.detections += [(world.now_s, self.session, number)] * quiet
                return ChannelFinding(
                    channel, "occupied", signals=(FoundSignal("microphone", channel.centre_hz),)
                )
        if any(burst.band.low_mhz < centre_mhz < burst.band.high_mhz for burst in self._ours):
            return ChannelFinding(channel, "occupied")
        world.record.checks[self.session, number].append(start_s)
        return ChannelFinding(channel, "vacant")
