"""Comparing a trace with each limit of a mask."""

import math
from dataclasses import dataclass

import numpy as np

from measure.masks.mask import MaskGrid, TransmitBand
from measure.masks.trace import ArtefactKind, MaskTrace, rbw_reading, sliding_mean
from wscore.arrays import Bools, Floats
from wscore.units import from_db, to_db

CHANNEL_POWER = "channel power"
POWER_BANDWIDTH_HZ = 6e6
"""The bandwidth in which the limit `Mask.power_dbm` applies."""
_TINY = 1e-300


@dataclass(frozen=True)
class Margin:
    """The limit less the worst reading, in dB, for one named limit. It is negative where that is exceeded."""

    limit: str
    margin_db: float
    frequency_hz: float
    violated: bool
    """The excess is certainly the transmitter's. The margin then leaves out the receiver's floor."""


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


def channel_power(trace: MaskTrace, grid: MaskGrid) -> float:
    """Return the mean density in the channel times its width. Unmeasured cells count as that mean."""
    return float(np.nanmean(trace.density[grid.channel])) * grid.band.width_hz


def highest_density(trace: MaskTrace, grid: MaskGrid) -> float:
    """Return the highest reading in one RBW inside the channel, divided by the RBW."""
    inside = grid.channel
    return float(np.fmax.reduce(rbw_reading(trace.density[inside], trace.spot[inside], grid.window)))


def reference_density(trace: MaskTrace, grid: MaskGrid) -> float:
    """Return the density that is 0 dB in the mask's points."""
    mask = grid.mask
    if mask.reference == "absolute":
        return 1 / mask.rbw_hz
    if mask.reference == "highest":
        return highest_density(trace, grid)
    return channel_power(trace, grid) / (mask.rbw_hz if mask.reference == "total" else grid.band.width_hz)


def compare(trace: MaskTrace, grid: MaskGrid) -> MaskComparison:
    """Compare a trace with both sides of the mask, and with any limits on in-band density and power."""
    mask, count = grid.mask, len(trace.density)
    skirt = grid.shape * reference_density(trace, grid)
    regions = [("lower side", grid.skirts[0], skirt), ("upper side", grid.skirts[1], skirt)]
    if mask.in_band_dbm is not None:
        in_band = np.full(count, from_db(mask.in_band_dbm) / mask.rbw_hz)
        regions.insert(0, ("in-band density", grid.channel, in_band))
    limit, over, violated = np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool)
    margins = []
    for name, cells, allowed in regions:
        limit[cells] = allowed[cells]
        margin, over[cells], violated[cells] = _compare_region(name, trace, grid, cells, allowed[cells])
        margins += [margin] if margin else []
    if mask.power_dbm is not None:
        margins.append(_compare_power(trace, grid, from_db(mask.power_dbm)))
    return MaskComparison(tuple(margins), limit, over, violated)


def _compare_region(
    name: str, trace: MaskTrace, grid: MaskGrid, cells: slice, limit: Floats
) -> tuple[MarginDetail | None, Bools, Bools]:
    """Return the margin in some cells, which of them are over `limit`, and which violate it.

    Each cell is divided by its own limit before the mean over the RBW, so that on a slope a tone is compared
    with the limit at its own frequency.
    """
    density, spot, window = trace.density[cells] / limit, trace.spot[cells] / limit, grid.window
    floor = trace.floor[cells] / limit
    measured = rbw_reading(density, spot, window)
    certain = rbw_reading(
        density - trace.artefact[cells] / limit, spot - trace.spot_artefact[cells] / limit, window
    )
    if trace.confirmed is not None:
        certain = np.minimum(certain, trace.confirmed[cells] / limit)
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
    margin = MarginDetail(name, margin_db, frequency_hz, bool(violated.any()), kind, floor_share)
    return margin, over, violated


def _compare_power(trace: MaskTrace, grid: MaskGrid, allowed: float) -> MarginDetail:
    """Return the margin of the strongest 6 MHz of the channel. Unmeasured cells count as no power."""
    inside = grid.channel
    count = math.ceil(grid.band.width_hz / POWER_BANDWIDTH_HZ - 1e-6)
    parts = np.array_split(np.arange(inside.start, inside.stop), count)
    if abs(count * POWER_BANDWIDTH_HZ - grid.band.width_hz) > 1 and count > 1:
        length = round(POWER_BANDWIDTH_HZ / grid.cell_hz)
        totals = np.cumsum(np.concatenate([[0], np.nan_to_num(trace.density[inside])]))
        parts = [inside.start + int((totals[length:] - totals[:-length]).argmax()) + np.arange(length)]
    worst = max(parts, key=lambda part: float(np.nansum(trace.density[part])))
    power = float(np.nansum(trace.density[worst])) * grid.cell_hz
    certain = float(np.nansum((trace.density - trace.artefact)[worst])) * grid.cell_hz
    kind = ArtefactKind(int(np.median(trace.artefact_kind[worst])))
    centre_hz = float(grid.centres_hz[worst].mean())
    return MarginDetail(
        CHANNEL_POWER, to_db(allowed / max(power, _TINY)), centre_hz, certain > allowed, kind, 0.0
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
