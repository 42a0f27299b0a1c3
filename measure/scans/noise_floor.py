"""Finding the noise floor, however much of the band is occupied.

The floor is followed outwards from the quietest channel. It may slope, and it may step inside a channel,
where a receiver changes range. It does not step at a channel's edge: that is what television does.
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

LEAST_RISE_DB = 2.5
"""Real floors are this uneven from one channel to the next, however well they are averaged."""
DRIFT_DB_PER_HZ = 0.15e-6
"""The slope that two channels of one floor may differ by, up to `_MOST_DRIFT_DB`."""
_MOST_DRIFT_DB = 1.2
_LARGEST_STEP_DB = 7.0
"""Where a receiver changes range."""
_STEEPEST_DB_PER_HZ = 0.1e-6
_HIDDEN_DB_PER_HZ = 0.05e-6
"""The slope allowed under stations, where the floor cannot be seen."""
_LARGEST_HIDDEN_RISE_DB = 5.0
_NARROWEST_HUMP_CHANNELS = 5
_FEWEST_IN_A_SHELF = 4
_LEAST_SHARE = 0.25
"""Of a channel, that must have been scanned for it to show the floor."""

_Item = TypeVar("_Item")

_GOOD_NOISE_FIGURE_DB = 30.0
_POOR_NOISE_FIGURE_DB = 45.0
_WORST_NOISE_FIGURE_DB = 55.0
_WIDEST_USUAL_RBW_HZ = 300e3
_CLEAR_GAP_DB = 6.0
_SAME_LEVEL_DB = 0.5
_FLAT_DB = 3.0
_CONVINCING_NEIGHBOURS = 5

TOO_HIGH = "the quietest level is too high to be a receiver's noise"
LIKE_STATIONS = "the quietest channels fall away at their edges, as stations do"
CONSTANT = "every level is the same, which no measurement of noise gives"
UNPROVEN = "nothing shows that the quietest level is noise, and not a station"


@dataclass(frozen=True, eq=False)
class ScanNoiseFloor:
    """Each array has an entry for each slot."""

    levels: Floats
    """Where no channel shows the floor, the most that it can be."""
    members: Bools
    """The channels that it was measured in."""
    unsure: Bools
    """Flat channels a little above it: the floor may rise there, or they may hold weak stations."""
    edges: Sequence[ChannelEdges]
    scatter: NoiseScatter

    def among(self, per_slot: Sequence[_Item]) -> list[_Item]:
        """The items of the channels that it was measured in."""
        return list(compress(per_slot, self.members))

    def margin_db(self, slot: ScannedChannel) -> float:
        """How far over the floor a channel must be to hold a signal."""
        return max(LEAST_RISE_DB, self.scatter.sigmas * self.uncertainty_db(slot))

    def uncertainty_db(self, slot: ScannedChannel) -> float:
        count = min(max(int(self.members.sum()), 2), _NARROWEST_HUMP_CHANNELS)
        return self.scatter.of_level(slot) * math.sqrt(1 + 1 / count)


def estimate_floor(
    slots: Sequence[ScannedChannel], outside: Sequence[ScannedChannel], chance: float, *, of_peaks: bool
) -> ScanNoiseFloor:
    """`outside` is spectrum beside the plan, which only sets a limit on the floor."""
    by_level = sorted(slots, key=lambda slot: (slot.share < _LEAST_SHARE, slot.level))
    quiet = by_level[: max(len(slots) // 3, 1)]
    floor = _FloorTracker(slots, outside, measure_scatter(quiet, chance, of_peaks=of_peaks)).floor()
    if quiet := floor.among(slots):
        floor = _FloorTracker(slots, outside, measure_scatter(quiet, chance, of_peaks=of_peaks)).floor()
    return floor


def is_alike(slot: ScannedChannel, other: ScannedChannel, scatter: NoiseScatter) -> bool:
    """Whether two channels are as close in level as two of noise would be, and two stations seldom are."""
    drift_db = min(DRIFT_DB_PER_HZ * (other.channel.low_hz - slot.channel.low_hz), _MOST_DRIFT_DB)
    return abs(slot.level - other.level) <= drift_db + 2 * scatter.of_level(slot)


class _FloorTracker:
    def __init__(
        self, slots: Sequence[ScannedChannel], outside: Sequence[ScannedChannel], scatter: NoiseScatter
    ) -> None:
        self._slots, self._scatter = slots, scatter
        self._edges = [measure_edges(slot, scatter) for slot in slots]
        self._hz = np.array([slot.channel.centre_hz for slot in slots])
        self._levels = np.array([slot.level for slot in slots])
        self._noise_db = math.sqrt(2) * scatter.sigmas * np.array([scatter.of_level(slot) for slot in slots])
        wide = np.array([slot.share >= _LEAST_SHARE for slot in slots])
        wide |= not wide.any()
        stations = np.array([edges.falling == 2 for edges in self._edges])
        lowest = np.array([edges.lowest for edges in self._edges])
        # One falling edge may be a hop's, so it keeps its channel out of the floor but proves nothing more.
        self._lows = np.where(wide, np.where(stations, lowest, self._levels), np.inf)
        limits = _cone(self._hz, self._lows, _STEEPEST_DB_PER_HZ)
        for slot in outside:
            if slot.share >= _LEAST_SHARE:
                away_hz = np.abs(self._hz - slot.channel.centre_hz)
                limits = np.minimum(limits, slot.level + _STEEPEST_DB_PER_HZ * away_hz)
        self._limits = limits
        flat = np.array([not edges.falling for edges in self._edges])
        self._possible = wide & flat & (self._levels <= limits + _LARGEST_STEP_DB + self._noise_db)

    def floor(self) -> ScanNoiseFloor:
        members, unsure = np.zeros((2, len(self._slots)), np.bool_)
        highest_seed = self._lows.min() + np.maximum(LEAST_RISE_DB, self._noise_db)
        if not (seeds := self._possible & (self._levels <= highest_seed)).any():
            ceiling = np.minimum(_cone(self._hz, self._lows, _HIDDEN_DB_PER_HZ), self._limits)
            return ScanNoiseFloor(ceiling, members, unsure, self._edges, self._scatter)
        members = self._grown(int(np.argmin(np.where(seeds, self._levels, np.inf))), members)
        for direction in (-1, 1):
            while len(shelf := self._shelf(members, direction)):
                # Beside a floor of a channel or two, a bare shelf is most likely a row of stations.
                settled, carries = members.sum() >= _FEWEST_IN_A_SHELF - 1, self._carries_stations(shelf)
                would_show_gaps = all(self._slots[at].sees_microphones for at in shelf.tolist())
                if not (settled and (carries or would_show_gaps)):
                    unsure[shelf] = settled or carries
                    break
                members[shelf] = True
        unsure[self._lone_humps(members)] = True
        members &= ~unsure
        return ScanNoiseFloor(self._through(members), members, unsure, self._edges, self._scatter)

    def _grown(self, seed: int, taken: Bools) -> Bools:
        """The channels, other than those `taken`, that the floor reaches from `seed`."""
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
        """The next channel of floor on one side, which may lie beyond stations that hide it."""
        lowest_between = math.inf
        for at in range(start + direction, len(self._slots) if direction > 0 else -1, direction):
            if self._possible[at]:
                hidden_db = _HIDDEN_DB_PER_HZ * abs(self._hz[at] - self._hz[start])
                allowed_db = max(min(2 + hidden_db, _LARGEST_HIDDEN_RISE_DB), self._noise_db[at])
                rise_db = self._levels[at] - self._levels[start]
                if self._slots[at].channel.adjoins(self._slots[start].channel):
                    follows = rise_db <= 0 or self._is_continuous(min(at, start))
                else:
                    in_valley = self._levels[at] + LEAST_RISE_DB <= lowest_between
                    follows = rise_db <= (allowed_db if in_valley else max(1.0, self._noise_db[at]))
                if follows:
                    yield at
                    return
                lowest_between = min(lowest_between, self._levels[at])

    def _is_continuous(self, lower: int) -> bool:
        """Whether the level carries on across the edge between this slot and the next."""
        slot, after = self._slots[lower], self._slots[lower + 1]
        if slot.above is None:
            return False
        step_db = max(LEAST_RISE_DB, self._scatter.sigmas * self._scatter.of_step(slot))
        change_db = abs(after.level - slot.level)
        return change_db <= max(LEAST_RISE_DB, self._noise_db[lower]) or (
            abs(slot.above - slot.thirds[2]) <= step_db and change_db <= _LARGEST_STEP_DB
        )

    def _shelf(self, members: Bools, direction: int) -> Ints:
        """Many channels of one level, a step above the floor and beyond its last channel on one side."""
        last = np.flatnonzero(members)[-1 if direction > 0 else 0]
        beyond = direction * (np.arange(len(members)) - last) > 0
        near = self._possible & beyond & (self._levels <= self._levels[last] + _LARGEST_STEP_DB)
        shelf = np.empty(0, np.int64)
        if near.any():
            shelf = np.flatnonzero(self._grown(int(np.argmin(np.where(near, self._levels, np.inf))), ~beyond))
        slots = [self._slots[at] for at in shelf.tolist()]
        alike = sum(is_alike(slot, other, self._scatter) for slot, other in pairwise(slots))
        even = alike >= max(_FEWEST_IN_A_SHELF - 1, len(shelf) / 2)
        return shelf if even and not mean_edges_fall(slots, self._scatter) else shelf[:0]

    def _carries_stations(self, shelf: Ints) -> bool:
        return bool(np.any(self._levels[shelf[0] : shelf[-1]] > self._levels[shelf].max() + _LARGEST_STEP_DB))

    def _lone_humps(self, members: Bools) -> Ints:
        """Members among stations that stand above the floor on both sides of them."""
        at = np.flatnonzero(members)
        levels = self._levels[at]
        rises_db = levels[1:-1] - np.maximum(levels[:-2], levels[2:])
        alone = (np.diff(at)[:-1] > 1) & (np.diff(at)[1:] > 1)
        return np.extract(alone & (rises_db > np.maximum(LEAST_RISE_DB, self._noise_db[at[1:-1]])), at[1:-1])

    def _through(self, members: Bools) -> Floats:
        """A line through the members that follows slopes and steps, and passes under narrow humps."""
        size = _NARROWEST_HUMP_CHANNELS
        levels = np.pad(np.where(members, self._levels, np.inf), size, constant_values=np.inf)
        # At the ends of a scan a window would hold one channel only, and so rise to any signal in it.
        levels[:size], levels[-size:] = levels[size + 1], levels[-size - 2]
        opened = maximum_filter1d(minimum_filter1d(levels, size), size)[size:-size][members]
        # The lowest of several noisy levels is below their middle.
        opened += np.median(self._levels[members] - opened)
        return np.asarray(np.interp(self._hz, self._hz[members], opened))


def _cone(hz: Floats, levels: Floats, db_per_hz: float) -> Floats:
    """The highest line that stays under every level and is never steeper than this."""
    ramp = db_per_hz * (hz - hz[0])
    from_below = np.minimum.accumulate(levels - ramp) + ramp
    from_above = np.minimum.accumulate((levels + ramp)[::-1])[::-1] - ramp
    return np.asarray(np.minimum(from_below, from_above))


def why_floor_is_unreliable(floor: ScanNoiseFloor, slots: Sequence[ScannedChannel], scan: Scan) -> str:
    """Why no channel may be called vacant on this floor, or nothing."""
    if np.ptp(scan.levels) == 0:
        return CONSTANT
    members = floor.among(slots)
    if not members:
        return UNPROVEN
    if mean_edges_fall(members, floor.scatter):
        return LIKE_STATIONS
    rises_db = (np.array([slot.level for slot in slots]) - floor.levels)[~floor.members]
    if (figure_db := _least_noise_figure_db(members, scan)) is not None:
        if figure_db <= _GOOD_NOISE_FIGURE_DB:
            return ""
        worst_db = _POOR_NOISE_FIGURE_DB
        if np.any(rises_db > _CLEAR_GAP_DB):
            # With stations over it, a high floor may be an attenuator's, or in no true dBm at all.
            worst_db = math.inf if scan.likely_dbm else _WORST_NOISE_FIGURE_DB
        if figure_db > worst_db:
            return TOO_HIGH
    proven = _is_level_to_the_edges(members, floor) or _stands_apart(members, rises_db, floor)
    return "" if proven else UNPROVEN


def rests_on_agreement(floor: ScanNoiseFloor, slots: Sequence[ScannedChannel], scan: Scan) -> bool:
    """Whether all that speaks for the floor is that its channels agree, as equal stations would too."""
    members = floor.among(slots)
    figure_db = _least_noise_figure_db(members, scan)
    suits_a_receiver = figure_db is not None and figure_db <= _GOOD_NOISE_FIGURE_DB
    return not (suits_a_receiver or _is_level_to_the_edges(members, floor))


def _is_level_to_the_edges(members: Sequence[ScannedChannel], floor: ScanNoiseFloor) -> bool:
    """Whether most of the floor's edges are level, in a scan that would have shown a station's to fall."""
    level = sum(edges.level for edges in floor.among(floor.edges))
    if not all(slot.sees_microphones for slot in members):
        return False
    if floor.members.all():
        return level > len(members)
    return any(edges.falling == 2 for edges in floor.edges) and level > max(len(members), 2)


def _stands_apart(members: Sequence[ScannedChannel], rises_db: Floats, floor: ScanNoiseFloor) -> bool:
    """Whether the floor's channels agree, and few others are near. Stations come in every strength."""
    alike = [pair for pair in pairwise(members) if is_alike(*pair, floor.scatter)]
    gap_db = max(_CLEAR_GAP_DB, 2 * floor.margin_db(members[0]))
    if _is_ragged(members, floor) if len(members) > 3 else all(map(_has_fades, members)):
        return False
    # Any one of these will do. All else stands far over the floor;
    if len(rises_db) and rises_db.min() >= 1.5 * gap_db:
        return True
    # its channels are all but equal;
    if len(members) >= 3 and np.ptp([slot.level for slot in members]) <= _SAME_LEVEL_DB:
        return True
    # each is like the next, and nothing else is near;
    if len(alike) == len(members) - 1 and not np.any(rises_db < gap_db):
        return bool(alike) or bool(len(rises_db))
    # many that adjoin are alike;
    if sum(slot.channel.adjoins(other.channel) for slot, other in alike) >= _CONVINCING_NEIGHBOURS:
        return True
    # or those that agree far outnumber those that stray or stand near.
    agreeing = len({slot for pair in alike for slot in pair})
    strays = len(members) - agreeing + int(np.count_nonzero(rises_db < 1.7 * gap_db))
    return agreeing >= 2 * strays + 2


def _has_fades(slot: ScannedChannel) -> bool:
    """Whether it rises and falls across the channel, as a station does that arrives by several paths."""
    levels, points = slot.clear_levels, slot.points_in(slot.channel.width_hz / 10)
    if len(levels) < 4:
        return False
    noise_db = np.median(np.abs(np.diff(levels))) / math.sqrt(points)
    low, high = np.quantile(smoothed(levels, points), [0.05, 0.95])
    return bool(high - low > max(_FLAT_DB, 5 * noise_db))


def _is_ragged(members: Sequence[ScannedChannel], floor: ScanNoiseFloor) -> bool:
    """Whether the floor, apart from its slope, changes from channel to channel by more than noise would."""
    changes_db = np.diff([slot.level for slot in members])
    apart_hz = np.diff([slot.channel.centre_hz for slot in members])
    slope = np.clip(np.median(changes_db / apart_hz), -DRIFT_DB_PER_HZ, DRIFT_DB_PER_HZ)
    noise_db = np.median([floor.scatter.of_level(slot) for slot in members])
    usual_db = min(np.median(np.abs(changes_db - slope * apart_hz)), np.median(np.abs(changes_db)))
    return bool(usual_db > max(1.0, (1.5 + 3 / len(members)) * noise_db))


def _least_noise_figure_db(members: Sequence[ScannedChannel], scan: Scan) -> float | None:
    """None where the levels are not in dBm."""
    in_dbm = scan.unit == "dBm" or scan.likely_dbm
    return min(map(_noise_figure_db, members), default=None) if in_dbm else None


def _noise_figure_db(slot: ScannedChannel) -> float:
    """Where the bandwidth is not stated, this is the least that it is likely to be."""
    bandwidth_hz = slot.rbw_hz or max(slot.step_hz, _WIDEST_USUAL_RBW_HZ)
    return slot.level - THERMAL_NOISE_DBM_PER_HZ - 10 * math.log10(bandwidth_hz)
