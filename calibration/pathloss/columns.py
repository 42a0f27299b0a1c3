"""Which column of a table holds what."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from calibration.pathloss.model import FREQUENCY_RANGE_HZ
from calibration.pathloss.readings import AntennaGain, Remarks
from wscore.arguments import check_range
from wscore.errors import FileError, InputError, suggest
from wscore.files.table_cells import unit_named
from wscore.files.tables import Column, Table, TableOptions


def _words(pattern: str) -> Callable[[str], re.Match[str] | None]:
    """A search for any of these whole words, which digits may follow, in a column's name."""
    return re.compile(rf"(?:^|_)(?:{pattern})\d*(?:_|$)").search


DISTANCE = _words(r"dist|distan[a-z]+|range|separation|abstand|entfernung|afstand|^[dr]$|^d_?[23]d$")
FREQUENCY = _words(r"fre[qck][a-z]*|carrier$|^fc?$|^f_c$|^band$|^[kmg]?hz$")
LOSS = _words(r"pl|loss|pathloss|att[e]?n[a-z]*|path_?gain|s21|perdidas?|perte|[a-z]*dampfung|^l[bp]?$")
LEVEL = _words(
    r"rssi[a-z]*|rss|rsrp|rsl|level|signal|strength|p_?rx?|rx_?(?:power|pwr|lev)|received|[a-z]*pegel"
)
RECEIVED = _words(r"rssi[a-z]*|rss|rsrp|rsl|p_?rx?|rx|received|signal")
PATH_LOSS = _words(r"pl|path_?(?:loss|gain)|s21")
EXTREME = _words(r"min|max|minimum|maximum|peak")
BARE_LEVEL = _words(r"^(?:power|pwr|p|dbm)$")
SENT = _words(r"tx|ptx|pt|p_t|txp|txpower|txpwr|transmit[a-z]*|sent|eirp|sendeleistung|output")
NOT_A_READING = _words(
    r"noise|floor|sensitivity|threshold|snr|sinr|std|sd|stddev|dev|var|variance|err|error|count|packets?"
    r"|cable|feeder|coax"
    r"|fspl|free|freespace|predicted|model|walls?|battery|quality|offset|log|log10|ref|reference|height"
)
WALL = _words(
    r"[a-z]*walls?|floors?|doors?|windows?|columns|pillars?|partitions?|ceilings?|stor(?:e?ys|ies)|elevators?"
    r"|obstacles?|brick|concrete|glass|wood|metal|plaster[a-z]*|wande|murs|paredes|(?:num|n)_column"
)
NOT_A_COUNT = _words(r"noise|tx|rx|id|type|name|material|thickness|loss|plan")
LINK = _words(
    r"^(?:link|pair|path|pos|position|location|loc|place|point|spot|coords?|station)(?:_(?:id|no|name))?$"
)
SITE = _words(r"^(?:site|building|room|area|environment|scenario|campaign|route)(?:_(?:id|no|name))?$")
END = _words(r"^(?:tx|rx|from|to|transmitter|receiver|sender|src|dst|ap|client)(?:_(?:id|name|node))?$")
ANTENNA = _words(r"antennas?_gains?|ant_gain")
CABLE = _words(r"cables?|feeder|feedline|coax|connectors?|attenuator|insertion")
GAIN = _words(r"gains?|lna|preamp|amplifier")
POWER_UNITS = ("dbm", "dbw", "mw", "w", "uw", "nw")
EIRP = _words(r"eirp")
FREQUENCY_IN_HEADER = re.compile(r"(\d+(?:[.,]\d+)?)[ _]?([kmg]hz)(?![a-z])", re.IGNORECASE)
# `rssi_2_4ghz` is not at 4 GHz, `1 800 MHz` is not 800 MHz, and `1,800 MHz` may or may not be 1.8 MHz.
SPLIT_FREQUENCY = re.compile(
    r"(?:\d+[_p]\d+[ _]?ghz|(?<![a-z\d])\d+[ _p']\d+[ _]?[km]hz|\d+,\d{3}[ _]?[km]hz)(?![a-z])", re.IGNORECASE
)
# As in `dBm/100 kHz` and `RBW 30 kHz`.
BANDWIDTH_IN_HEADER = re.compile(
    r"(?:(?<=dbm) ?/|(?<![a-z])(?:per|r?bw|bandwidth))[ _=:]*\d+(?:[.,]\d+)?[ _]?[kmg]hz", re.IGNORECASE
)

# The lines above a table that `survey-pathloss` wrote.
SURVEY_TITLE = "# wsradio path-loss survey"
SIMULATED_TITLE = "# simulated"


MAX_LOSS_DB = 400.0
DISTANCE_UNITS = ["m", "cm", "mm", "km", "inch", "ft", "yd", "mi"]
FREQUENCY_UNITS = ["hz", "khz", "mhz", "ghz"]


@dataclass(frozen=True)
class PathLossColumns:
    """Which column holds what, by header or by number from 1. Those left as None are found by name."""

    distance: str | None = None
    frequency: str | None = None
    loss: str | None = None
    rssi: str | None = None
    link: str | None = None
    walls: tuple[str, ...] | None = None
    """An empty tuple fits no walls."""
    distance_unit: str | None = None
    """For a column that names no unit. So is `frequency_unit`."""
    frequency_unit: str | None = None

    def __post_init__(self) -> None:
        for role in ("distance", "frequency", "loss", "rssi", "link"):
            if (given := getattr(self, role)) is not None:
                object.__setattr__(self, role, _column_name(f"--{role}-column", given))
        if self.walls is not None:
            walls: object = self.walls
            several = walls if isinstance(walls, Iterable) and not isinstance(walls, str) else [walls]
            object.__setattr__(self, "walls", tuple(_column_name("--wall-column", wall) for wall in several))
        if self.loss is not None and self.rssi is not None:
            raise InputError("--loss-column and --rssi-column are both given", "Keep the one to fit.")
        for what, units in (("distance", DISTANCE_UNITS), ("frequency", FREQUENCY_UNITS)):
            if (given := getattr(self, f"{what}_unit")) is not None:
                if unit_named(str(given)) not in units:
                    raise InputError(f"--{what}-unit cannot be '{given}'", suggest(str(given), units))
                object.__setattr__(self, f"{what}_unit", unit_named(given))


def _column_name(option: str, given: object) -> str:
    if not isinstance(given, str | int) or isinstance(given, bool) or not str(given).strip():
        raise InputError(f"{option} cannot be {given!r:.60}", "Give a header, or a column's number from 1.")
    return str(given)


@dataclass(frozen=True)
class Settings:
    columns: PathLossColumns
    table: TableOptions | None = None
    frequency_hz: float | None = None
    tx_power_dbm: float | None = None
    floor_dbm: float | None = None
    max_loss_db: float | None = None
    antenna_gain_db: AntennaGain | None = None

    def __post_init__(self) -> None:
        check_range("--frequency", self.frequency_hz, 1e4, FREQUENCY_RANGE_HZ[1], "Hz")
        check_range("--tx-power", self.tx_power_dbm, -200, 200, "dBm")
        check_range("--floor", self.floor_dbm, -300, 200, "dBm")
        check_range("--max-loss", self.max_loss_db, 0, MAX_LOSS_DB, "dB")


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
        is_reading = LOSS(column.name) or LEVEL(column.name)
        stated = column.unit in FREQUENCY_UNITS and FREQUENCY_IN_HEADER.search(column.header)
        return bool(is_reading and stated and not FREQUENCY(column.name))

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
        gains=tuple(c for c in uncounted if ANTENNA(c.name) or c.unit == "dbi"),
        cables=tuple(c for c in uncounted if _is_cable_loss(c)),
        level_beside_loss=levels[0] if candidates[0].is_loss and len(levels) == 1 else None,
    )
    of_interest = [c for c in free if c in numeric or WALL(c.name) or FREQUENCY(c.name)]
    _note_unused(table, roles, of_interest, remarks)
    return roles


def _readings(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The columns of path loss and those of level, the likeliest first."""
    levels = [column for column in columns if _is_level(column) and not _is_loss(column)]
    # Beside an RSSI, a bare `level` may be a storey, `power` what was sent, and `loss` that of packets.
    levels = [column for column in levels if RECEIVED(column.name)] or levels
    losses = [column for column in columns if _is_loss(column)]
    if levels:
        losses = [c for c in losses if PATH_LOSS(c.name) or (c.name, c.unit) == ("loss", "db")]
    return sorted(losses, key=_is_extreme), sorted(levels, key=_is_extreme)


def _is_extreme(column: Column) -> bool:
    return bool(EXTREME(column.name))


def _is_surely_needed(column: Column) -> bool:
    return column.name in ("distance", "dist", "frequency", "freq") and not column.missing().all()


def _sent(table: Table, columns: list[Column]) -> Column | None:
    found = [c for c in columns if SENT(c.name) and (c.unit in POWER_UNITS or _says_power(c))]
    found = found or [c for c in columns if c.name in ("power", "pwr") and c.unit in POWER_UNITS]
    return _only(table, found, "the power that was sent", "Rename all but one.")


def _is_in_eirp(column: Column, sent: Column | None) -> bool:
    """A radiated power has the transmitter's cable and antenna in it already."""
    return bool(sent is not None and EIRP(sent.name) and SENT(column.name))


def _is_cable_loss(column: Column) -> bool:
    in_db = column.unit == "db" or (column.unit is None and LOSS(column.name))
    return bool(in_db and CABLE(column.name) and not GAIN(column.name))


def _is_loss(column: Column) -> bool:
    return bool(LOSS(column.name)) and column.unit in (None, "db") and not NOT_A_READING(column.name)


def _is_level(column: Column) -> bool:
    if SENT(column.name) or NOT_A_READING(column.name):
        return False
    if column.unit in ("dbm", "dbfs", "dbuv"):
        return True
    named = LEVEL(column.name) or BARE_LEVEL(column.name)
    return bool(named) and column.unit in (None, "db", *POWER_UNITS)


def _says_power(column: Column) -> bool:
    return column.unit in (None, "db") and bool(re.search("power|pwr|eirp|^p_?tx?$|^txp$", column.name))


def _only(table: Table, columns: list[Column], what: str, fix: str) -> Column | None:
    if len(columns) > 1:
        raise FileError(table.path, f"both {columns[0].label} and {columns[1].label} could be {what}", fix)
    return columns[0] if columns else None


def _distance(table: Table, columns: list[Column]) -> Column | None:
    found = [column for column in columns if DISTANCE(column.name) and not NOT_A_READING(column.name)]
    plain = [column for column in found if column.name in ("distance", "dist")]
    return _only(table, plain or found, "the distance", "Choose one with --distance-column.")


def _frequency_of(
    table: Table, readings: Column, chosen: PathLossColumns, columns: list[Column], *, alone: bool
) -> Column | float | None:
    """For readings that are `alone`, a column of frequencies counts for more than a figure in a header."""
    if chosen.frequency:
        return table.column(chosen.frequency)
    found = [column for column in columns if FREQUENCY(column.name) and not NOT_A_READING(column.name)]
    if not (alone and len(found) == 1) and (stated_hz := _frequency_in_header(table, readings)):
        return stated_hz
    if len(found) > 1 and all(_band(column) for column in found):
        # `rssi24` goes with `freq24`, and a reading with no such partner has no frequency.
        found = [column for column in found if _band(column) == _band(readings)]
    return _only(table, found, "the frequency", "Choose one with --frequency-column.")


def _frequency_in_header(table: Table, column: Column) -> float | None:
    header = BANDWIDTH_IN_HEADER.sub("", column.header[:200])
    if not (match := FREQUENCY_IN_HEADER.search(header)):
        return None
    frequency_hz = float(f"{match[1].replace(',', '.')}e{_POWERS_OF_TEN[match[2].lower()]}")
    if SPLIT_FREQUENCY.search(header) or not FREQUENCY_RANGE_HZ[0] <= frequency_hz <= FREQUENCY_RANGE_HZ[1]:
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
            c for c in columns if WALL(c.name) and not (c.unit or NOT_A_COUNT(c.name) or DISTANCE(c.name))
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
    ends = [column for column in columns if END(column.name) and not column.unit]
    links = [column for column in columns if (LINK(column.name) or SITE(column.name)) and not column.unit]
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
        is_gain = column.unit == "db" and GAIN(column.name) and not PATH_LOSS(column.name)
        if column not in used and (is_gain or _is_cable_loss(column)) and not _is_in_eirp(column, roles.sent):
            used.append(column)
            remarks.warnings.append(
                f"{table.path}: {column.label} was not used. The readings must allow for it already."
            )
    if unused := [column.label for column in columns if column not in used]:
        shown = unused if len(unused) <= _MOST_NAMED else [*unused[:_MOST_NAMED], "..."]
        remarks.notes.append(f"{table.path}: not used: {', '.join(shown)}.")
