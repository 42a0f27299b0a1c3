"""Scans as columns of frequencies and levels: Sennheiser WSM, tinySA, and any plain table."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from measure.findings import LevelUnit
from measure.scans.formats.points import PointLog
from measure.scans.formats.settings import InstrumentSettings
from measure.scans.formats.trace_columns import LIMIT_NAME
from measure.scans.formats.units import (
    LEVEL_UNITS,
    blank_points_warning,
    level_unit,
    looks_linear,
    means_not_measured,
    measured_levels,
    refuse_linear,
    symbol_of,
    to_hertz,
    with_written_unit,
    without_no_data,
)
from measure.scans.scan import MAX_POINTS, Scan, too_many_points
from wscore.arguments import check_choice, parameter
from wscore.arrays import Floats
from wscore.errors import FileError, InputError
from wscore.files.table_cells import HERTZ, is_number
from wscore.files.tables import Column, Table, TableOptions, read_table
from wscore.files.text import FilePath, iter_lines

_FREQUENCY_NAME = re.compile(r"fre[qck].*|.*_freq(uency)?|f|x|[kmg]?hz")
_NEGATED = re.compile(r"[(\[]\s*[-\N{MINUS SIGN}]\s*(db[\w/]*)\s*[)\]]")
# The tables' reader knows watts and not volts. A lone V counts only in brackets.
_VOLTS_IN_HEADER = re.compile(r"(?:\b|_)((?:db|[muµμ])v\b|(?<=[(\[])v(?=[)\]]))")
_TIME = re.compile(r"\d:\d\d")
_MAX_ROWS = 4 * MAX_POINTS
_NOT_A_SCAN = "Give a recording, or a scan from a program such as rtl_power or from a spectrum analyser."

_LEVEL_NAME = re.compile(r"level|ampl|power|magnitude|rssi|signal|pegel|measured|reading")
_TRACE_NAME = re.compile(r"trace|db|max|peak|av[eg]|^y$")
_MINIMUM_NAME = re.compile(r"(?:^|_)(?:min|noise)")

_TINYSA_LEVEL = r"-?\d{1,12}\.\d{1,12}"
_TINYSA_FREQUENCY = r"(?:\d{1,12}|\d{1,3}(?:,\d{3}){2,3})(?:\.\d{1,12})?(?:[eE]\+?\d\d?)?"
_TINYSA_ROW = re.compile(rf"({_TINYSA_FREQUENCY})[,;] *({_TINYSA_LEVEL}(?: +{_TINYSA_LEVEL}){{1,3}})")
_LINES_TO_RECOGNISE = 50


def read_columns(path: FilePath, options: TableOptions | None, level_column: str | None) -> Scan:
    """Read a scan from a table. Units and the RBW are taken from its header and the title lines above it."""
    table = read_table(path, options)
    _refuse_sweep_rows(table)
    settings = InstrumentSettings.of(table.titles)
    frequency = _frequency_column(table)
    is_wsm = any(column.name == "rf_level" and column.unit == "%" for column in table.columns)
    others: list[Column] = []
    if level_column is not None:
        level = _chosen_level_column(table, frequency, level_column)
    elif is_wsm:
        level = _wsm_level_column(table)
    else:
        level, others = _find_level_column(table, frequency)
    written = _written_unit(table, level, settings)
    hz = _frequencies_hz(table, frequency, settings, is_wsm=is_wsm)
    values = _values(level, len(hz))
    # Rows of zeros, or of a zero and a blank, pad some files to a fixed length.
    padding = (hz == 0) & ~(np.abs(values) > 0)
    blanks = np.count_nonzero((np.isnan(hz) | np.isnan(values)) & ~padding)
    hz, values = hz[kept := ~padding & ~np.isnan(hz)], values[kept]
    if _NEGATED.search(level.header.lower()) and not np.any(values < 0):
        values = -values
    log = _gather_points(hz, measured_levels(values, written, settings.impedance_ohms))
    # Every WSM file has a footer, so skipping it needs no warning.
    warnings = [*(() if is_wsm else table.notes), *blank_points_warning(path, int(blanks))]
    if others:
        warnings.append(
            f"{path}: read the levels in {level.label}, and not those in {others[0].label}. "
            f"{parameter('level_column')} chooses."
        )
    name = "Sennheiser WSM" if is_wsm else "Two-column"
    scan = log.to_scan(name, level_unit(written), rbw_hz=settings.rbw_hz(), warnings=warnings)
    return with_written_unit(scan, written or ("db" if is_wsm else None))


def _refuse_sweep_rows(table: Table) -> None:
    """Refuse a workbook of rtl_power's rows: a date, a time, two edges, a step, a count and levels."""
    row = [column.head().texts()[0] for column in table.columns[:7]]
    if len(row) == 7 and _TIME.search(row[1]) and all(map(is_number, row[2:6])):
        low_hz, high_hz = (column.head().numbers(required=False)[0] for column in table.columns[2:4])
        if 0 <= low_hz < high_hz > 1e5:
            cause = "these are the rows of rtl_power or the like, which are read only as text"
            raise InputError(cause, "Save the sheet as CSV, or give the file that the program wrote.")


def _frequency_column(table: Table) -> Column:
    """Return the column named as a frequency, or else the first numeric one that is not a row number."""
    numeric = [column for column in table.columns if column.is_numeric]
    named = [column for column in numeric if column.unit in HERTZ or _FREQUENCY_NAME.fullmatch(column.name)]
    if len(numeric) < 2 or not (named or table.header_line is None or len(numeric) == 2):
        raise InputError("there is no column of frequencies beside a column of levels", _NOT_A_SCAN)
    if not named and len(numeric) > 2 and _is_row_number(*numeric[:2]):
        return numeric[1]
    return (named or numeric)[0]


def _is_row_number(column: Column, following: Column) -> bool:
    """Whether a column only counts the rows, and the following one rises as frequencies do."""
    counted, after = (each.head().numbers(required=False) for each in (column, following))
    return bool(counted[0] in (0, 1) and np.all(np.diff(counted) == 1) and np.all(np.diff(after) > 0))


def _wsm_level_column(table: Table) -> Column:
    """Return WSM's `RF level` column. Its percentages are not used, because their scale varies by model."""
    for column in table.columns:
        if column.name == "rf_level" and column.unit != "%" and column.is_numeric:
            return column
    raise InputError(
        "the RF level is given only as a percentage", "Export the scan with levels in dB or dBm."
    )


def _written_unit(table: Table, level: Column, settings: InstrumentSettings) -> str:
    """Return the levels' unit as the header, the next cell or the title lines state it, or nothing."""
    return symbol_of(
        level.unit
        or _stated(_NEGATED, level.header.lower())
        or _stated(_VOLTS_IN_HEADER, level.header.lower())
        or _unit_beside(table, level, LEVEL_UNITS)
        or settings.level_unit
    )


def _unit_beside(table: Table, column: Column, units: Collection[str]) -> str | None:
    """Return the unit that fills the next column, if it is one of `units`."""
    beside = (other.head().texts() for other in table.columns if other.number == column.number + 1)
    found = {symbol_of(text) for text in next(beside, []) if text}
    return found.pop() if len(found) == 1 and found <= set(units) else None


def _frequencies_hz(table: Table, column: Column, settings: InstrumentSettings, *, is_wsm: bool) -> Floats:
    """Return the frequencies, NaN for a blank, without any lines of markers or settings that end the file."""
    unit = column.unit or _unit_beside(table, column, HERTZ) or settings.frequency_unit
    if unit in ("s", "ms"):
        raise InputError("the levels are against time, and not against frequency", _NOT_A_SCAN)
    if column.decimal is None and unit is None:
        # 470,025 is the same frequency whether it is in MHz with decimals or in kHz with thousands.
        column = replace(column, decimal="," if any("," in chunk for chunk in column.chunks) else ".")
    values = column.numbers(column.unit if unit in HERTZ or unit is None else "hz", required=False)
    if len(values) > _MAX_ROWS:
        raise too_many_points()
    if (blank := np.isnan(values)).any() and (unreadable := blank & ~column.missing()).any():
        end = int(unreadable.argmax())
        is_footer = column.texts()[end].lower().startswith("marker") if is_wsm else blank[end:].all()
        if not is_footer or not end:
            cause = f"'{column.texts()[end][:60]}' is not a number"
            raise column.error(end, cause, "Put a frequency there, or remove the row.")
        values = values[:end]
    if np.any(values < 0):
        raise column.error(int(np.nanargmin(values)), "a frequency cannot be negative", _NOT_A_SCAN)
    return to_hertz(values, unit)


def _values(column: Column, count: int) -> Floats:
    """Return the first `count` values in the column's own unit, with NaN where nothing was measured."""
    values = column.numbers(required=False)[:count]
    if np.isnan(values).any():
        texts = column.texts()
        for row in np.flatnonzero(np.isnan(values)):
            if not means_not_measured(texts[row]):
                cause = f"'{texts[row][:60]}' is not a number"
                raise column.error(int(row), cause, "Put a level there, or remove the row.")
    return values


def _stated(pattern: re.Pattern[str], header: str) -> str | None:
    """Return the first group of a pattern's first match, if any."""
    match = pattern.search(header)
    return match[1] if match else None


def _find_level_column(table: Table, frequency: Column) -> tuple[Column, list[Column]]:
    """Return the likeliest column of levels, and the other traces. Refuse a tie."""
    rest = [
        c for c in table.columns if c is not frequency and c.is_numeric and c.unit in (None, *LEVEL_UNITS)
    ]
    named = [c for c in rest if c.unit or _LEVEL_NAME.search(c.name) or _TRACE_NAME.search(c.name)]
    found = named or [column for column in rest if column.number > frequency.number] or rest
    if not found:
        raise InputError("there is no column of levels in decibels", "Export the scan with levels in dBm.")
    traces = sorted((column for column in found if not LIMIT_NAME.search(column.name)), key=_rank)
    if not traces:
        option = parameter("level_column", str(found[0].number))
        fix = f"Export the measured trace. If this is it, add {option}."
        raise InputError(f"{found[0].label} is not named as a measured level", fix)
    first, *others = traces
    if others:
        # A trace that is switched off, or a line drawn on the screen, has the same value in every row.
        varied = [(c, v) for c in traces if len(np.unique(v := c.numbers(required=False))) > 1]
        first, values = varied[0] if varied else (first, np.empty(0))
        others = [c for c, v in varied if not np.array_equal(v, values, equal_nan=True)]
    if tied := [column for column in others if _rank(column) == _rank(first)]:
        labels = " or ".join(column.label for column in [first, *tied][:6])
        fix = f"Choose one by name or number, as in {parameter('level_column', str(first.number))}."
        raise InputError(f"the levels could be in {labels}", fix)
    return first, others


def _chosen_level_column(table: Table, frequency: Column, name: str) -> Column:
    """Return the column that the user named, if it can hold levels."""
    column, option = table.column(name), parameter("level_column")
    if column is frequency or column.unit in HERTZ:
        raise InputError(f"{column.label} holds frequencies", f"Give {option} a column of levels.")
    if column.unit not in (None, *LEVEL_UNITS):
        raise InputError(f"{column.label} is in {column.unit}", f"Give {option} a column in dB or dBm.")
    return column


def _rank(column: Column) -> tuple[bool, bool]:
    """Return a sort key that puts the likeliest column of levels first, and a minimum or noise trace last."""
    return bool(_MINIMUM_NAME.search(column.name)), not _LEVEL_NAME.search(column.name)


def is_tinysa(head: str) -> bool:
    """Whether these first lines are a tinySA's with several traces. With one, it writes two plain columns."""
    lines = [line for line in map(_plain, head.splitlines()[:_LINES_TO_RECOGNISE]) if line]
    return 2 * sum(bool(_TINYSA_ROW.fullmatch(line)) for line in lines) > len(lines)


def _plain(line: str) -> str:
    """Strip the quotes, separators and typographic minus signs that a spreadsheet adds."""
    return line.replace('"', "").replace("\N{MINUS SIGN}", "-").strip(" ,;\t\ufeff")


def read_tinysa(path: FilePath, level_column: str | None) -> Scan:
    """Read one trace from a tinySA's card: a comma follows the frequency, and spaces part the levels."""
    rows: list[tuple[float, float]] = []
    option = parameter("level_column")
    first = f"{path}: read the first trace, and not the stored ones beside it. {option} chooses."
    warnings = [first] if level_column is None else []
    titles = 0
    for number, line in iter_lines(path):
        if match := _TINYSA_ROW.fullmatch(_plain(line)):
            levels_by_column = dict(zip("2345", match[2].split(), strict=False))
            if not (level := levels_by_column.get(level_column or "2")):
                fix = f"Give {option} a number from 2 to {max(levels_by_column)}."
                raise FileError(path, f"there are no levels in column '{level_column}'", fix)
            rows.append((float(match[1].replace(",", "")), float(level)))
        elif not rows:
            titles = number
        elif _plain(line):
            cause = f"'{line[:60]}' is not a frequency and the levels of its traces"
            raise FileError(path, cause, "Remove the line.", place=f"line {number}")
        if len(rows) > MAX_POINTS:
            raise too_many_points()
    if titles:
        warnings.append(f"{path}: skipped everything down to line {titles} as titles.")
    if not rows:
        raise FileError(path, "there are no rows of levels", "Check that the scan was saved whole.")
    frequencies, levels = np.array(rows).T
    refuse_linear(levels)
    log = _gather_points(to_hertz(frequencies, None), without_no_data(levels))
    return replace(log.to_scan("tinySA", "dB", warnings=warnings), likely_dbm=True)


def scan_from_arrays(arrays: tuple[ArrayLike, ArrayLike], unit: LevelUnit) -> Scan:
    """Return the scan that a file would give with these columns: frequencies in Hz, and levels in `unit`."""
    check_choice("level unit", unit, get_args(LevelUnit))
    fix = "Give (frequencies_hz, levels): two rows of real numbers, with a level in dB for each frequency."
    try:
        frequencies_hz, levels = (np.asarray(each).astype(np.float64, casting="same_kind") for each in arrays)
    except (TypeError, ValueError):
        raise InputError("the scan's arrays do not hold real numbers", fix) from None
    if frequencies_hz.ndim != 1 or levels.shape != frequencies_hz.shape or len(levels) < 2:
        raise InputError(f"the scan's arrays have the shapes {frequencies_hz.shape} and {levels.shape}", fix)
    if not np.all(np.isfinite(frequencies_hz) & (frequencies_hz >= 0)):
        raise InputError("a frequency of the scan is negative, infinite or NaN", fix)
    if (highest := frequencies_hz.max()) < 1e6:
        cause = f"the scan's highest frequency is {highest:g} Hz"
        raise InputError(cause, "Give the frequencies in Hz. If they are in MHz, multiply them by 1e6.")
    if looks_linear(levels):
        cause = "the levels all lie between 0 and 1, so they are not decibels"
        raise InputError(cause, "Convert powers with 10 * np.log10(powers).")
    return _gather_points(frequencies_hz, without_no_data(levels)).to_scan("Two-array", unit)


def _gather_points(hz: Floats, levels: Floats) -> PointLog:
    """Sort a plain list of points into sweeps."""
    log = PointLog()
    log.add_points(hz, levels)
    return log
