"""`wsradio demo`."""

from pathlib import Path
from typing import Annotated

import typer

from wsradio.cli import options


def demo(
    seed: options.Seed = 0,
    plot: Annotated[
        Path, typer.Option("--plot", metavar="FILE", help="Where to save the picture: .png, .svg or .pdf.")
    ] = Path("wsradio-demo.png"),
    as_json: options.Json = False,
) -> None:
    """Watch a simulated network sense, share and vacate TV channels.

    Ten access points find the free channels and measure each other, and a controller shares the spectrum.
    Then a microphone switches on. No radio is needed, and nothing is transmitted.

    Example: wsradio demo --seed 7
    """
    from wsradio.api.network.demo import demo as run
    from wsradio.cli import output
    from wsradio.cli.network.story import show_demo

    with output.progress("Running a simulated office") as on_progress:
        result = run(seed=seed, plot=plot, on_progress=on_progress)
    if as_json:
        output.print_json(result)
    else:
        show_demo(result._story, plot)
    if result.radios != result.grants:
        from wscore.errors import WsradioError

        raise WsradioError("the radios do not read back as granted", "Please report this, with the seed.")
