"""The average and peak detectors. Both take samples a stretch at a time, in constant memory."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from measure.spectrum import frame_spectra
from wscore.arrays import Floats, Samples

# Kaiser's window with this β has sidelobes 106 dB down, and its main lobe ends 4.57 bins out.
_BETA = 14.0
MAIN_LOBE_BINS = math.hypot(1, _BETA / math.pi)
_NOISE_BANDWIDTH_BINS = 2.16
# At this overlap every sample weighs about the same in the average.
_HOPS_PER_FRAME = 4
# The ends of a stretch count for less than its middle, so it should hold several frames.
_FRAMES_IN_STRETCH = 4
_LARGEST_FRAME = 1 << 20
# Bins in one resolution bandwidth: the most that help, the fewest that suit a sharp edge, and the fewest
# that still hold a tone.
_FINE_BINS, _SHARP_BINS, _FEWEST_BINS = 120, 20, 4
# Scraps of bursts would blur the whole spectrum, and up to this share of the time is left out for that.
_SCRAP_SHARE = 0.05


@lru_cache(maxsize=32)
def kaiser(size: int) -> Floats:
    return np.kaiser(size + 1, _BETA)[:-1]


@dataclass(frozen=True, eq=False)
class Average:
    """Power per hertz at rising offsets, with bin `len // 2` at the centre."""

    density: Floats
    blur_hz: float
    measured_s: float


class AverageDetector:
    """Welch's method, with the longest frames that each stretch of samples allows."""

    def __init__(self, sample_rate_hz: float, rbw_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        per_bin = sample_rate_hz / rbw_hz
        self._largest, self._sharp, self._smallest = (
            min(max(1 << math.ceil(math.log2(max(bins * per_bin, 1))), 16), _LARGEST_FRAME)
            for bins in (_FINE_BINS, _SHARP_BINS, _FEWEST_BINS)
        )
        self._waiting: list[Samples] = []
        self._waiting_count = 0
        self._long = False
        self._sums: dict[int, Floats] = {}
        self._samples: dict[int, float] = {}

    @property
    def shortest_s(self) -> float:
        return self._smallest / self._rate_hz

    def add(self, samples: Samples | None) -> None:
        """Take the next samples of a stretch, or None at its end."""
        if samples is not None:
            self._waiting.append(samples)
            self._waiting_count += len(samples)
            if self._waiting_count < _FRAMES_IN_STRETCH * self._largest:
                return
        if not self._waiting:
            return
        stretch = np.concatenate(self._waiting)
        if samples is not None or self._long:
            hop = self._largest // _HOPS_PER_FRAME
            frames = max((len(stretch) - self._largest) // hop + 1, 0)
            self._accumulate(stretch, self._largest, hop, frames * hop)
            stretch = stretch[frames * hop :]
        elif len(stretch) >= self._smallest:
            self._add_whole(stretch)
        self._long = samples is not None
        self._waiting, self._waiting_count = ([stretch], len(stretch)) if self._long else ([], 0)

    def _add_whole(self, stretch: Samples) -> None:
        fitting = 1 << len(stretch).bit_length() - 1
        size = min(max(fitting // _FRAMES_IN_STRETCH, self._sharp), fitting)
        spare = len(stretch) - size
        hops = math.ceil(spare * _HOPS_PER_FRAME / size)
        self._accumulate(stretch, size, spare // hops if hops else size, len(stretch))

    def _accumulate(self, samples: Samples, size: int, hop: int, weight: int) -> None:
        total, frames = np.zeros(2 * size, np.float32), 0
        # Single precision would lose the squares of a float recording at a very small scale.
        scale = 1 / (float(np.abs(samples[:: max(len(samples) // 4096, 1)]).max()) or 1.0)
        scale = 1.0 if 1e-6 < scale < 1e6 else min(scale, 1e30)
        for spectra in frame_spectra(
            samples if scale == 1 else samples * np.float32(scale), kaiser(size), hop
        ):
            parts = spectra.view(np.float32)
            total += np.einsum("ij,ij->j", parts, parts)
            frames += len(spectra)
        if frames:
            power = (total[0::2] + total[1::2]).astype(np.float64) * (weight / frames / scale**2)
            self._sums[size] = self._sums.get(size, 0.0) + power
            self._samples[size] = self._samples.get(size, 0) + weight

    def result(self) -> Average | None:
        """None where no stretch was long enough for one frame."""
        sizes = sorted(self._sums)
        scraps = np.cumsum([self._samples[size] for size in sizes])
        sizes = [size for size, count in zip(sizes, scraps, strict=True) if count > _SCRAP_SHARE * scraps[-1]]
        if not sizes:
            return None
        count, density = sum(self._samples[size] for size in sizes), np.zeros(sizes[-1])
        for size in sizes:
            coarse = self._sums[size] / (count * self._rate_hz * np.sum(kaiser(size) ** 2))
            density += np.interp(fft.fftfreq(sizes[-1]), fft.fftfreq(size), coarse, period=1)
        blur_bins = MAIN_LOBE_BINS + (0.5 if len(sizes) == 1 else 1)
        return Average(fft.fftshift(density), blur_bins * self._rate_hz / sizes[0], count / self._rate_hz)


class PeakDetector:
    """The highest power ever seen through a filter whose noise bandwidth is the resolution bandwidth."""

    def __init__(self, sample_rate_hz: float, rbw_hz: float) -> None:
        length = min(max(round(_NOISE_BANDWIDTH_BINS * sample_rate_hz / rbw_hz), 8), _LARGEST_FRAME)
        self.blur_hz = (MAIN_LOBE_BINS + 0.5) * sample_rate_hz / length
        self.frames = 0
        self._hop = length // _HOPS_PER_FRAME
        # Padding puts bins close enough together that a tone between two loses under 0.2 dB.
        self._window = np.zeros(fft.next_fast_len(2 * length, real=True))
        self._window[:length] = kaiser(length) / kaiser(length).sum()
        self._highest = np.zeros(len(self._window), np.float32)
        self._held = np.empty(0, np.complex64)

    def add(self, samples: Samples | None) -> None:
        """Take the next samples of a stretch, or None at its end."""
        ending = np.zeros(np.count_nonzero(self._window == 0), np.complex64)
        stretch, frames = np.concatenate([self._held, ending if samples is None else samples]), 0
        for spectra in frame_spectra(stretch, self._window, self._hop):
            np.maximum(self._highest, np.abs(spectra).max(axis=0), out=self._highest)
            frames += len(spectra)
        self.frames += frames
        self._held = stretch[:0] if samples is None else stretch[frames * self._hop :]

    def result(self) -> Floats:
        """Power at rising offsets, with bin `len // 2` at the centre."""
        return fft.fftshift(self._highest.astype(np.float64) ** 2)
