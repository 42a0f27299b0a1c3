"""What a receiver shows when nothing is being sent: its DC offset and its noise."""

from dataclasses import dataclass

import numpy as np

from wscore.arrays import Floats, Samples

MIN_SEGMENT_SAMPLES = 64
_MAX_QUIET_SAMPLES = 1 << 15
# Nearly all segments of noise lie under this many times their mean.
_NOISE_SPREAD = 1.5
# The fourth moment over the square of the second is 2 for noise and 1 for a carrier.
_CARRIER_KURTOSIS = 1.6
_LEAST_POWER = 1e-30


@dataclass(frozen=True, eq=False)
class Floor:
    power: float
    quiet: Samples
    """Some of the segments, one to a row, that hold nothing but the floor."""

    @property
    def is_carrier(self) -> bool:
        """Whether even the quietest stretches hold a signal that is stronger than the noise."""
        return float(np.mean((power_of(self.quiet) / np.float64(self.power)) ** 2)) < _CARRIER_KURTOSIS


def power_of(samples: Samples) -> np.ndarray[tuple[int, ...], np.dtype[np.float32]]:
    return np.square(samples.real) + np.square(samples.imag)


def _segments(samples: Samples, length: int) -> tuple[Samples, Floats]:
    length = min(length, len(samples))
    rows = np.ascontiguousarray(samples[: len(samples) // length * length]).reshape(-1, length)
    parts = rows.view(np.float32)
    return rows, np.einsum("ij,ij->i", parts, parts).astype(np.float64) / length


def dc_offset(samples: Samples, segment_samples: int) -> complex:
    """Measured between bursts, so that a carrier at the very centre is not taken for it."""
    rows, powers = _segments(samples, segment_samples)
    quiet = rows[powers <= 2 * np.sort(powers)[len(powers) // 10]]
    means = quiet.mean(axis=1)
    return complex(np.median(means.real), np.median(means.imag))


def find_floor(samples: Samples, segment_samples: int, before: Floor | None = None) -> Floor:
    """The lowest level that lasts. `before` stands in where a long transmission leaves no quiet at all."""
    rows, powers = _segments(samples, segment_samples)
    rising = np.sort(powers)
    # A receiver's first moments can be quieter than its noise, so the very lowest level is a last resort.
    floors = []
    for start in (len(rising) // 10, len(rising) // 200):
        level = rising[start]
        for _ in range(4):
            low, high = np.searchsorted(rising, [level / 3, level * _NOISE_SPREAD], "right")
            level = rising[min(low, high - 1) : high].mean()
        chosen = np.flatnonzero((powers >= level / 3) & (powers <= level * _NOISE_SPREAD))
        stride = 1 + len(chosen) * rows.shape[1] // _MAX_QUIET_SAMPLES
        floors.append(Floor(max(float(level), _LEAST_POWER), rows[chosen[::stride]]))
        if not floors[-1].is_carrier:
            return floors[-1]
    lowest = floors[-1] if floors[-1].power < floors[0].power / 2 else floors[0]
    return before if before and before.power < lowest.power / 2 else lowest


def outside(samples: Samples, spans: list[tuple[int, int]]) -> Samples:
    """The samples that lie in none of the spans."""
    if not spans:
        return samples
    keep = np.ones(len(samples), np.bool_)
    for start, stop in spans:
        keep[max(start, 0) : max(stop, 0)] = False
    return samples[keep]
