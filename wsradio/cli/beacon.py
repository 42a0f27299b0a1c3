"""`wsradio beacon`."""

from pathlib import Path
from typing import Annotated

import typer

from wscore.errors import ExitStatus
from wscore.units import counted, format_duration, format_frequency
from wsradio.api.config import USUAL_BEACON_INTERVAL_S, BeaconConfig
from wsradio.cli import options, output


def beacon(
    source: options.RadioSource = None,
    sender: Annotated[
        str, typer.Option("--sender", metavar="NAME", help="The name that listeners see, up to 32 bytes.")
    ] = BeaconConfig.sender,
    frequency: Annotated[
        float, options.frequency("--frequency", "The control channel.")
    ] = BeaconConfig.frequency_hz,
    power: Annotated[
        float | None, options.power("--power", "The carrier's power.", "the region's limit")
    ] = None,
    gain: Annotated[float | None, options.decibels("--gain", "In place of a power, if uncalibrated.")] = None,
    payload: Annotated[str, typer.Option("--payload", metavar="TEXT", help="Up to 96 bytes to carry.")] = "",
    count: Annotated[
        int, typer.Option("--count", metavar="N", help="How many to send.")
    ] = BeaconConfig.count,
    interval: Annotated[
        float | None,
        options.duration(
            "--interval", "From one to the next.", f"{USUAL_BEACON_INTERVAL_S:g}s, or the least allowed"
        ),
    ] = None,
    region: Annotated[
        str, typer.Option("--region", metavar="NAME", help="Whose limits on power and duty cycle: eu or us.")
    ] = BeaconConfig.region,
    allow_transmit: options.AllowTransmit = False,
    path: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="NAME", help="Save them as SigMF, with no radio.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Send beacons on the control channel.

    Each carries its sender and its power, so that wsradio rssi can compute the path loss.

    Example: wsradio beacon sim#transmitter --sender ap1
    """
    from wsradio.api.beacon import beacon as run

    with output.progress("Sending beacons") as on_progress:
        result = run(
            source,
            sender=sender,
            frequency_hz=frequency,
            power_dbm=power,
            gain_db=gain,
            payload=payload,
            count=count,
            interval_s=interval,
            region=region,
            allow_transmit=allow_transmit,
            output=path,
            on_progress=on_progress,
        )
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
    else:
        what = f"{counted(result.sent, 'beacon')} from {result.sender}"
        what += f" at {format_frequency(result.frequency_hz)}"
        what += "" if result.power_dbm is None else f", {result.power_dbm:g} dBm"
        what += " (simulated)" * result.simulated
        output.say(f"Saved {what}: {result.path}" if result.path else f"Sent {what}", "bold")
        output.say(
            f"{format_duration(result.airtime_s)} every {format_duration(result.interval_s)}: a duty cycle "
            f"of {100 * result.duty_cycle:.2g}%, where the limit is {100 * result.duty_cycle_limit:.2g}%."
        )
    if result.interrupted:
        raise typer.Exit(ExitStatus.INTERRUPTED)
