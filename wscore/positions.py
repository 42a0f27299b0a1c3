"""Positions: latitude and longitude as people write them, their table columns, and distances between them.

Angles are in degrees on the WGS 84 ellipsoid, with north and east positive.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import ArrayLike

from wscore.arrays import Bools, Floats
from wscore.errors import FileError
from wscore.files.table_cells import CELL_DELIMITER, normalise_cell, parse_bare_numbers, plain_name
from wscore.files.tables import Column, Table

Angle: TypeAlias = Literal["latitude", "longitude"]
Axis: TypeAlias = Literal["latitude", "longitude", "x", "y"]

MAX_DEGREES: dict[Angle, float] = {"latitude": 90.0, "longitude": 180.0}
_HEMISPHERES: dict[Angle, dict[str, int]] = {
    "latitude": {"n": 1, "north": 1, "s": -1, "south": -1},
    "longitude": {"e": 1, "east": 1, "w": -1, "west": -1},
}
_NUMBER = r"\d+(?:[.,]\d*)?|[.,]\d+"
_ANGLE = re.compile(
    rf"""(?P<before>[a-z]+)?\s*(?P<sign>[-+])?\s*(?P<degrees>{_NUMBER})(?![\d.,])\s*(?:deg|[°d:-])?\s*
    (?:(?P<minutes>{_NUMBER})(?![\d.,])\s*(?:min|['m:-])?\s*
    (?:(?P<seconds>{_NUMBER})\s*(?:sec|"|''|(?<=\d)s(?=\s*[nsew]))?\s*)?)?(?P<after>[a-z]+)?""",
    re.VERBOSE | re.ASCII,
)
_ANGLE_MARKS = str.maketrans(
    dict.fromkeys("\xba\u02da*", "°")
    | dict.fromkeys("\u2032\u2018\xb4`", "'")
    | dict.fromkeys("\u2033\u201c\u201d", '"')
)

_AXIS_WORDS: dict[Axis, str] = {
    "latitude": "lat latitude latitud latitudine lattitude breite breitengrad breedtegraad",
    "longitude": "lon long lng longitude longitud longitudine longtitude lange langengrad lengtegraad",
    "x": "x east easting",
    "y": "y north northing",
}
_AXIS_OF_WORD = {word: axis for axis, words in _AXIS_WORDS.items() for word in words.split()}
_PREFIXED = re.compile(rf"(gps|[rt]x|pos)({'|'.join(_AXIS_OF_WORD)})")
# Words that say how a coordinate is written, and not whose it is.
_FORMAT_WORDS = re.compile(
    r"deg(rees?)?|decimal|dd|dms|wgs(84)?|84|in|pos(ition)?|coord(inate)?s?|utm|[nsew]"
)
_NOT_A_POSITION = re.compile(
    r"err(or)?|acc(uracy|el\w*)?|std|sigma|gyro\w*|mag\w*|speed|vel\w*|ref|hem\w*|dir\w*"
)

_SEMI_MAJOR_AXIS_M: float = Geodesic.WGS84.a
_FLATTENING: float = Geodesic.WGS84.f
_MEAN_RADIUS_M = _SEMI_MAJOR_AXIS_M * (1 - _FLATTENING / 3)


def parse_degrees(text: str, angle: Angle) -> float | None:
    """Return a latitude or longitude in degrees, or None if `text` is not one or is out of range.

    `-33.9249`, `-33,9249`, `33.9249 S`, `S 33° 55.494'`, `33°55'29.6"S` and `-33:55:29.6` are the same place.
    """
    plain = normalise_cell(text[:80]).translate(_ANGLE_MARKS).lower().lstrip("'")
    if re.fullmatch(r"[-+]?\d(\.\d+)?e[-+]\d+", plain):
        return float(plain) if abs(float(plain)) <= MAX_DEGREES[angle] else None
    # Some spreadsheets write the minus sign last.
    match = _ANGLE.fullmatch(f"-{plain[:-1]}" if plain.endswith("-") else plain)
    if not match or (match["before"] and match["after"]):
        return None
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        return None
    sign = -1 if match["sign"] == "-" else 1
    if letter := match["before"] or match["after"]:
        hemisphere = _HEMISPHERES[angle].get(letter)
        if hemisphere is None or sign < 0 < hemisphere:
            return None
        sign = hemisphere
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return sign * degrees if degrees <= MAX_DEGREES[angle] else None


def parse_position(text: str) -> tuple[float, float] | None:
    """Return the latitude and longitude in one text, or None if it holds none or could be read in two ways.

    Latitude comes first, unless letters say otherwise: `45.1,7.2`, `45,1; 7,2`, `7°12'E 45°6'N`.
    """
    plain = normalise_cell(text[:160]).strip("()[] ")
    # In `45,5 7,25` the space separates, and in `45 30,7 15` the comma.
    space_and_comma = (r"\s+", ",") if len(plain.split()) == 2 else (",", r"\s+")
    for separator in (r"[;/]", r",\s", *space_and_comma, r"(?<=[NSEWnsew])|(?=[NSEWnsew])"):
        found = set()
        for match in re.finditer(separator, plain):
            first, second = plain[: match.start()], plain[match.end() :]
            for north, east in ((first, second), (second, first))[
                : 2 if re.search("(?i)[nsew]", plain) else 1
            ]:
                latitude, longitude = parse_degrees(north, "latitude"), parse_degrees(east, "longitude")
                if latitude is not None and longitude is not None:
                    found.add((latitude, longitude))
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def column_degrees(column: Column, angle: Angle) -> Floats:
    """Return a column of latitudes or longitudes in degrees, with NaN where a cell is not one.

    No angle has thousands, so a point and a comma are both decimal marks.
    """
    chunks = []
    for chunk in column.chunks:
        values = parse_bare_numbers(chunk, "," if "," in chunk else ".")
        if values is None:
            cells = chunk.split(CELL_DELIMITER)
            by_text = {cell: parse_degrees(cell, angle) for cell in set(cells)}
            values = np.array([by_text[cell] for cell in cells], np.float64)
        chunks.append(values)
    degrees = np.concatenate(chunks)
    return np.where(np.abs(degrees) <= MAX_DEGREES[angle], degrees, np.nan)


def has_fix(latitude_deg: Floats, longitude_deg: Floats) -> Bools:
    """Return where a position is known. GPS loggers write 0,0 while they have no fix."""
    known = np.isfinite(latitude_deg) & np.isfinite(longitude_deg)
    return np.asarray(known & ((latitude_deg != 0) | (longitude_deg != 0)))


def header_axis(name: str) -> tuple[Axis, str] | None:
    """Return the coordinate that a column's name (a header without its unit) stands for, and its owner.

    The owner is the rest of the name: `Latitude (deg)` gives `latitude` and an empty text, and `rx_lon` gives
    `longitude` and `rx`. Return None for any other column.
    """
    words = _PREFIXED.sub(r"\1_\2", plain_name(name)).split("_")
    axes = [_AXIS_OF_WORD[word] for word in words if word in _AXIS_OF_WORD]
    if not axes or {"latitude", "longitude"} <= set(axes) or any(map(_NOT_A_POSITION.fullmatch, words)):
        return None
    owner = [word for word in words if word not in _AXIS_OF_WORD and not _FORMAT_WORDS.fullmatch(word)]
    # `Latitude (north)` and `Y (lat)` are latitudes.
    return min(axes, key=list(_AXIS_WORDS).index), "_".join(owner)


@dataclass(frozen=True)
class PositionColumns:
    """Two columns of a table that give a position: latitude and longitude, or else x and y."""

    first: Column
    second: Column
    geographic: bool
    owner: str
    """What the headers say besides the coordinate, such as `rx` or `gps`. Often empty."""

    def read(self) -> tuple[Floats, Floats]:
        """Return latitude and longitude in degrees, or x and y in metres. NaN where a cell is not one."""
        if self.geographic:
            return column_degrees(self.first, "latitude"), column_degrees(self.second, "longitude")
        return self.first.numbers("m"), self.second.numbers("m")


def find_position_columns(table: Table) -> list[PositionColumns]:
    """Return each pair of position columns: latitude and longitude first, and then x and y."""
    by_axis: dict[tuple[Axis, str], Column] = {}
    for column in table.columns:
        key = header_axis(column.name)
        earlier = by_axis.setdefault(key, column) if key else column
        if earlier is not column and earlier.header == column.header:
            cause = f"columns {earlier.number} and {column.number} are both named {column.label}"
            raise FileError(table.path, cause, "Rename one.", place=f"line {table.header_line}")
    pairs: Sequence[tuple[Axis, Axis]] = (("latitude", "longitude"), ("x", "y"))
    return [
        PositionColumns(column, by_axis[second, owner], first == "latitude", owner)
        for first, second in pairs
        for (axis, owner), column in by_axis.items()
        if axis == first and (second, owner) in by_axis
    ]


def _earth_centred_m(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Return the earth-centred, earth-fixed (ECEF) coordinates of points on the ellipsoid."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    eccentricity_squared = _FLATTENING * (2 - _FLATTENING)
    normal_m = _SEMI_MAJOR_AXIS_M / np.sqrt(1 - eccentricity_squared * np.sin(latitude) ** 2)
    from_axis_m = normal_m * np.cos(latitude)
    z_m = normal_m * (1 - eccentricity_squared) * np.sin(latitude)
    return from_axis_m * np.cos(longitude), from_axis_m * np.sin(longitude), z_m


def geodesic_distance_m(
    latitude_deg: ArrayLike, longitude_deg: ArrayLike, to_latitude_deg: ArrayLike, to_longitude_deg: ArrayLike
) -> Floats:
    """Return the distances over the ground between points. The arrays broadcast, and NaN gives NaN.

    For all pairs, give `latitude[:, None], longitude[:, None], latitude, longitude`. The exact chord c is
    turned into the arc 2R·asin(c / 2R), with R the earth's mean radius. That agrees with geographiclib, which
    takes one pair at a time, to 2 cm at 100 km and 20 m at 1,000 km.
    """
    start = _earth_centred_m(latitude_deg, longitude_deg)
    end = _earth_centred_m(to_latitude_deg, to_longitude_deg)
    chord_m = np.sqrt(sum((b - a) ** 2 for a, b in zip(start, end, strict=True)))
    return np.asarray(2 * _MEAN_RADIUS_M * np.arcsin(np.minimum(chord_m / (2 * _MEAN_RADIUS_M), 1)))


def centre_of(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> tuple[float, float]:
    """Return the latitude and longitude of the points' mean direction, also across the 180th meridian."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    x = float(np.nanmean(np.cos(latitude) * np.cos(longitude)))
    y = float(np.nanmean(np.cos(latitude) * np.sin(longitude)))
    z = float(np.nanmean(np.sin(latitude)))
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


def to_east_north_m(
    latitude_deg: ArrayLike, longitude_deg: ArrayLike, origin: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return metres east and north of `origin` (latitude, longitude), by azimuthal equidistant projection.

    Distances from the origin are true. Others are within 0.001% up to 50 km from it, and 0.1% up to 480 km.
    """
    points, centre = _earth_centred_m(latitude_deg, longitude_deg), _earth_centred_m(*origin)
    x, y, z = (point - start for point, start in zip(points, centre, strict=True))
    latitude, longitude = map(math.radians, origin)
    east = y * math.cos(longitude) - x * math.sin(longitude)
    north = z * math.cos(latitude) - (x * math.cos(longitude) + y * math.sin(longitude)) * math.sin(latitude)
    scale = geodesic_distance_m(*origin, latitude_deg, longitude_deg) / np.maximum(
        np.hypot(east, north), 1e-9
    )
    return east * scale, north * scale


def from_east_north_m(east_m: float, north_m: float, origin: tuple[float, float]) -> tuple[float, float]:
    """Return the latitude and longitude of one point: the inverse of `to_east_north_m`."""
    end = Geodesic.WGS84.Direct(
        *origin, math.degrees(math.atan2(east_m, north_m)), math.hypot(east_m, north_m)
    )
    return end["lat2"], end["lon2"]
