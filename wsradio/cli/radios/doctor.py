"""`wsradio doctor`"""

from typing import Annotated

import typer

from wsradio.cli import options
from wsradio.cli.radios.devices import Network

_STYLES = {"ok": "green", "note": "yellow", "problem": "bold red"}
_INDENT = " " * 9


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
    from textwrap import indent

    from rich.text import Text

    from wscore.errors import ExitStatus
    from wscore.units import counted
    from wsradio.api.radios.doctor import doctor as diagnose
    from wsradio.cli import output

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
