"""Options that the network's commands share. Like all that a command imports at once, it loads quickly."""

from pathlib import Path
from typing import Annotated

import typer

from wsradio.cli import options

Site = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Key = Annotated[
    Path | None,
    typer.Option(
        "--key",
        metavar="FILE",
        help="Your key, on a site that lists keys.",
        show_default="NAME.key beside SITE",
    ),
]
Duration = Annotated[float | None, options.duration("--duration", "How long to run.", "until Ctrl-C")]
