"""A column of frequencies beside a column of levels: Sennheiser WSM, RF Explorer, tinySA and analysers."""

import re
from dataclasses import replace

import numpy as np

from measure.scans.formats.units import HERTZ, level_unit
from measure.scans.scan import MAX_POINTS, Scan
from measure.scans.sweeps import SweepLog, too_many_points
from wscore.arrays import Floats
from wscore.errors import InputError
from wscore.files.tables import Column, Table, TableOptions, read_table
from wscore.files.text import FilePath

_FREQUENCY_NAME = re.compile(r"fre[qck].*|.*_freq(uency)?|f|x|[kmg]?hz")
_LEVEL_NAME = re.compile(r".*(level|ampl|power|magnitude|trace|rssi|signal|pegel|db|max|peak|av[eg]).*|y")
_LEVEL_UNITS = ("dbm", "db", "dbfs", "dbw", "dbuv", "dbmv", "dbuv/m", "dbm/hz")
_WATTS = ("w", "mw", "uw", "nw")
_GAP = r"""[\s:;,="']*"""
_RBW = re.compile(
    rf"(?:\brbw|\bres(?:olution)?[ ._]*b(?:and)?[ _]?w(?:idth)?){_GAP}(?:[(\[]?([kmg]?hz)[)\]]?)?{_GAP}"
    rf"(\d{{1,12}}(?:[.,]\d{{1,12}})?(?:e[-+]?\d\d?)?){_GAP}([kmg]?hz|[km]\b)?"
)
_STATED_LEVEL_UNIT = re.compile(rf"(?:rf|y|y.axis|ampl\w*|level|data|trace|\b).?units?{_GAP}(db[\w/]*)")
_REFERENCE_UNIT = re.compile(rf"\bref(?:erence)?[ ._]*level{_GAP}[-+]?[\d.,]{{1,20}}{_GAP}(db[\w/]*)")
_STATED_FREQUENCY_UNIT = re.compile(rf"\b(?:x|x.axis|freq\w*).?units?{_GAP}([kmg]?hz)")
_SHURE_NO_DATA_DBM = -140.0
_NO_DATA_BELOW_DB = -250.0
_NOT_A_SCAN = "Give a scan from one of the programs that `wsradio sense --help` lists, or a recording."


def read_columns(path: FilePath, options: TableOptions | None) -> Scan:
    table = read_table(path, options)
    settings = "\n".join(title[:200] for title in table.titles).lower()
    frequency = _frequency_column(table)
    level, *others = _level_columns(table, frequency)
    is_wsm = any(column.name == "rf_level" and column.unit == "%" for column in table.columns)
    hz = _frequencies_hz(frequency, settings, is_wsm=is_wsm)
    written = level.unit or _stated(_STATED_LEVEL_UNIT, settings) or _stated(_REFERENCE_UNIT, settings)
    levels = _levels(level, len(hz))
    padding = (hz == 0) & ~(levels != 0)
    hz, levels = hz[~padding], levels[~padding]
    unit, offset_db = level_unit("dbm" if written in (*_WATTS, "dbm/hz") else written)
    warnings = [] if is_wsm else list(table.notes)
    if others and not is_wsm:
        warnings.append(f"{path}: read the levels in {level.label}, and not those in {others[0].label}.")
    rbw_hz = _rbw_hz(settings)
    if written == "dbm/hz" and len(distinct_hz := np.unique(hz)) > 1:
        rbw_hz = rbw_hz or float(np.median(np.diff(distinct_hz)))
        offset_db = 10 * np.log10(rbw_hz)
    log = _gather(hz, _without_fillers(levels) + offset_db)
    scan = log.to_scan("Sennheiser WSM" if is_wsm else "Two-column", unit, rbw_hz=rbw_hz, warnings=warnings)
    return replace(scan, likely_dbm=written is None and not is_wsm)


def _frequency_column(table: Table) -> Column:
    numeric = [column for column in table.columns if column.is_numeric]
    named = [column for column in numeric if column.unit in HERTZ or _FREQUENCY_NAME.fullmatch(column.name)]
    if len(numeric) < 2 or not (named or table.header_line is None or len(numeric) == 2):
        raise InputError("there is no column of frequencies beside a column of levels", _NOT_A_SCAN)
    return (named or numeric)[0]


def _level_columns(table: Table, frequency: Column) -> list[Column]:
    """The likeliest first."""
    rest = [c for c in table.columns if c is not frequency and c.is_numeric and c.unit not in HERTZ]
    rest = [column for column in rest if column.unit in (None, *_LEVEL_UNITS, *_WATTS)]
    named = [column for column in rest if column.unit or _LEVEL_NAME.fullmatch(column.name)]
    if found := named or [column for column in rest if column.number > frequency.number] or rest:
        return sorted(found, key=lambda column: column.name.startswith("min"))
    raise InputError("there is no column of levels in decibels", "Export the scan with levels in dBm.")


def _frequencies_hz(column: Column, settings: str, *, is_wsm: bool) -> Floats:
    """The frequencies, down to any lines of markers or settings that end the file."""
    unit = column.unit or _stated(_STATED_FREQUENCY_UNIT, settings)
    if column.decimal is None and unit is None:
        # 470,025 is the same frequency whether it is in MHz with decimals or in kHz with thousands.
        column = replace(column, decimal="," if any("," in chunk for chunk in column.chunks) else ".")
    values = column.numbers(column.unit if unit in HERTZ or unit is None else "hz", required=False)
    if len(values) > 4 * MAX_POINTS:
        raise too_many_points()
    if (unreadable := np.isnan(values)).any():
        end = int(unreadable.argmax())
        is_footer = column.texts()[end].lower().startswith("marker") if is_wsm else unreadable[end:].all()
        if not is_footer or not end:
            column.numbers()
        values = values[:end]
    if np.any(values < 0):
        raise column.error(int(values.argmin()), "a frequency cannot be negative", _NOT_A_SCAN)
    # Analysers stop below 10 GHz, and a scan that stops below 10 MHz is not of television.
    guess = next((u for u, top in (("ghz", 10), ("mhz", 1e4), ("khz", 1e7)) if values.max() < top), "hz")
    return np.round(np.minimum(values, 1e100) * HERTZ[unit or guess], 3)


def _levels(column: Column, count: int) -> Floats:
    values = column.numbers("dbm" if column.unit in _WATTS else None, required=False)[:count]
    if np.isnan(values).any():
        texts, missing = column.texts(), column.missing()
        for row in np.flatnonzero(np.isnan(values) & ~missing[:count]):
            if texts[row].lower() not in ("-inf", "-infinity", "-nan") and column.unit not in _WATTS:
                cause = f"'{texts[row][:60]}' is not a number"
                raise column.error(int(row), cause, "Put a level there, or remove the row.")
    return values


def _without_fillers(levels: Floats) -> Floats:
    """NaN in place of the values that programs write where they measured nothing."""
    filler = levels < _NO_DATA_BELOW_DB
    # A real reading has others near it.
    if np.all(levels[np.abs(levels - _SHURE_NO_DATA_DBM) < 5] == _SHURE_NO_DATA_DBM):
        filler |= levels == _SHURE_NO_DATA_DBM
    if np.all(levels[levels > -15] == 0):
        filler |= np.logical_and.accumulate(levels == 0) | np.logical_and.accumulate(levels[::-1] == 0)[::-1]
    return np.where(filler, np.nan, levels)


def _gather(hz: Floats, levels: Floats) -> SweepLog:
    """A frequency that comes again starts another sweep, unless few do, as where stitched parts overlap."""
    log = SweepLog()
    distinct_hz, place, repeats = np.unique(hz, return_inverse=True, return_counts=True)
    positions = log.add_segment(distinct_hz)
    turns = np.count_nonzero(np.diff(hz))
    if len(hz) < 1.5 * len(distinct_hz) or turns < 1.5 * len(distinct_hz):
        highest = np.full(len(distinct_hz), np.nan)
        np.fmax.at(highest, place, levels)
        log.add_sweep(positions, highest)
        return log
    by_place = np.argsort(place, kind="stable")
    sweep = np.arange(len(hz)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    by_sweep = by_place[np.argsort(sweep, kind="stable")]
    for rows in np.split(by_sweep, np.cumsum(np.bincount(sweep))[:-1]):
        log.add_sweep(positions[place[rows]], levels[rows])
    return log


def _stated(pattern: re.Pattern[str], settings: str) -> str | None:
    match = pattern.search(settings)
    return match[1] if match else None


def _rbw_hz(settings: str) -> float | None:
    if not (match := _RBW.search(settings)):
        return None
    unit = (match[3] or match[1] or "hz").removesuffix("hz") + "hz"
    rbw_hz = float(match[2].replace(",", ".")) * HERTZ[unit]
    # A small bare number is in some unit that the file does not name.
    return rbw_hz if (1 if match[3] or match[1] else 1000) <= rbw_hz <= 1e8 else None
