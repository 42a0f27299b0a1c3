"""The built-in masks and users' mask files, which share one format, and fitting them to a band."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from measure.masks.config import PAPER_ALPHA_DB_PER_MHZ, PAPER_L_DB
from measure.masks.mask import OFFSETS_IN_MHZ, Mask, MaskReference, Points, TransmitBand
from wscore.arguments import parameter
from wscore.errors import FileError, InputError
from wscore.files.built_in import BuiltInFiles
from wscore.files.documents import Document, read_document
from wscore.files.text import FilePath

MAX_POINTS = 10_000
_ALIASES = {"802.11a": "802.11ag", "802.11g": "802.11ag", "802.11a/g": "802.11ag"}
MASKS = BuiltInFiles("masks", Path(__file__).with_name("data"), _ALIASES, other_names=("paper",))
_LOWEST_DB = -250.0
_FURTHEST_MHZ = 1e5
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


def _checked_offset(offset: float) -> float:
    if offset < 0:
        fix = "Give only the upper side, from the channel outwards. The lower side is its mirror image."
        raise InputError(f"an offset cannot be negative, as {offset:g} is", fix)
    if offset > _FURTHEST_MHZ:
        raise InputError(f"an offset of {offset:g} is too far out", OFFSETS_IN_MHZ)
    return offset


Level = Annotated[float, Field(ge=_LOWEST_DB, le=120)]
Offset = Annotated[float, AfterValidator(_checked_offset)]


class PowerClass(Document):
    """The limits for one EIRP, in a mask that depends on it. `raise_db` is added to the points' levels."""

    eirp_dbm: Level
    power_dbm: Level
    in_band_dbm: Level
    raise_db: Level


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


@dataclass(frozen=True)
class MaskTemplate:
    """A mask file, and the device's EIRP where the limits depend on it, before the band is known."""

    content: MaskFile
    eirp_dbm: float | None = None

    @property
    def width_hz(self) -> float | None:
        """The channel width that the mask was written for, if it names one."""
        return self.content.width_mhz and self.content.width_mhz * 1e6

    def on(self, band: TransmitBand) -> Mask:
        """Return the mask for a band, with its offsets in hertz from the channel's edge."""
        content = self.content
        unit_hz = 1e6 * band.width_hz / (self.width_hz or band.width_hz)
        if content.offset_unit == "channel":
            unit_hz = band.adjacent_hz
        origin_hz = 0.0 if content.offsets_from == "edge" else band.width_hz / 2
        points = tuple((offset * unit_hz - origin_hz, level) for offset, level in content.points)
        mask = Mask(
            content.name,
            content.title or content.name,
            content.reference,
            _without_flat_top(points) if content.reference == "highest" else points,
            content.rbw_khz * 1e3,
            content.in_band_dbm,
            content.power_dbm,
            content.unverified,
            content.notes,
        )
        return _in_class(mask, content.classes, self.eirp_dbm) if content.classes else mask


@dataclass(frozen=True)
class PaperMaskTemplate:
    """Eq. 2 of the paper, before the band is known.

    The limit is L - α·Δf in dB against the channel's mean density, at Δf MHz beyond the edge.
    """

    l_db: float
    alpha_db_per_mhz: float
    width_hz: None = None

    def on(self, band: TransmitBand) -> Mask:
        """Return the mask for a band. It covers one adjacent channel on each side."""
        far_db = self.l_db - self.alpha_db_per_mhz * band.adjacent_hz / 1e6
        if not _LOWEST_DB <= far_db <= self.l_db <= 0:
            cause = f"the mask would run from {self.l_db:g} dB to {far_db:g} dB"
            defaults = parameter("l_db", PAPER_L_DB), parameter("alpha_db_per_mhz", PAPER_ALPHA_DB_PER_MHZ)
            raise InputError(
                cause, f"Keep it between 0 and {_LOWEST_DB:g} dB, as with {' and '.join(defaults)}."
            )
        title = f"The paper's Eq. 2, with L = {self.l_db:g} dB and α = {self.alpha_db_per_mhz:g} dB/MHz"
        return Mask("paper", title, "mean", ((0.0, self.l_db), (band.adjacent_hz, far_db)))


def paper_mask(l_db: float | None, alpha_db_per_mhz: float | None) -> PaperMaskTemplate:
    """Return Eq. 2's mask, with the paper's L or α where None is given. The sign of α is ignored."""
    alpha = PAPER_ALPHA_DB_PER_MHZ if alpha_db_per_mhz is None else abs(alpha_db_per_mhz)
    return PaperMaskTemplate(PAPER_L_DB if l_db is None else l_db, alpha)


def choose_mask(
    name_or_path: FilePath,
    *,
    l_db: float | None = None,
    alpha_db_per_mhz: float | None = None,
    eirp_dbm: float | None = None,
) -> MaskTemplate | PaperMaskTemplate:
    """Load a mask by name (`paper` or one of `MASKS`) or path, and refuse parameters that it does not use."""
    name = name_or_path.strip().lower() if isinstance(name_or_path, str) else ""
    content = None if name == "paper" else _read(MASKS.locate(name_or_path))
    if eirp_dbm is not None and not (content and content.classes):
        fix = f"Leave out {parameter('eirp_dbm')}, or use {parameter('mask', 'fcc-fixed')}."
        raise InputError("this mask does not depend on the EIRP", fix)
    if content is None:
        return paper_mask(l_db, alpha_db_per_mhz)
    if l_db is not None or alpha_db_per_mhz is not None:
        fix = f"Add {parameter('mask', 'paper')}, or leave them out."
        raise InputError("L and α shape only the paper's mask", fix)
    return MaskTemplate(content, eirp_dbm)


def _read(path: Path) -> MaskFile:
    if path.suffix.lower() in _TABLE_SUFFIXES:
        fix = (
            'Write two lines, such as reference = "highest" and points = [[0, -45], [6, -58]], in MHz and dB.'
        )
        raise FileError(path, "a mask is TOML or JSON, since a table does not say what its 0 dB is", fix)
    content = read_document(path, MaskFile, version=1)
    return content.model_copy(update={"name": content.name or path.stem})


def _without_flat_top(points: Points) -> Points:
    """Drop the part inside the channel where a mask against the highest reading is at 0 dB or more.

    Masks are often drawn from 0 dB at the centre. There the highest reading would be compared with itself, so
    no margin could be over 0 dB and rounding would decide the verdict.
    """
    top = list(takewhile(lambda point: point[1] >= 0, points))
    if not top or (start_hz := min(top[-1][0], 0.0)) <= top[0][0]:
        return points
    offsets_hz, levels_db = zip(*top, strict=True)
    first = start_hz, float(np.interp(start_hz, offsets_hz, levels_db))
    return first, *(point for point in top if point[0] > start_hz), *points[len(top) :]


def _in_class(mask: Mask, classes: tuple[PowerClass, ...], eirp_dbm: float | None) -> Mask:
    """Apply the limits for an EIRP.

    Between two classes the in-band limits are interpolated, and the higher class's points apply.
    """
    lowest, highest = classes[0].eirp_dbm, classes[-1].eirp_dbm
    if eirp_dbm is None or math.isnan(eirp_dbm) or not lowest <= round(eirp_dbm, 1) <= highest:
        cause = f"the limits of {mask.name} depend on the device's EIRP, from {lowest:g} to {highest:g} dBm"
        raise InputError(cause, f"Give one in that range, as in {parameter('eirp_dbm', lowest)}.")
    eirp_dbm = round(eirp_dbm, 1)  # 4 W is 36.02 dBm, and means the 36 dBm step.
    above = next(step for step in classes if step.eirp_dbm >= eirp_dbm)
    below = next(step for step in reversed(classes) if step.eirp_dbm <= eirp_dbm)
    share = (eirp_dbm - below.eirp_dbm) / ((above.eirp_dbm - below.eirp_dbm) or 1.0)
    return replace(
        mask,
        title=f"{mask.title}, {eirp_dbm:g} dBm EIRP",
        points=tuple((offset_hz, level + above.raise_db) for offset_hz, level in mask.points),
        in_band_dbm=below.in_band_dbm + share * (above.in_band_dbm - below.in_band_dbm),
        power_dbm=below.power_dbm + share * (above.power_dbm - below.power_dbm),
    )
