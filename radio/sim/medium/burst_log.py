"""The record of what the simulated radios put on the air."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Protocol

from radio.sim.sending.emissions import Burst

HISTORY_S = 60.0
"""A log forgets a burst this long after it ends."""


class BurstLog(Protocol):
    """Radios that share a log hear each other."""

    def start(self, burst: Burst) -> int:
        """Put a burst on the air, and return the number by which to stop it."""

    def stop(self, number: int, time_s: float) -> None:
        """End a burst at `time_s`, unless it has ended by then."""

    def between(self, start_s: float, stop_s: float) -> Sequence[Burst]:
        """The bursts that are on the air at any time in the interval."""


class MemoryLog:
    """The log of one process."""

    def __init__(self) -> None:
        self._bursts: dict[int, Burst] = {}
        self._numbers = count()
        self._lock = threading.Lock()

    def start(self, burst: Burst) -> int:
        with self._lock:
            horizon_s = burst.start_s - HISTORY_S
            self._bursts = {key: old for key, old in self._bursts.items() if old.stop_s > horizon_s}
            number = next(self._numbers)
            self._bursts[number] = burst
            return number

    def stop(self, number: int, time_s: float) -> None:
        with self._lock:
            if (burst := self._bursts.get(number)) and burst.stop_s > time_s:
                self._bursts[number] = replace(burst, stop_s=max(time_s, burst.start_s))

    def between(self, start_s: float, stop_s: float) -> Sequence[Burst]:
        with self._lock:
            return [b for b in self._bursts.values() if b.start_s < stop_s and b.stop_s > start_s]
