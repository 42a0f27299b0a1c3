"""`wsradio devices` and `wsradio doctor`."""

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
    as_json: options.Json = False,
) -> None:
    """Find out why a radio does not work, and print the fix.

    It checks libraries, modules, permissions, the kernel's DVB driver and other programs, then receives for
    a moment on each radio. It transmits nothing. The status is 1 if it finds a problem.

    Example: wsradio doctor
    """

    from wsradio.api.devices import doctor as diagnose

    with output.progress("Checking radios"):
        result = diagnose(source, network=network)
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
    if count:
        raise typer.Exit(ExitStatus.CHECK_FAILED)
