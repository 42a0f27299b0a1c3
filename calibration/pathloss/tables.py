"""Converting tables to path-loss readings: units, censoring, corrections, and the rows that are left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.pathloss.columns import ColumnRoles, PathLossColumns, ReadingColumn
from calibration.pathloss.config import (
    DISTANCE_RANGE_M,
    FREQUENCY_RANGE_HZ,
    MAX_ANTENNA_GAIN_DB,
    MAX_LOSS_DB,
    MAX_WALLS,
    PathLossConfig,
)
from calibration.pathloss.readings import FitMessages, LeftOutRows, PathLossReadings, antenna_gain_at
from calibration.pathloss.walks import NO_FIX, LinkGeometry
from wscore.arguments import parameter
from wscore.arrays import Bools, Floats, Ints
from wscore.errors import FileError, InputError
from wscore.files.table_cells import plain_name
from wscore.files.tables import Column, Table

SURVEY_TITLE = "# wsradio path-loss survey"
"""The start of the first line of a table that `survey_pathloss` wrote."""
SIMULATED_TITLE = "# simulated"
"""The start of a title line that marks a table as simulated."""
MAX_READINGS = 10_000_000
_LEVEL_RANGE_DB = (-250.0, 150.0)
# If the other levels are negative and none is this near 0, a 0 means no reading and one over 30 is a mistake.
_NEAR_ZERO_DB, _MAX_LEVEL_DB = 6.0, 30.0
_RELATIVE_UNITS = ("dbfs", "dbuv", "dbuv/m", "dbmv")


@dataclass(frozen=True, eq=False)
class PathLossTable:
    """One table, the roles of its columns, and the settings with which to read it."""

    table: Table
    roles: ColumnRoles
    chosen: PathLossColumns
    config: PathLossConfig
    frequency_hz: float | None
    """This table's entry in `config.frequency_hz`."""
    geometry: LinkGeometry | None = None


def read_tables(sources: Sequence[PathLossTable], messages: FitMessages) -> PathLossReadings:
    """Read the fitted columns of all tables into one set of readings."""
    if sum(len(source.table) * len(source.roles.fitted) for source in sources) > MAX_READINGS:
        raise InputError(f"there are over {MAX_READINGS:,} readings, which is the limit", "Use a sample.")
    parts: list[tuple[str, PathLossReadings]] = []
    for source in sources:
        path, before = source.table.path, len(messages.left_out)
        own = [ReadingColumnReader(source, column, messages).read() for column in source.roles.fitted]
        if not any(map(len, own)):
            most = max(messages.left_out[before:], key=lambda left_out: left_out.rows)
            fix = "Correct that, or choose other columns."
            raise FileError(path, f"no row can be used: {most.reason}", fix, place=f"line {most.first_line}")
        parts += [(str(path), readings) for readings in own]
    return parts[0][1] if len(parts) == 1 else _concatenate(parts, messages)


class ReadingColumnReader:
    """Reads one column of losses or levels, with the other columns of the same rows.

    A row with an impossible value is left out, and counted in `messages` under the first reason found.
    """

    def __init__(self, source: PathLossTable, readings: ReadingColumn, messages: FitMessages) -> None:
        self._table, self._roles, self._config = source.table, source.roles, source.config
        self._chosen, self._given_hz = source.chosen, source.frequency_hz
        self._column, self._is_loss, self._frequency = readings.column, readings.is_loss, readings.frequency
        self._in_dbm = self._column.unit not in ("db", *_RELATIVE_UNITS)
        self._geometry, self._messages = source.geometry, messages
        self._keep = np.ones(len(self._table), np.bool_)

    def read(self) -> PathLossReadings:
        """Return the readings. From levels, loss = transmit power - level + antenna gains - cable losses."""
        is_loss = self._is_loss
        value_db, censored = self._losses_db() if is_loss else self._levels_db()
        tx_power_db = self._tx_power_db()
        distance_m, frequency_hz = self._distances_m(), self._frequencies_hz()
        walls = {column.header or column.label: self._wall_counts(column) for column in self._roles.walls}
        labels = self._labels()
        gain_db = self._net_gain_db(frequency_hz)
        absolute = is_loss or (tx_power_db is not None and self._column.unit not in _RELATIVE_UNITS)
        loss_db = value_db if is_loss else (0.0 if tx_power_db is None else tx_power_db) - value_db
        if absolute and not is_loss:
            self._drop(loss_db + gain_db <= 0, "more power was received than sent")
        limit_db = self._censoring_limit_db(loss_db, value_db, tx_power_db, absolute)
        keep = self._keep
        return PathLossReadings(
            loss_db=(np.fmin(loss_db, limit_db) + gain_db)[keep],
            censored=(censored | (loss_db >= limit_db - 1e-9))[keep],
            distance_m=distance_m[keep],
            frequency_hz=None if frequency_hz is None else frequency_hz[keep],
            walls={name: counts[keep] for name, counts in walls.items()},
            labels=None if labels is None else labels[keep],
            level_db=None if is_loss else value_db[keep],
            absolute=absolute,
            antennas_corrected=self._config.antenna_gain_db is not None
            or (bool(self._roles.antenna_gains) and not is_loss),
            simulated=any(title.lower().startswith(SIMULATED_TITLE) for title in self._table.titles),
            levels_in_dbm=self._in_dbm,
            offset_m=self._offsets_m(),
        )

    def _warn(self, text: str) -> None:
        self._messages.warnings.append(f"{self._table.path}: {text}")

    def _drop(self, where: Bools, reason: str) -> None:
        """Leave out the rows in `where`, and count those that were still kept under `reason`."""
        rows = np.flatnonzero(where & self._keep)
        if len(rows):
            first_line = int(self._table.lines[rows[0]])
            self._messages.left_out.append(LeftOutRows(str(self._table.path), reason, len(rows), first_line))
            self._keep[rows] = False

    def _drop_unreadable(self, column: Column, values: Floats) -> None:
        """Leave out the rows with no number, and quote the most common of their cells."""
        unreadable = np.isnan(values) & self._keep
        if unreadable.any():
            texts = Counter(column.texts(unreadable)).most_common(4)
            shown = [f"'{text[:20]}'" if text else "blank" for text, _ in texts]
            if len(shown) > 3:
                shown[3] = "similar"
            self._drop(unreadable, f"{column.label} is {' or '.join(shown)}")

    def _drop_outside(self, column: Column, values: Floats, limits: tuple[float, float], what: str) -> None:
        self._drop_unreadable(column, values)
        self._drop((values < limits[0]) | (values > limits[1]), f"{column.label} is not a possible {what}")

    def _losses_db(self) -> tuple[Floats, Bools]:
        """Return the losses, and which are written as bounds such as `>120`."""
        column = self._column
        loss_db = column.numbers("db", required=False)
        if np.count_nonzero(loss_db < 0) > np.count_nonzero(loss_db > 0):
            self._warn(f"{column.label} is negative, so it was taken as a gain and its sign was changed.")
            loss_db, bounds_db = -loss_db, -column.bounds("<", "db")
        else:
            bounds_db = column.bounds(">", "db")
        censored = ~np.isnan(bounds_db)
        loss_db[censored] = bounds_db[censored]
        self._drop_unreadable(column, loss_db)
        self._drop(loss_db <= 0, f"{column.label} is zero or negative, which no path loss is")
        limited_db = np.fmin(loss_db, self._config.max_loss_db or np.inf)
        self._drop(limited_db > MAX_LOSS_DB, f"{column.label} is not a possible loss")
        return loss_db, censored

    def _levels_db(self) -> tuple[Floats, Bools]:
        """Return the levels, in dBm if they can be, and which are written as bounds such as `<-100`."""
        column, has_floor = self._column, self._config.floor_dbm is not None
        unit = "dbm" if self._in_dbm else column.unit
        if has_floor and not self._in_dbm:
            self._warn(
                f"{column.label} is not in dBm, so {parameter('floor_dbm')} was taken in that column's unit."
            )
        level_db, bounds_db = column.numbers(unit, required=False), column.bounds("<", unit)
        censored = ~np.isnan(bounds_db)
        level_db[censored] = bounds_db[censored]
        # With a floor, a value such as -999 is censored and not left out.
        lowest_db = -np.inf if has_floor else _LEVEL_RANGE_DB[0]
        self._drop_outside(column, level_db, (lowest_db, _LEVEL_RANGE_DB[1]), "level")
        nonzero_db = level_db[self._keep & (level_db != 0)]
        median_db = np.median(nonzero_db) if len(nonzero_db) else 0.0
        if median_db < 0 and not (np.abs(nonzero_db) < _NEAR_ZERO_DB).any():
            self._drop(level_db == 0, f"{column.label} is 0, which was taken to mean no reading")
            self._drop(level_db > _MAX_LEVEL_DB, f"{column.label} is not a possible level")
        elif median_db > 20 and self._in_dbm:
            fix = f"If its minus signs were dropped, use {parameter('columns.loss')}."
            self._warn(f"{column.label} is far over 0 dBm. {fix}")
        return level_db, censored

    def _tx_power_db(self) -> Floats | None:
        """Return each row's transmit power from its column, with `tx_power_dbm` where that gives none."""
        column, given_dbm = self._roles.tx_power, self._config.tx_power_dbm
        if column is None:
            return None if given_dbm is None else np.full(len(self._table), given_dbm)
        power_db = column.numbers("db" if column.unit == "db" else "dbm", required=False)
        if given_dbm is not None:
            if not np.isnan(power_db).any():
                self._warn(f"{column.label} gives the power, so {parameter('tx_power_dbm')} was not used.")
            power_db[np.isnan(power_db)] = given_dbm
        if not self._is_loss:
            self._drop_outside(column, power_db, _LEVEL_RANGE_DB, "power")
            if column.unit is None:
                self._warn(f"{column.label} names no unit, so dBm was assumed.")
        return power_db

    def _censoring_limit_db(
        self, loss_db: Floats, value_db: Floats, tx_power_db: Floats | None, absolute: bool
    ) -> Floats:
        """Return the loss at which each reading is censored: min(`max_loss_db`, transmit power - floor)."""
        floor_dbm, max_loss_db = self._config.floor_dbm, self._config.max_loss_db
        floor, max_loss, tx_power = (
            parameter("floor_dbm"),
            parameter("max_loss_db"),
            parameter("tx_power_dbm"),
        )
        if max_loss_db is not None and not absolute:
            cause = f"{max_loss} needs losses, and the power that was sent is unknown"
            raise FileError(self._table.path, cause, f"Use {floor}, or add {tx_power}.")
        limit_db = np.full(len(loss_db), np.inf if max_loss_db is None else max_loss_db)
        if floor_dbm is None:
            return limit_db
        if not self._is_loss:
            tx_power_db = loss_db + value_db
        elif levels := self._roles.level_beside_loss:
            tx_power_db = loss_db + levels.numbers("dbm", required=False)
        if tx_power_db is None:
            self._warn(f"it holds losses, so {floor} was not applied. Add {tx_power}, or use {max_loss}.")
            return limit_db
        return np.asarray(np.fmin(limit_db, tx_power_db - floor_dbm))

    def _numbers_in(self, unit: str, column: Column, field: str, assumed: str) -> Floats:
        """Convert to `unit` from the header's unit, else the one in `columns.<field>`, else `assumed`."""
        given, name = getattr(self._chosen, field), parameter(f"columns.{field}")
        if column.unit and given and column.unit != given:
            self._warn(f"{column.label} is in {column.unit}, so {name} was not used.")
        if not column.unit and not given:
            self._warn(
                f"{column.label} names no unit; assumed {assumed} ({name}). Only the intercept depends on it."
            )
        return column.with_default_unit(given or assumed).numbers(unit, required=False)

    def _distances_m(self) -> Floats:
        column, geometry = self._roles.distance, self._geometry
        if geometry and geometry.distance_m is not None:
            for rows, reason in geometry.unusable:
                self._drop(rows, reason)
            self._drop(geometry.distance_m > DISTANCE_RANGE_M[1], "the position is not possible")
            return geometry.distance_m
        if column is None:
            return np.full(len(self._table), np.nan)
        distance_m = self._numbers_in("m", column, "distance_unit", "metres")
        if geometry and geometry.geographic:
            self._drop(~(distance_m > 0) & np.isnan(geometry.offset_m[:, 0]), NO_FIX)
        # A named link with no distance still counts towards the frequency exponent.
        can_pair = len(self._roles.fitted) > 1 or (self._roles.labels and self._frequency)
        may_be_blank = column.missing() if can_pair and np.isnan(distance_m).any() else False
        self._drop_outside(column, np.where(may_be_blank, 1.0, distance_m), DISTANCE_RANGE_M, "distance")
        return distance_m

    def _offsets_m(self) -> Floats | None:
        """Return the offsets of the rows that are kept. One that is unknown lies between its neighbours'."""
        if self._geometry is None:
            return None
        offset_m = self._geometry.offset_m[self._keep]
        known = np.flatnonzero((np.abs(offset_m) <= DISTANCE_RANGE_M[1]).all(axis=1))
        if len(known) in (0, len(offset_m)):
            return offset_m if len(known) else None
        return np.column_stack([np.interp(np.arange(len(axis)), known, axis[known]) for axis in offset_m.T])

    def _frequencies_hz(self) -> Floats | None:
        """Return each row's frequency. A missing unit is guessed from the size of the median value."""
        source = self._frequency
        if source is not None and self._given_hz is not None:
            self._warn(f"it gives its own frequencies, so {parameter('frequency_hz')} was not used.")
        if not isinstance(source, Column):
            constant_hz = source or self._given_hz
            return None if constant_hz is None else np.full(len(self._table), constant_hz)
        values = source.numbers(required=False)
        median = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
        assumed = "GHz" if median < 30 else "MHz" if median < 1e5 else "kHz" if median < 1e7 else "Hz"
        frequency_hz = self._numbers_in("hz", source, "frequency_unit", assumed)
        self._drop_outside(source, frequency_hz, FREQUENCY_RANGE_HZ, "frequency")
        return frequency_hz

    def _wall_counts(self, column: Column) -> Floats:
        counts = column.numbers(required=False)
        if column.name == "floor" and self._chosen.walls is None:
            name = parameter("columns.walls")
            self._warn(f"{column.label} was taken as the number of floors between the radios ({name}).")
        if np.isnan(counts).any() and not (counts == 0).any():
            counts[column.missing()] = 0
            self._warn(f"{column.label} never says 0, so its blanks were taken as 0.")
        self._drop_outside(column, counts, (0, MAX_WALLS), "count")
        return counts

    def _labels(self) -> Ints | None:
        """Return a hash of each row's link name, the same in every table. An unnamed row is unique."""
        table_hash = hash(str(self._table.path)) % (1 << 60)
        unique = table_hash + np.arange(len(self._table))
        if not self._roles.labels:
            # With a column for each frequency, the readings in one row are of one link.
            return unique if len(self._roles.fitted) > 1 else None
        # Every survey numbers its links from 1, so link 1 of one survey is not link 1 of another.
        is_survey = any(title.startswith(SURVEY_TITLE) for title in self._table.titles)
        labels = np.full(len(unique), table_hash if is_survey else 0, np.int64)
        named = np.zeros(len(unique), np.bool_)
        for column in self._roles.labels:
            hashes = np.fromiter(map(hash, map(str.casefold, column.texts())), np.int64)
            labels, named = labels * 31 + hashes, named | (hashes != hash(""))
        return np.where(named, labels, unique)

    def _net_gain_db(self, frequency_hz: Floats | None) -> Floats:
        """Return antenna gains minus cable losses. Their columns correct levels only, and not path losses."""
        gains, cables = ((), ()) if self._is_loss else (self._roles.antenna_gains, self._roles.cable_losses)
        gain_db = np.zeros(len(self._table))
        for column in gains:
            values_db = column.numbers(required=False)
            self._drop_outside(column, values_db, (-MAX_ANTENNA_GAIN_DB, MAX_ANTENNA_GAIN_DB), "gain")
            gain_db += values_db
        for column in cables:
            # Some people write a loss with a minus sign.
            values_db = np.abs(column.numbers(required=False))
            self._drop_outside(column, values_db, (0, MAX_LOSS_DB), "loss")
            gain_db -= values_db
            self._warn(
                f"{column.label} was taken out of the path loss. Remove it if the levels allow for it."
            )
        if (given := self._config.antenna_gain_db) is not None:
            if gains:
                self._warn(f"{parameter('antenna_gain_db')} was added to the gain in {gains[0].label}.")
            kept_hz = None if frequency_hz is None else frequency_hz[self._keep]
            gain_db[self._keep] += antenna_gain_at(given, kept_hz)
        return gain_db


def _concatenate(parts: list[tuple[str, PathLossReadings]], messages: FitMessages) -> PathLossReadings:
    """Join the readings of several columns, each given with its table's name, if they can be compared."""
    every = [readings for _, readings in parts]
    frequencies_hz = [readings.frequency_hz for readings in every if readings.frequency_hz is not None]
    for path, readings in parts:
        if not readings.absolute and any(other.absolute for other in every):
            fix = f"Give its levels in dBm, and the power that was sent with {parameter('tx_power_dbm')}."
            raise FileError(path, "its levels cannot be compared with the losses in the other tables", fix)
        if readings.frequency_hz is None and frequencies_hz:
            fix = f"Give it one with {parameter('frequency_hz')}."
            raise FileError(path, "it has no frequencies, and other tables do", fix)
    if not every[0].absolute and len({path for path, _ in parts}) > 1:
        messages.warnings.append("All the tables were assumed to share one transmit power and one receiver.")
    if _bands_differ_in_place([readings for readings in every if len(readings)]):
        messages.warnings.append(
            "Each table has its own band and its own distances. Unless they were measured in the same area, "
            "frequency is confounded with place."
        )
    levels_db = [readings.level_db for readings in every if readings.level_db is not None]
    offsets_m = [readings.offset_m for readings in every if readings.offset_m is not None]
    # Each reading of a table that names no links is a link of its own.
    labels = [-(at << 32) - np.arange(len(r)) if r.labels is None else r.labels for at, r in enumerate(every)]
    return PathLossReadings(
        loss_db=np.concatenate([readings.loss_db for readings in every]),
        censored=np.concatenate([readings.censored for readings in every]),
        distance_m=np.concatenate([readings.distance_m for readings in every]),
        frequency_hz=np.concatenate(frequencies_hz) if frequencies_hz else None,
        walls=_concatenate_walls(parts, messages),
        labels=np.concatenate(labels) if any(readings.labels is not None for readings in every) else None,
        level_db=np.concatenate(levels_db) if len(levels_db) == len(every) else None,
        absolute=every[0].absolute,
        antennas_corrected=all(readings.antennas_corrected for readings in every),
        simulated=any(readings.simulated for readings in every),
        levels_in_dbm=all(readings.levels_in_dbm for readings in every),
        offset_m=np.concatenate(offsets_m) if len(offsets_m) == len(every) else None,
    )


def _bands_differ_in_place(every: list[PathLossReadings]) -> bool:
    """Whether each part has one frequency and no link names, and the first and last differ in distances."""
    if any(one.frequency_hz is None or one.labels is not None or np.ptp(one.frequency_hz) for one in every):
        return False
    bands = {float(one.frequency_hz[0]) for one in every if one.frequency_hz is not None}
    return len(bands) > 1 and bool(np.isin(every[0].distance_m, every[-1].distance_m).mean() < 0.8)


def _concatenate_walls(parts: list[tuple[str, PathLossReadings]], messages: FitMessages) -> dict[str, Floats]:
    """Join the wall counts by kind, under its first spelling. A kind that a table lacks counts as 0."""
    headers = {plain_name(header): header for _, readings in reversed(parts) for header in readings.walls}
    counts: dict[str, list[Floats]] = {header: [] for header in headers.values()}
    for path, readings in parts:
        own = {headers[plain_name(header)]: values for header, values in readings.walls.items()}
        if lacking := [f"'{header}'" for header in counts if header not in own]:
            messages.warnings.append(f"{path}: there is no column {', '.join(lacking)}, so 0 was assumed.")
        for header, pieces in counts.items():
            pieces.append(own.get(header, np.zeros(len(readings))))
    return {header: np.concatenate(pieces) for header, pieces in counts.items()}
