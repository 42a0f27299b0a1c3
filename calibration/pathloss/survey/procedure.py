"""Stepping through links and frequencies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeAlias

from calibration.pathloss.survey.log import LINK_RANGE_M, Link, SurveyLog
from calibration.pathloss.survey.sounder import Reading, Sounder
from wscore.arguments import check_range
from wscore.errors import InputError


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
