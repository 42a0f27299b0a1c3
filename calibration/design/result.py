"""What Design Rules 1 and 2 give for one mask."""

from dataclasses import dataclass, field
from typing import Any

from calibration.design.capacity import Link, Operating
from calibration.design.guard import Neighbours
from wscore.results import Result


@dataclass(frozen=True)
class DesignResult(Result):
    guard_hz: float | None
    """Between two radios of one access point: a site's `guard_mhz`. None where no gap is enough."""
    printed_guard_hz: float
    """By the formula that the paper prints. This and the next two are infinite where no gap is enough."""
    integrated_guard_hz: float
    """With Eq. 3's factor 1/(B·α), which the printed formula leaves out."""
    between_aps_guard_hz: float
    interference_dbm: float
    """Eq. 3, between two access points on adjoining bands."""
    tolerable_dbm: float
    """The most interference at which the furthest client is still heard."""
    best: Operating
    """The optimum of Eq. 5 to 9."""
    fixed: Operating
    """Design Rule 1: the whole whitespace at the given power."""
    theorem_bandwidth_hz: float
    l_db: float
    alpha_db_per_mhz: float
    measured: bool
    simulated: bool
    warnings: tuple[str, ...]
    _link: Link = field(repr=False)
    _neighbours: Neighbours = field(repr=False)

    def _document(self) -> dict[str, Any]:
        link, neighbours = self._link, self._neighbours
        return {
            "guard_mhz": self.guard_hz and self.guard_hz / 1e6,
            "mask": {
                "l_db": self.l_db,
                "alpha_db_per_mhz": self.alpha_db_per_mhz,
                "measured": self.measured,
            },
            "guard": {
                "printed_mhz": round(self.printed_guard_hz / 1e6, 2),
                "integrated_mhz": round(self.integrated_guard_hz / 1e6, 2),
                "between_aps_mhz": round(self.between_aps_guard_hz / 1e6, 2),
                "interference_dbm": round(self.interference_dbm, 2),
                "tolerable_dbm": round(self.tolerable_dbm, 2),
                "frequency_mhz": neighbours.frequency_hz / 1e6,
                "separation_m": neighbours.separation_m,
            },
            "whitespace": {"low_mhz": link.low_hz / 1e6, "high_mhz": (link.low_hz + link.width_hz) / 1e6},
            "best": _operating_json(self.best),
            "fixed": _operating_json(self.fixed),
            "theorem_bandwidth_mhz": round(self.theorem_bandwidth_hz / 1e6, 2),
            "tv_limit_dbm": link.tv_limit_dbm,
            "simulated": self.simulated,
            "warnings": self.warnings,
        }


def _operating_json(operating: Operating) -> dict[str, float]:
    return {
        "bandwidth_mhz": round(operating.bandwidth_hz / 1e6, 2),
        "lower_guard_mhz": round(operating.lower_guard_hz / 1e6, 2),
        "upper_guard_mhz": round(operating.upper_guard_hz / 1e6, 2),
        "power_dbm": round(operating.power_dbm, 2),
        "capacity_mbps": round(operating.capacity_bps / 1e6, 1),
        "tv_leakage_dbm": round(operating.tv_leakage_dbm, 2),
    }
