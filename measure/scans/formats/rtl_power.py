"""The CSV of rtl_power, hackrf_sweep and soapy_power: date, time, low, high, step, samples, levels."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeAlias

import numpy as np

from measure.scans.formats.units import (
    blank_points_warning,
    looks_linear,
    means_not_measured,
    power_to_levels,
)
from measure.scans.scan import MAX_POINTS, Scan, SweepLog, too_many_points
from radio.info import DONGLE_MAX_RATE_HZ
from wscore.arrays import Floats, Ints
from wscore.errors import FileError, InputError
from wscore.files.table_cells import parse_cell
from wscore.files.text import FilePath, iter_lines

# A date however a spreadsheet has rewritten it, a time, and a frequency.
_FIRST_CELLS = re.compile(r"""[^;\t|:]{0,24}?\d["' ]*([,;\t|])["' ]*\d\d?:\d\d[^;\t|]{0,16}?\1["' ]*-?\d""")
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", '"': "", "\ufeff": ""})
_MIN_LEVELS_IN_REPEAT = 16

_Row: TypeAlias = tuple[int, list[str]]
"""A line number, and its six leading cells followed by all of its levels in one.

A row that ends in a separator has one more cell, which is empty.
"""


@dataclass(frozen=True, eq=False)
class _CsvHop:
    """The layout that all rows of one hop share, and its points' positions in the log."""

    tool: str
    step_hz: float
    values: int
    """The number of levels in a row. rtl_power ends each row with a spare one."""
    positions: Ints


def find_separator(head: str) -> str | None:
    """Return the separator of the cells, if these are the first lines of such a file."""
    for line in head.splitlines()[:50]:
        if (match := _FIRST_CELLS.match(line[:200])) and line.count(match[1]) >= 6:
            return match[1]
    return None


def read_sweep_csv(path: FilePath, separator: str, on_progress: Callable[[float], None] | None) -> Scan:
    """Read a log of any length in constant memory. An incomplete last line is left out with a warning."""
    reader = _SweepCsvReader(path)
    rows = _rows(path, separator, on_progress)
    for row in rows:
        try:
            reader.add_row(row)
        except InputError as error:
            if isinstance(error, FileError):
                raise
            # The last line of a log that is still being written is often incomplete.
            if not reader.hops or next(rows, None):
                raise FileError(path, error.cause, error.fix, place=f"line {row[0]}") from None
            reader.warnings.append(f"{path}: left out line {row[0]}, the last, as {error.cause}.")
    return reader.finish()


def _rows(path: FilePath, separator: str, on_progress: Callable[[float], None] | None) -> Iterator[_Row]:
    """Yield the data rows, with any quotes, decimal commas and separators of a spreadsheet undone."""
    started, done, size = False, 0, Path(path).stat().st_size
    for number, line in iter_lines(path):
        done += len(line)
        if on_progress and number % 1024 == 0:
            on_progress(min(done / size, 1.0))
        if '"' in line and separator == ",":
            line = re.sub(r'"([^",]*),([^",]*)"(?=\s*(?:,|$))', r"\1.\2", line)
        if not line.isascii() or '"' in line:
            line = line.translate(_PLAIN)
        if separator != ",":
            line = line.replace(",", ".").replace(separator, ",")
        ends_blank, line = line.rstrip().endswith(","), line.strip(", \t")
        started = started or bool(_FIRST_CELLS.match(line[:200]))
        if started and line and not line.startswith("#"):
            yield number, line.split(",", 6) + [""] * ends_blank


class _SweepCsvReader:
    """Collects rows into sweeps. A hop that comes again starts the next sweep."""

    def __init__(self, path: FilePath) -> None:
        self.hops: dict[tuple[str, str, str], _CsvHop] = {}
        self.warnings: list[str] = []
        self._path = path
        self._log = SweepLog()
        self._sweep: dict[_CsvHop, _Row] = {}
        self._last_levels = ""
        self._repeated_rows = 0
        self._blanks = 0
        self._linear: bool | None = None

    def add_row(self, row: _Row) -> None:
        """Check a row against its hop, and add it to the open sweep."""
        cells = row[1]
        if len(cells) < 7 or not cells[6]:
            raise InputError("the row ends before its levels", "Remove the line.")
        values = cells[6].count(",") + 1
        key = cells[2], cells[3], cells[4]
        hop = self.hops.get(key) or self.hops.setdefault(key, self._new_hop(cells, values))
        if values == hop.values - 1 and len(cells) > 7:
            cells[6], values = f"{cells[6]},", hop.values
        if values != hop.values:
            raise InputError(f"the row has {values} levels and not {hop.values}", "Remove the line.")
        if hop in self._sweep:
            self._end_sweep()
        # An unplugged dongle leaves rtl_power repeating its last buffer, and noise never repeats itself.
        if (
            values >= _MIN_LEVELS_IN_REPEAT
            and cells[6] == self._last_levels
            and _is_noisy(self._levels([row]))
        ):
            self._repeated_rows += 1
            row = row[0], [*cells[:6], ",".join(["nan"] * values)]
        self._last_levels = cells[6]
        self._sweep[hop] = row

    def _new_hop(self, cells: list[str], values: int) -> _CsvHop:
        """Work out from a hop's first row which program wrote it, and so where its bins lie."""
        try:
            low_hz, high_hz, step_hz, samples = map(float, cells[2:6])
        except ValueError:
            cause = "its low, high, step and samples are not all numbers"
            raise InputError(cause, "Remove the line.") from None
        if values > MAX_POINTS:
            raise too_many_points()
        steps = (high_hz - low_hz) / step_hz if step_hz > 0 else 0.0
        # The step is printed to two decimals, and its error adds up along the row.
        rounding = 0.5 + 0.005 * steps / step_hz if steps > 0 else 0.0
        if not (0 < steps < 2 * MAX_POINTS and -rounding <= values - steps <= 3 + rounding):
            cause = (
                f"its {values} levels do not fill {low_hz:.0f} to {high_hz:.0f} Hz in steps of {step_hz:g}"
            )
            raise InputError(cause, "Remove the line, or check that this is a scan.")
        bins = np.arange(values, dtype=np.float64)
        if values - steps > rounding and values > 1:
            # A lone value is the power of the whole hop, and not the first bin of a transform.
            middle = (values - 1) / 2 if values > 2 else 0
            tool, hz = "rtl_power", (low_hz + high_hz) / 2 + (bins[:-1] - middle) * step_hz
        elif "." in cells[2]:
            # Only soapy_power prints its edges with decimals. Its low edge is the first bin's centre.
            tool, hz = "soapy_power", low_hz + bins * step_hz
        else:
            # hackrf_sweep prints the size of its transform, and keeps a quarter of it in each row.
            tool = "hackrf_sweep" if samples == 4 * values else "rtl_power"
            hz = low_hz + (bins + 0.5) * step_hz
        return _CsvHop(tool, step_hz, values, self._log.add_segment(hz))

    def _end_sweep(self) -> None:
        """Parse the open sweep's levels all at once, and add them to the log."""
        hops, rows = list(self._sweep), list(self._sweep.values())
        levels = self._levels(rows)
        spare = np.array([hop.values > len(hop.positions) for hop in hops])
        levels = np.delete(levels, np.cumsum([hop.values for hop in hops])[spare] - 1)
        # soapy_power does not mark its linear output.
        self._linear = looks_linear(levels) if self._linear is None else self._linear
        levels = power_to_levels(levels) if self._linear else levels
        time = _time(rows[0][1], utc=hops[0].tool == "soapy_power")
        try:
            self._log.add_sweep(np.concatenate([hop.positions for hop in hops]), levels, time)
        except InputError as error:
            place = f"lines {rows[0][0]}-{rows[-1][0]}"
            raise FileError(self._path, error.cause, error.fix, place=place) from None
        self._sweep = {}

    def _levels(self, rows: list[_Row]) -> Floats:
        """Parse the levels of rows: in one call if that works, or else one at a time."""
        with suppress(ValueError):
            text = ",".join([cells[6] for _, cells in rows])
            return np.loadtxt([text], delimiter=",", comments=None, ndmin=1)
        return np.fromiter(self._checked_levels(rows), np.float64)

    def _checked_levels(self, rows: Iterable[_Row]) -> Iterator[float]:
        for number, cells in rows:
            for cell in map(str.strip, cells[6].split(",")):
                if found := parse_cell(cell, "."):
                    yield found[0]
                elif means_not_measured(cell):
                    self._blanks += not cell
                    yield np.nan
                else:
                    cause = f"the level '{cell[:60]}' is not a number"
                    raise FileError(self._path, cause, "Remove the line.", place=f"line {number}")

    def finish(self) -> Scan:
        """Return the scan, with warnings about repeated rows and too wide a step."""
        if not self._sweep:
            raise InputError("there are no rows of levels", "Check that the scan was saved whole.")
        self._end_sweep()
        first = next(iter(self.hops.values()))
        self.warnings += blank_points_warning(self._path, self._blanks)
        if self._repeated_rows:
            self.warnings.append(
                f"{self._path}: left out {self._repeated_rows:,} rows that repeat the one before exactly."
                " The receiver may have been unplugged."
            )
        if first.tool == "rtl_power" and first.step_hz > DONGLE_MAX_RATE_HZ:
            self.warnings.append(
                f"{self._path}: a dongle cannot receive a step of {first.step_hz / 1e6:g} MHz, so most of"
                " each was not measured. Give rtl_power a bin size of 100k or less."
            )
        steps_hz = {hop.step_hz for hop in self.hops.values()}
        rbw_hz = first.step_hz if max(steps_hz) < 1.01 * min(steps_hz) else None
        return self._log.to_scan(first.tool, "dB", rbw_hz=rbw_hz, warnings=self.warnings)


def _is_noisy(levels: Floats) -> bool:
    """Whether the levels take many values and often change direction, unlike a synthetic flat row."""
    if not np.isfinite(levels).all() or len(np.unique(levels)) < 12:
        return False
    rising = np.diff(levels) > 0
    return bool(np.mean(rising[1:] != rising[:-1]) > 0.4)


def _time(cells: list[str], *, utc: bool) -> datetime | None:
    """Return a row's time, or None if a spreadsheet rewrote the date and made day and month ambiguous."""
    try:
        time = datetime.fromisoformat(f"{cells[0].strip()} {cells[1].strip()}")
    except ValueError:
        return None
    return time.replace(tzinfo=UTC if utc else None)
