"""`wsradio client`."""

from typing import Annotated

import typer

from wsradio.cli import options
from wsradio.cli.network import options as network


def client(
    site: network.Site,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The client's name, which goes on the air.")
    ],
    demand: Annotated[
        float, typer.Option("--demand", metavar="MBPS", help="The rate it asks for, in Mbit/s.")
    ] = 3.0,
    radio: Annotated[
        str | None,
        typer.Option("--radio", metavar="RADIO", help="Its radio.", show_default="the attached radio"),
    ] = None,
    allow_transmit: options.AllowTransmit = False,
    duration: network.Duration = None,
    as_json: options.Json = False,
) -> None:
    """Join the strongest access point over the control channel.

    It states its demand, follows the access point's bands, and says goodbye when it stops.

    Example: wsradio client examples/site/site.toml --name laptop --demand 25
    """
    from wscore.errors import NetworkError
    from wsradio.api.network.client import client as run
    from wsradio.cli import output
    from wsradio.cli.network.log import logger

    result = run(
        site,
        name=name,
        demand_mbps=demand,
        radio=radio,
        allow_transmit=allow_transmit,
        duration_s=duration,
        on_note=logger(as_json),
    )
    if as_json:
        output.print_json(result)
    if duration is not None and result.ap is None:
        raise NetworkError("no access point accepted this client", "Check wsradio status, or run for longer.")
