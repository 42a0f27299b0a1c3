"""Standard path-loss models, and their errors on a site's readings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibration.pathloss.readings import PathLossReadings
from wscore.arrays import Floats
from wscore.units import SPEED_OF_LIGHT_M_PER_S


@dataclass(frozen=True)
class ReferenceModel:
    """A published log-distance model, and the distances and frequencies for which it is valid."""

    name: str
    distance_exponent: float
    frequency_exponent: float
    intercept_db: float
    """The loss at 1 m and 1 GHz."""
    distance_range_m: tuple[float, float] = (0.0, math.inf)
    lowest_hz: float = 0.0

    def loss_db(self, distance_m: Floats, frequency_hz: Floats | float) -> Floats:
        """Return intercept + 10·n·log10(d / 1 m) + 10·γ·log10(f / 1 GHz)."""
        distance_db = 10 * self.distance_exponent * np.log10(distance_m)
        frequency_db = 10 * self.frequency_exponent * np.log10(frequency_hz / 1e9)
        return np.asarray(self.intercept_db + distance_db + frequency_db)


FREE_SPACE = ReferenceModel("free space", 2.0, 2.0, 20 * math.log10(4e9 * math.pi / SPEED_OF_LIGHT_M_PER_S))
"""The Friis equation for isotropic antennas: 20·log10(4π·d·f / c)."""
REFERENCES = (
    FREE_SPACE,
    # The site-general coefficients of ITU-R P.1238-11 for offices, with both ends on one floor.
    ReferenceModel("ITU-R P.1238 office, line of sight", 1.46, 2.03, 34.62, (2.0, 27.0), 300e6),
    ReferenceModel("ITU-R P.1238 office, obstructed", 2.46, 2.38, 29.53, (4.0, 30.0), 300e6),
)


@dataclass(frozen=True)
class ReferenceComparison:
    """The errors of a standard model. They are None without distances, frequencies and absolute losses."""

    name: str
    distance_exponent: float
    frequency_exponent: float
    bias_db: float | None = None
    """The mean of measured minus predicted loss. It is positive if the site loses more than the model."""
    rms_error_db: float | None = None
    share_in_range: float | None = None
    """The fraction of readings at distances and frequencies for which the model is valid."""


def compare_with_references(readings: PathLossReadings) -> Iterator[ReferenceComparison]:
    """Yield the errors of each of `REFERENCES` on the uncensored readings."""
    rows = ~readings.censored & ~np.isnan(readings.distance_m)
    for model in REFERENCES:
        errors: tuple[float, ...] = ()
        if readings.absolute and readings.frequency_hz is not None and rows.any():
            distance_m, frequency_hz = readings.distance_m[rows], readings.frequency_hz[rows]
            error_db = readings.loss_db[rows] - model.loss_db(distance_m, frequency_hz)
            nearest_m, furthest_m = model.distance_range_m
            valid = (distance_m >= nearest_m) & (distance_m <= furthest_m) & (frequency_hz >= model.lowest_hz)
            errors = float(error_db.mean()), math.sqrt(np.mean(error_db**2)), float(valid.mean())
        yield ReferenceComparison(model.name, model.distance_exponent, model.frequency_exponent, *errors)
