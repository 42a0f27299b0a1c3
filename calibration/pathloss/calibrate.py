"""The whole path-loss calibration, from tables to a result: read, fit, check."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from calibration.pathloss.columns import PathLossColumns, find_roles
from calibration.pathloss.config import PathLossConfig
from calibration.pathloss.diagnostics import distance_exponent_problem, fit_warnings, report_assumptions
from calibration.pathloss.fit import PathLossFit, fit_readings
from calibration.pathloss.layouts import open_table
from calibration.pathloss.model import PathLossModel
from calibration.pathloss.model_table import model_columns
from calibration.pathloss.readings import FitMessages, LeftOutRows, PathLossReadings
from calibration.pathloss.references import ReferenceComparison, compare_with_references
from calibration.pathloss.regression import CONFIDENCE, Estimate
from calibration.pathloss.tables import PathLossTable, ReadingColumnReader, read_tables
from calibration.pathloss.tracks import read_tracks
from calibration.pathloss.walks import find_geometry
from wscore.arguments import parameter, refuse_given
from wscore.arrays import Floats
from wscore.errors import FileError, InputError
from wscore.files.dataframes import TableSource
from wscore.files.tables import Table, TableOptions
from wscore.files.text import FilePath
from wscore.results import Columns, PlottableResult, TabularResult, columns_of
from wscore.units import counted

# The exponents of columns that were not chosen are only for information, so their cost is limited.
_MAX_OTHER_COLUMNS = 9
_MAX_OTHER_ROWS = 200_000
_JSON_RESIDUALS = 200


@dataclass(frozen=True)
class PathLossResult(TabularResult, PlottableResult):
    """A fitted path-loss model, and how accurate it is.

    `to_dataframe()` has a row for each fitted term. `plot()` draws the readings and the fit.

    Attributes:
        model: The fitted values, as a `PathLossModel`.
        intervals: By the name of a field of the model: its `value`, its `standard_error`, and its 95%
            interval from `low` to `high`. None for a value that was not fitted.
        wall_intervals: The same for the loss of each kind of wall, in dB.
        undetermined: Why `distance_exponent` or `frequency_exponent` is None.
        cross_validated_error_db: The RMS error in dB on links that the fit did not use.
        comparisons: The errors of free space and of ITU-R P.1238 on the same readings.
        paired_links: The number of links whose readings at several frequencies gave the frequency exponent.
        precision: The wanted half-width of that exponent's 95% interval.
        more_links_needed: How many more links would reach `precision`. None without paired readings.
        rows_used: The number of readings in the fit, censored ones included.
        rows_censored: The number of readings that were too weak to measure.
        left_out: The rows that were not used, each group with its `path`, `reason`, `rows` and `first_line`.
        notes: How the tables were read. Anything that may need action is in `warnings`.

    Example:
        >>> import wsradio
        >>> walk = {"distance (m)": [1, 3, 10, 30, 100], "loss (dB)": [41, 53, 71, 83, 101]}
        >>> n = wsradio.calibrate_pathloss(walk).intervals["distance_exponent"]
        >>> print(f"{n.value:.2f}, from {n.low:.2f} to {n.high:.2f}")
        3.00, from 2.71 to 3.30
    """

    model: PathLossModel
    intervals: dict[str, Estimate | None]
    wall_intervals: dict[str, Estimate]
    undetermined: dict[str, str]
    cross_validated_error_db: float | None
    comparisons: tuple[ReferenceComparison, ...]
    paired_links: int
    precision: float
    more_links_needed: int | None
    rows_used: int
    rows_censored: int
    left_out: tuple[LeftOutRows, ...]
    notes: tuple[str, ...]
    _readings: PathLossReadings | None = field(default=None, repr=False, compare=False, kw_only=True)
    _fit: PathLossFit | None = field(default=None, repr=False, compare=False, kw_only=True)

    _SUMMARY = ("rows_used", "rows_censored", "rows_left_out")

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons not to trust the fit. They are also saved with the model."""
        return self.model.warnings

    @property
    def simulated(self) -> bool:
        """Whether any table is marked as simulated."""
        return self.model.simulated

    @property
    def rows_left_out(self) -> int:
        """The total number of rows in `left_out`."""
        return sum(left.rows for left in self.left_out)

    def _summary(self) -> dict[str, Any]:
        return {name: each.value for name, each in self.intervals.items() if each} | super()._summary()

    def _columns(self) -> Columns:
        terms = {name: each for name, each in self.intervals.items() if each}
        terms |= {f"wall_loss_db: {name}": each for name, each in self.wall_intervals.items()}
        return {"term": list(terms)} | columns_of(
            [*terms.values()], ("value", "low", "high", "standard_error")
        )

    def _saved_columns(self) -> Columns:
        return model_columns(self.model.model_dump(), self._columns())

    def _document(self) -> dict[str, Any]:
        def ends(estimate: Estimate | None) -> list[float] | None:
            return [estimate.low, estimate.high] if estimate else None

        return self.model.model_dump(mode="json", exclude={"version"}) | {
            "confidence": CONFIDENCE,
            "intervals": {name: ends(estimate) for name, estimate in self.intervals.items()}
            | {"wall_loss_db": {name: ends(loss) for name, loss in self.wall_intervals.items()}},
            "undetermined": dict(self.undetermined),
            "cross_validated_error_db": self.cross_validated_error_db,
            "comparisons": [asdict(comparison) for comparison in self.comparisons],
            "paired_links": self.paired_links,
            "precision": self.precision,
            "more_links_needed": self.more_links_needed,
            "rows_used": self.rows_used,
            "rows_censored": self.rows_censored,
            "rows_left_out": self.rows_left_out,
            "left_out": [asdict(left) for left in self.left_out],
            "notes": self.notes,
            "residuals": self._residuals(),
        }

    def _residuals(self) -> list[dict[str, Any]]:
        """Return a sample of the readings minus the fit, for a report to draw."""
        if self._fit is None or self._readings is None or self._fit.predicted_db is None:
            return []
        readings, residuals_db = self._readings, self._readings.loss_db - self._fit.predicted_db
        known = np.flatnonzero(np.isfinite(residuals_db) & (readings.distance_m > 0))
        return [
            {
                "distance_m": readings.distance_m[at].round(3),
                "residual_db": residuals_db[at].round(2),
                "censored": readings.censored[at],
            }
            for at in np.sort(np.random.default_rng(0).permutation(known)[:_JSON_RESIDUALS])
        ]


def fit_tables(
    sources: Sequence[TableSource],
    config: PathLossConfig,
    columns: PathLossColumns | None = None,
    options: TableOptions | None = None,
    tracks: Sequence[FilePath] = (),
) -> PathLossResult:
    """Fit one model to all `sources`, whose positions may be in the GPX files `tracks`.

    Raise `InputError` if neither exponent can be fitted.
    """
    messages = FitMessages()
    readings, paths = _read(sources, config, columns or PathLossColumns(), options, tracks, messages)
    names = ", ".join(paths)
    if readings.censored.all():
        fix = f"Check {parameter('floor_dbm')} and its sign."
        raise InputError(f"{names}: every reading is at or under the floor", fix)
    fit = fit_readings(readings)
    if not fit.distance_exponent and not fit.frequency_exponent:
        reasons = "; ".join(f"for {name}, {reason}" for name, reason in fit.undetermined.items())
        cause = f"{names}: neither exponent can be fitted to {counted(len(readings), 'reading')}: {reasons}"
        fix = "Add readings at other distances, or of the same links at other frequencies."
        if np.isnan(readings.distance_m).all():
            fix += f" If the table has distances, name them with {parameter('columns.distance')}."
            fix += f" If it has positions, give the transmitter's with {parameter('tx_position')}."
        raise InputError(cause, " ".join([fix, *map(str, messages.left_out)]))
    report_assumptions(readings, fit, messages)
    warnings = [*fit_warnings(readings, fit), *messages.warnings, *map(str, messages.left_out)]
    intervals = {
        "distance_exponent": fit.distance_exponent,
        "frequency_exponent": fit.frequency_exponent,
        "intercept_db": fit.intercept_db if readings.absolute else None,
        "sigma_db": fit.sigma_db,
        "carry_error_db": fit.carry_error_db,
    }
    try:
        model = _build_model(readings, fit, intervals, _shorten(warnings, paths))
    except InputError as error:
        cause = f"{names}: the fitted values are not physically possible ({error.cause})"
        raise InputError(cause, "Check the columns and their units.") from None
    return PathLossResult(
        model=model,
        intervals=intervals,
        wall_intervals=fit.walls_db,
        undetermined={f"{name}_exponent": reason for name, reason in fit.undetermined.items()},
        cross_validated_error_db=fit.log_distance.cross_validated_db if fit.log_distance else None,
        comparisons=tuple(compare_with_references(readings)),
        paired_links=fit.paired.links if fit.paired else 0,
        precision=config.precision,
        more_links_needed=fit.paired.more_links_needed(config.precision) if fit.paired else None,
        rows_used=len(readings),
        rows_censored=int(readings.censored.sum()),
        left_out=tuple(messages.left_out),
        notes=_shorten(messages.notes, paths),
        _readings=readings,
        _fit=fit,
    )


def _read(
    sources: Sequence[TableSource],
    config: PathLossConfig,
    columns: PathLossColumns,
    options: TableOptions | None,
    tracks: Sequence[FilePath],
    messages: FitMessages,
) -> tuple[PathLossReadings, list[str]]:
    """Return the readings and the tables' names. The tables' text is freed on return, before the fit."""
    if not sources:
        raise InputError("no file is given", "Give a table of readings.")
    if not tracks:
        timing = {
            "time_zone": config.time_zone,
            "clock_offset_s": config.clock_offset_s,
            "columns.time": columns.time,
        }
        refuse_given({parameter(keyword): value for keyword, value in timing.items()}, parameter("track"))
    elif config.tx_position is None:
        fix = f"Add {parameter('tx_position', '45.07,7.69')}, with its latitude and longitude."
        raise InputError("a track needs the transmitter's position", fix)
    settings = zip(
        config.table_frequencies_hz(len(sources)), config.table_tx_positions(len(sources)), strict=True
    )
    track = read_tracks(tracks) if tracks else None
    tables = []
    for (frequency_hz, tx_position), table in zip(
        settings, _open_tables(sources, columns, options, messages), strict=True
    ):
        messages.warnings += table.notes
        geometry = find_geometry(table, columns, config, tx_position, track, messages)
        roles = find_roles(
            table,
            columns,
            messages,
            position_columns=geometry.columns if geometry else (),
            needs_distance=geometry is None or geometry.distance_m is None,
            frequency_given=frequency_hz is not None,
        )
        tables.append(PathLossTable(table, roles, columns, config, frequency_hz, geometry))
    readings = read_tables(tables, messages)
    messages.warnings += [warning for each in tables for warning in _other_column_warnings(each)]
    return readings, [str(each.table.path) for each in tables]


def _open_tables(
    sources: Sequence[TableSource],
    columns: PathLossColumns,
    options: TableOptions | None,
    messages: FitMessages,
) -> Iterator[Table]:
    """Yield each source as a table. One in memory is named `table`, or among several, `table N`."""
    if options and not any(isinstance(source, str | PathLike) for source in sources):
        layout = ("separator", "header_line", "sheet")
        refuse_given({parameter(f"table.{field}"): getattr(options, field) for field in layout}, "a file")
    for at, source in enumerate(sources):
        table = open_table(
            source, f"table {at + 1}" if len(sources) > 1 else "table", columns, options, messages
        )
        if isinstance(source, str | PathLike):
            earlier = (Path(one) for one in sources[:at] if isinstance(one, str | PathLike))
            twice = any(path.samefile(source) for path in earlier)
        else:
            twice = any(one is source for one in sources[:at])
        if twice:
            raise FileError(table.path, "it is given twice", "Give it once, or its rows count double.")
        yield table


def _other_column_warnings(source: PathLossTable) -> Iterator[str]:
    """Say which of several columns of readings was fitted, and the distance exponents of the others."""
    path, first, others = source.table.path, source.roles.fitted[0], source.roles.not_fitted
    if not others:
        return
    exponents: dict[str, float] = {}
    for other in others[:_MAX_OTHER_COLUMNS] if len(source.table) <= _MAX_OTHER_ROWS else ():
        # An error in a column that is not fitted must not stop the fit.
        with suppress(InputError):
            readings = ReadingColumnReader(source, other, FitMessages()).read()
            if not readings.censored.all() and (exponent := fit_readings(readings).distance_exponent):
                exponents[other.column.label] = exponent.value
    listed = ", ".join(f"{label} {value:.2f}" for label, value in exponents.items())
    if len(exponents) > 3:
        listed = f"{min(exponents.values()):.2f} to {max(exponents.values()):.2f}"
    choice = parameter("columns.loss") if first.is_loss else parameter("columns.rssi")
    yield (
        f"{path}: fitted {first.column.label}, the first of {len(others) + 1} columns of readings. "
        f"Choose another with {choice}." + (f" The others' distance exponents: {listed}." if listed else "")
    )
    for label, value in exponents.items():
        if fault := distance_exponent_problem(value):
            yield f"{path}: {label} gives an unphysical fit: {fault}."


def _shorten(messages: list[str], paths: list[str]) -> tuple[str, ...]:
    """Drop repeated messages, and the folder of a file whose name is unique among `paths`."""
    names = [Path(path).name for path in paths]
    short = {path: name for path, name in zip(paths, names, strict=True) if names.count(name) == 1}

    def shortened(message: str) -> str:
        path = next((path for path in short if message.startswith(f"{path}: ")), None)
        return message if path is None else short[path] + message.removeprefix(path)

    return tuple(dict.fromkeys(map(shortened, messages)))


def _build_model(
    readings: PathLossReadings,
    fit: PathLossFit,
    intervals: dict[str, Estimate | None],
    warnings: tuple[str, ...],
) -> PathLossModel:
    """Return the fitted values as the model that is saved."""

    def extent(values: Floats) -> tuple[float, float] | None:
        return None if np.isnan(values).all() else (float(np.nanmin(values)), float(np.nanmax(values)))

    values: dict[str, Any] = {name: estimate.value for name, estimate in intervals.items() if estimate}
    return PathLossModel(
        **values,
        distance_exponent_error=fit.distance_exponent.standard_error if fit.distance_exponent else None,
        frequency_exponent_error=fit.frequency_exponent.standard_error if fit.frequency_exponent else None,
        wall_loss_db={name: loss.value for name, loss in fit.walls_db.items()},
        frequency_mhz=fit.reference_hz and fit.reference_hz / 1e6,
        frequency_range_mhz=None if readings.frequency_hz is None else extent(readings.frequency_hz / 1e6),
        distance_range_m=extent(readings.distance_m),
        simulated=readings.simulated,
        warnings=warnings,
    )
