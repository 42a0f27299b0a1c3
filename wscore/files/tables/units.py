"""Units in headers and cells, and conversion between those of one kind."""

import re
import unicodedata

import numpy as np

from wscore.arrays import Floats

_SPELLINGS = {
    "m": "meter meters metre metres metros",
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
_USUAL = {other: unit for unit, others in _SPELLINGS.items() for other in others.split()}
_SCALES = (
    {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "inch": 0.0254, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344},
    {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    {"s": 1.0, "ms": 1e-3},
    {"bit/s": 1.0, "kbit/s": 1e3, "mbit/s": 1e6, "gbit/s": 1e9},
)
_MILLIWATTS = {"nw": 1e-6, "uw": 1e-3, "mw": 1.0, "w": 1e3}
_UNCONVERTED = ("db", "dbi", "dbfs", "dbuv", "dbuv/m", "dbmv", "dbm/hz", "bit/s/hz", "%")
_KNOWN = {"dbm", "dbw", *_MILLIWATTS, *_UNCONVERTED, *(unit for scales in _SCALES for unit in scales)}
_BRACKETED = re.compile(r"[(\[{]\s*(?:in\s+)?([^()\[\]{}]{1,20}?)\s*[)\]}]")
_CAMEL_HUMP = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z][A-Za-z])")
_QUANTITY = re.compile(r"(?:[\s_@]\d{2,}|^\d+|\d[.,]\d+|(?:at|@) ?\d)$")
_GLUED_UNIT = re.compile(r"(?<=[A-Za-z])(?:dBm?|[kMG]Hz)$")
_TRAILING = re.compile(r"(?:\s+in\s+|[\s_/,.:-]+)(?=(\S+)$)")


def unit_named(text: str) -> str | None:
    """The lower-case symbol of a unit that we know, however it is spelt, or None."""
    symbol = unicodedata.normalize("NFKC", text).strip(" ()[]").lower()
    symbol = _USUAL.get(symbol, symbol)
    return symbol if symbol in _KNOWN else None


def split_header(header: str) -> tuple[str, str | None]:
    """`Path loss (dB)`, `path_loss_db` and `PathLoss/dB` all give the name `path_loss` and the unit `db`."""
    header = header.strip()[:200]
    for match in _BRACKETED.finditer(header):
        if unit := unit_named(match[1]):
            return plain_name(f"{header[: match.start()]} {header[match.end() :]}"), unit
    if unit := unit_named(header):
        return plain_name(header), unit if len(unit) > 1 else None
    spaced = _CAMEL_HUMP.sub(" ", _GLUED_UNIT.sub(lambda match: f" {match[0].lower()}", header))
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
    """Lower-case words without accents, joined by underscores."""
    letters = unicodedata.normalize("NFKD", _CAMEL_HUMP.sub(" ", text))
    bare = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return "_".join(re.findall(r"[^\W_]+", bare.lower()))


def convert(values: Floats, unit: str, wanted: str) -> Floats | None:
    """`values` in the unit `wanted`, or None if that is a unit of something else."""
    if unit == wanted:
        return values
    with np.errstate(all="ignore"):
        for scales in _SCALES:
            if unit in scales and wanted in scales:
                return values * scales[unit] / scales[wanted]
        if wanted == "dbm" and unit in _MILLIWATTS:
            return 10 * np.log10(values * _MILLIWATTS[unit])
    return values + 30 if (unit, wanted) == ("dbw", "dbm") else None
