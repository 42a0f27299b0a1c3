"""Sensing again and again."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from datetime import datetime

import numpy as np

from measure.findings import ChannelFinding, Findings, LevelUnit, Trace
from measure.rules import Allowance, merge_whitespaces
from measure.scans.scan import SweepLog
from radio.interface import Radio
from radio.sources import RadioSet, names_radio
from wscore.arguments import check_count, check_range
from wscore.arrays import Floats, Ints, from_db_array, to_db_array
from wscore.clock import SystemClock
from wscore.errors import InputError, RadioError
from wscore.files.text import FilePath
from wscore.units import format_duration
from wsradio.api.checks import check_tuning
from wsradio.api.sense import Request
from wsradio.api.sense_files import Outputs, append_to_log
from wsradio.api.sense_result import SensedChannel, SenseResult


def watch(
    source: str | None = None,
    *,
    plan: FilePath = "us",
    channels: str | int | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    bias_tee: bool = False,
    sample_rate_hz: float | None = None,
    interval_s: float = 1.0,
    count: int | None = None,
    plot: FilePath | None = None,
    export_rtl_power: FilePath | None = None,
    export_wwb: FilePath | None = None,
    log: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Generator[SenseResult, None, None]:
    """Sweep a live radio again and again, and yield a result, as `sense` gives, for each sweep.

    A result's states are those of its own sweep. Its `trace`, and each channel's `occupancy`, cover all the
    sweeps so far. A channel that was occupied is not usable until the rules' availability check has passed.

    Sweeps start at least `interval_s` apart. They stop after `count`, or when the radio fails. Each is
    appended to `log`; the plot and the exports are saved when the watch ends or is closed. The simulator
    keeps real time, unless `count` is given.
    """
    request = Request.checked(plan, channels, rules, dwell_s, false_alarm, gain_db)
    if not names_radio(source):
        raise InputError("--watch needs a live radio, and this is a file", "Leave it out, or try sim.")
    check_tuning(sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    check_range("--interval", interval_s, 0, 1e7, "s")
    check_count("--count", count, 1, 10**9)
    outputs = Outputs(plot, export_rtl_power, export_wwb, log).checked(plan, rules)

    def sweep(radio: Radio, last: SenseResult | None) -> SenseResult:
        try:
            return request.sweep(radio, sample_rate_hz, bool(outputs.of_spectrum), on_progress)
        except RadioError as error:
            if last is None:
                raise
            return _unheard(request, last, error, radio.clock.utc())

    def results() -> Generator[SenseResult, None, None]:
        history, result = History(), None
        try:
            with RadioSet(SystemClock() if count is None else None) as radios:
                radio = radios.open(source, bias_tee=bias_tee)
                while True:
                    started_s = radio.clock.now_s()
                    result = history.added(sweep(radio, result), radio.clock.now_s())
                    if log is not None:
                        append_to_log(log, result)
                    yield outputs.with_warnings(result)
                    if result.failure or result.sweeps >= (count or math.inf):
                        return
                    radio.clock.sleep(started_s + interval_s - radio.clock.now_s())
        finally:
            if result is not None:
                outputs.save_spectrum(result)

    return results()


def _unheard(request: Request, last: SenseResult, error: RadioError, time: datetime) -> SenseResult:
    """The sweep of a radio that failed before its first sample. What it heard earlier no longer holds."""
    channels = [request.plan.channel(sensed.channel) for sensed in last.channels]
    unknown = tuple(ChannelFinding(channel, "unknown", reason="the radio failed") for channel in channels)
    findings = Findings(last.unit, unknown, simulated=last.simulated, failure=str(error))
    return request.result(findings, channels, last.source, last.description, time)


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
