"""Eq. 1 to 4 of the paper: how much of a signal spills past its band, and how much of that arrives."""

import math
from dataclasses import dataclass

from wscore.units import to_db

DB_PER_NEPER = 10 / math.log(10)
TV_CHANNEL_HZ = 6e6
TV_DISTANCE_M = 10.0
_TV_WALL_DB = 18.0


@dataclass(frozen=True)
class Envelope:
    """Eq. 2. Beyond the edge the density is L times the mean in the band, and falls by α each megahertz."""

    l_db: float
    alpha_db_per_mhz: float

    @property
    def alpha_per_mhz(self) -> float:
        """α as it stands in the exponent."""
        return self.alpha_db_per_mhz / DB_PER_NEPER

    def spill_db(self, width_hz: float, victim_hz: float, guard_hz: float = 0.0) -> float:
        """The share of a signal `width_hz` wide that falls in a band `victim_hz` wide, `guard_hz` away."""
        taken_in = -math.expm1(-self.alpha_per_mhz * victim_hz / 1e6)
        beside_db = self.l_db + to_db(taken_in / (self.alpha_per_mhz * width_hz / 1e6))
        return beside_db - self.alpha_db_per_mhz * guard_hz / 1e6


def path_loss_db(frequency_hz: float, distance_m: float, exponent: float) -> float:
    """Eq. 1, on one floor."""
    return 20 * math.log10(frequency_hz / 1e6) + 10 * exponent * math.log10(distance_m) - 28


def tv_path_loss_db(frequency_hz: float, exponent: float) -> float:
    """Eq. 4: to a television 10 m away, behind a wall."""
    return path_loss_db(frequency_hz, TV_DISTANCE_M, exponent) + _TV_WALL_DB
