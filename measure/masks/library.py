"""Choosing a built-in mask or a user's file, and fitting it to a band, a power class and an antenna."""

import math
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from measure.masks.config import ANTENNA_GAIN_RANGE_DB, PAPER_ALPHA_DB_PER_MHZ, PAPER_L_DB
from measure.masks.mask import (
    FarLimit,
    Mask,
    MaskClauses,
    Points,
    TransmitBand,
)
from measure.masks.mask_file import LOWEST_DB, FarLimitEntry, MaskFile
from wscore.arguments import check_range, parameter
from wscore.errors import FileError, InputError
from wscore.files.built_in import BuiltInFiles
from wscore.files.documents import read_document
from wscore.files.text import FilePath
from wscore.units import format_frequency

_ALIASES = {"802.11a": "802.11ag", "802.11g": "802.11ag", "802.11a/g": "802.11ag"}
MASKS = BuiltInFiles("masks", Path(__file__).with_name("data"), _ALIASES, other_names=("paper",))
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


@dataclass(frozen=True)
class MaskTemplate:
    """A mask file, with the device's EIRP and antenna gain where given, before the band is known."""

    content: MaskFile
    eirp_dbm: float | None = None
    antenna_gain_db: float | None = None

    @property
    def channel_hz(self) -> float | None:
        """The width of a channel, if the limits follow each channel's own power."""
        return self.content.channel_mhz and self.content.channel_mhz * 1e6

    @property
    def width_hz(self) -> float | None:
        """The channel width that the mask was written for, if it names one."""
        return self.content.width_mhz and self.content.width_mhz * 1e6

    def on(self, band: TransmitBand) -> Mask:
        """Return the mask for a band, with its offsets in hertz from the channel's edge."""
        content, clauses = self.content, self.content.clauses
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
            clauses=MaskClauses(clauses.points, clauses.in_band, clauses.power),
            floor_dbm=content.floor_dbm,
            applies_hz=content.applies_mhz and (content.applies_mhz[0] * 1e6, content.applies_mhz[1] * 1e6),
            far_limits=tuple(self._far_limit(entry) for entry in content.far_limits),
            max_hold_rbw_hz=content.max_hold_rbw_khz and content.max_hold_rbw_khz * 1e3,
            antenna_gain_db=self.antenna_gain_db,
        )
        if self.channel_hz:
            _check_whole_channels(mask, band, self.channel_hz)
            mask = replace(mask, power_dbm=self.eirp_dbm, power_bandwidth_hz=self.channel_hz)
        if content.classes:
            mask = _in_class(mask, content, self.eirp_dbm)
        return _at_connector(mask, self.antenna_gain_db or 0.0) if content.radiated else mask

    def _far_limit(self, entry: FarLimitEntry) -> FarLimit:
        level_dbm, rbw_khz = (
            entry.level_dbm - (self.antenna_gain_db or 0.0),
            entry.rbw_khz or self.content.rbw_khz,
        )
        return FarLimit(entry.low_mhz * 1e6, entry.high_mhz * 1e6, level_dbm, rbw_khz * 1e3, entry.clause)


@dataclass(frozen=True)
class PaperMaskTemplate:
    """Eq. 2 of the paper, before the band is known.

    The limit is L - α·Δf in dB against the channel's mean density, at Δf MHz beyond the edge.
    """

    l_db: float
    alpha_db_per_mhz: float
    width_hz: None = None
    channel_hz: None = None

    def on(self, band: TransmitBand) -> Mask:
        """Return the mask for a band. It covers one adjacent channel on each side."""
        far_db = self.l_db - self.alpha_db_per_mhz * band.adjacent_hz / 1e6
        if not LOWEST_DB <= far_db <= self.l_db <= 0:
            cause = f"the mask would run from {self.l_db:g} dB to {far_db:g} dB"
            defaults = parameter("l_db", PAPER_L_DB), parameter("alpha_db_per_mhz", PAPER_ALPHA_DB_PER_MHZ)
            raise InputError(
                cause, f"Keep it between 0 and {LOWEST_DB:g} dB, as with {' and '.join(defaults)}."
            )
        title = f"The paper's Eq. 2, with L = {self.l_db:g} dB and α = {self.alpha_db_per_mhz:g} dB/MHz"
        points = (0.0, self.l_db), (band.adjacent_hz, far_db)
        return Mask("paper", title, "mean", points, clauses=MaskClauses("Eq. 2 of the paper"))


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
    antenna_gain_db: float | None = None,
) -> MaskTemplate | PaperMaskTemplate:
    """Load a mask by name (`paper` or one of `MASKS`) or path, and refuse parameters that it does not use."""
    name = name_or_path.strip().lower() if isinstance(name_or_path, str) else ""
    content = None if name == "paper" else _read(MASKS.locate(name_or_path))
    if eirp_dbm is not None and not (content and (content.classes or content.channel_mhz)):
        fix = f"Leave out {parameter('eirp_dbm')}, or use {parameter('mask', 'fcc-fixed')}."
        raise InputError("this mask does not depend on the EIRP", fix)
    if content and content.channel_mhz:
        check_range(parameter("eirp_dbm"), eirp_dbm, -100, 100, "dBm")
    check_range(parameter("antenna_gain_db"), antenna_gain_db, *ANTENNA_GAIN_RANGE_DB, "dBi")
    if antenna_gain_db is not None and not (content and content.takes_antenna_gain):
        fix = f"Leave out {parameter('antenna_gain_db')}."
        if content and content.reference == "absolute":
            fix += " If its limits are EIRP, add radiated = true to its file."
        raise InputError("this mask does not depend on the antenna's gain", fix)
    if content is None:
        return paper_mask(l_db, alpha_db_per_mhz)
    if l_db is not None or alpha_db_per_mhz is not None:
        fix = f"Add {parameter('mask', 'paper')}, or leave them out."
        raise InputError("L and α shape only the paper's mask", fix)
    return MaskTemplate(content, eirp_dbm, antenna_gain_db)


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


def _check_whole_channels(mask: Mask, band: TransmitBand, channel_hz: float) -> None:
    """Refuse a band that is no whole number of the mask's channels, or lies outside its range."""
    if abs(math.remainder(band.width_hz, channel_hz)) > 1 or abs(band.adjacent_hz - channel_hz) > 1:
        cause = f"{mask.name} is for whole channels of {format_frequency(channel_hz)}"
        fix = f"Choose a {parameter('plan')} that has them, and leave out {parameter('width_hz')}."
        raise InputError(cause, f"{fix} A narrower signal is measured in its whole channel.")
    if mask.applies_hz and not mask.applies_hz[0] - 1 <= band.low_hz < band.high_hz <= mask.applies_hz[1] + 1:
        low, high = map(format_frequency, mask.applies_hz)
        raise InputError(f"{mask.name} is for channels from {low} to {high}", "Choose another band or mask.")


def _at_connector(mask: Mask, gain_db: float) -> Mask:
    """Turn limits on the EIRP into limits at the connector, by taking the antenna's gain off them."""

    def lowered(level_dbm: float | None) -> float | None:
        return None if level_dbm is None else level_dbm - gain_db

    points_db = gain_db if mask.reference == "absolute" else 0.0
    return replace(
        mask,
        points=tuple((offset_hz, level - points_db) for offset_hz, level in mask.points),
        in_band_dbm=lowered(mask.in_band_dbm),
        power_dbm=lowered(mask.power_dbm),
        floor_dbm=lowered(mask.floor_dbm),
    )


def _in_class(mask: Mask, content: MaskFile, eirp_dbm: float | None) -> Mask:
    """Apply the limits for an EIRP and an antenna.

    Between two classes the in-band limits are interpolated, and the higher class's points and antenna gain
    apply. Gain over the class's lowers the in-band limits dB for dB, as in 47 CFR 15.709(c).
    """
    classes = content.classes
    lowest, highest = classes[0].eirp_dbm, classes[-1].eirp_dbm
    if eirp_dbm is None or math.isnan(eirp_dbm) or not lowest <= round(eirp_dbm, 1) <= highest:
        cause = f"the limits of {mask.name} depend on the device's EIRP, from {lowest:g} to {highest:g} dBm"
        raise InputError(cause, f"Give one in that range, as in {parameter('eirp_dbm', lowest)}.")
    eirp_dbm = round(eirp_dbm, 1)  # 4 W is 36.02 dBm, and means the 36 dBm step.
    above = next(step for step in classes if step.eirp_dbm >= eirp_dbm)
    below = next(step for step in reversed(classes) if step.eirp_dbm <= eirp_dbm)
    share = (eirp_dbm - below.eirp_dbm) / ((above.eirp_dbm - below.eirp_dbm) or 1.0)
    excess_db, clauses, notes = 0.0, mask.clauses, mask.notes
    if above.antenna_gain_dbi is not None and not content.radiated:
        if mask.antenna_gain_db is None:
            assumed = f"The limits are for an antenna of at most {above.antenna_gain_dbi:g} dBi"
            notes += (f"{assumed}. Give its gain as {parameter('antenna_gain_db')}.",)
        elif excess_db := max(mask.antenna_gain_db - above.antenna_gain_dbi, 0.0):
            also = content.clauses.antenna_gain
            in_band, power = (", ".join(filter(None, (c, also))) for c in (clauses.in_band, clauses.power))
            clauses = replace(clauses, in_band=in_band, power=power)
    return replace(
        mask,
        title=f"{mask.title}, {eirp_dbm:g} dBm EIRP",
        unverified=mask.unverified + above.unverified,
        notes=notes,
        clauses=clauses,
        excess_gain_db=excess_db,
        points=tuple((offset_hz, level + above.raise_db) for offset_hz, level in mask.points),
        in_band_dbm=below.in_band_dbm + share * (above.in_band_dbm - below.in_band_dbm) - excess_db,
        power_dbm=below.power_dbm + share * (above.power_dbm - below.power_dbm) - excess_db,
    )
