"""What a watch remembers of its sweeps."""

import math
from collections import Counter
from dataclasses import replace
from datetime import datetime

import numpy as np

from measure.findings import LevelUnit, Trace
from measure.rules import Allowance, merge_whitespaces
from measure.scans.sweeps import SweepLog
from wscore.arrays import Floats, Ints, from_db_array, to_db_array
from wscore.errors import InputError
from wscore.units import format_duration
from wsradio.api.measure.sensing.result import SensedChannel, SenseResult

_HISTORY_STEP_HZ = 25e3


class History:
    """The sweeps so far, on one grid: each sweep may stop at other frequencies."""

    def __init__(self) -> None:
        self._log = SweepLog()
        self._unit: LevelUnit = "dBFS"
        self._places: Ints | None = None
        self._sweeps = 0
        self._judged: Counter[int] = Counter()
        self._occupied: Counter[int] = Counter()
        self._last_occupied_s: dict[int, float] = {}

    def added(self, result: SenseResult, now_s: float) -> SenseResult:
        """The result of the latest sweep, with what the earlier ones add to it."""
        self._sweeps += 1
        check_s = result.rules.timers.availability_check_s if result.rules else 0.0
        channels = tuple(self._counted(channel, now_s, check_s) for channel in result.channels)
        allowances = (Allowance(result.plan.channel(c.channel), c.usable, c.max_eirp_dbm) for c in channels)
        if self._places is None or (result.trace and result.unit != self._unit):
            self._log, self._unit = SweepLog(), result.unit
            spans = [(c.low_hz / _HISTORY_STEP_HZ, c.high_hz / _HISTORY_STEP_HZ) for c in result.channels]
            self._places = np.unique(np.concatenate([np.arange(int(low), int(high)) for low, high in spans]))
            self._log.add_segment((self._places + 0.5) * _HISTORY_STEP_HZ)
        trace = self._extended(self._places, result.trace, result.time)
        whitespaces = merge_whitespaces(allowances)
        return replace(result, channels=channels, whitespaces=whitespaces, trace=trace, sweeps=self._sweeps)

    def _counted(self, sensed: SensedChannel, now_s: float, check_s: float) -> SensedChannel:
        number = sensed.channel
        self._judged[number] += sensed.state != "unknown"
        if sensed.state == "occupied":
            self._occupied[number] += 1
            self._last_occupied_s[number] = now_s
        if self._judged[number]:
            sensed = replace(sensed, occupancy=self._occupied[number] / self._judged[number])
        if sensed.usable and now_s - self._last_occupied_s.get(number, -math.inf) < check_s:
            why = f"occupied in the last {format_duration(check_s)}"
            return replace(sensed, usable=False, max_eirp_dbm=None, restriction=why)
        return sensed

    def _extended(self, places: Ints, trace: Trace | None, time: datetime | None) -> Trace | None:
        if trace is not None:
            self._log.add_sweep(np.arange(len(places)), _resampled(trace, places), time)
        try:
            return self._log.to_scan("watch", self._unit, rbw_hz=_HISTORY_STEP_HZ).trace()
        except InputError:
            return None


def _resampled(trace: Trace, places: Ints) -> Floats:
    """The power in each step of the grid, and NaN where the sweep did not listen."""
    levels = trace.mean_levels
    hz, power = trace.frequencies_hz[~np.isnan(levels)], from_db_array(levels[~np.isnan(levels)])
    if len(hz) < 2:
        return np.full(len(places), np.nan)
    reach_hz = max(_HISTORY_STEP_HZ, 1.01 * float(np.median(np.diff(hz)))) / 2
    centres_hz = (places + 0.5) * _HISTORY_STEP_HZ
    starts, stops = np.searchsorted(hz, centres_hz - reach_hz), np.searchsorted(hz, centres_hz + reach_hz)
    sums = np.add.reduceat(np.append(power, 0.0), np.column_stack([starts, stops]).ravel())[::2]
    means = sums / np.maximum(stops - starts, 1) * _HISTORY_STEP_HZ / trace.rbw_hz
    return np.where(stops > starts, to_db_array(means), np.nan)
