"""Path-loss readings, ready to fit, and the account of how they were come by."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from wscore.arrays import Bools, Floats, Ints
from wscore.errors import InputError
from wscore.units import counted, format_frequency, parse_frequency_hz, parse_ratio_db


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry of each array for each reading."""

    loss_db: Floats
    censored: Bools
    """Where the signal was too weak to measure, so that `loss_db` is only the least it can have been."""
    distance_m: Floats
    """NaN where it is not known."""
    frequency_hz: Floats | None = None
    walls: dict[str, Floats] = field(default_factory=dict)
    labels: Ints | None = None
    """Equal where the user gave the same name to the link or the place."""
    level_db: Floats | None = None
    """What the receiver showed, where the losses were worked out from that."""
    absolute: bool = True
    """False where the losses are short of some unknown constant, such as the power that was sent."""
    antennas_corrected: bool = False
    simulated: bool = False
    levels_in_dbm: bool = True

    def __len__(self) -> int:
        return len(self.loss_db)


@dataclass(frozen=True)
class LeftOut:
    """Rows of one file that were not used, all for one reason."""

    path: str
    reason: str
    rows: int
    first_line: int

    def __str__(self) -> str:
        where = f"line {self.first_line}" if self.rows == 1 else f"from line {self.first_line}"
        return f"{self.path}: left out {counted(self.rows, 'row')} ({where}): {self.reason}."


@dataclass
class Remarks:
    """What a user should be told. A warning may call for action, and a note is only for the record."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def group_numbers(*keys: Floats | Ints) -> Ints:
    """Numbers from 0, in order of first appearance, that are equal where all the keys are."""
    groups = np.zeros(len(keys[0]), np.int64)
    first = groups[:1]
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        _, first, groups = np.unique(groups * len(distinct) + codes, return_index=True, return_inverse=True)
        if len(first) == len(groups):
            break
    return np.argsort(np.argsort(first)).astype(np.int64)[groups]


AntennaGain: TypeAlias = float | Mapping[float, float]
"""Decibels, either for every frequency or by frequency in hertz."""

MAX_GAIN_DB = 200.0
_REACH = 1.02
"""How far past its first and last frequency a list of gains still holds."""


def parse_antenna_gain(text: str) -> AntennaGain:
    """`4dB`, or `433M:1dB,600M:4.5dB`."""
    try:
        if ":" not in text:
            return parse_ratio_db(text)
        pairs = [item.partition(":") for item in text.split(",")]
        gains_db = {parse_frequency_hz(frequency): parse_ratio_db(gain) for frequency, _, gain in pairs}
    except InputError as error:
        raise InputError(
            f"--antenna-gain: {error.cause}", "Write it like 4dB or 433M:1dB,600M:4dB."
        ) from None
    if len(gains_db) < len(pairs):
        raise InputError("--antenna-gain names a frequency twice", "Keep one.")
    return gains_db


def antenna_gain_db(gain: AntennaGain, frequency_hz: Floats | None) -> Floats | float:
    """The gain at each frequency, on a straight line in log frequency between those that are listed."""
    listed = dict(sorted(gain.items())) if isinstance(gain, Mapping) else {1.0: gain}
    if not listed or not all(0 < hz < math.inf and abs(db) <= MAX_GAIN_DB for hz, db in listed.items()):
        fix = f"Give positive frequencies, and up to ±{MAX_GAIN_DB:g} dB."
        raise InputError("--antenna-gain is out of range", fix)
    if not isinstance(gain, Mapping):
        return gain
    if frequency_hz is None:
        raise InputError("--antenna-gain goes by frequency, and the readings have none", "Add --frequency.")
    outside = (frequency_hz < min(listed) / _REACH) | (frequency_hz > max(listed) * _REACH)
    if outside.any():
        cause = f"--antenna-gain does not reach {format_frequency(frequency_hz[outside][0])}"
        raise InputError(cause, "List the gain at the lowest and the highest frequency too.")
    return np.interp(np.log(frequency_hz), np.log(list(listed)), list(listed.values()))
