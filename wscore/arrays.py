"""The array types that the packages share, and decibel and power arithmetic on arrays."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[np.complex64]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def to_db_array(power: NDArray[np.floating]) -> Floats:
    """Return 10·log10(power), limited to -300 dB so that sums and plots stay finite."""
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30), dtype=np.float64))


def from_db_array(level_db: NDArray[np.floating]) -> Floats:
    """Return the linear power ratio, 10^(level_db / 10)."""
    return np.power(10.0, level_db / 10, dtype=np.float64)


def sorted_distinct(keys: Ints) -> Ints:
    """Return the distinct values of an array of integers that are not negative, in rising order."""
    rising = np.sort(keys)
    return np.asarray(rising[np.diff(rising, prepend=-1) != 0])


def mean_power(samples: NDArray[np.complexfloating]) -> float:
    """Return the mean of |x|². It is 1 for a full-scale tone, and 0 for an empty array."""
    if not len(samples):
        return 0.0
    return float(np.mean(samples.real**2 + samples.imag**2, dtype=np.float64))


def phasor(cycles: Floats) -> Samples:
    """Return exp(2πj·cycles) in single precision.

    Whole cycles are removed first in double precision, so a large phase loses no accuracy.
    """
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result
