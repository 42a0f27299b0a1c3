"""A survey as arrays, with one row for each AP and one column for each whitespace."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from calibration.extrapolation.survey import Survey
from wscore.arrays import Bools, Floats, from_db_array


@dataclass(frozen=True, eq=False)
class Site:
    beacon_power_dbm: Floats
    data_power_dbm: Floats
    sensitivity_dbm: Floats
    """Infinite where it is not known."""
    positions_m: Floats
    """NaN where they are not known."""
    available: Bools
    ambient_mw: Floats


def site_of(survey: Survey) -> Site:
    aps, shape = survey.aps, (len(survey.aps), len(survey.whitespaces))
    sensitivity_dbm = math.inf if survey.sensitivity_dbm is None else survey.sensitivity_dbm
    ambient_dbm = _filled((dbm for ap in aps for dbm in ap.ambient_dbm or [None] * shape[1]), -math.inf)
    return Site(
        _filled((ap.beacon_power_dbm for ap in aps), survey.beacon_power_dbm),
        _filled((ap.data_power_dbm for ap in aps), survey.data_power_dbm),
        _filled((ap.sensitivity_dbm for ap in aps), sensitivity_dbm),
        np.array([ap.position_m or [math.nan] * 3 for ap in aps], np.float64).reshape(-1, 3),
        np.array([ap.available or [True] * shape[1] for ap in aps], np.bool_).reshape(shape),
        from_db_array(ambient_dbm).reshape(shape),
    )


def _filled(values: Iterable[float | None], default: float) -> Floats:
    return np.array([default if value is None else value for value in values], np.float64)
