"""Design Rule 1: the bandwidth and power that carry most through one whitespace (Eq. 5 to 9)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.optimize import minimize_scalar

from calibration.design.leakage import TV_CHANNEL_HZ, TV_DISTANCE_M, Envelope, path_loss_db, tv_path_loss_db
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
