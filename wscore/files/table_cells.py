"""Parsing the text of table cells: numbers in any locale, and units in cells and headers."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

import numpy as np

from wscore.arrays import Floats

CELL_DELIMITER = "\0"
"""Joins cells into a chunk. A column is stored as chunks, which take about as much memory as the file."""

_MISSING = {"", "-", "--", "---", "?", "x", "na", "n/a", "n.a.", "#n/a", "nan", "np", "nd", "null", "none"}
_TO_ASCII = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\xa0\u2009\u202f\u2007", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {"\u2019": "'", "\uff0b": "+", "\uff0e": "."}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_NOT_IN_A_PLAIN_NUMBER = re.compile(r"[^0-9eE+\-. \0]")
_MAX_NUMBER_CHARACTERS = 400
# Spreadsheets' accounting formats write -97.6 as (97.6) or 97.6-. A unit may follow.
_ACCOUNTING_NEGATIVE = re.compile(r"\( ?([\d.,][^()]*?) ?\)( ?[A-Za-z]\S*)?|([\d.,][\d.,' ]*?) ?-( ?dB\S*)?")
_FREQUENCY_SUFFIXES = {"k": "khz", "M": "mhz", "G": "ghz"}


def _number_pattern(mark: str) -> re.Pattern[str]:
    """Return the pattern of a number with the decimal mark `mark`. Its groups are the number and unit."""
    point, group = re.escape(mark), "[ '_,]" if mark == "." else "[ '_.]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+"
    digits = rf"(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"""(?:'|=")?([-+]? ?{digits})"? ?([^\d\s.,]\S{{0,11}})?""", re.ASCII)


_NUMBERS = {mark: _number_pattern(mark) for mark in ".,"}
# A mark that cannot be a thousands separator, unlike that in 12,345. Matching from the mark is faster.
_UNLIKE_THOUSANDS = r"(?!\d{3}(?![\d.,]))|(?<=\d{4}.)|(?<!\d.)|(?<=(?<!\d)0.)|(?<=\d[ '\xa0\u202f]\d{3}.)"
_UNAMBIGUOUS_MARK = {mark: re.compile(f"[{mark}](?:{_UNLIKE_THOUSANDS})") for mark in ".,"}
_MARKS_CHECKED_PER_CHUNK = 50
BARE_NUMBER = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]*)?").fullmatch for mark in ".,"}


def normalise_cell(cell: str) -> str:
    """Strip a cell, and convert Unicode digits, signs and spaces to ASCII."""
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip()


def means_missing(cell: str) -> bool:
    """Return whether a cell is blank, or has a word for no value, such as `NA` or `-`."""
    return normalise_cell(cell).lower() in _MISSING


@lru_cache(maxsize=4096)
def parse_cell(cell: str, mark: str) -> tuple[float, str | None] | None:
    """Return a cell's number and unit (or None), read with the decimal mark `mark`. None if not a number."""
    if len(cell) > _MAX_NUMBER_CHARACTERS:
        return None
    text = normalise_cell(cell)
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(text):
        text = "-" + "".join(filter(None, negative.groups()))
    if not (match := _NUMBERS[mark].fullmatch(text)):
        return None
    unit = _FREQUENCY_SUFFIXES.get(match[2]) or unit_named(match[2]) if match[2] else None
    value = float(re.sub(rf"[^\deE+\-{mark}]", "", match[1]).replace(",", "."))
    return (value, unit) if math.isfinite(value) and (unit or not match[2]) else None


def is_number(cell: str) -> bool:
    """Return whether a cell is a finite number with either decimal mark."""
    return bool(parse_cell(cell, ".") or parse_cell(cell, ","))


def is_ambiguous(cell: str) -> bool:
    """Return whether a cell's value depends on the decimal mark, as that of `1,234` does."""
    with_point, with_comma = parse_cell(cell, "."), parse_cell(cell, ",")
    return bool(with_point and with_comma and with_point != with_comma)


def decimal_marks_used(chunks: Iterable[str]) -> set[str]:
    """Return each decimal mark for which some cell is a number with that mark and not with the other."""
    shown: set[str] = set()
    for chunk in chunks:
        for mark in {mark for mark in ".," if mark in chunk} - shown:
            for match in islice(_UNAMBIGUOUS_MARK[mark].finditer(chunk), _MARKS_CHECKED_PER_CHUNK):
                end = chunk.find(CELL_DELIMITER, match.end())
                cell = chunk[chunk.rfind(CELL_DELIMITER, 0, match.start()) + 1 : end if end >= 0 else None]
                fitting = [other for other in ".," if parse_cell(cell, other)]
                shown.update(fitting if len(fitting) == 1 else ())
    return shown


def parse_bare_numbers(chunk: str, mark: str) -> Floats | None:
    """Parse a chunk quickly, if all its cells are numbers with no unit or grouping. Otherwise None."""
    if not chunk.isascii():
        chunk = chunk.replace("\N{MINUS SIGN}", "-")
    if mark == ",":
        if "." in chunk:
            return None
        chunk = chunk.replace(",", ".")
    if _NOT_IN_A_PLAIN_NUMBER.search(chunk):
        return None
    try:
        return np.fromiter(map(float, chunk.split(CELL_DELIMITER)), np.float64)
    except ValueError:
        return None


_SPELLINGS = {
    "m": "meter meters metre metres metro metros metri mt mts mtr mtrs",
    "km": "kilometer kilometers kilometre kilometres",
    "cm": "centimeter centimeters centimetre centimetres",
    "ft": "feet foot",
    "yd": "yard yards",
    "mi": "mile miles",
    "inch": "inches",
    "s": "sec seconds",
    "mbit/s": "mbps mb/s",
    "kbit/s": "kbps kb/s",
    "gbit/s": "gbps gb/s",
    "bit/s": "bps",
    "bit/s/hz": "bps/hz b/s/hz",
    "dbuv": "dbμv",
    "dbuv/m": "dbμv/m",
    "uw": "μw",
}
_SYMBOLS = {other: unit for unit, others in _SPELLINGS.items() for other in others.split()}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SCALES = (
    {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "inch": 0.0254, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344},
    HERTZ,
    {"s": 1.0, "ms": 1e-3},
    {"bit/s": 1.0, "kbit/s": 1e3, "mbit/s": 1e6, "gbit/s": 1e9},
)
_MILLIWATTS = {"nw": 1e-6, "uw": 1e-3, "mw": 1.0, "w": 1e3}
_UNCONVERTED = ("db", "dbi", "dbfs", "dbuv", "dbuv/m", "dbmv", "dbm/hz", "bit/s/hz", "%")
_KNOWN = {"dbm", "dbw", *_MILLIWATTS, *_UNCONVERTED, *(unit for scales in _SCALES for unit in scales)}
_BRACKETED = re.compile(r"[(\[{]\s*(?:in\s+)?([^()\[\]{}]{1,20}?)\s*[)\]}]")
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z][A-Za-z])")
_QUANTITY = re.compile(r"(?:[\s_@]\d{2,}|^\d+|\d[.,]\d+|(?:at|@) ?\d)$")
_UNSPACED_UNIT = re.compile(r"(?<=[A-Za-z])(?:dBm?|[kMG]Hz)$")
_TRAILING = re.compile(r"(?:\s+in\s+|[\s_/,.:-]+)(?=(\S+)$)")


def unit_named(text: str) -> str | None:
    """Return the lower-case symbol of a known unit in any spelling (`Metres` gives `m`), or None."""
    symbol = unicodedata.normalize("NFKC", text).strip(" ()[]").lower()
    symbol = _SYMBOLS.get(symbol, symbol)
    return symbol if symbol in _KNOWN else None


def split_header(header: str) -> tuple[str, str | None]:
    """Split a header into a name and a unit, or None for the unit.

    `Path loss (dB)`, `path_loss_db` and `PathLoss/dB` all give `path_loss` and `db`.
    """
    header = header.strip()[:200]
    for match in _BRACKETED.finditer(header):
        if unit := unit_named(match[1]):
            return plain_name(f"{header[: match.start()]} {header[match.end() :]}"), unit
    if unit := unit_named(header):
        return plain_name(header), unit if len(unit) > 1 else None
    spaced = _CAMEL_CASE_BOUNDARY.sub(" ", _UNSPACED_UNIT.sub(lambda match: f" {match[0].lower()}", header))
    for match in _TRAILING.finditer(spaced):
        # In `RSSI at 433 MHz` the unit is that of the number before it, and not of the column.
        if (unit := unit_named(match[1])) and not (
            _is_scaled(unit) and _QUANTITY.search(spaced[: match.start()])
        ):
            return plain_name(spaced[: match.start()]), unit
    return plain_name(header), None


def _is_scaled(unit: str) -> bool:
    return any(unit in scales for scales in _SCALES)


def plain_name(text: str) -> str:
    """Return the words of `text` in lower case, without accents, joined by underscores."""
    letters = unicodedata.normalize("NFKD", _CAMEL_CASE_BOUNDARY.sub(" ", text))
    bare = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return "_".join(re.findall(r"[^\W_]+", bare.lower()))


def convert_units(values: Floats, unit: str, wanted: str) -> Floats | None:
    """Convert `values` from `unit` to `wanted`. Return None if there is no such conversion."""
    if unit == wanted:
        return values
    with np.errstate(all="ignore"):
        for scales in _SCALES:
            if unit in scales and wanted in scales:
                return values * scales[unit] / scales[wanted]
        if wanted == "dbm" and unit in _MILLIWATTS:
            return 10 * np.log10(values * _MILLIWATTS[unit])
    return values + 30 if (unit, wanted) == ("dbw", "dbm") else None
