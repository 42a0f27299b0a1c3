"""Reading SigMF: a pair of files, or an archive of one pair."""

import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO

from radio.capture import Tuning
from radio.recordings.datatypes import Datatype, find_datatype
from radio.recordings.metadata import CaptureSegment, Metadata
from radio.recordings.playback import Recording, Segment
from wscore.errors import FileError
from wscore.files.documents import read_document, validate
from wscore.files.mappings import parse_mapping
from wscore.files.text import MAX_WHOLE_FILE_BYTES, decode_text, reading

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def read_pair(meta_path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    metadata = read_document(meta_path, Metadata)
    named = metadata.overall.dataset
    data_path = meta_path.parent / Path(named).name if named else meta_path.with_suffix(DATA)
    if not data_path.is_file():
        cause = f"its samples, {data_path.name}, are missing"
        raise FileError(meta_path, cause, "Keep both files of a recording in one folder.")
    size_bytes = data_path.stat().st_size
    return _recording(
        meta_path, metadata, size_bytes, lambda: data_path.open("rb"), frequency_hz, sample_rate_hz
    )


def read_archive(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Members are read in place: nothing is unpacked to disk."""
    with _archive(path) as (sizes, open_member):
        names = [name for name in sizes if name.endswith(META) and not Path(name).name.startswith("._")]
        if len(names) != 1:
            cause = f"the archive holds {len(names)} recordings"
            raise FileError(path, cause, f"Unpack it, and name one {META} file.")
        data_name, origin = names[0].removesuffix(META) + DATA, f"{path} ({names[0]})"
        if data_name not in sizes or sizes[names[0]] > MAX_WHOLE_FILE_BYTES:
            raise FileError(path, f"{data_name} is missing, or its metadata is too large", "Pack it again.")
        text = decode_text(open_member(names[0]).read(), origin)
    metadata = validate(parse_mapping(text, origin), Metadata, origin)

    @contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with _archive(path) as (_, open_member):
            yield open_member(data_name)

    return _recording(path, metadata, sizes[data_name], open_data, frequency_hz, sample_rate_hz)


@contextmanager
def _archive(path: Path) -> Iterator[tuple[dict[str, int], Callable[[str], IO[bytes]]]]:
    """The size of each file in a tar or zip archive, and a way to open one."""
    with reading(path), path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        if is_zip:
            try:
                with zipfile.ZipFile(file) as zipped:
                    yield {item.filename: item.file_size for item in zipped.infolist()}, zipped.open
            except RuntimeError as error:
                raise FileError(path, f"the archive cannot be unpacked ({error})", "Pack it again.") from None
            return
        with tarfile.open(fileobj=file) as tarred:

            def open_member(name: str) -> IO[bytes]:
                member = tarred.extractfile(name)
                assert member
                return member

            yield {item.name: item.size for item in tarred if item.isfile()}, open_member


def _recording(
    path: Path,
    metadata: Metadata,
    size_bytes: int,
    open_data: Opener,
    frequency_hz: float | None,
    sample_rate_hz: float | None,
) -> Recording:
    overall = metadata.overall
    datatype = _datatype(path, metadata)
    rate_hz = sample_rate_hz or overall.sample_rate_hz
    if rate_hz is None:
        raise FileError(path, "the sample rate is missing", "Add --rate.", place="global.core:sample_rate")
    captures = metadata.captures or (CaptureSegment.model_validate({}),)
    if frequency_hz and len({capture.frequency_hz for capture in captures} - {None}) > 1:
        raise FileError(path, "it was recorded at several frequencies", "Leave out --frequency.")
    segments: list[Segment] = []
    # Writers disagree on whether sample_start counts from core:offset, and the first capture shows which.
    origin = overall.offset if captures[0].sample_start >= overall.offset else 0
    header_bytes, centre_hz = 0, None
    for index, capture in enumerate(captures):
        place = f"captures[{index}]"
        centre_hz = frequency_hz or capture.frequency_hz or centre_hz
        if not centre_hz:
            raise FileError(path, "the centre frequency is missing", "Add --frequency.", place=place)
        header_bytes += capture.header_bytes
        offset_bytes = header_bytes + (capture.sample_start - origin) * datatype.sample_bytes
        count = (size_bytes - overall.trailing_bytes - offset_bytes) // datatype.sample_bytes
        if index + 1 < len(captures):
            if captures[index + 1].sample_start < capture.sample_start:
                raise FileError(path, "the captures are out of order", "Sort them by start.", place=place)
            count = min(count, captures[index + 1].sample_start - capture.sample_start)
        if count > 0:
            tuning = Tuning(centre_hz, rate_hz, capture.gain_db)
            follows = bool(segments) and segments[-1].tuning == tuning
            lost = _lost_between(captures[index - 1], capture) if follows else None
            segments.append(Segment(tuning, offset_bytes, count, lost, capture.time_utc, capture.calibration))
    hardware = overall.hardware or "Recording"
    return Recording(
        path,
        datatype,
        tuple(segments),
        open_data,
        hardware,
        overall.bits,
        overall.usable_fraction,
        overall.simulated,
    )


def _datatype(path: Path, metadata: Metadata) -> Datatype:
    name, channels = metadata.overall.datatype, metadata.overall.channels
    datatype, place = find_datatype(name), "global.core:datatype"
    if datatype is None and name.lower().startswith("r"):
        cause = f"its samples are real ({name}), so this is not a radio's I/Q"
        raise FileError(path, cause, "Use a recording with a complex datatype.", place=place)
    if datatype is None:
        cause = f"'{name[:40]}' is not a SigMF datatype"
        raise FileError(path, cause, "Use one such as cu8, ci16_le or cf32_le.", place=place)
    if channels > 1:
        cause = f"it interleaves {channels} channels"
        raise FileError(path, cause, "Save one channel alone.", place="global.core:num_channels")
    return datatype


def _lost_between(earlier: CaptureSegment, later: CaptureSegment) -> int | None:
    if earlier.global_index is None or later.global_index is None:
        return None
    lost = (later.global_index - earlier.global_index) - (later.sample_start - earlier.sample_start)
    return lost if 0 <= lost < 1 << 40 else None
