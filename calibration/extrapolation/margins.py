"""How far the model can be trusted, at a chosen confidence."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from calibration.pathloss.model import PathLossModel
from wscore.arrays import Floats
from wscore.errors import InputError

DEFAULT_CONFIDENCE = 0.99
ASSUMED_CARRY_ERROR_DB = 6.0
"""Stands in where no link was measured at two frequencies. Indoor fading alone comes near it."""
ASSUMED_EXPONENT_ERROR = 0.7
"""Stands in where the frequency exponent was not fitted: published ones run from under 2 to about 3."""
# These keep a distance finite where the loss hardly grows. Farther than this is as good as anywhere.
_LEAST_EXPONENT, _MOST_DECADES = 1e-3, 12


@dataclass(frozen=True)
class Margins:
    """Bounds on path loss that each hold for a given link with probability `confidence`."""

    model: PathLossModel
    control_hz: float
    confidence: float = DEFAULT_CONFIDENCE

    def __post_init__(self) -> None:
        if not 0.5 <= self.confidence < 1:
            fix = "Give a share from 0.5 (50%), which is no margin, to just under 1, such as 0.99."
            raise InputError(f"--confidence cannot be {self.confidence:g}", fix)

    @property
    def deviations(self) -> float:
        return NormalDist().inv_cdf(self.confidence)

    def margin_db(self, frequency_hz: float) -> float:
        return self.deviations * self._carry_sigma_db(self.control_hz, frequency_hz)

    def least_carry_db(self, frequency_hz: float) -> float:
        """A link loses at least this much more at `frequency_hz` than on the control channel."""
        return self.model.carry_db(self.control_hz, frequency_hz) - self.margin_db(frequency_hz)

    def reach_m(self, loss_db: Floats, frequency_hz: float) -> Floats:
        """Beyond this distance a link loses more than `loss_db`, even through no wall. It can be infinite."""
        model = self.model
        known_m = model.distance_range_m[1] if model.distance_range_m else 1.0
        known_db, exponent = model.loss_db(known_m, frequency_hz), model.distance_exponent
        if known_db is None or model.sigma_db is None or exponent is None or exponent <= 0:
            return np.full_like(loss_db, math.inf)
        spread_db = math.hypot(model.sigma_db, self._exponent_sigma_db(self._fitted_hz, frequency_hz))
        beyond_db = loss_db - (known_db - self.deviations * spread_db)
        # Past the farthest link that was measured, the exponent's own error adds up.
        far_exponent = max(
            exponent - self.deviations * (model.distance_exponent_error or 0.0), _LEAST_EXPONENT
        )
        decades = beyond_db / (10 * np.where(beyond_db > 0, far_exponent, max(exponent, _LEAST_EXPONENT)))
        reach_m = known_m * 10 ** np.minimum(decades, _MOST_DECADES)
        return np.where(decades < _MOST_DECADES, reach_m, math.inf)

    @property
    def _fitted_hz(self) -> float:
        low_mhz, high_mhz = self.model.frequency_range_mhz or [self.model.frequency_mhz or 0.0] * 2
        return math.sqrt(low_mhz * high_mhz) * 1e6 or self.control_hz

    def _exponent_sigma_db(self, from_hz: float, to_hz: float) -> float:
        fitted = self.model.frequency_exponent is not None
        error = (self.model.frequency_exponent_error or 0.0) if fitted else ASSUMED_EXPONENT_ERROR
        return 10 * error * math.log10(to_hz / from_hz)

    def _carry_sigma_db(self, from_hz: float, to_hz: float) -> float:
        error_db = ASSUMED_CARRY_ERROR_DB if self.model.carry_error_db is None else self.model.carry_error_db
        return math.hypot(error_db, self._exponent_sigma_db(from_hz, to_hz))
