"""Lower bounds on a link's path loss: from its loss on the control channel, or from its length."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from calibration.extrapolation.standard_models import (
    ASSUMED_HEIGHT_M,
    PropagationModel,
    StandardModel,
    beyond_horizon_loss_db,
    radio_horizon_m,
    site_fit,
)
from calibration.pathloss.model import SQUARE_LAW, PathLossModel
from calibration.pathloss.references import FREE_SPACE
from wscore.arrays import Floats

ASSUMED_CARRY_ERROR_DB = 6.0
"""Used if no link was measured at two frequencies. Indoor fading alone gives nearly this much."""
ASSUMED_EXPONENT_ERROR = 0.7
"""Used if the frequency exponent was not fitted. Published values run from under 2 to about 3."""
MIN_HORIZON_HEIGHT_M = 30.0
"""Terrain is not known, so the horizon is that of an antenna at least this high."""
MIN_LENGTH_M = 1.0
# The lengths at which `max_range_m` tries the bound: 1 m to 10,000 km, in steps of 2.3%.
_TRIED_LENGTHS_M = np.logspace(0, 7, 701)


def antenna_heights_m(positions_m: Floats) -> Floats:
    """Return the z of each position as the height of its antenna. Where it is 0 or less, it is assumed."""
    return np.where(positions_m[:, 2] > 0, np.maximum(positions_m[:, 2], 1.0), ASSUMED_HEIGHT_M)


@dataclass(frozen=True)
class LossBounds:
    """Lower bounds on path loss. If errors are normal, each holds with probability `confidence`."""

    model: PropagationModel
    control_hz: float
    confidence: float
    refined: PathLossModel | None = None
    """γ and the carry error from in-band readings, which replace the model's."""

    @cached_property
    def fit(self) -> PathLossModel:
        """What was fitted at the site."""
        return site_fit(self.model)

    @property
    def carry(self) -> PathLossModel:
        """The model that carries a loss from the control channel to another frequency."""
        return self.refined or self.fit

    @cached_property
    def knows_distance(self) -> bool:
        """Whether the model gives the loss of a link from its length, and the spread of that loss."""
        if isinstance(self.model, StandardModel):
            return True
        has_law = self.fit.loss_db(1.0, self.control_hz) is not None and self.fit.sigma_db is not None
        return has_law and (self.fit.distance_exponent or 0.0) > 0

    def margin_db(self, frequency_hz: float) -> float:
        """Return z·√(carry error² + (10·σγ·log10(f / control frequency))²), where σγ is the error of γ.

        The carry error is the RMS error of predicting a link's loss at one frequency from that at another.
        """
        return self._z * self.carry_sigma_db(frequency_hz)

    def carry_sigma_db(self, frequency_hz: float) -> float:
        """Return the standard error of a loss that is carried to this frequency: `margin_db` over z."""
        error_db = ASSUMED_CARRY_ERROR_DB if self.carry.carry_error_db is None else self.carry.carry_error_db
        return math.hypot(error_db, _exponent_error_db(self.carry, self.control_hz, frequency_hz))

    def min_extra_loss_db(self, frequency_hz: float) -> float:
        """Return the least that a link loses at `frequency_hz`, over its loss on the control channel."""
        return self.carry.carry_db(self.control_hz, frequency_hz) - self.margin_db(frequency_hz)

    def median_loss_db(
        self, length_m: Floats, frequency_hz: float, lower_m: Floats, higher_m: Floats
    ) -> Floats | None:
        """Return the model's own loss, with no margin and no walls. None if it has no distance term."""
        length_m = np.maximum(length_m, MIN_LENGTH_M)
        if isinstance(self.model, StandardModel):
            return self.model.median_db(length_m, frequency_hz, lower_m, higher_m)
        return self.fit.loss_db(length_m, frequency_hz)

    def min_loss_db(self, length_m: Floats, frequency_hz: float, lower_m: Floats, higher_m: Floats) -> Floats:
        """Return the least loss of links of these lengths and antenna heights, even through no wall.

        It is the model's median, lowered by z standard deviations of shadowing, and for a standard model at
        least the loss of free space. Beyond the radio horizon it is at least the loss of diffraction round a
        smooth earth. It is minus infinity where the length is NaN, or if the model has no distance term.
        """
        if not self.knows_distance:
            return np.full_like(length_m, -np.inf)
        length_m = np.maximum(length_m, MIN_LENGTH_M)
        if isinstance(model := self.model, StandardModel):
            loss_db = model.median_db(length_m, frequency_hz, lower_m, higher_m) - self._z * model.sigma_db
            loss_db = np.maximum(loss_db, FREE_SPACE.loss_db(length_m, frequency_hz))
        else:
            loss_db = self._min_fitted_loss_db(length_m, frequency_hz)
        lower_m, higher_m = (np.maximum(each, MIN_HORIZON_HEIGHT_M) for each in (lower_m, higher_m))
        far = length_m > radio_horizon_m(lower_m) + radio_horizon_m(higher_m)
        diffracted_db = beyond_horizon_loss_db(length_m[far], frequency_hz, lower_m[far], higher_m[far])
        loss_db[far] = np.maximum(loss_db[far], diffracted_db)
        return np.where(np.isnan(length_m), -np.inf, loss_db)

    def max_range_m(self, loss_db: Floats, frequency_hz: float, highest_m: float) -> Floats:
        """Return a length beyond which `min_loss_db` is over `loss_db`, for antennas up to `highest_m`."""
        heights_m = np.full_like(_TRIED_LENGTHS_M, highest_m)
        tried_db = self.min_loss_db(_TRIED_LENGTHS_M, frequency_hz, heights_m, heights_m)
        least_from_here_db = np.minimum.accumulate(tried_db[::-1])[::-1]
        return np.append(_TRIED_LENGTHS_M, np.inf)[np.searchsorted(least_from_here_db, loss_db, "right")]

    def _min_fitted_loss_db(self, length_m: Floats, frequency_hz: float) -> Floats:
        """Return the fitted law less the margin, made cautious outside the distances of the fit.

        Beyond the longest measured link, n is lowered by z standard errors. Inside the shortest, the loss
        falls at least as fast as in free space.
        """
        fit = self.fit
        shortest_m, longest_m = fit.distance_range_m or (MIN_LENGTH_M, MIN_LENGTH_M)
        low_mhz, high_mhz = fit.frequency_range_mhz or [fit.frequency_mhz or 0.0] * 2
        fitted_hz = math.sqrt(low_mhz * high_mhz) * 1e6 or self.control_hz
        sigma_db = math.hypot(fit.sigma_db or 0.0, _exponent_error_db(fit, fitted_hz, frequency_hz))
        exponent = fit.distance_exponent or 0.0
        far_exponent = max(exponent - self._z * (fit.distance_exponent_error or 0.0), 0.0)
        decades = np.log10(length_m)
        fitted = np.clip(decades, math.log10(shortest_m), math.log10(longest_m))
        outside = (decades - fitted) * np.where(decades > fitted, far_exponent, max(exponent, SQUARE_LAW))
        at_1_m_db = fit.loss_db(1.0, frequency_hz) or 0.0
        return np.asarray(at_1_m_db - self._z * sigma_db + 10 * (exponent * fitted + outside))

    @property
    def _z(self) -> float:
        """The standard normal quantile of `confidence`."""
        return NormalDist().inv_cdf(self.confidence)


def _exponent_error_db(fit: PathLossModel, from_hz: float, to_hz: float) -> float:
    """Return the standard error of `carry_db` that comes from the error of γ."""
    error = ASSUMED_EXPONENT_ERROR if fit.frequency_exponent is None else fit.frequency_exponent_error or 0.0
    return 10 * error * math.log10(to_hz / from_hz)
