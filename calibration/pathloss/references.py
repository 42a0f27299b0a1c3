"""How well the textbook models would have done on the same readings."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.pathloss.readings import Readings
from wscore.arrays import Floats
from wscore.units import SPEED_OF_LIGHT_M_PER_S


@dataclass(frozen=True)
class Reference:
    name: str
    distance_exponent: float
    frequency_exponent: float
    intercept_db: float
    """At 1 m and 1 GHz."""
    distance_range_m: tuple[float, float] = (0.0, math.inf)
    lowest_hz: float = 0.0

    def loss_db(self, distance_m: Floats, frequency_hz: Floats | float) -> Floats:
        by_frequency_db = 10 * self.frequency_exponent * np.log10(frequency_hz / 1e9)
        return np.asarray(
            self.intercept_db + 10 * self.distance_exponent * np.log10(distance_m) + by_frequency_db
        )


FREE_SPACE = Reference("free space", 2.0, 2.0, 20 * math.log10(4 * math.pi * 1e9 / SPEED_OF_LIGHT_M_PER_S))
# The site-general coefficients of ITU-R P.1238-11 for offices, with both ends on one floor.
REFERENCES = (
    FREE_SPACE,
    Reference("ITU-R P.1238 office, line of sight", 1.46, 2.03, 34.62, (2.0, 27.0), 300e6),
    Reference("ITU-R P.1238 office, obstructed", 2.46, 2.38, 29.53, (4.0, 30.0), 300e6),
)


@dataclass(frozen=True)
class Comparison:
    """The errors are None unless the readings have distances, frequencies and true losses."""

    name: str
    distance_exponent: float
    frequency_exponent: float
    bias_db: float | None = None
    """Measured less predicted, on average: positive where the site loses more."""
    rms_error_db: float | None = None
    share_in_range: float | None = None
    """The share of the readings that lie where the model is meant to hold."""


def compare(readings: Readings) -> tuple[Comparison, ...]:
    rows = ~readings.censored & ~np.isnan(readings.distance_m)
    if not readings.absolute or readings.frequency_hz is None or not rows.any():
        return tuple(
            Comparison(one.name, one.distance_exponent, one.frequency_exponent) for one in REFERENCES
        )
    distance_m, frequency_hz = readings.distance_m[rows], readings.frequency_hz[rows]
    comparisons = []
    for one in REFERENCES:
        error_db = readings.loss_db[rows] - one.loss_db(distance_m, frequency_hz)
        nearest_m, furthest_m = one.distance_range_m
        inside = (distance_m >= nearest_m) & (distance_m <= furthest_m) & (frequency_hz >= one.lowest_hz)
        figures = float(error_db.mean()), math.sqrt(np.mean(error_db**2)), float(inside.mean())
        comparisons.append(Comparison(one.name, one.distance_exponent, one.frequency_exponent, *figures))
    return tuple(comparisons)
