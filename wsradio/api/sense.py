"""Which TV channels are free here, from a radio, a recording or a scan file."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Self

import numpy as np

from measure.findings import SHORTEST_DWELL_S, Findings
from measure.plans import Channel, ChannelPlan, load_plan
from measure.rules import Rules, closed_because, rules_for
from radio.capture import Tuning
from radio.interface import Radio
from radio.recordings.opening import is_recording
from radio.recordings.playback import RecordingRadio
from radio.recordings.raw import NAME_RAW_SAMPLES
from radio.sources import names_radio, open_radio
from wscore.arguments import check_range, refuse_given
from wscore.errors import FileError, InputError, issue_warning
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import counted, format_duration, format_frequency
from wsradio.api.checks import check_tuning
from wsradio.api.sense_files import Outputs, append_to_log, is_log
from wsradio.api.sense_hints import touched_channels, with_hint, with_hint_from_tuning, with_hint_if_narrow
from wsradio.api.sense_result import SenseResult, under_rules


def sense(
    source: FilePath | None = None,
    *,
    plan: FilePath = "us",
    channels: str | int | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    bias_tee: bool = False,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    rbw_hz: float | None = None,
    level_column: str | None = None,
    table: TableOptions | None = None,
    plot: FilePath | None = None,
    export_rtl_power: FilePath | None = None,
    export_wwb: FilePath | None = None,
    log: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> SenseResult:
    """Say what is in each channel, and what may be used.

    `source` is a scan, a recording, or a radio such as `"sim"` or `"rtlsdr"`; None is the attached radio.
    `channels` is like `"21-36,38"`. Without it a radio sweeps the TV band, and a file
    gives every channel that it touches. `rules` takes the place of the plan's own.
    `dwell_s` is the most to listen per tuning, and `false_alarm` the chance of calling a vacant channel
    occupied. `sample_rate_hz` sets a radio's rate. With `frequency_hz` it describes a raw recording, as
    `rbw_hz` does a scan that states no resolution bandwidth. `level_column` chooses among a scan's traces,
    by name or by number from 1.
    `plot` draws the spectrum, `export_rtl_power` and `export_wwb` save it as the CSV of rtl_power and of
    Wireless Workbench, and `log` is a CSV file that each channel's state is appended to.
    `on_progress` is given the share done, from 0 to 1.

    A radio that fails part-way gives a result with `failure` set, in which the rest is unknown.
    """
    request = Request.checked(plan, channels, rules, dwell_s, false_alarm, gain_db)
    check_tuning(frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    check_range("--rbw", rbw_hz, 1, 1e8, "Hz")
    live = names_radio(source)
    is_scan = source is not None and not live and not is_recording(source)
    if live:
        refuse_given({"--frequency": frequency_hz}, "a recording", "Choose what to sense with --channels.")
    else:
        refuse_given({"--gain": gain_db, "--bias-tee": bias_tee}, "a live radio")
    if is_scan:
        described = {"--frequency": frequency_hz, "--rate": sample_rate_hz}
        refuse_given(described, "I/Q samples", f"{NAME_RAW_SAMPLES} For a scan, leave it out.")
    else:
        refuse_given({"--rbw": rbw_hz, "--level-column": level_column}, "a scan file")
        refuse_given({"an option for tables": table not in (None, TableOptions())}, "a scan file")
    outputs = Outputs(plot, export_rtl_power, export_wwb, log).checked(source, plan, rules)
    if source is not None and is_scan:
        result = _sense_scan(source, request, rbw_hz, level_column, table, on_progress)
    else:
        opened = open_radio(
            source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
        )
        with opened as radio:
            result = request.sweep(
                radio, sample_rate_hz if live else None, bool(outputs.of_spectrum), on_progress
            )
    if log is not None:
        append_to_log(log, result)
    outputs.save_spectrum(result)
    return outputs.with_warnings(result)


def _sense_scan(
    path: FilePath,
    request: "Request",
    rbw_hz: float | None,
    level_column: str | None,
    table: TableOptions | None,
    on_progress: Callable[[float], None] | None,
) -> SenseResult:
    from measure.scans.formats.reader import read_scan
    from measure.scans.verdict import fits_better, judge_scan

    if is_log(path):
        fix = "To keep a spectrum that sense can read again, use --export-rtl-power."
        raise FileError(path, "this is a log of occupancy, and holds no spectrum", fix)
    scan = read_scan(path, table, level_column=level_column, on_progress=on_progress).with_rbw(rbw_hz)
    hz = scan.frequencies_hz
    # Rounding carries the end of a scan a hair into the next channel.
    hair_hz = min(scan.step_hz, 50e3, (hz[-1] - hz[0]) / 1000)
    touched = touched_channels(request.plan, path, [(hz[0] + hair_hz, hz[-1] - hair_hz)])
    if not any(np.searchsorted(hz, c.low_hz) < np.searchsorted(hz, c.high_hz) for c in touched):
        raise FileError(
            path, "none of its frequencies is in a TV channel", "Check that it is the right file."
        )
    shown = request.channels or touched
    judged = [*dict.fromkeys(touched + shown)]
    findings = judge_scan(scan, request.plan, judged, false_alarm=request.false_alarm)
    evidence = "The stations line up with the channels"
    findings = with_hint(findings, request.plan, partial(fits_better, scan, request.plan), evidence)
    if scan.unit == "dBm" and scan.rbw_hz is None:
        assumed = (
            f"The scan states no resolution bandwidth, so levels assume its step of "
            f"{format_frequency(round(scan.step_hz))}, and may read high. --rbw gives the true one."
        )
        findings = replace(findings, warnings=(*findings.warnings, assumed))
    sweeps = counted(scan.sweeps, "sweep")
    description = f"{scan.format} scan, {sweeps} in steps of {format_frequency(float(f'{scan.step_hz:.4g}'))}"
    result = request.result(findings, shown, os.fspath(path), description, next(iter(scan.times), None))
    return replace(result, sweeps=scan.sweeps)


_LONG_DWELL_S = 2.0


@dataclass(frozen=True)
class Request:
    """What was asked for, checked before any file or radio is opened."""

    plan: ChannelPlan
    rules: Rules | None
    channels: tuple[Channel, ...] | None
    dwell_s: float
    false_alarm: float
    gain_db: float | None

    @classmethod
    def checked(
        cls,
        plan: FilePath,
        channels: str | int | Iterable[int] | None,
        rules: FilePath | None,
        dwell_s: float,
        false_alarm: float,
        gain_db: float | None,
    ) -> Self:
        check_range("--dwell", dwell_s, SHORTEST_DWELL_S, 1e7, "s")
        if not 1e-9 <= false_alarm <= 0.5:
            fix = "Give a chance from 1e-9 to 0.5: 0.01 is 1%."
            raise InputError(f"--false-alarm cannot be {false_alarm:g}", fix)
        loaded = load_plan(plan)
        selected = None if channels is None else loaded.select(channels)
        return cls(loaded, rules_for(loaded, rules), selected, dwell_s, false_alarm, gain_db)

    def sweep(
        self,
        radio: Radio,
        sample_rate_hz: float | None,
        whole_channels: bool,
        on_progress: Callable[[float], None] | None,
    ) -> SenseResult:
        from measure.sensing.sweep import sense_radio

        info = radio.info
        time: datetime | None
        if isinstance(radio, RecordingRadio):
            halves = [(tuning.frequency_hz, tuning.sample_rate_hz / 2) for tuning in info.recorded_tunings]
            touched = touched_channels(
                self.plan, info.source, [(hz - half, hz + half) for hz, half in halves]
            )
            channels, time = self.channels or touched, radio.recording.segments[0].time_utc
            description = self._describe_recording(radio)
        else:
            self._warn_of_slips(radio)
            channels, time = self.channels or self._worth_sweeping(), radio.clock.utc()
            description = f"{info.model}, {format_duration(self.dwell_s)} per tuning"
        findings = sense_radio(
            radio,
            channels,
            dwell_s=self.dwell_s,
            false_alarm=self.false_alarm,
            gain_db=self.gain_db,
            sample_rate_hz=sample_rate_hz,
            whole_channels=whole_channels,
            on_progress=(lambda done, total: on_progress(done / total)) if on_progress else None,
        )
        if not info.live:
            findings = with_hint_from_tuning(findings, self.plan, info.recorded_tunings[0].frequency_hz)
            findings = with_hint_if_narrow(findings, info.recorded_tunings)
        return self.result(findings, channels, info.source, description, time)

    def _describe_recording(self, radio: RecordingRadio) -> str:
        """It says so where only the start is heard, since a signal that comes on later is missed."""
        samples: Counter[Tuning] = Counter()
        for segment in radio.recording.segments:
            samples[segment.tuning] += segment.count
        longest_s = max(count / tuning.sample_rate_hz for tuning, count in samples.items())
        whole, heard = format_duration(longest_s), format_duration(min(self.dwell_s, longest_s))
        length = whole if heard == whole else f"the first {heard} of {whole}"
        return f"I/Q at {format_frequency(radio.tuning.sample_rate_hz, 'S/s')}, {length}"

    def _warn_of_slips(self, radio: Radio) -> None:
        """Said before the sweep, which a slip of units can make hours long."""
        if self.dwell_s >= _LONG_DWELL_S:
            issue_warning(
                f"Each tuning takes up to {self.dwell_s:g} s. Did you mean --dwell {self.dwell_s:g}ms?"
            )
        steps_db = radio.receiver.gains_db
        if self.gain_db is not None and steps_db and not steps_db[0] - 1 <= self.gain_db <= steps_db[-1] + 1:
            issue_warning(
                f"The gain of {radio.info.source} runs from {steps_db[0]:g} to {steps_db[-1]:g} dB, "
                f"so --gain {self.gain_db:g} gives {radio.receiver.nearest_gain_db(self.gain_db):g}."
            )

    def _worth_sweeping(self) -> tuple[Channel, ...]:
        """Those that carry television, and any others that the rules open."""
        plan = self.plan
        worth = [
            c
            for c in plan.channels
            if c.number not in plan.reserved or not closed_because(plan, self.rules, c)
        ]
        return tuple(worth) or plan.channels

    def result(
        self,
        findings: Findings,
        shown: Sequence[Channel],
        source: str,
        description: str,
        time: datetime | None,
    ) -> SenseResult:
        channels, whitespaces = under_rules(findings, self.plan, self.rules, shown)
        notes, trace = findings.warnings, findings.trace
        if self.rules is None:
            notes += (
                f"We hold no verified rules for the plan '{self.plan.name}': "
                "usable means only vacant, and no power is given.",
            )
        return SenseResult(
            source=source,
            description=description,
            time=time,
            plan=self.plan,
            rules=self.rules,
            unit=findings.unit,
            channels=channels,
            whitespaces=whitespaces,
            false_alarm=self.false_alarm,
            simulated=findings.simulated,
            warnings=notes,
            failure=findings.failure,
            trace=trace if trace and np.count_nonzero(~np.isnan(trace.peak_levels)) > 1 else None,
        )
