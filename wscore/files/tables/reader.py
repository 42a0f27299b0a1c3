"""Reading a table from a file, whatever saved it."""

import re
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

import numpy as np

from wscore.arrays import Ints
from wscore.errors import FileError
from wscore.files.tables import cells
from wscore.files.tables.delimited import MAX_CELLS, SAMPLE_LINES, Row, check_size, over_limit, split_lines
from wscore.files.tables.layout import Layout, find_layout, is_comment, starts_data
from wscore.files.tables.options import TableOptions
from wscore.files.tables.table import Column, Table
from wscore.files.tables.units import split_header
from wscore.files.tables.workbook import open_sheet
from wscore.files.text import FilePath, open_text, read_head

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
    check_size(path)
    with open_text(path) as stream:
        separator, rows = split_lines(path, stream, options.separator)
        return _assemble(path, rows, separator, options)


def _assemble(path: FilePath, rows: Iterator[Row], separator: str | None, options: TableOptions) -> Table:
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
    marks = [cells.marks_shown(column) for column in chunks]
    columns = []
    for number, (header, own, column) in enumerate(zip_longest(layout.headers, marks, chunks), 1):
        column = column or [cells.JOINT * (len(lines) - 1)]
        if header or any(chunk.strip(cells.JOINT + " ") for chunk in column):
            name, unit = split_header(header or "")
            decimal = options.decimal or _decimal(own or set().union(*marks), column, separator)
            unit = unit or _unit_in_cells(column[0])
            columns.append(Column(path, number, header or "", name, unit, lines, tuple(column), decimal))
    header_line = None if layout.header_at is None else head[layout.header_at][0]
    titles = tuple((separator or " ").join(row).strip(f"{separator or ''} ") for _, row in above)
    return Table(path, tuple(columns), lines, header_line, titles, _notes(path, passed_over))


def _filled(path: FilePath, rows: Iterator[Row]) -> Iterator[Row]:
    for line, row in rows:
        if len(row) > MAX_COLUMNS:
            raise over_limit(path, f"{MAX_COLUMNS:,} columns")
        joined = "".join(row)
        if cells.JOINT in joined:
            raise FileError(path, "the text is damaged", "Copy the file again.", place=f"line {line}")
        if joined.strip(" \t\xa0-=+:_"):
            yield line, row


def _might_be_data(row: list[str], layout: Layout) -> bool:
    numbers = sum(cells.is_number(row[i]) for i in layout.numeric if i < len(row))
    return not is_comment(row) and numbers > 0 and 2 * numbers >= len(layout.numeric)


def _data_rows(
    path: FilePath,
    head: list[Row],
    rest: Iterator[Row],
    layout: Layout,
    separator: str | None,
    passed_over: list[int],
) -> Iterator[Row]:
    """The rows without comments, repeated headers, totals and footnotes. Adds to `passed_over`."""
    sample = [row for _, row in head[layout.data_at :]]
    header = head[layout.header_at][1] if layout.header_at is not None else None
    width = _width(layout, sample)
    # Where every row starts with a hash, it is part of a label such as #12.
    has_comments = not all(map(is_comment, sample))
    least = max(layout.numeric, default=0) + 1
    second = min(width, 2) - 1
    held: list[Row] = []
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
            if len(row) > width >= least + 1 and not any(map(cells.is_number, row[width - 1 :])):
                # A remark in the last column may hold the separator, with no quotes around it.
                row = [*row[: width - 1], (separator or " ").join(filter(None, row[width - 1 :]))]
            _check_width(path, (line, row), width, least, separator)
        if held:
            yield from ((at, [" ".join(filter(None, remark))]) for at, remark in held)
            held.clear()
        yield line, row[:width] if len(row) > width else row
    passed_over += [line for line, _ in held]


def _width(layout: Layout, sample: list[list[str]]) -> int:
    if layout.headers:
        # Numbers past the last name are most likely the halves of numbers with decimal commas.
        unnamed_text = layout.numeric and max(layout.numeric) < len(layout.headers)
        return max(len(layout.headers), min(map(len, sample), default=0) if unnamed_text else 0)
    widths = sorted(map(len, sample))
    return widths[len(widths) // 2]


def _is_remark(row: list[str], *, spaced: bool, width: int) -> bool:
    alone = len(row) != width if spaced else not any(map(str.strip, row[1:]))
    return alone and width > 1 and not cells.is_number(row[0])


def _check_width(path: FilePath, numbered: Row, width: int, least: int, separator: str | None) -> None:
    line, row = numbered
    if separator == " " and len(row) < least:
        fix = "Put NA where a value is missing, so that the others stay in their columns."
    elif separator and any(map(str.strip, row[width:])):
        fix = 'Put "quotes" around cells that hold the separator, or give --separator or --header-line.'
    else:
        return
    cause = f"the row has {len(row)} cells, and the table has {width} columns"
    raise FileError(path, cause, fix, place=f"line {line}")


def _gather(path: FilePath, rows: Iterator[Row]) -> tuple[Ints, list[list[str]]]:
    """The rows' line numbers, and each column as chunks of joined cells."""
    lines: list[Ints] = []
    columns: list[list[str]] = []
    count = 0
    while batch := list(islice(rows, _CHUNK_ROWS)):
        joined = [cells.JOINT.join(c) for c in zip_longest(*(row for _, row in batch), fillvalue="")]
        columns += [[cells.JOINT * (len(part) - 1) for part in lines] for _ in joined[len(columns) :]]
        for column, chunk in zip_longest(columns, joined, fillvalue=cells.JOINT * (len(batch) - 1)):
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
    first = chunk.split(cells.JOINT, 50)[:50]
    units = [found[1] for cell in first if (found := cells.parse(cell, ".") or cells.parse(cell, ","))]
    return units[0] if units and all(units) else None


def _notes(path: FilePath, passed_over: list[int]) -> tuple[str, ...]:
    if not passed_over:
        return ()
    lines = ", ".join(map(str, sorted(passed_over)[:5])) + (", ..." if len(passed_over) > 5 else "")
    plural = "s" * (len(passed_over) > 1)
    return (f"{path}: passed over line{plural} {lines} as titles, totals or footnotes.",)
