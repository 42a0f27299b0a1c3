"""Bare I/Q files, whose rate and frequency come from options or from the name."""

from pathlib import Path

from radio.recordings.datatypes import find_datatype
from radio.recordings.names import GQRX_NAME, named_tuning
from radio.recordings.playback import Recording, Segment
from wscore.errors import FileError
from wscore.files.text import reading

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
    return Recording(path, datatype, (Segment(tuning, 0, count),), lambda: path.open("rb"))
