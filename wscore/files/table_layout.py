"""Finding the structure of a table: its title lines, its header and units, and its rows of data.

A row's *shape* is the set of columns in which it has numbers. The data starts at the first row that has the
usual shape, and the header is looked for above that.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.table_cells import is_number, means_missing, split_header, unit_named
from wscore.files.table_rows import NumberedRow
from wscore.files.text import FilePath

_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0", "#VALUE", "#REF", "#NUM", "#NAME")
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|mean|average|avg|median|variance|st(?:d|andard)?\.? ?dev(?:iation)?):?",
    re.IGNORECASE,
)
# These may also be names, so they mark a summary only among numbers, or under another summary.
_SUMMARY_OR_NAME = re.compile(r"(?:(?:min|max)(?:imum)?|mode|st?d|var|count|m[eé]dia)\.?:?", re.IGNORECASE)
_UNUSUAL_START = re.compile(rf"[#/%]|{_SUMMARY.pattern}|{_SUMMARY_OR_NAME.pattern}", re.IGNORECASE).match
# In a column of text, `#2 Barn` is a name and not a comment.
_NUMBERED_LABEL = re.compile(r"#\d").match
_COMMENT_MARK = re.compile(r"^\s*(?:#|//|%)+\s*")
_START_OF_DATA = re.compile(r"\W*(?:data|begin|(?:begin|start|trace)[ _]data)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    """Where a table's header and data are. `header_at` and `data_at` are indices into its first rows."""

    header_at: int | None
    headers: list[str]
    data_at: int
    numeric: frozenset[int]
    """The columns, from 0, in which a usual row has numbers."""


def is_comment(row: list[str]) -> bool:
    """Return whether a row starts with `#`, `//` or `%`, other than a spreadsheet error such as `#N/A`."""
    return row[0].startswith(("#", "//", "%")) and not row[0].upper().startswith(_SPREADSHEET_ERRORS)


def find_layout(
    path: FilePath, rows: list[NumberedRow], header_line: int | None, *, spaced: bool
) -> TableLayout:
    """Find the header and the start of the data in a table's first non-blank `rows`.

    `header_line` is the user's choice: a line number, 0 for no header, or None to detect it. `spaced` says
    that spaces separate the cells.
    """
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
            fix = f"Give {parameter('table.header_line')} the line that names the columns."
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
    """Return the commonest shape in the later half of the rows, weighted by its size squared."""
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
    """Return the index of the nearest row above `first` that has words where the data has numbers."""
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
    """Return whether a cell is a name with a unit, as `Level (dBm)`. A bare `dBm` may be a setting."""
    return split_header(cell)[1] is not None and not unit_named(cell) and cell[0].isalpha()


def starts_data(row: list[str]) -> bool:
    """Return whether a row is the single word, such as `DATA`, that ends an instrument's settings."""
    return bool(_START_OF_DATA.fullmatch(" ".join(row)))


def _headers(row: list[str], width: int | None) -> list[str]:
    """Return a row's cells as headers, without a comment mark.

    `width` is the number of columns of a table that is separated by spaces. There, the words of one header,
    such as `Path loss (dB)`, are joined again.
    """
    headers = [" ".join(cell.split()) for cell in [_COMMENT_MARK.sub("", row[0]), *row[1:]]]
    if width is None:
        return headers
    too_many = len(headers) > width
    joined: list[str] = []
    for word in filter(None, headers):
        if (joined and word.startswith(("(", "["))) or (
            joined and too_many and word.lower() in ("loss", "power", "level") and joined[-1].isalpha()
        ):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _is_units(row: list[str]) -> bool:
    """Return whether a row has no numbers, and most of its filled cells are units."""
    filled = [cell for cell in row if not means_missing(cell.strip("()[] "))]
    units = sum(bool(unit_named(cell)) for cell in filled)
    return 2 * units > len(filled) and not any(map(is_number, filled))


def _is_data_with_gaps(row: list[str], shape: frozenset[int], numeric: frozenset[int]) -> bool:
    """Return whether a row is data in which some numbers are marked as missing."""
    gaps = (i < len(row) and means_missing(row[i]) for i in numeric - shape)
    return bool(shape & numeric) and all(gaps) and not is_comment(row)


def might_be_data(row: list[str], layout: TableLayout) -> bool:
    """Return whether a row has numbers in at least half of the numeric columns."""
    numbers = sum(is_number(row[i]) for i in layout.numeric if i < len(row))
    return not is_comment(row) and numbers > 0 and 2 * numbers >= len(layout.numeric)


def data_rows(
    path: FilePath,
    head: list[NumberedRow],
    rest: Iterator[NumberedRow],
    layout: TableLayout,
    separator: str | None,
    skipped_lines: list[int],
) -> Iterator[NumberedRow]:
    """Yield the rows of data in `head` and `rest`, without comments, repeated headers, totals and footnotes.

    The line numbers of totals and footnotes are appended to `skipped_lines`. A line of text is a footnote
    only if no data follows it. Otherwise it is yielded, as a row of one cell.
    """
    sample = [row for _, row in head[layout.data_at :]]
    header = head[layout.header_at][1] if layout.header_at is not None else None
    width = _width(layout, sample)
    # Where every row starts with a hash, it is part of a label such as #12.
    has_comments = not all(map(is_comment, sample))
    starts_with_numbers = any(is_number(row[0]) for row in sample[:2])
    least = max(layout.numeric, default=0) + 1
    second = min(width, 2) - 1
    held: list[NumberedRow] = []
    for line, row in chain(head[layout.data_at :], rest):
        if len(row) != width or not row[second] or row == header or _UNUSUAL_START(row[0]):
            is_label = 0 not in layout.numeric and len(row) == width > 1 and _NUMBERED_LABEL(row[0])
            if row == header or (has_comments and is_comment(row) and not is_label):
                continue
            is_no_name = starts_with_numbers or line - 1 in skipped_lines[-1:]
            if _SUMMARY.fullmatch(label := row[0].strip()) or (
                is_no_name and _SUMMARY_OR_NAME.fullmatch(label)
            ):
                skipped_lines.append(line)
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
    skipped_lines += [line for line, _ in held]


def _width(layout: TableLayout, sample: list[list[str]]) -> int:
    """Return the number of columns in the table."""
    if layout.headers:
        # Numbers past the last name are most likely the halves of numbers with decimal commas.
        unnamed_text = layout.numeric and max(layout.numeric) < len(layout.headers)
        return max(len(layout.headers), min(map(len, sample), default=0) if unnamed_text else 0)
    widths = sorted(map(len, sample))
    return widths[len(widths) // 2]


def _is_remark(row: list[str], *, spaced: bool, width: int) -> bool:
    """Return whether a row is a line of text in a table of several columns."""
    alone = len(row) != width if spaced else not any(map(str.strip, row[1:]))
    return alone and width > 1 and not is_number(row[0])


def _check_width(
    path: FilePath, numbered: NumberedRow, width: int, least: int, separator: str | None
) -> None:
    """Refuse a row with too many cells, or, if spaces separate them, with fewer than `least`."""
    line, row = numbered
    if separator == " " and len(row) < least:
        fix = "Put NA where a value is missing, so that the others stay in their columns."
    elif separator and any(map(str.strip, row[width:])):
        options = f"{parameter('table.separator')} or {parameter('table.header_line')}"
        fix = f'Put "quotes" around cells that hold the separator, or give {options}.'
    else:
        return
    cause = f"the row has {len(row)} cells, and the table has {width} columns"
    raise FileError(path, cause, fix, place=f"line {line}")
