"""Telling a table's first rows apart: titles, then perhaps a header and a row of units, then data."""

import re
from collections import Counter
from dataclasses import dataclass

from wscore.errors import FileError
from wscore.files.table_cells import is_number, means_missing, split_header, unit_named
from wscore.files.table_rows import NumberedRow
from wscore.files.text import FilePath

_COMMENT_MARK = re.compile(r"^\s*(?:#|//|%)+\s*")
_START_OF_DATA = re.compile(r"\W*(?:data|begin|(?:begin|start|trace)[ _]data)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    """Positions are indices into the rows that were looked at."""

    header_at: int | None
    headers: list[str]
    data_at: int
    numeric: frozenset[int]
    """The columns in which a usual row has numbers."""


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "//", "%")) and not row[0].upper().startswith(_SPREADSHEET_ERRORS)


_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0", "#VALUE", "#REF", "#NUM", "#NAME")


def find_layout(
    path: FilePath, rows: list[NumberedRow], header_line: int | None, *, spaced: bool
) -> TableLayout:
    """`rows` are the first that are not blank. `spaced` says that spaces separate their cells."""
    cells = [row for _, row in rows]
    shapes = [frozenset(i for i, cell in enumerate(row) if is_number(cell)) for row in cells]
    uncommented = [shape for shape, row in zip(shapes, cells, strict=True) if not is_comment(row)]
    numeric = _usual_shape(uncommented) or _usual_shape(shapes)
    full = [at for at, shape in enumerate(shapes) if shape >= numeric]
    first = next((at for at in full if not is_comment(cells[at])), full[0])
    width = len(cells[first]) if spaced else None
    if header_line:
        header_at = next((at for at, (line, _) in enumerate(rows) if line == header_line), None)
        if header_at is None:
            fix = "Give --header-line the line that names the columns."
            raise FileError(path, "there is no header here", fix, place=f"line {header_line}")
    elif header_line == 0:
        header_at = None
    elif numeric:
        header_at = _header_above(cells, shapes, first, numeric, width)
    else:
        widths = [sum(map(bool, row)) for row in cells]
        header_at = widths.index(max(widths))
    if header_at is None:
        while first and _is_data_with_gaps(cells[first - 1], shapes[first - 1], numeric):
            first -= 1
        return TableLayout(None, [], first, numeric)
    headers, data_at = _headers(cells[header_at], width), header_at + 1
    if data_at < len(cells) and _is_units(cells[data_at]):
        units = cells[data_at] + [""] * len(headers)
        headers = [
            f"{header} ({unit.strip(' ()[]')})" if unit_named(unit) else header
            for header, unit in zip(headers, units, strict=False)
        ]
        data_at += 1
    if numeric and data_at == first - 1 and starts_data(cells[data_at]):
        data_at += 1
    return TableLayout(header_at, headers, data_at, numeric)


def _usual_shape(shapes: list[frozenset[int]]) -> frozenset[int]:
    numbered = [shape for shape in shapes if shape]
    counts = Counter(numbered[(len(numbered) - 1) // 2 :])
    return max(counts, key=lambda shape: counts[shape] * len(shape) ** 2, default=frozenset())


def _header_above(
    cells: list[list[str]],
    shapes: list[frozenset[int]],
    first: int,
    numeric: frozenset[int],
    width: int | None,
) -> int | None:
    """The nearest row above the first full row of data that has words where the data has numbers."""
    settings_between = False
    found = None
    for at in range(first - 1, -1, -1):
        headers = _headers(cells[at], width)
        words = {i for i, cell in enumerate(headers) if any(map(str.isalpha, cell)) and not is_number(cell)}
        named = {i for i in words if not means_missing(headers[i]) or headers[i].lower() == "x"}
        covers = 2 * len(named & numeric) >= len(numeric) and len(named) >= min(2, len(cells[first]))
        if covers and not shapes[at] & numeric and width in (None, len(headers)):
            if at and _is_units(cells[at]) and sum(map(bool, cells[at - 1])) >= len(named):
                return at - 1
            # `Model,X` above `Start,470` is one more of an instrument's settings.
            if settings_between and at and not any(map(_names_a_quantity, headers[1:])):
                break
            if len(named & numeric) == len(numeric) or not at:
                return at
            found = at if found is None else found
        elif found is not None:
            break
        settings_between |= (0 in numeric and 0 in named and bool(shapes[at])) or starts_data(cells[at])
    if found is None and first and len(numeric) > 2 and shapes[first - 1] == numeric - {0}:
        # A header may name its columns by number: `distance,433,868`.
        return None if means_missing(cells[first - 1][0]) else first - 1
    return found


def _names_a_quantity(cell: str) -> bool:
    """`Level (dBm)` heads a column, where a bare `dBm` may be the value of a setting."""
    return split_header(cell)[1] is not None and not unit_named(cell) and cell[0].isalpha()


def starts_data(row: list[str]) -> bool:
    """Whether this is the lone word with which an instrument ends its settings."""
    return bool(_START_OF_DATA.fullmatch(" ".join(row)))


def _headers(row: list[str], width: int | None) -> list[str]:
    headers = [" ".join(cell.split()) for cell in [_COMMENT_MARK.sub("", row[0]), *row[1:]]]
    if width is None:
        return headers
    joined: list[str] = []
    for word in filter(None, headers):
        if joined and word.startswith(("(", "[")):
            joined[-1] += f" {word}"
        elif joined and word.lower() in ("loss", "power", "level") and joined[-1].isalpha():
            joined[-1] += f" {word}" if len(headers) > width else ""
            joined += [] if len(headers) > width else [word]
        else:
            joined.append(word)
    return joined


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if not means_missing(cell.strip("()[] "))]
    return bool(filled) and not any(map(is_number, filled)) and 2 * sum(
        bool(unit_named(cell)) for cell in filled
    ) > len(filled)  # fmt: skip


def _is_data_with_gaps(row: list[str], shape: frozenset[int], numeric: frozenset[int]) -> bool:
    gaps = (i < len(row) and means_missing(row[i]) for i in numeric - shape)
    return bool(shape & numeric) and all(gaps) and not is_comment(row)
