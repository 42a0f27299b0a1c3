"""How much a trace scatters where there is only noise, and the thresholds that follow from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from measure.scans.judging.slots import Slot, smoothed
from wscore.arrays import Floats

UNAVERAGED_DB = 5.57
"""The scatter of the level in one bin of one transform of noise. Nothing that is only noise scatters more."""
_MEDIAN_COST = math.sqrt(math.pi / 2)
_GUMBEL_SCALE = math.sqrt(6) / math.pi
_ENOUGH_TO_STAND_ALONE = 60


@dataclass(frozen=True)
class Scatter:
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

    def of_median(self, slot: Slot, points: float) -> float:
        """The uncertainty of the median of this many neighbouring points."""
        independent = max(points / self.alike_points, 1.0)
        by_noise = self.point_db * (_MEDIAN_COST if independent > 2 else 1.0) / math.sqrt(independent)
        thirds = 3 * points * slot.step_hz / (slot.channel.width_hz - 2 * slot.guard_hz)
        return max(by_noise, self.wander_db / math.sqrt(max(thirds, 1.0)))

    def of_level(self, slot: Slot) -> float:
        return self.of_median(slot, len(slot.clear_levels))

    def of_step(self, slot: Slot) -> float:
        """The uncertainty of the difference between a third of this channel and a third of the next."""
        return math.sqrt(2) * self.of_median(slot, len(slot.levels[slot.body]) / 3)

    def of_points(self, slot: Slot, *, smooth: bool) -> float:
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


def measure_scatter(quiet: Sequence[Slot], chance: float, *, of_peaks: bool) -> Scatter:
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
    return Scatter(point_db, pooled(smooth=True), alike, wander_db, chance, of_peaks)


def _lag(slot: Slot) -> int:
    """Far enough for two points to be independent, and near enough for the floor to be the same."""
    far_hz = max(slot.channel.width_hz / 16, slot.rbw_hz or 0)
    return max(min(slot.points_in(far_hz), len(slot.levels[slot.body]) // 3), 1)


def _changes(slot: Slot, lag: int, *, smooth: bool) -> Floats:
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
