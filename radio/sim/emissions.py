"""What is on the simulated air, and the record of what the radios put there."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import Protocol

from radio.sim.amplifier import amplified
from radio.sim.signals import Signal
from radio.transmission import Waveform
from wscore.positions import Position


@dataclass(frozen=True, eq=False)
class Emission:
    """A signal on the air. Times run from the start of the scene."""

    name: str
    signal: Signal
    frequency_hz: float
    power_dbm: float
    """What a sample of magnitude 1 stands for: sent from `position_m`, or with no position, received."""
    position_m: Position | None = None
    start_s: float = -math.inf
    stop_s: float = math.inf
    clock_error_ppm: float = 0.0


@dataclass(frozen=True, eq=False)
class Burst:
    """One transmission by a simulated radio, as plain data. Times run from the start of the scene."""

    radio: str
    position_m: Position
    waveform: Waveform
    frequency_hz: float
    full_scale_dbm: float
    saturation_dbm: float | None
    clock_error_ppm: float
    start_s: float
    stop_s: float

    def emission(self) -> Emission:
        signal = _amplified_once(self.waveform, self.full_scale_dbm, self.saturation_dbm)
        return Emission(
            self.radio,
            signal,
            self.frequency_hz,
            self.full_scale_dbm,
            self.position_m,
            self.start_s,
            self.stop_s,
            self.clock_error_ppm,
        )


_amplified_once = lru_cache(maxsize=32)(amplified)


class BurstLog(Protocol):
    """Radios that share a log hear each other."""

    def start(self, burst: Burst) -> int:
        """Put a burst on the air, and return the number by which to stop it."""

    def stop(self, number: int, time_s: float) -> None:
        """End a burst at `time_s`, unless it has ended by then."""

    def between(self, start_s: float, stop_s: float) -> Sequence[Burst]:
        """The bursts that are on the air at any time in the interval."""


class MemoryLog:
    """The log of one process. It forgets bursts `history_s` after they end."""

    def __init__(self, history_s: float = 60.0) -> None:
        self._history_s = history_s
        self._bursts: dict[int, Burst] = {}
        self._numbers = count()
        self._lock = threading.Lock()

    def start(self, burst: Burst) -> int:
        with self._lock:
            horizon_s = burst.start_s - self._history_s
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
