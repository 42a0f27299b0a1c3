"""Collecting the numbers of a table into sweeps: from lists of points, or from a column for each sweep."""

from collections.abc import Sequence

import numpy as np

from measure.findings import LevelUnit
from measure.scans.scan import (
    MAX_HISTORY_CELLS,
    MAX_LEVEL_DB,
    MAX_POINTS,
    MAX_ROWS,
    Scan,
    SweepLog,
    check_frequencies,
    check_levels,
    mean_db,
    too_few_points,
    too_many_points,
)
from wscore.arrays import Floats, Ints, from_db_array

# Stitched parts repeat a few frequencies. A second sweep repeats most.
_READINGS_OF_SEVERAL_SWEEPS = 1.5


class PointLog(SweepLog):
    """A `SweepLog` that takes plain lists of points, in any order."""

    def __init__(self) -> None:
        super().__init__()
        self._positions: dict[int, Ints] = {}

    def add_points(self, hz: Floats, levels: Floats) -> None:
        """Sort points into sweeps.

        A frequency that comes again starts another sweep. If only a few do, the higher reading is kept.
        """
        distinct_hz, place, repeats = np.unique(hz, return_inverse=True, return_counts=True)
        if (key := hash(distinct_hz.tobytes())) not in self._positions:
            self._positions[key] = self.add_segment(distinct_hz)
        positions = self._positions[key]
        # Rounded frequencies repeat side by side, which makes no sweep.
        if np.count_nonzero(np.diff(hz)) < _READINGS_OF_SEVERAL_SWEEPS * len(distinct_hz):
            highest = np.full(len(distinct_hz), np.nan)
            np.fmax.at(highest, place, levels)
            self.add_sweep(positions, highest)
            return
        by_place = np.argsort(place, kind="stable")
        sweep = np.arange(len(hz)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        by_sweep = by_place[np.argsort(sweep, kind="stable")]
        for rows in np.split(by_sweep, np.cumsum(np.bincount(sweep))[:-1]):
            self.add_sweep(positions[place[rows]], levels[rows])


class SweepColumns:
    """Accumulates rows that hold one point of every sweep, in memory that does not grow with the sweeps.

    As in a `SweepLog`, the rows of the history are averaged in pairs whenever it is full.
    """

    def __init__(self, sweeps: int) -> None:
        self._measured = np.zeros(sweeps, bool)
        self._sweeps_per_row = -(-sweeps // MAX_ROWS)
        self._points = 0
        self._peaks: list[Floats] = []
        self._sums: list[np.ndarray] = []
        """For each part: the sum of the powers and their number, by row of the history and by point."""

    def add_points(self, levels: Floats) -> None:
        """Add points, each a row with a level for every sweep. NaN was not measured."""
        if (points := self._points + len(levels)) > MAX_POINTS:
            raise too_many_points()
        check_levels(levels)
        measured = levels > -MAX_LEVEL_DB
        self._points, self._measured = points, self._measured | measured.any(axis=0)
        self._peaks.append(np.max(levels, axis=1, initial=-np.inf, where=measured))
        sums = np.array([np.where(measured, from_db_array(levels), 0.0).T, measured.T])
        self._sums.append(_grouped(sums, self._sweeps_per_row))
        while (rows := self._sums[0].shape[1]) > 1 and rows * points > MAX_HISTORY_CELLS:
            self._sums, self._sweeps_per_row = (
                [_grouped(part, 2) for part in self._sums],
                2 * self._sweeps_per_row,
            )

    def to_scan(
        self, hz: Floats, format: str, unit: LevelUnit, *, rbw_hz: float | None, warnings: Sequence[str]
    ) -> Scan:
        """Return the scan, given each point's frequency. Of points that coincide, the highest is kept."""
        check_frequencies(hz)
        sums = np.concatenate(self._sums, axis=2)
        levels = mean_db(sums.sum(axis=1, dtype=np.float64))
        order = np.lexsort((-levels, hz))
        kept = order[(np.diff(hz[order], prepend=-np.inf) > 0) & ~np.isnan(levels[order])]
        if len(kept) < 2:
            raise too_few_points()
        history = np.array(
            [mean_db(row[:, kept].astype(np.float64)) for row in sums.swapaxes(0, 1) if row[1].any()]
        )
        peaks, sweeps = np.concatenate(self._peaks)[kept], int(self._measured.sum())
        return Scan(
            format,
            unit,
            hz[kept],
            levels[kept],
            peaks,
            history,
            sweeps,
            rbw_hz=rbw_hz,
            warnings=tuple(warnings),
        )


def _grouped(sums: np.ndarray, size: int) -> np.ndarray:
    """Add up each `size` rows of the history."""
    return np.add.reduceat(sums, np.arange(0, sums.shape[1], size), axis=1).astype(np.float32)
