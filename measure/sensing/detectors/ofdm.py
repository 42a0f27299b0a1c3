"""OFDM television, by its cyclic prefix: the start of each symbol comes again one useful period later."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from measure.dsp.cfar import NINE_IN_TEN, sum_threshold
from measure.dsp.noise import quantile, running_median
from measure.sensing.detectors.ofdm_modes import DELAYS, Bank, Search, plan_search
from measure.sensing.detectors.periodogram import Axis
from wscore.arrays import Floats, Samples
from wscore.units import FrequencySpan

OCCUPIED_SHARE = 0.95
_CELL_HZ = 50e3
_NARROWEST_HZ = 500e3
"""In less, one microphone could fill the band, and its tone would pass for a symbol rate."""
_SKIRT_HZ = 1e6
_NEIGHBOUR_FROM_HZ, _NEIGHBOUR_TO_HZ = 250e3, 600e3
"""Where a neighbour's level is read, beyond the channel's edge."""
_STRONG_NEIGHBOUR = 30.0
_LEVEL_CELLS = 15
_LARGEST_PART = 2.5
"""Of I and Q at unit power. Two impulses one lag apart would otherwise outweigh all the rest."""
_LARGEST_BIN = 8.0
"""In mean powers. Noise seldom gets there, and a carrier that is cut to it no longer counts."""
_TIMING_LOSS = 0.85
"""What is left of a correlation, as a rule, when the lag and the symbol rate fall between those tried."""


@dataclass(frozen=True)
class Prefix:
    """A cyclic prefix that was found."""

    correlation: float
    """About the share of the power that is OFDM."""
    margin: float


class PrefixListener:
    """Gathers the evidence in one stretch of one channel, frame by frame."""

    def __init__(
        self, axis: Axis, channel: FrequencySpan, stretch: FrequencySpan, clock_error: float
    ) -> None:
        low_hz, high_hz = channel.low_hz, channel.high_hz
        empty_hz = (high_hz - low_hz) * (1 - OCCUPIED_SHARE) / 2
        band = axis.between(max(stretch.low_hz, low_hz + empty_hz), min(stretch.high_hz, high_hz - empty_hz))
        self._cell = max(round(_CELL_HZ / axis.bin_hz), 32)
        self._cells = max((band.stop - band.start) // self._cell, 0)
        self._band = slice(band.start, band.start + self._cells * self._cell)
        cell_hz = self._cell * axis.bin_hz
        self._centres_hz = axis.hz(band.start) + (np.arange(self._cells) + 0.5) * cell_hz
        self._edges = [
            (low_hz, axis.between(low_hz - _NEIGHBOUR_TO_HZ, low_hz - _NEIGHBOUR_FROM_HZ)),
            (high_hz, axis.between(high_hz + _NEIGHBOUR_FROM_HZ, high_hz + _NEIGHBOUR_TO_HZ)),
        ]
        self._search: Search | None = None
        if self._cells * cell_hz >= _NARROWEST_HZ:
            size = fft.next_fast_len(self._cells * self._cell, real=True)
            # Rounded, so that successive hops share one search.
            frame_s = float(f"{1 / axis.bin_hz:.9g}")
            self._search = plan_search(size, frame_s, round(high_hz - low_hz), clock_error)
        rows = len(self._search.trials) if self._search else 0
        self._scores, self._correlations = np.zeros(rows), np.zeros(rows)
        self._frames, self._filled = 0, 0.0

    def add(self, bins: Samples) -> None:
        """Take in one frame's transform."""
        if self._search is None:
            return
        white, kept = self._whitened(bins)
        self._frames += 1
        if kept:
            filled = kept / self._search.size
            peaks, correlations = _peaks(white, self._search, filled)
            # Less the log of its chances, each row's peak is at most a unit exponential, and frames add.
            self._scores += np.maximum(peaks - np.log(self._search.trials), 0)
            self._correlations += correlations
            self._filled += filled

    def result(self, false_alarm: float) -> Prefix | None:
        if self._search is None or not self._filled:
            return None
        thresholds = sum_threshold(false_alarm * self._search.shares, self._frames)
        best = int(np.argmax(self._scores - thresholds))
        if self._scores[best] <= thresholds[best]:
            return None
        chances = self._frames * math.log(self._search.trials[best])
        margin = math.sqrt((self._scores[best] + chances) / (thresholds[best] + chances))
        return Prefix(min(float(self._correlations[best]) / self._frames / _TIMING_LOSS, 1.0), margin)

    def weakest_snr(self, false_alarm: float) -> float:
        """The SNR at which any mode with a guard of 1/32 or more is found nine times in ten."""
        search = self._search
        if search is None or not self._filled or not search.complete:
            return math.inf
        rows = search.guards >= 1 / 32
        threshold = sum_threshold(false_alarm * search.shares, self._frames) / self._frames
        filled = self._filled / self._frames
        few = search.degrees(filled)
        bars = few * np.expm1(np.minimum((threshold + np.log(search.trials)) / few, 30))
        needed = (np.sqrt(bars) + NINE_IN_TEN / math.sqrt(2)) / np.sqrt(search.products * filled)
        correlation = float(needed[rows].max()) / _TIMING_LOSS
        return correlation / (1 - correlation) if correlation < 0.8 else math.inf

    def _whitened(self, bins: Samples) -> tuple[Samples, int]:
        """The band at one level, less narrow signals and a neighbour's skirts; and how many bins stay."""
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
        power *= np.float32(1 / _LARGEST_BIN)
        gains = 1 / np.sqrt(np.maximum(power, floor, out=power))
        return (band * gains).ravel(), int(keep.sum()) * self._cell


def _peaks(white: Samples, search: Search, filled: float) -> tuple[Floats, Floats]:
    """For each hypothesis, the matched filter's peak power where noise gives 1, and the correlation."""
    delayed = np.zeros((DELAYS, search.size), np.complex64)
    np.multiply(white, np.float32(1 / math.sqrt(filled)), out=delayed[0, : len(white)])
    for delay in range(1, DELAYS):
        np.multiply(delayed[delay - 1], search.advance, out=delayed[delay])
    signal = fft.ifft(delayed, norm="ortho", overwrite_x=True)
    parts = signal.view(np.float32)
    np.clip(parts, -_LARGEST_PART, _LARGEST_PART, out=parts)
    spectra = np.zeros(sum(len(bank.lags) * bank.padded for bank in search.banks), np.complex64)
    variances, start = [], 0
    for bank in search.banks:
        rows = spectra[start : start + len(bank.lags) * bank.padded].reshape(-1, bank.padded)
        variances.append(_lag_spectra(signal, bank, rows))
        start += rows.size
    folded = fft.ifft(spectra[search.harmonics] * search.weights, norm="forward", overwrite_x=True)
    powers = np.abs(folded).max(axis=1).astype(np.float64) ** 2
    peaks = powers / np.maximum(np.concatenate(variances) / search.counts, 1e-20)[search.lag_of_row]
    few = search.degrees(filled)
    correlations = np.sqrt(powers / (search.products * search.strides[search.lag_of_row]))
    return few * np.log1p(peaks / few), correlations


def _lag_spectra(signal: Samples, bank: Bank, rows: Samples) -> Floats:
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
