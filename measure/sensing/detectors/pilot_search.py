"""The hypotheses of the tests for OFDM pilots: the series of lags at which each mode's autocorrelation peaks.

| Test | Cause | Peaks at |
|---|---|---|
| Spacing | Every Dx-th subcarrier is boosted in some symbols, so the spectrum has a fine ripple | m·Tu / Dx |
| Repetition | Continual pilots are the same in every symbol, and scattered ones in every Dy-th | k·Ts |
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from measure.sensing.detectors.mode_scores import error_grid
from measure.tv import OfdmMode, TvSystem, ofdm_modes
from measure.tv_pilots import pilot_maps
from wscore.arrays import Floats, Samples, phasor

TERMS, SUBBANDS = 32, 4
_CONTINUAL_SHARE = 0.042
"""The share of the power that is the same in every symbol, as measured on DVB-T, ISDB-T and ATSC 3.0."""
_SCATTERED_SHARES = {2: 0.045, 4: 0.125}
"""By Dy: the share that repeats only after Dy symbols. ATSC 3.0 may have from 0.008 to 0.25."""
_RIPPLE_SHARE = 0.06
"""A typical (A² - 1) / (Dx·Dy), for pilots of amplitude A. DVB-T2's patterns have 0.044 to 0.093."""
_REPEATS = 16
_MIN_LAG_S = 30e-6
"""Echoes, and what is left of the passband, correlate at shorter lags."""
_LAG_STEP_SAMPLES = 0.5
"""How far apart the clock errors that are tried put a series' typical lag, in samples of the whole band."""
_MIN_SUBBAND_BINS = 128


class LagSeries(NamedTuple):
    """Peaks at k·`step_s`, from k = 1. Their heights are for ρ = 1 and an endless frame."""

    step_s: float
    heights: tuple[float, ...]

    def weights(self, frame_s: float) -> Floats:
        """Return the heights that a frame shows, or zeros if it shows too few peaks to test."""
        return _weights([self], frame_s)[1][0, : len(self.heights)]


def spacing_series(useful_s: float, spacing: int, share: float = _RIPPLE_SHARE) -> LagSeries:
    """Return the peaks of pilots on every `spacing`-th subcarrier. The last is the cyclic prefix's mean."""
    guard = 0.6 / spacing
    heights = [share * (1 - order / spacing / (1 + guard)) for order in range(1, spacing + 1)]
    heights[-1] += guard / (1 + guard) * share / _RIPPLE_SHARE / 2
    return LagSeries(useful_s / spacing, tuple(heights))


def repetition_series(mode: OfdmMode, cycle: int) -> LagSeries:
    """Return the peaks of continual pilots, and of scattered ones that repeat after `cycle` symbols."""
    scattered = _SCATTERED_SHARES[cycle]
    if mode.fft_size < 8192:
        # Short symbols give so many peaks that only the high ones are used.
        return LagSeries(cycle * mode.symbol_s, (_CONTINUAL_SHARE + scattered,) * _REPEATS)
    heights = (_CONTINUAL_SHARE + scattered * (k % cycle == 0) for k in range(1, _REPEATS + 1))
    return LagSeries(mode.symbol_s, tuple(heights))


@lru_cache(maxsize=8)
def _all_series(
    width_hz: float, only: tuple[TvSystem, ...] | None
) -> tuple[list[LagSeries], NDArray[np.intp]]:
    """Return the distinct series of all modes, and the indices of those of each test and mode."""
    modes = ofdm_modes(width_hz)
    numbers: dict[LagSeries, int] = {}
    choices = np.full((2, len(modes), max(len(mode.pilot_spacings) for mode in modes)), -1)
    for index, mode in enumerate(modes):
        if only is not None and (mode.system not in only or pilot_maps(mode)):
            continue
        tests = (
            [spacing_series(mode.useful_s, dx) for dx in mode.pilot_spacings],
            [repetition_series(mode, dy) for dy in mode.pilot_cycles],
        )
        for test, listed in enumerate(tests):
            choices[test, index, : len(listed)] = [numbers.setdefault(each, len(numbers)) for each in listed]
    return list(numbers), choices


def _weights(series: list[LagSeries], frame_s: float) -> tuple[Floats, Floats]:
    """Return the lags of each series, and the heights that a frame shows there. Both have `TERMS` columns."""
    heights = np.array([each.heights + (0.0,) * (TERMS - len(each.heights)) for each in series])
    lags_s = np.outer(np.array([each.step_s for each in series]), np.arange(1.0, TERMS + 1))
    # A periodogram cannot tell a lag of over half a frame from one that is as much under it.
    heights *= (1 - lags_s / frame_s) * ((lags_s >= _MIN_LAG_S) & (lags_s < 0.499 * frame_s))
    return lags_s, heights * (np.count_nonzero(heights, axis=1, keepdims=True) > 1)


@dataclass(frozen=True, eq=False)
class PilotSearch:
    """Every series at every clock error. Each is a row of `TERMS` lags, of which only some are used."""

    padded: int
    """The length of each subband's transform."""
    places: NDArray[np.intp]
    """For each lag that is used: its place in the flattened rows."""
    samples: NDArray[np.intp]
    """Its nearest sample of a subband's autocorrelation."""
    steering: Samples
    """For each subband and lag: the phase that makes the subbands add."""
    weights: NDArray[np.float32]
    """For each row and term. A row has unit energy."""
    steps: Floats
    """For each row: its series' step, in frames."""
    starts: NDArray[np.intp]
    """The first row of each series."""
    log_trials: Floats
    energies: Floats
    """Σw² of each series."""
    choices: NDArray[np.intp]
    """For each test and mode: the series that it may show, filled up with -1."""


@lru_cache(maxsize=16)
def plan_pilots(
    bins: int, frame_s: float, width_hz: float, clock_error: float, only: tuple[TvSystem, ...] | None
) -> PilotSearch | None:
    """Plan the search of a band of `bins` FFT bins, or return None if no series fits in a frame.

    A first pass is for `only` some systems. It also leaves out the modes that their continual pilots show.
    """
    series, choices = _all_series(width_hz, only)
    if not series:
        return None
    lags_s, heights = _weights(series, frame_s)
    energies, size = np.sum(heights**2, axis=1), bins // SUBBANDS
    usable = np.flatnonzero(energies)
    if not len(usable) or size < _MIN_SUBBAND_BINS:
        return None
    # From here lags are in frames, so that bin b turns b times the lag.
    lags, weights = lags_s[usable] / frame_s, heights[usable] / np.sqrt(energies[usable, None])
    rms_samples = bins * np.sqrt(np.sum((weights * lags) ** 2, axis=1))
    grids = [error_grid(clock_error, _LAG_STEP_SAMPLES / each) for each in rms_samples]
    counts = np.array([len(grid) for grid in grids])
    # By Rice's formula, the statistic passes u²/2 = t at rms(k)·exp(-t) angles.
    angles = np.sqrt(weights**2 @ np.arange(1, TERMS + 1) ** 2)
    weights = np.repeat(weights, counts, axis=0)
    places = np.flatnonzero(weights)
    lags = np.repeat(lags, counts, axis=0) * (1 + np.concatenate(grids)[:, None])
    steps, lags = lags[:, 0], lags.ravel()[places]
    padded = fft.next_fast_len(2 * size, real=True)
    samples = np.rint(lags * padded)
    renumbered = np.full(len(series) + 1, -1)
    renumbered[usable] = np.arange(len(usable))
    return PilotSearch(
        padded=padded,
        places=places,
        samples=samples.astype(np.intp),
        steering=phasor(-size * (np.outer(np.arange(SUBBANDS), lags) + (lags - samples / padded) / 2)),
        weights=weights.astype(np.float32),
        steps=steps,
        starts=np.cumsum(counts) - counts,
        log_trials=np.log(counts * angles),
        energies=energies[usable],
        choices=renumbered[choices],
    )
