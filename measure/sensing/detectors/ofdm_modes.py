"""The symbol timings of OFDM television, and the tables that test a frame for each of them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wscore.arrays import Floats, Ints, Samples, phasor

DELAYS = 4
"""A lag need not be a whole number of samples, so the signal is made at this many fractional delays."""
PHASES = 256
_MOST_HARMONICS = 84
_FINE_FROM_HZ = 4e6
"""In a wider band the sums are a small part of the work, so they are made finer, which gains 0.3 dB."""
_SHORT_HALF_PREFIXES = 3.3
"""A mode whose shortest prefix is under this many of the shortest half-prefixes gets the finer sums."""
_LAG_STEP_SAMPLES, _DRIFT_STEP_PREFIXES = 0.7, 0.75
"""How far apart the clock errors that are tried put the lag, and the last prefix of a frame."""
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


@dataclass(frozen=True)
class Bank:
    """Lags whose products are summed `stride` at a time, and then transformed together."""

    stride: int
    padded: int
    lags: list[int]
    """In fractions 1/DELAYS of a sample."""


@dataclass(frozen=True, eq=False)
class Search:
    """Each row is one hypothesis: a lag, and the symbol rate at which its products come and go."""

    size: int
    banks: tuple[Bank, ...]
    strides: Ints
    counts: Ints
    """By lag: how many sums it gives."""
    lag_of_row: NDArray[np.intp]
    harmonics: NDArray[np.intp]
    """Where each row's harmonics lie among the spectra of all the lags' sums."""
    weights: Samples
    trials: Floats
    """How many chances noise has in each row, over all the times at which symbols might start."""
    products: Floats
    """A correlation of ρ gives each row a statistic of ρ² times this."""
    guards: Floats
    shares: Floats
    """Of the false-alarm rate. Each mode has the same, however many rows it needs."""
    advance: Samples
    """Times a spectrum, it brings the signal forward by one fractional delay."""
    complete: bool
    """Whether the frame is long enough for every mode up to 8K."""

    def degrees(self, filled: float) -> Floats:
        """Noise exceeds t with a chance of (1 + t/n)^-n, and not e^-t. This is n, for each row.

        The variance is an estimate, and a sum of few products has a longer tail than a Gaussian.
        """
        return 1 / (4 / self.counts[self.lag_of_row] + 1 / (self.products * filled))


class _Filter(NamedTuple):
    """What matches one guard at one symbol rate. The fields are those of a row of `Search`."""

    harmonics: NDArray[np.intp]
    weights: Samples
    trials: float
    products: float
    guard: float


@lru_cache(maxsize=16)
def plan_search(size: int, frame_s: float, width_hz: float, clock_error: float) -> Search | None:
    """For a frame of `size` samples, from a clock that is off by up to that share. None if no symbol fits."""
    rate_hz, dvb_hz = size / frame_s, width_hz * 8 / 7
    # Products are summed over half a prefix or less. The shortest in use is that of 2K, with 1/32.
    half_prefix = 32 / dvb_hz * rate_hz
    fine = max(round(half_prefix / (2 if rate_hz > _FINE_FROM_HZ else 1)), 1)
    banks: list[Bank] = []
    filters: list[_Filter] = []
    lag_of_row: list[int] = []
    shares: list[float] = []
    # The spectra of all the lags' sums lie end to end. This is where the next one starts.
    lags, start = 0, 0
    for stride, is_short in ((fine, True), (2 * fine, False)):
        bank = Bank(stride, fft.next_fast_len(max(2 * size // stride, 1024), real=True), [])
        for mode in modes(width_hz):
            lag = mode.useful_s * rate_hz
            if (min(mode.guards) * lag < _SHORT_HALF_PREFIXES * half_prefix) != is_short:
                continue
            own = _filters(mode, lag, size, bank, clock_error)
            errors = _spread(clock_error, _LAG_STEP_SAMPLES / lag) if own else []
            for error in errors:
                filters += [each._replace(harmonics=start + each.harmonics) for each in own]
                lag_of_row += [lags] * len(own)
                shares += [1 / len(errors) / len(own)] * len(own)
                bank.lags.append(round(lag * (1 + error) * DELAYS))
                lags, start = lags + 1, start + bank.padded
        if bank.lags:
            banks.append(bank)
    if not filters:
        return None
    strides = np.array([bank.stride for bank in banks for _ in bank.lags])
    return Search(
        size=size,
        banks=tuple(banks),
        strides=strides,
        counts=(size - np.concatenate([bank.lags for bank in banks]) // DELAYS) // strides,
        lag_of_row=np.array(lag_of_row),
        harmonics=np.array([each.harmonics for each in filters]),
        weights=np.array([each.weights for each in filters]),
        trials=np.array([each.trials for each in filters]),
        products=np.array([each.products for each in filters]) * strides[lag_of_row],
        guards=np.array([each.guard for each in filters]),
        shares=np.array(shares) / np.sum(shares),
        advance=phasor(np.arange(size, dtype=np.float64) / (size * DELAYS)),
        complete=frame_s >= 2.25 * 8192 / dvb_hz,
    )


def _filters(mode: Mode, lag: float, size: int, bank: Bank, clock_error: float) -> list[_Filter]:
    """One for each guard that fits. A short one needs several, as a clock error moves it during a frame."""
    return [
        _filter(lag * (1 + drift) / bank.stride, guard, size // bank.stride, bank.padded)
        for guard in mode.guards
        if size >= lag * (2 + guard) and lag * guard >= bank.stride / 2
        for drift in _spread(clock_error, _DRIFT_STEP_PREFIXES * guard * lag / size)
    ]


def _spread(reach: float, step: float) -> list[float]:
    """The fewest values, no more than `step` apart, that leave nothing in ±reach half a step from one."""
    count = 2 * math.ceil(reach / step - 0.5) + 1
    return [(index - count // 2) * 2 * reach / count for index in range(count)]


def _filter(useful: float, guard: float, sums: int, padded: int) -> _Filter:
    """The filter matched to a train of prefixes, as its Fourier series. Times are counted in sums.

    The mean is left out. Carriers, echoes and ripple all correlate at a lag, but only symbols come and go.
    """
    period, duty, count = useful * (1 + guard), guard / (1 + guard), sums - useful
    highest = min(round(1.7 / duty), _MOST_HARMONICS, int(period / 2))
    order = np.rint(fft.fftfreq(PHASES) * PHASES)
    shape = np.where((order != 0) & (np.abs(order) <= highest), np.sinc(order * duty), 0.0)
    exact = order * padded / period
    nearest = np.rint(exact)
    # A frame that ends part-way through a symbol holds one more prefix at some timings than at others.
    variance = np.sum(shape**2) * math.ceil(count / period) * period
    weights = phasor((nearest - exact) * (count / 2 / padded)) * (shape / math.sqrt(variance))
    response = np.sinc((nearest - exact) * count / padded) * np.sinc(order / period)
    products = (count * duty * np.sum(shape**2 * response)) ** 2 / variance
    # Rice's count of the times that noise crosses a level, for the levels that we use.
    trials = 21 * math.sqrt(np.sum((order * shape) ** 2) / np.sum(shape**2))
    indices = np.where(shape != 0, nearest % padded, 0).astype(np.intp)
    return _Filter(indices, weights.astype(np.complex64), min(trials, PHASES), float(products), guard)
