"""Estimating a scan's noise floor, however much of the band is occupied, and checking that it is noise.

The floor is followed outwards from the quietest channel. It may slope, and it may step inside a channel,
where a receiver changes range. A step at a channel's edge is taken for a TV station. In a full band the
quietest channel is a station too, so no channel is vacant until the floor has been checked.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import TypeVar

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from measure.scans.channels import (
    ChannelEdges,
    NoiseScatter,
    ScannedChannel,
    mean_edges_fall,
    measure_edges,
    measure_scatter,
    smoothed,
)
from measure.scans.scan import Scan
from wscore.arrays import Bools, Floats, Ints
from wscore.units import THERMAL_NOISE_DBM_PER_HZ

MIN_RISE_DB = 2.5
"""Real floors differ by up to this from one channel to the next, however well they are averaged."""
DRIFT_DB_PER_HZ = 0.15e-6
"""The slope that two channels of one floor may differ by, up to `_MAX_DRIFT_DB`."""
_MAX_DRIFT_DB = 1.2
_LARGEST_STEP_DB = 7.0
"""The largest step in the floor where a receiver changes range."""
_STEEPEST_DB_PER_HZ = 0.1e-6
"""The steepest slope of the floor, apart from such steps."""
_HIDDEN_DB_PER_HZ = 0.05e-6
"""The slope allowed under stations, where the floor cannot be seen."""
_LARGEST_HIDDEN_RISE_DB = 5.0
# The length of the morphological opening that smooths the floor.
_OPENING_CHANNELS = 5
# A plateau, which is a run of channels one step above the floor, needs this many to count as floor too.
_MIN_IN_PLATEAU = 4
_MIN_SHARE = 0.25
"""The share of a channel that must be scanned for it to show the floor."""

_Item = TypeVar("_Item")

# A floor in dBm implies a noise figure. Up to the first it is accepted as noise. Over the second it is not,
# or over the third if there are stations well above it.
_GOOD_NOISE_FIGURE_DB = 30.0
_POOR_NOISE_FIGURE_DB = 45.0
_WORST_NOISE_FIGURE_DB = 55.0
_WIDEST_USUAL_RBW_HZ = 300e3
# A channel this far over the floor is clearly a station.
_CLEAR_GAP_DB = 6.0
_SAME_LEVEL_DB = 0.5
# A level that varies by more than this across a channel shows multipath fading.
_FLAT_DB = 3.0
_ENOUGH_AGREEING_PAIRS = 5

TOO_HIGH = "the quietest level is too high to be a receiver's noise"
LIKE_STATIONS = "the quietest channels fall away at their edges, as stations do"
CONSTANT = "every level is the same, which no measurement of noise gives"
UNPROVEN = "nothing shows that the quietest level is noise, and not a station"


@dataclass(frozen=True, eq=False)
class ScanNoiseFloor:
    """The noise floor of a scan in dB. Each array has an entry for each scanned channel."""

    levels: Floats
    """The floor at each channel. It is an upper bound if no channel shows the floor."""
    members: Bools
    """Which channels it was measured in."""
    ambiguous: Bools
    """Flat channels a little above it. The floor may rise there, or they may hold weak stations."""
    edges: Sequence[ChannelEdges]
    scatter: NoiseScatter

    def select(self, per_channel: Sequence[_Item]) -> list[_Item]:
        """Return the items of the member channels."""
        return list(compress(per_channel, self.members))

    def margin_db(self, channel: ScannedChannel) -> float:
        """Return the threshold on a channel's level over the floor: Gaussian CFAR, and at least 2.5 dB."""
        return max(MIN_RISE_DB, self.scatter.sigmas * self.uncertainty_db(channel))

    def uncertainty_db(self, channel: ScannedChannel) -> float:
        """Return the standard deviation of a vacant channel's level less the estimated floor."""
        count = min(max(int(self.members.sum()), 2), _OPENING_CHANNELS)
        return self.scatter.level_sigma_db(channel) * math.sqrt(1 + 1 / count)


def estimate_floor(
    channels: Sequence[ScannedChannel], outside: Sequence[ScannedChannel], p_fa: float, *, of_peaks: bool
) -> ScanNoiseFloor:
    """Estimate the floor twice: with the scatter of the quietest third, then with that of the floor found.

    `outside` is spectrum beside the plan, which only sets an upper bound on the floor.
    """
    by_level = sorted(channels, key=lambda channel: (channel.share < _MIN_SHARE, channel.level))
    quiet = by_level[: max(len(channels) // 3, 1)]
    floor = _FloorTracker(channels, outside, measure_scatter(quiet, p_fa, of_peaks=of_peaks)).floor()
    if quiet := floor.select(channels):
        floor = _FloorTracker(channels, outside, measure_scatter(quiet, p_fa, of_peaks=of_peaks)).floor()
    return floor


def levels_agree(channel: ScannedChannel, other: ScannedChannel, scatter: NoiseScatter) -> bool:
    """Whether two channels' levels differ by no more than the floor's slope and 2σ explain."""
    drift_db = min(DRIFT_DB_PER_HZ * (other.low_hz - channel.low_hz), _MAX_DRIFT_DB)
    return abs(channel.level - other.level) <= drift_db + 2 * scatter.level_sigma_db(channel)


class _FloorTracker:
    """Finds the channels that hold only noise, by region growing from the quietest one.

    A candidate is a channel with no falling edge, at a level that the floor could reach.
    """

    def __init__(
        self, channels: Sequence[ScannedChannel], outside: Sequence[ScannedChannel], scatter: NoiseScatter
    ) -> None:
        self._channels, self._scatter = channels, scatter
        self._edges = [measure_edges(channel, scatter) for channel in channels]
        self._hz = np.array([channel.centre_hz for channel in channels])
        self._levels = np.array([channel.level for channel in channels])
        self._noise_db = (
            math.sqrt(2)
            * scatter.sigmas
            * np.array([scatter.level_sigma_db(channel) for channel in channels])
        )
        wide = np.array([channel.share >= _MIN_SHARE for channel in channels])
        wide |= not wide.any()
        stations = np.array([edges.falling == 2 for edges in self._edges])
        lowest = np.array([edges.lowest for edges in self._edges])
        # One falling edge may be a hop's. Its channel is not used for the floor, nor taken for a station.
        self._lows = np.where(wide, np.where(stations, lowest, self._levels), np.inf)
        limits = _slope_limited_minimum(self._hz, self._lows, _STEEPEST_DB_PER_HZ)
        for channel in outside:
            if channel.share >= _MIN_SHARE:
                away_hz = np.abs(self._hz - channel.centre_hz)
                limits = np.minimum(limits, channel.level + _STEEPEST_DB_PER_HZ * away_hz)
        self._limits = limits
        flat = np.array([not edges.falling for edges in self._edges])
        self._candidates = wide & flat & (self._levels <= limits + _LARGEST_STEP_DB + self._noise_db)

    def floor(self) -> ScanNoiseFloor:
        """Grow the floor from the quietest candidate, add plateaus on both sides, and interpolate."""
        members, ambiguous = np.zeros((2, len(self._channels)), np.bool_)
        highest_seed = self._lows.min() + np.maximum(MIN_RISE_DB, self._noise_db)
        if not (seeds := self._candidates & (self._levels <= highest_seed)).any():
            ceiling = np.minimum(
                _slope_limited_minimum(self._hz, self._lows, _HIDDEN_DB_PER_HZ), self._limits
            )
            return ScanNoiseFloor(ceiling, members, ambiguous, self._edges, self._scatter)
        members = self._grow(int(np.argmin(np.where(seeds, self._levels, np.inf))), members)
        for direction in (-1, 1):
            while len(plateau := self._plateau(members, direction)):
                # Beside a floor of only one or two channels, a plateau is most likely a row of stations.
                settled, has_stations = members.sum() >= _MIN_IN_PLATEAU - 1, self._has_stations(plateau)
                would_show_gaps = all(self._channels[at].resolves_microphones for at in plateau.tolist())
                if not (settled and (has_stations or would_show_gaps)):
                    ambiguous[plateau] = settled or has_stations
                    break
                members[plateau] = True
        ambiguous[self._isolated_high_members(members)] = True
        members &= ~ambiguous
        return ScanNoiseFloor(self._interpolate(members), members, ambiguous, self._edges, self._scatter)

    def _grow(self, seed: int, taken: Bools) -> Bools:
        """Mark the channels, other than those `taken`, that the floor reaches from `seed`."""
        found = taken.copy()
        found[seed], waiting = True, [seed]
        while waiting:
            at = waiting.pop()
            for reached in (*self._reachable(at, 1), *self._reachable(at, -1)):
                if not found[reached]:
                    found[reached] = True
                    waiting.append(reached)
        return found & ~taken

    def _reachable(self, start: int, direction: int) -> Iterator[int]:
        """Yield the next channel of floor on one side, which may lie beyond stations that hide it."""
        lowest_between = math.inf
        for at in range(start + direction, len(self._channels) if direction > 0 else -1, direction):
            if self._candidates[at]:
                hidden_db = _HIDDEN_DB_PER_HZ * abs(self._hz[at] - self._hz[start])
                allowed_db = max(min(2 + hidden_db, _LARGEST_HIDDEN_RISE_DB), self._noise_db[at])
                rise_db = self._levels[at] - self._levels[start]
                if self._channels[at].adjoins(self._channels[start]):
                    follows = rise_db <= 0 or self._is_continuous(min(at, start))
                else:
                    in_valley = self._levels[at] + MIN_RISE_DB <= lowest_between
                    follows = rise_db <= (allowed_db if in_valley else max(1.0, self._noise_db[at]))
                if follows:
                    yield at
                    return
                lowest_between = min(lowest_between, self._levels[at])

    def _is_continuous(self, lower: int) -> bool:
        """Whether the level continues across the edge between this channel and the next."""
        channel, after = self._channels[lower], self._channels[lower + 1]
        if channel.above is None:
            return False
        step_db = max(MIN_RISE_DB, self._scatter.sigmas * self._scatter.step_sigma_db(channel))
        change_db = abs(after.level - channel.level)
        return change_db <= max(MIN_RISE_DB, self._noise_db[lower]) or (
            abs(channel.above - channel.thirds[2]) <= step_db and change_db <= _LARGEST_STEP_DB
        )

    def _plateau(self, members: Bools, direction: int) -> Ints:
        """Return a run of channels of one level, a step above the floor and beyond its end on one side."""
        last = np.flatnonzero(members)[-1 if direction > 0 else 0]
        beyond = direction * (np.arange(len(members)) - last) > 0
        near = self._candidates & beyond & (self._levels <= self._levels[last] + _LARGEST_STEP_DB)
        plateau = np.empty(0, np.int64)
        if near.any():
            plateau = np.flatnonzero(
                self._grow(int(np.argmin(np.where(near, self._levels, np.inf))), ~beyond)
            )
        channels = [self._channels[at] for at in plateau.tolist()]
        alike = sum(levels_agree(channel, other, self._scatter) for channel, other in pairwise(channels))
        even = alike >= max(_MIN_IN_PLATEAU - 1, len(plateau) / 2)
        return plateau if even and not mean_edges_fall(channels, self._scatter) else plateau[:0]

    def _has_stations(self, plateau: Ints) -> bool:
        """Whether much stronger channels lie among those of a plateau."""
        return bool(
            np.any(self._levels[plateau[0] : plateau[-1]] > self._levels[plateau].max() + _LARGEST_STEP_DB)
        )

    def _isolated_high_members(self, members: Bools) -> Ints:
        """Return the members that lie between stations, and above the members on both sides."""
        at = np.flatnonzero(members)
        levels = self._levels[at]
        rises_db = levels[1:-1] - np.maximum(levels[:-2], levels[2:])
        alone = (np.diff(at)[:-1] > 1) & (np.diff(at)[1:] > 1)
        return np.extract(alone & (rises_db > np.maximum(MIN_RISE_DB, self._noise_db[at[1:-1]])), at[1:-1])

    def _interpolate(self, members: Bools) -> Floats:
        """Return the floor at every channel, interpolated between the members.

        A morphological opening first removes any rise narrower than five channels, and keeps slopes and
        steps.
        """
        size = _OPENING_CHANNELS
        levels = np.pad(np.where(members, self._levels, np.inf), size, constant_values=np.inf)
        # At the ends of a scan a window would hold one channel only, and so rise to any signal in it.
        levels[:size], levels[-size:] = levels[size + 1], levels[-size - 2]
        opened = maximum_filter1d(minimum_filter1d(levels, size), size)[size:-size][members]
        # The lowest of several noisy levels is below their middle.
        opened += np.median(self._levels[members] - opened)
        return np.asarray(np.interp(self._hz, self._hz[members], opened))


def _slope_limited_minimum(hz: Floats, levels: Floats, db_per_hz: float) -> Floats:
    """Return the highest curve that is at or under every level and never steeper than `db_per_hz`."""
    ramp = db_per_hz * (hz - hz[0])
    from_below = np.minimum.accumulate(levels - ramp) + ramp
    from_above = np.minimum.accumulate((levels + ramp)[::-1])[::-1] - ramp
    return np.asarray(np.minimum(from_below, from_above))


def why_floor_is_unreliable(floor: ScanNoiseFloor, channels: Sequence[ScannedChannel], scan: Scan) -> str:
    """Return the reason why no channel may be called vacant on this floor, or an empty string.

    The floor is accepted if its level in dBm suits a receiver's noise, if its channels are level to their
    edges, or if they agree with each other and lie well under the rest.
    """
    if np.ptp(scan.levels) == 0:
        return CONSTANT
    members = floor.select(channels)
    if not members:
        return UNPROVEN
    if mean_edges_fall(members, floor.scatter):
        return LIKE_STATIONS
    rises_db = (np.array([channel.level for channel in channels]) - floor.levels)[~floor.members]
    if (figure_db := _least_noise_figure_db(members, scan)) is not None:
        if figure_db <= _GOOD_NOISE_FIGURE_DB:
            return ""
        worst_db = _POOR_NOISE_FIGURE_DB
        if np.any(rises_db > _CLEAR_GAP_DB):
            # With stations over it, a high floor may come from an attenuator, or the unit may not be dBm.
            worst_db = math.inf if scan.likely_dbm else _WORST_NOISE_FIGURE_DB
        if figure_db > worst_db:
            return TOO_HIGH
    proven = _is_level_to_the_edges(members, floor) or _is_distinct_from_stations(members, rises_db, floor)
    return "" if proven else UNPROVEN


def could_be_equal_stations(floor: ScanNoiseFloor, channels: Sequence[ScannedChannel], scan: Scan) -> bool:
    """Whether the only evidence for the floor is that its channels agree, as equal stations would too."""
    members = floor.select(channels)
    figure_db = _least_noise_figure_db(members, scan)
    suits_a_receiver = figure_db is not None and figure_db <= _GOOD_NOISE_FIGURE_DB
    return not (suits_a_receiver or _is_level_to_the_edges(members, floor))


def _is_level_to_the_edges(members: Sequence[ScannedChannel], floor: ScanNoiseFloor) -> bool:
    """Whether most of the floor's edges are level, in a scan fine enough to show a station's edges."""
    level = sum(edges.level for edges in floor.select(floor.edges))
    if not all(channel.resolves_microphones for channel in members):
        return False
    if floor.members.all():
        return level > len(members)
    return any(edges.falling == 2 for edges in floor.edges) and level > max(len(members), 2)


def _is_distinct_from_stations(
    members: Sequence[ScannedChannel], rises_db: Floats, floor: ScanNoiseFloor
) -> bool:
    """Whether the floor's channels agree and few others are near their level. Stations vary in strength."""
    alike = [pair for pair in pairwise(members) if levels_agree(*pair, floor.scatter)]
    gap_db = max(_CLEAR_GAP_DB, 2 * floor.margin_db(members[0]))
    if _is_uneven(members, floor) if len(members) > 3 else all(map(_has_fades, members)):
        return False
    # Any one of these is enough. All other channels are far over the floor;
    if len(rises_db) and rises_db.min() >= 1.5 * gap_db:
        return True
    # its channels are nearly equal;
    if len(members) >= 3 and np.ptp([channel.level for channel in members]) <= _SAME_LEVEL_DB:
        return True
    # each agrees with the next, and no other channel is near their level;
    if len(alike) == len(members) - 1 and not np.any(rises_db < gap_db):
        return bool(alike) or bool(len(rises_db))
    # many adjacent pairs agree;
    if sum(channel.adjoins(other) for channel, other in alike) >= _ENOUGH_AGREEING_PAIRS:
        return True
    # or those that agree are over twice as many as the other channels near their level.
    agreeing = len({channel for pair in alike for channel in pair})
    outliers = len(members) - agreeing + int(np.count_nonzero(rises_db < 1.7 * gap_db))
    return agreeing >= 2 * outliers + 2


def _has_fades(channel: ScannedChannel) -> bool:
    """Whether the level varies across the channel, as that of a station with multipath fading does."""
    levels, points = channel.clear_levels, channel.points_in(channel.width_hz / 10)
    if len(levels) < 4:
        return False
    noise_db = np.median(np.abs(np.diff(levels))) / math.sqrt(points)
    low, high = np.quantile(smoothed(levels, points), [0.05, 0.95])
    return bool(high - low > max(_FLAT_DB, 5 * noise_db))


def _is_uneven(members: Sequence[ScannedChannel], floor: ScanNoiseFloor) -> bool:
    """Whether the floor, apart from its slope, changes from channel to channel by more than noise would."""
    changes_db = np.diff([channel.level for channel in members])
    apart_hz = np.diff([channel.centre_hz for channel in members])
    slope = np.clip(np.median(changes_db / apart_hz), -DRIFT_DB_PER_HZ, DRIFT_DB_PER_HZ)
    noise_db = np.median([floor.scatter.level_sigma_db(channel) for channel in members])
    usual_db = min(np.median(np.abs(changes_db - slope * apart_hz)), np.median(np.abs(changes_db)))
    return bool(usual_db > max(1.0, (1.5 + 3 / len(members)) * noise_db))


def _least_noise_figure_db(members: Sequence[ScannedChannel], scan: Scan) -> float | None:
    """Return the lowest noise figure that a member implies, or None if the levels are not in dBm."""
    in_dbm = scan.unit == "dBm" or scan.likely_dbm
    return min(map(_noise_figure_db, members), default=None) if in_dbm else None


def _noise_figure_db(channel: ScannedChannel) -> float:
    """Return level - kTB in dB. With no RBW stated, a wide one is assumed, which gives a lower bound."""
    bandwidth_hz = channel.rbw_hz or max(channel.step_hz, _WIDEST_USUAL_RBW_HZ)
    return channel.level - THERMAL_NOISE_DBM_PER_HZ - 10 * math.log10(bandwidth_hz)
