"""`wsradio controller`, `wsradio agent` and `wsradio client`."""

from typing import Annotated

import typer

from wscore.errors import NetworkError
from wsradio.api.config import DEFAULT_CLIENT_DEMAND_MBPS
from wsradio.cli import options, output


def controller(
    site: options.Site,
    key: options.Key = None,
    duration: options.RunFor = None,
    as_json: options.Json = False,
) -> None:
    """Share a site's spectrum among its access points.

    It grants what the rules, the database and sensing all allow, and serves a status page.

    Example: wsradio controller examples/site/site.toml
    """
    from wsradio.api.nodes import controller as run

    result = run(site, key=key, duration_s=duration, on_note=output.logger(as_json))
    if as_json:
        output.print_json(result)


def agent(
    site: options.Site,
    name: Annotated[
        str | None, typer.Option("--name", metavar="AP", help="Which access point this is.")
    ] = None,
    key: options.Key = None,
    allow_transmit: options.AllowTransmit = False,
    duration: options.RunFor = None,
    as_json: options.Json = False,
) -> None:
    """Sense, report and transmit for one access point.

    It goes silent by itself when it detects an incumbent or loses the controller.

    Example: wsradio agent examples/site/site.toml --name lobby
    """
    from wsradio.api.nodes import agent as run

    result = run(
        site,
        name=name,
        key=key,
        allow_transmit=allow_transmit,
        duration_s=duration,
        on_note=output.logger(as_json),
    )
    if as_json:
        output.print_json(result)
    if duration is not None and not result.reached_controller:
        if result.refusal:
            raise NetworkError(f"the controller refuses: {result.refusal}")
        raise NetworkError("no controller accepted this agent", "Start one with wsradio controller.")


def client(
    site: options.Site,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The client's name, which goes on the air.")
    ],
    demand: Annotated[
        float, typer.Option("--demand", metavar="MBPS", help="The rate it asks for, in Mbit/s.")
    ] = DEFAULT_CLIENT_DEMAND_MBPS,
    radio: Annotated[
        str | None,
        typer.Option("--radio", metavar="RADIO", help="Its radio.", show_default="the attached radio"),
    ] = None,
    key: options.Key = None,
    allow_transmit: options.AllowTransmit = False,
    duration: options.RunFor = None,
    as_json: options.Json = False,
) -> None:
    """Join the strongest access point over the control channel.

    It states its demand, follows the access point's bands, and tells the access point when it leaves.

    Example: wsradio client examples/site/site.toml --name laptop --demand 25
    """
    from wsradio.api.nodes import client as run

    result = run(
        site,
        name=name,
        demand_mbps=demand,
        radio=radio,
        key=key,
        allow_transmit=allow_transmit,
        duration_s=duration,
        on_note=output.logger(as_json),
    )
    if as_json:
        output.print_json(result)
    if duration is not None and result.ap is None:
        raise NetworkError("no access point accepted this client", "Check wsradio status, or run for longer.")
