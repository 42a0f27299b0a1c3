"""A scan, whatever format it came in."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from measure.findings import LevelUnit, Trace
from wscore.arrays import Floats
from wscore.errors import InputError
from wscore.units import format_frequency, to_db

MAX_POINTS = 2_000_000
MAX_FREQUENCY_HZ = 1e12
MAX_LEVEL_DB = 300.0
_ROUNDING = 0.03
_STEP_IN_BANDWIDTHS = 30
"""Few scans step further than this between points."""


@dataclass(frozen=True, eq=False)
class Hops:
    """What is known of a receiver that covered the band by retuning."""

    spacing_hz: float
    response_db: Floats
    """For each point, the shape that the hops have in common: the filter's roll-off and the DC spike."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Levels in decibels at rising frequencies. A point that was never measured is left out."""

    format: str
    unit: LevelUnit
    """`dBm` only where the file says so."""
    frequencies_hz: Floats
    levels: Floats
    """The mean power over all sweeps."""
    peak_levels: Floats
    history: Floats
    """A row for each sweep, NaN where it missed a point. In a long log, a row is the mean of several."""
    sweeps: int = 1
    times: tuple[datetime, ...] = ()
    """When each row starts, if the file says. Local times have no zone."""
    rbw_hz: float | None = None
    """The resolution bandwidth, where the file states it."""
    likely_dbm: bool = False
    """The file names no unit, but its kind usually holds dBm."""
    hops: Hops | None = None
    warnings: tuple[str, ...] = ()
    from_density: bool = False
    """The file gave power per hertz, and the levels are what that comes to in `rbw_hz`."""

    @property
    def step_hz(self) -> float:
        """The usual distance between points."""
        return float(np.median(np.diff(self.frequencies_hz)))

    def with_rbw(self, rbw_hz: float | None) -> "Scan":
        """The scan with a resolution bandwidth that the user gives, if any, in place of the file's."""
        if rbw_hz is None:
            return self
        if not (self.from_density and self.rbw_hz):
            return replace(self, rbw_hz=rbw_hz, warnings=(*self.warnings, *self._doubts_of(rbw_hz)))
        rise_db = to_db(rbw_hz / self.rbw_hz)
        return replace(
            self,
            rbw_hz=rbw_hz,
            levels=self.levels + rise_db,
            peak_levels=self.peak_levels + rise_db,
            history=self.history + rise_db,
        )

    def _doubts_of(self, rbw_hz: float) -> list[str]:
        """What speaks against the user's bandwidth. The file's own in the wrong unit is refused."""
        given = f"--rbw {format_frequency(rbw_hz)}"
        in_khz = f"A bare number is in hertz. Did you mean --rbw {rbw_hz:g}k?"
        if self.rbw_hz is None:
            if rbw_hz >= min(1e3, self.step_hz / _STEP_IN_BANDWIDTHS):
                return []
            return [f"{given} is far below the scan's step of {format_frequency(self.step_hz)}. {in_khz}"]
        if math.isclose(rbw_hz, self.rbw_hz, rel_tol=_ROUNDING):
            return []
        cause = f"{given} contradicts the scan's own {format_frequency(self.rbw_hz)}"
        if rbw_hz < 1e3 and math.isclose(rbw_hz * 1e3, self.rbw_hz, rel_tol=_ROUNDING):
            raise InputError(cause, in_khz)
        return [f"{cause}, and moves the power of wide signals by {to_db(self.rbw_hz / rbw_hz):+.1f} dB."]

    def trace(self) -> Trace:
        bandwidth_hz = self.rbw_hz or self.step_hz
        return Trace(self.frequencies_hz, self.history, bandwidth_hz, self.times, self.peak_levels)
