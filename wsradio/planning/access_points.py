"""Reading the table of access points: names and positions, and whatever else is known of each."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from unicodedata import normalize

import numpy as np

from calibration.extrapolation.prediction import few_names, look_like_degrees
from wscore.arrays import Floats
from wscore.errors import FileError, InputError, suggest
from wscore.files.tables import Column, Table, TableOptions
from wscore.positions import centre_of, find_position_columns, has_fix, parse_position, to_east_north_m
from wscore.sites import MAX_APS, MAX_ID_CHARACTERS, MAX_RADIOS
from wsradio.planning.columns import RowsOrTable, columns_by_role, exists, known, open_table, optional_numbers
from wsradio.planning.config import DEFAULT_DEMAND_MBPS, POWER_RANGE_DBM, RANGE_LIMITS_M

_OF_AN_AP = r"((ap|access_?point|site|station|node|tower|device)_?)"
_ANTENNA = r"((ant(enna|enne|ennen|ena)?|mast|tower|pole|mount(ing)?|tx|ap)_?)*"
# In order of preference, since a table may have several.
_NAMES = (
    rf"{_OF_AN_AP}?(name|nom|nombre|nome|naam|namn|nazwa)",
    rf"{_OF_AN_AP}s?|label|bezeichnung|standort",
    rf"{_OF_AN_AP}?(id|no|nr|number)",
)
_ROLES = {
    "demand": r"(\w+_)?(demand[ae]?|traffic|load|throughput|bedarf|debit)(_\w+)?|capacity|rate|mbps|mbit_s",
    "radios": r"((n|no|nr|num|number)_?(of_)?)?(data_)?radios?(_count)?",
    "height": rf"{_ANTENNA}(height|agl|hohe|hoehe|hauteur|altura|altezza|hoogte|z|h)(_\w+)?|mast",
    "antenna gain": rf"{_ANTENNA}(gain|gewinn|ganancia|ganho|guadagno)(_\w+)?|dbi",
    "EIRP": r"(max_|tx_)?(eirp|pire)(_power)?",
    "power": r"((max|tx|transmit(ter)?|output|conducted|radio|sende)_?)*"
    r"(power|pwr|leistung|puissance|poten[cz]i?a)",
    "range": r"((client|cell|coverage|service)_)?(range|radius)|client_distance",
    "maximum width": r"max(imum)?_(band)?width",
    "scan": r"(scan|sense)(_file|_result)?|spectrum(_file)?",
    "free channels": r"(free|usable|available|allowed)_channels?",
    "rssi result": r"rssi_(file|result)s?",
}
_ONE_CELL_POSITION = r"(gps_?)?(position|location|coord(inate)?s?|gps|lat\w*_lo?ng?\w*)"
_MAX_COORDINATE_M = 1e8


@dataclass(frozen=True)
class ListedAp:
    """One row of the table. What the row does not give is None."""

    name: str
    x_m: float | None
    """For a row with a latitude, this is metres east of the site's centre, and `y_m` metres north."""
    y_m: float | None
    latitude: float | None
    longitude: float | None
    height_m: float | None
    demand_mbps: float
    radios: int
    antenna_gain_dbi: float
    eirp_dbm: float | None
    range_m: float | None
    max_width_mhz: float | None


@dataclass(frozen=True)
class ApTable:
    """The access points, and the files and channel lists that their rows name, by the AP's name."""

    source: str
    aps: tuple[ListedAp, ...]
    scans: dict[str, str] = field(default_factory=dict)
    rssi_results: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def geographic(self) -> bool:
        """Whether the positions are latitudes and longitudes."""
        return any(ap.latitude is not None for ap in self.aps)

    def find(self, name: str) -> str | None:
        """Return the AP's name as the table has it, ignoring case and spacing unless that is ambiguous."""
        return self._spellings.get(normalize("NFC", name.strip())) or self._spellings.get(_folded(name))

    def require(self, name: str, origin: str) -> str:
        """Return what `find` does, or refuse the name, which `origin` gave."""
        if found := self.find(name):
            return found
        cause = f"{origin} names '{name[:80]}', which is not an access point of {self.source}"
        raise InputError(cause, suggest(name[:80], [ap.name for ap in self.aps]))

    @cached_property
    def _spellings(self) -> dict[str, str | None]:
        folded: dict[str, str | None] = {}
        for ap in self.aps:
            folded[_folded(ap.name)] = None if _folded(ap.name) in folded else ap.name
        return folded | {ap.name: ap.name for ap in self.aps}


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", normalize("NFKC", name).casefold()).strip()


def read_access_points(source: RowsOrTable, options: TableOptions | None = None) -> ApTable:
    """Read the access points from a CSV file, a workbook or a table in memory."""
    table = open_table(source, "the table of access points", options)
    if table.header_line is None:
        fix = "Add a first line such as name,latitude,longitude or name,x,y."
        raise FileError(table.path, "the columns have no names", fix)
    if len(table) > MAX_APS:
        raise FileError(table.path, f"it has over {MAX_APS:,} access points, the limit", "Split the site.")
    roles = columns_by_role(table, _ROLES)
    position_columns, coordinates = _positions(table)
    used = {*roles.values(), *position_columns}
    name_column = find_name_column(table, used)
    names = _names(table, name_column)

    def numbers(role: str, unit: str | None, limits: tuple[float, float], fix: str = "") -> Floats:
        column = roles.get(role)
        if column and (column.unit, unit) == ("db", "dBi"):
            unit = "dB"
        return optional_numbers(table, column, unit, limits, fix)

    demand_mbps, radios = numbers("demand", "Mbit/s", (0, 1e6)), numbers("radios", None, (0, MAX_RADIOS))
    for row in np.flatnonzero(radios % 1 > 0)[:1].tolist():
        raise roles["radios"].error(row, f"there cannot be {radios[row]:g} radios", "Give a whole number.")
    gain_dbi = np.nan_to_num(numbers("antenna gain", "dBi", (-30, 30)))
    in_milliwatts = "For another unit, name it in the header, as in Power (mW)."
    eirp_dbm = numbers("EIRP", "dBm", POWER_RANGE_DBM, in_milliwatts)
    eirp_dbm = np.fmin(eirp_dbm, numbers("power", "dBm", POWER_RANGE_DBM, in_milliwatts) + gain_dbi)
    height_m, range_m = numbers("height", "m", (0, 10_000)), numbers("range", "m", RANGE_LIMITS_M)
    width_mhz = numbers("maximum width", "MHz", (0.01, 600))
    aps = tuple(
        ListedAp(
            name,
            known(x_m),
            known(y_m),
            known(latitude),
            known(longitude),
            known(height_m[row]),
            DEFAULT_DEMAND_MBPS if math.isnan(demand_mbps[row]) else float(demand_mbps[row]),
            1 if math.isnan(radios[row]) else int(radios[row]),
            float(gain_dbi[row]),
            known(eirp_dbm[row]),
            known(range_m[row]),
            known(width_mhz[row]),
        )
        for row, (name, (x_m, y_m, latitude, longitude)) in enumerate(zip(names, coordinates, strict=True))
    )
    folder = Path(source).parent if isinstance(source, str | PathLike) else Path()
    scans = _cells(names, roles.get("free channels"), None) | _cells(names, roles.get("scan"), folder)
    unused = [c for c in table.columns if c not in used and c is not name_column and c.is_numeric]
    warnings = (*table.notes, *_warnings(aps, np.isnan(demand_mbps).tolist(), unused))
    return ApTable(str(table.path), aps, scans, _cells(names, roles.get("rssi result"), folder), warnings)


def find_name_column(table: Table, used: set[Column]) -> Column | None:
    """Return the column that is named like a name, or else the first one of text."""
    free = [column for column in table.columns if column not in used]
    named = (column for words in _NAMES for column in free if re.fullmatch(words, column.name))
    return next(named, None) or next((c for c in free if not c.is_numeric and all(c.texts())), None)


def _names(table: Table, column: Column | None) -> list[str]:
    if column is None:
        return [f"AP {row + 1}" for row in range(len(table))]
    lines: dict[str, int] = {}
    for row, text in enumerate(column.texts()):
        name = normalize("NFC", " ".join(text.split()))
        if not 0 < len(name) <= MAX_ID_CHARACTERS:
            cause = "the name is too long" if name else "the access point has no name"
            raise column.error(row, cause, f"Give it one of up to {MAX_ID_CHARACTERS} characters.")
        if name in lines:
            raise column.error(row, f"'{name}' is also on line {lines[name]}", "Give each its own name.")
        lines[name] = int(table.lines[row])
    return list(lines)


def _positions(table: Table) -> tuple[list[Column], Floats]:
    """Return the columns of the position, and a row of x, y, latitude and longitude for each AP, or NaN."""
    pairs = find_position_columns(table)
    cell = next((c for c in table.columns if _holds_positions(c)), None)
    unknown = np.full(len(table), math.nan)
    if pairs and (pairs[0].geographic or cell is None):
        pair = pairs[0]
        columns = [pair.first, pair.second]
        if not pair.geographic:
            return columns, np.column_stack([*_metres(table, columns), unknown, unknown])
        latitude, longitude = pair.read()
        blank = pair.first.missing() & pair.second.missing()
        for column, angles, name in (pair.first, latitude, "latitude"), (pair.second, longitude, "longitude"):
            for row in np.flatnonzero(np.isnan(angles) & ~blank)[:1].tolist():
                text = column.texts()[row][:60]
                cause = f"'{text}' is not a {name}" if text else f"the {name} is blank"
                raise column.error(row, cause, "Give degrees, such as 45.0703, and check the columns' order.")
    elif cell:
        columns, places = [cell], [parse_position(text) or (math.nan, math.nan) for text in cell.texts()]
        latitude, longitude = np.array(places).T
        for row in np.flatnonzero(np.isnan(latitude) & ~cell.missing())[:1].tolist():
            raise cell.error(
                row, f"'{cell.texts()[row][:60]}' is not a position", "Write it like 45.07, 7.68."
            )
    else:
        return [], np.column_stack([unknown] * 4)
    fixed = has_fix(latitude, longitude)
    latitude, longitude = np.where(fixed, latitude, np.nan), np.where(fixed, longitude, np.nan)
    east_north = to_east_north_m(latitude, longitude, centre_of(latitude, longitude)) if fixed.any() else ()
    return columns, np.column_stack([*(east_north or (unknown, unknown)), latitude, longitude])


def _holds_positions(column: Column) -> bool:
    """Return whether a column has a latitude and a longitude in each cell, and not the names of places."""
    named = re.fullmatch(_ONE_CELL_POSITION, column.name)
    return bool(named) and any(map(parse_position, column.head().texts()))


def _metres(table: Table, columns: list[Column]) -> tuple[Floats, Floats]:
    """Return x and y. Refuse half a position, and degrees in columns that name no unit."""
    x_m, y_m = (optional_numbers(table, c, "m", (-_MAX_COORDINATE_M, _MAX_COORDINATE_M)) for c in columns)
    for row in np.flatnonzero(np.isnan(x_m) != np.isnan(y_m))[:1].tolist():
        raise columns[int(np.isnan(y_m[row]))].error(
            row, "the cell is blank", "Give both x and y, or neither."
        )
    if not columns[0].unit and look_like_degrees(np.column_stack([x_m, y_m])[~np.isnan(x_m)]):
        cause = f"{columns[0].label} and {columns[1].label} look like degrees, and not like metres"
        fix = "Name the columns latitude and longitude. If they are metres, name them x (m) and y (m)."
        raise FileError(table.path, cause, fix, place=f"line {table.header_line}")
    return x_m, y_m


def _cells(names: list[str], column: Column | None, folder: Path | None) -> dict[str, str]:
    """Return a column's filled cells by AP. One that names a file in `folder` becomes its path."""
    if column is None:
        return {}
    cells = {name: text for name, text in zip(names, column.texts(), strict=True) if text}
    if folder is None:
        return cells
    return {name: str(folder / text) if exists(folder / text) else text for name, text in cells.items()}


def _warnings(aps: tuple[ListedAp, ...], no_demand: list[bool], unused: list[Column]) -> Iterator[str]:
    if unplaced := [ap.name for ap in aps if ap.x_m is None]:
        yield f"No position is given for {few_names(unplaced)}."
    if any(no_demand):
        whom = few_names([ap.name for ap, blank in zip(aps, no_demand, strict=True) if blank])
        yield f"A demand of {DEFAULT_DEMAND_MBPS:g} Mbit/s is assumed for {whom}."
    if unused:
        yield f"These columns of numbers are not used: {few_names([column.label for column in unused])}."
