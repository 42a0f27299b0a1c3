"""Measuring what was stored earlier: a recording, or an analyser's trace."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from measure.masks.analysis.analyser import Hop, Method, analyse
from measure.masks.analysis.placing import Bins, place
from measure.masks.mask import Target
from measure.masks.sources.measurement import Measurement
from measure.masks.trace import Doubt, Trace
from measure.scans import Scan
from radio.capture import Capture, Tuning
from radio.recordings.playback import RecordingRadio
from wscore.arrays import Floats, from_db_array
from wscore.errors import InputError
from wscore.units import format_frequency, from_db

MAX_RECORDED_HOPS = 200
# An analyser's Gaussian filter is 60 dB down this many resolution bandwidths from its centre.
_ANALYSER_BLUR = 2.25
# One sweep of an analyser scatters by an amount that its file does not tell. This allows a decibel or so.
_ANALYSER_SCATTER = 0.1


def recorded_hops(
    radio: RecordingRadio,
    target: Target,
    method: Method,
    dwell_s: float | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[Hop]:
    """A hop for each tuning of the recording that reaches the mask, or else for the nearest one."""

    def distance_hz(tuning: Tuning) -> float:
        return abs(tuning.frequency_hz - target.band.centre_hz) - tuning.sample_rate_hz / 2

    tunings = [
        t for t in radio.info.recorded_tunings if distance_hz(t) < (target.high_hz - target.low_hz) / 2
    ]
    tunings = tunings or [min(radio.info.recorded_tunings, key=distance_hz)]
    if len(tunings) > MAX_RECORDED_HOPS:
        cause = f"{radio.info.source} is over the limit of {MAX_RECORDED_HOPS} tunings within the mask"
        raise InputError(cause, "Record fewer, wider hops.")
    passes_done = 0

    def blocks(tuning: Tuning) -> Iterator[Capture]:
        nonlocal passes_done
        radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
        total_s, played_s = min(radio.remaining_s, dwell_s or np.inf), 0.0
        for block in radio.stream(dwell_s):
            yield block
            played_s += block.duration_s
            on_progress(min((passes_done + played_s / total_s) / (2 * len(tunings)), 1.0))
        passes_done += 1

    return [analyse(partial(blocks, tuning), target, method) for tuning in tunings]


def scan_measurement(scan: Scan, target: Target, method: Method, rbw_hz: float | None = None) -> Measurement:
    """Each point is the power in the analyser's resolution bandwidth, which `rbw_hz` overrides."""
    stated_hz, notes = rbw_hz or scan.rbw_hz, list(scan.warnings)
    width_hz = stated_hz or scan.step_hz
    if stated_hz is None:
        notes.append(
            f"The trace states no RBW, so its step of {format_frequency(width_hz)} was taken. "
            "Tones and absolute levels depend on it: give --rbw if it is wrong."
        )
    elif scan.step_hz > 1.5 * stated_hz:
        notes.append(
            "The points lie further apart than the RBW, so a spur between two could have been missed."
        )
    trace = _scan_trace(scan, scan.levels, width_hz, target)
    if method.detector == "peak":
        peaks = _scan_trace(scan, scan.peak_levels, width_hz, target)
        held = np.nan_to_num(np.fmax(peaks.density, peaks.spot))
        spot = np.where(target.beyond_hz > trace.blur_hz, held, trace.spot)
        trace = replace(trace, spot=spot)
    if method.full_scale_dbm is not None:
        trace = replace(trace.scaled(from_db(method.full_scale_dbm)), unit="dBm")
    return Measurement(trace, notes=tuple(notes))


def _scan_trace(scan: Scan, levels_db: Floats, width_hz: float, target: Target) -> Trace:
    density = from_db_array(levels_db) / width_hz
    edges_hz, holes = _edges_hz(scan, width_hz)
    bins = Bins(edges_hz, np.insert(density, holes, np.nan), _ANALYSER_BLUR * width_hz)
    trace = replace(place(bins, target, scan.unit), scatter=_ANALYSER_SCATTER)
    ratio, known = width_hz / target.mask.rbw_hz, np.nan_to_num(trace.density)
    if ratio <= 1:
        # Summing the points under a tone would cut off its skirts, but the highest of them is its power.
        return replace(trace, spot=known * ratio, spot_doubt=trace.doubt * ratio)
    # Through a wider filter, what stands over its surroundings may be a tone or may be noise.
    away = round(2 * width_hz / target.cell_hz)
    padded = np.pad(known, away, "edge")
    standing = np.maximum(known - np.maximum(padded[: -2 * away], padded[2 * away :]), 0)
    hidden = standing * (ratio - 1) * (target.beyond_hz > 0)
    why = np.where(hidden > 0, Doubt.RESOLUTION, trace.why)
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
