"""`wsradio report`."""

from pathlib import Path
from typing import Annotated

import typer

from wsradio.cli import options, output


def report(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE",
            help="A monitor's store, an occupancy log, or a result that was saved as JSON.",
            show_default=False,
        ),
    ],
    output_path: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The HTML file to write.", show_default="SOURCE.html"
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The report's title.")] = None,
    as_json: options.Json = False,
) -> None:
    """Write a report that stands alone and prints well.

    SOURCE is from monitor, sense --log, or the --json of sense, mask, calibrate-pathloss or plan-site.

    Example: wsradio report night.sqlite --title "Town hall" -o report.html
    """
    from wsradio.api.report import report as write

    result = write(source, output=output_path or source.with_name(f"{source.stem}.html"), title=title)
    if as_json:
        output.print_json(result)
    else:
        output.say("Simulated: " * result.simulated + result.answer, "bold")
    output.note(f"Saved {result.output}")
