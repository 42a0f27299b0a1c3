"""From a text file to rows of cells, and working out what separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TypeAlias

from wscore.errors import FileError
from wscore.files.tables.cells import is_number
from wscore.files.tables.options import SEPARATORS
from wscore.files.text import MAX_WHOLE_FILE_BYTES, FilePath, open_binary

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the cells that start on that line."""

MAX_LINES = 5_000_000
MAX_CELLS = 50_000_000
MAX_LINE_BYTES = 1 << 20
SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 1 << 18
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_UNSPLIT = re.compile(r'\d"?[;,|\t]|[;,|\t]\s*"?[-+\N{MINUS SIGN}]?\d|^\s*[-+\d.]+ +[-+\d. ]*\d\s*$')
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t\n]+)')


def check_size(path: FilePath) -> None:
    """Refuse a file that is over the limits before any time goes into parsing it."""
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
    fix = "Check that it is the right file, or split it."
    return FileError(path, f"the table is over the limit of {limit}", fix)


def split_lines(path: FilePath, lines: Iterable[str], separator: str | None) -> tuple[str, Iterator[Row]]:
    """The separator, which is worked out if it is not given, and the rows."""
    # Zero bytes and Ctrl-Z pad the end of some files, and joining files leaves byte-order marks inside.
    clean = (line.strip("\0\x1a\ufeff") for line in lines)
    head: list[str] = []
    room = _SAMPLE_CHARACTERS
    for line in islice(clean, SAMPLE_LINES):
        head.append(line)
        if (room := room - len(line)) < 0:
            break
    if head and (declared := _DECLARED.fullmatch(head[0])):
        separator, head[0] = separator or declared[1].replace('"', ","), "\n"
    separator = separator or _find_separator(path, head)
    return separator, _rows(path, chain(head, clean), separator)


def _rows(path: FilePath, lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    unclosed = "a quotation mark is never closed, and swallows the rows after it"
    try:
        for row in reader:
            if reader.line_num > start and _swallows_rows(row, separator):
                raise FileError(path, unclosed, "Close it or remove it.", place=f"line {start}")
            yield start, row
            start = reader.line_num + 1
    except csv.Error:
        cause = unclosed if reader.line_num > start else "a cell is too long, or is not text"
        raise FileError(path, cause, "Correct it.", place=f"line {start}") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(separator in line and any(map(is_number, line.split(separator))) for line in later_lines)


def _find_separator(path: FilePath, head: list[str]) -> str:
    """The one that leaves the fewest numbers stuck to other text, and then frees the most digits."""
    filled = [line for line in head if any(map(str.isalnum, line))]
    lines = [line for line in filled if not line.startswith("#")] or filled
    # Titles stand at the top, so the rows further down are the better witnesses.
    lines = lines[len(lines) // 2 :][-40:]
    scores: dict[str, tuple[float, ...]] = {}
    for separator in SEPARATORS.values():
        try:
            rows = [row for line in lines for _, row in _rows(path, [line], separator) if len(row) > 1]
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
    return max(scores, key=scores.__getitem__, default=",")
