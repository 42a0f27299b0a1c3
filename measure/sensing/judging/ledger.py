"""What a sweep has learnt so far, and the findings that follow from it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from measure.findings import ChannelFinding, LevelUnit, Trace
from measure.plans import Channel
from measure.sensing.detectors.bumps import MICROPHONE_HZ, within
from measure.sensing.judging.parts import Floor, Part
from measure.sensing.judging.picture import Placed
from measure.sensing.judging.verdict import judge
from wscore.units import to_db

_FLOOR_MARGIN_DB = 2.5
"""A look whose quietest level is this far over another's is filled by a signal."""
_FLOOR_DRIFT_DB_PER_HZ = 0.03e-6
"""A receiver's gain and noise change with frequency, so a distant floor is worth less."""
_OWN_NOISE_DB = 1.5
"""A look within this of the profile's noise holds nothing but the receiver's own."""
_LINE_HZ, _LINE_SHARE = 2e3, 0.995
"""The sidebands of even a silent microphone hold 1% of its power."""
_TRACE_STEP_HZ = 25e3
_MOST_TRACE_POINTS = 200_000


class Ledger:
    def __init__(self, channels: Sequence[Channel], rate_hz: float, gain_db: float | None) -> None:
        """Uncalibrated levels are referred to `gain_db`, so that they compare across the sweep."""
        self.parts: dict[Channel, list[Part]] = defaultdict(list)
        self.floors: list[Floor] = []
        self._gain_db = gain_db
        self._calibrated: set[bool] = set()
        span_hz = max(c.high_hz for c in channels) - min(c.low_hz for c in channels)
        self.trace_step_hz = max(min(_TRACE_STEP_HZ, rate_hz / 64), span_hz / _MOST_TRACE_POINTS)

    def add(self, part: Part) -> None:
        self.parts[part.tile.channel].append(part)
        self._calibrated.add(part.dbm_at_full_scale is not None)

    @property
    def unit(self) -> LevelUnit:
        return "dBm" if self._calibrated == {True} else "dBFS"

    @property
    def partly_calibrated(self) -> bool:
        return len(self._calibrated) == 2

    @property
    def reached_own_noise(self) -> bool:
        """Whether some look was as quiet as the receiver alone, which proves that the floor was found."""
        overs_db = [floor.over_own_noise_db for floor in self.floors]
        return any(over_db is not None and over_db < _OWN_NOISE_DB for over_db in overs_db)

    def finding(self, channel: Channel, unseen_reason: str) -> ChannelFinding:
        return judge(channel, [self._placed(part) for part in self.parts[channel]], unseen_reason)

    def lost_db(self, own: Floor) -> float:
        """The sensitivity that a look's gain cost: how far the noise failed to fall with the gain."""
        losses_db = (
            floor.gain_db - own.gain_db - max(floor.level_db + _drift_db(floor, own) - own.level_db, 0.0)
            for floor in self.floors
            if floor.gain_db is not None and own.gain_db is not None and floor.gain_db > own.gain_db
        )
        return max([0.0, *losses_db])

    def is_bare_carrier(self, channel: Channel, frequency_hz: float) -> bool:
        """Whether a signal found here is one line and nothing more, as a spur is."""
        bumps = [bump for part in self.parts[channel] for bump in part.bumps]
        near = within(bumps, frequency_hz, MICROPHONE_HZ / 2)
        line = [
            bump for bump in within(near, frequency_hz, _LINE_HZ) if bump.width_hz < _LINE_HZ or bump.is_line
        ]
        return sum(bump.power for bump in line) > _LINE_SHARE * sum(bump.power for bump in near)

    def trace(self) -> Trace | None:
        parts = [part for parts in self.parts.values() for part in parts if len(part.trace)]
        if not parts:
            return None
        first = min(part.trace_start for part in parts)
        count = max(part.trace_start + len(part.trace) for part in parts) - first
        frequencies_hz = (first + np.arange(count, dtype=np.float64)) * self.trace_step_hz
        levels, off_centre_hz = np.full(count, np.nan), np.full(count, np.inf)
        for part in parts:
            span = slice(part.trace_start - first, part.trace_start - first + len(part.trace))
            distances_hz = np.abs(frequencies_hz[span] - part.floor.frequency_hz)
            own = 10 * np.log10(part.trace) + to_db(self.trace_step_hz) + self._offset_db(part)
            levels[span] = np.where(distances_hz < off_centre_hz[span], own, levels[span])
            off_centre_hz[span] = np.minimum(distances_hz, off_centre_hz[span])
        return Trace(frequencies_hz, levels[None], self.trace_step_hz)

    def _placed(self, part: Part) -> Placed:
        own = part.floor
        backed_off = own.gain_db is not None and self._gain_db is not None and own.gain_db < self._gain_db
        return Placed(part, self._offset_db(part), self._lower_floor_db(own), self.lost_db(own), backed_off)

    def _offset_db(self, part: Part) -> float:
        if self.unit == "dBm" and part.dbm_at_full_scale is not None:
            return part.dbm_at_full_scale
        gain_db = part.floor.gain_db
        return 0.0 if gain_db is None or self._gain_db is None else self._gain_db - gain_db

    def _lower_floor_db(self, own: Floor) -> float | None:
        """The noise that other looks found, if it is so much lower that a signal must fill this one."""
        # Noise never rises as the gain falls, so a floor found at a higher gain is an upper bound here.
        bounds = [
            (floor.level_db + _drift_db(floor, own), floor.level_db)
            for floor in self.floors
            if floor.gain_db == own.gain_db
            or (floor.gain_db is not None and own.gain_db is not None and floor.gain_db > own.gain_db)
        ]
        bound_db, level_db = min(bounds, default=(own.level_db, own.level_db))
        return level_db if own.level_db > bound_db + _FLOOR_MARGIN_DB else None


def _drift_db(floor: Floor, other: Floor) -> float:
    return _FLOOR_DRIFT_DB_PER_HZ * abs(floor.frequency_hz - other.frequency_hz)
