"""The hypotheses of the cyclic-prefix detector: its lags, matched filters, and paths from frame to frame."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from measure.sensing.detectors.mode_scores import error_grid
from measure.tv import OfdmMode, dvb_sample_rate_hz, ofdm_modes
from wscore.arrays import Floats, Samples, phasor

PHASES = 128
"""The symbol timings that are tried in each symbol period."""
GROUP_FRAMES = 6
"""This many frames are searched, which is about 0.3 s. In a longer dwell the pilots gain far more."""
_SUBBAND_HZ = 450e3
_STRIDE_SAMPLES = 64
"""Products are summed over 1, 2 or 4 times this many samples of DVB. It is the guard of 2K, 1/32."""
_SHORT_PADDING, _LONG_PADDING = 1.3, 3.0
"""Of the sums, before their FFT. The shortest stride gives most of the work, and serves modes under 8K."""
_LAG_STEP_SAMPLES, _DRIFT_STEP_PREFIXES = 0.45, 0.6
"""How far apart the clock errors that are tried put the lag, in the whole band, and a group's last prefix."""
_ORDERS = np.rint(fft.fftfreq(PHASES) * PHASES)


@dataclass(frozen=True, eq=False)
class Lag:
    """One useful period Tu, in the subbands' samples."""

    whole: int
    thirds: int
    """The lag is `whole` + `thirds` / 3, where this is -1, 0 or 1."""
    steering: Samples
    """A column for each clock error that is tried: the phases that make a stride of products add."""

    @property
    def errors(self) -> int:
        return int(self.steering.shape[1])


@dataclass(frozen=True, eq=False)
class LagBank:
    """Lags whose products are summed `stride` at a time, and then transformed together."""

    stride: int
    padded: int
    lags: list[Lag]

    @property
    def rows(self) -> int:
        return sum(lag.errors for lag in self.lags)


@dataclass(frozen=True, eq=False)
class MatchedFilters:
    """The filters for one Tu and guard, which differ only in the clock error of their lag."""

    mode: OfdmMode
    rows: slice
    """Among all the filters of a search."""
    trials: float
    """The number of independent trials in each, over all the symbol timings."""
    gain: float
    """A correlation of ρ gives one frame a statistic of ρ² times this."""
    resolution_s: float
    """The width of the output's peak."""
    degrees: float
    """n, where noise exceeds t with a probability of (1 + t/n)⁻ⁿ and not e⁻ᵗ.

    The variance is an estimate, and a sum of few products has a longer tail than a Gaussian.
    """


@dataclass(frozen=True, eq=False)
class PrefixSearch:
    """All the hypotheses for one length of frame and width of band."""

    frame_s: float
    clock_error: float
    subbands: int
    size: int
    """Of each subband."""
    advance: Samples
    """Multiplying a subband's spectrum by this advances its signal by a third of a sample."""
    banks: tuple[LagBank, ...]
    counts: Floats
    strides: Floats
    """For each row of the banks: how many sums it has, and of how many samples."""
    filters: tuple[MatchedFilters, ...]
    bank_rows: NDArray[np.intp]
    """For each filter: the row of the banks that it reads."""
    harmonics: NDArray[np.intp]
    """For each filter: where its harmonics lie among the spectra of all the banks' rows."""
    weights: Samples
    filters_of_mode: NDArray[np.intp]
    """For each of `ofdm_modes`: its index in `filters`, or -1 if its symbols do not fit in a frame."""


@dataclass(frozen=True, eq=False)
class TimingPaths:
    """The ways in which the symbol timing can move over consecutive frames."""

    rows: NDArray[np.intp]
    """For each path: the filter whose outputs it adds."""
    shifts: NDArray[np.intp]
    """For each frame and path: how many of the `PHASES` later than in the first frame the prefix comes."""
    starts: NDArray[np.intp]
    """The first path of each `MatchedFilters`."""
    log_trials: Floats
    """For each `MatchedFilters`: the logarithm of its trials, over all paths and timings."""


def stride_s(mode: OfdmMode, width_hz: float, thorough: bool) -> float:
    """Return the time over which a mode's lag products are summed, before they are filtered."""
    samples = _STRIDE_SAMPLES * {8192: 2, 16384: 2, 32768: 4}.get(mode.fft_size, 1) * (1 if thorough else 2)
    return samples / dvb_sample_rate_hz(width_hz)


def fits_frame(mode: OfdmMode, frame_s: float) -> bool:
    """Return whether a frame holds a whole period of a mode's lag products."""
    return frame_s >= mode.useful_s + mode.symbol_s


@lru_cache(maxsize=16)
def plan_search(
    bins: int, frame_s: float, width_hz: float, clock_error: float, thorough: bool
) -> PrefixSearch | None:
    """Plan the search of a band of `bins` FFT bins, or return None if no symbol fits in a frame.

    `width_hz` is the channel's, and `clock_error` the most that the sample rate is off, as a share. Unless
    the search is `thorough`, its steps in time and frequency are coarser.
    """
    subbands = 2 * max(round(bins / frame_s / _SUBBAND_HZ / 2), 1)
    size = fft.next_fast_len(math.ceil(bins / subbands), real=True)
    rate_hz, modes = size / frame_s, ofdm_modes(width_hz)
    # DVB-T has the timings of DVB-T2, which is listed later, and whose frames allow more paths.
    timings = {(mode.useful_s, mode.guard_s): mode for mode in modes if fits_frame(mode, frame_s)}
    by_stride: dict[int, dict[float, list[OfdmMode]]] = {}
    for mode in timings.values():
        stride = max(round(stride_s(mode, width_hz, thorough) * rate_hz), 1)
        by_stride.setdefault(stride, {}).setdefault(mode.useful_s, []).append(mode)
    banks: list[LagBank] = []
    filters: list[MatchedFilters] = []
    counts: list[int] = []
    bank_rows: list[int] = []
    harmonics, weights, start = [], [], 0
    for stride, by_lag in by_stride.items():
        padding = (
            _SHORT_PADDING if stride == min(by_stride) < max(by_stride) or not thorough else _LONG_PADDING
        )
        bank = LagBank(stride, fft.next_fast_len(max(round(padding * size / stride), 256), real=True), [])
        for useful_s, own in by_lag.items():
            lag = _lag(useful_s * rate_hz, subbands, stride, clock_error)
            errors, count = lag.errors, (size - lag.whole) // stride
            for mode in own:
                period = mode.symbol_s * rate_hz / stride
                places, taps, trials, gain = _matched_filter(mode, period, count, bank.padded)
                gain *= stride * bins / size
                rows = slice(len(bank_rows), len(bank_rows) + errors)
                resolution_s = max(mode.guard_s, stride / rate_hz)
                filters.append(
                    MatchedFilters(mode, rows, trials, gain, resolution_s, 1 / (4 / count + 1 / gain))
                )
                bank_rows += range(len(counts), len(counts) + errors)
                harmonics += [start + index * bank.padded + places for index in range(errors)]
                weights += [taps] * errors
            bank.lags.append(lag)
            counts += [count] * errors
            start += errors * bank.padded
        banks.append(bank)
    if not filters:
        return None
    index_of = {(each.mode.useful_s, each.mode.guard_s): index for index, each in enumerate(filters)}
    return PrefixSearch(
        frame_s=frame_s,
        clock_error=clock_error,
        subbands=subbands,
        size=size,
        advance=phasor(np.arange(size, dtype=np.float64) / (3 * size)),
        banks=tuple(banks),
        counts=np.array(counts, np.float64),
        strides=np.array([bank.stride for bank in banks for _ in range(bank.rows)], np.float64),
        filters=tuple(filters),
        bank_rows=np.array(bank_rows),
        harmonics=np.array(harmonics),
        weights=np.array(weights),
        filters_of_mode=np.array([index_of.get((mode.useful_s, mode.guard_s), -1) for mode in modes]),
    )


def _lag(samples: float, subbands: int, stride: int, clock_error: float) -> Lag:
    """Return a lag of so many samples. Over it, each subband turns `samples` times more than the last."""
    whole = round(samples)
    errors = error_grid(clock_error, _LAG_STEP_SAMPLES / (samples * subbands))
    steering = np.tile(phasor(np.outer(np.arange(subbands), samples * (1 + errors))), (stride, 1))
    return Lag(whole, max(min(round(3 * (samples - whole)), 1), -1), steering)


def _matched_filter(
    mode: OfdmMode, period: float, count: int, padded: int
) -> tuple[NDArray[np.intp], Samples, float, float]:
    """Return the filter matched to a train of prefixes in `count` sums, as a Fourier series.

    That is the bins of its harmonics, their weights, its independent trials, and its gain for one product in
    each sum. The mean is left out. Carriers, echoes and ripple also correlate at a lag, but not periodically.
    """
    duty, symbols = mode.guard_s / mode.symbol_s, count / period
    # The harmonics up to 1.7 / duty hold nearly 95% of a pulse's energy.
    highest = max(min(round(1.7 / duty), PHASES // 2 - 1, math.ceil(period / 2) - 1), 1)
    used = (_ORDERS != 0) & (np.abs(_ORDERS) <= highest)
    shape = used * np.sinc(_ORDERS * duty) * np.sinc(_ORDERS / period)
    energy, exact = float(shape @ shape), _ORDERS * (padded / period)
    nearest = np.rint(exact)
    # A frame that ends part-way through a symbol holds one more prefix at some timings than at others.
    variance = energy * period * (math.ceil(symbols) if symbols < 8 else symbols)
    offsets = (nearest - exact) * (count / padded)
    weights = phasor(offsets / 2) * (shape / math.sqrt(variance)).astype(np.float32)
    gain = (count * duty * float(shape**2 @ np.sinc(offsets))) ** 2 / variance
    # Rice's formula for the rate of level crossings, at the levels of our thresholds.
    trials = 15 * math.sqrt(float(np.sum((_ORDERS * shape) ** 2)) / energy)
    return (used * nearest % padded).astype(np.intp), weights, min(trials, PHASES), gain


@lru_cache(maxsize=32)
def timing_paths(search: PrefixSearch, frames: int) -> TimingPaths:
    """Return the paths through `frames` consecutive frames, for every clock error and start of a TV frame.

    A clock error moves the prefix steadily. The start of a frame of DVB-T2 or ATSC 3.0 delays it by a known
    time. Such a start is tried between any two frames, but not twice in succession.
    """
    choices = [each for each in product((0, 1), repeat=frames - 1) if (1, 1) not in pairwise(each)]
    gaps = np.cumsum([(0, *each) for each in choices], axis=1)
    times_s = np.arange(frames) * search.frame_s
    rows, shifts, counts = [], [], []
    for each in search.filters:
        lags, mode = each.rows.stop - each.rows.start, each.mode
        drifts = (
            math.ceil(2 * search.clock_error / lags * times_s[-1] / each.resolution_s / _DRIFT_STEP_PREFIXES)
            or 1
        )
        errors = error_grid(search.clock_error, 2.0001 * search.clock_error / (lags * drifts))
        delays_s = gaps * mode.frame_gap_s if mode.frame_gap_s else gaps[:1]
        paths_s = (np.outer(errors - 1, times_s)[:, None] + delays_s).reshape(-1, frames)
        shifts.append(np.rint(paths_s * (PHASES / mode.symbol_s)) % PHASES)
        rows.append(each.rows.start + np.arange(len(paths_s)) * lags // len(paths_s))
        counts.append(len(paths_s))
    return TimingPaths(
        np.concatenate(rows),
        np.concatenate(shifts).astype(np.intp).T.copy(),
        np.cumsum([0, *counts[:-1]]),
        np.log(np.multiply(counts, [each.trials for each in search.filters])),
    )
