"""The detector of OFDM television by its cyclic prefix.

The start of each symbol is repeated one useful period Tu later. So the lag product x*(t)·x(t + Tu) has a
mean during each guard interval, and none between them. A filter matched to that train of pulses is tried
for every mode, guard interval and clock error, and the statistics of successive frames add.

For a symbol period Ts and a pulse train p of unit energy, the statistic is the greatest over the timing τ of
|Σ x*(t)·x(t + Tu)·p((t - τ) mod Ts)|² / σ². A signal with the correlation ρ = S / (S + N) and the duty
d = Tg / Ts gives about ρ²·n·d·(1 - d) in n samples. The sum is taken by FFT, as a Fourier series in 1 / Ts.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from measure.dsp.cfar import PD_90_SIGMAS, known_noise_threshold
from measure.dsp.noise import quantile, running_median
from measure.dsp.periodogram import FrequencyAxis
from measure.sensing.detectors.ofdm_modes import DELAYS, LagBank, PrefixSearch, plan_search
from measure.tv import OFDM_OCCUPIED_SHARE
from wscore.arrays import Floats, Samples
from wscore.units import FrequencySpan

_CELL_HZ = 50e3
_MIN_BANDWIDTH_HZ = 500e3
"""In a narrower band, one microphone could fill the band, and its tone would pass for a symbol rate."""
_SKIRT_HZ = 1e6
_NEIGHBOUR_FROM_HZ, _NEIGHBOUR_TO_HZ = 250e3, 600e3
"""Where a neighbour's level is read, beyond the channel's edge."""
_STRONG_NEIGHBOUR = 30.0
_LEVEL_CELLS = 15
_CLIP_AMPLITUDE = 2.5
"""I and Q are clipped to this at unit power. Two impulses one lag apart would otherwise dominate the sum."""
_CLIP_BIN_POWER = 8.0
"""Bins are limited to this many mean powers. That removes carriers, and seldom changes noise."""
_TIMING_LOSS = 0.85
"""The typical share of a correlation that is left when lag and symbol rate lie between those tried."""


@dataclass(frozen=True)
class PrefixDetection:
    """A cyclic prefix that was found."""

    correlation: float
    """The correlation coefficient, which is about S / (S + N)."""
    margin: float
    """The correlation over the least that would have been reported, as a linear ratio."""


class CyclicPrefixDetector:
    """Tests one segment of a channel, frame by frame. `clock_error` is the clock's largest relative error."""

    def __init__(
        self, axis: FrequencyAxis, channel: FrequencySpan, segment: FrequencySpan, clock_error: float
    ) -> None:
        low_hz, high_hz = channel.low_hz, channel.high_hz
        empty_hz = (high_hz - low_hz) * (1 - OFDM_OCCUPIED_SHARE) / 2
        band = axis.between(max(segment.low_hz, low_hz + empty_hz), min(segment.high_hz, high_hz - empty_hz))
        self._cell = max(round(_CELL_HZ / axis.bin_hz), 32)
        self._cells = max((band.stop - band.start) // self._cell, 0)
        self._band = slice(band.start, band.start + self._cells * self._cell)
        cell_hz = self._cell * axis.bin_hz
        self._centres_hz = axis.hz(band.start) + (np.arange(self._cells) + 0.5) * cell_hz
        self._edges = [
            (low_hz, axis.between(low_hz - _NEIGHBOUR_TO_HZ, low_hz - _NEIGHBOUR_FROM_HZ)),
            (high_hz, axis.between(high_hz + _NEIGHBOUR_FROM_HZ, high_hz + _NEIGHBOUR_TO_HZ)),
        ]
        self._search: PrefixSearch | None = None
        if self._cells * cell_hz >= _MIN_BANDWIDTH_HZ:
            size = fft.next_fast_len(self._cells * self._cell, real=True)
            # Rounded, so that successive hops share one search.
            frame_s = float(f"{1 / axis.bin_hz:.9g}")
            self._search = plan_search(size, frame_s, round(high_hz - low_hz), clock_error)
        rows = len(self._search.trials) if self._search else 0
        self._scores, self._correlations = np.zeros(rows), np.zeros(rows)
        # `_filled` sums each frame's share of bins that were kept, which sets its number of samples.
        self._frames, self._filled = 0, 0.0

    def add(self, bins: Samples) -> None:
        """Add the statistics of one frame, given its FFT."""
        if self._search is None:
            return
        white, kept = self._whitened(bins)
        self._frames += 1
        if kept:
            filled = kept / self._search.size
            peaks, correlations = _matched_filter_peaks(white, self._search, filled)
            # On noise, a peak minus the log of its number of trials is bounded by a unit exponential.
            self._scores += np.maximum(peaks - np.log(self._search.trials), 0)
            self._correlations += correlations
            self._filled += filled

    def result(self, p_fa: float) -> PrefixDetection | None:
        """Return the best hypothesis, if it passes a threshold that noise passes with probability `p_fa`."""
        if self._search is None or not self._filled:
            return None
        thresholds = known_noise_threshold(p_fa * self._search.shares, self._frames)
        best = int(np.argmax(self._scores - thresholds))
        if self._scores[best] <= thresholds[best]:
            return None
        log_trials = self._frames * math.log(self._search.trials[best])
        margin = math.sqrt((self._scores[best] + log_trials) / (thresholds[best] + log_trials))
        return PrefixDetection(
            min(float(self._correlations[best]) / self._frames / _TIMING_LOSS, 1.0), margin
        )

    def snr_for_pd_90(self, p_fa: float) -> float:
        """Return the linear SNR for Pd = 0.9 on any mode with a guard of 1/32 or more: ρ / (1 - ρ)."""
        search = self._search
        if search is None or not self._filled or not search.complete:
            return math.inf
        rows = search.guards >= 1 / 32
        threshold = known_noise_threshold(p_fa * search.shares, self._frames) / self._frames
        filled = self._filled / self._frames
        degrees = search.degrees(filled)
        limits = degrees * np.expm1(np.minimum((threshold + np.log(search.trials)) / degrees, 30))
        needed = (np.sqrt(limits) + PD_90_SIGMAS / math.sqrt(2)) / np.sqrt(search.products * filled)
        correlation = float(needed[rows].max()) / _TIMING_LOSS
        return correlation / (1 - correlation) if correlation < 0.8 else math.inf

    def _whitened(self, bins: Samples) -> tuple[Samples, int]:
        """Return the band at unit power, without narrow signals and skirts, and the number of bins kept."""
        band = bins[self._band].reshape(self._cells, self._cell)
        power = np.square(np.abs(band))
        means = power.mean(axis=1, dtype=np.float64)
        levels = running_median(means, _LEVEL_CELLS)
        keep = (means < 2 * levels) & (levels > 1e-20)
        typical = quantile(levels, 0.5)
        for edge_hz, beyond in self._edges:
            # The skirts of an OFDM neighbour carry its prefix too.
            if (
                beyond.stop > beyond.start
                and np.mean(np.abs(bins[beyond]) ** 2) > _STRONG_NEIGHBOUR * typical
            ):
                distances_hz = np.abs(self._centres_hz - edge_hz)
                clear_hz = distances_hz[levels <= 1.05 * quantile(levels, 0.3)].min()
                keep &= distances_hz > max(clear_hz, _SKIRT_HZ)
        floor = np.where(keep, levels, np.inf).astype(np.float32)[:, None]
        power *= np.float32(1 / _CLIP_BIN_POWER)
        gains = 1 / np.sqrt(np.maximum(power, floor, out=power))
        return (band * gains).ravel(), int(keep.sum()) * self._cell


def _matched_filter_peaks(white: Samples, search: PrefixSearch, filled: float) -> tuple[Floats, Floats]:
    """Return each hypothesis's peak over all timings, on a unit exponential scale, and its correlation."""
    delayed = np.zeros((DELAYS, search.size), np.complex64)
    np.multiply(white, np.float32(1 / math.sqrt(filled)), out=delayed[0, : len(white)])
    for delay in range(1, DELAYS):
        np.multiply(delayed[delay - 1], search.advance, out=delayed[delay])
    signal = fft.ifft(delayed, norm="ortho", overwrite_x=True)
    parts = signal.view(np.float32)
    np.clip(parts, -_CLIP_AMPLITUDE, _CLIP_AMPLITUDE, out=parts)
    spectra = np.zeros(sum(len(bank.lags) * bank.padded for bank in search.banks), np.complex64)
    variances, start = [], 0
    for bank in search.banks:
        rows = spectra[start : start + len(bank.lags) * bank.padded].reshape(-1, bank.padded)
        variances.append(_lag_spectra(signal, bank, rows))
        start += rows.size
    folded = fft.ifft(spectra[search.harmonics] * search.weights, norm="forward", overwrite_x=True)
    powers = np.abs(folded).max(axis=1).astype(np.float64) ** 2
    peaks = powers / np.maximum(np.concatenate(variances) / search.counts, 1e-20)[search.lag_of_row]
    degrees = search.degrees(filled)
    correlations = np.sqrt(powers / (search.products * search.strides[search.lag_of_row]))
    return degrees * np.log1p(peaks / degrees), correlations


def _lag_spectra(signal: Samples, bank: LagBank, rows: Samples) -> Floats:
    """Fill `rows` with the spectra of the summed lag products, and return the noise power in each."""
    for row, lag in zip(rows, bank.lags, strict=True):
        whole, delay = divmod(lag, DELAYS)
        length = (signal.shape[1] - whole) // bank.stride * bank.stride
        early, late = signal[0, :length], signal[delay, whole : whole + length]
        sums = row[: length // bank.stride]
        np.vecdot(early.reshape(-1, bank.stride), late.reshape(-1, bank.stride), out=sums)
        sums -= sums.sum() / len(sums)
    if (spectra := fft.fft(rows, overwrite_x=True)).ctypes.data != rows.ctypes.data:
        rows[:] = spectra
    reach = bank.padded // 8
    ends = rows[:, :reach].view(np.float32), rows[:, -reach:].view(np.float32)
    return np.asarray(sum(np.einsum("ij,ij->i", end, end) for end in ends), np.float64) / (2 * reach)
