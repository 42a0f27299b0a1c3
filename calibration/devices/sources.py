"""Sources of a carrier of known power, and the test tone that a transmitter sends for calibration."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from radio.interface import Radio
from radio.transmission import Waveform
from radio.waveforms.generators import tone_waveform
from wscore.arguments import parameter
from wscore.arrays import mean_power
from wscore.errors import InputError
from wscore.units import format_frequency, from_db

TONE_DBFS = -12.0
"""Near the mean level of an OFDM signal, so that the profile is measured where the radio is used."""
_MAX_TONE_S = 5.0


def calibration_tone(radio: Radio) -> tuple[Waveform, float]:
    """Return a tone at `TONE_DBFS`, and its offset in hertz, which keeps it clear of the LO leakage."""
    rate_hz = radio.transmitter.lowest_rate_hz(4e6) or radio.transmitter.default_sample_rate_hz
    tone = tone_waveform(rate_hz, rate_hz / 8)
    scale = math.sqrt(from_db(TONE_DBFS) / mean_power(tone.samples))
    return replace(tone, samples=(tone.samples * scale).astype(np.complex64)), rate_hz / 8


def send_calibration_tone(
    radio: Radio, frequency_hz: float, *, power_dbm: float | None = None, gain_db: float | None = None
) -> None:
    """Start the tone at `frequency_hz`. It ends by itself after 5 s."""
    tone, offset_hz = calibration_tone(radio)
    radio.transmit(tone, frequency_hz - offset_hz, _MAX_TONE_S, power_dbm=power_dbm, gain_db=gain_db)


def full_scale_outputs_dbm(radio: Radio, frequency_hz: float) -> list[float]:
    """Return a transmitter's output for a full-scale tone, at each gain step that its profile covers."""
    if radio.profile is None:
        return []
    outputs_dbm = (
        radio.profile.output_dbm_at_full_scale(frequency_hz, g) for g in radio.transmitter.gains_db
    )
    return [output_dbm for output_dbm in outputs_dbm if output_dbm is not None]


class ReferenceSource(Protocol):
    """A source of a carrier whose power at the receiver's connector is known."""

    def send(self, frequency_hz: float, wanted_dbm: float) -> float:
        """Send a carrier as near to `wanted_dbm` as possible, and return its power at the receiver in dBm."""


@dataclass(frozen=True)
class TransmitterSource:
    """A `ReferenceSource` that is a calibrated transmitter, behind `loss_db` of cable and attenuators."""

    radio: Radio
    loss_db: float

    def send(self, frequency_hz: float, wanted_dbm: float) -> float:
        """Send within the range of powers that the transmitter's profile covers."""
        tuned_hz = frequency_hz - calibration_tone(self.radio)[1]
        outputs_dbm = [dbm + TONE_DBFS for dbm in full_scale_outputs_dbm(self.radio, tuned_hz)]
        if not outputs_dbm:
            cause = f"the power of {self.radio.info.source} at {format_frequency(frequency_hz)} is unknown"
            fix = f"Run wsradio calibrate-transmitter, or use a signal generator at {parameter('level_dbm')}."
            raise InputError(cause, fix)
        # Under the lowest gain step the samples are scaled down, and over 10 dB would use too few DAC bits.
        power_dbm = min(max(wanted_dbm + self.loss_db, min(outputs_dbm) - 10), max(outputs_dbm) - 0.01)
        send_calibration_tone(self.radio, frequency_hz, power_dbm=power_dbm)
        return power_dbm - self.loss_db


class ManualSource:
    """A `ReferenceSource` that is a signal generator at a fixed level, which the operator tunes."""

    def __init__(self, level_dbm: float, prompt: Callable[[str], None]) -> None:
        self._level_dbm = level_dbm
        self._prompt = prompt
        self._frequency_hz: float | None = None

    def send(self, frequency_hz: float, wanted_dbm: float) -> float:
        """Ask the operator to tune the generator, if the frequency has changed."""
        if frequency_hz != self._frequency_hz:
            self._prompt(f"Set the generator to {format_frequency(frequency_hz)}, unmodulated")
            self._frequency_hz = frequency_hz
        return self._level_dbm
