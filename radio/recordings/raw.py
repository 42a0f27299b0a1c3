"""Bare I/Q files, whose rate and frequency come from options or from the name."""

import re
from pathlib import Path

from radio.capture import Tuning
from radio.recordings.datatypes import find_datatype
from radio.recordings.playback import MAX_HZ, MIN_HZ, Recording, RecordingSegment
from wscore.errors import FileError
from wscore.files.text import reading
from wscore.units import parse_frequency_hz

NAME_RAW_SAMPLES = (
    "Raw samples need a name that ends in their type: .cu8 from rtl_sdr, .cs8 from hackrf_transfer, "
    ".cs16 or .cf32."
)
_DATATYPES = {".cu8": "cu8", ".cs8": "ci8", ".cs16": "ci16_le", ".cf32": "cf32_le", ".cfile": "cf32_le"}


def is_raw(path: Path) -> bool:
    return path.suffix.lower() in _DATATYPES or GQRX_NAME.fullmatch(path.name) is not None


def read_raw(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    with reading(path), path.open("rb") as file:
        size_bytes = file.seek(0, 2)
    datatype = find_datatype("cf32_le" if GQRX_NAME.fullmatch(path.name) else _DATATYPES[path.suffix.lower()])
    assert datatype
    if not (count := size_bytes // datatype.sample_bytes):
        raise FileError(path, "the file is empty", "Check that it was saved or copied whole.")
    tuning = named_tuning(path, frequency_hz, sample_rate_hz)
    return Recording(path, datatype, (RecordingSegment(tuning, 0, count),), lambda: path.open("rb"))


GQRX_NAME = re.compile(r"gqrx_.*_([1-9]\d{0,11})_([1-9]\d{0,11})_fc\.raw", re.IGNORECASE)
# What follows a decimal comma is no number of its own: 433,92M is not 92 MHz.
_QUANTITY = re.compile(
    r"(?<![a-z0-9.])(?<!\d,)(0*[1-9]\d*(?:\.\d+)?|0\.0*[1-9]\d*)([kmg]?(?:hz|sps)|[kmg])(?![a-z0-9])"
)
# No tuner that records TV or its control channel goes this low, and rates are seldom higher.
_LOWEST_BARE_FREQUENCY_HZ = 24e6


def named_tuning(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Tuning:
    """What is not given comes from the name."""
    if not (frequency_hz or sample_rate_hz or any(_quantities_in(path))):
        fix = f"Add --frequency 433.92M --rate 250k, or name it like x_433.92M_250k{path.suffix}."
        raise FileError(path, "its name gives no frequency and no sample rate", fix)
    return Tuning(frequency_hz or named_frequency_hz(path), sample_rate_hz or named_rate_hz(path))


def named_frequency_hz(path: Path) -> float:
    return _the_one(path, _quantities_in(path)[0], "frequency", "--frequency 433.92M")


def named_rate_hz(path: Path) -> float:
    return _the_one(path, _quantities_in(path)[1], "sample rate", "--rate 250k")


def _quantities_in(path: Path) -> tuple[set[float], set[float]]:
    if gqrx := GQRX_NAME.fullmatch(path.name):
        return {float(gqrx[1])}, {float(gqrx[2])}
    frequencies_hz: set[float] = set()
    rates_hz: set[float] = set()
    for number, unit in _QUANTITY.findall(path.stem.lower()):
        hertz = parse_frequency_hz(number + unit)
        if not MIN_HZ <= hertz <= MAX_HZ:
            continue
        is_rate = unit.endswith("sps") or unit == "k" or hertz < _LOWEST_BARE_FREQUENCY_HZ
        (rates_hz if is_rate else frequencies_hz).add(hertz)
    return frequencies_hz, rates_hz


def _the_one(path: Path, found_hz: set[float], what: str, option: str) -> float:
    if len(found_hz) != 1:
        cause = f"its name gives {'more than one' if found_hz else 'no'} {what}"
        raise FileError(path, cause, f"Add {option}, or name it like x_433.92M_250k{path.suffix}.")
    return found_hz.pop()
