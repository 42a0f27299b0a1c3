"""Logs with a row for each sweep under a header of frequencies, such as RF Explorer's cumulative CSV."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

import numpy as np

from measure.scans.formats.blocks import NumberedLine, parse_numbers, split_cells
from measure.scans.formats.settings import InstrumentSettings
from measure.scans.formats.units import (
    blank_points_warning,
    level_unit,
    measured_levels,
    to_hertz,
    with_written_unit,
)
from measure.scans.scan import Scan, SweepLog
from wscore.arrays import Floats
from wscore.errors import FileError
from wscore.files.table_cells import HERTZ, parse_cell
from wscore.files.table_rows import SEPARATORS
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath

_MIN_FREQUENCIES, _MAX_LABELS = 12, 12
_RF_EXPLORER = re.compile(r"rf ?explorer|sweep\W+date\W+time\W+milliseconds")
# Older versions of RF Explorer's program write decimal commas between commas. Its frequencies have four
# digits and three decimals, and a level that is followed by bare digits can only have been split.
_SPLIT_FREQUENCY, _SPLIT_LEVEL = (
    re.compile(r"(?<=,\d{4}),(?=\d{3}(?:,|$))"),
    re.compile(r"(-\d+),(\d+)(?=,|$)"),
)
# The first versions of that program write no row of frequencies, and a sweep's number before its levels.
_POINTS_IN_ROW = re.compile(r"steps per entry\W+(\d{1,6})\b")
_NUMBERED_SWEEP = re.compile(r'"?\d+"?([,;|\t ]) *"?-\d').match
_TIME = re.compile(r"\d:\d\d")
_DATE_AND_TIME = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T]+(\d\d?):(\d\d):(\d\d)(?! ?[AP]M)")


@dataclass(frozen=True, eq=False)
class FrequencyHeader:
    """A row of some labels, and then rising frequencies."""

    line: str
    separator: str
    labels: int
    """The number of cells before the frequencies."""
    width: int
    frequencies: Floats
    unit: str | None
    split_decimals: bool
    """Whether the decimal mark is a comma, although commas also separate the cells."""


def frequency_header(line: str, options: TableOptions) -> FrequencyHeader | None:
    """Return the header that a line is, if it is one."""
    if _TIME.search(line[:80]):
        return None
    mended = _SPLIT_FREQUENCY.sub(".", line) if "." not in line else line
    for separator in SEPARATORS.values():
        if line.count(separator) < _MIN_FREQUENCIES:
            continue
        cells = split_cells((mended if separator == "," else line).rstrip(f"{separator} "), separator)
        values = parse_numbers(cells, options.decimal)
        # Labels may follow the frequencies too.
        values = values[: len(values) - int(np.isfinite(values[::-1]).argmax())]
        not_rising = np.flatnonzero(~np.isfinite(values) | (values <= 0))
        labels = int(not_rising[-1]) + 1 if len(not_rising) else 0
        frequencies = values[labels:]
        # Columns that are numbered 1, 2, 3 are sweeps, and not frequencies.
        if labels <= _MAX_LABELS and len(frequencies) >= _MIN_FREQUENCIES and frequencies[0] != 1:
            steps = np.diff(frequencies)
            if np.all(steps >= 0) and np.mean(steps > 0) > 0.5:
                unit = (parse_cell(cells[labels], ".") or parse_cell(cells[labels], ",") or (0, None))[1]
                split = separator == "," and mended != line
                return FrequencyHeader(line, separator, labels, len(cells), frequencies, unit, split)
    return None


def stated_header(lines: list[str]) -> FrequencyHeader | None:
    """Return the header that RF Explorer's titles stand for, if the last of `lines` is a sweep under them."""
    row = _NUMBERED_SWEEP(lines[-1])
    if not row or not any(_RF_EXPLORER.search(line[:200].lower()) for line in lines):
        return None
    settings = InstrumentSettings.of(lines[:-1])
    start_hz, step_hz = settings.axis_hz("start"), settings.axis_hz("step")
    if not (start_hz and step_hz and (points := _POINTS_IN_ROW.search(settings.text))):
        return None
    hz = start_hz + step_hz * np.arange(int(points[1]))
    return FrequencyHeader("", row[1], 1, 1 + len(hz), hz, "hz", row[1] == ",") if len(hz) else None


def read_sweep_rows(path: FilePath, lines: Iterator[NumberedLine], options: TableOptions) -> Scan:
    """Read a log of any length in constant memory. An incomplete last line is left out with a warning."""
    titles: list[str] = []
    for number, line in lines:
        titles.append(line)
        if header := frequency_header(line, options):
            break
        if header := stated_header(titles):
            lines = chain([(number, line)], lines)
            break
    assert header is not None
    settings = InstrumentSettings.of(titles)
    is_rf_explorer = _RF_EXPLORER.search(settings.text)
    unit = settings.level_unit or ("dbm" if is_rf_explorer else None)
    log, warnings, blanks = SweepLog(), [], 0

    def positions_of(header: FrequencyHeader) -> np.ndarray:
        stated = header.unit or settings.frequency_unit or ("mhz" if is_rf_explorer else None)
        return log.add_segment(to_hertz(header.frequencies, stated if stated in HERTZ else None))

    title_starts = {title.lstrip('"')[:10] for title in titles[:-1]}
    positions, short = positions_of(header), None
    for number, line in lines:
        # Logs that were joined repeat their titles and their header.
        is_title = line.count(header.separator) < len(positions) and line.lstrip('"')[:10] in title_starts
        if is_title or line == header.line or line.lstrip('"').startswith(("#", "//", "%")):
            continue
        if short:
            raise FileError(path, short[1], "Remove the line.", place=f"line {short[0]}")
        cells = split_cells(
            _SPLIT_LEVEL.sub(r"\1.\2", line) if header.split_decimals else line, header.separator
        )
        end = header.labels + len(positions)
        if line[:8] == header.line[:8] and (later := frequency_header(line, options)):
            header, positions = later, positions_of(later)
        elif len(cells) < end or any(map(str.strip, cells[header.width :])):
            short = (
                number,
                f"the row has {max(len(cells) - header.labels, 0)} levels and not {len(positions)}",
            )
        else:
            values = parse_numbers(cells[header.labels : end], options.decimal)
            if np.isinf(values).any():
                at = header.labels + int(np.isinf(values).argmax())
                cause, place = f"'{cells[at][:60]}' is not a number", f"line {number}, column {at + 1}"
                raise FileError(path, cause, "Correct it, or leave the cell blank.", place=place)
            blanks += int(np.isnan(values).sum())
            log.add_sweep(positions, measured_levels(values, unit), _time(cells[: header.labels]))
    if short:
        warnings.append(f"{path}: left out line {short[0]}, the last, as {short[1]}.")
    if not log.sweeps:
        raise FileError(path, "there are no rows of levels", "Check that the scan was saved whole.")
    warnings += blank_points_warning(path, blanks)
    name = "RF Explorer" if is_rf_explorer else "Waterfall"
    return with_written_unit(
        log.to_scan(name, level_unit(unit), rbw_hz=settings.rbw_hz(), warnings=warnings), unit
    )


def _time(labels: list[str]) -> datetime | None:
    """Return a row's time, unless its date could be read with either the day or the month first."""
    try:
        match = _DATE_AND_TIME.search(" ".join(labels))
        return match and datetime.fromisoformat("{}-{:0>2}-{:0>2} {:0>2}:{}:{}".format(*match.groups()))
    except ValueError:
        return None
