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

from measure.scans.judging.edges import Edges, fall_together, read_edges
from measure.scans.judging.scatter import Scatter, measure_scatter
from measure.scans.judging.slots import Slot
from wscore.arrays import Bools, Floats, Ints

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


@dataclass(frozen=True, eq=False)
class Floor:
    """Each array has an entry for each slot."""

    levels: Floats
    """Where no channel shows the floor, the most that it can be."""
    members: Bools
    """The channels that it was measured in."""
    unsure: Bools
    """Flat channels a little above it: the floor may rise there, or they may hold weak stations."""
    edges: Sequence[Edges]
    scatter: Scatter

    def among(self, per_slot: Sequence[_Item]) -> list[_Item]:
        """The items of the channels that it was measured in."""
        return list(compress(per_slot, self.members))

    def margin_db(self, slot: Slot) -> float:
        """How far over the floor a channel must be to hold a signal."""
        return max(LEAST_RISE_DB, self.scatter.sigmas * self.uncertainty_db(slot))

    def uncertainty_db(self, slot: Slot) -> float:
        count = min(max(int(self.members.sum()), 2), _NARROWEST_HUMP_CHANNELS)
        return self.scatter.of_level(slot) * math.sqrt(1 + 1 / count)


def find_floor(slots: Sequence[Slot], outside: Sequence[Slot], chance: float, *, of_peaks: bool) -> Floor:
    """`outside` is spectrum beside the plan, which only sets a limit on the floor."""
    by_level = sorted(slots, key=lambda slot: (slot.share < _LEAST_SHARE, slot.level))
    quiet = by_level[: max(len(slots) // 3, 1)]
    floor = _Tracker(slots, outside, measure_scatter(quiet, chance, of_peaks=of_peaks)).floor()
    if quiet := floor.among(slots):
        floor = _Tracker(slots, outside, measure_scatter(quiet, chance, of_peaks=of_peaks)).floor()
    return floor


def is_alike(slot: Slot, other: Slot, scatter: Scatter) -> bool:
    """Whether two channels are as close in level as two of noise would be, and two stations seldom are."""
    drift_db = min(DRIFT_DB_PER_HZ * (other.channel.low_hz - slot.channel.low_hz), _MOST_DRIFT_DB)
    return abs(slot.level - other.level) <= drift_db + 2 * scatter.of_level(slot)


class _Tracker:
    def __init__(self, slots: Sequence[Slot], outside: Sequence[Slot], scatter: Scatter) -> None:
        self._slots, self._scatter = slots, scatter
        self._edges = [read_edges(slot, scatter) for slot in slots]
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

    def floor(self) -> Floor:
        members, unsure = np.zeros((2, len(self._slots)), np.bool_)
        highest_seed = self._lows.min() + np.maximum(LEAST_RISE_DB, self._noise_db)
        if not (seeds := self._possible & (self._levels <= highest_seed)).any():
            ceiling = np.minimum(_cone(self._hz, self._lows, _HIDDEN_DB_PER_HZ), self._limits)
            return Floor(ceiling, members, unsure, self._edges, self._scatter)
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
        return Floor(self._through(members), members, unsure, self._edges, self._scatter)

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
        return shelf if even and not fall_together(slots, self._scatter) else shelf[:0]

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
