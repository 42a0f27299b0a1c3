"""Our own frames in a window: what they say, how strong they are, and whether anything lay over them.

A decoded frame is modulated again and fitted to the samples. The fit's gain is its power, free of noise and
spurs. What the fit leaves over is noise, unless somebody else was sending.
"""

import math
from dataclasses import dataclass

import numpy as np

from measure.rssi.floor import LEAST_POWER, MIN_SEGMENT_SAMPLES, Floor, find_floor, outside, power_of
from measure.rssi.modem.channel import SAMPLES_PER_BIT, band_powers, noise_in_frame_bandwidth, to_channel
from measure.rssi.modem.demodulate import demodulate, tuned
from measure.rssi.modem.sync import SYNC_SAMPLES, Sync, find_syncs
from radio.waveforms.beacon import (
    BIT_RATE_HZ,
    MAX_BODY_BITS,
    RAMP_BITS,
    SYNC_BITS,
    BeaconFrame,
    modulate,
    parse_body,
)
from radio.waveforms.control_channel import BANDWIDTH_HZ
from wscore.arrays import Bools, Samples
from wscore.units import from_db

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


@dataclass(frozen=True)
class Reception:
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
class Received:
    receptions: list[Reception]
    floor: Floor
    noise: float
    """In the bandwidth of a frame."""
    busiest_noise: float
    """The same, where a spur or a steady carrier makes it highest."""

    @property
    def sensitivity(self) -> float:
        """The weakest frame that is sure to be heard. A spur anywhere in the channel hinders the search."""
        return max(self.noise * from_db(REQUIRED_SNR_DB), 2 * self.floor.power)


def receive(
    samples: Samples, sample_rate_hz: float, offset_hz: float, floor_before: Floor | None
) -> Received:
    """Every frame near `offset_hz`, in an unbroken run of samples that has no DC offset."""
    channel, rate_hz = to_channel(samples, sample_rate_hz, offset_hz)
    receptions: list[Reception] = []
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
            receptions.append(Reception(start / rate_hz, stop / rate_hz, error_hz, sync.power))
            continue
        power, leftover = _fit(channel, sync, np.concatenate([SYNC_BITS, body]))
        worst = float(band_powers(leftover).max())
        receptions.append(Reception(start / rate_hz, stop / rate_hz, error_hz, power, frame, worst))
        spans.append((math.floor(start), math.ceil(stop)))
        leftovers.append(leftover.ravel())
    quiet = outside(channel, spans)
    if len(quiet) < 3 * MIN_SEGMENT_SAMPLES:
        quiet = np.concatenate([quiet, *leftovers])
    floor = find_floor(quiet, MIN_SEGMENT_SAMPLES, floor_before)
    busiest = float(band_powers(floor.quiet[:_MOST_NOISE_ROWS]).mean(axis=0).max())
    return Received(receptions, floor, noise_in_frame_bandwidth(floor, sample_rate_hz), busiest)


def _fit(channel: Samples, sync: Sync, bits: Bools) -> tuple[float, Samples]:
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
    return max(float(power_of(gains).mean()) - noise_in_gain, LEAST_POWER), left * sent[rows]
