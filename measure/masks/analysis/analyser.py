"""From the samples of one tuning to a trace."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from measure.masks.analysis.detectors import Average, AverageDetector, PeakDetector
from measure.masks.analysis.floors import lattice_step, with_floors
from measure.masks.analysis.gating import LevelCounts, slot_powers, slot_samples, stretches
from measure.masks.analysis.placing import Bins, cropped, place, unwrapped
from measure.masks.mask import Target
from measure.masks.trace import Trace, sliding_mean
from radio.capture import OVERLOAD_FRACTION, Capture
from wscore.arrays import Floats
from wscore.errors import InputError
from wscore.units import format_duration, from_db

Detector: TypeAlias = Literal["average", "peak"]
Blocks: TypeAlias = Callable[[], Iterable[Capture]]
"""Starts a stream. It is read twice: to find the bursts, and to measure them."""


@dataclass(frozen=True)
class Method:
    detector: Detector = "average"
    gate: bool = True
    full_scale_dbm: float | None = None
    """A calibration that the user gives, in place of the receiver's own."""


@dataclass(frozen=True, eq=False)
class Hop:
    """One tuning's trace, trimmed. `capture` describes the tuning, and holds no samples."""

    trace: Trace
    capture: Capture
    offset_db: float
    """What was added to levels in dBFS."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Survey:
    """What a first pass over the samples finds."""

    first: Capture
    slot: int
    """The number of samples that are called on or off together."""
    threshold: float | None
    """The power that parts bursts from silence. None where nothing is gated."""
    duty: float
    step: float
    """Of the converter, where the samples show it."""


def analyse(blocks: Blocks, target: Target, method: Method) -> Hop:
    survey = _survey(blocks(), target, method)
    capture = survey.first
    warnings: tuple[str, ...] = ()
    average, peak, clipped = _detect(blocks(), survey, survey.threshold, target, method)
    if average is None and survey.threshold is not None:
        warnings = ("The bursts are too short to gate on, so they were measured with their switching.",)
        average, peak, clipped = _detect(blocks(), survey, None, target, method)
        average = average and replace(average, density=average.density / survey.duty)
    if average is None:
        shortest = format_duration(AverageDetector(capture.sample_rate_hz, target.mask.rbw_hz).shortest_s)
        cause = f"there are no {shortest} of unbroken samples, the least that this mask's resolution needs"
        raise InputError(cause, "Measure for longer.")
    trace = place(_bins(average.density, capture, average.blur_hz), target, capture.level_unit)
    trace = replace(
        trace,
        scatter=1 / math.sqrt(average.measured_s * target.mask.rbw_hz),
        clipped=clipped / survey.duty > OVERLOAD_FRACTION,
        duty=survey.duty,
    )
    trace = with_floors(trace, target, capture, average.density, survey.step, clipped / survey.duty)
    if peak:
        trace = _with_peaks(trace, peak, capture, target)
    offset_db = capture.level_offset_db
    if method.full_scale_dbm is not None:
        trace, offset_db = replace(trace, unit="dBm"), method.full_scale_dbm
    centre_hz, half_hz = capture.corrected_frequency_hz, capture.usable_fraction * capture.sample_rate_hz / 2
    trace = cropped(trace.scaled(from_db(offset_db)), target, centre_hz - half_hz, centre_hz + half_hz)
    return Hop(trace.trimmed(), capture, offset_db, warnings)


def _survey(blocks: Iterable[Capture], target: Target, method: Method) -> _Survey:
    first, slot, counts = None, 1, LevelCounts()
    strongest, sample = -1.0, np.empty(0, np.complex64)
    for block in blocks:
        if first is None:
            first, slot = block, slot_samples(block.sample_rate_hz, target.band.width_hz)
        powers = slot_powers(block.samples, slot)
        counts.add(powers)
        if len(powers) and powers.max() > 2 * strongest:
            strongest = float(powers.max())
            sample = block.samples[min(int(powers.argmax()) * slot, len(block.samples) // 2) :]
    if first is None:
        raise InputError("there are no samples to measure", "Use a longer recording.")
    threshold = counts.threshold() if method.gate else None
    duty = 1.0 if threshold is None else counts.share_over(threshold)
    return _Survey(
        replace(first, samples=first.samples[:0].copy()), slot, threshold, duty, lattice_step(sample)
    )


def _detect(
    blocks: Iterable[Capture], survey: _Survey, threshold: float | None, target: Target, method: Method
) -> tuple[Average | None, PeakDetector | None, float]:
    """The detectors' results, and the share of all samples that clipped."""
    rate_hz, rbw_hz = survey.first.sample_rate_hz, target.mask.rbw_hz
    average = AverageDetector(rate_hz, rbw_hz)
    peak = PeakDetector(rate_hz, rbw_hz) if method.detector == "peak" else None
    count, clipped = 0, 0.0

    def counted(block: Capture) -> Capture:
        nonlocal count, clipped
        count, clipped = count + len(block.samples), clipped + block.clipped_fraction * len(block.samples)
        return block

    for stretch in stretches(map(counted, blocks), survey.slot, threshold):
        average.add(stretch)
        if peak:
            peak.add(stretch)
    return average.result(), peak, clipped / max(count, 1)


def _bins(density: Floats, capture: Capture, blur_hz: float) -> Bins:
    wrapped = unwrapped(density, math.ceil(blur_hz / capture.sample_rate_hz * len(density)) + 1)
    offsets = (np.arange(len(wrapped) + 1, dtype=np.float64) - len(density) // 2 - 0.5) / len(density)
    return Bins(capture.corrected_frequency_hz + offsets * capture.sample_rate_hz, wrapped, blur_hz)


def _with_peaks(trace: Trace, peak: PeakDetector, capture: Capture, target: Target) -> Trace:
    """The channel, and the cells that its signal reaches through the peak filter, keep their average."""
    spot = np.nan_to_num(_bins(peak.result() / target.mask.rbw_hz, capture, peak.blur_hz).on(target))
    spot[target.beyond_hz < peak.blur_hz] = 0.0
    for offset_hz in target.steps_hz:
        spot[(target.beyond_hz > offset_hz) & (target.beyond_hz < offset_hz + peak.blur_hz)] = 0.0
    # The largest of n readings of noise is about ln n times their mean.
    crest = math.log(max(peak.frames * len(peak.result()), 1)) + 3
    return replace(
        trace, spot=spot, spot_doubt=crest * np.nan_to_num(sliding_mean(trace.doubt, target.window))
    )
