"""Reading tables: CSV with any separator or decimal mark, or .xlsx, and either one gzipped.

`read_table` splits the file into rows (`table_rows`), finds the header and data (`table_layout`), and returns
a `Table`. Its cells stay text until a `Column` is asked for numbers (`table_cells`).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice, zip_longest
from typing import Literal

import numpy as np

from wscore.arguments import parameter
from wscore.arrays import Bools, Floats, Ints
from wscore.errors import FileError, InputError, suggest
from wscore.files.output import text_from_csv
from wscore.files.table_cells import (
    BARE_NUMBER,
    CELL_DELIMITER,
    convert_units,
    decimal_marks_used,
    is_ambiguous,
    is_number,
    means_missing,
    parse_bare_numbers,
    parse_cell,
    plain_name,
    split_header,
    unit_named,
)
from wscore.files.table_layout import (
    data_rows,
    find_layout,
    might_be_data,
    starts_data,
)
from wscore.files.table_rows import (
    MAX_CELLS,
    SAMPLE_LINES,
    SEPARATORS,
    NumberedRow,
    check_text_size,
    open_sheet,
    over_limit,
    split_lines,
)
from wscore.files.text import FilePath, empty_file_error, open_text, read_head

XLSX_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_COLUMNS = 1000
_CHUNK_ROWS = 1024
DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class TableOptions:
    """How to read a CSV file or workbook whose layout is ambiguous. What is left as None is detected.

    Args:
        separator: `comma`, `semicolon`, `tab`, `bar` or `space`, or the character itself.
        decimal: The decimal mark: `point` or `comma`, or the character itself.
        header_line: The line that names the columns, counted from 1. Give 0 if there is none.
        sheet: The name of a workbook's sheet, or its number from 1.

    Example:
        table = wsradio.TableOptions(separator="comma", decimal="point")
        result = wsradio.calibrate_pathloss("examples/walk.csv", table=table)
    """

    separator: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "separator", _character("table.separator", self.separator, SEPARATORS))
        object.__setattr__(self, "decimal", _character("table.decimal", self.decimal, DECIMAL_MARKS))
        if self.header_line is not None and not (isinstance(self.header_line, int) and self.header_line >= 0):
            cause = f"{parameter('table.header_line')} cannot be {self.header_line!r:.60}"
            raise InputError(cause, "Count lines from 1, or give 0 for no header.")


def _character(keyword: str, given: str | None, names: dict[str, str]) -> str | None:
    """Return the character that `given` names in `names`, or is."""
    if given is None or given in names.values():
        return given
    name = "tab" if given == "\\t" else str(given).lower()
    if name not in names:
        raise InputError(f"{parameter(keyword)} cannot be '{given}'", suggest(name, list(names)))
    return names[name]


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a `Table`, stored as text."""

    path: FilePath
    number: int
    """The position in the table, from 1."""
    header: str
    """As written in the file. Empty if the table has no header."""
    name: str
    """The header without its unit, in lower case with underscores: `path_loss`."""
    unit: str | None
    """In lower case (`mhz`, `dbm`), from the header or else from the cells."""
    lines: Ints = field(repr=False)
    """The line number of each row."""
    chunks: tuple[str, ...] = field(repr=False)
    """The cells, joined by `CELL_DELIMITER` into strings of about a thousand rows."""
    decimal: str | None
    """The decimal mark, or None if the file does not show which it is."""

    @property
    def label(self) -> str:
        """The column's name in a message."""
        return f"'{self.header[:60]}'" if self.header else f"column {self.number}"

    @property
    def is_numeric(self) -> bool:
        """Whether at least half of the first 200 filled cells are numbers."""
        for chunk in self.chunks:
            if filled := [cell for cell in chunk.split(CELL_DELIMITER) if not means_missing(cell)][:200]:
                return 2 * sum(is_number(cell.lstrip("<>≤≥= ")) for cell in filled) >= len(filled)
        return False

    def with_default_unit(self, unit: str) -> "Column":
        """Return the column with `unit`, unless it has a unit of its own."""
        return self if self.unit else replace(self, unit=unit_named(unit))

    def texts(self, where: Bools | None = None) -> list[str]:
        """Return the cells' text: of all of them, or of those in the rows that `where` marks.

        The apostrophe that keeps `'=Farm` from being a formula is not part of the text.
        """
        cells = self._cells() if where is None else compress(self._cells(), where)
        return [text_from_csv(cell.strip()) for cell in cells]

    def bounds(self, sign: Literal["<", ">"], unit: str | None = None) -> Floats:
        """Return the number in each cell that starts with `sign`, such as `<-100`, and NaN for the rest."""
        signs = (sign, "≤" if sign == "<" else "≥")
        if not any(mark in chunk for chunk in self.chunks for mark in signs):
            return np.full(len(self.lines), np.nan)
        bare = (
            text.lstrip("<>≤≥= ") if text.startswith(signs) else "" for text in map(str.strip, self._cells())
        )
        return replace(self, chunks=(CELL_DELIMITER.join(bare),)).numbers(unit, required=False)

    def head(self) -> "Column":
        """Return the first chunk of about a thousand rows, as a column."""
        return replace(
            self, chunks=self.chunks[:1], lines=self.lines[: self.chunks[0].count(CELL_DELIMITER) + 1]
        )

    def missing(self) -> Bools:
        """Return a mask of the cells that are blank, or have a word for no value such as `NA`."""
        return np.fromiter(map(means_missing, self._cells()), np.bool_, len(self.lines))

    def numbers(self, unit: str | None = None, *, required: bool = True) -> Floats:
        """Return the values in `unit`. A column with no unit of its own is taken to be in `unit`.

        A cell that is not a finite number raises `FileError`, or with `required=False` becomes NaN.
        """
        wanted = (unit_named(unit) or unit) if unit else self.unit
        values = np.concatenate([self._chunk_numbers(chunk) for chunk in self.chunks])
        if self.unit and wanted:
            converted = convert_units(values, self.unit, wanted)
            if converted is None:
                cause = f"{self.label} is in {self.unit}, which cannot be turned into {unit}"
                raise FileError(self.path, cause, "Check that it is the right column.")
            values = converted
        values[np.isinf(values)] = np.nan
        if required and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            text = self.texts()[row]
            cause = f"'{text[:60]}' is not a number" if text else "the cell is blank"
            raise self.error(row, cause, "Put a number there, or remove the row.")
        return values

    def error(self, row: int, cause: str, fix: str = "") -> FileError:
        """Return an error about the cell in `row`, counted from 0, that names its line and column."""
        return FileError(self.path, cause, fix, place=f"line {self.lines[row]}, {self.label}")

    def _cells(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split(CELL_DELIMITER) for chunk in self.chunks)

    def _chunk_numbers(self, chunk: str) -> Floats:
        if self.decimal or not ("." in chunk or "," in chunk):
            values = parse_bare_numbers(chunk, self.decimal or ".")
            if values is not None:
                return values
        texts = chunk.split(CELL_DELIMITER)
        by_text = {text: self._number(text) for text in dict.fromkeys(texts)}
        return np.array([by_text[text] for text in texts])

    def _number(self, text: str) -> float:
        """Parse one cell into the column's unit. NaN if it is not a number."""
        if self.decimal and BARE_NUMBER[self.decimal](text):
            return float(text.replace(",", "."))
        if self.decimal is None and is_ambiguous(text):
            cause = f"in '{text.strip()}' the mark could be a decimal mark or a thousands separator"
            choices = f"{parameter('table.decimal', 'point')} or {parameter('table.decimal', 'comma')}"
            fix = f"Say which mark is the decimal one, with {choices}."
            raise self.error(list(self._cells()).index(text), cause, fix)
        mark = self.decimal or "."
        found = parse_cell(text, mark) or parse_cell(text, "," if mark == "." else ".")
        if found is None:
            return math.nan
        value, unit = found
        if unit is None or unit == self.unit:
            return value
        converted = convert_units(np.array([value]), unit, self.unit) if self.unit else None
        if converted is None:
            fix = "Name the unit in the header, and use it in every row."
            cause = f"'{text.strip()}' is not in the unit of the rest of the column"
            raise self.error(list(self._cells()).index(text), cause, fix)
        return float(converted[0])


@dataclass(frozen=True, eq=False)
class Table:
    """A table with at least one row. Columns that have neither a header nor a value are left out."""

    path: FilePath
    columns: tuple[Column, ...]
    lines: Ints = field(repr=False)
    """The line of the file, or the row of the sheet, on which each row starts."""
    header_line: int | None
    titles: tuple[str, ...]
    """The lines above the table, such as an instrument's settings."""
    notes: tuple[str, ...]
    """Warnings about skipped lines that might have been data. Show these to the user."""

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> Column | None:
        """Return the column that matches the earliest of `names`, ignoring letter case and unit, or None."""
        for name in names:
            wanted = plain_name(name)
            for matches in (
                [column for column in self.columns if column.header == name.strip()],
                [column for column in self.columns if plain_name(column.header) == wanted],
                [
                    column
                    for column in self.columns
                    if _without_underscores(column.name) == _without_underscores(wanted)
                ],
            ):
                if wanted and len(matches) > 1:
                    cause = f"columns {matches[0].number} and {matches[1].number} are both named '{name}'"
                    raise FileError(self.path, cause, "Rename one.", place=f"line {self.header_line}")
                if wanted and matches:
                    return matches[0]
        return None

    def column(self, name: str, *other_names: str) -> Column:
        """Return a column as `find` does, or by its number from 1. Raise `FileError` if there is none."""
        found = self.find(name, *other_names)
        found = found or next((column for column in self.columns if str(column.number) == name.strip()), None)
        if found:
            return found
        if self.header_line is None:
            fix = f"Add a header, or name a column by its number, up to {self.columns[-1].number}."
            raise FileError(self.path, f"there is no header, and so no column '{name}'", fix)
        fix = suggest(split_header(name)[0], [column.header for column in self.columns if column.header])
        raise FileError(self.path, f"there is no column '{name}'", fix, place=f"line {self.header_line}")


def _without_underscores(name: str) -> str:
    return name.replace("_", "")


def read_table(path: FilePath, options: TableOptions | None = None) -> Table:
    """Read delimited text, or one sheet of a workbook. The file's content tells which it is."""
    options = options or TableOptions()
    magic = read_head(path, 4)
    if magic == XLS_SIGNATURE:
        raise FileError(path, "this is an old or locked Excel file", "Save it as plain .xlsx or as CSV.")
    if magic == XLSX_SIGNATURE:
        with open_sheet(path, None if options.sheet is None else str(options.sheet)) as rows:
            return table_from_rows(path, rows, None, options)
    check_text_size(path)
    with open_text(path) as stream:
        separator, rows = split_lines(path, stream, options.separator)
        return table_from_rows(path, rows, separator, options)


def table_from_rows(
    path: FilePath, rows: Iterator[NumberedRow], separator: str | None, options: TableOptions
) -> Table:
    """Build a `Table` from rows of cells. `separator` is None unless the rows were lines of text."""
    filled = _non_blank_rows(path, rows)
    head = list(islice(filled, SAMPLE_LINES))
    if not head:
        raise empty_file_error(path)
    layout = find_layout(path, head, options.header_line, spaced=separator == " ")
    above = head[: layout.data_at if layout.header_at is None else layout.header_at]
    settings_end = max((line for line, row in above if starts_data(row)), default=0)
    skipped_lines = [line for line, row in above if line > settings_end and might_be_data(row, layout)]
    body = data_rows(path, head, filled, layout, separator, skipped_lines)
    lines, chunks = _collect_columns(path, body)
    marks = [decimal_marks_used(column) for column in chunks]
    columns = []
    for number, (header, own, column) in enumerate(zip_longest(layout.headers, marks, chunks), 1):
        column = column or [CELL_DELIMITER * (len(lines) - 1)]
        if header or any(chunk.strip(CELL_DELIMITER + " ") for chunk in column):
            name, unit = split_header(header or "")
            decimal = options.decimal or _decimal_mark(own or set().union(*marks), column, separator)
            unit = unit or _unit_in_cells(column[0])
            columns.append(Column(path, number, header or "", name, unit, lines, tuple(column), decimal))
    header_line = None if layout.header_at is None else head[layout.header_at][0]
    titles = tuple((separator or " ").join(row).strip(f"{separator or ''} ") for _, row in above)
    return Table(path, tuple(columns), lines, header_line, titles, _notes(path, skipped_lines))


def _non_blank_rows(path: FilePath, rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
    """Yield the rows that are neither blank nor a ruled line such as `-----`."""
    for line, row in rows:
        if len(row) > MAX_COLUMNS:
            raise over_limit(path, f"{MAX_COLUMNS:,} columns")
        joined = "".join(row)
        if CELL_DELIMITER in joined:
            raise FileError(path, "the text is damaged", "Copy the file again.", place=f"line {line}")
        if joined.strip(" \t\xa0-=+:_"):
            yield line, row


def _collect_columns(path: FilePath, rows: Iterator[NumberedRow]) -> tuple[Ints, list[list[str]]]:
    """Return the rows' line numbers, and each column as a list of chunks of joined cells."""
    lines: list[Ints] = []
    columns: list[list[str]] = []
    count = 0
    while batch := list(islice(rows, _CHUNK_ROWS)):
        joined = [CELL_DELIMITER.join(c) for c in zip_longest(*(row for _, row in batch), fillvalue="")]
        columns += [[CELL_DELIMITER * (len(part) - 1) for part in lines] for _ in joined[len(columns) :]]
        for column, chunk in zip_longest(columns, joined, fillvalue=CELL_DELIMITER * (len(batch) - 1)):
            column.append(chunk)  # type: ignore[union-attr]
        lines.append(np.array([line for line, _ in batch], np.int64))
        if (count := count + len(batch)) * len(columns) > MAX_CELLS:
            raise over_limit(path, f"{MAX_CELLS:,} cells")
    if not lines:
        raise FileError(path, "there are no rows of data", "Check that it is the right file, saved whole.")
    return np.concatenate(lines), columns


def _decimal_mark(shown: set[str], chunks: list[str], separator: str | None) -> str | None:
    """Choose a column's decimal mark, given the marks `shown` by its cells. None if it is ambiguous."""
    if shown:
        return next(iter(shown)) if len(shown) == 1 else None
    # With no other evidence, 1.234 has a decimal point. But semicolons suggest a decimal-comma locale.
    return None if separator == ";" or any("," in chunk for chunk in chunks) else "."


def _unit_in_cells(chunk: str) -> str | None:
    """Return the unit of the first number in a chunk, if all the numbers in its first 50 cells have one."""
    first = chunk.split(CELL_DELIMITER, 50)[:50]
    units = [found[1] for cell in first if (found := parse_cell(cell, ".") or parse_cell(cell, ","))]
    return units[0] if units and all(units) else None


def _notes(path: FilePath, skipped_lines: list[int]) -> tuple[str, ...]:
    if not skipped_lines:
        return ()
    lines = ", ".join(map(str, sorted(skipped_lines)[:5])) + (", ..." if len(skipped_lines) > 5 else "")
    plural = "s" * (len(skipped_lines) > 1)
    return (f"{path}: skipped line{plural} {lines} as titles, totals or footnotes.",)
