"""Power spectral density (PSD): windows, their noise bandwidth, windowed FFTs and Welch's method."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from wscore.arrays import Floats, Samples

_KAISER_BETA = 14.0
KAISER_MAIN_LOBE_BINS = math.hypot(1, _KAISER_BETA / math.pi)
"""The distance from the peak of `kaiser`'s main lobe to its first null: √(1 + (β/π)²) = 4.57 bins."""
KAISER_ENBW_BINS = 2.16
"""`enbw_bins` of `kaiser`, for choosing a length before the window exists."""
# So many samples are transformed at once, which keeps them in the processor's cache.
_BATCH_SAMPLES = 1 << 16


@dataclass(frozen=True, eq=False)
class Psd:
    """An estimate of the power spectral density of complex samples."""

    offsets_hz: Floats
    """Each bin's offset from the centre frequency. They rise, and bin `len // 2` is at 0 Hz."""
    density: Floats
    """Power per hertz, relative to full scale."""
    noise_bandwidth_hz: float
    """The ENBW of one bin. The power of a tone at a bin's centre is its density times this."""
    frames: int
    """The number of periodograms that were averaged."""


def hann(size: int) -> Floats:
    """Return the periodic Hann window, 0.5 - 0.5·cos(2πn / size). Its ENBW is 1.5 bins."""
    return 0.5 - 0.5 * np.cos(2 * np.pi / size * np.arange(size, dtype=np.float64))


@lru_cache(maxsize=32)
def kaiser(size: int) -> Floats:
    """Return the periodic Kaiser window with β = 14, whose sidelobes are 106 dB down."""
    return np.kaiser(size + 1, _KAISER_BETA)[:-1]


def tukey(size: int, taper_fraction: float) -> Floats:
    """Return the Tukey window: 1 in the middle, with a raised-cosine edge at each end.

    The two edges together take `taper_fraction` = α of the length, rounded up to whole samples. They are
    sampled at half-sample points, so no sample has a weight of 0. The ENBW is (1 - 5α/8) / (1 - α/2)² bins.
    """
    count = min(math.ceil(size * taper_fraction / 2), size // 2)
    edge = np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2
    return np.concatenate([edge, np.ones(size - 2 * count), edge[::-1]])


def enbw_bins(window: Floats) -> float:
    """Return a window's equivalent noise bandwidth (ENBW) in bins: N·Σw² / (Σw)².

    Source: F. J. Harris, "On the use of windows for harmonic analysis with the discrete Fourier
    transform", Proc. IEEE 66(1), 1978.
    """
    return float(len(window) * np.sum(window**2) / np.sum(window) ** 2)


def psd_scale(window: Floats, sample_rate_hz: float) -> float:
    """Return the factor that turns |FFT(window · samples)|² into power per hertz: 1 / (rate · Σw²)."""
    return 1 / (sample_rate_hz * float(np.sum(window**2)))


def windowed_ffts(samples: Samples, window: Floats, stride: int) -> Iterator[Samples]:
    """Yield FFT(window · frame) for frames that start `stride` samples apart, in batches of rows.

    The bins are unscaled and in FFT order. Each batch is overwritten by the next.
    """
    if len(samples) < len(window):
        return
    weights = np.repeat(window.astype(np.float32), 2)
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    frames = sliding_window_view(parts, len(weights))[:: 2 * stride]
    rows = min(max(_BATCH_SAMPLES // len(window), 4), len(frames))
    # Rows that lie a power of two apart would all compete for the same lines of the cache.
    scratch = np.empty((rows, len(weights) + 16), np.float32)[:, : len(weights)]
    for start in range(0, len(frames), rows):
        chosen = frames[start : start + rows]
        windowed = np.multiply(chosen, weights, out=scratch[: len(chosen)]).view(np.complex64)
        yield np.asarray(fft.fft(windowed, overwrite_x=True), np.complex64)


def summed_periodograms(samples: Samples, window: Floats, stride: int) -> tuple[Floats, int]:
    """Return Σ|FFT|² over the frames of `windowed_ffts`, unscaled and in FFT order, and their number."""
    # A float recording can have any scale, and single precision holds the squares of only some.
    peak = float(np.abs(samples[:: max(len(samples) // 4096, 1)]).max(initial=0.0)) or 1.0
    gain = 1.0 if 1e-6 < peak < 1e6 else min(1 / peak, 1e30)
    total, frames = np.zeros(2 * len(window)), 0
    for spectra in windowed_ffts(samples if gain == 1 else samples * np.float32(gain), window, stride):
        parts = spectra.view(np.float32)
        total += np.einsum("ij,ij->j", parts, parts)
        frames += len(spectra)
    return (total[0::2] + total[1::2]) / gain**2, frames


def welch(runs: Iterable[Samples], sample_rate_hz: float, window: Floats, stride: int | None = None) -> Psd:
    """Estimate the PSD by Welch's method: the mean of |FFT(window · frame)|² / (rate · Σw²) over frames.

    Each of `runs` is free of gaps, and no frame spans two. Frames start `stride` samples apart, by default
    half a window. Source: P. D. Welch, IEEE Trans. Audio and Electroacoustics 15(2), 1967.
    """
    size = len(window)
    total, frames = np.zeros(size), 0
    for run in runs:
        power, count = summed_periodograms(run, window, stride or size // 2)
        total, frames = total + power, frames + count
    density = fft.fftshift(total) * (psd_scale(window, sample_rate_hz) / max(frames, 1))
    offsets_hz = (np.arange(size, dtype=np.float64) - size // 2) * (sample_rate_hz / size)
    return Psd(offsets_hz, density, enbw_bins(window) * sample_rate_hz / size, frames)
