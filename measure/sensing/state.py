"""The measurements of a sweep so far, and what follows from comparing its hops with one another."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from measure.findings import ChannelFinding, LevelUnit, SpectrumTrace
from measure.plans import Channel
from measure.sensing.classify import STATION_AGREEMENT
from measure.sensing.detectors.narrowband import SIDEBAND_SHARE, within
from measure.sensing.segments import HopNoiseFloor, ReferredSegment, SegmentMeasurement
from measure.sensing.verdict import SensingCriteria, judge_channel
from measure.tv import MICROPHONE_HZ, atsc_pilot_hz
from wscore.units import to_db

_FLOOR_MARGIN_DB = 2.5
"""A hop whose noise floor is this far over another's is filled by a signal."""
_FLOOR_DRIFT_DB_PER_HZ = 0.03e-6
"""A receiver's gain and noise change with frequency, so distant floors may differ by this much more."""
_OWN_NOISE_DB = 1.5
"""A floor within this of the profile's noise is the receiver's own."""
_STRONG_PILOT_SNR = 0.5
"""In 200 kHz. No stray carrier or pilot of OFDM is so strong."""
_LINE_HZ = 2e3
"""What lies within this of a carrier is part of it."""
_TRACE_STEP_HZ = 25e3
_MAX_TRACE_POINTS = 200_000
_REMEMBERED_FLOORS = 128


@dataclass
class SweepMemory:
    """What a radio's recent sweeps have shown, so that a sweep of one channel is judged as one of many is."""

    floors: deque[HopNoiseFloor] = field(default_factory=lambda: deque(maxlen=_REMEMBERED_FLOORS))
    pilot_errors: dict[Channel, float] = field(default_factory=dict)
    """The frequency error of each strong ATSC pilot, from its channel's last sweep."""


class SweepState:
    """Holds each channel's measured segments and each hop's noise floor, and judges a channel on request.

    Uncalibrated levels are referred to `gain_db`, the gain that each hop starts at, so that they compare
    across the sweep.
    """

    def __init__(
        self, channels: Sequence[Channel], rate_hz: float, gain_db: float | None, criteria: SensingCriteria
    ) -> None:
        self.segments: dict[Channel, list[SegmentMeasurement]] = defaultdict(list)
        self.floors: list[HopNoiseFloor] = []
        self._gain_db, self.criteria = gain_db, criteria
        self._calibrated: set[bool] = set()
        self._pilot_errors: dict[Channel, float] = {}
        self._recalled_floors = 0
        span_hz = max(c.high_hz for c in channels) - min(c.low_hz for c in channels)
        self.trace_step_hz = max(min(_TRACE_STEP_HZ, rate_hz / 64), span_hz / _MAX_TRACE_POINTS)

    def recall(self, memory: SweepMemory, channels: Sequence[Channel]) -> None:
        """Start from earlier sweeps' noise floors, and from their pilots in other channels than these."""
        self.floors, self._recalled_floors = list(memory.floors), len(memory.floors)
        self._pilot_errors = {c: error for c, error in memory.pilot_errors.items() if c not in channels}

    def remember(self, memory: SweepMemory) -> None:
        """Add what this sweep has shown to the memory that it recalled."""
        memory.floors.extend(self.floors[self._recalled_floors :])
        memory.pilot_errors.clear()
        memory.pilot_errors.update(self._pilot_errors)

    def add(self, measured: SegmentMeasurement) -> None:
        self.segments[measured.segment.channel].append(measured)
        self._calibrated.add(measured.dbm_at_full_scale is not None)
        nominal_hz = atsc_pilot_hz(measured.segment.channel)
        if nominal_hz and measured.raised.any():
            near = within(measured.narrowband, nominal_hz, measured.tv.tolerance_hz)
            pilot = max((each for each in near if each.is_line), key=lambda each: each.power, default=None)
            if pilot and pilot.power > _STRONG_PILOT_SNR * pilot.noise_density * MICROPHONE_HZ:
                self._pilot_errors[measured.segment.channel] = pilot.frequency_hz / nominal_hz - 1

    @property
    def frequency_error(self) -> float | None:
        """The median of measured / nominal - 1 over strong ATSC pilots, if most and at least two agree."""
        errors = sorted(self._pilot_errors.values())
        median = errors[len(errors) // 2] if errors else 0.0
        agreeing = sum(abs(error - median) <= STATION_AGREEMENT for error in errors)
        return median if agreeing > max(len(errors) / 2, 1) else None

    @property
    def unit(self) -> LevelUnit:
        return "dBm" if self._calibrated == {True} else "dBFS"

    @property
    def partly_calibrated(self) -> bool:
        return len(self._calibrated) == 2

    @property
    def reached_own_noise(self) -> bool:
        """Whether some hop was as quiet as the receiver alone, which proves that the floor was found."""
        overs_db = [floor.over_own_noise_db for floor in self.floors]
        return any(over_db is not None and over_db < _OWN_NOISE_DB for over_db in overs_db)

    def finding(self, channel: Channel, unmeasured_reason: str) -> ChannelFinding:
        """Judge a channel on what has been measured so far."""
        segments = [self._referred(each) for each in self.segments[channel]]
        return judge_channel(channel, segments, self.unit, self.criteria, unmeasured_reason)

    def gain_loss_db(self, own: HopNoiseFloor) -> float:
        """Return the sensitivity that a hop's gain cost: how far its floor failed to fall with the gain."""
        losses_db = (
            floor.gain_db - own.gain_db - max(floor.level_db + _drift_db(floor, own) - own.level_db, 0.0)
            for floor in self.floors
            if floor.gain_db is not None and own.gain_db is not None and floor.gain_db > own.gain_db
        )
        return max([0.0, *losses_db])

    def is_bare_carrier(self, channel: Channel, frequency_hz: float) -> bool:
        """Return whether the signal at a frequency is one line and nothing more, as a spur is."""
        detections = [each for measured in self.segments[channel] for each in measured.narrowband]
        near = within(detections, frequency_hz, MICROPHONE_HZ / 2)
        line = [
            each for each in within(near, frequency_hz, _LINE_HZ) if each.width_hz < _LINE_HZ or each.is_line
        ]
        return sum(each.power for each in line) > (1 - SIDEBAND_SHARE) * sum(each.power for each in near)

    def trace(self) -> SpectrumTrace | None:
        """Join the segments' spectra. Where two overlap, the level is from the nearer tuning."""
        segments = [each for measured in self.segments.values() for each in measured if len(each.trace)]
        if not segments:
            return None
        first = min(each.trace_start for each in segments)
        count = max(each.trace_start + len(each.trace) for each in segments) - first
        frequencies_hz = (first + np.arange(count, dtype=np.float64)) * self.trace_step_hz
        levels, off_centre_hz = np.full(count, np.nan), np.full(count, np.inf)
        for each in segments:
            span = slice(each.trace_start - first, each.trace_start - first + len(each.trace))
            distances_hz = np.abs(frequencies_hz[span] - each.floor.frequency_hz)
            own = 10 * np.log10(each.trace) + to_db(self.trace_step_hz) + self._offset_db(each)
            levels[span] = np.where(distances_hz < off_centre_hz[span], own, levels[span])
            off_centre_hz[span] = np.minimum(distances_hz, off_centre_hz[span])
        return SpectrumTrace(frequencies_hz, levels[None], self.trace_step_hz)

    def _referred(self, measured: SegmentMeasurement) -> ReferredSegment:
        own = measured.floor
        lowered = own.gain_db is not None and self._gain_db is not None and own.gain_db < self._gain_db
        return ReferredSegment(
            measured,
            self._offset_db(measured),
            self._lower_floor_db(own),
            self.gain_loss_db(own),
            lowered,
            self.frequency_error,
        )

    def _offset_db(self, measured: SegmentMeasurement) -> float:
        """Return what to add to a segment's dBFS to get the unit of the findings."""
        if self.unit == "dBm" and measured.dbm_at_full_scale is not None:
            return measured.dbm_at_full_scale
        gain_db = measured.floor.gain_db
        return 0.0 if gain_db is None or self._gain_db is None else self._gain_db - gain_db

    def _lower_floor_db(self, own: HopNoiseFloor) -> float | None:
        """Return the floor that other hops found, if it is so much lower that a signal must fill this one."""
        # Noise never rises as the gain falls, so a floor found at a higher gain is an upper bound here.
        bounds = [
            (floor.level_db + _drift_db(floor, own), floor.level_db)
            for floor in self.floors
            if floor.gain_db == own.gain_db
            or (floor.gain_db is not None and own.gain_db is not None and floor.gain_db > own.gain_db)
        ]
        bound_db, level_db = min(bounds, default=(own.level_db, own.level_db))
        return level_db if own.level_db > bound_db + _FLOOR_MARGIN_DB else None


def _drift_db(floor: HopNoiseFloor, other: HopNoiseFloor) -> float:
    return _FLOOR_DRIFT_DB_PER_HZ * abs(floor.frequency_hz - other.frequency_hz)
