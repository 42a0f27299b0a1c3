"""Placing each limit of a mask on the grid, for a measured trace: where it applies, and at what level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from measure.masks.mask import MaskGrid
from measure.masks.trace import MaskTrace, rbw_reading
from wscore.arrays import Floats
from wscore.units import from_db

IN_BAND = "in-band density"
MIN_CHANNEL_SHARE = 0.15
"""At least this share of a channel must be measured to give the mask's reference level."""


@dataclass(frozen=True, eq=False)
class LimitRegion:
    """A run of cells under one named limit. No reading sums across its ends."""

    name: str
    clause: str
    cells: slice
    allowed: Floats
    """The limit in each of those cells, as a density."""
    rbw_hz: float


def channel_power(trace: MaskTrace, grid: MaskGrid) -> float:
    """Return the mean density in the channel times its width. Unmeasured cells count as that mean."""
    return float(np.nanmean(trace.density[grid.channel])) * grid.band.width_hz


def highest_density(trace: MaskTrace, grid: MaskGrid) -> float:
    """Return the highest reading in one RBW inside the channel, divided by the RBW."""
    inside = grid.channel
    return float(np.fmax.reduce(rbw_reading(trace.density[inside], trace.spot[inside], grid.window)))


def reference_density(trace: MaskTrace, grid: MaskGrid) -> float:
    """Return the density that is 0 dB in the mask's points, for any reference but `channel`."""
    mask = grid.mask
    if mask.reference == "absolute":
        return 1 / mask.rbw_hz
    if mask.reference == "highest":
        return highest_density(trace, grid)
    return channel_power(trace, grid) / (mask.rbw_hz if mask.reference == "total" else grid.band.width_hz)


def limit_regions(trace: MaskTrace, grid: MaskGrid) -> Iterator[LimitRegion]:
    """Yield the limits on the power in an RBW. Those in dBm need a trace in dBm, and are left out without."""
    mask, in_dbm = grid.mask, trace.unit == "dBm"
    if mask.in_band_dbm is not None:
        yield _flat(IN_BAND, mask.clauses.in_band, grid.channel, mask.in_band_dbm, mask.rbw_hz)
    if mask.reference == "channel":
        yield from _leakage_regions(trace, grid)
    else:
        skirt = grid.shape * reference_density(trace, grid)
        for side, cells in zip(("lower", "upper"), grid.skirts, strict=True):
            yield LimitRegion(f"{side} side", mask.clauses.points, cells, skirt[cells], mask.rbw_hz)
    start_hz, stop_hz = mask.applies_hz or (grid.low_hz, grid.high_hz)
    for side, low_hz, high_hz in (("below", 0.0, start_hz), ("above", stop_hz, math.inf)):
        for far in mask.far_limits if in_dbm else ():
            cells = grid.cells(max(far.low_hz, low_hz), min(far.high_hz, high_hz))
            if cells.start < cells.stop:
                name = f"{side}, {far.low_hz / 1e6:g}-{far.high_hz / 1e6:g} MHz"
                yield _flat(name, far.clause, cells, far.level_dbm, far.rbw_hz)


def _flat(name: str, clause: str, cells: slice, level_dbm: float, rbw_hz: float) -> LimitRegion:
    allowed = np.full(cells.stop - cells.start, from_db(level_dbm) / rbw_hz)
    return LimitRegion(name, clause, cells, allowed, rbw_hz)


def _leakage_regions(trace: MaskTrace, grid: MaskGrid) -> Iterator[LimitRegion]:
    """Yield the limits in the channels that are not in use: max(P - ACLR, floor) in each RBW.

    P is the power of the nearest channel in use, and of the weaker where two are equally near. The ACLR is
    that of the distance to it. Source: ETSI EN 301 598 V2.1.1, clause 4.2.5.2.
    """
    mask, band, width_hz = grid.mask, grid.band, grid.band.adjacent_hz
    start_hz, stop_hz = mask.applies_hz or (grid.low_hz, grid.high_hz)
    floor = from_db(mask.floor_dbm) if mask.floor_dbm is not None and trace.unit == "dBm" else 0.0

    def power_from(low_hz: float) -> float:
        density = trace.density[grid.cells(low_hz, low_hz + width_hz)]
        enough = np.isfinite(density).mean() >= MIN_CHANNEL_SHARE
        return float(np.nanmean(density)) * width_hz if enough else math.nan

    def region(name: str, low_hz: float, high_hz: float, power: float) -> Iterator[LimitRegion]:
        cells = grid.cells(max(low_hz, start_hz), min(high_hz, stop_hz))
        if cells.start < cells.stop and (power > 0 or (power == 0 and floor)):
            allowed = np.maximum(grid.shape[cells] * power, floor) / mask.rbw_hz
            yield LimitRegion(name, mask.clauses.points, cells, allowed, mask.rbw_hz)

    last = max(math.ceil(grid.reach_hz / width_hz - 1e-9), 1)
    for step in range(1, last + 1):
        near_hz, far_hz = (step - 1) * width_hz, step * width_hz if step < last else math.inf
        more = " and beyond" if step == last and mask.applies_hz else ""
        lowest, highest = power_from(band.low_hz), power_from(band.high_hz - width_hz)
        yield from region(f"channel -{step}{more}", band.low_hz - far_hz, band.low_hz - near_hz, lowest)
        yield from region(f"channel +{step}{more}", band.high_hz + near_hz, band.high_hz + far_hz, highest)
    for gap_low_hz, gap_high_hz in band.gaps:
        below, above = power_from(gap_low_hz - width_hz), power_from(gap_high_hz)
        count = round((gap_high_hz - gap_low_hz) / width_hz)
        for number in range(count):
            after, low_hz = count - 1 - number, gap_low_hz + number * width_hz
            power = below if number < after else above if number > after else float(np.minimum(below, above))
            name = f"between, {low_hz / 1e6:g}-{(low_hz + width_hz) / 1e6:g} MHz"
            yield from region(name, low_hz, low_hz + width_hz, power)
