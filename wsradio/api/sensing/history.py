"""What a watch remembers of its sweeps."""

from collections import Counter
from dataclasses import replace
from datetime import datetime

import numpy as np

from measure.scans.sweeps import SweepLog
from measure.sensing.report import LevelUnit, Trace
from wscore.arrays import Floats, Ints, from_db_array, to_db_array
from wscore.errors import InputError
from wsradio.api.sensing.result import SenseResult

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

    def added(self, result: SenseResult) -> SenseResult:
        self._sweeps += 1
        self._judged.update(c.channel for c in result.channels if c.state != "unknown")
        self._occupied.update(c.channel for c in result.channels if c.state == "occupied")
        channels = tuple(
            replace(c, occupancy=self._occupied[c.channel] / judged)
            if (judged := self._judged[c.channel])
            else c
            for c in result.channels
        )
        if self._places is None or (result.trace and result.unit != self._unit):
            self._log, self._unit = SweepLog(), result.unit
            spans = [(c.low_hz / _HISTORY_STEP_HZ, c.high_hz / _HISTORY_STEP_HZ) for c in result.channels]
            self._places = np.unique(np.concatenate([np.arange(int(low), int(high)) for low, high in spans]))
            self._log.add_segment((self._places + 0.5) * _HISTORY_STEP_HZ)
        trace = self._extended(self._places, result.trace, result.time)
        return replace(result, channels=channels, trace=trace, sweeps=self._sweeps)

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
    means = sums / np.maximum(stops - starts, 1) * _HISTORY_STEP_HZ / trace.resolution_hz
    return np.where(stops > starts, to_db_array(means), np.nan)
