"""Fitting a site's path loss to tables of readings."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration.pathloss.calibrate import PathLossAnalysis, PathLossResult, fit_tables
from calibration.pathloss.columns import PathLossColumns
from calibration.pathloss.config import AntennaGain, PathLossConfig, PathLossSurveyConfig
from calibration.pathloss.model import write_model
from calibration.pathloss.readings import antenna_gain_at
from calibration.pathloss.sounder import Sounder
from calibration.pathloss.survey import MoveCallback, ReadingCallback, SurveyLog, SurveyStop, run_survey
from radio.interface import Radio
from radio.sim.radio import SimRadio
from radio.sources import RadioSet, names_radio
from wscore.errors import InputError, RadioError, issue_warning
from wscore.files.dataframes import DataFrame, TableSource
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wscore.units import counted
from wsradio.api.checks import check_outputs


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
) -> PathLossResult:
    """Fit one model to all the readings in `files`, which hold path losses or received levels.

    Each of `files` is a file, a pandas DataFrame, or a mapping from headers to columns of values.
    `frequency_hz` and `tx_power_dbm` stand in for columns that a file lacks; give one frequency, or one for
    each file. Levels at or under `floor_dbm`, and losses at or over `max_loss_db`, count as too weak to
    measure. `antenna_gain_db` is that of both antennas together, or a mapping to it from frequency in hertz.
    `precision` is the wanted half-width of the frequency exponent's 95% interval. The model is saved to
    `output`, and a picture to `plot`. Raises `InputError` if neither exponent can be fitted.
    """
    sources = [files] if isinstance(files, str | os.PathLike | Mapping | DataFrame) else list(files)
    config = PathLossConfig(frequency_hz, tx_power_dbm, floor_dbm, max_loss_db, antenna_gain_db, precision)
    check_outputs(sources, output, plot=plot)
    return deliver(fit_tables(sources, config, columns, table), output, plot)


def deliver(analysis: PathLossAnalysis, model: FilePath | None, plot: FilePath | None) -> PathLossResult:
    if model is not None:
        write_model(model, analysis.result.model)
    if plot is not None:
        from wsradio.plots.pathloss import plot_pathloss

        plot_pathloss(plot, analysis)
    return analysis.result


_SIMULATED_RANGE_M = (3.0, 60.0)
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class SurveyPathLossResult(PathLossResult):
    """The fit of a survey's whole table, as `calibrate_pathloss` gives it."""

    path: Path
    """The table of readings."""
    readings_taken: int
    """In this run."""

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
    """Read each link at each frequency with the receiver `source`, then fit as `calibrate_pathloss` does.

    Every reading is saved to the table `output` at once. If that exists, the survey goes on from where it
    stopped, until it has `links` links, or one for each of `distances_m`. A simulated receiver moves by
    itself, and hears its scene's radio named `transmitter` by default. For real radios, `move` is called
    with each `SurveyStop`: it waits until they are in place and returns the stop, with `distance_m` if that
    is known, or returns None to finish. A transmitter with no profile sends at `tx_gain_db`.
    """
    config = PathLossSurveyConfig(
        frequencies_hz, links, distances_m, tx_power_dbm, tx_gain_db, antenna_gain_db, precision
    )
    check_outputs([], output, model, plot=plot)
    with RadioSet() as radios:
        sender, receiver = _open(radios, source, transmitter, allow_transmit)
        simulated = receiver.info.simulated
        frequencies_hz = config.planned_frequencies_hz(simulated=simulated)
        if antenna_gain_db is not None:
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
        analysis = fit_tables([output], config.fit_config())
    except InputError as error:
        fix = "The readings are saved. Add --links at distances where the signal is heard without overload."
        raise InputError(error.cause, fix) from None
    result = deliver(analysis, model, plot)
    return SurveyPathLossResult(**vars(result), path=Path(output), readings_taken=taken)


def _open(
    radios: RadioSet, source: str | None, transmitter: str | None, allowed: bool
) -> tuple[Radio, Radio]:
    for name in (source, transmitter):
        if not names_radio(name):
            raise InputError(f"{name} is not a radio", "To fit a file of readings, use calibrate-pathloss.")
    receiver = radios.open(source)
    if transmitter is None:
        if not receiver.info.simulated:
            raise InputError(
                "no transmitter is named", "Name one with --transmitter, as in soapy:driver=hackrf."
            )
        transmitter = f"{receiver.info.source.partition('#')[0]}#transmitter"
    sender = radios.open(transmitter, allow_transmit=allowed)
    if isinstance(sender, SimRadio) and isinstance(receiver, SimRadio):
        if sender.air is not receiver.air or sender.name == receiver.name:
            raise InputError("a survey needs two radios of one scene", "Name them like sim:SCENE.toml#NAME.")
    elif sender.info.simulated or receiver.info.simulated:
        raise InputError("a simulated radio and a real one cannot hear each other", "Use two of a kind.")
    if not sender.transmit_allowed:
        fix = "Check that you may transmit on these frequencies, then add --allow-transmit."
        raise InputError(f"{sender.info.source} is real hardware, and transmitting is switched off", fix)
    return sender, receiver


def _identity(radio: Radio) -> str:
    """The same for one device however it was named on the command line."""
    return " ".join(filter(None, (radio.info.model, radio.info.label or radio.info.serial)))


def _simulated_mover(sender: SimRadio, receiver: SimRadio) -> MoveCallback:
    x_m, y_m, z_m = sender.air.spec(sender.name).position_m
    nearest_m, furthest_m = _SIMULATED_RANGE_M

    def move(stop: SurveyStop) -> SurveyStop:
        # Irrational steps spread any number of links evenly, and put each in the same place on every run.
        share, angle = stop.number * math.sqrt(2) % 1, 2 * math.pi * _GOLDEN_RATIO * stop.number
        distance_m = stop.distance_m or round(nearest_m * (furthest_m / nearest_m) ** share, 1)
        receiver.move_to((x_m + distance_m * math.cos(angle), y_m + distance_m * math.sin(angle), z_m))
        return replace(stop, distance_m=distance_m)

    return move
