"""From a spectrum analyser's trace, or any other scan file, to a `MaskTrace`."""

from dataclasses import replace

import numpy as np

from measure.masks.config import MaskConfig
from measure.masks.margins import outer_floors
from measure.masks.mask import MaskGrid
from measure.masks.measurement import MaskMeasurement
from measure.masks.trace import ArtefactKind, BinnedSpectrum, MaskTrace, trace_on_grid
from measure.scans.scan import Scan
from wscore.arguments import parameter
from wscore.arrays import Floats, from_db_array
from wscore.errors import InputError
from wscore.units import format_frequency, from_db

# An analyser's Gaussian filter is 60 dB down this many RBWs from its centre.
_ANALYSER_LOBE_RBW = 2.25
# The relative standard deviation assumed for a reading, because files do not state their averaging.
_ANALYSER_SCATTER = 0.1
# Steps between points, in RBWs. Over the first, a tone between two points reads low. Over the second, some
# RBWs of the mask were not measured at all.
_LOSSY_STEP_RBW, _INCOMPLETE_STEP_RBW = 1.5, 2.05
# A step of more than this many of the mask's RBWs cannot show the channel's edges, whatever the scan's RBW.
_COARSEST_STEP_RBW = 5.05


def scan_measurement(scan: Scan, grid: MaskGrid, config: MaskConfig) -> MaskMeasurement:
    """Measure from a scan, each point of which is the power in the scan's RBW."""
    scan = scan.with_rbw(config.rbw_hz)
    step_hz, warnings = _step_hz(scan, grid), list(scan.warnings)
    rbw_hz, mask_rbw_hz = scan.rbw_hz or step_hz, grid.mask.rbw_hz
    if scan.rbw_hz is None:
        warnings.append(
            f"The trace states no RBW, so its step of {format_frequency(rbw_hz)} was taken. "
            f"Tones and absolute levels depend on it: give {parameter('rbw_hz')} if it is wrong."
        )
    elif step_hz > _LOSSY_STEP_RBW * rbw_hz:
        warnings.append("The points lie further apart than the RBW, so a spur between two could be missed.")
    trace = _scan_trace(scan, scan.levels, rbw_hz, grid)
    notes: tuple[str, ...] = ()
    if scan.peak_detected and config.detector != "peak":
        warnings.append(
            "The trace was made with a peak detector or max hold, in which a noise-like signal reads up to "
            "10 dB high. For limits on the mean power, export an RMS or average trace."
        )
    if config.detector == "peak":
        if np.array_equal(scan.peak_levels, scan.levels) and not scan.peak_detected:
            option = parameter("detector", "peak")
            cause = f"this trace has one level at each point, so {option} has no peaks to hold"
            raise InputError(cause, "Leave it out, and choose the detector on the analyser.")
        notes = ("The highest level that the file gives at each point is compared with the limits.",)
        peaks = _scan_trace(scan, scan.peak_levels, rbw_hz, grid)
        held = np.nan_to_num(np.fmax(peaks.density, peaks.spot))
        spot = np.where(grid.beyond_hz > trace.lobe_hz, held, trace.spot)
        trace = replace(trace, spot=spot)
    if config.full_scale_dbm is not None:
        trace = replace(trace.scaled(from_db(config.full_scale_dbm)), unit="dBm")
    if step_hz > min(_INCOMPLETE_STEP_RBW * max(rbw_hz, mask_rbw_hz), _COARSEST_STEP_RBW * mask_rbw_hz):
        trace = replace(trace, coarse_step_hz=step_hz)
    return MaskMeasurement(trace, warnings=tuple(warnings), notes=notes, rbw_hz=rbw_hz)


def _step_hz(scan: Scan, grid: MaskGrid) -> float:
    """Return the median step within the mask. A scan stitched from parts may have another elsewhere."""
    hz = scan.frequencies_hz
    within_hz = hz[(hz >= grid.low_hz) & (hz <= grid.high_hz)]
    return float(np.median(np.diff(within_hz))) if len(within_hz) > 1 else scan.step_hz


def _scan_trace(scan: Scan, levels_db: Floats, rbw_hz: float, grid: MaskGrid) -> MaskTrace:
    """Put levels that were measured in `rbw_hz` on the grid, with `spot` readings for tones."""
    density = from_db_array(levels_db) / rbw_hz
    edges_hz, gaps = _edges_hz(scan, rbw_hz)
    bins = BinnedSpectrum(edges_hz, np.insert(density, gaps, np.nan), _ANALYSER_LOBE_RBW * rbw_hz)
    floors = outer_floors(scan.frequencies_hz, density, grid.band)
    trace = replace(trace_on_grid(bins, grid, scan.unit), scatter=_ANALYSER_SCATTER, scan_floors=floors)
    ratio, known = rbw_hz / grid.mask.rbw_hz, np.nan_to_num(trace.density)
    if ratio <= 1:
        # Summing the points under a tone would cut off its skirts, but the highest of them is its power.
        return replace(trace, spot=known * ratio, spot_artefact=trace.artefact * ratio)
    # In a wider RBW than the mask's, a peak may be a tone, which the mask's RBW would read in full, or noise.
    away = round(2 * rbw_hz / grid.cell_hz)
    padded = np.pad(known, away, "edge")
    prominence = np.maximum(known - np.maximum(padded[: -2 * away], padded[2 * away :]), 0)
    hidden = prominence * (ratio - 1) * (grid.beyond_hz > 0)
    artefact_kind = np.where(hidden > 0, ArtefactKind.RESOLUTION, trace.artefact_kind)
    return replace(
        trace, spot=known + hidden, spot_artefact=trace.artefact + hidden, artefact_kind=artefact_kind
    )


def _edges_hz(scan: Scan, rbw_hz: float) -> tuple[Floats, list[int]]:
    """Return the edges of the points' bins, with an extra bin for each gap, and the point after each gap."""
    points_hz, half_hz = scan.frequencies_hz, scan.step_hz / 2
    steps_hz = np.diff(points_hz)
    around_hz = np.pad(steps_hz, 1, constant_values=scan.step_hz)
    usual_hz = np.maximum(np.maximum(around_hz[:-2], around_hz[2:]), rbw_hz)
    gaps = np.flatnonzero(steps_hz > 2.5 * usual_hz) + 1
    edges_hz = np.concatenate(
        [[points_hz[0] - half_hz], points_hz[:-1] + steps_hz / 2, [points_hz[-1] + half_hz]]
    )
    edges_hz[gaps] = points_hz[gaps] - usual_hz[gaps - 1] / 2
    return np.insert(edges_hz, gaps, points_hz[gaps - 1] + usual_hz[gaps - 1] / 2), gaps.tolist()
