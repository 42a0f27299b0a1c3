"""A scan, whatever its file format, and the accumulator that builds one from sweeps in bounded memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from measure.findings import LevelUnit, SpectrumTrace
from wscore.arguments import parameter
from wscore.arrays import Floats, Ints, from_db_array, to_db_array
from wscore.errors import InputError
from wscore.units import MAX_FREQUENCY_HZ, format_frequency, to_db

MAX_POINTS = 2_000_000
MAX_LEVEL_DB = 300.0
# Two RBWs that differ by less than this share are the same.
_ROUNDING = 0.03
_STEP_IN_BANDWIDTHS = 30
"""Few scans have a step of more than this many RBWs."""

MAX_ROWS = 300
MAX_HOPS = 100_000
MAX_HISTORY_CELLS = 3_000_000
_MIN_HOPS_TO_COMPARE = 6

_PowerSums: TypeAlias = NDArray[np.floating]
"""Two rows: the sum of the linear powers at each point, and their number."""


@dataclass(frozen=True, eq=False)
class HopResponse:
    """The frequency response that repeats in each hop of a receiver that covered the band by retuning."""

    spacing_hz: float
    response_db: Floats
    """For each point of the scan: the filter's roll-off and the DC spike."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Levels in decibels at rising frequencies. A point that was never measured is left out."""

    format: str
    unit: LevelUnit
    """`dBm` only where the file says so."""
    frequencies_hz: Floats
    levels: Floats
    """The mean power over all sweeps."""
    peak_levels: Floats
    """The maximum over all sweeps."""
    history: Floats
    """A row for each sweep, NaN where it missed a point. In a long log, a row is the mean of several."""
    sweeps: int = 1
    times: tuple[datetime, ...] = ()
    """When each row starts, if the file says. Local times have no zone."""
    rbw_hz: float | None = None
    """The resolution bandwidth (RBW), if it is known."""
    likely_dbm: bool = False
    """The file names no unit, but its kind usually holds dBm."""
    hops: HopResponse | None = None
    warnings: tuple[str, ...] = ()
    from_density: bool = False
    """The file gave power per hertz, which was multiplied by `rbw_hz`."""
    held_peaks: bool = False
    """`peak_levels` come from a max-hold or peak trace that the analyser saved beside `levels`."""
    peak_detected: bool = False
    """`levels` themselves come from such a trace, so noise-like signals read high."""

    @property
    def step_hz(self) -> float:
        """The median distance between points."""
        return float(np.median(np.diff(self.frequencies_hz)))

    def with_rbw(self, rbw_hz: float | None) -> "Scan":
        """Return the scan with the user's RBW, if one is given, in place of the file's."""
        if rbw_hz is None:
            return self
        if not (self.from_density and self.rbw_hz):
            return replace(self, rbw_hz=rbw_hz, warnings=(*self.warnings, *self._check_rbw(rbw_hz)))
        rise_db = to_db(rbw_hz / self.rbw_hz)
        return replace(
            self,
            rbw_hz=rbw_hz,
            levels=self.levels + rise_db,
            peak_levels=self.peak_levels + rise_db,
            history=self.history + rise_db,
        )

    def _check_rbw(self, rbw_hz: float) -> list[str]:
        """Return warnings about an unlikely RBW. Refuse the file's own RBW typed in kHz as if in Hz."""
        given = parameter("rbw_hz", rbw_hz)
        in_khz = f"A bare number is in hertz. Did you mean {parameter('rbw_hz', rbw_hz * 1e3)}?"
        if self.rbw_hz is None:
            if rbw_hz >= min(1e3, self.step_hz / _STEP_IN_BANDWIDTHS):
                return []
            return [f"{given} is far below the scan's step of {format_frequency(self.step_hz)}. {in_khz}"]
        if math.isclose(rbw_hz, self.rbw_hz, rel_tol=_ROUNDING):
            return []
        cause = f"{given} contradicts the scan's own {format_frequency(self.rbw_hz)}"
        if rbw_hz < 1e3 and math.isclose(rbw_hz * 1e3, self.rbw_hz, rel_tol=_ROUNDING):
            raise InputError(cause, in_khz)
        return [f"{cause}, and moves the power of wide signals by {to_db(self.rbw_hz / rbw_hz):+.1f} dB."]

    def trace(self) -> SpectrumTrace:
        """Return the sweeps as a spectrum to plot or export."""
        bandwidth_hz = self.rbw_hz or self.step_hz
        return SpectrumTrace(self.frequencies_hz, self.history, bandwidth_hz, self.times, self.peak_levels)


class SweepLog:
    """Accumulates sweeps into each point's mean and peak, and a history of at most about `MAX_ROWS` rows.

    Whenever the history is full, its rows are averaged in pairs.
    """

    def __init__(self) -> None:
        self.sweeps = 0
        self._segments: list[Floats] = []
        self._points = 0
        self._peak = np.empty(0)
        self._open_sums: _PowerSums = np.empty((2, 0))
        self._rows: list[_PowerSums] = []
        self._times: list[datetime | None] = []
        self._sweeps_per_row = 1

    def add_segment(self, frequencies_hz: Floats) -> Ints:
        """Add the frequencies of a hop or a trace, and return their positions for `add_sweep`."""
        if self._points + len(frequencies_hz) > MAX_POINTS:
            raise too_many_points()
        if len(self._segments) >= MAX_HOPS:
            raise InputError(f"the scan is over the limit of {MAX_HOPS:,} hops", "Split it by frequency.")
        check_frequencies(frequencies_hz)
        self._segments.append(frequencies_hz)
        self._points += len(frequencies_hz)
        return np.arange(self._points - len(frequencies_hz), self._points)

    def add_sweep(self, positions: Ints, levels_db: Floats, time: datetime | None = None) -> None:
        """Add one sweep's levels at these positions. A level of NaN or minus infinity was not measured."""
        if not (measured := levels_db > -MAX_LEVEL_DB).all():
            positions, levels_db = positions[measured], levels_db[measured]
        check_levels(levels_db)
        if self._points > len(self._peak):
            # With room to spare, a log whose hops keep changing is not copied at every sweep.
            room = max(self._points, len(self._peak) * 5 // 4)
            self._peak = np.append(self._peak, np.full(room - len(self._peak), -np.inf))
            self._open_sums = _widened(self._open_sums, room)
        if len(self._times) == len(self._rows):
            self._times.append(time)
        self._peak[positions] = np.maximum(self._peak[positions], levels_db)
        self._open_sums[0][positions] += from_db_array(levels_db)
        self._open_sums[1][positions] += 1
        self.sweeps += 1
        if self.sweeps % self._sweeps_per_row == 0:
            self._close_row()

    def _close_row(self) -> None:
        """Move the open sums into the history, and halve the history if it is full."""
        self._rows.append(self._open_sums[:, : self._points].astype(np.float32))
        self._open_sums[:] = 0
        count = len(self._rows)
        if count % 2 == 0 and (count > MAX_ROWS or count * self._points > MAX_HISTORY_CELLS):
            pairs = zip(self._rows[::2], self._rows[1::2], strict=True)
            self._rows = [_widened(first, second.shape[1]) + second for first, second in pairs]
            self._times = self._times[::2]
            self._sweeps_per_row *= 2

    def to_scan(
        self, format: str, unit: LevelUnit, *, rbw_hz: float | None = None, warnings: Sequence[str] = ()
    ) -> Scan:
        """Return the sweeps so far as a scan. Where segments overlap, the higher reading is kept."""
        rows = [*self._rows, self._open_sums[:, : self._points]][: len(self._times)]
        total = np.zeros((2, self._points))
        for sums in rows:
            total[:, : sums.shape[1]] += sums
        levels = mean_db(total)
        kept = self._distinct_points(levels)
        if len(kept) < 2:
            raise too_few_points()
        history = np.empty((len(rows), len(kept)))
        for history_row, sums in zip(history, rows, strict=True):
            history_row[:] = mean_db(_widened(sums, self._points))[kept]
        return Scan(
            format,
            unit,
            np.concatenate(self._segments)[kept],
            levels[kept],
            self._peak[kept],
            history,
            self.sweeps,
            () if None in self._times else tuple(filter(None, self._times)),
            rbw_hz,
            hops=self._hops(levels, kept),
            warnings=tuple(warnings),
        )

    def _distinct_points(self, levels: Floats) -> Ints:
        """Return the measured positions by frequency, with only the strongest of any that coincide."""
        measured = np.flatnonzero(~np.isnan(levels))
        if len(measured) < 2:
            return measured
        hz = np.concatenate(self._segments)
        order = measured[np.argsort(hz[measured], kind="stable")]
        steps_hz = [np.min(np.abs(np.diff(segment))) for segment in self._segments if len(segment) > 1]
        place = np.cumsum(np.diff(hz[order], prepend=-np.inf) > 0.49 * min(steps_hz, default=0.0))
        # Evenly interleaved segments would all be merged into one point, so only equal ones are.
        if np.bincount(place).max() > 16:
            place = np.cumsum(np.diff(hz[order], prepend=-np.inf) > 0)
        strongest_first = np.lexsort((-levels[order], place))
        return order[strongest_first][np.diff(place, prepend=0) > 0]

    def _hops(self, levels: Floats, kept: Ints) -> HopResponse | None:
        """Estimate the hops' common response as the median shape of the quieter half, if there are enough."""
        sizes = {len(segment) for segment in self._segments}
        if len(sizes) > 1 or min(sizes) < 8:
            return None
        by_hop = levels.reshape(len(self._segments), -1)
        whole = by_hop[~np.isnan(by_hop).any(axis=1)]
        if len(whole) < _MIN_HOPS_TO_COMPARE:
            return None
        medians = np.median(whole, axis=1)
        quiet = np.argsort(medians)[: max(len(whole) // 2, _MIN_HOPS_TO_COMPARE)]
        response_db = np.median(whole[quiet] - medians[quiet, None], axis=0)
        starts_hz = sorted(segment[0] for segment in self._segments)
        spacing_hz = float(np.median([after - before for before, after in pairwise(starts_hz)]))
        return HopResponse(spacing_hz, np.tile(response_db, len(self._segments))[kept])


def check_frequencies(frequencies_hz: Floats) -> None:
    """Refuse frequencies that no radio has."""
    if not np.all(np.abs(frequencies_hz) < MAX_FREQUENCY_HZ):
        raise InputError("a frequency is far beyond any radio's range", "Check the frequencies' unit.")


def check_levels(levels_db: Floats) -> None:
    """Refuse levels that are too high to be decibels."""
    if np.any(levels_db > MAX_LEVEL_DB):
        cause = f"a level of {np.nanmax(levels_db):g} cannot be in decibels"
        raise InputError(cause, "Check that this is a scan, with levels in dB or dBm.")


def too_few_points() -> InputError:
    """Return the error for a scan that has no step."""
    return InputError("it holds fewer than two measured points", "Check that the scan was saved whole.")


def too_many_points() -> InputError:
    """Return the error for a scan of over `MAX_POINTS` frequencies."""
    cause = f"the scan is over the limit of {MAX_POINTS:,} frequencies"
    return InputError(cause, "Scan a narrower band, or with wider bins.")


def _widened(sums: _PowerSums, points: int) -> _PowerSums:
    """Pad sums with zeros to hold `points` points."""
    missing = points - sums.shape[1]
    return np.pad(sums, ((0, 0), (0, missing))) if missing else sums


def mean_db(sums: _PowerSums) -> Floats:
    """Return the mean power in dB at each point, and NaN where there is none."""
    # Rounding takes off what single precision added, so that a lone sweep keeps the file's own figures.
    return np.where(sums[1] > 0, to_db_array(sums[0] / np.maximum(sums[1], 1)).round(4), np.nan)
