"""A plain carrier."""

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

_SHORTEST_SAMPLES = 1 << 12
_LONGEST_SAMPLES = 1 << 20


def tone_waveform(sample_rate_hz: float, offset_hz: float = 0.0) -> Waveform:
    """A full-scale tone `offset_hz` from the centre. Its bandwidth is the centred band that holds it.

    It holds whole cycles, so that it loops without a step. That moves it by under a millionth of the rate.
    """
    if not (0 < sample_rate_hz < math.inf and abs(offset_hz) < sample_rate_hz / 2):
        rate = format_frequency(sample_rate_hz, "S/s")
        cause = f"a tone {format_frequency(offset_hz)} off centre does not fit in {rate}"
        raise InputError(cause, "Keep the offset under half the sample rate.")
    step = Fraction(offset_hz / sample_rate_hz).limit_denominator(_LONGEST_SAMPLES)
    count = step.denominator * math.ceil(_SHORTEST_SAMPLES / step.denominator)
    cycles = np.arange(count) * step.numerator / step.denominator
    return Waveform(phasor(cycles), sample_rate_hz, 2 * abs(offset_hz))


OCCUPIED_FRACTION = 0.9
MAX_OVERSAMPLING = 128
_SYMBOLS = 32
_SUBCARRIERS_AT_LEAST = 256
_PREFIX_FRACTION = 1 / 8
# The filter is shut by here, which leaves room for clock errors and an analyser's resolution.
_STOP_FRACTION = 0.94
_CLIP_DB = 6.5
_CLIP_ROUNDS = 4
# A converter's output peaks a little higher between the samples than on them.
_PEAK = 0.9


def ofdm_sample_rate_hz(width_hz: float) -> float:
    """The lowest round rate that keeps the signal in the three quarters that radios pass flat."""
    step_hz = 1e6 if width_hz >= 1e6 else 1e3
    return math.ceil(width_hz / 0.75 / step_hz - 1e-9) * step_hz


@lru_cache(maxsize=64)
def ofdm_waveform(width_hz: float, sample_rate_hz: float | None = None) -> Waveform:
    """QPSK subcarriers over the middle 90% of `width_hz`, with peaks about 7 dB over the mean.

    It is filtered as a circle, so it loops without a seam and has no power outside the channel.
    Callers share the samples, which are read-only.
    """
    if not 0 < width_hz < math.inf:
        raise InputError(f"a signal cannot be {width_hz} Hz wide", "Give a width such as 6MHz.")
    rate_hz = ofdm_sample_rate_hz(width_hz) if sample_rate_hz is None else sample_rate_hz
    if not width_hz <= rate_hz <= MAX_OVERSAMPLING * width_hz:
        width, rate = format_frequency(width_hz), format_frequency(rate_hz, "S/s")
        fix = f"Use a sample rate of 1 to {MAX_OVERSAMPLING} times the width."
        raise InputError(f"a signal {width} wide cannot be made at {rate}", fix)
    shaped = _shape(_symbols(width_hz / rate_hz), width_hz / rate_hz)
    samples = (shaped * (_PEAK / np.abs(shaped).max())).astype(np.complex64)
    samples.flags.writeable = False
    return Waveform(samples, rate_hz, width_hz)


def _symbols(width: float) -> NDArray[np.complex128]:
    """Symbols with their cyclic prefixes. `width` is a share of the sample rate."""
    size = 1 << math.ceil(math.log2(_SUBCARRIERS_AT_LEAST / width))
    used = np.abs(fft.fftfreq(size)) <= OCCUPIED_FRACTION * width / 2
    quarter_turns = np.random.default_rng(0).integers(0, 4, (_SYMBOLS, size))
    symbols = fft.ifft(used * np.array([1, 1j, -1, -1j])[quarter_turns])
    return np.hstack([symbols[:, -round(size * _PREFIX_FRACTION) :], symbols]).ravel()


def _shape(samples: NDArray[np.complex128], width: float) -> NDArray[np.complex128]:
    """Clip and filter in turn: lower peaks let an amplifier give more power before it spreads the signal."""
    from_centre = np.abs(fft.fftfreq(len(samples))) / (width / 2)
    progress = np.clip((from_centre - OCCUPIED_FRACTION) / (_STOP_FRACTION - OCCUPIED_FRACTION), 0, 1)
    response = 0.5 + 0.5 * np.cos(np.pi * progress)
    for _ in range(_CLIP_ROUNDS):
        ceiling = math.sqrt(mean_power(samples) * from_db(_CLIP_DB))
        clipped = samples * (ceiling / np.maximum(np.abs(samples), ceiling))
        samples = fft.ifft(fft.fft(clipped) * response)
    return samples
