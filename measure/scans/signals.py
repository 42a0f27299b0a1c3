"""Detecting the signals in a scan that fill only part of a channel, and classifying TV by its carriers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from measure.dsp.cfar import PD_90_SIGMAS
from measure.findings import FoundSignal, SignalKind
from measure.scans.channels import NoiseScatter, ScannedChannel, between, smoothed
from measure.tv import ATSC_PILOT_OFFSET_HZ, MICROPHONE_HZ, PICTURE_OFFSET_HZ, SOUND_SPACINGS_HZ
from wscore.arrays import Bools, Floats, from_db_array, to_db_array

# The lowest thresholds over the surroundings: for any peak, and on a noisy floor for a point and a band.
_MIN_PEAK_DB = 1.5
_MIN_POINT_DB = 4.0
_MIN_BAND_DB = 3.0
_FILTER_LOSS_DB = 2.0
"""The loss of a microphone that lies between two points. It doubles in a filter much wider than the step."""
_WIDTH_AT_DB = 6.0
"""A peak's width is measured this far under its top."""
_SHOULDER_DB = 15.0
"""A transmitter's shoulders are at least this far under its own level."""
_MIN_PILOT_DB = 2.5
_ATSC_CHANNEL_HZ = 6e6
_CARRIER_TOLERANCE_HZ = 60e3
"""Allows for a station's carrier offset and an uncalibrated receiver's clock error."""
_COARSEST_FOR_PILOT_HZ, _COARSEST_FOR_ANALOG_HZ = 250e3, 500e3


@dataclass(frozen=True, eq=False)
class NarrowPeakDetector:
    """An order-statistic CFAR detector for peaks in a scan.

    The reference level is a running median over a quarter of a channel, which follows stations' edges and
    skirts. Single points are tested, and so is their mean over a microphone's bandwidth. The thresholds are
    from `median_cfar_threshold_db`.
    """

    hz: Floats
    levels: Floats
    scatter: NoiseScatter

    def threshold_db(self, channel: ScannedChannel, *, smooth: bool) -> float:
        """Return the threshold over the running median, for single or for smoothed points."""
        sigma_db = self.scatter.point_sigma_db(channel, smooth=smooth)
        # Even a well averaged floor has ripple, and a noisy one has more outliers than its scatter predicts.
        least_db = min(_MIN_PEAK_DB + 5 * sigma_db, _MIN_BAND_DB if smooth else _MIN_POINT_DB)
        # The median that a point is compared with is noisy too.
        sigma_db *= math.sqrt(1 + 1 / max(_median_points(channel) / self.scatter.correlated_points, 1.0))
        return max(least_db, self.scatter.threshold_over_median_db(sigma_db, len(channel.hz)))

    def sensitivity(self, channel: ScannedChannel, floor: float) -> float | None:
        """Return the power of a microphone that is found with Pd = 0.9, or None if one could be missed.

        It is the noise in 200 kHz, plus the SNR that raises the noise by the threshold + 1.28σ, plus the
        filter's loss, all in dB.
        """
        if not channel.resolves_microphones:
            return None
        needed_db = self.threshold_db(channel, smooth=True) + PD_90_SIGMAS * self.scatter.smoothed_db
        spread = max(MICROPHONE_HZ / channel.bandwidth_hz, 1.0)
        noise = floor + self.scatter.skew_db + 10 * math.log10(spread)
        loss_db = _FILTER_LOSS_DB * (1 + (channel.bandwidth_hz > 2 * channel.step_hz))
        return noise + snr_from_rise_db(needed_db) + loss_db

    def find(self, channel: ScannedChannel, floor: float) -> list[FoundSignal]:
        """Return the peaks in a channel. The reference level is never under `floor`."""
        reach_hz = _median_points(channel) * channel.step_hz
        start, stop = between(self.hz, channel.low_hz - reach_hz, channel.high_hz + reach_hz)
        hz, levels = self.hz[start:stop], self.levels[start:stop]
        margins, highest = np.full(len(hz), -np.inf), self._highest_reference(channel, hz, floor)
        for smooth in (False, True):
            series = smoothed(levels, channel.microphone_points if smooth else 1)
            around = np.maximum(median_filter(series, _median_points(channel), mode="mirror"), floor)
            around = np.minimum(around, highest)
            margins = np.maximum(margins, series - around - self.threshold_db(channel, smooth=smooth))
        signals = []
        for run in _runs(margins > 0, channel.microphone_points // 2):
            top = run.start + int(np.argmax(levels[run]))
            signal = _found_signal(channel, hz[run], levels[run], float(np.max(margins[run])))
            # One that straddles an edge is in both channels, and a point stands for half a step each way.
            strong_hz = hz[run][levels[run] >= levels[top] - _WIDTH_AT_DB]
            half_hz = 0.49 * channel.step_hz
            inside = strong_hz[0] - half_hz < channel.high_hz and strong_hz[-1] + half_hz >= channel.low_hz
            if inside and not self._is_neighbours_edge(channel, start + top):
                signals.append(signal)
        return signals

    def _highest_reference(self, channel: ScannedChannel, hz: Floats, floor: float) -> Floats:
        """Return a limit on the reference level near each edge that has only noise on both sides.

        A signal on the edge can be too wide for the running median, and yet lie in the guards of both
        channels, where `find_bands` does not look.
        """
        highest, quarter_hz = np.full(len(hz), np.inf), channel.width_hz / 4
        for edge_hz in (channel.low_hz, channel.high_hz):
            sides = [
                self.levels[slice(*between(self.hz, middle_hz - quarter_hz, middle_hz + quarter_hz))]
                for middle_hz in (edge_hz - 2 * quarter_hz, edge_hz + 2 * quarter_hz)
            ]
            if all(map(len, sides)) and (noise := float(max(map(np.median, sides)))) < floor + _MIN_BAND_DB:
                highest[np.abs(hz - edge_hz) <= quarter_hz] = max(noise, floor) + _MIN_PEAK_DB
        return highest

    def _is_neighbours_edge(self, channel: ScannedChannel, at: int) -> bool:
        """Whether a peak is the edge of a station in the next channel, or of one just outside the scan."""
        sides = ((channel.low_hz, -1, channel.below), (channel.high_hz, 1, channel.above))
        blur_hz = max(channel.step_hz, channel.rbw_hz or 0)
        for edge_hz, outwards, neighbour in sides:
            inwards_hz = outwards * (edge_hz - self.hz[at])
            if neighbour is None:
                if inwards_hz <= channel.guard_hz / 2 and at in (0, len(self.hz) - 1):
                    return True
            elif inwards_hz <= blur_hz / 2:
                # In a coarse scan, a carrier on the edge raises the neighbour's near third too. A station
                # goes on beyond the points that such a carrier reaches.
                ends_hz = sorted(edge_hz + outwards * hz for hz in (blur_hz, channel.width_hz / 2 + blur_hz))
                further = self.levels[slice(*between(self.hz, *ends_hz))]
                station = float(np.median(further)) if len(further) else neighbour
                raised = channel.level + _MIN_BAND_DB
                if neighbour > max(self.levels[at] - _WIDTH_AT_DB, raised) and station > raised:
                    return True
        return False


def find_bands(channel: ScannedChannel, floor: float, scatter: NoiseScatter) -> list[FoundSignal]:
    """Find signals too wide to be peaks, and too narrow to raise the channel's median.

    A running median over an eighth of the channel is compared with the floor, or with a neighbour's shoulder.
    """
    points = max(channel.points_in(channel.width_hz / 8), 3) | 1
    hz, levels = channel.hz[channel.body], channel.levels[channel.body]
    if len(levels) < points:
        return []
    series = median_filter(levels, points, mode="mirror")
    expected = np.full(len(series), floor)
    smooth = smoothed(channel.levels, channel.microphone_points)
    for neighbour, order in ((channel.below, slice(None)), (channel.above, slice(None, None, -1))):
        # A neighbour's shoulder only falls with the distance from that neighbour.
        shoulder = np.minimum.accumulate(smooth[order])[order][channel.body]
        station = channel.levels[order][0] if neighbour is None else neighbour
        expected = np.maximum(expected, np.minimum(shoulder, station - _SHOULDER_DB))
    sigma_db = math.hypot(scatter.median_sigma_db(channel, points), scatter.level_sigma_db(channel))
    margins = series - expected - max(_MIN_BAND_DB, scatter.threshold_over_median_db(sigma_db, 8))
    return [
        _found_signal(channel, hz[run], levels[run], float(np.max(margins[run])), peak=False)
        for run in _runs(margins > 0, points)
    ]


def television_kind(
    channel: ScannedChannel, peaks: list[FoundSignal], scatter: NoiseScatter, *, wide: bool
) -> SignalKind | None:
    """Classify a channel by its carriers, or return None if it holds no TV.

    Vision and sound carriers mean analog TV. A `wide` signal, which fills the channel, is ATSC if it has the
    pilot. Otherwise it is "wideband", because a scan cannot tell OFDM from any other flat spectrum.
    """
    tolerance_hz = max(channel.step_hz, _CARRIER_TOLERANCE_HZ)

    def carrier_at(offset_hz: float) -> bool:
        return any(abs(peak.frequency_hz - channel.low_hz - offset_hz) <= tolerance_hz for peak in peaks)

    if carrier_at(PICTURE_OFFSET_HZ) and any(carrier_at(PICTURE_OFFSET_HZ + hz) for hz in SOUND_SPACINGS_HZ):
        return "analog-tv" if channel.step_hz < _COARSEST_FOR_ANALOG_HZ else None
    if not wide:
        return None
    offsets_hz = channel.hz - channel.low_hz
    pilot = channel.levels[np.abs(offsets_hz - ATSC_PILOT_OFFSET_HZ) <= max(0.6 * channel.step_hz, 100e3)]
    beside = channel.levels[(offsets_hz > 500e3) & (offsets_hz < 850e3)]
    could_show_pilot = channel.width_hz == _ATSC_CHANNEL_HZ and channel.step_hz <= _COARSEST_FOR_PILOT_HZ
    if not (could_show_pilot and len(pilot) and len(beside)):
        return "wideband"
    noise_db = scatter.threshold_over_median_db(scatter.point_db, len(pilot))
    return "atsc" if pilot.max() - np.median(beside) >= max(_MIN_PILOT_DB, noise_db) else "wideband"


def is_at_pilot(channel: ScannedChannel, signal: FoundSignal) -> bool:
    """Whether a signal lies at the frequency of the ATSC pilot."""
    off_hz = abs(signal.frequency_hz - channel.low_hz - ATSC_PILOT_OFFSET_HZ)
    return channel.width_hz == _ATSC_CHANNEL_HZ and off_hz <= max(channel.step_hz, _CARRIER_TOLERANCE_HZ)


def snr_from_rise_db(rise_db: float) -> float:
    """Return the SNR of a signal that raises the noise by `rise_db`: 10·log10(10^(rise/10) - 1)."""
    return rise_db + 10 * math.log10(1 - 10 ** (-rise_db / 10))


def _median_points(channel: ScannedChannel) -> int:
    """Return the odd length of the running median: a quarter of the channel, or more for a wide RBW."""
    width_hz = max(channel.width_hz / 4, min(4 * (channel.rbw_hz or 0), channel.width_hz / 2))
    return max(channel.points_in(width_hz), 5) | 1


def _runs(marked: Bools, longest_gap: int) -> list[slice]:
    """Return the runs of marked points, joined across gaps of up to `longest_gap`."""
    at = np.flatnonzero(marked)
    groups = np.split(at, np.flatnonzero(np.diff(at) > longest_gap + 1) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]


def _found_signal(
    channel: ScannedChannel, hz: Floats, levels: Floats, margin_db: float, *, peak: bool = True
) -> FoundSignal:
    """Give a run of points its kind, power-weighted centre and total power."""
    powers = from_db_array(levels)
    strong = levels >= levels.max() - _WIDTH_AT_DB
    width_hz = float(np.ptp(hz[strong] if peak else hz))
    kind: SignalKind = "wideband" if not peak and width_hz >= channel.width_hz / 6 else "narrowband"
    widest_hz = MICROPHONE_HZ + (channel.rbw_hz or MICROPHONE_HZ)
    if peak and channel.step_hz <= 1.01 * MICROPHONE_HZ and width_hz <= widest_hz:
        kind = "microphone"
    power = max(powers.max(), powers.sum() * channel.step_hz / channel.rbw_hz if channel.rbw_hz else 0.0)
    centre_hz = float(np.average(hz[strong], weights=powers[strong]))
    return FoundSignal(kind, centre_hz, float(to_db_array(np.asarray(power))), margin_db)
