"""Signals for the detectors' tests and benchmarks, made without the simulator.

A `Band` is what a receiver sees. Its noise has unit power per hertz, so a signal at an SNR of s in a width
of w has a power of s·w.
"""

import io
import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.signal import resample

from measure.plans import Channel
from measure.sensing.config import SensingConfig
from measure.sensing.sweep import sense_radio
from measure.tv import TV_SYSTEMS, OfdmMode
from measure.tv_pilots import pilot_maps
from measure.tv_preambles import preambles
from radio.capture import Tuning
from radio.info import Capabilities, RadioInfo
from radio.interface import Radio, SampleBlock
from radio.recordings.datatypes import DATATYPES
from radio.recordings.playback import Recording, RecordingRadio, RecordingSegment
from wscore.clock import VirtualClock

# IEEE 802.22's three microphones: the tone and the deviation.
MICROPHONES_HZ = {"silent": (32e3, 5e3), "soft": (3.9e3, 15e3), "loud": (13.4e3, 32.6e3)}


def sense(
    radio,
    channels,
    *,
    systems=TV_SYSTEMS,
    whole_channels=False,
    on_progress=None,
    on_occupied=None,
    **settings,
):
    callbacks = {"on_progress": on_progress, "on_occupied": on_occupied}
    return sense_radio(
        radio,
        channels,
        SensingConfig(**settings),
        whole_channels=whole_channels,
        systems=systems,
        **callbacks,
    )


def us(number):
    return Channel(number, 386e6 + 6e6 * number, 392e6 + 6e6 * number)


def eu(number):
    return Channel(number, 302e6 + 8e6 * number, 310e6 + 8e6 * number)


@cache
def reference(folder, name):
    """One of the reference signals, at unit power, and its sample rate."""
    meta = json.loads((folder / "signals" / f"{name}.sigmf-meta").read_text())
    samples = np.fromfile(folder / "signals" / f"{name}.sigmf-data", np.int8).astype(np.float32)
    samples = samples.view(np.complex64)
    return samples / np.std(samples), meta["global"]["core:sample_rate"]


@cache
def measured_passband_db(folder):
    """A real dongle's passband at 64 offsets from -0.5 to 0.5, measured with a 50 ohm load."""
    table = np.loadtxt(folder / "field" / "scans" / "rtl_power_fftw_50ohm_1420M.dat")
    bins = len(np.unique(table[:, 0]))
    levels_db = 10 * np.log10(table[:, 1].reshape(-1, 64, bins // 64).mean(axis=0))
    return np.median(levels_db, axis=1) - np.median(levels_db)


def passband(folder, name):
    """A gain in dB as a function of the offset over the sample rate."""
    if name == "dome":
        return lambda offsets: -8 * (2 * offsets) ** 2
    scale = {"measured": 1.0, "mirrored": -1.6}[name]
    places = (np.arange(64) + 0.5) / 64 - 0.5
    return lambda offsets: (
        abs(scale) * np.interp(np.sign(scale) * offsets, places, measured_passband_db(folder))
    )


PASSBANDS = ("measured", "mirrored", "dome")


def gaussian(random, count):
    return random.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def ofdm(random, size, guard_samples, rate_hz, width_hz, duration_s):
    """Random carriers over 95% of a width, with a cyclic prefix, at unit power."""
    symbols = int(duration_s * rate_hz / (size + guard_samples)) + 2
    carriers = gaussian(random, symbols * size).reshape(symbols, size)
    carriers[:, np.abs(fft.fftfreq(size, 1 / rate_hz)) > 0.475 * width_hz] = 0
    body = fft.ifft(carriers)
    samples = np.hstack([body[:, -guard_samples:], body]).ravel()
    return samples / np.std(samples), rate_hz


def framed_ofdm(random, size, guard_samples, rate_hz, duration_s, pattern, system, frame_s=0.24):
    """ATSC 3.0 or DVB-T2 in outline: random data, pilots, and frames. It is at unit power.

    `pattern` is the scattered pilots' (Dx, Dy, amplitude). DVB-T2's pilots change their sign from symbol to
    symbol. Noise stands in for the bootstrap's last three symbols. Preambles and continual pilots are from
    the project's own tables, which other tests compare with the reference signals.
    """
    (spacing, cycle, amplitude), is_atsc = pattern, system == "ATSC 3.0"
    count = size * (27648 if is_atsc else 27264) // 32768 + 1
    per_frame, signs = int(frame_s * rate_hz / (size + guard_samples)), random.choice([-1, 1], count)
    maps = pilot_maps(OfdmMode(system, rate_hz, size, guard_samples, (spacing,), ()))
    places = next((m.continual for m in maps if is_atsc or m.scattered.cycle == cycle), np.zeros(0, int))
    continual = places[np.abs(places) < count // 2] + count // 2
    start = gaussian(random, round(2e-3 * rate_hz) if is_atsc else 2048)
    for known, known_hz in preambles(system, size, rate_hz)[:1]:
        known = resample(known, round(len(known) * rate_hz / known_hz))
        start[: len(known)] = known / np.std(known)
    frames = []
    for _ in range(int(duration_s / frame_s) + 2):
        cells = gaussian(random, per_frame * count).reshape(per_frame, count)
        for number, symbol in enumerate(cells):
            scattered = slice(spacing * (number % cycle), None, spacing * cycle)
            sign = 1 if is_atsc else random.choice([-1, 1])
            symbol[continual] = 8 / 3 * sign * signs[continual]
            symbol[scattered] = amplitude * sign * signs[scattered]
        body = fft.ifft(np.roll(np.pad(cells, ((0, 0), (0, size - count))), -(count // 2), axis=1))
        symbols = np.hstack([body[:, -guard_samples:], body]).ravel()
        frames += [start, symbols / np.std(symbols)]
    return np.concatenate(frames), rate_hz


class Station:
    """Recordings of one signal of (samples, rate) in new noise, each with its own errors and tuning.

    The signal is resampled whole and never looped, so it gains no period. The errors of the tuning and of
    the sample clock are drawn apart, and are put in what the recording says of itself.
    """

    def __init__(self, signal, channel, echoes=()):
        samples, rate_hz = signal
        length = fft.prev_fast_len(len(samples))
        self.channel, self.length_s = channel, length / rate_hz
        self.spectrum = fft.fftshift(fft.fft(samples[:length], norm="forward"))
        if echoes:
            hz = (np.arange(length) - length // 2) / self.length_s
            self.spectrum *= sum(gain * np.exp(-2j * np.pi * delay_s * hz) for delay_s, gain in echoes)
        self.spectrum /= np.linalg.norm(self.spectrum)

    def recording(self, seed, snr_db, duration_s, rate_hz, shape_db=None, error_ppm=40, offset_hz=None):
        """A radio of up to 3.2 MS/s is an 8-bit dongle, tuned anywhere that keeps it within the channel."""
        random, is_dongle = np.random.default_rng(seed), rate_hz <= 3.2e6
        count = fft.next_fast_len(round(self.length_s * rate_hz))
        rate_hz = count / self.length_s
        if offset_hz is None:
            offset_hz = random.uniform(-1, 1) * (self.channel.width_hz - 0.75 * rate_hz) / 2 * is_dongle
        first = len(self.spectrum) // 2 + round(offset_hz * self.length_s) - count // 2
        seen = self.spectrum[max(first, 0) : first + count]
        spectrum = gaussian(random, count)
        amplitude = (10 ** (snr_db / 10) * self.channel.width_hz * self.length_s) ** 0.5
        spectrum[max(-first, 0) :][: len(seen)] += seen * np.float32(amplitude)
        if shape_db:
            spectrum *= np.repeat(10 ** (shape_db(np.linspace(-0.5, 0.5, 4096)) / 20), count // 4096 + 1)[
                :count
            ]
        wanted = min(round(1.001 * duration_s * rate_hz), count)
        samples = fft.ifft(fft.ifftshift(spectrum), norm="ortho")[random.integers(count - wanted + 1) :][
            :wanted
        ]
        tuning_error, clock_error = random.uniform(-1e-6, 1e-6, 2) * error_ppm
        captures = [((self.channel.centre_hz + offset_hz) * (1 + tuning_error), 0.05 * samples + 0.01)]
        known = {"usable_fraction": 0.75} if is_dongle else {}
        return recording(captures, rate_hz * (1 + clock_error), "cu8" if is_dongle else "cf32_le", **known)

    def sense(self, seed, snr_db, duration_s, rate_hz, shape_db=None, **options):
        radio = self.recording(seed, snr_db, duration_s, rate_hz, shape_db)
        return sense(radio, [self.channel], dwell_s=duration_s, **options).channels[0]


def pilot_notch(delay_s, depth_db=25):
    """Two paths whose sum, at unit mean power, is `depth_db` down at the ATSC 1.0 pilot."""
    depth = 10 ** (-depth_db / 10)
    gain = (1 - (depth * (2 - depth)) ** 0.5) / (1 - depth)
    return [(0.0, 1.0), (delay_s, -gain * np.exp(2j * np.pi * delay_s * (309_441 - 3e6)))]


@dataclass
class Band:
    centre_hz: float
    rate_hz: float
    duration_s: float = 0.05
    seed: object = 0
    error_hz: float = 0.0
    """How far too high everything appears. One crystal sets the sample rate too."""
    count: int = field(init=False)

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.count = round(self.duration_s * self.rate_hz)
        self.offsets_hz = fft.fftfreq(self.count, 1 / self.rate_hz)
        self.spectrum = np.zeros(self.count, np.complex64)
        self.in_time = np.zeros(self.count, np.complex64)

    def noise(self, slope_db=0.0, bow_db=0.0):
        """The slope is from end to end, and the bow is how far the ends lie over the middle."""
        position = (self.offsets_hz / self.rate_hz).astype(np.float32)
        gain = 10 ** ((slope_db * position + 4 * bow_db * position**2) / 20)
        self.spectrum += gaussian(self.random, self.count) * gain * np.float32(self.rate_hz**0.5)
        return self

    def flat(self, frequency_hz, width_hz, snr_db):
        inside = np.abs(self.offsets_hz - self._offset_hz(frequency_hz)) < width_hz / 2
        self.spectrum[inside] += (
            gaussian(self.random, inside.sum()) * (10 ** (snr_db / 10) * self.rate_hz) ** 0.5
        )
        return self

    def carrier(self, frequency_hz, power, tone_hz=1.0, deviation_hz=0.0):
        if abs(self._offset_hz(frequency_hz)) > self.rate_hz / 2:
            return self
        time_s = np.arange(self.count) / self.rate_hz + self.random.random()
        turns = self._offset_hz(frequency_hz) * time_s % 1
        swing = deviation_hz / tone_hz * np.sin((2 * np.pi * (tone_hz * time_s % 1)).astype(np.float32))
        angle = (2 * np.pi * turns).astype(np.float32) + swing
        self.in_time += np.float32(power**0.5) * (np.cos(angle) + 1j * np.sin(angle))
        return self

    def microphone(self, frequency_hz, snr_db, kind="soft"):
        if kind == "digital":
            return self.flat(frequency_hz, 180e3, snr_db + 10 * np.log10(200 / 180))
        return self.carrier(frequency_hz, 10 ** (snr_db / 10) * 200e3, *MICROPHONES_HZ[kind])

    def speech(self, frequency_hz, snr_db, deviation_hz):
        """FM by noise from 200 Hz to 3 kHz, with this rms deviation."""
        in_audio = (np.abs(self.offsets_hz) > 200) & (np.abs(self.offsets_hz) < 3e3)
        audio = fft.ifft(gaussian(self.random, self.count) * in_audio).real
        hz = self._offset_hz(frequency_hz) + deviation_hz * audio.astype(np.float64) / audio.std()
        if abs(self._offset_hz(frequency_hz)) < self.rate_hz / 2:
            self.in_time += power_at(snr_db) ** 0.5 * np.exp(2j * np.pi * np.cumsum(hz) / self.rate_hz)
        return self

    def atsc(self, channel, snr_db):
        """Noise with the spectrum of 8-VSB, and a pilot 11.3 dB under it."""
        if abs(self._offset_hz(channel.centre_hz)) > 3e6 + self.rate_hz / 2:
            return self
        power = 10 ** (snr_db / 10) * 6e6
        beyond = (np.abs(self.offsets_hz - self._offset_hz(channel.centre_hz)) - 2.381e6) / 619e3
        shape = np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) * (0.931 * power / 5.381e6 * self.rate_hz) ** 0.5
        self.spectrum += gaussian(self.random, self.count) * shape.astype(np.float32)
        return self.carrier(channel.low_hz + 309_441, 0.069 * power)

    def samples(self, signal, channel, snr_db, echoes=()):
        """A stretch of (samples, rate), resampled, with echoes of (delay, gain)."""
        samples, rate_hz = signal
        length = round(self.duration_s * rate_hz * (1 + self.error_hz / self.centre_hz))
        start = self.random.integers(len(samples) - length + 1)
        spectrum = fft.fft(samples[start : start + length], norm="ortho")
        own_hz = fft.fftfreq(length, self.duration_s / length)
        if echoes:
            spectrum *= sum(
                gain * np.exp((-2j * np.pi * delay_s * own_hz).astype(np.complex64))
                for delay_s, gain in echoes
            )
            spectrum /= np.std(spectrum)
        shift = self._offset_hz(channel.centre_hz) * self.duration_s
        bins = np.rint(own_hz * self.duration_s).astype(int) + round(shift)
        seen = np.abs(bins) < self.count / 2
        moved = np.zeros(self.count, np.complex64)
        moved[bins[seen]] = (
            spectrum[seen] * (10 ** (snr_db / 10) * channel.width_hz * self.count / length) ** 0.5
        )
        # A real pilot does not fall on a bin.
        angle = np.linspace(0, 2 * np.pi * self.random.uniform(-0.5, 0.5), self.count, dtype=np.float32)
        self.in_time += fft.ifft(moved, norm="ortho") * (np.cos(angle) + 1j * np.sin(angle))
        return self

    def dc(self, over_noise_db=0.0):
        self.in_time += np.complex64((0.8 - 0.6j) * (10 ** (over_noise_db / 10) * self.rate_hz) ** 0.5)
        return self

    def roll_off(self, corner, order):
        """A Butterworth filter on all that is noise-like, with its corner as a share of the rate."""
        self.spectrum /= np.sqrt(1 + np.abs(self.offsets_hz / (corner * self.rate_hz)) ** (2 * order))
        return self

    def through(self, shape_db):
        """Pass all that is there so far through a passband."""
        self.spectrum += fft.fft(self.in_time, norm="ortho")
        self.spectrum *= (10 ** (shape_db(self.offsets_hz / self.rate_hz) / 20)).astype(np.float32)
        self.in_time[:] = 0
        return self

    def render(self, rms=0.1):
        samples = fft.ifft(self.spectrum, norm="ortho") + self.in_time
        return samples * np.float32(rms / np.sqrt(np.mean(np.abs(samples) ** 2)))

    def sense(self, *channels, **options):
        """The findings for each channel, or for the only one."""
        radio = recording([(self.centre_hz, self.render())], self.rate_hz)
        found = sense(radio, channels, **{"dwell_s": self.duration_s, **options}).channels
        return found if len(channels) > 1 else found[0]

    def _offset_hz(self, frequency_hz):
        return frequency_hz - self.centre_hz + self.error_hz


def recording(captures, rate_hz, datatype="cf32_le", calibration=None, **known):
    """A recording in memory, from (centre, samples) or (centre, samples, samples lost before them)."""
    kind, segments, content = DATATYPES[datatype], [], b""
    for centre_hz, samples, *lost in captures:
        tuning = Tuning(centre_hz, rate_hz)
        segments.append(RecordingSegment(tuning, len(content), len(samples), *lost, calibration=calibration))
        content += kind.encode(samples)
    return RecordingRadio(
        Recording(Path("made.sigmf-data"), kind, tuple(segments), lambda: io.BytesIO(content), **known)
    )


class Dongle(Radio):
    """An uncalibrated live dongle whose samples come from a `Band`, to which `scene` adds what is on the air.

    `spurs` maps a frequency in its own time base to an SNR in 200 kHz.
    """

    def __init__(self, shape_db, scene=lambda band: band, spurs=None, error_ppm=41.0, seed=0):
        limits = Capabilities(((24e6, 1764e6),), ((9e5, 3.2e6),), 2.4e6, (40.0,), 40.0, bits=8)
        super().__init__(RadioInfo("dongle", "test", "A dongle", receive=limits), VirtualClock())
        self.shape_db, self.scene, self.spurs, self.error_ppm = shape_db, scene, spurs or {}, error_ppm
        self.seed, self.tunings = seed, 0

    def stream(self, duration_s=None, block_samples=1 << 18):
        centre_hz, rate_hz = self.tuning.frequency_hz, self.tuning.sample_rate_hz
        band = Band(
            centre_hz, rate_hz, duration_s, [self.seed, self.tunings], -1e-6 * self.error_ppm * centre_hz
        )
        self.scene(band.noise())
        for frequency_hz, snr_db in self.spurs.items():
            band.carrier(frequency_hz - band.error_hz, power_at(snr_db))
        band.through(self.shape_db).dc(-10)
        # The noise has an rms value of three codes.
        self._ahead = (fft.ifft(band.spectrum, norm="ortho") + band.in_time) * np.float32(
            0.033 / rate_hz**0.5
        )
        return super().stream(duration_s, block_samples)

    def _tune(self, wanted):
        self.tunings += 1
        return wanted

    def _restart(self):
        pass

    def _read(self, count):
        samples, self._ahead = self._ahead[:count], self._ahead[count:]
        return SampleBlock(samples.astype(np.complex64))


def power_at(snr_db):
    """The power of a narrow signal in a `Band`, for an SNR in 200 kHz."""
    return 10 ** (snr_db / 10) * 200e3


def kinds(finding):
    return [signal.kind for signal in finding.signals]
