"""Design Rules 1 and 2, from a nominal or a measured mask."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ConfigDict, model_validator

from calibration.design.capacity import Link, Operating
from calibration.design.guard import Neighbours
from calibration.design.leakage import Envelope
from measure.masks.library import PAPER_ALPHA_DB_PER_MHZ, PAPER_L_DB
from measure.masks.report import MaskResult
from wscore.arguments import check_range
from wscore.errors import InputError
from wscore.files.documents import Document, read_document, validate
from wscore.files.output import RESULT_VERSION
from wscore.files.text import FilePath
from wscore.units import to_db
from wsradio.api.outputs import check_outputs

RULE_1_POWER_DBM = to_db(40.0)
_SLOWEST_DECAY_DB_PER_MHZ = 0.05
_HIGH_SNR_BITS = 3.0


class _Fit(Document):
    model_config = ConfigDict(extra="ignore")
    envelope_l_db: float
    alpha_db_per_mhz: float


class _Reason(Document):
    model_config = ConfigDict(extra="ignore")
    code: str


class _SavedCheck(Document):
    """The part of `mask --output` that a design needs."""

    model_config = ConfigDict(extra="ignore")
    verdict: str
    fit: _Fit | None
    reasons: tuple[_Reason, ...] = ()
    simulated: bool = False

    @model_validator(mode="before")
    @classmethod
    def _is_a_check(cls, given: Any) -> Any:
        if isinstance(given, dict) and not {"verdict", "fit"} & {str(key).lower() for key in given}:
            raise InputError("this is not the result of a mask check", "Save one with wsradio mask -o FILE.")
        return given


@dataclass(frozen=True)
class DesignResult:
    guard_mhz: float | None
    """Between two radios of one access point, for a site or problem file. None where no gap is enough."""
    printed_guard_hz: float
    integrated_guard_hz: float
    """With Eq. 3's factor 1/(B·α), which the printed formula leaves out."""
    between_aps_guard_hz: float
    interference_dbm: float
    """Eq. 3, between two access points on adjoining bands."""
    best: Operating
    fixed: Operating
    """Design Rule 1: the whole whitespace at the given power."""
    theorem_bandwidth_hz: float
    measured: bool
    simulated: bool
    notes: tuple[str, ...]
    separation_m: float
    link: Link = field(repr=False)
    neighbours: Neighbours = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        link, neighbours = self.link, self.neighbours
        return {
            "guard_mhz": self.guard_mhz,
            "mask": {
                "l_db": link.envelope.l_db,
                "alpha_db_per_mhz": link.envelope.alpha_db_per_mhz,
                "measured": self.measured,
            },
            "guard": {
                "printed_mhz": round(self.printed_guard_hz / 1e6, 2),
                "integrated_mhz": round(self.integrated_guard_hz / 1e6, 2),
                "between_aps_mhz": round(self.between_aps_guard_hz / 1e6, 2),
                "interference_dbm": round(self.interference_dbm, 2),
                "tolerable_dbm": round(neighbours.tolerable_dbm, 2),
                "frequency_mhz": neighbours.frequency_hz / 1e6,
                "separation_m": self.separation_m,
            },
            "whitespace": {"low_mhz": link.low_hz / 1e6, "high_mhz": (link.low_hz + link.width_hz) / 1e6},
            "best": _operating_json(self.best),
            "fixed": _operating_json(self.fixed),
            "theorem_bandwidth_mhz": round(self.theorem_bandwidth_hz / 1e6, 2),
            "tv_limit_dbm": link.tv_limit_dbm,
            "simulated": self.simulated,
            "notes": list(self.notes),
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


def design(
    measured: MaskResult | FilePath | None = None,
    *,
    l_db: float | None = None,
    alpha_db_per_mhz: float | None = None,
    power_dbm: float = RULE_1_POWER_DBM,
    range_m: float = 50.0,
    low_hz: float = 470e6,
    width_hz: float = 48e6,
    exponent: float = 3.0,
    tv_limit_dbm: float = -95.0,
    frequency_hz: float = 698e6,
    worst_exponent: float = 3.5,
    sinr_db: float = 6.0,
    separation_m: float = 2.0,
    plot: FilePath | None = None,
) -> DesignResult:
    """Compute both rules. The defaults are the paper's.

    The mask is `measured` (the result of `mask`, or its saved JSON), or else Eq. 2 with `l_db` and
    `alpha_db_per_mhz`. Rule 1 is for a link of `range_m` in the whitespace from `low_hz`, with the distance
    `exponent`. Rule 2 takes the worst case: the highest `frequency_hz` in use, and `worst_exponent`.
    """
    check_outputs([measured], plot=plot)
    envelope, simulated, notes = _envelope(measured, l_db, alpha_db_per_mhz)
    for option, value, low, high, unit in (
        ("L", envelope.l_db, -200, 20, "dB"),
        ("α", envelope.alpha_db_per_mhz, _SLOWEST_DECAY_DB_PER_MHZ, 200, "dB/MHz"),
        ("--power", power_dbm, -100, 100, "dBm"),
        ("--range", range_m, 1, 1e6, "m"),
        ("--low", low_hz, 1e6, 1e11, "Hz"),
        ("--width", width_hz, 1e4, 1e10, "Hz"),
        ("--exponent", exponent, 1, 10, ""),
        ("--tv-limit", tv_limit_dbm, -200, 0, "dBm"),
        ("--frequency", frequency_hz, 1e6, 1e11, "Hz"),
        ("--worst-exponent", worst_exponent, 1, 10, ""),
        ("--sinr", sinr_db, -50, 100, "dB"),
        ("--separation", separation_m, 0.01, 1e6, "m"),
    ):
        check_range(option, value, low, high, unit)
    link = Link(envelope, low_hz, width_hz, range_m, exponent, tv_limit_dbm)
    neighbours = Neighbours(envelope, frequency_hz, power_dbm, range_m, worst_exponent, sinr_db)
    best, fixed = link.best(), link.at(width_hz, 0.0, power_dbm)
    if min(each.capacity_bps / each.bandwidth_hz for each in (best, fixed)) < _HIGH_SNR_BITS:
        notes.append("The SNR is too low for Eq. 5, which understates capacity there.")
    result = DesignResult(
        neighbours.site_guard_mhz() if math.isfinite(neighbours.tolerable_dbm) else None,
        neighbours.printed_guard_hz(),
        neighbours.guard_hz(),
        neighbours.guard_hz(separation_m),
        neighbours.interference_dbm(separation_m),
        replace(best, capacity_bps=max(best.capacity_bps, 0.0)),
        replace(fixed, capacity_bps=max(fixed.capacity_bps, 0.0)),
        link.theorem_bandwidth_hz(),
        measured is not None,
        simulated,
        tuple(notes),
        separation_m,
        link,
        neighbours,
    )
    if plot is not None:
        from wsradio.plots.design import plot_design

        plot_design(result, plot)
    return result


def _envelope(
    measured: MaskResult | FilePath | None, l_db: float | None, alpha_db_per_mhz: float | None
) -> tuple[Envelope, bool, list[str]]:
    """The mask, whether it was simulated, and what to say about it."""
    if measured is None:
        alpha = PAPER_ALPHA_DB_PER_MHZ if alpha_db_per_mhz is None else abs(alpha_db_per_mhz)
        return Envelope(PAPER_L_DB if l_db is None else l_db, alpha), False, []
    if l_db is not None or alpha_db_per_mhz is not None:
        raise InputError("the mask is given twice", "Give a measured mask, or --l and --alpha.")
    if isinstance(measured, MaskResult):
        origin, check = "the result", validate(measured.to_json(), _SavedCheck, "the result")
    else:
        origin, check = str(measured), read_document(measured, _SavedCheck, version=RESULT_VERSION)
    if any(reason.code == "clipped" for reason in check.reasons):
        raise InputError(f"{origin}: the receiver clipped, so the skirts are its own", "Measure again.")
    if check.fit is None:
        fix = "Measure with a stronger signal, or give the mask that it passes with --l and --alpha."
        raise InputError(f"{origin}: no emission stood clear of the receiver's floor to be fitted", fix)
    if check.fit.alpha_db_per_mhz < _SLOWEST_DECAY_DB_PER_MHZ:
        fix = "If that is the receiver's noise, measure again with --noise. If not, no guard band will help."
        raise InputError(f"{origin}: the emission does not fall with distance from the channel", fix)
    notes = ["The slope was measured in the adjacent channels, and is taken to carry on beyond them."]
    return Envelope(check.fit.envelope_l_db, check.fit.alpha_db_per_mhz), check.simulated, notes
