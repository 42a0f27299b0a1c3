"""What a user can tell us about a table whose layout is ambiguous."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice, zip_longest
from typing import Literal

import numpy as np

from wscore.arrays import Bools, Floats, Ints
from wscore.errors import FileError, InputError, suggest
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
from wscore.files.table_layout import TableLayout, find_layout, is_comment, starts_data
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
from wscore.files.text import FilePath, open_text, read_head

DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class TableOptions:
    """Whatever is left as None is worked out from the file."""

    separator: str | None = None
    """`comma`, `semicolon`, `tab`, `bar` or `space`, or the character itself."""
    decimal: str | None = None
    """`point` or `comma`, or the character itself."""
    header_line: int | None = None
    """The line that names the columns, counted from 1. Zero says that there is none."""
    sheet: str | int | None = None
    """The name of a workbook's sheet, or its number from 1."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "separator", _character("--separator", self.separator, SEPARATORS))
        object.__setattr__(self, "decimal", _character("--decimal", self.decimal, DECIMAL_MARKS))
        if self.header_line is not None and not (isinstance(self.header_line, int) and self.header_line >= 0):
            cause = f"--header-line cannot be {self.header_line!r:.60}"
            raise InputError(cause, "Count lines from 1, or give 0 for no header.")


def _character(option: str, given: str | None, names: dict[str, str]) -> str | None:
    if given is None or given in names.values():
        return given
    name = "tab" if given == "\\t" else str(given).lower()
    if name not in names:
        raise InputError(f"{option} cannot be '{given}'", suggest(name, list(names)))
    return names[name]


@dataclass(frozen=True, eq=False)
class Column:
    path: FilePath
    number: int
    """Counted from 1."""
    header: str
    """As written. Empty where the table has no header."""
    name: str
    """The header without its unit, in lower case with underscores: `path_loss`."""
    unit: str | None
    """In lower case (`mhz`, `dbm`), from the header or else from the cells."""
    lines: Ints = field(repr=False)
    chunks: tuple[str, ...] = field(repr=False)
    decimal: str | None
    """The decimal mark. None where the file does not show it."""

    @property
    def label(self) -> str:
        """What to call it in a message."""
        return f"'{self.header[:60]}'" if self.header else f"column {self.number}"

    @property
    def is_numeric(self) -> bool:
        """Whether most of the first cells that hold anything hold a number."""
        for chunk in self.chunks:
            if filled := [cell for cell in chunk.split(CELL_DELIMITER) if not means_missing(cell)][:200]:
                return 2 * sum(is_number(cell.lstrip("<>≤≥= ")) for cell in filled) >= len(filled)
        return False

    def with_default_unit(self, unit: str) -> "Column":
        return self if self.unit else replace(self, unit=unit_named(unit))

    def texts(self, where: Bools | None = None) -> list[str]:
        """The cells as written: all of them, or those in the rows that `where` marks."""
        return [cell.strip() for cell in (self._cells() if where is None else compress(self._cells(), where))]

    def bounds(self, sign: Literal["<", ">"], unit: str | None = None) -> Floats:
        """The numbers in cells such as `<-100` that start with `sign`. Every other cell gives NaN."""
        signs = (sign, "≤" if sign == "<" else "≥")
        if not any(mark in chunk for chunk in self.chunks for mark in signs):
            return np.full(len(self.lines), np.nan)
        bare = (
            text.lstrip("<>≤≥= ") if text.startswith(signs) else "" for text in map(str.strip, self._cells())
        )
        return replace(self, chunks=(CELL_DELIMITER.join(bare),)).numbers(unit, required=False)

    def head(self) -> "Column":
        """The first thousand rows or so, for a quick look at a long table."""
        return replace(
            self, chunks=self.chunks[:1], lines=self.lines[: self.chunks[0].count(CELL_DELIMITER) + 1]
        )

    def missing(self) -> Bools:
        """Where a cell is blank, or says that there is no value, as `NA` and `-` do."""
        return np.fromiter(map(means_missing, self._cells()), np.bool_, len(self.lines))

    def numbers(self, unit: str | None = None, *, required: bool = True) -> Floats:
        """The values, converted to `unit`. A column that names no unit is taken to be in it already.

        A cell that holds no finite number is refused, or with `required=False` becomes NaN.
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
        """An error to raise about the cell in `row`, counted from 0, that names its line and column."""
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
        if self.decimal and BARE_NUMBER[self.decimal](text):
            return float(text.replace(",", "."))
        if self.decimal is None and is_ambiguous(text):
            cause = f"in '{text.strip()}' the mark could set off either decimals or thousands"
            fix = "Say which mark is the decimal one, with --decimal point or --decimal comma."
            raise self.error(self.texts().index(text.strip()), cause, fix)
        mark = self.decimal or "."
        found = parse_cell(text, mark) or parse_cell(text, "," if mark == "." else ".")
        if found is None:
            return math.nan
        value, unit = found
        if unit is None or unit == self.unit:
            return value
        converted = convert_units(np.array([value]), unit, self.unit) if self.unit else None
        if converted is None:
            fix = "Name the unit in the header, and use it all the way down."
            cause = f"'{text.strip()}' is not in the unit of the rest of the column"
            raise self.error(self.texts().index(text.strip()), cause, fix)
        return float(converted[0])


@dataclass(frozen=True, eq=False)
class Table:
    """At least one row. Columns that have neither a header nor a value are left out."""

    path: FilePath
    columns: tuple[Column, ...]
    lines: Ints = field(repr=False)
    """The line of the file, or the row of the sheet, on which each row starts."""
    header_line: int | None
    titles: tuple[str, ...]
    """The lines above the table, such as an instrument's settings."""
    notes: tuple[str, ...]
    """What was passed over that might have been data. Show these to the user."""

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> Column | None:
        """The column with the first of `names` that any has, in any letter case and with any unit."""
        for name in names:
            wanted = plain_name(name)
            for matches in (
                [column for column in self.columns if column.header == name.strip()],
                [column for column in self.columns if plain_name(column.header) == wanted],
                [column for column in self.columns if _squeezed(column.name) == _squeezed(wanted)],
            ):
                if wanted and len(matches) > 1:
                    cause = f"columns {matches[0].number} and {matches[1].number} are both named '{name}'"
                    raise FileError(self.path, cause, "Rename one.", place=f"line {self.header_line}")
                if wanted and matches:
                    return matches[0]
        return None

    def column(self, name: str, *other_names: str) -> Column:
        """As `find`, but a number from 1 also names a column, and a missing one is refused."""
        found = self.find(name, *other_names)
        found = found or next((column for column in self.columns if str(column.number) == name.strip()), None)
        if found:
            return found
        if self.header_line is None:
            fix = f"Add a header, or name a column by its number, up to {self.columns[-1].number}."
            raise FileError(self.path, f"there is no header, and so no column '{name}'", fix)
        fix = suggest(split_header(name)[0], [column.header for column in self.columns if column.header])
        raise FileError(self.path, f"there is no column '{name}'", fix, place=f"line {self.header_line}")


def _squeezed(name: str) -> str:
    return name.replace("_", "")


MAX_COLUMNS = 1000
_CHUNK_ROWS = 1024
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|mean|average|avg|median|std\.? ?dev):?", re.IGNORECASE)
_UNUSUAL_START = re.compile(rf"[#/%]|{_SUMMARY.pattern}", re.IGNORECASE).match


def read_table(path: FilePath, options: TableOptions | None = None) -> Table:
    """Read delimited text or a sheet of a workbook. `options` settle what the file leaves open."""
    options = options or TableOptions()
    magic = read_head(path, 4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise FileError(path, "this is an old or locked Excel file", "Save it as plain .xlsx or as CSV.")
    if magic == b"PK\x03\x04":
        with open_sheet(path, None if options.sheet is None else str(options.sheet)) as rows:
            return _assemble(path, rows, None, options)
    check_text_size(path)
    with open_text(path) as stream:
        separator, rows = split_lines(path, stream, options.separator)
        return _assemble(path, rows, separator, options)


def _assemble(
    path: FilePath, rows: Iterator[NumberedRow], separator: str | None, options: TableOptions
) -> Table:
    filled = _filled(path, rows)
    head = list(islice(filled, SAMPLE_LINES))
    if not head:
        raise FileError(path, "the file is empty", "Check that it was saved or copied whole.")
    layout = find_layout(path, head, options.header_line, spaced=separator == " ")
    above = head[: layout.data_at if layout.header_at is None else layout.header_at]
    settings_end = max((line for line, row in above if starts_data(row)), default=0)
    passed_over = [line for line, row in above if line > settings_end and _might_be_data(row, layout)]
    body = _data_rows(path, head, filled, layout, separator, passed_over)
    lines, chunks = _gather(path, body)
    marks = [decimal_marks_used(column) for column in chunks]
    columns = []
    for number, (header, own, column) in enumerate(zip_longest(layout.headers, marks, chunks), 1):
        column = column or [CELL_DELIMITER * (len(lines) - 1)]
        if header or any(chunk.strip(CELL_DELIMITER + " ") for chunk in column):
            name, unit = split_header(header or "")
            decimal = options.decimal or _decimal(own or set().union(*marks), column, separator)
            unit = unit or _unit_in_cells(column[0])
            columns.append(Column(path, number, header or "", name, unit, lines, tuple(column), decimal))
    header_line = None if layout.header_at is None else head[layout.header_at][0]
    titles = tuple((separator or " ").join(row).strip(f"{separator or ''} ") for _, row in above)
    return Table(path, tuple(columns), lines, header_line, titles, _notes(path, passed_over))


def _filled(path: FilePath, rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
    for line, row in rows:
        if len(row) > MAX_COLUMNS:
            raise over_limit(path, f"{MAX_COLUMNS:,} columns")
        joined = "".join(row)
        if CELL_DELIMITER in joined:
            raise FileError(path, "the text is damaged", "Copy the file again.", place=f"line {line}")
        if joined.strip(" \t\xa0-=+:_"):
            yield line, row


def _might_be_data(row: list[str], layout: TableLayout) -> bool:
    numbers = sum(is_number(row[i]) for i in layout.numeric if i < len(row))
    return not is_comment(row) and numbers > 0 and 2 * numbers >= len(layout.numeric)


def _data_rows(
    path: FilePath,
    head: list[NumberedRow],
    rest: Iterator[NumberedRow],
    layout: TableLayout,
    separator: str | None,
    passed_over: list[int],
) -> Iterator[NumberedRow]:
    """The rows without comments, repeated headers, totals and footnotes. Adds to `passed_over`."""
    sample = [row for _, row in head[layout.data_at :]]
    header = head[layout.header_at][1] if layout.header_at is not None else None
    width = _width(layout, sample)
    # Where every row starts with a hash, it is part of a label such as #12.
    has_comments = not all(map(is_comment, sample))
    least = max(layout.numeric, default=0) + 1
    second = min(width, 2) - 1
    held: list[NumberedRow] = []
    for line, row in chain(head[layout.data_at :], rest):
        if len(row) != width or not row[second] or row == header or _UNUSUAL_START(row[0]):
            if row == header or (has_comments and is_comment(row)):
                continue
            if _SUMMARY.fullmatch(row[0].strip()):
                passed_over.append(line)
                continue
            if layout.numeric and _is_remark(row, spaced=separator == " ", width=width):
                held.append((line, row))
                continue
            if len(row) > width >= least + 1 and not any(map(is_number, row[width - 1 :])):
                # A remark in the last column may hold the separator, with no quotes around it.
                row = [*row[: width - 1], (separator or " ").join(filter(None, row[width - 1 :]))]
            _check_width(path, (line, row), width, least, separator)
        if held:
            yield from ((at, [" ".join(filter(None, remark))]) for at, remark in held)
            held.clear()
        yield line, row[:width] if len(row) > width else row
    passed_over += [line for line, _ in held]


def _width(layout: TableLayout, sample: list[list[str]]) -> int:
    if layout.headers:
        # Numbers past the last name are most likely the halves of numbers with decimal commas.
        unnamed_text = layout.numeric and max(layout.numeric) < len(layout.headers)
        return max(len(layout.headers), min(map(len, sample), default=0) if unnamed_text else 0)
    widths = sorted(map(len, sample))
    return widths[len(widths) // 2]


def _is_remark(row: list[str], *, spaced: bool, width: int) -> bool:
    alone = len(row) != width if spaced else not any(map(str.strip, row[1:]))
    return alone and width > 1 and not is_number(row[0])


def _check_width(
    path: FilePath, numbered: NumberedRow, width: int, least: int, separator: str | None
) -> None:
    line, row = numbered
    if separator == " " and len(row) < least:
        fix = "Put NA where a value is missing, so that the others stay in their columns."
    elif separator and any(map(str.strip, row[width:])):
        fix = 'Put "quotes" around cells that hold the separator, or give --separator or --header-line.'
    else:
        return
    cause = f"the row has {len(row)} cells, and the table has {width} columns"
    raise FileError(path, cause, fix, place=f"line {line}")


def _gather(path: FilePath, rows: Iterator[NumberedRow]) -> tuple[Ints, list[list[str]]]:
    """The rows' line numbers, and each column as chunks of joined cells."""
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


def _decimal(shown: set[str], chunks: list[str], separator: str | None) -> str | None:
    if shown:
        return next(iter(shown)) if len(shown) == 1 else None
    # With nothing else to go by, 1.234 is a fraction, except among the semicolons of decimal-comma countries.
    return None if separator == ";" or any("," in chunk for chunk in chunks) else "."


def _unit_in_cells(chunk: str) -> str | None:
    first = chunk.split(CELL_DELIMITER, 50)[:50]
    units = [found[1] for cell in first if (found := parse_cell(cell, ".") or parse_cell(cell, ","))]
    return units[0] if units and all(units) else None


def _notes(path: FilePath, passed_over: list[int]) -> tuple[str, ...]:
    if not passed_over:
        return ()
    lines = ", ".join(map(str, sorted(passed_over)[:5])) + (", ..." if len(passed_over) > 5 else "")
    plural = "s" * (len(passed_over) > 1)
    return (f"{path}: passed over line{plural} {lines} as titles, totals or footnotes.",)
