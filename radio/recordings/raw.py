"""Raw I/Q files, and their frequency and sample rate.

Those are in the file's name, as in `x_433.92M_250k.cu8`, or in a PortaPack's text file beside it.
"""

import re
from pathlib import Path

from radio.capture import Tuning
from radio.recordings.datatypes import DATATYPES
from radio.recordings.playback import MAX_HZ, MIN_HZ, Recording, RecordingSegment
from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.text import empty_file_error, read_head, reading, text_encoding
from wscore.units import parse_frequency_hz

NAME_RAW_SAMPLES = (
    "Raw samples need a name that ends in their type: .cu8 from rtl_sdr, .cs8 from hackrf_transfer, "
    ".cs16 or .cf32."
)
"""The fix for a file of raw samples whose name does not give their datatype."""
_PORTAPACK_DATATYPES = {".c8": "ci8", ".c16": "ci16_le"}
# Universal Radio Hacker counts the bits of I and Q together.
_URH_DATATYPES = {
    ".complex": "cf32_le",
    ".complex16s": "ci8",
    ".complex16u": "cu8",
    ".complex32s": "ci16_le",
    ".complex32u": "cu16_le",
}
_DATATYPE_OF_SUFFIX = {
    **_PORTAPACK_DATATYPES,
    **_URH_DATATYPES,
    ".cu16": "cu16_le",
    ".cu8": "cu8",
    ".cs8": "ci8",
    ".cs16": "ci16_le",
    ".cf32": "cf32_le",
    ".cfile": "cf32_le",
}

_GQRX_NAME = re.compile(r"gqrx_.*_([1-9]\d{0,11})_([1-9]\d{0,11})_fc\.raw", re.IGNORECASE)
# Universal Radio Hacker writes an underscore for the decimal mark: HackRF-433_920MHz-2MSps-2MHz.
_URH_NAME = re.compile(r"(?:^|-)(\d{1,4}(?:_\d{1,3})?[kmg]?)hz-(\d{1,4}(?:_\d{1,3})?[kmg]?)sps")
_URH_DECIMAL = re.compile(r"(?<![a-z\d])(?:[1-9]\d\d?_\d{1,3}m|[1-9]_\d{1,3}g)(?=hz)")
_PORTAPACK_SETTING = re.compile(
    r"^\W*(center_frequency|sample_rate)\s*=\s*(\d{1,12}(?:\.\d*)?)\s*$", re.I | re.M
)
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
    """Describe a file of raw samples. A frequency or rate that is not given is looked for in the file's name.

    A PortaPack's text file comes before the name.
    """
    with reading(path), path.open("rb") as file:
        size_bytes = file.seek(0, 2)
    # Gqrx, whose suffix is .raw, writes floats.
    datatype = DATATYPES[_DATATYPE_OF_SUFFIX.get(path.suffix.lower(), "cf32_le")]
    if not (count := size_bytes // datatype.sample_bytes):
        raise empty_file_error(path)
    if path.suffix.lower() in _PORTAPACK_DATATYPES and (text_path := _file_beside(path, ".txt")):
        settings = _portapack_settings(text_path)
        frequency_hz = frequency_hz or settings.get("center_frequency")
        sample_rate_hz = sample_rate_hz or settings.get("sample_rate")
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


def portapack_samples(path: Path) -> Path | None:
    """Return the file of samples that `path` describes, if it is a PortaPack's text file."""
    if path.suffix.lower() != ".txt":
        return None
    samples_path = _file_beside(path, *_PORTAPACK_DATATYPES)
    return samples_path if samples_path and _portapack_settings(path) else None


def _file_beside(path: Path, *suffixes: str) -> Path | None:
    """Return the file with the same stem and one of `suffixes`, in upper or lower case."""
    names = (path.with_suffix(case) for suffix in suffixes for case in (suffix.upper(), suffix))
    with reading(path):
        return next((name for name in names if name.is_file() and name.stat().st_size), None)


def _portapack_settings(path: Path) -> dict[str, float]:
    """Return `center_frequency` and `sample_rate` in Hz, as far as the text file has them."""
    head = read_head(path)
    text = "\n".join(head.decode(text_encoding(head) or "ascii", errors="ignore").splitlines())
    settings = {key.lower(): float(value) for key, value in _PORTAPACK_SETTING.findall(text)}
    return {key: hertz for key, hertz in settings.items() if MIN_HZ <= hertz <= MAX_HZ}


def named_frequencies_hz(path: Path, header_rate_hz: float | None = None) -> set[float]:
    """Return each quantity in a file's name that may be its centre frequency.

    If the file has a header with its rate, any other value in hertz may be, however low.
    """
    frequencies_hz, _ = _frequencies_and_rates_in(path)
    if frequencies_hz or header_rate_hz is None:
        return frequencies_hz
    quantities = _QUANTITY.findall(path.stem.lower())
    in_hertz = {parse_frequency_hz(number + unit) for number, unit in quantities if unit.endswith("hz")}
    return {hertz for hertz in in_hertz if MIN_HZ <= hertz <= MAX_HZ and hertz != header_rate_hz}


def named_frequency_hz(path: Path, header_rate_hz: float | None = None) -> float:
    """Return the centre frequency in a file's name. Raise `FileError` unless there is exactly one."""
    frequencies_hz = named_frequencies_hz(path, header_rate_hz)
    return _only_value(path, frequencies_hz, "frequency", parameter("frequency_hz", 433.92e6))


def _frequencies_and_rates_in(path: Path) -> tuple[set[float], set[float]]:
    """Return the frequencies and the sample rates in a file's name, in Hz.

    A quantity is a rate if its unit is `sps` or a bare `k`, or if it is under 24 MHz.
    """
    if gqrx := _GQRX_NAME.fullmatch(path.name):
        return {float(gqrx[1])}, {float(gqrx[2])}
    if urh := _URH_NAME.search(path.stem.lower()):
        return _urh_values_hz(urh[1]), _urh_values_hz(urh[2])
    frequencies_hz: set[float] = set()
    rates_hz: set[float] = set()
    for number, unit in _QUANTITY.findall(path.stem.lower()):
        hertz = parse_frequency_hz(number + unit)
        if not MIN_HZ <= hertz <= MAX_HZ:
            continue
        is_rate = unit.endswith("sps") or unit == "k" or hertz < _LOWEST_BARE_FREQUENCY_HZ
        (rates_hz if is_rate else frequencies_hz).add(hertz)
    if path.suffix.lower() in _URH_DATATYPES:
        # In a name that was changed, 433_920MHz may be 433.92 MHz or 920 MHz.
        frequencies_hz |= _urh_values_hz(*_URH_DECIMAL.findall(path.stem.lower()))
    return frequencies_hz, rates_hz


def _urh_values_hz(*texts: str) -> set[float]:
    """Return the possible values among texts such as `433_920m`, in Hz."""
    values_hz = {parse_frequency_hz(f"{text.replace('_', '.')}hz") for text in texts if text.strip("0_kmg")}
    return {hertz for hertz in values_hz if MIN_HZ <= hertz <= MAX_HZ}


def _only_value(path: Path, found_hz: set[float], what: str, option: str) -> float:
    if len(found_hz) != 1:
        raise _name_error(path, f"{'more than one' if found_hz else 'no'} {what}", option)
    return found_hz.pop()


def _name_error(path: Path, found: str, options: str) -> FileError:
    fix = f"Add {options}, or name it like x_433.92M_250k{path.suffix}."
    if path.suffix.lower() in _PORTAPACK_DATATYPES:
        fix += f" Or put the PortaPack's {path.stem}.TXT beside it. A PortaPack's usual rate is 500k."
    return FileError(path, f"its name gives {found}", fix)
