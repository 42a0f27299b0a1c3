"""Estimating a receiver's DC offset and noise floor from the quiet segments between bursts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from measure.dsp.noise import block_powers
from wscore.arrays import Bools, Floats, Samples

MIN_SEGMENT_SAMPLES = 64
MIN_POWER = 1e-30
"""Replaces a power of 0, so that ratios and decibels stay finite."""
_MAX_QUIET_SAMPLES = 1 << 15
# Nearly all segments of noise have less than this many times the mean power.
_NOISE_SPREAD = 1.5
# E|x|⁴ / (E|x|²)² is 2 for complex Gaussian noise and 1 for a constant envelope.
_CARRIER_KURTOSIS = 1.6
_MIN_SEGMENTS = 3
# Pauses count as the floor if their power is lower than the usual level by this ratio.
_PAUSE_DEPTH = 10.0
# The quantiles of segment power at which noise is looked for: normally, and where bursts leave few pauses.
_USUAL_QUANTILE, _PAUSE_QUANTILE = 0.1, 0.005
# The rounds of mean shift. Each averages the powers from level / _CLUSTER_DEPTH to level · _NOISE_SPREAD.
_CLUSTER_ROUNDS = 4
_CLUSTER_DEPTH = 3.0


@dataclass(frozen=True, eq=False)
class RssiNoiseFloor:
    """The mean power between bursts, relative to full scale, and samples of it."""

    power: float
    quiet: Samples
    """Some of the segments that hold only the floor, one in each row."""

    @cached_property
    def is_carrier(self) -> bool:
        """Whether the floor has the kurtosis of a steady carrier, and not that of noise."""
        return float(np.mean((power_of(self.quiet) / np.float64(self.power)) ** 2)) < _CARRIER_KURTOSIS


@dataclass(frozen=True)
class DcEstimate:
    """A receiver's DC offset."""

    offset: np.complex64
    quiet_power: float
    """The power of the segments in which it was measured."""


def power_of(samples: Samples) -> NDArray[np.float32]:
    """Return |x|² of each sample."""
    return np.square(samples.real) + np.square(samples.imag)


def _segments(samples: Samples, length: int) -> tuple[Samples, Floats, Bools]:
    """Return the segments as rows, their mean powers, and which of them are not constant padding."""
    length = min(length, len(samples))
    rows = np.ascontiguousarray(samples[: len(samples) // length * length]).reshape(-1, length)
    varying = np.asarray((rows[:, :: max(length // 6, 1)] != rows[:, :1]).any(axis=1))
    powers = block_powers(rows.ravel(), length)
    return rows, powers, varying if varying.mean() > 0.5 else np.ones_like(varying)


def estimate_dc(samples: Samples, segment_samples: int, before: DcEstimate | None = None) -> DcEstimate:
    """Estimate the DC offset as the median of the means of the quietest segments.

    A burst at the very centre is therefore not taken for it. `before` is kept if no segment is quiet.
    """
    rows, powers, varying = _segments(samples, segment_samples)
    level = float(np.sort(powers[varying])[varying.sum() // 100])
    if before and level > 4 * before.quiet_power:
        return before
    chosen = varying & (powers <= 2 * level)
    means = rows[chosen].mean(axis=1)
    # Beside a strong offset a weak burst hardly changes the power, but it still raises the variance.
    variances = np.maximum(powers[chosen] - power_of(means), 1e-5 * level)
    means = means[variances <= 4 * np.sort(variances)[len(variances) // 100]]
    return DcEstimate(np.complex64(complex(np.median(means.real), np.median(means.imag))), level)


def estimate_noise_floor(
    samples: Samples, segment_samples: int, before: RssiNoiseFloor | None = None
) -> RssiNoiseFloor:
    """Estimate the noise floor as the mean of the lowest cluster of segment powers.

    `before` is kept where a long transmission leaves no pause.
    """
    rows, powers, varying = _segments(samples, segment_samples)
    # A receiver's first samples can be quieter than its noise, so the very lowest level is a last resort.
    usual = _cluster_floor(rows, powers, np.sort(powers[varying]), _USUAL_QUANTILE)
    if not usual.is_carrier:
        # A burst that looks like noise can fill the rest, but then its pauses are far quieter.
        settled = powers[varying][varying.sum() // 10 :]
        pauses = _cluster_floor(rows, powers, np.sort(settled), _PAUSE_QUANTILE)
        lasting = len(pauses.quiet) >= _MIN_SEGMENTS and not pauses.is_carrier
        return pauses if lasting and pauses.power < usual.power / _PAUSE_DEPTH else usual
    lowest = _cluster_floor(rows, powers, np.sort(powers), _PAUSE_QUANTILE)
    floor = lowest if lowest.power < usual.power / 2 else usual
    return before if before and floor.is_carrier and before.power < floor.power / 2 else floor


def _cluster_floor(rows: Samples, powers: Floats, rising: Floats, quantile: float) -> RssiNoiseFloor:
    """Find the cluster of powers around a quantile of the sorted powers `rising`, by mean shift."""
    level = rising[int(quantile * len(rising))]
    # A segment that holds a burst's edge has a level of its own, between the noise and the burst.
    alike = (rising > level / _NOISE_SPREAD) & (rising <= level * _NOISE_SPREAD)
    if np.count_nonzero(alike) < _MIN_SEGMENTS:
        level = rising[int(quantile / 2 * len(rising))]
    for _ in range(_CLUSTER_ROUNDS):
        low, high = np.searchsorted(rising, [level / _CLUSTER_DEPTH, level * _NOISE_SPREAD], "right")
        level = rising[min(low, high - 1) : high].mean()
    chosen = np.flatnonzero((powers >= level / _CLUSTER_DEPTH) & (powers <= level * _NOISE_SPREAD))
    stride = 1 + len(chosen) * rows.shape[1] // _MAX_QUIET_SAMPLES
    return RssiNoiseFloor(max(float(level), MIN_POWER), rows[chosen[::stride]])


def outside_spans(samples: Samples, spans: list[tuple[int, int]]) -> Samples:
    """Return the samples that lie in none of the (start, stop) index ranges."""
    if not spans:
        return samples
    keep = np.ones(len(samples), np.bool_)
    for start, stop in spans:
        keep[max(start, 0) : max(stop, 0)] = False
    return samples[keep]
