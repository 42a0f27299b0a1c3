"""`wsradio monitor`."""

import shlex
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from measure.sensing.config import SensingConfig
from wscore.arguments import DEFAULT_PLAN
from wscore.errors import FileError, RadioError
from wsradio.api.config import MONITOR_PORT, MonitorConfig
from wsradio.cli import options, output

if TYPE_CHECKING:
    from wsradio.api.monitor import MonitorResult


def monitor(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...",
            help="Radios, each with a label: rtlsdr:SERIAL#roof, rtltcp:HOST:PORT#stage, soapy:..., sim.",
            show_default="the attached radio",
        ),
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The SQLite file to keep or continue.", show_default="monitor-DATE.sqlite"
        ),
    ] = None,
    plan: options.Plan = DEFAULT_PLAN,
    channels: options.Channels = None,
    rules: options.Rules = None,
    duration: options.RunFor = None,
    interval: Annotated[
        float, options.duration("--interval", "The shortest time from one sweep to the next.")
    ] = MonitorConfig.interval_s,
    dwell: options.Dwell = SensingConfig.dwell_s,
    quick: options.Quick = SensingConfig.quick,
    false_alarm: options.FalseAlarm = MonitorConfig.false_alarm,
    protect_faint: options.ProtectFaint = SensingConfig.protect_faint,
    empty_band: options.EmptyBand = SensingConfig.empty_band,
    gain: options.Gain = None,
    rate: Annotated[float | None, options.frequency("--rate", "Sample rate of the radios.")] = None,
    bias_tee: options.BiasTee = False,
    max_size: Annotated[
        float, options.size("--max-size", "Thin old sweeps to keep the store under this.")
    ] = MonitorConfig.max_size_bytes,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the page listens. 0.0.0.0 opens it to the network.")
    ] = MonitorConfig.host,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", help="The page's port; 0 for any.", show_default=str(MONITOR_PORT)),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Watch the channels for a night or a week, with a live page.

    It keeps every sweep in a store for wsradio report, serves /metrics for Prometheus, and carries on when a radio is unplugged.

    Example: wsradio monitor sim --channels 21-26 --store night.sqlite
    """  # noqa: E501
    from wsradio.api.monitor import monitor as run

    with _sigterm_as_ctrl_c():
        result = run(
            sources,
            store=store,
            plan=plan,
            channels=channels,
            rules=rules,
            duration_s=duration,
            interval_s=interval,
            dwell_s=dwell,
            quick=quick,
            false_alarm=false_alarm,
            protect_faint=protect_faint,
            empty_band=empty_band,
            gain_db=gain,
            bias_tee=bias_tee,
            sample_rate_hz=rate,
            max_size_bytes=max_size,
            host=host,
            port=port,
            on_note=output.logger(as_json),
        )
    if as_json:
        output.print_json(result)
    else:
        _print_summary(result)
    if result.failure:
        cause = f"the latest sweeps could not be saved ({result.failure})"
        raise FileError(result.store, cause, "Make room on the disk. What was saved before is whole.")
    if all(sensor.failure and not sensor.sweeps for sensor in result.sensors):
        raise RadioError(f"No radio could sweep: {result.sensors[0].failure}")


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Let a service manager end the monitor as a user does, with its summary and status 0."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _print_summary(result: "MonitorResult") -> None:
    from wsradio.cli.occupancy_report import occupancy_lines, stretch_lines

    summary, unit = result.occupancy, result.sensors[0].unit if len(result.sensors) == 1 else None
    output.say()
    for line in (*occupancy_lines(summary, unit), *stretch_lines(summary.clear_stretches, throughout=True)):
        output.say(line)
    output.say()
    for sensor in result.sensors:
        if sensor.failure:
            output.say(f"{sensor.name} was down at the end: {sensor.failure}", "yellow")
        elif sensor.occupancy.gap_share == 1:
            output.say(f"{sensor.name} swept, but could judge no channel.", "yellow")
    if result.simulated:
        output.say("Simulated.", "bold yellow")
    output.say(f"For a report: wsradio report {shlex.quote(str(result.store))} -o report.html", "dim")
