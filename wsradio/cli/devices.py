"""`wsradio devices` and `wsradio doctor`."""

from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from wscore.errors import ExitStatus
from wscore.units import counted, format_frequency
from wsradio.cli import options, output

if TYPE_CHECKING:
    from radio.drivers.diagnosis import FoundRadio
    from radio.info import Capabilities

Network = Annotated[bool, typer.Option("--network", help="Let SoapySDR search the network too.")]

_STYLES = {"ok": "green", "note": "yellow", "problem": "bold red"}
_REPORT = Path("wsradio-self-test.json")
_INDENT = " " * 9


def devices(network: Network = False, as_json: options.Json = False) -> None:
    """List the attached radios, and what each can do.

    Each is listed under the name to give other commands as their SOURCE.

    Example: wsradio devices
    """
    from wsradio.api.devices import devices as find

    with output.progress("Looking for radios"):
        result = find(network=network)
    if as_json:
        output.print_json(result)
        return
    if not result.radios:
        output.say("No radio was found. To try a simulated one: wsradio sense sim")
    for number, radio in enumerate(result.radios):
        output.say(("\n" if number else "") + radio.source, "bold")
        for label, text in _facts(radio):
            output.say(f"  {label:<10}{text}")
    if result.problems:
        subjects = ", ".join(check.subject for check in result.problems)
        output.warn(f"Not working: {subjects}. For the fix, run wsradio doctor.")
    if result.unsearched_drivers:
        output.note(f"Not searched without --network: {', '.join(result.unsearched_drivers)}.")


def _facts(radio: "FoundRadio") -> list[tuple[str, str]]:
    """The labelled lines that describe one radio."""
    if radio.info is None:
        return [("Problem", radio.check.finding)]
    return [
        ("Model", radio.info.model),
        ("Receives", _describe_limits(radio.info.receive)),
        ("Sends", _describe_limits(radio.info.transmit)),
        ("Profile", "stored" if radio.has_profile else "none, so levels are in dBFS"),
    ]


def _describe_limits(limits: "Capabilities | None") -> str:
    from radio.info import describe_ranges

    if limits is None:
        return "no"
    rates_hz, gains_db = limits.sample_rate_ranges_hz, limits.gains_db
    lowest, highest, usual = (
        format_frequency(round(hz, -3), "S/s")
        for hz in (rates_hz[0][0], rates_hz[-1][1], limits.default_sample_rate_hz)
    )
    gain = f"gain {gains_db[0]:g} to {gains_db[-1]:g} dB" if len(gains_db) > 1 else "fixed gain"
    bits = f", {limits.bits} bits" if limits.bits else ""
    rates = f"{lowest} to {highest}, and {usual} by default"
    return f"{describe_ranges(limits.frequency_ranges_hz)}, {gain}{bits}\n{'':12}{rates}"


def doctor(
    source: Annotated[
        str | None, typer.Argument(metavar="SOURCE", help="One radio to check.", show_default="all")
    ] = None,
    network: Network = False,
    self_test: Annotated[
        bool, typer.Option("--self-test", help="Measure one radio's rate, gain, settling and spectrum.")
    ] = False,
    rate: Annotated[float | None, options.frequency("--rate", "Sample rate for the self-test.")] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Save the self-test's report here.",
            show_default=str(_REPORT),
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Find out why a radio does not work, and print the fix.

    It checks libraries, modules, permissions, the kernel's DVB driver and other programs, then receives for
    a moment on each radio. It transmits nothing. The status is 1 if it finds a problem.

    --self-test needs no other equipment. It saves a report with no personal data, to attach to a bug report.

    Example: wsradio doctor
    """
    from wsradio.api.devices import doctor as diagnose

    report = report or (_REPORT if self_test else None)
    with output.progress("Testing the radio" if self_test else "Checking radios") as on_progress:
        result = diagnose(
            source,
            network=network,
            self_test=self_test,
            sample_rate_hz=rate,
            output=report,
            on_progress=on_progress,
        )
    count = len(result.problems)
    if as_json:
        output.print_json(result)
    else:
        output.say(f"Found {counted(count, 'problem')}.\n" if count else "All is well.\n", "bold")
        for check in result.checks:
            named = check.finding.startswith(check.subject)
            line = check.finding if named else f"{check.subject}: {check.finding}"
            output.say(Text.assemble((f"{check.status:<9}", _STYLES[check.status]), output.printable(line)))
            if check.fix:
                output.say(indent(check.fix, _INDENT))
    if report:
        output.note(f"Saved the report as {report}. It has no serial number, name or path.")
    if count:
        raise typer.Exit(ExitStatus.CHECK_FAILED)
