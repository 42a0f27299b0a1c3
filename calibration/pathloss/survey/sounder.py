"""One reading: a short carrier from one radio, and its level at another."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from calibration.devices.carrier import find_carrier, fine_spectrum, noise_density, tune_beside
from radio.capture import Capture, Tuning
from radio.interface import Radio, describe_ranges
from radio.waveforms.tone import tone_waveform
from wscore.errors import InputError, RadioError, WsradioWarning
from wscore.units import format_frequency, to_db

DEFAULT_POWER_DBM = 0.0
_DWELL_S = 0.05
_LONGEST_TONE_S = 5.0
# Off the centre, where the transmitter's own oscillator leaks, and within a narrow band's reach.
_TONE_OFFSET_HZ = 50e3
_BIN_HZ = 50.0
# A few decibels over what the search needs, so that every level above the floor is sure to be found.
_FLOOR_SNR_DB = 19.0
_CLEAR_OF_OTHERS_DB = 12.0


@dataclass(frozen=True)
class Reading:
    frequency_hz: float
    state: Literal["heard", "too weak", "overload"]
    level: float
    """If the carrier was too weak, the most that it can have been."""
    unit: str
    time_utc: datetime


class Sounder:
    """Levels are in dBm if the receiver's profile covers every frequency, and else in dBFS at no gain."""

    def __init__(
        self,
        transmitter: Radio,
        receiver: Radio,
        frequencies_hz: Sequence[float],
        power_dbm: float | None,
        gain_db: float | None,
    ) -> None:
        self._transmitter, self._receiver = transmitter, receiver
        for radio, limits in ((transmitter, transmitter.transmitter), (receiver, receiver.receiver)):
            if missed := [hz for hz in frequencies_hz if not limits.reaches(hz)]:
                cause = f"{radio.info.source} cannot tune to {format_frequency(missed[0])}"
                raise InputError(cause, f"It covers {describe_ranges(limits.frequency_ranges_hz)}.")
        if power_dbm is not None and gain_db is not None:
            raise InputError("--tx-power and --tx-gain are both given", "Keep one.")
        self.gain_db = gain_db
        self.power_dbm = DEFAULT_POWER_DBM if power_dbm is None and gain_db is None else power_dbm
        with warnings.catch_warnings():
            # Asking a profile what it covers is no reason to warn of what it does not.
            warnings.simplefilter("ignore", WsradioWarning)
            self._full_scale_dbm = {hz: self._calibrated_steps(hz) for hz in frequencies_hz}
            if gain_db is None and (unknown := [hz for hz in frequencies_hz if not self._knows_power(hz)]):
                at = format_frequency(unknown[0])
                cause = f"the output power of {transmitter.info.source} at {at} is unknown"
                raise InputError(cause, "Run wsradio calibrate-transmitter, or send at a fixed --tx-gain.")
        self.unit = "dBm" if all(self._full_scale_dbm.values()) else "dBFS"
        limits = transmitter.transmitter
        self._tone = tone_waveform(
            limits.lowest_rate_hz(2e6) or limits.default_sample_rate_hz, _TONE_OFFSET_HZ
        )

    def read(self, frequency_hz: float) -> Reading:
        receiver = self._receiver
        tune_beside(receiver, frequency_hz, receiver.receiver.default_gain_db)
        centre_hz = frequency_hz - _TONE_OFFSET_HZ
        try:
            self._transmitter.transmit(
                self._tone, centre_hz, _LONGEST_TONE_S, power_dbm=self.power_dbm, gain_db=self.gain_db
            )
            sent = receiver.capture_unclipped(_DWELL_S)
            lasted = self._transmitter.transmission() is not None
        finally:
            self._transmitter.stop_transmitting()
        if not lasted:
            cause = f"{self._transmitter.info.source} fell silent before the reading was over"
            raise RadioError(cause, "Check both radios' links, and run the survey again to resume it.")
        # Listening again in silence shows what would otherwise pass for our carrier.
        floor_dbfs = _floor_dbfs(receiver.capture(_DWELL_S), frequency_hz)
        carrier = find_carrier(sent, frequency_hz)
        offset_db, now = self._offset_db(frequency_hz, sent.gain_db or 0.0), receiver.clock.utc()
        if sent.overload:
            return Reading(frequency_hz, "overload", offset_db, self.unit, now)
        if carrier is None or carrier.level_dbfs <= floor_dbfs:
            return Reading(frequency_hz, "too weak", floor_dbfs + offset_db, self.unit, now)
        return Reading(frequency_hz, "heard", carrier.level_dbfs + offset_db, self.unit, now)

    def _knows_power(self, frequency_hz: float) -> bool:
        profile, steps_db = self._transmitter.profile, self._transmitter.transmitter.gains_db
        centre_hz = frequency_hz - _TONE_OFFSET_HZ
        return profile is not None and any(
            profile.output_dbm_at_full_scale(centre_hz, step_db) is not None for step_db in steps_db
        )

    def _calibrated_steps(self, frequency_hz: float) -> dict[float, float]:
        profile, limits = self._receiver.profile, self._receiver.receiver
        steps: dict[float, float] = {}
        for step_db in limits.gains_db or (0.0,):
            known = profile and profile.calibration(
                Tuning(frequency_hz, limits.default_sample_rate_hz, step_db)
            )
            if known and known.dbm_at_full_scale is not None:
                steps[step_db] = known.dbm_at_full_scale
        return steps

    def _offset_db(self, frequency_hz: float, gain_db: float) -> float:
        """From dBFS to `unit`. Beyond the calibrated gains, the steps are taken at their word."""
        if self.unit != "dBm":
            return -gain_db
        steps = self._full_scale_dbm[frequency_hz]
        nearest_db = min(steps, key=lambda step_db: abs(step_db - gain_db))
        return steps[nearest_db] + nearest_db - gain_db


def _floor_dbfs(silent: Capture, frequency_hz: float) -> float:
    """The weakest carrier that stands clear of the noise and of any other carrier."""
    spectrum = fine_spectrum(silent, _BIN_HZ)
    near = np.abs(silent.frequency_hz + spectrum.offsets_hz - frequency_hz) <= 0.05 * silent.sample_rate_hz
    floor_dbfs = (
        to_db(max(noise_density(spectrum, near), 1e-30) * spectrum.noise_bandwidth_hz) + _FLOOR_SNR_DB
    )
    other = find_carrier(silent, frequency_hz)
    return max(floor_dbfs, other.level_dbfs + _CLEAR_OF_OTHERS_DB) if other else floor_dbfs
