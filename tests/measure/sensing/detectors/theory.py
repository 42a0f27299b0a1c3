"""What the tests of single detectors share."""

import numpy as np
from scipy import stats

from measure.dsp.periodogram import FrequencyAxis, Periodogram

RATE_HZ = 2e6


def periodogram(random, size, frames=1, gains=1.0, carriers=None, rate_hz=RATE_HZ):
    """Drawn from its distribution: bins of unit noise times `gains`, with carriers of {bin: linear SNR}."""
    density = random.gamma(frames, 1 / frames, size) * gains
    for index, snr in (carriers or {}).items():
        density[index] = random.noncentral_chisquare(2 * frames, 2 * frames * snr) / (2 * frames)
    return Periodogram(FrequencyAxis(0.0, rate_hz, size), density, frames, frames)


def agrees(count, trials, low, high=None):
    """Whether a count is within the 99.8% binomial interval of a probability, or of a range of them."""
    return stats.binom.ppf(0.001, trials, low) <= count <= stats.binom.ppf(0.999, trials, high or low)


def from_db(level_db):
    return 10 ** (np.asarray(level_db) / 10)
