"""The band in which frames are looked for, at the one sample rate that the receiver works at."""

import cmath
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from measure.dsp.noise import noise_density
from measure.dsp.psd import hann, welch
from measure.rssi.noise_floor import (
    MIN_POWER,
    MIN_SEGMENT_SAMPLES,
    RssiNoiseFloor,
    estimate_noise_floor,
    outside,
    power_of,
)
from radio.waveforms.beacon import (
    BIT_RATE_HZ,
    HEADER_BITS,
    MAX_BODY_BITS,
    RAMP_BITS,
    SYNC_BITS,
    BeaconFrame,
    body_length_bits,
    modulate,
    parse_body,
)
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.arrays import Bools, Floats, Ints, Samples, phasor
from wscore.units import from_db

SAMPLES_PER_BIT = 5
CHANNEL_RATE_HZ = SAMPLES_PER_BIT * BIT_RATE_HZ
MAX_OFFSET_HZ = 45e3
"""How far off the centre a frame may be: 100 ppm at 434 MHz, or 64 ppm at 698 MHz."""
_FLAT_SHARE = 0.46
# Silence after the samples, so that the filter does not wrap their end round to their start.
_PADDING_S = 5e-4
_LARGEST_STEP = 4096
_FEWEST_SPECTRA = 8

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

_FILTER_REACH = 7
_FILTER_SPREAD = 0.48 * SAMPLES_PER_BIT
_BLOCK_BITS = 16
_PHASE_GAIN, _FREQUENCY_GAIN = 0.5, 0.08
_MOST_SYNC_ERRORS = 5
_SYNC_SYMBOLS = np.cumprod(np.where(SYNC_BITS, 1.0, -1.0))

LONGEST_FRAME_S = (len(SYNC_BITS) + MAX_BODY_BITS + 2 * RAMP_BITS) / BIT_RATE_HZ
LOWEST_SAMPLE_RATE_HZ = 1.5 * BANDWIDTH_HZ
REQUIRED_SNR_DB = 10.0
"""In the frame's own bandwidth. Over 99% of beacons decode here."""

_FIT_BITS = 32
_MOST_NOISE_ROWS = 64
_RAMP_SAMPLES = RAMP_BITS * SAMPLES_PER_BIT
# Noise alone is this far over its mean in about one row in a million.
_COLLISION_OVER_NOISE = 2.4
# A receiver's own flaws leave this much of a frame unexplained: its image and phase noise, or its clipping.
_DISTORTION, _CLIPPED_DISTORTION = from_db(-24.0), from_db(-7.0)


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


def noise_in_frame_bandwidth(floor: RssiNoiseFloor, sample_rate_hz: float) -> float:
    """The noise power in `BANDWIDTH_HZ` near the centre. The median over frequency leaves spurs out."""
    rows, size = floor.quiet.shape
    if rows < _FEWEST_SPECTRA:
        return floor.power / min(2 * _FLAT_SHARE * CHANNEL_RATE_HZ, sample_rate_hz) * BANDWIDTH_HZ
    psd = welch([floor.quiet.ravel()], CHANNEL_RATE_HZ, hann(size), stride=size)
    inside = np.abs(psd.offsets_hz) <= min(MAX_OFFSET_HZ, 0.4 * sample_rate_hz)
    return noise_density(psd, inside, correct_bias=False) * BANDWIDTH_HZ


@dataclass(frozen=True)
class SyncMatch:
    start: float
    """Where the first bit starts, in samples."""
    cycles_per_sample: float
    power: float


def find_syncs(channel: Samples) -> list[SyncMatch]:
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


def _confirm(padded: Samples, starts: Ints) -> list[SyncMatch]:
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
            syncs.append(SyncMatch(float(start + _SHIFTS[shift] + late), cycles, power))
    return syncs


def _vertex(heights: Floats) -> float:
    """Where the parabola through three heights peaks, from the middle one."""
    before, middle, after = heights.tolist()
    bend = before - 2 * middle + after
    return float(0.5 * (before - after) / bend) if bend < 0 else 0.0


def tuned(channel: Samples, sync: SyncMatch, first: int, count: int) -> Samples:
    """A stretch of the channel with the frame's carrier at 0 Hz. Beyond the channel's ends it is silent."""
    stretch = np.zeros(count, np.complex64)
    low, high = max(first, 0), min(first + count, len(channel))
    stretch[low - first : max(high - first, 0)] = channel[low:high]
    return stretch * phasor(-sync.cycles_per_sample * np.arange(first, first + count, dtype=np.float64))


def demodulate(channel: Samples, sync: SyncMatch) -> Bools | None:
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


def _symbols(channel: Samples, sync: SyncMatch, count: int) -> Samples:
    whole = round(sync.start)
    offsets = np.arange(-_FILTER_REACH, _FILTER_REACH + 1) - (sync.start - whole)
    matched = np.exp(-0.5 * (offsets / _FILTER_SPREAD) ** 2).astype(np.complex64)
    first = whole + SAMPLES_PER_BIT - _FILTER_REACH
    stretch = tuned(channel, sync, first, (count - 1) * SAMPLES_PER_BIT + len(matched))
    filtered = np.einsum("ij,j->i", sliding_window_view(stretch, len(matched))[::SAMPLES_PER_BIT], matched)
    return np.asarray(filtered * phasor(-0.25 * np.arange(1, count + 1, dtype=np.float64)), np.complex64)


@dataclass(frozen=True)
class FrameReception:
    """A sync word and what followed it. Times run from the start of the window."""

    start_s: float
    stop_s: float
    offset_hz: float
    power: float
    frame: BeaconFrame | None = None
    """None where the CRC failed, and then the times and the power are those of the sync word alone."""
    unexplained: float = 0.0
    """The most power in a frame's width, at any time and frequency, once this frame is taken out."""

    def collided(self, noise: float, *, clipped: bool) -> bool:
        distortion = self.power * (_CLIPPED_DISTORTION if clipped else _DISTORTION)
        return self.unexplained > _COLLISION_OVER_NOISE * noise + distortion


@dataclass(frozen=True)
class WindowReception:
    receptions: list[FrameReception]
    floor: RssiNoiseFloor
    noise: float
    """In the bandwidth of a frame."""
    busiest_noise: float
    """The same, where a spur or a steady carrier makes it highest."""

    @property
    def sensitivity(self) -> float:
        """The weakest frame that is sure to be heard. A spur anywhere in the channel hinders the search."""
        return max(self.noise * from_db(REQUIRED_SNR_DB), 2 * self.floor.power)


def receive_frames(
    samples: Samples, sample_rate_hz: float, offset_hz: float, floor_before: RssiNoiseFloor | None
) -> WindowReception:
    """Every frame near `offset_hz`, in an unbroken run of samples that has no DC offset."""
    channel, rate_hz = to_channel(samples, sample_rate_hz, offset_hz)
    receptions: list[FrameReception] = []
    spans: list[tuple[int, int]] = []
    leftovers: list[Samples] = []
    for sync in find_syncs(channel):
        # A frame's data can spell the sync word. A second sender shows in the fit, not here.
        within_a_frame = spans and sync.start < spans[-1][1] - SYNC_SAMPLES
        if within_a_frame or (body := demodulate(channel, sync)) is None:
            continue
        start, error_hz = sync.start - _RAMP_SAMPLES, sync.cycles_per_sample * rate_hz
        stop = sync.start + SYNC_SAMPLES + len(body) * SAMPLES_PER_BIT + _RAMP_SAMPLES
        if (frame := parse_body(body)) is None or stop - _RAMP_SAMPLES > len(channel) + 1:
            stop = sync.start + SYNC_SAMPLES
            receptions.append(FrameReception(start / rate_hz, stop / rate_hz, error_hz, sync.power))
            continue
        power, leftover = _fit(channel, sync, np.concatenate([SYNC_BITS, body]))
        worst = float(band_powers(leftover).max())
        receptions.append(FrameReception(start / rate_hz, stop / rate_hz, error_hz, power, frame, worst))
        spans.append((math.floor(start), math.ceil(stop)))
        leftovers.append(leftover.ravel())
    quiet = outside(channel, spans)
    if len(quiet) < 3 * MIN_SEGMENT_SAMPLES:
        quiet = np.concatenate([quiet, *leftovers])
    floor = estimate_noise_floor(quiet, MIN_SEGMENT_SAMPLES, floor_before)
    busiest = float(band_powers(floor.quiet[:_MOST_NOISE_ROWS]).mean(axis=0).max())
    return WindowReception(receptions, floor, noise_in_frame_bandwidth(floor, sample_rate_hz), busiest)


def _fit(channel: Samples, sync: SyncMatch, bits: Bools) -> tuple[float, Samples]:
    """The frame's power, and what is left without it, in rows.

    Each row has a gain, a delay and a frequency of its own, which absorbs fading and drifting clocks.
    """
    first, count, length = math.ceil(sync.start), len(bits) * SAMPLES_PER_BIT, _FIT_BITS * SAMPLES_PER_BIT
    times_bits = (np.arange(count, dtype=np.float64) + first - sync.start) / SAMPLES_PER_BIT
    sent = modulate(bits, times_bits)
    row_starts = np.linspace(0, count - length, math.ceil(count / length)).round().astype(np.int64)
    rows = row_starts[:, None] + np.arange(length)
    # With the modulation taken off, the frame is a constant, and a small delay adds its frequency.
    left = (tuned(channel, sync, first, count) * sent.conj())[rows]
    gains = left.mean(axis=1)
    left -= gains[:, None]
    turning = (np.gradient(sent) * sent.conj()).imag[rows]
    slope = np.linspace(-1, 1, length, dtype=np.float32)[None, :]
    for shape in (turning - turning.mean(axis=1, keepdims=True), slope):
        unit = shape / np.linalg.norm(shape, axis=1, keepdims=True)
        weights = (left * unit).sum(axis=1)
        left -= weights[:, None] * unit
    noise_in_gain = float(power_of(left).mean()) / length
    return max(float(power_of(gains).mean()) - noise_in_gain, MIN_POWER), left * sent[rows]
