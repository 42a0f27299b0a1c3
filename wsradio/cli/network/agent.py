"""`wsradio agent`."""

from typing import Annotated

import typer

from wsradio.cli import options
from wsradio.cli.network import options as network


def agent(
    site: network.Site,
    name: Annotated[
        str | None, typer.Option("--name", metavar="AP", help="Which access point this is.")
    ] = None,
    key: network.Key = None,
    allow_transmit: options.AllowTransmit = False,
    duration: network.Duration = None,
    as_json: options.Json = False,
) -> None:
    """Sense, report and transmit for one access point.

    It goes silent by itself when it hears an incumbent or loses the controller.

    Example: wsradio agent examples/site/site.toml --name lobby
    """
    from wscore.errors import NetworkError
    from wsradio.api.network.agent import agent as run
    from wsradio.cli import output
    from wsradio.cli.network.log import logger

    result = run(
        site, name=name, key=key, allow_transmit=allow_transmit, duration_s=duration, on_note=logger(as_json)
    )
    if as_json:
        output.print_json(result)
    if duration is not None and not result.reached_controller:
        if result.refusal:
            raise NetworkError(f"the controller refuses: {result.refusal}")
        raise NetworkError("no controller accepted this agent", "Start one with wsradio controller.")
