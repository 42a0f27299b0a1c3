"""Writing a spectrum as the CSV of rtl_power, or the CSV that Wireless Workbench imports."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from measure.findings import SpectrumTrace
from measure.scans.scan import MAX_POINTS
from wscore.arguments import parameter
from wscore.arrays import Floats, Ints, from_db_array, to_db_array
from wscore.errors import InputError
from wscore.files.output import open_atomic, write_text
from wscore.files.text import FilePath

WORKBENCH_STEP_HZ = 25e3
"""Wireless Workbench refuses points closer than this."""
_BINS_PER_ROW = 512


def write_rtl_power(path: FilePath, trace: SpectrumTrace, time: datetime) -> None:
    """Write each row of the trace as a sweep, in local time. `time` is used if the trace has no times."""
    hz = trace.frequencies_hz
    step_hz = float(np.median(np.diff(hz)))
    if (hz[-1] - hz[0]) / step_hz > 10 * MAX_POINTS:
        fix = f"Use {parameter('export_wwb')}."
        raise InputError("the points are too unevenly spaced for rtl_power's format", fix)
    runs = list(_even_runs(hz, step_hz))
    with open_atomic(path) as stream:
        for levels, start in zip(trace.levels, trace.times or [time] * len(trace.levels), strict=False):
            stamp = f"{start.astimezone() if start.tzinfo else start:%Y-%m-%d, %H:%M:%S}"
            for points, first_hz, run_step_hz in runs:
                even = _on_grid(hz[points], levels[points], first_hz, run_step_hz)
                stream.writelines(_rows(stamp, first_hz, run_step_hz, even))


def write_workbench(path: FilePath, trace: SpectrumTrace) -> None:
    """Write rows of MHz and level, without a header. Each is the highest level near it in any sweep."""
    peaks = trace.peak_levels
    hz, peaks = trace.frequencies_hz[~np.isnan(peaks)], peaks[~np.isnan(peaks)]
    too_fine = np.any(np.diff(np.round(hz, -3)) < WORKBENCH_STEP_HZ)
    step_hz = WORKBENCH_STEP_HZ if too_fine else 1e3
    places, starts = np.unique(np.floor(hz / step_hz + 0.5), return_index=True)
    rows = zip(places * step_hz / 1e6, np.maximum.reduceat(peaks, starts), strict=True)
    write_text(path, "".join(f"{mhz:.3f},{level:.1f}\r\n" for mhz, level in rows))


def _even_runs(hz: Floats, step_hz: float) -> Iterator[tuple[Ints, float, float]]:
    """Yield for each run between gaps: its indices, its first frequency, and a step that ends on its last."""
    for points in np.split(np.arange(len(hz)), np.flatnonzero(np.diff(hz) > max(2.5 * step_hz, 100e3)) + 1):
        span_hz = float(hz[points[-1]] - hz[points[0]])
        steps = round(span_hz / step_hz)
        yield points, float(hz[points[0]]), span_hz / steps if steps else step_hz


def _on_grid(hz: Floats, levels: Floats, first_hz: float, step_hz: float) -> Floats:
    """Resample to even steps by the mean power in each. An empty step is interpolated."""
    places = np.round((hz - first_hz) / step_hz).astype(np.int64)
    counts = np.bincount(places)
    filled = np.flatnonzero(counts)
    means = to_db_array(np.bincount(places, from_db_array(levels))[filled] / counts[filled])
    even = np.asarray(np.interp(np.arange(len(counts)), filled, means))
    even[filled] = means
    return even


def _rows(stamp: str, first_hz: float, step_hz: float, levels: Floats) -> Iterator[bytes]:
    """Yield rtl_power's lines for evenly spaced levels. As in rtl_power, a line's last level is repeated."""
    for start in range(0, len(levels), _BINS_PER_ROW):
        row = levels[start : start + _BINS_PER_ROW]
        if not np.isnan(row).all():
            # A row's low edge is its first bin's centre, unless that bin is the whole row.
            low_hz = first_hz + (start - 0.5 * (len(row) == 1)) * step_hz
            values = ", ".join(f"{level:.2f}" for level in (*row, row[-1]))
            edges = f"{low_hz:.0f}, {low_hz + len(row) * step_hz:.0f}"
            yield f"{stamp}, {edges}, {step_hz:.2f}, 1, {values}\n".encode()
