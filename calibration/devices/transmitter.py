"""A transmitter's output at each gain step, measured by a calibrated receiver."""

import math
import warnings
from datetime import date

from calibration.devices.carrier import (
    MAX_LEVEL_DBFS,
    MIN_SNR_DB,
    gain_steps,
    listen_for_carrier,
    listen_once,
    tune_beside,
)
from calibration.devices.sources import TONE_DBFS, probe_tone, send_probe_tone
from radio.interface import Radio
from radio.profiles import ProfileRow
from wscore.errors import InputError, WsradioWarning
from wscore.units import format_frequency

_SAFE_INPUT_DBM = -10.0
# This far under its highest gain, any transmitter is heard through a bench's attenuators. One that is not
# has a loose cable or the wrong port, and must not be driven on to full power.
_UNHEARD_BACKOFF_DB = 20.0


def measure_output_row(
    transmitter: Radio,
    receiver: Radio,
    frequency_hz: float,
    loss_db: float,
    max_power_dbm: float,
    today: date,
) -> ProfileRow:
    """The gain rises until the output passes `max_power_dbm`, or the receiver can take no more."""
    at = format_frequency(frequency_hz)
    _tune_to_highest_calibrated_gain(receiver, frequency_hz)
    transmitter.stop_transmitting()
    background, capture = listen_once(receiver, frequency_hz)
    # A spur or a station at this frequency must not be taken for the transmitter.
    least_dbm = background.level_dbfs + capture.level_offset_db + MIN_SNR_DB if background else -math.inf
    outputs_dbm: dict[float, float] = {}
    steps_db = gain_steps(transmitter.transmitter.gains_db)
    try:
        for gain_db in steps_db:
            if not outputs_dbm and gain_db > max(steps_db[-1] - _UNHEARD_BACKOFF_DB, steps_db[0]):
                break
            send_probe_tone(transmitter, frequency_hz, gain_db=gain_db)
            heard_dbm, exhausted = _heard_dbm(receiver, frequency_hz)
            if exhausted or (heard_dbm is None and outputs_dbm):
                break
            if heard_dbm is not None and heard_dbm > least_dbm:
                outputs_dbm[gain_db] = heard_dbm + loss_db
                if heard_dbm + loss_db >= max_power_dbm or heard_dbm >= _SAFE_INPUT_DBM:
                    break
    finally:
        transmitter.stop_transmitting()
    if not outputs_dbm:
        cause = f"{receiver.info.source} heard no clean carrier from {transmitter.info.source} at {at}"
        raise InputError(cause, "Check the cable, and use 30 to 60 dB of attenuation.")
    return ProfileRow(
        frequency_hz=frequency_hz,
        sample_rate_hz=probe_tone(transmitter)[0].sample_rate_hz,
        measured=today,
        gains_db=tuple(outputs_dbm),
        levels_db=tuple(round(output_dbm - TONE_DBFS, 3) for output_dbm in outputs_dbm.values()),
    )


def _tune_to_highest_calibrated_gain(receiver: Radio, frequency_hz: float) -> None:
    for gain_db in reversed(gain_steps(receiver.receiver.gains_db)):
        tune_beside(receiver, frequency_hz, gain_db)
        with warnings.catch_warnings(action="ignore", category=WsradioWarning):
            calibration = receiver.profile.calibration(receiver.tuning) if receiver.profile else None
        if calibration and calibration.dbm_at_full_scale is not None:
            return
    cause = f"{receiver.info.source} is not calibrated at {format_frequency(frequency_hz)}"
    raise InputError(cause, "Run wsradio calibrate-receiver on it first.")


def _heard_dbm(receiver: Radio, frequency_hz: float) -> tuple[float | None, bool]:
    """The carrier's level, and whether it is beyond the lowest gain at which the receiver is calibrated."""
    while True:
        carrier, capture = listen_for_carrier(receiver, frequency_hz, dwell_s=0.005)
        if capture.level_unit != "dBm":
            return None, True
        if not capture.overload and (carrier is None or carrier.level_dbfs <= MAX_LEVEL_DBFS):
            clean = carrier is not None and carrier.snr_db >= MIN_SNR_DB
            return (carrier.level_dbfs + capture.level_offset_db if carrier and clean else None), False
        if not receiver.reduce_gain():
            return None, True
