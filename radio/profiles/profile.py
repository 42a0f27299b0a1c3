"""A device profile: its stored form, and interpolation within it. It never extrapolates."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from radio.capture import Calibration, Spur, Tuning
from wscore.errors import InputError, issue_warning
from wscore.files.documents import Document
from wscore.units import format_frequency

PROFILE_VERSION = 1
# A reading also stands for frequencies this close, about a channel, since tunings sit beside their signals.
FREQUENCY_REACH = 0.01
_GAIN_REACH_DB = 0.05


class Device(Document):
    driver: str
    model: str
    serial: str | None = None
    label: str | None = None


class Row(Document):
    """One quantity at one frequency, over rising gains."""

    frequency_hz: float = Field(gt=0)
    sample_rate_hz: float = Field(gt=0)
    measured: date
    gains_db: tuple[float, ...] = Field(min_length=1)
    levels_db: tuple[float, ...]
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
    device: Device
    input_dbm_at_full_scale: tuple[Row, ...] = ()
    output_dbm_at_full_scale: tuple[Row, ...] = ()
    noise_dbfs_per_hz: tuple[Row, ...] = ()
    spurs: tuple[Spur, ...] = ()
    clock_error: ClockError | None = None

    def dates(self) -> list[date]:
        rows = (*self.input_dbm_at_full_scale, *self.output_dbm_at_full_scale, *self.noise_dbfs_per_hz)
        return [row.measured for row in rows] + ([self.clock_error.measured] if self.clock_error else [])


def merge_rows(old: Iterable[Row], new: Iterable[Row]) -> tuple[Row, ...]:
    """New rows take the place of old ones at the same frequency, and the other old ones stay."""
    return tuple(row for _, row in sorted({row.frequency_hz: row for row in (*old, *new)}.items()))


def interpolate(rows: Sequence[Row], frequency_hz: float, gain_db: float) -> float | None:
    """Linear in gain and in frequency. `rows` rise in frequency."""
    above = bisect_left(rows, frequency_hz, key=lambda row: row.frequency_hz)
    if above < len(rows) and rows[above].frequency_hz == frequency_hz:
        return rows[above].at(gain_db)
    if not 0 < above < len(rows):
        edge = rows[min(above, len(rows) - 1)] if rows else None
        return (
            edge.at(gain_db)
            if edge and abs(frequency_hz / edge.frequency_hz - 1) <= FREQUENCY_REACH
            else None
        )
    lower, upper = rows[above - 1], rows[above]
    low_db, high_db = lower.at(gain_db), upper.at(gain_db)
    if low_db is None or high_db is None:
        return None
    share = (frequency_hz - lower.frequency_hz) / (upper.frequency_hz - lower.frequency_hz)
    return low_db + share * (high_db - low_db)


def describe_coverage(rows: Sequence[Row]) -> str:
    ends = dict.fromkeys(format_frequency(row.frequency_hz) for row in (rows[0], rows[-1]))
    lowest_db, highest_db = min(row.gains_db[0] for row in rows), max(row.gains_db[-1] for row in rows)
    gains = dict.fromkeys(f"{gain_db:g}" for gain_db in (lowest_db, highest_db))
    return f"{' to '.join(ends)} at a gain of {' to '.join(gains)} dB"


class AppliedProfile:
    """A stored profile, answering for the radio named `source`."""

    def __init__(self, stored: DeviceProfile, source: str) -> None:
        self.stored = stored
        self._source = source
        self._inputs = merge_rows((), stored.input_dbm_at_full_scale)
        self._outputs = merge_rows((), stored.output_dbm_at_full_scale)
        self._noise = merge_rows((), stored.noise_dbfs_per_hz)

    def calibration(self, tuning: Tuning) -> Calibration | None:
        if not (dates := self.stored.dates()):
            return None
        frequency_hz, gain_db = tuning.frequency_hz, tuning.gain_db or 0.0
        full_scale_dbm = interpolate(self._inputs, frequency_hz, gain_db)
        if self._inputs and full_scale_dbm is None:
            covered = describe_coverage(self._inputs)
            message = f"The profile of {self._source} covers {covered}. Outside that, levels are in dBFS."
            issue_warning(message)
        # The converter's noise is spread over the sample rate, so the floor holds at its own rate only.
        noise = [row for row in self._noise if abs(row.sample_rate_hz / tuning.sample_rate_hz - 1) < 0.01]
        reach_hz = tuning.sample_rate_hz / 2
        return Calibration(
            f"its profile of {min(dates)}",
            full_scale_dbm,
            self.stored.clock_error.ppm if self.stored.clock_error else None,
            interpolate(noise, frequency_hz, gain_db),
            tuple(spur for spur in self.stored.spurs if abs(spur.frequency_hz - frequency_hz) <= reach_hz),
        )

    def output_dbm_at_full_scale(self, frequency_hz: float, gain_db: float) -> float | None:
        return interpolate(self._outputs, frequency_hz, gain_db)
