"""`wsradio calibrate-pathloss`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from wsradio.cli import options, table_options
from wsradio.cli.calibrate import pathloss_options


def _column(name: str, help: str, metavar: str = "COLUMN") -> Any:
    panel = "Columns, by header or by number, if they are not found"
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel)


def calibrate_pathloss(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Tables of path loss or RSSI: CSV, .xlsx or gzip.")
    ],
    floor: Annotated[
        float | None, options.power("--floor", "Levels at or under this were too weak to measure.")
    ] = None,
    max_loss: Annotated[
        float | None, options.decibels("--max-loss", "Losses at or over this were too great to measure.")
    ] = None,
    tx_power: Annotated[
        float | None, options.power("--tx-power", "The power sent, if no column has it.")
    ] = None,
    frequency: Annotated[
        list[float] | None,
        options.frequency("--frequency", "If no column has it. Once, or once for each file."),
    ] = None,
    antenna_gain: pathloss_options.AntennaGain = None,
    precision: pathloss_options.Precision = 0.2,
    model: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the model.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    distance_column: Annotated[str | None, _column("--distance-column", "The length of the link.")] = None,
    loss_column: Annotated[str | None, _column("--loss-column", "Path loss in dB.")] = None,
    rssi_column: Annotated[str | None, _column("--rssi-column", "The received level.")] = None,
    frequency_column: Annotated[str | None, _column("--frequency-column", "The frequency.")] = None,
    link_column: Annotated[
        str | None, _column("--link-column", "A name that pairs a link's readings.")
    ] = None,
    wall_column: Annotated[
        list[str] | None, _column("--wall-column", "A count of walls or floors. Repeat it, or give none.")
    ] = None,
    distance_unit: Annotated[str | None, _column("--distance-unit", "m, cm, km, ft, ...", "UNIT")] = None,
    frequency_unit: Annotated[str | None, _column("--frequency-unit", "Hz, kHz, MHz or GHz.", "UNIT")] = None,
    separator: table_options.Separator = None,
    decimal: table_options.Decimal = None,
    header_line: table_options.HeaderLine = None,
    sheet: table_options.Sheet = None,
) -> None:
    """Fit a site's path loss to tables of readings.

    Gives the distance and frequency exponents, wall losses and shadowing, with 95% intervals.

    Example: wsradio calibrate-pathloss walk.csv --floor=-100dBm -o site.json
    """
    from calibration.pathloss.columns import PathLossColumns
    from calibration.pathloss.readings import parse_antenna_gain
    from wscore.files.tables import TableOptions
    from wsradio.api.calibrate.calibrate_pathloss import calibrate_pathloss as run
    from wsradio.cli import output
    from wsradio.cli.calibrate.pathloss_report import print_result

    walls = tuple(name for name in wall_column if name.lower() != "none") if wall_column else None
    columns = PathLossColumns(
        distance_column,
        frequency_column,
        loss_column,
        rssi_column,
        link_column,
        walls,
        distance_unit,
        frequency_unit,
    )
    with output.progress("Fitting"):
        result = run(
            files,
            frequency_hz=frequency or None,
            tx_power_dbm=tx_power,
            floor_dbm=floor,
            max_loss_db=max_loss,
            antenna_gain_db=None if antenna_gain is None else parse_antenna_gain(antenna_gain),
            precision=precision,
            columns=columns,
            table=TableOptions(separator, decimal, header_line, sheet),
            output=model,
            plot=plot,
        )
    print_result(result, {"model": model, "plot": plot}, as_json)
