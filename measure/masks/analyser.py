"""From the I/Q samples of one tuning to a `MaskTrace`, with an estimate of the receiver's own floor."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from measure.dsp.noise import block_powers
from measure.masks.config import MaskConfig
from measure.masks.detectors import (
    AverageDetector,
    AveragePsd,
    PeakDetector,
    PowerHistogram,
    gated_runs,
    slot_samples,
)
from measure.masks.mask import MaskGrid
from measure.masks.max_hold import MaxHoldDetector
from measure.masks.trace import (
    ArtefactKind,
    BinnedSpectrum,
    MaskTrace,
    cropped,
    sliding_mean,
    split_at_nyquist,
    trace_on_grid,
)
from radio.capture import OVERLOAD_FRACTION, Capture
from wscore.arrays import Floats, Samples
from wscore.errors import InputError
from wscore.units import format_duration, from_db

Blocks: TypeAlias = Callable[[], Iterable[Capture]]
"""Starts a stream of captures. It is called once to find the bursts, and again to measure them."""

# An ADC's noise is 3 to 6 dB over ideal quantisation noise. It is white, so it also cannot be much over the
# quietest part of the spectrum. These are power ratios, as is the error allowed in a profile's noise.
_CONVERTER_ALLOWANCE = (2.0, 4.0)
_QUIETEST_ALLOWANCE = 1.5
_PROFILE_ALLOWANCE = from_db(2.0)
# Quantising a pure tone gives harmonics, and one may hold the first share of all the quantisation noise. The
# second applies where the signal's period is so short that no white floor appears.
_HARMONIC_SHARE, _PERIODIC_SHARE = 0.05, 1.5
# A clipped sample of a noise-like signal has an error of about 1/8 of the mean power. This bounds it.
_CLIPPING_ALLOWANCE = 0.5
_SPUR_HALF_WIDTH_HZ = 2e3
# The quantisation step is looked for in this many samples, which must take at least this many values.
_STEP_SEARCH_SAMPLES = 1 << 15
_MIN_LEVELS = 6


@dataclass(frozen=True, eq=False)
class HopTrace:
    """The trimmed trace of one tuning. `capture` describes the tuning, and holds no samples."""

    trace: MaskTrace
    capture: Capture
    offset_db: float
    """The calibration that was added to levels in dBFS."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _FirstPass:
    """What must be known of the samples before the detectors run."""

    first: Capture
    slot: int
    """The number of samples in a gating slot."""
    threshold: float | None
    """The gate's threshold on a slot's power, or None for no gating."""
    duty: float
    step: float
    """The quantisation step, or 0 if the samples show none."""


def analyse_mask_hop(blocks: Blocks, grid: MaskGrid, config: MaskConfig) -> HopTrace:
    """Measure one tuning: gate on bursts, run the detectors, add the receiver's floor and calibrate.

    A reading of noise in one RBW, averaged for a time T, has a relative standard deviation of 1/√(T·RBW).
    """
    first_pass = _first_pass(blocks(), grid, config)
    capture = first_pass.first
    warnings: tuple[str, ...] = ()
    average, peak, clipped = _detect(blocks(), first_pass, first_pass.threshold, grid, config)
    if average is None and first_pass.threshold is not None:
        warnings = ("The bursts are too short to gate on, so they were measured with their switching.",)
        average, peak, clipped = _detect(blocks(), first_pass, None, grid, config)
        average = average and replace(average, density=average.density / first_pass.duty)
    if average is None:
        shortest = format_duration(AverageDetector(capture.sample_rate_hz, grid.mask.rbw_hz).shortest_s)
        cause = f"there are no {shortest} of unbroken samples, the least that this mask's resolution needs"
        raise InputError(cause, "Measure for longer.")
    trace = trace_on_grid(_binned(average.density, capture, average.lobe_hz), grid, capture.level_unit)
    trace = replace(
        trace,
        scatter=1 / math.sqrt(average.measured_s * grid.mask.rbw_hz),
        clipped=clipped / first_pass.duty > OVERLOAD_FRACTION,
        duty=first_pass.duty,
    )
    trace = with_receiver_floor(
        trace, grid, capture, average.density, first_pass.step, clipped / first_pass.duty
    )
    if peak:
        trace = _with_peaks(trace, peak, capture, grid)
    offset_db = capture.level_offset_db
    if config.full_scale_dbm is not None:
        trace, offset_db = replace(trace, unit="dBm"), config.full_scale_dbm
    centre_hz, half_hz = capture.corrected_frequency_hz, capture.usable_fraction * capture.sample_rate_hz / 2
    trace = cropped(trace.scaled(from_db(offset_db)), grid, centre_hz - half_hz, centre_hz + half_hz)
    return HopTrace(trace.trimmed(), capture, offset_db, warnings)


def _first_pass(blocks: Iterable[Capture], grid: MaskGrid, config: MaskConfig) -> _FirstPass:
    """Find the gate's threshold, and the quantisation step near the strongest slot."""
    first, slot, counts = None, 1, PowerHistogram()
    strongest, sample = -1.0, np.empty(0, np.complex64)
    for block in blocks:
        if first is None:
            first, slot = block, slot_samples(block.sample_rate_hz, grid.band.width_hz)
        powers = block_powers(block.samples, slot)
        counts.add(powers)
        if len(powers) and powers.max() > 2 * strongest:
            strongest = float(powers.max())
            sample = block.samples[min(int(powers.argmax()) * slot, len(block.samples) // 2) :]
    if first is None:
        raise InputError("there are no samples to measure", "Use a longer recording.")
    threshold = counts.threshold() if config.gate else None
    duty = 1.0 if threshold is None else counts.share_over(threshold)
    tuning = replace(first, samples=first.samples[:0].copy())
    return _FirstPass(tuning, slot, threshold, duty, quantisation_step(sample))


def _detect(
    blocks: Iterable[Capture],
    first_pass: _FirstPass,
    threshold: float | None,
    grid: MaskGrid,
    config: MaskConfig,
) -> tuple[AveragePsd | None, PeakDetector | None, float]:
    """Return the average PSD, the peak detector if it is selected, and the share of samples that clipped.

    Where the mask's method asks for max hold, the PSD has it.
    """
    rate_hz, rbw_hz = first_pass.first.sample_rate_hz, grid.mask.rbw_hz
    average = AverageDetector(rate_hz, rbw_hz)
    peak = PeakDetector(rate_hz, rbw_hz) if config.detector == "peak" else None
    hold_hz = grid.mask.max_hold_rbw_hz
    hold = MaxHoldDetector(rate_hz, hold_hz, rbw_hz) if hold_hz else None
    count, clipped = 0, 0.0

    def counted(block: Capture) -> Capture:
        nonlocal count, clipped
        count, clipped = count + len(block.samples), clipped + block.clipped_fraction * len(block.samples)
        return block

    for run in gated_runs(map(counted, blocks), first_pass.slot, threshold):
        for detector in (average, peak, hold):
            if detector:
                detector.add(run)
    psd = average.result()
    if psd and hold:
        psd = replace(psd, density=hold.held(psd.density))
    return psd, peak, clipped / max(count, 1)


def _binned(density: Floats, capture: Capture, lobe_hz: float) -> BinnedSpectrum:
    """Give the bins of a detector's spectrum their frequencies, corrected for the receiver's clock error."""
    wrapped = split_at_nyquist(density, math.ceil(lobe_hz / capture.sample_rate_hz * len(density)) + 1)
    offsets = (np.arange(len(wrapped) + 1, dtype=np.float64) - len(density) // 2 - 0.5) / len(density)
    return BinnedSpectrum(capture.corrected_frequency_hz + offsets * capture.sample_rate_hz, wrapped, lobe_hz)


def _with_peaks(trace: MaskTrace, peak: PeakDetector, capture: Capture, grid: MaskGrid) -> MaskTrace:
    """Add the peak detector's readings to a trace, as its `spot` readings.

    The channel, and the cells that its signal reaches through the peak filter, keep their average.
    """
    spot = np.nan_to_num(_binned(peak.result() / grid.mask.rbw_hz, capture, peak.lobe_hz).on(grid))
    spot[grid.beyond_hz < peak.lobe_hz] = 0.0
    for offset_hz in grid.steps_hz:
        spot[(grid.beyond_hz > offset_hz) & (grid.beyond_hz < offset_hz + peak.lobe_hz)] = 0.0
    # The largest of n exponential readings of noise is about ln n times their mean, and seldom 3 more.
    crest = math.log(max(peak.frames * len(peak.result()), 1)) + 3
    return replace(
        trace, spot=spot, spot_artefact=crest * np.nan_to_num(sliding_mean(trace.artefact, grid.window))
    )


def quantisation_step(samples: Samples) -> float:
    """Return the spacing of the values that the samples take, or 0 if they are not evenly quantised.

    This recognises 8-bit samples that were saved as floats, and 12-bit samples in a 16-bit file.
    """
    values = samples[:_STEP_SEARCH_SAMPLES].view(np.float32)
    levels = np.unique(values).astype(np.float64)
    if not _MIN_LEVELS <= len(levels) <= len(values) / 2:
        return 0.0
    gaps = np.diff(levels)
    step = float(np.median(gaps))
    whole_steps = np.abs(gaps / step - np.maximum(np.rint(gaps / step), 1)) < 0.02
    return step if whole_steps.mean() > 0.98 else 0.0


def with_receiver_floor(
    trace: MaskTrace,
    grid: MaskGrid,
    capture: Capture,
    density: Floats,
    step: float,
    clipped_fraction: float,
) -> MaskTrace:
    """Set a trace's floor and artefact bound from quantisation, clipping and the receiver's profile.

    The quantisation noise of I and Q together has the density step² / (6 · sample rate). `density` is the
    hop's whole PSD, and all levels are relative to full scale.
    """
    rate_hz, calibration = capture.sample_rate_hz, capture.calibration
    quantisation = max(step, 2.0 ** (1 - capture.bits) if capture.bits else 0.0) ** 2 / 6 / rate_hz
    parts = np.array_split(density, min(len(density), 64))
    quietest = float(np.quantile([part.mean() for part in parts], 0.1))
    least, most = (allowance * quantisation for allowance in _CONVERTER_ALLOWANCE)
    floor, artefact = quantisation, min(max(_QUIETEST_ALLOWANCE * quietest, least), most)
    kinds = ["quantisation"] if quantisation else []
    if quietest < quantisation / 2:
        artefact = max(artefact, _PERIODIC_SHARE * quantisation * rate_hz / grid.mask.rbw_hz)
    elif np.sort(density)[-16:].sum() > 0.99 * density.sum() and len(density) > 1024:
        artefact = max(artefact, _HARMONIC_SHARE * quantisation * rate_hz / grid.mask.rbw_hz)
    artefact += _CLIPPING_ALLOWANCE * clipped_fraction * float(density.mean())
    if calibration and calibration.noise_dbfs_per_hz is not None:
        noise = from_db(calibration.noise_dbfs_per_hz)
        measured = noise * (_PROFILE_ALLOWANCE + 4 * trace.scatter)
        floor, artefact = max(floor, noise), max(artefact, measured)
        kinds.append("profile")
    artefacts, artefact_kind = trace.artefact + artefact, trace.artefact_kind.copy()
    for spur in calibration.spurs if calibration else ():
        true_hz = spur.frequency_hz * capture.corrected_frequency_hz / capture.frequency_hz
        half_hz = trace.lobe_hz + _SPUR_HALF_WIDTH_HZ
        cells = grid.cells(true_hz - half_hz, true_hz + half_hz)
        artefacts[cells] = np.fmax(artefacts[cells], trace.density[cells])
        artefact_kind[cells] = ArtefactKind.SPUR
    return replace(
        trace,
        floor=np.full_like(artefacts, floor),
        artefact=artefacts,
        artefact_kind=artefact_kind,
        floors=tuple(kinds),
    )
