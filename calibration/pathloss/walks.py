"""The length and direction of each link in a table, from its positions or from a GPS track."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calibration.pathloss.columns import PathLossColumns, has_distances
from calibration.pathloss.config import PathLossConfig, TxPosition
from calibration.pathloss.readings import FitMessages
from calibration.pathloss.tracks import GpsTrack, log_times_s, parse_time_zone
from wscore.arguments import parameter
from wscore.arrays import Bools, Floats
from wscore.errors import FileError, InputError
from wscore.files.table_cells import parse_cell
from wscore.files.tables import Column, Table
from wscore.positions import (
    MAX_DEGREES,
    PositionColumns,
    centre_of,
    find_position_columns,
    geodesic_distance_m,
    has_fix,
    parse_position,
    to_east_north_m,
)
from wscore.units import counted, format_length

NO_FIX = "there is no GPS fix (the position is missing or 0,0)"
_FIX_QUALITY = re.compile(r"(?:gps_|n_?|num_|has_)?(?:fix(?:_type|_quality)?|sats|satellites)").fullmatch
_BOTH_COORDINATES = re.compile(
    r"(?:gps_)?(?:gps|pos(?:ition)?|coord(?:inate)?s?|location|lat\w*?_?l[no]\w*)"
).fullmatch
_TRANSMITTER = re.compile(r"(?:^|_)(?:tx|transmitter|sender|gw|gateway|ap|bs|base|site|cell)(?:_|$)").search
# As in Meshtastic's `latitude_i`.
_TEN_MILLIONTHS = re.compile(r"(?:^|_)(?:i|1?e7)$").search
_GPS_ERROR_M = 5.0
# A fix is a mistake if it is over 100 km from the transmitter, and 20 times as far as nine fixes in ten.
_FAR_M, _STRAY_RATIO = 100e3, 20.0


@dataclass(frozen=True, eq=False)
class LinkGeometry:
    """Where the link of each row of a table lies."""

    columns: tuple[Column, ...]
    """Those that it was read from."""
    geographic: bool
    offset_m: Floats
    """Two columns: the metres east and north, or in x and y, from one end to the other. NaN if unknown."""
    distance_m: Floats | None
    """None if the table's own column of distances is to be used."""
    unusable: tuple[tuple[Bools, str], ...] = ()
    """The rows that have no distance, by reason."""


@dataclass(frozen=True, eq=False)
class _LinkEnd:
    """The position of one end of each link: latitude and longitude, or x and y in metres. NaN if unknown."""

    first: Floats
    second: Floats
    geographic: bool
    columns: tuple[Column, ...] = ()
    owner: str = ""

    def known(self) -> Bools:
        return np.asarray(np.isfinite(self.first) & np.isfinite(self.second))

    def places(self) -> int:
        """Count the different positions, well enough to tell the end that moves from the one that stays."""
        return len(np.unique(self.first[self.known()]))


def find_geometry(
    table: Table,
    chosen: PathLossColumns,
    config: PathLossConfig,
    tx_position: TxPosition | None,
    track: GpsTrack | None,
    messages: FitMessages,
) -> LinkGeometry | None:
    """Return where the table's links lie, or None if it has no positions.

    Distances come from `tx_position` if it is given. Otherwise they are the table's own, or else those
    between its two pairs of position columns.
    """
    unusable: list[tuple[Bools, str]] = []
    if chosen.distance or (tx_position is None and has_distances(table, chosen)):
        if tx_position is not None:
            cause = f"{parameter('columns.distance')} and {parameter('tx_position')} are both given"
            raise InputError(cause, "Keep one.")
        # The positions then serve only the intervals, and a fault in them must not stop the fit.
        with suppress(InputError):
            return _beside_distances(_link_ends(table, chosen, FitMessages()))
        return None
    if tx_position is None and len(_link_ends(table, chosen, FitMessages())) < 2:
        return None
    ends = (
        [_on_track(table, chosen, config, track, unusable, messages)]
        if track
        else _link_ends(table, chosen, messages)
    )
    if not ends:
        if not has_distances(table, chosen):
            columns = f"{parameter('columns.latitude')} and {parameter('columns.longitude')}"
            fix = f"Name them with {columns}, or add a GPX file with {parameter('track')}."
            raise FileError(table.path, "there are no columns of latitude and longitude, or of x and y", fix)
        messages.warnings.append(
            f"{table.path}: it has no positions, so {parameter('tx_position')} was not used."
        )
        return None
    moving, *others = ends
    fixed = others[0] if tx_position is None else _given_end(tx_position, moving.geographic)
    distance_m, offset_m = _between(fixed, moving)
    if moving.geographic:
        unusable += [
            (np.isnan(distance_m), NO_FIX),
            *_check_fixes(table, distance_m, tx_position is not None, messages),
        ]
    else:
        unusable.append((np.isnan(distance_m), "the position is missing"))
    unusable.append((distance_m < 1e-3, "the position is the transmitter's own"))
    columns_used = (*moving.columns, *fixed.columns)
    labels = ", ".join(column.label for column in columns_used)
    messages.notes.append(f"{table.path}: distances are from {labels}{' and the track' if track else ''}.")
    return LinkGeometry(columns_used, moving.geographic, offset_m, distance_m, tuple(unusable))


def _link_ends(table: Table, chosen: PathLossColumns, messages: FitMessages) -> list[_LinkEnd]:
    """Return the end that moves, and then the other end if the table has it too."""
    if chosen.latitude and chosen.longitude:
        pairs = [PositionColumns(table.column(chosen.latitude), table.column(chosen.longitude), True, "")]
    elif chosen.x and chosen.y:
        pairs = [PositionColumns(table.column(chosen.x), table.column(chosen.y), False, "")]
    else:
        pairs = find_position_columns(table)
    if not pairs:
        return _in_one_column(table)
    ends = [
        _read_end(table, pair, chosen, messages) for pair in pairs if pair.geographic == pairs[0].geographic
    ]
    if len(ends) > 1:
        ends.sort(key=lambda end: (-end.places(), bool(_TRANSMITTER(end.owner))))
    # Two pairs may also be two estimates of one position.
    are_two_ends = len(ends) == 2 and (ends[1].places() <= 1 or any(_TRANSMITTER(end.owner) for end in ends))
    return ends if are_two_ends else ends[:1]


def _read_end(
    table: Table, pair: PositionColumns, chosen: PathLossColumns, messages: FitMessages
) -> _LinkEnd:
    columns = (pair.first, pair.second)
    if not pair.geographic:
        unit = pair.first.unit or pair.second.unit or chosen.distance_unit
        if not unit:
            name = parameter("columns.distance_unit")
            messages.warnings.append(
                f"{table.path}: {pair.first.label} names no unit; assumed metres ({name})."
            )
        x_m, y_m = (column.with_default_unit(unit or "m").numbers("m", required=False) for column in columns)
        return _LinkEnd(x_m, y_m, False, columns, pair.owner)
    latitude, longitude = _degrees(table, pair, messages)
    if np.isnan(latitude + longitude).all() and pair.first.is_numeric and pair.second.is_numeric:
        cause = f"{pair.first.label} and {pair.second.label} are not within ±90° and ±180°"
        raise FileError(table.path, cause, "Give them in degrees, and check that they are not swapped.")
    fixed = has_fix(latitude, longitude)
    for column in table.columns:
        # A receiver that loses its fix may go on giving the last position.
        if _FIX_QUALITY(column.name) and ((quality := column.numbers(required=False)) > 0).any():
            fixed &= quality != 0
    return _LinkEnd(np.where(fixed, latitude, np.nan), longitude, True, columns, pair.owner)


def _degrees(table: Table, pair: PositionColumns, messages: FitMessages) -> tuple[Floats, Floats]:
    """Return latitude and longitude, also where they are written as GPS receivers give them.

    That is in units of 10⁻⁷ degrees, or as NMEA's ddmm.mmmm, or with the hemisphere in the next column.
    """
    columns = (pair.first, pair.second)
    degrees = np.array(pair.read())
    if not has_fix(*degrees).any() and all(column.is_numeric for column in columns):
        written = np.array([replace(c, decimal=c.decimal or ".").numbers(required=False) for c in columns])
        whole, minutes = np.divmod(np.abs(written), 100)
        if _TEN_MILLIONTHS(pair.owner):
            degrees = written / 1e7
        elif not (minutes >= 60).any() and (minutes % 1 > 0).any():
            degrees = np.sign(written) * (whole + minutes / 60)
            messages.warnings.append(
                f"{table.path}: read {pair.first.label} and {pair.second.label} as NMEA's degrees and "
                "minutes, in which 4530.0 is 45.5°."
            )
        degrees[np.abs(degrees) > [[MAX_DEGREES["latitude"]], [MAX_DEGREES["longitude"]]]] = np.nan
    for values, column, letters in zip(degrees, columns, ("NS", "EW"), strict=True):
        following = next((c for c in table.columns if c.number == column.number + 1), None)
        if following and {text.upper() for text in following.head().texts()} <= {"", *letters}:
            is_negative = np.array([text.upper() == letters[1] for text in following.texts()])
            values[is_negative] = -np.abs(values[is_negative])
    return degrees[0], degrees[1]


def _in_one_column(table: Table) -> list[_LinkEnd]:
    """Return the positions in a column with cells such as `45.1, 7.2`, if there is one."""
    for column in table.columns:
        if (
            _BOTH_COORDINATES(column.name)
            and not column.is_numeric
            and any(map(parse_position, column.head().texts()[:100]))
        ):
            latitude, longitude = np.array(
                [parse_position(text) or (0, 0) for text in column.texts()], np.float64
            ).T
            return [
                _LinkEnd(np.where(has_fix(latitude, longitude), latitude, np.nan), longitude, True, (column,))
            ]
    return []


def _on_track(
    table: Table,
    chosen: PathLossColumns,
    config: PathLossConfig,
    track: GpsTrack,
    unusable: list[tuple[Bools, str]],
    messages: FitMessages,
) -> _LinkEnd:
    """Return the track's position at each row's time, and add the rows that have none to `unusable`."""
    zone = None if config.time_zone is None else parse_time_zone(config.time_zone)
    warnings: list[str] = []
    column, time_s = log_times_s(table, chosen.time, track, zone, config.clock_offset_s or 0.0, warnings)
    messages.warnings += [f"{table.path}: {warning}" for warning in warnings]
    latitude, longitude = track.positions_at(time_s)
    unusable += [
        (np.isnan(time_s), f"{column.label} is not a time"),
        ((time_s < track.time_s[0]) | (time_s > track.time_s[-1]), "the time is before or after the track"),
        (np.isnan(latitude), "the track has no GPS fix at that time"),
    ]
    return _LinkEnd(latitude, longitude, True, (column,))


def _given_end(position: TxPosition, geographic: bool) -> _LinkEnd:
    """Read `tx_position` as latitude and longitude, or else as x and y in metres."""
    text = position if isinstance(position, str) else "; ".join(f"{float(value):.12f}" for value in position)
    found = parse_position(text) if geographic else _parse_metres(text)
    if found is None:
        what, example = (
            ("a latitude and longitude", "45.07,7.69") if geographic else ("x and y in metres", "12,5")
        )
        cause = f"{parameter('tx_position')} must be {what}, as the positions are, and not {position!r:.60}"
        raise InputError(cause, f"Write it like {example}.")
    return _LinkEnd(np.array(found[:1]), np.array(found[1:]), geographic)


def _parse_metres(text: str) -> tuple[float, float] | None:
    """Read `12,5`, `12.5 m, 5 m` or `12,5; 5`."""
    for separator in (";", r",\s+", r"(?<=\d)\s+(?=[-+\d])", ","):
        cells = [parse_cell(part.replace(",", "."), ".") for part in re.split(separator, text.strip("()[] "))]
        values = [cell[0] for cell in cells if cell and cell[1] in (None, "m")]
        if len(cells) == len(values) == 2:
            return values[0], values[1]
    return None


def _between(start: _LinkEnd, end: _LinkEnd) -> tuple[Floats, Floats]:
    """Return the distance and the offset from one end to the other, in metres."""
    if not end.geographic:
        offset_m = np.column_stack([end.first - start.first, end.second - start.second])
        return np.hypot(*offset_m.T), offset_m
    origin = centre_of(start.first, start.second) if start.known().any() else (0.0, 0.0)
    start_m, end_m = (np.column_stack(to_east_north_m(e.first, e.second, origin)) for e in (start, end))
    return geodesic_distance_m(start.first, start.second, end.first, end.second), end_m - start_m


def _beside_distances(ends: Sequence[_LinkEnd]) -> LinkGeometry | None:
    """Return the offsets of a table that has its own distances: from the other end, or from any point."""
    if not ends or (known := ends[0].known()).mean() < 0.5:
        return None
    moving, row = ends[0], [int(known.argmax())]
    has_other = len(ends) > 1 and (ends[1].known() & known).mean() >= 0.5
    start = ends[1] if has_other else _LinkEnd(moving.first[row], moving.second[row], moving.geographic)
    return LinkGeometry(
        (*moving.columns, *start.columns), moving.geographic, _between(start, moving)[1], None
    )


def _check_fixes(
    table: Table, distance_m: Floats, given: bool, messages: FitMessages
) -> list[tuple[Bools, str]]:
    """Refuse a transmitter that is far from the whole walk, warn of fixes near it, and return stray ones."""
    if np.isnan(distance_m).all():
        return []
    near_m, far_m = np.nanquantile(distance_m, [0.1, 0.9], method="lower")
    if given and near_m > _FAR_M and far_m < 1.05 * near_m:
        fix = f"Give {parameter('tx_position')} as latitude and then longitude, with south and west negative."
        raise FileError(
            table.path, f"the readings are all about {near_m / 1e3:,.0f} km from the transmitter", fix
        )
    if close := int(np.count_nonzero((distance_m >= 1e-3) & (distance_m < _GPS_ERROR_M))):
        messages.warnings.append(
            f"{table.path}: the fit includes {counted(close, 'position')} within {_GPS_ERROR_M:g} m of the "
            "transmitter. GPS errors and antenna heights make such distances wrong, and the exponent too low."
        )
    limit_m = max(_FAR_M, _STRAY_RATIO * far_m)
    return [(distance_m > limit_m, f"the fix is over {format_length(limit_m)} away, far from the others")]
