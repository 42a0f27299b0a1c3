"""A path-loss survey: reading every frequency on every link, and the CSV file from which it can resume."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TypeAlias

import numpy as np

from calibration.pathloss.config import LINK_RANGE_M
from calibration.pathloss.sounder import Sounder, SounderReading
from calibration.pathloss.tables import SIMULATED_TITLE, SURVEY_TITLE
from wscore.arguments import check_range, parameter
from wscore.errors import FileError, InputError
from wscore.files.output import csv_text, write_text
from wscore.files.tables import TableOptions, read_table
from wscore.files.text import FilePath, read_text

LOG_VERSION = 1
_HEADER = re.compile(r'^"?link"?([,;\t])', re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"^(<?-?\d+),(\d+)$")


@dataclass(frozen=True)
class SurveyStop:
    """The next position of the receiver in `survey_pathloss`, which passes it to its `move` function.

    Args:
        number: The number of this stop, from 1.
        total: The number of stops in the survey.
        distance_m: The distance between the radios in metres, or None if it is not known or not planned.
        resumed: Whether an earlier run took readings here. The radios must then stand where they stood.

    Example:
        >>> import dataclasses, wsradio
        >>> def move(stop):  # Move the receiver, then return the stop with its distance.
        ...     return dataclasses.replace(stop, distance_m=5.0 * stop.number)
        >>> move(wsradio.SurveyStop(2, 12, None)).distance_m
        10.0
    """

    number: int
    total: int
    distance_m: float | None
    resumed: bool = False

    def __post_init__(self) -> None:
        check_range("a link's distance", self.distance_m, *LINK_RANGE_M, "m")


MoveCallback: TypeAlias = Callable[[SurveyStop], SurveyStop | None]
"""Waits until the radios are in place, and returns the stop with any distance. None ends the survey."""
ReadingCallback: TypeAlias = Callable[[SurveyStop, SounderReading], None]


@dataclass(frozen=True)
class SurveyLink:
    """One position of the two radios, as the survey's file names it."""

    name: str
    distance_m: float | None


class SurveyLog:
    """The survey's CSV file, which `calibrate_pathloss` reads. It is saved after every reading.

    `settings` are written as title lines. If the file exists they must match, and its readings are kept.
    """

    def __init__(
        self,
        path: FilePath,
        settings: Mapping[str, str],
        unit: str,
        power_dbm: float | None,
        *,
        simulated: bool,
    ) -> None:
        self._path, self._power_dbm = path, power_dbm
        power = [] if power_dbm is None else ["tx power (dBm)"]
        head = [f"{SURVEY_TITLE}: version {LOG_VERSION}"]
        if simulated:
            head.append(SIMULATED_TITLE)
        # JSON escapes any line break in a value.
        head += [f"# {name}: {json.dumps(value)[1:-1]}" for name, value in settings.items()]
        head += [",".join(["link", "distance (m)", "frequency (MHz)", *power, f"rssi ({unit})", "time"])]
        self.done: dict[SurveyLink, set[float]] = {}
        """The frequencies in hertz at which each link has been read, in the order of the survey."""
        self._text = "\n".join(head) + "\n"
        if Path(path).exists() and Path(path).stat().st_size:
            self._resume(head)

    def add(self, link: SurveyLink, reading: SounderReading) -> None:
        """Save one reading. A level that was too weak is written as a bound, such as `<-110.00`."""
        levels = {"heard": f"{reading.level:.2f}", "too-weak": f"<{reading.level:.2f}"}
        level = levels.get(reading.state, reading.state)
        distance = "" if link.distance_m is None else f"{link.distance_m:.10g}"
        power = [] if self._power_dbm is None else [f"{self._power_dbm:.2f}"]
        time = reading.time_utc.isoformat(timespec="seconds")
        cells = [csv_text(link.name), distance, f"{reading.frequency_hz / 1e6:.12g}", *power, level, time]
        text = f"{self._text}{_csv_line(cells)}\n"
        # The whole file is replaced, so that a crash cannot leave half a row in it.
        write_text(self._path, text)
        self._text = text
        self.done.setdefault(link, set()).add(round(reading.frequency_hz))

    def _resume(self, head: list[str]) -> None:
        """Check that the existing file starts with the lines `head`, and fill `done` from its rows."""
        self._text = _undo_spreadsheet_format(read_text(self._path)).rstrip("\n") + "\n"
        lines, output = self._text.split("\n"), parameter("output")
        if not lines[0].startswith(SURVEY_TITLE):
            fix = f"Name another with {output}."
            raise FileError(self._path, "this file exists, and is not a survey", fix)
        for number, (found, wanted) in enumerate(zip(lines, head, strict=False), 1):
            if found != wanted:
                then, now = found[:100].strip("# "), wanted.strip("# ")
                cause = f"the survey was begun with '{then}', and this run has '{now}'"
                fix = f"Name a new file with {output}. calibrate-pathloss can fit several files together."
                raise FileError(self._path, cause, fix, place=f"line {number}")
        if not any(line.strip() for line in lines[len(head) :]):
            return
        table = read_table(self._path, TableOptions(header_line=len(head)))
        names, distances, frequencies = table.columns[:3]
        distances_m = distances.numbers(required=False)
        possible = (distances_m >= LINK_RANGE_M[0]) & (distances_m <= LINK_RANGE_M[1])
        for row in np.flatnonzero(~possible & ~distances.missing())[:1]:
            raise distances.error(row, "this is not a possible distance", "Correct it, or leave it blank.")
        for name, metres, hz in zip(
            names.texts(), distances_m.tolist(), frequencies.numbers("hz"), strict=True
        ):
            link = SurveyLink(name, None if math.isnan(metres) else metres)
            self.done.setdefault(link, set()).add(round(hz))


def run_survey(
    sounder: Sounder,
    log: SurveyLog,
    frequencies_hz: Sequence[float],
    distances_m: Sequence[float | None],
    move: MoveCallback,
    on_reading: ReadingCallback,
) -> int:
    """Finish the links in `log`, and add more up to one for each distance. Return the readings taken."""
    begun, taken = list(log.done), 0
    total = max(len(begun), len(distances_m))
    used = {link.name for link in begun}
    new_names = (name for name in map(str, count(len(begun) + 1)) if name not in used)
    for at in range(total):
        link = begun[at] if at < len(begun) else None
        unread_hz = [hz for hz in frequencies_hz if not link or round(hz) not in log.done[link]]
        if not unread_hz:
            continue
        stop = move(SurveyStop(at + 1, total, link.distance_m if link else distances_m[at], link is not None))
        if stop is None:
            break
        if not isinstance(stop, SurveyStop):
            raise InputError(f"move returned {stop!r:.60}", "Return the stop, or None to finish.")
        link = link or SurveyLink(next(new_names), stop.distance_m)
        for frequency_hz in unread_hz:
            reading = sounder.read(frequency_hz)
            log.add(link, reading)
            on_reading(stop, reading)
            taken += 1
    return taken


def _csv_line(cells: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue().removesuffix("\n")


def _undo_spreadsheet_format(text: str) -> str:
    """Undo the changes of a spreadsheet: another separator, decimal commas, quotes and padded titles."""
    if not (header := _HEADER.search(text)):
        return text
    separator, lines = header[1], []
    for line in text.split("\n"):
        try:
            first, *rest = next(csv.reader([line], delimiter=separator)) or [""]
        except csv.Error:
            return text
        if first.startswith("# "):
            lines.append(separator.join([first, *rest]).rstrip(separator))
        else:
            lines.append(line and _csv_line([first, *(_DECIMAL_COMMA.sub(r"\1.\2", cell) for cell in rest)]))
    return "\n".join(lines)
