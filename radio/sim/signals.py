"""The signals on the simulated air: each emitter's modulation, the power amplifier, and emissions.

A modulation is an endless baseband signal with a mean power of 1, of which any part can be computed alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from radio.sim.scene import (
    AnyEmitter,
    Interferer,
    Microphone,
    SceneBeacon,
    SceneTransmitter,
    Station,
    rng_for,
)
from radio.transmission import Waveform
from radio.waveforms.beacon import beacon_waveform
from radio.waveforms.generators import ofdm_waveform
from wscore.arrays import Floats, Ints, Samples, mean_power, phasor
from wscore.sites import Position
from wscore.units import from_db

ATSC_SYMBOL_RATE_HZ = 4.5e6 * 684 / 286
_BLOCK_SAMPLES = 1 << 15
_DAC_FLAT_FRACTION = 0.46
# The line rate, and the sound carrier's offset from the picture carrier, by width in MHz (systems M, B, I).
_ANALOG_LINE_AND_SOUND_HZ = {6: (4.5e6 / 286, 4.5e6), 7: (15625.0, 5.5e6), 8: (15625.0, 6e6)}
_PICTURE_OVER_EDGE_HZ = 1.25e6
_SOUND_POWER, _SOUND_TONE_HZ, _SOUND_MODULATION_INDEX = 0.1, 1e3, 15
_TONE_RATE_HZ = 100e3

OVERSAMPLING = 4
"""The amplifier runs at this multiple of a waveform's sample rate, to hold its spectral regrowth."""
_RAPP_SMOOTHNESS = 3
# With peaks this far under saturation the distortion is under -100 dBc, and not worth computing.
_LINEAR_BACKOFF_DB = 15.0


@dataclass(frozen=True, eq=False)
class BasebandSignal:
    """An endless complex signal, and the transmit filter that is still to be applied to it."""

    sample_rate_hz: float
    samples: Callable[[int, int], Samples]
    """Returns samples, given the index of the first and a count. An index always gives the same sample."""
    shape: Callable[[Floats], Floats]
    """The transmit filter's voltage gain at each offset from the centre, in Hz."""


def raised_cosine(offsets: Floats, flat_to: float, zero_from: float) -> Floats:
    """Return 1 where |offset| ≤ `flat_to`, 0 where it is ≥ `zero_from`, and a raised cosine between."""
    progress = np.clip((np.abs(offsets) - flat_to) / (zero_from - flat_to), 0, 1).astype(np.float32)
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * progress), np.float64)


def looped(samples: Samples, sample_rate_hz: float) -> BasebandSignal:
    """Return `samples` repeated without end, at their own power."""
    return _from_sample_function(sample_rate_hz, lambda index: samples[index % len(samples)])


def _repeated(samples: Samples, sample_rate_hz: float, interval_s: float) -> BasebandSignal:
    """Return `samples` repeated every `interval_s`, with silence between."""
    period = max(round(interval_s * sample_rate_hz), len(samples))
    then_silence = np.pad(samples, (0, 1))
    return _from_sample_function(sample_rate_hz, lambda index: then_silence.take(index % period, mode="clip"))


def _from_sample_function(rate_hz: float, at: Callable[[Ints], Samples]) -> BasebandSignal:
    """Return the signal whose samples are `at(indices)`, with a DAC's reconstruction filter."""
    return BasebandSignal(
        rate_hz,
        lambda start, count: at(np.arange(start, start + count)),
        lambda offsets_hz: raised_cosine(offsets_hz, _DAC_FLAT_FRACTION * rate_hz, 0.5 * rate_hz),
    )


def _random_blocks(
    make: Callable[[np.random.Generator], Samples], length: int, seed: int
) -> Callable[[int, int], Samples]:
    """Return the `samples` function of a random signal that never repeats.

    `make` gives a block of `length` samples. Each block has its own seed, so any part can be computed alone.
    """

    @lru_cache(maxsize=16)
    def block(number: int) -> Samples:
        return make(rng_for(seed, number))

    def samples(start: int, count: int) -> Samples:
        numbers = range(start // length, (start + count - 1) // length + 1)
        return np.concatenate([block(number) for number in numbers])[start % length :][:count]

    return samples


def _qpsk(random: np.random.Generator, shape: int | tuple[int, int]) -> Samples:
    points = np.exp(2j * np.pi * (np.arange(4) + 0.5) / 4).astype(np.complex64)
    return points.take(random.integers(0, 4, shape, dtype=np.uint8))


def _root_raised_cosine(symbol_rate_hz: float, roll_off: float) -> Callable[[Floats], Floats]:
    flat_hz, zero_hz = symbol_rate_hz * (1 - roll_off) / 2, symbol_rate_hz * (1 + roll_off) / 2
    return lambda offsets_hz: np.sqrt(raised_cosine(offsets_hz, flat_hz, zero_hz))


def _atsc(seed: int) -> BasebandSignal:
    """Return ATSC 1.0 (8-VSB) with random symbols and a pilot, but no sync segments.

    The real symbols are shifted down by a quarter of the symbol rate, and a root-raised-cosine filter keeps
    one sideband.
    """
    quarter_turns = np.tile(np.array([1, -1j, -1, 1j], np.complex64), _BLOCK_SAMPLES // 4)
    # The levels have a mean square of 21 and the pilot is 1.25. The filter passes half of each.
    levels = ((np.arange(-7, 8, 2) + 1.25) * math.sqrt(2 / (21 + 1.25**2))).astype(np.float32)

    def make(random: np.random.Generator) -> Samples:
        symbols = levels.take(random.integers(0, 8, _BLOCK_SAMPLES, dtype=np.uint8))
        return np.asarray(symbols * quarter_turns, np.complex64)

    shape = _root_raised_cosine(ATSC_SYMBOL_RATE_HZ / 2, 0.115)
    return BasebandSignal(ATSC_SYMBOL_RATE_HZ, _random_blocks(make, _BLOCK_SAMPLES, seed), shape)


def _ofdm_tv(station: Station, seed: int) -> BasebandSignal:
    """Return OFDM with the symbol timing and occupied bandwidth of DVB-T, random QPSK and no pilots."""
    width_hz, size = station.width_mhz * 1e6, station.fft_size
    # Of 2,048 carriers, 852 on each side of the centre are used.
    guard, edge = round(size * station.guard_fraction), size * 852 // 2048
    symbols = _BLOCK_SAMPLES // size

    def make(random: np.random.Generator) -> Samples:
        carriers = _qpsk(random, (symbols, size))
        carriers[:, edge + 1 : size - edge] = 0
        body = fft.ifft(carriers) * np.float32(size / math.sqrt(2 * edge + 1))
        return np.hstack([body[:, size - guard :], body]).ravel()

    samples = _random_blocks(make, symbols * (size + guard), seed)
    return BasebandSignal(
        width_hz * 8 / 7, samples, lambda hz: raised_cosine(hz, 0.477 * width_hz, 0.5 * width_hz)
    )


def _analog_tv(width_mhz: int) -> BasebandSignal:
    """Return analogue TV: VSB video of sync pulses and a grey ramp, and FM sound 10 dB under peak sync."""
    line_rate_hz, sound_hz = _ANALOG_LINE_AND_SOUND_HZ[width_mhz]
    sync, blanking, ramp = np.ones(48), np.full(64, 0.75), np.linspace(0.7, 0.15, 528)
    line = np.concatenate([sync, blanking, ramp])
    rate_hz, picture_hz = len(line) * line_rate_hz, _PICTURE_OVER_EDGE_HZ - width_mhz * 0.5e6
    # Flat from 0.75 MHz under the picture carrier to 3.75 MHz over it.
    vestige = raised_cosine(fft.fftfreq(len(line), 1 / rate_hz) - 1.5e6, 2.25e6, 2.7e6)
    video = fft.ifft(fft.fft(line) * vestige).astype(np.complex64)
    scale = np.float32(1 / math.sqrt(float(np.mean(np.abs(video) ** 2)) + _SOUND_POWER))

    def at(index: Ints) -> Samples:
        time_s = index / rate_hz
        deviation_cycles = _SOUND_MODULATION_INDEX / (2 * np.pi) * phasor(_SOUND_TONE_HZ * time_s).imag
        sound = phasor((picture_hz + sound_hz) * time_s + deviation_cycles)
        both = video[index % len(line)] * phasor(picture_hz * time_s) + math.sqrt(_SOUND_POWER) * sound
        return np.asarray(scale * both, np.complex64)

    return _from_sample_function(rate_hz, at)


def _fm_microphone(microphone: Microphone) -> BasebandSignal:
    """Return a carrier that is frequency-modulated by one tone, with index deviation / tone."""
    rate_hz, tone_hz = 500e3, microphone.tone_khz * 1e3
    deviation_cycles = microphone.deviation_khz / microphone.tone_khz / (2 * np.pi)

    def at(index: Ints) -> Samples:
        return phasor(deviation_cycles * np.sin(2 * np.pi * tone_hz / rate_hz * index))

    return _from_sample_function(rate_hz, at)


def _digital_microphone(seed: int) -> BasebandSignal:
    """Return QPSK at 160 ksymbol/s with a roll-off of 0.25, which fills 200 kHz and has no carrier."""
    symbol_rate_hz = 160e3

    def make(random: np.random.Generator) -> Samples:
        pulses = np.zeros(4096, np.complex64)
        pulses[::2] = 2 * _qpsk(random, 2048)
        return pulses

    shape = _root_raised_cosine(symbol_rate_hz, 0.25)
    return BasebandSignal(2 * symbol_rate_hz, _random_blocks(make, 4096, seed), shape)


def _band_limited_noise(width_hz: float, seed: int) -> BasebandSignal:
    """Return complex Gaussian noise that fills `width_hz`."""
    # As fractions of the width: the sample rate, and the filter's noise bandwidth.
    rate, passed = 1.25, 0.96
    scale = np.float32(math.sqrt(rate / passed / 2))

    def make(random: np.random.Generator) -> Samples:
        return (random.standard_normal(2 * _BLOCK_SAMPLES, np.float32) * scale).view(np.complex64)

    shape = _root_raised_cosine(passed * width_hz, 0.04)
    return BasebandSignal(rate * width_hz, _random_blocks(make, _BLOCK_SAMPLES, seed), shape)


def _amplified(waveform: Waveform, full_scale_dbm: float, saturation_dbm: float | None) -> BasebandSignal:
    """Return a looped waveform after Rapp's model of a solid-state power amplifier.

    y = x / (1 + (|x|² / P_sat)^p)^(1 / 2p), with smoothness p = 3. A magnitude of 1 is `full_scale_dbm` in
    both x and y. With `saturation_dbm` None, the amplifier is linear.
    """
    samples = waveform.samples
    saturation = math.inf if saturation_dbm is None else from_db(saturation_dbm - full_scale_dbm)
    if np.abs(samples).max() ** 2 * from_db(_LINEAR_BACKOFF_DB) < saturation:
        return looped(samples, waveform.sample_rate_hz)
    count = len(samples)
    spectrum = np.zeros(count * OVERSAMPLING, np.complex128)
    spectrum[np.rint(fft.fftfreq(count) * count).astype(int)] = fft.fft(samples, norm="forward")
    drive = fft.ifft(spectrum, norm="forward")
    compression = (1 + (np.abs(drive) ** 2 / saturation) ** _RAPP_SMOOTHNESS) ** (0.5 / _RAPP_SMOOTHNESS)
    output = (drive / compression).astype(np.complex64)
    return looped(output, waveform.sample_rate_hz * OVERSAMPLING)


def signal_of(emitter: AnyEmitter, seed: int) -> BasebandSignal:
    """Return the baseband signal of an emitter in a scene."""
    match emitter:
        case Station(kind="atsc"):
            return _atsc(seed)
        case Station(kind="ofdm"):
            return _ofdm_tv(emitter, seed)
        case Station():
            return _analog_tv(emitter.width_mhz)
        case Microphone(kind="fm"):
            return _fm_microphone(emitter)
        case Microphone():
            return _digital_microphone(seed)
        case Interferer(kind="noise"):
            return _band_limited_noise(emitter.width_mhz * 1e6, seed)
        case Interferer():
            return looped(np.ones(1, np.complex64), _TONE_RATE_HZ)
        case SceneTransmitter():
            return _test_waveform(emitter)
        case SceneBeacon():
            return _beacon(emitter)


def _test_waveform(transmitter: SceneTransmitter) -> BasebandSignal:
    waveform = ofdm_waveform(transmitter.width_mhz * 1e6)
    unit_power = (waveform.samples / math.sqrt(mean_power(waveform.samples))).astype(np.complex64)
    return _amplified(replace(waveform, samples=unit_power), 0.0, transmitter.backoff_db)


def _beacon(beacon: SceneBeacon) -> BasebandSignal:
    frame = beacon_waveform(beacon.frame())
    return _repeated(frame.samples, frame.sample_rate_hz, beacon.interval_s)


@dataclass(frozen=True, eq=False)
class Emission:
    """A signal on the air. Its times are in seconds from the start of the scene."""

    name: str
    signal: BasebandSignal
    frequency_hz: float
    power_dbm: float
    """The power of a sample of magnitude 1: as sent from `position_m`, or as received if that is None."""
    position_m: Position | None = None
    start_s: float = -math.inf
    stop_s: float = math.inf
    clock_error_ppm: float = 0.0


@dataclass(frozen=True, eq=False)
class TransmittedBurst:
    """One transmission by a simulated radio, as a log stores it. Its times are those of the scene."""

    radio: str
    position_m: Position
    waveform: Waveform
    frequency_hz: float
    full_scale_dbm: float
    saturation_dbm: float | None
    clock_error_ppm: float
    start_s: float
    stop_s: float

    def emission(self) -> Emission:
        """Return the burst as it leaves the radio's power amplifier."""
        signal = _amplified_cached(self.waveform, self.full_scale_dbm, self.saturation_dbm)
        return Emission(
            self.radio,
            signal,
            self.frequency_hz,
            self.full_scale_dbm,
            self.position_m,
            self.start_s,
            self.stop_s,
            self.clock_error_ppm,
        )


_amplified_cached = lru_cache(maxsize=32)(_amplified)
