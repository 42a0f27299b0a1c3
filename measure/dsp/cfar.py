"""The detectors' statistics: thresholds for noise whose level is itself an estimate, and robust levels."""

import numpy as np
from scipy import special

from wscore.arrays import Floats

NINE_IN_TEN = 1.2816
"""How many standard deviations a statistic must stand over its threshold to pass it nine times in ten."""


def ratio_threshold(false_alarm: float, samples: float, reference_samples: float) -> float:
    """What the ratio of two mean noise powers, each of so many independent samples, exceeds that rarely.

    This is the tail of Fisher's F. It is taken from the near end of the beta law, to stay exact at 1e-30.
    """
    share = float(special.betaincinv(reference_samples, samples, false_alarm))
    return (1 - share) / share * reference_samples / samples


def sum_threshold(false_alarm: float | Floats, count: int) -> Floats:
    """What the sum of `count` unit exponentials exceeds that rarely."""
    chances = np.asarray(false_alarm, np.float64)
    return np.asarray(-np.log(chances) if count == 1 else special.gammainccinv(count, chances), np.float64)


def carrier_snr(threshold: float, samples: float) -> float:
    """The power of a steady carrier, over the noise in its bin, that passes a ratio nine times in ten."""
    amplitude = threshold**0.5 + NINE_IN_TEN / (2 * samples) ** 0.5
    return float(amplitude**2 - 1 + 0.5 / samples)
