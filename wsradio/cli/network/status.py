"""`wsradio status`."""

from typing import Annotated

import typer

from wsradio.cli import options
from wsradio.cli.network import options as network


def status(
    site: network.Site,
    events: Annotated[
        int, typer.Option("--events", metavar="COUNT", help="How much of the audit log to show.")
    ] = 10,
    key: network.Key = None,
    as_json: options.Json = False,
) -> None:
    """Show a running site's channels, grants and agents.

    Example: wsradio status examples/site/site.toml --events 50
    """
    from wsradio.api.network.status import status as ask
    from wsradio.cli import output
    from wsradio.cli.network.status_report import show_status

    result = ask(site, key=key, events=events)
    if as_json:
        output.print_json(result)
    else:
        show_status(result)
