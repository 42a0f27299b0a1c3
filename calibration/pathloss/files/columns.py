"""Working out which column of a table holds what."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibration.pathloss.files.settings import DISTANCE_UNITS, FREQUENCY_UNITS, PathLossColumns
from calibration.pathloss.readings import Remarks
from wscore.errors import FileError
from wscore.files.tables import Column, Table
from wscore.units import parse_frequency_hz

MAX_WALL_KINDS = 32


def _words(pattern: str) -> Callable[[str], re.Match[str] | None]:
    """A search for any of these whole words, which digits may follow, in a column's name."""
    return re.compile(rf"(?:^|_)(?:{pattern})\d*(?:_|$)").search


_DISTANCE = _words(r"dist|distan[a-z]+|range|separation|abstand|entfernung|afstand|^[dr]$|^d_?[23]d$")
_FREQUENCY = _words(r"fre[qck][a-z]*|carrier$|^fc?$|^f_c$|^band$|^[kmg]?hz$")
_LOSS = _words(r"pl|loss|pathloss|att[e]?n[a-z]*|path_?gain|s21|perdidas?|perte|[a-z]*dampfung|^l[bp]?$")
_LEVEL = _words(
    r"rssi[a-z]*|rss|rsrp|rsl|level|signal|strength|p_?rx?|rx_?(?:power|pwr|lev)|received|[a-z]*pegel"
)
_BARE_LEVEL = _words(r"^(?:power|pwr|rx|p|dbm)$")
_SENT = _words(r"tx|ptx|pt|p_t|txp|txpower|txpwr|transmit[a-z]*|sent|eirp|sendeleistung|output")
_NOT_A_READING = _words(
    r"noise|floor|sensitivity|threshold|snr|sinr|std|sd|stddev|dev|var|variance|err|error|count|cable|packets?"
    r"|fspl|free|freespace|predicted|model|walls?|battery|quality|offset|log|log10|ref|reference|height"
)
_WALL = _words(
    r"[a-z]*walls?|floors?|doors?|windows?|columns|pillars?|partitions?|ceilings?|stor(?:e?ys|ies)|elevators?"
    r"|obstacles?|brick|concrete|glass|wood|metal|plaster[a-z]*|wande|murs|paredes|(?:num|n)_column"
)
_NOT_A_COUNT = _words(r"noise|tx|rx|id|type|name|material|thickness|loss|plan")
_LINK = _words(
    r"^(?:link|pair|path|pos|position|location|loc|place|point|spot|coords?|station)(?:_(?:id|no|name))?$"
)
_SITE = _words(r"^(?:site|building|room|area|environment|scenario|campaign|route)(?:_(?:id|no|name))?$")
_END = _words(r"^(?:tx|rx|from|to|transmitter|receiver|sender|src|dst|ap|client)(?:_(?:id|name|node))?$")
_ANTENNA = _words(r"antennas?_gains?|ant_gain")
_POWER_UNITS = ("dbm", "dbw", "mw", "w", "uw", "nw")
_FREQUENCY_IN_HEADER = re.compile(r"(\d+(?:[.,]\d+)?)[ _]?([kmg]hz)(?![a-z])", re.IGNORECASE)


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
    level_beside_loss: Column | None = None


def find_roles(table: Table, chosen: PathLossColumns, remarks: Remarks) -> Roles:
    named = (chosen.distance, chosen.frequency, chosen.loss, chosen.rssi, chosen.link, *(chosen.walls or ()))
    taken = [table.column(name) for name in named if name is not None]
    if twice := next((column for column in taken if taken.count(column) > 1), None):
        raise FileError(table.path, f"{twice.label} is chosen for two things", "Check the column options.")
    free = [column for column in table.columns if column not in taken]
    if table.header_line is None:
        chosen, spare = _by_position(table, chosen, free, remarks)
        free = []
    numeric = [column for column in free if column.is_numeric]
    losses = [column for column in numeric if _is_loss(column)]
    levels = [column for column in numeric if _is_level(column) and column not in losses]
    candidates = [Series(column, bool(losses)) for column in losses or levels]
    if name := chosen.loss or chosen.rssi:
        candidates = [Series(table.column(name), chosen.loss is not None)]
        candidates += [Series(column, False) for column in spare] if table.header_line is None else []
    if not candidates:
        found = ", ".join(column.label for column in table.columns[:12])
        cause = f"no column of path loss or RSSI, with numbers in it, is among {found}"
        raise FileError(table.path, cause, "Name one with --loss-column or --rssi-column.")
    rest = [column for column in numeric if column not in losses + levels]
    candidates = [
        replace(one, frequency=_frequency_of(table, one.column, chosen, rest)) for one in candidates
    ]
    in_headers = {one.frequency for one in candidates if isinstance(one.frequency, float)}
    fitted = len(candidates) if len(in_headers) == len(candidates) else 1
    sent = [c for c in rest if _SENT(c.name) and (c.unit in _POWER_UNITS or _says_power(c))]
    roles = Roles(
        tuple(candidates[:fitted]),
        tuple(candidates[fitted:]),
        table.column(chosen.distance) if chosen.distance else _distance(table, rest),
        _walls(table, chosen, rest),
        (table.column(chosen.link),) if chosen.link else _labels(free),
        _only(table, sent, "the power that was sent", "Rename all but one."),
        tuple(column for column in rest if _ANTENNA(column.name) or column.unit == "dbi"),
        levels[0] if candidates[0].is_loss and len(levels) == 1 else None,
    )
    _note_unused(table, roles, numeric, remarks)
    return roles


def _is_loss(column: Column) -> bool:
    return bool(_LOSS(column.name)) and column.unit in (None, "db") and not _NOT_A_READING(column.name)


def _is_level(column: Column) -> bool:
    if _SENT(column.name) or _NOT_A_READING(column.name):
        return False
    if column.unit in ("dbm", "dbfs", "dbuv"):
        return True
    return bool(_LEVEL(column.name) or _BARE_LEVEL(column.name)) and column.unit in (
        None,
        "db",
        *_POWER_UNITS,
    )


def _says_power(column: Column) -> bool:
    return column.unit in (None, "db") and bool(re.search("power|pwr|eirp|^p_?tx?$|^txp$", column.name))


def _only(table: Table, columns: list[Column], what: str, fix: str) -> Column | None:
    if len(columns) > 1:
        raise FileError(table.path, f"both {columns[0].label} and {columns[1].label} could be {what}", fix)
    return columns[0] if columns else None


def _distance(table: Table, columns: list[Column]) -> Column | None:
    found = [column for column in columns if _DISTANCE(column.name) and not _NOT_A_READING(column.name)]
    plain = [column for column in found if column.name in ("distance", "dist")]
    return _only(table, plain or found, "the distance", "Choose one with --distance-column.")


def _frequency_of(
    table: Table, readings: Column, chosen: PathLossColumns, columns: list[Column]
) -> Column | float | None:
    if chosen.frequency:
        return table.column(chosen.frequency)
    if match := _FREQUENCY_IN_HEADER.search(readings.header):
        return parse_frequency_hz(match[1].replace(",", ".") + match[2])
    found = [column for column in columns if _FREQUENCY(column.name) and not _NOT_A_READING(column.name)]
    if len(found) > 1 and all(_band(column) for column in found):
        # `rssi24` goes with `freq24`, and a reading with no such partner has no frequency.
        found = [column for column in found if _band(column) == _band(readings)]
    return _only(table, found, "the frequency", "Choose one with --frequency-column.")


def _band(column: Column) -> str:
    return "".join(filter(str.isdigit, column.name))


def _walls(table: Table, chosen: PathLossColumns, columns: list[Column]) -> tuple[Column, ...]:
    if chosen.walls is not None:
        walls = [table.column(name) for name in chosen.walls]
    else:
        walls = [
            c for c in columns if _WALL(c.name) and not (c.unit or _NOT_A_COUNT(c.name) or _DISTANCE(c.name))
        ]
    if len(walls) > MAX_WALL_KINDS:
        cause = f"it is over the limit of {MAX_WALL_KINDS} kinds of wall"
        raise FileError(table.path, cause, "Choose some with --wall-column.")
    for wall in walls:
        _only(table, [c for c in walls if c.name and c.name == wall.name], "the same wall", "Rename one.")
    return tuple(walls)


def _labels(columns: list[Column]) -> tuple[Column, ...]:
    ends = [column for column in columns if _END(column.name) and not column.unit]
    links = [column for column in columns if (_LINK(column.name) or _SITE(column.name)) and not column.unit]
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
    negative = [column for column in numeric if np.nanmedian([*column.numbers(required=False), 0]) < 0]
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


def _note_unused(table: Table, roles: Roles, numeric: list[Column], remarks: Remarks) -> None:
    used = [part for one in roles.series + roles.others for part in (one.column, one.frequency)]
    used += [roles.distance, *roles.walls, *roles.labels]
    used += [] if roles.series[0].is_loss else [roles.sent, *roles.gains]
    if unused := [column.label for column in numeric if column not in used]:
        remarks.notes.append(
            f"{table.path}: not used: {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}."
        )
