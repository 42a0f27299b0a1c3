"""The demo: a simulated office is allocated, probes its conflicts, and leaves a new microphone's channel."""

import math
import random
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import zmq

from alloc.objectives import rates_mbps
from alloc.problem import Grant, Problem
from measure.findings import SpectrumTrace
from measure.plans import Channel
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Microphone, Scene, read_scene
from radio.sim.scene import SceneClient as ClientSpec
from wscore.clock import VirtualClock
from wscore.errors import NetworkError, WsradioError
from wsradio.network.agent.state_machine import Agent, AgentAction
from wsradio.network.agent.transmitters import SdrTransmitters
from wsradio.network.bus import BusClient, BusServer
from wsradio.network.client import ClientAction, ClientDevice
from wsradio.network.controller.plan import PlanInput
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.runner import RequestRouter
from wsradio.network.controller.state_machine import Controller, ControllerAction
from wsradio.network.controller.store import AuditEvent, StateStore
from wsradio.network.jobs import (
    LogLine,
    ProbeJob,
    SendJob,
    SensorJob,
    SensorResult,
    SweepDone,
    SweepJob,
    TuneJob,
)
from wsradio.network.messages import BeaconKeyRequest, Command, Incumbent, Report
from wsradio.network.schedule import site_time_offset_s
from wsradio.network.sensor import Sensor
from wsradio.network.site import Site, resolve_site
from wsradio.network.site_file import SiteFile
from wsradio.network.virtual_time import VirtualHost, VirtualScheduler

ANALYSIS_S = 0.25
"""The delay from a quiet period's end to its findings: the worst case, with the radios back on the air."""
CHANNELS = "21-32"

_SOCKET_TIMEOUT_MS = 20_000
_MICROPHONE_DBM = 0.0
_MICROPHONE_DISTANCE_M = 15.0
_REPORT = "Please report this, with the seed."


class SimulatedSite:
    """A whole site in one process: the real state machines, on real sockets, in virtual time.

    Messages take no virtual time to cross the sockets, except after `start_stopwatch`.
    """

    def __init__(self, site: Site, scene: Scene, on_sweep: Callable[[str, SweepDone], None]) -> None:
        self.site, self._on_sweep = site, on_sweep
        self.start_s = site.schedule.cycle_s - 0.5
        self._scheduler = VirtualScheduler(self.start_s)
        self.clock = self._scheduler.clock
        self.air = Air(scene, self.clock)
        self.radios = {
            ap.name: [SimRadio(self.air, f"{ap.name}.{number + 1}") for number in range(ap.radios)]
            for ap in scene.access_points
        }
        self.clients: list[ClientDevice] = []
        self.grant_times_s: list[float] = []
        self._in_flight: deque[str | None] = deque()
        """The recipient of each message that is on the sockets. None is the controller."""
        self._stopwatch_s: float | None = None
        self._hosts: dict[str, VirtualHost] = {}
        self._links: dict[str, BusClient] = {}
        self._opened = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            self._server = BusServer("tcp://127.0.0.1:*")
            opened.callback(self._server.close)
            opened.callback((state := StateStore()).close)
            opened.callback((context := zmq.Context()).destroy, 0)
            offset_s = site_time_offset_s(self.clock)
            self.controller = Controller(self.site, state, self.clock.now_s() + offset_s)
            self._router = RequestRouter(self._server, self.controller)
            self._planner = Planner(self.site, iterations=0)
            self._controller_host = VirtualHost(
                self._scheduler, self.controller, self._act_for_controller, offset_s
            )
            for name in self.site.access_points:
                self._links[name] = BusClient(self._server.address, context=context)
                self._links[name].wait_for_connection(_SOCKET_TIMEOUT_MS / 1e3)
                self._start_agent(name)
            # Clients start just before the first beacons, since simulating their search is slow.
            switch_on_s = self.site.schedule.beacon_window(1).start_s - 0.05
            for spec in self.air.scene.clients:
                self._scheduler.at(switch_on_s, partial(self._start_client, spec))
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def run(self, until_s: float, on_step: Callable[[], None]) -> None:
        """Run until this virtual time, and call `on_step` after each event."""
        while self._scheduler.step(until_s):
            self._deliver_messages()
            self._stopwatch_s = None
            on_step()

    def start_stopwatch(self) -> None:
        """Make virtual time follow real time until the sockets are next idle."""
        self._stopwatch_s = time.perf_counter()

    def _add_real_time(self) -> None:
        """While the stopwatch runs, advance virtual time by the real time since the last call."""
        if self._stopwatch_s is not None:
            then_s, self._stopwatch_s = self._stopwatch_s, time.perf_counter()
            self.clock.sleep(self._stopwatch_s - then_s)

    def _start_agent(self, name: str) -> None:
        equipment, sensor = SdrTransmitters(self.site, self.radios[name]), self._sensor(name)

        def perform(action: AgentAction) -> None:
            if isinstance(action, Report | BeaconKeyRequest):
                self._links[name].send(action)
                self._in_flight.append(None)
            elif isinstance(action, TuneJob):
                self._add_real_time()
                equipment.announce(action)
                self._soon(partial(self._hosts[name].deliver, equipment.apply(action)))
            elif not isinstance(action, LogLine):
                self._schedule(name, sensor, action)

        self._hosts[name] = VirtualHost(
            self._scheduler,
            Agent(self.site, name, "demo", equipment.capabilities, sensor.measure_capabilities()),
            perform,
        )

    def _start_client(self, spec: ClientSpec) -> None:
        sensor, seed = self._sensor(spec.name), self.air.scene.seed * 1000 + len(self.clients)
        self.clients.append(ClientDevice(self.site, spec.name, spec.demand_mbps, seed))

        def perform(action: ClientAction) -> None:
            if not isinstance(action, LogLine):
                self._schedule(spec.name, sensor, action)

        self._hosts[spec.name] = VirtualHost(self._scheduler, self.clients[-1], perform)

    def _sensor(self, name: str) -> Sensor:
        return Sensor(self.site, SimRadio(self.air, name, clock=VirtualClock(self.clock.now_s())))

    def _schedule(self, name: str, sensor: Sensor, job: SensorJob) -> None:
        """Run a sensor's job. It receives after its window, once all that it could receive has been sent.

        That works because each sensor has a clock of its own, which lags the scheduler's.
        """

        def deliver(result: SensorResult) -> None:
            if isinstance(result, SweepDone):
                self._on_sweep(name, result)
            self._hosts[name].deliver(result)

        due_s = job.window.start_s if isinstance(job, SendJob) else job.window.stop_s
        if isinstance(job, ProbeJob):
            due_s = job.window.stop_s - job.guard_s if job.power_dbm is None else job.window.start_s
        due_s += ANALYSIS_S if isinstance(job, SweepJob) else 0.0
        self._scheduler.at(
            due_s, lambda: sensor.perform(job, lambda result: self._soon(partial(deliver, result)))
        )

    def _soon(self, action: Callable[[], None]) -> None:
        self._scheduler.at(self.clock.now_s(), action)

    def _act_for_controller(self, action: ControllerAction) -> None:
        if isinstance(action, Command):
            self._router.send(action)
            self._in_flight.append(action.ap)
        elif isinstance(action, AuditEvent) and action.kind == "grant":
            self.grant_times_s.append(self.clock.now_s() - self.start_s)
        elif isinstance(action, PlanInput):
            self._soon(lambda: self._controller_host.deliver(self._planner.plan(action)))

    def _deliver_messages(self) -> None:
        """Receive every message that is on the sockets, and any that those cause."""
        while self._in_flight:
            name = self._in_flight[0]
            if not (self._links[name].socket if name else self._server.sockets[0]).poll(_SOCKET_TIMEOUT_MS):
                fix = "Check that 127.0.0.1 is not firewalled."
                raise NetworkError("a message was lost on loopback", fix)
            self._add_real_time()
            if name is None:
                self._arrived(None, self._router.serve(self._controller_host.now_s))
                self._controller_host.poll()
                continue
            for message in self._links[name].receive():
                self._arrived(name, isinstance(message, Command))
                self._hosts[name].deliver(message)

    def _arrived(self, name: str | None, count: int) -> None:
        for _ in range(count):
            self._in_flight.remove(name)


@dataclass(frozen=True)
class NetworkSnapshot:
    """The network once it has settled. Times run from the start of the demo."""

    time_s: float
    granted_s: float
    """When the first of its new grants went out."""
    problem: Problem
    grants: tuple[Grant, ...]
    radios: tuple[Grant, ...]
    """Read back from the transmitting radios."""
    power_dbm: float
    """The most that any of them reads back."""
    incumbents: tuple[Incumbent, ...]
    clients: dict[str, str]
    """Each associated client's access point."""
    links: int
    """How many pairs of access points receive each other on the control channel."""
    parted: int
    """How many pairs may share a whitespace only because of probes."""

    @property
    def rates_mbps(self) -> dict[str, float]:
        """Each access point's predicted rate under the grants."""
        return dict(zip(self.problem.ap_index, rates_mbps(self.problem, self.grants).tolist(), strict=True))


@dataclass(frozen=True)
class DemoRun:
    """What happened in the demo: the network before its probes, and before and after the microphone."""

    site: Site
    scene: Scene
    cautious: NetworkSnapshot
    before: NetworkSnapshot
    after: NetworkSnapshot
    microphone: Microphone
    channel: Channel
    heard_by: tuple[str, ...]
    """The access points that detected the microphone, strongest first."""
    detected_s: float
    evacuation_s: float
    """From the first detection to the end of the last transmission on that channel."""
    trace: SpectrumTrace | None
    """The spectrum measured by the first of `heard_by`."""


def demo_site(scene: Scene) -> Site:
    """Return the demo's site, with the scene's access points and short quiet periods."""
    content = {
        "name": "Simulated office",
        "channels": CHANNELS,
        "simulation": {"scene": "office"},
        # HiGHS alone solves it, because the local search would have to be compiled on a first run.
        "allocation": {"method": "exact"},
        "timers": {"quiet_s": 0.6, "guard_s": 0.003, "dwell_s": 0.003},
        "access_points": [{"name": ap.name, "demand_mbps": 1.0} for ap in scene.access_points],
    }
    return resolve_site(SiteFile.model_validate(content), Path("demo.toml"))


def run_demo(seed: int, on_progress: Callable[[float], None]) -> DemoRun:
    """Run the demo. `on_progress` is called with the fraction that is done."""
    scene = read_scene("office").model_copy(update={"seed": seed})
    site, recorder = demo_site(scene), _DetectionRecorder()
    checked = 1 + math.ceil(site.legal_timers.availability_check_s / site.schedule.cycle_s)
    # The first probes come at the end of the cycle in which the first grants are made.
    cautious_s = site.schedule.client_window(checked).stop_s + site.schedule.pause_s / 4
    settled_s = site.schedule.quiet_period(checked + 2).start_s - 2
    end_s = site.schedule.quiet_period(checked + 2).stop_s + 2

    with SimulatedSite(site, scene, lambda ap, sweep: recorder.record(network, ap, sweep)) as network:

        def show_progress() -> None:
            on_progress((network.clock.now_s() - network.start_s) / (end_s - network.start_s))

        network.run(cautious_s, show_progress)
        cautious = _snapshot(network, 0.0)
        network.run(settled_s, show_progress)
        before = _snapshot(network, cautious.time_s)
        recorder.channel, microphone = _place_microphone(network, before, random.Random(seed))
        network.air.add(microphone)
        network.run(end_s, show_progress)
        if recorder.detected_s is None:
            raise WsradioError("no access point detected the microphone", _REPORT)
        heard_by = sorted(recorder.sweeps, key=lambda ap: -recorder.sweeps[ap][0])
        return DemoRun(
            site=site,
            scene=scene,
            cautious=cautious,
            before=before,
            after=_snapshot(network, recorder.detected_s),
            microphone=microphone,
            channel=recorder.channel,
            heard_by=tuple(heard_by),
            detected_s=recorder.detected_s,
            evacuation_s=max(_last_on_air_s(network, recorder.channel) - recorder.detected_s, 0.0),
            trace=recorder.sweeps[heard_by[0]][1],
        )


class _DetectionRecorder:
    """Records when the microphone's channel is first found occupied, and by which access points."""

    def __init__(self) -> None:
        self.channel: Channel | None = None
        self.detected_s: float | None = None
        self.sweeps: dict[str, tuple[float, SpectrumTrace | None]] = {}
        """The microphone's level at each access point, and the spectrum measured there."""

    def record(self, network: SimulatedSite, ap: str, sweep: SweepDone) -> None:
        """Take in a sweep's findings. The first detection starts the stopwatch."""
        found = next((f for f in sweep.findings if f.channel == self.channel and f.state == "occupied"), None)
        if found is None:
            return
        levels = (signal.level for signal in found.signals if signal.level is not None)
        self.sweeps[ap] = max(levels, default=-math.inf), sweep.trace
        if self.detected_s is None:
            self.detected_s = network.clock.now_s() - network.start_s
            network.start_stopwatch()


def _snapshot(network: SimulatedSite, since_s: float) -> NetworkSnapshot:
    """Return the network as it is now. Its new grants are those sent since `since_s`."""
    controller = network.controller
    sending = [
        (ap, sent) for ap, radios in network.radios.items() for r in radios if (sent := r.transmission())
    ]
    measured = {ap: agent.measurements for ap, agent in controller.agents.items() if agent.measurements}
    incumbents = (
        next(iter(heard_by.values())) for _, heard_by in sorted(controller.channels.incumbents.items())
    )
    links = {frozenset((ap, link.name)) for ap, found in measured.items() for link in found.neighbours}
    return NetworkSnapshot(
        time_s=network.clock.now_s() - network.start_s,
        granted_s=min((time_s for time_s in network.grant_times_s if time_s >= since_s), default=since_s),
        problem=controller.plan.problem,
        grants=tuple(sorted(controller.plan.grants)),
        radios=tuple(sorted(Grant(ap, sent.low_hz / 1e6, sent.high_hz / 1e6) for ap, sent in sending)),
        power_dbm=max((sent.power_dbm or 0.0 for _, sent in sending), default=0.0),
        incumbents=tuple(report.incumbent for report in incumbents),
        clients={client.name: ap for ap, found in measured.items() for client in found.clients},
        links=len(links),
        parted=len({pair for pairs in controller.plan.parted for pair in pairs}),
    )


def _place_microphone(
    network: SimulatedSite, snapshot: NetworkSnapshot, rng: random.Random
) -> tuple[Channel, Microphone]:
    """Return a channel and a microphone on it, 15 m from an access point that uses the channel.

    The channel is the one whose users have the least spectrum: it maximises Σ 1/B² over their total widths B.
    """

    def users(channel: Channel) -> list[str]:
        return [sent.ap for sent in snapshot.radios if sent.low_mhz < channel.centre_hz / 1e6 < sent.high_mhz]

    def scarcity(channel: Channel) -> float:
        held_mhz = (sum(sent.width_mhz for sent in snapshot.radios if sent.ap == ap) for ap in users(channel))
        return sum(1 / mhz**2 for mhz in held_mhz)

    channel = max(network.site.channels.values(), key=lambda channel: (scarcity(channel), rng.random()))
    if not users(channel):
        raise WsradioError("no access point came on the air", _REPORT)
    x_m, y_m, z_m = network.air.spec(rng.choice(users(channel))).position_m
    places = [ap.position_m for ap in network.air.scene.access_points]
    to_centre_rad = math.atan2(sum(p[1] - y_m for p in places), sum(p[0] - x_m for p in places))
    inwards = to_centre_rad + rng.uniform(-1, 1)
    return channel, Microphone(
        name="microphone",
        # Wireless microphones tune in steps of 25 kHz.
        frequency_mhz=round(channel.low_hz / 1e6 + 0.025 * rng.randrange(20, 221), 3),
        power_dbm=_MICROPHONE_DBM,
        position_m=(
            x_m + _MICROPHONE_DISTANCE_M * math.cos(inwards),
            y_m + _MICROPHONE_DISTANCE_M * math.sin(inwards),
            z_m,
        ),
        on_s=snapshot.time_s,
    )


def _last_on_air_s(network: SimulatedSite, channel: Channel) -> float:
    """Return when the last transmission on a channel ended, by the simulator's log and not by reports."""
    return max(
        burst.stop_s
        for burst in network.air.log.between(0.0, math.inf)
        if abs(burst.frequency_hz - channel.centre_hz)
        < (burst.waveform.bandwidth_hz + channel.width_hz) / 2 - 1
    )
