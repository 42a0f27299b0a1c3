"""Eq. 1 to 4 of the paper: how much of a signal spills past its band, and how much of that arrives."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import ConfigDict, model_validator

from measure.masks.result import MaskResult
from wscore.errors import InputError
from wscore.files.documents import Document, read_document, validate
from wscore.files.text import FilePath
from wscore.results import RESULT_VERSION
from wscore.units import to_db

DB_PER_NEPER = 10 / math.log(10)
TV_CHANNEL_HZ = 6e6
TV_DISTANCE_M = 10.0
_TV_WALL_DB = 18.0


@dataclass(frozen=True)
class Envelope:
    """Eq. 2. Beyond the edge the density is L times the mean in the band, and falls by α each megahertz."""

    l_db: float
    alpha_db_per_mhz: float

    @property
    def alpha_per_mhz(self) -> float:
        """α as it stands in the exponent."""
        return self.alpha_db_per_mhz / DB_PER_NEPER

    def spill_db(self, width_hz: float, victim_hz: float, guard_hz: float = 0.0) -> float:
        """The share of a signal `width_hz` wide that falls in a band `victim_hz` wide, `guard_hz` away."""
        taken_in = -math.expm1(-self.alpha_per_mhz * victim_hz / 1e6)
        beside_db = self.l_db + to_db(taken_in / (self.alpha_per_mhz * width_hz / 1e6))
        return beside_db - self.alpha_db_per_mhz * guard_hz / 1e6


def path_loss_db(frequency_hz: float, distance_m: float, exponent: float) -> float:
    """Eq. 1, on one floor."""
    return 20 * math.log10(frequency_hz / 1e6) + 10 * exponent * math.log10(distance_m) - 28


def tv_path_loss_db(frequency_hz: float, exponent: float) -> float:
    """Eq. 4: to a television 10 m away, behind a wall."""
    return path_loss_db(frequency_hz, TV_DISTANCE_M, exponent) + _TV_WALL_DB


SLOWEST_DECAY_DB_PER_MHZ = 0.05


@dataclass(frozen=True)
class MeasuredEnvelope:
    envelope: Envelope
    simulated: bool
    warnings: tuple[str, ...]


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


def measured_envelope(measured: MaskResult | FilePath) -> MeasuredEnvelope:
    """Eq. 2 with the fitted slope, raised until it covers every point that was fitted."""
    if isinstance(measured, MaskResult):
        origin, check = "the result", validate(measured.to_json(), _SavedCheck, "the result")
    else:
        origin, check = str(measured), read_document(measured, _SavedCheck, version=RESULT_VERSION)
    if any(reason.code == "clipped" for reason in check.reasons):
        raise InputError(f"{origin}: the receiver clipped, so the skirts are its own", "Measure again.")
    if check.fit is None:
        fix = "Measure with a stronger signal, or give the mask that it passes with --l and --alpha."
        raise InputError(f"{origin}: no emission stood clear of the receiver's floor to be fitted", fix)
    if check.fit.alpha_db_per_mhz < SLOWEST_DECAY_DB_PER_MHZ:
        fix = "If that is the receiver's noise, measure again with --noise. If not, no guard band will help."
        raise InputError(f"{origin}: the emission does not fall with distance from the channel", fix)
    warnings = ["The slope was measured in the adjacent channels, and is taken to carry on beyond them."]
    if check.verdict == "inconclusive":
        codes = ", ".join(reason.code[:40] for reason in check.reasons[:5]) or "no reason given"
        warnings.append(
            f"The mask check was inconclusive ({codes}), so its fit may not show the whole emission."
        )
    envelope = Envelope(check.fit.envelope_l_db, check.fit.alpha_db_per_mhz)
    return MeasuredEnvelope(envelope, check.simulated, tuple(warnings))
