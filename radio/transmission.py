"""What a radio is given to send, and what it then says that it is sending."""

from dataclasses import dataclass

from wscore.arrays import Samples


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples to send, with I and Q within ±1. They are repeated for as long as the transmission lasts."""

    samples: Samples
    sample_rate_hz: float
    bandwidth_hz: float

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz


@dataclass(frozen=True)
class Transmission:
    """What a radio is sending. It ends at `stop_s` on the radio's clock, whatever becomes of the caller."""

    frequency_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    gain_db: float
    power_dbm: float | None
    start_s: float
    stop_s: float

    @property
    def low_hz(self) -> float:
        return self.frequency_hz - self.bandwidth_hz / 2

    @property
    def high_hz(self) -> float:
        return self.frequency_hz + self.bandwidth_hz / 2
