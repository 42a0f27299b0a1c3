"""dBFS to dBm, at every gain step of a receiver."""

from dataclasses import dataclass
from datetime import date

from calibration.devices.carrier import (
    MAX_LEVEL_DBFS,
    MIN_SNR_DB,
    Carrier,
    gain_steps,
    listen_for_carrier,
    tune_beside,
)
from calibration.devices.known_sources import KnownSource
from radio.interface import Radio
from radio.profiles.profile import Row
from wscore.errors import InputError
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, format_frequency

_AIM_DBFS = -25.0
_START_DBM = -95.0
# Far under what damages a receiver, even if the declared loss is 20 dB too high.
_SAFE_INPUT_DBM = -25.0
_LEVEL_STEP_DB = 15.0
# Nothing is under 0 dB, but the source and the loss may be a little out.
_BEST_NOISE_FIGURE_DB = -1.0
_WORST_NOISE_FIGURE_DB = 35.0
_FAR_FROM_CLIPPING_DBFS = -20.0


@dataclass(frozen=True)
class _Reading:
    carrier: Carrier
    level_dbm: float

    @property
    def full_scale_dbm(self) -> float:
        return self.level_dbm - self.carrier.level_dbfs


def measure_gain_row(radio: Radio, source: KnownSource, frequency_hz: float, today: date) -> Row:
    """Steps at which the source cannot be brought between the noise and clipping are left out."""
    readings: dict[float, _Reading] = {}
    wanted_dbm = _START_DBM
    for gain_db in reversed(gain_steps(radio.receiver.gains_db)):
        tune_beside(radio, frequency_hz, gain_db)
        if reading := _read_in_range(radio, source, frequency_hz, wanted_dbm):
            # A profile is looked up by the gain that the radio reads back.
            readings[radio.tuning.gain_db or 0.0] = reading
            wanted_dbm = reading.full_scale_dbm + _AIM_DBFS
    if not readings:
        cause = f"{radio.info.source} heard no clean carrier at {format_frequency(frequency_hz)} at any gain"
        raise InputError(
            cause, "Check the cable, and that the source is on and steady, at about -80 dBm at the receiver."
        )
    _check_plausible(readings, frequency_hz)
    gains_db = sorted(readings)
    return Row(
        frequency_hz=frequency_hz,
        sample_rate_hz=radio.tuning.sample_rate_hz,
        measured=today,
        gains_db=tuple(gains_db),
        levels_db=tuple(round(readings[gain_db].full_scale_dbm, 3) for gain_db in gains_db),
    )


def _read_in_range(
    radio: Radio, source: KnownSource, frequency_hz: float, wanted_dbm: float
) -> _Reading | None:
    tried_dbm: set[float] = set()
    while (
        level_dbm := round(source.send(frequency_hz, min(wanted_dbm, _SAFE_INPUT_DBM)), 6)
    ) not in tried_dbm:
        tried_dbm.add(level_dbm)
        carrier, capture = listen_for_carrier(radio, frequency_hz)
        too_strong = capture.overload or (carrier is not None and carrier.level_dbfs > MAX_LEVEL_DBFS)
        if carrier and not too_strong and carrier.snr_db >= MIN_SNR_DB:
            return _Reading(carrier, level_dbm)
        wanted_dbm = level_dbm + (-_LEVEL_STEP_DB if too_strong else _LEVEL_STEP_DB)
    return None


def _check_plausible(readings: dict[float, _Reading], frequency_hz: float) -> None:
    """Physics catches a wrong attenuator, or a spur that was taken for a source that is off."""
    noise_dbm_per_hz = min(r.carrier.noise_dbfs_per_hz + r.full_scale_dbm for r in readings.values())
    figure_db = noise_dbm_per_hz - THERMAL_NOISE_DBM_PER_HZ
    # A source that clips the high gains leaves only the low ones, which are rightly noisy.
    far_from_clipping = max(r.carrier.level_dbfs for r in readings.values()) < _FAR_FROM_CLIPPING_DBFS
    if figure_db < _BEST_NOISE_FIGURE_DB or (figure_db > _WORST_NOISE_FIGURE_DB and far_from_clipping):
        cause = f"the level at {format_frequency(frequency_hz)} implies a noise figure of {figure_db:.0f} dB"
        raise InputError(cause, "Check that the source is on, and the figures in --level and --loss.")
