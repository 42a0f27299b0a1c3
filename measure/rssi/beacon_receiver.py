"""The receiver of wsradio's own GMSK beacons: what they say, their power, and whether they collided.

`receive_frames` filters and resamples to the beacon channel, finds sync words, and demodulates. It then
modulates each decoded frame again and fits it to the samples. The fitted gain gives the frame's power without
noise or spurs. The residual is noise, unless another signal was on the air.
"""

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
    outside_spans,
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
# The channel filter is flat up to this share of the channel's rate, and then rolls off as a raised cosine.
_FLAT_SHARE = 0.46
# Zeros after the samples, so that the circular filter does not wrap their end round to their start.
_PADDING_S = 5e-4
_MAX_SIZE_STEP = 4096
_MIN_SPECTRA = 8

SYNC_SAMPLES = len(SYNC_BITS) * SAMPLES_PER_BIT
# The delay of the differential detector, in samples.
_LAG = 2 * SAMPLES_PER_BIT
# Squared normalised correlations. Noise passes the first about once in 100,000 samples, and practically never
# the second.
_MIN_PRODUCT_MATCH = 0.045
_MIN_COHERENT_MATCH = 0.22
# The timing errors, in samples, that the coherent test tries.
_SHIFTS = np.arange(-2, 3)
_FREQUENCY_BINS = 1024
_SYNC_BATCH = 64

_SYNC = modulate(SYNC_BITS, np.arange(SYNC_SAMPLES, dtype=np.float64) / SAMPLES_PER_BIT)
_PRODUCT = _SYNC[_LAG:] * _SYNC[:-_LAG].conj()
_PRODUCT -= _PRODUCT.mean()  # So that a tone matches nothing.
_PRODUCT /= np.linalg.norm(_PRODUCT)

# The half-length and standard deviation of the Gaussian matched filter, in samples.
_FILTER_REACH = 7
_FILTER_SIGMA = 0.48 * SAMPLES_PER_BIT
_BLOCK_BITS = 16
# The gains of the carrier tracking loop, which is updated once for each block.
_PHASE_GAIN, _FREQUENCY_GAIN = 0.5, 0.08
_MAX_SYNC_ERRORS = 5
_SYNC_SYMBOLS = np.cumprod(np.where(SYNC_BITS, 1.0, -1.0))

LONGEST_FRAME_S = (len(SYNC_BITS) + MAX_BODY_BITS + 2 * RAMP_BITS) / BIT_RATE_HZ
LOWEST_SAMPLE_RATE_HZ = 1.5 * BANDWIDTH_HZ
REQUIRED_SNR_DB = 10.0
"""The SNR in the frame's own bandwidth at which over 99% of beacons are decoded."""

# A decoded frame is fitted to the samples in rows of this many bits.
_FIT_BITS = 32
_MAX_NOISE_ROWS = 64
_RAMP_SAMPLES = RAMP_BITS * SAMPLES_PER_BIT
# Noise alone exceeds its mean by this ratio in about one row of the fit in a million.
_COLLISION_OVER_NOISE = 2.4
# The residual that a receiver itself leaves, relative to the frame: from image and phase noise, or clipping.
_DISTORTION, _CLIPPED_DISTORTION = from_db(-24.0), from_db(-7.0)


def _to_channel(samples: Samples, sample_rate_hz: float, offset_hz: float = 0.0) -> tuple[Samples, float]:
    """Shift `offset_hz` to 0 Hz and resample by FFT to about `CHANNEL_RATE_HZ`. Return the exact rate too."""
    if offset_hz:
        samples = samples * phasor(np.arange(len(samples), dtype=np.float64) * (-offset_hz / sample_rate_hz))
    ratio = CHANNEL_RATE_HZ / sample_rate_hz
    # A size that is a multiple of this step gives just the rate that is wanted.
    step = Fraction(ratio).limit_denominator(1 << 20).denominator
    step = step if step <= _MAX_SIZE_STEP and fft.next_fast_len(step) == step else 1
    padded = len(samples) + round(_PADDING_S * sample_rate_hz)
    size = step * fft.next_fast_len(math.ceil(padded / step), real=True)
    new_size = round(size * ratio)
    spectrum = fft.fft(samples, size, norm="forward")
    half = (min(size, new_size) - 1) // 2
    beyond = (np.arange(half + 1, dtype=np.float32) / new_size - _FLAT_SHARE) / (0.5 - _FLAT_SHARE)
    taper = 0.5 + 0.5 * np.cos(np.pi * np.clip(beyond, 0, 1))
    kept = np.zeros(new_size, np.complex64)
    kept[: half + 1] = spectrum[: half + 1] * taper
    kept[new_size - half :] = spectrum[size - half :] * taper[:0:-1]
    channel = fft.ifft(kept, norm="forward", overwrite_x=True)[: len(samples) * new_size // size]
    return np.asarray(channel, np.complex64), sample_rate_hz * new_size / size


def _band_powers(rows: Samples) -> Floats:
    """Return, for each row, the power in `BANDWIDTH_HZ` around each FFT bin, in FFT order."""
    size = rows.shape[1]
    bins = max(round(BANDWIDTH_HZ / CHANNEL_RATE_HZ * size), 1)
    spectra = np.abs(fft.fft(rows, norm="forward")) ** 2
    around = np.concatenate([spectra[:, size - bins // 2 - 1 :], spectra, spectra[:, :bins]], axis=1)
    sums = np.cumsum(around, axis=1, dtype=np.float64)
    scale = BANDWIDTH_HZ / CHANNEL_RATE_HZ * size / bins
    return np.asarray((sums[:, bins : bins + size] - sums[:, :size]) * scale)


def _noise_in_frame_bandwidth(floor: RssiNoiseFloor, sample_rate_hz: float) -> float:
    """Return the noise power in `BANDWIDTH_HZ`, from the median PSD near the centre, which ignores spurs."""
    rows, size = floor.quiet.shape
    if rows < _MIN_SPECTRA:
        return floor.power / min(2 * _FLAT_SHARE * CHANNEL_RATE_HZ, sample_rate_hz) * BANDWIDTH_HZ
    psd = welch([floor.quiet.ravel()], CHANNEL_RATE_HZ, hann(size), stride=size)
    inside = np.abs(psd.offsets_hz) <= min(MAX_OFFSET_HZ, 0.4 * sample_rate_hz)
    return noise_density(psd, inside, correct_bias=False) * BANDWIDTH_HZ


@dataclass(frozen=True)
class SyncMatch:
    """A sync word that was found, with its carrier frequency and power."""

    start: float
    """Where the first bit starts, in samples."""
    cycles_per_sample: float
    power: float


def _find_syncs(channel: Samples) -> list[SyncMatch]:
    """Find the sync words at any time and frequency offset, in order of time."""
    if len(channel) < SYNC_SAMPLES:
        return []
    starts = _differential_matches(channel)
    padded = np.pad(channel, len(_SHIFTS))
    batches = (starts[first : first + _SYNC_BATCH] for first in range(0, len(starts), _SYNC_BATCH))
    return [sync for batch in batches for sync in _coherent_matches(padded, batch)]


def _differential_matches(channel: Samples) -> Ints:
    """Return the indices at which a sync word may start.

    The product x[n]·x*[n - 2 bits] depends on the carrier frequency only by a constant phase, so one
    correlation searches all frequency offsets.
    """
    product = channel[_LAG:] * channel[:-_LAG].conj()
    # Only the phase is kept, so that a strong frame's rounding errors do not hide a weak frame.
    product /= np.maximum(np.abs(product), 1e-35)
    size = fft.next_fast_len(len(product), True)
    correlation = fft.ifft(fft.fft(product, size) * fft.fft(_PRODUCT, size).conj(), overwrite_x=True)
    match = power_of(np.asarray(correlation[: len(product) - len(_PRODUCT) + 1], np.complex64))
    above = np.flatnonzero(match > _MIN_PRODUCT_MATCH * len(_PRODUCT))
    # Sync words cannot follow each other closely, and a strong frame's data makes many lesser peaks.
    starts: list[int] = []
    for index in above[np.argsort(-match[above], kind="stable")].tolist():
        if match[index]:
            starts.append(index)
            match[max(index - SYNC_SAMPLES // 2, 0) : index + SYNC_SAMPLES // 2] = 0
    return np.array(sorted(starts), np.int64)


def _coherent_matches(padded: Samples, starts: Ints) -> list[SyncMatch]:
    """Test candidates coherently, and estimate the timing, frequency and power of those that pass.

    Multiplied by the conjugate of the sync word, a real one becomes a tone, which an FFT finds.
    """
    firsts = starts[:, None, None] + len(_SHIFTS) + _SHIFTS[:, None]
    candidates = padded[firsts + np.arange(SYNC_SAMPLES)]
    tones = np.abs(fft.fft(candidates * _SYNC.conj(), _FREQUENCY_BINS))
    syncs = []
    for start, tone, energy in zip(starts, tones, power_of(candidates[:, 2]).sum(axis=1), strict=True):
        shift, peak = divmod(int(tone.argmax()), _FREQUENCY_BINS)
        power = (float(tone[shift, peak]) / SYNC_SAMPLES) ** 2
        if power * SYNC_SAMPLES <= _MIN_COHERENT_MATCH * energy:
            continue
        cycles = (
            peak + _parabolic_peak(tone[shift].take([peak - 1, peak, peak + 1], mode="wrap"))
        ) / _FREQUENCY_BINS
        cycles -= round(cycles)
        late = _parabolic_peak(tone[shift - 1 : shift + 2, peak]) if 0 < shift < len(_SHIFTS) - 1 else 0.0
        if abs(cycles) * CHANNEL_RATE_HZ < 1.2 * MAX_OFFSET_HZ:
            syncs.append(SyncMatch(float(start + _SHIFTS[shift] + late), cycles, power))
    return syncs


def _parabolic_peak(heights: Floats) -> float:
    """Return the offset from the middle point of the peak of a parabola through three heights."""
    before, middle, after = heights.tolist()
    bend = before - 2 * middle + after
    return float(0.5 * (before - after) / bend) if bend < 0 else 0.0


def _derotated(channel: Samples, sync: SyncMatch, first: int, count: int) -> Samples:
    """Return `count` samples from `first` on, with the frame's carrier moved to 0 Hz, padded with zeros."""
    stretch = np.zeros(count, np.complex64)
    low, high = max(first, 0), min(first + count, len(channel))
    stretch[low - first : max(high - first, 0)] = channel[low:high]
    return stretch * phasor(-sync.cycles_per_sample * np.arange(first, first + count, dtype=np.float64))


def _demodulate(channel: Samples, sync: SyncMatch) -> Bools | None:
    """Return the bits after the sync word: only the header if that is invalid, and None for a false sync.

    With a quarter turn per bit removed, GMSK sampled at the end of each bit is close to BPSK. A bit is 1
    where two such symbols in a row agree. A second-order decision-directed loop tracks the carrier.
    """
    symbols = _symbols(channel, sync, len(SYNC_BITS) + MAX_BODY_BITS)
    known = symbols[: len(SYNC_BITS)] * _SYNC_SYMBOLS
    phase, drift = cmath.phase(known.sum()), 0.0
    if np.count_nonzero((known * cmath.exp(-1j * phase)).real <= 0) > _MAX_SYNC_ERRORS:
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
    """Return `count` symbols from a Gaussian matched filter, with a quarter turn per bit removed."""
    whole = round(sync.start)
    offsets = np.arange(-_FILTER_REACH, _FILTER_REACH + 1) - (sync.start - whole)
    matched = np.exp(-0.5 * (offsets / _FILTER_SIGMA) ** 2).astype(np.complex64)
    first = whole + SAMPLES_PER_BIT - _FILTER_REACH
    stretch = _derotated(channel, sync, first, (count - 1) * SAMPLES_PER_BIT + len(matched))
    filtered = np.einsum("ij,j->i", sliding_window_view(stretch, len(matched))[::SAMPLES_PER_BIT], matched)
    return np.asarray(filtered * phasor(-0.25 * np.arange(1, count + 1, dtype=np.float64)), np.complex64)


@dataclass(frozen=True)
class FrameReception:
    """A sync word and the frame after it. Times count from the start of the window."""

    start_s: float
    stop_s: float
    offset_hz: float
    power: float
    frame: BeaconFrame | None = None
    """None where the CRC failed, and then the times and the power are those of the sync word alone."""
    residual_power: float = 0.0
    """The highest power in `BANDWIDTH_HZ`, at any time and frequency, with this frame subtracted."""

    def collided(self, noise: float, *, clipped: bool) -> bool:
        """Whether the residual is more than noise and the receiver's own distortion explain."""
        distortion = self.power * (_CLIPPED_DISTORTION if clipped else _DISTORTION)
        return self.residual_power > _COLLISION_OVER_NOISE * noise + distortion


@dataclass(frozen=True)
class WindowReception:
    """The frames in one window of samples, and the noise in the beacon channel."""

    receptions: list[FrameReception]
    floor: RssiNoiseFloor
    noise: float
    """The noise power in `BANDWIDTH_HZ`."""
    highest_noise: float
    """The same, at the frequency where a spur or a steady carrier makes it highest."""

    @property
    def sensitivity(self) -> float:
        """The power of the weakest frame that is reliably decoded. A spur in the channel raises it."""
        return max(self.noise * from_db(REQUIRED_SNR_DB), 2 * self.floor.power)


def receive_frames(
    samples: Samples, sample_rate_hz: float, offset_hz: float, floor_before: RssiNoiseFloor | None
) -> WindowReception:
    """Receive every frame near `offset_hz`, from samples that have no gap and no DC offset."""
    channel, rate_hz = _to_channel(samples, sample_rate_hz, offset_hz)
    receptions: list[FrameReception] = []
    spans: list[tuple[int, int]] = []
    residuals: list[Samples] = []
    for sync in _find_syncs(channel):
        # A frame's data can contain the sync word. A second sender shows in the fit, not here.
        within_a_frame = spans and sync.start < spans[-1][1] - SYNC_SAMPLES
        if within_a_frame or (body := _demodulate(channel, sync)) is None:
            continue
        start, error_hz = sync.start - _RAMP_SAMPLES, sync.cycles_per_sample * rate_hz
        stop = sync.start + SYNC_SAMPLES + len(body) * SAMPLES_PER_BIT + _RAMP_SAMPLES
        if (frame := parse_body(body)) is None or stop - _RAMP_SAMPLES > len(channel) + 1:
            stop = sync.start + SYNC_SAMPLES
            receptions.append(FrameReception(start / rate_hz, stop / rate_hz, error_hz, sync.power))
            continue
        power, residual = _fit_frame(channel, sync, np.concatenate([SYNC_BITS, body]))
        worst = float(_band_powers(residual).max())
        receptions.append(FrameReception(start / rate_hz, stop / rate_hz, error_hz, power, frame, worst))
        spans.append((math.floor(start), math.ceil(stop)))
        residuals.append(residual.ravel())
    quiet = outside_spans(channel, spans)
    if len(quiet) < 3 * MIN_SEGMENT_SAMPLES:
        quiet = np.concatenate([quiet, *residuals])
    floor = estimate_noise_floor(quiet, MIN_SEGMENT_SAMPLES, floor_before)
    highest = float(_band_powers(floor.quiet[:_MAX_NOISE_ROWS]).mean(axis=0).max())
    return WindowReception(receptions, floor, _noise_in_frame_bandwidth(floor, sample_rate_hz), highest)


def _fit_frame(channel: Samples, sync: SyncMatch, bits: Bools) -> tuple[float, Samples]:
    """Fit the modulated `bits` to the samples by least squares. Return their power and the residual.

    Each row of 32 bits has its own gain, delay and frequency, which absorbs fading and clock drift.
    """
    first, count, length = math.ceil(sync.start), len(bits) * SAMPLES_PER_BIT, _FIT_BITS * SAMPLES_PER_BIT
    times_bits = (np.arange(count, dtype=np.float64) + first - sync.start) / SAMPLES_PER_BIT
    sent = modulate(bits, times_bits)
    row_starts = np.linspace(0, count - length, math.ceil(count / length)).round().astype(np.int64)
    rows = row_starts[:, None] + np.arange(length)
    # With the modulation removed the frame is constant. A small delay adds a term like its frequency.
    left = (_derotated(channel, sync, first, count) * sent.conj())[rows]
    gains = left.mean(axis=1)
    left -= gains[:, None]
    frequency = (np.gradient(sent) * sent.conj()).imag[rows]
    slope = np.linspace(-1, 1, length, dtype=np.float32)[None, :]
    for shape in (frequency - frequency.mean(axis=1, keepdims=True), slope):
        unit = shape / np.linalg.norm(shape, axis=1, keepdims=True)
        weights = (left * unit).sum(axis=1)
        left -= weights[:, None] * unit
    noise_in_gain = float(power_of(left).mean()) / length
    return max(float(power_of(gains).mean()) - noise_in_gain, MIN_POWER), left * sent[rows]
