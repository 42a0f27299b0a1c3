"""Recognising the format of a recording, and opening it as a radio."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from radio.recordings.playback import Recording, RecordingRadio, check_recorded_tuning
from radio.recordings.raw import NAME_RAW_SAMPLES, is_raw, portapack_samples, read_raw
from radio.recordings.sdriq import is_sdriq, read_sdriq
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
from wscore.errors import FileError
from wscore.files.text import FilePath, read_head, reading, text_encoding

_COMPRESSED_SUFFIXES = (".gz", ".xz", ".bz2", ".zst", ".zip")
_SCENE_KEY = re.compile(rb"^\W*(?:radios|stations|microphones|interferers|beacons)\s*[=\]]", re.MULTILINE)


def is_recording(path: FilePath) -> bool:
    """Return whether the file holds I/Q samples. If it must be read to tell, this can raise `FileError`."""
    return _find_reader(Path(path)) is not None


def open_recording(
    path: FilePath, *, frequency_hz: float | None = None, sample_rate_hz: float | None = None
) -> RecordingRadio:
    """Open a recording. A frequency or sample rate that is given replaces the file's own."""
    check_recorded_tuning(frequency_hz, sample_rate_hz)
    if not (read := _find_reader(path := Path(path))):
        raise FileError(
            path, "this is not a recording of I/Q samples", f"Use SigMF or WAV. {NAME_RAW_SAMPLES}"
        )
    return RecordingRadio(read(frequency_hz, sample_rate_hz))


def _find_reader(path: Path) -> Callable[[float | None, float | None], Recording] | None:
    """Return the function that reads this file, given a frequency and a rate, or None if there is none."""
    _refuse_compressed_or_scene(path)
    if meta_path := _sigmf_meta(path):
        return partial(read_pair, meta_path)
    if samples_path := portapack_samples(path):
        return partial(read_raw, samples_path)
    # The first two are told by name: they can begin with any format's signature, even gzip's.
    formats = ((is_raw, read_raw), (is_sdriq, read_sdriq), (is_archive, read_archive), (is_wav, read_wav))
    return next((partial(read, path) for matches, read in formats if matches(path)), None)


def _refuse_compressed_or_scene(path: Path) -> None:
    """Refuse compressed samples and simulator scenes, each with its own fix."""
    suffix, inner = path.suffix.lower(), Path(path.stem)
    holds_samples = is_raw(inner) or is_sdriq(inner) or inner.suffix.lower() in (".wav", DATA_SUFFIX)
    if suffix in _COMPRESSED_SUFFIXES and holds_samples:
        with reading(path):
            path.stat()
        raise FileError(path, "these samples are compressed", f"Unpack them first, to {inner}.")
    if suffix == ".toml" and _SCENE_KEY.search(read_head(path)):
        raise FileError(path, "this is a scene for the simulator", f"Name it as sim:{path}.")


def _sigmf_meta(path: Path) -> Path | None:
    """Return the SigMF metadata file, given either file of a pair or their common stem. Otherwise None."""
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
    if is_raw(path) or is_sdriq(path) or path.name.lower().endswith(ARCHIVE_SUFFIXES):
        return None
    head = read_head(path)
    text = head.decode(text_encoding(head) or "ascii", errors="ignore")
    return path if text.lstrip().startswith("{") and '"core:' in text else None
