"""What is on the simulated air."""

import math
from dataclasses import dataclass
from functools import lru_cache

from radio.sim.sending.amplifier import amplified
from radio.sim.sending.signals import Signal
from radio.transmission import Waveform
from wscore.sites import Position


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
