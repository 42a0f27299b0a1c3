"""Comparing a trace with each limit of a mask."""

import math
from dataclasses import dataclass, field

import numpy as np

from measure.masks.limits import LimitRegion, limit_regions
from measure.masks.mask import MaskGrid, TransmitBand
from measure.masks.trace import ArtefactKind, MaskTrace, rbw_reading, sliding_mean
from wscore.arrays import Bools, Floats
from wscore.units import from_db, to_db

CHANNEL_POWER = "channel power"
_TINY = 1e-300


@dataclass(frozen=True)
class Margin:
    """The limit less the worst reading, in dB, for one named limit. It is negative where that is exceeded."""

    limit: str
    margin_db: float
    frequency_hz: float
    violated: bool
    """The excess is certainly the transmitter's. The margin then leaves out the receiver's floor."""
    allowed: float | None = field(default=None, kw_only=True)
    """The limit at that frequency, in the result's unit."""
    bandwidth_hz: float | None = field(default=None, kw_only=True)
    """The bandwidth that the limit is for."""
    clause: str = field(default="", kw_only=True)
    """Where the rule or standard sets the limit."""


@dataclass(frozen=True)
class MarginDetail(Margin):
    """A margin, with what else could have caused its worst reading."""

    artefact_kind: ArtefactKind
    floor_share: float
    """The share of that reading that is the receiver's known floor."""


@dataclass(frozen=True, eq=False)
class MaskComparison:
    """The margins to all limits, and the comparison at each cell of the grid."""

    margins: tuple[MarginDetail, ...]
    limit: Floats
    """The limit as a density, and NaN where there is none."""
    over: Bools
    """The cells whose reading is over the limit."""
    violated: Bools
    """The cells that are still over the limit with the artefact bound taken off."""
    regions: tuple[LimitRegion, ...]
    hidden: tuple[MarginDetail, ...] = ()
    """The limits beyond the mask's span that the receiver's own floor or spurs exceed. They are unchecked."""


def compare(trace: MaskTrace, grid: MaskGrid) -> MaskComparison:
    """Compare a trace with each limit of the mask that it reaches.

    A pass does not need the limits beyond the mask's span. So one that the receiver itself exceeds is left
    out, as it would be from a narrower measurement.
    """
    count, regions = len(trace.density), tuple(limit_regions(trace, grid))
    limit, over, violated = np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool)
    margins, hidden = [], []
    for region in regions:
        if not _reaches(trace, region, grid):
            limit[region.cells] = region.allowed
            continue
        margin, is_over, is_violated = _compare_region(region, trace, grid)
        beyond_span = region.cells.stop <= grid.span.start or region.cells.start >= grid.span.stop
        if margin and beyond_span and _is_receivers_own(margin):
            hidden.append(margin)
            continue
        limit[region.cells], over[region.cells], violated[region.cells] = region.allowed, is_over, is_violated
        margins += [margin] if margin else []
    if grid.mask.power_dbm is not None and trace.unit == "dBm":
        margins.append(_compare_power(trace, grid, from_db(grid.mask.power_dbm)))
    return MaskComparison(tuple(margins), limit, over, violated, regions, tuple(hidden))


def _reaches(trace: MaskTrace, region: LimitRegion, grid: MaskGrid) -> bool:
    """Return False for a region that only the last point of a trace touches.

    A trace that ends on the border between two limits reaches half a bin past it, with the inner level.
    """
    covered = trace.covered[region.cells]
    least = max(grid.window, trace.lobe_hz / 2 / grid.cell_hz)
    return bool(covered.all() or not 0 < np.count_nonzero(covered) < least)


def _is_receivers_own(margin: MarginDetail) -> bool:
    """Whether a limit is exceeded, but only by what the receiver's known floor or spurs explain."""
    explained = margin.artefact_kind in (ArtefactKind.FLOOR, ArtefactKind.SPUR)
    return margin.margin_db < 0 and explained and not margin.violated


def _compare_region(
    region: LimitRegion, trace: MaskTrace, grid: MaskGrid
) -> tuple[MarginDetail | None, Bools, Bools]:
    """Return the margin in a region, which of its cells are over the limit, and which violate it.

    Each cell is divided by its own limit before the mean over the RBW, so that on a slope a tone is compared
    with the limit at its own frequency.
    """
    cells, limit, window = region.cells, region.allowed, round(region.rbw_hz / grid.cell_hz)
    # A spot reading is a power divided by the mask's RBW, and a region may have a wider one.
    spot_limit = limit * (region.rbw_hz / grid.mask.rbw_hz)
    density, spot, floor = (
        trace.density[cells] / limit,
        trace.spot[cells] / spot_limit,
        trace.floor[cells] / limit,
    )
    measured = rbw_reading(density, spot, window)
    certain = rbw_reading(
        density - trace.artefact[cells] / limit, spot - trace.spot_artefact[cells] / spot_limit, window
    )
    if trace.confirmed is not None:
        confirmed = trace.confirmed[cells] / spot_limit
        if window > grid.window:
            confirmed = rbw_reading(trace.confirmed[cells] / limit, confirmed, window)
        certain = np.minimum(certain, confirmed)
    over, violated = measured > 1, certain > 1
    if not np.isfinite(measured).any():
        return None, over, violated
    ratio = measured
    if violated.any():
        net = rbw_reading(density - floor, spot - floor, window)
        unresolved = trace.artefact_kind[cells] == ArtefactKind.RESOLUTION
        unresolved |= sliding_mean(unresolved.astype(float), window) > 0
        ratio = np.where(violated, np.where(unresolved, certain, net), np.nan)
    worst = int(np.nanargmax(certain if violated.any() and trace.confirmed is not None else ratio))
    around = slice(max(worst - window // 2, 0), worst - window // 2 + window)
    weights = np.nan_to_num(density[around]) ** 2 + _TINY
    frequency_hz = float(np.average(grid.centres_hz[cells][around], weights=weights))
    if spot[worst] > np.nanmean(density[around]):
        frequency_hz = float(
            np.mean(grid.centres_hz[cells][around][spot[around] >= spot[worst] * (1 - 1e-3)])
        )
    kind = ArtefactKind(int(trace.artefact_kind[cells][around][weights.argmax()]))
    floor_share = float(np.mean(floor[around])) / max(float(measured[worst]), _TINY)
    margin_db = -to_db(max(float(ratio[worst]), 1e-30))
    margin = MarginDetail(
        region.name,
        margin_db,
        frequency_hz,
        bool(violated.any()),
        kind,
        floor_share,
        allowed=to_db(float(limit[worst]) * region.rbw_hz),
        bandwidth_hz=region.rbw_hz,
        clause=region.clause,
    )
    return margin, over, violated


def _compare_power(trace: MaskTrace, grid: MaskGrid, allowed: float) -> MarginDetail:
    """Return the margin of the band's strongest channel. Unmeasured cells count as no power."""
    inside, bandwidth_hz = grid.channel, grid.mask.power_bandwidth_hz
    count = math.ceil(grid.band.width_hz / bandwidth_hz - 1e-6)
    parts = np.array_split(np.arange(inside.start, inside.stop), count)
    if abs(count * bandwidth_hz - grid.band.width_hz) > 1 and count > 1:
        length = round(bandwidth_hz / grid.cell_hz)
        totals = np.cumsum(np.concatenate([[0], np.nan_to_num(trace.density[inside])]))
        parts = [inside.start + int((totals[length:] - totals[:-length]).argmax()) + np.arange(length)]
    worst = max(parts, key=lambda part: float(np.nansum(trace.density[part])))
    power = float(np.nansum(trace.density[worst])) * grid.cell_hz
    certain = float(np.nansum((trace.density - trace.artefact)[worst])) * grid.cell_hz
    kind = ArtefactKind(int(np.median(trace.artefact_kind[worst])))
    centre_hz = float(grid.centres_hz[worst].mean())
    return MarginDetail(
        CHANNEL_POWER,
        to_db(allowed / max(power, _TINY)),
        centre_hz,
        certain > allowed,
        kind,
        0.0,
        allowed=to_db(allowed),
        bandwidth_hz=bandwidth_hz,
        clause=grid.mask.clauses.power,
    )


def side_levels(trace: MaskTrace, grid: MaskGrid) -> list[float]:
    """Return the median density in each adjacent channel that was measured at all."""
    sides = (sliding_mean(trace.density[side], grid.window) for side in grid.adjacent)
    return [float(np.nanmedian(side)) for side in sides if np.isfinite(side).any()]


def outer_floors(hz: Floats, density: Floats, band: TransmitBand) -> tuple[float, ...]:
    """Return the density of the quietest level stretch on each side of a band, where there is one.

    A stretch is two adjacent blocks, each 1/12 of the band or three points, whose medians agree within 3 dB.
    So the roll-off of a receiver's filter is not taken for a floor.
    """
    floors = []
    for outside in (hz < band.low_hz, hz > band.high_hz):
        measured = outside & np.isfinite(density)
        if np.count_nonzero(measured) < 6:
            continue
        points = max(round(band.width_hz / 12 / float(np.median(np.diff(hz[measured])))), 3)
        values = density[measured]
        blocks = np.median(values[: len(values) // points * points].reshape(-1, points), axis=1)
        higher, lower = np.maximum(blocks[:-1], blocks[1:]), np.minimum(blocks[:-1], blocks[1:])
        if (level := higher <= 2 * lower).any():
            floors.append(float(higher[level].min()))
    return tuple(floors)
