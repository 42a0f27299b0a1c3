"""Design Rules 1 and 2."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from scipy.optimize import minimize_scalar

from calibration.design.leakage import TV_CHANNEL_HZ, TV_DISTANCE_M, Envelope, path_loss_db, tv_path_loss_db
from wscore.results import Result
from wscore.units import from_db, to_db

NOISE_DBM_PER_HZ = -174.0
"""As the paper rounds it."""
_DB_PER_BIT = 10 * math.log10(2)


@dataclass(frozen=True)
class Operating:
    """One way to use a whitespace, and what it gives."""

    bandwidth_hz: float
    lower_guard_hz: float
    upper_guard_hz: float
    power_dbm: float
    capacity_bps: float
    tv_leakage_dbm: float
    """Into a television on the worse of the two neighbouring channels."""


@dataclass(frozen=True)
class Link:
    """A pair of radios `distance_m` apart, in a whitespace with television on both sides."""

    envelope: Envelope
    low_hz: float
    width_hz: float
    distance_m: float
    exponent: float
    tv_limit_dbm: float

    def at(self, bandwidth_hz: float, lower_guard_hz: float, power_dbm: float | None = None) -> Operating:
        """With no power given, the most that Eq. 6 and 7 allow. Capacity is Eq. 5, which assumes high SNR."""
        upper_guard_hz = max(self.width_hz - bandwidth_hz - lower_guard_hz, 0.0)
        sides = (self.low_hz, lower_guard_hz), (self.low_hz + self.width_hz, upper_guard_hz)
        coupling_db = max(
            self.envelope.spill_db(bandwidth_hz, TV_CHANNEL_HZ, guard_hz)
            - tv_path_loss_db(edge_hz, self.exponent)
            for edge_hz, guard_hz in sides
        )
        power_dbm = self.tv_limit_dbm - coupling_db if power_dbm is None else power_dbm
        loss_db = path_loss_db(
            self.low_hz + lower_guard_hz + bandwidth_hz / 2, self.distance_m, self.exponent
        )
        snr_db = power_dbm - loss_db - NOISE_DBM_PER_HZ - to_db(bandwidth_hz)
        capacity_bps = bandwidth_hz * snr_db / _DB_PER_BIT
        return Operating(
            bandwidth_hz, lower_guard_hz, upper_guard_hz, power_dbm, capacity_bps, power_dbm + coupling_db
        )

    def best(self) -> Operating:
        """Eq. 5 to 9, solved numerically."""

        def placed(bandwidth_hz: float) -> Operating:
            return _greatest(
                lambda guard_hz: self.at(bandwidth_hz, guard_hz), 0.0, self.width_hz - bandwidth_hz
            )

        return _greatest(placed, self.width_hz * 1e-6, self.width_hz)

    def theorem_bandwidth_hz(self) -> float:
        """Eq. 10 as printed, in megahertz and milliwatts. It does not solve Eq. 5 to 9 exactly."""
        alpha, low, width = self.envelope.alpha_per_mhz, self.low_hz / 1e6, self.width_hz / 1e6
        gamma = from_db(self.tv_limit_dbm - self.envelope.l_db) * alpha / -math.expm1(-6 * alpha)
        gamma *= (TV_DISTANCE_M / self.distance_m) ** self.exponent
        z = 2 / alpha * math.log((low + width) / low)
        ratio = 4 * gamma * low**2 / (from_db(NOISE_DBM_PER_HZ) * 1e6 * (2 * low + width + z) ** 2)
        return max(min(width, math.log(ratio) / alpha + (width + z) / 2), 0.0) * 1e6


def _greatest(choose: Callable[[float], Operating], low: float, high: float) -> Operating:
    """Capacity has one peak in each variable, and it often lies at an end."""
    tried = [low, high]
    if high > low:
        found = minimize_scalar(
            lambda value: -choose(value).capacity_bps,
            bounds=(low, high),
            method="bounded",
            options={"xatol": 10.0},
        )
        tried.append(float(found.x))
    return max(map(choose, tried), key=lambda operating: operating.capacity_bps)


# The paper's worst case: the densest signal beside the widest receiver.
SENDER_WIDTH_HZ = 6e6
RECEIVER_WIDTH_HZ = 40e6


@dataclass(frozen=True)
class Neighbours:
    """A radio that hears a client at `range_m`, and another that sends at the same power as the client."""

    envelope: Envelope
    frequency_hz: float
    power_dbm: float
    range_m: float
    exponent: float
    sinr_db: float
    separation_m: float
    """Between the two, where they belong to different access points."""

    @property
    def tolerable_dbm(self) -> float:
        """The most interference at which the client is still heard. Minus infinity if it never is."""
        wanted_dbm = self.power_dbm - path_loss_db(self.frequency_hz, self.range_m, self.exponent)
        return to_db(from_db(wanted_dbm - self.sinr_db) - from_db(NOISE_DBM_PER_HZ) * RECEIVER_WIDTH_HZ)

    def interference_dbm(self, *, apart: bool) -> float:
        """Eq. 3 with no guard band. Radios of one access point are not apart, and have no loss."""
        loss_db = path_loss_db(self.frequency_hz, self.separation_m, self.exponent) if apart else 0.0
        return self.power_dbm + self.envelope.spill_db(SENDER_WIDTH_HZ, RECEIVER_WIDTH_HZ) - max(loss_db, 0.0)

    def guard_hz(self, *, apart: bool) -> float:
        return self._to_shed(self.interference_dbm(apart=apart))

    def printed_guard_hz(self) -> float:
        """The paper's formula for one access point, which leaves out Eq. 3's factor 1/(B·α)."""
        left_out_db = to_db(self.envelope.alpha_per_mhz * SENDER_WIDTH_HZ / 1e6)
        return self._to_shed(self.interference_dbm(apart=False) + left_out_db)

    def site_guard_hz(self) -> float | None:
        """The wider of the two, rounded up to a whole megahertz. None where no gap is enough."""
        wider_hz = max(self.guard_hz(apart=False), self.printed_guard_hz())
        return math.ceil(wider_hz / 1e6) * 1e6 if math.isfinite(wider_hz) else None

    def _to_shed(self, interference_dbm: float) -> float:
        return max(interference_dbm - self.tolerable_dbm, 0.0) / self.envelope.alpha_db_per_mhz * 1e6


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
