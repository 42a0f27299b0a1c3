"""Baseband WAV and RF64 files, as from SDR# and SDR++: I is the left channel, and Q the right.

The header is parsed here because the standard library reads neither floats nor RF64, and SciPy cannot map a
file that was cut short.
"""

import struct
from pathlib import Path
from typing import IO

from radio.capture import Tuning
from radio.recordings.datatypes import DATATYPES
from radio.recordings.playback import Recording, RecordingSegment
from radio.recordings.raw import named_frequency_hz
from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.text import read_head, reading

_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPE_OF_FORMAT = {
    (_INTEGERS, 8): "cu8",
    (_INTEGERS, 16): "ci16_le",
    (_INTEGERS, 32): "ci32_le",
    (_FLOATS, 32): "cf32_le",
}
_SIGNATURES = (b"RIFF", b"RF64")
_CHUNK = struct.Struct("<4sI")
_FORMAT = struct.Struct("<HHI6xH8xH")
_MAX_CHUNKS = 1000
# The values of the data chunk's size in a file that was never closed, or is RF64.
_UNSTATED_SIZES = (0, 0xFFFFFFFF)


def is_wav(path: Path) -> bool:
    """Return whether the file starts with a WAV or RF64 signature."""
    head = read_head(path, 12)
    return head[:4] in _SIGNATURES and head[8:] == b"WAVE"


def read_wav(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Describe a WAV file. Unless given, the rate comes from its header and the frequency from its name."""
    with reading(path), path.open("rb") as file:
        format_chunk, start_bytes, size_bytes = _find_chunks(path, file)
    kind, channels, rate_hz, bits, extended_kind = _FORMAT.unpack(format_chunk.ljust(_FORMAT.size, b"\0"))
    if channels != 2:
        cause = f"I/Q samples need 2 channels, and it has {channels}"
        raise FileError(path, cause, "Record the baseband, and not the audio.")
    datatype = DATATYPES.get(
        _DATATYPE_OF_FORMAT.get((extended_kind if kind == _EXTENSIBLE else kind, bits), "")
    )
    if datatype is None:
        fix = "Record 8-, 16- or 32-bit integers, or 32-bit floats."
        raise FileError(path, f"its {bits}-bit samples are of a type that wsradio cannot read", fix)
    if not (rate_hz := sample_rate_hz or float(rate_hz)):
        raise FileError(path, "it states no sample rate", f"Add {parameter('sample_rate_hz', 2.4e6)}.")
    tuning = Tuning(frequency_hz or named_frequency_hz(path), rate_hz)
    count = size_bytes // datatype.sample_bytes
    segments = (RecordingSegment(tuning, start_bytes, count),) if count else ()
    return Recording(path, datatype, segments, lambda: path.open("rb"))


def _find_chunks(path: Path, file: IO[bytes]) -> tuple[bytes, int, int]:
    """Return the start of the format chunk, and the offset and length of the samples in bytes."""
    if file.read(4) not in _SIGNATURES:
        raise FileError(path, "this WAV file is packed", "Unpack it first.")
    end_bytes, at_bytes, format_chunk, long_size_bytes = file.seek(0, 2), 12, b"", 0
    for _ in range(_MAX_CHUNKS):
        if at_bytes + _CHUNK.size > end_bytes:
            break
        file.seek(at_bytes)
        name, size_bytes = _CHUNK.unpack(file.read(_CHUNK.size))
        at_bytes += _CHUNK.size
        if name == b"fmt ":
            format_chunk = file.read(min(size_bytes, _FORMAT.size))
        elif name == b"ds64":  # RF64 gives the file's length and then the samples', in 64 bits each.
            long_size_bytes = int.from_bytes(file.read(16)[8:], "little")
        elif name == b"data" and format_chunk:
            left_bytes = end_bytes - at_bytes
            stated_bytes = long_size_bytes if size_bytes in _UNSTATED_SIZES else size_bytes
            return format_chunk, at_bytes, min(stated_bytes or left_bytes, left_bytes)
        at_bytes += size_bytes + size_bytes % 2
    raise FileError(path, "this WAV file is damaged before its samples", "Check that it was copied whole.")
