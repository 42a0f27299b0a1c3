"""The finest spectrum that a tuning gives, from which every detector works.

Each frame is transformed whole under an almost rectangular window. That keeps all of a carrier's coherent
gain, and leaves the bins of noise independent, so that any sum of them has a known law.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wscore.arrays import Floats, Samples

TAPER = 0.06
"""The share of a frame over which the window rises and falls. It costs a carrier 0.1 dB."""
TAPER_BANDWIDTH_BINS = (1 - 5 * TAPER / 8) / (1 - TAPER / 2) ** 2
_SILENCE = 1e-30
_ENVELOPE_SAMPLES = 256


@dataclass(frozen=True)
class Axis:
    """The frequencies of a spectrum's bins, which rise, after any known clock error."""

    centre_hz: float
    rate_hz: float
    size: int

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / self.size

    def hz(self, index: float) -> float:
        return self.centre_hz + (index - self.size // 2) * self.bin_hz

    def index(self, frequency_hz: float) -> int:
        """The nearest bin, or the end of the spectrum."""
        return min(max(round((frequency_hz - self.centre_hz) / self.bin_hz) + self.size // 2, 0), self.size)

    def between(self, low_hz: float, high_hz: float) -> slice:
        return slice(self.index(low_hz), self.index(high_hz))


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame's transform with its DC taken out. Squared and times `scale`, a bin is power per hertz."""

    bins: Samples
    scale: float
    dc_power: float
    envelope: Floats
    """The power in each of some equal stretches of time."""

    def density(self, bins: Samples) -> Floats:
        power = np.square(np.abs(bins), dtype=np.float64)
        power *= self.scale
        return power


@dataclass(frozen=True, eq=False)
class Periodogram:
    axis: Axis
    density: Floats
    """Power per hertz relative to full scale, averaged over the frames."""
    frames: float
    """How many frames of equal power the average is worth."""
    samples_per_bin: float
    """The same for each bin of a wide sum. Bursts and the window make it less."""

    def samples(self, bins: int) -> float:
        """How many independent samples of noise a sum of adjacent bins holds."""
        return max(self.frames, bins * self.samples_per_bin)

    def power(self, low_hz: float, high_hz: float) -> float:
        return float(self.density[self.axis.between(low_hz, high_hz)].sum()) * self.axis.bin_hz


@lru_cache(maxsize=8)
def _rise(size: int) -> NDArray[np.float32]:
    count = math.ceil(size * TAPER / 2)
    return (np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2).astype(np.float32)


def transform(samples: Samples, rate_hz: float) -> Frame:
    size, rise = len(samples), _rise(len(samples))
    parts = samples.view(np.float32)
    # Recordings come at any scale, and single precision holds the squares of only some.
    peak = max(float(parts.max()), -float(parts.min()), _SILENCE)
    shaped = (parts * np.float32(1 / peak)).view(np.complex64)
    head, tail = shaped[: len(rise)], shaped[-len(rise) :]
    ends = np.sum(head * rise) + np.sum(tail * rise[::-1])
    dc = (shaped[len(rise) : -len(rise)].sum() + ends) / (size - len(rise))
    shaped -= dc
    head *= rise
    tail *= rise[::-1]
    stretch = max(_ENVELOPE_SAMPLES, size // 1024)
    rows = shaped[: size - size % stretch].view(np.float32).reshape(-1, 2 * stretch)
    envelope = np.einsum("ij,ij->i", rows, rows).astype(np.float64) * peak**2
    window_energy = size - 2 * len(rise) + 2 * float(np.sum(rise**2))
    bins = fft.fftshift(fft.fft(shaped, overwrite_x=True))
    return Frame(bins, peak**2 / (rate_hz * window_energy), abs(complex(dc)) ** 2 * peak**2, envelope)


def leakage_reach_bins(snr: Floats) -> Floats:
    """How far a carrier's sidelobes stay over a tenth of the noise, given its own height over the noise."""
    untapered = np.sqrt(10 * snr) / np.pi
    return np.minimum(untapered, np.cbrt(untapered / TAPER**2) + 1 / TAPER) + 1
