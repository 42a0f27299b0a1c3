"""Bare I/Q files, whose rate and frequency come from options or from the name: `x_433.92M_250k.cu8`."""

import re
from pathlib import Path

from radio.capture import Tuning
from radio.recordings.datatypes import find_datatype
from radio.recordings.playback import Recording, Segment
from wscore.errors import FileError
from wscore.files.text import reading
from wscore.units import parse_frequency_hz

RAW_DATATYPES = {".cu8": "cu8", ".cs8": "ci8", ".cs16": "ci16_le", ".cf32": "cf32_le", ".cfile": "cf32_le"}
_QUANTITY = re.compile(
    r"(?<![a-z0-9.])(0*[1-9]\d*(?:\.\d+)?|0\.0*[1-9]\d*)([kmg]?(?:hz|sps)|[kmg])(?![a-z0-9])"
)
# No tuner that records TV or its control channel goes this low, and rates are seldom higher.
_LOWEST_BARE_FREQUENCY_HZ = 24e6


def read_raw(path: Path, frequency_hz: float | None = None, sample_rate_hz: float | None = None) -> Recording:
    with reading(path), path.open("rb") as file:
        size_bytes = file.seek(0, 2)
    datatype = find_datatype(RAW_DATATYPES[path.suffix.lower()])
    assert datatype
    if not (count := size_bytes // datatype.sample_bytes):
        raise FileError(path, "the file is empty", "Check that it was saved or copied whole.")
    frequencies_hz, rates_hz = _quantities_in(path.stem)
    tuning = Tuning(
        frequency_hz or _the_one(path, frequencies_hz, "frequency", "--frequency 433.92M"),
        sample_rate_hz or _the_one(path, rates_hz, "sample rate", "--rate 250k"),
    )
    return Recording(path, datatype, (Segment(tuning, 0, count),), lambda: path.open("rb"))


def _quantities_in(name: str) -> tuple[set[float], set[float]]:
    frequencies_hz: set[float] = set()
    rates_hz: set[float] = set()
    for number, unit in _QUANTITY.findall(name.lower()):
        hertz = parse_frequency_hz(number + unit)
        is_rate = unit.endswith("sps") or unit == "k" or hertz < _LOWEST_BARE_FREQUENCY_HZ
        (rates_hz if is_rate else frequencies_hz).add(hertz)
    return frequencies_hz, rates_hz


def _the_one(path: Path, found_hz: set[float], what: str, option: str) -> float:
    if len(found_hz) != 1:
        cause = f"its name gives {'more than one' if found_hz else 'no'} {what}"
        raise FileError(path, cause, f"Add {option}, or name it like x_433.92M_250k{path.suffix}.")
    return found_hz.pop()
