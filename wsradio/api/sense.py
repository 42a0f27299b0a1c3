"""Which TV channels are free here, from a radio, a recording or a scan file."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from measure.plans import Channel, ChannelPlan, built_in_names, format_channels, load_plan
from measure.rules import Rules, closed_because, rules_for
from measure.sensing.report import Findings
from radio.interface import Radio
from radio.recordings.opening import is_recording
from radio.sources import names_radio, open_radio
from wscore.errors import FileError, InputError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import format_duration, format_frequency
from wsradio.api.sense_result import SenseResult, under_rules

MAX_DWELL_S = 10.0


def sense(
    source: FilePath | None = None,
    *,
    plan: FilePath = "us",
    channels: str | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    bias_tee: bool = False,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    whole_channels: bool = False,
    rbw_hz: float | None = None,
    table: TableOptions | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> SenseResult:
    """Say what is in each channel, and what may be used.

    `source` is a scan, a recording, or a radio such as `"sim"` or `"rtlsdr"`; None is the attached radio.
    `channels` is like `"21-36,38"`. Without it a radio sweeps the channels that the rules open, and a file
    gives every channel that it touches. `rules` takes the place of the plan's own.
    `dwell_s` is the most to listen per tuning, and `false_alarm` the chance of calling a vacant channel
    occupied. `sample_rate_hz` sets a radio's rate. With `frequency_hz` it describes a raw recording, as
    `rbw_hz` does a scan that states no resolution bandwidth. A radio skips the rest of a channel once it has
    found TV there; `whole_channels` stops that, for a spectrum without gaps to plot or export.
    `on_progress` is given the share done, from 0 to 1.

    A radio that fails part-way gives a result with `failure` set, in which the rest is unknown.
    """
    request = Request.checked(plan, channels, rules, dwell_s, false_alarm, gain_db)
    live = names_radio(source)
    is_scan = source is not None and not live and not is_recording(source)
    _refuse_misplaced("a live radio", live, {"--gain": gain_db, "--bias-tee": bias_tee or None})
    _refuse_misplaced("a recording", not live and not is_scan, {"--frequency": frequency_hz})
    _refuse_misplaced("a radio or a recording", not is_scan, {"--rate": sample_rate_hz})
    _refuse_misplaced("a scan file", is_scan, {"--rbw": rbw_hz})
    if source is not None and is_scan:
        return _sense_scan(source, request, rbw_hz, table)
    opened = open_radio(source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee)
    with opened as radio:
        return request.sweep(radio, sample_rate_hz if live else None, whole_channels, on_progress)


@dataclass(frozen=True)
class Request:
    """What was asked for, checked before any file or radio is opened. Internal."""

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
        channels: str | Iterable[int] | None,
        rules: FilePath | None,
        dwell_s: float,
        false_alarm: float,
        gain_db: float | None,
    ) -> Self:
        if not 0 < dwell_s <= MAX_DWELL_S:
            fix = f"Give up to {MAX_DWELL_S:g}s, with its unit: 50ms."
            raise InputError(f"--dwell cannot be {dwell_s:g} seconds", fix)
        if not 1e-9 <= false_alarm <= 0.5:
            fix = "Give a probability from 1e-9 to 0.5: 0.01 is 1%."
            raise InputError(f"--false-alarm cannot be {false_alarm:g}", fix)
        if gain_db is not None and not math.isfinite(gain_db):
            raise InputError(f"--gain cannot be {gain_db}", "Give a number of decibels.")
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
        if info.live:
            channels, time = self.channels or self._worth_sweeping(), radio.clock.utc()
            description = f"{info.model}, {format_duration(self.dwell_s)} per tuning"
        else:
            halves = [(tuning.frequency_hz, tuning.sample_rate_hz / 2) for tuning in info.recorded_tunings]
            touched = self.touched(info.source, [(hz - half, hz + half) for hz, half in halves])
            channels, time = self.channels or touched, None
            description = f"recording at {format_frequency(info.recorded_tunings[0].sample_rate_hz, 'S/s')}"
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
        return self.result(findings, channels, info.source, description, time)

    def _worth_sweeping(self) -> tuple[Channel, ...]:
        """Those that carry television, and any others that the rules open."""
        plan = self.plan
        worth = [
            c
            for c in plan.channels
            if c.number not in plan.reserved or not closed_because(plan, self.rules, c)
        ]
        return tuple(worth) or plan.channels

    def touched(self, path: FilePath, spans_hz: Sequence[tuple[float, float]]) -> tuple[Channel, ...]:
        """The plan's channels that a file touches. A file that touches none is refused."""
        found = {channel for span in spans_hz for channel in self.plan.touching(*span)}
        if found:
            return tuple(channel for channel in self.plan.channels if channel in found)
        first, last = self.plan.channels[0], self.plan.channels[-1]
        cause = (
            f"it covers {_span(min(spans_hz)[0], max(spans_hz)[1])}, outside the TV band: the plan "
            f"'{self.plan.name}' has channels {format_channels(c.number for c in self.plan.channels)}, "
            f"at {_span(first.low_hz, last.high_hz)}"
        )
        others = [n for n in built_in_names("plans") if any(load_plan(n).touching(*s) for s in spans_hz)]
        fix = (
            f"Try --plan {others[0]}." if others else "Measure that band, or give --plan a file of your own."
        )
        raise FileError(path, cause, fix)

    def result(
        self,
        findings: Findings,
        shown: Sequence[Channel],
        source: str,
        description: str,
        time: datetime | None,
    ) -> SenseResult:
        channels, whitespaces = under_rules(findings, self.plan, self.rules, shown)
        warnings = findings.warnings
        if self.rules is None:
            warnings += (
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
            warnings=warnings,
            failure=findings.failure,
            trace=findings.trace,
        )


def _sense_scan(
    path: FilePath, request: Request, rbw_hz: float | None, table: TableOptions | None
) -> SenseResult:
    from measure.scans import read_scan
    from measure.scans.judging.judge import judge_scan

    if rbw_hz is not None and not 1 <= rbw_hz <= 1e8:
        raise InputError(f"--rbw cannot be {rbw_hz:g} Hz", "Write it like 100k.")
    scan = read_scan(path, table)
    scan = replace(scan, rbw_hz=rbw_hz or scan.rbw_hz)
    touched = request.touched(path, [(scan.frequencies_hz[0], scan.frequencies_hz[-1])])
    shown = request.channels or touched
    findings = judge_scan(
        scan, request.plan, [*dict.fromkeys(touched + shown)], false_alarm=request.false_alarm
    )
    if scan.unit == "dBm" and scan.rbw_hz is None:
        assumed = (
            f"The scan states no resolution bandwidth, so levels assume its step of "
            f"{format_frequency(round(scan.step_hz))}, and may read high. --rbw gives the true one."
        )
        findings = replace(findings, warnings=(*findings.warnings, assumed))
    sweeps = f"{scan.sweeps:,} sweep{'s' * (scan.sweeps > 1)}"
    description = f"{scan.format} scan, {sweeps} in steps of {format_frequency(float(f'{scan.step_hz:.4g}'))}"
    result = request.result(findings, shown, os.fspath(path), description, next(iter(scan.times), None))
    return replace(result, sweeps=scan.sweeps)


def _refuse_misplaced(kind: str, applies: bool, options: dict[str, object]) -> None:
    for name, value in options.items():
        if value is not None and not applies:
            fix = "Leave it out." if name != "--frequency" else "Choose what to sense with --channels."
            raise InputError(f"{name} is for {kind}, which this source is not", fix)


def _span(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.6g}-{high_hz / 1e6:.6g} MHz"
