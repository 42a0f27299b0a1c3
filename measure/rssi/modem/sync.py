"""Finding sync words at any time and frequency.

The product of the signal with itself two bits earlier does not depend on the carrier's frequency, so one
correlation searches every offset. Only its peaks get the dearer coherent test, which also tunes them in.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from measure.rssi.floor import power_of
from measure.rssi.modem.channel import CHANNEL_RATE_HZ, MAX_OFFSET_HZ, SAMPLES_PER_BIT
from radio.waveforms.beacon import SYNC_BITS, modulate
from wscore.arrays import Floats, Ints, Samples

SYNC_SAMPLES = len(SYNC_BITS) * SAMPLES_PER_BIT
_LAG = 2 * SAMPLES_PER_BIT
# Shares of the energy. Noise passes the first about once in 100,000 samples, and never the second.
_LEAST_PRODUCT_MATCH = 0.045
_LEAST_COHERENT_MATCH = 0.22
_SHIFTS = np.arange(-2, 3)
_TUNING_BINS = 1024
_BATCH = 64

_SYNC = modulate(SYNC_BITS, np.arange(SYNC_SAMPLES, dtype=np.float64) / SAMPLES_PER_BIT)
_PRODUCT = _SYNC[_LAG:] * _SYNC[:-_LAG].conj()
_PRODUCT -= _PRODUCT.mean()  # So that a tone matches nothing.
_PRODUCT /= np.linalg.norm(_PRODUCT)


@dataclass(frozen=True)
class Sync:
    start: float
    """Where the first bit starts, in samples."""
    cycles_per_sample: float
    power: float


def find_syncs(channel: Samples) -> list[Sync]:
    """Every likely sync word, in order of time."""
    if len(channel) < SYNC_SAMPLES:
        return []
    starts = _likely_starts(channel)
    padded = np.pad(channel, len(_SHIFTS))
    batches = (starts[first : first + _BATCH] for first in range(0, len(starts), _BATCH))
    return [sync for batch in batches for sync in _confirm(padded, batch)]


def _likely_starts(channel: Samples) -> Ints:
    product = channel[_LAG:] * channel[:-_LAG].conj()
    # Keeping only the phase stops a strong frame's rounding errors from burying a weak one.
    product /= np.maximum(np.abs(product), 1e-35)
    size = fft.next_fast_len(len(product), True)
    correlation = fft.ifft(fft.fft(product, size) * fft.fft(_PRODUCT, size).conj(), overwrite_x=True)
    match = power_of(np.asarray(correlation[: len(product) - len(_PRODUCT) + 1], np.complex64))
    above = np.flatnonzero(match > _LEAST_PRODUCT_MATCH * len(_PRODUCT))
    # Sync words cannot follow each other closely, and a strong frame's data makes many lesser peaks.
    starts: list[int] = []
    for index in above[np.argsort(-match[above], kind="stable")].tolist():
        if match[index]:
            starts.append(index)
            match[max(index - SYNC_SAMPLES // 2, 0) : index + SYNC_SAMPLES // 2] = 0
    return np.array(sorted(starts), np.int64)


def _confirm(padded: Samples, starts: Ints) -> list[Sync]:
    firsts = starts[:, None, None] + len(_SHIFTS) + _SHIFTS[:, None]
    heard = padded[firsts + np.arange(SYNC_SAMPLES)]
    tones = np.abs(fft.fft(heard * _SYNC.conj(), _TUNING_BINS))
    syncs = []
    for start, tone, energy in zip(starts, tones, power_of(heard[:, 2]).sum(axis=1), strict=True):
        shift, peak = divmod(int(tone.argmax()), _TUNING_BINS)
        power = (float(tone[shift, peak]) / SYNC_SAMPLES) ** 2
        if power * SYNC_SAMPLES <= _LEAST_COHERENT_MATCH * energy:
            continue
        cycles = (peak + _vertex(tone[shift].take([peak - 1, peak, peak + 1], mode="wrap"))) / _TUNING_BINS
        cycles -= round(cycles)
        late = _vertex(tone[shift - 1 : shift + 2, peak]) if 0 < shift < len(_SHIFTS) - 1 else 0.0
        if abs(cycles) * CHANNEL_RATE_HZ < 1.2 * MAX_OFFSET_HZ:
            syncs.append(Sync(float(start + _SHIFTS[shift] + late), cycles, power))
    return syncs


def _vertex(heights: Floats) -> float:
    """Where the parabola through three heights peaks, from the middle one."""
    before, middle, after = heights.tolist()
    bend = before - 2 * middle + after
    return float(0.5 * (before - after) / bend) if bend < 0 else 0.0
