"""Transmitter calibration: the output power at each gain step, measured by a calibrated receiver."""

import math
import warnings
from datetime import date

from calibration.devices.carrier import (
    MAX_LEVEL_DBFS,
    MIN_SNR_DB,
    gain_steps,
    measure_carrier,
    measure_steady_carrier,
    tune_beside,
)
from calibration.devices.sources import TONE_DBFS, calibration_tone, send_calibration_tone
from radio.interface import Radio
from radio.profiles import ProfileRow
from wscore.errors import InputError, WsradioWarning
from wscore.units import format_frequency

_MAX_INPUT_DBM = -10.0
# This far under its highest gain, any transmitter is detected through a bench's attenuators. One that is not
# has a loose cable or the wrong port, and must not be raised to full power.
_UNDETECTED_BACKOFF_DB = 20.0


def measure_output_row(
    transmitter: Radio,
    receiver: Radio,
    frequency_hz: float,
    loss_db: float,
    max_power_dbm: float,
    today: date,
) -> ProfileRow:
    """Measure the output for a full-scale tone, received dBm + `loss_db` - `TONE_DBFS`, at rising gains.

    The gain stops rising when the output reaches `max_power_dbm`, or the receiver reaches its limit.
    """
    _tune_to_highest_calibrated_gain(receiver, frequency_hz)
    transmitter.stop_transmitting()
    background, capture = measure_carrier(receiver, frequency_hz)
    # A spur or a station at this frequency must not be taken for the transmitter.
    min_dbm = background.level_dbfs + capture.level_offset_db + MIN_SNR_DB if background else -math.inf
    outputs_dbm: dict[float, float] = {}
    steps_db = gain_steps(transmitter.transmitter.gains_db)
    try:
        for gain_db in steps_db:
            if not outputs_dbm and gain_db > max(steps_db[-1] - _UNDETECTED_BACKOFF_DB, steps_db[0]):
                break
            send_calibration_tone(transmitter, frequency_hz, gain_db=gain_db)
            received_dbm, too_strong = _received_dbm(receiver, frequency_hz)
            if too_strong or (received_dbm is None and outputs_dbm):
                break
            if received_dbm is not None and received_dbm > min_dbm:
                outputs_dbm[gain_db] = received_dbm + loss_db
                if received_dbm + loss_db >= max_power_dbm or received_dbm >= _MAX_INPUT_DBM:
                    break
    finally:
        transmitter.stop_transmitting()
    if not outputs_dbm:
        at = format_frequency(frequency_hz)
        cause = f"{receiver.info.source} heard no clean carrier from {transmitter.info.source} at {at}"
        raise InputError(cause, "Check the cable, and use 30 to 60 dB of attenuation.")
    return ProfileRow(
        frequency_hz=frequency_hz,
        sample_rate_hz=calibration_tone(transmitter)[0].sample_rate_hz,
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


def _received_dbm(receiver: Radio, frequency_hz: float) -> tuple[float | None, bool]:
    """Measure the carrier, lowering the receiver's gain as needed.

    Return its level (None if it cannot be measured), and whether it is too strong for every calibrated gain.
    """
    while True:
        carrier, capture = measure_steady_carrier(receiver, frequency_hz, dwell_s=0.005)
        if capture.level_unit != "dBm":
            return None, True
        if not capture.overload and (carrier is None or carrier.level_dbfs <= MAX_LEVEL_DBFS):
            if carrier is None or carrier.snr_db < MIN_SNR_DB:
                return None, False
            return carrier.level_dbfs + capture.level_offset_db, False
        if not receiver.reduce_gain():
            return None, True
