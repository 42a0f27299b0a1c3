"""Giving each row of a log its position, from its time and a GPX track."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from wscore.arguments import parameter
from wscore.arrays import Floats
from wscore.errors import FileError, InputError
from wscore.files.tables import Column, Table
from wscore.files.text import FilePath, decode_text, read_bytes
from wscore.positions import geodesic_distance_m, has_fix

_MAX_TRACK_BYTES = 64 << 20
# Between two fixes the position is interpolated, if they are near in time or in place.
_MAX_GAP_S, _MAX_GAP_STEPS, _MAX_STANDING_M = 30.0, 3.0, 20.0
_DAY_S = 86_400
_SERIAL_DAY_OF_1970 = 25_569
_ZONE_HOURS = (*range(-12, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5, 12.75, 13.75)
# A guess at the zone must put this many times as many rows on the track as any other.
_CLEAR_LEAD = 1.02
_MAX_GUESSING_ROWS = 5000
_UNIX_TIMES_S = (3e8, 1e10)
_TIME_NAME = re.compile(r"time|date|utc|epoch|unix|zeit|datum|hora|heure|fecha|clock|^ts?$")
_OFFSET = re.compile(r"(?:utc|gmt|z)?\s*(?:([-+])(\d{1,2})(?::?([0-5]\d))?)?", re.IGNORECASE)
_TIME = re.compile(
    r"(?P<date>.*?)[ T_,]*(?<![\d:])(?P<h>\d{1,2}):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>(?:utc|gmt|z|[-+])[-+\d:]*)?",
    re.IGNORECASE,
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


@dataclass(frozen=True, eq=False)
class GpsTrack:
    """GPS fixes in order of time. Times are in seconds since 1970, UTC."""

    time_s: Floats
    latitude_deg: Floats
    longitude_deg: Floats

    def positions_at(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Return latitude and longitude by linear interpolation. NaN outside the track, and in its gaps."""
        steps_s = np.diff(self.time_s)
        latitude, longitude = self.latitude_deg, self.longitude_deg
        moved_m = geodesic_distance_m(latitude[:-1], longitude[:-1], latitude[1:], longitude[1:])
        joined = steps_s <= max(_MAX_GAP_S, _MAX_GAP_STEPS * float(np.median(steps_s)))
        joined = np.concatenate([[False], joined | (moved_m <= _MAX_STANDING_M), [False]])
        after = np.searchsorted(self.time_s, time_s)
        on_a_fix = self.time_s[np.minimum(after, len(steps_s))] == time_s
        known_s = np.where(joined[after] | on_a_fix, time_s, np.nan)
        unwrapped = np.interp(known_s, self.time_s, np.unwrap(longitude, period=360))
        return np.interp(known_s, self.time_s, latitude), (unwrapped + 180) % 360 - 180


def read_tracks(paths: Sequence[FilePath]) -> GpsTrack:
    """Read GPX files as one track, without the points that have no time or no fix."""
    time_s, latitude_deg, longitude_deg = np.concatenate([_read_fixes(path) for path in paths]).T
    time_s, first = np.unique(time_s, return_index=True)
    return GpsTrack(time_s, latitude_deg[first], longitude_deg[first])


def _read_fixes(path: FilePath) -> Floats:
    """Return a row of time, latitude and longitude for each fix in a GPX file."""
    import gpxpy
    from gpxpy.gpx import GPXException

    text = decode_text(read_bytes(path, _MAX_TRACK_BYTES), path).strip()
    if "<!ENTITY" in text:
        raise FileError(path, "its XML declares entities", "Export the track again.")
    try:
        gpx = gpxpy.parse(re.sub(r"^<\?xml[^>]*>", "", text))
    except (GPXException, ValueError, OverflowError) as error:
        cause = f"this is not a GPX file, or it is cut short ({str(error)[:80]})"
        raise FileError(path, cause, "Export the track again, as GPX.") from None
    points = [point for track in gpx.tracks for segment in track.segments for point in segment.points]
    rows = [
        (point.time.replace(tzinfo=point.time.tzinfo or UTC).timestamp(), point.latitude, point.longitude)
        for point in points or gpx.waypoints
        if point.time and point.type_of_gpx_fix != "none"
    ]
    fixes = np.array(rows, np.float64).reshape(-1, 3)
    fixes = fixes[has_fix(fixes[:, 1], fixes[:, 2]) & (np.abs(fixes[:, 1]) <= 90)]
    if len(np.unique(fixes[:, 0])) < 2:
        fix = "Export the recorded track with its times, and not a planned route."
        raise FileError(path, "it has fewer than two points with a time and a fix", fix)
    return fixes


def parse_time_zone(text: str) -> tzinfo:
    """Read a zone that is written as `Europe/Rome`, `UTC` or `+02:00`."""
    if (offset_s := _offset_s(str(text).strip())) is not None:
        return timezone(timedelta(seconds=offset_s))
    try:
        return ZoneInfo(str(text).strip())
    except (KeyError, ValueError, OSError):
        cause = f"{parameter('time_zone')} cannot be {text!r:.60}"
        raise InputError(cause, "Write it like Europe/Rome, UTC or +02:00.") from None


@lru_cache(maxsize=64)
def _offset_s(text: str) -> float | None:
    """Return the seconds ahead of UTC for `Z`, `+02:00` or `UTC-3`. None for any other text."""
    if not text or not (match := _OFFSET.fullmatch(text)) or int(match[2] or 0) > 14:
        return None
    return (-1 if match[1] == "-" else 1) * (3600.0 * int(match[2] or 0) + 60 * int(match[3] or 0))


@lru_cache(maxsize=1024)
def _midnights_s(text: str) -> tuple[float, float]:
    """Return a date's start in seconds since 1970, with the day read first and then with the month first."""
    fields = re.findall(r"\d+", text)
    month = next((at for at, name in enumerate(_MONTHS, 1) if name in text.lower()), None)
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    elif len(fields) == 2 and month:
        day, year = sorted(fields, key=len)
        fields = [year if len(year) > 2 else f"20{year}", str(month), day]
    if len(fields) != 3:
        return math.nan, math.nan
    a, b, c = map(int, fields)
    orders = [(a, b, c)] * 2 if len(fields[0]) == 4 else [(c % 2000 + 2000, b, a), (c % 2000 + 2000, a, b)]
    starts_s = [math.nan, math.nan]
    for at, order in enumerate(orders):
        with suppress(ValueError, OverflowError):
            starts_s[at] = (date(*order) - date(1970, 1, 1)).days * _DAY_S
    return starts_s[0], starts_s[1]


def _parse_time(text: str) -> tuple[float, float, float, float]:
    """Return the two readings of a time's date, its time of day, and its zone's offset. NaN where absent."""
    if not (match := _TIME.fullmatch(text[:80].lstrip("'"))):
        return math.nan, math.nan, math.nan, math.nan
    hours = int(match["h"]) % 12 + 12 * (match["half"].lower() == "pm") if match["half"] else int(match["h"])
    of_day_s = 3600 * hours + 60 * int(match["m"]) + float((match["s"] or "0").replace(",", "."))
    offset_s = _offset_s(match["zone"] or "")
    return *_midnights_s(match["date"]), of_day_s, math.nan if offset_s is None else offset_s


def _time_columns(table: Table, chosen: str | None) -> tuple[Column, Column | None]:
    """Return the column of times, and any column of dates that goes with it."""
    named = [column for column in table.columns if _TIME_NAME.search(column.name)]
    heads = {column: [text for text in column.head().texts() if text][:20] for column in table.columns}
    clocks = [column for column in (*named, *table.columns) if any(map(_TIME.fullmatch, heads[column]))]
    dates = [
        c for c in named if c not in clocks and any(np.isfinite(_midnights_s(t)).any() for t in heads[c])
    ]
    found = clocks or [column for column in named if column.is_numeric and column not in dates]
    if not (chosen or found):
        fix = f"Name it with {parameter('columns.time')}."
        raise FileError(table.path, "there is no column of times to match with the track", fix)
    return table.column(chosen) if chosen else found[0], next(iter(dates), None)


def log_times_s(
    table: Table,
    chosen: str | None,
    track: GpsTrack,
    zone: tzinfo | None,
    ahead_s: float,
    warnings: list[str],
) -> tuple[Column, Floats]:
    """Return the column of times, and each row's time on the track's clock. NaN where it cannot be read.

    `ahead_s` is how far the log's clock is ahead. What the log leaves open (its zone, its date, or whether
    the day or the month comes first) is settled by the track, if just one choice puts the most rows on it.
    """
    column, dates = _time_columns(table, chosen)
    texts = _serial_dates(column, track) if column.is_numeric else column.texts()
    if texts is None:
        return column, _counted_times_s(column, track, warnings) - ahead_s
    if dates:
        texts = [
            f"{day} {text}" if _is_time_of_day(text) else text
            for day, text in zip(dates.texts(), texts, strict=True)
        ]
    day_first_s, month_first_s, of_day_s, stated_s = np.array([_parse_time(text) for text in texts]).T
    of_day_s = of_day_s - ahead_s
    midnights_s = [each for each in (day_first_s, month_first_s) if np.isfinite(each).any()]
    if np.array_equal(day_first_s, month_first_s, equal_nan=True):
        midnights_s = midnights_s[:1]
    if not midnights_s and np.ptp(track.time_s) >= _DAY_S:
        cause = f"{column.label} has no dates, and the track is over a day long"
        raise FileError(table.path, cause, "Add a column of dates, or give the track of that day alone.")
    has_zone = bool(np.isfinite(stated_s[np.isfinite(of_day_s)]).all())
    if has_zone and zone:
        warnings.append(f"{column.label} states its zone, so {parameter('time_zone')} was not used.")
    if not zone and (has_zone or re.search("utc|gmt", column.name)):
        zone = UTC
    zones = [zone] if zone else [timezone(timedelta(hours=hours)) for hours in _ZONE_HOURS]

    def in_utc_s(midnight_s: Floats | None, zone: tzinfo, rows: slice) -> Floats:
        local_s = of_day_s[rows] + (0 if midnight_s is None else midnight_s[rows])
        when_s = np.full(len(local_s), track.time_s[0]) if midnight_s is None else local_s
        utc_s = local_s - np.where(np.isnan(stated_s[rows]), _zone_offsets_s(zone, when_s), stated_s[rows])
        if midnight_s is None:
            utc_s = track.time_s[0] + (utc_s - track.time_s[0]) % _DAY_S
        return np.asarray(utc_s)

    # With no date, zones that are 24 hours apart are the same.
    zones = [each for each in zones if midnights_s or zone or -12 < _hours(each) <= 12]
    choices = [(midnight_s, each) for midnight_s in midnights_s or [None] for each in zones]
    sample = slice(None, None, 1 + len(table) // _MAX_GUESSING_ROWS)
    start_s, end_s = track.time_s[[0, -1]]
    counts = np.array(
        [
            np.count_nonzero(np.abs(in_utc_s(*c, sample) - (start_s + end_s) / 2) <= (end_s - start_s) / 2)
            for c in choices
        ]
    )
    best = [choices[at] for at in np.flatnonzero(counts * _CLEAR_LEAD >= counts.max())]
    if not counts.max() and np.isfinite(of_day_s).any():
        first = texts[int(np.isfinite(of_day_s).argmax())]
        cause = f"no time is on the track: the log starts at {first}, and the track {_span(track)}"
        raise FileError(
            table.path, cause, f"Check the files, {parameter('time_zone')} and {parameter('clock_offset_s')}."
        )
    if counts.max() and len(best) > 1:
        if len({each for _, each in best}) == 1:
            cause = f"in {column.label} the day or the month may come first"
            raise FileError(table.path, cause, "Write dates like 2025-03-14.")
        fitting = ", ".join(str(each) for _, each in best[:4])
        cause = f"{column.label} names no time zone, and several fit the track: {fitting}"
        raise FileError(
            table.path,
            cause,
            f"Give the zone of the log's clock, as in {parameter('time_zone', 'Europe/Rome')}.",
        )
    if not zone:
        warnings.append(
            f"{column.label} names no time zone; assumed {best[0][1]}, which fits the track best "
            f"({parameter('time_zone')})."
        )
    return column, in_utc_s(*best[0], slice(None))


def _is_time_of_day(text: str) -> bool:
    return ":" in text[:3]


def _hours(zone: tzinfo) -> float:
    return (zone.utcoffset(None) or timedelta()) / timedelta(hours=1)


def _span(track: GpsTrack) -> str:
    start, end = (datetime.fromtimestamp(time_s, UTC) for time_s in track.time_s[[0, -1]])
    return f"runs from {start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S} UTC"


def _zone_offsets_s(zone: tzinfo, local_s: Floats) -> Floats:
    """Return how far a zone is ahead of UTC at each local time. It changes only on a quarter hour."""
    quarters, index = np.unique(
        np.clip(np.nan_to_num(local_s), 0, _UNIX_TIMES_S[1]) // 900, return_inverse=True
    )
    moments = (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=900 * quarter) for quarter in quarters)
    return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in moments])[index]


def _serial_dates(column: Column, track: GpsTrack) -> list[str] | None:
    """Return a spreadsheet's dates, which count days from 1899-12-30, as text. None for other numbers."""
    local_s = (column.numbers(required=False) - _SERIAL_DAY_OF_1970) * _DAY_S
    near = (local_s > track.time_s[0] - _DAY_S) & (local_s < track.time_s[-1] + _DAY_S)
    if near.mean() < 0.5:
        return None
    moments = np.where(near, local_s * 1000, 0).round().astype(np.int64).astype("datetime64[ms]")
    return [str(moment) for moment in moments]


def _counted_times_s(column: Column, track: GpsTrack, warnings: list[str]) -> Floats:
    """Return times that are numbers: Unix times in s, ms, µs or ns, or else the time since the start."""
    values = column.numbers(required=False)
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_TIMES_S[0] < np.nanmedian(values) / per_second < _UNIX_TIMES_S[1]:
            return values / per_second
    warnings.append(
        f"{column.label} was taken as the time since the track's first point ({parameter('clock_offset_s')})."
    )
    return np.asarray(track.time_s[0] + column.with_default_unit("s").numbers("s", required=False))
