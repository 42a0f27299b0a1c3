"""A narrowband channel sounder: one radio sends carriers, and another measures their level.

One reading is two short carriers, 4 kHz apart, sent one after the other. A spectral line counts only if it
moves by those 4 kHz, so that another user of the band is not taken for the transmitter. The reading is the
mean level of the two, if they agree.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from calibration.devices.carrier import CARRIER_BIN_HZ, capture_psd, find_carrier, tune_beside
from calibration.devices.sources import full_scale_outputs_dbm
from calibration.pathloss.config import DEFAULT_TX_POWER_DBM
from measure.dsp.noise import noise_density
from radio.capture import Capture, Tuning
from radio.info import describe_ranges
from radio.interface import Radio
from radio.transmission import Waveform
from radio.waveforms.generators import tone_waveform
from wscore.arguments import check_range, parameter
from wscore.errors import InputError, RadioError, WsradioWarning
from wscore.units import format_frequency, from_db, to_db

_DWELL_S = 0.03
_MAX_TONE_S = 5.0
_TRIES = 4
# Far enough from the transmitter's LO leakage, and near enough to stay inside a narrow band.
_TONE_OFFSET_HZ = 50e3
_TONE_SPACING_HZ = 4e3
# A few dB over the threshold of `find_carrier`, so that every carrier above the floor is found.
_FLOOR_SNR_DB = 19.0
# How much the two levels may differ, in addition to the effect of noise.
_MAX_LEVEL_DIFFERENCE_DB = 0.5
# In noise, a carrier's level in dB has a standard deviation of this over √SNR.
_LEVEL_DEVIATION_DB = 10 / math.log(10) * math.sqrt(2)

ReadingState: TypeAlias = Literal["heard", "too-weak", "unsteady", "overload"]


@dataclass(frozen=True)
class SounderReading:
    """The received level of one link at one frequency."""

    frequency_hz: float
    state: ReadingState
    level: float
    """In `unit`. If the carrier was too weak, an upper bound. If it was unsteady, its highest level."""
    unit: str
    time_utc: datetime


class _SpectralLine(NamedTuple):
    """The strongest line in a capture. With none, the frequency is NaN and the level an upper bound."""

    frequency_hz: float
    level: float
    snr_db: float = math.inf


class Sounder:
    """Takes readings with two open radios, sending at `power_dbm`, or else at `gain_db`.

    `unit` is dBm if the receiver's profile covers all `frequencies_hz`. Otherwise it is dBFS, referred to a
    receiver gain of 0 dB.
    """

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
        limits = transmitter.transmitter
        if limits.gains_db:
            # The radio would refuse it too, but only after the operator has walked to the first stop.
            check_range(parameter("tx_gain_db"), gain_db, min(limits.gains_db), max(limits.gains_db), "dB")
        self.gain_db = gain_db
        self.power_dbm = DEFAULT_TX_POWER_DBM if power_dbm is None and gain_db is None else power_dbm
        # A profile warns about every setting that it does not cover, and here all settings are tried.
        with warnings.catch_warnings(action="ignore", category=WsradioWarning):
            self._full_scale_dbm = {hz: self._full_scale_dbm_by_gain(hz) for hz in frequencies_hz}
            if gain_db is None and (unknown := [hz for hz in frequencies_hz if not self._knows_tx_power(hz)]):
                at = format_frequency(unknown[0])
                cause = f"the output power of {transmitter.info.source} at {at} is unknown"
                fix = f"Run wsradio calibrate-transmitter, or send at a fixed {parameter('tx_gain_db')}."
                raise InputError(cause, fix)
        self.unit = "dBm" if all(self._full_scale_dbm.values()) else "dBFS"
        rate_hz = limits.lowest_rate_hz(2e6) or limits.default_sample_rate_hz
        self._tones = [
            tone_waveform(rate_hz, _TONE_OFFSET_HZ + side * _TONE_SPACING_HZ / 2) for side in (-1, 1)
        ]

    def read(self, frequency_hz: float) -> SounderReading:
        """Take one reading at one of the sounder's frequencies. The transmitter is off afterwards."""
        state, level = self._measure(frequency_hz)
        return SounderReading(frequency_hz, state, level, self.unit, self._receiver.clock.utc())

    def _measure(self, frequency_hz: float) -> tuple[ReadingState, float]:
        """Send both carriers, up to `_TRIES` times, until a lower and an upper line agree in level."""
        lows: list[_SpectralLine] = []
        highs: list[_SpectralLine] = []
        for _ in range(_TRIES):
            tune_beside(self._receiver, frequency_hz, self._receiver.receiver.default_gain_db)
            for lines, tone in zip((lows, highs), self._tones, strict=True):
                lines.append(self._strongest_line(tone, frequency_hz))
            pairs = [(low, high) for low, high in product(lows, highs) if _has_tone_spacing(low, high)]
            # A dropout can only lower a level, so the strongest pair that agrees is the most accurate.
            if levels := [(low.level + high.level) / 2 for low, high in pairs if _levels_agree(low, high)]:
                return "heard", max(levels)
        if pairs:
            return "unsteady", max(line.level for pair in pairs for line in pair)
        # The carrier was on in every capture, so each capture's strongest line is an upper bound.
        level = min(line.level for line in lows + highs)
        return "too-weak" if math.isfinite(level) else "overload", level

    def _strongest_line(self, tone: Waveform, frequency_hz: float) -> _SpectralLine:
        """Send one carrier, and return the strongest line that the receiver sees near `frequency_hz`."""
        sender, centre_hz = self._transmitter, frequency_hz - _TONE_OFFSET_HZ
        try:
            sender.transmit(tone, centre_hz, _MAX_TONE_S, power_dbm=self.power_dbm, gain_db=self.gain_db)
            capture = self._receiver.capture_unclipped(_DWELL_S)
            if sender.transmission() is None:
                cause = f"{sender.info.source} stopped transmitting before the reading was over"
                raise RadioError(cause, "Check both radios' links, and run the survey again to resume it.")
        finally:
            sender.stop_transmitting()
        if capture.overload:
            return _SpectralLine(math.nan, math.inf)
        offset_db = self._level_offset_db(frequency_hz, capture.gain_db or 0.0)
        carrier, floor_dbfs = find_carrier(capture, frequency_hz), _floor_dbfs(capture, frequency_hz)
        if carrier is None or carrier.level_dbfs <= floor_dbfs:
            return _SpectralLine(math.nan, floor_dbfs + offset_db)
        return _SpectralLine(carrier.frequency_hz, carrier.level_dbfs + offset_db, carrier.snr_db)

    def _knows_tx_power(self, frequency_hz: float) -> bool:
        return bool(full_scale_outputs_dbm(self._transmitter, frequency_hz - _TONE_OFFSET_HZ))

    def _full_scale_dbm_by_gain(self, frequency_hz: float) -> dict[float, float]:
        """Return the receiver's input power at full scale, for each gain step that its profile covers."""
        profile, limits = self._receiver.profile, self._receiver.receiver
        steps: dict[float, float] = {}
        for step_db in limits.gains_db or (0.0,):
            tuning = Tuning(frequency_hz, limits.default_sample_rate_hz, step_db)
            known = profile and profile.calibration(tuning)
            if known and known.dbm_at_full_scale is not None:
                steps[step_db] = known.dbm_at_full_scale
        return steps

    def _level_offset_db(self, frequency_hz: float, gain_db: float) -> float:
        """Return what to add to dBFS to get `unit`. Beyond the calibrated gains, the nominal gain is used."""
        if self.unit != "dBm":
            return -gain_db
        steps = self._full_scale_dbm[frequency_hz]
        nearest_db = min(steps, key=lambda step_db: abs(step_db - gain_db))
        return steps[nearest_db] + nearest_db - gain_db


def _has_tone_spacing(low: _SpectralLine, high: _SpectralLine) -> bool:
    return abs(high.frequency_hz - low.frequency_hz - _TONE_SPACING_HZ) < _TONE_SPACING_HZ / 8


def _levels_agree(low: _SpectralLine, high: _SpectralLine) -> bool:
    """Whether the levels differ by under 0.5 dB plus two standard deviations of their difference in noise."""
    deviation_db = _LEVEL_DEVIATION_DB * math.sqrt(from_db(-low.snr_db) + from_db(-high.snr_db))
    return abs(high.level - low.level) < _MAX_LEVEL_DIFFERENCE_DB + 2 * deviation_db


def _floor_dbfs(capture: Capture, frequency_hz: float) -> float:
    """Return the weakest level that is measured: `_FLOOR_SNR_DB` over the noise in one bin's ENBW."""
    psd = capture_psd(capture, CARRIER_BIN_HZ)
    near = np.abs(capture.frequency_hz + psd.offsets_hz - frequency_hz) <= 0.05 * capture.sample_rate_hz
    return to_db(noise_density(psd, near) * psd.noise_bandwidth_hz) + _FLOOR_SNR_DB
