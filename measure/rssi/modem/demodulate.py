"""Reading a frame's bits coherently.

At the end of each bit, GMSK with a quarter turn per bit taken off is close to plain BPSK, and a bit is 1
where two such symbols in a row agree. A loop follows the carrier's phase from the decisions.
"""

import cmath

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from measure.rssi.modem.channel import SAMPLES_PER_BIT
from measure.rssi.modem.sync import Sync
from radio.waveforms.beacon import HEADER_BITS, MAX_BODY_BITS, SYNC_BITS, body_length_bits
from wscore.arrays import Bools, Samples, phasor

_FILTER_REACH = 7
_FILTER_SPREAD = 0.48 * SAMPLES_PER_BIT
_BLOCK_BITS = 16
_PHASE_GAIN, _FREQUENCY_GAIN = 0.5, 0.08
_MOST_SYNC_ERRORS = 5
_SYNC_SYMBOLS = np.cumprod(np.where(SYNC_BITS, 1.0, -1.0))


def tuned(channel: Samples, sync: Sync, first: int, count: int) -> Samples:
    """A stretch of the channel with the frame's carrier at 0 Hz. Beyond the channel's ends it is silent."""
    stretch = np.zeros(count, np.complex64)
    low, high = max(first, 0), min(first + count, len(channel))
    stretch[low - first : max(high - first, 0)] = channel[low:high]
    return stretch * phasor(-sync.cycles_per_sample * np.arange(first, first + count, dtype=np.float64))


def demodulate(channel: Samples, sync: Sync) -> Bools | None:
    """The bits after the sync word, or only the header if that is nonsense. None if it is no sync word."""
    symbols = _symbols(channel, sync, len(SYNC_BITS) + MAX_BODY_BITS)
    known = symbols[: len(SYNC_BITS)] * _SYNC_SYMBOLS
    phase, drift = cmath.phase(known.sum()), 0.0
    if np.count_nonzero((known * cmath.exp(-1j * phase)).real <= 0) > _MOST_SYNC_ERRORS:
        return None
    signs, wanted = [_SYNC_SYMBOLS[-1:]], HEADER_BITS
    body = symbols[len(SYNC_BITS) :]
    for done in range(0, MAX_BODY_BITS, _BLOCK_BITS):
        block = body[done : done + _BLOCK_BITS] * cmath.exp(-1j * phase)
        signs.append(np.copysign(1.0, block.real))
        error = cmath.phase(block @ signs[-1])
        drift += _FREQUENCY_GAIN * error
        phase += drift + _PHASE_GAIN * error
        if done + _BLOCK_BITS == HEADER_BITS:
            wanted = body_length_bits(np.diff(np.concatenate(signs)) == 0) or HEADER_BITS
        if done + _BLOCK_BITS >= wanted:
            break
    return np.asarray(np.diff(np.concatenate(signs))[:wanted] == 0)


def _symbols(channel: Samples, sync: Sync, count: int) -> Samples:
    whole = round(sync.start)
    offsets = np.arange(-_FILTER_REACH, _FILTER_REACH + 1) - (sync.start - whole)
    matched = np.exp(-0.5 * (offsets / _FILTER_SPREAD) ** 2).astype(np.complex64)
    first = whole + SAMPLES_PER_BIT - _FILTER_REACH
    stretch = tuned(channel, sync, first, (count - 1) * SAMPLES_PER_BIT + len(matched))
    filtered = np.einsum("ij,j->i", sliding_window_view(stretch, len(matched))[::SAMPLES_PER_BIT], matched)
    return np.asarray(filtered * phasor(-0.25 * np.arange(1, count + 1, dtype=np.float64)), np.complex64)
