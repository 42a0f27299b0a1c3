"""Writing a table as CSV, TSV or an .xlsx workbook, as the file's name asks."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from wscore.errors import FileError
from wscore.files.output import csv_text, open_atomic, plain, warn_if_misnamed, write_text
from wscore.files.text import FilePath

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")

# Limits of Excel's file format.
_MAX_SHEET_ROWS, _MAX_CELL_CHARACTERS = 1 << 20, 32_767
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_COLUMN_WIDTHS = (8, 50)


def names_table(path: FilePath) -> bool:
    """Return whether a file's name asks for a table: it ends in .csv, .tsv or .xlsx, in any letter case."""
    return Path(path).suffix.lower() in TABLE_SUFFIXES


def warn_if_not_json(path: FilePath) -> None:
    """Warn that a saved result is JSON, if its name promises another format."""
    warn_if_misnamed(path, "JSON", "End the name in .json, or in .csv, .tsv or .xlsx for a table.")


def write_table(path: FilePath, columns: Mapping[str, Sequence[Any]]) -> None:
    """Write a header and the rows atomically. A name that ends in neither .tsv nor .xlsx gets CSV.

    None and NaN are blank cells, and a list is its items in one cell. Text stays text: a spreadsheet does
    not run `=Farm` as a formula, and `Column.texts` reads it back unchanged.
    """
    rows = [list(columns), *([_cell(value) for value in row] for row in zip(*columns.values(), strict=True))]
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        _write_workbook(path, rows)
        return
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter="\t" if suffix == ".tsv" else ",")
    writer.writerows(map(_delimited_cells, rows))
    text = stream.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 as the computer's own code page.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _cell(value: object) -> Any:
    """Return a value as None, a bool, a number or text."""
    cell = plain(value)
    if isinstance(cell, Mapping):
        cell = [f"{key}={_cell(item)}" for key, item in cell.items()]
    if not isinstance(cell, list):
        return cell
    items = [str(_cell(item)) for item in cell]
    return ("; " if any(" " in item for item in items) else " ").join(items)


def _delimited_cells(row: Iterable[object]) -> list[object]:
    return [
        csv_text(cell) if isinstance(cell, str) else str(cell).lower() if isinstance(cell, bool) else cell
        for cell in row
    ]


def _write_workbook(path: FilePath, rows: list[list[Any]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    longest = max((len(cell) for row in rows for cell in row if isinstance(cell, str)), default=0)
    if len(rows) > _MAX_SHEET_ROWS or longest > _MAX_CELL_CHARACTERS:
        raise FileError(path, "the table is too large for a workbook", "End the name in .csv.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("wsradio")
    sheet.freeze_panes = "A2"
    for number, cells in enumerate(zip(*rows[:100], strict=True), 1):
        width = max(len(cell) if isinstance(cell, str) else 10 for cell in cells) + 2
        narrowest, widest = _COLUMN_WIDTHS
        sheet.column_dimensions[get_column_letter(number)].width = min(max(width, narrowest), widest)

    def text_cell(text: str) -> Any:
        # The reader takes one apostrophe off `'=Farm`, as it must in a CSV file that was saved as a workbook.
        stored = csv_text(text) if text.startswith("'") else text
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", stored))
        # openpyxl takes `=Farm` for a formula and `#N/A` for an error. The prefix keeps it text when edited.
        cell.data_type = "s"
        if csv_text(text) != text:
            cell.quotePrefix = True
        return cell

    with open_atomic(path) as stream:
        for row in rows:
            sheet.append([text_cell(cell) if isinstance(cell, str) else cell for cell in row])
        book.save(stream)
