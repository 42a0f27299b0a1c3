"""The waveform that a radio is given to transmit, and the state of a transmission."""

from dataclasses import dataclass

import numpy as np

from wscore.arrays import Samples
from wscore.errors import InputError

_ROUNDING = 1e-6
"""The rounding error allowed in a waveform that was scaled to full scale."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """Baseband samples for `Radio.transmit`, which repeats them until the transmission ends.

    Args:
        samples: Complex samples, with I and Q within ±1. They are converted to complex64.
        sample_rate_hz: The sample rate, in complex samples per second.
        bandwidth_hz: The occupied bandwidth around the centre, in Hz. It is only reported: no filter is
            applied.
        in_slot: Whether it has a time slot or a duty cycle. A radio then sends it at once, without
            calibrating itself first.

    Example:
        carrier = wsradio.Waveform([0.5] * 1000, sample_rate_hz=1e6, bandwidth_hz=0.0)
        with wsradio.open_radio("sim#transmitter") as radio:
            radio.transmit(carrier, 600e6, duration_s=0.1, power_dbm=0.0)
    """

    samples: Samples
    sample_rate_hz: float
    bandwidth_hz: float
    in_slot: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.ascontiguousarray(self.samples, np.complex64))

    @property
    def duration_s(self) -> float:
        """The length of one pass through the samples, in seconds."""
        return len(self.samples) / self.sample_rate_hz


def check_sendable(waveform: Waveform) -> None:
    """Refuse a waveform that is not 1-D, is silent, is over full scale, or is wider than its rate."""
    if waveform.samples.ndim != 1:
        raise InputError("the waveform is not one row of samples", "Give I and Q together, as I + 1j * Q.")
    if not 0 < np.abs(waveform.samples.view(np.float32)).max(initial=0) <= 1 + _ROUNDING:
        raise InputError("the waveform is empty or over full scale", "Scale I and Q to within ±1.")
    if not 0 <= waveform.bandwidth_hz <= waveform.sample_rate_hz:
        cause = f"the waveform cannot have a bandwidth of {waveform.bandwidth_hz:g} Hz"
        raise InputError(cause, "Keep it from 0 to the sample rate.")


@dataclass(frozen=True)
class Transmission:
    """A transmission in progress. It ends at `stop_s` on the radio's clock, even if the caller has died."""

    frequency_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    gain_db: float
    power_dbm: float | None
    """The mean output power. None if the radio has no profile."""
    start_s: float
    stop_s: float

    @property
    def low_hz(self) -> float:
        """The lower edge of the occupied band."""
        return self.frequency_hz - self.bandwidth_hz / 2

    @property
    def high_hz(self) -> float:
        """The upper edge of the occupied band."""
        return self.frequency_hz + self.bandwidth_hz / 2
