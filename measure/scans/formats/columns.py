"""A column of frequencies beside a column of levels: Sennheiser WSM, RF Explorer, tinySA and analysers."""

import re
from dataclasses import replace

import numpy as np

from measure.scans.formats.level_column import chosen_level_column, find_level_column
from measure.scans.formats.points import gather_points, refuse_linear, to_hertz, without_fillers
from measure.scans.formats.units import HERTZ, LINEAR_UNITS, level_unit, symbol_of, to_levels
from measure.scans.scan import MAX_POINTS, Scan
from measure.scans.sweeps import too_many_points
from wscore.arrays import Floats
from wscore.errors import InputError
from wscore.files.table_cells import is_number
from wscore.files.tables import Column, Table, TableOptions, read_table
from wscore.files.text import FilePath

_FREQUENCY_NAME = re.compile(r"fre[qck].*|.*_freq(uency)?|f|x|[kmg]?hz")
_NEGATED = re.compile(r"[(\[]\s*[-\N{MINUS SIGN}]\s*(db[\w/]*)\s*[)\]]")
_LINEAR_UNIT = r"[mnuµμ]?w\b|[muµμ]?v\b"
# The tables' reader knows watts and not volts. A lone V counts only in brackets.
_VOLTS_IN_HEADER = re.compile(r"(?:\b|_)((?:db|[muµμ])v\b|(?<=[(\[])v(?=[)\]]))")
_GAP = r"""[\s:;,="']*"""
_RBW = re.compile(
    rf"(?:\brbw|\bres(?:olution)?[ ._]*b(?:and)?[ _]?w(?:idth)?){_GAP}(?:[(\[]?([kmg]?hz)[)\]]?)?{_GAP}"
    rf"(\d{{1,12}}(?:[.,]\d{{1,12}})?(?:e[-+]?\d\d?)?){_GAP}([kmg]?hz|[km]\b)?"
)
_STATED_LEVEL_UNIT = re.compile(
    rf"(?:rf|y|y.axis|ampl\w*|level|data|trace|\b).?units?{_GAP}(db[\w/]*|{_LINEAR_UNIT})"
)
_REFERENCE_UNIT = re.compile(rf"\bref(?:erence)?[ ._]*level{_GAP}[-+]?[\d.,]{{1,20}}{_GAP}(db[\w/]*)")
_STATED_FREQUENCY_UNIT = re.compile(rf"\b(?:x|x.axis|freq\w*).?units?{_GAP}([kmg]?hz)")
_TIME = re.compile(r"\d:\d\d")
_MAX_ROWS = 4 * MAX_POINTS
_NOT_A_SCAN = "Give a scan from one of the programs that `wsradio sense --help` lists, or a recording."


def read_columns(path: FilePath, options: TableOptions | None, level_column: str | None) -> Scan:
    table = read_table(path, options)
    _refuse_sweep_rows(table)
    settings = "\n".join(title[:200] for title in table.titles).lower()
    frequency = _frequency_column(table)
    is_wsm = any(column.name == "rf_level" and column.unit == "%" for column in table.columns)
    others: list[Column] = []
    if level_column is not None:
        level = chosen_level_column(table, frequency, level_column)
    elif is_wsm:
        level = _wsm_level_column(table)
    else:
        level, others = find_level_column(table, frequency)
    written = _written_unit(level, settings)
    hz = _frequencies_hz(frequency, settings, is_wsm=is_wsm)
    values = _values(level, len(hz))
    # Rows of zeros, or of a zero and a blank, pad some files to a fixed length.
    padding = (hz == 0) & ~(values != 0)
    hz, values = hz[~padding], values[~padding]
    if _NEGATED.search(level.header.lower()) and not np.any(values < 0):
        values = -values
    if not written:
        refuse_linear(values)
    # Fillers are told in decibels, and before a change of reference moves them.
    if written in LINEAR_UNITS:
        levels = without_fillers(to_levels(values, written))
    else:
        levels = to_levels(without_fillers(values), written)
    log = gather_points(hz, levels)
    # The footer of every WSM file is passed over, which is nothing to warn of.
    warnings = [] if is_wsm else list(table.notes)
    if others:
        warnings.append(
            f"{path}: read the levels in {level.label}, and not those in {others[0].label}. "
            "--level-column chooses."
        )
    name = "Sennheiser WSM" if is_wsm else "Two-column"
    scan = log.to_scan(name, level_unit(written), rbw_hz=_rbw_hz(settings), warnings=warnings)
    if written == "dbm/hz":
        return replace(scan, rbw_hz=1.0, from_density=True).with_rbw(scan.rbw_hz or scan.step_hz)
    return replace(scan, likely_dbm=not written and not is_wsm)


def _refuse_sweep_rows(table: Table) -> None:
    """A date, a time, two edges, a step, a count and levels, as a workbook holds them."""
    row = [column.head().texts()[0] for column in table.columns[:7]]
    if len(row) == 7 and _TIME.search(row[1]) and all(map(is_number, row[2:6])):
        low_hz, high_hz = (column.head().numbers(required=False)[0] for column in table.columns[2:4])
        if 0 <= low_hz < high_hz > 1e5:
            cause = "these are the rows of rtl_power or the like, which are read only as text"
            raise InputError(cause, "Save the sheet as CSV, or give the file that the program wrote.")


def _frequency_column(table: Table) -> Column:
    numeric = [column for column in table.columns if column.is_numeric]
    named = [column for column in numeric if column.unit in HERTZ or _FREQUENCY_NAME.fullmatch(column.name)]
    if len(numeric) < 2 or not (named or table.header_line is None or len(numeric) == 2):
        raise InputError("there is no column of frequencies beside a column of levels", _NOT_A_SCAN)
    if not named and len(numeric) > 2 and _is_row_number(*numeric[:2]):
        return numeric[1]
    return (named or numeric)[0]


def _is_row_number(column: Column, following: Column) -> bool:
    """Whether it only counts the rows, and the frequencies come after it."""
    counted, after = (each.head().numbers(required=False) for each in (column, following))
    return bool(counted[0] in (0, 1) and np.all(np.diff(counted) == 1) and np.all(np.diff(after) > 0))


def _wsm_level_column(table: Table) -> Column:
    """Beside it are a stored scan and the squelch. What a percentage is worth varies by model."""
    for column in table.columns:
        if column.name == "rf_level" and column.unit != "%" and column.is_numeric:
            return column
    raise InputError(
        "the RF level is given only as a percentage", "Export the scan with levels in dB or dBm."
    )


def _written_unit(level: Column, settings: str) -> str:
    """Empty where the file names none."""
    return symbol_of(
        level.unit
        or _stated(_NEGATED, level.header.lower())
        or _stated(_VOLTS_IN_HEADER, level.header.lower())
        or _stated(_STATED_LEVEL_UNIT, settings)
        or _stated(_REFERENCE_UNIT, settings)
    )


def _frequencies_hz(column: Column, settings: str, *, is_wsm: bool) -> Floats:
    """The frequencies, down to any lines of markers or settings that end the file."""
    unit = column.unit or _stated(_STATED_FREQUENCY_UNIT, settings)
    if column.decimal is None and unit is None:
        # 470,025 is the same frequency whether it is in MHz with decimals or in kHz with thousands.
        column = replace(column, decimal="," if any("," in chunk for chunk in column.chunks) else ".")
    values = column.numbers(column.unit if unit in HERTZ or unit is None else "hz", required=False)
    if len(values) > _MAX_ROWS:
        raise too_many_points()
    if (unreadable := np.isnan(values)).any():
        end = int(unreadable.argmax())
        is_footer = column.texts()[end].lower().startswith("marker") if is_wsm else unreadable[end:].all()
        if not is_footer or not end:
            column.numbers()
        values = values[:end]
    if np.any(values < 0):
        raise column.error(int(values.argmin()), "a frequency cannot be negative", _NOT_A_SCAN)
    return to_hertz(values, unit)


def _values(column: Column, count: int) -> Floats:
    """In the column's own unit, and NaN where a cell says that nothing was measured."""
    values = column.numbers(required=False)[:count]
    if np.isnan(values).any():
        texts, missing = column.texts(), column.missing()
        for row in np.flatnonzero(np.isnan(values) & ~missing[:count]):
            if texts[row].lower() not in ("-inf", "-infinity", "-nan"):
                cause = f"'{texts[row][:60]}' is not a number"
                raise column.error(int(row), cause, "Put a level there, or remove the row.")
    return values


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
