"""`wsradio retune`."""

from typing import Annotated

import typer

from wsradio.cli import options
from wsradio.cli.network import options as network


def retune(
    site: network.Site,
    ap: Annotated[str, typer.Argument(metavar="AP", help="The access point.", show_default=False)],
    channels: Annotated[
        str | None,
        typer.Option("--channels", metavar="LIST", help="Such as 21-22,29: one radio to each run."),
    ] = None,
    off: Annotated[bool, typer.Option("--off", help="Keep it silent.")] = False,
    auto: Annotated[bool, typer.Option("--auto", help="Hand it back to the allocator.")] = False,
    key: network.Key = None,
    as_json: options.Json = False,
) -> None:
    """Grant an access point channels by hand.

    The grant is validated like any other, neighbours make way first, and the radios are read back.

    Example: wsradio retune examples/site/site.toml lobby --channels 24-25
    """
    from wscore.errors import ExitStatus
    from wsradio.api.network.retune import retune as run
    from wsradio.api.network.status import OUT_OF_TOUCH
    from wsradio.cli import output

    with output.progress("Retuning"):
        result = run(site, ap, channels, off=off, auto=auto, key=key)
    name = f"{result.ap}{' (simulated)' if result.simulated else ''}"
    bands = ", ".join(f"{sent.low_mhz:g}-{sent.high_mhz:g} MHz" for sent in result.radios) or "silence"
    if as_json:
        output.print_json(result)
    elif auto:
        output.say(f"{name} is back with the allocator.")
    elif result.confirmed:
        output.say(f"{name} reads back {bands}, and stays so until --auto.")
    elif result.note in OUT_OF_TOUCH:
        output.say(f"The order stands for {name}, but its agent is not reporting, so nothing is read back.")
        output.say("An agent that has lost the controller goes silent when its lease ends.")
    else:
        why = f" ({result.note})" if result.note else ""
        output.say(f"The order stands, but {name} has not followed yet: it reads back {bands}{why}.")
    if not result.confirmed:
        raise typer.Exit(ExitStatus.INCONCLUSIVE)
