"""`wsradio keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from wsradio.cli import options, output


def keygen(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="controller, an access point or an operator.", show_default=False
        ),
    ],
    path: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Where to save it.", show_default="NAME.key"),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make a key for a site that spans several machines.

    The file stays with its owner. The public key that this prints goes in the site file.

    Example: wsradio keygen controller
    """
    from wsradio.api.keygen import keygen as run

    result = run(name, output=path)
    if as_json:
        output.print_json(result)
        return
    place = "[controller]" if name == "controller" else f"the [[access_points]] or [[operators]] named {name}"
    output.say(f"Wrote {result.path}: keep it secret. In the site file, under {place}, add:")
    output.say(f'public_key = "{result.public_key}"')
