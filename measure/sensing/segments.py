"""What a hop measured of one channel segment, and joining a channel's segments into one spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from measure.dsp.noise import quantile
from measure.plans import Channel
from measure.sensing.analysis import HopAnalysis, TvDetections
from measure.sensing.detectors.atsc_sync import SyncDetection
from measure.sensing.detectors.narrowband import MicrophoneSnrs, NarrowbandDetection
from measure.sensing.detectors.ofdm import OfdmDetection, detect_ofdm
from measure.sensing.hops import ChannelSegment
from measure.sensing.spurs import SortedDetections
from wscore.arrays import Bools, Floats, from_db_array
from wscore.units import from_db

CHANNEL_EDGE_HZ = 100e3
"""So near its edge, a channel's level may be its neighbour's, moved by a clock error."""
_NEIGHBOUR_HZ = 700e3
_SIDELOBE_BINS = 64
_DISTORTION_PER_CLIPPED = 0.3
"""Clipping turns about this share of the power into distortion, for each share of samples that clip."""

_SKIRT_UNDER_NEIGHBOUR_DB = 18.0
"""Every transmit mask keeps skirts lower than this. What is higher is a signal of its own."""
_SKIRT_OVER_FLOOR_DB = 0.4
_FLOOR_QUANTILE = 0.12
"""Skirts from both sides leave at least this share of a channel's cells on the noise floor."""
_WEAK_NEIGHBOUR_DB = 0.6
"""A neighbour this far short of counting as a signal already raises the narrowband detector's reference."""
_SKIRT_RIPPLE = 1.5
"""The peaks of a skirt's ripple exceed its mean density by at most this many times that density."""
_SKIRT_RIPPLE_HZ, _SKIRT_LINE_HZ = 40e3, 1.5e3
"""A skirt has the ripple and the lines of its signal. Each has at most the power of this much of it."""


@dataclass(frozen=True)
class HopNoiseFloor:
    """The level of the cells of one hop that hold no signal."""

    frequency_hz: float
    gain_db: float | None
    level_db: float
    """In dBFS per hertz."""
    over_own_noise_db: float | None
    """How far that is over the noise of the receiver with its input terminated, where that is known."""


@dataclass(frozen=True, eq=False)
class SegmentMeasurement:
    """The little that a sweep keeps of a hop, for one segment. Powers are relative to full scale."""

    segment: ChannelSegment
    low_hz: float
    high_hz: float
    """The ends of the part that lay in the passband."""
    floor: HopNoiseFloor
    dbm_at_full_scale: float | None
    mean_density: float
    """Without the narrowband detections."""
    cells_hz: Floats
    """From here to `margin_db`: the energy detector's results, for its cells that lie in the segment."""
    cells_db: Floats
    cell_hz: float
    raised: Bools
    margin_db: float
    neighbours_db: tuple[float, float]
    """The highest level just below and just above the channel; minus infinity where that was not covered."""
    narrowband: list[NarrowbandDetection]
    """Those that may be on the air."""
    spurs: list[NarrowbandDetection]
    bin_hz: float
    rate_hz: float
    dwell_s: float
    tv: TvDetections
    microphone_snrs: MicrophoneSnrs
    distortion_power: float
    """Zero unless the receiver was overloaded."""
    under_one_code: bool
    converter_loss_db: float
    trace_start: int
    trace: Floats
    """Densities at multiples of the trace's step, from `trace_start` times the step."""


@dataclass(frozen=True)
class ReferredSegment:
    """A segment's measurement, with what the rest of the sweep shows about its level and its noise."""

    measured: SegmentMeasurement
    offset_db: float = 0.0
    """From its dBFS to the unit of the findings."""
    lower_floor_db: float | None = None
    """The noise floor that other hops found, if it is so much lower that a signal must fill this hop."""
    gain_loss_db: float = 0.0
    """The sensitivity that this hop's gain cost, against the sweep's hops at higher gains."""
    gain_was_lowered: bool = False
    """By the sweep itself, because the samples clipped."""
    frequency_error: float | None = None
    """How far too high the sweep's strong stations appear, as a share of their frequency, if they agree."""


@dataclass(frozen=True, eq=False)
class ChannelSpectrum:
    """One channel on one scale of level. Powers and densities are linear, in the unit of the findings."""

    channel: Channel
    cells_hz: Floats
    density: Floats
    cell_hz: float
    raised: Bools
    """The cells that hold a wide signal."""
    skirt: Bools
    """The cells that hold only the skirts of a neighbouring channel's signal."""
    noise_density: float
    margin_db: float
    neighbours: tuple[float, float]
    """The highest density just below the channel and just above it."""
    narrowband_by_segment: list[list[NarrowbandDetection]]
    weak_lines: list[NarrowbandDetection]
    """Lines that are too weak to be reported. They show how many stray carriers there are."""
    bin_hz: float
    ofdm: OfdmDetection | None
    sync: SyncDetection | None
    tolerance_hz: float
    """How far from its nominal frequency a station's carrier may appear."""
    frequency_error: float | None
    """As in `ReferredSegment`."""
    measured_hz: float
    """The width of the segments that it was joined from."""
    distortion_power: float

    @property
    def narrowband(self) -> list[NarrowbandDetection]:
        """The detections of all segments. One that is near a boundary between two is there twice."""
        return [each for detections in self.narrowband_by_segment for each in detections]

    @property
    def beside_neighbour(self) -> bool:
        return max(self.neighbours) > self.noise_density * from_db(self.margin_db - _WEAK_NEIGHBOUR_DB)

    def density_between(self, low_hz: float, high_hz: float) -> float:
        """Return the mean density without narrow signals, or 0 where nothing was measured."""
        cells = self.density[(self.cells_hz >= low_hz) & (self.cells_hz <= high_hz)]
        return float(cells.mean()) if len(cells) else 0.0

    def total_density_between(self, low_hz: float, high_hz: float) -> float:
        """Return the mean density without lines only. Echoes break a wide signal into narrow detections."""
        low_hz, high_hz = max(low_hz, self.cells_hz[0]), min(high_hz, self.cells_hz[-1])
        powers = [d.power for d in self.narrowband if not d.is_line and low_hz <= d.frequency_hz <= high_hz]
        return self.density_between(low_hz, high_hz) + sum(powers) / max(high_hz - low_hz, self.cell_hz)

    def max_skirt_power(self, frequency_hz: float, width_hz: float) -> float:
        """Return the most power that a detection can have at a frequency and still be part of a skirt."""
        nearest = int(np.abs(self.cells_hz - frequency_hz).argmin())
        # On a steep skirt, the cell on the neighbour's side sets the limit.
        around = slice(max(nearest - 1, 0), nearest + 2)
        excess = float((self.density[around] - self.noise_density)[self.skirt[around]].max(initial=0.0))
        return excess * min(max(_SKIRT_RIPPLE * width_hz, _SKIRT_LINE_HZ), _SKIRT_RIPPLE_HZ)


def noise_floor(hop: HopAnalysis) -> HopNoiseFloor:
    """Return a hop's noise floor, and compare it with the receiver's profile."""
    capture, level_db = hop.raw.capture, hop.energy.floor_db
    own_db = capture.calibration.noise_dbfs_per_hz if capture.calibration else None
    over_db = None if own_db is None else level_db - own_db
    return HopNoiseFloor(hop.spectrum.axis.centre_hz, capture.gain_db, level_db, over_db)


def measure_segment(
    hop: HopAnalysis, segment: ChannelSegment, detections: SortedDetections, trace_step_hz: float
) -> SegmentMeasurement:
    """Keep what a hop's analysis shows of one segment."""
    axis, energy, capture, channel = hop.spectrum.axis, hop.energy, hop.raw.capture, segment.channel
    hz, levels_db = energy.cells.frequencies_hz, energy.cells.levels_db
    edge_hz = min(CHANNEL_EDGE_HZ, channel.width_hz / 8)
    inner_hz = max(segment.low_hz, channel.low_hz + edge_hz), min(segment.high_hz, channel.high_hz - edge_hz)
    cells = (hz >= inner_hz[0]) & (hz < inner_hz[1])
    if not cells.any() and segment.width_hz == channel.width_hz:
        # A user's plan may have channels narrower than a cell.
        cells[np.abs(hz - segment.centre_hz).argmin()] = True
    inner = hop.background[axis.between(*inner_hz)]
    below = (hz > channel.low_hz - _NEIGHBOUR_HZ) & (hz < channel.low_hz)
    above = (hz > channel.high_hz) & (hz < channel.high_hz + _NEIGHBOUR_HZ)
    below_db, above_db = (float(levels_db[side].max(initial=-np.inf)) for side in (below, above))
    distortion = hop.raw.power * capture.clipped_fraction * _DISTORTION_PER_CLIPPED
    trace_start, trace = _trace(hop, segment, detections.fixed_spurs + detections.other_own, trace_step_hz)
    return SegmentMeasurement(
        segment=segment,
        low_hz=max(segment.low_hz, hop.passband_hz[0]),
        high_hz=min(segment.high_hz, hop.passband_hz[1]),
        floor=noise_floor(hop),
        dbm_at_full_scale=capture.calibration.dbm_at_full_scale if capture.calibration else None,
        mean_density=float(inner.mean()) if len(inner) else 0.0,
        cells_hz=hz[cells],
        cells_db=levels_db[cells],
        cell_hz=energy.cells.width_hz,
        raised=energy.raised[cells],
        margin_db=energy.margin_db,
        neighbours_db=(below_db, above_db),
        narrowband=detections.signals,
        spurs=detections.fixed_spurs,
        bin_hz=axis.bin_hz,
        rate_hz=axis.rate_hz,
        dwell_s=hop.raw.dwell_s,
        tv=hop.tv[segment],
        microphone_snrs=hop.microphone_snrs,
        distortion_power=distortion if capture.overload else 0.0,
        under_one_code=hop.raw.under_one_code,
        converter_loss_db=hop.raw.converter_loss_db,
        trace_start=trace_start,
        trace=trace,
    )


def _trace(
    hop: HopAnalysis, segment: ChannelSegment, own: list[NarrowbandDetection], step_hz: float
) -> tuple[int, Floats]:
    """Return the first step in the segment, and the mean density around each, without `own` carriers."""
    axis = hop.spectrum.axis
    first, stop = (math.ceil(hz / step_hz) for hz in (segment.low_hz, segment.high_hz))
    edges_hz = (np.arange(first, stop + 1) - 0.5) * step_hz
    edges = np.rint((edges_hz - axis.hz(0)) / axis.bin_hz).clip(0.0, axis.size - 1).astype(np.intp)
    density = hop.spectrum.density.copy() if own else hop.spectrum.density
    for each in own:
        reach_hz = each.width_hz + _SIDELOBE_BINS * axis.bin_hz
        around = axis.between(each.low_hz - reach_hz, each.high_hz + reach_hz)
        density[around] = hop.background[around]
    # Where a step holds no bin, reduceat gives the next one.
    sums = np.add.reduceat(density[: edges[-1] + 1], edges)[:-1]
    return first, sums / np.maximum(edges[1:] - edges[:-1], 1)


def join_segments(channel: Channel, segments: Sequence[ReferredSegment]) -> ChannelSpectrum | None:
    """Put a channel's segments on one scale, and mark its neighbours' skirts.

    None where the segments cover nothing but the channel's very edge.
    """
    seen = sorted(
        (each for each in segments if len(each.measured.cells_hz)), key=lambda each: each.measured.low_hz
    )
    if not seen:
        return None
    measured = [each.measured for each in seen]
    cells_hz, levels_db, raised = _joined_cells(seen)
    below_db, above_db = (max(e.measured.neighbours_db[side] + e.offset_db for e in seen) for side in (0, 1))
    margin_db = max(each.margin_db for each in measured)
    floor_db = quantile(levels_db, _FLOOR_QUANTILE)
    skirt = _skirt(levels_db, below_db, floor_db, margin_db)
    skirt |= _skirt(levels_db[::-1], above_db, floor_db, margin_db)[::-1]
    raised &= ~skirt
    clear_db = levels_db[~(raised | skirt)]
    floors_db = [
        (e.measured.floor.level_db if e.lower_floor_db is None else e.lower_floor_db) + e.offset_db
        for e in seen
    ]
    spectrum = ChannelSpectrum(
        channel=channel,
        cells_hz=cells_hz,
        density=from_db_array(levels_db),
        cell_hz=measured[0].cell_hz,
        raised=raised,
        skirt=skirt,
        noise_density=from_db(quantile(clear_db, 0.5) if len(clear_db) > len(skirt) / 2 else min(floors_db)),
        margin_db=margin_db,
        neighbours=(from_db(below_db), from_db(above_db)),
        narrowband_by_segment=[
            [_scaled(d, from_db(e.offset_db)) for d in e.measured.narrowband] for e in seen
        ],
        weak_lines=[_scaled(d, from_db(e.offset_db)) for e in seen for d in e.measured.tv.weak_lines],
        bin_hz=max(each.bin_hz for each in measured),
        ofdm=detect_ofdm([each.tv.ofdm for each in measured if each.tv.ofdm]),
        sync=max(filter(None, (each.tv.sync for each in measured)), key=lambda s: s.margin, default=None),
        tolerance_hz=max(each.tv.tolerance_hz for each in measured),
        frequency_error=seen[0].frequency_error,
        measured_hz=len(cells_hz) * measured[0].cell_hz,
        distortion_power=max(each.measured.distortion_power * from_db(each.offset_db) for each in seen),
    )
    if not skirt.any():
        return spectrum
    over_skirts = [
        [
            each
            for each in detections
            if each.power > spectrum.max_skirt_power(each.frequency_hz, each.width_hz)
        ]
        for detections in spectrum.narrowband_by_segment
    ]
    return replace(spectrum, narrowband_by_segment=over_skirts)


def _joined_cells(seen: Sequence[ReferredSegment]) -> tuple[Floats, Floats, Bools]:
    """Return each cell's frequency, its level, and whether it is raised.

    Where two segments overlap, a signal in either counts. Otherwise the level is from the nearer tuning.
    """
    hz = np.concatenate([each.measured.cells_hz for each in seen])
    levels_db = np.concatenate([each.measured.cells_db + each.offset_db for each in seen])
    raised = np.concatenate(
        [
            each.measured.raised
            if each.lower_floor_db is None
            else each.measured.cells_db > (each.lower_floor_db + each.measured.floor.level_db) / 2
            for each in seen
        ]
    )
    if len(seen) == 1:
        return hz, levels_db, raised
    off_centre = np.concatenate([np.abs(e.measured.cells_hz - e.measured.floor.frequency_hz) for e in seen])
    slots = np.floor((hz - hz.min()) / seen[0].measured.cell_hz + 0.5)
    order = np.lexsort((off_centre, ~raised, slots))
    chosen = order[np.unique(slots[order], return_index=True)[1]]
    return hz[chosen], levels_db[chosen], raised[chosen]


def _scaled(detection: NarrowbandDetection, gain: float) -> NarrowbandDetection:
    return replace(
        detection,
        power=detection.power * gain,
        noise_density=detection.noise_density * gain,
        burst_power=detection.burst_power * gain,
    )


def _skirt(levels_db: Floats, neighbour_db: float, floor_db: float, margin_db: float) -> Bools:
    """Return the cells, from the first onward, whose level only falls away from a much stronger neighbour."""
    if levels_db[0] > neighbour_db - _SKIRT_UNDER_NEIGHBOUR_DB:
        return np.zeros(len(levels_db), np.bool_)
    falling = levels_db <= np.minimum.accumulate(levels_db) + margin_db
    low_enough = levels_db <= neighbour_db - _SKIRT_UNDER_NEIGHBOUR_DB
    return np.logical_and.accumulate(falling & low_enough & (levels_db > floor_db + _SKIRT_OVER_FLOOR_DB))
