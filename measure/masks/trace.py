"""A measured spectrum on the mask's grid, with a bound on how much of it the measurement itself caused.

Also here: resampling a spectrum onto the grid, reading it in the RBW, and combining hops and sweeps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from measure.masks.mask import MaskGrid
from wscore.arrays import Bools, Floats, Ints

# An RBW counts as measured if no more than this share of its cells is missing.
_MAX_MISSING_SHARE = 0.1
# Two sweeps of one emission agree within this power ratio. A receiver's own products change by far more.
_AGREEMENT_RATIO = 2.0

# A spectrum that falls by this ratio within the main lobe has a sharp edge, which the analysis has widened.
_SHARP_EDGE_RATIO = 3.0
# If the main lobe is no wider than this share of the RBW, the leakage at a sharp edge is replaced by the
# level beyond it.
_MAX_LOBE_TO_REPLACE = 0.3
# This far down a sharp edge, a rise is a spur and not the signal's own ripple.
_EDGE_FOOT_RATIO = 1e-3

TRANSMITTER_OFF = "noise with the transmitter off"
"""The name of a floor that was measured."""


class ArtefactKind(IntEnum):
    """Why a reading may not come from the transmitter."""

    FLOOR = 0
    """The receiver's noise, quantisation or occasional clipping."""
    RESOLUTION = 1
    """Leakage through the analysis filter."""
    UNCONFIRMED = 2
    """A second sweep at another tuning and gain did not show it."""
    INTERMITTENT = 3
    """Only one of three sweeps showed it."""
    SPUR = 4
    """The receiver's profile lists a spur there."""


@dataclass(frozen=True, eq=False)
class MaskTrace:
    """A PSD with one value for each cell of a `MaskGrid`, in linear units of `unit` per hertz.

    A mask passes only if `density` is under it, and fails only if `density - artefact` is over it.
    """

    density: Floats
    """NaN where nothing was measured."""
    floor: Floats
    """The best estimate of the receiver's own part of `density`. It is 0 where that is unknown."""
    artefact: Floats
    """An upper bound on the part of `density` that the receiver or the analysis caused."""
    spot: Floats
    """A power that was already measured in one RBW, divided by the RBW. It is not averaged again.

    It comes from the peak detector or from a spectrum analyser's own filter, and is 0 otherwise.
    """
    spot_artefact: Floats
    """As `artefact`, for `spot`."""
    artefact_kind: Ints
    """The `ArtefactKind` of each cell."""
    unit: str
    floors: tuple[str, ...] = ()
    """The names of the sources of `floor`, such as "quantisation"."""
    scatter: float = 0.0
    """The relative standard deviation of a reading of noise in one RBW."""
    lobe_hz: float = 0.0
    """The half-width of the analysis filter's main lobe: how far a strong signal leaks."""
    clipped: bool = False
    duty: float = 1.0
    """The duty cycle of the bursts that were measured, and 1 without gating."""
    confirmed: Floats | None = None
    """The reading at each cell that both of two sweeps showed. None after one sweep."""
    coarse_step_hz: float | None = None
    """The step of a scan file, if its points lie too far apart to show that the mask is met."""
    scan_floors: tuple[float, ...] | None = None
    """The `outer_floors` of a scan file, which may reach far beyond the grid."""
    first_cell: int = 0
    """The cell at which the arrays start. It is 0 unless the trace is `trimmed`."""

    @property
    def covered(self) -> Bools:
        """Which cells were measured."""
        return np.asarray(np.isfinite(self.density))

    @property
    def cells(self) -> slice:
        """The cells of the grid that the arrays hold."""
        return slice(self.first_cell, self.first_cell + len(self.density))

    def density_in(self, cells: slice) -> Floats:
        """Return the density in those of these grid cells that the arrays hold."""
        return self.density[max(cells.start - self.first_cell, 0) : max(cells.stop - self.first_cell, 0)]

    def covers(self, cells: slice) -> bool:
        """Whether any of these cells of the grid was measured."""
        return bool(np.isfinite(self.density_in(cells)).any())

    def trimmed(self) -> "MaskTrace":
        """Drop the unmeasured cells at both ends, to save memory: one hop covers little of the grid."""
        measured = np.flatnonzero(self.covered)
        start, stop = (int(measured[0]), int(measured[-1]) + 1) if len(measured) else (0, 0)
        arrays = {name: getattr(self, name)[start:stop].copy() for name in _PER_CELL}
        return replace(self, first_cell=self.first_cell + start, **arrays)

    def on_grid(self, grid: MaskGrid) -> "MaskTrace":
        """Undo `trimmed`."""
        missing = self.first_cell, len(grid.centres_hz) - self.cells.stop
        arrays: dict[str, Any] = {name: np.pad(getattr(self, name), missing) for name in _PER_CELL}
        arrays["density"] = np.pad(self.density, missing, constant_values=np.nan)
        return replace(self, first_cell=0, **arrays)

    def scaled(self, gain: float) -> "MaskTrace":
        """Multiply every level by a power ratio."""
        confirmed = None if self.confirmed is None else self.confirmed * gain
        scan_floors = self.scan_floors and tuple(floor * gain for floor in self.scan_floors)
        levels = {name: getattr(self, name) * gain for name in _LEVELS}
        return replace(self, confirmed=confirmed, scan_floors=scan_floors, **levels)


_LEVELS = ("density", "floor", "artefact", "spot", "spot_artefact")
_PER_CELL = (*_LEVELS, "artefact_kind")


def without_dc(trace: MaskTrace, grid: MaskGrid, centre_hz: float) -> MaskTrace:
    """Limit the cells at a receiver's centre frequency to the mean of the two cells beside them."""
    reach_hz = trace.lobe_hz + grid.cell_hz
    dc = grid.cells(centre_hz - reach_hz, centre_hz + reach_hz)
    if not 0 < dc.start < dc.stop < len(trace.density):
        return trace
    density = trace.density.copy()
    density[dc] = np.fmin(density[dc], density[[dc.start - 1, dc.stop]].mean())
    return replace(trace, density=density)


def sliding_mean(values: Floats, window: int) -> Floats:
    """Return the mean of the `window` cells around each cell, or NaN where too many are missing."""
    known = np.isfinite(values)
    result = np.full(len(values), np.nan)
    if len(values) >= window and known.any():
        # A running sum would lose a weak cell that follows strong ones.
        sums = np.convolve(np.where(known, values, 0.0), np.ones(window), "valid")
        counts = np.cumsum(np.concatenate([[0], known]))
        counts = counts[window:] - counts[:-window]
        means = np.where(counts >= window * (1 - _MAX_MISSING_SHARE), sums / np.maximum(counts, 1), np.nan)
        result[window // 2 :][: len(means)] = means
    return result


def rbw_reading(density: Floats, spot: Floats, window: int) -> Floats:
    """Return what an analyser with the mask's RBW would read at each cell, divided by the RBW."""
    return np.fmax(sliding_mean(density, window), np.where(spot > 0, spot, np.nan))


def stitch(traces: Sequence[MaskTrace], costs: Sequence[Floats], grid: MaskGrid) -> MaskTrace:
    """Join trimmed hops into one trace. Each cell comes from the hop that covers it at the lowest cost."""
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
        lobe_hz=max(part.lobe_hz for part in parts),
        clipped=any(part.clipped for part in parts),
        duty=min(part.duty for part in parts),
    )


def _mixed(trace: MaskTrace, other: MaskTrace, take: Bools) -> MaskTrace:
    """Return `trace` with the cells marked in `take` replaced by those of `other`."""
    return replace(trace, **{n: np.where(take, getattr(other, n), getattr(trace, n)) for n in _PER_CELL})


def with_noise(trace: MaskTrace, noise: MaskTrace) -> MaskTrace:
    """Raise a trace's floor and artefact bound to a measurement made with the transmitter off."""
    # 1 dB for drift and added quantisation noise, and 4σ because the worst of many readings decides.
    allowance = 1.25 + 4 * float(np.hypot(trace.scatter, noise.scatter))
    return replace(
        trace,
        floor=np.fmax(trace.floor, noise.density),
        artefact=np.fmax(trace.artefact, allowance * noise.density),
        spot_artefact=np.fmax(trace.spot_artefact, _AGREEMENT_RATIO * noise.spot),
        floors=tuple(dict.fromkeys((*trace.floors, TRANSMITTER_OFF))),
    )


def unconfirmed(trace: MaskTrace, artefact_kind: ArtefactKind = ArtefactKind.UNCONFIRMED) -> MaskTrace:
    """Mark the whole trace as a possible artefact, so that it cannot fail a mask."""
    return replace(
        trace,
        artefact=trace.density,
        spot_artefact=trace.spot,
        artefact_kind=np.full_like(trace.artefact_kind, artefact_kind),
    )


def confirm(first: MaskTrace, second: MaskTrace, grid: MaskGrid) -> MaskTrace:
    """Combine two sweeps that were made at different tunings and gains.

    Each is an upper bound on the emission, so outside the channel the second replaces the first where it is
    1.5 dB lower. `confirmed` is set to what both show within 3 dB.
    """
    sweeps, window = (first, second), grid.window
    readings = [rbw_reading(sweep.density, sweep.spot, window) for sweep in sweeps]
    use_second = (readings[0] > np.sqrt(_AGREEMENT_RATIO) * readings[1]) & second.covered
    use_second[grid.beyond_hz < 0] = False
    merged = _mixed(first, second, use_second)
    # Compare at a fine resolution, so that a spur in one sweep cannot confirm a broad product in the other.
    fine = min(max(window // 8, round(2 * max(first.lobe_hz, second.lobe_hz) / grid.cell_hz)), window)
    broad = _agreed(
        [(sliding_mean(sweep.density, fine), sliding_mean(sweep.artefact, fine)) for sweep in sweeps]
    )
    confirmed = rbw_reading(broad, _agreed([(sweep.spot, sweep.spot_artefact) for sweep in sweeps]), window)
    # A reading over the floor can now be uncertain only because the second sweep did not confirm it.
    refuted = (
        rbw_reading(merged.density - merged.artefact, merged.spot - merged.spot_artefact, window) > 0
    ) & (merged.artefact_kind == ArtefactKind.FLOOR)
    return replace(
        merged,
        confirmed=np.nan_to_num(confirmed),
        artefact_kind=np.where(refuted, ArtefactKind.UNCONFIRMED, merged.artefact_kind),
    )


def _agreed(sweeps: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Return the lower `level - artefact` of two (level, artefact) pairs, or 0 where they disagree."""
    (first, first_artefact), (second, second_artefact) = sweeps
    differ = (first - first_artefact > _AGREEMENT_RATIO * second) | (
        second - second_artefact > _AGREEMENT_RATIO * first
    )
    return np.where(differ, 0.0, np.minimum(first - first_artefact, second - second_artefact))


@dataclass(frozen=True, eq=False)
class BinnedSpectrum:
    """A PSD at its own resolution, with NaN where nothing was measured."""

    edges_hz: Floats
    density: Floats
    lobe_hz: float
    """As `MaskTrace.lobe_hz`."""

    def on(self, grid: MaskGrid) -> Floats:
        """Return the mean density in each grid cell, weighted by overlap so that power is conserved."""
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
    """Resample a spectrum onto the grid, and allow for its leakage at the channel's edges and mask's steps.

    Where the spectrum drops sharply, the analysis filter's main lobe spreads power past the edge. A narrow
    lobe is replaced by the level beyond it. A wide one is kept, and counted as a `RESOLUTION` artefact.
    """
    density = bins.on(grid)
    artefact, artefact_kind = np.zeros_like(density), np.full(len(density), ArtefactKind.FLOOR, np.int64)
    lobe = max(math.ceil(bins.lobe_hz / grid.cell_hz), 1)
    edges = [edge for low_hz, high_hz in grid.band.blocks for edge in ((-1, low_hz), (1, high_hz))]
    for offset_hz in grid.steps_hz:
        for outwards, edge_hz in edges:
            step_hz = edge_hz + outwards * offset_hz
            at = grid.index(step_hz) if outwards > 0 else len(density) - grid.index(step_hz)
            values, leaked = density[::outwards], slice(at, at + lobe)
            overhang = math.ceil(_overhang_hz(bins.edges_hz, step_hz, outwards) / grid.cell_hz - 1e-6)
            if not _is_sharp_edge(values, at, lobe):
                continue
            if bins.lobe_hz <= _MAX_LOBE_TO_REPLACE * grid.mask.rbw_hz:
                leaked = slice(at, at + _slope_cells(values[leaked]))
                values[leaked] = np.fmin(values[leaked], _level_beyond(values, at + lobe, lobe))
            else:
                # A bin belongs to the side that holds its middle.
                values[at : at + overhang] = values[min(at + overhang, len(values) - 1)]
                certain = np.fmin(values[leaked], _level_beyond(values, at + lobe, lobe))
                artefact[::outwards][leaked] = values[leaked] - certain
                artefact_kind[::outwards][leaked] = ArtefactKind.RESOLUTION
    floor, spot, spot_artefact = np.zeros((3, len(density)))
    return MaskTrace(density, floor, artefact, spot, spot_artefact, artefact_kind, unit, lobe_hz=bins.lobe_hz)


def split_at_nyquist(density: Floats, lobe: int) -> Floats:
    """Repeat the bin at half the sample rate on both ends of a PSD, and remove leakage between the ends.

    An FFT is circular, so a strong signal at one end leaks `lobe` bins into the other.
    """
    circle = np.concatenate([density, density])
    result = np.append(density, density[0])
    for outwards, at in ((1, len(density)), (-1, len(density) - 1)):
        if _is_sharp_edge(circle[::outwards], at, lobe):
            end = result[::outwards]
            end[:lobe] = np.fmin(end[:lobe], _level_beyond(end, lobe, lobe))
    return result


def cropped(trace: MaskTrace, grid: MaskGrid, low_hz: float, high_hz: float) -> MaskTrace:
    """Mark everything outside two frequencies as not measured."""
    inside = np.zeros(len(trace.density), bool)
    inside[grid.cells(low_hz, high_hz)] = True
    return replace(trace, density=np.where(inside, trace.density, np.nan), spot=trace.spot * inside)


def _overhang_hz(edges_hz: Floats, step_hz: float, outwards: int) -> float:
    """Return how far the bin that lies mostly inside a step extends beyond it."""
    after = int(np.searchsorted(edges_hz, step_hz))
    if not 0 < after < len(edges_hz):
        return 0.0
    inner_hz, outer_hz = np.abs(edges_hz[after - 1 : after + 1] - step_hz)[::outwards]
    return float(outer_hz) if outer_hz <= inner_hz + 1 else 0.0


def _is_sharp_edge(values: Floats, at: int, lobe: int) -> bool:
    """Whether the `lobe` values from index `at` on are far lower than those before it."""
    inside, outside = values[max(at - 3 * lobe, 0) : at], values[at : at + lobe]
    if not np.isfinite(inside).any() or not len(outside):
        return False
    return bool(np.nanmean(inside) > _SHARP_EDGE_RATIO * outside.mean())


def _slope_cells(beyond: Floats) -> int:
    """Count the cells of an edge's leakage. It only falls, so it ends where a spur makes the level rise."""
    rises = np.flatnonzero((beyond[1:] > 1.01 * beyond[:-1]) & (beyond[:-1] < _EDGE_FOOT_RATIO * beyond[0]))
    return int(rises[0]) if len(rises) else len(beyond)


def _level_beyond(values: Floats, start: int, lobe: int) -> float:
    """Return the lowest mean of three lobe widths from `start` on, so that a spur in one is ignored."""
    parts = [values[start + number * lobe :][:lobe] for number in range(3)]
    return min(
        (float(part.mean()) for part in parts if len(part) and np.isfinite(part).all()), default=math.inf
    )
