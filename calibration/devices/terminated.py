"""A receiver's own noise floor and spurs, with a 50 Ω load on its input."""

import math
from collections.abc import Callable
from datetime import date

import numpy as np

from calibration.devices.carrier import MAX_CLOCK_ERROR_PPM, fine_spectrum, gain_steps
from measure.dsp.noise import noise_density
from measure.sensing.detectors.pilot import PILOT_OFFSET_HZ
from radio.capture import Capture, Spur
from radio.interface import Radio
from radio.profiles.profile import Row
from wscore.errors import InputError
from wscore.units import format_frequency, to_db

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


def measure_noise_row(radio: Radio, frequency_hz: float, today: date) -> Row:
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
    return Row(
        frequency_hz=frequency_hz,
        sample_rate_hz=radio.tuning.sample_rate_hz,
        measured=today,
        gains_db=tuple(gains_db),
        levels_db=tuple(floors_db[gain_db] for gain_db in gains_db),
    )


def find_spurs(
    radio: Radio, low_hz: float, high_hz: float, on_progress: Callable[[float], None]
) -> list[Spur]:
    """The lines that stay where they are when the tuning moves. Hops overlap so that each is seen twice."""
    limits, rate_hz = radio.receiver, radio.tuning.sample_rate_hz
    step_hz = limits.usable_fraction * rate_hz / 2
    count = math.ceil((high_hz - low_hz) / step_hz) + 2
    centres_hz = [hz for n in range(count) if limits.reaches(hz := round(low_hz + (n - 0.5) * step_hz))]
    spurs: list[Spur] = []
    floors_db: list[float] = []
    before: list[Spur] = []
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
                spurs.append(Spur(float(round(at_hz)), round(max(line.level_dbfs, *again_dbfs), 1)))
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


def _lines_and_floor(capture: Capture) -> tuple[list[Spur], float]:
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
        Spur(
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
