"""Which of a table's columns holds the levels."""

import re

import numpy as np

from measure.scans.formats.units import HERTZ, LINEAR_UNITS
from wscore.errors import InputError
from wscore.files.tables import Column, Table

_UNITS = ("dbm", "db", "dbfs", "dbw", "dbuv", "dbmv", "dbuv/m", "dbm/hz", *LINEAR_UNITS)
_LEVEL = re.compile(r"level|ampl|power|magnitude|rssi|signal|pegel|measured|reading")
_TRACE = re.compile(r"trace|db|max|peak|av[eg]|^y$")
_UNDERSTATED = re.compile(r"(?:^|_)(?:min|noise)")
_NOT_MEASURED = re.compile(
    r"limit|thresh|floor|squelch|margin|grenz|schwell|(?:^|_)(?:mask|lim|thr|ref|reference|snr)\d*(?:_|$)"
)


def find_level_column(table: Table, frequency: Column) -> tuple[Column, list[Column]]:
    """The levels, and the other traces that were passed over for them. A tie is refused."""
    rest = [c for c in table.columns if c is not frequency and c.is_numeric and c.unit in (None, *_UNITS)]
    named = [c for c in rest if c.unit or _LEVEL.search(c.name) or _TRACE.search(c.name)]
    found = named or [column for column in rest if column.number > frequency.number] or rest
    if not found:
        raise InputError("there is no column of levels in decibels", "Export the scan with levels in dBm.")
    traces = sorted((column for column in found if not _NOT_MEASURED.search(column.name)), key=_rank)
    if not traces:
        fix = f"Export the measured trace. If this is it, add --level-column {found[0].number}."
        raise InputError(f"{found[0].label} is not named as a measured level", fix)
    first, *others = traces
    if others:
        # A trace that is switched off, or a line drawn on the screen, holds one value all the way down.
        varied = [(c, v) for c in traces if len(np.unique(v := c.numbers(required=False))) > 1]
        first, values = varied[0] if varied else (first, np.empty(0))
        others = [c for c, v in varied if not np.array_equal(v, values, equal_nan=True)]
    if tied := [column for column in others if _rank(column) == _rank(first)]:
        labels = " or ".join(column.label for column in [first, *tied][:6])
        fix = f"Choose one by name or number, as in --level-column {first.number}."
        raise InputError(f"the levels could be in {labels}", fix)
    return first, others


def chosen_level_column(table: Table, frequency: Column, name: str) -> Column:
    column = table.column(name)
    if column is frequency or column.unit in HERTZ:
        raise InputError(f"{column.label} holds frequencies", "Give --level-column a column of levels.")
    if column.unit not in (None, *_UNITS):
        raise InputError(f"{column.label} is in {column.unit}", "Give --level-column a column in dB or dBm.")
    return column


def _rank(column: Column) -> tuple[bool, bool]:
    """The likeliest is the lowest."""
    return bool(_UNDERSTATED.search(column.name)), not _LEVEL.search(column.name)
