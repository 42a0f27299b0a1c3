"""A simulated site in one process: the real state machines, on real sockets, in virtual time."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Self

import zmq

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Client as ClientSpec
from radio.sim.scene import Scene
from wscore.clock import VirtualClock
from wscore.errors import NetworkError
from wsradio.network.agent.logic import Agent, AgentAction
from wsradio.network.bus.link import Link
from wsradio.network.bus.server import BusServer
from wsradio.network.client.logic import Client, ClientAction
from wsradio.network.controller.desk import Desk
from wsradio.network.controller.logic import Controller, ControllerAction
from wsradio.network.controller.planning.plan import Situation
from wsradio.network.controller.planning.planner import Planner
from wsradio.network.controller.state.store import Event, State
from wsradio.network.protocol.messages import Command, Report
from wsradio.network.protocol.timetable import beacon_window, site_time_offset_s
from wsradio.network.radios.equipment.sdr import Sdrs
from wsradio.network.radios.jobs import Notice, Send, SensorJob, SensorResult, Sweep, Swept, Tune
from wsradio.network.radios.sensor import Sensor
from wsradio.network.running.virtual import Host, Timeline
from wsradio.network.site import Site

ANALYSIS_S = 0.25
"""A sweep's verdict comes this long after its quiet period: the worst case, with the radios back on."""
_SOCKET_TIMEOUT_MS = 20_000


class Office:
    """Virtual time stands still while messages cross the sockets, unless the stopwatch is running."""

    def __init__(self, site: Site, scene: Scene, on_swept: Callable[[str, Swept], None]) -> None:
        self.site, self._on_swept = site, on_swept
        self.start_s = site.schedule.cycle_s - 0.5
        self._timeline = Timeline(self.start_s)
        self.clock = self._timeline.clock
        self.air = Air(scene, self.clock)
        self.radios = {
            ap.name: [SimRadio(self.air, f"{ap.name}.{number + 1}") for number in range(ap.radios)]
            for ap in scene.access_points
        }
        self.clients: list[Client] = []
        self.grant_times_s: list[float] = []
        self._in_flight: deque[str | None] = deque()
        """Whom each message on the sockets is for. None is the controller."""
        self._stopwatch_s: float | None = None
        self._hosts: dict[str, Host] = {}
        self._links: dict[str, Link] = {}
        self._opened = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            self._server = BusServer("tcp://127.0.0.1:*")
            opened.callback(self._server.close)
            opened.callback((state := State()).close)
            opened.callback((context := zmq.Context()).destroy, 0)
            offset_s = site_time_offset_s(self.clock)
            self.controller = Controller(self.site, state, self.clock.now_s() + offset_s)
            self._desk = Desk(self._server, self.controller)
            self._planner = Planner(self.site, iterations=0)
            self._controller_host = Host(self._timeline, self.controller, self._act_for_controller, offset_s)
            for name in self.site.access_points:
                self._links[name] = Link(self._server.address, context=context)
                self._links[name].wait_for_connection(_SOCKET_TIMEOUT_MS / 1e3)
                self._start_agent(name)
            # Switched on any earlier, clients would only search an empty control channel, at length.
            switch_on_s = beacon_window(self.site.schedule, 1).start_s - 0.05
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
        equipment, sensor = Sdrs(self.site, self.radios[name]), self._sensor(name)

        def perform(action: AgentAction) -> None:
            if isinstance(action, Report):
                self._links[name].send(action)
                self._in_flight.append(None)
            elif isinstance(action, Tune):
                self._charge_real_time()
                equipment.announce(action)
                self._soon(partial(self._hosts[name].deliver, equipment.apply(action)))
            elif not isinstance(action, Notice):
                self._schedule(name, sensor, action)

        self._hosts[name] = Host(self._timeline, Agent(self.site, name, "demo", equipment.abilities), perform)

    def _start_client(self, spec: ClientSpec) -> None:
        sensor, seed = self._sensor(spec.name), self.air.scene.seed * 1000 + len(self.clients)
        self.clients.append(Client(self.site, spec.name, spec.demand_mbps, seed))

        def perform(action: ClientAction) -> None:
            if not isinstance(action, Notice):
                self._schedule(spec.name, sensor, action)

        self._hosts[spec.name] = Host(self._timeline, self.clients[-1], perform)

    def _sensor(self, name: str) -> Sensor:
        return Sensor(self.site, SimRadio(self.air, name, clock=VirtualClock(self.clock.now_s())))

    def _schedule(self, name: str, sensor: Sensor, job: SensorJob) -> None:
        """A sensor has its own clock, and listens in arrears, once all that it could hear has been sent."""

        def deliver(result: SensorResult) -> None:
            if isinstance(result, Swept):
                self._on_swept(name, result)
            self._hosts[name].deliver(result)

        due_s = job.window.start_s if isinstance(job, Send) else job.window.stop_s
        due_s += ANALYSIS_S if isinstance(job, Sweep) else 0.0
        self._timeline.at(
            due_s, lambda: sensor.perform(job, lambda result: self._soon(partial(deliver, result)))
        )

    def _soon(self, action: Callable[[], None]) -> None:
        self._timeline.at(self.clock.now_s(), action)

    def _act_for_controller(self, action: ControllerAction) -> None:
        if isinstance(action, Command):
            self._desk.send(action)
            self._in_flight.append(action.ap)
        elif isinstance(action, Event) and action.kind == "grant":
            self.grant_times_s.append(self.clock.now_s() - self.start_s)
        elif isinstance(action, Situation):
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
