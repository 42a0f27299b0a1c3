"""A radio's identity, and its limits of frequency, sample rate and gain."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from radio.capture import Tuning
from wscore.errors import InputError
from wscore.units import format_frequency

DONGLE_CLOCK_HZ = 28_800_000
"""The crystal of an RTL2832U."""
DONGLE_MAX_RATE_HZ = 3.2e6
"""Its highest sample rate."""

Ranges: TypeAlias = tuple[tuple[float, float], ...]
"""Closed intervals in rising order. A single value is an interval of zero width."""
Filters: TypeAlias = tuple[tuple[float, float], ...]
"""Pairs of a sample rate and the width of the analogue filter from that rate up, in rising order of rate."""
_MAX_RANGES_LISTED = 20


@dataclass(frozen=True)
class Capabilities:
    """The limits of a radio in one direction: receiving or transmitting."""

    frequency_ranges_hz: Ranges
    sample_rate_ranges_hz: Ranges
    default_sample_rate_hz: float
    """The highest rate that streams without loss."""
    gains_db: tuple[float, ...]
    """The gain steps in rising order. Empty if the gain cannot be set."""
    default_gain_db: float | None
    bits: int | None = None
    """The resolution of each of I and Q; None for floating point."""
    usable_fraction: float = 0.75
    """The central fraction of the sample rate in which the passband is flat and has no aliases.

    A filter can leave less, so use `usable_fraction_at`.
    """
    filters_hz: Filters = ()
    """Empty if no filter is narrower than `usable_fraction` of the rate."""

    def filter_width_hz(self, sample_rate_hz: float) -> float:
        """Return the width of the analogue filter at this sample rate, which is infinite if none is known."""
        widths_hz = [width_hz for from_hz, width_hz in self.filters_hz if from_hz <= sample_rate_hz + 1]
        return widths_hz[-1] if widths_hz else math.inf

    def usable_fraction_at(self, sample_rate_hz: float) -> float:
        """Return `usable_fraction`, or less if the filter at this sample rate is narrower."""
        return min(self.usable_fraction, self.filter_width_hz(sample_rate_hz) / sample_rate_hz)

    def lowest_rate_for_width_hz(self, width_hz: float) -> float | None:
        """Return the lowest sample rate at which `width_hz` is usable, or None."""
        least_hz = width_hz / self.usable_fraction
        starts_hz = [least_hz, *(from_hz for from_hz, _ in self.filters_hz if from_hz > least_hz)]
        rates_hz = filter(None, map(self.lowest_rate_hz, starts_hz))
        return next((hz for hz in rates_hz if self.filter_width_hz(hz) >= width_hz - 1), None)

    def reaches(self, frequency_hz: float) -> bool:
        """Return whether the radio can tune to this frequency."""
        return any(low <= frequency_hz <= high for low, high in self.frequency_ranges_hz)

    def supports_rate(self, sample_rate_hz: float) -> bool:
        """Return whether the radio can run at this sample rate, to within 1 S/s."""
        return any(low - 1 <= sample_rate_hz <= high + 1 for low, high in self.sample_rate_ranges_hz)

    def lowest_rate_hz(self, at_least_hz: float) -> float | None:
        """Return the lowest sample rate that is `at_least_hz` or more, or None."""
        rates = [max(low, at_least_hz) for low, high in self.sample_rate_ranges_hz if high >= at_least_hz]
        return min(rates, default=None)

    def nearest_gain_db(self, gain_db: float) -> float | None:
        """Return the nearest gain step, or None if the gain cannot be set."""
        if not math.isfinite(gain_db):
            raise InputError(f"{gain_db} is not a gain", "Give a number of decibels.")
        return min(self.gains_db, key=lambda step: abs(step - gain_db), default=None)


@dataclass(frozen=True)
class RadioInfo:
    """A radio's identity and capabilities. `receive` or `transmit` is None if it cannot do that."""

    source: str
    """The name that opens this radio, which messages also use."""
    driver: str
    model: str
    serial: str | None = None
    receive: Capabilities | None = None
    transmit: Capabilities | None = None
    simulated: bool = False
    recorded_tunings: tuple[Tuning, ...] = ()
    """The tunings in a recording. Empty for a live radio."""
    label: str | None = None
    """The user's name for a device that has no unique serial number: `roof` in `rtlsdr#roof`."""
    former_model: str | None = None
    """The `model` in a profile that was made when this radio's gains and levels had another scale."""

    @property
    def live(self) -> bool:
        """Whether this is a real or simulated radio, and not a recording."""
        return not self.recorded_tunings


def nearest_in_ranges(ranges: Ranges, value: float) -> float:
    """Return `value` if it lies in one of the ranges, and otherwise the nearest end of one."""
    return min((min(max(value, low), high) for low, high in ranges), key=lambda near: abs(near - value))


def describe_ranges(ranges: Ranges, unit: str = "Hz") -> str:
    """Format ranges for a message. Of a long list, only the first and the last five are shown."""
    texts = [" to ".join(format_frequency(edge, unit) for edge in dict.fromkeys(edges)) for edges in ranges]
    return ", ".join(texts if len(texts) <= _MAX_RANGES_LISTED else [texts[0], "...", *texts[-5:]])
