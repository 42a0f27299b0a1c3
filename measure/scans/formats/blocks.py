"""Splitting a file into blocks of numbers, each with the lines of settings above it, in constant memory."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from measure.scans.formats.makers import Maker
from measure.scans.formats.settings import names_ranges
from measure.scans.formats.units import LEVEL_UNITS, means_not_measured, symbol_of
from wscore.arrays import Floats
from wscore.errors import FileError, InputError
from wscore.files.table_cells import CELL_DELIMITER, HERTZ, normalise_cell, parse_bare_numbers, parse_cell
from wscore.files.table_rows import open_sheet, split_lines
from wscore.files.tables import XLSX_SIGNATURE, TableOptions
from wscore.files.text import FilePath, iter_lines, read_head

NumberedLine: TypeAlias = tuple[int, str]

MAX_SETTINGS_LINES = 10_000
MAX_ROW_CHARACTERS = 4 << 20
MIN_TRACE_POINTS = 4
"""A shorter block is a table of markers or of settings."""
_CHUNK_CHARACTERS, _SAMPLE_ROWS = 1 << 19, 8

_UNIT = "|".join(sorted({*HERTZ, *LEVEL_UNITS}, key=len, reverse=True)).replace("u", "[uµμ]")
_ENDS_IN_UNIT = re.compile(rf"(.*?)\s*({_UNIT})", re.IGNORECASE).fullmatch
_STARTS_WITH_NUMBER = re.compile(
    rf"""[\s,;|"'=]*(?:\(?[-+]?\.?\d[\d.']*(?:e[-+]?\d+)?\)?-?(?: ?(?:{_UNIT}))?|-?(?:nan|inf)|n/?a)"""
    r"""(?: *"? *(?:[,;|\t]|$)|\s+[-+(\d]|\s+nan)""",
    re.IGNORECASE,
).match
_STARTS_WITH_DIGIT = re.compile(r"""[\s"]*[-+]?\d""").match
_REMARK = re.compile(r"\W*(?:#|//|%)(?!.*trace)", re.IGNORECASE).match
_LONE_LEVEL = re.compile(r"\s*-\d+,\d{1,6}\s*").fullmatch


def scan_lines(
    path: FilePath, options: TableOptions, on_progress: Callable[[float], None] | None = None
) -> Iterator[NumberedLine]:
    """Yield the lines of text, or a workbook's rows with tabs between the cells, that are not blank."""
    if read_head(path, 4) == XLSX_SIGNATURE:
        with open_sheet(path, None if options.sheet is None else str(options.sheet)) as rows:
            yield from ((number, "\t".join(row)) for number, row in rows if row)
        return
    done, reported, size = 0, 0, Path(path).stat().st_size
    for number, line in iter_lines(path, warn_of_encoding=False):
        if len(line) > MAX_ROW_CHARACTERS:
            cause = f"the line is over the limit of {MAX_ROW_CHARACTERS >> 20} MB"
            raise FileError(path, cause, "Save fewer sweeps in each file.", place=f"line {number}")
        if on_progress and (done := done + len(line)) > reported + _CHUNK_CHARACTERS:
            on_progress(min((reported := done) / size, 1.0))
        if not line.isascii():
            line = "\t".join(map(normalise_cell, line.split("\t")))
        if line.strip(' \t,;|"\0-='):
            yield number, line.replace("\0", "")


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line into cells. A separator of one space stands for any run of spaces."""
    if separator == " ":
        return line.replace('"', "").split()
    try:
        quoted = '"' in line and next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        quoted = False
    return quoted or line.split(separator)


def parse_numbers(cells: list[str], decimal: str | None) -> Floats:
    """Return the cells' numbers: NaN for a value that was not measured, and infinity for any other text.

    Instruments do not group thousands, so unless `decimal` says otherwise a lone comma is a decimal mark.
    """
    joined = CELL_DELIMITER.join(cells)
    values = parse_bare_numbers(joined, decimal or ("." if "." in joined else ","))
    if values is None:
        by_text = {text: _number(text, decimal) for text in set(cells)}
        values = np.array([by_text[text] for text in cells], np.float64)
    return values


def _number(text: str, decimal: str | None) -> float:
    mark = decimal or ("." if "." in text else ",")
    if found := parse_cell(text, mark) or parse_cell(text, "," if mark == "." else "."):
        return found[0]
    return math.nan if means_not_measured(text) else math.inf


@dataclass(frozen=True, eq=False)
class NumberBlock:
    """A run of rows of numbers. Arrays have a column for each of `columns`, and NaN for a blank cell."""

    settings: list[str]
    """The lines between the previous block and this one."""
    separator: str
    columns: list[int]
    """The positions, from 0, of the cells that hold numbers."""
    units: dict[int, str]
    """By position, the unit that stands beside each number. Frequencies have been converted to `hz`."""
    first: Floats
    """The first rows, which are all of any but a large block."""
    rest: Iterator[Floats]


def read_blocks(
    path: FilePath, lines: Iterator[NumberedLine], maker: Maker, options: TableOptions, warnings: list[str]
) -> Iterator[NumberBlock]:
    """Yield the blocks in order. Each must be read before the next is asked for."""
    settings: list[str] = []
    separator = options.separator if options.separator and read_head(path, 4) != XLSX_SIGNATURE else None
    for is_data, group in groupby(_classified(path, lines, maker, warnings), lambda line: line[2]):
        run = iter(group)
        if not is_data:
            settings += [line[:_CHUNK_CHARACTERS] for _, line, _ in islice(run, MAX_SETTINGS_LINES + 1)]
        elif len(first := _chunk(run)) >= MIN_TRACE_POINTS and not (settings and names_ranges(settings[-1])):
            separator = separator or _separator(path, first)
            if settings and _is_damaged_row(settings[-1], first[0][1], separator):
                warnings.append(
                    f"{path}: left out the line above line {first[0][0]}, which starts with no number."
                )
            yield _RowParser(path, separator, options.decimal, first).block(settings, run)
            settings = []
        else:
            settings += [line for _, line in first]
        if len(settings) > MAX_SETTINGS_LINES:
            cause = f"there is no trace within the limit of {MAX_SETTINGS_LINES:,} lines of settings"
            raise InputError(cause, "Check that it is the right file.")


_ClassifiedLine: TypeAlias = tuple[int, str, bool]
"""A line's number, its text, and whether it is a row of numbers."""


def _classified(
    path: FilePath, lines: Iterator[NumberedLine], maker: Maker, warnings: list[str]
) -> Iterator[_ClassifiedLine]:
    """Tell rows from settings. Remarks among the rows are dropped, and a damaged row is refused."""
    prefix = re.compile(maker.prefix, re.IGNORECASE).match if maker.prefix else None
    rows, doubtful = 0, None
    for number, line in lines:
        if prefix and (match := prefix(line)):
            line = line[match.end() :]
        is_data = bool(_STARTS_WITH_NUMBER(line[:80]))
        if doubtful and is_data:
            cause = f"'{doubtful[1][:60]}' starts with something that is not a number"
            raise FileError(path, cause, "Correct or remove the line.", place=f"line {doubtful[0]}")
        if not is_data and rows and _REMARK(line[:200]):
            continue
        doubtful = (
            (number, line) if not is_data and rows >= MIN_TRACE_POINTS and _STARTS_WITH_DIGIT(line) else None
        )
        rows = (rows + 1) * is_data
        yield number, line, is_data
    if doubtful:
        warnings.append(f"{path}: left out line {doubtful[0]}, the last, which is not a row of numbers.")


def _chunk(run: Iterator[_ClassifiedLine]) -> list[NumberedLine]:
    """Take the next rows: about half a megabyte of them, and enough to show which columns rise."""
    rows, size = [], 0
    for number, line, _ in run:
        rows.append((number, line))
        if (size := size + len(line)) > _CHUNK_CHARACTERS and len(rows) >= _SAMPLE_ROWS:
            break
    return rows


def _is_damaged_row(line: str, first_row: str, separator: str) -> bool:
    """Whether the line above a block has as many cells as its first row, and levels in all but the first."""
    cells, row = (split_cells(text.rstrip(separator), separator) for text in (line, first_row))
    levels = parse_numbers(cells[1:], None) if len(cells) == len(row) > 1 else np.zeros(1)
    return bool(np.all(levels < 0) and (len(cells) > 2 or _STARTS_WITH_DIGIT(line)))


def _separator(path: FilePath, rows: list[NumberedLine]) -> str:
    if all(_LONE_LEVEL(line) for _, line in rows[:_SAMPLE_ROWS]):
        return "\t"
    return split_lines(path, [f"{line[:2000]}\n" for _, line in rows[:_SAMPLE_ROWS]], None)[0]


class _RowParser:
    """Learns from a block's first rows which cells hold numbers and units, and parses rows into arrays."""

    def __init__(
        self, path: FilePath, separator: str, decimal: str | None, first: list[NumberedLine]
    ) -> None:
        self._path, self._separator, self._decimal, self._first = path, separator, decimal, first
        rows = [split_cells(line, separator) for _, line in first]
        self._width = sorted(map(len, rows))[len(rows) * 3 // 4]
        self._columns: list[int] = []
        self._units: dict[int, str] = {}
        for at in range(self._width):
            filled = (row for row in rows if at < len(row) and row[at].strip())
            sample = [self._with_unit(row, at) for row in islice(filled, _SAMPLE_ROWS)]
            if 2 * sum(not math.isinf(_number(text, decimal)) for text, _ in sample) > len(sample):
                self._columns.append(at)
                if unit := next((unit for _, unit in sample if unit), None):
                    self._units[at] = "hz" if unit in HERTZ else unit

    def block(self, settings: list[str], rest: Iterator[_ClassifiedLine]) -> NumberBlock:
        """Return the block whose later rows are `rest`."""
        chunks = map(self._parse, iter(lambda: _chunk(rest), []))
        return NumberBlock(
            settings, self._separator, self._columns, self._units, self._parse(self._first), chunks
        )

    @staticmethod
    def _with_unit(row: list[str], at: int) -> tuple[str, str | None]:
        """Return a cell's number as text, and the unit at its end or in the next cell."""
        text = row[at].strip()
        if (
            text[-1:].isalpha()
            and (match := _ENDS_IN_UNIT(text[:100]))
            and match[1][-1:] in tuple("0123456789.)-")
        ):
            return match[1], symbol_of(match[2])
        unit = symbol_of(row[at + 1]) if at + 1 < len(row) else ""
        return text, unit if unit in HERTZ or unit in LEVEL_UNITS else None

    def _parse(self, lines: list[NumberedLine]) -> Floats:
        rows = [split_cells(line, self._separator) for _, line in lines]
        for (number, _), row in zip(lines, rows, strict=True):
            if len(row) != self._width:
                self._fit(row, number)
        if self._units:
            pairs = [self._with_unit(row, at) for row in rows for at in self._columns]
            cells = [text for text, _ in pairs]
        else:
            cells = [row[at] for row in rows for at in self._columns]
        values = parse_numbers(cells, self._decimal) if cells else np.empty(0)
        if np.isinf(values).any():
            raise self._error(
                lines, at := int(np.isinf(values).argmax()), f"'{cells[at].strip()[:60]}' is not a number"
            )
        for at, (text, unit) in enumerate(pairs if self._units else ()):
            usual = self._units.get(self._columns[at % len(self._columns)])
            if unit in HERTZ and usual == "hz":
                values[at] *= HERTZ[unit]
            elif unit not in (usual, None):
                raise self._error(
                    lines, at, f"'{text[:60]} {unit}' is not in the unit of the rest of the column"
                )
            elif unit is None and usual == "hz":
                values[at] = np.nan
        return values.reshape(len(rows), len(self._columns))

    def _fit(self, row: list[str], number: int) -> None:
        """Pad a short row with blank cells, and refuse a long one."""
        if any(map(str.strip, row[self._width :])) or (self._separator == " " and len(row) > 1):
            cause = f"the row has {len(row)} cells, and those around it have {self._width}"
            raise FileError(self._path, cause, "Correct or remove the line.", place=f"line {number}")
        row += [""] * (self._width - len(row))

    def _error(self, lines: list[NumberedLine], cell: int, cause: str) -> FileError:
        row, column = divmod(cell, len(self._columns))
        place = f"line {lines[row][0]}, column {self._columns[column] + 1}"
        return FileError(self._path, cause, "Correct it, or leave the cell blank.", place=place)
