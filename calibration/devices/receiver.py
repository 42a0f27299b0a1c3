"""Receiver calibration: level, clock error, noise floor and spurs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import median

import numpy as np

from calibration.devices.carrier import (
    MAX_CLOCK_ERROR_PPM,
    MAX_LEVEL_DBFS,
    MIN_SNR_DB,
    Carrier,
    find_carrier,
    fine_spectrum,
    gain_steps,
    listen_for_carrier,
    tune_beside,
)
from calibration.devices.sources import KnownSource
from measure.dsp.noise import noise_density
from measure.plans import Channel
from measure.sensing.detectors.pilot import PILOT_OFFSET_HZ
from radio.capture import Capture, ReceiverSpur
from radio.interface import Radio
from radio.profiles import ProfileRow
from wscore.errors import InputError
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, format_frequency, to_db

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


def measure_gain_row(radio: Radio, source: KnownSource, frequency_hz: float, today: date) -> ProfileRow:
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
    return ProfileRow(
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


_NOISE_SAMPLES = 1 << 15
_NOISE_BINS = 256
# Noise starts to clip at -9 dBFS, and it varies over the band.
_LOUDEST_NOISE_DBFS = -15.0
# As long as the default dwell of sensing, so that no spur that it can see is missed here.
_SPUR_DWELL_S = 0.05
# Noise passes this in one bin in a million, and a spur must also show at two tunings.
_LINE_OVER_NOISE = 14.0
_SAME_LINE_HZ = 500.0
_NOT_TERMINATED_DB = 3.0


def measure_noise_row(radio: Radio, frequency_hz: float, today: date) -> ProfileRow:
    """Gains at which the receiver's own noise clips are left out."""
    floors_db: dict[float, float] = {}
    for gain_db in gain_steps(radio.receiver.gains_db):
        radio.tune(frequency_hz, gain_db=gain_db)
        capture = _capture_noise(radio)
        if not capture.overload:
            floors_db[capture.gain_db or 0.0] = round(_floor_dbfs_per_hz(capture), 2)
    if not floors_db:
        raise _not_terminated(frequency_hz)
    gains_db = sorted(floors_db)
    return ProfileRow(
        frequency_hz=frequency_hz,
        sample_rate_hz=radio.tuning.sample_rate_hz,
        measured=today,
        gains_db=tuple(gains_db),
        levels_db=tuple(floors_db[gain_db] for gain_db in gains_db),
    )


def find_spurs(
    radio: Radio, low_hz: float, high_hz: float, on_progress: Callable[[float], None]
) -> list[ReceiverSpur]:
    """The lines that stay where they are when the tuning moves. Hops overlap so that each is seen twice."""
    limits, rate_hz = radio.receiver, radio.tuning.sample_rate_hz
    step_hz = limits.usable_fraction * rate_hz / 2
    count = math.ceil((high_hz - low_hz) / step_hz) + 2
    centres_hz = [hz for n in range(count) if limits.reaches(hz := round(low_hz + (n - 0.5) * step_hz))]
    spurs: list[ReceiverSpur] = []
    floors_db: list[float] = []
    before: list[ReceiverSpur] = []
    _tune_to_highest_useful_gain(radio, centres_hz[0])
    for done, centre_hz in enumerate(centres_hz, 1):
        radio.tune(centre_hz)
        capture = radio.capture(_SPUR_DWELL_S)
        lines, floor_db = _lines_and_floor(capture)
        floors_db.append(math.inf if capture.overload else floor_db)
        _check_terminated(floors_db, centre_hz, step_hz)
        for line in lines:
            at_hz = line.frequency_hz
            again_dbfs = [old.level_dbfs for old in before if abs(old.frequency_hz - at_hz) < _SAME_LINE_HZ]
            new = not spurs or at_hz - spurs[-1].frequency_hz > _SAME_LINE_HZ
            if again_dbfs and new and not _could_be_a_pilot(at_hz):
                spurs.append(ReceiverSpur(float(round(at_hz)), round(max(line.level_dbfs, *again_dbfs), 1)))
        before = lines
        on_progress(done / len(centres_hz))
    return spurs


def _tune_to_highest_useful_gain(radio: Radio, frequency_hz: float) -> None:
    """A HackRF has so much gain that its own noise clips. Clipping by a carrier is no reason to go lower."""
    rate_hz = radio.tune(frequency_hz, gain_db=max(radio.receiver.gains_db, default=None)).sample_rate_hz
    while _floor_dbfs_per_hz(_capture_noise(radio)) + to_db(rate_hz) > _LOUDEST_NOISE_DBFS:
        if not radio.reduce_gain():
            return


def _capture_noise(radio: Radio) -> Capture:
    return radio.capture(_NOISE_SAMPLES / radio.tuning.sample_rate_hz)


def _floor_dbfs_per_hz(capture: Capture) -> float:
    spectrum = fine_spectrum(capture, capture.sample_rate_hz / _NOISE_BINS)
    flat = np.abs(spectrum.offsets_hz) < capture.usable_fraction * capture.sample_rate_hz / 2
    return to_db(noise_density(spectrum, flat))


def _lines_and_floor(capture: Capture) -> tuple[list[ReceiverSpur], float]:
    spectrum = fine_spectrum(capture, 1 / capture.duration_s)
    # A little past the usable part, so that a line on the seam of two hops is in both.
    inside = np.abs(spectrum.offsets_hz) < 0.51 * capture.usable_fraction * capture.sample_rate_hz
    noise, density = noise_density(spectrum, inside), spectrum.density
    peaks = (
        (density > _LINE_OVER_NOISE * noise)
        & (density >= np.roll(density, 1))
        & (density > np.roll(density, -1))
    )
    bin_hz = capture.sample_rate_hz / len(density)
    lines = [
        ReceiverSpur(
            capture.frequency_hz + spectrum.offsets_hz[peak],
            to_db(density[peak - 3 : peak + 4].sum() * bin_hz),
        )
        for peak in np.flatnonzero(peaks & inside)
    ]
    return lines, to_db(noise)


def _check_terminated(floors_db: list[float], centre_hz: float, step_hz: float) -> None:
    """With an antenna still on, stations would be stored as spurs, and sensing would then overlook them."""
    recent_db = floors_db[-max(round(6e6 / step_hz), 2) :]
    if math.isinf(floors_db[-1]) or max(recent_db) - min(recent_db) > _NOT_TERMINATED_DB:
        raise _not_terminated(centre_hz)


def _not_terminated(frequency_hz: float) -> InputError:
    cause = f"there is a signal near {format_frequency(frequency_hz)}, so the input is not terminated"
    return InputError(cause, "Put a 50 Ω load in place of the antenna, and try again.")


def _could_be_a_pilot(line_hz: float) -> bool:
    """A station can leak into an unshielded dongle, and must never be listed as a spur."""
    off_grid_hz = math.remainder(line_hz - 470e6 - PILOT_OFFSET_HZ, 6e6)
    return 470e6 < line_hz < 698e6 and abs(off_grid_hz) < MAX_CLOCK_ERROR_PPM * 1e-6 * line_hz
