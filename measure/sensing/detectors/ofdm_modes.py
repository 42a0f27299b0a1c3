"""The symbol timings of OFDM television, and the tables that test a frame for each of them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wscore.arrays import Floats, Ints, Samples, phasor

DELAYS = 4
"""A lag need not be a whole number of samples, so the signal is made at this many fractional delays."""
PHASES = 384
_MOST_HARMONICS = 112
_SUM_S = 3.6e-6
"""Lag products are summed over half of the shortest prefix in use."""
_COMMON_GUARDS = (1 / 32, 1 / 16, 1 / 8, 1 / 4)
_T2_GUARDS = (1 / 128, 19 / 256, 19 / 128)
_ATSC3_GUARD_SAMPLES = (192, 384, 512, 768, 1024, 1536, 2048, 2432, 3072, 3648, 4096, 4864)


@dataclass(frozen=True)
class Mode:
    useful_s: float
    guards: tuple[float, ...]
    """The prefixes that it may have, as shares of `useful_s`."""


def modes(width_hz: float) -> list[Mode]:
    """DVB-T and T2 from 1K to 32K, ISDB-T's three modes and, in 6 MHz, ATSC 3.0."""
    dvb_hz, isdb_hz = width_hz * 8 / 7, width_hz * 256 / 189
    found = [Mode(size / dvb_hz, _COMMON_GUARDS) for size in (1024, 2048, 4096)]
    found += [Mode(size / dvb_hz, _COMMON_GUARDS + _T2_GUARDS) for size in (8192, 16384, 32768)]
    found += [Mode(size / isdb_hz, _COMMON_GUARDS) for size in (2048, 4096, 8192)]
    if abs(width_hz - 6e6) < 1e3:
        for size, choices in ((8192, 7), (16384, 11), (32768, 12)):
            found.append(Mode(size / 6.912e6, tuple(n / size for n in _ATSC3_GUARD_SAMPLES[:choices])))
    return found


@dataclass(frozen=True, eq=False)
class Search:
    """Each row is one hypothesis: a lag, and the symbol rate at which its products come and go."""

    size: int
    stride: int
    """How many lag products go into one sum."""
    padded: int
    lags: tuple[int, ...]
    """In fractions 1/DELAYS of a sample."""
    lag_of_row: NDArray[np.intp]
    harmonics: NDArray[np.intp]
    """Where each row's harmonics lie among the spectra of all the lags' sums."""
    weights: Samples
    trials: Floats
    """How many chances noise has in each row, over all the times at which symbols might start."""
    products: Floats
    """A correlation of ρ gives each row a statistic of ρ² times this."""
    guards: Floats
    advance: Samples
    """Times a spectrum, it brings the signal forward by one fractional delay."""
    complete: bool
    """Whether the frame is long enough for every mode up to 8K."""

    @property
    def counts(self) -> Ints:
        """How many sums each lag gives."""
        return (self.size - np.array(self.lags, np.int64) // DELAYS) // self.stride

    def degrees(self, filled: float) -> Floats:
        """Noise exceeds t with a chance of (1 + t/n)^-n, and not e^-t. This is n, for each row.

        The variance is an estimate, and a sum of few products has a longer tail than a Gaussian.
        """
        return 1 / (4 / self.counts[self.lag_of_row] + 1 / (self.products * filled))


@lru_cache(maxsize=16)
def plan_search(size: int, frame_s: float, width_hz: float, clock_error: float) -> Search | None:
    """For a frame of `size` samples, from a clock that is off by up to that share. None if no symbol fits."""
    rate_hz = size / frame_s
    stride = max(round(_SUM_S * rate_hz), 1)
    sums = size // stride
    padded = fft.next_fast_len(max(2 * sums, 4096), real=True)
    lags: list[int] = []
    rows = []
    for mode in modes(width_hz):
        lag = mode.useful_s * rate_hz
        shapes = [
            (guard, _row(mode.useful_s * (1 + drift) * rate_hz / stride, guard, sums, padded))
            for guard in mode.guards
            if frame_s >= mode.useful_s * (2 + guard) and mode.useful_s * guard * rate_hz >= stride / 2
            for drift in _spread(clock_error, 0.75 * guard * mode.useful_s / frame_s)
        ]
        for error in _spread(clock_error, 0.6 / lag) if shapes else ():
            rows += [(len(lags), guard, *shape) for guard, shape in shapes]
            lags.append(round(lag * (1 + error) * DELAYS))
    if not rows:
        return None
    lag_of_row, guards, harmonics, weights, trials, shares = map(np.array, zip(*rows, strict=True))
    harmonics += padded * lag_of_row[:, None]
    advance = phasor(np.arange(size, dtype=np.float64) / (size * DELAYS))
    complete = frame_s >= 2.25 * 8192 / (width_hz * 8 / 7)
    tables = lag_of_row, harmonics, weights, trials, shares * stride, guards
    return Search(size, stride, padded, tuple(lags), *tables, advance, complete)


def _spread(reach: float, step: float) -> list[float]:
    """The fewest values, no more than `step` apart, that leave nothing in ±reach half a step from one."""
    count = 2 * math.ceil(reach / step - 0.5) + 1
    return [(index - count // 2) * 2 * reach / count for index in range(count)]


def _row(
    useful: float, guard: float, sums: int, padded: int
) -> tuple[NDArray[np.intp], Samples, float, float]:
    """The filter matched to a train of prefixes, as its Fourier series. Times are counted in sums.

    The mean is left out. Carriers, echoes and ripple all correlate at a lag, but only symbols come and go.
    """
    period, duty, count = useful * (1 + guard), guard / (1 + guard), sums - useful
    highest = min(round(1 / duty) - 1, _MOST_HARMONICS, int(period / 2))
    order = np.rint(fft.fftfreq(PHASES) * PHASES)
    shape = np.where((order != 0) & (np.abs(order) <= highest), np.sinc(order * duty), 0.0)
    exact = order * padded / period
    nearest = np.rint(exact)
    # A frame that ends part-way through a symbol holds one more prefix at some timings than at others.
    variance = np.sum(shape**2) * math.ceil(count / period) * period
    weights = phasor((nearest - exact) * (count / 2 / padded)) * (shape / math.sqrt(variance))
    response = np.sinc((nearest - exact) * count / padded) * np.sinc(order / period)
    share = (count * duty * np.sum(shape**2 * response)) ** 2 / variance
    indices = np.where(shape != 0, nearest % padded, 0).astype(np.intp)
    return indices, weights.astype(np.complex64), min(7.0 * highest, PHASES), float(share)
