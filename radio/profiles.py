"""A device profile: its stored form, and interpolation within it. It never extrapolates."""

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
# A reading also stands for frequencies this close, about a channel, since tunings sit beside their signals.
ROW_FREQUENCY_TOLERANCE = 0.01
_GAIN_REACH_DB = 0.05
_SAME_RATE_SHARE = 0.01
_LARGEST_DB = 400.0
_Decibels = Annotated[float, Field(ge=-_LARGEST_DB, le=_LARGEST_DB)]


class DeviceId(Document):
    driver: str
    model: str
    serial: str | None = None
    label: str | None = None


class ProfileRow(Document):
    """One quantity at one frequency, over rising gains."""

    frequency_hz: float = Field(gt=0)
    sample_rate_hz: float = Field(gt=0)
    measured: date
    gains_db: tuple[_Decibels, ...] = Field(min_length=1)
    levels_db: tuple[_Decibels, ...]
    declared: bool = False
    """The operator gave the figure; it was not measured."""

    @model_validator(mode="after")
    def _one_level_per_gain(self) -> Self:
        if len(self.levels_db) != len(self.gains_db) or any(a >= b for a, b in pairwise(self.gains_db)):
            raise InputError("gains_db must rise, with one of levels_db for each", "Calibrate again.")
        return self

    def at(self, gain_db: float) -> float | None:
        if not self.gains_db[0] - _GAIN_REACH_DB <= gain_db <= self.gains_db[-1] + _GAIN_REACH_DB:
            return None
        return float(np.interp(gain_db, self.gains_db, self.levels_db))


class ClockError(Document):
    ppm: float = Field(ge=-1000, le=1000)
    measured: date
    reference: str


class DeviceProfile(Document):
    version: Literal[1] = 1
    device: DeviceId
    input_dbm_at_full_scale: tuple[ProfileRow, ...] = ()
    output_dbm_at_full_scale: tuple[ProfileRow, ...] = ()
    noise_dbfs_per_hz: tuple[ProfileRow, ...] = ()
    spurs: tuple[ReceiverSpur, ...] = ()
    clock_error: ClockError | None = None

    @model_validator(mode="after")
    def _spurs_are_possible(self) -> Self:
        if not all(spur.frequency_hz > 0 and abs(spur.level_dbfs) <= _LARGEST_DB for spur in self.spurs):
            raise InputError("a spur has an impossible frequency or level", "Calibrate again.")
        return self

    def dates(self) -> list[date]:
        """When each part was measured."""
        rows = (*self.input_dbm_at_full_scale, *self.output_dbm_at_full_scale, *self.noise_dbfs_per_hz)
        return [row.measured for row in rows] + ([self.clock_error.measured] if self.clock_error else [])


def merge_rows(
    old: Iterable[ProfileRow], new: Iterable[ProfileRow], *, by_rate: bool = False
) -> tuple[ProfileRow, ...]:
    """New rows take the place of old ones at the same frequency, and with `by_rate`, the same rate too."""
    rows = {(row.frequency_hz, round(row.sample_rate_hz) if by_rate else 0): row for row in (*old, *new)}
    return tuple(rows[key] for key in sorted(rows))


def interpolate_rows(rows: Sequence[ProfileRow], frequency_hz: float, gain_db: float) -> float | None:
    """Linear in gain and in frequency. `rows` rise in frequency."""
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
    """Runs of rows, all measured or all declared, that share some gain. `rows` rise in frequency."""
    runs: list[list[ProfileRow]] = []
    for row in rows:
        if runs and runs[-1][0].declared == row.declared and _shared_gains_db([*runs[-1], row]):
            runs[-1].append(row)
        else:
            runs.append([row])
    return runs


def describe_coverage(rows: Sequence[ProfileRow]) -> str:
    """Names only the gains that are known all along each stretch."""
    parts = []
    for run in coverage_ranges(rows):
        ends = dict.fromkeys(format_frequency(row.frequency_hz) for row in (run[0], run[-1]))
        gains = dict.fromkeys(f"{gain_db:g}" for gain_db in _shared_gains_db(run))
        parts.append(f"{' to '.join(ends)} at a gain of {' to '.join(gains)} dB")
    return ", and ".join(parts)


def _shared_gains_db(rows: Sequence[ProfileRow]) -> tuple[float, ...]:
    """The lowest and the highest, or nothing."""
    lowest_db, highest_db = max(row.gains_db[0] for row in rows), min(row.gains_db[-1] for row in rows)
    return (lowest_db, highest_db) if lowest_db <= highest_db else ()


class AppliedProfile:
    """A stored profile, answering for the radio named `source`. `own` is what it knew of itself before."""

    def __init__(self, stored: DeviceProfile, source: str, own: Profile | None = None) -> None:
        self._own = own
        self.stored = stored
        self._source = source
        self._inputs = merge_rows((), stored.input_dbm_at_full_scale)
        self._outputs = merge_rows((), stored.output_dbm_at_full_scale)
        self._noise = merge_rows((), stored.noise_dbfs_per_hz, by_rate=True)

    def calibration(self, tuning: Tuning) -> Calibration | None:
        own = self._own.calibration(tuning) if self._own else None
        if not (dates := self.stored.dates()):
            return own
        frequency_hz, gain_db = tuning.frequency_hz, tuning.gain_db or 0.0
        full_scale_dbm = interpolate_rows(self._inputs, frequency_hz, gain_db)
        if self._inputs and full_scale_dbm is None and own is None:
            covered = describe_coverage(self._inputs)
            message = f"The profile of {self._source} covers {covered}. Outside that, levels are in dBFS."
            issue_warning(message)
        # The converter's noise is spread over the sample rate, so the floor holds at its own rate only.
        rate_hz = tuning.sample_rate_hz
        noise = [row for row in self._noise if abs(row.sample_rate_hz / rate_hz - 1) < _SAME_RATE_SHARE]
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
        output_dbm = interpolate_rows(self._outputs, frequency_hz, gain_db)
        if output_dbm is None and self._own:
            return self._own.output_dbm_at_full_scale(frequency_hz, gain_db)
        return output_dbm


STALE_AFTER = timedelta(days=365)
# Whole product lines share these: most dongles, those with no EEPROM, and those sold for aircraft tracking.
_FACTORY_SERIAL = re.compile(r"0*1?|77771111153705700|0*(978|1000|1090)|stx:(978|1090):\d+")


def profile_folder() -> Path:
    return Path(os.environ.get("WSRADIO_HOME") or user_data_path("wsradio", appauthor=False)) / "profiles"


def device_id(info: RadioInfo) -> DeviceId | None:
    """None where nothing tells this device from others of its kind."""
    if info.serial and not _FACTORY_SERIAL.fullmatch(info.serial) and not info.label:
        return DeviceId(driver=info.driver, model=info.model, serial=info.serial)
    return DeviceId(driver=info.driver, model=info.model, label=info.label) if info.label else None


def profile_path(device: DeviceId) -> Path:
    # The digest keeps apart names that differ only in what a file name cannot hold.
    identity = repr((device.driver, device.model, device.serial, device.label))
    name = re.sub(r"[^a-z0-9]+", "-", f"{device.driver}-{device.label or device.serial}".lower())[:80]
    return profile_folder() / f"{name}-{blake2b(identity.encode(), digest_size=4).hexdigest()}.json"


def load_profile(device: DeviceId) -> DeviceProfile | None:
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
    """The device's profile, or a new one. Call it before measuring: it checks that the result can be kept."""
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
    path = profile_path(profile.device)
    write_json(path, profile.model_dump(exclude_none=True))
    return path


def attach_profile(radio: Radio) -> None:
    """Give a radio its stored profile, if it has one."""
    source, device = radio.info.source, device_id(radio.info)
    if device is None or (profile := load_profile(device)) is None:
        if labels := _labels_meant(radio.info):
            names = " or ".join(f"{source.partition('#')[0]}#{label}" for label in labels)
            issue_warning(f"{source} has no profile. If it is a radio that you labelled, name it {names}.")
        return
    # A stored profile adds to what a simulated radio knows of itself.
    radio.profile = AppliedProfile(profile, source, radio.profile)
    if profile.dates() and date.today() - (oldest := min(profile.dates())) > STALE_AFTER:
        issue_warning(f"The profile of {source} dates from {oldest}. Calibrate it again.")


def _labels_meant(info: RadioInfo) -> list[str]:
    """The labels that may have been left out or mistyped. A radio with a serial of its own needs none."""
    if info.label is None:
        return [] if device_id(info) else list(_labels_of_model(info))
    typed = [info.label.casefold()]
    return [label for label in _labels_of_model(info) if get_close_matches(label.casefold(), typed)]


def _labels_of_model(info: RadioInfo) -> Iterator[str]:
    for path in sorted(profile_folder().glob(f"{info.driver}-*.json")):
        try:
            device = read_document(path, DeviceProfile).device
        except FileError:
            continue  # Another device's damaged profile must not stop this one.
        if device.label and device.model == info.model:
            yield device.label
