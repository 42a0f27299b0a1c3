"""Numbers as they are written in cells: either decimal mark, grouped thousands, any minus sign, a unit."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

import numpy as np

from wscore.arrays import Floats
from wscore.files.tables.units import unit_named

JOINT = "\0"
"""A column is kept as long strings of cells joined by this, which takes about the room of the file."""

_MISSING = {"", "-", "--", "---", "?", "x", "na", "n/a", "n.a.", "#n/a", "nan", "np", "nd", "null", "none"}
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\xa0\u2009\u202f\u2007", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {"\u2019": "'", "\uff0b": "+", "\uff0e": "."}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_NOT_IN_A_PLAIN_NUMBER = re.compile(r"[^0-9eE+\-. \0]")
_MAX_NUMBER_CHARACTERS = 400
_FREQUENCY_SUFFIXES = {"k": "khz", "M": "mhz", "G": "ghz"}


def _number_pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), "[ '_,]" if mark == "." else "[ '_.]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+"
    digits = rf"(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"""(?:'|=")?([-+]? ?{digits})"? ?([^\d\s.,]\S{{0,11}})?""", re.ASCII)


_NUMBERS = {mark: _number_pattern(mark) for mark in ".,"}
# Any mark but one that stands as in 12,345, which proves nothing. Starting at the mark keeps the search fast.
_UNLIKE_THOUSANDS = r"(?!\d{3}(?![\d.,]))|(?<=\d{4}.)|(?<!\d.)|(?<=(?<!\d)0.)|(?<=\d[ '\xa0\u202f]\d{3}.)"
_TELLING = {mark: re.compile(f"[{mark}](?:{_UNLIKE_THOUSANDS})") for mark in ".,"}
_TELLING_CELLS = 50
BARE_NUMBER = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]*)?").fullmatch for mark in ".,"}


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip()


def means_missing(cell: str) -> bool:
    return tidy(cell).lower() in _MISSING


@lru_cache(maxsize=4096)
def parse(cell: str, mark: str) -> tuple[float, str | None] | None:
    """The number in a cell and the unit after it, read with the decimal mark `mark`."""
    match = _NUMBERS[mark].fullmatch(tidy(cell)) if len(cell) <= _MAX_NUMBER_CHARACTERS else None
    if not match:
        return None
    unit = _FREQUENCY_SUFFIXES.get(match[2]) or unit_named(match[2]) if match[2] else None
    value = float(re.sub(rf"[^\deE+\-{mark}]", "", match[1]).replace(",", "."))
    return (value, unit) if math.isfinite(value) and (unit or not match[2]) else None


def is_number(cell: str) -> bool:
    return bool(parse(cell, ".") or parse(cell, ","))


def is_ambiguous(cell: str) -> bool:
    """Whether the value depends on the decimal mark, as that of 1,234 does."""
    with_point, with_comma = parse(cell, "."), parse(cell, ",")
    return bool(with_point and with_comma and with_point != with_comma)


def marks_shown(chunks: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves, by being a number with that mark and not with the other."""
    shown: set[str] = set()
    for chunk in chunks:
        for mark in {mark for mark in ".," if mark in chunk} - shown:
            for match in islice(_TELLING[mark].finditer(chunk), _TELLING_CELLS):
                end = chunk.find(JOINT, match.end())
                cell = chunk[chunk.rfind(JOINT, 0, match.start()) + 1 : end if end >= 0 else None]
                fitting = [other for other in ".," if parse(cell, other)]
                shown.update(fitting if len(fitting) == 1 else ())
    return shown


def plain_numbers(chunk: str, mark: str) -> Floats | None:
    """The quick way through cells that are all bare numbers. None if any cell needs a closer look."""
    if not chunk.isascii():
        chunk = chunk.replace("\N{MINUS SIGN}", "-")
    if mark == ",":
        if "." in chunk:
            return None
        chunk = chunk.replace(",", ".")
    if _NOT_IN_A_PLAIN_NUMBER.search(chunk):
        return None
    try:
        return np.fromiter(map(float, chunk.split(JOINT)), np.float64)
    except ValueError:
        return None
