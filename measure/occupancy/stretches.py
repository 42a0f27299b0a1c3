"""Clear stretches: the ranges of frequency in which a wireless microphone can be placed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from measure.plans import EDGE_TOLERANCE_HZ, Channel
from measure.tv import MICROPHONE_HZ
from wscore.units import FrequencySpan

KEEP_OUT_HZ = {"microphone": 400e3, "narrowband": 750e3}
"""How far a stretch stays from the centre of a narrow signal: half the greatest width of its kind, which is
320 kHz or 1 MHz, and a guard of about 250 kHz."""
_GRID_HZ = 25e3
"""The tuning step of most wireless microphones."""

Range: TypeAlias = tuple[float, float]
"""A lowest and a highest frequency, in Hz."""


@dataclass(frozen=True)
class ClearStretch(FrequencySpan):
    """A range of frequency that was measured, and has no signal in it or close to it."""

    low_hz: float
    high_hz: float
    channels: tuple[int, ...]
    """The channels that it lies in."""
    partly_used: tuple[int, ...]
    """Those of them that have a narrow signal somewhere else."""

    def to_json(self) -> dict[str, Any]:
        """Return its entry in a JSON document, with frequencies in MHz."""
        return {
            "low_mhz": self.low_hz / 1e6,
            "high_mhz": self.high_hz / 1e6,
            "width_mhz": self.width_hz / 1e6,
            "channels": list(self.channels),
            "partly_used": list(self.partly_used),
        }


def keep_out(kind: str, low_hz: float, high_hz: float) -> Range:
    """Return the range to avoid around a narrow signal whose centre was seen from `low_hz` to `high_hz`.

    It is widened to multiples of 25 kHz.
    """
    low_hz, high_hz = round(low_hz, -3) - KEEP_OUT_HZ[kind], round(high_hz, -3) + KEEP_OUT_HZ[kind]
    return low_hz // _GRID_HZ * _GRID_HZ, -(-high_hz // _GRID_HZ) * _GRID_HZ


def clear_stretches(
    channels: Iterable[Channel], avoided: Sequence[Range], partly_used: Iterable[int]
) -> tuple[ClearStretch, ...]:
    """Join adjacent channels, cut out the `avoided` ranges, and keep the parts that fit a microphone.

    `channels` are those that hold no wide signal. `partly_used` numbers those with a narrow one.
    """
    ordered, used = sorted(channels, key=lambda channel: channel.low_hz), set(partly_used)
    ranges: list[Range] = []
    for channel in ordered:
        joins = bool(ranges) and channel.low_hz - ranges[-1][1] <= EDGE_TOLERANCE_HZ
        ranges.append((ranges.pop()[0] if joins else channel.low_hz, channel.high_hz))
    for from_hz, to_hz in avoided:
        parts = (p for low, high in ranges for p in ((low, min(high, from_hz)), (max(low, to_hz), high)))
        ranges = [(low, high) for low, high in parts if high > low]
    stretches = []
    for low_hz, high_hz in ranges:
        if high_hz - low_hz >= MICROPHONE_HZ:
            numbers = tuple(c.number for c in ordered if c.low_hz < high_hz and c.high_hz > low_hz)
            stretches.append(ClearStretch(low_hz, high_hz, numbers, tuple(n for n in numbers if n in used)))
    return tuple(stretches)
