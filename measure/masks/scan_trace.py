"""Measuring from an analyser's trace, or any other scan."""

from dataclasses import replace

import numpy as np

from measure.masks.config import MaskConfig
from measure.masks.mask import MaskGrid
from measure.masks.measurement import MaskMeasurement
from measure.masks.trace import ArtefactKind, BinnedSpectrum, MaskTrace, trace_on_grid
from measure.scans.scan import Scan
from wscore.arrays import Floats, from_db_array
from wscore.errors import InputError
from wscore.units import format_frequency, from_db

# An analyser's Gaussian filter is 60 dB down this many resolution bandwidths from its centre.
_ANALYSER_BLUR = 2.25
# One sweep of an analyser scatters by an amount that its file does not tell. This allows a decibel or so.
_ANALYSER_SCATTER = 0.1
# In resolution bandwidths. Beyond the first step a tone between two points reads low. Beyond the second,
# whole readings that the mask asks for were never taken.
_LOSSY_STEP, _BLIND_STEP = 1.5, 2.05
# A flat trace in wider steps than this many of the mask's bandwidths shows nothing of the channel's edges.
_COARSEST_STEP = 5.05


def scan_measurement(scan: Scan, grid: MaskGrid, config: MaskConfig) -> MaskMeasurement:
    """Each point is the power in the analyser's resolution bandwidth."""
    scan = scan.with_rbw(config.rbw_hz)
    step_hz, warnings = _step_hz(scan, grid), list(scan.warnings)
    width_hz, masks_hz = scan.rbw_hz or step_hz, grid.mask.rbw_hz
    if scan.rbw_hz is None:
        warnings.append(
            f"The trace states no RBW, so its step of {format_frequency(width_hz)} was taken. "
            "Tones and absolute levels depend on it: give --rbw if it is wrong."
        )
    elif step_hz > _LOSSY_STEP * width_hz:
        warnings.append("The points lie further apart than the RBW, so a spur between two could be missed.")
    trace = _scan_trace(scan, scan.levels, width_hz, grid)
    notes: tuple[str, ...] = ()
    if config.detector == "peak":
        if np.array_equal(scan.peak_levels, scan.levels):
            cause = "this trace has one level at each point, so --detector peak has no peaks to hold"
            raise InputError(cause, "Leave it out, and choose the detector on the analyser.")
        notes = ("The highest level that the file gives at each point is held against the limits.",)
        peaks = _scan_trace(scan, scan.peak_levels, width_hz, grid)
        held = np.nan_to_num(np.fmax(peaks.density, peaks.spot))
        spot = np.where(grid.beyond_hz > trace.blur_hz, held, trace.spot)
        trace = replace(trace, spot=spot)
    if config.full_scale_dbm is not None:
        trace = replace(trace.scaled(from_db(config.full_scale_dbm)), unit="dBm")
    if step_hz > min(_BLIND_STEP * max(width_hz, masks_hz), _COARSEST_STEP * masks_hz):
        trace = replace(trace, coarse_step_hz=step_hz)
    return MaskMeasurement(trace, warnings=tuple(warnings), notes=notes, rbw_hz=width_hz)


def _step_hz(scan: Scan, grid: MaskGrid) -> float:
    """The usual step within the mask. A scan stitched from parts may have another elsewhere."""
    hz = scan.frequencies_hz
    within_hz = hz[(hz >= grid.low_hz) & (hz <= grid.high_hz)]
    return float(np.median(np.diff(within_hz))) if len(within_hz) > 1 else scan.step_hz


def _scan_trace(scan: Scan, levels_db: Floats, width_hz: float, grid: MaskGrid) -> MaskTrace:
    density = from_db_array(levels_db) / width_hz
    edges_hz, holes = _edges_hz(scan, width_hz)
    bins = BinnedSpectrum(edges_hz, np.insert(density, holes, np.nan), _ANALYSER_BLUR * width_hz)
    trace = replace(trace_on_grid(bins, grid, scan.unit), scatter=_ANALYSER_SCATTER)
    ratio, known = width_hz / grid.mask.rbw_hz, np.nan_to_num(trace.density)
    if ratio <= 1:
        # Summing the points under a tone would cut off its skirts, but the highest of them is its power.
        return replace(trace, spot=known * ratio, spot_doubt=trace.doubt * ratio)
    # Through a wider filter, what stands over its surroundings may be a tone or may be noise.
    away = round(2 * width_hz / grid.cell_hz)
    padded = np.pad(known, away, "edge")
    standing = np.maximum(known - np.maximum(padded[: -2 * away], padded[2 * away :]), 0)
    hidden = standing * (ratio - 1) * (grid.beyond_hz > 0)
    why = np.where(hidden > 0, ArtefactKind.RESOLUTION, trace.why)
    return replace(trace, spot=known + hidden, spot_doubt=trace.doubt + hidden, why=why)


def _edges_hz(scan: Scan, width_hz: float) -> tuple[Floats, list[int]]:
    """Where each point's bin ends, with an extra bin for each hole, and the points that follow the holes."""
    points_hz, half_hz = scan.frequencies_hz, scan.step_hz / 2
    steps_hz = np.diff(points_hz)
    around_hz = np.pad(steps_hz, 1, constant_values=scan.step_hz)
    usual_hz = np.maximum(np.maximum(around_hz[:-2], around_hz[2:]), width_hz)
    holes = np.flatnonzero(steps_hz > 2.5 * usual_hz) + 1
    edges_hz = np.concatenate(
        [[points_hz[0] - half_hz], points_hz[:-1] + steps_hz / 2, [points_hz[-1] + half_hz]]
    )
    edges_hz[holes] = points_hz[holes] - usual_hz[holes - 1] / 2
    return np.insert(edges_hz, holes, points_hz[holes - 1] + usual_hz[holes - 1] / 2), holes.tolist()
