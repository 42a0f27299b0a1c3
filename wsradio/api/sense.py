"""`sense`: which TV channels are free, from a radio, I/Q samples or a scan."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from importlib import import_module
from threading import Thread
from typing import TYPE_CHECKING, Self

import numpy as np

from measure.findings import Findings, LevelUnit
from measure.plans import Channel, ChannelPlan, load_plan
from measure.rules import Rules, closed_because, load_rules, rules_for
from measure.sensing.config import SensingConfig
from measure.sensing.quick import quick_config, tune_to_first_hop
from radio.capture import Tuning
from radio.drivers.address import names_hardware
from radio.interface import Radio
from radio.recordings.playback import RecordingRadio
from radio.recordings.raw import NAME_RAW_SAMPLES
from wscore.arguments import DEFAULT_PLAN, check_range, parameter, refuse_given
from wscore.errors import FileError, InputError, issue_warning
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import counted, format_duration, format_frequency
from wsradio.api.checks import check_tuning, refuse_unused
from wsradio.api.sense_files import SenseOutputs
from wsradio.api.sense_hints import (
    covered_channels,
    with_hint_from_tuning,
    with_hint_if_narrow,
    with_hint_on_clock_harmonics,
    with_limits_of_quick_sweep,
    with_plan_hint,
)
from wsradio.api.sense_result import SenseResult, under_rules
from wsradio.api.sources import (
    SampleSource,
    ScanArrays,
    is_live,
    is_scan_file,
    open_source,
)

if TYPE_CHECKING:
    from measure.scans.scan import Scan

# A dwell this long was most likely meant in milliseconds.
_LONG_DWELL_S = 5.0


def sense(
    source: SampleSource | ScanArrays = None,
    *,
    plan: FilePath = DEFAULT_PLAN,
    channels: str | int | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = SensingConfig.dwell_s,
    quick: bool = SensingConfig.quick,
    false_alarm: float = SensingConfig.false_alarm,
    protect_faint: bool = SensingConfig.protect_faint,
    empty_band: bool = SensingConfig.empty_band,
    gain_db: float | None = None,
    bias_tee: bool = False,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    rbw_hz: float | None = None,
    level_unit: LevelUnit | None = None,
    level_column: str | None = None,
    table: TableOptions | None = None,
    whole_channels: bool = False,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    export_rtl_power: FilePath | None = None,
    export_wwb: FilePath | None = None,
    log: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> SenseResult:
    """Find what occupies each TV channel, and which channels the rules then allow.

    If a radio fails during the sweep, the result has `failure` set and the remaining channels are unknown.

    Args:
        source: A radio's name such as "sim" or "rtlsdr", a recording or scan file, an open `Radio` (which
            stays open), a `Capture`, an array of complex samples, or a scan as `(frequencies_hz, levels)`.
            None is the attached radio.
        plan: The channel plan, by name ("us", "ca", "eu", "za", "ke", "au", "jp", "br") or as a file.
        channels: Such as "21-36,38" or [21, 22]. By default, a radio sweeps the TV band, and any other source
            gives every channel that it reaches into.
        rules: The rules, by name (such as "fcc", "etsi" or "uk") or as a file. By default, the plan's own.
        dwell_s: The longest time to measure at each tuning, in seconds. Of recorded samples, only this much
            is used, from the start.
        quick: Whether to listen only as long as ATSC 1.0, microphones and strong stations need. It sets
            the dwell, and a warning says what could have been missed.
        false_alarm: The probability (Pfa) of calling a vacant channel occupied.
        protect_faint: Whether a narrow signal clearly under the rules' threshold closes its channel.
        empty_band: Whether to believe a dongle with an R828D tuner that receives nothing at all.
        gain_db: A live radio's gain, in dB. By default it is lowered wherever the samples clip.
        bias_tee: Whether to put DC power on the antenna connector.
        frequency_hz: The centre frequency of an array or a raw recording, in Hz.
        sample_rate_hz: The sample rate of an array or a raw recording, or to set a radio to, in Hz.
        rbw_hz: The resolution bandwidth of a scan, in Hz.
        level_unit: The unit of a scan that is given as arrays: "dBm", "dBFS", or by default an uncalibrated
            "dB".
        level_column: The column of a scan file that holds the levels, by name or by number from "1".
        table: How to read a scan file whose layout is ambiguous.
        whole_channels: Whether to measure the rest of a channel after TV is found in it. That is slower, but
            leaves no gaps in `result.plot()`. Saving the plot or an export implies it.
        output: A file to save the result in: JSON, or a table if the name ends in .csv, .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the spectrum in.
        export_rtl_power: A file to save the spectrum in, as rtl_power CSV.
        export_wwb: A file to save the spectrum in, as Wireless Workbench CSV.
        log: A CSV file to append each channel's state to.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> result = wsradio.sense("sim", channels="30")
        >>> print(result.channel(30).state, result.whitespaces)
    """
    sensing = SensingConfig(
        dwell_s, false_alarm, gain_db, sample_rate_hz, protect_faint, empty_band=empty_band, quick=quick
    )
    request = SenseRequest.checked(plan, channels, rules, sensing)
    check_tuning(frequency_hz=frequency_hz)
    check_range(parameter("rbw_hz"), rbw_hz, 1, 1e8, "Hz")
    live, scan_file = is_live(source), source if is_scan_file(source) else None
    if live:
        fix = f"Choose what to sense with {parameter('channels')}."
        refuse_unused("a recording", fix, frequency_hz=frequency_hz)
    else:
        refuse_unused("a live radio", gain_db=gain_db, bias_tee=bias_tee)
    if scan_file is not None or isinstance(source, tuple):
        fix = "Leave it out." if scan_file is None else f"{NAME_RAW_SAMPLES} For a scan, leave it out."
        refuse_unused("a radio or I/Q samples", quick=quick)
        refuse_unused("I/Q samples", fix, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz)
    else:
        refuse_unused("a scan", rbw_hz=rbw_hz)
    if scan_file is None:
        refuse_unused("a scan file", level_column=level_column)
        refuse_given({"an option for tables": table not in (None, TableOptions())}, "a scan file")
    if not isinstance(source, tuple):
        refuse_given({"level_unit": level_unit}, "a scan that is given as two arrays")
    outputs = SenseOutputs(plot, export_rtl_power, export_wwb, log, output).checked(source, plan, rules)

    if isinstance(source, tuple):
        from measure.scans.formats.columns import scan_from_arrays

        scan = scan_from_arrays(source, level_unit or "dB")
        result = request.judge(scan.with_rbw(rbw_hz), "scan in memory")
    elif scan_file is not None:
        scan = _read_scan(scan_file, table, level_column, on_progress)
        result = request.judge(scan.with_rbw(rbw_hz), os.fspath(scan_file))
    else:
        loading = _load_detectors_meanwhile(source)
        with open_source(
            source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
        ) as radio:
            if loading:
                if quick:
                    tune_to_first_hop(radio, request.live_channels, sensing)
                loading.join()
            result = request.sweep(radio, whole_channels or outputs.need_spectrum, on_progress)
    outputs.append_to_log(result)
    outputs.save(result)
    return outputs.with_warnings(result)


def _load_detectors_meanwhile(source: SampleSource) -> Thread | None:
    """Import the detectors in a thread if a real radio is to be opened, while its process starts."""
    if not names_hardware(source):
        return None
    # This goes first, so that two threads never import at once.
    import_module("radio.drivers.hardware")
    loading = Thread(target=import_module, args=("measure.sensing.sweep",), name="loading")
    loading.start()
    return loading


def _read_scan(
    path: FilePath,
    table: TableOptions | None,
    level_column: str | None,
    on_progress: Callable[[float], None] | None,
) -> "Scan":
    from measure.scans.formats.reader import read_scan
    from wsradio.monitoring.log import is_log

    if is_log(path):
        fix = f"wsradio report sums it up. To keep a spectrum, use {parameter('export_rtl_power')}."
        raise FileError(path, "this is a log of occupancy, and holds no spectrum", fix)
    return read_scan(path, table, level_column=level_column, on_progress=on_progress)


@dataclass(frozen=True)
class SenseRequest:
    """The checked arguments that `sense` and `watch` share, and the steps from a source to a result."""

    plan: ChannelPlan
    rules: Rules | None
    channels: tuple[Channel, ...] | None
    config: SensingConfig

    @classmethod
    def checked(
        cls,
        plan: FilePath,
        channels: str | int | Iterable[int] | None,
        rules: FilePath | None,
        config: SensingConfig,
    ) -> Self:
        """Load the plan and its rules, and select the channels."""
        if config.quick and config.dwell_s != SensingConfig.dwell_s:
            cause = f"{parameter('quick', True)} sets the dwell itself"
            raise InputError(cause, f"Leave out {parameter('dwell_s')}, or use it alone.")
        loaded = load_plan(plan)
        selected = None if channels is None else loaded.select(channels)
        return cls(loaded, rules_for(loaded, rules), selected, config)

    def sweep(
        self,
        radio: Radio,
        whole_channels: bool,
        on_progress: Callable[[float], None] | None,
    ) -> SenseResult:
        """Sense with a live radio or a recording. `whole_channels` measures on after TV has been found."""
        from measure.sensing.sweep import sense_radio

        info, config = radio.info, self.config
        if config.quick:
            config = quick_config(radio, self.live_channels, config, (self.rules or load_rules()).thresholds)
        time: datetime | None
        if isinstance(radio, RecordingRadio):
            halves = [(tuning.frequency_hz, tuning.sample_rate_hz / 2) for tuning in info.recorded_tunings]
            covered = covered_channels(
                self.plan, info.source, [(hz - half, hz + half) for hz, half in halves]
            )
            channels, time = self.channels or covered, radio.recording.segments[0].time_utc
            description = self._describe_recording(radio, config.dwell_s)
        else:
            self._warn_of_wrong_units(radio)
            channels, time = self.live_channels, radio.clock.utc()
            description = (
                f"{info.model}, {'up to ' * config.quick}{format_duration(config.dwell_s)} per tuning"
            )
        findings = sense_radio(
            radio,
            channels,
            config,
            self.rules,
            systems=self.plan.systems,
            whole_channels=whole_channels,
            on_progress=(lambda done, total: on_progress(done / total)) if on_progress else None,
        )
        if config.quick:
            findings = with_limits_of_quick_sweep(findings, self.plan)
        if not info.live:
            findings = with_hint_from_tuning(findings, self.plan, info.recorded_tunings[0].frequency_hz)
            findings = with_hint_if_narrow(findings, info.recorded_tunings)
        return self.result(findings, channels, info.source, description, time)

    def judge(self, scan: "Scan", source: str) -> SenseResult:
        """Sense from a scan. All its channels are judged, because the rules depend on neighbours."""
        from measure.scans.verdict import fits_better, judge_scan

        hz = scan.frequencies_hz
        # Rounding can put the end of a scan just inside the next channel.
        inset_hz = min(scan.step_hz, 50e3, (hz[-1] - hz[0]) / 1000)
        covered = covered_channels(self.plan, source, [(hz[0] + inset_hz, hz[-1] - inset_hz)])
        if not any(np.searchsorted(hz, c.low_hz) < np.searchsorted(hz, c.high_hz) for c in covered):
            fix = "Check that it is the right file."
            raise FileError(source, "none of its frequencies is in a TV channel", fix)
        shown = self.channels or covered
        findings = judge_scan(scan, self.plan, [*dict.fromkeys(covered + shown)], self.config, self.rules)
        evidence = "The stations line up with the channels"
        findings = with_plan_hint(findings, self.plan, partial(fits_better, scan, self.plan), evidence)
        findings = findings if scan.unit == "dBm" else with_hint_on_clock_harmonics(findings, scan.step_hz)
        if scan.unit == "dBm" and scan.rbw_hz is None:
            assumed = (
                "The scan states no resolution bandwidth, so levels assume its step of "
                f"{format_frequency(round(scan.step_hz))}, and may read high. "
                f"{parameter('rbw_hz')} gives the true one."
            )
            findings = replace(findings, warnings=(*findings.warnings, assumed))
        step = format_frequency(float(f"{scan.step_hz:.4g}"))
        description = f"{scan.format} scan, {counted(scan.sweeps, 'sweep')} in steps of {step}"
        result = self.result(findings, shown, source, description, next(iter(scan.times), None))
        return replace(result, sweeps=scan.sweeps)

    def result(
        self,
        findings: Findings,
        shown: Sequence[Channel],
        source: str,
        description: str,
        time: datetime | None,
    ) -> SenseResult:
        """Apply the rules to the findings, and return the result for the `shown` channels."""
        channels, whitespaces = under_rules(findings, self.plan, self.rules, shown, self.config.protect_faint)
        warnings, trace = findings.warnings, findings.trace
        if self.rules is None:
            choice = f" {parameter('rules', 'etsi')} or {parameter('rules', 'uk')} applies some."
            warnings += (
                f"The plan '{self.plan.name}' has no verified rules of its own: usable means only free of "
                f"signals, and no power is given.{choice if self.plan.name == 'eu' else ''}",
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
            false_alarm=self.config.false_alarm,
            simulated=findings.simulated,
            warnings=warnings,
            failure=findings.failure,
            trace=trace if trace and np.count_nonzero(~np.isnan(trace.peak_levels)) > 1 else None,
            protect_faint=self.config.protect_faint,
            timing=findings.timing,
        )

    @property
    def live_channels(self) -> tuple[Channel, ...]:
        """What a radio sweeps: by default the TV channels, and any reserved ones that the rules open."""
        plan = self.plan
        wanted = [
            c
            for c in plan.channels
            if c.number not in plan.reserved or not closed_because(plan, self.rules, c)
        ]
        return self.channels or tuple(wanted) or plan.channels

    def _describe_recording(self, radio: RecordingRadio, dwell_s: float) -> str:
        """The rate and length. It says if only the start is used, because a later signal is then missed."""
        samples: Counter[Tuning] = Counter()
        for segment in radio.recording.segments:
            samples[segment.tuning] += segment.count
        longest_s = max(count / tuning.sample_rate_hz for tuning, count in samples.items())
        whole, used = format_duration(longest_s), format_duration(min(dwell_s, longest_s))
        length = whole if used == whole else f"the first {used} of {whole}"
        return f"I/Q at {format_frequency(radio.tuning.sample_rate_hz, 'S/s')}, {length}"

    def _warn_of_wrong_units(self, radio: Radio) -> None:
        """Warn before the sweep, which a dwell in the wrong unit can make hours long."""
        if self.config.dwell_s >= _LONG_DWELL_S:
            meant = parameter("dwell_s", self.config.dwell_s / 1000)
            issue_warning(f"Each tuning takes up to {self.config.dwell_s:g} s. Did you mean {meant}?")
        steps_db, gain_db = radio.receiver.gains_db, self.config.gain_db
        if gain_db is not None and steps_db and not steps_db[0] - 1 <= gain_db <= steps_db[-1] + 1:
            nearest_db = radio.receiver.nearest_gain_db(gain_db)
            issue_warning(
                f"The gain of {radio.info.source} runs from {steps_db[0]:g} to {steps_db[-1]:g} dB, "
                f"so {parameter('gain_db', gain_db)} gives {nearest_db:g}."
            )
