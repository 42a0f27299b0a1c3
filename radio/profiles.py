"""Device profiles: the stored calibration of each radio, interpolation in it, and its file.

A profile is interpolated linearly in gain and frequency, and never extrapolated. It is applied only to the
device that has its serial number or label.
"""

import os
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from difflib import get_close_matches
from hashlib import blake2b
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from platformdirs import user_data_path
from pydantic import Field, model_validator

from radio.capture import Calibration, ReceiverSpur, Tuning
from radio.info import RadioInfo
from radio.interface import Profile, Radio
from wscore.errors import FileError, InputError, issue_warning
from wscore.files.documents import Document, read_document
from wscore.files.output import write_json, writing
from wscore.units import format_frequency

PROFILE_VERSION = 1
ROW_FREQUENCY_TOLERANCE = 0.01
"""The relative distance, about one TV channel, within which a row applies alone.

Receivers are tuned a little to one side of the signal that they measure.
"""
_GAIN_TOLERANCE_DB = 0.05
_RATE_TOLERANCE = 0.01
_MAX_LEVEL_DB = 400.0
_Decibels = Annotated[float, Field(ge=-_MAX_LEVEL_DB, le=_MAX_LEVEL_DB)]

STALE_AFTER = timedelta(days=365)
_FACTORY_SERIAL = re.compile(r"0*1?|77771111153705700|0*(978|1000|1090)|stx:(978|1090):\d+")
"""Serial numbers that many dongles share: the default, that with no EEPROM, and those of ADS-B models."""


class DeviceId(Document):
    """What identifies one device: its driver and model, and its serial number or label."""

    driver: str
    model: str
    serial: str | None = None
    label: str | None = None


class ProfileRow(Document):
    """One calibrated quantity at one frequency: a level for each gain, in rising order of gain."""

    frequency_hz: float = Field(gt=0)
    sample_rate_hz: float = Field(gt=0)
    measured: date
    gains_db: tuple[_Decibels, ...] = Field(min_length=1)
    levels_db: tuple[_Decibels, ...]
    declared: bool = False
    """Whether the user stated the level, so that it was not measured."""

    @model_validator(mode="after")
    def _one_level_per_gain(self) -> Self:
        if len(self.levels_db) != len(self.gains_db) or any(a >= b for a, b in pairwise(self.gains_db)):
            raise InputError("gains_db must rise, with one of levels_db for each", "Calibrate again.")
        return self

    def at(self, gain_db: float) -> float | None:
        """Interpolate the level at `gain_db`. None outside the row's gains."""
        if not self.gains_db[0] - _GAIN_TOLERANCE_DB <= gain_db <= self.gains_db[-1] + _GAIN_TOLERANCE_DB:
            return None
        return float(np.interp(gain_db, self.gains_db, self.levels_db))


class ClockError(Document):
    """The measured error of a radio's crystal, positive if it is fast, and the reference used."""

    ppm: float = Field(ge=-1000, le=1000)
    measured: date
    reference: str


class DeviceProfile(Document):
    """A profile as it is stored. docs/formats.md describes its keys."""

    version: Literal[1] = 1
    device: DeviceId
    input_dbm_at_full_scale: tuple[ProfileRow, ...] = ()
    output_dbm_at_full_scale: tuple[ProfileRow, ...] = ()
    noise_dbfs_per_hz: tuple[ProfileRow, ...] = ()
    spurs: tuple[ReceiverSpur, ...] = ()
    clock_error: ClockError | None = None

    @model_validator(mode="after")
    def _spurs_are_possible(self) -> Self:
        if not all(spur.frequency_hz > 0 and abs(spur.level_dbfs) <= _MAX_LEVEL_DB for spur in self.spurs):
            raise InputError("a spur has an impossible frequency or level", "Calibrate again.")
        return self

    def dates(self) -> list[date]:
        """Return the date of each measurement in the profile."""
        rows = (*self.input_dbm_at_full_scale, *self.output_dbm_at_full_scale, *self.noise_dbfs_per_hz)
        return [row.measured for row in rows] + ([self.clock_error.measured] if self.clock_error else [])


def merge_rows(
    old: Iterable[ProfileRow], new: Iterable[ProfileRow], *, by_rate: bool = False
) -> tuple[ProfileRow, ...]:
    """Return the rows sorted by frequency. A new row replaces an old one at the same frequency.

    With `by_rate`, it does so only if they also have the same sample rate.
    """
    rows = {(row.frequency_hz, round(row.sample_rate_hz) if by_rate else 0): row for row in (*old, *new)}
    return tuple(rows[key] for key in sorted(rows))


def interpolate_rows(rows: Sequence[ProfileRow], frequency_hz: float, gain_db: float) -> float | None:
    """Interpolate linearly in gain, and then in frequency between the two nearest `rows`.

    `rows` are sorted by frequency. If only one of the two covers the gain, it applies within
    `ROW_FREQUENCY_TOLERANCE`. Otherwise the result is None.
    """
    above = bisect_left(rows, frequency_hz, key=lambda row: row.frequency_hz)
    known = [
        (row.frequency_hz, level_db)
        for row in rows[max(above - 1, 0) : above + 1]
        if (level_db := row.at(gain_db)) is not None
    ]
    if len(known) == 2:
        frequencies_hz, levels_db = zip(*known, strict=True)
        return float(np.interp(frequency_hz, frequencies_hz, levels_db))
    return next(
        (level_db for hz, level_db in known if abs(frequency_hz / hz - 1) <= ROW_FREQUENCY_TOLERANCE), None
    )


def coverage_ranges(rows: Sequence[ProfileRow]) -> list[list[ProfileRow]]:
    """Group rows, sorted by frequency, into runs that have a gain in common and the same `declared`."""
    runs: list[list[ProfileRow]] = []
    for row in rows:
        if runs and runs[-1][0].declared == row.declared and _shared_gains_db([*runs[-1], row]):
            runs[-1].append(row)
        else:
            runs.append([row])
    return runs


def describe_coverage(rows: Sequence[ProfileRow]) -> str:
    """Describe the frequency range of each run of rows, and the gains that all its rows cover."""
    parts = []
    for run in coverage_ranges(rows):
        ends = dict.fromkeys(format_frequency(row.frequency_hz) for row in (run[0], run[-1]))
        gains = dict.fromkeys(f"{gain_db:g}" for gain_db in _shared_gains_db(run))
        parts.append(f"{' to '.join(ends)} at a gain of {' to '.join(gains)} dB")
    return ", and ".join(parts)


def _shared_gains_db(rows: Sequence[ProfileRow]) -> tuple[float, ...]:
    """Return the lowest and highest gain that all the rows cover, or () if there is none."""
    lowest_db, highest_db = max(row.gains_db[0] for row in rows), min(row.gains_db[-1] for row in rows)
    return (lowest_db, highest_db) if lowest_db <= highest_db else ()


class AppliedProfile:
    """The `Profile` of the radio named `source`, from its stored profile.

    `own` is the calibration that a simulated radio already has. It supplies what `stored` lacks.
    """

    def __init__(self, stored: DeviceProfile, source: str, own: Profile | None = None) -> None:
        self._own = own
        self.stored = stored
        self._source = source
        self._inputs = merge_rows((), stored.input_dbm_at_full_scale)
        self._outputs = merge_rows((), stored.output_dbm_at_full_scale)
        self._noise = merge_rows((), stored.noise_dbfs_per_hz, by_rate=True)

    def calibration(self, tuning: Tuning) -> Calibration | None:
        """Interpolate the receiver's calibration. Warn if the tuning is outside the profile's range."""
        own = self._own.calibration(tuning) if self._own else None
        if not (dates := self.stored.dates()):
            return own
        frequency_hz, gain_db = tuning.frequency_hz, tuning.gain_db or 0.0
        full_scale_dbm = interpolate_rows(self._inputs, frequency_hz, gain_db)
        if self._inputs and full_scale_dbm is None and own is None:
            covered = describe_coverage(self._inputs)
            message = f"The profile of {self._source} covers {covered}. Outside that, levels are in dBFS."
            issue_warning(message)
        # The ADC's noise is spread over the sample rate, so a noise PSD is valid only at the rate measured.
        rate_hz = tuning.sample_rate_hz
        noise = [row for row in self._noise if abs(row.sample_rate_hz / rate_hz - 1) < _RATE_TOLERANCE]
        stored = Calibration(
            f"its profile of {min(dates)}",
            full_scale_dbm,
            self.stored.clock_error.ppm if self.stored.clock_error else None,
            interpolate_rows(noise, frequency_hz, gain_db),
            tuple(spur for spur in self.stored.spurs if abs(spur.frequency_hz - frequency_hz) <= rate_hz / 2),
        )
        measured = {name: value for name, value in vars(stored).items() if value not in (None, ())}
        return replace(own, **measured) if own else stored

    def output_dbm_at_full_scale(self, frequency_hz: float, gain_db: float) -> float | None:
        """Interpolate the transmitter's output for a 0 dBFS signal."""
        output_dbm = interpolate_rows(self._outputs, frequency_hz, gain_db)
        if output_dbm is None and self._own:
            return self._own.output_dbm_at_full_scale(frequency_hz, gain_db)
        return output_dbm


def profile_folder() -> Path:
    """Return the folder of profiles, under `WSRADIO_HOME` or else the user's data folder."""
    return Path(os.environ.get("WSRADIO_HOME") or user_data_path("wsradio", appauthor=False)) / "profiles"


def device_id(info: RadioInfo) -> DeviceId | None:
    """Return a radio's identity, or None if it has neither a label nor a unique serial number."""
    if info.serial and not _FACTORY_SERIAL.fullmatch(info.serial) and not info.label:
        return DeviceId(driver=info.driver, model=info.model, serial=info.serial)
    return DeviceId(driver=info.driver, model=info.model, label=info.label) if info.label else None


def profile_path(device: DeviceId) -> Path:
    """Return the path of a device's profile."""
    # The hash separates names that differ only in characters that a file name cannot hold.
    identity = repr((device.driver, device.model, device.serial, device.label))
    name = re.sub(r"[^a-z0-9]+", "-", f"{device.driver}-{device.label or device.serial}".lower())[:80]
    return profile_folder() / f"{name}-{blake2b(identity.encode(), digest_size=4).hexdigest()}.json"


def load_profile(device: DeviceId) -> DeviceProfile | None:
    """Read a device's profile, or return None if it has none."""
    path = profile_path(device)
    if not path.exists():
        return None
    try:
        profile = read_document(path, DeviceProfile, version=PROFILE_VERSION)
    except FileError as error:
        start_again = "To do without this profile, delete the file, and calibrate the radio again for dBm."
        error.fix = f"{error.fix} {start_again}".strip()
        raise
    if profile.device != device:
        fix = "Move it away, and calibrate this device."
        raise FileError(path, "this is the profile of another device", fix, place="device")
    return profile


def profile_to_update(info: RadioInfo) -> DeviceProfile:
    """Return the radio's stored profile, or an empty one.

    Call this before measuring: it raises an error if the result could not be saved.
    """
    if not info.live:
        raise InputError(f"{info.source} is a recording", "Name a radio.")
    if (device := device_id(info)) is None:
        cause = f"{info.source} has no serial of its own, so its profile could be applied to another device"
        other_way = ", or set a serial with rtl_eeprom -s" if info.driver == "rtlsdr" else ""
        raise InputError(cause, f"Add a label wherever you name it, as in {info.source}#roof{other_way}.")
    with writing(profile_folder()):
        profile_folder().mkdir(parents=True, exist_ok=True)
    return load_profile(device) or DeviceProfile(device=device)


def save_profile(profile: DeviceProfile) -> Path:
    """Write a profile, and return its path."""
    path = profile_path(profile.device)
    write_json(path, profile.model_dump(exclude_none=True))
    return path


def attach_profile(radio: Radio) -> None:
    """Set `radio.profile` from its stored profile. Warn if that is old, or a label seems mistyped."""
    source, device = radio.info.source, device_id(radio.info)
    if device is None or (profile := load_profile(device) or _from_former_model(radio.info, device)) is None:
        if labels := _likely_labels(radio.info):
            names = " or ".join(f"{source.partition('#')[0]}#{label}" for label in labels)
            issue_warning(f"{source} has no profile. If it is a radio that you labelled, name it {names}.")
        return
    radio.profile = AppliedProfile(profile, source, radio.profile)
    if profile.dates() and date.today() - (oldest := min(profile.dates())) > STALE_AFTER:
        issue_warning(f"The profile of {source} dates from {oldest}. Calibrate it again.")


def _from_former_model(info: RadioInfo, device: DeviceId) -> DeviceProfile | None:
    """Return what still holds of a profile that was made with another scale of gain: the clock error."""
    if not info.former_model:
        return None
    if (former := load_profile(device.model_copy(update={"model": info.former_model}))) is None:
        return None
    issue_warning(
        f"The profile of {info.source} was made with another scale of gain, so only its clock error is used. "
        "Calibrate it again for dBm."
    )
    return DeviceProfile(device=device, clock_error=former.clock_error)


def _likely_labels(info: RadioInfo) -> list[str]:
    """Return the stored labels that the user may have left out or mistyped for this radio."""
    if info.label is None:
        return [] if device_id(info) else list(_labels_of_model(info))
    typed = [info.label.casefold()]
    return [label for label in _labels_of_model(info) if get_close_matches(label.casefold(), typed)]


def _labels_of_model(info: RadioInfo) -> Iterator[str]:
    """Yield the labels of the stored profiles with this radio's driver and model."""
    for path in sorted(profile_folder().glob(f"{info.driver}-*.json")):
        try:
            device = read_document(path, DeviceProfile).device
        except FileError:
            continue  # Another device's damaged profile must not stop this one.
        if device.label and device.model == info.model:
            yield device.label
