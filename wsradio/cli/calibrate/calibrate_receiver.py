"""`wsradio calibrate-receiver`."""

import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from wsradio.cli import options


def calibrate_receiver(
    source: options.RadioSource = None,
    generator: Annotated[
        str | None,
        typer.Option(metavar="RADIO", help="Find the level from this calibrated transmitter, cabled in."),
    ] = None,
    level: Annotated[
        float | None, options.power("--level", "Find the level from a signal generator set to this power.")
    ] = None,
    loss: Annotated[float | None, options.decibels("--loss", "Loss of the cable and attenuators.")] = None,
    carrier: Annotated[
        float | None, options.frequency("--carrier", "Find the clock error from a carrier at this frequency.")
    ] = None,
    pilots: Annotated[
        bool, typer.Option("--pilots", help="Find the clock error from ATSC stations.")
    ] = False,
    terminated: Annotated[
        bool, typer.Option("--terminated", help="Find the noise floor and spurs, with a 50 Ω load fitted.")
    ] = False,
    frequencies: options.Frequencies = "430M-790M:20M",
    rate: Annotated[float | None, options.frequency("--rate", "Sample rate for the noise floor.")] = None,
    allow_transmit: options.AllowTransmit = False,
    as_json: options.Json = False,
) -> None:
    """Teach a receiver its level in dBm, its clock error, and its own noise.

    Each run adds to the radio's stored profile. With no options, it shows the profile.

    Example: wsradio calibrate-receiver sim --pilots
    """
    from wsradio.api.calibrate.calibrate_receiver import calibrate_receiver as run
    from wsradio.cli import output
    from wsradio.cli.calibrate.profile_report import print_profile

    # A progress bar would draw over the prompts.
    with output.progress("Calibrating") if level is None else nullcontext() as on_progress:
        result = run(
            source,
            generator=generator,
            level_dbm=level,
            loss_db=loss,
            carrier_hz=carrier,
            pilots=pilots,
            terminated=terminated,
            frequencies_hz=options.frequency_list(frequencies),
            sample_rate_hz=rate,
            allow_transmit=allow_transmit,
            prompt=_wait_for_enter,
            on_progress=on_progress,
        )
    print_profile(result, as_json, transmitter=False)


def _wait_for_enter(instruction: str) -> None:
    from wsradio.cli import output

    if sys.stdin.isatty():
        output.note(f"{instruction}, then press Enter.")
        sys.stdin.readline()
