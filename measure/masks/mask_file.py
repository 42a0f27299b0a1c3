"""The schema of a mask file, which the built-in masks and users' own share."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from measure.masks.mask import (
    OFFSETS_IN_MHZ,
    MaskReference,
)
from wscore.errors import InputError
from wscore.files.documents import Document

MAX_POINTS = 10_000
LOWEST_DB = -250.0
_FURTHEST_MHZ = 1e5
_HIGHEST_FAR_MHZ = 1e4
# The grid has at least ten cells in each of these.
_MAX_FAR_RBWS = 100_000


def _checked_offset(offset: float) -> float:
    if offset < 0:
        fix = "Give only the upper side, from the channel outwards. The lower side is its mirror image."
        raise InputError(f"an offset cannot be negative, as {offset:g} is", fix)
    if offset > _FURTHEST_MHZ:
        raise InputError(f"an offset of {offset:g} is too far out", OFFSETS_IN_MHZ)
    return offset


Level = Annotated[float, Field(ge=LOWEST_DB, le=120)]
Offset = Annotated[float, AfterValidator(_checked_offset)]


class PowerClass(Document):
    """The limits for one EIRP, in a mask that depends on it. `raise_db` is added to the points' levels."""

    eirp_dbm: Level
    power_dbm: Level
    in_band_dbm: Level
    raise_db: Level
    antenna_gain_dbi: Level | None = None
    """The gain that the conducted limits allow for. Each dB more lowers `power_dbm` and `in_band_dbm`."""
    unverified: tuple[str, ...] = ()


class FarLimitEntry(Document):
    """In a mask file: a limit in dBm on fixed frequencies, beyond the points."""

    low_mhz: float = Field(ge=0, le=_HIGHEST_FAR_MHZ)
    high_mhz: float = Field(ge=0, le=_HIGHEST_FAR_MHZ)
    level_dbm: Level
    rbw_khz: float | None = Field(None, ge=0.01, le=1e4)
    clause: str = ""


class ClausesEntry(Document):
    """In a mask file: the clause behind each kind of limit."""

    points: str = ""
    in_band: str = ""
    power: str = ""
    antenna_gain: str = ""


class MaskFile(Document):
    """The content of a mask file. docs/mask.md describes the keys."""

    version: Literal[1] = 1
    name: str = ""
    title: str = ""
    reference: MaskReference
    rbw_khz: float = Field(100.0, ge=0.01, le=1e5)
    offsets_from: Literal["edge", "centre", "center"] = "edge"
    offset_unit: Literal["mhz", "channel"] = "mhz"
    points: Annotated[tuple[tuple[Offset, Level], ...], Field(min_length=2, max_length=MAX_POINTS)]
    width_mhz: float | None = Field(None, gt=0, le=1e5)
    """The channel width that the mask was written for. Offsets are scaled to any other width."""
    in_band_dbm: Level | None = None
    power_dbm: Level | None = None
    classes: tuple[PowerClass, ...] = ()
    unverified: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    clauses: ClausesEntry = ClausesEntry()
    radiated: bool = False
    """Whether the limits in dBm are EIRP. Those of `far_limits` always are."""
    channel_mhz: float | None = Field(None, gt=0, le=1e5)
    """The width of a channel, for the reference `channel`."""
    floor_dbm: Level | None = None
    applies_mhz: tuple[Offset, Offset] | None = None
    far_limits: Annotated[tuple[FarLimitEntry, ...], Field(max_length=100)] = ()
    max_hold_rbw_khz: float | None = Field(None, ge=1, le=1e3)

    @property
    def takes_antenna_gain(self) -> bool:
        """Whether any limit depends on the antenna's gain."""
        by_class = any(step.antenna_gain_dbi is not None for step in self.classes)
        return self.radiated or by_class or bool(self.far_limits)

    @model_validator(mode="after")
    def _check_further_limits(self) -> Self:
        if self.reference == "channel":
            if self.channel_mhz is None or self.width_mhz or self.offsets_from != "edge":
                fix = "Give channel_mhz, and neither width_mhz nor offsets_from."
                raise InputError('the reference "channel" counts whole channels from the edge', fix)
        elif any(value is not None for value in (self.channel_mhz, self.floor_dbm, self.applies_mhz)):
            cause = 'channel_mhz, floor_dbm and applies_mhz apply only with reference = "channel"'
            raise InputError(cause, "Remove them, or set that.")
        ranges_mhz = [(far.low_mhz, far.high_mhz) for far in self.far_limits]
        every_range_mhz = [*ranges_mhz, *filter(None, [self.applies_mhz])]
        if any(high <= low for low, high in every_range_mhz):
            raise InputError("a range of frequencies does not rise", "Give the lower end first, in MHz.")
        if any(upper[0] < lower[1] for lower, upper in pairwise(sorted(ranges_mhz))):
            raise InputError("two of far_limits overlap", "Give each frequency one limit.")
        if any(high * 1e3 > _MAX_FAR_RBWS * self.rbw_khz for _, high in every_range_mhz):
            cause = f"the limits reach over {_MAX_FAR_RBWS:,} resolution bandwidths"
            raise InputError(cause, "End them at a lower frequency, or raise rbw_khz.")
        if any(far.rbw_khz and far.rbw_khz < self.rbw_khz for far in self.far_limits):
            raise InputError(
                "one of far_limits has a narrower RBW than the mask", "Lower the mask's rbw_khz."
            )
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        for number, (near, far) in enumerate(pairwise(self.points), 1):
            if far[0] < near[0]:
                fix = "List [offset, level] from the channel outwards. Repeat an offset to make a step."
                raise InputError(f"points[{number}] lies nearer than the point before it", fix)
        if self.points[0][0] == self.points[-1][0]:
            raise InputError(
                "all the points lie at one offset", "End with the offset at which the mask ends."
            )
        in_dbm = self.classes or self.in_band_dbm is not None or self.power_dbm is not None
        if in_dbm and self.reference != "absolute":
            raise InputError(
                "a relative mask has limits in dBm", 'Remove them, or set reference = "absolute".'
            )
        if self.reference != "absolute" and min(level for _, level in self.points) > 0:
            raise InputError("every level is over the reference", "Write 55 dB down as -55.")
        if any(low.eirp_dbm >= high.eirp_dbm for low, high in pairwise(self.classes)):
            raise InputError("the classes are out of order", "Sort them by eirp_dbm.")
        return self
