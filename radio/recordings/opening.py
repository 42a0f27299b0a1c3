"""Telling a recording from other files, and opening it as a radio."""

import re
from pathlib import Path

from radio.recordings.playback import MAX_HZ, MIN_HZ, RecordingRadio
from radio.recordings.raw import NAME_RAW_SAMPLES, is_raw, read_raw
from radio.recordings.sigmf import (
    ARCHIVE_SUFFIXES,
    DATA_SUFFIX,
    KEEP_TOGETHER,
    META_SUFFIX,
    is_archive,
    read_archive,
    read_pair,
)
from radio.recordings.wav import is_wav, read_wav
from wscore.arguments import check_range
from wscore.errors import FileError
from wscore.files.text import FilePath, read_head, reading, text_encoding

_PACKED = (".gz", ".xz", ".bz2", ".zst", ".zip")
_SCENE_KEY = re.compile(rb"^\W*(?:radios|stations|microphones|interferers|beacons)\s*[=\]]", re.MULTILINE)


def is_recording(path: FilePath) -> bool:
    """Whether this names I/Q samples. If only its content can tell, and is unreadable, raises `FileError`."""
    path = Path(path)
    _refuse_near_misses(path)
    # Bare samples are never looked into: they can begin with any format's mark, gzip's included.
    return _sigmf_meta(path) is not None or is_raw(path) or is_archive(path) or is_wav(path)


def open_recording(
    path: FilePath, *, frequency_hz: float | None = None, sample_rate_hz: float | None = None
) -> RecordingRadio:
    """The frequency and rate, where given, take the place of what the file says."""
    check_range("--frequency", frequency_hz, MIN_HZ, MAX_HZ, "Hz")
    check_range("--rate", sample_rate_hz, MIN_HZ, MAX_HZ, "Hz")
    path = Path(path)
    _refuse_near_misses(path)
    if meta_path := _sigmf_meta(path):
        return RecordingRadio(read_pair(meta_path, frequency_hz, sample_rate_hz))
    if is_raw(path):
        return RecordingRadio(read_raw(path, frequency_hz, sample_rate_hz))
    if is_archive(path):
        return RecordingRadio(read_archive(path, frequency_hz, sample_rate_hz))
    if is_wav(path):
        return RecordingRadio(read_wav(path, frequency_hz, sample_rate_hz))
    fix = f"Use SigMF or WAV. {NAME_RAW_SAMPLES}"
    raise FileError(path, "this is not a recording of I/Q samples", fix)


def _refuse_near_misses(path: Path) -> None:
    """Packed samples and scenes, which would otherwise be refused as files of no known kind."""
    suffix, inner = path.suffix.lower(), Path(path.stem)
    if suffix in _PACKED and (is_raw(inner) or inner.suffix.lower() in (".wav", DATA_SUFFIX)):
        with reading(path):
            path.stat()
        raise FileError(path, "these samples are compressed", f"Unpack them first, to {inner}.")
    if suffix == ".toml" and _SCENE_KEY.search(read_head(path)):
        raise FileError(path, "this is a scene for the simulator", f"Name it as sim:{path}.")


def _sigmf_meta(path: Path) -> Path | None:
    """The metadata file, given either file of a pair or the stem that they share."""
    suffix = path.suffix.lower()
    if suffix == META_SUFFIX:
        return path
    with reading(path):
        if suffix == DATA_SUFFIX:
            path.stat()
            if not (meta_path := path.with_suffix(META_SUFFIX)).exists():
                raise FileError(path, f"its metadata, {meta_path.name}, is missing", KEEP_TOGETHER)
            return meta_path
        if path.name and not path.is_file() and (beside := Path(f"{path}{META_SUFFIX}")).is_file():
            return beside
    if is_raw(path) or path.name.lower().endswith(ARCHIVE_SUFFIXES):
        return None
    head = read_head(path)
    text = head.decode(text_encoding(head) or "ascii", errors="ignore")
    return path if text.lstrip().startswith("{") and '"core:' in text else None
