"""`wsradio calibrate-pathloss` and `wsradio survey-pathloss`."""

import re
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibration.pathloss.config import (
    DEFAULT_LINKS,
    DEFAULT_TX_POWER_DBM,
    PathLossConfig,
    parse_antenna_gain,
)
from wscore.errors import InputError
from wscore.units import counted, format_frequency, parse_distance_m, parse_duration_s
from wsradio.cli import options, output

if TYPE_CHECKING:
    from calibration.pathloss.calibrate import PathLossResult
    from calibration.pathloss.regression import Estimate
    from calibration.pathloss.sounder import SounderReading
    from calibration.pathloss.survey import SurveyStop


AntennaGain = Annotated[
    str | None,
    typer.Option(
        "--antenna-gain", metavar="GAINS", help="Of both antennas together: 4dB, or 433M:1dB,600M:4dB."
    ),
]
Precision = Annotated[
    float,
    typer.Option(
        "--precision",
        metavar="NUMBER",
        help="Say how many links would give the frequency exponent to ± this.",
    ),
]

_EXPONENTS = {"distance_exponent": "Distance exponent", "frequency_exponent": "Frequency exponent"}


def _column(name: str, help: str, metavar: str = "COLUMN") -> Any:
    panel = "Columns, by header or by number, if they are not found"
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel)


def _walk(name: str, help: str, metavar: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel="Walks with positions")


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
    antenna_gain: AntennaGain = None,
    precision: Precision = PathLossConfig.precision,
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
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    header_line: options.HeaderLine = None,
    sheet: options.Sheet = None,
    tx_position: Annotated[
        list[str] | None,
        _walk(
            "--tx-position",
            "The transmitter: latitude,longitude, or x,y in metres. Once, or once for each file.",
            "POSITION",
        ),
    ] = None,
    track: Annotated[
        list[Path] | None, _walk("--track", "A GPX track, for a log of times and levels.", "FILE")
    ] = None,
    time_zone: Annotated[
        str | None, _walk("--time-zone", "Of the log's times: Europe/Rome, UTC or +02:00.", "ZONE")
    ] = None,
    clock_offset: Annotated[
        str | None, _walk("--clock-offset", "How far the log's clock is ahead of GPS: 12s, or -2min.", "TIME")
    ] = None,
    latitude_column: Annotated[str | None, _column("--latitude-column", "The receiver's latitude.")] = None,
    longitude_column: Annotated[str | None, _column("--longitude-column", "Its longitude.")] = None,
    x_column: Annotated[str | None, _column("--x-column", "Or its x on a plan.")] = None,
    y_column: Annotated[str | None, _column("--y-column", "Its y.")] = None,
    time_column: Annotated[str | None, _column("--time-column", "The time, for a track.")] = None,
) -> None:
    """Fit a site's path loss to tables of readings.

    Gives the distance and frequency exponents, wall losses and shadowing, with 95% intervals.

    Example: wsradio calibrate-pathloss walk.csv --floor=-100dBm -o site.json
    """
    from calibration.pathloss.columns import PathLossColumns
    from wscore.files.tables import TableOptions
    from wsradio.api.pathloss import calibrate_pathloss as run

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
        latitude_column,
        longitude_column,
        x_column,
        y_column,
        time_column,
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
            tx_position=tx_position or None,
            track=track,
            time_zone=time_zone,
            clock_offset_s=None if clock_offset is None else _clock_offset_s(clock_offset),
        )
    _print_fit(result, {"model": model, "plot": plot}, as_json)


def _clock_offset_s(text: str) -> float:
    """Read the value of `--clock-offset`: a duration that may be negative or zero."""
    size = text.strip().lstrip("+-\N{MINUS SIGN}")
    if re.fullmatch(r"0*\.?0+\s*[a-z]*", size):
        return 0.0
    try:
        return parse_duration_s(size) * (1 if text.strip() in (size, f"+{size}") else -1)
    except InputError as error:
        raise InputError(f"--clock-offset: {error.cause}", error.fix) from None


def survey_pathloss(
    source: options.RadioSource = None,
    transmitter: Annotated[
        str | None,
        typer.Option(metavar="RADIO", help="The radio that sends. A scene's is named transmitter."),
    ] = None,
    readings: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The table of readings, to begin or to resume."),
    ] = Path("pathloss-survey.csv"),
    frequencies: Annotated[
        str | None, typer.Option(metavar="LIST", help="Where you may transmit, such as 433.92M,515M,695M.")
    ] = None,
    links: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="How many places to measure, in all.", show_default=str(DEFAULT_LINKS)
        ),
    ] = None,
    distances: Annotated[
        str | None, typer.Option(metavar="LIST", help="Or plan a distance for each, such as 3,5,10,20m.")
    ] = None,
    tx_power: Annotated[
        float | None, options.power("--tx-power", "The power to send.", DEFAULT_TX_POWER_DBM)
    ] = None,
    tx_gain: Annotated[
        float | None, options.decibels("--tx-gain", "Or a fixed gain, for a transmitter with no profile.")
    ] = None,
    antenna_gain: AntennaGain = None,
    precision: Precision = PathLossConfig.precision,
    allow_transmit: options.AllowTransmit = False,
    model: Annotated[Path | None, typer.Option("--model", metavar="FILE", help="Save the model.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Measure a site's path loss with two radios.

    It asks you to move the receiver, RADIO, from place to place, and saves each reading at once.

    Example: wsradio survey-pathloss 'sim#wideband' --model site.json
    """
    from radio.sources import names_radio
    from wsradio.api.pathloss import survey_pathloss as run

    simulated = source is not None and names_radio(source) and source.lower().startswith("sim")
    # A progress bar would draw over the prompts.
    with output.progress("Surveying") if simulated else nullcontext() as advance:
        survey = run(
            source,
            output=readings,
            transmitter=transmitter,
            frequencies_hz=None if frequencies is None else options.frequency_list(frequencies),
            links=links,
            distances_m=None if distances is None else _distances_m(distances),
            tx_power_dbm=tx_power,
            tx_gain_db=tx_gain,
            antenna_gain_db=None if antenna_gain is None else parse_antenna_gain(antenna_gain),
            precision=precision,
            allow_transmit=allow_transmit,
            model=model,
            plot=plot,
            move=None if simulated else _ask_to_move,
            on_reading=(lambda stop, _: advance(stop.number / stop.total)) if advance else _print_reading,
        )
    if earlier := survey.rows_used + survey.rows_left_out - survey.readings_taken:
        output.note(
            f"Resumed {readings}: kept its {earlier:,} readings and took {survey.readings_taken:,} more."
        )
    saved = {"readings": readings, "model": model, "plot": plot}
    _print_fit(survey, saved, as_json)


def _distances_m(text: str) -> list[float]:
    """Read the value of `--distances`, in metres."""
    items = text.split(",")
    try:
        distances_m = [parse_distance_m(item) for item in items]
    except InputError as error:
        raise InputError(f"--distances: {error.cause}", error.fix) from None
    units = {item.strip().lstrip("0123456789.+ ").lower() for item in items}
    if "" in units and units - {"", "m"}:
        raise InputError("--distances mixes a unit with bare numbers", "Give each its unit: 10ft,20ft.")
    return distances_m


def _ask_to_move(stop: "SurveyStop") -> "SurveyStop | None":
    """Ask the operator to move the receiver. Return the stop with any typed distance, or None to finish."""
    apart = "" if stop.distance_m is None else f", {stop.distance_m:g} m from the transmitter"
    if stop.resumed:
        task = f"Put the receiver back exactly where it was{apart}, and press Enter"
    elif apart:
        task = f"Move the receiver to a new place{apart}, and press Enter"
    else:
        task = "Move the receiver to a new place. Type its distance, or just press Enter"
    while True:
        output.note(f"Link {stop.number} of {stop.total}. {task} (q finishes):")
        line = sys.stdin.readline()
        if not line or line.strip().lower() in ("q", "quit"):
            return None
        if stop.resumed and line.strip():
            output.note("This link keeps the distance that it was begun with.")
            continue
        try:
            return replace(stop, distance_m=parse_distance_m(line.strip())) if line.strip() else stop
        except InputError as error:
            output.print_error(error)


def _print_reading(_: "SurveyStop", reading: "SounderReading") -> None:
    level = f"{reading.level:.1f} {reading.unit}"
    shown = {
        "heard": level,
        "too-weak": f"under {level}",
        "unsteady": "unsteady: keep still, and clear of the antennas",
        "overload": "overload: move further away",
    }
    output.note(f"  {format_frequency(reading.frequency_hz):>12}  {shown[reading.state]}")


def _print_fit(result: "PathLossResult", saved: Mapping[str, Path | None], as_json: bool) -> None:
    """Print the fit and the names of the `saved` files. Warnings come last, where they are seen."""
    if as_json:
        output.print_json(result)
    else:
        output.say(_headline(result), "bold")
        output.say()
        _print_terms(result)
        output.say()
        _print_comparisons(result)
        _print_remarks(result, saved)
    output.warn(*result.warnings)


def _headline(result: "PathLossResult") -> str:
    found = [
        f"{name} {estimate.value:z.2f}"
        for key, name in _EXPONENTS.items()
        if (estimate := result.intervals[key])
    ]
    readings = counted(result.rows_used, "simulated reading" if result.model.simulated else "reading")
    headline = f"{', '.join(found).capitalize()}, from {readings}"
    counts = {"at the floor": result.rows_censored, "more left out": result.rows_left_out}
    aside = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{headline} ({aside})" if aside else headline


def _print_terms(result: "PathLossResult") -> None:
    model, table = result.model, output.table("Term", ">Fit", ">95% interval", "")

    def add(name: str, estimate: "Estimate | None", remark: str, digits: int = 1) -> None:
        if estimate:
            value, low, high = (f"{x:z.{digits}f}" for x in (estimate.value, estimate.low, estimate.high))
            table.add_row(output.printable(name), value, f"{low} to {high}", remark)

    for key, name in _EXPONENTS.items():
        if key in result.undetermined:
            table.add_row(name, "-", "", output.printable(result.undetermined[key]))
        elif key == "frequency_exponent" and result.paired_links:
            add(
                name,
                result.intervals[key],
                f"from {counted(result.paired_links, 'link')} read in several bands",
                2,
            )
        else:
            add(name, result.intervals[key], "", 2)
    at_mhz = model.frequency_mhz if model.frequency_exponent is None else 1.0
    at = f"dB at 1 m and {format_frequency(at_mhz * 1e6)}" if at_mhz else "dB at 1 m"
    add("Intercept", result.intervals["intercept_db"], at)
    for name, loss in result.wall_intervals.items():
        add(name[:40], loss, "dB each", 2)
    add("Shadowing", result.intervals["sigma_db"], "dB, standard deviation")
    add("Carry error", result.intervals["carry_error_db"], "dB, predicting a link from its lowest band")
    output.console().print(table)


def _print_comparisons(result: "PathLossResult") -> None:
    """Print the errors of this fit and of the reference models on the same readings."""
    model, error_db = result.model, result.cross_validated_error_db
    scored = result.comparisons[0].rms_error_db is not None
    errors = [">RMS error", ">Bias", ">In range"] if scored else [">RMS error"]
    table = output.table("Model", ">Distance", ">Frequency", *errors)
    exponents = [
        "-" if x is None else f"{x:z.2f}" for x in (model.distance_exponent, model.frequency_exponent)
    ]
    if error_db is None:
        table.add_row("This fit", *exponents, "-")
    else:
        table.add_row("This fit, cross-validated", *exponents, f"{error_db:.1f} dB")
    for one in result.comparisons:
        figures = ["-"]
        if scored:
            figures = [f"{one.rms_error_db:.1f} dB", f"{one.bias_db:+z.1f} dB", f"{one.share_in_range:.0%}"]
        table.add_row(one.name, f"{one.distance_exponent:.2f}", f"{one.frequency_exponent:.2f}", *figures)
    output.console().print(table)
    if model.frequency_range_mhz is None and model.intercept_db is not None:
        output.say("Give --frequency to score these models, and to use the fit at other frequencies.")


def _print_remarks(result: "PathLossResult", saved: Mapping[str, Path | None]) -> None:
    lines = list(result.notes)
    if result.more_links_needed is not None:
        lines.insert(
            0, _advice(result.intervals["frequency_exponent"], result.precision, result.more_links_needed)
        )
    if files := [f"the {what} in {path}" for what, path in saved.items() if path]:
        lines.append(f"Saved {', '.join(files)}.")
    if lines:
        output.say()
        output.say("\n".join(lines))


def _advice(exponent: "Estimate | None", precision: float, more_links: int) -> str:
    """Say how many more links would give the frequency exponent to the wanted precision."""
    known = "The frequency exponent is " + (f"known to ±{exponent.half_width:.2f}" if exponent else "unknown")
    if not more_links:
        return f"{known}, which meets the wanted ±{precision:g}."
    return f"{known}. For ±{precision:g}, measure about {counted(more_links, 'more link')}."
