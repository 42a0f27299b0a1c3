"""Telling a recording from other files, and opening it as a radio."""

from pathlib import Path

from radio.recordings.playback import RecordingRadio
from radio.recordings.raw import NAME_RAW_SAMPLES, is_raw, read_raw
from radio.recordings.sigmf_reader import ARCHIVES, DATA, META, read_archive, read_pair
from radio.recordings.wav import is_wav, read_wav
from wscore.errors import FileError
from wscore.files.text import FilePath, read_head, text_encoding


def is_recording(path: FilePath) -> bool:
    """Whether this names I/Q samples. A file that cannot be read at all raises `FileError`."""
    path = Path(path)
    return _sigmf_meta(path) is not None or _is_archive(path) or is_raw(path) or is_wav(path)


def open_recording(
    path: FilePath, *, frequency_hz: float | None = None, sample_rate_hz: float | None = None
) -> RecordingRadio:
    """The frequency and rate, where given, take the place of what the file says."""
    path = Path(path)
    if meta_path := _sigmf_meta(path):
        return RecordingRadio(read_pair(meta_path, frequency_hz, sample_rate_hz))
    if is_raw(path):
        return RecordingRadio(read_raw(path, frequency_hz, sample_rate_hz))
    if _is_archive(path):
        return RecordingRadio(read_archive(path, frequency_hz, sample_rate_hz))
    if is_wav(path):
        return RecordingRadio(read_wav(path, frequency_hz, sample_rate_hz))
    fix = f"Use SigMF or WAV. {NAME_RAW_SAMPLES}"
    raise FileError(path, "this is not a recording of I/Q samples", fix)


def _is_archive(path: Path) -> bool:
    return path.name.lower().endswith(ARCHIVES) or read_head(path, 262)[257:] == b"ustar"


def _sigmf_meta(path: Path) -> Path | None:
    """The metadata file, given either file of a pair or the stem that they share."""
    suffix = path.suffix.lower()
    if suffix == DATA:
        read_head(path, 1)
        if not path.with_suffix(META).exists():
            cause = f"its metadata, {path.with_suffix(META).name}, is missing"
            raise FileError(path, cause, "Keep both files of a recording in one folder.")
        return path.with_suffix(META)
    if suffix == META:
        return path
    if path.name and not path.is_file() and (beside := Path(f"{path}{META}")).is_file():
        return beside
    if is_raw(path) or path.name.lower().endswith(ARCHIVES):
        return None
    head = read_head(path)
    text = head.decode(text_encoding(head) or "ascii", errors="ignore")
    return path if text.lstrip().startswith("{") and '"core:' in text else None
