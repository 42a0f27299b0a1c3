"""The figures of a test report that do not depend on the limits: bandwidth, ACLR, spurs and Eq. 2's fit."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from measure.dsp.noise import block_means
from measure.masks.limits import channel_power, highest_density
from measure.masks.mask import MaskGrid
from measure.masks.trace import ArtefactKind, MaskTrace
from wscore.arrays import Floats, to_db_array
from wscore.units import from_db, to_db

MAX_SPURS = 20
WHOLE_SHARE = 0.98
"""A channel counts as fully measured if this share of it was."""
# After two sweeps, a spur is listed only if both showed this share of its power.
_CONFIRMED_SHARE = 0.8
# Under -100 dB, the window's sidelobes and rounding errors make lines of their own.
_FAINTEST_SPUR = from_db(-100.0)
# The length of the running median that a spectral line is compared with, in blocks.
_BACKGROUND_STEPS = 41
_MIN_FIT_POINTS, _MAX_FIT_POINTS = 8, 400


@dataclass(frozen=True)
class SpuriousEmission:
    """A spectral line outside the channel."""

    frequency_hz: float
    power: float
    """In the result's unit."""
    dbc: float
    """Relative to the channel power."""


@dataclass(frozen=True)
class EnvelopeFit:
    """Eq. 2 of the paper fitted to both adjacent channels: L - α·Δf in dB, at Δf MHz beyond the edge."""

    l_db: float
    alpha_db_per_mhz: float
    rms_error_db: float
    envelope_l_db: float
    """The lowest L that, with this α, lies over every point that was fitted."""


def occupied_bandwidth_hz(trace: MaskTrace, grid: MaskGrid) -> float | None:
    """Return the 99% bandwidth: 0.5% of the power within the mask's span lies on each side of it."""
    if trace.covered[grid.channel].mean() < WHOLE_SHARE:
        return None
    total = np.cumsum(np.concatenate([[0], np.nan_to_num(trace.density[grid.span])]))
    low, high = np.interp([0.005 * total[-1], 0.995 * total[-1]], total, np.arange(len(total)))
    return float(high - low) * grid.cell_hz


def aclr_db(trace: MaskTrace, grid: MaskGrid) -> tuple[float | None, float | None]:
    """Return the adjacent channel leakage ratio (ACLR) of the lower and the upper side.

    It is 10·log10(channel power / adjacent channel's power), or None if that side was not fully measured.
    """

    def ratio_db(side: slice) -> float | None:
        if trace.covered[side].mean() < WHOLE_SHARE:
            return None
        leaked = max(np.nanmean(trace.density[side]) * grid.band.adjacent_hz, 1e-300)
        return to_db(channel_power(trace, grid) / leaked)

    return ratio_db(grid.adjacent[0]), ratio_db(grid.adjacent[1])


def find_spurs(trace: MaskTrace, grid: MaskGrid) -> tuple[SpuriousEmission, ...]:
    """Return the strongest lines outside the channel that are not the receiver's, in order of frequency."""
    step = max(grid.window // 10, round(trace.lobe_hz / 2 / grid.cell_hz), 1)
    found: list[tuple[float, float]] = []
    for side, outwards in ((slice(0, grid.channel.start), -1), (slice(grid.channel.stop, None), 1)):
        density, artefact, centres_hz = (
            values[side][::outwards] for values in (trace.density, trace.artefact, grid.centres_hz)
        )
        found += _spectral_lines(
            density, artefact, centres_hz, step, trace.scatter * np.sqrt(grid.window / step)
        )
    if trace.confirmed is not None:
        confirmed = trace.confirmed * grid.window
        found = [
            (total, hz)
            for total, hz in found
            if confirmed[min(grid.index(hz), len(confirmed) - 1)] > _CONFIRMED_SHARE * total
        ]
    faintest = _FAINTEST_SPUR * highest_density(trace, grid) * grid.window
    strongest = sorted((line for line in found if line[0] > faintest), reverse=True)[:MAX_SPURS]
    carrier_db = to_db(channel_power(trace, grid))
    levels = sorted((frequency_hz, to_db(total * grid.cell_hz)) for total, frequency_hz in strongest)
    return tuple(
        SpuriousEmission(frequency_hz, level_db, level_db - carrier_db) for frequency_hz, level_db in levels
    )


def _spectral_lines(
    density: Floats, artefact: Floats, centres_hz: Floats, step: int, scatter: float
) -> list[tuple[float, float]]:
    """Return the summed excess density and the centroid of each spectral line.

    The trace is averaged in blocks of `step` cells. A line is a local maximum at over twice the running
    median, plus 4σ of `scatter`, whose excess is more than `artefact` explains.
    """
    steps = block_means(density, step)
    known = np.flatnonzero(np.isfinite(steps))
    if len(known) < _BACKGROUND_STEPS:
        return []
    padded = np.pad(steps[known], _BACKGROUND_STEPS // 2, "reflect")
    background = np.median(sliding_window_view(padded, _BACKGROUND_STEPS), axis=1)
    around = sliding_window_view(np.pad(steps[known], 3), 7)
    peaks = (around.argmax(axis=1) == 3) & (around[:, 2:5].mean(axis=1) > (2 + 4 * scatter) * background)
    lines = []
    for peak in np.flatnonzero(peaks):
        cells = slice(max(known[peak] - 1, 0) * step, (known[peak] + 2) * step)
        excess = np.nan_to_num(density[cells] - background[peak])
        usual = np.nanmedian(artefact[max(cells.start - 10 * step, 0) : cells.stop + 10 * step])
        receiver_part = 2 * np.nansum(artefact[cells] - usual) + max(usual - background[peak], 0) * 10 * step
        # Next to the channel, the signal's own skirt only falls. A line must rise first.
        rises = cells.start > 0 or excess[0] < excess.max() / 2
        if rises and excess.sum() > max(receiver_part, 0):
            frequency_hz = np.average(centres_hz[cells], weights=np.maximum(excess, 0))
            lines.append((float(excess.sum()), float(frequency_hz)))
    return lines


def fit_envelope(trace: MaskTrace, grid: MaskGrid) -> EnvelopeFit | None:
    """Fit Eq. 2 to the levels that are 3 dB or more over the floor, or return None if too few are.

    The levels are in dB against the channel's mean density. The Theil-Sen estimator takes the median of the
    slopes between all pairs of points on a side, so spurs do not tilt the line.
    """
    offsets, levels = [], []
    receiver_part = np.where(trace.artefact_kind == ArtefactKind.RESOLUTION, trace.artefact, trace.floor)
    if trace.confirmed is not None:
        receiver_part = np.where(trace.confirmed > 0, receiver_part, trace.density)
    mean_density = channel_power(trace, grid) / grid.band.width_hz
    step = max(grid.window, round(2 * grid.band.adjacent_hz / grid.cell_hz / _MAX_FIT_POINTS))
    for side, outwards in zip(grid.adjacent, (-1, 1), strict=True):
        density, floor, beyond_hz = (
            block_means(values[side][::outwards], step)
            for values in (trace.density, receiver_part, grid.beyond_hz)
        )
        clear = (density > 2 * floor) & (density > _FAINTEST_SPUR * mean_density)
        offsets.append(beyond_hz[clear] / 1e6)
        levels.append(to_db_array((density - floor)[clear] / mean_density))
    if max(map(len, offsets)) < _MIN_FIT_POINTS:
        return None
    slope = float(
        np.median(np.concatenate([_pairwise_slopes(x, y) for x, y in zip(offsets, levels, strict=True)]))
    )
    at_edge_db = np.concatenate(levels) - slope * np.concatenate(offsets)
    l_db = float(np.median(at_edge_db))
    return EnvelopeFit(
        l_db, -slope, float(np.sqrt(np.mean((at_edge_db - l_db) ** 2))), float(at_edge_db.max())
    )


def _pairwise_slopes(x: Floats, y: Floats) -> Floats:
    first, second = np.triu_indices(len(x), 1)
    return (y[second] - y[first]) / (x[second] - x[first])
