"""From the samples of one tuning to a trace."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from measure.masks.config import MaskConfig
from measure.masks.detectors import (
    AverageDetector,
    AveragePsd,
    PeakDetector,
    PowerHistogram,
    gated_runs,
    slot_powers,
    slot_samples,
)
from measure.masks.mask import MaskGrid
from measure.masks.trace import (
    ArtefactKind,
    BinnedSpectrum,
    MaskTrace,
    cropped,
    sliding_mean,
    trace_on_grid,
    unwrapped,
)
from radio.capture import OVERLOAD_FRACTION, Capture
from wscore.arrays import Floats, Samples
from wscore.errors import InputError
from wscore.units import format_duration, from_db

Blocks: TypeAlias = Callable[[], Iterable[Capture]]
"""Starts a stream. It is read twice: to find the bursts, and to measure them."""

# Converters lose up to a bit to their own noise, on top of rounding. That noise is white, so it cannot
# be much over the quietest part of the spectrum.
_CONVERTER_ALLOWANCE = (2.0, 4.0)
_QUIETEST_ALLOWANCE = 1.5
_PROFILE_ALLOWANCE = from_db(2.0)
# Rounding a pure tone gives harmonics. One may hold this share of the usual error, or all of it and more
# where the signal repeats so soon that no white floor appears.
_HARMONIC_SHARE, _PERIODIC_SHARE = 0.05, 1.5
# A clipped sample of a noise-like signal loses about an eighth of the mean power. This leaves room.
_CLIPPING_ALLOWANCE = 0.5
_SPUR_HALF_WIDTH_HZ = 2e3
_LATTICE_SAMPLES = 1 << 15
_FEWEST_LEVELS = 6


@dataclass(frozen=True, eq=False)
class HopTrace:
    """One tuning's trace, trimmed. `capture` describes the tuning, and holds no samples."""

    trace: MaskTrace
    capture: Capture
    offset_db: float
    """What was added to levels in dBFS."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _FirstPass:
    """What a first pass over the samples finds."""

    first: Capture
    slot: int
    """The number of samples that are called on or off together."""
    threshold: float | None
    """The power that parts bursts from silence. None where nothing is gated."""
    duty: float
    step: float
    """Of the converter, where the samples show it."""


def analyse_hop(blocks: Blocks, grid: MaskGrid, config: MaskConfig) -> HopTrace:
    survey = _survey(blocks(), grid, config)
    capture = survey.first
    warnings: tuple[str, ...] = ()
    average, peak, clipped = _detect(blocks(), survey, survey.threshold, grid, config)
    if average is None and survey.threshold is not None:
        warnings = ("The bursts are too short to gate on, so they were measured with their switching.",)
        average, peak, clipped = _detect(blocks(), survey, None, grid, config)
        average = average and replace(average, density=average.density / survey.duty)
    if average is None:
        shortest = format_duration(AverageDetector(capture.sample_rate_hz, grid.mask.rbw_hz).shortest_s)
        cause = f"there are no {shortest} of unbroken samples, the least that this mask's resolution needs"
        raise InputError(cause, "Measure for longer.")
    trace = trace_on_grid(_bins(average.density, capture, average.blur_hz), grid, capture.level_unit)
    trace = replace(
        trace,
        scatter=1 / math.sqrt(average.measured_s * grid.mask.rbw_hz),
        clipped=clipped / survey.duty > OVERLOAD_FRACTION,
        duty=survey.duty,
    )
    trace = with_receiver_floor(trace, grid, capture, average.density, survey.step, clipped / survey.duty)
    if peak:
        trace = _with_peaks(trace, peak, capture, grid)
    offset_db = capture.level_offset_db
    if config.full_scale_dbm is not None:
        trace, offset_db = replace(trace, unit="dBm"), config.full_scale_dbm
    centre_hz, half_hz = capture.corrected_frequency_hz, capture.usable_fraction * capture.sample_rate_hz / 2
    trace = cropped(trace.scaled(from_db(offset_db)), grid, centre_hz - half_hz, centre_hz + half_hz)
    return HopTrace(trace.trimmed(), capture, offset_db, warnings)


def _survey(blocks: Iterable[Capture], grid: MaskGrid, config: MaskConfig) -> _FirstPass:
    first, slot, counts = None, 1, PowerHistogram()
    strongest, sample = -1.0, np.empty(0, np.complex64)
    for block in blocks:
        if first is None:
            first, slot = block, slot_samples(block.sample_rate_hz, grid.band.width_hz)
        powers = slot_powers(block.samples, slot)
        counts.add(powers)
        if len(powers) and powers.max() > 2 * strongest:
            strongest = float(powers.max())
            sample = block.samples[min(int(powers.argmax()) * slot, len(block.samples) // 2) :]
    if first is None:
        raise InputError("there are no samples to measure", "Use a longer recording.")
    threshold = counts.threshold() if config.gate else None
    duty = 1.0 if threshold is None else counts.share_over(threshold)
    return _FirstPass(
        replace(first, samples=first.samples[:0].copy()), slot, threshold, duty, quantisation_step(sample)
    )


def _detect(
    blocks: Iterable[Capture], survey: _FirstPass, threshold: float | None, grid: MaskGrid, config: MaskConfig
) -> tuple[AveragePsd | None, PeakDetector | None, float]:
    """The detectors' results, and the share of all samples that clipped."""
    rate_hz, rbw_hz = survey.first.sample_rate_hz, grid.mask.rbw_hz
    average = AverageDetector(rate_hz, rbw_hz)
    peak = PeakDetector(rate_hz, rbw_hz) if config.detector == "peak" else None
    count, clipped = 0, 0.0

    def counted(block: Capture) -> Capture:
        nonlocal count, clipped
        count, clipped = count + len(block.samples), clipped + block.clipped_fraction * len(block.samples)
        return block

    for stretch in gated_runs(map(counted, blocks), survey.slot, threshold):
        average.add(stretch)
        if peak:
            peak.add(stretch)
    return average.result(), peak, clipped / max(count, 1)


def _bins(density: Floats, capture: Capture, blur_hz: float) -> BinnedSpectrum:
    wrapped = unwrapped(density, math.ceil(blur_hz / capture.sample_rate_hz * len(density)) + 1)
    offsets = (np.arange(len(wrapped) + 1, dtype=np.float64) - len(density) // 2 - 0.5) / len(density)
    return BinnedSpectrum(capture.corrected_frequency_hz + offsets * capture.sample_rate_hz, wrapped, blur_hz)


def _with_peaks(trace: MaskTrace, peak: PeakDetector, capture: Capture, grid: MaskGrid) -> MaskTrace:
    """The channel, and the cells that its signal reaches through the peak filter, keep their average."""
    spot = np.nan_to_num(_bins(peak.result() / grid.mask.rbw_hz, capture, peak.blur_hz).on(grid))
    spot[grid.beyond_hz < peak.blur_hz] = 0.0
    for offset_hz in grid.steps_hz:
        spot[(grid.beyond_hz > offset_hz) & (grid.beyond_hz < offset_hz + peak.blur_hz)] = 0.0
    # The largest of n readings of noise is about ln n times their mean.
    crest = math.log(max(peak.frames * len(peak.result()), 1)) + 3
    return replace(trace, spot=spot, spot_doubt=crest * np.nan_to_num(sliding_mean(trace.doubt, grid.window)))


def quantisation_step(samples: Samples) -> float:
    """The step of the converter that these samples passed through, or 0 if they show none.

    This finds 8-bit samples that were saved as floats, and 12 bits in a 16-bit file.
    """
    values = samples[:_LATTICE_SAMPLES].view(np.float32)
    levels = np.unique(values).astype(np.float64)
    if not _FEWEST_LEVELS <= len(levels) <= len(values) / 2:
        return 0.0
    gaps = np.diff(levels)
    step = float(np.median(gaps))
    on_lattice = np.abs(gaps / step - np.maximum(np.rint(gaps / step), 1)) < 0.02
    return step if on_lattice.mean() > 0.98 else 0.0


def with_receiver_floor(
    trace: MaskTrace,
    grid: MaskGrid,
    capture: Capture,
    density: Floats,
    step: float,
    clipped_fraction: float,
) -> MaskTrace:
    """Add what quantisation, stray clipping and the receiver's profile explain. Levels are in full scale."""
    rate_hz, calibration = capture.sample_rate_hz, capture.calibration
    rounding = max(step, 2.0 ** (1 - capture.bits) if capture.bits else 0.0) ** 2 / 6 / rate_hz
    quietest = float(
        np.quantile([part.mean() for part in np.array_split(density, min(len(density), 64))], 0.1)
    )
    least, most = (allowance * rounding for allowance in _CONVERTER_ALLOWANCE)
    floor, doubt = rounding, min(max(_QUIETEST_ALLOWANCE * quietest, least), most)
    kinds = ["quantisation"] if rounding else []
    if quietest < rounding / 2:
        doubt = max(doubt, _PERIODIC_SHARE * rounding * rate_hz / grid.mask.rbw_hz)
    elif np.sort(density)[-16:].sum() > 0.99 * density.sum() and len(density) > 1024:
        doubt = max(doubt, _HARMONIC_SHARE * rounding * rate_hz / grid.mask.rbw_hz)
    doubt += _CLIPPING_ALLOWANCE * clipped_fraction * float(density.mean())
    if calibration and calibration.noise_dbfs_per_hz is not None:
        noise = from_db(calibration.noise_dbfs_per_hz)
        measured = noise * (_PROFILE_ALLOWANCE + 4 * trace.scatter)
        floor, doubt = max(floor, noise), max(doubt, measured)
        kinds.append("profile")
    doubts, why = trace.doubt + doubt, trace.why.copy()
    for spur in calibration.spurs if calibration else ():
        true_hz = spur.frequency_hz * capture.corrected_frequency_hz / capture.frequency_hz
        half_hz = trace.blur_hz + _SPUR_HALF_WIDTH_HZ
        cells = grid.cells(true_hz - half_hz, true_hz + half_hz)
        doubts[cells] = np.fmax(doubts[cells], trace.density[cells])
        why[cells] = ArtefactKind.SPUR
    return replace(trace, floor=np.full_like(doubts, floor), doubt=doubts, why=why, floors=tuple(kinds))
