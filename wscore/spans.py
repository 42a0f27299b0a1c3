"""What any stretch of spectrum has, given its edges."""


class FrequencySpan:
    """A base for dataclasses that have the fields `low_hz` and `high_hz`."""

    low_hz: float
    high_hz: float

    @property
    def centre_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz
