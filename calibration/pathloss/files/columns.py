"""Working out which column of a table holds what."""

import re
from dataclasses import dataclass, replace

import numpy as np

from calibration.pathloss.files import names
from calibration.pathloss.files.settings import DISTANCE_UNITS, FREQUENCY_UNITS, PathLossColumns
from calibration.pathloss.model import FREQUENCY_RANGE_HZ
from calibration.pathloss.readings import Remarks
from wscore.errors import FileError
from wscore.files.tables import Column, Table

MAX_WALL_KINDS = 32
_MOST_NAMED = 12
_POWERS_OF_TEN = {"khz": 3, "mhz": 6, "ghz": 9}


@dataclass(frozen=True)
class Series:
    """A column of readings, and where their frequency is found."""

    column: Column
    is_loss: bool
    frequency: Column | float | None = None


@dataclass(frozen=True)
class Roles:
    series: tuple[Series, ...]
    """Several where there is a column for each frequency."""
    others: tuple[Series, ...]
    """Columns of readings that were not chosen."""
    distance: Column | None
    walls: tuple[Column, ...] = ()
    labels: tuple[Column, ...] = ()
    sent: Column | None = None
    gains: tuple[Column, ...] = ()
    cables: tuple[Column, ...] = ()
    """Losses between a radio and its antenna."""
    level_beside_loss: Column | None = None


def without_band_units(table: Table) -> Table:
    """In `RSSI 5 GHz`, the table's reader takes GHz for the column's unit, as it should in `Freq 2 GHz`."""

    def names_a_band(column: Column) -> bool:
        is_reading = names.LOSS(column.name) or names.LEVEL(column.name)
        stated = column.unit in FREQUENCY_UNITS and names.FREQUENCY_IN_HEADER.search(column.header)
        return bool(is_reading and stated and not names.FREQUENCY(column.name))

    return replace(
        table, columns=tuple(replace(c, unit=None) if names_a_band(c) else c for c in table.columns)
    )


def find_roles(table: Table, chosen: PathLossColumns, remarks: Remarks) -> Roles:
    named = (chosen.distance, chosen.frequency, chosen.loss, chosen.rssi, chosen.link, *(chosen.walls or ()))
    taken = [table.column(name) for name in named if name is not None]
    if twice := next((column for column in taken if taken.count(column) > 1), None):
        raise FileError(table.path, f"{twice.label} is chosen for two things", "Check the column options.")
    free = [column for column in table.columns if column not in taken]
    spare: list[Column] = []
    if table.header_line is None:
        (chosen, spare), free = _by_position(table, chosen, free, remarks), []
    numeric = [column for column in free if column.is_numeric]
    # A column that has the right name and no numbers is still taken, so that its cells get the blame.
    losses, levels = _readings(numeric) if any(_readings(numeric)) else _readings(free)
    candidates = [Series(column, bool(losses)) for column in losses or levels]
    if name := chosen.loss or chosen.rssi:
        candidates = [Series(column, chosen.loss is not None) for column in (table.column(name), *spare)]
    if not candidates:
        found = ", ".join(column.label for column in table.columns[:_MOST_NAMED])
        cause = f"no column of path loss or RSSI is among {found}"
        raise FileError(table.path, cause, "Name one with --loss-column or --rssi-column.")
    rest = [c for c in free if c not in losses + levels and (c in numeric or _is_surely_needed(c))]
    alone = len(candidates) == 1
    candidates = [
        replace(one, frequency=_frequency_of(table, one.column, chosen, rest, alone=alone))
        for one in candidates
    ]
    in_headers = {one.frequency for one in candidates if isinstance(one.frequency, float)}
    fitted = len(candidates) if len(in_headers) == len(candidates) else 1
    distance = table.column(chosen.distance) if chosen.distance else _distance(table, rest)
    sent = _sent(table, rest)
    uncounted = [column for column in rest if not _is_in_eirp(column, sent)]
    roles = Roles(
        series=tuple(candidates[:fitted]),
        others=tuple(candidates[fitted:]),
        distance=distance,
        walls=_walls(table, chosen, rest),
        labels=(table.column(chosen.link),) if chosen.link else _labels(free, needed=distance is None),
        sent=sent,
        gains=tuple(c for c in uncounted if names.ANTENNA(c.name) or c.unit == "dbi"),
        cables=tuple(c for c in uncounted if _is_cable_loss(c)),
        level_beside_loss=levels[0] if candidates[0].is_loss and len(levels) == 1 else None,
    )
    of_interest = [c for c in free if c in numeric or names.WALL(c.name) or names.FREQUENCY(c.name)]
    _note_unused(table, roles, of_interest, remarks)
    return roles


def _readings(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The columns of path loss and those of level, the likeliest first."""
    levels = [column for column in columns if _is_level(column) and not _is_loss(column)]
    # Beside an RSSI, a bare `level` may be a storey, `power` what was sent, and `loss` that of packets.
    levels = [column for column in levels if names.RECEIVED(column.name)] or levels
    losses = [column for column in columns if _is_loss(column)]
    if levels:
        losses = [c for c in losses if names.PATH_LOSS(c.name) or (c.name, c.unit) == ("loss", "db")]
    return sorted(losses, key=_is_extreme), sorted(levels, key=_is_extreme)


def _is_extreme(column: Column) -> bool:
    return bool(names.EXTREME(column.name))


def _is_surely_needed(column: Column) -> bool:
    return column.name in ("distance", "dist", "frequency", "freq") and not column.missing().all()


def _sent(table: Table, columns: list[Column]) -> Column | None:
    found = [c for c in columns if names.SENT(c.name) and (c.unit in names.POWER_UNITS or _says_power(c))]
    found = found or [c for c in columns if c.name in ("power", "pwr") and c.unit in names.POWER_UNITS]
    return _only(table, found, "the power that was sent", "Rename all but one.")


def _is_in_eirp(column: Column, sent: Column | None) -> bool:
    """A radiated power has the transmitter's cable and antenna in it already."""
    return bool(sent is not None and names.EIRP(sent.name) and names.SENT(column.name))


def _is_cable_loss(column: Column) -> bool:
    in_db = column.unit == "db" or (column.unit is None and names.LOSS(column.name))
    return bool(in_db and names.CABLE(column.name) and not names.GAIN(column.name))


def _is_loss(column: Column) -> bool:
    return (
        bool(names.LOSS(column.name)) and column.unit in (None, "db") and not names.NOT_A_READING(column.name)
    )


def _is_level(column: Column) -> bool:
    if names.SENT(column.name) or names.NOT_A_READING(column.name):
        return False
    if column.unit in ("dbm", "dbfs", "dbuv"):
        return True
    named = names.LEVEL(column.name) or names.BARE_LEVEL(column.name)
    return bool(named) and column.unit in (None, "db", *names.POWER_UNITS)


def _says_power(column: Column) -> bool:
    return column.unit in (None, "db") and bool(re.search("power|pwr|eirp|^p_?tx?$|^txp$", column.name))


def _only(table: Table, columns: list[Column], what: str, fix: str) -> Column | None:
    if len(columns) > 1:
        raise FileError(table.path, f"both {columns[0].label} and {columns[1].label} could be {what}", fix)
    return columns[0] if columns else None


def _distance(table: Table, columns: list[Column]) -> Column | None:
    found = [
        column for column in columns if names.DISTANCE(column.name) and not names.NOT_A_READING(column.name)
    ]
    plain = [column for column in found if column.name in ("distance", "dist")]
    return _only(table, plain or found, "the distance", "Choose one with --distance-column.")


def _frequency_of(
    table: Table, readings: Column, chosen: PathLossColumns, columns: list[Column], *, alone: bool
) -> Column | float | None:
    """For readings that are `alone`, a column of frequencies counts for more than a figure in a header."""
    if chosen.frequency:
        return table.column(chosen.frequency)
    found = [
        column for column in columns if names.FREQUENCY(column.name) and not names.NOT_A_READING(column.name)
    ]
    if not (alone and len(found) == 1) and (stated_hz := _frequency_in_header(table, readings)):
        return stated_hz
    if len(found) > 1 and all(_band(column) for column in found):
        # `rssi24` goes with `freq24`, and a reading with no such partner has no frequency.
        found = [column for column in found if _band(column) == _band(readings)]
    return _only(table, found, "the frequency", "Choose one with --frequency-column.")


def _frequency_in_header(table: Table, column: Column) -> float | None:
    header = names.BANDWIDTH_IN_HEADER.sub("", column.header[:200])
    if not (match := names.FREQUENCY_IN_HEADER.search(header)):
        return None
    frequency_hz = float(f"{match[1].replace(',', '.')}e{_POWERS_OF_TEN[match[2].lower()]}")
    if (
        names.SPLIT_FREQUENCY.search(header)
        or not FREQUENCY_RANGE_HZ[0] <= frequency_hz <= FREQUENCY_RANGE_HZ[1]
    ):
        cause = f"the frequency in the header {column.label} is not clear"
        raise FileError(
            table.path, cause, "Write it like 2.4 GHz or 1800 MHz.", place=f"line {table.header_line}"
        )
    return frequency_hz


def _band(column: Column) -> str:
    return "".join(filter(str.isdigit, column.name))


def _walls(table: Table, chosen: PathLossColumns, columns: list[Column]) -> tuple[Column, ...]:
    if chosen.walls is not None:
        walls = [table.column(name) for name in chosen.walls]
    else:
        walls = [
            c
            for c in columns
            if names.WALL(c.name) and not (c.unit or names.NOT_A_COUNT(c.name) or names.DISTANCE(c.name))
        ]
        walls = [column for column in walls if not _is_negative(column)]
    if len(walls) > MAX_WALL_KINDS:
        cause = f"it is over the limit of {MAX_WALL_KINDS} kinds of wall"
        raise FileError(table.path, cause, "Choose some with --wall-column.")
    for wall in walls:
        _only(table, [c for c in walls if c.name and c.name == wall.name], "the same wall", "Rename one.")
    return tuple(walls)


def _is_negative(column: Column) -> bool:
    values = column.head().numbers(required=False)
    return bool(np.count_nonzero(values < 0) > np.count_nonzero(values > 0))


def _labels(columns: list[Column], *, needed: bool) -> tuple[Column, ...]:
    ends = [column for column in columns if names.END(column.name) and not column.unit]
    links = [
        column
        for column in columns
        if (names.LINK(column.name) or names.SITE(column.name)) and not column.unit
    ]
    if needed and not links and not ends:
        return tuple(column for column in columns if column.name in ("id", "name", "label", "node"))[:1]
    # A lone column of numbers under `rx` is more likely a level than a name.
    return (*links, *(ends if len(ends) > 1 else [column for column in ends if not column.is_numeric]))


def _by_position(
    table: Table, chosen: PathLossColumns, free: list[Column], remarks: Remarks
) -> tuple[PathLossColumns, list[Column]]:
    """For a table with no header: a distance, then either levels or one loss. Also the levels to spare."""
    numeric = [column for column in free if column.is_numeric]
    for role, units in (("distance", DISTANCE_UNITS), ("frequency", FREQUENCY_UNITS)):
        if getattr(chosen, role) is None and (found := next((c for c in numeric if c.unit in units), None)):
            chosen = replace(chosen, **{role: str(found.number)})  # type: ignore[arg-type]
            numeric.remove(found)
    if (chosen.loss or chosen.rssi) and (chosen.distance or chosen.link):
        return chosen, []
    negative = [column for column in numeric if _is_negative(column)]
    positive = [column for column in numeric if column not in negative]
    if chosen.distance is None and positive:
        chosen = replace(chosen, distance=str(positive.pop(0).number))
    if chosen.loss or chosen.rssi:
        negative = []
    elif negative and not positive:
        chosen = replace(chosen, rssi=str(negative.pop(0).number))
    elif len(positive) == 1 and not negative:
        chosen = replace(chosen, loss=str(positive.pop().number))
    if positive or not chosen.distance or not (chosen.loss or chosen.rssi):
        fix = "Add one, or number them with --distance-column and --loss-column or --rssi-column."
        raise FileError(table.path, "there is no header to say which column is which", fix)
    reading = f"{chosen.loss} as path loss" if chosen.loss else f"{chosen.rssi} as RSSI"
    remarks.warnings.append(
        f"{table.path}: no header; took column {chosen.distance} as distance and {reading}."
    )
    return chosen, negative


def _note_unused(table: Table, roles: Roles, columns: list[Column], remarks: Remarks) -> None:
    used = [part for one in roles.series + roles.others for part in (one.column, one.frequency)]
    used += [roles.distance, *roles.walls, *roles.labels]
    used += [] if roles.series[0].is_loss else [roles.sent, *roles.gains, *roles.cables]
    for column in columns:
        is_gain = column.unit == "db" and names.GAIN(column.name) and not names.PATH_LOSS(column.name)
        if column not in used and (is_gain or _is_cable_loss(column)) and not _is_in_eirp(column, roles.sent):
            used.append(column)
            remarks.warnings.append(
                f"{table.path}: {column.label} was not used. The readings must allow for it already."
            )
    if unused := [column.label for column in columns if column not in used]:
        shown = unused if len(unused) <= _MOST_NAMED else [*unused[:_MOST_NAMED], "..."]
        remarks.notes.append(f"{table.path}: not used: {', '.join(shown)}.")
