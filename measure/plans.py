"""Channel plans: where each TV channel lies."""

from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Channel:
    number: int
    low_hz: float
    high_hz: float

    @property
    def centre_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz
