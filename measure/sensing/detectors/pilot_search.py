"""The hypotheses of the tests for OFDM pilots: the series of lags at which each mode's autocorrelation peaks.

| Test | Cause | Peaks at |
|---|---|---|
| Spacing | Every Dx-th subcarrier is boosted in some symbols, so the spectrum has a fine ripple | m·Tu / Dx |
| Repetition | Continual pilots are the same in every symbol, and scattered ones in every Dy-th | k·Ts |
| Both | The scattered pilots that repeat are also equally spaced | Dy·Ts ± m·Tu / Dx |
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from measure.sensing.detectors.prefix_search import error_grid
from measure.tv import OfdmMode, ofdm_modes
from wscore.arrays import Floats, Samples, phasor

PILOT_TESTS, TERMS, SUBBANDS = 3, 32, 4
_CONTINUAL_SHARE = 0.042
"""The share of the power that is the same in every symbol, as measured on DVB-T, ISDB-T and ATSC 3.0."""
_SCATTERED_SHARES = {1: 0.0, 2: 0.045, 4: 0.125}
"""By Dy: the share that repeats only after Dy symbols. ATSC 3.0 may have from 0.008 to 0.25."""
_RIPPLE_SHARE = 0.06
"""A typical (A² - 1) / (Dx·Dy), for pilots of amplitude A. DVB-T2's patterns have 0.044 to 0.085."""
_REPEATS = 16
_MIN_LAG_S = 30e-6
"""Echoes, and what is left of the passband, correlate at shorter lags."""
_SHORT_DUTY, _WIDE_SPACING = 0.07, 8
"""The third test is for modes with a shorter prefix and at least this Dx. The others do not need it."""
_LAG_STEP_SAMPLES = 0.5
"""How far apart the clock errors that are tried put a series' typical lag, in samples of the whole band."""
_MIN_SUBBAND_BINS = 128


class LagSeries(NamedTuple):
    """Peaks at `start_s` + k·`step_s`, from k = 1. Their heights are for ρ = 1 and an endless frame."""

    step_s: float
    heights: tuple[float, ...]
    start_s: float = 0.0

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
    orders = range(1, _REPEATS + 1)
    return LagSeries(mode.symbol_s, tuple(_CONTINUAL_SHARE + scattered * (k % cycle == 0) for k in orders))


def has_weak_pilots(mode: OfdmMode) -> bool:
    """Return whether a mode may have pilots so sparse and unboosted that only the continual ones show."""
    return mode.system == "ATSC 3.0" and mode.pilot_spacings[-1] >= 24


def _side_series(mode: OfdmMode, spacing: int, cycle: int) -> LagSeries:
    """Return the peaks on both sides of the first repetition. That one belongs to the other test."""
    step_s, reach = mode.useful_s / spacing, min(spacing - 1, TERMS // 2 - 1)
    heights = [
        _RIPPLE_SHARE * (1 - abs(m) * step_s / mode.symbol_s) * (m != 0) for m in range(-reach, reach + 1)
    ]
    return LagSeries(step_s, tuple(heights), cycle * mode.symbol_s - (reach + 1) * step_s)


@lru_cache(maxsize=8)
def _all_series(width_hz: float, sides: bool) -> tuple[list[LagSeries], NDArray[np.intp]]:
    """Return the distinct series of all modes, and the indices of those of each test and mode."""
    modes = ofdm_modes(width_hz)
    numbers: dict[LagSeries, int] = {}
    choices = np.full((PILOT_TESTS, len(modes), 12), -1)
    for index, mode in enumerate(modes):
        spacings, cycles = mode.pilot_spacings, mode.pilot_cycles
        wide = [dx for dx in spacings if dx >= _WIDE_SPACING and mode.guard_s < _SHORT_DUTY * mode.symbol_s]
        tests = (
            [spacing_series(mode.useful_s, dx) for dx in spacings],
            [repetition_series(mode, dy) for dy in (1,) * has_weak_pilots(mode) + cycles],
            [_side_series(mode, dx, dy) for dx in wide for dy in cycles if sides],
        )
        for test, listed in enumerate(tests):
            choices[test, index, : len(listed)] = [numbers.setdefault(each, len(numbers)) for each in listed]
    return list(numbers), choices


def _weights(series: list[LagSeries], frame_s: float) -> tuple[Floats, Floats]:
    """Return the lags of each series, and the heights that a frame shows there. Both have `TERMS` columns."""
    heights = np.array([each.heights + (0.0,) * (TERMS - len(each.heights)) for each in series])
    starts_s, steps_s = np.array([(each.start_s, each.step_s) for each in series]).T
    lags_s = starts_s[:, None] + np.outer(steps_s, np.arange(1, TERMS + 1))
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
    origins_and_steps: Floats
    """For each row: its series' start and step, in frames."""
    any_phase: NDArray[np.bool_]
    """The rows that do not start at lag 0, so that their common phase is unknown."""
    starts: NDArray[np.intp]
    """The first row of each series."""
    log_trials: Floats
    energies: Floats
    """Σw² of each series."""
    choices: NDArray[np.intp]
    """For each test and mode: the series that it may show, filled up with -1."""


@lru_cache(maxsize=16)
def plan_pilots(
    bins: int, frame_s: float, width_hz: float, clock_error: float, sides: bool
) -> PilotSearch | None:
    """Plan the search of a band of `bins` FFT bins, or return None if no series fits in a frame.

    `sides` adds the third test, which is as much work as the other two.
    """
    series, choices = _all_series(width_hz, sides)
    lags_s, heights = _weights(series, frame_s)
    energies, size = np.sum(heights**2, axis=1), bins // SUBBANDS
    usable = np.flatnonzero(energies)
    if not len(usable) or size < _MIN_SUBBAND_BINS:
        return None
    # From here lags are in frames, so that bin b turns b times the lag.
    lags, weights = lags_s[usable] / frame_s, heights[usable] / np.sqrt(energies[usable, None])
    rms_samples = bins * np.sqrt(np.sum((weights * lags) ** 2, axis=1))
    grids = [error_grid(clock_error, _LAG_STEP_SAMPLES / each) for each in rms_samples]
    counts, any_phase = (
        np.array([len(grid) for grid in grids]),
        np.array([series[i].start_s > 0 for i in usable]),
    )
    # By Rice's formula, a real statistic passes u²/2 = t at rms(k)·exp(-t) angles. A complex one passes
    # t at √(4πt)·std(k)·exp(-t), and t is about 14.
    orders = np.arange(1, TERMS + 1)
    squares, means = weights**2 @ orders**2, weights**2 @ orders
    angles = np.sqrt(np.where(any_phase, 176 * (squares - means**2), squares))
    weights = np.repeat(weights, counts, axis=0)
    places = np.flatnonzero(weights)
    stretches = 1 + np.concatenate(grids)[:, None]
    lags = (np.repeat(lags, counts, axis=0) * stretches).ravel()[places]
    origins_and_steps = (
        np.array([(series[index].start_s, series[index].step_s) for index in usable]) / frame_s
    )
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
        origins_and_steps=np.repeat(origins_and_steps, counts, axis=0) * stretches,
        any_phase=np.repeat(any_phase, counts),
        starts=np.cumsum(counts) - counts,
        log_trials=np.log(counts * angles),
        energies=energies[usable],
        choices=renumbered[choices],
    )
