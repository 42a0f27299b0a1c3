"""Sensing again and again, and the log of occupancy that this keeps."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from datetime import datetime
from itertools import count as count_up
from pathlib import Path

import numpy as np

from measure.scans.sweeps import SweepLog
from measure.sensing.report import ChannelFinding, Findings, LevelUnit, Trace
from radio.sources import RadioSet, names_radio
from wscore.arrays import Floats, Ints, from_db_array, to_db_array
from wscore.clock import SystemClock
from wscore.errors import FileError, InputError, RadioError
from wscore.files.output import check_writable, csv_text, writing
from wscore.files.text import FilePath, reading
from wsradio.api.sense import Request
from wsradio.api.sense_result import SenseResult

LOG_VERSION = 1
LOG_HEADER = "time,channel,low_mhz,high_mhz,state,usable,level,unit,signals,source,simulated,version"
_HISTORY_STEP_HZ = 25e3


def watch(
    source: str | None = None,
    *,
    plan: FilePath = "us",
    channels: str | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    bias_tee: bool = False,
    sample_rate_hz: float | None = None,
    whole_channels: bool = False,
    interval_s: float = 1.0,
    count: int | None = None,
    log: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Generator[SenseResult, None, None]:
    """Sweep a live radio again and again, and yield a result, as `sense` gives, for each sweep.

    A result's states are those of its own sweep. Its `trace`, and each channel's `occupancy`, cover all the
    sweeps so far. Sweeps start at least `interval_s` apart. They stop after `count`, or when the radio fails.
    Each is appended to the CSV file `log`. The simulator keeps real time, unless `count` is given.
    """
    request = Request.checked(plan, channels, rules, dwell_s, false_alarm, gain_db)
    if not names_radio(source):
        raise InputError("--watch needs a live radio, and this is a file", "Leave it out, or try sim.")
    if not 0 <= interval_s <= 1e7:
        raise InputError(f"--interval cannot be {interval_s:g} seconds", "Write it like 10s or 5min.")
    if count is not None and count < 1:
        raise InputError(f"--count cannot be {count}", "Give 1 or more.")
    if log is not None:
        check_log(log)

    def results() -> Generator[SenseResult, None, None]:
        with RadioSet(SystemClock() if count is None else None) as radios:
            radio, history = radios.open(source, bias_tee=bias_tee), _History()
            result = None
            for sweep in count_up(1):
                started_s = radio.clock.now_s()
                try:
                    swept = request.sweep(radio, sample_rate_hz, whole_channels, on_progress)
                except RadioError as error:
                    if result is None:
                        raise
                    swept = _unheard(request, result, error, radio.clock.utc())
                result = history.added(swept)
                if log is not None:
                    append_to_log(log, result)
                yield result
                if result.failure or sweep == count:
                    return
                radio.clock.sleep(started_s + interval_s - radio.clock.now_s())

    return results()


def _unheard(request: Request, last: SenseResult, error: RadioError, time: datetime) -> SenseResult:
    """The sweep of a radio that failed before its first sample. What it heard earlier no longer holds."""
    channels = [request.plan.channel(sensed.channel) for sensed in last.channels]
    unknown = tuple(ChannelFinding(channel, "unknown", reason="the radio failed") for channel in channels)
    findings = Findings(last.unit, unknown, simulated=last.simulated, failure=str(error))
    return request.result(findings, channels, last.source, last.description, time)


class _History:
    """The sweeps so far, on one grid: each sweep may stop at other frequencies."""

    def __init__(self) -> None:
        self._log = SweepLog()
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
        if self._places is None:
            spans = [(c.low_hz / _HISTORY_STEP_HZ, c.high_hz / _HISTORY_STEP_HZ) for c in result.channels]
            self._places = np.unique(np.concatenate([np.arange(int(low), int(high)) for low, high in spans]))
            self._log.add_segment((self._places + 0.5) * _HISTORY_STEP_HZ)
        trace = self._extended(self._places, result.trace, result.time, result.unit)
        return replace(result, channels=channels, trace=trace, sweeps=self._sweeps)

    def _extended(
        self, places: Ints, trace: Trace | None, time: datetime | None, unit: LevelUnit
    ) -> Trace | None:
        if trace is not None:
            self._log.add_sweep(np.arange(len(places)), _resampled(trace, places), time)
        try:
            return self._log.to_scan("watch", unit, rbw_hz=_HISTORY_STEP_HZ).trace()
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


def check_log(path: FilePath) -> None:
    """Refuse a log that cannot be written, or a file that holds something else."""
    check_writable(path)
    if Path(path).is_file():
        with reading(path), Path(path).open(encoding="utf-8-sig", errors="replace") as stream:
            if stream.readline(len(LOG_HEADER) + 2).strip() not in (LOG_HEADER, ""):
                raise FileError(
                    path, "this is not a log of occupancy, so it is left alone", "Name a new file."
                )


def append_to_log(path: FilePath, result: SenseResult) -> None:
    """Add a row for each channel, in one write, so that an interruption leaves whole sweeps."""
    check_log(path)
    text = io.StringIO()
    time = result.time.isoformat(timespec="seconds") if result.time else ""
    about = csv_text(result.source), str(result.simulated).lower(), LOG_VERSION
    for c in result.channels:
        level = "" if c.level is None else f"{c.level:.1f}"
        signals = " ".join(f"{signal.kind}@{signal.frequency_hz / 1e6:.3f}" for signal in c.signals)
        place = c.channel, f"{c.low_hz / 1e6:.9g}", f"{c.high_hz / 1e6:.9g}"
        row = time, *place, c.state, str(c.usable).lower(), level, result.unit, signals, *about
        csv.writer(text, lineterminator="\n").writerow(row)
    with writing(path), Path(path).open("ab", buffering=0) as stream:
        size = stream.tell() if stream.seekable() else 0
        start = f"{LOG_HEADER}\n" if not size else "" if _ends_a_line(path) else "\n"
        stream.write((start + text.getvalue()).encode(errors="backslashreplace"))


def _ends_a_line(path: FilePath) -> bool:
    with Path(path).open("rb") as stream:
        stream.seek(-1, io.SEEK_END)
        return stream.read() == b"\n"
