"""Telling what each column of a block of numbers holds, from its values and from the lines above it."""

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from measure.scans.formats.blocks import NumberBlock, split_cells
from measure.scans.formats.units import LEVEL_UNITS, symbol_of
from wscore.arrays import Floats
from wscore.files.table_cells import HERTZ, is_number, plain_name, split_header

LIMIT_NAME = re.compile(
    r"limit|thresh|floor|squelch|margin|grenz|schwell|(?:^|_)(?:mask|lim|thr|ref|reference|snr)\d*(?:_|$)"
)
"""Matches the plain name of a column that holds no measured levels."""

_DESCRIBES_TRACES = re.compile(r"trace(?:_(?:type|mode|name|detector|state|status))?|detector(?:_type)?|det")
_NAMES_TRACES = ("trace", "trace_name")
_NAMES_FREQUENCY = re.compile(r"fre[qck][a-z]*(?:_?\d)?|[fx]?")
_NAMES_SWEEP = re.compile(
    r"(?:sweep|scan|frame|run|pass|spectrum|t|time)_?\d+|(?:.*_)?\d\d?_\d\d_\d\d(?:_.*)?"
)
_BRACKETED_UNIT = re.compile(r"[(\[]\s*([^()\[\]]{1,8}?)\s*[)\]]")
_HEADER_WITHIN_LINES = 12
# Sweeps of one instrument share a noise floor. A few columns whose floors differ are different traces.
_SAME_FLOOR_DB, _MOST_TRACES = 3.0, 8


class TraceKind(IntEnum):
    """What a trace shows. The lowest is the best measure of the mean power."""

    AVERAGE = 0
    PLAIN = 1
    PEAK = 2
    MAX_HOLD = 3
    STORED = 4
    MINIMUM = 5
    BLANK = 6


# The first that matches counts.
_KINDS = (
    (TraceKind.BLANK, re.compile(r"(?:^|_)(?:blank|inactive|disabled|off)(?:_|$)")),
    (TraceKind.MINIMUM, re.compile(r"(?:^|_)(?:min|neg)")),
    (TraceKind.MAX_HOLD, re.compile(r"max_?hold")),
    (TraceKind.STORED, re.compile(r"(?:^|_)(?:view|freeze|mem)")),
    (TraceKind.PEAK, re.compile(r"peak|(?:^|_)(?:max|pos|pk|qp)")),
    (TraceKind.AVERAGE, re.compile(r"(?:^|_)(?:aver|avg|rms|mean)")),
)


@dataclass(frozen=True)
class TraceColumn:
    """A column of numbers, and what the lines above say of it."""

    index: int
    """Its place in the block's arrays."""
    number: int
    """Its place in the file's rows, from 1."""
    header: str
    """Its name as written, or nothing."""
    unit: str | None
    description: str
    """The header, and the trace's mode and detector, as a plain name."""

    @property
    def kind(self) -> TraceKind:
        """What the trace in this column shows."""
        return next((kind for kind, words in _KINDS if words.search(self.description)), TraceKind.PLAIN)


@dataclass(frozen=True)
class BlockColumns:
    """The columns of frequencies and of levels in a block."""

    frequencies: list[TraceColumn]
    levels: list[TraceColumn]
    are_sweeps: bool
    """Whether the levels look like repeated sweeps, and not like different traces."""

    def frequency_of(self, level: TraceColumn) -> TraceColumn | None:
        """Return the nearest column of frequencies before a column of levels, or else the first after."""
        before = [column for column in self.frequencies if column.index < level.index]
        return before[-1] if before else next(iter(self.frequencies), None)


def block_columns(block: NumberBlock, settings: list[str]) -> BlockColumns:
    """Sort the columns of a block, given the settings that apply to it, in the order of the file."""
    columns = _described_columns(block, settings)
    rising = [c for c in columns if c.unit in HERTZ or (c.unit is None and _is_axis(block.first[:, c.index]))]
    frequencies = [column for column in rising if not _counts_rows(block.first[:, column.index])]
    levels = [c for c in columns if c not in rising and c.unit in (None, *LEVEL_UNITS)]
    return BlockColumns(frequencies, levels, len(frequencies) < 2 and _are_sweeps(levels, block.first))


def _described_columns(block: NumberBlock, settings: list[str]) -> list[TraceColumn]:
    """Collect the cells above each column. Makers align a trace's settings with its column."""
    rows = [[cell.strip() for cell in split_cells(line, block.separator)] for line in settings]
    # A row of names or of units stands just above the numbers.
    near = rows[-_HEADER_WITHIN_LINES:]
    headers = [row for row in near if _is_header(row, block.columns)][-2:]
    if len(headers) == 2 and headers[0][0] == headers[1][0] != "":
        # The earlier of two rows that start alike is the header of an earlier block.
        del headers[0]
    # Of two lines with one name, the later is the trace's own.
    by_name = {
        plain_name(row[0][:40]): row for row in rows if row and row[0].lower().startswith(("trace", "det"))
    }
    described = [row for name, row in by_name.items() if _DESCRIBES_TRACES.fullmatch(name)]
    names = [row for name, row in by_name.items() if name in _NAMES_TRACES]
    columns = []
    for index, at in enumerate(block.columns):
        above, modes, named = (
            [row[at] for row in part if at < len(row)] for part in (headers, described, names)
        )
        unit = block.units.get(at) or next(filter(None, map(_unit_in, above)), None)
        words = [cell for cell in above if cell and not _is_unit(cell)]
        header = next(iter(words + [cell for cell in named if at and cell and not is_number(cell)]), "")
        description = plain_name(" ".join(words + (modes if at else []))[:400])
        columns.append(TraceColumn(index, at + 1, header[:60], unit, description))
    return columns


def _is_header(row: list[str], columns: list[int]) -> bool:
    """Whether a row names all the columns, or gives their units, as no line of `name,value` does."""
    cells = [row[at] for at in columns if at < len(row)]
    if not cells or len(cells) < len(columns):
        return False
    # The names of sweeps may be times, which have no letters.
    if not any(map(str.isalpha, "".join(cells[1:] or cells))) and ":" not in cells[-1]:
        return False
    name, unit = split_header(cells[0])
    if any(map(is_number, cells[1:])):
        return False
    return bool(
        unit in HERTZ or _NAMES_FREQUENCY.fullmatch(name) or (_unit_in(cells[0]) and _unit_in(cells[-1]))
    )


def _is_unit(cell: str) -> bool:
    return symbol_of(cell.strip("()[] ")) in (*HERTZ, *LEVEL_UNITS)


def _unit_in(header: str) -> str | None:
    """Return the unit that a header names, if any."""
    stated = [symbol_of(unit) for unit in (header, *_BRACKETED_UNIT.findall(header))]
    return (
        next((unit for unit in stated if unit in (*LEVEL_UNITS, "deg", "rad")), None)
        or split_header(header)[1]
    )


def _is_axis(values: Floats) -> bool:
    """Whether values move one way in similar steps and are not negative, as frequencies do."""
    values = np.trim_zeros(values[~np.isnan(values)], "b")
    steps = np.diff(values)
    if len(steps) < 2 or values.min() < 0:
        return False
    steps = steps[steps != 0] * np.sign(np.median(steps) or values[-1] - values[0])
    return bool(3 * len(steps) >= len(values) and np.mean(steps > 0) >= 0.9)


def _counts_rows(values: Floats) -> bool:
    return bool(values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _are_sweeps(levels: list[TraceColumn], values: Floats) -> bool:
    """Whether columns are named as sweeps or all alike, or have no names and are many or share a floor."""
    if len(levels) < 2:
        return False
    names = {column.description for column in levels}
    if names != {""}:
        same = len(names) == 1 and len(levels) > 2 and all(column.header for column in levels)
        return same or all(_NAMES_SWEEP.fullmatch(plain_name(split_header(c.header)[0])) for c in levels)
    if len(levels) > _MOST_TRACES:
        return True
    measured = [own[~np.isnan(own)] for own in (values[:, column.index] for column in levels)]
    floors = [np.quantile(own, 0.2) for own in measured if len(own) and np.ptp(own) > 0]
    return len(floors) > 1 and bool(np.ptp(floors) <= _SAME_FLOOR_DB)
