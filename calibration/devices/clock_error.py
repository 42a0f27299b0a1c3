"""A receiver's crystal error, from a known carrier or from the pilots of ATSC stations."""

from collections.abc import Callable, Sequence
from statistics import median

from calibration.devices.carrier import MAX_CLOCK_ERROR_PPM, find_carrier, tune_beside
from measure.plans import Channel
from measure.sensing.detectors.pilot import PILOT_OFFSET_HZ
from radio.interface import Radio
from wscore.errors import InputError
from wscore.units import format_frequency

# Stations hold their pilots to about a kilohertz; deliberate offsets are 19 kHz or more.
_STATIONS_AGREE_PPM = 2.5
_TUNINGS_AGREE_HZ = 300.0
_DWELL_S = 0.06


def error_from_carrier_ppm(radio: Radio, carrier_hz: float) -> float:
    error_ppm = _error_ppm(radio, carrier_hz)
    if error_ppm is None:
        cause = f"no carrier was heard within {MAX_CLOCK_ERROR_PPM:g} ppm of {format_frequency(carrier_hz)}"
        raise InputError(cause, "Check the frequency, and that the source is on and unmodulated.")
    return error_ppm


def error_from_pilots_ppm(
    radio: Radio, channels: Sequence[Channel], on_progress: Callable[[float], None]
) -> tuple[float, list[int]]:
    """The error on which most stations agree, and their channels."""
    errors_ppm: dict[int, float] = {}
    for done, channel in enumerate(channels, 1):
        if (error_ppm := _error_ppm(radio, channel.low_hz + PILOT_OFFSET_HZ)) is not None:
            errors_ppm[channel.number] = error_ppm
        on_progress(done / len(channels))
    if not errors_ppm:
        raise InputError(
            "no ATSC pilot was heard", "Connect an antenna, or use --carrier with a known source."
        )
    # Offsets raise a pilot, which lowers the apparent error. So in a tie, the highest error is the true one.
    groups = (
        [number for number, other_ppm in errors_ppm.items() if abs(other_ppm - ppm) <= _STATIONS_AGREE_PPM]
        for ppm in sorted(errors_ppm.values(), reverse=True)
    )
    agreeing = max(groups, key=len)
    return median(errors_ppm[number] for number in agreeing), agreeing


def _error_ppm(radio: Radio, carrier_hz: float) -> float | None:
    """A carrier must appear in one place from both sides, which a spur that follows the tuning does not."""
    seen_hz = []
    for side in (1, -1):
        tune_beside(radio, carrier_hz, radio.receiver.default_gain_db, side)
        carrier = find_carrier(radio.capture_unclipped(_DWELL_S), carrier_hz)
        if carrier is None:
            return None
        seen_hz.append(carrier.frequency_hz)
    if abs(seen_hz[0] - seen_hz[1]) > _TUNINGS_AGREE_HZ:
        return None
    return (carrier_hz / (sum(seen_hz) / 2) - 1) * 1e6
