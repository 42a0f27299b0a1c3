"""Raw I/Q files, and the frequency and sample rate in a file's name, as in `x_433.92M_250k.cu8`."""

import re
from pathlib import Path

from radio.capture import Tuning
from radio.recordings.datatypes import DATATYPES
from radio.recordings.playback import MAX_HZ, MIN_HZ, Recording, RecordingSegment
from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.text import empty_file_error, reading
from wscore.units import parse_frequency_hz

NAME_RAW_SAMPLES = (
    "Raw samples need a name that ends in their type: .cu8 from rtl_sdr, .cs8 from hackrf_transfer, "
    ".cs16 or .cf32."
)
"""The fix for a file of raw samples whose name does not give their datatype."""
_DATATYPE_OF_SUFFIX = {
    ".cu8": "cu8",
    ".cs8": "ci8",
    ".cs16": "ci16_le",
    ".cf32": "cf32_le",
    ".cfile": "cf32_le",
}

_GQRX_NAME = re.compile(r"gqrx_.*_([1-9]\d{0,11})_([1-9]\d{0,11})_fc\.raw", re.IGNORECASE)
# The digits after a decimal comma are not a separate number: 433,92M is not 92 MHz.
_QUANTITY = re.compile(
    r"(?<![a-z0-9.])(?<!\d,)(0*[1-9]\d*(?:\.\d+)?|0\.0*[1-9]\d*)([kmg]?(?:hz|sps)|[kmg])(?![a-z0-9])"
)
# No tuner that records TV or its control channel goes this low, and rates are seldom higher.
_LOWEST_BARE_FREQUENCY_HZ = 24e6


def is_raw(path: Path) -> bool:
    """Return whether the file's name is that of raw samples."""
    return path.suffix.lower() in _DATATYPE_OF_SUFFIX or _GQRX_NAME.fullmatch(path.name) is not None


def read_raw(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Describe a file of raw samples. A frequency or rate that is not given comes from its name."""
    with reading(path), path.open("rb") as file:
        size_bytes = file.seek(0, 2)
    # Gqrx, whose suffix is .raw, writes floats.
    datatype = DATATYPES[_DATATYPE_OF_SUFFIX.get(path.suffix.lower(), "cf32_le")]
    if not (count := size_bytes // datatype.sample_bytes):
        raise empty_file_error(path)
    frequencies_hz, rates_hz = _frequencies_and_rates_in(path)
    rate_option = parameter("sample_rate_hz", 250e3)
    if not (frequency_hz or sample_rate_hz or frequencies_hz or rates_hz):
        options = f"{parameter('frequency_hz', 433.92e6)} {rate_option}"
        raise _name_error(path, "no frequency and no sample rate", options)
    tuning = Tuning(
        frequency_hz or named_frequency_hz(path),
        sample_rate_hz or _only_value(path, rates_hz, "sample rate", rate_option),
    )
    return Recording(path, datatype, (RecordingSegment(tuning, 0, count),), lambda: path.open("rb"))


def named_frequency_hz(path: Path) -> float:
    """Return the centre frequency in a file's name. Raise `FileError` unless there is exactly one."""
    frequencies_hz, _ = _frequencies_and_rates_in(path)
    return _only_value(path, frequencies_hz, "frequency", parameter("frequency_hz", 433.92e6))


def _frequencies_and_rates_in(path: Path) -> tuple[set[float], set[float]]:
    """Return the frequencies and the sample rates in a file's name, in Hz.

    A quantity is a rate if its unit is `sps` or a bare `k`, or if it is under 24 MHz.
    """
    if gqrx := _GQRX_NAME.fullmatch(path.name):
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


def _only_value(path: Path, found_hz: set[float], what: str, option: str) -> float:
    if len(found_hz) != 1:
        raise _name_error(path, f"{'more than one' if found_hz else 'no'} {what}", option)
    return found_hz.pop()


def _name_error(path: Path, found: str, options: str) -> FileError:
    fix = f"Add {options}, or name it like x_433.92M_250k{path.suffix}."
    return FileError(path, f"its name gives {found}", fix)
