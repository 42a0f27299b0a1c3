"""A fitted number with its 95% interval."""

import math
from dataclasses import dataclass

from scipy import special

CONFIDENCE = 0.95


def t_quantile(freedom: int) -> float:
    """How many standard errors the interval reaches to either side."""
    return float(special.stdtrit(freedom, (1 + CONFIDENCE) / 2)) if freedom > 0 else math.inf


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    standard_error: float

    @classmethod
    def from_variance(cls, value: float, variance: float, freedom: int) -> "Estimate":
        error = math.sqrt(max(variance, 0.0))
        reach = t_quantile(freedom) * error if freedom > 0 else math.inf
        return cls(float(value), float(value - reach), float(value + reach), error)

    @classmethod
    def of_deviation(cls, value: float, freedom: int) -> "Estimate":
        """A standard deviation of normal errors, whose square follows the chi-squared law."""
        tails = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)
        low, high = (value * math.sqrt(freedom / float(special.chdtri(freedom, tail))) for tail in tails)
        return cls(value, low, high, value / math.sqrt(2 * freedom))

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2
