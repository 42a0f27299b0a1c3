"""GMSK at 25 kbit/s. Its envelope is constant, so a frame has one power and survives clipping."""

import math

import numpy as np

from radio.transmission import Waveform
from radio.waveforms.beacon.frame import Frame, frame_bits
from wscore.arrays import Bools, Floats, Samples, phasor
from wscore.errors import InputError
from wscore.units import format_frequency

BIT_RATE_HZ = 25e3
BANDWIDTH_HZ = 26e3
"""Holds 99% of the power."""
CONTROL_SAMPLE_RATE_HZ = 250e3
RAMP_BITS = 3
"""The carrier rises for this long before the first bit and falls for as long after the last."""

_BANDWIDTH_TIME_PRODUCT = 0.5
_STEPS_PER_BIT = 32
_SPREAD_BITS = math.sqrt(math.log(2)) / (2 * math.pi * _BANDWIDTH_TIME_PRODUCT)
_GAUSSIAN = np.exp(-0.5 * (np.linspace(-1.5, 1.5, 3 * _STEPS_PER_BIT + 1) / _SPREAD_BITS) ** 2)


def modulate(bits: Bools, times_bits: Floats) -> Samples:
    """The signal at times counted in bits from the start of the first. Each bit turns it a quarter turn."""
    # The ramps carry bits too, so that the first and last real ones look like any other.
    filler = np.arange(RAMP_BITS) % 2 == 1
    steps = np.repeat(np.where(np.concatenate([filler, bits, filler]), 0.25, -0.25), _STEPS_PER_BIT)
    turns = np.cumsum(np.convolve(steps, _GAUSSIAN / (_GAUSSIAN.sum() * _STEPS_PER_BIT), "same"))
    turns -= steps[: RAMP_BITS * _STEPS_PER_BIT].sum() / _STEPS_PER_BIT
    grid_bits = np.arange(1, len(turns) + 1) / _STEPS_PER_BIT - RAMP_BITS
    from_end_bits = np.minimum(times_bits, len(bits) - times_bits) + RAMP_BITS
    envelope = np.sin(np.pi / 2 * np.clip(from_end_bits / (RAMP_BITS - 1), 0, 1), dtype=np.float32) ** 2
    return np.asarray(phasor(np.interp(times_bits, grid_bits, turns)) * envelope, np.complex64)


def airtime_s(frame: Frame) -> float:
    return (len(frame_bits(frame)) + 2 * RAMP_BITS) / BIT_RATE_HZ


def beacon_waveform(frame: Frame, sample_rate_hz: float = CONTROL_SAMPLE_RATE_HZ) -> Waveform:
    """One frame, with a magnitude of 1 while the carrier is on. Send it for its own duration."""
    if not 2 * BIT_RATE_HZ <= sample_rate_hz <= 1e8:
        cause = f"a beacon cannot be made at {format_frequency(sample_rate_hz, 'S/s')}"
        raise InputError(cause, "Use 50 kS/s to 100 MS/s.")
    count = round(airtime_s(frame) * sample_rate_hz)
    times_bits = np.arange(count, dtype=np.float64) * (BIT_RATE_HZ / sample_rate_hz) - RAMP_BITS
    return Waveform(modulate(frame_bits(frame), times_bits), sample_rate_hz, BANDWIDTH_HZ)
