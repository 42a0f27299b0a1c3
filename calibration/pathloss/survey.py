"""A path-loss survey with two radios."""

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

from calibration.pathloss.columns import SIMULATED_TITLE, SURVEY_TITLE
from calibration.pathloss.sounder import Reading, Sounder
from wscore.arguments import check_range
from wscore.errors import FileError, InputError
from wscore.files.output import csv_text, write_text
from wscore.files.tables import TableOptions, read_table
from wscore.files.text import FilePath, read_text

LOG_VERSION = 1
_START_AGAIN = "Name a new file with --output. calibrate-pathloss can fit several files together."
LINK_RANGE_M = (1e-3, 1e6)
_HEADER = re.compile(r'^"?link"?([,;\t])', re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"^(<?-?\d+),(\d+)$")


@dataclass(frozen=True)
class Link:
    name: str
    distance_m: float | None


class SurveyLog:
    """Opens a survey, or takes up one that was made with the same `settings`."""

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
        # As JSON, no character in a file's name can end the line.
        head += [f"# {name}: {json.dumps(value)[1:-1]}" for name, value in settings.items()]
        head += [",".join(["link", "distance (m)", "frequency (MHz)", *power, f"rssi ({unit})", "time"])]
        self.done: dict[Link, set[float]] = {}
        """The frequencies at which each link has been read, in the order of the survey."""
        self._text = "\n".join(head) + "\n"
        if Path(path).exists() and Path(path).stat().st_size:
            self._resume(head)

    def add(self, link: Link, reading: Reading) -> None:
        levels = {"heard": f"{reading.level:.2f}", "too-weak": f"<{reading.level:.2f}"}
        level = levels.get(reading.state, reading.state)
        distance = "" if link.distance_m is None else f"{link.distance_m:.10g}"
        power = [] if self._power_dbm is None else [f"{self._power_dbm:.2f}"]
        time = reading.time_utc.isoformat(timespec="seconds")
        cells = [csv_text(link.name), distance, f"{reading.frequency_hz / 1e6:.12g}", *power, level, time]
        text = f"{self._text}{_row(cells)}\n"
        # Writing the whole file afresh means that no crash can leave half a row in it.
        write_text(self._path, text)
        self._text = text
        self.done.setdefault(link, set()).add(round(reading.frequency_hz))

    def lacking_hz(self, link: Link, frequencies_hz: Sequence[float]) -> list[float]:
        return [hz for hz in frequencies_hz if round(hz) not in self.done.get(link, ())]

    def _resume(self, head: list[str]) -> None:
        self._text = _as_we_write(read_text(self._path)).rstrip("\n") + "\n"
        lines = self._text.split("\n")
        if not lines[0].startswith(SURVEY_TITLE):
            raise FileError(
                self._path, "this file exists, and is not a survey", "Name another with --output."
            )
        for number, (found, wanted) in enumerate(zip(lines, head, strict=False), 1):
            if found != wanted:
                then, now = found[:100].strip("# "), wanted.strip("# ")
                cause = f"the survey was begun with '{then}', and this run has '{now}'"
                raise FileError(self._path, cause, _START_AGAIN, place=f"line {number}")
        if any(line.strip() for line in lines[len(head) :]):
            table = read_table(self._path, TableOptions(header_line=len(head)))
            names, distances, frequencies = table.columns[:3]
            distances_m = distances.numbers(required=False)
            known = (distances_m >= LINK_RANGE_M[0]) & (distances_m <= LINK_RANGE_M[1])
            for row in np.flatnonzero(~known & ~distances.missing())[:1]:
                raise distances.error(
                    row, "this is not a possible distance", "Correct it, or leave it blank."
                )
            for name, metres, hz in zip(
                names.texts(), distances_m.tolist(), frequencies.numbers("hz"), strict=True
            ):
                link = Link(name, None if math.isnan(metres) else metres)
                self.done.setdefault(link, set()).add(round(hz))


def _row(cells: Sequence[str]) -> str:
    row = io.StringIO()
    csv.writer(row, lineterminator="\n").writerow(cells)
    return row.getvalue().removesuffix("\n")


def _as_we_write(text: str) -> str:
    """Undoes what a spreadsheet does: another separator, decimal commas, quotes and padded titles."""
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
            lines.append(line and _row([first, *(_DECIMAL_COMMA.sub(r"\1.\2", cell) for cell in rest)]))
    return "\n".join(lines)


@dataclass(frozen=True)
class SurveyStop:
    """Where the radios are to be put next."""

    number: int
    """Counted from 1."""
    total: int
    """How many stops the survey has."""
    distance_m: float | None
    """None where it is not known, or is for whoever moves them to say."""
    resumed: bool = False
    """Whether some readings were taken here before, so that the radios must stand just where they did."""

    def __post_init__(self) -> None:
        check_range("a link's distance", self.distance_m, *LINK_RANGE_M, "m")


Mover: TypeAlias = Callable[[SurveyStop], SurveyStop | None]
"""Returns once the radios are in place, with the distance if it is known. None ends the survey."""
Listener: TypeAlias = Callable[[SurveyStop, Reading], None]


def run_survey(
    sounder: Sounder,
    log: SurveyLog,
    frequencies_hz: Sequence[float],
    distances_m: Sequence[float | None],
    move: Mover,
    on_reading: Listener,
) -> int:
    """Finish the links that were begun, then add more until there is one for each distance.

    Returns the number of readings taken.
    """
    begun, taken = list(log.done), 0
    total = max(len(begun), len(distances_m))
    used = {link.name for link in begun}
    new_names = (name for name in map(str, count(len(begun) + 1)) if name not in used)
    for at in range(total):
        link = begun[at] if at < len(begun) else None
        lacking_hz = log.lacking_hz(link, frequencies_hz) if link else frequencies_hz
        if not lacking_hz:
            continue
        stop = move(SurveyStop(at + 1, total, link.distance_m if link else distances_m[at], link is not None))
        if stop is None:
            break
        if not isinstance(stop, SurveyStop):
            raise InputError(f"move returned {stop!r:.60}", "Return the stop, or None to finish.")
        link = link or Link(next(new_names), stop.distance_m)
        for frequency_hz in lacking_hz:
            reading = sounder.read(frequency_hz)
            log.add(link, reading)
            on_reading(stop, reading)
            taken += 1
    return taken
