"""Reading SigMF: a pair of files, or an archive of one pair."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from radio.capture import Tuning
from radio.recordings.datatypes import Datatype, find_datatype
from radio.recordings.playback import DataOpener, Recording, Segment
from radio.recordings.sigmf.archive import open_archive
from radio.recordings.sigmf.metadata import DATA, META, CaptureSegment, Metadata
from wscore.errors import FileError
from wscore.files.documents import read_document, validate
from wscore.files.mappings import parse_mapping
from wscore.files.text import MAX_WHOLE_FILE_BYTES, decode_text, reading

KEEP_TOGETHER = "Keep both files of a recording in one folder."
# A longer gap is taken as one of unknown length, so that the dates after it stay within the calendar.
_LONGEST_GAP_S = 3600.0


@dataclass(frozen=True)
class _Dataset:
    """The samples and their metadata, wherever they are kept. Messages name `path`."""

    path: Path
    metadata: Metadata
    size_bytes: int
    open_data: DataOpener


def read_pair(meta_path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    metadata = read_document(meta_path, Metadata)
    named = metadata.overall.dataset
    data_path = meta_path.parent / Path(named).name if named else meta_path.with_suffix(DATA)
    with reading(meta_path):
        if not data_path.is_file():
            raise FileError(meta_path, f"its samples, {data_path.name}, are missing", KEEP_TOGETHER)
        dataset = _Dataset(meta_path, metadata, data_path.stat().st_size, lambda: data_path.open("rb"))
    return _recording(dataset, frequency_hz, sample_rate_hz)


def read_archive(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    with open_archive(path) as archive:
        sizes_bytes = archive.sizes_bytes
        # macOS packs a file of its own, named ._NAME, beside each one.
        names = [name for name in sizes_bytes if name.endswith(META) and not Path(name).name.startswith("._")]
        if len(names) != 1:
            cause = f"the archive holds {len(names)} recordings"
            raise FileError(path, cause, f"Unpack it, and name one {META} file.")
        meta_name, data_name = names[0], names[0].removesuffix(META) + DATA
        origin = f"{path} ({meta_name})"
        if data_name not in sizes_bytes:
            raise FileError(path, f"its samples, {data_name}, are missing", "Pack it again.")
        if sizes_bytes[meta_name] > MAX_WHOLE_FILE_BYTES:
            raise FileError(origin, f"it is over the limit of {MAX_WHOLE_FILE_BYTES >> 20} MB", "Split it.")
        text = decode_text(archive.open(meta_name).read(), origin)
    metadata = validate(parse_mapping(text, origin), Metadata, origin)

    @contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with open_archive(path) as archive:
            yield archive.open(data_name)

    dataset = _Dataset(path, metadata, sizes_bytes[data_name], open_data)
    return _recording(dataset, frequency_hz, sample_rate_hz)


def _recording(dataset: _Dataset, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    path, overall = dataset.path, dataset.metadata.overall
    datatype = _datatype(path, dataset.metadata)
    rate_hz = sample_rate_hz or overall.sample_rate_hz
    if rate_hz is None:
        raise FileError(path, "the sample rate is missing", "Add --rate.", place="global.core:sample_rate")
    if frequency_hz and len({capture.frequency_hz for capture in dataset.metadata.captures} - {None}) > 1:
        raise FileError(path, "it was recorded at several frequencies", "Leave out --frequency.")
    return Recording(
        path,
        datatype,
        tuple(_segments(dataset, datatype, frequency_hz, rate_hz)),
        dataset.open_data,
        hardware=overall.hardware or Recording.hardware,
        bits=overall.bits,
        usable_fraction=overall.usable_fraction,
        simulated=overall.simulated,
    )


def _segments(
    dataset: _Dataset, datatype: Datatype, frequency_hz: float | None, rate_hz: float
) -> Iterator[Segment]:
    """One for each capture that has samples. A recording that was cut short may list more."""
    path, overall = dataset.path, dataset.metadata.overall
    captures = dataset.metadata.captures or (CaptureSegment.model_validate({}),)
    # Writers disagree on whether sample_start counts from core:offset, and the first capture shows which.
    origin = overall.offset if captures[0].sample_start >= overall.offset else 0
    header_bytes, centre_hz = 0, None
    last: tuple[CaptureSegment, Tuning] | None = None
    for index, capture in enumerate(captures):
        place = f"captures[{index}]"
        centre_hz = frequency_hz or capture.frequency_hz or centre_hz
        if not centre_hz:
            raise FileError(path, "the centre frequency is missing", "Add --frequency.", place=place)
        header_bytes += capture.header_bytes
        offset_bytes = header_bytes + (capture.sample_start - origin) * datatype.sample_bytes
        count = (dataset.size_bytes - overall.trailing_bytes - offset_bytes) // datatype.sample_bytes
        if index + 1 < len(captures):
            if captures[index + 1].sample_start < capture.sample_start:
                raise FileError(path, "the captures are out of order", "Sort them by start.", place=place)
            count = min(count, captures[index + 1].sample_start - capture.sample_start)
        if count > 0:
            tuning = Tuning(centre_hz, rate_hz, capture.gain_db)
            lost = _lost_between(last[0], capture, rate_hz) if last and last[1] == tuning else None
            yield Segment(tuning, offset_bytes, count, lost, capture.time_utc, capture.calibration)
            last = capture, tuning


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


def _lost_between(earlier: CaptureSegment, later: CaptureSegment, rate_hz: float) -> int | None:
    if earlier.global_index is None or later.global_index is None:
        return None
    lost = (later.global_index - earlier.global_index) - (later.sample_start - earlier.sample_start)
    return lost if 0 <= lost <= _LONGEST_GAP_S * rate_hz else None
