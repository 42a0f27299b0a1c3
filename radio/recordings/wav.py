"""Baseband WAV and RF64 files, as from SDR#, SDR++ and HDSDR: I is the left channel, and Q the right.

The header is parsed here because the standard library reads neither floats nor RF64, and no library reads on
past a size field that is wrong. Recorders leave it wrong in a file over 4 GiB, or one that was never closed.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from radio.capture import Tuning
from radio.recordings.datatypes import DATATYPES, PACKED_24_BITS
from radio.recordings.playback import Recording, RecordingSegment
from radio.recordings.raw import named_frequencies_hz, named_frequency_hz
from wscore.arguments import parameter
from wscore.errors import FileError, issue_warning
from wscore.files.text import read_head, reading
from wscore.units import format_frequency

_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPE_OF_FORMAT = {
    (_INTEGERS, 8): DATATYPES["cu8"],
    (_INTEGERS, 16): DATATYPES["ci16_le"],
    (_INTEGERS, 24): PACKED_24_BITS,
    (_INTEGERS, 32): DATATYPES["ci32_le"],
    (_FLOATS, 32): DATATYPES["cf32_le"],
    (_FLOATS, 64): DATATYPES["cf64_le"],
}
_SIGNATURES = (b"RIFF", b"RF64", b"BW64")
_CHUNK = struct.Struct("<4sI")
_FORMAT = struct.Struct("<HHI6xH8xH")
_MAX_CHUNKS = 1000
_MAX_METADATA_BYTES = 1 << 16
_WRAP = 1 << 32
"""A size, or a frequency in `auxi`, is stored modulo this."""
# The values of the data chunk's size in a file that was never closed, or is RF64.
_UNSTATED_SIZES = (0, _WRAP - 1)
_TRAILING_NAME = re.compile(
    rb"LIST|list|id3 |ID3 |auxi|JUNK|junk|PAD |cue |bext|iXML|axml|_PMX|PEAK|fact|smpl|DISP"
)
# Taggers also append ID3 with no chunk around it: version 2, or the 128 bytes of version 1.
_BARE_TAG = re.compile(rb"ID3[\2-\4]\0|TAG.{125}\Z", re.DOTALL)
_MAX_TRAILER_BYTES = 4 << 20
_MAX_PADDING_BYTES = 512
_AUXI_FREQUENCY = slice(32, 36)
_XML_FREQUENCY = re.compile(rb'RadioCenterFreq="(\d{1,12})[".]')
# A name may give the frequency in whole kilohertz.
_NAME_TOLERANCE_HZ = 1e3


class _RiffChunk(NamedTuple):
    """A chunk's name, and the offset and stated size of its content."""

    name: bytes
    start_bytes: int
    size_bytes: int


def is_wav(path: Path) -> bool:
    """Return whether the file starts with a WAV or RF64 signature."""
    head = read_head(path, 12)
    return head[:4] in _SIGNATURES and head[8:] == b"WAVE"


def read_wav(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Describe a WAV file. A frequency or rate that is given overrides the file's own."""
    with reading(path), path.open("rb") as file:
        metadata, start_bytes, size_bytes = _read_chunks(path, file)
    kind, channels, rate_hz, bits, extended_kind = _FORMAT.unpack_from(
        metadata[b"fmt "] + bytes(_FORMAT.size)
    )
    if channels != 2:
        cause = f"I/Q samples need 2 channels, and it has {channels}"
        raise FileError(path, cause, "Record the baseband, and not the audio.")
    # Codes of 12 bits, for example, are the high bits of two bytes.
    datatype = _DATATYPE_OF_FORMAT.get((extended_kind if kind == _EXTENSIBLE else kind, bits + -bits % 8))
    if datatype is None:
        fix = "Record integers of 8 to 32 bits, or floats, with no compression."
        raise FileError(path, f"its {bits}-bit samples are of a type that wsradio cannot read", fix)
    if not (rate_hz := sample_rate_hz or float(rate_hz)):
        raise FileError(path, "it states no sample rate", f"Add {parameter('sample_rate_hz', 2.4e6)}.")
    tuning = Tuning(frequency_hz or _frequency_hz(path, metadata.get(b"auxi", b""), rate_hz), rate_hz)
    count = size_bytes // datatype.sample_bytes
    segments = (RecordingSegment(tuning, start_bytes, count),) if count else ()
    return Recording(path, datatype, segments, lambda: path.open("rb"))


def _frequency_hz(path: Path, auxi: bytes, rate_hz: float) -> float:
    """Return the centre frequency in the `auxi` chunk, or else that in the file's name.

    SDR Console fills the chunk with XML, in UTF-16. The others write two times and then the frequency.
    """
    text = auxi.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf")
    if re.match(rb"<[?A-Za-z]{3}", text):
        stated_hz = int(match[1]) if (match := _XML_FREQUENCY.search(text)) else 0
    else:
        stated_hz = int.from_bytes(auxi[_AUXI_FREQUENCY], "little")
    if not stated_hz:
        return named_frequency_hz(path, rate_hz)
    named_hz = named_frequencies_hz(path, rate_hz)
    for hertz in named_hz:
        unwrapped_hz = stated_hz + _WRAP * max(round((hertz - stated_hz) / _WRAP), 0)
        if abs(unwrapped_hz - hertz) <= _NAME_TOLERANCE_HZ:
            return float(unwrapped_hz)
    if named_hz:
        issue_warning(
            f"{path}: took {format_frequency(stated_hz)} from its header, and not "
            f"{format_frequency(max(named_hz))} from its name. {parameter('frequency_hz')} overrides both."
        )
    return float(stated_hz)


def _chunks_from(file: IO[bytes], at_bytes: int) -> Iterator[_RiffChunk]:
    """Yield the chunks that follow each other from an offset, as far as their sizes lead."""
    for _ in range(_MAX_CHUNKS):
        file.seek(at_bytes)
        if len(header := file.read(_CHUNK.size)) < _CHUNK.size:
            return
        name, size_bytes = _CHUNK.unpack(header)
        yield _RiffChunk(name, at_bytes + _CHUNK.size, size_bytes)
        at_bytes += _CHUNK.size + size_bytes
        # A zero should follow a chunk of odd size, and some writers leave it out.
        file.seek(at_bytes)
        at_bytes += size_bytes % 2 and not file.read(1).isalpha()


def _read_chunks(path: Path, file: IO[bytes]) -> tuple[dict[bytes, bytes], int, int]:
    """Return the content of the chunks of metadata by name, and the offset and length of the samples."""
    if file.read(4) not in _SIGNATURES:
        raise FileError(path, "this WAV file is packed", "Unpack it first.")
    metadata: dict[bytes, bytes] = {}

    def read_up_to_data(at_bytes: int) -> _RiffChunk | None:
        for chunk in _chunks_from(file, at_bytes):
            if chunk.name == b"data":
                return chunk
            if chunk.name in (b"fmt ", b"ds64", b"auxi"):
                file.seek(chunk.start_bytes)
                metadata.setdefault(chunk.name, file.read(min(chunk.size_bytes, _MAX_METADATA_BYTES)))
        return None

    if not (data := read_up_to_data(12)) or not metadata.get(b"fmt "):
        raise FileError(
            path, "this WAV file is damaged before its samples", "Check that it was copied whole."
        )
    # RF64 gives the file's length and then the samples', in 64 bits each.
    stated_bytes = int.from_bytes(metadata.get(b"ds64", b"")[8:16], "little") or data.size_bytes
    size_bytes = _data_size_bytes(path, file, data.start_bytes, stated_bytes)
    read_up_to_data(data.start_bytes + size_bytes)
    return metadata, data.start_bytes, size_bytes


def _data_size_bytes(path: Path, file: IO[bytes], start_bytes: int, stated_bytes: int) -> int:
    """Return the true length of the samples.

    It is the stated one plus a multiple of 4 GiB, if only metadata follows that. Otherwise the samples run to
    the first of the chunks that end the file, or to its end.
    """
    end_bytes = file.seek(0, 2)
    left_bytes = end_bytes - start_bytes
    is_stated = stated_bytes not in _UNSTATED_SIZES and stated_bytes <= left_bytes
    if is_stated:
        size_bytes = left_bytes - (left_bytes - stated_bytes) % _WRAP
        file.seek(start_bytes + size_bytes)
        following = file.read(_MAX_PADDING_BYTES)
        if (
            len(following) < _MAX_PADDING_BYTES
            or _TRAILING_NAME.match(following)
            or _BARE_TAG.match(following)
            or _only_chunks_follow(file, start_bytes + size_bytes, end_bytes)
        ):
            return size_bytes
    tail_bytes = file.seek(max(start_bytes, end_bytes - _MAX_TRAILER_BYTES))
    candidates = (tail_bytes + match.start() for match in _TRAILING_NAME.finditer(file.read()))
    size_bytes = next((at for at in candidates if _only_chunks_follow(file, at, end_bytes)), end_bytes)
    size_bytes -= start_bytes
    if is_stated:
        share = f"{stated_bytes:,} of its {size_bytes:,} bytes of samples"
        issue_warning(f"{path}: its header counts only {share}. All were read.")
    return size_bytes


def _only_chunks_follow(file: IO[bytes], at_bytes: int, end_bytes: int) -> bool:
    """Return whether chunks with printable names lead from an offset exactly to the file's end."""
    for name, start_bytes, size_bytes in _chunks_from(file, at_bytes):
        if not re.fullmatch(rb"[ -~]{4}", name):
            break
        if 0 <= end_bytes - (start_bytes + size_bytes) <= 1:
            return True
    return False
