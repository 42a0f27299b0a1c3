"""Signals that fill only part of a channel, and telling one kind of signal from another."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from measure.dsp.cfar import NINE_IN_TEN
from measure.findings import FoundSignal, SignalKind
from measure.scans.channels import NoiseScatter, ScannedChannel, between, smoothed
from measure.sensing.detectors.bumps import MICROPHONE_HZ
from measure.sensing.detectors.pilot import PILOT_OFFSET_HZ
from measure.sensing.judging.naming.signals import PICTURE_OFFSET_HZ, SOUND_SPACINGS_HZ
from wscore.arrays import Bools, Floats, from_db_array, to_db_array

_LEAST_BUMP_DB = 1.5
_LEAST_POINT_DB = 4.0
_LEAST_BAND_DB = 3.0
_FILTER_LOSS_DB = 2.0
"""A microphone lies between points, and a swept filter wider than the step smears it as much again."""
_WIDTH_AT_DB = 6.0
_SHOULDER_DB = 15.0
"""No transmitter's shoulder comes nearer than this to its own level."""
_LEAST_PILOT_DB = 2.5
_ATSC_CHANNEL_HZ = 6e6
_CARRIER_TOLERANCE_HZ = 60e3
"""Takes in a station's offset and an uncalibrated receiver's error."""
_COARSEST_FOR_PILOT_HZ, _COARSEST_FOR_ANALOG_HZ = 250e3, 500e3


@dataclass(frozen=True, eq=False)
class NarrowPeakDetector:
    """Looks for what stands out of its surroundings. A running median follows stations' edges and skirts."""

    hz: Floats
    levels: Floats
    scatter: NoiseScatter

    def threshold_db(self, slot: ScannedChannel, *, smooth: bool) -> float:
        sigma_db = self.scatter.of_points(slot, smooth=smooth)
        # Even a well averaged floor has bumps, and a rough one has more outliers than its scatter foretells.
        least_db = min(_LEAST_BUMP_DB + 5 * sigma_db, _LEAST_BAND_DB if smooth else _LEAST_POINT_DB)
        # The median that a point is compared with is noisy too.
        sigma_db *= math.sqrt(1 + 1 / max(_window(slot) / self.scatter.alike_points, 1.0))
        return max(least_db, self.scatter.highest_noise_db(sigma_db, len(slot.hz)))

    def sensitivity(self, slot: ScannedChannel, floor: float) -> float | None:
        """The power of a microphone that would be found nine times in ten."""
        if not slot.sees_microphones:
            return None
        needed_db = self.threshold_db(slot, smooth=True) + NINE_IN_TEN * self.scatter.smoothed_db
        spread = max(MICROPHONE_HZ / slot.bandwidth_hz, 1.0)
        noise = floor + self.scatter.skew_db + 10 * math.log10(spread)
        return (
            noise
            + snr_from_rise_db(needed_db)
            + _FILTER_LOSS_DB * (1 + (slot.bandwidth_hz > 2 * slot.step_hz))
        )

    def find(self, slot: ScannedChannel, floor: float) -> list[FoundSignal]:
        reach_hz = _window(slot) * slot.step_hz
        start, stop = between(self.hz, slot.channel.low_hz - reach_hz, slot.channel.high_hz + reach_hz)
        hz, levels = self.hz[start:stop], self.levels[start:stop]
        margins = np.full(len(hz), -np.inf)
        for smooth in (False, True):
            series = smoothed(levels, slot.microphone_points if smooth else 1)
            around = np.maximum(median_filter(series, _window(slot), mode="mirror"), floor)
            margins = np.maximum(margins, series - around - self.threshold_db(slot, smooth=smooth))
        signals = []
        for run in _runs(margins > 0, slot.microphone_points // 2):
            top = run.start + int(np.argmax(levels[run]))
            signal = _describe(slot, hz[run], levels[run], float(np.max(margins[run])))
            # One that straddles an edge is in both channels.
            strong_hz = hz[run][levels[run] >= levels[top] - _WIDTH_AT_DB]
            inside = strong_hz[0] < slot.channel.high_hz and strong_hz[-1] >= slot.channel.low_hz
            if inside and not self._is_spill(slot, start + top):
                signals.append(signal)
        return signals

    def _is_spill(self, slot: ScannedChannel, at: int) -> bool:
        """Whether this peak is the edge of a station next door, or of one just outside the scan."""
        sides = (
            (self.hz[at] - slot.channel.low_hz, slot.below),
            (slot.channel.high_hz - self.hz[at], slot.above),
        )
        for inwards_hz, neighbour in sides:
            if neighbour is None:
                if inwards_hz <= slot.guard_hz / 2 and at in (0, len(self.hz) - 1):
                    return True
            elif inwards_hz <= max(slot.step_hz, slot.rbw_hz or 0) / 2 and neighbour > max(
                self.levels[at] - _WIDTH_AT_DB, slot.level + _LEAST_BAND_DB
            ):
                return True
        return False


def find_bands(slot: ScannedChannel, floor: float, scatter: NoiseScatter) -> list[FoundSignal]:
    """Signals too wide to be peaks, and too narrow to lift the channel's median."""
    points = max(slot.points_in(slot.channel.width_hz / 8), 3) | 1
    hz, levels = slot.hz[slot.body], slot.levels[slot.body]
    if len(levels) < points:
        return []
    series = median_filter(levels, points, mode="mirror")
    expected = np.full(len(series), floor)
    smooth = smoothed(slot.levels, slot.microphone_points)
    for neighbour, order in ((slot.below, slice(None)), (slot.above, slice(None, None, -1))):
        # A shoulder only falls on its way from the station that it belongs to.
        shoulder = np.minimum.accumulate(smooth[order])[order][slot.body]
        station = slot.levels[order][0] if neighbour is None else neighbour
        expected = np.maximum(expected, np.minimum(shoulder, station - _SHOULDER_DB))
    sigma_db = math.hypot(scatter.of_median(slot, points), scatter.of_level(slot))
    margins = series - expected - max(_LEAST_BAND_DB, scatter.highest_noise_db(sigma_db, 8))
    return [
        _describe(slot, hz[run], levels[run], float(np.max(margins[run])), peak=False)
        for run in _runs(margins > 0, points)
    ]


def television_kind(
    slot: ScannedChannel, peaks: list[FoundSignal], scatter: NoiseScatter, *, wide: bool
) -> SignalKind | None:
    """What the carriers in a channel show it to hold. A scan cannot tell OFDM from any other flat signal."""
    tolerance_hz = max(slot.step_hz, _CARRIER_TOLERANCE_HZ)

    def carrier_at(offset_hz: float) -> bool:
        return any(abs(peak.frequency_hz - slot.channel.low_hz - offset_hz) <= tolerance_hz for peak in peaks)

    if carrier_at(PICTURE_OFFSET_HZ) and any(carrier_at(PICTURE_OFFSET_HZ + hz) for hz in SOUND_SPACINGS_HZ):
        return "analog-tv" if slot.step_hz < _COARSEST_FOR_ANALOG_HZ else None
    if not wide:
        return None
    offsets_hz = slot.hz - slot.channel.low_hz
    pilot = slot.levels[np.abs(offsets_hz - PILOT_OFFSET_HZ) <= max(0.6 * slot.step_hz, 100e3)]
    beside = slot.levels[(offsets_hz > 500e3) & (offsets_hz < 850e3)]
    if (
        slot.channel.width_hz != _ATSC_CHANNEL_HZ
        or slot.step_hz > _COARSEST_FOR_PILOT_HZ
        or not len(pilot)
        or not len(beside)
    ):
        return "wideband"
    noise_db = scatter.highest_noise_db(scatter.point_db, len(pilot))
    return "atsc" if pilot.max() - np.median(beside) >= max(_LEAST_PILOT_DB, noise_db) else "wideband"


def is_at_pilot(slot: ScannedChannel, signal: FoundSignal) -> bool:
    off_hz = abs(signal.frequency_hz - slot.channel.low_hz - PILOT_OFFSET_HZ)
    return slot.channel.width_hz == _ATSC_CHANNEL_HZ and off_hz <= max(slot.step_hz, _CARRIER_TOLERANCE_HZ)


def snr_from_rise_db(rise_db: float) -> float:
    """The signal-to-noise ratio of a signal that lifts the noise by this much."""
    return rise_db + 10 * math.log10(1 - 10 ** (-rise_db / 10))


def _window(slot: ScannedChannel) -> int:
    width_hz = max(slot.channel.width_hz / 4, min(4 * (slot.rbw_hz or 0), slot.channel.width_hz / 2))
    return max(slot.points_in(width_hz), 5) | 1


def _runs(marked: Bools, longest_gap: int) -> list[slice]:
    at = np.flatnonzero(marked)
    groups = np.split(at, np.flatnonzero(np.diff(at) > longest_gap + 1) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]


def _describe(
    slot: ScannedChannel, hz: Floats, levels: Floats, margin_db: float, *, peak: bool = True
) -> FoundSignal:
    powers = from_db_array(levels)
    strong = levels >= levels.max() - _WIDTH_AT_DB
    width_hz = float(np.ptp(hz[strong] if peak else hz))
    kind: SignalKind = "wideband" if not peak and width_hz >= slot.channel.width_hz / 6 else "narrowband"
    widest_hz = MICROPHONE_HZ + (slot.rbw_hz or MICROPHONE_HZ)
    if peak and slot.step_hz <= 1.01 * MICROPHONE_HZ and width_hz <= widest_hz:
        kind = "microphone"
    power = max(powers.max(), powers.sum() * slot.step_hz / slot.rbw_hz if slot.rbw_hz else 0.0)
    centre_hz = float(np.average(hz[strong], weights=powers[strong]))
    return FoundSignal(kind, centre_hz, float(to_db_array(np.asarray(power))), margin_db)
