"""A simulated site in one process: the real state machines, on real sockets, in virtual time."""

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
from measure.findings import Trace
from measure.plans import Channel
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Client as ClientSpec
from radio.sim.scene import Microphone, Scene, read_scene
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
from wsradio.network.jobs import LogLine, SendJob, SensorJob, SensorResult, SweepDone, SweepJob, TuneJob
from wsradio.network.messages import Command, Incumbent, Report
from wsradio.network.schedule import site_time_offset_s
from wsradio.network.sensor import Sensor
from wsradio.network.site import Site, resolve_site
from wsradio.network.site_file import SiteFile
from wsradio.network.virtual_time import VirtualHost, VirtualScheduler

ANALYSIS_S = 0.25
"""A sweep's verdict comes this long after its quiet period: the worst case, with the radios back on."""
_SOCKET_TIMEOUT_MS = 20_000
CHANNELS = "21-32"
_MICROPHONE_DBM = 0.0
_MICROPHONE_DISTANCE_M = 15.0
_REPORT = "Please report this, with the seed."


class SimulatedSite:
    """Virtual time stands still while messages cross the sockets, unless the stopwatch is running."""

    def __init__(self, site: Site, scene: Scene, on_swept: Callable[[str, SweepDone], None]) -> None:
        self.site, self._on_swept = site, on_swept
        self.start_s = site.schedule.cycle_s - 0.5
        self._timeline = VirtualScheduler(self.start_s)
        self.clock = self._timeline.clock
        self.air = Air(scene, self.clock)
        self.radios = {
            ap.name: [SimRadio(self.air, f"{ap.name}.{number + 1}") for number in range(ap.radios)]
            for ap in scene.access_points
        }
        self.clients: list[ClientDevice] = []
        self.grant_times_s: list[float] = []
        self._in_flight: deque[str | None] = deque()
        """Whom each message on the sockets is for. None is the controller."""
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
            self._desk = RequestRouter(self._server, self.controller)
            self._planner = Planner(self.site, iterations=0)
            self._controller_host = VirtualHost(
                self._timeline, self.controller, self._act_for_controller, offset_s
            )
            for name in self.site.access_points:
                self._links[name] = BusClient(self._server.address, context=context)
                self._links[name].wait_for_connection(_SOCKET_TIMEOUT_MS / 1e3)
                self._start_agent(name)
            # Switched on any earlier, clients would only search an empty control channel, at length.
            switch_on_s = self.site.schedule.beacon_window(1).start_s - 0.05
            for spec in self.air.scene.clients:
                self._timeline.at(switch_on_s, partial(self._start_client, spec))
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def run(self, until_s: float, on_step: Callable[[], None]) -> None:
        while self._timeline.step(until_s):
            self._carry_messages()
            self._stopwatch_s = None
            on_step()

    def start_stopwatch(self) -> None:
        """Until the sockets fall idle, virtual time passes as real time does."""
        self._stopwatch_s = time.perf_counter()

    def _charge_real_time(self) -> None:
        if self._stopwatch_s is not None:
            then_s, self._stopwatch_s = self._stopwatch_s, time.perf_counter()
            self.clock.sleep(self._stopwatch_s - then_s)

    def _start_agent(self, name: str) -> None:
        equipment, sensor = SdrTransmitters(self.site, self.radios[name]), self._sensor(name)

        def perform(action: AgentAction) -> None:
            if isinstance(action, Report):
                self._links[name].send(action)
                self._in_flight.append(None)
            elif isinstance(action, TuneJob):
                self._charge_real_time()
                equipment.announce(action)
                self._soon(partial(self._hosts[name].deliver, equipment.apply(action)))
            elif not isinstance(action, LogLine):
                self._schedule(name, sensor, action)

        self._hosts[name] = VirtualHost(
            self._timeline, Agent(self.site, name, "demo", equipment.capabilities), perform
        )

    def _start_client(self, spec: ClientSpec) -> None:
        sensor, seed = self._sensor(spec.name), self.air.scene.seed * 1000 + len(self.clients)
        self.clients.append(ClientDevice(self.site, spec.name, spec.demand_mbps, seed))

        def perform(action: ClientAction) -> None:
            if not isinstance(action, LogLine):
                self._schedule(spec.name, sensor, action)

        self._hosts[spec.name] = VirtualHost(self._timeline, self.clients[-1], perform)

    def _sensor(self, name: str) -> Sensor:
        return Sensor(self.site, SimRadio(self.air, name, clock=VirtualClock(self.clock.now_s())))

    def _schedule(self, name: str, sensor: Sensor, job: SensorJob) -> None:
        """A sensor has its own clock, and listens in arrears, once all that it could hear has been sent."""

        def deliver(result: SensorResult) -> None:
            if isinstance(result, SweepDone):
                self._on_swept(name, result)
            self._hosts[name].deliver(result)

        due_s = job.window.start_s if isinstance(job, SendJob) else job.window.stop_s
        due_s += ANALYSIS_S if isinstance(job, SweepJob) else 0.0
        self._timeline.at(
            due_s, lambda: sensor.perform(job, lambda result: self._soon(partial(deliver, result)))
        )

    def _soon(self, action: Callable[[], None]) -> None:
        self._timeline.at(self.clock.now_s(), action)

    def _act_for_controller(self, action: ControllerAction) -> None:
        if isinstance(action, Command):
            self._desk.send(action)
            self._in_flight.append(action.ap)
        elif isinstance(action, AuditEvent) and action.kind == "grant":
            self.grant_times_s.append(self.clock.now_s() - self.start_s)
        elif isinstance(action, PlanInput):
            self._soon(lambda: self._controller_host.deliver(self._planner.plan(action)))

    def _carry_messages(self) -> None:
        while self._in_flight:
            name = self._in_flight[0]
            if not (self._links[name].socket if name else self._server.sockets[0]).poll(_SOCKET_TIMEOUT_MS):
                fix = "Check that 127.0.0.1 is not firewalled."
                raise NetworkError("a message was lost on loopback", fix)
            self._charge_real_time()
            if name is None:
                self._arrived(None, self._desk.serve(self._controller_host.now_s))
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
    """The pairs of access points that hear each other on the control channel."""

    @property
    def rates_mbps(self) -> dict[str, float]:
        return dict(zip(self.problem.ap_index, rates_mbps(self.problem, self.grants).tolist(), strict=True))


@dataclass(frozen=True)
class DemoRun:
    site: Site
    scene: Scene
    before: NetworkSnapshot
    after: NetworkSnapshot
    microphone: Microphone
    channel: Channel
    heard_by: tuple[str, ...]
    """The one that hears it best comes first."""
    detected_s: float
    evacuation_s: float
    trace: Trace | None
    """That one's sweep."""


def demo_site(scene: Scene) -> Site:
    content = {
        "name": "Simulated office",
        "channels": CHANNELS,
        "simulation": {"scene": "office"},
        # With no iterations of the search, which a first run would have to compile, HiGHS does it all.
        "allocation": {"method": "exact"},
        "timers": {"quiet_s": 0.6, "guard_s": 0.003, "dwell_s": 0.003},
        "access_points": [{"name": ap.name, "demand_mbps": 1.0} for ap in scene.access_points],
    }
    return resolve_site(SiteFile.model_validate(content), Path("demo.toml"))


def run_demo(seed: int, on_progress: Callable[[float], None]) -> DemoRun:
    scene = read_scene("office").model_copy(update={"seed": seed})
    site, watch = demo_site(scene), _DetectionRecorder()
    checked = 1 + math.ceil(site.legal_timers.availability_check_s / site.schedule.cycle_s)
    settled_s = site.schedule.quiet_period(checked + 1).start_s - 1
    end_s = site.schedule.quiet_period(checked + 1).stop_s + 2

    with SimulatedSite(site, scene, lambda ap, swept: watch.see(office, ap, swept)) as office:

        def show_progress() -> None:
            on_progress((office.clock.now_s() - office.start_s) / (end_s - office.start_s))

        office.run(settled_s, show_progress)
        before = _snapshot(office, 0.0)
        watch.channel, microphone = _place_microphone(office, before, random.Random(seed))
        office.air.add(microphone)
        office.run(end_s, show_progress)
        if watch.detected_s is None:
            raise WsradioError("no access point detected the microphone", _REPORT)
        heard_by = sorted(watch.sweeps, key=lambda ap: -watch.sweeps[ap][0])
        return DemoRun(
            site=site,
            scene=scene,
            before=before,
            after=_snapshot(office, watch.detected_s),
            microphone=microphone,
            channel=watch.channel,
            heard_by=tuple(heard_by),
            detected_s=watch.detected_s,
            evacuation_s=max(_last_on_air_s(office, watch.channel) - watch.detected_s, 0.0),
            trace=watch.sweeps[heard_by[0]][1],
        )


class _DetectionRecorder:
    """Notes when the agents are handed the verdict on the microphone's channel."""

    def __init__(self) -> None:
        self.channel: Channel | None = None
        self.detected_s: float | None = None
        self.sweeps: dict[str, tuple[float, Trace | None]] = {}
        """How strongly each access point heard it, and in what spectrum."""

    def see(self, office: SimulatedSite, ap: str, swept: SweepDone) -> None:
        found = next((f for f in swept.findings if f.channel == self.channel and f.state == "occupied"), None)
        if found is None:
            return
        levels = (signal.level for signal in found.signals if signal.level is not None)
        self.sweeps[ap] = max(levels, default=-math.inf), swept.trace
        if self.detected_s is None:
            self.detected_s = office.clock.now_s() - office.start_s
            office.start_stopwatch()


def _snapshot(office: SimulatedSite, since_s: float) -> NetworkSnapshot:
    controller = office.controller
    sending = [
        (ap, sent) for ap, radios in office.radios.items() for r in radios if (sent := r.transmission())
    ]
    measured = {ap: peer.measurements for ap, peer in controller.peers.items() if peer.measurements}
    sightings = (
        next(iter(heard_by.values())) for _, heard_by in sorted(controller.spectrum.sightings.items())
    )
    links = {frozenset((ap, link.name)) for ap, found in measured.items() for link in found.neighbours}
    return NetworkSnapshot(
        time_s=office.clock.now_s() - office.start_s,
        granted_s=min((time_s for time_s in office.grant_times_s if time_s >= since_s), default=since_s),
        problem=controller.plan.problem,
        grants=tuple(sorted(controller.plan.grants)),
        radios=tuple(sorted(Grant(ap, sent.low_hz / 1e6, sent.high_hz / 1e6) for ap, sent in sending)),
        power_dbm=max((sent.power_dbm or 0.0 for _, sent in sending), default=0.0),
        incumbents=tuple(sighting.incumbent for sighting in sightings),
        clients={client.name: ap for ap, found in measured.items() for client in found.clients},
        links=len(links),
    )


def _place_microphone(
    office: SimulatedSite, stage: NetworkSnapshot, chance: random.Random
) -> tuple[Channel, Microphone]:
    """On the channel whose loss hurts most, and near one of the access points that use it."""

    def users(channel: Channel) -> list[str]:
        return [sent.ap for sent in stage.radios if sent.low_mhz < channel.centre_hz / 1e6 < sent.high_mhz]

    def harm(channel: Channel) -> float:
        held_mhz = (sum(sent.width_mhz for sent in stage.radios if sent.ap == ap) for ap in users(channel))
        return sum(1 / mhz**2 for mhz in held_mhz)

    channel = max(office.site.channels.values(), key=lambda channel: (harm(channel), chance.random()))
    if not users(channel):
        raise WsradioError("no access point came on the air", _REPORT)
    x_m, y_m, z_m = office.air.spec(chance.choice(users(channel))).position_m
    places = [ap.position_m for ap in office.air.scene.access_points]
    to_centre_rad = math.atan2(sum(p[1] - y_m for p in places), sum(p[0] - x_m for p in places))
    inwards = to_centre_rad + chance.uniform(-1, 1)
    return channel, Microphone(
        name="microphone",
        # Wireless microphones tune in steps of 25 kHz.
        frequency_mhz=round(channel.low_hz / 1e6 + 0.025 * chance.randrange(20, 221), 3),
        power_dbm=_MICROPHONE_DBM,
        position_m=(
            x_m + _MICROPHONE_DISTANCE_M * math.cos(inwards),
            y_m + _MICROPHONE_DISTANCE_M * math.sin(inwards),
            z_m,
        ),
        on_s=stage.time_s,
    )


def _last_on_air_s(office: SimulatedSite, channel: Channel) -> float:
    """From the simulator's own record of the air, not from anything that the network reports."""
    return max(
        burst.stop_s
        for burst in office.air.log.between(0.0, math.inf)
        if abs(burst.frequency_hz - channel.centre_hz)
        < (burst.waveform.bandwidth_hz + channel.width_hz) / 2 - 1
    )
