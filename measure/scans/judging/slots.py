"""Cutting a trace into channels, and the few levels that describe each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from measure.plans import Channel
from measure.sensing.detectors.bumps import MICROPHONE_HZ
from wscore.arrays import Floats, from_db_array, to_db_array

FEWEST_POINTS = 3
_STRONG_NEIGHBOUR_DB = 20.0
"""A station this far up has shoulders that can lift the near part of the next channel."""
_GUARD_SHARE = 0.08
_UNSEEN_SHARE = 0.025


@dataclass(frozen=True, eq=False)
class Slot:
    """The points of a trace that lie in one channel, its edges included."""

    channel: Channel
    hz: Floats
    levels: Floats
    step_hz: float
    rbw_hz: float | None
    guard_hz: float
    """How far in from each edge a station's roll-off, or a neighbour's spill, may reach."""
    body: slice
    """The points between the guards."""
    below: float | None = None
    """The level of the near third of the channel below, where that was scanned."""
    above: float | None = None

    @cached_property
    def thirds(self) -> tuple[float, float, float]:
        levels = self.levels[self.body]
        parts = np.array_split(levels, 3) if len(levels) >= 3 else (levels[:1], levels, levels[-1:])
        lower, middle, upper = map(_typical, parts)
        return lower, middle, upper

    @cached_property
    def clear_levels(self) -> Floats:
        """The body without a strong neighbour's shoulder. Television would fill what is left too."""
        levels = self.levels[self.body]
        lower, middle, upper = self.thirds
        low, high = (
            side is not None and side > middle + _STRONG_NEIGHBOUR_DB and near > middle + 1
            for side, near in ((self.below, lower), (self.above, upper))
        )
        third = len(levels) // 3
        return levels[third * low : len(levels) - third * high] if third >= FEWEST_POINTS else levels

    @cached_property
    def level(self) -> float:
        return _typical(self.clear_levels)

    @property
    def bandwidth_hz(self) -> float:
        """What each level was measured in. Where that is not stated, the step errs towards more power."""
        return self.rbw_hz or self.step_hz

    @property
    def power(self) -> float:
        """Everything in the channel together, or in as much of it as was scanned."""
        # What rises at an edge above all of the body has spilt from next door.
        inside = np.minimum(self.levels[self.hz < self.channel.high_hz], np.max(self.levels[self.body]))
        width_hz = self.channel.width_hz * (1.0 if self.covered else self.share)
        return float(to_db_array(np.mean(from_db_array(inside)) * width_hz / self.bandwidth_hz))

    @cached_property
    def share(self) -> float:
        """How much of the channel was scanned."""
        return min(float(np.sum(np.minimum(np.diff(self.hz), 2 * self.step_hz))) / self.channel.width_hz, 1.0)

    @cached_property
    def covered(self) -> bool:
        """Whether three points or more span the channel, with no more than a step missed at either end."""
        low_hz, high_hz, width_hz = self.channel.low_hz, self.channel.high_hz, self.channel.width_hz
        ends_hz = max(self.hz[0] - low_hz, high_hz - self.hz[-1])
        return bool(
            np.count_nonzero(self.hz < high_hz) >= FEWEST_POINTS
            and ends_hz <= 1.01 * max(self.step_hz, _UNSEEN_SHARE * width_hz)
            and np.max(np.diff(self.hz)) <= max(1.9 * self.step_hz, 2 * _UNSEEN_SHARE * width_hz)
        )

    @property
    def sees_microphones(self) -> bool:
        falls_between_points = self.rbw_hz is not None and self.rbw_hz < self.step_hz / 2
        return self.step_hz <= 1.01 * MICROPHONE_HZ and not falls_between_points

    def points_in(self, width_hz: float) -> int:
        return max(round(width_hz / self.step_hz), 1)

    @property
    def microphone_points(self) -> int:
        return self.points_in(min(MICROPHONE_HZ, self.channel.width_hz / 16))


def cut_into_slots(
    hz: Floats, levels: Floats, channels: Sequence[Channel], rbw_hz: float | None
) -> list[Slot]:
    """A slot for each of `channels`, in order of frequency, that has a point clear of its edges."""
    found = [slot for channel in channels if (slot := _slot(hz, levels, channel, rbw_hz))]
    slots = []
    for before, slot, after in zip([None, *found], found, [*found[1:], None], strict=False):
        below = before.thirds[2] if before and before.channel.adjoins(slot.channel) else None
        above = after.thirds[0] if after and after.channel.adjoins(slot.channel) else None
        slots.append(replace(slot, below=below, above=above))
    return slots


def _slot(hz: Floats, levels: Floats, channel: Channel, rbw_hz: float | None) -> Slot | None:
    start, stop = between(hz, channel.low_hz, channel.high_hz)
    if start == stop:
        return None
    spaced = hz[start:stop] if stop - start > 2 else hz[max(start - 1, 0) : stop + 1]
    step_hz = float(np.median(np.diff(spaced)))
    guard_hz = min(max(_GUARD_SHARE * channel.width_hz, 0.49 * (rbw_hz or 0)), channel.width_hz / 4)
    first, last = between(hz[start:stop], channel.low_hz + guard_hz, channel.high_hz - guard_hz)
    if first == last:
        return None
    return Slot(channel, hz[start:stop], levels[start:stop], step_hz, rbw_hz, guard_hz, slice(first, last))


def _typical(levels: Floats) -> float:
    """The median, refined by the levels near it: many instruments round to whole decibels."""
    middle = np.median(levels)
    away_db = np.abs(levels - middle)
    return float(np.mean(levels[away_db <= max(2 * np.median(away_db), 1.01)]))


def between(hz: Floats, low_hz: float, high_hz: float) -> tuple[int, int]:
    return int(np.searchsorted(hz, low_hz, "left")), int(np.searchsorted(hz, high_hz, "right"))


def smoothed(levels: Floats, points: int) -> Floats:
    """The running mean of the power."""
    if points < 2:
        return levels
    # A running sum keeps the rounding error of its largest term, which must not swamp the smallest.
    top = float(np.max(levels))
    power = from_db_array(np.maximum(levels - top, -120.0))
    return top + to_db_array(uniform_filter1d(power, points, mode="nearest"))
