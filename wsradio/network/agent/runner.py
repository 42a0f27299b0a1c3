"""An agent in real time. Sweeping, retuning and printing each have a thread, so none can delay another."""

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
from wsradio.network.messages import Refusal, Report
from wsradio.network.sensor import Sensor
from wsradio.network.site import SiteFileWatcher
from wsradio.network.threads import ResultQueue, WorkerThread

_FIRST_CONNECTION_S = 0.2


class AgentRunner:
    def __init__(
        self, agent: Agent, link: BusClient, sensor: Sensor, equipment: Transmitters, clock: Clock
    ) -> None:
        self._agent, self._link, self._sensor, self._equipment = agent, link, sensor, equipment
        self._clock = clock
        self._latest = TuneJob(0, (), math.inf)

    def run(self, should_stop: Callable[[], bool], on_notice: Callable[[str], None]) -> None:
        """However it ends, the radios are silenced and the controller is told."""
        agent, link, clock = self._agent, self._link, self._clock
        with ExitStack() as opened:
            opened.callback((mailbox := ResultQueue(link.socket)).close)
            opened.callback((printer := WorkerThread("printing", mailbox)).close)
            opened.callback((reader := WorkerThread("watching", mailbox)).close, 0.0)
            opened.callback((listener := WorkerThread("sensing", mailbox)).close)
            opened.callback(self._sensor.cancelled.set)
            opened.callback(self._sign_off, tuner := WorkerThread("retuning", mailbox))
            # An earlier run may have left the equipment on.
            tuner.submit(partial(self._apply, self._latest))
            link.wait_for_connection(_FIRST_CONNECTION_S)
            watch, edits = SuspendDetector(clock), SiteFileWatcher(agent.site)
            while not should_stop():
                if watch.slept():
                    agent.handle(SuspendDetected(), clock.now_s())
                if edits.due(clock.now_s()):
                    reader.submit(edits.look)
                for action in agent.poll(clock.now_s()):
                    if isinstance(action, TuneJob):
                        self._announce(action)
                        tuner.submit(partial(self._apply, action))
                    elif isinstance(action, Report):
                        link.send(action)
                    elif isinstance(action, LogLine):
                        printer.submit(partial(on_notice, action.text))
                    else:
                        listener.submit(partial(self._sensor.perform, action, mailbox.post))
                mailbox.wait(agent.wake_s - clock.now_s())
                link.check_admitted()
                for event in (*mailbox.results(), *link.receive()):
                    if isinstance(event, Refusal) and event.forbidden:
                        cause = f"the controller refuses: {event.reason}"
                        raise NetworkError(cause, "Give this agent's own key.")
                    agent.handle(event, clock.now_s())

    def _announce(self, tune: TuneJob) -> None:
        self._latest = tune
        self._equipment.announce(tune)

    def _apply(self, tune: TuneJob) -> TuneDone | None:
        return self._equipment.apply(tune) if tune is self._latest else None

    def _sign_off(self, tuner: WorkerThread) -> None:
        self._announce(silence := TuneJob(self._latest.number + 1, (), math.inf))
        tuner.close()
        self._agent.handle(self._equipment.apply(silence), self._clock.now_s())
        self._link.send(self._agent.report(self._clock.now_s(), leaving=True))
