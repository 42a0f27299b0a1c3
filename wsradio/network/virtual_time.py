"""Running the state machines in virtual time, which jumps from one event to the next."""

import heapq
import math
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any, Protocol

from wscore.clock import VirtualClock

_ROUNDING_S = 1e-6
"""Keeps rounding between two clocks from waking a machine just before its time."""


class StateMachine(Protocol):
    wake_s: float

    def handle(self, event: Any, now_s: float) -> None: ...

    def poll(self, now_s: float) -> Iterable[Any]: ...


class VirtualScheduler:
    def __init__(self, start_s: float = 0.0) -> None:
        self.clock = VirtualClock(start_s)
        self._queue: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._queue, (time_s, next(self._order), action))

    def step(self, until_s: float) -> bool:
        """Do the next thing. If none is due by `until_s`, go to that time and return False."""
        due = bool(self._queue) and self._queue[0][0] <= until_s
        self.clock.sleep((self._queue[0][0] if due else until_s) - self.clock.now_s())
        if due:
            heapq.heappop(self._queue)[2]()
        return due


class VirtualHost:
    """One machine on a timeline. Its own clock reads `offset_s` + `rate` × the timeline's."""

    def __init__(
        self,
        timeline: VirtualScheduler,
        machine: StateMachine,
        perform: Callable[[Any], None],
        offset_s: float = 0.0,
        rate: float = 1.0,
    ) -> None:
        self._timeline, self._machine, self._perform = timeline, machine, perform
        self._offset_s, self._rate = offset_s, rate
        self._alarm_s = math.inf
        self.alive = True
        timeline.at(timeline.clock.now_s(), self.poll)

    def now_s(self) -> float:
        return self._offset_s + self._rate * self._timeline.clock.now_s()

    def timeline_s(self, own_s: float) -> float:
        return (own_s - self._offset_s) / self._rate

    def deliver(self, event: object) -> None:
        if self.alive:
            self._machine.handle(event, self.now_s())
            self.poll()

    def poll(self) -> None:
        if not self.alive:
            return
        for action in list(self._machine.poll(self.now_s())):
            self._perform(action)
        if (wake_s := self.timeline_s(self._machine.wake_s) + _ROUNDING_S) < self._alarm_s:
            self._alarm_s = wake_s
            self._timeline.at(wake_s, lambda: self._ring(wake_s))

    def _ring(self, alarm_s: float) -> None:
        if alarm_s == self._alarm_s:
            self._alarm_s = math.inf
            self.poll()
