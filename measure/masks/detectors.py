"""Finding when a transmitter is on, in constant memory."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from measure.dsp.psd import KAISER_ENBW_BINS, KAISER_MAIN_LOBE_BINS, kaiser, psd_scale, summed_periodograms
from radio.capture import Capture
from wscore.arrays import Floats, Samples, to_db_array
from wscore.errors import InputError
from wscore.units import format_frequency, from_db, to_db

_LOWEST_DB, _HIGHEST_DB = -300, 260
_THRESHOLDS_UNDER_BURSTS_DB = range(12, 61, 3)
_VALLEY_HALF_WIDTH_DB = 6
_SHORTEST_SLOT_S = 5e-6
_SAMPLES_OF_SIGNAL_IN_SLOT = 32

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
# Samples that the peak detector transforms at once, under each of its two windows: they stay in the cache.
_PEAK_BATCH = 1 << 14


def slot_samples(sample_rate_hz: float, width_hz: float) -> int:
    """A stretch just long enough for the power of a signal that fills the channel to be steady."""
    slot_s = max(_SHORTEST_SLOT_S, _SAMPLES_OF_SIGNAL_IN_SLOT / min(width_hz, sample_rate_hz))
    return min(round(slot_s * sample_rate_hz), 1 << 14)


def slot_powers(samples: Samples, slot: int) -> Floats:
    parts = samples[: len(samples) // slot * slot].view(np.float32).reshape(-1, 2 * slot)
    return np.asarray(np.einsum("ij,ij->i", parts, parts), np.float64) / slot


class PowerHistogram:
    """How many slots had each level, to the decibel."""

    def __init__(self) -> None:
        self._counts = np.zeros(_HIGHEST_DB - _LOWEST_DB + 1, np.int64)

    def add(self, powers: Floats) -> None:
        levels = np.clip(np.rint(to_db_array(powers)), _LOWEST_DB, _HIGHEST_DB).astype(np.int64)
        self._counts += np.bincount(levels - _LOWEST_DB, minlength=len(self._counts))

    def threshold(self) -> float | None:
        """The power that parts bursts from silence, or None for a steady signal.

        A signal that fades or beats passes through every level. Bursts leave a valley between on and off.
        """
        energy = np.cumsum(self._counts * 10 ** (np.arange(len(self._counts)) / 10))
        on = int(np.searchsorted(energy, energy[-1] / 2))
        for under_db in _THRESHOLDS_UNDER_BURSTS_DB:
            foot = max(on - under_db - _VALLEY_HALF_WIDTH_DB, 0)
            off, valley = self._counts[:foot].sum(), self._counts[foot:][: 2 * _VALLEY_HALF_WIDTH_DB].sum()
            if off > 2 * valley:
                return from_db(on - under_db + _LOWEST_DB)
        return None

    def share_over(self, power: float) -> float:
        return float(self._counts[round(to_db(power)) - _LOWEST_DB :].sum() / self._counts.sum())


def gated_runs(blocks: Iterable[Capture], slot: int, threshold: float | None) -> Iterator[Samples | None]:
    """The samples to be measured, in order, with None wherever they break off.

    A slot counts only if its neighbours are on too, so that a burst's own edges stay out.
    """
    held = np.empty(0, np.complex64)
    for block in blocks:
        for number, run in enumerate(block.unbroken_runs()):
            if number or (block.gaps and block.gaps[0].index == 0):
                held = held[:0]
                yield None
            if threshold is None:
                yield run
                continue
            samples = np.concatenate([held, run])
            on = slot_powers(samples, slot) > threshold
            inner = on[:-2] & on[1:-1] & on[2:]
            turns = np.flatnonzero(np.diff(inner, prepend=False, append=False))
            if len(inner) and not inner[0]:
                yield None
            for start, stop in turns.reshape(-1, 2):
                yield samples[(start + 1) * slot : (stop + 1) * slot]
                if stop < len(inner):
                    yield None
            held = samples[len(inner) * slot :]
    yield None


@dataclass(frozen=True, eq=False)
class AveragePsd:
    """Power per hertz at rising offsets, with bin `len // 2` at the centre."""

    density: Floats
    blur_hz: float
    measured_s: float


class AverageDetector:
    """Welch's method, with the longest frames that each stretch of samples allows."""

    def __init__(self, sample_rate_hz: float, rbw_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        per_bin = sample_rate_hz / rbw_hz
        if _FEWEST_BINS * per_bin > _LARGEST_FRAME:
            highest = format_frequency(rbw_hz * _LARGEST_FRAME / _FEWEST_BINS, "S/s")
            cause = f"the mask's resolution of {format_frequency(rbw_hz)} is too fine for this sample rate"
            raise InputError(cause, f"Measure at {highest} or less.")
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
        power, frames = summed_periodograms(samples, kaiser(size), hop)
        if frames:
            self._sums[size] = self._sums.get(size, 0.0) + power * (weight / frames)
            self._samples[size] = self._samples.get(size, 0) + weight

    def result(self) -> AveragePsd | None:
        """None where no stretch was long enough for one frame."""
        sizes = sorted(self._sums)
        scraps = np.cumsum([self._samples[size] for size in sizes])
        sizes = [size for size, count in zip(sizes, scraps, strict=True) if count > _SCRAP_SHARE * scraps[-1]]
        if not sizes:
            return None
        count, density = sum(self._samples[size] for size in sizes), np.zeros(sizes[-1])
        for size in sizes:
            coarse = self._sums[size] * (psd_scale(kaiser(size), self._rate_hz) / count)
            density += np.interp(fft.fftfreq(sizes[-1]), fft.fftfreq(size), coarse, period=1)
        blur_bins = KAISER_MAIN_LOBE_BINS + (0.5 if len(sizes) == 1 else 1)
        return AveragePsd(fft.fftshift(density), blur_bins * self._rate_hz / sizes[0], count / self._rate_hz)


class PeakDetector:
    """The highest power ever seen through a filter whose noise bandwidth is the resolution bandwidth.

    Every other frame is shifted by half a bin. A tone between two bins then loses under 0.2 dB, as it would
    in transforms padded to twice the length, for half their work.
    """

    def __init__(self, sample_rate_hz: float, rbw_hz: float) -> None:
        length = min(max(round(KAISER_ENBW_BINS * sample_rate_hz / rbw_hz), 8), _LARGEST_FRAME)
        self.blur_hz = (KAISER_MAIN_LOBE_BINS + 0.5) * sample_rate_hz / length
        self.frames = 0
        self._hop, self._padding = length // _HOPS_PER_FRAME, fft.next_fast_len(length, real=True) - length
        window = np.pad(kaiser(length) / kaiser(length).sum(), (0, self._padding))
        shift = np.exp(-1j * np.pi * np.arange(len(window)) / len(window))
        self._windows = np.array([window, window * shift], np.complex64)
        self._highest = np.zeros(self._windows.shape, np.float32)
        self._scratch = np.empty((max(_PEAK_BATCH // len(window), 2), *self._windows.shape), np.complex64)
        self._held = np.empty(0, np.complex64)

    def add(self, samples: Samples | None) -> None:
        """Take the next samples of a stretch, or None at its end."""
        more = np.zeros(self._padding, np.complex64) if samples is None else samples
        stretch, size = np.concatenate([self._held, more]), self._windows.shape[1]
        count = max((len(stretch) - size) // self._hop + 1, 0)
        paired = count - count % 2
        if count:
            frames = sliding_window_view(stretch, size)[:: self._hop]
            self._hold(frames[:paired].reshape(-1, 2, size))
            if samples is None:
                self._hold(frames[paired:, np.newaxis])
        self.frames += count if samples is None else paired
        self._held = stretch[:0] if samples is None else stretch[paired * self._hop :]

    def _hold(self, pairs: Samples) -> None:
        for start in range(0, len(pairs), len(self._scratch)):
            chosen = pairs[start : start + len(self._scratch)]
            windowed = np.multiply(chosen, self._windows, out=self._scratch[: len(chosen)])
            spectra = fft.fft(windowed, overwrite_x=True)
            np.maximum(self._highest, np.abs(spectra).max(axis=0), out=self._highest)

    def result(self) -> Floats:
        """Power at rising offsets, with bin `len // 2` at the centre."""
        power = self._highest.T.ravel().astype(np.float64) ** 2
        # A click that one frame caught is in every other bin only.
        return fft.fftshift(np.maximum(power, np.minimum(np.roll(power, 1), np.roll(power, -1))))
