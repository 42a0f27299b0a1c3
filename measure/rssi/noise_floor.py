"""What a receiver shows when nothing is being sent: its DC offset and its noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wscore.arrays import Bools, Floats, Samples

MIN_SEGMENT_SAMPLES = 64
MIN_POWER = 1e-30
"""Stands for no power at all, so that ratios and decibels stay finite."""
_MAX_QUIET_SAMPLES = 1 << 15
# Nearly all segments of noise lie under this many times their mean.
_NOISE_SPREAD = 1.5
# The fourth moment over the square of the second is 2 for noise and 1 for a carrier.
_CARRIER_KURTOSIS = 1.6
_FEWEST_SEGMENTS = 3
_PAUSE_DEPTH = 10.0
# Where the noise is looked for among the segments' levels: first of all, and where bursts leave few pauses.
_USUAL_QUANTILE, _PAUSE_QUANTILE = 0.1, 0.005
_CLUSTER_ROUNDS = 4
_CLUSTER_DEPTH = 3.0


@dataclass(frozen=True, eq=False)
class RssiNoiseFloor:
    power: float
    quiet: Samples
    """Some of the segments, one to a row, that hold nothing but the floor."""

    @cached_property
    def is_carrier(self) -> bool:
        """Whether even the quietest stretches hold a signal that is stronger than the noise."""
        return float(np.mean((power_of(self.quiet) / np.float64(self.power)) ** 2)) < _CARRIER_KURTOSIS


@dataclass(frozen=True)
class DcEstimate:
    offset: np.complex64
    quiet_power: float
    """Of the stretches in which it was measured."""


def power_of(samples: Samples) -> NDArray[np.float32]:
    return np.square(samples.real) + np.square(samples.imag)


def _segments(samples: Samples, length: int) -> tuple[Samples, Floats, Bools]:
    """The segments, their powers, and which are live: a little of a recording may be padding."""
    length = min(length, len(samples))
    rows = np.ascontiguousarray(samples[: len(samples) // length * length]).reshape(-1, length)
    parts = rows.view(np.float32)
    live = np.asarray((rows[:, :: max(length // 6, 1)] != rows[:, :1]).any(axis=1))
    powers = np.einsum("ij,ij->i", parts, parts).astype(np.float64) / length
    return rows, powers, live if live.mean() > 0.5 else np.ones_like(live)


def estimate_dc(samples: Samples, segment_samples: int, before: DcEstimate | None = None) -> DcEstimate:
    """Measured between bursts, so that a carrier at the very centre is not taken for it."""
    rows, powers, live = _segments(samples, segment_samples)
    level = float(np.sort(powers[live])[live.sum() // 100])
    if before and level > 4 * before.quiet_power:
        return before
    chosen = live & (powers <= 2 * level)
    means = rows[chosen].mean(axis=1)
    # A strong offset hides weaker bursts from that choice, but they still vary more than the noise does.
    variances = np.maximum(powers[chosen] - power_of(means), 1e-5 * level)
    means = means[variances <= 4 * np.sort(variances)[len(variances) // 100]]
    return DcEstimate(np.complex64(complex(np.median(means.real), np.median(means.imag))), level)


def estimate_noise_floor(
    samples: Samples, segment_samples: int, before: RssiNoiseFloor | None = None
) -> RssiNoiseFloor:
    """The lowest level that lasts. `before` stands in where a long transmission leaves no quiet at all."""
    rows, powers, live = _segments(samples, segment_samples)
    # A receiver's first moments can be quieter than its noise, so the very lowest level is a last resort.
    usual = _floor_near(rows, powers, np.sort(powers[live]), _USUAL_QUANTILE)
    if not usual.is_carrier:
        # A burst that looks like noise can fill the rest, but then its pauses are far quieter.
        settled = powers[live][live.sum() // 10 :]
        pauses = _floor_near(rows, powers, np.sort(settled), _PAUSE_QUANTILE)
        lasting = len(pauses.quiet) >= _FEWEST_SEGMENTS and not pauses.is_carrier
        return pauses if lasting and pauses.power < usual.power / _PAUSE_DEPTH else usual
    lowest = _floor_near(rows, powers, np.sort(powers), _PAUSE_QUANTILE)
    floor = lowest if lowest.power < usual.power / 2 else usual
    return before if before and floor.is_carrier and before.power < floor.power / 2 else floor


def _floor_near(rows: Samples, powers: Floats, rising: Floats, quantile: float) -> RssiNoiseFloor:
    """The mean of the cluster of levels in which a quantile lies."""
    level = rising[int(quantile * len(rising))]
    # A segment that holds a burst's edge has a level of its own, between the noise and the burst.
    alike = (rising > level / _NOISE_SPREAD) & (rising <= level * _NOISE_SPREAD)
    if np.count_nonzero(alike) < _FEWEST_SEGMENTS:
        level = rising[int(quantile / 2 * len(rising))]
    for _ in range(_CLUSTER_ROUNDS):
        low, high = np.searchsorted(rising, [level / _CLUSTER_DEPTH, level * _NOISE_SPREAD], "right")
        level = rising[min(low, high - 1) : high].mean()
    chosen = np.flatnonzero((powers >= level / _CLUSTER_DEPTH) & (powers <= level * _NOISE_SPREAD))
    stride = 1 + len(chosen) * rows.shape[1] // _MAX_QUIET_SAMPLES
    return RssiNoiseFloor(max(float(level), MIN_POWER), rows[chosen[::stride]])


def outside(samples: Samples, spans: list[tuple[int, int]]) -> Samples:
    """The samples that lie in none of the spans."""
    if not spans:
        return samples
    keep = np.ones(len(samples), np.bool_)
    for start, stop in spans:
        keep[max(start, 0) : max(stop, 0)] = False
    return samples[keep]
