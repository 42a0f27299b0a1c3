"""`wsradio transmit`."""

from typing import Annotated

import typer

from wscore.arguments import DEFAULT_PLAN
from wscore.units import format_duration, format_frequency
from wsradio.api.config import MAX_TRANSMIT_S, TransmitConfig
from wsradio.cli import options, output

_CENTRE = options.frequency("--frequency", "The centre to send on, in place of a channel.")
_CENTRE.param_decls = ("--centre",)  # A second name, which is the one that mask has for it.


def transmit(
    source: options.RadioSource = None,
    channel: options.Channel = None,
    plan: options.Plan = DEFAULT_PLAN,
    frequency: Annotated[float | None, _CENTRE] = None,
    width: options.Width = None,
    tone: Annotated[bool, typer.Option("--tone", help="Send a plain carrier at the centre.")] = False,
    duration: Annotated[
        float, options.duration("--duration", f"How long to send, up to {MAX_TRANSMIT_S / 3600:g}h.")
    ] = TransmitConfig.duration_s,
    power: Annotated[float | None, options.power("--power", "Mean output. Needs a calibration.")] = None,
    gain: Annotated[
        float | None, options.decibels("--gain", "Gain, in place of a power.", "the lowest")
    ] = None,
    allow_transmit: options.AllowTransmit = False,
    as_json: options.Json = False,
) -> None:
    """Send an OFDM test signal or a tone, for a limited time.

    Nothing is sensed first: use a cable and an attenuator, or a channel that you may use.

    Example: wsradio transmit sim#transmitter --channel 33 --power 40mW --duration 5s
    """
    from wsradio.api.transmit import transmit as run

    with output.progress("Transmitting") as on_progress:
        result = run(
            source,
            channel=channel,
            plan=plan,
            frequency_hz=frequency,
            width_hz=width,
            signal="tone" if tone else "ofdm",
            duration_s=duration,
            power_dbm=power,
            gain_db=gain,
            allow_transmit=allow_transmit,
            on_progress=on_progress,
        )
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
        return
    what = "a tone" if tone else f"{format_frequency(result.width_hz)} of OFDM"
    simulated = " (simulated)" if result.simulated else ""
    at, lasted = format_frequency(result.frequency_hz), format_duration(result.duration_s)
    output.say(f"Sent {what} at {at} for {lasted}{simulated}.", "bold")
    level = "Power unknown (no calibration)" if result.power_dbm is None else f"{result.power_dbm:.1f} dBm"
    rate = format_frequency(result.sample_rate_hz, "S/s")
    output.say(f"{level}, gain {result.gain_db:g} dB, {rate}. {result.source} is silent again.")
