"""From a fit to the model that is saved."""

import numpy as np

from calibration.pathloss.fitting.estimates import Estimate
from calibration.pathloss.fitting.fit import Fit
from calibration.pathloss.model import PathLossModel
from calibration.pathloss.readings import Readings
from wscore.arrays import Floats


def intervals_of(readings: Readings, fit: Fit) -> dict[str, Estimate | None]:
    """By the names of the model's fields, walls apart."""
    return {
        "distance_exponent": fit.distance_exponent,
        "frequency_exponent": fit.frequency_exponent,
        "intercept_db": fit.intercept_db if readings.absolute else None,
        "sigma_db": fit.sigma_db,
        "carry_error_db": fit.carry_error_db,
    }


def model_of(readings: Readings, fit: Fit, warnings: tuple[str, ...]) -> PathLossModel:
    distance, frequency = fit.distance_exponent, fit.frequency_exponent
    return PathLossModel(
        distance_exponent=_value(distance),
        distance_exponent_error=distance.standard_error if distance else None,
        frequency_exponent=_value(frequency),
        frequency_exponent_error=frequency.standard_error if frequency else None,
        intercept_db=_value(intervals_of(readings, fit)["intercept_db"]),
        wall_loss_db={name: loss.value for name, loss in fit.walls_db.items()},
        sigma_db=_value(fit.sigma_db),
        carry_error_db=_value(fit.carry_error_db),
        frequency_mhz=fit.reference_hz and fit.reference_hz / 1e6,
        frequency_range_mhz=None if readings.frequency_hz is None else _range(readings.frequency_hz / 1e6),
        distance_range_m=_range(readings.distance_m),
        simulated=readings.simulated,
        warnings=warnings,
    )


def _value(estimate: Estimate | None) -> float | None:
    return estimate.value if estimate else None


def _range(values: Floats) -> tuple[float, float] | None:
    return None if np.isnan(values).all() else (float(np.nanmin(values)), float(np.nanmax(values)))
