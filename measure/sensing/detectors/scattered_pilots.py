"""The tests for OFDM television by its scattered pilots, which put peaks in the autocorrelation R(τ).

Each is a series of equally spaced lags τₖ with known heights wₖ. The tuning error turns each peak by the
same angle φ from the last, so the statistic is the greatest over φ and the clock's error of
u = √2·Re Σ wₖ·R(τₖ)·exp(-jkφ) / √Σwₖ². Noise gives R unit power, and u a standard deviation of 1. A signal
with ρ = S / (S + N) gives u² / 2 = ρ²·n·Σwₖ² in n samples.

R is the transform of the mean periodogram, so it needs no symbol timing, and gains from any dwell.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from measure.sensing.detectors.mode_scores import ModeScores, best_choice
from measure.sensing.detectors.pilot_search import SUBBANDS, TERMS, PilotSearch
from wscore.arrays import Floats, Samples, phasor

_ANGLES = 128
_NEAR_LAGS, _FAR_BLOCKS = 32, 32
"""The power of R is measured in blocks of this many lags, and its noise level over this many blocks."""
_MAX_NEAR_RATIO = 1.6
MAX_PEAK = 3.0
"""|R| is limited to this, so that one peak, as any echo or periodic signal makes, is never enough."""
_MAX_MISFIT = 1.2
"""Peaks that differ from the series by more than this many noise powers, on average, count for less."""
_MAX_UNEVEN = (0.7, 0.82)
"""For each test. The repetition of true pilots is uneven too, since there are few continual ones."""
_MAX_REFUSED = 20
"""After so many series have proved uneven, the lower ones are refused unchecked."""
_LAG_LOSS = 0.88
"""The typical share of a peak that is left when it lies between the lags that are tried."""


def lag_scores(
    ripple: NDArray[np.float32], samples: int, search: PilotSearch, check_from: float
) -> list[ModeScores]:
    """Return the scores of the pilots' spacing and repetition, in a whitened periodogram less its mean.

    It holds so many independent `samples`. A score over `check_from` is refused if its evidence is uneven.
    """
    peaks = np.zeros(search.weights.shape, np.complex64)
    peaks.reshape(-1)[search.places] = _autocorrelation(ripple, search)
    terms = peaks * (search.weights * (MAX_PEAK / np.maximum(np.abs(peaks), MAX_PEAK)))
    rotations, real_parts = _rotations()
    sums = terms.view(np.float32) @ real_parts
    highest = sums.max(axis=1)
    best = np.maximum.reduceat(highest, search.starts)
    rows = np.flatnonzero(highest == np.repeat(best, np.diff(search.starts, append=len(highest))))
    rows = rows[np.searchsorted(rows, search.starts)]

    # The peaks of each series' best row, turned back by its best angle.
    weights, angles = search.weights[rows], sums[rows].argmax(axis=1)
    turned = peaks[rows] * rotations[angles].conj()
    heights = np.sum(weights * turned.real, axis=1)
    residuals = np.sum(np.abs(turned - heights[:, None] * weights) ** 2, axis=1)
    misfits = residuals / np.count_nonzero(weights, axis=1)
    scores = np.maximum(best, 0) ** 2 / np.maximum(misfits / _MAX_MISFIT, 1) - search.log_trials
    high = np.flatnonzero(scores > check_from)
    refused = 0
    for series in high[np.argsort(-scores[high])]:
        if refused < _MAX_REFUSED:
            turns = search.steps[rows[series]] * np.arange(len(ripple)) + angles[series] / _ANGLES
            limit = _MAX_UNEVEN[int(series in search.choices[1])]
            if _unevenness(ripple, turns, weights[series]) <= limit:
                continue
        scores[series], refused = 0, refused + 1
    correlations = heights / np.sqrt(search.energies * samples) / _LAG_LOSS
    return [best_choice(scores, correlations, each) for each in search.choices]


def _unevenness(ripple: NDArray[np.float32], turns: Floats, weights: NDArray[np.float32]) -> float:
    """Return the strongest pattern in how a series' evidence varies along the spectrum, over its mean.

    `turns` is the phase of each bin over the series' step. The result is 0 if noise explains the pattern.
    It is 1 for the harmonics of other equipment, which fill only some periods of the ripple. A 1080p display
    has one in every fifth period of a pattern of ATSC 3.0.
    """
    places = (turns * _ANGLES + (_ANGLES // 2 + 0.5)).astype(np.intp)
    shape = np.roll((_rotations()[0] @ weights).real, _ANGLES // 2)
    periods = np.bincount(places // _ANGLES, ripple * shape[places % _ANGLES])
    patterns = np.abs(fft.rfft(periods, fft.next_fast_len(4 * len(periods), real=True)))
    noise, strongest = float(np.median(patterns)) ** 2 / math.log(2), float(patterns[4:].max())
    return strongest / float(patterns[0]) if strongest**2 > noise * (math.log(len(periods)) + 3) else 0.0


@lru_cache(maxsize=1)
def _rotations() -> tuple[Samples, NDArray[np.float32]]:
    """Return exp(jkφ) for each φ and k, and the matrix that takes the parts of Rₖ to Re Σ Rₖ·exp(-jkφ)."""
    rotations = phasor(np.outer(np.arange(_ANGLES), np.arange(1, TERMS + 1)) / _ANGLES)
    return rotations, np.ascontiguousarray(rotations.view(np.float32).T)


def _autocorrelation(ripple: NDArray[np.float32], search: PilotSearch) -> Samples:
    """Return the conjugate of R at each lag of a search, scaled to unit power on noise.

    A narrow signal raises R over many lags in one subband, and pilots at single lags in all. So where a
    subband's R is high over a whole block of lags, it is scaled down.
    """
    size = len(ripple) // SUBBANDS
    transforms = fft.rfft(ripple[: size * SUBBANDS].reshape(SUBBANDS, size), search.padded)
    blocks = transforms.shape[1] // _NEAR_LAGS
    parts = transforms[:, : blocks * _NEAR_LAGS].view(np.float32).reshape(SUBBANDS, blocks, -1)
    near = np.einsum("ijk,ijk->ij", parts, parts) / _NEAR_LAGS
    edges = np.arange(count := max(blocks // _FAR_BLOCKS, 1)) * blocks // count
    lengths = np.diff(edges, append=blocks)
    far = np.repeat(np.add.reduceat(near.mean(axis=0), edges) / lengths, lengths).astype(np.float32)
    gains = (SUBBANDS * np.maximum(np.maximum(near / _MAX_NEAR_RATIO, far), 1e-30)) ** -0.5
    values = transforms.take(search.samples, axis=1) * search.steering
    values *= gains.take(np.minimum(search.samples // _NEAR_LAGS, blocks - 1), axis=1)
    return np.asarray(values.sum(axis=0), np.complex64)
