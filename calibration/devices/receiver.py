"""Receiver calibration. Each measurement needs something else on the input.

- dBFS to dBm at each gain step, from a carrier of known power: `measure_gain_row`.
- The clock error, from a carrier of known frequency or from ATSC pilots: `clock_error_from_*`.
- The noise floor and spurs, with a 50 Ω load: `measure_noise_row` and `find_spurs`.
"""

import math
from collections.abc import Callable, Sequence
from datetime import date
from statistics import median

import numpy as np

from calibration.devices.carrier import (
    MAX_CLOCK_ERROR_PPM,
    MAX_LEVEL_DBFS,
    MIN_SNR_DB,
    Carrier,
    capture_psd,
    find_carrier,
    gain_steps,
    measure_steady_carrier,
    tune_beside,
)
from calibration.devices.sources import ReferenceSource
from measure.dsp.noise import noise_density
from measure.plans import Channel
from measure.sensing.config import SensingConfig
from measure.tv import ATSC_PILOT_OFFSET_HZ
from radio.capture import Capture, ReceiverSpur
from radio.interface import Radio
from radio.profiles import ProfileRow
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, format_frequency, to_db

_TARGET_DBFS = -25.0
_START_DBM = -95.0
_LEVEL_STEP_DB = 15.0
# Far under what damages a receiver, even if the stated loss is 20 dB too high.
_MAX_INPUT_DBM = -25.0
# No noise figure is under 0 dB, but the source and the stated loss have small errors.
_NOISE_FIGURE_RANGE_DB = (-1.0, 35.0)
_FAR_FROM_CLIPPING_DBFS = -20.0

_CLOCK_DWELL_S = 0.06
# Stations keep their pilots within about 1 kHz, and a deliberate offset is 19 kHz or more.
_STATIONS_AGREE_PPM = 2.5
_TUNINGS_AGREE_HZ = 300.0

_NOISE_SAMPLES = 1 << 15
_NOISE_BINS = 256
# Noise starts to clip at -9 dBFS, and its level varies over the band.
_MAX_NOISE_DBFS = -15.0
# The default dwell of sensing, so that every spur that sensing can detect is found here.
_SPUR_DWELL_S = SensingConfig.dwell_s
# The least ratio of a bin to the noise density. Pfa = exp(-14) ≈ 10⁻⁶, and a spur must pass at two tunings.
_SPUR_THRESHOLD = 14.0
_SAME_SPUR_HZ = 500.0
_MAX_FLOOR_CHANGE_DB = 3.0


def measure_gain_row(radio: Radio, source: ReferenceSource, frequency_hz: float, today: date) -> ProfileRow:
    """Measure the input power at full scale, source dBm - carrier dBFS, at each gain step of one frequency.

    A step is left out if the source cannot be set between the noise and clipping.
    """
    carriers: dict[float, Carrier] = {}
    full_scale_dbm: dict[float, float] = {}
    wanted_dbm = _START_DBM
    for step_db in reversed(gain_steps(radio.receiver.gains_db)):
        tune_beside(radio, frequency_hz, step_db)
        if found := _measure_in_range(radio, source, frequency_hz, wanted_dbm):
            # A profile is looked up by the gain that the radio reads back.
            gain_db = radio.tuning.gain_db or 0.0
            carriers[gain_db], level_dbm = found
            full_scale_dbm[gain_db] = level_dbm - carriers[gain_db].level_dbfs
            wanted_dbm = full_scale_dbm[gain_db] + _TARGET_DBFS
    if not carriers:
        cause = f"{radio.info.source} heard no clean carrier at {format_frequency(frequency_hz)} at any gain"
        fix = "Check the cable, and that the source is on and steady, at about -80 dBm at the receiver."
        raise InputError(cause, fix)
    _check_noise_figure(carriers, full_scale_dbm, frequency_hz)
    return _profile_row(radio, frequency_hz, today, full_scale_dbm, decimals=3)


def _measure_in_range(
    radio: Radio, source: ReferenceSource, frequency_hz: float, wanted_dbm: float
) -> tuple[Carrier, float] | None:
    """Step the source until the carrier is neither too weak nor too strong. Return it and its dBm."""
    tried_dbm: set[float] = set()
    while (
        level_dbm := round(source.send(frequency_hz, min(wanted_dbm, _MAX_INPUT_DBM)), 6)
    ) not in tried_dbm:
        tried_dbm.add(level_dbm)
        carrier, capture = measure_steady_carrier(radio, frequency_hz)
        too_strong = capture.overload or (carrier is not None and carrier.level_dbfs > MAX_LEVEL_DBFS)
        if carrier and not too_strong and carrier.snr_db >= MIN_SNR_DB:
            return carrier, level_dbm
        wanted_dbm = level_dbm + (-_LEVEL_STEP_DB if too_strong else _LEVEL_STEP_DB)
    return None


def _check_noise_figure(
    carriers: dict[float, Carrier], full_scale_dbm: dict[float, float], frequency_hz: float
) -> None:
    """Refuse levels that imply an impossible noise figure: the lowest input noise density over kT.

    This finds a wrong attenuator, and a spur that was measured while the source was off.
    """
    noise_dbm_per_hz = min(carrier.noise_dbfs_per_hz + full_scale_dbm[db] for db, carrier in carriers.items())
    figure_db = noise_dbm_per_hz - THERMAL_NOISE_DBM_PER_HZ
    # If the source clips the high gains, only the low ones remain, and their noise figure really is high.
    far_from_clipping = max(carrier.level_dbfs for carrier in carriers.values()) < _FAR_FROM_CLIPPING_DBFS
    if figure_db < _NOISE_FIGURE_RANGE_DB[0] or (figure_db > _NOISE_FIGURE_RANGE_DB[1] and far_from_clipping):
        cause = f"the level at {format_frequency(frequency_hz)} implies a noise figure of {figure_db:.0f} dB"
        names = f"{parameter('level_dbm')} and {parameter('loss_db')}"
        raise InputError(cause, f"Check that the source is on, and the figures in {names}.")


def _profile_row(
    radio: Radio, frequency_hz: float, today: date, levels_db: dict[float, float], *, decimals: int
) -> ProfileRow:
    """Return the row for `levels_db`, which are by gain, at the radio's present sample rate."""
    gains_db = tuple(sorted(levels_db))
    return ProfileRow(
        frequency_hz=frequency_hz,
        sample_rate_hz=radio.tuning.sample_rate_hz,
        measured=today,
        gains_db=gains_db,
        levels_db=tuple(round(levels_db[gain_db], decimals) for gain_db in gains_db),
    )


def clock_error_from_carrier_ppm(radio: Radio, carrier_hz: float) -> float:
    """Measure the clock error from a carrier whose true frequency is `carrier_hz`."""
    error_ppm = _clock_error_ppm(radio, carrier_hz)
    if error_ppm is None:
        cause = f"no carrier was heard within {MAX_CLOCK_ERROR_PPM:g} ppm of {format_frequency(carrier_hz)}"
        raise InputError(cause, "Check the frequency, and that the source is on and unmodulated.")
    return error_ppm


def clock_error_from_pilots_ppm(
    radio: Radio, channels: Sequence[Channel], on_progress: Callable[[float], None]
) -> tuple[float, list[int]]:
    """Return the median clock error of the largest group of ATSC pilots that agree, and their channels."""
    errors_ppm: dict[int, float] = {}
    for done, channel in enumerate(channels, 1):
        if (error_ppm := _clock_error_ppm(radio, channel.low_hz + ATSC_PILOT_OFFSET_HZ)) is not None:
            errors_ppm[channel.number] = error_ppm
        on_progress(done / len(channels))
    if not errors_ppm:
        fix = f"Connect an antenna, or use {parameter('carrier_hz')} with a known source."
        raise InputError("no ATSC pilot was heard", fix)
    # A station's offset raises its pilot, which lowers the apparent error. So a tie goes to the highest.
    groups = (
        [number for number, other_ppm in errors_ppm.items() if abs(other_ppm - ppm) <= _STATIONS_AGREE_PPM]
        for ppm in sorted(errors_ppm.values(), reverse=True)
    )
    agreeing = max(groups, key=len)
    return median(errors_ppm[number] for number in agreeing), agreeing


def _clock_error_ppm(radio: Radio, carrier_hz: float) -> float | None:
    """Return (true frequency / measured frequency - 1)·10⁶, which is positive for a fast clock.

    The carrier is measured from two tunings. If they disagree it is a spur that moves with the tuning.
    """
    measured_hz = []
    for side in (1, -1):
        tune_beside(radio, carrier_hz, radio.receiver.default_gain_db, side)
        carrier = find_carrier(radio.capture_unclipped(_CLOCK_DWELL_S), carrier_hz)
        if carrier is None:
            return None
        measured_hz.append(carrier.frequency_hz)
    if abs(measured_hz[0] - measured_hz[1]) > _TUNINGS_AGREE_HZ:
        return None
    return (carrier_hz / (sum(measured_hz) / 2) - 1) * 1e6


def measure_noise_row(radio: Radio, frequency_hz: float, today: date) -> ProfileRow:
    """Measure the noise floor in dBFS/Hz at each gain step of one frequency, except where the noise clips."""
    floors_db: dict[float, float] = {}
    for gain_db in gain_steps(radio.receiver.gains_db):
        radio.tune(frequency_hz, gain_db=gain_db)
        capture = _capture_noise(radio)
        if not capture.overload:
            floors_db[capture.gain_db or 0.0] = _noise_floor_dbfs_per_hz(capture)
    if not floors_db:
        raise _not_terminated(frequency_hz)
    return _profile_row(radio, frequency_hz, today, floors_db, decimals=2)


def find_spurs(
    radio: Radio, low_hz: float, high_hz: float, on_progress: Callable[[float], None]
) -> list[ReceiverSpur]:
    """Sweep a terminated receiver, and return the spectral lines that do not move with the tuning.

    Hops overlap by half, and a line counts if two hops in a row have it at the same frequency.
    """
    limits, rate_hz = radio.receiver, radio.tuning.sample_rate_hz
    step_hz = limits.usable_fraction_at(rate_hz) * rate_hz / 2
    count = math.ceil((high_hz - low_hz) / step_hz) + 2
    centres_hz = [hz for n in range(count) if limits.reaches(hz := round(low_hz + (n - 0.5) * step_hz))]
    spurs: list[ReceiverSpur] = []
    floors_db: list[float] = []
    previous: list[ReceiverSpur] = []
    _tune_to_highest_unclipped_gain(radio, centres_hz[0])
    for done, centre_hz in enumerate(centres_hz, 1):
        radio.tune(centre_hz)
        capture = radio.capture(_SPUR_DWELL_S)
        lines, floor_db = _lines_and_floor(capture)
        floors_db.append(floor_db)
        # A floor that changes within a TV channel's width is a station, which must not be stored as spurs.
        recent_db = floors_db[-max(round(6e6 / step_hz), 2) :]
        if capture.overload or max(recent_db) - min(recent_db) > _MAX_FLOOR_CHANGE_DB:
            raise _not_terminated(centre_hz)
        for line in lines:
            at_hz = line.frequency_hz
            before_dbfs = [
                old.level_dbfs for old in previous if abs(old.frequency_hz - at_hz) < _SAME_SPUR_HZ
            ]
            is_new = not spurs or at_hz - spurs[-1].frequency_hz > _SAME_SPUR_HZ
            if before_dbfs and is_new and not _could_be_atsc_pilot(at_hz):
                spurs.append(ReceiverSpur(float(round(at_hz)), round(max(line.level_dbfs, *before_dbfs), 1)))
        previous = lines
        on_progress(done / len(centres_hz))
    return spurs


def _tune_to_highest_unclipped_gain(radio: Radio, frequency_hz: float) -> None:
    """Lower the gain from its maximum until the noise does not clip, as a HackRF's own noise does.

    The test is on the noise floor, because clipping by a carrier must be reported and not avoided.
    """
    rate_hz = radio.tune(frequency_hz, gain_db=max(radio.receiver.gains_db, default=None)).sample_rate_hz
    while _noise_floor_dbfs_per_hz(_capture_noise(radio)) + to_db(rate_hz) > _MAX_NOISE_DBFS:
        if not radio.reduce_gain():
            return


def _capture_noise(radio: Radio) -> Capture:
    return radio.capture(_NOISE_SAMPLES / radio.tuning.sample_rate_hz)


def _noise_floor_dbfs_per_hz(capture: Capture) -> float:
    """Return the median noise density in the passband."""
    psd = capture_psd(capture, capture.sample_rate_hz / _NOISE_BINS)
    passband = np.abs(psd.offsets_hz) < capture.usable_fraction * capture.sample_rate_hz / 2
    return to_db(noise_density(psd, passband))


def _lines_and_floor(capture: Capture) -> tuple[list[ReceiverSpur], float]:
    """Return the peaks over the threshold in one periodogram of the capture, and the floor in dBFS/Hz."""
    psd = capture_psd(capture, 1 / capture.duration_s)
    # Slightly wider than the passband, so that a line at the edge of a hop is still seen twice.
    passband = np.abs(psd.offsets_hz) < 0.51 * capture.usable_fraction * capture.sample_rate_hz
    noise, density = noise_density(psd, passband), psd.density
    is_peak = (density >= np.roll(density, 1)) & (density > np.roll(density, -1))
    bin_hz = capture.sample_rate_hz / len(density)
    lines = [
        ReceiverSpur(
            capture.frequency_hz + psd.offsets_hz[at], to_db(density[at - 3 : at + 4].sum() * bin_hz)
        )
        for at in np.flatnonzero(passband & is_peak & (density > _SPUR_THRESHOLD * noise))
    ]
    return lines, to_db(noise)


def _not_terminated(frequency_hz: float) -> InputError:
    cause = f"there is a signal near {format_frequency(frequency_hz)}, so the input is not terminated"
    return InputError(cause, "Put a 50 Ω load in place of the antenna, and try again.")


def _could_be_atsc_pilot(line_hz: float) -> bool:
    """Whether a line is within the clock error of a US UHF channel's pilot.

    A station can leak into an unshielded dongle. If it were stored as a spur, sensing would ignore it.
    """
    from_pilot_hz = math.remainder(line_hz - 470e6 - ATSC_PILOT_OFFSET_HZ, 6e6)
    return 470e6 < line_hz < 698e6 and abs(from_pilot_hz) < MAX_CLOCK_ERROR_PPM * 1e-6 * line_hz
