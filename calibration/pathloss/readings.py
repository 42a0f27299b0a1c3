"""Path-loss readings as arrays, their antenna correction, and the messages that reading them produced."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from calibration.pathloss.config import MAX_ANTENNA_GAIN_DB, AntennaGain
from wscore.arguments import parameter
from wscore.arrays import Bools, Floats, Ints
from wscore.errors import InputError
from wscore.units import counted, format_frequency

# A list of antenna gains also holds 2% beyond its first and last frequency.
_GAIN_FREQUENCY_TOLERANCE = 1.02


@dataclass(frozen=True, eq=False)
class PathLossReadings:
    """The input of the fit. Each array has one entry for each reading."""

    loss_db: Floats
    censored: Bools
    """True where the signal was too weak to measure. There, `loss_db` is a lower bound."""
    distance_m: Floats
    """NaN where it is not known."""
    frequency_hz: Floats | None = None
    walls: dict[str, Floats] = field(default_factory=dict)
    """The number of walls on each link, by kind of wall."""
    labels: Ints | None = None
    """Equal for readings that have the same name of link or place. None if no table names them."""
    level_db: Floats | None = None
    """The received levels, if the losses were computed from levels."""
    absolute: bool = True
    """False if the losses have an unknown constant offset, such as an unknown transmit power."""
    antennas_corrected: bool = False
    simulated: bool = False
    levels_in_dbm: bool = True
    offset_m: Floats | None = None
    """Two columns: the metres east and north, or in x and y, from the transmitter. None if any is unknown."""

    def __len__(self) -> int:
        return len(self.loss_db)


@dataclass(frozen=True)
class LeftOutRows:
    """The number of `rows` of the table `path` that were not used for one `reason`."""

    path: str
    reason: str
    rows: int
    first_line: int

    def __str__(self) -> str:
        where = f"line {self.first_line}" if self.rows == 1 else f"from line {self.first_line}"
        return f"{self.path}: left out {counted(self.rows, 'row')} ({where}): {self.reason}."


@dataclass
class FitMessages:
    """Collects what to tell the user. A warning may need action, and a note does not."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: list[LeftOutRows] = field(default_factory=list)


def group_numbers(*keys: Floats | Ints) -> Ints:
    """Number the rows from 0, in order of first appearance. Rows that agree in all keys share a number."""
    distinct, groups = np.unique(keys[0], return_inverse=True)
    first = np.full(len(distinct), len(groups))
    rows = np.arange(len(groups))
    np.minimum.at(first, groups, rows)
    for key in keys[1:]:
        # Sorting is slow, and most keys divide no group.
        if not np.array_equal(key, key[first][groups]):
            distinct, codes = np.unique(key, return_inverse=True)
            _, first, groups = np.unique(
                groups * len(distinct) + codes, return_index=True, return_inverse=True
            )
    return np.asarray(np.cumsum(first[groups] == rows, dtype=np.int64)[first[groups]] - 1)


def antenna_gain_at(gain: AntennaGain, frequency_hz: Floats | None) -> Floats | float:
    """Return the antenna gain in dB at each frequency, interpolated linearly in log frequency."""
    name = parameter("antenna_gain_db")
    listed = dict(sorted(gain.items())) if isinstance(gain, Mapping) else {1.0: gain}
    if not listed or not all(
        0 < hz < math.inf and abs(db) <= MAX_ANTENNA_GAIN_DB for hz, db in listed.items()
    ):
        fix = f"Give positive frequencies, and up to ±{MAX_ANTENNA_GAIN_DB:g} dB."
        raise InputError(f"{name} is out of range", fix)
    if not isinstance(gain, Mapping):
        return gain
    if frequency_hz is None:
        cause = f"{name} depends on frequency, and the readings have none"
        raise InputError(cause, f"Add {parameter('frequency_hz')}.")
    low_hz, high_hz = min(listed) / _GAIN_FREQUENCY_TOLERANCE, max(listed) * _GAIN_FREQUENCY_TOLERANCE
    if (outside := (frequency_hz < low_hz) | (frequency_hz > high_hz)).any():
        cause = f"{name} does not reach {format_frequency(frequency_hz[outside][0])}"
        raise InputError(cause, "List the gain at the lowest and the highest frequency too.")
    return np.interp(np.log(frequency_hz), np.log(list(listed)), list(listed.values()))
