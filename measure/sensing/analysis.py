"""Running every detector on the samples of one hop, in constant memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from measure.dsp.periodogram import ENBW_BINS, FrequencyAxis, Periodogram, cell_means, frame_spectrum
from measure.sensing.detectors.atsc_pilot import (
    atsc_cn0_hz,
    find_pilots,
    find_weak_lines,
    half_bin_shifted,
)
from measure.sensing.detectors.atsc_sync import SyncDetection
from measure.sensing.detectors.energy import (
    EnergyDetection,
    coarse_spectrum,
    find_energy,
    passband_reach,
    tilt_db,
)
from measure.sensing.detectors.line_rate import has_line_rate_sidebands
from measure.sensing.detectors.narrowband import (
    MicrophoneSnrs,
    NarrowbandDetection,
    find_narrowband,
    microphone_snrs,
)
from measure.sensing.detectors.ofdm import OfdmEvidence, detect_ofdm
from measure.sensing.detectors.tv_features import TvFeatureDetector
from measure.sensing.hops import MIN_USABLE_FRACTION, ChannelSegment, Hop
from measure.sensing.passband import (
    MAX_FIT_SIGMA_DB,
    CellLevels,
    Passband,
    cell_levels,
    fill_stopband,
    fit_passband,
    sloping_passband,
)
from measure.tv import MICROPHONE_HZ, PICTURE_OFFSET_HZ, STATION_OFFSET_HZ, TvSystem, atsc_pilot_hz
from radio.capture import Capture, Tuning
from wscore.arrays import Floats, Samples
from wscore.units import FrequencySpan, to_db

# The detectors' shares of a channel's Pfa. The rest is a reserve for noise that is not quite Gaussian.
_PILOT_SHARE, _SYNC_SHARE, _OFDM_SHARE, _NARROWBAND_SHARE = 0.3, 0.05, 0.25, 0.3
_ENERGY_SHARE, _PASSBAND_FIT_SHARE = 0.02, 0.02
_UNKNOWN_CLOCK_ERROR, _KNOWN_CLOCK_ERROR = 80e-6, 8e-6
_MIN_UNKNOWN_ERROR_HZ = 42e3
_DYNAMIC_RANGE = 1e8
"""Single precision cannot be trusted further under the mean density than this ratio."""
_CONSTANT = 1e-12
"""Samples that vary by less than this share of their DC power are a constant with rounding errors."""
_MIN_DITHER_CODES = 0.35
"""The least rms noise, in steps of the converter, that still carries weak signals across those steps."""
_CONVERTER_NOISE_CODES = 0.5
"""The rms noise that a converter adds to each of I and Q, in its own steps."""
_MIN_WEAK_LINE_SPAN_HZ = 2.4e6
"""Stray carriers are counted over at least this width, which is a whole hop of a dongle."""
HELPER_THREADS = 2
_MIN_SHARED_SAMPLES = 400_000
"""On shorter frames one thread is fast enough."""
_BURST_CELL_HZ, _BURST_CELLS = 50e3, 5
"""The power of each frame is kept in runs of this many cells, one of which holds any whole microphone."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class HopSpectrum:
    """All that is kept of a hop's samples. The passband has not been taken out."""

    hop: Hop
    capture: Capture
    """The first block without its samples, and with the clipped fraction of all the blocks."""
    periodogram: Periodogram
    cells: CellLevels | None
    power: float
    """Without DC, relative to full scale."""
    dc_power: float
    burst_powers: Floats
    """Around each of some equal cells: the highest power of any frame, less the mean power."""
    pilot_zones: dict[ChannelSegment, tuple[slice, Floats]]
    """The bins in which an ATSC pilot may lie, and the density halfway between them."""
    ofdm: dict[ChannelSegment, OfdmEvidence | None]
    syncs: dict[ChannelSegment, SyncDetection | None]
    dwell_s: float
    """The length of all the frames together."""
    tolerance_hz: float
    """How far from its nominal frequency a station's carrier may appear."""
    p_fa: float
    """For one channel in this hop."""

    @property
    def tuning(self) -> Tuning:
        """The tuning that the samples were taken at. Its gain is lower than the hop's after an overload."""
        return Tuning(self.capture.frequency_hz, self.capture.sample_rate_hz, self.capture.gain_db)

    @property
    def rms_codes(self) -> float:
        """The rms value of I or Q in steps of the converter. Infinite for floating point."""
        bits = self.capture.bits
        return math.inf if bits is None else math.sqrt(self.power / 2) * 2.0 ** (bits - 1)

    @property
    def under_one_code(self) -> bool:
        """Whether the noise is too small to dither the converter."""
        return self.rms_codes < _MIN_DITHER_CODES

    @property
    def converter_loss_db(self) -> float:
        """How much the converter's own noise adds to the noise figure: P / (P - Pc)."""
        return -to_db(1 - (_CONVERTER_NOISE_CODES / self.rms_codes) ** 2)


@dataclass(frozen=True)
class TvDetections:
    """What the television detectors found in one channel segment, and their sensitivities."""

    ofdm: OfdmEvidence | None
    sync: SyncDetection | None
    pilots: list[NarrowbandDetection]
    weak_lines: list[NarrowbandDetection]
    """Lines in and around the segment that only the pilot's lower threshold shows. They are not reported."""
    tolerance_hz: float
    atsc_cn0_hz: float | None
    """The linear C/N0 for Pd = 0.9. None where no pilot belongs in the segment."""


@dataclass(frozen=True, eq=False)
class HopAnalysis:
    """What every detector found in one hop."""

    raw: HopSpectrum
    spectrum: Periodogram
    """Divided by the passband, if that was learned from other hops."""
    passband_is_learned: bool
    passband_hz: tuple[float, float]
    """The lowest and highest frequencies that count as measured."""
    background: Floats
    """The density of `spectrum` without its narrowband detections."""
    narrowband: list[NarrowbandDetection]
    energy: EnergyDetection
    tv: dict[ChannelSegment, TvDetections]
    microphone_snrs: MicrophoneSnrs


class HopAccumulator:
    """Adds up a hop's frames, all of one length. It does not use the radio, so any thread may run it.

    `systems` are those of the plan. Long frames are shared with the threads of `helpers`.
    """

    def __init__(
        self,
        hop: Hop,
        first: Capture,
        size: int,
        p_fa: float,
        systems: tuple[TvSystem, ...],
        helpers: Executor,
    ) -> None:
        self._shared, self._helpers = size >= _MIN_SHARED_SAMPLES, helpers
        self._hop, self._capture = hop, replace(first, samples=np.empty(0, np.complex64))
        self._p_fa = p_fa / hop.overlap
        clock_known = first.calibration is not None and first.calibration.clock_error_ppm is not None
        speed = first.corrected_frequency_hz / first.frequency_hz if first.frequency_hz else 1.0
        self._axis = axis = FrequencyAxis(first.corrected_frequency_hz, first.sample_rate_hz * speed, size)
        error = _KNOWN_CLOCK_ERROR if clock_known else _UNKNOWN_CLOCK_ERROR
        error_hz = max(error * abs(axis.centre_hz), 0.0 if clock_known else _MIN_UNKNOWN_ERROR_HZ)
        self._tolerance_hz = error_hz + STATION_OFFSET_HZ
        reach_hz = first.usable_fraction * axis.rate_hz / 2
        self._features = {
            each: TvFeatureDetector(axis, each.channel, reach_hz, error, systems) for each in hop.segments
        }
        self._zones = {each: zone for each in hop.segments if (zone := self._pilot_zone(each))}
        self._halfway = {each: np.zeros(zone.stop - zone.start) for each, zone in self._zones.items()}
        self._density: Floats = np.zeros(0)
        self._burst_edges = axis.cell_edges(
            min(max(round(axis.rate_hz / _BURST_CELL_HZ), _BURST_CELLS), size)
        )
        self._peak_powers = np.zeros(len(self._burst_edges) - 1)
        self._frames, self._dc_power = 0, 0.0
        # Power that changes between frames, or within them, leaves fewer independent samples.
        self._energy, self._frame_squares, self._envelope_squares = 0.0, 0.0, 0.0

    def add(self, samples: Samples, follows_last: bool) -> None:
        """Transform one frame and add it to the sums. `follows_last` says that no gap lies before it."""
        frame = frame_spectrum(samples, self._axis.rate_hz, HELPER_THREADS if self._shared else 1)
        added = self._map(lambda detector: detector.add(frame, follows_last), self._features.values())
        density = np.multiply(frame.powers, frame.scale, dtype=np.float64)
        if self._frames == 1:
            self._peak_powers = self._band_powers(self._density)
        if self._frames:
            self._density += density
            np.maximum(self._peak_powers, self._band_powers(density), out=self._peak_powers)
        else:
            self._density = density
        for segment, zone in self._zones.items():
            self._halfway[segment] += frame.density(half_bin_shifted(frame.bins[zone]))
        list(added)
        mean = float(frame.envelope.sum()) / len(frame.envelope)
        self._energy += mean
        self._frame_squares += mean**2
        self._envelope_squares += float(frame.envelope @ frame.envelope) / len(frame.envelope)
        self._frames += 1
        self._dc_power += frame.dc_power

    def finish(self, clipped_fraction: float) -> HopSpectrum | None:
        """Return the means over the frames, or None if the samples never change."""
        density, dc_power = self._density, self._dc_power / self._frames
        burst_powers = np.zeros(len(self._peak_powers))
        if self._frames > 1:
            density *= 1 / self._frames
            burst_powers = np.maximum(self._peak_powers - self._band_powers(density), 0)
        mean = float(density.mean())
        if not self._envelope_squares or mean * self._axis.rate_hz <= _CONSTANT * dc_power:
            return None
        ofdm = self._map(
            lambda each: self._features[each].ofdm(self._ofdm_p_fa(each), each.hops), self._features
        )
        density += mean / _DYNAMIC_RANGE
        fill_stopband(density, self._capture.usable_fraction)
        # A mean of powers p has the variance of (Σp)² / Σp² equal ones.
        frames, per_bin = self._energy**2 / self._frame_squares, self._energy**2 / self._envelope_squares
        periodogram = Periodogram(self._axis, density, frames, per_bin)
        return HopSpectrum(
            hop=self._hop,
            capture=replace(self._capture, clipped_fraction=clipped_fraction),
            periodogram=periodogram,
            cells=cell_levels(periodogram),
            power=mean * self._axis.rate_hz,
            dc_power=dc_power,
            burst_powers=burst_powers,
            pilot_zones={
                each: (zone, self._halfway[each] / self._frames) for each, zone in self._zones.items()
            },
            ofdm=dict(zip(self._features, ofdm, strict=True)),
            syncs={each: found.sync(self._p_fa * _SYNC_SHARE) for each, found in self._features.items()},
            dwell_s=self._frames / self._axis.bin_hz,
            tolerance_hz=self._tolerance_hz,
            p_fa=self._p_fa,
        )

    def _map(self, job: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        # On one thread the jobs run first, so that what follows finds its own arrays still in the cache.
        return self._helpers.map(job, items) if self._shared else iter([job(item) for item in items])

    def _pilot_zone(self, segment: ChannelSegment) -> slice | None:
        """Return the segment's bins in which an ATSC pilot may lie, if there are any."""
        nominal_hz = atsc_pilot_hz(segment.channel)
        if nominal_hz is None:
            return None
        low_hz = max(nominal_hz - self._tolerance_hz, segment.low_hz)
        zone = self._axis.between(low_hz, min(nominal_hz + self._tolerance_hz, segment.high_hz))
        return zone if zone.stop - zone.start >= 4 else None

    def _band_powers(self, density: Floats) -> Floats:
        """Return the power in the run of cells around each cell."""
        cell_hz = self._axis.rate_hz / len(self._peak_powers)
        return np.convolve(cell_means(density, self._burst_edges), np.full(_BURST_CELLS, cell_hz), "same")

    def _ofdm_p_fa(self, segment: ChannelSegment) -> float:
        share = _OFDM_SHARE + (_PILOT_SHARE + _SYNC_SHARE if atsc_pilot_hz(segment.channel) is None else 0.0)
        return self._p_fa * self._hop.overlap * share


def analyse_hop(raw: HopSpectrum, learned: Passband | None) -> HopAnalysis:
    """Take out the passband, and run the narrowband, energy and pilot detectors.

    A `learned` passband is divided out of the spectrum, so it corrects the levels too. Without one, a
    curve is fitted to this hop. That may follow a wide signal, so it corrects no level, and the energy
    detector takes only its dome.
    """
    spectrum, axis = raw.periodogram, raw.periodogram.axis
    if learned:
        spectrum = replace(spectrum, density=learned.flatten(spectrum.density))
    coarse = coarse_spectrum(axis, spectrum.density)
    if learned or raw.cells is None or raw.cells.sigma_db > MAX_FIT_SIGMA_DB:
        slope = sloping_passband(tilt_db(coarse.levels_db))
        remaining = replace(learned, gains_db=slope.gains_db) if learned else slope
    else:
        remaining = fit_passband(raw.cells, axis.rate_hz, raw.p_fa * _PASSBAND_FIT_SHARE)
    channels = [segment.channel for segment in raw.hop.segments]
    p_fa_per_hz = raw.p_fa * _NARROWBAND_SHARE / max((c.width_hz for c in channels), default=axis.rate_hz)
    detections, background = find_narrowband(spectrum, remaining, p_fa_per_hz)
    if (usable := raw.capture.usable_fraction) < MIN_USABLE_FRACTION:
        # Beyond the filter there are only the reflections that `fill_stopband` made.
        detections = [
            d for d in detections if abs(d.frequency_hz - axis.centre_hz) < usable * axis.rate_hz / 2
        ]
    energy = find_energy(spectrum, coarse, background, remaining.dome_db, channels, raw.p_fa * _ENERGY_SHARE)

    levels_db = energy.cells.levels_db
    if learned:
        levels_db = levels_db + 10 * np.log10(learned.gains(len(levels_db)))
    reach_hz = min(raw.capture.usable_fraction / 2, passband_reach(levels_db)) * axis.rate_hz
    ends_hz = [hz for segment in raw.hop.segments for hz in (segment.low_hz, segment.high_hz)]
    farthest_hz = max((abs(hz - axis.centre_hz) for hz in ends_hz), default=0.0)
    return HopAnalysis(
        raw=raw,
        spectrum=spectrum,
        passband_is_learned=learned is not None,
        passband_hz=(axis.centre_hz - reach_hz, axis.centre_hz + reach_hz),
        background=background,
        narrowband=[_with_burst_and_sidebands(raw, spectrum, each) for each in detections],
        energy=energy,
        tv={each: _tv_detections(raw, each, spectrum, background, detections) for each in raw.hop.segments},
        microphone_snrs=microphone_snrs(spectrum, remaining, p_fa_per_hz, farthest_hz - MICROPHONE_HZ),
    )


def easy_signal_cn0s_hz(channel: FrequencySpan, dwell_s: float, p_fa: float) -> tuple[float, float]:
    """Return the linear C/N0 that ATSC 1.0 and a digital microphone need in one frame, on flat noise."""
    axis = FrequencyAxis(channel.centre_hz, channel.width_hz, round(dwell_s * channel.width_hz))
    spectrum = Periodogram(axis, np.empty(0), 1.0, 1 / ENBW_BINS)
    zone_hz = 2 * (_UNKNOWN_CLOCK_ERROR * channel.centre_hz + STATION_OFFSET_HZ)
    snrs = microphone_snrs(spectrum, sloping_passband(0.0), p_fa * _NARROWBAND_SHARE / channel.width_hz, 0.0)
    pilot_hz = atsc_cn0_hz(spectrum, slice(0, math.ceil(zone_hz * dwell_s)), p_fa * _PILOT_SHARE)
    return pilot_hz, (snrs.beside_neighbour or 0.0) * MICROPHONE_HZ


def _with_burst_and_sidebands(
    raw: HopSpectrum, spectrum: Periodogram, detection: NarrowbandDetection
) -> NarrowbandDetection:
    """Add to a detection its burst power, and whether it has the sidebands of a picture carrier."""
    axis, hz = spectrum.axis, detection.frequency_hz
    index = min(axis.index(hz), axis.size - 1)
    power = float(raw.burst_powers[index * len(raw.burst_powers) // axis.size])
    may_be_picture = detection.is_line and any(
        abs(hz - segment.channel.low_hz - PICTURE_OFFSET_HZ) <= raw.tolerance_hz
        for segment in raw.hop.segments
    )
    return replace(
        detection,
        burst_power=power * float(spectrum.density[index] / raw.periodogram.density[index]),
        has_line_rate_sidebands=may_be_picture and has_line_rate_sidebands(spectrum, detection, raw.p_fa),
    )


def _tv_detections(
    raw: HopSpectrum,
    segment: ChannelSegment,
    spectrum: Periodogram,
    background: Floats,
    detections: list[NarrowbandDetection],
) -> TvDetections:
    """Search a segment for an ATSC pilot, and add its other features and the stray lines around it."""
    ofdm, sync, pilots, cn0_hz = raw.ofdm[segment], raw.syncs[segment], [], None
    axis, p_fa = spectrum.axis, raw.p_fa * _PILOT_SHARE
    if segment in raw.pilot_zones:
        zone, halfway = raw.pilot_zones[segment]
        correction = spectrum.density[zone] / raw.periodogram.density[zone]
        pilots = find_pilots(spectrum, background, zone, halfway * correction, p_fa)
        cn0_hz = atsc_cn0_hz(spectrum, zone, p_fa)
    if not (detections or pilots or (ofdm and detect_ofdm([ofdm]))):
        # Weak lines only serve to judge something that was found.
        return TvDetections(ofdm, sync, [], [], raw.tolerance_hz, cn0_hz)
    half_hz = max(segment.width_hz, _MIN_WEAK_LINE_SPAN_HZ) / 2
    span = axis.between(segment.centre_hz - half_hz, segment.centre_hz + half_hz)
    weak_lines = find_weak_lines(
        spectrum, background, span, math.ceil(2 * raw.tolerance_hz / axis.bin_hz), p_fa
    )
    if segment.width_hz < _MIN_WEAK_LINE_SPAN_HZ / 2:
        # So little of a channel holds too few lines to count, so those of its neighbour are added.
        weak_lines += [d for d in detections if not segment.low_hz <= d.frequency_hz <= segment.high_hz]
    return TvDetections(ofdm, sync, pilots, weak_lines, raw.tolerance_hz, cn0_hz)
