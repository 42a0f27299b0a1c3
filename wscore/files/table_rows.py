"""Splitting delimited text, or a sheet of an .xlsx workbook, into rows of text cells, within limits."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, TypeAlias

from wscore.arguments import parameter
from wscore.errors import FileError, suggest
from wscore.files.table_cells import is_ambiguous, is_number
from wscore.files.text import MAX_WHOLE_FILE_BYTES, FilePath, open_binary, read_bytes

NumberedRow: TypeAlias = tuple[int, list[str]]
"""A line number, from 1, and the cells of the row that starts on that line."""

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
MAX_LINES = 5_000_000
MAX_CELLS = 50_000_000
MAX_LINE_BYTES = 1 << 20
SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 1 << 18
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_UNSPLIT = re.compile(r'\d"?[;,|\t]|[;,|\t]\s*"?[-+\N{MINUS SIGN}]?\d|^\s*[-+\d.]+ +[-+\d. ]*\d\s*$')
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t\n]+)')

MAX_UNPACKED_BYTES = 512 << 20
MAX_SHEET_ROWS = 1 << 20
MAX_FILLED_CELLS = 10_000_000
_HOLDS_CELLS = re.compile(r"sheet|strings", re.IGNORECASE)


def check_text_size(path: FilePath) -> None:
    """Refuse a text table that is over the size limits, without parsing it."""
    size = newlines = returns = 0
    with open_binary(path) as stream:
        while block := stream.read(MAX_LINE_BYTES):
            size += len(block)
            newlines, returns = newlines + block.count(b"\n"), returns + block.count(b"\r")
            if size > MAX_WHOLE_FILE_BYTES:
                raise over_limit(path, f"{MAX_WHOLE_FILE_BYTES >> 20} MB")
            if max(newlines, returns) > MAX_LINES:
                raise over_limit(path, f"{MAX_LINES:,} lines")
            if len(block) == MAX_LINE_BYTES and b"\n" not in block and b"\r" not in block:
                raise over_limit(path, f"{MAX_LINE_BYTES >> 20} MB in one line")


def over_limit(path: FilePath, limit: str) -> FileError:
    """Return the error for a table that is over a size limit."""
    fix = "Check that it is the right file, or split it."
    return FileError(path, f"the table is over the limit of {limit}", fix)


def split_lines(
    path: FilePath, lines: Iterable[str], separator: str | None
) -> tuple[str, Iterator[NumberedRow]]:
    """Return the separator and the rows of delimited text.

    The separator is the one given, or else that of a first line such as `sep=;`, or else detected.
    """
    # Zero bytes and Ctrl-Z pad the end of some files, and joining files leaves byte-order marks inside.
    clean = (line.strip("\0\x1a\ufeff") for line in lines)
    head: list[str] = []
    room = _SAMPLE_CHARACTERS
    for line in islice(clean, SAMPLE_LINES):
        head.append(line)
        if (room := room - len(line)) < 0:
            break
    if head and (declared := _SEPARATOR_LINE.fullmatch(head[0])):
        separator, head[0] = separator or declared[1].replace('"', ","), "\n"
    separator = separator or _find_separator(path, head)
    return separator, _text_rows(path, chain(head, clean), separator)


def _text_rows(path: FilePath, lines: Iterable[str], separator: str) -> Iterator[NumberedRow]:
    """Split lines into cells. A separator of one space stands for any run of spaces and tabs."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    unclosed = "a quotation mark is never closed, so the rows after it become one cell"
    try:
        for row in reader:
            if reader.line_num > start and _holds_data_rows(row, separator):
                raise FileError(path, unclosed, "Close it or remove it.", place=f"line {start}")
            yield start, row
            start = reader.line_num + 1
    except csv.Error:
        cause = unclosed if reader.line_num > start else "a cell is too long, or is not text"
        raise FileError(path, cause, "Correct it.", place=f"line {start}") from None


def _holds_data_rows(row: list[str], separator: str) -> bool:
    """Return whether a cell of several lines contains rows of numbers, as after an unclosed quote."""
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(separator in line and any(map(is_number, line.split(separator))) for line in later_lines)


def _find_separator(path: FilePath, head: list[str]) -> str:
    """Detect the separator by splitting the first lines with each candidate.

    The candidates rank first by whether most rows then have a number and no cell that still looks like
    several. They rank next by the digits in numeric cells times the rows of the commonest width. One that
    also splits the first line into a name for each column comes before the rest.
    """
    filled = [line for line in head if any(map(str.isalnum, line))]
    lines = [line for line in filled if not line.startswith("#")] or filled
    # Titles stand at the top, so the rows further down are more likely to be data.
    lines = lines[len(lines) // 2 :][-40:]
    scores: dict[str, tuple[float, ...]] = {}
    for separator in SEPARATORS.values():
        try:
            rows = [row for line in lines for _, row in _text_rows(path, [line], separator) if len(row) > 1]
        except FileError:
            continue
        if rows:
            split = [
                row for row in rows if not any(_UNSPLIT.search(c[:200]) and not is_number(c) for c in row)
            ]
            numeric = [row for row in split if any(map(is_number, row))]
            digits = sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if is_number(cell))
            alike = max(Counter(map(len, rows)).values())
            scores[separator] = (2 * len(numeric) > len(lines), digits * alike, alike)
            if separator != " " and alike == len(lines) and _names(filled[0], separator, rows[0]):
                # Cells such as `Mast 12` and `21 22` would make spaces look like the separator.
                scores[separator] = (2, *scores[separator][1:])
    return max(scores, key=scores.__getitem__, default=",")


def _names(line: str, separator: str, row: list[str]) -> bool:
    """Return whether a line is a header with a name, which starts with a letter, for each cell of `row`."""
    cells = line.split(separator)
    return len(cells) == len(row) and all(cell.strip(' "')[:1].isalpha() for cell in cells)


@contextmanager
def _workbook_errors(path: FilePath) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    # A damaged workbook fails in zipfile, in the XML parser or in openpyxl, with errors of every kind.
    except Exception:
        fix = "Open it in a spreadsheet, and save it again as .xlsx or CSV."
        raise FileError(path, "this is not an .xlsx workbook, or it is damaged", fix) from None


@contextmanager
def open_sheet(path: FilePath, sheet: str | None) -> Iterator[Iterator[NumberedRow]]:
    """Open the rows of the sheet named `sheet`, or else of the only sheet that holds a table."""
    from openpyxl import load_workbook

    content = io.BytesIO(read_bytes(path))
    with warnings.catch_warnings():
        # These are about styles and extensions, which hold no values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _workbook_errors(path):
            _check_workbook_size(path, zipfile.ZipFile(content))
            book = load_workbook(content, read_only=True, data_only=True)
            chosen = _choose_sheet(path, book.worksheets, sheet)
        try:
            yield _sheet_rows(path, chosen)
        finally:
            book.close()


def _check_workbook_size(path: FilePath, archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is over the limits, by counting XML tags, which is faster than parsing."""
    if not any(name.lower().endswith(".xml") for name in archive.namelist()):
        raise FileError(path, "this is a zip archive", "Unpack it, and name the file inside.")
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise over_limit(path, f"{MAX_UNPACKED_BYTES >> 20} MB unpacked")
    cells = texts = 0
    for part in filter(lambda part: _HOLDS_CELLS.search(part.filename), archive.infolist()):
        rows = 0
        with archive.open(part) as stream:
            # Ending each block at a tag's start keeps every tag's name whole.
            rest = b""
            while block := stream.read(1 << 20):
                whole, mark, rest = (rest[:8] + block).rpartition(b"<")
                rest = mark + rest
                rows += _count_tags(whole, b"row")
                cells, texts = cells + _count_tags(whole, b"c"), texts + _count_tags(whole, b"si")
        if rows > MAX_SHEET_ROWS:
            raise over_limit(path, f"{MAX_SHEET_ROWS:,} rows in a sheet")
        if max(cells, texts) > MAX_FILLED_CELLS:
            raise over_limit(path, f"{MAX_FILLED_CELLS:,} cells in a workbook")


def _count_tags(xml: bytes, tag: bytes) -> int:
    return sum(xml.count(b"<" + tag + end) for end in (b" ", b">", b"/"))


def _choose_sheet(path: FilePath, sheets: list[Any], wanted: str | None) -> Any:
    """Return the sheet with the name or number `wanted`, or else the only visible one with a table."""
    if wanted is not None:
        by_name = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        by_name |= {sheet.title.strip().lower(): sheet for sheet in sheets}
        if wanted.strip().lower() not in by_name:
            fix = suggest(wanted, [sheet.title for sheet in sheets])
            raise FileError(path, f"there is no sheet '{wanted}'", fix)
        return by_name[wanted.strip().lower()]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    tables = [sheet for sheet in visible if _holds_table(path, sheet)]
    if len(tables) > 1:
        names = ", ".join(f"'{sheet.title}'" for sheet in tables[:10])
        raise FileError(
            path, f"several sheets hold a table: {names}", f"Choose one with {parameter('table.sheet')}."
        )
    return (tables or visible)[0]


def _holds_table(path: FilePath, sheet: Any) -> bool:
    """Return whether a sheet has at least two rows with several cells and a number."""
    rows = (row for _, row in islice(_sheet_rows(path, sheet), SAMPLE_LINES))
    return sum(sum(map(bool, row)) > 1 and any(map(is_number, row)) for row in rows) > 1


def _sheet_rows(path: FilePath, sheet: Any) -> Iterator[NumberedRow]:
    with _workbook_errors(path):
        # Some programs write a wrong size, and openpyxl would stop reading there.
        sheet.reset_dimensions()
        count = 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > MAX_SHEET_ROWS:
                raise over_limit(path, f"{MAX_SHEET_ROWS:,} rows in a sheet")
            if (count := count + len(values)) > MAX_CELLS:
                raise over_limit(path, f"{MAX_CELLS:,} cells")
            row = ["" if value is None else cell_text(value) for value in values]
            while row and not row[-1]:
                row.pop()
            yield number, row


def cell_text(value: object) -> str:
    """Return a stored value as text that is read back as the same value."""
    text = str(value)
    # In a stored float such as 1.234 the point is decimal. Writing 1.2340 removes the ambiguity.
    return f"{text}0" if text[-4:-3] == "." and not isinstance(value, str) and is_ambiguous(text) else text
