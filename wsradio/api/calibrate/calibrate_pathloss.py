"""Fitting a site's path loss to tables of readings."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

from calibration.pathloss.calibrate import DEFAULT_PRECISION, Analysis, PathLossResult, calibrate
from calibration.pathloss.columns import PathLossColumns, Settings
from calibration.pathloss.model import write_model
from calibration.pathloss.readings import AntennaGain
from wscore.arguments import check_range
from wscore.errors import InputError
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath
from wsradio.api.outputs import check_outputs


def calibrate_pathloss(
    files: FilePath | Sequence[FilePath],
    *,
    frequency_hz: float | Sequence[float] | None = None,
    tx_power_dbm: float | None = None,
    floor_dbm: float | None = None,
    max_loss_db: float | None = None,
    antenna_gain_db: AntennaGain | None = None,
    precision: float = DEFAULT_PRECISION,
    columns: PathLossColumns | None = None,
    table: TableOptions | None = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
) -> PathLossResult:
    """Fit one model to all the readings in `files`, which hold path losses or received levels.

    `frequency_hz` and `tx_power_dbm` stand in for columns that a file lacks; give one frequency, or one for
    each file. Levels at or under `floor_dbm`, and losses at or over `max_loss_db`, count as too weak to
    measure. `antenna_gain_db` is that of both antennas together, or a mapping to it from frequency in hertz.
    `precision` is the wanted half-width of the frequency exponent's 95% interval. The model is saved to
    `output`, and a picture to `plot`. Raises `InputError` if neither exponent can be fitted.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not paths:
        raise InputError("no file is given", "Name a table of readings.")
    several = isinstance(frequency_hz, Iterable) and not isinstance(frequency_hz, str)
    frequencies_hz: list[Any] = list(cast(Iterable[float], frequency_hz)) if several else [frequency_hz]
    if len(frequencies_hz) not in (1, len(paths)):
        cause = f"--frequency is given {len(frequencies_hz)} times"
        raise InputError(cause, f"Give it once, or once for each file, of which there are {len(paths)}.")
    check_precision(precision)
    check_outputs(paths, output, plot=plot)
    shared = Settings(
        columns or PathLossColumns(), table, None, tx_power_dbm, floor_dbm, max_loss_db, antenna_gain_db
    )
    each = [replace(shared, frequency_hz=hz) for hz in frequencies_hz * (len(paths) // len(frequencies_hz))]
    return deliver(calibrate(list(zip(paths, each, strict=True)), precision), output, plot)


def deliver(analysis: Analysis, model: FilePath | None, plot: FilePath | None) -> PathLossResult:
    if model is not None:
        write_model(model, analysis.result.model)
    if plot is not None:
        from wsradio.plots.pathloss import plot_pathloss

        plot_pathloss(plot, analysis)
    return analysis.result


def check_precision(precision: float) -> None:
    check_range("--precision", precision, 0.001, 100)
