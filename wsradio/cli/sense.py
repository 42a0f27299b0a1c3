"""`wsradio sense`: its options. `sense_report.py` prints the result."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from time import perf_counter
from typing import Annotated, Any

import typer

from measure.sensing.config import SensingConfig
from wscore.arguments import DEFAULT_PLAN
from wsradio.api.config import WatchConfig
from wsradio.cli import options, output


@contextmanager
def _quick_start(source: str | None) -> Iterator[None]:
    """Shorten the loading of the libraries, which would take a quarter of a quick sweep's time."""
    from radio.drivers.address import names_hardware
    from radio.drivers.process import worker_started_early

    # The garbage collector would search the growing heap again and again, and one sweep needs no collection.
    gc.disable()
    try:
        with worker_started_early() if names_hardware(source) else nullcontext():
            import numpy as np

            # SciPy reads every attribute of NumPy, and this one would load a tool that wraps Fortran code.
            vars(np).setdefault("f2py", None)
            yield
    finally:
        # Objects that are frozen are not searched by the collection that is now overdue.
        gc.freeze()
        gc.enable()


def sense(
    context: typer.Context,
    source: options.Source = None,
    plan: options.Plan = DEFAULT_PLAN,
    channels: options.Channels = None,
    rules: options.Rules = None,
    dwell: options.Dwell = SensingConfig.dwell_s,
    quick: options.Quick = SensingConfig.quick,
    false_alarm: options.FalseAlarm = SensingConfig.false_alarm,
    protect_faint: options.ProtectFaint = SensingConfig.protect_faint,
    empty_band: options.EmptyBand = SensingConfig.empty_band,
    gain: options.Gain = None,
    rate: options.Rate = None,
    frequency: Annotated[float | None, options.frequency("--frequency", "Centre of a raw recording.")] = None,
    rbw: Annotated[float | None, options.frequency("--rbw", "Resolution bandwidth of a scan.")] = None,
    bias_tee: options.BiasTee = False,
    watch: Annotated[bool, typer.Option("--watch", help="Repeat the sweep until Ctrl-C.")] = False,
    interval: Annotated[
        float | None,
        options.duration("--interval", "With --watch: from one sweep to the next.", WatchConfig.interval_s),
    ] = None,
    count: Annotated[int | None, typer.Option(metavar="N", help="With --watch: stop after N sweeps.")] = None,
    duration: Annotated[
        float | None, options.duration("--duration", "With --watch: stop after this time.")
    ] = None,
    log: Annotated[
        Path | None, options.file("--log", "Append each sweep's occupancy to this CSV file.")
    ] = None,
    output_path: options.Output = None,
    plot: options.Plot = None,
    export_rtl_power: Annotated[
        Path | None, options.file("--export-rtl-power", "Save the spectrum as rtl_power CSV.")
    ] = None,
    export_wwb: Annotated[
        Path | None, options.file("--export-wwb", "Save the spectrum as Wireless Workbench CSV.")
    ] = None,
    as_json: options.Json = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Say where the time went.")] = False,
    level_column: options.LevelColumn = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    header_line: options.HeaderLine = None,
    sheet: options.Sheet = None,
) -> None:
    """Find which TV channels are free.

    SOURCE is a radio, a recording or a scan: rtl_power, hackrf_sweep, soapy_power, rtl_power_fftw, Shure .sdb2 or .sdb3, Sennheiser WSM, RF Explorer, tinySA, or an analyser's trace.

    Example: wsradio sense sim --plot spectrum.png
    """  # noqa: E501
    if quick and not watch:
        context.with_resource(_quick_start(source))

    from wscore.arguments import refuse_given
    from wscore.errors import RadioError
    from wscore.files.tables import TableOptions
    from wsradio.api.sense import sense as sense_once
    from wsradio.cli.sense_report import describe_timing, print_sensing

    given: dict[str, Any] = {
        "plan": plan,
        "channels": channels,
        "rules": rules,
        "dwell_s": dwell,
        "quick": quick,
        "false_alarm": false_alarm,
        "protect_faint": protect_faint,
        "empty_band": empty_band,
        "gain_db": gain,
        "bias_tee": bias_tee,
        "sample_rate_hz": rate,
        "output": output_path,
        "plot": plot,
        "export_rtl_power": export_rtl_power,
        "export_wwb": export_wwb,
        "log": log,
    }
    table, started_s = TableOptions(separator, decimal, header_line, sheet), perf_counter()
    if watch:
        from wsradio.api.watch import watch as sense_repeatedly
        from wsradio.cli.watch_view import WatchView

        for_files = {"--frequency": frequency, "--rbw": rbw, "--level-column": level_column}
        for_tables = {"an option for tables": table != TableOptions()}
        refuse_given({**for_files, **for_tables}, "a file, and --watch needs a live radio")
        view = WatchView(to_stderr=as_json)
        given |= {"interval_s": WatchConfig.interval_s if interval is None else interval, "count": count}
        result = view.follow(
            sense_repeatedly(source, **given, duration_s=duration, on_progress=view.progress)
        )
    else:
        for_watch = {"--interval": interval, "--count": count, "--duration": duration}
        refuse_given(for_watch, "--watch", "Add --watch, or leave it out.")
        given |= {"frequency_hz": frequency, "rbw_hz": rbw, "level_column": level_column, "table": table}
        with output.progress("Sensing") as advance:
            result = sense_once(source, **given, on_progress=advance)
        output.warn(*result.warnings)
    elapsed_s = perf_counter() - started_s
    if as_json:
        output.print_json(result)
    else:
        print_sensing(result)
    if verbose:
        output.note(describe_timing(result, elapsed_s))
    for path in filter(None, (output_path, *((plot, export_rtl_power, export_wwb) if result.trace else ()))):
        output.note(f"Saved {path}")
    if result.failure:
        what = "The radio was down when the watch ended" if watch else "The sweep stopped part-way"
        raise RadioError(f"{what}: {result.failure}")
