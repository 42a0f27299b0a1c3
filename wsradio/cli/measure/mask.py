"""`wsradio mask`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from wsradio.cli import band_options, options, table_options

_MASKS = (
    "fcc-2008, paper, fcc-portable-40mw, fcc-portable-100mw, fcc-sensing-only, fcc-fixed, 802.11ag or a file."
)


def mask(
    source: options.Source = None,
    channel: band_options.Channel = None,
    plan: options.Plan = "us",
    centre: band_options.Centre = None,
    width: band_options.Width = None,
    name: Annotated[str, typer.Option("--mask", metavar="MASK", help=_MASKS)] = "fcc-2008",
    l_db: band_options.L = None,
    alpha: band_options.Alpha = None,
    eirp: Annotated[float | None, options.power("--eirp", "The device's class, for fcc-fixed.")] = None,
    detector: Annotated[Literal["average", "peak"], typer.Option(help="How emissions are read.")] = "average",
    gate: Annotated[bool, typer.Option(help="Measure a bursty signal only while it is on.")] = True,
    loss: Annotated[float, options.decibels("--loss", "Loss of the cable and attenuators.")] = 0.0,
    noise: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same measurement with the transmitter off.")
    ] = None,
    full_scale: Annotated[
        float | None, options.power("--full-scale", "What 0 dB stands for, where there is no calibration.")
    ] = None,
    rbw: Annotated[float | None, options.frequency("--rbw", "The RBW of an analyser's trace.")] = None,
    dwell: Annotated[
        float | None,
        options.duration("--dwell", "How long to listen at each tuning.", "50ms, or all of a file"),
    ] = None,
    frequency: options.Frequency = None,
    rate: options.Rate = None,
    gain: options.Gain = None,
    bias_tee: options.BiasTee = False,
    transmitter: Annotated[
        str | None, typer.Option(metavar="RADIO", help="Key this radio with the OFDM test signal.")
    ] = None,
    tx_power: Annotated[float | None, options.power("--tx-power", "The keyed radio's mean output.")] = None,
    tx_gain: Annotated[
        float | None, options.decibels("--tx-gain", "Its gain, in place of a power.", "the lowest")
    ] = None,
    allow_transmit: options.AllowTransmit = False,
    plot: options.Plot = None,
    output_path: options.Output = None,
    as_json: options.Json = False,
    level_column: table_options.LevelColumn = None,
    separator: table_options.Separator = None,
    decimal: table_options.Decimal = None,
    header_line: table_options.HeaderLine = None,
    sheet: table_options.Sheet = None,
) -> None:
    """Check a transmitter against a spectral mask.

    SOURCE is a recording, an analyser's trace or a live radio. Exit status: 0 pass, 1 fail, 4 inconclusive.

    Example: wsradio mask sim:lab --channel 30 --mask fcc-2008 --plot mask.png
    """
    from wscore.errors import ExitStatus
    from wscore.files.tables import TableOptions
    from wsradio.api.measure.mask import mask as run
    from wsradio.cli import output
    from wsradio.cli.measure.mask_report import print_mask

    with output.progress("Measuring") as on_progress:
        result = run(
            source,
            channel=channel,
            plan=plan,
            centre_hz=centre,
            width_hz=width,
            mask=name,
            l_db=l_db,
            alpha_db_per_mhz=alpha,
            eirp_dbm=eirp,
            detector=detector,
            gate=gate,
            loss_db=loss,
            noise=noise,
            full_scale_dbm=full_scale,
            rbw_hz=rbw,
            level_column=level_column,
            table=TableOptions(separator, decimal, header_line, sheet),
            dwell_s=dwell,
            frequency_hz=frequency,
            sample_rate_hz=rate,
            gain_db=gain,
            bias_tee=bias_tee,
            transmitter=transmitter,
            tx_power_dbm=tx_power,
            tx_gain_db=tx_gain,
            allow_transmit=allow_transmit,
            output=output_path,
            plot=plot,
            on_progress=on_progress,
        )
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
    else:
        print_mask(result)
    if result.verdict != "pass":
        raise typer.Exit(ExitStatus.CHECK_FAILED if result.verdict == "fail" else ExitStatus.INCONCLUSIVE)
