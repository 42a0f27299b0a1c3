"""`wsradio survey-pathloss`."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wsradio.cli import options
from wsradio.cli.calibrate import pathloss_options

if TYPE_CHECKING:
    from calibration.pathloss.sounder import Reading
    from calibration.pathloss.survey import SurveyStop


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
        int | None, typer.Option(metavar="N", help="How many places to measure, in all.", show_default="12")
    ] = None,
    distances: Annotated[
        str | None, typer.Option(metavar="LIST", help="Or plan a distance for each, such as 3,5,10,20m.")
    ] = None,
    tx_power: Annotated[float | None, options.power("--tx-power", "The power to send.", "0dBm")] = None,
    tx_gain: Annotated[
        float | None, options.decibels("--tx-gain", "Or a fixed gain, for a transmitter with no profile.")
    ] = None,
    antenna_gain: pathloss_options.AntennaGain = None,
    precision: pathloss_options.Precision = 0.2,
    allow_transmit: options.AllowTransmit = False,
    model: Annotated[Path | None, typer.Option("--model", metavar="FILE", help="Save the model.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Measure a site's path loss with two radios.

    It asks you to move the receiver, RADIO, from place to place, and saves each reading at once.

    Example: wsradio survey-pathloss 'sim#wideband' --model site.json
    """
    from calibration.pathloss.readings import parse_antenna_gain
    from radio.sources import names_radio
    from wsradio.api.calibrate.survey_pathloss import survey_pathloss as run
    from wsradio.cli import output
    from wsradio.cli.calibrate.pathloss_report import print_result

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
            on_reading=(lambda stop, _: advance(stop.number / stop.total)) if advance else _show_reading,
        )
    if earlier := survey.rows_used + survey.rows_left_out - survey.readings_taken:
        output.note(
            f"Resumed {readings}: kept its {earlier:,} readings and took {survey.readings_taken:,} more."
        )
    saved = {"readings": readings, "model": model, "plot": plot}
    print_result(survey, saved, as_json)


def _distances_m(text: str) -> list[float]:
    from wscore.errors import InputError
    from wscore.units import parse_distance_m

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
    from wscore.errors import InputError
    from wscore.units import parse_distance_m
    from wsradio.cli import output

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


def _show_reading(_: "SurveyStop", reading: "Reading") -> None:
    from wscore.units import format_frequency
    from wsradio.cli import output

    level = f"{reading.level:.1f} {reading.unit}"
    shown = {
        "heard": level,
        "too-weak": f"under {level}",
        "unsteady": "unsteady: keep still, and clear of the antennas",
        "overload": "overload: move further away",
    }
    output.note(f"  {format_frequency(reading.frequency_hz):>12}  {shown[reading.state]}")
