"""Path-loss readings, ready to fit, and the account of how they were come by."""

from dataclasses import dataclass, field

import numpy as np

from wscore.arrays import Bools, Floats, Ints
from wscore.units import counted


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
