"""Carriers of known power, against which a receiver is calibrated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from radio.interface import Radio
from radio.transmission import Waveform
from radio.waveforms.generators import tone_waveform
from wscore.arrays import mean_power
from wscore.errors import InputError
from wscore.units import format_frequency, from_db

# About the mean level of an OFDM signal, so that a profile holds where the radio is really used.
TONE_DBFS = -12.0
_LONGEST_TONE_S = 5.0


class KnownSource(Protocol):
    def send(self, frequency_hz: float, wanted_dbm: float) -> float:
        """Put a carrier on the receiver's connector, as near `wanted_dbm` as may be, and return its level."""


def probe_tone(radio: Radio) -> tuple[Waveform, float]:
    """A tone that the radio can send, and its offset, which keeps it clear of the radio's own leakage."""
    rate_hz = radio.transmitter.lowest_rate_hz(4e6) or radio.transmitter.default_sample_rate_hz
    tone = tone_waveform(rate_hz, rate_hz / 8)
    scale = math.sqrt(from_db(TONE_DBFS) / mean_power(tone.samples))
    return replace(tone, samples=(tone.samples * scale).astype(np.complex64)), rate_hz / 8


def send_probe_tone(
    radio: Radio, frequency_hz: float, *, power_dbm: float | None = None, gain_db: float | None = None
) -> None:
    tone, offset_hz = probe_tone(radio)
    radio.transmit(tone, frequency_hz - offset_hz, _LONGEST_TONE_S, power_dbm=power_dbm, gain_db=gain_db)


@dataclass(frozen=True)
class Generator:
    """A transmitter that has a profile, behind `loss_db` of cable and attenuators."""

    radio: Radio
    loss_db: float

    def send(self, frequency_hz: float, wanted_dbm: float) -> float:
        profile, tuned_hz = self.radio.profile, frequency_hz - probe_tone(self.radio)[1]
        outputs_dbm = [
            full_scale_dbm + TONE_DBFS
            for gain_db in self.radio.transmitter.gains_db
            if profile and (full_scale_dbm := profile.output_dbm_at_full_scale(tuned_hz, gain_db)) is not None
        ]
        if not outputs_dbm:
            cause = f"the power of {self.radio.info.source} at {format_frequency(frequency_hz)} is unknown"
            raise InputError(
                cause, "Run wsradio calibrate-transmitter, or use --level with a signal generator."
            )
        # Going far under the lowest gain step would leave the converter too few bits.
        power_dbm = min(max(wanted_dbm + self.loss_db, min(outputs_dbm) - 10), max(outputs_dbm) - 0.01)
        send_probe_tone(self.radio, frequency_hz, power_dbm=power_dbm)
        return power_dbm - self.loss_db


class ManualSource:
    """A signal generator at one level, whose frequency the operator sets when `prompt` asks."""

    def __init__(self, level_dbm: float, prompt: Callable[[str], None]) -> None:
        self._level_dbm = level_dbm
        self._prompt = prompt
        self._frequency_hz: float | None = None

    def send(self, frequency_hz: float, wanted_dbm: float) -> float:
        if frequency_hz != self._frequency_hz:
            self._prompt(f"Set the generator to {format_frequency(frequency_hz)}, unmodulated")
            self._frequency_hz = frequency_hz
        return self._level_dbm
