"""The settings of `plan-site`, with their defaults, units and bounds."""

from dataclasses import dataclass
from typing import Literal, get_args

from radio.waveforms.control_channel import BEACON_POWER_DBM, CONTROL_FREQUENCY_HZ
from wscore.arguments import TUNING_RANGE_HZ, Config, bounded, check_choice, parameter
from wscore.errors import InputError

PlannedDevice = Literal["portable", "fixed"]

DEFAULT_MODEL = "free-space"
"""It is the most cautious of the standard models."""
DEFAULT_DEMAND_MBPS = 10.0
POWER_RANGE_DBM = (-60.0, 60.0)
RANGE_LIMITS_M = (1.0, 1e5)


def search_limits(ap_count: int) -> tuple[int, float]:
    """Return the default number of moves of the search, and the seconds after which it is cut short.

    A small site seldom needs its longer limit, which leaves HiGHS time to start and to prove the optimum.
    """
    limit_s = 10.0 if ap_count <= 16 else 3.5 + max(ap_count - 200, 0) / 100
    return max(200_000, 8000 * ap_count), limit_s


@dataclass(frozen=True)
class PlanSiteConfig(Config):
    """What holds for the whole site. A column of the access points' table overrides its like."""

    power_dbm: float | None = bounded(None, *POWER_RANGE_DBM, "dBm")
    """The EIRP in each channel. None is that of Design Rule 1."""
    device: PlannedDevice = "portable"
    rural: bool = False
    range_m: float | None = bounded(None, *RANGE_LIMITS_M, "m")
    """The distance from an access point to a typical client."""
    max_width_hz: float | None = bounded(None, 1e4, 6e8, "Hz")
    """None, here and in `guard_hz`, is the paper's value, as in a survey."""
    guard_hz: float | None = bounded(None, 0, 1e9, "Hz")
    rssi_power_dbm: float = bounded(BEACON_POWER_DBM, *POWER_RANGE_DBM, "dBm")
    """The sender's EIRP, for a reading that does not give it."""
    rssi_frequency_hz: float = bounded(CONTROL_FREQUENCY_HZ, *TUNING_RANGE_HZ, "Hz")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("class of device", self.device, get_args(PlannedDevice))
        if self.guard_hz and self.guard_hz < 1e3:
            fix = f"A bare number is in hertz. Did you mean {parameter('guard_hz', self.guard_hz * 1e6)}?"
            raise InputError(f"{parameter('guard_hz')} cannot be {self.guard_hz:g} Hz", fix)
