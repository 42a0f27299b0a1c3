"""The test for OFDM television by its cyclic prefix.

The start of each symbol is repeated one useful period Tu later. So the lag product x*(t)·x(t + Tu) has a
mean during each guard interval, and none between them. A filter matched to that train of pulses is tried
for every mode and clock error. Its outputs add coherently over a group of frames, and the groups' scores add.

For a symbol period Ts and a pulse train p of unit energy, the statistic is the greatest over the timing τ of
|Σ x*(t)·x(t + Tu)·p((t - τ) mod Ts)|² / σ². A signal with the correlation ρ = S / (S + N) and the duty
d = Tg / Ts gives about ρ²·n·d·(1 - d) in n samples. The sum is taken by FFT, as a Fourier series in 1 / Ts.

The band is split into subbands. A clock error then moves the lag by only a small part of a sample in each,
so one product serves every error, which is tried as a slope of phase across the subbands.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from measure.dsp.noise import block_powers
from measure.sensing.detectors.mode_scores import ModeScores
from measure.sensing.detectors.prefix_search import PHASES, LagBank, PrefixSearch, timing_paths
from wscore.arrays import Floats, Samples

_CLIP_AMPLITUDE = 2.5
"""I and Q are clipped to this at unit power. Two impulses one lag apart would otherwise dominate the sum."""
_LEVEL_SAMPLES, _MAX_BURST = 600, 1.3
_TIMING_LOSS = 0.88
"""The typical share of a correlation that is left when lag and timing lie between those tried."""


def prefix_scores(search: PrefixSearch, groups: Sequence[Sequence[Samples]]) -> ModeScores:
    """Return each mode's score in the whitened bins of some frames. No samples were lost within a group."""
    scores, correlations = np.zeros((2, len(search.filters)))
    frames, first_rows = sum(map(len, groups)), [each.rows.start for each in search.filters]
    gains, degrees = np.array([(each.gain, each.degrees) for each in search.filters]).T
    for group in groups:
        outputs, units = zip(*(_filter_outputs(bins, search) for bins in group), strict=True)
        paths, count = timing_paths(search, len(group)), len(group)
        totals = outputs[0][paths.rows]
        for own, shifts in zip(outputs[1:], paths.shifts[1:], strict=True):
            totals += sliding_window_view(np.hstack([own, own]), PHASES, axis=1)[paths.rows, shifts]
        peaks = np.maximum.reduceat(np.abs(totals).max(axis=1), paths.starts).astype(np.float64)
        # On noise, a peak minus the log of its number of trials is bounded by a unit exponential.
        scores += np.maximum(count * degrees * np.log1p((peaks / count) ** 2 / degrees) - paths.log_trials, 0)
        unit_peaks = np.minimum.reduceat(np.sum(units, axis=0), first_rows) * np.sqrt(gains) * _TIMING_LOSS
        correlations += count / frames * peaks / np.maximum(unit_peaks, 1e-20)
    of_mode = search.filters_of_mode
    tried = (of_mode >= 0).astype(np.float64)
    return ModeScores(scores[of_mode] * tried, len(groups) * tried, correlations[of_mode])


def _filter_outputs(white: Samples, search: PrefixSearch) -> tuple[Samples, Floats]:
    """Return each filter's output at every timing, for one frame. Noise has unit power in them.

    Also return the peak that ρ = 1 would give each filter, over the root of its gain.
    """
    power = float(block_powers(white, len(white))[0])
    signal = _subband_signals(white, search)
    conjugate = signal.conj()
    spectra = np.zeros(sum(bank.rows * bank.padded for bank in search.banks), np.complex64)
    powers, start = [], 0
    for bank in search.banks:
        rows = spectra[start : start + bank.rows * bank.padded].reshape(-1, bank.padded)
        powers.append(_lag_spectra(conjugate, signal, bank, rows))
        start += rows.size
    variances = np.maximum(np.concatenate(powers) / search.counts, 1e-20)
    scales = (variances**-0.5).astype(np.float32)[search.bank_rows]
    series = spectra.take(search.harmonics)
    series *= search.weights
    series *= scales[:, None]
    products = search.strides[search.bank_rows] * len(white) / search.size
    return fft.ifft(series, norm="forward", overwrite_x=True), scales * power * np.sqrt(products)


def _subband_signals(white: Samples, search: PrefixSearch) -> Samples:
    """Return a column of samples for each subband, and the same again a third of a sample later."""
    spectra = np.empty((2, search.subbands, search.size), np.complex64)
    flat = spectra[0].reshape(-1)
    flat[: len(white)], flat[len(white) :] = white, 0
    np.multiply(spectra[0], search.advance, out=spectra[1])
    signal: Samples = fft.ifft(spectra.transpose(0, 2, 1), axis=1, norm="ortho")
    _level_bursts(signal, len(white) / flat.size)
    parts = signal.view(np.float32)
    parts.clip(-_CLIP_AMPLITUDE, _CLIP_AMPLITUDE, out=parts)
    return signal


def _level_bursts(signal: Samples, power: float) -> None:
    """Scale each stretch of time to this power, if they differ. Otherwise some timings would be noisier."""
    length = math.ceil(_LEVEL_SAMPLES / signal.shape[2])
    powers = block_powers(signal[0].reshape(-1), length * signal.shape[2])
    if len(powers) > 1 and powers.max() > _MAX_BURST * powers.mean():
        gains = np.sqrt(power / np.maximum(powers, powers.max() / 1e4)).astype(np.float32)
        signal[:, : len(gains) * length] *= np.repeat(gains, length)[:, None]


def _lag_spectra(conjugate: Samples, signal: Samples, bank: LagBank, rows: Samples) -> Floats:
    """Fill `rows` with the spectra of the summed lag products, and return the noise power in each."""
    start = 0
    for lag in bank.lags:
        count = (signal.shape[1] - lag.whole) // bank.stride
        length = count * bank.stride
        early, late = conjugate[int(lag.thirds < 0)], signal[int(lag.thirds > 0)]
        products = early[:length] * late[lag.whole : lag.whole + length]
        by_stride, sums = products.reshape(count, -1), rows[start : start + lag.errors, :count]
        np.matmul(lag.steering.T, by_stride.T, out=sums)
        sums -= sums.sum(axis=1, keepdims=True) / count
        start += len(sums)
    if (spectra := fft.fft(rows, overwrite_x=True)).ctypes.data != rows.ctypes.data:
        rows[:] = spectra
    reach = bank.padded // 8
    ends = rows[:, :reach].view(np.float32), rows[:, -reach:].view(np.float32)
    return np.asarray(sum(np.vecdot(end, end) for end in ends), np.float64) / (2 * reach)
