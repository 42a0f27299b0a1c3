"""Calibrating a transmitter, so that its power can be set in dBm."""

from collections.abc import Callable, Sequence
from datetime import date

from calibration.devices.transmitter import measure_output_row
from radio.interface import Radio
from radio.profiles import ProfileRow
from radio.sources import RadioSet
from wscore.arguments import check_range
from wscore.errors import InputError
from wsradio.api.calibrate.device_profiles import (
    DEFAULT_FREQUENCIES_HZ,
    Part,
    ProfileDraft,
    ProfileResult,
    check_frequencies,
    check_two_radios,
    checked_loss_db,
    rising_frequencies_hz,
)
from wsradio.api.tuning import check_tuning

_PART: Part = "output_dbm_at_full_scale"


def calibrate_transmitter(
    source: str | None = None,
    *,
    receiver: str | None = None,
    loss_db: float | None = None,
    max_power_dbm: float = 20.0,
    declared_dbm: float | None = None,
    gain_db: float | None = None,
    frequencies_hz: Sequence[float] = DEFAULT_FREQUENCIES_HZ,
    allow_transmit: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> ProfileResult:
    """Store a transmitter's output power. With nothing to measure or declare, return what is stored.

    Either a calibrated `receiver` measures it through `loss_db`, at rising gains until the output reaches
    `max_power_dbm`, or the operator declares that a full-scale tone gives `declared_dbm` at `gain_db`.
    """
    if receiver is not None and declared_dbm is not None:
        raise InputError("the power is either measured or declared", "Give --receiver or --declare.")
    if (declared_dbm is None) != (gain_db is None):
        raise InputError("a declared power holds at one gain", "Give --declare and --gain together.")
    if loss_db is not None and receiver is None:
        raise InputError("--loss has no receiver to apply to", "Add --receiver.")
    check_range("--max-power", max_power_dbm, -100, 60, "dBm")
    check_range("--declare", declared_dbm, -100, 60, "dBm")
    check_tuning(gain_db=gain_db)
    frequencies_hz = rising_frequencies_hz(frequencies_hz)
    check_two_radios(source, receiver)
    with RadioSet() as radios:
        radio = radios.open(source, allow_transmit=allow_transmit)
        limits = radio.transmitter
        if receiver is not None or declared_dbm is not None:
            check_frequencies(radio.info, limits, frequencies_hz)
        with ProfileDraft(radio) as draft:
            if declared_dbm is not None and gain_db is not None:
                draft.add_rows(_PART, _declared_rows(radio, frequencies_hz, gain_db, declared_dbm))
            elif receiver is not None:
                path_loss_db, listener = checked_loss_db(loss_db), radios.open(receiver)
                check_frequencies(listener.info, listener.receiver, frequencies_hz)
                draft.measure_rows(
                    _PART,
                    frequencies_hz,
                    lambda hz: measure_output_row(
                        radio, listener, hz, path_loss_db, max_power_dbm, date.today()
                    ),
                    on_progress or (lambda _: None),
                )
        return draft.result()


def _declared_rows(
    radio: Radio, frequencies_hz: Sequence[float], gain_db: float, power_dbm: float
) -> list[ProfileRow]:
    step_db = radio.transmitter.nearest_gain_db(gain_db) or 0.0
    if abs(step_db - gain_db) > 0.05:
        raise InputError(
            f"{radio.info.source} has no gain step of {gain_db:g} dB", f"The nearest is {step_db:g}."
        )
    return [
        ProfileRow(
            frequency_hz=frequency_hz,
            sample_rate_hz=radio.transmitter.default_sample_rate_hz,
            measured=date.today(),
            gains_db=(step_db,),
            levels_db=(power_dbm,),
            declared=True,
        )
        for frequency_hz in frequencies_hz
    ]
