"""Constant false-alarm rate (CFAR) thresholds, and the SNR that a steady carrier needs to pass one.

Pfa is the probability of a false alarm on noise alone, and Pd the probability of detecting a signal.
"""

import math

import numpy as np
from scipy import special

from wscore.arrays import Floats

PD_90_SIGMAS = 1.2816
"""A Gaussian statistic whose mean is this many standard deviations over its threshold has Pd = 0.9."""
UNAVERAGED_SIGMA_DB = 5.57
"""The standard deviation in dB of one unaveraged bin of noise, (10 / ln 10)·π/√6. Averaging lowers it."""
# The scale of a Gumbel distribution, over its standard deviation.
_GUMBEL_SCALE = math.sqrt(6) / math.pi


def ca_cfar_threshold(p_fa: float, n_test: float, n_reference: float) -> float:
    """Return the cell-averaging CFAR threshold on mean(test cells) / mean(reference cells).

    The cells are linear powers, and the counts are of independent ones. For complex Gaussian noise the ratio
    has Fisher's distribution F(2·n_test, 2·n_reference), whose upper `p_fa` quantile this is. It is computed
    from the lower tail of the beta distribution, which stays exact down to 1e-30.
    """
    share = float(special.betaincinv(n_reference, n_test, p_fa))
    return (1 - share) / share * n_reference / n_test


def known_noise_threshold(p_fa: float | Floats, count: float) -> Floats:
    """Return the threshold on the sum of `count` independent powers of noise, each of known mean 1.

    The sum has a gamma distribution, so the threshold t solves Q(count, t) = p_fa, where Q is the
    regularised upper incomplete gamma function. This is the energy detector of H. Urkowitz, "Energy detection
    of unknown deterministic signals", Proc. IEEE 55(4), 1967.
    """
    chances = np.asarray(p_fa, np.float64)
    return np.asarray(-np.log(chances) if count == 1 else special.gammainccinv(count, chances), np.float64)


def gamma_surprise(totals: Floats, counts: Floats) -> Floats:
    """Return -ln P, where P bounds the chance that `counts` unit exponentials add up to `totals` or more.

    For a total t over n - 1, Q(n, t) ≤ tⁿ·e⁻ᵗ / (Γ(n)·(t - n + 1)). That is exact for n = 1, is close in the
    tail, and does not underflow.
    """
    counts = np.maximum(counts, 1)
    totals = np.maximum(totals, counts - 1 + 1e-9)
    surprise = totals - counts * np.log(totals) + special.gammaln(counts) + np.log(totals - counts + 1)
    return np.asarray(np.maximum(surprise, 0), np.float64)


def gaussian_threshold(p_fa: float) -> float:
    """Return the number of standard deviations that a Gaussian statistic exceeds with probability `p_fa`."""
    return float(-special.ndtri(p_fa))


def median_cfar_threshold_db(p_fa: float, points: int, sigma_db: float, *, max_hold: bool) -> float:
    """Return the rise in dB over the median that any of `points` levels of noise exceeds with `p_fa`.

    `sigma_db` is the levels' standard deviation σ. With L = ln(points / p_fa), the threshold is:
    - for a max-hold trace, which has a Gumbel tail, σ·L·√6/π;
    - for an averaged trace, which is Gaussian in dB, σ·`gaussian_threshold`(p_fa / points);
    - for an unaveraged trace, whose power is exponential, 10·log10(L / ln 2) + σ/2 if that is lower.
    """
    tail = math.log(points / p_fa)
    if max_hold:
        return _GUMBEL_SCALE * sigma_db * tail
    normal_db = gaussian_threshold(p_fa / points) * sigma_db
    if sigma_db < 0.8 * UNAVERAGED_SIGMA_DB:
        return normal_db
    # Most of the scatter of unaveraged power in decibels is downwards.
    return min(normal_db, 10 * math.log10(tail / math.log(2)) + sigma_db / 2)


def carrier_snr_for_pd_90(threshold: float, n_test: float) -> float:
    """Return the linear SNR, in one bin, at which a steady carrier passes a threshold with Pd = 0.9.

    `threshold` is on the mean of `n_test` powers over the noise. The root of that mean is nearly Gaussian
    with a variance of 1 / (2n), so SNR = (√threshold + 1.28 / √(2n))² - 1 + 1 / (2n).
    """
    amplitude = threshold**0.5 + PD_90_SIGMAS / (2 * n_test) ** 0.5
    return float(amplitude**2 - 1 + 0.5 / n_test)
