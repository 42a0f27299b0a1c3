"""From the columns of one table to readings, with every row that is left out accounted for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.pathloss.columns import (
    MAX_LOSS_DB,
    SIMULATED_TITLE,
    SURVEY_TITLE,
    Roles,
    Series,
    Settings,
    find_roles,
    without_band_units,
)
from calibration.pathloss.model import DISTANCE_RANGE_M, FREQUENCY_RANGE_HZ, MAX_WALLS
from calibration.pathloss.readings import MAX_GAIN_DB, LeftOut, Readings, Remarks, antenna_gain_db
from wscore.arrays import Bools, Floats, Ints
from wscore.errors import FileError, InputError
from wscore.files.table_cells import plain_name
from wscore.files.tables import Column, Table, read_table
from wscore.files.text import FilePath

_LEVEL_RANGE_DB = (-250.0, 150.0)
# Among levels that are all far under 0 dBm, a 0 is a placeholder, and one over 30 is a slip.
_NEAR_ZERO_DB, _LOUDEST_DB = 6.0, 30.0
_RELATIVE_UNITS = ("dbfs", "dbuv", "dbuv/m", "dbmv")


class SeriesReader:
    """Reads one column of readings with the columns that go with it."""

    def __init__(
        self, table: Table, roles: Roles, series: Series, settings: Settings, remarks: Remarks
    ) -> None:
        self._table, self._roles, self._series = table, roles, series
        self._settings, self._remarks = settings, remarks
        self._keep = np.ones(len(table), np.bool_)

    def read(self) -> Readings:
        is_loss = self._series.is_loss
        value_db, censored = self._losses() if is_loss else self._levels()
        sent_db = self._sent_db()
        distance_m, frequency_hz = self._distance_m(), self._frequency_hz()
        walls = {column.header or column.label: self._counts(column) for column in self._roles.walls}
        labels = self._labels()
        gain_db = self._gain_db(frequency_hz)
        absolute = is_loss or (sent_db is not None and self._series.column.unit not in _RELATIVE_UNITS)
        loss_db = value_db if is_loss else (0.0 if sent_db is None else sent_db) - value_db
        if absolute and not is_loss:
            self._drop(loss_db + gain_db <= 0, "more power was received than sent")
        most_db = self._most_measurable_db(loss_db, value_db, sent_db, absolute)
        censored = censored | (loss_db >= most_db - 1e-9)
        keep = self._keep
        return Readings(
            (np.fmin(loss_db, most_db) + gain_db)[keep],
            censored[keep],
            distance_m[keep],
            None if frequency_hz is None else frequency_hz[keep],
            {name: counts[keep] for name, counts in walls.items()},
            None if labels is None else labels[keep],
            None if is_loss else value_db[keep],
            absolute,
            self._settings.antenna_gain_db is not None or (bool(self._roles.gains) and not is_loss),
            levels_in_dbm=self._in_dbm,
        )

    @property
    def _in_dbm(self) -> bool:
        return self._series.column.unit not in ("db", *_RELATIVE_UNITS)

    def _warn(self, text: str) -> None:
        self._remarks.warnings.append(f"{self._table.path}: {text}")

    def _drop(self, where: Bools, reason: str) -> None:
        rows = np.flatnonzero(where & self._keep)
        if len(rows):
            first_line = int(self._table.lines[rows[0]])
            self._remarks.left_out.append(LeftOut(str(self._table.path), reason, len(rows), first_line))
            self._keep[rows] = False

    def _drop_unreadable(self, column: Column, values: Floats) -> None:
        unread = np.isnan(values) & self._keep
        if unread.any():
            texts = Counter(column.texts(unread)).most_common(4)
            shown = [f"'{text[:20]}'" if text else "blank" for text, _ in texts]
            if len(shown) > 3:
                shown[3] = "the like"
            self._drop(unread, f"{column.label} is {' or '.join(shown)}")

    def _drop_outside(self, column: Column, values: Floats, limits: tuple[float, float], what: str) -> None:
        self._drop_unreadable(column, values)
        self._drop((values < limits[0]) | (values > limits[1]), f"{column.label} is not a possible {what}")

    def _losses(self) -> tuple[Floats, Bools]:
        column = self._series.column
        loss_db = column.numbers("db", required=False)
        if np.count_nonzero(loss_db < 0) > np.count_nonzero(loss_db > 0):
            self._warn(f"{column.label} is negative, so it was taken as a gain and its sign was changed.")
            loss_db, bounds = -loss_db, -column.bounds("<", "db")
        else:
            bounds = column.bounds(">", "db")
        censored = ~np.isnan(bounds)
        loss_db[censored] = bounds[censored]
        self._drop_unreadable(column, loss_db)
        self._drop(loss_db <= 0, f"{column.label} is zero or negative, which no path loss is")
        ceiling_db = self._settings.max_loss_db or np.inf
        self._drop(np.fmin(loss_db, ceiling_db) > MAX_LOSS_DB, f"{column.label} is not a possible loss")
        return loss_db, censored

    def _levels(self) -> tuple[Floats, Bools]:
        column = self._series.column
        unit = "dbm" if self._in_dbm else column.unit
        if not self._in_dbm and self._settings.floor_dbm is not None:
            self._warn(f"{column.label} is not in dBm, so --floor was taken in that column's unit.")
        level_db, bounds = column.numbers(unit, required=False), column.bounds("<", unit)
        censored = ~np.isnan(bounds)
        level_db[censored] = bounds[censored]
        lowest_db = _LEVEL_RANGE_DB[0] if self._settings.floor_dbm is None else -np.inf
        self._drop_outside(column, level_db, (lowest_db, _LEVEL_RANGE_DB[1]), "level")
        others = level_db[self._keep & (level_db != 0)]
        if len(others) and not (np.abs(others) < _NEAR_ZERO_DB).any() and np.median(others) < 0:
            self._drop(level_db == 0, f"{column.label} is 0, which was taken to mean no reading")
            self._drop(level_db > _LOUDEST_DB, f"{column.label} is not a possible level")
        elif len(others) and np.median(others) > 20 and unit == "dbm":
            self._warn(
                f"{column.label} is far over 0 dBm. If its minus signs were dropped, use --loss-column."
            )
        return level_db, censored

    def _sent_db(self) -> Floats | None:
        column, given_dbm = self._roles.sent, self._settings.tx_power_dbm
        if column is None:
            return None if given_dbm is None else np.full(len(self._table), given_dbm)
        sent_db = column.numbers("db" if column.unit == "db" else "dbm", required=False)
        if given_dbm is not None:
            if not np.isnan(sent_db).any():
                self._warn(f"{column.label} gives the power, so --tx-power was not used.")
            sent_db[np.isnan(sent_db)] = given_dbm
        if not self._series.is_loss:
            self._drop_outside(column, sent_db, _LEVEL_RANGE_DB, "power")
            if column.unit is None:
                self._warn(f"{column.label} names no unit, so dBm was assumed.")
        return sent_db

    def _most_measurable_db(
        self, loss_db: Floats, value_db: Floats, sent_db: Floats | None, absolute: bool
    ) -> Floats:
        """The loss at which each reading would reach the floor."""
        floor_dbm, max_loss_db = self._settings.floor_dbm, self._settings.max_loss_db
        if max_loss_db is not None and not absolute:
            cause = "--max-loss needs losses, and the power that was sent is unknown"
            raise FileError(self._table.path, cause, "Use --floor, or add --tx-power.")
        most_db = np.full(len(loss_db), np.inf if max_loss_db is None else max_loss_db)
        if floor_dbm is None:
            return most_db
        if not self._series.is_loss:
            sent_db = loss_db + value_db
        elif beside := self._roles.level_beside_loss:
            sent_db = loss_db + beside.numbers("dbm", required=False)
        if sent_db is None:
            self._warn("it holds losses, so --floor was not applied. Add --tx-power, or use --max-loss.")
            return most_db
        return np.asarray(np.fmin(most_db, sent_db - floor_dbm))

    def _in_unit(self, column: Column, given: str | None, assumed: str, wanted: str, option: str) -> Floats:
        if column.unit and given and column.unit != given:
            self._warn(f"{column.label} is in {column.unit}, so {option} was not used.")
        if not column.unit and not given:
            name = {"m": "metres", "hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}[assumed]
            self._warn(
                f"{column.label} names no unit; assumed {name} ({option}). Only the intercept depends on it."
            )
        return column.with_default_unit(given or assumed).numbers(wanted, required=False)

    def _distance_m(self) -> Floats:
        column = self._roles.distance
        if column is None:
            return np.full(len(self._table), np.nan)
        distance_m = self._in_unit(column, self._settings.columns.distance_unit, "m", "m", "--distance-unit")
        # A named link with no distance still tells how loss changes with frequency.
        by_frequency = len(self._roles.series) > 1 or (self._roles.labels and self._series.frequency)
        excused = column.missing() if by_frequency and np.isnan(distance_m).any() else False
        self._drop_outside(column, np.where(excused, 1.0, distance_m), DISTANCE_RANGE_M, "distance")
        return distance_m

    def _frequency_hz(self) -> Floats | None:
        source, given_hz = self._series.frequency, self._settings.frequency_hz
        if source is not None and given_hz is not None:
            self._warn("it gives its own frequencies, so --frequency was not used.")
        if not isinstance(source, Column):
            constant_hz = source or given_hz
            return None if constant_hz is None else np.full(len(self._table), constant_hz)
        bare = source.numbers(required=False)
        usual = float(np.median(bare[bare > 0])) if (bare > 0).any() else 1.0
        assumed = "ghz" if usual < 30 else "mhz" if usual < 1e5 else "khz" if usual < 1e7 else "hz"
        given = self._settings.columns.frequency_unit
        frequency_hz = self._in_unit(source, given, assumed, "hz", "--frequency-unit")
        self._drop_outside(source, frequency_hz, FREQUENCY_RANGE_HZ, "frequency")
        return frequency_hz

    def _counts(self, column: Column) -> Floats:
        counts = column.numbers(required=False)
        if column.name == "floor" and self._settings.columns.walls is None:
            self._warn(
                f"{column.label} was taken as the number of floors between the radios (--wall-column)."
            )
        if np.isnan(counts).any() and not (counts == 0).any():
            counts[column.missing()] = 0
            self._warn(f"{column.label} never says 0, so its blanks were taken as 0.")
        self._drop_outside(column, counts, (0, MAX_WALLS), "count")
        return counts

    def _labels(self) -> Ints | None:
        rows = np.arange(len(self._table))
        # Hashes, unlike positions in a list, agree from one file to the next.
        file = hash(str(self._table.path)) % (1 << 60)
        own = file + rows
        if not self._roles.labels:
            return own if len(self._roles.series) > 1 else None
        # Every survey numbers its links from 1, so link 1 of one is not link 1 of another.
        surveyed = any(title.startswith(SURVEY_TITLE) for title in self._table.titles)
        labels, named = np.full(len(rows), file if surveyed else 0, np.int64), np.zeros(len(rows), np.bool_)
        for column in self._roles.labels:
            hashes = np.fromiter(map(hash, map(str.casefold, column.texts())), np.int64)
            labels, named = labels * 31 + hashes, named | (hashes != hash(""))
        return np.where(named, labels, own)

    def _gain_db(self, frequency_hz: Floats | None) -> Floats:
        gain_db = np.zeros(len(self._table))
        for column in () if self._series.is_loss else self._roles.gains:
            values = column.numbers(required=False)
            self._drop_outside(column, values, (-MAX_GAIN_DB, MAX_GAIN_DB), "gain")
            gain_db += values
        for column in () if self._series.is_loss else self._roles.cables:
            # Some write a loss with a minus sign.
            values = np.abs(column.numbers(required=False))
            self._drop_outside(column, values, (0, MAX_LOSS_DB), "loss")
            gain_db -= values
            self._warn(
                f"{column.label} was taken out of the path loss. Remove it if the levels allow for it."
            )
        if (given := self._settings.antenna_gain_db) is not None:
            if self._roles.gains and not self._series.is_loss:
                self._warn(f"--antenna-gain was added to the gain in {self._roles.gains[0].label}.")
            gain_db[self._keep] += antenna_gain_db(
                given, None if frequency_hz is None else frequency_hz[self._keep]
            )
        return gain_db


MAX_READINGS = 10_000_000


@dataclass(frozen=True, eq=False)
class Source:
    """One table, and what its columns were found to be."""

    table: Table
    roles: Roles
    settings: Settings

    def read(self, series: Series, remarks: Remarks) -> Readings:
        return SeriesReader(self.table, self.roles, series, self.settings, remarks).read()


def open_source(path: FilePath, settings: Settings, remarks: Remarks) -> Source:
    table = without_band_units(read_table(path, settings.table))
    remarks.warnings += table.notes
    return Source(table, find_roles(table, settings.columns, remarks), settings)


def read_sources(sources: Sequence[Source], remarks: Remarks) -> Readings:
    if sum(len(source.table) * len(source.roles.series) for source in sources) > MAX_READINGS:
        raise InputError(f"there are over {MAX_READINGS:,} readings, which is the limit", "Use a sample.")
    parts: list[tuple[FilePath, Readings]] = []
    for source in sources:
        table, roles, before = source.table, source.roles, len(remarks.left_out)
        if any(Path(path).samefile(table.path) for path, _ in parts):
            raise FileError(table.path, "the file is given twice", "Name it once, or its rows count double.")
        simulated = any(title.lower().startswith(SIMULATED_TITLE) for title in table.titles)
        own = [source.read(one, remarks) for one in roles.series]
        if not any(map(len, own)):
            worst = max(remarks.left_out[before:], key=lambda left: left.rows)
            fix = "Correct that, or choose other columns: see --help."
            raise FileError(
                table.path, f"no row can be used: {worst.reason}", fix, place=f"line {worst.first_line}"
            )
        parts += [(table.path, replace(readings, simulated=simulated)) for readings in own]
    return parts[0][1] if len(parts) == 1 else _joined(parts, remarks)


def _joined(parts: list[tuple[FilePath, Readings]], remarks: Remarks) -> Readings:
    every = [readings for _, readings in parts]
    for path, readings in parts:
        if not readings.absolute and any(other.absolute for other in every):
            cause = "its levels cannot be set beside the losses in the other files"
            raise FileError(
                path, cause, "Give its levels in dBm, and the power that was sent with --tx-power."
            )
        if readings.frequency_hz is None and any(other.frequency_hz is not None for other in every):
            raise FileError(
                path, "it has no frequencies, and other files do", "Give it one with --frequency."
            )
    if not every[0].absolute and len({str(path) for path, _ in parts}) > 1:
        remarks.warnings.append("All the files were assumed to share one transmit power and one receiver.")
    if _a_band_to_a_file([readings for readings in every if len(readings)]):
        remarks.warnings.append(
            "Each file has its own band and its own distances. Unless they cover the same ground, frequency "
            "is confounded with place."
        )
    frequencies_hz = [readings.frequency_hz for readings in every if readings.frequency_hz is not None]
    levels_db = [readings.level_db for readings in every if readings.level_db is not None]
    # Each reading of a file that names no links is a link of its own.
    unnamed = [-(at << 32) - np.arange(len(readings)) for at, readings in enumerate(every)]
    labels = [own if r.labels is None else r.labels for own, r in zip(unnamed, every, strict=True)]
    return Readings(
        np.concatenate([readings.loss_db for readings in every]),
        np.concatenate([readings.censored for readings in every]),
        np.concatenate([readings.distance_m for readings in every]),
        np.concatenate(frequencies_hz) if frequencies_hz else None,
        _joined_walls(parts, remarks),
        np.concatenate(labels) if any(readings.labels is not None for readings in every) else None,
        np.concatenate(levels_db) if len(levels_db) == len(every) else None,
        every[0].absolute,
        all(readings.antennas_corrected for readings in every),
        any(readings.simulated for readings in every),
        all(readings.levels_in_dbm for readings in every),
    )


def _a_band_to_a_file(every: list[Readings]) -> bool:
    if any(one.frequency_hz is None or one.labels is not None or np.ptp(one.frequency_hz) for one in every):
        return False
    bands = {float(one.frequency_hz[0]) for one in every if one.frequency_hz is not None}
    return len(bands) > 1 and bool(np.isin(every[0].distance_m, every[-1].distance_m).mean() < 0.8)


def _joined_walls(parts: list[tuple[FilePath, Readings]], remarks: Remarks) -> dict[str, Floats]:
    headers = {plain_name(header): header for _, readings in reversed(parts) for header in readings.walls}
    counts: dict[str, list[Floats]] = {header: [] for header in headers.values()}
    for path, readings in parts:
        own = {headers[plain_name(header)]: values for header, values in readings.walls.items()}
        if lacking := [f"'{header}'" for header in counts if header not in own]:
            remarks.warnings.append(f"{path}: there is no column {', '.join(lacking)}, so 0 was assumed.")
        for header, pieces in counts.items():
            pieces.append(own.get(header, np.zeros(len(readings))))
    return {header: np.concatenate(pieces) for header, pieces in counts.items()}
