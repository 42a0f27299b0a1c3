"""Design Rule 1 (bandwidth and power) and Design Rule 2 (guard band), from Section 4 of the paper."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from scipy.optimize import minimize_scalar

from calibration.design.config import DesignConfig
from calibration.design.leakage import TV_DISTANCE_M, EmissionEnvelope, path_loss_db, tv_path_loss_db
from wscore.results import Columns, PlottableResult, TabularResult, columns_of
from wscore.units import from_db, to_db

# N_0, thermal noise to the nearest decibel, with no noise figure.
_NOISE_DBM_PER_HZ = -174.0
_TV_CHANNEL_HZ = 6e6
# The worst case of Rule 2: the narrowest signal, which has the highest PSD, beside the widest receiver.
_INTERFERER_HZ, _VICTIM_HZ = 6e6, 40e6
# Eq. 5 drops the 1 from Shannon's log2(1 + SNR). Under this efficiency, the error is over 5%.
_HIGH_SNR_BITS_PER_HZ = 3.0


@dataclass(frozen=True)
class OperatingPoint:
    """A bandwidth, its position in a whitespace and a power, with the resulting capacity and leakage."""

    bandwidth_hz: float
    lower_guard_hz: float
    upper_guard_hz: float
    power_dbm: float
    capacity_bps: float
    tv_leakage_dbm: float
    """The power at a television, on the worse of the two adjacent channels."""


@dataclass(frozen=True)
class WhitespaceLink:
    """Rule 1's link: two radios in a whitespace that has a TV channel on each side (Figure 2)."""

    envelope: EmissionEnvelope
    low_hz: float
    width_hz: float
    distance_m: float
    exponent: float
    tv_limit_dbm: float

    def at(
        self, bandwidth_hz: float, lower_guard_hz: float, power_dbm: float | None = None
    ) -> OperatingPoint:
        """Return the operating point, with the capacity B·log2(SNR) of Eq. 5, which assumes a high SNR.

        The default power is the most at which neither television gets over `tv_limit_dbm` (Eq. 6 and 7).
        """
        upper_guard_hz = max(self.width_hz - bandwidth_hz - lower_guard_hz, 0.0)
        sides = (self.low_hz, lower_guard_hz), (self.low_hz + self.width_hz, upper_guard_hz)
        coupling_db = max(
            self.envelope.leakage_db(bandwidth_hz, _TV_CHANNEL_HZ, guard_hz)
            - tv_path_loss_db(edge_hz, self.exponent)
            for edge_hz, guard_hz in sides
        )
        power_dbm = self.tv_limit_dbm - coupling_db if power_dbm is None else power_dbm
        centre_hz = self.low_hz + lower_guard_hz + bandwidth_hz / 2
        received_dbm = power_dbm - path_loss_db(centre_hz, self.distance_m, self.exponent)
        capacity_bps = bandwidth_hz * (received_dbm - _NOISE_DBM_PER_HZ - to_db(bandwidth_hz)) / to_db(2)
        return OperatingPoint(
            bandwidth_hz, lower_guard_hz, upper_guard_hz, power_dbm, capacity_bps, power_dbm + coupling_db
        )

    def best(self) -> OperatingPoint:
        """Solve Eq. 5 to 9 numerically: find each bandwidth's best position, then the best bandwidth."""

        def best_position(bandwidth_hz: float) -> OperatingPoint:
            spare_hz = self.width_hz - bandwidth_hz
            return _maximise_capacity(lambda guard_hz: self.at(bandwidth_hz, guard_hz), 0.0, spare_hz)

        return _maximise_capacity(best_position, self.width_hz * 1e-6, self.width_hz)

    def theorem_bandwidth_hz(self) -> float:
        """Return B* of Theorem 1 (Eq. 10) as printed. It does not solve Eq. 5 to 9 exactly.

        The variables are the paper's, in megahertz and milliwatts.
        """
        alpha, low, width = self.envelope.alpha_per_mhz, self.low_hz / 1e6, self.width_hz / 1e6
        gamma = from_db(self.tv_limit_dbm - self.envelope.l_db) * alpha / -math.expm1(-6 * alpha)
        gamma *= (TV_DISTANCE_M / self.distance_m) ** self.exponent
        z = 2 / alpha * math.log((low + width) / low)
        ratio = 4 * gamma * low**2 / (from_db(_NOISE_DBM_PER_HZ) * 1e6 * (2 * low + width + z) ** 2)
        return max(min(width, math.log(ratio) / alpha + (width + z) / 2), 0.0) * 1e6


def _maximise_capacity(
    point_at: Callable[[float], OperatingPoint], low_hz: float, high_hz: float
) -> OperatingPoint:
    """Search one variable by Brent's method. The maximum is often at an end, so both are tried too."""
    tried_hz = [low_hz, high_hz]
    if high_hz > low_hz:
        found = minimize_scalar(
            lambda hz: -point_at(hz).capacity_bps,
            bounds=(low_hz, high_hz),
            method="bounded",
            options={"xatol": 10.0},
        )
        tried_hz.append(float(found.x))
    return max(map(point_at, tried_hz), key=lambda point: point.capacity_bps)


@dataclass(frozen=True)
class DesignResult(TabularResult, PlottableResult):
    """The guard band, bandwidth and power that the paper's Design Rules 1 and 2 give for one mask.

    `to_dataframe()` has a row each for `best` and `fixed`. `plot()` draws the paper's Figure 3.

    Attributes:
        guard_hz: The guard band between two radios of one access point, for a site's `guard_mhz`. It is the
            wider of the next two, rounded up to 1 MHz. None if no guard band is enough.
        printed_guard_hz: That guard band by the formula that the paper prints. This and the next two are
            infinite if no guard band is enough.
        integrated_guard_hz: The same by Eq. 3, whose factor 1/(B·α) the printed formula leaves out.
        between_aps_guard_hz: The guard band between two access points, by Eq. 3.
        interference_dbm: The interference between two access points with no guard band, by Eq. 3.
        tolerable_dbm: The most interference at which the furthest client still has its SINR.
        best: The optimum of Eq. 5 to 9, with `bandwidth_hz`, `lower_guard_hz`, `upper_guard_hz`, `power_dbm`,
            `capacity_bps` and `tv_leakage_dbm`.
        fixed: The same for Design Rule 1's choice: the whole whitespace at the given power.
        theorem_bandwidth_hz: The bandwidth by the closed form of Theorem 1.
        l_db: L of the mask: the PSD at the channel's edge, in dB relative to the mean in the channel.
        alpha_db_per_mhz: α of the mask: how fast the PSD falls beyond the edge.
        measured: Whether the mask came from a mask check.
        simulated: Whether that check was of a simulation.
        warnings: The reasons to doubt the result.

    Example:
        >>> import wsradio
        >>> result = wsradio.design(l_db=-50, alpha_db_per_mhz=2.28)
        >>> result.guard_hz / 1e6, round(result.best.bandwidth_hz / 1e6, 1)
        (20.0, 47.6)
    """

    guard_hz: float | None
    printed_guard_hz: float
    integrated_guard_hz: float
    between_aps_guard_hz: float
    interference_dbm: float
    tolerable_dbm: float
    best: OperatingPoint
    fixed: OperatingPoint
    theorem_bandwidth_hz: float
    l_db: float
    alpha_db_per_mhz: float
    measured: bool
    simulated: bool
    warnings: tuple[str, ...]
    _link: WhitespaceLink = field(repr=False)
    _config: DesignConfig = field(repr=False)

    _SUMMARY = ("guard_hz", "l_db", "alpha_db_per_mhz", "measured")

    def _columns(self) -> Columns:
        return {"choice": ["best", "fixed"]} | columns_of([self.best, self.fixed], OperatingPoint)

    def _document(self) -> dict[str, Any]:
        config = self._config
        return {
            "guard_mhz": self.guard_hz and self.guard_hz / 1e6,
            "mask": {"l_db": self.l_db, "alpha_db_per_mhz": self.alpha_db_per_mhz, "measured": self.measured},
            "guard": {
                "printed_mhz": round(self.printed_guard_hz / 1e6, 2),
                "integrated_mhz": round(self.integrated_guard_hz / 1e6, 2),
                "between_aps_mhz": round(self.between_aps_guard_hz / 1e6, 2),
                "interference_dbm": round(self.interference_dbm, 2),
                "tolerable_dbm": round(self.tolerable_dbm, 2),
                "frequency_mhz": config.frequency_hz / 1e6,
                "separation_m": config.separation_m,
            },
            "whitespace": {
                "low_mhz": config.low_hz / 1e6,
                "high_mhz": (config.low_hz + config.width_hz) / 1e6,
            },
            "best": _point_json(self.best),
            "fixed": _point_json(self.fixed),
            "theorem_bandwidth_mhz": round(self.theorem_bandwidth_hz / 1e6, 2),
            "tv_limit_dbm": config.tv_limit_dbm,
            "simulated": self.simulated,
            "warnings": self.warnings,
        }


def _point_json(point: OperatingPoint) -> dict[str, float]:
    return {
        "bandwidth_mhz": round(point.bandwidth_hz / 1e6, 2),
        "lower_guard_mhz": round(point.lower_guard_hz / 1e6, 2),
        "upper_guard_mhz": round(point.upper_guard_hz / 1e6, 2),
        "power_dbm": round(point.power_dbm, 2),
        "capacity_mbps": round(point.capacity_bps / 1e6, 1),
        "tv_leakage_dbm": round(point.tv_leakage_dbm, 2),
    }


def apply_design_rules(envelope: EmissionEnvelope, config: DesignConfig) -> DesignResult:
    """Compute both rules for one mask.

    Rule 1 compares the optimum of a `WhitespaceLink` with the whole whitespace at the fixed power.

    In Rule 2, one radio receives the furthest client over 40 MHz while another sends 6 MHz beside that band.
    The receiver tolerates interference up to I_max = S/SINR - N_0·40 MHz, where S is the client's signal. The
    interference I of Eq. 3 falls by α dB for each MHz of guard band, which gives (I - I_max in dB)/α.
    """
    link = WhitespaceLink(
        envelope,
        config.low_hz,
        config.width_hz,
        config.range_m,
        config.distance_exponent,
        config.tv_limit_dbm,
    )
    best, fixed = link.best(), link.at(config.width_hz, 0.0, config.power_dbm)
    warnings = envelope.warnings
    if min(point.capacity_bps / point.bandwidth_hz for point in (best, fixed)) < _HIGH_SNR_BITS_PER_HZ:
        warnings += ("The SNR is too low for Eq. 5, which understates capacity there.",)

    def loss_db(distance_m: float) -> float:
        return path_loss_db(config.frequency_hz, distance_m, config.worst_distance_exponent)

    def guard_hz(interference_dbm: float) -> float:
        return max(interference_dbm - tolerable_dbm, 0.0) / envelope.alpha_db_per_mhz * 1e6

    signal_dbm = config.power_dbm - loss_db(config.range_m)
    # Minus infinity if noise alone is too much.
    tolerable_dbm = to_db(from_db(signal_dbm - config.sinr_db) - from_db(_NOISE_DBM_PER_HZ) * _VICTIM_HZ)
    # There is no path loss between two radios of one access point.
    same_ap_dbm = config.power_dbm + envelope.leakage_db(_INTERFERER_HZ, _VICTIM_HZ)
    other_ap_dbm = same_ap_dbm - max(loss_db(config.separation_m), 0.0)
    printed_hz = guard_hz(same_ap_dbm + to_db(envelope.alpha_per_mhz * _INTERFERER_HZ / 1e6))
    wider_hz = max(guard_hz(same_ap_dbm), printed_hz)
    return DesignResult(
        guard_hz=math.ceil(wider_hz / 1e6) * 1e6 if math.isfinite(wider_hz) else None,
        printed_guard_hz=printed_hz,
        integrated_guard_hz=guard_hz(same_ap_dbm),
        between_aps_guard_hz=guard_hz(other_ap_dbm),
        interference_dbm=other_ap_dbm,
        tolerable_dbm=tolerable_dbm,
        best=replace(best, capacity_bps=max(best.capacity_bps, 0.0)),
        fixed=replace(fixed, capacity_bps=max(fixed.capacity_bps, 0.0)),
        theorem_bandwidth_hz=link.theorem_bandwidth_hz(),
        l_db=envelope.l_db,
        alpha_db_per_mhz=envelope.alpha_db_per_mhz,
        measured=envelope.measured,
        simulated=envelope.simulated,
        warnings=warnings,
        _link=link,
        _config=config,
    )
