"""Finding which column of a path-loss table holds which quantity, from the headers or the user's choice."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from calibration.pathloss.config import FREQUENCY_RANGE_HZ
from calibration.pathloss.readings import FitMessages
from wscore.arguments import parameter
from wscore.errors import FileError, InputError, suggest
from wscore.files.table_cells import unit_named
from wscore.files.tables import Column, Table

_MAX_WALL_KINDS = 32
_MAX_COLUMNS_IN_MESSAGE = 12
_UNITS = {
    "distance": ["m", "cm", "mm", "km", "inch", "ft", "yd", "mi"],
    "frequency": ["hz", "khz", "mhz", "ghz"],
}
_POWER_UNITS = ("dbm", "dbw", "mw", "w", "uw", "nw")
_POWERS_OF_TEN = {"khz": 3, "mhz": 6, "ghz": 9}


def _named(words: str) -> Callable[[Column], bool]:
    """Return a test of whether a column's name has one of these whole words. Digits may follow the word."""
    search = re.compile(rf"(?:^|_)(?:{words})\d*(?:_|$)").search
    return lambda column: bool(search(column.name))


_DISTANCE = _named(r"dist|distan[a-z]+|range|separation|abstand|entfernung|afstand|^[dr]$|^d_?[23]d$")
_FREQUENCY = _named(r"fre[qck][a-z]*|carrier$|^fc?$|^f_c$|^band$|^[kmg]?hz$")
_LOSS = _named(r"pl|loss|pathloss|att[e]?n[a-z]*|path_?gain|s21|perdidas?|perte|[a-z]*dampfung|^l[bp]?$")
_LEVEL = _named(
    r"rssi[a-z]*|rss|rsrp|rsl|level|signal|strength|p_?rx?|rx_?(?:power|pwr|lev)|received|[a-z]*pegel"
)
_RECEIVED = _named(r"rssi[a-z]*|rss|rsrp|rsl|p_?rx?|rx|received|signal")
_PATH_LOSS = _named(r"pl|path_?(?:loss|gain)|s21")
_EXTREME = _named(r"min|max|minimum|maximum|peak")
_PLAIN_POWER = _named(r"^(?:power|pwr|p|dbm)$")
_TRANSMITTED = _named(r"tx|ptx|pt|p_t|txp|txpower|txpwr|transmit[a-z]*|sent|eirp|sendeleistung|output")
_NOT_A_READING = _named(
    r"noise|floor|sensitivity|threshold|snr|sinr|std|sd|stddev|dev|var|variance|err|error|count|packets?"
    r"|cable|feeder|coax"
    r"|fspl|free|freespace|predicted|model|walls?|battery|quality|offset|log|log10|ref|reference|height"
)
_WALL = _named(
    r"[a-z]*walls?|floors?|doors?|windows?|columns|pillars?|partitions?|ceilings?|stor(?:e?ys|ies)|elevators?"
    r"|obstacles?|brick|concrete|glass|wood|metal|plaster[a-z]*|wande|murs|paredes|(?:num|n)_column"
)
_NOT_A_COUNT = _named(r"noise|tx|rx|id|type|name|material|thickness|loss|plan")
_LINK_OR_SITE = _named(
    r"^(?:link|pair|path|pos|position|location|loc|place|point|spot|coords?|station"
    r"|site|building|room|area|environment|scenario|campaign|route)(?:_(?:id|no|name))?$"
)
_LINK_END = _named(r"^(?:tx|rx|from|to|transmitter|receiver|sender|src|dst|ap|client)(?:_(?:id|name|node))?$")
_ANTENNA = _named(r"antennas?_gains?|ant_gain")
_CABLE = _named(r"cables?|feeder|feedline|coax|connectors?|attenuator|insertion")
_GAIN = _named(r"gains?|lna|preamp|amplifier")
_SNR = _named(r"snr")
_EIRP = _named(r"eirp")

_FREQUENCY_IN_HEADER = re.compile(r"(\d+(?:[.,]\d+)?)[ _]?([kmg]hz)(?![a-z])", re.IGNORECASE)
# A name that cannot hold a point has `2_4ghz`, `2p4ghz` or `433_92mhz`.
_WRITTEN_POINT = re.compile(
    r"(?<!\d)(2)[_p](4\d*[ _]?ghz)|(?<![a-z\d])(\d)[_p](\d+[ _]?ghz)|(?<!\d)([1-9]\d\d)[_p](\d\d?[ _]?mhz)",
    re.IGNORECASE,
)
# `ap1_5ghz` may be at 5 GHz, `1 800 MHz` is not 800 MHz, and `1,800 MHz` may or may not be 1.8 MHz.
_AMBIGUOUS_FREQUENCY = re.compile(
    r"(?:\d+[_p]\d+[ _]?ghz|(?<![a-z\d])\d+[ _p']\d+[ _]?[km]hz|\d+,\d{3}[ _]?[km]hz)(?![a-z])", re.IGNORECASE
)
# As in `dBm/100 kHz` and `RBW 30 kHz`.
_BANDWIDTH_IN_HEADER = re.compile(
    r"(?:(?<=dbm) ?/|(?<![a-z])(?:per|r?bw|bandwidth))[ _=:]*\d+(?:[.,]\d+)?[ _]?[kmg]hz", re.IGNORECASE
)


@dataclass(frozen=True)
class PathLossColumns:
    """Tells `calibrate_pathloss` which column holds what. Columns left as None are found by their names.

    Give each column by its header, or by its number from 1.

    Args:
        distance: The length of the link.
        frequency: The frequency of the reading.
        loss: The path loss, in dB.
        rssi: The received level, in dBm unless the header has another unit. Give this or `loss`.
        link: A name that is the same in all readings of one link.
        walls: One or more columns that count walls or floors. An empty tuple fits no walls.
        distance_unit: For a column that names no unit: m, cm, mm, km, inch, ft, yd or mi. The default is m.
        frequency_unit: For a column that names no unit: Hz, kHz, MHz or GHz. By default it is guessed.
        latitude: The receiver's latitude. Give it with `longitude`.
        longitude: The receiver's longitude.
        x: The receiver's position on a plan. Give it with `y`.
        y: Its other coordinate.
        time: The time of the reading, to match with a GPX track.

    Example:
        >>> import wsradio
        >>> walk = {"steps": [1, 10, 100, 1000], "dB": [40, 70, 100, 130]}
        >>> columns = wsradio.PathLossColumns(distance="steps", loss="dB", distance_unit="yd")
        >>> round(wsradio.calibrate_pathloss(walk, columns=columns).model.distance_exponent, 2)
        3.0
    """

    distance: str | None = None
    frequency: str | None = None
    loss: str | None = None
    rssi: str | None = None
    link: str | None = None
    walls: tuple[str, ...] | None = None
    distance_unit: str | None = None
    frequency_unit: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    x: str | None = None
    y: str | None = None
    time: str | None = None

    def __post_init__(self) -> None:
        for role in (
            "distance",
            "frequency",
            "loss",
            "rssi",
            "link",
            "latitude",
            "longitude",
            "x",
            "y",
            "time",
        ):
            if (given := getattr(self, role)) is not None:
                object.__setattr__(self, role, _column_name(role, given))
        if self.walls is not None:
            walls: object = self.walls
            several = walls if isinstance(walls, Iterable) and not isinstance(walls, str) else [walls]
            object.__setattr__(self, "walls", tuple(_column_name("walls", wall) for wall in several))
        if self.loss is not None and self.rssi is not None:
            cause = f"{parameter('columns.loss')} and {parameter('columns.rssi')} are both given"
            raise InputError(cause, "Keep the one to fit.")
        for first, second in (("latitude", "longitude"), ("x", "y")):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                names = f"{parameter(f'columns.{first}')} and {parameter(f'columns.{second}')}"
                raise InputError(f"only one of {names} is given", "Give both.")
        for role, units in _UNITS.items():
            if (given := getattr(self, f"{role}_unit")) is not None:
                if unit_named(str(given)) not in units:
                    name = parameter(f"columns.{role}_unit")
                    raise InputError(f"{name} cannot be '{given}'", suggest(str(given), units))
                object.__setattr__(self, f"{role}_unit", unit_named(given))


def _column_name(role: str, given: object) -> str:
    if not isinstance(given, str | int) or isinstance(given, bool) or not str(given).strip():
        name = parameter(f"columns.{role}")
        raise InputError(f"{name} cannot be {given!r:.60}", "Give a header, or a column's number from 1.")
    return str(given)


@dataclass(frozen=True)
class ReadingColumn:
    """A column of path losses or of received levels."""

    column: Column
    is_loss: bool
    frequency: Column | float | None = None
    """The column of its frequencies, or the frequency in hertz that its header states."""


@dataclass(frozen=True)
class ColumnRoles:
    """What each column of one table is used for."""

    fitted: tuple[ReadingColumn, ...]
    """One column of readings, or one for each frequency."""
    not_fitted: tuple[ReadingColumn, ...]
    distance: Column | None
    walls: tuple[Column, ...]
    labels: tuple[Column, ...]
    """The columns that together name a link."""
    tx_power: Column | None
    antenna_gains: tuple[Column, ...]
    cable_losses: tuple[Column, ...]
    level_beside_loss: Column | None
    """The received level in a table of losses. It relates the receiver's floor to a loss."""


def without_band_units(table: Table) -> Table:
    """Remove the unit from columns such as `RSSI 5 GHz`, where GHz belongs to the band and not the cells."""

    def names_a_band(column: Column) -> bool:
        has_frequency = column.unit in _UNITS["frequency"] and _FREQUENCY_IN_HEADER.search(column.header)
        return bool(has_frequency and (_LOSS(column) or _LEVEL(column)) and not _FREQUENCY(column))

    columns = (replace(column, unit=None) if names_a_band(column) else column for column in table.columns)
    return replace(table, columns=tuple(columns))


def has_distances(table: Table, chosen: PathLossColumns) -> bool:
    """Return whether a table has a column of distances, as far as its headers or the user's choice show."""
    return chosen.distance is not None or any(is_distance(c) and c.is_numeric for c in table.columns)


def find_roles(
    table: Table,
    chosen: PathLossColumns,
    messages: FitMessages,
    *,
    position_columns: tuple[Column, ...] = (),
    needs_distance: bool = True,
    frequency_given: bool = False,
) -> ColumnRoles:
    """Assign the `chosen` columns, then the others by name, or by their order if there is no header.

    `position_columns` are in use already. Unless `needs_distance`, they also give the distances.
    """
    named = (chosen.distance, chosen.frequency, chosen.loss, chosen.rssi, chosen.link, *(chosen.walls or ()))
    taken = [table.column(name) for name in named if name is not None]
    if twice := next((column for column in taken if taken.count(column) > 1), None):
        raise FileError(table.path, f"{twice.label} is chosen for two things", "Choose each column once.")
    free = [column for column in table.columns if column not in (*taken, *position_columns)]
    other_levels: list[Column] = []
    if table.header_line is None:
        (chosen, other_levels), free = _choose_by_order(table, chosen, free, needs_distance, messages), []
    numeric = [column for column in free if column.is_numeric]
    losses, levels = _losses_and_levels(numeric)
    if not losses and not levels:
        # A column with the right name and no numbers is still taken, so that the error is about its cells.
        losses, levels = _losses_and_levels(free)
    candidates, is_loss = losses or levels, bool(losses)
    if name := chosen.loss or chosen.rssi:
        candidates, is_loss = [table.column(name), *other_levels], chosen.loss is not None
    if not candidates:
        found = ", ".join(column.label for column in table.columns[:_MAX_COLUMNS_IN_MESSAGE])
        fix = f"Name one with {parameter('columns.loss')} or {parameter('columns.rssi')}."
        if snr := next(filter(_SNR, numeric), None):
            fix += f" {snr.label} follows the level only while the signal is weak and the noise is steady."
        raise FileError(table.path, f"no column of path loss or RSSI is among {found}", fix)

    rest = [c for c in free if c not in losses + levels and (c in numeric or _is_distance_or_frequency(c))]
    frequencies = _find_frequencies(table, candidates, chosen, rest, frequency_given, messages)
    readings = [ReadingColumn(c, is_loss, each) for c, each in zip(candidates, frequencies, strict=True)]
    # Several columns are fitted together only if the header of each states a different frequency.
    header_frequencies = {one.frequency for one in readings if isinstance(one.frequency, float)}
    fitted = len(readings) if len(header_frequencies) == len(readings) else 1
    distance = None
    if needs_distance:
        distance = table.column(chosen.distance) if chosen.distance else _find_distance(table, rest)
    tx_power = _find_tx_power(table, rest)
    corrections = [column for column in rest if not _is_in_eirp(column, tx_power)]
    roles = ColumnRoles(
        fitted=tuple(readings[:fitted]),
        not_fitted=tuple(readings[fitted:]),
        distance=distance,
        walls=_find_walls(table, chosen, rest),
        labels=(table.column(chosen.link),)
        if chosen.link
        else _find_labels(free, needed=needs_distance and distance is None),
        tx_power=tx_power,
        antenna_gains=tuple(c for c in corrections if _ANTENNA(c) or c.unit == "dbi"),
        cable_losses=tuple(filter(_is_cable_loss, corrections)),
        level_beside_loss=levels[0] if is_loss and len(levels) == 1 else None,
    )
    _report_unused(table, roles, [c for c in free if c in numeric or _WALL(c) or _FREQUENCY(c)], messages)
    return roles


def _losses_and_levels(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Return the columns of path loss and those of received level, with minima and maxima last."""
    levels = [column for column in columns if _is_level(column) and not _is_loss(column)]
    # Beside an RSSI, a plain `level` may be a storey, `power` the transmit power, and `loss` packet loss.
    levels = list(filter(_RECEIVED, levels)) or levels
    losses = list(filter(_is_loss, columns))
    if levels:
        losses = [c for c in losses if _PATH_LOSS(c) or (c.name, c.unit) == ("loss", "db")]
    return sorted(losses, key=_EXTREME), sorted(levels, key=_EXTREME)


def _is_loss(column: Column) -> bool:
    return _LOSS(column) and column.unit in (None, "db") and not _NOT_A_READING(column)


def _is_level(column: Column) -> bool:
    if _TRANSMITTED(column) or _NOT_A_READING(column):
        return False
    if column.unit in ("dbm", "dbfs", "dbuv"):
        return True
    return (_LEVEL(column) or _PLAIN_POWER(column)) and column.unit in (None, "db", *_POWER_UNITS)


def _is_distance_or_frequency(column: Column) -> bool:
    """Whether the name is so clear that the column is used even if its cells are not numbers."""
    return column.name in ("distance", "dist", "frequency", "freq") and not column.missing().all()


def _is_cable_loss(column: Column) -> bool:
    in_db = column.unit == "db" or (column.unit is None and _LOSS(column))
    return in_db and _CABLE(column) and not _GAIN(column)


def _is_in_eirp(column: Column, tx_power: Column | None) -> bool:
    """Whether a column is about the transmitter, whose cable and antenna an EIRP already includes."""
    return tx_power is not None and _EIRP(tx_power) and _TRANSMITTED(column)


def is_distance(column: Column) -> bool:
    """Return whether a column's name is that of a distance."""
    return _DISTANCE(column) and not _NOT_A_READING(column)


def names_a_reading(column: Column) -> bool:
    """Return whether a column's name says what it holds: a level, a loss, or something that is neither."""
    return _is_level(column) or _is_loss(column) or _NOT_A_READING(column)


def is_mostly_negative(column: Column) -> bool:
    """Return whether most of the numbers in a column's first rows are negative."""
    values = column.head().numbers(required=False)
    return bool(np.count_nonzero(values < 0) > np.count_nonzero(values > 0))


def _at_most_one(table: Table, columns: list[Column], what: str, fix: str) -> Column | None:
    """Return the only column or None, and refuse several."""
    if len(columns) > 1:
        raise FileError(table.path, f"both {columns[0].label} and {columns[1].label} could be {what}", fix)
    return columns[0] if columns else None


def _find_tx_power(table: Table, columns: list[Column]) -> Column | None:
    def is_power(column: Column) -> bool:
        named = re.search("power|pwr|eirp|^p_?tx?$|^txp$", column.name)
        return column.unit in _POWER_UNITS or bool(named and column.unit in (None, "db"))

    found = [c for c in columns if _TRANSMITTED(c) and is_power(c)]
    found = found or [c for c in columns if c.name in ("power", "pwr") and c.unit in _POWER_UNITS]
    return _at_most_one(table, found, "the power that was sent", "Rename all but one.")


def _find_distance(table: Table, columns: list[Column]) -> Column | None:
    found = list(filter(is_distance, columns))
    found = [column for column in found if column.name in ("distance", "dist")] or found
    return _at_most_one(table, found, "the distance", f"Choose one with {parameter('columns.distance')}.")


def _find_frequencies(
    table: Table,
    candidates: list[Column],
    chosen: PathLossColumns,
    columns: list[Column],
    given: bool,
    messages: FitMessages,
) -> list[Column | float | None]:
    """Return for each column of readings its column of frequencies, or the frequency in its header.

    The header is preferred, unless the table has one column of readings and one of frequencies. A frequency
    that the user has `given` settles a header that is not plain.
    """
    if chosen.frequency:
        return [table.column(chosen.frequency)] * len(candidates)
    found = [column for column in columns if _FREQUENCY(column) and not _NOT_A_READING(column)]
    if len(candidates) == len(found) == 1:
        return [found[0]]
    points = [_WRITTEN_POINT.search(column.header[:200]) for column in candidates]
    # `rssi_1_5ghz` beside `rssi_2_5ghz` are more likely two receivers at 5 GHz.
    numbered = {(point[3], point[4].lower()) for point in points if point and point[3]}
    are_numbered = len({band for _, band in numbered}) < len(numbered)
    frequencies: list[Column | float | None] = []
    for readings, point in zip(candidates, points, strict=True):
        header = _BANDWIDTH_IN_HEADER.sub("", readings.header[:200])
        if point and not are_numbered and not (given and len(candidates) == 1):
            plain = ".".join(filter(None, point.groups()))
            header = header.replace(point[0], f" {plain}")
            messages.notes.append(f"{table.path}: took {point[0]} in {readings.label} to mean {plain}.")
        own = found
        if len(found) > 1 and all(map(_digits, found)):
            # `rssi24` belongs to `freq24`. Readings with no such column have no frequency.
            own = [column for column in found if _digits(column) == _digits(readings)]
        fix = f"Choose one with {parameter('columns.frequency')}."
        header_hz = _frequency_in_header_hz(table, readings, header, given)
        frequencies.append(header_hz or _at_most_one(table, own, "the frequency", fix))
    return frequencies


def _frequency_in_header_hz(table: Table, column: Column, header: str, given: bool) -> float | None:
    """Return the frequency in `header`. One that is not clear is refused, unless the user has `given` one."""
    if not (match := _FREQUENCY_IN_HEADER.search(header)):
        return None
    frequency_hz = float(f"{match[1].replace(',', '.')}e{_POWERS_OF_TEN[match[2].lower()]}")
    in_range = FREQUENCY_RANGE_HZ[0] <= frequency_hz <= FREQUENCY_RANGE_HZ[1]
    if in_range and not _AMBIGUOUS_FREQUENCY.search(header):
        return frequency_hz
    if given:
        return None
    cause = f"the frequency in the header {column.label} is not clear"
    fix = f"Write it like 2.4 GHz or 1800 MHz, or give it with {parameter('frequency_hz')}."
    raise FileError(table.path, cause, fix, place=f"line {table.header_line}")


def _digits(column: Column) -> str:
    return "".join(filter(str.isdigit, column.name))


def _find_walls(table: Table, chosen: PathLossColumns, columns: list[Column]) -> tuple[Column, ...]:
    if chosen.walls is not None:
        walls = [table.column(name) for name in chosen.walls]
    else:
        walls = [c for c in columns if _WALL(c) and not (c.unit or _NOT_A_COUNT(c) or _DISTANCE(c))]
        walls = [column for column in walls if not is_mostly_negative(column)]
    if len(walls) > _MAX_WALL_KINDS:
        cause = f"it is over the limit of {_MAX_WALL_KINDS} kinds of wall"
        raise FileError(table.path, cause, f"Choose some with {parameter('columns.walls')}.")
    for wall in walls:
        same_name = [column for column in walls if column.name and column.name == wall.name]
        _at_most_one(table, same_name, "the same wall", "Rename one.")
    return tuple(walls)


def _find_labels(columns: list[Column], *, needed: bool) -> tuple[Column, ...]:
    """Return the columns that name a link. If a name is `needed`, a general one such as `id` is accepted."""
    ends = [column for column in columns if _LINK_END(column) and not column.unit]
    links = [column for column in columns if _LINK_OR_SITE(column) and not column.unit]
    if needed and not links and not ends:
        return tuple(column for column in columns if column.name in ("id", "name", "label", "node"))[:1]
    # A single column of numbers under `rx` is more likely a level than a name.
    return (*links, *(ends if len(ends) > 1 else [column for column in ends if not column.is_numeric]))


def _choose_by_order(
    table: Table, chosen: PathLossColumns, free: list[Column], needs_distance: bool, messages: FitMessages
) -> tuple[PathLossColumns, list[Column]]:
    """Complete `chosen` for a table with no header, and return it with any further columns of levels.

    The first positive column is the distance. The rest must be levels (negative), or one loss (positive).
    """
    numeric = [column for column in free if column.is_numeric]
    for role, units in _UNITS.items():
        if getattr(chosen, role) is None and (found := next((c for c in numeric if c.unit in units), None)):
            chosen = replace(chosen, **{role: str(found.number)})  # type: ignore[arg-type]
            numeric.remove(found)
    if (chosen.loss or chosen.rssi) and (chosen.distance or chosen.link or not needs_distance):
        return chosen, []
    negative = list(filter(is_mostly_negative, numeric))
    positive = [column for column in numeric if column not in negative]
    if needs_distance and chosen.distance is None and positive:
        chosen = replace(chosen, distance=str(positive.pop(0).number))
    if chosen.loss or chosen.rssi:
        negative = []
    elif negative and not positive:
        chosen = replace(chosen, rssi=str(negative.pop(0).number))
    elif len(positive) == 1 and not negative:
        chosen = replace(chosen, loss=str(positive.pop().number))
    if positive or (needs_distance and not chosen.distance) or not (chosen.loss or chosen.rssi):
        distance, loss, rssi = (parameter(f"columns.{role}") for role in ("distance", "loss", "rssi"))
        fix = f"Add one, or number them with {distance} and {loss} or {rssi}."
        raise FileError(table.path, "there is no header to say which column is which", fix)
    reading = f"{chosen.loss} as path loss" if chosen.loss else f"{chosen.rssi} as RSSI"
    distance = f"{chosen.distance} as distance and " if needs_distance else ""
    messages.warnings.append(f"{table.path}: no header; took column {distance}{reading}.")
    return chosen, negative


def _report_unused(table: Table, roles: ColumnRoles, columns: list[Column], messages: FitMessages) -> None:
    """Warn of each gain or cable loss among `columns` that is not applied, and note the other unused ones."""
    used = [part for one in roles.fitted + roles.not_fitted for part in (one.column, one.frequency)]
    used += [roles.distance, *roles.walls, *roles.labels]
    used += [] if roles.fitted[0].is_loss else [roles.tx_power, *roles.antenna_gains, *roles.cable_losses]
    unused = []
    for column in (column for column in columns if column not in used):
        is_gain = column.unit == "db" and _GAIN(column) and not _PATH_LOSS(column)
        if (is_gain or _is_cable_loss(column)) and not _is_in_eirp(column, roles.tx_power):
            warning = f"{table.path}: {column.label} was not used. The readings must allow for it already."
            messages.warnings.append(warning)
        else:
            unused.append(column.label)
    if unused:
        more = ", ..." if len(unused) > _MAX_COLUMNS_IN_MESSAGE else ""
        messages.notes.append(f"{table.path}: not used: {', '.join(unused[:_MAX_COLUMNS_IN_MESSAGE])}{more}.")
