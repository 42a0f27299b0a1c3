"""Cutting a trace into channels, and the few levels that describe each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from measure.plans import Channel
from measure.sensing.detectors.bumps import MICROPHONE_HZ
from wscore.arrays import Floats, from_db_array, to_db_array

FEWEST_POINTS = 3
_STRONG_NEIGHBOUR_DB = 20.0
"""A station this far up has shoulders that can lift the near part of the next channel."""
_GUARD_SHARE = 0.08
_UNSEEN_SHARE = 0.025

UNAVERAGED_DB = 5.57
"""The scatter of the level in one bin of one transform of noise. Nothing that is only noise scatters more."""
_MEDIAN_COST = math.sqrt(math.pi / 2)
_GUMBEL_SCALE = math.sqrt(6) / math.pi
_ENOUGH_TO_STAND_ALONE = 60

_EDGE_SHARE = 1 / 60
"""The gap that television leaves inside each edge of its channel: 100 kHz of 6 MHz, at the least."""
_LEAST_FALL_DB = 1.5
_LEAST_SHARED_FALL_DB = 0.25


@dataclass(frozen=True, eq=False)
class ScannedChannel:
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


def split_into_channels(
    hz: Floats, levels: Floats, channels: Sequence[Channel], rbw_hz: float | None
) -> list[ScannedChannel]:
    """A slot for each of `channels`, in order of frequency, that has a point clear of its edges."""
    found = [slot for channel in channels if (slot := _slot(hz, levels, channel, rbw_hz))]
    slots = []
    for before, slot, after in zip([None, *found], found, [*found[1:], None], strict=False):
        below = before.thirds[2] if before and before.channel.adjoins(slot.channel) else None
        above = after.thirds[0] if after and after.channel.adjoins(slot.channel) else None
        slots.append(replace(slot, below=below, above=above))
    return slots


def _slot(hz: Floats, levels: Floats, channel: Channel, rbw_hz: float | None) -> ScannedChannel | None:
    start, stop = between(hz, channel.low_hz, channel.high_hz)
    if start == stop:
        return None
    spaced = hz[start:stop] if stop - start > 2 else hz[max(start - 1, 0) : stop + 1]
    step_hz = float(np.median(np.diff(spaced)))
    guard_hz = min(max(_GUARD_SHARE * channel.width_hz, 0.49 * (rbw_hz or 0)), channel.width_hz / 4)
    first, last = between(hz[start:stop], channel.low_hz + guard_hz, channel.high_hz - guard_hz)
    if first == last:
        return None
    return ScannedChannel(
        channel, hz[start:stop], levels[start:stop], step_hz, rbw_hz, guard_hz, slice(first, last)
    )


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


@dataclass(frozen=True)
class NoiseScatter:
    """Standard deviations in decibels, measured on the quiet channels."""

    point_db: float
    smoothed_db: float
    """Of the mean over a microphone's width."""
    alike_points: float
    """How many neighbouring points are worth one independent one."""
    wander_db: float
    """Between the thirds of a channel, which takes in the ripple of hops and filters."""
    chance: float
    """Of a false alarm, allowed to each test of each channel."""
    of_peaks: bool
    """The trace holds the highest of many readings, so its upper tail is long."""

    @property
    def sigmas(self) -> float:
        return float(-ndtri(self.chance))

    @property
    def skew_db(self) -> float:
        """How far the mean power of noise lies above its typical level in decibels."""
        return math.log(10) / 20 * min(self.point_db, UNAVERAGED_DB) ** 2

    def of_median(self, slot: ScannedChannel, points: float) -> float:
        """The uncertainty of the median of this many neighbouring points."""
        independent = max(points / self.alike_points, 1.0)
        by_noise = self.point_db * (_MEDIAN_COST if independent > 2 else 1.0) / math.sqrt(independent)
        thirds = 3 * points * slot.step_hz / (slot.channel.width_hz - 2 * slot.guard_hz)
        return max(by_noise, self.wander_db / math.sqrt(max(thirds, 1.0)))

    def of_level(self, slot: ScannedChannel) -> float:
        return self.of_median(slot, len(slot.clear_levels))

    def of_step(self, slot: ScannedChannel) -> float:
        """The uncertainty of the difference between a third of this channel and a third of the next."""
        return math.sqrt(2) * self.of_median(slot, len(slot.levels[slot.body]) / 3)

    def of_points(self, slot: ScannedChannel, *, smooth: bool) -> float:
        """A scan stitched from parts can be noisier in some, so a channel's own scatter counts too."""
        pooled_db = self.smoothed_db if smooth else self.point_db
        if len(slot.levels[slot.body]) < _ENOUGH_TO_STAND_ALONE:
            return pooled_db
        # A microphone too weak to be left out of the scatter is in one half only.
        own_db = min(map(_spread, np.array_split(_changes(slot, _lag(slot), smooth=False), 2)))
        return pooled_db * own_db / self.point_db if own_db > 1.5 * self.point_db > 0 else pooled_db

    def highest_noise_db(self, sigma_db: float, points: int) -> float:
        """How far over its median the highest of so many points of noise may stand."""
        surprise = math.log(points / self.chance)
        if self.of_peaks:
            return _GUMBEL_SCALE * sigma_db * surprise
        normal_db = float(-ndtri(self.chance / points)) * sigma_db
        if sigma_db < 0.8 * UNAVERAGED_DB:
            return normal_db
        # Unaveraged power is exponential, and most of its scatter in decibels is downwards.
        return min(normal_db, 10 * math.log10(surprise / math.log(2)) + sigma_db / 2)


def measure_scatter(quiet: Sequence[ScannedChannel], chance: float, *, of_peaks: bool) -> NoiseScatter:
    def pooled(*, smooth: bool = False, lag: int | None = None) -> float:
        by_slot = [_changes(slot, lag or _lag(slot), smooth=smooth) for slot in quiet]
        if np.median([len(changes) for changes in by_slot]) >= _ENOUGH_TO_STAND_ALONE / 2:
            # Weak microphones in a few channels must not raise the threshold in all.
            return float(np.median([_spread(changes) for changes in by_slot]))
        changes = np.concatenate(by_slot)
        return _spread(changes if len(changes) else np.diff([slot.level for slot in quiet]))

    point_db, next_db = pooled(), pooled(lag=1)
    # Points with correlation r at one step are worth (1 - r) / (1 + r) each.
    unshared = min((next_db / point_db) ** 2, 1.0) if point_db else 1.0
    alike = min((2 - unshared) / max(unshared, 1e-3), max(map(_lag, quiet)))
    wander_db = _spread(np.concatenate([np.diff(slot.thirds) for slot in quiet]), quantised=False)
    return NoiseScatter(point_db, pooled(smooth=True), alike, wander_db, chance, of_peaks)


def _lag(slot: ScannedChannel) -> int:
    """Far enough for two points to be independent, and near enough for the floor to be the same."""
    far_hz = max(slot.channel.width_hz / 16, slot.rbw_hz or 0)
    return max(min(slot.points_in(far_hz), len(slot.levels[slot.body]) // 3), 1)


def _changes(slot: ScannedChannel, lag: int, *, smooth: bool) -> Floats:
    levels = smoothed(slot.levels[slot.body], slot.microphone_points if smooth else 1)
    return levels[lag:] - levels[:-lag]


def _spread(changes: Floats, *, quantised: bool = True) -> float:
    """The scatter of the values whose differences these are, unmoved by the few that are signals."""
    sizes = np.abs(changes)
    if not len(sizes):
        return 0.0
    # Levels rounded to whole decibels often differ by nothing, and by one decibel they are still noise.
    typical = sizes[sizes <= 5 * np.quantile(sizes, 0.5, method="lower") + (1.01 if quantised else 0.3)]
    return math.sqrt(float(np.mean(typical**2)) / 2)


@dataclass(frozen=True)
class ChannelEdges:
    """An edge neither falls nor is level where it was not scanned finely, or a neighbour spills over it."""

    falling: int
    level: int
    lowest: float
    """The most that the floor can be, by an edge that falls or else by the channel's own level."""


def measure_edges(slot: ScannedChannel, scatter: NoiseScatter) -> ChannelEdges:
    width_hz = _EDGE_SHARE * slot.channel.width_hz
    points = slot.points_in(width_hz)
    body = uniform_filter1d(slot.levels[slot.body], points, mode="mirror")
    if len(body) < 4:
        return ChannelEdges(0, 0, slot.level)
    sigma_db = scatter.point_db / math.sqrt(max(points / scatter.alike_points, 1.0))
    # In decibels noise strays further down than up, and more so the less it is averaged.
    margin_db = max(_LEAST_FALL_DB, scatter.sigmas * sigma_db * (1 + sigma_db / 5))
    # The dips between a receiver's hops come in both halves of a channel. One fade does not.
    usual_low = max(float(np.min(half)) for half in np.array_split(body, 2))
    falls, level = [], 0
    for away_hz, near in (
        (slot.hz - slot.channel.low_hz, slot.thirds[0]),
        (slot.channel.high_hz - slot.hz, slot.thirds[2]),
    ):
        if away_hz.min() <= 2 * width_hz:
            edge = float(np.mean(slot.levels[away_hz <= max(width_hz, away_hz.min())]))
            if edge < min(near - margin_db, usual_low - max(_LEAST_FALL_DB, sigma_db)):
                falls.append(min(edge + max(near - usual_low, margin_db), slot.level))
            level += abs(edge - near) <= margin_db <= 2 * _LEAST_FALL_DB
    return ChannelEdges(len(falls), level, min(falls, default=slot.level))


def mean_edges_fall(slots: Sequence[ScannedChannel], scatter: NoiseScatter) -> bool:
    """Whether these channels, laid over each other, show gaps too shallow to be seen in any one."""
    whole = [slot for slot in slots if slot.covered]
    if not whole:
        return False
    places = np.linspace(0.0, 1.0, min(max(min(len(slot.hz) for slot in whole), 3), 25))

    def shape_db(slot: ScannedChannel) -> Floats:
        # A neighbour's spill, or a pilot, must not make up for the gaps elsewhere.
        levels = np.minimum(slot.levels - slot.level, 2 * scatter.point_db)
        return np.asarray(np.interp(slot.channel.low_hz + places * slot.channel.width_hz, slot.hz, levels))

    shapes = np.array([shape_db(slot) for slot in whole])
    edges, inside = (shapes[:, 0] + shapes[:, -1]) / 2, shapes[:, np.abs(places - 0.5) < 0.35].mean(axis=0)
    sigma_db = scatter.point_db / math.sqrt(len(whole))
    # One false alarm here would cast doubt on every channel, so it is held to a stricter standard.
    by_chance_db = 1.25 * scatter.sigmas * sigma_db * math.sqrt(1 / 2 + 1 / len(inside))
    ripple_db = max(_LEAST_SHARED_FALL_DB, sigma_db, float(inside.mean() - inside.min()))
    highest_db = min(inside.mean() - by_chance_db, inside.min() - ripple_db)
    return bool(max(edges.mean(), np.median(edges)) < highest_db)
