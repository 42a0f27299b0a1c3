"""What a radio is given to send, and what it then says that it is sending."""

from dataclasses import dataclass

import numpy as np

from wscore.arrays import Samples
from wscore.errors import InputError

# What rounding adds to a waveform that was scaled to full scale.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples to send, with I and Q within ±1. They are repeated for as long as the transmission lasts."""

    samples: Samples
    sample_rate_hz: float
    bandwidth_hz: float
    """The width that it occupies about the centre. It is reported, and nothing is filtered to it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.ascontiguousarray(self.samples, np.complex64))

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz


def check_sendable(waveform: Waveform) -> None:
    if waveform.samples.ndim != 1:
        raise InputError("the waveform is not one row of samples", "Give I and Q together, as I + 1j * Q.")
    if not 0 < np.abs(waveform.samples.view(np.float32)).max(initial=0) <= 1 + _ROUNDING:
        raise InputError("the waveform is empty or over full scale", "Scale I and Q to within ±1.")
    if not 0 <= waveform.bandwidth_hz <= waveform.sample_rate_hz:
        cause = f"the waveform cannot have a bandwidth of {waveform.bandwidth_hz:g} Hz"
        raise InputError(cause, "Keep it from 0 to the sample rate.")


@dataclass(frozen=True)
class Transmission:
    """What a radio is sending. It ends at `stop_s` on the radio's clock, whatever becomes of the caller."""

    frequency_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    gain_db: float
    power_dbm: float | None
    """The mean, where the radio has a profile."""
    start_s: float
    stop_s: float

    @property
    def low_hz(self) -> float:
        return self.frequency_hz - self.bandwidth_hz / 2

    @property
    def high_hz(self) -> float:
        return self.frequency_hz + self.bandwidth_hz / 2
