"""`calibrate_pathloss` and `survey_pathloss`: fitting a site's path loss, and measuring it first."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration.pathloss.calibrate import PathLossResult, fit_tables
from calibration.pathloss.columns import PathLossColumns
from calibration.pathloss.config import AntennaGain, PathLossConfig, PathLossSurveyConfig, TxPosition
from calibration.pathloss.model import write_model
from calibration.pathloss.readings import antenna_gain_at
from calibration.pathloss.sounder import Sounder
from calibration.pathloss.survey import MoveCallback, ReadingCallback, SurveyLog, SurveyStop, run_survey
from radio.interface import Radio
from radio.sim.radio import SimRadio
from radio.sources import RadioSet, names_radio
from wscore.arguments import parameter
from wscore.errors import InputError, RadioError, issue_warning
from wscore.files.dataframes import DataFrame, TableSource
from wscore.files.table_output import names_table
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import counted
from wsradio.api.checks import check_csv_names, check_outputs

_SIMULATED_RANGE_M = (3.0, 60.0)
_INVERSE_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def calibrate_pathloss(
    files: TableSource | Sequence[TableSource],
    *,
    frequency_hz: float | Sequence[float] | None = None,
    tx_power_dbm: float | None = None,
    floor_dbm: float | None = None,
    max_loss_db: float | None = None,
    antenna_gain_db: AntennaGain | None = None,
    precision: float = PathLossConfig.precision,
    columns: PathLossColumns | None = None,
    table: TableOptions | None = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    tx_position: TxPosition | Sequence[TxPosition] | None = None,
    track: FilePath | Sequence[FilePath] | None = None,
    time_zone: str | None = None,
    clock_offset_s: float | None = None,
) -> PathLossResult:
    """Fit one log-distance path-loss model to tables of path losses or received levels.

    Raises `InputError` if neither the distance exponent nor the frequency exponent can be fitted.

    Args:
        files: One table or a list of them. Each is a file, a pandas DataFrame, or a dict from headers to
            columns of values.
        frequency_hz: The frequency in Hz, for tables with no such column. Give one, or one for each table.
        tx_power_dbm: The transmit power in dBm, for tables with no such column.
        floor_dbm: Levels at or under this, in dBm, count as too weak to measure.
        max_loss_db: Losses at or over this, in dB, count as too great to measure.
        antenna_gain_db: The gain of both antennas together in dB, or a dict of it by frequency in Hz.
        precision: The wanted half-width of the frequency exponent's 95% interval.
        columns: Which column is which, if the headers do not show it.
        table: How to read a file whose layout is ambiguous.
        output: A file to save the model in: JSON, or a table if the name ends in .csv, .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the readings and the fit in.
        tx_position: For tables of positions, the transmitter's: latitude and longitude in degrees, or x and y
            in metres, as the table has. Give one pair, or one for each table.
        track: One or more GPX files, which give the positions for a log of times and levels. A `.gpx` file
            among `files` does the same.
        time_zone: The zone of the log's times if they state none, such as `Europe/Rome` or `+02:00`.
        clock_offset_s: How many seconds the log's clock is ahead of the track's.

    Example:
        >>> model = wsradio.calibrate_pathloss("examples/walk.csv", floor_dbm=-100).model
        >>> print(model.distance_exponent, model.loss_db(20, 600e6))
    """
    sources = [files] if isinstance(files, str | os.PathLike | Mapping | DataFrame) else list(files)
    tracks = [track] if isinstance(track, str | os.PathLike) else list(track or ())
    tracks += [each for each in sources if isinstance(each, str | os.PathLike) and _is_gpx(each)]
    sources = [each for each in sources if not (isinstance(each, str | os.PathLike) and _is_gpx(each))]
    if tracks and not sources:
        raise InputError("a track holds no readings", "Give the log of times and levels too.")
    config = PathLossConfig(
        frequency_hz,
        tx_power_dbm,
        floor_dbm,
        max_loss_db,
        antenna_gain_db,
        precision,
        tx_position,
        time_zone,
        clock_offset_s,
    )
    check_outputs([*sources, *tracks], output, plot=plot)
    result = fit_tables(sources, config, columns, table, tracks)
    _save(result, output, plot)
    return result


def _is_gpx(path: FilePath) -> bool:
    return str(path).lower().endswith((".gpx", ".gpx.gz"))


def _save(result: PathLossResult, model: FilePath | None, plot: FilePath | None) -> None:
    if model is not None and names_table(model):
        result.save(model)
    elif model is not None:
        write_model(model, result.model)
    if plot is not None:
        result.plot(plot)


@dataclass(frozen=True)
class SurveyPathLossResult(PathLossResult):
    """The fit of a survey's whole table, as `calibrate_pathloss` gives it."""

    path: Path
    """The table of readings."""
    readings_taken: int
    """The number of readings that this run added to it."""

    def _document(self) -> dict[str, Any]:
        return super()._document() | {"path": self.path, "readings_taken": self.readings_taken}


def survey_pathloss(
    source: str | None = None,
    *,
    output: FilePath,
    transmitter: str | None = None,
    frequencies_hz: Sequence[float] | None = None,
    links: int | None = None,
    distances_m: Sequence[float] | None = None,
    tx_power_dbm: float | None = None,
    tx_gain_db: float | None = None,
    antenna_gain_db: AntennaGain | None = None,
    precision: float = PathLossConfig.precision,
    allow_transmit: bool = False,
    model: FilePath | None = None,
    plot: FilePath | None = None,
    move: MoveCallback | None = None,
    on_reading: ReadingCallback | None = None,
) -> SurveyPathLossResult:
    """Measure the path loss of several links with two radios, then fit it as `calibrate_pathloss` does.

    Args:
        source: The receiver's name. None is the attached radio. A simulated one moves by itself.
        output: The table that each reading is saved to at once. If it exists, the survey is continued.
        transmitter: The transmitter's name. In a simulated scene it is by default the one called so.
        frequencies_hz: The frequencies to measure each link at, in Hz.
        links: The number of receiver positions in all.
        distances_m: In place of `links`, the length of each link in metres.
        tx_power_dbm: The transmit power in dBm, which needs the transmitter's calibration. By default 0 dBm.
        tx_gain_db: In place of a power, the transmitter's gain in dB.
        antenna_gain_db: The gain of both antennas together in dB, or a dict of it by frequency in Hz.
        precision: The wanted half-width of the frequency exponent's 95% interval.
        allow_transmit: Whether real hardware may transmit.
        model: A file to save the model in: JSON, or a table if the name ends in .csv, .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the readings and the fit in.
        move: Needed for real radios. It is called with each `SurveyStop`, and waits until the receiver is in
            place. It returns the stop, with `distance_m` if that is known, or None to finish.
        on_reading: Called with the stop and each reading.

    Example:
        >>> result = wsradio.survey_pathloss("sim#wideband", output="readings.csv", links=4)
        >>> print(result.model.frequency_exponent)
    """
    config = PathLossSurveyConfig(
        frequencies_hz, links, distances_m, tx_power_dbm, tx_gain_db, antenna_gain_db, precision
    )
    check_outputs([], output, model, plot=plot)
    check_csv_names(output)
    with RadioSet() as radios:
        sender, receiver = _open_pair(radios, source, transmitter, allow_transmit)
        simulated = receiver.info.simulated
        frequencies_hz = config.planned_frequencies_hz(simulated=simulated)
        if antenna_gain_db is not None:
            # Refuses a list of gains that misses a frequency, before the readings are taken.
            antenna_gain_at(antenna_gain_db, np.array(frequencies_hz))
        if isinstance(sender, SimRadio) and isinstance(receiver, SimRadio):
            move = move or _simulated_mover(sender, receiver)
        elif move is None:
            raise InputError("real radios need someone to move them", "Pass move, which waits for that.")
        sounder = Sounder(sender, receiver, frequencies_hz, tx_power_dbm, tx_gain_db)
        described = {
            "transmitter": _identity(sender),
            "receiver": _identity(receiver),
            "sent at": f"{sounder.power_dbm:g} dBm" if tx_gain_db is None else f"a gain of {tx_gain_db:g} dB",
            "frequencies": " ".join(f"{hz / 1e6:.12g}M" for hz in frequencies_hz),
        }
        log = SurveyLog(output, described, sounder.unit, sounder.power_dbm, simulated=simulated)
        try:
            taken = run_survey(
                sounder,
                log,
                frequencies_hz,
                config.planned_distances_m(),
                move,
                on_reading or (lambda *_: None),
            )
        except (KeyboardInterrupt, SystemExit, RadioError):
            saved = sum(map(len, log.done.values()))
            held = f"{output} holds {counted(saved, 'reading')}. The same command goes on from there."
            issue_warning(f"Stopped early. {held if saved else 'No reading was saved.'}")
            raise
    if not log.done:
        raise InputError(
            "the survey ended before its first reading", "Run it again when the radios are ready."
        )
    try:
        result = fit_tables([output], config.fit_config())
    except InputError as error:
        fix = f"The readings are saved. Add {parameter('links')} where the signal arrives without overload."
        raise InputError(error.cause, fix) from None
    _save(result, model, plot)
    return SurveyPathLossResult(**vars(result), path=Path(output), readings_taken=taken)


def _open_pair(
    radios: RadioSet, source: str | None, transmitter: str | None, allowed: bool
) -> tuple[Radio, Radio]:
    """Open the transmitter and the receiver, and check that the one may send to the other."""
    for name in (source, transmitter):
        if not names_radio(name):
            raise InputError(f"{name} is not a radio", "To fit a file of readings, use calibrate-pathloss.")
    receiver = radios.open(source)
    if transmitter is None:
        if not receiver.info.simulated:
            raise InputError(
                "no transmitter is named",
                f"Name one, as in {parameter('transmitter', 'soapy:driver=hackrf')}.",
            )
        transmitter = f"{receiver.info.source.partition('#')[0]}#transmitter"
    sender = radios.open(transmitter, allow_transmit=allowed)
    if isinstance(sender, SimRadio) and isinstance(receiver, SimRadio):
        if sender.air is not receiver.air or sender.name == receiver.name:
            raise InputError("a survey needs two radios of one scene", "Name them like sim:SCENE.toml#NAME.")
    elif sender.info.simulated or receiver.info.simulated:
        raise InputError(
            "a simulated radio and a real one cannot hear each other",
            "Use two real radios, or two simulated.",
        )
    if not sender.transmit_allowed:
        allow = parameter("allow_transmit", True)
        fix = f"Check that you may transmit on these frequencies, then add {allow}."
        raise InputError(f"{sender.info.source} is real hardware, and transmitting is switched off", fix)
    return sender, receiver


def _identity(radio: Radio) -> str:
    """A name for a device that does not depend on how it was opened."""
    return " ".join(filter(None, (radio.info.model, radio.info.label or radio.info.serial)))


def _simulated_mover(sender: SimRadio, receiver: SimRadio) -> MoveCallback:
    """Return a function that moves a simulated receiver to each stop, around the transmitter."""
    x_m, y_m, z_m = sender.air.spec(sender.name).position_m
    nearest_m, furthest_m = _SIMULATED_RANGE_M

    def move(stop: SurveyStop) -> SurveyStop:
        # Irrational steps spread any number of links evenly, and put each in the same place on every run.
        share, angle = stop.number * math.sqrt(2) % 1, 2 * math.pi * _INVERSE_GOLDEN_RATIO * stop.number
        distance_m = stop.distance_m or round(nearest_m * (furthest_m / nearest_m) ** share, 1)
        receiver.move_to((x_m + distance_m * math.cos(angle), y_m + distance_m * math.sin(angle), z_m))
        return replace(stop, distance_m=distance_m)

    return move
