"""From a sheet of an .xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from wscore.errors import FileError, suggest
from wscore.files.tables.cells import is_ambiguous, is_number
from wscore.files.tables.delimited import MAX_CELLS, SAMPLE_LINES, Row, over_limit
from wscore.files.text import FilePath, read_bytes

MAX_UNPACKED_BYTES = 512 << 20
MAX_SHEET_ROWS = 1 << 20
MAX_FILLED_CELLS = 10_000_000
_HOLDS_CELLS = re.compile(r"sheet|strings", re.IGNORECASE)


@contextmanager
def _parsing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    # A damaged workbook fails in zipfile, in the XML parser or in openpyxl, with errors of every kind.
    except Exception:
        fix = "Open it in a spreadsheet, and save it again as .xlsx or CSV."
        raise FileError(path, "this is not an .xlsx workbook, or it is damaged", fix) from None


@contextmanager
def open_sheet(path: FilePath, sheet: str | None) -> Iterator[Iterator[Row]]:
    """The rows of the sheet that is named, or else of the only one that holds a table."""
    from openpyxl import load_workbook

    content = io.BytesIO(read_bytes(path))
    with warnings.catch_warnings():
        # These are about styles and extensions, which hold no values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _parsing(path):
            _check_size(path, zipfile.ZipFile(content))
            book = load_workbook(content, read_only=True, data_only=True)
            chosen = _choose(path, book.worksheets, sheet)
        try:
            yield _rows(path, chosen)
        finally:
            book.close()


def _check_size(path: FilePath, archive: zipfile.ZipFile) -> None:
    """Count the tags, which is far quicker than parsing them."""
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
                rows += _count(whole, b"row")
                cells, texts = cells + _count(whole, b"c"), texts + _count(whole, b"si")
        if rows > MAX_SHEET_ROWS:
            raise over_limit(path, f"{MAX_SHEET_ROWS:,} rows in a sheet")
        if max(cells, texts) > MAX_FILLED_CELLS:
            raise over_limit(path, f"{MAX_FILLED_CELLS:,} cells in a workbook")


def _count(xml: bytes, tag: bytes) -> int:
    return sum(xml.count(b"<" + tag + end) for end in (b" ", b">", b"/"))


def _choose(path: FilePath, sheets: list[Any], wanted: str | None) -> Any:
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
        raise FileError(path, f"several sheets hold a table: {names}", "Choose one with --sheet.")
    return (tables or visible)[0]


def _holds_table(path: FilePath, sheet: Any) -> bool:
    rows = (row for _, row in islice(_rows(path, sheet), SAMPLE_LINES))
    return sum(sum(map(bool, row)) > 1 and any(map(is_number, row)) for row in rows) > 1


def _rows(path: FilePath, sheet: Any) -> Iterator[Row]:
    with _parsing(path):
        # Some programs write a wrong size, and openpyxl would stop reading there.
        sheet.reset_dimensions()
        count = 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > MAX_SHEET_ROWS:
                raise over_limit(path, f"{MAX_SHEET_ROWS:,} rows in a sheet")
            if (count := count + len(values)) > MAX_CELLS:
                raise over_limit(path, f"{MAX_CELLS:,} cells")
            row = ["" if value is None else _text(value) for value in values]
            while row and not row[-1]:
                row.pop()
            yield number, row


def _text(value: object) -> str:
    text = str(value)
    # A stored 1.234 is no one's way to write a thousand, and 1.2340 says so.
    return f"{text}0" if isinstance(value, float) and text[-4:-3] == "." and is_ambiguous(text) else text
