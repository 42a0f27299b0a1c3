"""The modulations on the simulated air, as endless baseband signals of unit power."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from radio.sim.scene import Microphone, Station
from radio.sim.seeds import generator
from wscore.arrays import Floats, Ints, Samples, phasor

ATSC_SYMBOL_RATE_HZ = 4.5e6 * 684 / 286
_PIECE_SAMPLES = 1 << 15
_CONVERTER_FLAT_SHARE = 0.46
# By the channel's width in MHz: systems M, B and I. The sound carrier is counted from the picture's.
_ANALOG_LINE_AND_SOUND_HZ = {6: (4.5e6 / 286, 4.5e6), 7: (15625.0, 5.5e6), 8: (15625.0, 6e6)}
_PICTURE_OVER_EDGE_HZ = 1.25e6
_SOUND_POWER, _SOUND_TONE_HZ, _SOUND_SWING_RADIANS = 0.1, 1e3, 15


@dataclass(frozen=True, eq=False)
class Signal:
    sample_rate_hz: float
    samples: Callable[[int, int], Samples]
    """Given the index of the first and a count. The same index always gives the same sample."""
    shape: Callable[[Floats], Floats]
    """The transmit filter's amplitude at each offset from the centre."""


def taper(offsets: Floats, flat_to: float, zero_from: float) -> Floats:
    """1 near the centre, falling to 0 as a raised cosine."""
    progress = np.clip((np.abs(offsets) - flat_to) / (zero_from - flat_to), 0, 1).astype(np.float32)
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * progress), np.float64)


def looped(samples: Samples, sample_rate_hz: float) -> Signal:
    """Samples played over and over, through a converter's reconstruction filter. Their power is kept."""
    return _of_index(sample_rate_hz, lambda index: samples[index % len(samples)])


def repeated(samples: Samples, sample_rate_hz: float, interval_s: float) -> Signal:
    """As `looped`, but starting only every `interval_s`, with silence between."""
    period = max(round(interval_s * sample_rate_hz), len(samples))
    then_silence = np.pad(samples, (0, 1))
    return _of_index(sample_rate_hz, lambda index: then_silence.take(index % period, mode="clip"))


def _of_index(rate_hz: float, at: Callable[[Ints], Samples]) -> Signal:
    return Signal(
        rate_hz,
        lambda start, count: at(np.arange(start, start + count)),
        lambda offsets_hz: taper(offsets_hz, _CONVERTER_FLAT_SHARE * rate_hz, 0.5 * rate_hz),
    )


def _in_pieces(
    make: Callable[[np.random.Generator], Samples], length: int, seed: int
) -> Callable[[int, int], Samples]:
    """A payload that never repeats: each piece has a seed of its own, so any stretch can be made alone."""

    @lru_cache(maxsize=16)
    def piece(number: int) -> Samples:
        return make(generator(seed, number))

    def samples(start: int, count: int) -> Samples:
        numbers = range(start // length, (start + count - 1) // length + 1)
        return np.concatenate([piece(number) for number in numbers])[start % length :][:count]

    return samples


def _qpsk(random: np.random.Generator, shape: int | tuple[int, int]) -> Samples:
    points = np.exp(2j * np.pi * (np.arange(4) + 0.5) / 4).astype(np.complex64)
    return points.take(random.integers(0, 4, shape, dtype=np.uint8))


def _root_raised_cosine(symbol_rate_hz: float, roll_off: float) -> Callable[[Floats], Floats]:
    flat_hz, zero_hz = symbol_rate_hz * (1 - roll_off) / 2, symbol_rate_hz * (1 + roll_off) / 2
    return lambda offsets_hz: np.sqrt(taper(offsets_hz, flat_hz, zero_hz))


def atsc(seed: int) -> Signal:
    """8-VSB: real symbols plus a pilot, moved down a quarter of the symbol rate, one sideband kept."""
    quarter_turns = np.tile(np.array([1, -1j, -1, 1j], np.complex64), _PIECE_SAMPLES // 4)
    # The levels have a mean square of 21 and the pilot is 1.25. The filter passes half of each.
    levels = ((np.arange(-7, 8, 2) + 1.25) * math.sqrt(2 / (21 + 1.25**2))).astype(np.float32)

    def make(random: np.random.Generator) -> Samples:
        symbols = levels.take(random.integers(0, 8, _PIECE_SAMPLES, dtype=np.uint8))
        return np.asarray(symbols * quarter_turns, np.complex64)

    shape = _root_raised_cosine(ATSC_SYMBOL_RATE_HZ / 2, 0.115)
    return Signal(ATSC_SYMBOL_RATE_HZ, _in_pieces(make, _PIECE_SAMPLES, seed), shape)


def ofdm(station: Station, seed: int) -> Signal:
    """DVB-T's timing and occupied width, with no pilots."""
    width_hz, size = station.width_mhz * 1e6, station.fft_size
    # Of 2,048 carriers, 852 on each side of the centre are used.
    guard, edge = round(size * station.guard_fraction), size * 852 // 2048
    symbols = _PIECE_SAMPLES // size

    def make(random: np.random.Generator) -> Samples:
        carriers = _qpsk(random, (symbols, size))
        carriers[:, edge + 1 : size - edge] = 0
        body = fft.ifft(carriers) * np.float32(size / math.sqrt(2 * edge + 1))
        return np.hstack([body[:, size - guard :], body]).ravel()

    samples = _in_pieces(make, symbols * (size + guard), seed)
    return Signal(width_hz * 8 / 7, samples, lambda hz: taper(hz, 0.477 * width_hz, 0.5 * width_hz))


def analog_tv(width_mhz: int) -> Signal:
    """A picture carrier with sync pulses and a grey ramp, and FM sound 10 dB under the sync tips."""
    line_rate_hz, sound_hz = _ANALOG_LINE_AND_SOUND_HZ[width_mhz]
    sync, blanking, ramp = np.ones(48), np.full(64, 0.75), np.linspace(0.7, 0.15, 528)
    line = np.concatenate([sync, blanking, ramp])
    rate_hz, picture_hz = len(line) * line_rate_hz, _PICTURE_OVER_EDGE_HZ - width_mhz * 0.5e6
    # Flat from 0.75 MHz under the picture carrier to 3.75 MHz over it.
    vestige = taper(fft.fftfreq(len(line), 1 / rate_hz) - 1.5e6, 2.25e6, 2.7e6)
    video = fft.ifft(fft.fft(line) * vestige).astype(np.complex64)
    scale = np.float32(1 / math.sqrt(float(np.mean(np.abs(video) ** 2)) + _SOUND_POWER))

    def at(index: Ints) -> Samples:
        time_s = index / rate_hz
        swing_cycles = _SOUND_SWING_RADIANS / (2 * np.pi) * phasor(_SOUND_TONE_HZ * time_s).imag
        sound = phasor((picture_hz + sound_hz) * time_s + swing_cycles)
        both = video[index % len(line)] * phasor(picture_hz * time_s) + math.sqrt(_SOUND_POWER) * sound
        return np.asarray(scale * both, np.complex64)

    return _of_index(rate_hz, at)


def fm(microphone: Microphone) -> Signal:
    rate_hz, tone_hz = 500e3, microphone.tone_khz * 1e3
    swing_cycles = microphone.deviation_khz / microphone.tone_khz / (2 * np.pi)

    def at(index: Ints) -> Samples:
        return phasor(swing_cycles * np.sin(2 * np.pi * tone_hz / rate_hz * index))

    return _of_index(rate_hz, at)


def digital_microphone(seed: int) -> Signal:
    """QPSK that fills 200 kHz, with no carrier to find."""
    symbol_rate_hz = 160e3

    def make(random: np.random.Generator) -> Samples:
        pulses = np.zeros(4096, np.complex64)
        pulses[::2] = 2 * _qpsk(random, 2048)
        return pulses

    shape = _root_raised_cosine(symbol_rate_hz, 0.25)
    return Signal(2 * symbol_rate_hz, _in_pieces(make, 4096, seed), shape)


def noise(width_hz: float, seed: int) -> Signal:
    # Shares of the width: the sample rate, and the filter's noise bandwidth.
    rate, passed = 1.25, 0.96
    scale = np.float32(math.sqrt(rate / passed / 2))

    def make(random: np.random.Generator) -> Samples:
        return (random.standard_normal(2 * _PIECE_SAMPLES, np.float32) * scale).view(np.complex64)

    shape = _root_raised_cosine(passed * width_hz, 0.04)
    return Signal(rate * width_hz, _in_pieces(make, _PIECE_SAMPLES, seed), shape)
