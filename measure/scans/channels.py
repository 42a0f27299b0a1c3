"""Statistics of each TV channel in a scan: its level, the scatter of noise, and the shape of its edges.

Levels are in dB throughout. A scan file does not say how much it was averaged, so the standard deviation of
noise is measured on the quiet channels, and every threshold is derived from it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from measure.dsp.cfar import UNAVERAGED_SIGMA_DB, gaussian_threshold, median_cfar_threshold_db
from measure.plans import Channel
from measure.tv import MICROPHONE_HZ
from wscore.arrays import Floats, from_db_array, to_db_array

MIN_POINTS = 3
_STRONG_NEIGHBOUR_DB = 20.0
"""A station this much stronger has shoulders that can raise the near third of the next channel."""
# Shares of a channel's width: the guard inside each edge, and the most that may be unscanned at an edge.
_GUARD_SHARE = 0.08
_MAX_UNSCANNED_SHARE = 0.025

# The standard error of the median of normal values, over that of their mean.
_MEDIAN_SIGMA_RATIO = math.sqrt(math.pi / 2)
# With this many points, the scatter can be estimated in one channel alone.
_POINTS_FOR_OWN_SCATTER = 60

_EDGE_SHARE = 1 / 60
"""The gap that television leaves inside each edge of its channel: 100 kHz of 6 MHz, at the least."""
# The smallest fall at an edge that counts: in one channel, and in the mean shape of several.
_MIN_FALL_DB = 1.5
_MIN_SHARED_FALL_DB = 0.25


@dataclass(frozen=True, eq=False)
class ScannedChannel(Channel):
    """A channel, with the points of a scan that lie in it, its edges included."""

    hz: Floats
    levels: Floats
    step_hz: float
    rbw_hz: float | None
    guard_hz: float
    """How far in from each edge a station's roll-off, or a neighbour's leakage, may reach."""
    body: slice
    """The points between the guards."""
    below: float | None = None
    """The level of the nearest third of the channel below, if that was scanned."""
    above: float | None = None
    """The same for the channel above."""

    @cached_property
    def thirds(self) -> tuple[float, float, float]:
        """The typical levels of the lower, middle and upper third of the body."""
        levels = self.levels[self.body]
        parts = np.array_split(levels, 3) if len(levels) >= 3 else (levels[:1], levels, levels[-1:])
        lower, middle, upper = map(_typical_level, parts)
        return lower, middle, upper

    @cached_property
    def clear_levels(self) -> Floats:
        """The body, without a third that a strong neighbour's shoulder raises. TV would fill the rest too."""
        levels = self.levels[self.body]
        lower, middle, upper = self.thirds
        low, high = (
            side is not None and side > middle + _STRONG_NEIGHBOUR_DB and near > middle + 1
            for side, near in ((self.below, lower), (self.above, upper))
        )
        third = len(levels) // 3
        return levels[third * low : len(levels) - third * high] if third >= MIN_POINTS else levels

    @cached_property
    def level(self) -> float:
        """The channel's typical level, which narrow signals do not change."""
        return _typical_level(self.clear_levels)

    @property
    def bandwidth_hz(self) -> float:
        """The RBW, or else the step between points, which tends to overstate the power."""
        return self.rbw_hz or self.step_hz

    @property
    def power(self) -> float:
        """The total power in dB in the channel, or in as much of it as was scanned."""
        # An edge that is higher than all of the body is leakage from the adjacent channel.
        inside = np.minimum(self.levels[self.hz < self.high_hz], np.max(self.levels[self.body]))
        width_hz = self.width_hz * (1.0 if self.covered else self.share)
        return float(to_db_array(np.mean(from_db_array(inside)) * width_hz / self.bandwidth_hz))

    @cached_property
    def share(self) -> float:
        """The share of the channel's width that was scanned."""
        return min(float(np.sum(np.minimum(np.diff(self.hz), 2 * self.step_hz))) / self.width_hz, 1.0)

    @cached_property
    def covered(self) -> bool:
        """Whether three points or more span the channel, with no more than a step missed at either end."""
        ends_hz = max(self.hz[0] - self.low_hz, self.high_hz - self.hz[-1])
        return bool(
            np.count_nonzero(self.hz < self.high_hz) >= MIN_POINTS
            and ends_hz <= 1.01 * max(self.step_hz, _MAX_UNSCANNED_SHARE * self.width_hz)
            and np.max(np.diff(self.hz)) <= max(1.9 * self.step_hz, 2 * _MAX_UNSCANNED_SHARE * self.width_hz)
        )

    @property
    def resolves_microphones(self) -> bool:
        """Whether the steps are fine enough, and the RBW wide enough, for no microphone to be missed."""
        falls_between_points = self.rbw_hz is not None and self.rbw_hz < self.step_hz / 2
        return self.step_hz <= 1.01 * MICROPHONE_HZ and not falls_between_points

    def points_in(self, width_hz: float) -> int:
        """Return the number of points in a bandwidth, at least 1."""
        return max(round(width_hz / self.step_hz), 1)

    @property
    def microphone_points(self) -> int:
        """The number of points in a microphone's bandwidth."""
        return self.points_in(min(MICROPHONE_HZ, self.width_hz / 16))


def split_into_channels(
    hz: Floats, levels: Floats, channels: Sequence[Channel], rbw_hz: float | None
) -> list[ScannedChannel]:
    """Return those of `channels`, which rise in frequency, that have a point between their guards."""
    found = [scanned for channel in channels if (scanned := _scanned(hz, levels, channel, rbw_hz))]
    linked = []
    for before, channel, after in zip([None, *found], found, [*found[1:], None], strict=False):
        below = before.thirds[2] if before and before.adjoins(channel) else None
        above = after.thirds[0] if after and after.adjoins(channel) else None
        linked.append(replace(channel, below=below, above=above))
    return linked


def _scanned(hz: Floats, levels: Floats, channel: Channel, rbw_hz: float | None) -> ScannedChannel | None:
    """Return a channel with its points, or None if none lies between its guards."""
    start, stop = between(hz, channel.low_hz, channel.high_hz)
    if start == stop:
        return None
    spaced = hz[start:stop] if stop - start > 2 else hz[max(start - 1, 0) : stop + 1]
    step_hz = float(np.median(np.diff(spaced)))
    guard_hz = min(max(_GUARD_SHARE * channel.width_hz, 0.49 * (rbw_hz or 0)), channel.width_hz / 4)
    first, last = between(hz[start:stop], channel.low_hz + guard_hz, channel.high_hz - guard_hz)
    if first == last:
        return None
    number_and_edges = channel.number, channel.low_hz, channel.high_hz
    return ScannedChannel(
        *number_and_edges, hz[start:stop], levels[start:stop], step_hz, rbw_hz, guard_hz, slice(first, last)
    )


def _typical_level(levels: Floats) -> float:
    """Return the mean of the levels near the median. The median alone is coarse if levels are whole dB."""
    middle = np.median(levels)
    away_db = np.abs(levels - middle)
    return float(np.mean(levels[away_db <= max(2 * np.median(away_db), 1.01)]))


def between(hz: Floats, low_hz: float, high_hz: float) -> tuple[int, int]:
    """Return the start and stop indices of the rising frequencies from `low_hz` to `high_hz` inclusive."""
    return int(np.searchsorted(hz, low_hz, "left")), int(np.searchsorted(hz, high_hz, "right"))


def smoothed(levels: Floats, points: int) -> Floats:
    """Return the running mean of the linear power over `points` points, in dB."""
    if points < 2:
        return levels
    # A running sum keeps the rounding error of its largest term, so the range is limited to 120 dB.
    top = float(np.max(levels))
    power = from_db_array(np.maximum(levels - top, -120.0))
    return top + to_db_array(uniform_filter1d(power, points, mode="nearest"))


@dataclass(frozen=True)
class NoiseScatter:
    """Standard deviations of noise in dB, measured on the quiet channels, and the thresholds from them."""

    point_db: float
    """For one point."""
    smoothed_db: float
    """For the mean over a microphone's bandwidth."""
    correlated_points: float
    """The number of adjacent points that count as one independent point."""
    ripple_db: float
    """For the level of a third of a channel. It includes the ripple of hops and filters."""
    p_fa: float
    """The probability of a false alarm allowed to each test on each channel."""
    of_peaks: bool
    """The trace holds the maximum of many sweeps, so its upper tail is long."""

    @property
    def sigmas(self) -> float:
        """The number of standard deviations that a normal variable exceeds with probability `p_fa`."""
        return gaussian_threshold(self.p_fa)

    @property
    def skew_db(self) -> float:
        """The mean power of noise over its median level, in dB: (ln 10 / 20)·σ², as for a log-normal law."""
        return math.log(10) / 20 * min(self.point_db, UNAVERAGED_SIGMA_DB) ** 2

    def median_sigma_db(self, channel: ScannedChannel, points: float) -> float:
        """Return the standard deviation of the median of so many adjacent points, ripple included."""
        independent = max(points / self.correlated_points, 1.0)
        by_noise = self.point_db * (_MEDIAN_SIGMA_RATIO if independent > 2 else 1.0) / math.sqrt(independent)
        thirds = 3 * points * channel.step_hz / (channel.width_hz - 2 * channel.guard_hz)
        return max(by_noise, self.ripple_db / math.sqrt(max(thirds, 1.0)))

    def level_sigma_db(self, channel: ScannedChannel) -> float:
        """Return the standard deviation of a channel's `level`."""
        return self.median_sigma_db(channel, len(channel.clear_levels))

    def step_sigma_db(self, channel: ScannedChannel) -> float:
        """Return the standard deviation of the difference between the thirds on both sides of an edge."""
        return math.sqrt(2) * self.median_sigma_db(channel, len(channel.levels[channel.body]) / 3)

    def point_sigma_db(self, channel: ScannedChannel, *, smooth: bool) -> float:
        """Return the standard deviation of one point, or of one smoothed point, in a channel.

        A scan stitched from parts can be noisier in some, so a channel's own scatter is used if it is over
        1.5 times the pooled one.
        """
        pooled_db = self.smoothed_db if smooth else self.point_db
        if len(channel.levels[channel.body]) < _POINTS_FOR_OWN_SCATTER:
            return pooled_db
        # A microphone too weak to be left out of the scatter is in one half only.
        halves = np.array_split(_differences(channel, _lag(channel), smooth=False), 2)
        own_db = min(map(_robust_sigma, halves))
        return pooled_db * own_db / self.point_db if own_db > 1.5 * self.point_db > 0 else pooled_db

    def threshold_over_median_db(self, sigma_db: float, points: int) -> float:
        """Return the CFAR threshold over the median for the highest of `points` levels of this trace."""
        return median_cfar_threshold_db(self.p_fa, points, sigma_db, max_hold=self.of_peaks)


def measure_scatter(quiet: Sequence[ScannedChannel], p_fa: float, *, of_peaks: bool) -> NoiseScatter:
    """Estimate the scatter of noise from the differences between points of the `quiet` channels.

    Differences are used because a slope in the floor hardly changes them.
    """

    def pooled(*, smooth: bool = False, lag: int | None = None) -> float:
        by_channel = [_differences(channel, lag or _lag(channel), smooth=smooth) for channel in quiet]
        if np.median([len(differences) for differences in by_channel]) >= _POINTS_FOR_OWN_SCATTER / 2:
            # Weak microphones in a few channels must not raise the threshold in all.
            return float(np.median([_robust_sigma(differences) for differences in by_channel]))
        joined = np.concatenate(by_channel)
        return _robust_sigma(joined if len(joined) else np.diff([channel.level for channel in quiet]))

    point_db, next_db = pooled(), pooled(lag=1)
    # Points with correlation r at one step count as (1 - r) / (1 + r) independent ones each.
    one_minus_r = min((next_db / point_db) ** 2, 1.0) if point_db else 1.0
    correlated = min((2 - one_minus_r) / max(one_minus_r, 1e-3), max(map(_lag, quiet)))
    ripple_db = _robust_sigma(np.concatenate([np.diff(channel.thirds) for channel in quiet]), quantised=False)
    return NoiseScatter(point_db, pooled(smooth=True), correlated, ripple_db, p_fa, of_peaks)


def _lag(channel: ScannedChannel) -> int:
    """Return a distance in points at which two are independent, and yet on the same floor."""
    far_hz = max(channel.width_hz / 16, channel.rbw_hz or 0)
    return max(min(channel.points_in(far_hz), len(channel.levels[channel.body]) // 3), 1)


def _differences(channel: ScannedChannel, lag: int, *, smooth: bool) -> Floats:
    """Return the differences between the levels of the body that lie `lag` points apart."""
    levels = smoothed(channel.levels[channel.body], channel.microphone_points if smooth else 1)
    return levels[lag:] - levels[:-lag]


def _robust_sigma(differences: Floats, *, quantised: bool = True) -> float:
    """Estimate the standard deviation of values from their differences, as RMS / √2 without outliers."""
    sizes = np.abs(differences)
    if not len(sizes):
        return 0.0
    # Levels rounded to whole decibels often differ by nothing, and by one decibel they are still noise.
    typical = sizes[sizes <= 5 * np.quantile(sizes, 0.5, method="lower") + (1.01 if quantised else 0.3)]
    return math.sqrt(float(np.mean(typical**2)) / 2)


@dataclass(frozen=True)
class ChannelEdges:
    """How many of a channel's two edges fall, as those of TV do, and how many are level, as in noise.

    An edge does neither if it was not scanned finely, or if a neighbour leaks over it.
    """

    falling: int
    level: int
    lowest: float
    """An upper bound on the noise floor, from an edge that falls or else from the channel's level."""


def measure_edges(channel: ScannedChannel, scatter: NoiseScatter) -> ChannelEdges:
    """Compare the outer 1/60 of the channel at each edge with the third next to it."""
    width_hz = _EDGE_SHARE * channel.width_hz
    points = channel.points_in(width_hz)
    body = uniform_filter1d(channel.levels[channel.body], points, mode="mirror")
    if len(body) < 4:
        return ChannelEdges(0, 0, channel.level)
    sigma_db = scatter.point_db / math.sqrt(max(points / scatter.correlated_points, 1.0))
    # In decibels, noise has a longer tail downwards than upwards, and more so with less averaging.
    margin_db = max(_MIN_FALL_DB, scatter.sigmas * sigma_db * (1 + sigma_db / 5))
    # The dips between a receiver's hops come in both halves of a channel. One fade does not.
    usual_low = max(float(np.min(half)) for half in np.array_split(body, 2))
    falls, level = [], 0
    for away_hz, near in (
        (channel.hz - channel.low_hz, channel.thirds[0]),
        (channel.high_hz - channel.hz, channel.thirds[2]),
    ):
        if away_hz.min() <= 2 * width_hz:
            edge = float(np.mean(channel.levels[away_hz <= max(width_hz, away_hz.min())]))
            if edge < min(near - margin_db, usual_low - max(_MIN_FALL_DB, sigma_db)):
                falls.append(min(edge + max(near - usual_low, margin_db), channel.level))
            level += abs(edge - near) <= margin_db <= 2 * _MIN_FALL_DB
    return ChannelEdges(len(falls), level, min(falls, default=channel.level))


def mean_edges_fall(channels: Sequence[ScannedChannel], scatter: NoiseScatter) -> bool:
    """Whether the mean shape of these channels falls at the edges, even if too little to see in any one."""
    whole = [channel for channel in channels if channel.covered]
    if not whole:
        return False
    places = np.linspace(0.0, 1.0, min(max(min(len(channel.hz) for channel in whole), 3), 25))

    def shape_db(channel: ScannedChannel) -> Floats:
        # Limit the levels, so that a pilot or a neighbour's leakage does not cancel the gaps in the mean.
        levels = np.minimum(channel.levels - channel.level, 2 * scatter.point_db)
        return np.asarray(np.interp(channel.low_hz + places * channel.width_hz, channel.hz, levels))

    shapes = np.array([shape_db(channel) for channel in whole])
    edges, inside = (shapes[:, 0] + shapes[:, -1]) / 2, shapes[:, np.abs(places - 0.5) < 0.35].mean(axis=0)
    sigma_db = scatter.point_db / math.sqrt(len(whole))
    # One false alarm here would make every channel unknown, so the threshold is higher.
    threshold_db = 1.25 * scatter.sigmas * sigma_db * math.sqrt(1 / 2 + 1 / len(inside))
    ripple_db = max(_MIN_SHARED_FALL_DB, sigma_db, float(inside.mean() - inside.min()))
    highest_db = min(inside.mean() - threshold_db, inside.min() - ripple_db)
    return bool(max(edges.mean(), np.median(edges)) < highest_db)
