"""The hypotheses of the cyclic-prefix detector: a lag and a matched filter for each OFDM mode and guard."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from measure.tv import OfdmMode, dvb_sample_rate_hz, ofdm_modes
from wscore.arrays import Floats, Ints, Samples, phasor

DELAYS = 4
"""A lag need not be a whole number of samples, so the signal is made at this many fractional delays."""
PHASES = 256
"""The symbol timings that are tried in each symbol period."""
_MAX_HARMONICS = 84
_FINE_FROM_HZ = 4e6
"""In a wider band the sums are a small part of the work, so they are made finer, which gains 0.3 dB."""
_SHORT_HALF_PREFIXES = 3.3
"""A mode whose shortest prefix is under this many of the shortest half-prefixes gets the finer sums."""
_LAG_STEP_SAMPLES, _DRIFT_STEP_PREFIXES = 0.7, 0.75
"""How far apart the clock errors that are tried put the lag, and the last prefix of a frame."""


@dataclass(frozen=True)
class LagBank:
    """Lags whose products are summed `stride` at a time, and then transformed together."""

    stride: int
    padded: int
    lags: list[int]
    """In fractions 1/DELAYS of a sample."""


@dataclass(frozen=True, eq=False)
class PrefixSearch:
    """All the hypotheses for one frame length. Each row is a lag, a guard interval and a symbol rate."""

    size: int
    banks: tuple[LagBank, ...]
    strides: Ints
    counts: Ints
    """By lag: how many sums it gives."""
    lag_of_row: NDArray[np.intp]
    harmonics: NDArray[np.intp]
    """Where each row's harmonics lie among the spectra of all the lags' sums."""
    weights: Samples
    trials: Floats
    """The number of independent trials in each row, over all the symbol timings."""
    products: Floats
    """A correlation of ρ gives each row a statistic of ρ² times this."""
    guards: Floats
    shares: Floats
    """Of the false-alarm rate. Each mode has the same, however many rows it needs."""
    advance: Samples
    """Multiplying a spectrum by this advances the signal by one fractional delay."""
    complete: bool
    """Whether the frame is long enough for every mode up to 8K."""

    def degrees(self, filled: float) -> Floats:
        """Return n for each row, where noise exceeds t with a probability of (1 + t/n)^-n and not e^-t.

        The variance is an estimate, and a sum of few products has a longer tail than a Gaussian.
        """
        return 1 / (4 / self.counts[self.lag_of_row] + 1 / (self.products * filled))


class _MatchedFilter(NamedTuple):
    """The filter for one guard at one symbol rate. The fields are those of a row of `PrefixSearch`."""

    harmonics: NDArray[np.intp]
    weights: Samples
    trials: float
    products: float
    guard: float


@lru_cache(maxsize=16)
def plan_search(size: int, frame_s: float, width_hz: float, clock_error: float) -> PrefixSearch | None:
    """Plan the search of a frame of `size` samples, or return None if no symbol fits in it.

    `width_hz` is the channel's, and `clock_error` the most that the sample rate is off, as a share.
    """
    rate_hz, dvb_hz = size / frame_s, dvb_sample_rate_hz(width_hz)
    # Products are summed over half a prefix or less. The shortest in use is that of 2K, with 1/32.
    half_prefix = 32 / dvb_hz * rate_hz
    fine = max(round(half_prefix / (2 if rate_hz > _FINE_FROM_HZ else 1)), 1)
    banks: list[LagBank] = []
    filters: list[_MatchedFilter] = []
    lag_of_row: list[int] = []
    shares: list[float] = []
    # The spectra of all the lags' sums lie end to end. This is where the next one starts.
    lags, start = 0, 0
    for stride, is_short in ((fine, True), (2 * fine, False)):
        bank = LagBank(stride, fft.next_fast_len(max(2 * size // stride, 1024), real=True), [])
        for mode in ofdm_modes(width_hz):
            lag = mode.useful_s * rate_hz
            if (min(mode.guards) * lag < _SHORT_HALF_PREFIXES * half_prefix) != is_short:
                continue
            own = _matched_filters(mode, lag, size, bank, clock_error)
            errors = _search_grid(clock_error, _LAG_STEP_SAMPLES / lag) if own else []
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
    return PrefixSearch(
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


def _matched_filters(
    mode: OfdmMode, lag: float, size: int, bank: LagBank, clock_error: float
) -> list[_MatchedFilter]:
    """Return a filter for each guard that fits. A short guard needs several, as a clock error moves it."""
    return [
        _matched_filter(lag * (1 + drift) / bank.stride, guard, size // bank.stride, bank.padded)
        for guard in mode.guards
        if size >= lag * (2 + guard) and lag * guard >= bank.stride / 2
        for drift in _search_grid(clock_error, _DRIFT_STEP_PREFIXES * guard * lag / size)
    ]


def _search_grid(reach: float, step: float) -> list[float]:
    """Return the fewest evenly spaced values such that all of ±reach is within half a `step` of one."""
    count = 2 * math.ceil(reach / step - 0.5) + 1
    return [(index - count // 2) * 2 * reach / count for index in range(count)]


def _matched_filter(useful: float, guard: float, sums: int, padded: int) -> _MatchedFilter:
    """Return the filter matched to a train of prefixes, as its Fourier series. Times are in strides.

    The mean is left out. Carriers, echoes and ripple also correlate at a lag, but not periodically.
    """
    period, duty, count = useful * (1 + guard), guard / (1 + guard), sums - useful
    # The harmonics up to 1.7 / duty hold nearly 95% of a pulse's energy.
    highest = min(round(1.7 / duty), _MAX_HARMONICS, int(period / 2))
    order = np.rint(fft.fftfreq(PHASES) * PHASES)
    shape = np.where((order != 0) & (np.abs(order) <= highest), np.sinc(order * duty), 0.0)
    exact = order * padded / period
    nearest = np.rint(exact)
    # A frame that ends part-way through a symbol holds one more prefix at some timings than at others.
    variance = np.sum(shape**2) * math.ceil(count / period) * period
    weights = phasor((nearest - exact) * (count / 2 / padded)) * (shape / math.sqrt(variance))
    response = np.sinc((nearest - exact) * count / padded) * np.sinc(order / period)
    products = (count * duty * np.sum(shape**2 * response)) ** 2 / variance
    # Rice's formula for the rate of level crossings, at the levels of our thresholds.
    trials = 21 * math.sqrt(np.sum((order * shape) ** 2) / np.sum(shape**2))
    indices = np.where(shape != 0, nearest % padded, 0).astype(np.intp)
    return _MatchedFilter(indices, weights.astype(np.complex64), min(trials, PHASES), float(products), guard)
