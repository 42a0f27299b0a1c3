"""One reading: short carriers from one radio, and their level at another."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from calibration.devices.carrier import CARRIER_BIN_HZ, find_carrier, fine_spectrum, tune_beside
from measure.dsp.noise import noise_density
from radio.capture import Capture, Tuning
from radio.info import describe_ranges
from radio.interface import Radio
from radio.transmission import Waveform
from radio.waveforms.generators import tone_waveform
from wscore.arguments import check_range
from wscore.errors import InputError, RadioError, WsradioWarning
from wscore.units import format_frequency, from_db, to_db

DEFAULT_POWER_DBM = 0.0
_DWELL_S = 0.03
_LONGEST_TONE_S = 5.0
# Off the centre, where the transmitter's own oscillator leaks, and within a narrow band's reach.
_TONE_OFFSET_HZ = 50e3
# A few decibels over what the search needs, so that every level above the floor is sure to be found.
_FLOOR_SNR_DB = 19.0
_SHIFT_HZ = 4e3
# How far the two carriers' levels may differ, besides what noise explains. Their mean is within half of it.
_STEADY_DB = 0.5
# Noise gives a level a standard deviation of this over the square root of its SNR.
_NOISE_DB = 10 / math.log(10) * math.sqrt(2)
_TRIES = 4

State: TypeAlias = Literal["heard", "too-weak", "unsteady", "overload"]


class _Line(NamedTuple):
    """With no line to measure, the frequency is NaN and the level is the most that one can have had."""

    frequency_hz: float
    level: float
    snr_db: float = math.inf


@dataclass(frozen=True)
class Reading:
    frequency_hz: float
    state: State
    level: float
    """In `unit`. If the carrier was too weak, the most that it can have been; if unsteady, its highest."""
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
        check_range("--tx-power", power_dbm, -200, 200, "dBm")
        if steps_db := transmitter.transmitter.gains_db:
            # The radio would refuse it too, but only once it has been carried to the first stop.
            check_range("--tx-gain", gain_db, min(steps_db), max(steps_db), "dB")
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
        rate_hz = limits.lowest_rate_hz(2e6) or limits.default_sample_rate_hz
        self._tones = [tone_waveform(rate_hz, _TONE_OFFSET_HZ + side * _SHIFT_HZ / 2) for side in (-1, 1)]

    def read(self, frequency_hz: float) -> Reading:
        """Send two carriers in turn. A line that moves with them is ours, and no one else's on the band."""
        state, level = self._measure(frequency_hz)
        return Reading(frequency_hz, state, level, self.unit, self._receiver.clock.utc())

    def _measure(self, frequency_hz: float) -> tuple[State, float]:
        lows: list[_Line] = []
        highs: list[_Line] = []
        for _ in range(_TRIES):
            tune_beside(self._receiver, frequency_hz, self._receiver.receiver.default_gain_db)
            for lines, tone in zip((lows, highs), self._tones, strict=True):
                lines.append(self._strongest_line(tone, frequency_hz))
            ours = [(low, high) for low, high in product(lows, highs) if _moved(low, high)]
            # A dropout lowers a level, so of the pairs that agree the strongest is the truest.
            if levels := [(low.level + high.level) / 2 for low, high in ours if _agree(low, high)]:
                return "heard", max(levels)
        if ours:
            return "unsteady", max(line.level for pair in ours for line in pair)
        # Our carrier was in every capture, so it is no stronger than the weakest of their strongest lines.
        level = min(line.level for line in lows + highs)
        return "too-weak" if math.isfinite(level) else "overload", level

    def _strongest_line(self, tone: Waveform, frequency_hz: float) -> _Line:
        sender, centre_hz = self._transmitter, frequency_hz - _TONE_OFFSET_HZ
        try:
            sender.transmit(tone, centre_hz, _LONGEST_TONE_S, power_dbm=self.power_dbm, gain_db=self.gain_db)
            capture = self._receiver.capture_unclipped(_DWELL_S)
            if sender.transmission() is None:
                cause = f"{sender.info.source} fell silent before the reading was over"
                raise RadioError(cause, "Check both radios' links, and run the survey again to resume it.")
        finally:
            sender.stop_transmitting()
        if capture.overload:
            return _Line(math.nan, math.inf)
        offset_db = self._offset_db(frequency_hz, capture.gain_db or 0.0)
        carrier, floor_dbfs = find_carrier(capture, frequency_hz), _floor_dbfs(capture, frequency_hz)
        if carrier is None or carrier.level_dbfs <= floor_dbfs:
            return _Line(math.nan, floor_dbfs + offset_db)
        return _Line(carrier.frequency_hz, carrier.level_dbfs + offset_db, carrier.snr_db)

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


def _moved(low: _Line, high: _Line) -> bool:
    return abs(high.frequency_hz - low.frequency_hz - _SHIFT_HZ) < _SHIFT_HZ / 8


def _agree(low: _Line, high: _Line) -> bool:
    noise_db = _NOISE_DB * math.sqrt(from_db(-low.snr_db) + from_db(-high.snr_db))
    return abs(high.level - low.level) < _STEADY_DB + 2 * noise_db


def _floor_dbfs(capture: Capture, frequency_hz: float) -> float:
    """The weakest carrier that stands clear of the noise."""
    spectrum = fine_spectrum(capture, CARRIER_BIN_HZ)
    near = np.abs(capture.frequency_hz + spectrum.offsets_hz - frequency_hz) <= 0.05 * capture.sample_rate_hz
    return to_db(noise_density(spectrum, near) * spectrum.noise_bandwidth_hz) + _FLOOR_SNR_DB
