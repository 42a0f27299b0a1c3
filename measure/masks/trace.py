"""What was measured, on a target's grid, with how much of it the receiver could have made itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from measure.masks.mask import MaskGrid
from wscore.arrays import Bools, Floats, Ints

# A run of cells counts as measured while no more than this share of it is missing.
_MISSING_SHARE = 0.1
# Two looks at one emission agree within this ratio. A receiver's own products change by far more.
_AGREEMENT = 2.0

# A spectrum that falls by this ratio within the analysis's blur is a cliff that the analysis has smeared.
_CLIFF = 3.0
# The level beyond a cliff may be carried back over a blur of up to this share of the resolution bandwidth.
_BRIDGEABLE = 0.3
# This far down a cliff, a rise is no longer the signal's own ripple.
_FOOT = 1e-3


class ArtefactKind(IntEnum):
    """Why a reading may not be the transmitter's."""

    FLOOR = 0
    RESOLUTION = 1
    UNCONFIRMED = 2
    INTERMITTENT = 3
    SPUR = 4


@dataclass(frozen=True, eq=False)
class MaskTrace:
    """Densities are power per hertz for each cell of the grid, and NaN where nothing was measured."""

    density: Floats
    floor: Floats
    """The best estimate of the receiver's own share. It is 0 where there is no evidence of one."""
    doubt: Floats
    """The most that the receiver's own share could be."""
    spot: Floats
    """A reading that is not to be averaged with its neighbours, as a density over the resolution bandwidth.

    It comes from a peak detector or from an analyser's own filter, and is 0 otherwise.
    """
    spot_doubt: Floats
    why: Ints
    """The `ArtefactKind` of each cell."""
    unit: str
    floors: tuple[str, ...] = ()
    """The kinds of evidence behind `floor`."""
    scatter: float = 0.0
    """The standard deviation of a reading of noise in the resolution bandwidth, as a share of it."""
    blur_hz: float = 0.0
    """How far a strong signal spreads in the analysis."""
    clipped: bool = False
    duty: float = 1.0
    """The share of the time that the bursts took up, and 1 where nothing was gated."""
    confirmed: Floats | None = None
    """The reading at each cell that a second look bore out, where there was one."""
    coarse_step_hz: float | None = None
    """The step of an analyser's trace whose points lie too far apart to show that the mask is met."""
    first_cell: int = 0
    """Where on the grid the arrays start. Only a `trimmed` trace starts part-way."""

    @property
    def covered(self) -> Bools:
        return np.asarray(np.isfinite(self.density))

    @property
    def cells(self) -> slice:
        return slice(self.first_cell, self.first_cell + len(self.density))

    def density_in(self, cells: slice) -> Floats:
        """As much of these cells of the grid as the trace holds."""
        return self.density[max(cells.start - self.first_cell, 0) : max(cells.stop - self.first_cell, 0)]

    def covers(self, cells: slice) -> bool:
        """Whether any of these cells of the grid was measured."""
        return bool(np.isfinite(self.density_in(cells)).any())

    def trimmed(self) -> "MaskTrace":
        """Without the unmeasured cells at its ends. Each hop of a sweep holds only a sliver of the grid."""
        measured = np.flatnonzero(self.covered)
        start, stop = (int(measured[0]), int(measured[-1]) + 1) if len(measured) else (0, 0)
        arrays = {name: getattr(self, name)[start:stop].copy() for name in _PER_CELL}
        return replace(self, first_cell=self.first_cell + start, **arrays)

    def on_grid(self, grid: MaskGrid) -> "MaskTrace":
        """A trimmed trace over the whole grid again."""
        missing = self.first_cell, len(grid.centres_hz) - self.cells.stop
        arrays: dict[str, Any] = {name: np.pad(getattr(self, name), missing) for name in _PER_CELL}
        arrays["density"] = np.pad(self.density, missing, constant_values=np.nan)
        return replace(self, first_cell=0, **arrays)

    def scaled(self, gain: float) -> "MaskTrace":
        confirmed = None if self.confirmed is None else self.confirmed * gain
        return replace(self, confirmed=confirmed, **{name: getattr(self, name) * gain for name in _LEVELS})


_LEVELS = ("density", "floor", "doubt", "spot", "spot_doubt")
_PER_CELL = (*_LEVELS, "why")


def without_dc(trace: MaskTrace, grid: MaskGrid, centre_hz: float) -> MaskTrace:
    """The trace with any line at a receiver's centre cut down to what lies beside it."""
    reach_hz = trace.blur_hz + grid.cell_hz
    dc = grid.cells(centre_hz - reach_hz, centre_hz + reach_hz)
    if not 0 < dc.start < dc.stop < len(trace.density):
        return trace
    density = trace.density.copy()
    density[dc] = np.fmin(density[dc], density[[dc.start - 1, dc.stop]].mean())
    return replace(trace, density=density)


def sliding_mean(values: Floats, window: int) -> Floats:
    """The mean of the `window` cells around each cell. NaN where they are missing or run off the end."""
    known = np.isfinite(values)
    result = np.full(len(values), np.nan)
    if len(values) >= window and known.any():
        # A running sum would lose a weak cell that follows strong ones.
        sums = np.convolve(np.where(known, values, 0.0), np.ones(window), "valid")
        counts = np.cumsum(np.concatenate([[0], known]))
        counts = counts[window:] - counts[:-window]
        means = np.where(counts >= window * (1 - _MISSING_SHARE), sums / np.maximum(counts, 1), np.nan)
        result[window // 2 :][: len(means)] = means
    return result


def rbw_reading(density: Floats, spot: Floats, window: int) -> Floats:
    """What an analyser with the mask's resolution would show at each cell."""
    return np.fmax(sliding_mean(density, window), np.where(spot > 0, spot, np.nan))


def stitch(traces: Sequence[MaskTrace], costs: Sequence[Floats], grid: MaskGrid) -> MaskTrace:
    """One trace from trimmed hops. Each cell comes from the hop that covers it at the lowest cost."""
    merged = traces[0].on_grid(grid)
    lowest, used = np.full(len(merged.density), np.inf), np.zeros(len(merged.density), np.int64)
    for number, (trace, cost) in enumerate(zip(traces, costs, strict=True)):
        better = trace.covered & (cost < lowest[trace.cells])
        for name in _PER_CELL:
            np.copyto(getattr(merged, name)[trace.cells], getattr(trace, name), where=better)
        np.copyto(lowest[trace.cells], cost, where=better)
        used[trace.cells][better] = number
    parts = [traces[number] for number in np.unique(used[merged.covered])] or [merged]
    return replace(
        merged,
        floors=tuple(dict.fromkeys(kind for part in parts for kind in part.floors)),
        scatter=max(part.scatter for part in parts),
        blur_hz=max(part.blur_hz for part in parts),
        clipped=any(part.clipped for part in parts),
        duty=min(part.duty for part in parts),
    )


def _mixed(trace: MaskTrace, other: MaskTrace, take: Bools) -> MaskTrace:
    return replace(trace, **{n: np.where(take, getattr(other, n), getattr(trace, n)) for n in _PER_CELL})


def with_noise(trace: MaskTrace, noise: MaskTrace) -> MaskTrace:
    """Add the evidence of a measurement made with the transmitter off."""
    # A decibel for drift and added rounding, and room for the luck of the worst of many readings.
    allowance = 1.25 + 4 * float(np.hypot(trace.scatter, noise.scatter))
    return replace(
        trace,
        floor=np.fmax(trace.floor, noise.density),
        doubt=np.fmax(trace.doubt, allowance * noise.density),
        spot_doubt=np.fmax(trace.spot_doubt, _AGREEMENT * noise.spot),
        floors=tuple(dict.fromkeys((*trace.floors, "noise with the transmitter off"))),
    )


def unconfirmed(trace: MaskTrace, why: ArtefactKind = ArtefactKind.UNCONFIRMED) -> MaskTrace:
    """The trace, with nothing in it to be held against the transmitter."""
    return replace(trace, doubt=trace.density, spot_doubt=trace.spot, why=np.full_like(trace.why, why))


def confirm(first: MaskTrace, second: MaskTrace, grid: MaskGrid) -> MaskTrace:
    """Combine two looks at different tunings and gains.

    Each is an upper bound on the emission, so the clearly lower one stands. Only what both show, at about
    the same level, is the transmitter's for sure.
    """
    looks, window = (first, second), grid.window
    seen = [rbw_reading(look.density, look.spot, window) for look in looks]
    use_second = (seen[0] > np.sqrt(_AGREEMENT) * seen[1]) & second.covered
    use_second[grid.channel] = False
    merged = _mixed(first, second, use_second)
    # They are compared in fine detail, so that a spur in one cannot pass for a broad product in the other.
    fine = min(max(window // 8, round(2 * max(first.blur_hz, second.blur_hz) / grid.cell_hz)), window)
    broad = _agreed([(sliding_mean(look.density, fine), sliding_mean(look.doubt, fine)) for look in looks])
    confirmed = rbw_reading(broad, _agreed([(look.spot, look.spot_doubt) for look in looks]), window)
    # What stands over the floor, and yet was not borne out, is in doubt for that reason.
    refuted = (rbw_reading(merged.density - merged.doubt, merged.spot - merged.spot_doubt, window) > 0) & (
        merged.why == ArtefactKind.FLOOR
    )
    return replace(
        merged,
        confirmed=np.nan_to_num(confirmed),
        why=np.where(refuted, ArtefactKind.UNCONFIRMED, merged.why),
    )


def _agreed(looks: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Given each look's levels and doubts, the level that is sure in both, or 0 where they differ."""
    (first, first_doubt), (second, second_doubt) = looks
    differ = (first - first_doubt > _AGREEMENT * second) | (second - second_doubt > _AGREEMENT * first)
    return np.where(differ, 0.0, np.minimum(first - first_doubt, second - second_doubt))


@dataclass(frozen=True, eq=False)
class BinnedSpectrum:
    """A spectrum at its own resolution. Each level is a density, and NaN where nothing was measured."""

    edges_hz: Floats
    density: Floats
    blur_hz: float
    """Beyond this distance a strong signal leaves nothing in other bins."""

    def on(self, grid: MaskGrid) -> Floats:
        """The mean density in each cell of the grid. Power is conserved."""
        cuts_hz = np.union1d(self.edges_hz, grid.edges_hz)
        middles_hz, widths_hz = (cuts_hz[:-1] + cuts_hz[1:]) / 2, np.diff(cuts_hz)
        bins = np.searchsorted(self.edges_hz, middles_hz) - 1
        cells, count = np.searchsorted(grid.edges_hz, middles_hz) - 1, len(grid.centres_hz)
        keep = (bins >= 0) & (bins < len(self.density)) & (cells >= 0) & (cells < count)
        keep[keep] = np.isfinite(self.density[bins[keep]])
        power = np.bincount(cells[keep], self.density[bins[keep]] * widths_hz[keep], count)
        filled_hz = np.bincount(cells[keep], widths_hz[keep], count)
        return np.where(filled_hz > grid.cell_hz / 2, power / np.maximum(filled_hz, 1e-9), np.nan)


def trace_on_grid(bins: BinnedSpectrum, grid: MaskGrid, unit: str) -> MaskTrace:
    """A trace that has no evidence of a floor yet."""
    density = bins.on(grid)
    doubt, why = np.zeros_like(density), np.full(len(density), ArtefactKind.FLOOR, np.int64)
    blur = max(math.ceil(bins.blur_hz / grid.cell_hz), 1)
    for offset_hz in grid.steps_hz:
        for outwards, edge_hz in ((-1, grid.band.low_hz), (1, grid.band.high_hz)):
            step_hz = edge_hz + outwards * offset_hz
            at = grid.index(step_hz) if outwards > 0 else len(density) - grid.index(step_hz)
            values, smeared = density[::outwards], slice(at, at + blur)
            straddling = math.ceil(_straddle_hz(bins.edges_hz, step_hz, outwards) / grid.cell_hz - 1e-6)
            if not _is_cliff(values, at, blur):
                continue
            if bins.blur_hz <= _BRIDGEABLE * grid.mask.rbw_hz:
                smeared = slice(at, at + _slope_cells(values[smeared]))
                values[smeared] = np.fmin(values[smeared], _level_beyond(values, at + blur, blur))
            else:
                # A bin belongs to the side that holds its middle.
                values[at : at + straddling] = values[min(at + straddling, len(values) - 1)]
                sure = np.fmin(values[smeared], _level_beyond(values, at + blur, blur))
                doubt[::outwards][smeared] = values[smeared] - sure
                why[::outwards][smeared] = ArtefactKind.RESOLUTION
    floor, spot, spot_doubt = np.zeros((3, len(density)))
    return MaskTrace(density, floor, doubt, spot, spot_doubt, why, unit, blur_hz=bins.blur_hz)


def unwrapped(density: Floats, blur: int) -> Floats:
    """A sampled spectrum with the bin at half the rate on both ends, and neither end smeared by the other."""
    circle = np.concatenate([density, density])
    result = np.append(density, density[0])
    for outwards, at in ((1, len(density)), (-1, len(density) - 1)):
        if _is_cliff(circle[::outwards], at, blur):
            end = result[::outwards]
            end[:blur] = np.fmin(end[:blur], _level_beyond(end, blur, blur))
    return result


def cropped(trace: MaskTrace, grid: MaskGrid, low_hz: float, high_hz: float) -> MaskTrace:
    inside = np.zeros(len(trace.density), bool)
    inside[grid.cells(low_hz, high_hz)] = True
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
