"""The RMS detector with max hold, which ETSI EN 301 598 V2.1.1 prescribes in clause 5.4.3.

An analyser in max hold also keeps the highest of the chance variations of a steady, noise-like signal, so its
reading depends on the sweep time. Here a level is held only where it rises by more than chance. A steady
signal then reads its true mean, as on a very slow sweep, and an intermittent one reads its highest level.
"""

import math

import numpy as np
from scipy import fft, ndimage

from measure.dsp.cfar import known_noise_threshold
from measure.dsp.psd import KAISER_ENBW_BINS, kaiser, psd_scale, summed_periodograms
from wscore.arrays import Floats, Samples

RMS_TIME_S = 5e-3
"""The time over which each reading is averaged. A shorter emission reads low by the ratio of the times."""
# The probability that chance alone holds one reading of a steady signal.
_P_FALSE_HOLD = 1e-10
# A convolution by FFT is exact to about this share of its highest value.
_ROUNDING = 1e-14
_STRIDES_PER_FRAME = 4
_SHORTEST_FRAME, _LONGEST_FRAME = 16, 1 << 20


class MaxHoldDetector:
    """The highest RMS power over time through a Kaiser filter whose ENBW is `rbw_hz`.

    Readings overlap by half. They are tested for a rise both singly and summed over `sum_hz`, the mask's RBW,
    which shows a smaller rise of a broad emission.
    """

    def __init__(self, sample_rate_hz: float, rbw_hz: float, sum_hz: float) -> None:
        wanted = min(max(round(KAISER_ENBW_BINS * sample_rate_hz / rbw_hz), _SHORTEST_FRAME), _LONGEST_FRAME)
        self._rate_hz, size = sample_rate_hz, fft.next_fast_len(wanted)
        self._window, self._stride = kaiser(size), size // _STRIDES_PER_FRAME
        self._frames_in_half = max(round(RMS_TIME_S / 2 * sample_rate_hz / self._stride), 1)
        self._summed_bins = max(round(sum_hz / sample_rate_hz * size), 1)
        # The time-bandwidth products: the number of independent samples in a reading, and in a sum.
        self._counts = RMS_TIME_S * rbw_hz, RMS_TIME_S * max(sum_hz, rbw_hz)
        self._pending = np.empty(0, np.complex64)
        self._half, self._total, self._highest, self._highest_sum = np.zeros((4, size))
        self._half_before: Floats | None = None
        self._frames = 0

    def add(self, samples: Samples | None) -> None:
        """Take the next samples of a run, or None at its end. A reading may span several runs."""
        run = self._pending[:0] if samples is None else np.concatenate([self._pending, samples])
        while len(run) >= len(self._window):
            missing = self._frames_in_half - self._frames % self._frames_in_half
            part = run[: len(self._window) + (missing - 1) * self._stride]
            power, frames = summed_periodograms(part, self._window, self._stride)
            self._half, self._total = self._half + power, self._total + power
            self._frames, run = self._frames + frames, run[frames * self._stride :]
            if frames == missing:
                self._hold()
        self._pending = run

    def _hold(self) -> None:
        """End a half, and hold the reading that it makes with the half before."""
        if self._half_before is not None:
            reading = (self._half_before + self._half) / (2 * self._frames_in_half)
            self._highest = np.maximum(self._highest, reading)
            self._highest_sum = np.maximum(self._highest_sum, self._summed(reading))
        self._half_before, self._half = self._half, np.zeros_like(self._half)

    def _summed(self, power: Floats) -> Floats:
        return np.asarray(ndimage.convolve1d(power, np.ones(self._summed_bins), mode="wrap"))

    def held(self, density: Floats) -> Floats:
        """Return a mean PSD of the same samples, raised to the held level wherever that is over chance.

        The finer PSD keeps a sharp edge of the channel sharp, which this detector's filter would not.
        """
        if self._frames % self._frames_in_half:
            # The last samples make a reading too, filled up with the mean of the half before.
            before = 0.0 if self._half_before is None else self._half_before
            self._half = self._half + before * (
                1 - self._frames % self._frames_in_half / self._frames_in_half
            )
            self._hold()
        mean = np.maximum(self._total / max(self._frames, 1), np.finfo(float).tiny)
        single, summed = (known_noise_threshold(_P_FALSE_HOLD, count) / count for count in self._counts)
        rises = (self._highest > single * mean) | (self._highest_sum > summed * self._summed(mean))
        if not rises.any():
            return density
        # The finer PSD weights the samples in another way, so it is compared through this detector's filter.
        size, fine_offsets = len(self._window), fft.fftfreq(len(density))
        padding = math.ceil(size / len(density))
        response = np.abs(fft.fft(self._window, padding * len(density))[::padding]) ** 2
        filtered = fft.ifft(fft.fft(fft.ifftshift(density)) * fft.fft(response / response.sum())).real
        seen = np.interp(fft.fftfreq(size), fine_offsets, filtered, period=1)
        highest = self._highest * psd_scale(self._window, self._rate_hz)
        ratio = np.where(rises, np.maximum(highest / np.maximum(seen, _ROUNDING * seen.max()), 1.0), 1.0)
        return np.asarray(density * fft.fftshift(np.interp(fine_offsets, fft.fftfreq(size), ratio, period=1)))
