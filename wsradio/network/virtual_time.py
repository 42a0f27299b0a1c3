"""Discrete-event simulation: running state machines on a clock that jumps from one event to the next."""

import heapq
import math
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any, Protocol

from wscore.clock import VirtualClock

_ROUNDING_S = 1e-6
"""Added to each wake-up time, so that rounding between two clocks cannot make it early."""


class StateMachine(Protocol):
    """The interface of the controller, the agent and the client."""

    wake_s: float
    """When `poll` must be called next, if no event comes first."""

    def handle(self, event: Any, now_s: float) -> None:
        """Take in an event."""

    def poll(self, now_s: float) -> Iterable[Any]:
        """Return the actions that are due, and set `wake_s`."""


class VirtualScheduler:
    """A virtual clock, and a queue of actions ordered by time."""

    def __init__(self, start_s: float = 0.0) -> None:
        self.clock = VirtualClock(start_s)
        self._queue: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        """Schedule an action. Those with the same time run in the order in which they were added."""
        heapq.heappush(self._queue, (time_s, next(self._order), action))

    def step(self, until_s: float) -> bool:
        """Run the next action. If none is due by `until_s`, advance to that time and return False."""
        due = bool(self._queue) and self._queue[0][0] <= until_s
        self.clock.sleep((self._queue[0][0] if due else until_s) - self.clock.now_s())
        if due:
            heapq.heappop(self._queue)[2]()
        return due


class VirtualHost:
    """Runs one state machine, whose clock reads `offset_s` + `rate` × the scheduler's.

    `perform` is called with each of its actions. Setting `alive` to False simulates a crash.
    """

    def __init__(
        self,
        scheduler: VirtualScheduler,
        machine: StateMachine,
        perform: Callable[[Any], None],
        offset_s: float = 0.0,
        rate: float = 1.0,
    ) -> None:
        self._scheduler, self._machine, self._perform = scheduler, machine, perform
        self._offset_s, self._rate = offset_s, rate
        self._alarm_s = math.inf
        self.alive = True
        scheduler.at(scheduler.clock.now_s(), self.poll)

    def now_s(self) -> float:
        """Return the time on the machine's own clock."""
        return self._offset_s + self._rate * self._scheduler.clock.now_s()

    def scheduler_s(self, own_s: float) -> float:
        """Convert a time on the machine's own clock to the scheduler's."""
        return (own_s - self._offset_s) / self._rate

    def deliver(self, event: object) -> None:
        """Give the machine an event, and poll it."""
        if self.alive:
            self._machine.handle(event, self.now_s())
            self.poll()

    def poll(self) -> None:
        """Perform the machine's due actions, and schedule its next wake-up."""
        if not self.alive:
            return
        for action in list(self._machine.poll(self.now_s())):
            self._perform(action)
        if (wake_s := self.scheduler_s(self._machine.wake_s) + _ROUNDING_S) < self._alarm_s:
            self._alarm_s = wake_s
            self._scheduler.at(wake_s, lambda: self._on_alarm(wake_s))

    def _on_alarm(self, alarm_s: float) -> None:
        if alarm_s == self._alarm_s:
            self._alarm_s = math.inf
            self.poll()
