"""SDRangel's `.sdriq` recordings: a header of 32 bytes, and then I and Q as little-endian integers."""

import struct
import zlib
from datetime import UTC, datetime
from pathlib import Path

from radio.capture import Tuning
from radio.recordings.datatypes import DATATYPES, PADDED_24_BITS
from radio.recordings.playback import MAX_HZ, Recording, RecordingSegment
from radio.recordings.raw import named_frequency_hz
from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.text import reading

# The rate in Hz, the frequency in Hz, the start time, the bits of I or Q, a filler, and a CRC-32 of those.
_HEADER = struct.Struct("<IQQI4xI")
_DATATYPE_OF_BITS = {16: DATATYPES["ci16_le"], 24: PADDED_24_BITS}
# The start time is in milliseconds, or in old files in seconds. This is 1973 as one, and 5138 as the other.
_MAX_TIME_S = 1e11


def is_sdriq(path: Path) -> bool:
    """Return whether the file has SDRangel's suffix. The format has no signature."""
    return path.suffix.lower() == ".sdriq"


def read_sdriq(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Describe a `.sdriq` file. A header that fails its CRC is accepted only if the tuning is given."""
    with reading(path), path.open("rb") as file:
        header, size_bytes = file.read(_HEADER.size), file.seek(0, 2)
    if len(header) < _HEADER.size:
        raise FileError(path, "it ends inside its header", "Check that it was copied whole.")
    header_rate_hz, centre_hz, start, bits, crc = _HEADER.unpack(header)
    if not (datatype := _DATATYPE_OF_BITS.get(bits)):
        cause = "its header is damaged or is not SDRangel's: it gives neither 16 nor 24 bits"
        raise FileError(path, cause, "Repair it with SDRangel's rescuesdriq.")
    intact = zlib.crc32(header[:-4]) == crc
    if not intact and not (frequency_hz and sample_rate_hz):
        fix = f"Add {parameter('frequency_hz', 433.92e6)} {parameter('sample_rate_hz', 2.4e6)} to read it."
        raise FileError(path, "its header fails its checksum, so its tuning may be wrong", fix)
    if not (rate_hz := sample_rate_hz or float(header_rate_hz)):
        raise FileError(path, "it states no sample rate", f"Add {parameter('sample_rate_hz', 2.4e6)}.")
    frequency_hz = frequency_hz or (
        centre_hz if 0 < centre_hz <= MAX_HZ else named_frequency_hz(path, rate_hz)
    )
    start_s = start if start < _MAX_TIME_S else start / 1000
    time_utc = datetime.fromtimestamp(start_s, UTC) if intact and 0 < start_s < _MAX_TIME_S else None
    count = (size_bytes - _HEADER.size) // datatype.sample_bytes
    segment = RecordingSegment(Tuning(float(frequency_hz), rate_hz), _HEADER.size, count, time_utc=time_utc)
    return Recording(path, datatype, (segment,) if count else (), lambda: path.open("rb"))
