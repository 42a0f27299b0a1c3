"""The periodogram of whole frames of samples: the finest PSD that they allow.

The frames do not overlap, and the window is almost rectangular. That keeps a carrier's coherent gain and
leaves the bins of noise independent, so any sum of bins has a gamma distribution and an exact CFAR threshold.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from measure.dsp.psd import enbw_bins, psd_scale, tukey
from wscore.arrays import Floats, Ints, Samples, phasor

_TAPER = 0.06
"""The share of a frame over which the Tukey window rises and falls. It costs a carrier 0.1 dB."""
ENBW_BINS = enbw_bins(tukey(10_000, _TAPER))
"""The equivalent noise bandwidth (ENBW) of the window, in bins."""
_MIN_AMPLITUDE = 1e-30
_ENVELOPE_SAMPLES = 256
_MIN_TWO_STAGE_SIZE = 1 << 14


@dataclass(frozen=True)
class FrequencyAxis:
    """The rising frequencies of a spectrum's bins, corrected for any known clock error."""

    centre_hz: float
    rate_hz: float
    size: int

    @property
    def bin_hz(self) -> float:
        """The spacing of the bins."""
        return self.rate_hz / self.size

    def hz(self, index: float) -> float:
        """Return the frequency of a bin. The index may have a fraction."""
        return self.centre_hz + (index - self.size // 2) * self.bin_hz

    def index(self, frequency_hz: float) -> int:
        """Return the nearest bin, limited to the range from 0 to `size`."""
        return min(max(round((frequency_hz - self.centre_hz) / self.bin_hz) + self.size // 2, 0), self.size)

    def between(self, low_hz: float, high_hz: float) -> slice:
        """Return the bins from one frequency up to another."""
        return slice(self.index(low_hz), self.index(high_hz))

    def cell_edges(self, count: int) -> Ints:
        """Return the indices that divide the bins into `count` nearly equal groups, called cells."""
        return np.arange(count + 1, dtype=np.int64) * self.size // count


@dataclass(frozen=True, eq=False)
class FrameSpectrum:
    """The windowed FFT of one frame, after its DC is subtracted."""

    bins: Samples
    """In order of rising frequency."""
    powers: NDArray[np.float32]
    """|bins|²."""
    scale: float
    """Turns |bin|² into power per hertz relative to full scale."""
    dc_power: float
    envelope: Floats
    """The energy Σ|x|² in consecutive blocks of the frame, which shows whether it holds bursts."""

    def density(self, bins: Samples) -> Floats:
        """Return the power per hertz of `bins`, which are this frame's or interpolated from them."""
        power = np.square(np.abs(bins), dtype=np.float64)
        power *= self.scale
        return power


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The mean of several frames' periodograms (Bartlett's method), with its degrees of freedom."""

    axis: FrequencyAxis
    density: Floats
    """Power per hertz relative to full scale."""
    frames: float
    """The effective number of averages: how many frames of equal power would give the same variance."""
    samples_per_bin: float
    """The independent samples that each bin adds to a wide sum. Bursts and the window lower it."""

    def samples(self, bins: int) -> float:
        """Return the number of independent samples of noise in a sum of adjacent bins."""
        return max(self.frames, bins * self.samples_per_bin)

    def power(self, low_hz: float, high_hz: float) -> float:
        """Return the power between two frequencies, relative to full scale."""
        return float(self.density[self.axis.between(low_hz, high_hz)].sum()) * self.axis.bin_hz


@lru_cache(maxsize=8)
def _window_edge(size: int) -> tuple[NDArray[np.float32], float]:
    """Return the rising edge of the window, and its PSD scale at a rate of 1 Hz."""
    window = tukey(size, _TAPER)
    return window[: int(np.argmax(window == 1))].astype(np.float32), psd_scale(window, 1.0)


def frame_spectrum(samples: Samples, rate_hz: float, threads: int = 1) -> FrameSpectrum:
    """Subtract a frame's window-weighted mean, apply the window and take the FFT."""
    size, (edge, scale) = len(samples), _window_edge(len(samples))
    parts = samples.view(np.float32)
    # Recordings come at any scale, and single precision holds the squares of only some.
    peak = max(float(parts.max()), -float(parts.min()), _MIN_AMPLITUDE)
    scaled = (parts * np.float32(1 / peak)).view(np.complex64)
    # The window is 1 but for its edges, so only those are multiplied.
    head, tail = scaled[: len(edge)], scaled[-len(edge) :]
    ends = np.sum(head * edge) + np.sum(tail * edge[::-1])
    dc = (scaled[len(edge) : -len(edge)].sum() + ends) / (size - len(edge))
    scaled -= dc
    head *= edge
    tail *= edge[::-1]
    stretch = max(_ENVELOPE_SAMPLES, size // 1024)
    rows = scaled[: size - size % stretch].view(np.float32).reshape(-1, 2 * stretch)
    envelope = np.vecdot(rows, rows).astype(np.float64) * peak**2
    bins = _shifted_fft(scaled, threads)
    powers = np.abs(bins)
    powers *= powers
    return FrameSpectrum(bins, powers, peak**2 * scale / rate_hz, abs(complex(dc)) ** 2 * peak**2, envelope)


def _shifted_fft(samples: Samples, threads: int) -> Samples:
    """Return the FFT in order of rising frequency. The samples are overwritten.

    scipy uses vector instructions only on several transforms at once. So a long one is done as the columns
    and then the rows of a matrix, which is Bailey's four-step algorithm.
    """
    if (twiddles := _twiddles(len(samples))) is None:
        return np.asarray(fft.fftshift(fft.fft(samples, overwrite_x=True)), np.complex64)
    matrix = fft.fft(samples.reshape(twiddles.shape), axis=0, overwrite_x=True, workers=threads)
    matrix *= twiddles
    return np.asarray(fft.fft(matrix.T, axis=0, workers=threads).ravel(), np.complex64)


@lru_cache(maxsize=2)
def _twiddles(size: int) -> Samples | None:
    """Return the phases between the two stages of an FFT, or None if it is short or has no even factor."""
    widths = [width for width in range(16, math.isqrt(size) + 1, 2) if size % width == 0]
    if size < _MIN_TWO_STAGE_SIZE or not widths:
        return None
    # Half a turn from column to column moves the result by half its length.
    turns = 0.5 - np.arange(size // widths[-1]) / size
    return phasor(np.outer(turns, np.arange(widths[-1])))


def cell_means(density: Floats, edges: Ints) -> Floats:
    """Return the mean of the bins between each edge and the next. The last edge is the end of `density`."""
    return np.asarray(np.add.reduceat(density, edges[:-1]) / (edges[1:] - edges[:-1]), np.float64)


def leakage_reach_bins(snr: Floats) -> Floats:
    """Return how far a carrier's sidelobes stay over a tenth of the noise, given its linear SNR in one bin.

    At k bins they hold 1 / (πk)² of its power, until the taper makes them fall as k⁻⁶.
    """
    untapered = np.sqrt(10 * snr) / np.pi
    return np.minimum(untapered, np.cbrt(untapered / _TAPER**2) + 1 / _TAPER) + 1
