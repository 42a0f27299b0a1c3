"""Test signals that repeat without a discontinuity: a tone, and band-limited OFDM that carries no data."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from radio.transmission import Waveform
from wscore.arrays import mean_power, phasor
from wscore.errors import InputError
from wscore.units import format_frequency, from_db

_MIN_TONE_SAMPLES = 1 << 12
_MAX_TONE_PERIOD = 1 << 20

OCCUPIED_FRACTION = 0.9
"""The fraction of the channel's width that the subcarriers fill."""
MAX_OVERSAMPLING = 128
_SYMBOLS = 32
_MIN_SUBCARRIERS = 256
_PREFIX_FRACTION = 1 / 8
# The stopband starts at this fraction of the width, which leaves room for clock error and an analyser's RBW.
_STOP_FRACTION = 0.94
_CLIP_DB = 6.5
_CLIP_ROUNDS = 4
# Below full scale, because a DAC's output peaks higher between the samples than on them.
_PEAK = 0.9


def tone_waveform(sample_rate_hz: float, offset_hz: float = 0.0) -> Waveform:
    """Return a full-scale tone `offset_hz` from the centre. Its `bandwidth_hz` is 2·|offset_hz|.

    The waveform has a whole number of cycles, which moves the tone by less than 10⁻⁶ of the sample rate.
    """
    if not (0 < sample_rate_hz < math.inf and abs(offset_hz) < sample_rate_hz / 2):
        rate = format_frequency(sample_rate_hz, "S/s")
        cause = f"a tone {format_frequency(offset_hz)} off centre does not fit in {rate}"
        raise InputError(cause, "Keep the offset under half the sample rate.")
    step = Fraction(offset_hz / sample_rate_hz).limit_denominator(_MAX_TONE_PERIOD)
    count = step.denominator * math.ceil(_MIN_TONE_SAMPLES / step.denominator)
    cycles = np.arange(count) * step.numerator / step.denominator
    return Waveform(phasor(cycles), sample_rate_hz, 2 * abs(offset_hz))


def ofdm_sample_rate_hz(width_hz: float) -> float:
    """Return the lowest whole MS/s (kS/s under 1 MHz) that puts `width_hz` in the flat 75% of the rate."""
    step_hz = 1e6 if width_hz >= 1e6 else 1e3
    return math.ceil(width_hz / 0.75 / step_hz - 1e-9) * step_hz


@lru_cache(maxsize=64)
def ofdm_waveform(width_hz: float, sample_rate_hz: float | None = None) -> Waveform:
    """Return OFDM with random QPSK subcarriers over the middle 90% of `width_hz`, and a PAPR of about 7 dB.

    The filtering is circular, so the repeated waveform has no power outside the channel. The result is
    cached, and its samples are read-only.
    """
    if not 0 < width_hz < math.inf:
        raise InputError(f"a signal cannot be {width_hz} Hz wide", "Give a width such as 6MHz.")
    rate_hz = ofdm_sample_rate_hz(width_hz) if sample_rate_hz is None else sample_rate_hz
    if not width_hz <= rate_hz <= MAX_OVERSAMPLING * width_hz:
        width, rate = format_frequency(width_hz), format_frequency(rate_hz, "S/s")
        fix = f"Use a sample rate of 1 to {MAX_OVERSAMPLING} times the width."
        raise InputError(f"a signal {width} wide cannot be made at {rate}", fix)
    shaped = _clip_and_filter(_ofdm_symbols(width_hz / rate_hz), width_hz / rate_hz)
    samples = (shaped * (_PEAK / np.abs(shaped).max())).astype(np.complex64)
    samples.flags.writeable = False
    return Waveform(samples, rate_hz, width_hz)


def _ofdm_symbols(width: float) -> NDArray[np.complex128]:
    """Return 32 QPSK symbols with cyclic prefixes of 1/8. `width` is a fraction of the sample rate."""
    size = 1 << math.ceil(math.log2(_MIN_SUBCARRIERS / width))
    used = np.abs(fft.fftfreq(size)) <= OCCUPIED_FRACTION * width / 2
    quarter_turns = np.random.default_rng(0).integers(0, 4, (_SYMBOLS, size))
    symbols = fft.ifft(used * np.array([1, 1j, -1, -1j])[quarter_turns])
    return np.hstack([symbols[:, -round(size * _PREFIX_FRACTION) :], symbols]).ravel()


def _clip_and_filter(samples: NDArray[np.complex128], width: float) -> NDArray[np.complex128]:
    """Reduce the PAPR by repeated clipping and filtering, so that an amplifier can give more power.

    Each round clips 6.5 dB above the mean power. A raised-cosine filter then removes the spectral regrowth.
    """
    from_centre = np.abs(fft.fftfreq(len(samples))) / (width / 2)
    progress = np.clip((from_centre - OCCUPIED_FRACTION) / (_STOP_FRACTION - OCCUPIED_FRACTION), 0, 1)
    response = 0.5 + 0.5 * np.cos(np.pi * progress)
    for _ in range(_CLIP_ROUNDS):
        ceiling = math.sqrt(mean_power(samples) * from_db(_CLIP_DB))
        clipped = samples * (ceiling / np.maximum(np.abs(samples), ceiling))
        samples = fft.ifft(fft.fft(clipped) * response)
    return samples
