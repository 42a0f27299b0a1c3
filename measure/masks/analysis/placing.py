"""Putting one spectrum on a target's grid, and keeping its own blur from counting at the channel's edge."""

import math
from dataclasses import dataclass, replace

import numpy as np

from measure.masks.mask import Target
from measure.masks.trace import Doubt, Trace
from wscore.arrays import Floats

# A spectrum that falls by this ratio within the analysis's blur is a cliff that the analysis has smeared.
_CLIFF = 3.0
# The level beyond a cliff may be carried back over a blur of up to this share of the resolution bandwidth.
_BRIDGEABLE = 0.3
# This far down a cliff, a rise is no longer the signal's own ripple.
_FOOT = 1e-3


@dataclass(frozen=True, eq=False)
class Bins:
    """A spectrum at its own resolution. Each level is a density, and NaN where nothing was measured."""

    edges_hz: Floats
    density: Floats
    blur_hz: float
    """Beyond this distance a strong signal leaves nothing in other bins."""

    def on(self, target: Target) -> Floats:
        """The mean density in each cell of the grid. Power is conserved."""
        cuts_hz = np.union1d(self.edges_hz, target.edges_hz)
        middles_hz, widths_hz = (cuts_hz[:-1] + cuts_hz[1:]) / 2, np.diff(cuts_hz)
        bins = np.searchsorted(self.edges_hz, middles_hz) - 1
        cells, count = np.searchsorted(target.edges_hz, middles_hz) - 1, len(target.centres_hz)
        keep = (bins >= 0) & (bins < len(self.density)) & (cells >= 0) & (cells < count)
        keep[keep] = np.isfinite(self.density[bins[keep]])
        power = np.bincount(cells[keep], self.density[bins[keep]] * widths_hz[keep], count)
        filled_hz = np.bincount(cells[keep], widths_hz[keep], count)
        return np.where(filled_hz > target.cell_hz / 2, power / np.maximum(filled_hz, 1e-9), np.nan)


def place(bins: Bins, target: Target, unit: str) -> Trace:
    """A trace that has no evidence of a floor yet."""
    density = bins.on(target)
    doubt, why = np.zeros_like(density), np.full(len(density), Doubt.FLOOR, np.int64)
    blur = max(math.ceil(bins.blur_hz / target.cell_hz), 1)
    for offset_hz in target.steps_hz:
        for outwards, edge_hz in ((-1, target.band.low_hz), (1, target.band.high_hz)):
            step_hz = edge_hz + outwards * offset_hz
            at = target.index(step_hz) if outwards > 0 else len(density) - target.index(step_hz)
            values, smeared = density[::outwards], slice(at, at + blur)
            straddling = math.ceil(_straddle_hz(bins.edges_hz, step_hz, outwards) / target.cell_hz - 1e-6)
            if not _is_cliff(values, at, blur):
                continue
            if bins.blur_hz <= _BRIDGEABLE * target.mask.rbw_hz:
                smeared = slice(at, at + _slope_cells(values[smeared]))
                values[smeared] = np.fmin(values[smeared], _level_beyond(values, at + blur, blur))
            else:
                # A bin belongs to the side that holds its middle.
                values[at : at + straddling] = values[min(at + straddling, len(values) - 1)]
                sure = np.fmin(values[smeared], _level_beyond(values, at + blur, blur))
                doubt[::outwards][smeared] = values[smeared] - sure
                why[::outwards][smeared] = Doubt.RESOLUTION
    floor, spot, spot_doubt = np.zeros((3, len(density)))
    return Trace(density, floor, doubt, spot, spot_doubt, why, unit, blur_hz=bins.blur_hz)


def unwrapped(density: Floats, blur: int) -> Floats:
    """A sampled spectrum with the bin at half the rate on both ends, and neither end smeared by the other."""
    circle = np.concatenate([density, density])
    result = np.append(density, density[0])
    for outwards, at in ((1, len(density)), (-1, len(density) - 1)):
        if _is_cliff(circle[::outwards], at, blur):
            end = result[::outwards]
            end[:blur] = np.fmin(end[:blur], _level_beyond(end, blur, blur))
    return result


def cropped(trace: Trace, target: Target, low_hz: float, high_hz: float) -> Trace:
    inside = np.zeros(len(trace.density), bool)
    inside[target.cells(low_hz, high_hz)] = True
    return replace(trace, density=np.where(inside, trace.density, np.nan), spot=trace.spot * inside)


def _straddle_hz(edges_hz: Floats, step_hz: float, outwards: int) -> float:
    """How far the bin that lies mostly inside a step reaches beyond it."""
    after = int(np.searchsorted(edges_hz, step_hz))
    if not 0 < after < len(edges_hz):
        return 0.0
    inner_hz, outer_hz = np.abs(edges_hz[after - 1 : after + 1] - step_hz)[::outwards]
    return float(outer_hz) if outer_hz <= inner_hz + 1 else 0.0


def _is_cliff(values: Floats, at: int, blur: int) -> bool:
    inside, outside = values[max(at - 3 * blur, 0) : at], values[at : at + blur]
    if not np.isfinite(inside).any() or not len(outside):
        return False
    return bool(np.nanmean(inside) > _CLIFF * outside.mean())


def _slope_cells(beyond: Floats) -> int:
    """Blur only ever falls. Where the level rises again, a spur stands at the foot of the cliff."""
    rises = np.flatnonzero((beyond[1:] > 1.01 * beyond[:-1]) & (beyond[:-1] < _FOOT * beyond[0]))
    return int(rises[0]) if len(rises) else len(beyond)


def _level_beyond(values: Floats, start: int, blur: int) -> float:
    """The lowest of three stretches, so that a spur in one of them is not counted twice."""
    stretches = [values[start + number * blur :][:blur] for number in range(3)]
    return min(
        (float(part.mean()) for part in stretches if len(part) and np.isfinite(part).all()), default=math.inf
    )
