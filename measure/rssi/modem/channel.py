"""The band in which frames are looked for, at the one sample rate that the receiver works at."""

import math
from fractions import Fraction

import numpy as np
from scipy import fft

from measure.dsp.noise import noise_density
from measure.dsp.psd import hann, welch
from measure.rssi.floor import Floor
from radio.waveforms.beacon import BIT_RATE_HZ
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.arrays import Floats, Samples, phasor

SAMPLES_PER_BIT = 5
CHANNEL_RATE_HZ = SAMPLES_PER_BIT * BIT_RATE_HZ
MAX_OFFSET_HZ = 45e3
"""How far off the centre a frame may be: 100 ppm at 434 MHz, or 64 ppm at 698 MHz."""
_FLAT_SHARE = 0.46
# Silence after the samples, so that the filter does not wrap their end round to their start.
_PADDING_S = 5e-4
_LARGEST_STEP = 4096
_FEWEST_SPECTRA = 8


def to_channel(samples: Samples, sample_rate_hz: float, offset_hz: float = 0.0) -> tuple[Samples, float]:
    """The band around `offset_hz` at about `CHANNEL_RATE_HZ`, and the exact rate, which suits the FFT."""
    if offset_hz:
        samples = samples * phasor(np.arange(len(samples), dtype=np.float64) * (-offset_hz / sample_rate_hz))
    ratio = CHANNEL_RATE_HZ / sample_rate_hz
    # A size that is a multiple of this step gives just the rate that is wanted.
    step = Fraction(ratio).limit_denominator(1 << 20).denominator
    step = step if step <= _LARGEST_STEP and fft.next_fast_len(step) == step else 1
    padded = len(samples) + round(_PADDING_S * sample_rate_hz)
    size = step * fft.next_fast_len(math.ceil(padded / step), real=True)
    new_size = round(size * ratio)
    spectrum = fft.fft(samples, size, norm="forward")
    half = (min(size, new_size) - 1) // 2
    beyond = np.clip(
        (np.arange(half + 1, dtype=np.float32) / new_size - _FLAT_SHARE) / (0.5 - _FLAT_SHARE), 0, 1
    )
    taper = 0.5 + 0.5 * np.cos(np.pi * beyond)
    kept = np.zeros(new_size, np.complex64)
    kept[: half + 1] = spectrum[: half + 1] * taper
    kept[new_size - half :] = spectrum[size - half :] * taper[:0:-1]
    channel = fft.ifft(kept, norm="forward", overwrite_x=True)[: len(samples) * new_size // size]
    return np.asarray(channel, np.complex64), sample_rate_hz * new_size / size


def band_powers(rows: Samples) -> Floats:
    """For each row, the power in a frame's width around each frequency, in the order of the FFT."""
    size = rows.shape[1]
    bins = max(round(BANDWIDTH_HZ / CHANNEL_RATE_HZ * size), 1)
    spectra = np.abs(fft.fft(rows, norm="forward")) ** 2
    around = np.concatenate([spectra[:, size - bins // 2 - 1 :], spectra, spectra[:, :bins]], axis=1)
    sums = np.cumsum(around, axis=1, dtype=np.float64)
    return np.asarray(
        (sums[:, bins : bins + size] - sums[:, :size]) * (BANDWIDTH_HZ / CHANNEL_RATE_HZ * size / bins)
    )


def noise_in_frame_bandwidth(floor: Floor, sample_rate_hz: float) -> float:
    """The noise power in `BANDWIDTH_HZ` near the centre. The median over frequency leaves spurs out."""
    rows, size = floor.quiet.shape
    if rows < _FEWEST_SPECTRA:
        return floor.power / min(2 * _FLAT_SHARE * CHANNEL_RATE_HZ, sample_rate_hz) * BANDWIDTH_HZ
    psd = welch([floor.quiet.ravel()], CHANNEL_RATE_HZ, hann(size), stride=size)
    inside = np.abs(psd.offsets_hz) <= min(MAX_OFFSET_HZ, 0.4 * sample_rate_hz)
    return noise_density(psd, inside, correct_bias=False) * BANDWIDTH_HZ
