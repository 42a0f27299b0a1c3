"""Power spectra by Welch's method, in blocks that fit the processor's cache."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from wscore.arrays import Floats, Samples

_CACHE_SAMPLES = 1 << 16


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power per hertz, relative to full scale, at rising offsets from the centre."""

    offsets_hz: Floats
    density: Floats
    noise_bandwidth_hz: float
    """A tone's power is its peak density times this."""
    frames: int


def hann(size: int) -> Floats:
    return 0.5 - 0.5 * np.cos(2 * np.pi / size * np.arange(size, dtype=np.float64))


def noise_bandwidth_bins(window: Floats) -> float:
    return float(len(window) * np.sum(window**2) / np.sum(window) ** 2)


def frame_spectra(samples: Samples, window: Floats, hop: int) -> Iterator[Samples]:
    """The transforms of windowed frames `hop` apart, a few rows at a time, in FFT order and unscaled.

    Each batch is overwritten by the next.
    """
    if len(samples) < len(window):
        return
    weights = np.repeat(window.astype(np.float32), 2)
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    frames = sliding_window_view(parts, len(weights))[:: 2 * hop]
    rows = min(max(_CACHE_SAMPLES // len(window), 4), len(frames))
    # Rows that lie a power of two apart would all compete for the same lines of the cache.
    scratch = np.empty((rows, len(weights) + 16), np.float32)[:, : len(weights)]
    for start in range(0, len(frames), rows):
        chosen = frames[start : start + rows]
        windowed = np.multiply(chosen, weights, out=scratch[: len(chosen)]).view(np.complex64)
        yield np.asarray(fft.fft(windowed, overwrite_x=True), np.complex64)


def welch(runs: Iterable[Samples], sample_rate_hz: float, window: Floats, hop: int | None = None) -> Spectrum:
    """The mean spectrum of unbroken runs of samples. Frames overlap by half unless `hop` is given."""
    size, frames = len(window), 0
    total = np.zeros(2 * size)
    for run in runs:
        for spectra in frame_spectra(run, window, hop or size // 2):
            parts = spectra.view(np.float32)
            total += np.einsum("ij,ij->j", parts, parts)
            frames += len(spectra)
    density = (total[0::2] + total[1::2]) / (max(frames, 1) * sample_rate_hz * float(np.sum(window**2)))
    offsets_hz = (np.arange(size, dtype=np.float64) - size // 2) * (sample_rate_hz / size)
    bandwidth_hz = noise_bandwidth_bins(window) * sample_rate_hz / size
    return Spectrum(offsets_hz, fft.fftshift(density), bandwidth_hz, frames)
