"""Finding one unmodulated carrier in a PSD, and measuring its frequency and level."""

import math
from dataclasses import dataclass

import numpy as np

from measure.dsp.noise import noise_density
from measure.dsp.psd import Psd, hann, welch
from radio.capture import Capture
from radio.interface import Radio
from wscore.units import from_db, to_db

MAX_CLOCK_ERROR_PPM = 120.0
"""A carrier is looked for this far from its expected frequency."""
CARRIER_BIN_HZ = 50.0
MIN_SNR_DB = 28.0
"""The least SNR at which a level is used for a profile."""
MAX_LEVEL_DBFS = -6.0
"""The highest level that is used for a profile."""
# In one periodogram of noise, Pfa = exp(-threshold) is under 10⁻¹³ for each bin.
_DETECTION_SNR_DB = 15.0
# Under this SNR, a carrier is measured again for ten times as long.
_GOOD_SNR_DB = 35.0
# The carrier's offset from the centre, as a fraction of the sample rate. A dongle's passband ripple has a
# peak at 0 and a trough at 0.15, and crosses its mean here. So a profile gives the mean gain of the passband.
_OFFSET_FRACTION = 0.08
# At high frequencies the offset grows up to this, to keep DC out of the range in which the carrier is sought.
_MAX_OFFSET_FRACTION = 0.15
# The carrier's power is summed over this many bins on each side of the peak.
_LOBE_BINS = 4
_STEADY_TRIES = 4
_STEADY_PARTS = 4
# How much the amplitude may vary, in addition to the effect of noise. The level is then at most 0.3 dB low.
_MAX_AMPLITUDE_CHANGE = 0.05
# The longest coherent sum over which a drifting crystal keeps its phase.
_COHERENT_S = 0.002


@dataclass(frozen=True)
class Carrier:
    """One measurement of an unmodulated carrier."""

    frequency_hz: float
    """Not corrected for the receiver's clock error."""
    level_dbfs: float
    snr_db: float
    """Carrier power times the number of periodograms, over the noise in one ENBW.

    At 35 dB, the standard deviation of the level is about 0.1 dB.
    """
    noise_dbfs_per_hz: float


def gain_steps(steps_db: tuple[float, ...]) -> list[float]:
    """Return the gains to calibrate, rising: all of up to 32 steps, and otherwise steps 1 dB apart."""
    if len(steps_db) <= 32:
        return list(steps_db) or [0.0]
    chosen = [steps_db[0]]
    for step_db in steps_db[1:-1]:
        if step_db >= chosen[-1] + 1:
            chosen.append(step_db)
    return [*chosen, steps_db[-1]]


def tune_beside(radio: Radio, carrier_hz: float, gain_db: float | None = None, side: int = 1) -> None:
    """Tune so that the carrier lies above the centre frequency, or with `side=-1`, below it.

    Calibrations and surveys all tune with this, so the passband's gain at that offset cancels between them.
    """
    rate_hz = radio.receiver.default_sample_rate_hz
    # One carrier does not need a wideband radio's full rate, but the largest clock error must stay in band.
    rate_hz = min(rate_hz, radio.receiver.lowest_rate_hz(max(2.4e6, 2e-3 * carrier_hz)) or rate_hz)
    clear_of_dc_hz = 1.25 * MAX_CLOCK_ERROR_PPM * 1e-6 * carrier_hz
    offset_hz = min(max(_OFFSET_FRACTION * rate_hz, clear_of_dc_hz), _MAX_OFFSET_FRACTION * rate_hz)
    radio.tune(carrier_hz - side * offset_hz, rate_hz, gain_db)


def capture_psd(capture: Capture, bin_hz: float) -> Psd:
    """Return the Welch PSD with a Hann window. A short capture gives bins wider than `bin_hz`."""
    runs = list(capture.unbroken_runs())
    size = max(min(round(capture.sample_rate_hz / bin_hz), max(map(len, runs))), 64)
    return welch(runs, capture.sample_rate_hz, hann(size))


def find_carrier(capture: Capture, expected_hz: float) -> Carrier | None:
    """Measure the strongest PSD peak within the clock error of `expected_hz`, if it is 15 dB over the noise.

    The power is the sum of (PSD - noise density)·bin width over the bins around the peak, so it does not
    depend on where the carrier falls in a bin. The frequency is the centroid of the same bins.
    """
    psd = capture_psd(capture, CARRIER_BIN_HZ)
    bin_hz = capture.sample_rate_hz / len(psd.density)
    search_hz = max(MAX_CLOCK_ERROR_PPM * 1e-6 * expected_hz, 30 * bin_hz)
    near = np.flatnonzero(np.abs(capture.frequency_hz + psd.offsets_hz - expected_hz) <= search_hz)
    if not len(near):
        return None
    noise = noise_density(psd, near)
    peak = int(near[np.argmax(psd.density[near])])
    if psd.density[peak] < noise * from_db(_DETECTION_SNR_DB):
        return None
    lobe = slice(max(peak - _LOBE_BINS, 0), peak + _LOBE_BINS + 1)
    excess = psd.density[lobe] - noise
    offset_hz = float(np.average(psd.offsets_hz[lobe], weights=np.maximum(excess, 0)))
    power = float(excess.sum()) * bin_hz
    snr_db = to_db(power * psd.frames / (noise * psd.noise_bandwidth_hz))
    return Carrier(capture.frequency_hz + offset_hz, to_db(power), snr_db, to_db(noise))


def measure_carrier(
    radio: Radio, expected_hz: float, dwell_s: float = 0.02
) -> tuple[Carrier | None, Capture]:
    """Capture and find a carrier. If its SNR is low, do so again with ten times the dwell."""
    capture = radio.capture(dwell_s)
    carrier = find_carrier(capture, expected_hz)
    if carrier and carrier.snr_db < _GOOD_SNR_DB:
        capture = radio.capture(10 * dwell_s)
        carrier = find_carrier(capture, expected_hz)
    return carrier, capture


def measure_steady_carrier(
    radio: Radio, expected_hz: float, dwell_s: float = 0.02
) -> tuple[Carrier | None, Capture]:
    """Repeat `measure_carrier` until the amplitude is steady, because a dropout lowers the level.

    The carrier is None if it is absent, or never steady.
    """
    for _ in range(_STEADY_TRIES):
        carrier, capture = measure_carrier(radio, expected_hz, dwell_s)
        if carrier is None or capture.overload or _is_steady(carrier, capture):
            return carrier, capture
    return None, capture


def _is_steady(carrier: Carrier, capture: Capture) -> bool:
    """Whether the carrier's RMS amplitude, from short coherent sums, is the same in all four quarters."""
    part = len(capture.samples) // _STEADY_PARTS
    size = min(part, round(_COHERENT_S * capture.sample_rate_hz))
    blocks = capture.samples[: part // size * size * _STEADY_PARTS].reshape(_STEADY_PARTS, -1, size)
    cycles = (carrier.frequency_hz - capture.frequency_hz) / capture.sample_rate_hz * np.arange(size)
    amplitudes = np.sqrt(np.mean(np.abs((blocks * np.exp(-2j * np.pi * cycles)).sum(axis=2)) ** 2, axis=1))
    allowed = _MAX_AMPLITUDE_CHANGE + 6 / math.sqrt(from_db(carrier.snr_db))
    return bool(np.ptp(amplitudes) <= allowed * amplitudes.max())
