"""Several traces on a tinySA's card: a comma after the frequency, and spaces between the levels.

With one trace, the file is two plain columns.
"""

import re
from dataclasses import replace

import numpy as np

from measure.scans.formats.points import gather_points, refuse_linear, to_hertz, without_fillers
from measure.scans.scan import MAX_POINTS, Scan
from measure.scans.sweeps import too_many_points
from wscore.errors import FileError
from wscore.files.text import FilePath, iter_lines

_LEVEL = r"-?\d{1,12}\.\d{1,12}"
_FREQUENCY = r"(?:\d{1,12}|\d{1,3}(?:,\d{3}){2,3})(?:\.\d{1,12})?(?:[eE]\+?\d\d?)?"
_ROW = re.compile(rf"({_FREQUENCY})[,;] *({_LEVEL}(?: +{_LEVEL}){{1,3}})")
_LINES_TO_TELL = 50


def is_tinysa(head: str) -> bool:
    lines = [line for line in map(_plain, head.splitlines()[:_LINES_TO_TELL]) if line]
    return 2 * sum(bool(_ROW.fullmatch(line)) for line in lines) > len(lines)


def _plain(line: str) -> str:
    """Without what a spreadsheet adds."""
    return line.replace('"', "").replace("\N{MINUS SIGN}", "-").strip(" ,;\t\ufeff")


def read_tinysa(path: FilePath, level_column: str | None) -> Scan:
    rows: list[tuple[float, float]] = []
    first = f"{path}: read the first trace, and not the stored ones beside it. --level-column chooses."
    warnings = [first] if level_column is None else []
    titles = 0
    for number, line in iter_lines(path):
        if match := _ROW.fullmatch(_plain(line)):
            levels_by_column = dict(zip("2345", match[2].split(), strict=False))
            if not (level := levels_by_column.get(level_column or "2")):
                fix = f"Give --level-column a number from 2 to {max(levels_by_column)}."
                raise FileError(path, f"there are no levels in column '{level_column}'", fix)
            rows.append((float(match[1].replace(",", "")), float(level)))
        elif not rows:
            titles = number
        elif _plain(line):
            cause = f"'{line[:60]}' is not a frequency and the levels of its traces"
            raise FileError(path, cause, "Remove the line.", place=f"line {number}")
        if len(rows) > MAX_POINTS:
            raise too_many_points()
    if titles:
        warnings.append(f"{path}: passed over everything down to line {titles} as titles.")
    if not rows:
        raise FileError(path, "there are no rows of levels", "Check that the scan was saved whole.")
    frequencies, levels = np.array(rows).T
    refuse_linear(levels)
    log = gather_points(to_hertz(frequencies, None), without_fillers(levels))
    return replace(log.to_scan("tinySA", "dB", warnings=warnings), likely_dbm=True)
