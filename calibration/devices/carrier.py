"""Finding one unmodulated carrier, and measuring its frequency and level."""

import math
from dataclasses import dataclass

import numpy as np

from measure.dsp.noise import noise_density
from measure.dsp.psd import Psd, hann, welch
from radio.capture import Capture
from radio.interface import Radio
from wscore.units import from_db, to_db

MAX_CLOCK_ERROR_PPM = 120.0
# Noise alone passes this in one bin in 10¹³.
_FOUND_SNR_DB = 15.0
# The carrier is put this far from the centre, as a share of the rate: clear of DC, and in the flat passband.
OFFSET_SHARE = 0.15
_LOBE_BINS = 4
CARRIER_BIN_HZ = 50.0
MIN_SNR_DB = 28.0
_GOOD_SNR_DB = 35.0
MAX_LEVEL_DBFS = -6.0
_STEADY_TRIES = 4
_STEADY_PARTS = 4
# How far the amplitude may vary over a capture, besides what noise explains. It costs 0.3 dB at the most.
_STEADY_SHARE = 0.05
# Short enough that a drifting crystal keeps its phase.
_COHERENT_S = 0.002


@dataclass(frozen=True)
class Carrier:
    frequency_hz: float
    """On the receiver's own, uncorrected scale."""
    level_dbfs: float
    snr_db: float
    """Against the noise that enters the measurement. 35 dB gives the level to 0.1 dB."""
    noise_dbfs_per_hz: float


def tune_beside(radio: Radio, carrier_hz: float, gain_db: float | None = None, side: int = 1) -> None:
    """Tune so that the carrier lies above the centre, or with `side=-1`, below it."""
    rate_hz = radio.receiver.default_sample_rate_hz
    # Wideband radios need not stream at full speed to hear one carrier, but its error must stay in view.
    rate_hz = min(rate_hz, radio.receiver.lowest_rate_hz(max(2.4e6, 2e-3 * carrier_hz)) or rate_hz)
    radio.tune(carrier_hz - side * OFFSET_SHARE * rate_hz, rate_hz, gain_db)


def fine_spectrum(capture: Capture, bin_hz: float) -> Psd:
    runs = list(capture.unbroken_runs())
    size = max(min(round(capture.sample_rate_hz / bin_hz), max(map(len, runs))), 64)
    return welch(runs, capture.sample_rate_hz, hann(size))


def find_carrier(capture: Capture, expected_hz: float) -> Carrier | None:
    """The strongest line within a crystal's error of `expected_hz`, if it stands out of the noise."""
    spectrum = fine_spectrum(capture, CARRIER_BIN_HZ)
    bin_hz = capture.sample_rate_hz / len(spectrum.density)
    reach_hz = max(MAX_CLOCK_ERROR_PPM * 1e-6 * expected_hz, 30 * bin_hz)
    near = np.flatnonzero(np.abs(capture.frequency_hz + spectrum.offsets_hz - expected_hz) <= reach_hz)
    if not len(near):
        return None
    noise = noise_density(spectrum, near)
    peak = int(near[np.argmax(spectrum.density[near])])
    if spectrum.density[peak] < noise * from_db(_FOUND_SNR_DB):
        return None
    lobe = slice(max(peak - _LOBE_BINS, 0), peak + _LOBE_BINS + 1)
    excess = spectrum.density[lobe] - noise
    offset_hz = float(np.average(spectrum.offsets_hz[lobe], weights=np.maximum(excess, 0)))
    power = float(excess.sum()) * bin_hz
    snr_db = to_db(power * spectrum.frames / (noise * spectrum.noise_bandwidth_hz))
    return Carrier(capture.frequency_hz + offset_hz, to_db(power), snr_db, to_db(noise))


def listen_for_carrier(
    radio: Radio, expected_hz: float, dwell_s: float = 0.02
) -> tuple[Carrier | None, Capture]:
    """A carrier that comes and goes reads low, so it is listened to again, and is None if it never holds."""
    for _ in range(_STEADY_TRIES):
        carrier, capture = listen_once(radio, expected_hz, dwell_s)
        if carrier is None or capture.overload or _is_steady(carrier, capture):
            return carrier, capture
    return None, capture


def _is_steady(carrier: Carrier, capture: Capture) -> bool:
    part = len(capture.samples) // _STEADY_PARTS
    size = min(part, round(_COHERENT_S * capture.sample_rate_hz))
    pieces = capture.samples[: part // size * size * _STEADY_PARTS].reshape(_STEADY_PARTS, -1, size)
    cycles = (carrier.frequency_hz - capture.frequency_hz) / capture.sample_rate_hz * np.arange(size)
    amplitudes = np.sqrt(np.mean(np.abs((pieces * np.exp(-2j * np.pi * cycles)).sum(axis=2)) ** 2, axis=1))
    allowed = _STEADY_SHARE + 6 / math.sqrt(from_db(carrier.snr_db))
    return bool(np.ptp(amplitudes) <= allowed * amplitudes.max())


def listen_once(radio: Radio, expected_hz: float, dwell_s: float = 0.02) -> tuple[Carrier | None, Capture]:
    """Listen once, and for ten times as long if the carrier is too weak to measure well."""
    capture = radio.capture(dwell_s)
    carrier = find_carrier(capture, expected_hz)
    if carrier and carrier.snr_db < _GOOD_SNR_DB:
        capture = radio.capture(10 * dwell_s)
        carrier = find_carrier(capture, expected_hz)
    return carrier, capture


def gain_steps(steps_db: tuple[float, ...]) -> list[float]:
    """The steps worth measuring, rising: all of a dongle's uneven ones, and fewer of a fine attenuator's."""
    if len(steps_db) <= 32:
        return list(steps_db) or [0.0]
    chosen = [steps_db[0]]
    for step_db in steps_db[1:-1]:
        if step_db >= chosen[-1] + 1:
            chosen.append(step_db)
    return [*chosen, steps_db[-1]]
