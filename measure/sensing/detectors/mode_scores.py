"""What the tests for OFDM television share: their result, and the clock errors that they try."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from measure.tv import ofdm_modes
from wscore.arrays import Floats


class ModeScores(NamedTuple):
    """What one test shows for each of `ofdm_modes`."""

    scores: Floats
    """On noise, each is no greater than a sum of `counts` unit exponentials."""
    counts: Floats
    """Zero where the test could not be made."""
    correlations: Floats
    """The estimates of ρ = S / (S + N)."""


def untried_scores(width_hz: float) -> ModeScores:
    """Return the result of a test that could be made for no mode, in a channel of this width."""
    return ModeScores(*np.zeros((3, len(ofdm_modes(width_hz)))))


def best_choice(scores: Floats, correlations: Floats, choices: NDArray[np.intp]) -> ModeScores:
    """Return for each mode the best of the hypotheses that it allows, less the log of their number.

    `choices` has a row of indices into `scores` for each mode, filled up with -1.
    """
    counts = np.count_nonzero(choices >= 0, axis=1)
    own = np.append(scores, -math.inf)[choices]
    best = choices[np.arange(len(choices)), own.argmax(axis=1)]
    kept = np.maximum(own.max(axis=1) - np.log(np.maximum(counts, 1)), 0)
    return ModeScores(kept, (counts > 0).astype(np.float64), correlations[best])


def error_grid(reach: float, step: float) -> Floats:
    """Return the fewest evenly spaced values such that all of ±reach is within half a `step` of one."""
    count = max(math.ceil(2 * reach / step), 1)
    return np.asarray((np.arange(count) - (count - 1) / 2) * (2 * reach / count), np.float64)
