"""The RMS detector with max hold, which ETSI EN 301 598 V2.1.1 prescribes in clause 5.4.3.

An analyser in max hold also keeps the highest of the chance variations of a steady, noise-like signal, so its
reading depends on the sweep time. Here a level is held only where it rises by more than chance. A steady
signal then reads its true mean, as on a very slow sweep, and an intermittent one reads its highest level.

Readings are made over two times. The longer shows a small rise, and the shorter a brief one in full.
"""

import math
from collections import deque

import numpy as np
from scipy import fft, ndimage

from measure.dsp.cfar import known_noise_threshold
from measure.dsp.psd import KAISER_ENBW_BINS, kaiser, psd_scale, summed_periodograms
from wscore.arrays import Bools, Floats, Samples

# The spectrum is summed in blocks of this time, and a reading is the mean of several. An emission that is
# shorter than the brief reading reads low by the ratio of the times.
_BLOCK_S = 0.25e-3
_BRIEF_BLOCKS, _LONG_BLOCKS = 4, 20
# The probability that chance alone holds one reading of a steady signal.
_P_FALSE_HOLD = 1e-10
# A convolution by FFT is exact to about this share of its highest value.
_ROUNDING = 1e-14
_STRIDES_PER_FRAME = 4
_SHORTEST_FRAME, _LONGEST_FRAME = 16, 1 << 20


class MaxHoldDetector:
    """The highest RMS power over 5 ms or 1 ms through a Kaiser filter whose ENBW is `rbw_hz`.

    Readings are tested for a rise both singly and summed over `sum_hz`, the mask's RBW, which shows a smaller
    rise of a broad emission. Noise scatters widely in 1 ms of one bin, so the brief reading that is kept is
    the one with the highest sum.
    """

    def __init__(self, sample_rate_hz: float, rbw_hz: float, sum_hz: float) -> None:
        wanted = min(max(round(KAISER_ENBW_BINS * sample_rate_hz / rbw_hz), _SHORTEST_FRAME), _LONGEST_FRAME)
        self._rate_hz, size = sample_rate_hz, fft.next_fast_len(wanted)
        self._window, self._stride = kaiser(size), size // _STRIDES_PER_FRAME
        self._frames_in_block = max(round(_BLOCK_S * sample_rate_hz / self._stride), 1)
        self._summed_bins = max(round(sum_hz / sample_rate_hz * size), 1)
        # The time-bandwidth products: the number of independent samples in a block, singly and summed.
        block_s = self._frames_in_block * self._stride / sample_rate_hz
        self._counts = block_s * rbw_hz, block_s * max(sum_hz, rbw_hz)
        self._pending = np.empty(0, np.complex64)
        self._block, self._total, self._long, self._long_sum, self._brief, self._brief_sum = np.zeros(
            (6, size)
        )
        self._blocks: deque[Floats] = deque(maxlen=_LONG_BLOCKS)
        self._frames = 0

    def add(self, samples: Samples | None) -> None:
        """Take the next samples of a run, or None at its end. A reading may span several runs."""
        run = self._pending[:0] if samples is None else np.concatenate([self._pending, samples])
        while len(run) >= len(self._window):
            missing = self._frames_in_block - self._frames % self._frames_in_block
            part = run[: len(self._window) + (missing - 1) * self._stride]
            power, frames = summed_periodograms(part, self._window, self._stride)
            self._block, self._total = self._block + power, self._total + power
            self._frames, run = self._frames + frames, run[frames * self._stride :]
            if frames == missing:
                self._blocks.append(self._block / self._frames_in_block)
                self._block = np.zeros_like(self._block)
                self._hold_brief()
                if self._frames // self._frames_in_block % (_LONG_BLOCKS // 2) == 0:
                    self._hold_long()
        self._pending = run

    def _hold_brief(self) -> None:
        if len(self._blocks) >= _BRIEF_BLOCKS:
            reading = np.mean(list(self._blocks)[-_BRIEF_BLOCKS:], axis=0)
            summed = self._summed(reading)
            np.copyto(self._brief, reading, where=summed > self._brief_sum)
            self._brief_sum = np.maximum(self._brief_sum, summed)

    def _hold_long(self) -> None:
        if len(self._blocks) == _LONG_BLOCKS:
            reading = np.mean(self._blocks, axis=0)
            self._long = np.maximum(self._long, reading)
            self._long_sum = np.maximum(self._long_sum, self._summed(reading))

    def _summed(self, power: Floats) -> Floats:
        return np.asarray(ndimage.convolve1d(power, np.ones(self._summed_bins), mode="wrap"))

    def _rises(self, single: Floats, summed: Floats, blocks: int) -> Bools:
        """Return where a reading of so many blocks is further over the mean than chance explains."""
        mean = np.maximum(self._total / max(self._frames, 1), np.finfo(float).tiny)
        counts = blocks * np.geomspace(*self._counts, 8)
        limits = [known_noise_threshold(_P_FALSE_HOLD, count) / count for count in counts]
        # A sum scatters more where a few bins hold most of its power, as at a channel's edge.
        shape = np.maximum(mean / mean.max(), _ROUNDING)
        evenness = self._summed(shape) ** 2 / self._summed(shape**2) / self._summed_bins
        sum_limit = np.interp(evenness * counts[-1], counts, limits)
        return np.asarray((single > limits[0] * mean) | (summed > sum_limit * self._summed(mean)))

    def held(self, density: Floats) -> Floats:
        """Return a mean PSD of the same samples, raised to the held level wherever that is over chance.

        The finer PSD keeps a sharp edge of the channel sharp, which this detector's filter would not.
        """
        self._hold_long()
        long = self._long * self._rises(self._long, self._long_sum, _LONG_BLOCKS)
        brief = self._brief * self._rises(self._brief, self._brief_sum, _BRIEF_BLOCKS)
        highest = np.where(self._summed(brief) > self._summed(long), brief, long)
        rises = highest > 0
        if not rises.any():
            return density
        # The finer PSD weights the samples in another way, so it is compared through this detector's filter.
        size, fine_offsets = len(self._window), fft.fftfreq(len(density))
        padding = math.ceil(size / len(density))
        response = np.abs(fft.fft(self._window, padding * len(density))[::padding]) ** 2
        filtered = fft.ifft(fft.fft(fft.ifftshift(density)) * fft.fft(response / response.sum())).real
        seen = np.interp(fft.fftfreq(size), fine_offsets, filtered, period=1)
        highest = highest * psd_scale(self._window, self._rate_hz)
        ratio = np.where(rises, np.maximum(highest / np.maximum(seen, _ROUNDING * seen.max()), 1.0), 1.0)
        return np.asarray(density * fft.fftshift(np.interp(fine_offsets, fft.fftfreq(size), ratio, period=1)))
