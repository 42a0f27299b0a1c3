"""Runs an agent in real time, on the bus and its radios."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from wscore.clock import Clock
from wscore.errors import NetworkError
from wsradio.network.agent.lease import SuspendDetector
from wsradio.network.agent.state_machine import Agent
from wsradio.network.agent.transmitters import Transmitters
from wsradio.network.bus import BusClient
from wsradio.network.jobs import LogLine, SuspendDetected, TuneDone, TuneJob
from wsradio.network.messages import BeaconKeyRequest, Refusal, Report
from wsradio.network.sensor import Sensor
from wsradio.network.site_edits import SiteFileWatcher
from wsradio.network.threads import ResultQueue, WorkerThread

_FIRST_CONNECTION_S = 0.2


class AgentRunner:
    """An agent's event loop. Sensing, retuning and logging each have a thread, so none delays another."""

    def __init__(
        self, agent: Agent, link: BusClient, sensor: Sensor | None, equipment: Transmitters, clock: Clock
    ) -> None:
        self._agent, self._link, self._sensor, self._equipment = agent, link, sensor, equipment
        self._clock = clock
        self._latest = TuneJob(0, (), math.inf)

    def run(self, should_stop: Callable[[], bool], on_log: Callable[[str], None]) -> None:
        """Run until `should_stop`. However it ends, the radios are stopped and the controller is told."""
        agent, link, clock = self._agent, self._link, self._clock
        with ExitStack() as opened:
            opened.callback((results := ResultQueue(link.socket)).close)
            opened.callback((printing := WorkerThread("printing", results)).close)
            opened.callback((watching := WorkerThread("watching", results)).close, 0.0)
            opened.callback((sensing := WorkerThread("sensing", results)).close)
            if self._sensor:
                opened.callback(self._sensor.cancelled.set)
            opened.callback(self._shut_down, tuning := WorkerThread("retuning", results))
            # An earlier run may have left the equipment on.
            tuning.submit(partial(self._apply, self._latest))
            link.wait_for_connection(_FIRST_CONNECTION_S)
            suspend, watcher = SuspendDetector(clock), SiteFileWatcher(agent.site)
            while not should_stop():
                if suspend.was_suspended():
                    agent.handle(SuspendDetected(), clock.now_s())
                if watcher.due(clock.now_s()):
                    watching.submit(watcher.check)
                for action in agent.poll(clock.now_s()):
                    if isinstance(action, TuneJob):
                        self._announce(action)
                        tuning.submit(partial(self._apply, action))
                    elif isinstance(action, Report | BeaconKeyRequest):
                        link.send(action)
                    elif isinstance(action, LogLine):
                        printing.submit(partial(on_log, action.text))
                    elif self._sensor:
                        sensing.submit(partial(self._sensor.perform, action, results.post))
                results.wait(agent.wake_s - clock.now_s())
                link.check_admitted()
                for event in (*results.results(), *link.receive()):
                    if isinstance(event, Refusal) and event.forbidden:
                        cause = f"the controller refuses: {event.reason}"
                        raise NetworkError(cause, "Give this agent's own key.")
                    agent.handle(event, clock.now_s())

    def _announce(self, tune: TuneJob) -> None:
        self._latest = tune
        self._equipment.announce(tune)

    def _apply(self, tune: TuneJob) -> TuneDone | None:
        """Carry out a job, unless a newer one has been issued while it waited."""
        return self._equipment.apply(tune) if tune is self._latest else None

    def _shut_down(self, tuning: WorkerThread) -> None:
        """Stop the radios, and then send a last report with their read-back."""
        self._announce(silence := TuneJob(self._latest.number + 1, (), math.inf))
        tuning.close()
        self._agent.handle(self._equipment.apply(silence), self._clock.now_s())
        self._link.send(self._agent.report(self._clock.now_s(), leaving=True))
