"""Burst gating, and the average and peak detectors of the mask check. All work in constant memory.

Time is cut into short slots, and a histogram of their powers gives the gate's threshold. The detectors then
take the runs of samples in which the transmitter is on.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from measure.dsp.noise import block_powers
from measure.dsp.psd import KAISER_ENBW_BINS, KAISER_MAIN_LOBE_BINS, kaiser, psd_scale, summed_periodograms
from radio.capture import Capture
from wscore.arrays import Floats, Samples, to_db_array
from wscore.errors import InputError
from wscore.units import format_frequency, from_db, to_db

# The range of the histogram of slot powers, and the gate thresholds that are tried under the bursts' level.
_LOWEST_DB, _HIGHEST_DB = -300, 260
_THRESHOLDS_UNDER_BURSTS_DB = range(12, 61, 3)
_VALLEY_HALF_WIDTH_DB = 6
_SHORTEST_SLOT_S = 5e-6
_INDEPENDENT_SAMPLES_IN_SLOT = 32

# Frames overlap by 75%, at which every sample has about the same weight under the Kaiser window.
_STRIDES_PER_FRAME = 4
# The window gives less weight to the ends of a run, so a run should hold several frames.
_MIN_FRAMES_IN_RUN = 4
_LARGEST_FRAME = 1 << 20
# FFT bins in one RBW: the most that is useful, the fewest that resolve a sharp edge, and the fewest that hold
# a tone's main lobe.
_FINE_BINS, _SHARP_BINS, _MIN_BINS = 120, 20, 4
# Very short runs would widen the main lobe of the whole PSD, so up to this share of the samples is dropped.
_MAX_DROPPED_SHARE = 0.05
# The peak detector transforms this many samples at once under each window, to stay in the cache.
_PEAK_BATCH = 1 << 14


def slot_samples(sample_rate_hz: float, width_hz: float) -> int:
    """Return the length of a gating slot: 32 / bandwidth, so that a noise-like signal's power is steady."""
    slot_s = max(_SHORTEST_SLOT_S, _INDEPENDENT_SAMPLES_IN_SLOT / min(width_hz, sample_rate_hz))
    return min(round(slot_s * sample_rate_hz), 1 << 14)


class PowerHistogram:
    """The number of slots at each power, in bins of 1 dB."""

    def __init__(self) -> None:
        self._counts = np.zeros(_HIGHEST_DB - _LOWEST_DB + 1, np.int64)

    def add(self, powers: Floats) -> None:
        """Count slots of these linear powers."""
        levels = np.clip(np.rint(to_db_array(powers)), _LOWEST_DB, _HIGHEST_DB).astype(np.int64)
        self._counts += np.bincount(levels - _LOWEST_DB, minlength=len(self._counts))

    def threshold(self) -> float | None:
        """Return the power that separates bursts from pauses, or None for a continuous signal.

        The "on" level is the median weighted by energy. The threshold is the centre of the first 12 dB range
        below it that holds less than half as many slots as lie under that range. A signal that fades or beats
        passes through every level, and leaves no such valley.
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
        """Return the share of slots at or over a power."""
        return float(self._counts[round(to_db(power)) - _LOWEST_DB :].sum() / self._counts.sum())


def gated_runs(blocks: Iterable[Capture], slot: int, threshold: float | None) -> Iterator[Samples | None]:
    """Yield the samples whose slots are over `threshold`, or all without one, and None at each break.

    A slot counts only if both its neighbours are on too, which leaves out the switching transients.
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
            on = block_powers(samples, slot) > threshold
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
    """The average detector's result."""

    density: Floats
    """Power per hertz at rising offsets, with bin `len // 2` at the centre."""
    lobe_hz: float
    """The half-width of the main lobe for the shortest frames that were used."""
    measured_s: float


class AverageDetector:
    """The mean PSD by Welch's method under a Kaiser window, with the longest frames that each run allows.

    Periodograms are summed separately for each frame length. The result is their mean, weighted by the number
    of samples and interpolated to the finest bins.
    """

    def __init__(self, sample_rate_hz: float, rbw_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        per_bin = sample_rate_hz / rbw_hz
        if _MIN_BINS * per_bin > _LARGEST_FRAME:
            highest = format_frequency(rbw_hz * _LARGEST_FRAME / _MIN_BINS, "S/s")
            cause = f"the mask's resolution of {format_frequency(rbw_hz)} is too fine for this sample rate"
            raise InputError(cause, f"Measure at {highest} or less.")
        self._largest, self._sharp, self._smallest = (
            min(max(1 << math.ceil(math.log2(max(bins * per_bin, 1))), 16), _LARGEST_FRAME)
            for bins in (_FINE_BINS, _SHARP_BINS, _MIN_BINS)
        )
        self._pending: list[Samples] = []
        self._pending_count = 0
        self._in_long_run = False
        self._sums: dict[int, Floats] = {}
        self._samples: dict[int, float] = {}

    @property
    def shortest_s(self) -> float:
        """The duration of the shortest run that can be measured."""
        return self._smallest / self._rate_hz

    def add(self, samples: Samples | None) -> None:
        """Take the next samples of a run, or None at its end."""
        if samples is not None:
            self._pending.append(samples)
            self._pending_count += len(samples)
            if self._pending_count < _MIN_FRAMES_IN_RUN * self._largest:
                return
        if not self._pending:
            return
        run = np.concatenate(self._pending)
        if samples is not None or self._in_long_run:
            stride = self._largest // _STRIDES_PER_FRAME
            frames = max((len(run) - self._largest) // stride + 1, 0)
            self._accumulate(run, self._largest, stride, frames * stride)
            run = run[frames * stride :]
        elif len(run) >= self._smallest:
            self._add_short_run(run)
        self._in_long_run = samples is not None
        self._pending, self._pending_count = ([run], len(run)) if self._in_long_run else ([], 0)

    def _add_short_run(self, run: Samples) -> None:
        """Measure a whole run that is too short for the longest frames, with frames spread evenly over it."""
        fitting = 1 << len(run).bit_length() - 1
        size = min(max(fitting // _MIN_FRAMES_IN_RUN, self._sharp), fitting)
        spare = len(run) - size
        strides = math.ceil(spare * _STRIDES_PER_FRAME / size)
        self._accumulate(run, size, spare // strides if strides else size, len(run))

    def _accumulate(self, samples: Samples, size: int, stride: int, weight: int) -> None:
        """Add the mean periodogram of frames of `size`, weighted as `weight` samples."""
        power, frames = summed_periodograms(samples, kaiser(size), stride)
        if frames:
            self._sums[size] = self._sums.get(size, 0.0) + power * (weight / frames)
            self._samples[size] = self._samples.get(size, 0) + weight

    def result(self) -> AveragePsd | None:
        """Return the PSD, or None if no run was long enough for one frame."""
        sizes = sorted(self._sums)
        totals = np.cumsum([self._samples[size] for size in sizes])
        sizes = [
            size for size, count in zip(sizes, totals, strict=True) if count > _MAX_DROPPED_SHARE * totals[-1]
        ]
        if not sizes:
            return None
        count, density = sum(self._samples[size] for size in sizes), np.zeros(sizes[-1])
        for size in sizes:
            coarse = self._sums[size] * (psd_scale(kaiser(size), self._rate_hz) / count)
            density += np.interp(fft.fftfreq(sizes[-1]), fft.fftfreq(size), coarse, period=1)
        lobe_bins = KAISER_MAIN_LOBE_BINS + (0.5 if len(sizes) == 1 else 1)
        return AveragePsd(fft.fftshift(density), lobe_bins * self._rate_hz / sizes[0], count / self._rate_hz)


class PeakDetector:
    """The maximum over time of the power through a Kaiser filter whose ENBW is the RBW (max hold).

    Every other frame is shifted by half a bin. The scalloping loss is then under 0.2 dB, as it would be with
    zero padding to twice the length, for half the work.
    """

    def __init__(self, sample_rate_hz: float, rbw_hz: float) -> None:
        length = min(max(round(KAISER_ENBW_BINS * sample_rate_hz / rbw_hz), 8), _LARGEST_FRAME)
        self.lobe_hz = (KAISER_MAIN_LOBE_BINS + 0.5) * sample_rate_hz / length
        self.frames = 0
        self._stride, self._padding = (
            length // _STRIDES_PER_FRAME,
            fft.next_fast_len(length, real=True) - length,
        )
        window = np.pad(kaiser(length) / kaiser(length).sum(), (0, self._padding))
        shift = np.exp(-1j * np.pi * np.arange(len(window)) / len(window))
        self._windows = np.array([window, window * shift], np.complex64)
        self._highest = np.zeros(self._windows.shape, np.float32)
        self._scratch = np.empty((max(_PEAK_BATCH // len(window), 2), *self._windows.shape), np.complex64)
        self._held = np.empty(0, np.complex64)

    def add(self, samples: Samples | None) -> None:
        """Take the next samples of a run, or None at its end."""
        more = np.zeros(self._padding, np.complex64) if samples is None else samples
        run, size = np.concatenate([self._held, more]), self._windows.shape[1]
        count = max((len(run) - size) // self._stride + 1, 0)
        paired = count - count % 2
        if count:
            frames = sliding_window_view(run, size)[:: self._stride]
            self._hold(frames[:paired].reshape(-1, 2, size))
            if samples is None:
                self._hold(frames[paired:, np.newaxis])
        self.frames += count if samples is None else paired
        self._held = run[:0] if samples is None else run[paired * self._stride :]

    def _hold(self, pairs: Samples) -> None:
        """Transform pairs of frames, one under each window, and keep each bin's highest magnitude."""
        for start in range(0, len(pairs), len(self._scratch)):
            chosen = pairs[start : start + len(self._scratch)]
            windowed = np.multiply(chosen, self._windows, out=self._scratch[: len(chosen)])
            spectra = fft.fft(windowed, overwrite_x=True)
            np.maximum(self._highest, np.abs(spectra).max(axis=0), out=self._highest)

    def result(self) -> Floats:
        """Return the highest power at rising offsets half a bin apart. Index `len // 2` is the centre."""
        power = self._highest.T.ravel().astype(np.float64) ** 2
        # A click that one frame caught is in every other bin only.
        return fft.fftshift(np.maximum(power, np.minimum(np.roll(power, 1), np.roll(power, -1))))
