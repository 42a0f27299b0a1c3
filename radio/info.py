"""What a radio is and what it can do."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from radio.capture import Tuning
from wscore.errors import InputError
from wscore.units import format_frequency

Ranges: TypeAlias = tuple[tuple[float, float], ...]
"""Closed intervals, low to high. A single value is an interval of no width."""
_MOST_LISTED = 20


@dataclass(frozen=True)
class Capabilities:
    """The limits of one direction, receiving or transmitting."""

    frequency_ranges_hz: Ranges
    sample_rate_ranges_hz: Ranges
    default_sample_rate_hz: float
    """The highest rate that streams without loss."""
    gains_db: tuple[float, ...]
    """The gain steps, rising. Empty where gain cannot be set."""
    default_gain_db: float | None
    bits: int | None = None
    """The resolution of each of I and Q; None for floating point."""
    usable_fraction: float = 0.75
    """The central share of the sample rate that is flat and free of aliases."""

    def reaches(self, frequency_hz: float) -> bool:
        return any(low <= frequency_hz <= high for low, high in self.frequency_ranges_hz)

    def supports_rate(self, sample_rate_hz: float) -> bool:
        return any(low - 1 <= sample_rate_hz <= high + 1 for low, high in self.sample_rate_ranges_hz)

    def lowest_rate_hz(self, at_least_hz: float) -> float | None:
        """The lowest sample rate that is `at_least_hz` or more, if there is one."""
        rates = [max(low, at_least_hz) for low, high in self.sample_rate_ranges_hz if high >= at_least_hz]
        return min(rates, default=None)

    def nearest_gain_db(self, gain_db: float) -> float | None:
        if not math.isfinite(gain_db):
            raise InputError(f"{gain_db} is not a gain", "Give a number of decibels.")
        return min(self.gains_db, key=lambda step: abs(step - gain_db), default=None)


@dataclass(frozen=True)
class RadioInfo:
    source: str
    """What to type to open this radio. Messages name it by this."""
    driver: str
    model: str
    serial: str | None = None
    receive: Capabilities | None = None
    transmit: Capabilities | None = None
    simulated: bool = False
    recorded_tunings: tuple[Tuning, ...] = ()
    """The only tunings that a recording has. Empty for a live radio."""
    label: str | None = None
    """The operator's own name for the device, as in `rtlsdr#roof`, for when its serial is not unique."""

    @property
    def live(self) -> bool:
        return not self.recorded_tunings


def describe_ranges(ranges: Ranges, unit: str = "Hz") -> str:
    """Of a long list, such as a USRP's hundreds of rates, only the lowest and the highest few."""
    texts = [" to ".join(format_frequency(edge, unit) for edge in dict.fromkeys(edges)) for edges in ranges]
    return ", ".join(texts if len(texts) <= _MOST_LISTED else [texts[0], "...", *texts[-5:]])
