"""The test for DVB-T2 and ATSC 3.0 by their continual pilots, which are 8.5 dB over the data.

The standards fix which subcarriers carry them. So the periodogram is smoothed to the width of a subcarrier,
scaled to unit variance, and summed at those frequencies, for every frequency offset and clock error. In
DVB-T2 each set of continual pilots belongs to one pattern of scattered pilots, and those are added too.

The sum over its standard deviation is u. A signal with ρ = S / (S + N) gives u² = ρ²·n·(2/3)·v in n samples,
where v is the `power_variance` of its pilot map and 2/3 is ∫sinc⁴. The test needs neither the guard interval
nor the timing of symbols and frames, and it gains from any dwell and from every hop of a channel.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from measure.sensing.detectors.mode_scores import ModeScores, best_choice, error_grid
from measure.tv import OfdmMode, TvSystem, ofdm_modes
from measure.tv_pilots import PilotMap, pilot_maps
from wscore.arrays import Floats

MIN_SYMBOLS = 2
"""A frame of fewer symbols does not resolve the subcarriers."""
MAX_CELL_SIGMAS = 3.0
"""Each term is limited to this, so that a few stray carriers are never enough."""
EFFICIENCY = 0.78
"""The share of the ideal u² that is left, after the window and the steps of the search, in trials."""
CELLS = 3
"""The cells in one subcarrier spacing. Frequency offsets are tried one cell apart."""
_SUBCARRIER_SHAPE = np.sinc(np.arange(1 - CELLS, CELLS, dtype=np.float32) / CELLS) ** 2
_MAX_SCATTERED_SIGMAS = 4.0
"""The scattered pilots' sum is limited too, since any comb of their spacing raises it."""
_MAX_SPREAD = 1.15
"""The variance of noise's sums over the offsets stays under this. A comb raises it, and is scaled down."""
_SUBBAND_DRIFT = 0.8
"""Across one subband, the greatest clock error moves the pilots by this many subcarriers."""
_DRIFT_STEP = 0.4
"""Two clock errors that are tried put the outermost subband this many subcarriers apart."""
_GRID_PERIOD = 24 * CELLS
"""In cells. Every pattern of scattered pilots repeats within it."""
TRIALS_PER_CELL = 0.26 / CELLS
"""At our thresholds, a Gaussian exceeds u with about this times exp(-u²/2)."""


class SubcarrierGrid:
    """The pilot maps of one FFT size of one system, in a channel of one width."""

    def __init__(self, mode: OfdmMode, maps: list[PilotMap]) -> None:
        self.system, self.useful_s, self.maps = mode.system, mode.useful_s, maps
        self.cell_hz = 1 / mode.useful_s / CELLS
        self.cells = [CELLS * each.continual for each in maps]
        """For each map: the cells of its continual pilots, counted from the channel's centre."""
        self.statistics_per_sample = np.array([statistic_per_sample(each) for each in maps])
        spacings = np.array([each.scattered.spacing if each.scattered else 1 for each in maps])
        apart = np.subtract.outer(np.arange(_GRID_PERIOD), np.arange(_GRID_PERIOD))
        self.combs = (apart % (CELLS * spacings[:, None, None]) == 0).astype(np.float32)
        """For each map and offset: which cells of a period hold scattered pilots."""
        self.comb_shares = 1 / (CELLS * spacings)
        excesses = np.array([each.scattered.excess if each.scattered else 0.0 for each in maps])
        self.comb_weights = excesses / [each.continual_excess for each in maps]
        """The weight of a scattered pilot's cell in the sum, where a continual pilot's is 1."""
        self.shares_on_comb = np.array([each.on_scattered_grid.mean() for each in maps])


@dataclass(frozen=True, eq=False)
class SubbandSums:
    """The sums over one grid's pilots in one stretch of a channel. Each array has a row for each map."""

    grid: SubcarrierGrid
    centre_hz: float
    """From the channel's centre."""
    samples: float
    """The number of independent samples in the stretch."""
    sums: NDArray[np.float32]
    """A column for each frequency offset."""
    variances: Floats
    third_moments: Floats
    """Both are those of noise."""


@lru_cache(maxsize=8)
def _grids(width_hz: float) -> tuple[list[SubcarrierGrid], NDArray[np.intp]]:
    """Return the grids, and for each of `ofdm_modes` the numbers of its maps, counted through all grids."""
    modes, grids = ofdm_modes(width_hz), dict[tuple[str, int], SubcarrierGrid]()
    # The shortest guard of each size allows every map.
    for mode in sorted(modes, key=lambda each: (each.system, -each.fft_size, each.guard_samples)):
        if (mode.system, mode.fft_size) not in grids and (maps := pilot_maps(mode)):
            grids[mode.system, mode.fft_size] = SubcarrierGrid(mode, maps)
    every_map = [each for grid in grids.values() for each in grid.maps]
    choices = np.full((len(modes), max(len(grid.maps) for grid in grids.values())), -1)
    for row, maps in zip(choices, map(pilot_maps, modes), strict=True):
        row[: len(maps)] = [every_map.index(each) for each in maps]
    return list(grids.values()), choices


@dataclass(frozen=True)
class ContinualSearch:
    """The search of one band, whose first bin is `low_hz` from the centre of a channel of `width_hz`."""

    low_hz: float
    frame_s: float
    width_hz: float
    reach_hz: float
    """The greatest frequency offset."""
    clock_error: float

    def sums(
        self, ripple: NDArray[np.float32], samples: float, systems: Sequence[TvSystem]
    ) -> list[SubbandSums]:
        """Sum the pilots in a whitened periodogram less its mean, which has so many independent samples."""
        found: list[SubbandSums] = []
        resolved = [each for each in _grids(self.width_hz)[0] if self.frame_s >= MIN_SYMBOLS * each.useful_s]
        for system in dict.fromkeys(systems):
            for grid, first, powers in self._cell_powers(ripple, [g for g in resolved if g.system == system]):
                share_per_cell = grid.cell_hz * self.frame_s / len(ripple)
                found += self._subbands(grid, first, powers, samples * share_per_cell)
        return found

    def _cell_powers(
        self, ripple: NDArray[np.float32], grids: list[SubcarrierGrid]
    ) -> Iterator[tuple[SubcarrierGrid, int, NDArray[np.float32]]]:
        """Yield each grid with the number of its first cell, and the sums of the bins in its cells.

        Each grid's cells are twice as wide as the last's. They are counted from the channel's centre, so
        that those of all hops agree, and they fill whole periods.
        """
        if not grids:
            return
        cell_bins, period = grids[0].cell_hz * self.frame_s, _GRID_PERIOD * 2 ** (len(grids) - 1)
        start_bins = self.low_hz * self.frame_s - 0.5
        first = math.ceil(start_bins / cell_bins / period) * period
        stop = math.floor((start_bins + len(ripple) - 1) / cell_bins / period) * period
        if stop <= first:
            return
        edges = (np.arange(first, stop + 1) * cell_bins + (0.5 - start_bins)).astype(np.intp)
        powers = np.add.reduceat(ripple, edges)[:-1]
        for grid in grids:
            yield grid, first, powers
            first, powers = first // 2, powers[::2] + powers[1::2]

    def _subbands(
        self, grid: SubcarrierGrid, first: int, powers: NDArray[np.float32], samples_per_cell: float
    ) -> Iterator[SubbandSums]:
        """Yield the sums in subbands that are too narrow for a clock error to matter within them."""
        cells, skewness = _standard_cells(powers)
        reach = math.ceil(self.reach_hz / grid.cell_hz / _GRID_PERIOD) * _GRID_PERIOD
        padded = np.zeros(len(cells) + 2 * reach, np.float32)
        padded[reach:-reach] = cells
        # Row j holds the cell in which a pilot of cell j lies, at each offset.
        shifted = sliding_window_view(padded, 2 * reach)
        periods = len(cells) // _GRID_PERIOD
        count = min(math.ceil(len(cells) / CELLS * self.clock_error / _SUBBAND_DRIFT), periods)
        for low, high in pairwise(part * periods // count * _GRID_PERIOD for part in range(count + 1)):
            sums, pilots = _continual_sums(grid, shifted[low:high], first + low)
            variances = pilots + _add_scattered(grid, cells[low:high], pilots, sums)
            centre_hz, samples = (first + (low + high) / 2) * grid.cell_hz, samples_per_cell * (high - low)
            yield SubbandSums(grid, centre_hz, samples, sums, variances, pilots * skewness)


def _standard_cells(powers: NDArray[np.float32]) -> tuple[NDArray[np.float32], float]:
    """Return the cells smoothed, scaled to unit variance and limited, and their skewness."""
    cells = np.convolve(powers, _SUBCARRIER_SHAPE, "same")
    cells *= (len(cells) / max(float(cells @ cells), 1e-20)) ** 0.5
    np.minimum(cells, MAX_CELL_SIGMAS, out=cells)
    return np.asarray(cells, np.float32), max(float((cells * cells) @ cells), 0.0) / len(cells)


def _continual_sums(
    grid: SubcarrierGrid, shifted: NDArray[np.float32], first: int
) -> tuple[NDArray[np.float32], Floats]:
    """Return each map's sums over the continual pilots from cell `first` on, and the number of those."""
    sums, pilots = np.empty((len(grid.maps), shifted.shape[1]), np.float32), np.empty(len(grid.maps))
    for row, cells in enumerate(grid.cells):
        low, high = cells.searchsorted((first, first + len(shifted))).tolist()
        np.add.reduce(shifted[cells[low:high] - first], out=sums[row])
        pilots[row] = high - low
    spreads = np.vecdot(sums, sums) / (_MAX_SPREAD * sums.shape[1] * np.maximum(pilots, 1))
    if spreads.max() > 1:
        sums /= np.sqrt(np.maximum(spreads, 1))[:, None]
    return sums, pilots


def _add_scattered(
    grid: SubcarrierGrid, cells: NDArray[np.float32], pilots: Floats, sums: NDArray[np.float32]
) -> Floats | float:
    """Add the weighted sums over the scattered pilots to `sums`, and return the variance that they add."""
    weights, counts = grid.comb_weights, grid.comb_shares * len(cells)
    if not weights.any():
        return 0.0
    combs = grid.combs @ cells.reshape(-1, _GRID_PERIOD).sum(axis=0)
    limited = np.minimum(combs, _MAX_SCATTERED_SIGMAS * np.sqrt(counts)[:, None]) * weights[:, None]
    sums.reshape(len(sums), -1, _GRID_PERIOD)[:] += limited.astype(np.float32)[:, None]
    return np.asarray(weights**2 * counts + 2 * weights * pilots * grid.shares_on_comb, np.float64)


def continual_scores(subbands: Sequence[SubbandSums], width_hz: float, clock_error: float) -> ModeScores:
    """Return each mode's score from all the subbands together, which may come from several hops."""
    grids, choices = _grids(width_hz)
    ends = np.cumsum([len(grid.maps) for grid in grids]).tolist()
    (scores, correlations), tried = np.zeros((2, ends[-1])), np.zeros(ends[-1], np.bool_)
    for grid, end in zip(grids, ends, strict=True):
        if own := [each for each in subbands if each.grid.maps == grid.maps]:
            rows = slice(end - len(grid.maps), end)
            (scores[rows], correlations[rows]), tried[rows] = _grid_scores(own, clock_error), True
    return best_choice(scores, correlations, np.where(tried[choices], choices, -1))


def likely_offset_hz(subbands: Sequence[SubbandSums], mode: OfdmMode, clock_error: float) -> float:
    """Return the frequency offset at which a mode's pilots give the highest sum."""
    maps = pilot_maps(mode)
    own = [each for each in subbands if maps[0] in each.grid.maps]
    grid, totals = own[0].grid, _totals(own, clock_error).max(axis=1)
    allowed = np.array([each in maps for each in grid.maps])
    sigmas = totals * (allowed / np.sqrt(_variances(own)))[:, None]
    return float(sigmas.max(axis=0).argmax() - totals.shape[1] // 2 + 0.5) * grid.cell_hz


def _grid_scores(subbands: list[SubbandSums], clock_error: float) -> tuple[Floats, Floats]:
    """Return the score and the estimate of ρ for each map of one grid."""
    totals, variances = _totals(subbands, clock_error), _variances(subbands)
    sigmas = totals.max(axis=(1, 2), initial=0) / np.sqrt(variances)
    skewness = sum(each.third_moments for each in subbands) / variances**1.5
    # This is Bernstein's form of -ln P. A sum of few powers has a longer tail than a Gaussian.
    nepers = sigmas**2 / (2 + 2 / 3 * skewness * sigmas)
    unit_sigmas = np.sqrt(subbands[0].grid.statistics_per_sample * sum(each.samples for each in subbands))
    return nepers - math.log(TRIALS_PER_CELL * totals[0].size), sigmas / unit_sigmas


def _variances(subbands: list[SubbandSums]) -> Floats:
    return np.asarray(np.maximum(sum(each.variances for each in subbands), 1), np.float64)


def _totals(subbands: list[SubbandSums], clock_error: float) -> NDArray[np.float32]:
    """Add up the subbands for each map, clock error and offset.

    A clock error stretches the spectrum, which moves each subband's peak to another offset.
    """
    if len(subbands) == 1:
        return subbands[0].sums[:, None]
    places = np.array([each.centre_hz for each in subbands]) / subbands[0].grid.cell_hz
    places -= (places.min() + places.max()) / 2
    errors = error_grid(clock_error, _DRIFT_STEP * CELLS / max(places.max(), 1.0))
    shifts = np.rint(np.outer(errors, places)).astype(np.intp)
    reach = min(each.sums.shape[1] for each in subbands) // 2 - int(np.abs(shifts).max())
    totals = np.zeros((len(subbands[0].sums), len(shifts), 2 * reach), np.float32)
    for error, own in enumerate(shifts.tolist()):
        for subband, shift in zip(subbands, own, strict=True):
            middle = subband.sums.shape[1] // 2 + shift
            totals[:, error] += subband.sums[:, middle - reach : middle + reach]
    return totals


def statistic_per_sample(pilots: PilotMap) -> float:
    """Return u² for one sample and ρ = 1."""
    return EFFICIENCY * 2 / 3 * pilots.power_variance
