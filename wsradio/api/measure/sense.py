"""Which TV channels are free here, from a radio, a recording or a scan file."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from radio.recordings.opening import is_recording
from radio.recordings.raw import NAME_RAW_SAMPLES
from radio.sources import names_radio, open_radio
from wscore.arguments import check_range, refuse_given
from wscore.errors import FileError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import counted, format_frequency
from wsradio.api.measure.sensing.fitting import touched_channels, with_hint
from wsradio.api.measure.sensing.log import append_to_log, is_log
from wsradio.api.measure.sensing.outputs import Outputs
from wsradio.api.measure.sensing.request import Request
from wsradio.api.measure.sensing.result import SenseResult
from wsradio.api.tuning import check_tuning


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
    request: Request,
    rbw_hz: float | None,
    level_column: str | None,
    table: TableOptions | None,
    on_progress: Callable[[float], None] | None,
) -> SenseResult:
    from measure.scans import read_scan
    from measure.scans.judging.judge import judge_scan
    from measure.scans.judging.raster import fits_better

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
