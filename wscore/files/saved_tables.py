"""Reading a table that `write_table` wrote, also after a spreadsheet has opened and saved it.

Every row under the header is data. So, unlike in `read_table`, an AP may be named `#1` or `Total`.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from wscore.errors import FileError
from wscore.files.output import text_from_csv
from wscore.files.table_cells import normalise_cell, parse_cell, plain_name
from wscore.files.table_rows import SEPARATORS, NumberedRow, check_text_size, open_sheet, split_lines
from wscore.files.tables import XLSX_SIGNATURE
from wscore.files.text import FilePath, open_text, read_head, text_encoding

_HEADER_WITHIN_LINES = 20
# A comment, or the start of JSON or TOML, which may hold a header's words too.
_NOT_A_HEADER = re.compile(r"\s*(?:[#{\[]|//)|.*[=:]").match


def read_saved_table(
    path: FilePath, keys: Collection[str], numbers: Collection[str] = ()
) -> list[dict[str, Any]] | None:
    """Return each row's filled cells by their column's name, or None unless the file is a table of `keys`.

    The columns `numbers` are floats, with either decimal mark. The rest are text.
    """
    with _rows(path, keys) as rows:
        headers = ([plain_name(cell) for cell in row] for _, row in islice(rows, _HEADER_WITHIN_LINES))
        names = next((names for names in headers if set(keys) <= set(names)), None)
        if names is None:
            if read_head(path, 4) == XLSX_SIGNATURE:
                raise FileError(path, f"the workbook has no columns {', '.join(keys)}", "Check the file.")
            return None
        records = []
        for line, row in rows:
            if any(map(str.strip, row[len(names) :])):
                cause = f"the row has {len(row)} cells, and the table has {len(names)} columns"
                raise FileError(path, cause, "Correct it.", place=f"line {line}")
            record = {
                name: _number(path, line, name, cell) if name in numbers else text_from_csv(cell)
                for name, cell in zip(names, row, strict=False)
                if name and cell.strip()
            }
            if record:
                records.append(record)
        return records


@contextmanager
def _rows(path: FilePath, keys: Collection[str]) -> Iterator[Iterator[NumberedRow]]:
    """Open the rows of a workbook, or of text that has a header of `keys`. Any other file has no rows."""
    head = read_head(path)
    if head.startswith(XLSX_SIGNATURE):
        with open_sheet(path, None) as rows:
            yield rows
    elif separator := _header_separator(head.decode(text_encoding(head) or "ascii", "replace"), keys):
        check_text_size(path)
        with open_text(path) as stream:
            yield split_lines(path, stream, separator)[1]
    else:
        yield iter(())


def _header_separator(text: str, keys: Collection[str]) -> str | None:
    """Return the separator that splits one of the first lines into a header with `keys`, if one does."""
    for line in text.splitlines()[:_HEADER_WITHIN_LINES]:
        for separator in () if _NOT_A_HEADER(line) else SEPARATORS.values():
            if set(keys) <= set(map(plain_name, line.split(separator))):
                return separator
    return None


def _number(path: FilePath, line: int, name: str, cell: str) -> float:
    # No thousands are grouped in these tables, so a lone comma is a decimal mark.
    found = parse_cell(cell, "." if "." in normalise_cell(cell) else ",")
    if found is None or found[1] not in (None, name.rpartition("_")[2]):
        cause = f"'{cell.strip()[:60]}' is not a plain number"
        raise FileError(path, cause, "Correct it.", place=f"line {line}, '{name}'")
    return found[0]
