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
_ROW = re.compile(rf"(\d{{1,12}}(?:\.\d{{1,12}})?), *({_LEVEL})(?: +{_LEVEL}){{1,3}}")


def is_tinysa(head: str) -> bool:
    return bool(_ROW.fullmatch(head.lstrip("\ufeff \r\n").partition("\n")[0].strip()))


def read_tinysa(path: FilePath) -> Scan:
    rows: list[tuple[float, float]] = []
    for number, line in iter_lines(path):
        if not (match := _ROW.fullmatch(line.strip())):
            cause = f"'{line[:60]}' is not a frequency and the levels of its traces"
            raise FileError(path, cause, "Remove the line.", place=f"line {number}")
        rows.append((float(match[1]), float(match[2])))
        if len(rows) > MAX_POINTS:
            raise too_many_points()
    frequencies, levels = np.array(rows).T
    refuse_linear(levels)
    log = gather_points(to_hertz(frequencies, None), without_fillers(levels))
    warning = f"{path}: read the first trace, and not the stored ones beside it."
    return replace(log.to_scan("tinySA", "dB", warnings=[warning]), likely_dbm=True)
