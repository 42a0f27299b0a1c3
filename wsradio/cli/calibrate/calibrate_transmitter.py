"""`wsradio calibrate-transmitter`."""

from typing import Annotated

import typer

from wsradio.cli import options


def calibrate_transmitter(
    source: options.RadioSource = None,
    receiver: Annotated[
        str | None, typer.Option(metavar="RADIO", help="The calibrated receiver that is cabled to it.")
    ] = None,
    loss: Annotated[float | None, options.decibels("--loss", "Loss of the cable and attenuators.")] = None,
    max_power: Annotated[
        float, options.power("--max-power", "Stop raising the gain at this output.", "20dBm")
    ] = 20.0,
    declare: Annotated[
        float | None, options.power("--declare", "Measure nothing: a full-scale tone gives this at --gain.")
    ] = None,
    gain: options.Gain = None,
    frequencies: options.Frequencies = "430M-790M:20M",
    allow_transmit: options.AllowTransmit = False,
    as_json: options.Json = False,
) -> None:
    """Measure a transmitter's output, so that its power can be set in dBm.

    Cable it to the receiver through an attenuator. With no options, this shows the stored profile.

    Example: wsradio calibrate-transmitter sim:bench#transmitter --receiver sim:bench#analyser --loss 40dB
    """
    from wsradio.api.calibrate.calibrate_transmitter import calibrate_transmitter as run
    from wsradio.cli import output
    from wsradio.cli.calibrate.profile_report import print_profile

    with output.progress("Calibrating") as on_progress:
        result = run(
            source,
            receiver=receiver,
            loss_db=loss,
            max_power_dbm=max_power,
            declared_dbm=declare,
            gain_db=gain,
            frequencies_hz=options.frequency_list(frequencies),
            allow_transmit=allow_transmit,
            on_progress=on_progress,
        )
    if declare is not None and not as_json:
        output.say(f"Declared: a full-scale tone gives {declare:.1f} dBm at a gain of {gain:g} dB.")
    print_profile(result, as_json, transmitter=True)
