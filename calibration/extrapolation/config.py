"""The settings of Design Rules 3 and 4, with their defaults and bounds."""

from dataclasses import dataclass

from wscore.arguments import Config, bounded, parameter
from wscore.errors import InputError

CONFLICT_RANGE_DBM = (-200, 30)
MIN_CONFIDENCE = 0.5
IN_BAND_MARGIN_DB = 1.5
"""The margin on a reading in the channel itself: for the errors of calibration, and for slow changes."""
DEFAULT_RATES = "802.16d"
"""The rate model that is used if none is named."""


@dataclass(frozen=True)
class ExtrapolationConfig(Config):
    """The settings of `extrapolate`, which the controller uses too."""

    confidence: float = 0.99
    """The probability that the margin covers the model's error on one link. At 0.5 there is no margin."""
    conflict_dbm: float = bounded(-87.0, *CONFLICT_RANGE_DBM, "dBm")
    """The paper's β. Two access points conflict if the interference at either is over this."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # At 1 the margin would be infinite, so that end is excluded.
        if not MIN_CONFIDENCE <= self.confidence < 1:
            fix = "Give a share from 0.5 (50%), which is no margin, to just under 1, such as 0.99."
            raise InputError(f"{parameter('confidence')} cannot be {self.confidence:g}", fix)
