"""Reading and writing SigMF recordings, with the `wsradio:` extension that docs/formats.md describes.

A recording is a pair of files, metadata and data. An archive of one pair is read in place, without unpacking.
"""

import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator

from radio.capture import Calibration, Capture, Tuning
from radio.recordings.datatypes import DATATYPES, Datatype
from radio.recordings.playback import MAX_HZ, MIN_HZ, DataOpener, Recording, RecordingSegment
from wscore.arguments import check_range, parameter
from wscore.errors import FileError
from wscore.files.documents import Document, read_document, validate
from wscore.files.json_toml import parse_mapping
from wscore.files.output import format_json, write_text, writing
from wscore.files.text import MAX_WHOLE_FILE_BYTES, FilePath, decode_text, read_head, reading

META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
_EXTENSION = {"name": "wsradio", "version": "1.0.0", "optional": True}
_MAX_LEVEL_DB = 500.0
_MAX_CLOCK_ERROR_PPM = 10_000.0

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_TAR_SIGNATURE, _TAR_SIGNATURE_AT = b"ustar", 257

KEEP_TOGETHER = "Keep both files of a recording in one folder."
_MAX_GAP_S = 3600.0
"""A longer gap counts as one of unknown length, so that the dates after it cannot overflow."""

SIGMF_VERSION = "1.2.0"
_ENDING = b"\n  ]\n}\n"
"""What follows the last capture in the metadata file."""


class _SigmfObject(Document):
    """A JSON object in SigMF metadata. Unknown keys are ignored, because other programs add their own."""

    model_config = ConfigDict(extra="ignore")


class _GlobalObject(_SigmfObject):
    """The keys of SigMF's `global` object that are used."""

    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate", ge=MIN_HZ, le=MAX_HZ)
    channels: int = Field(1, alias="core:num_channels", ge=1)
    offset: int = Field(0, alias="core:offset", ge=0)
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: int = Field(0, alias="core:trailing_bytes", ge=0)
    hardware: str | None = Field(None, alias="core:hw")
    bits: int | None = Field(None, alias="wsradio:bits", ge=2, le=32)
    usable_fraction: float = Field(1.0, alias="wsradio:usable_fraction", gt=0, le=1)
    simulated: bool = Field(False, alias="wsradio:simulated")


class _CaptureObject(_SigmfObject):
    """The keys of an entry in SigMF's `captures` that are used."""

    sample_start: int = Field(0, alias="core:sample_start", ge=0)
    global_index: int | None = Field(None, alias="core:global_index", ge=0)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0)
    frequency_hz: float | None = Field(None, alias="core:frequency", ge=0, le=MAX_HZ)
    time_utc: datetime | None = Field(None, alias="core:datetime")
    gain_db: float | None = Field(None, alias="wsradio:gain_db", ge=-_MAX_LEVEL_DB, le=_MAX_LEVEL_DB)
    calibration: Calibration | None = Field(None, alias="wsradio:calibration")

    @field_validator("time_utc", mode="before")
    @classmethod
    def _date_if_readable(cls, given: Any) -> datetime | None:
        """Parse an ISO 8601 date, or return None. A bad date is no error, since no measurement needs it."""
        try:
            moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)
        except (TypeError, ValueError):
            return None
        if not 1900 < moment.year < 9000:
            return None
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)

    @field_validator("calibration")
    @classmethod
    def _check_calibration(cls, known: Calibration | None) -> Calibration | None:
        if known:
            check_range("dbm_at_full_scale", known.dbm_at_full_scale, -_MAX_LEVEL_DB, _MAX_LEVEL_DB)
            check_range("noise_dbfs_per_hz", known.noise_dbfs_per_hz, -_MAX_LEVEL_DB, _MAX_LEVEL_DB)
            check_range("clock_error_ppm", known.clock_error_ppm, -_MAX_CLOCK_ERROR_PPM, _MAX_CLOCK_ERROR_PPM)
            for spur in known.spurs:
                check_range("a spur's frequency_hz", spur.frequency_hz, -MAX_HZ, MAX_HZ)
                check_range("a spur's level_dbfs", spur.level_dbfs, -_MAX_LEVEL_DB, _MAX_LEVEL_DB)
        return known


class SigmfMetadata(_SigmfObject):
    """The content of a `.sigmf-meta` file."""

    global_object: _GlobalObject = Field(alias="global")
    captures: tuple[_CaptureObject, ...] = ()


@dataclass(frozen=True)
class _Archive:
    """An open tar or zip archive: the size of each member by its name, and a function that opens one."""

    sizes_bytes: dict[str, int]
    open: Callable[[str], IO[bytes]]


def is_archive(path: Path) -> bool:
    """Return whether the file has a SigMF archive's suffix, or is a tar file."""
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        return True
    return read_head(path, _TAR_SIGNATURE_AT + len(_TAR_SIGNATURE))[_TAR_SIGNATURE_AT:] == _TAR_SIGNATURE


@contextmanager
def _open_archive(path: Path) -> Iterator[_Archive]:
    """Open a zip archive, or a tar archive with any compression."""
    with reading(path), path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        if is_zip:
            try:
                with zipfile.ZipFile(file) as zipped:
                    yield _Archive({item.filename: item.file_size for item in zipped.infolist()}, zipped.open)
            except RuntimeError as error:  # A password, or an unknown kind of compression.
                raise FileError(path, f"the archive cannot be unpacked ({error})", "Pack it again.") from None
            return
        with tarfile.open(fileobj=file) as tarred:
            members = {item.name: item for item in tarred if item.isfile()}

            def open_member(name: str) -> IO[bytes]:
                member = tarred.extractfile(members[name])
                assert member
                return member

            yield _Archive({name: item.size for name, item in members.items()}, open_member)


@dataclass(frozen=True)
class _Dataset:
    """A recording's metadata and data, in a pair of files or an archive. Messages name `path`."""

    path: Path
    metadata: SigmfMetadata
    size_bytes: int
    open_data: DataOpener


def read_pair(meta_path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Describe the recording with the metadata file `meta_path`. A given frequency or rate overrides it."""
    metadata = read_document(meta_path, SigmfMetadata)
    named = metadata.global_object.dataset
    data_path = meta_path.parent / Path(named).name if named else meta_path.with_suffix(DATA_SUFFIX)
    with reading(meta_path):
        if not data_path.is_file():
            raise FileError(meta_path, f"its samples, {data_path.name}, are missing", KEEP_TOGETHER)
        dataset = _Dataset(meta_path, metadata, data_path.stat().st_size, lambda: data_path.open("rb"))
    return _to_recording(dataset, frequency_hz, sample_rate_hz)


def read_archive(path: Path, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Describe the one recording in an archive. A given frequency or rate overrides it."""
    with _open_archive(path) as archive:
        sizes_bytes = archive.sizes_bytes
        # macOS packs a file of its own, named ._NAME, beside each one.
        names = [
            name
            for name in sizes_bytes
            if name.endswith(META_SUFFIX) and not Path(name).name.startswith("._")
        ]
        if len(names) != 1:
            cause = f"the archive holds {len(names)} recordings"
            raise FileError(path, cause, f"Unpack it, and name one {META_SUFFIX} file.")
        meta_name, data_name = names[0], names[0].removesuffix(META_SUFFIX) + DATA_SUFFIX
        origin = f"{path} ({meta_name})"
        if data_name not in sizes_bytes:
            raise FileError(path, f"its samples, {data_name}, are missing", "Pack it again.")
        if sizes_bytes[meta_name] > MAX_WHOLE_FILE_BYTES:
            raise FileError(origin, f"it is over the limit of {MAX_WHOLE_FILE_BYTES >> 20} MB", "Split it.")
        text = decode_text(archive.open(meta_name).read(), origin)
    metadata = validate(parse_mapping(text, origin), SigmfMetadata, origin)

    @contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with _open_archive(path) as archive:
            yield archive.open(data_name)

    dataset = _Dataset(path, metadata, sizes_bytes[data_name], open_data)
    return _to_recording(dataset, frequency_hz, sample_rate_hz)


def _to_recording(dataset: _Dataset, frequency_hz: float | None, sample_rate_hz: float | None) -> Recording:
    """Check a dataset's metadata, and divide its samples into segments."""
    path, global_object = dataset.path, dataset.metadata.global_object
    datatype = _datatype(path, dataset.metadata)
    rate_hz = sample_rate_hz or global_object.sample_rate_hz
    if rate_hz is None:
        fix = f"Add {parameter('sample_rate_hz')}."
        raise FileError(path, "the sample rate is missing", fix, place="global.core:sample_rate")
    if frequency_hz and len({capture.frequency_hz for capture in dataset.metadata.captures} - {None}) > 1:
        raise FileError(
            path, "it was recorded at several frequencies", f"Leave out {parameter('frequency_hz')}."
        )
    return Recording(
        path,
        datatype,
        tuple(_segments(dataset, datatype, frequency_hz, rate_hz)),
        dataset.open_data,
        hardware=global_object.hardware or Recording.hardware,
        bits=global_object.bits,
        usable_fraction=global_object.usable_fraction,
        simulated=global_object.simulated,
    )


def _segments(
    dataset: _Dataset, datatype: Datatype, frequency_hz: float | None, rate_hz: float
) -> Iterator[RecordingSegment]:
    """Yield a segment for each SigMF capture that has samples. A truncated file may list more."""
    path, global_object = dataset.path, dataset.metadata.global_object
    captures = dataset.metadata.captures or (_CaptureObject.model_validate({}),)
    # Writers disagree on whether sample_start counts from core:offset, and the first capture shows which.
    origin = global_object.offset if captures[0].sample_start >= global_object.offset else 0
    header_bytes, centre_hz = 0, None
    last: tuple[_CaptureObject, Tuning] | None = None
    for index, capture in enumerate(captures):
        place = f"captures[{index}]"
        centre_hz = frequency_hz or capture.frequency_hz or centre_hz
        if not centre_hz:
            fix = f"Add {parameter('frequency_hz')}."
            raise FileError(path, "the centre frequency is missing", fix, place=place)
        header_bytes += capture.header_bytes
        offset_bytes = header_bytes + (capture.sample_start - origin) * datatype.sample_bytes
        count = (dataset.size_bytes - global_object.trailing_bytes - offset_bytes) // datatype.sample_bytes
        if index + 1 < len(captures):
            if captures[index + 1].sample_start < capture.sample_start:
                raise FileError(path, "the captures are out of order", "Sort them by start.", place=place)
            count = min(count, captures[index + 1].sample_start - capture.sample_start)
        if count > 0:
            tuning = Tuning(centre_hz, rate_hz, capture.gain_db)
            lost = _lost_between(last[0], capture, rate_hz) if last and last[1] == tuning else None
            yield RecordingSegment(tuning, offset_bytes, count, lost, capture.time_utc, capture.calibration)
            last = capture, tuning


def _datatype(path: Path, metadata: SigmfMetadata) -> Datatype:
    name, channels = metadata.global_object.datatype, metadata.global_object.channels
    datatype, place = DATATYPES.get(name.strip().lower()), "global.core:datatype"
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


def _lost_between(earlier: _CaptureObject, later: _CaptureObject, rate_hz: float) -> int | None:
    """Return the samples lost between two captures, from their `global_index`. None if it is unknown."""
    if earlier.global_index is None or later.global_index is None:
        return None
    lost = (later.global_index - earlier.global_index) - (later.sample_start - earlier.sample_start)
    return lost if 0 <= lost <= _MAX_GAP_S * rate_hz else None


def pair_paths(name: FilePath) -> tuple[Path, Path]:
    """Return the metadata and data paths for a name, which may already have a SigMF suffix."""
    stem = str(name).removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX).removesuffix(".sigmf")
    return Path(stem + META_SUFFIX), Path(stem + DATA_SUFFIX)


class SigmfWriter:
    """Writes a stream of captures as a SigMF pair that is a valid recording at every moment.

    The files are created when the first block arrives. Each gap or retune starts a new SigMF capture.
    """

    def __init__(self, name: FilePath, hardware: str) -> None:
        self.meta_path, self.data_path = pair_paths(name)
        self.samples = 0
        self.gaps = 0
        self._hardware = hardware
        self._tuning: Tuning | None = None
        self._lost: int | None = 0
        self._output: tuple[IO[bytes], Datatype] | None = None
        self._captures_end_bytes = 0
        """Where in the metadata file the next capture goes."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._output:
            self._output[0].close()

    def write(self, block: Capture) -> None:
        """Append one block of a stream, which can have a gap only at its start."""
        tuning = Tuning(block.frequency_hz, block.sample_rate_hz, block.gain_db)
        # The metadata goes first: samples after a gap must never be on disk with no record of the gap.
        if self._output and (block.gaps or tuning != self._tuning):
            self._add_capture(block)
        self._tuning = tuning
        with writing(self.data_path):
            file, datatype = self._output or self._create_files(block)
            _write_all(file, datatype.encode(block.samples))
        self.samples += len(block.samples)

    def _create_files(self, block: Capture) -> tuple[IO[bytes], Datatype]:
        """Create both files, with the datatype and metadata of the first block."""
        datatype = _smallest_datatype(block)
        global_object = {
            "core:datatype": datatype.name,
            "core:sample_rate": block.sample_rate_hz,
            "core:version": SIGMF_VERSION,
            "core:recorder": "wsradio",
            "core:hw": self._hardware,
            "core:extensions": [_EXTENSION],
            "wsradio:usable_fraction": block.usable_fraction,
            "wsradio:simulated": block.simulated,
            **({"wsradio:bits": block.bits} if block.bits else {}),
        }
        # Unbuffered, so that no samples are lost if the process is killed.
        self._output = self.data_path.open("wb", buffering=0), datatype
        text = (
            format_json(
                {"global": global_object, "annotations": [], "captures": [self._capture_object(block)]}
            )
            + "\n"
        )
        write_text(self.meta_path, text)
        self._captures_end_bytes = len(text) - len(_ENDING)  # The text is ASCII.
        return self._output

    def _add_capture(self, block: Capture) -> None:
        """Append a SigMF capture to the metadata file, in place.

        Rewriting the whole file would take longer at each gap, and so cause more gaps.
        """
        lost = block.gaps[0].lost_samples if block.gaps else None
        self._lost = None if lost is None or self._lost is None else self._lost + lost
        entry = f",\n    {format_json(self._capture_object(block), indent=None)}".encode()
        with writing(self.meta_path), self.meta_path.open("r+b", buffering=0) as file:
            # Room is made with blanks first, so that a full disk leaves valid JSON.
            file.seek(self._captures_end_bytes + len(_ENDING))
            _write_all(file, b" " * len(entry))
            file.seek(self._captures_end_bytes)
            _write_all(file, entry + _ENDING)
        self._captures_end_bytes += len(entry)
        self.gaps += bool(block.gaps)

    def _capture_object(self, block: Capture) -> dict[str, Any]:
        capture = {
            "core:sample_start": self.samples,
            "core:global_index": None if self._lost is None else self.samples + self._lost,
            "core:frequency": block.frequency_hz,
            "core:datetime": block.time_utc and block.time_utc.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            "wsradio:gain_db": block.gain_db,
            "wsradio:calibration": block.calibration and asdict(block.calibration),
        }
        return {key: value for key, value in capture.items() if value is not None}


def _write_all(file: IO[bytes], content: bytes) -> None:
    left = memoryview(content)
    while left:
        left = left[file.write(left) :]


def _smallest_datatype(block: Capture) -> Datatype:
    """Return the smallest datatype that holds the ADC's codes exactly."""
    if not block.bits or block.bits > 16:
        name = "cf32_le"
    elif block.bits > 8:
        name = "ci16_le"
    else:
        # An RTL-SDR's codes are half a step either side of zero. A HackRF has a code at zero.
        codes = np.ascontiguousarray(block.samples[:4096]).view(np.float32) * 128
        name = "cu8" if np.median(np.abs(codes - np.rint(codes))) > 0.1 else "ci8"
    return DATATYPES[name]
