"""Out-of-band emission and its path loss (the paper's Eq. 1 to 4), for a nominal or a measured mask."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import ConfigDict, model_validator

from measure.masks.result import MaskResult
from wscore.arguments import check_range, parameter
from wscore.errors import InputError
from wscore.files.documents import Document, read_document, refuse_newer, validate
from wscore.files.saved_tables import read_saved_table
from wscore.files.text import FilePath
from wscore.results import RESULT_VERSION
from wscore.units import to_db

TV_DISTANCE_M = 10.0
_TV_WALL_DB = 18.0
_MIN_ALPHA_DB_PER_MHZ = 0.05


def path_loss_db(frequency_hz: float, distance_m: float, exponent: float) -> float:
    """Return the ITU indoor loss on one floor (Eq. 1): 20·log10(f / 1 MHz) + 10·η·log10(d / 1 m) - 28."""
    return 20 * math.log10(frequency_hz / 1e6) + 10 * exponent * math.log10(distance_m) - 28


def tv_path_loss_db(frequency_hz: float, exponent: float) -> float:
    """Return the loss to a television 10 m away, behind a wall of 18 dB (Eq. 4)."""
    return path_loss_db(frequency_hz, TV_DISTANCE_M, exponent) + _TV_WALL_DB


@dataclass(frozen=True)
class EmissionEnvelope:
    """The PSD at f MHz beyond the edge of a signal of power P and bandwidth B: (P/B)·L·exp(-α·f) (Eq. 2)."""

    l_db: float
    alpha_db_per_mhz: float
    measured: bool = False
    simulated: bool = False
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_range("L", self.l_db, -200, 20, "dB")
        check_range("α", self.alpha_db_per_mhz, _MIN_ALPHA_DB_PER_MHZ, 200, "dB/MHz")

    @property
    def alpha_per_mhz(self) -> float:
        """α as it stands in the exponential: dB/MHz divided by 10·log10(e)."""
        return self.alpha_db_per_mhz / (10 / math.log(10))

    def leakage_db(self, bandwidth_hz: float, victim_hz: float, guard_hz: float = 0.0) -> float:
        """Return the fraction of a signal's power, in dB, that falls in a band of width `victim_hz`.

        This is the integral of Eq. 2, or Eq. 3 without the path loss: L/(B·α)·exp(-α·δ)·(1 - exp(-α·W)).
        B is `bandwidth_hz`, W is `victim_hz`, and δ is `guard_hz`.
        """
        captured = -math.expm1(-self.alpha_per_mhz * victim_hz / 1e6)
        adjacent_db = self.l_db + to_db(captured / (self.alpha_per_mhz * bandwidth_hz / 1e6))
        return adjacent_db - self.alpha_db_per_mhz * guard_hz / 1e6


class _PartialDocument(Document):
    """A part of a saved result, whose other keys are ignored."""

    model_config = ConfigDict(extra="ignore")


class _SavedFit(_PartialDocument):
    envelope_l_db: float
    alpha_db_per_mhz: float


class _SavedReason(_PartialDocument):
    code: str


class _SavedMaskResult(_PartialDocument):
    """The keys of a saved `MaskResult` that a design needs."""

    verdict: str
    fit: _SavedFit | None
    reasons: tuple[_SavedReason, ...] = ()
    simulated: bool = False

    @model_validator(mode="before")
    @classmethod
    def _is_a_mask_result(cls, given: Any) -> Any:
        if isinstance(given, dict) and not {"verdict", "fit"} & {str(key).lower() for key in given}:
            fix = f"Save one from wsradio mask, with {parameter('output')}."
            raise InputError("this is not the result of a mask check", fix)
        return given


def _read_mask_result(path: FilePath) -> _SavedMaskResult:
    """Read a saved `MaskResult`, in JSON or as a table, every row of which repeats what is needed."""
    rows = read_saved_table(path, ("verdict", *_SavedFit.model_fields), (*_SavedFit.model_fields, "version"))
    if not rows:
        return read_document(path, _SavedMaskResult, version=RESULT_VERSION)
    row = rows[0]
    refuse_newer(row, RESULT_VERSION, path)
    reasons = [{"code": code} for code in row.get("reasons", "").split()]
    fit = row if row.keys() & _SavedFit.model_fields.keys() else None
    return validate(row | {"fit": fit, "reasons": reasons}, _SavedMaskResult, path)


def measured_envelope(measured: MaskResult | FilePath) -> EmissionEnvelope:
    """Return the envelope from a mask check: the fitted α, with L raised to cover every fitted point."""
    if isinstance(measured, MaskResult):
        origin, check = "the result", validate(measured.to_json(), _SavedMaskResult, "the result")
    else:
        origin, check = str(measured), _read_mask_result(measured)
    if any(reason.code == "clipped" for reason in check.reasons):
        cause = f"{origin}: the receiver clipped, so the out-of-band emission is its own distortion"
        raise InputError(cause, "Measure again.")
    if check.fit is None:
        nominal = f"{parameter('l_db')} and {parameter('alpha_db_per_mhz')}"
        fix = f"Measure with a stronger signal, or give the mask that it passes with {nominal}."
        raise InputError(f"{origin}: no emission was far enough over the receiver's floor to be fitted", fix)
    if check.fit.alpha_db_per_mhz < _MIN_ALPHA_DB_PER_MHZ:
        noise = parameter("noise")
        fix = f"If that is the receiver's noise, measure again with {noise}. If not, no guard band will help."
        raise InputError(f"{origin}: the emission does not fall with distance from the channel", fix)
    warnings = ["The slope was measured in the adjacent channels, and is assumed to continue beyond them."]
    if check.verdict == "inconclusive":
        codes = ", ".join(reason.code[:40] for reason in check.reasons[:5]) or "no reason given"
        warnings.append(
            f"The mask check was inconclusive ({codes}), so its fit may not show the whole emission."
        )
    l_db, alpha = check.fit.envelope_l_db, check.fit.alpha_db_per_mhz
    return EmissionEnvelope(l_db, alpha, measured=True, simulated=check.simulated, warnings=tuple(warnings))
