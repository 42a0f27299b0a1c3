"""Streaming captures to SigMF, so that the files on disk are a valid recording at every moment."""

from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from radio.capture import Capture, Tuning
from radio.recordings.datatypes import Datatype, find_datatype
from radio.recordings.sigmf.metadata import DATA, EXTENSION, META
from wscore.files.output import format_json, write_text, writing
from wscore.files.text import FilePath

SIGMF_VERSION = "1.2.0"
_ENDING = b"\n  ]\n}\n"
"""What follows the last capture in the metadata file."""


def pair_paths(name: FilePath) -> tuple[Path, Path]:
    """The metadata and data files for a name that may already end as either."""
    stem = str(name).removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
    return Path(stem + META), Path(stem + DATA)


class SigmfWriter:
    """Nothing is created until the first capture arrives. Every gap starts a new SigMF capture."""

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
            file, datatype = self._output or self._begin(block)
            _write_all(file, datatype.encode(block.samples))
        self.samples += len(block.samples)

    def _begin(self, block: Capture) -> tuple[IO[bytes], Datatype]:
        datatype = _smallest_datatype(block)
        overall = {
            "core:datatype": datatype.name,
            "core:sample_rate": block.sample_rate_hz,
            "core:version": SIGMF_VERSION,
            "core:recorder": "wsradio",
            "core:hw": self._hardware,
            "core:extensions": [EXTENSION],
            "wsradio:usable_fraction": block.usable_fraction,
            "wsradio:simulated": block.simulated,
            **({"wsradio:bits": block.bits} if block.bits else {}),
        }
        # Unbuffered, so that a killed process has lost nothing that it was given.
        self._output = self.data_path.open("wb", buffering=0), datatype
        text = format_json({"global": overall, "annotations": [], "captures": [self._capture(block)]}) + "\n"
        write_text(self.meta_path, text)
        self._captures_end_bytes = len(text) - len(_ENDING)  # The text is ASCII.
        return self._output

    def _add_capture(self, block: Capture) -> None:
        """In place: writing the whole file again would take longer at each gap, and so cause more gaps."""
        lost = block.gaps[0].lost_samples if block.gaps else None
        self._lost = None if lost is None or self._lost is None else self._lost + lost
        entry = f",\n    {format_json(self._capture(block), indent=None)}".encode()
        with writing(self.meta_path), self.meta_path.open("r+b", buffering=0) as file:
            # Room is made with blanks first, so that a full disk leaves valid JSON.
            file.seek(self._captures_end_bytes + len(_ENDING))
            _write_all(file, b" " * len(entry))
            file.seek(self._captures_end_bytes)
            _write_all(file, entry + _ENDING)
        self._captures_end_bytes += len(entry)
        self.gaps += bool(block.gaps)

    def _capture(self, block: Capture) -> dict[str, Any]:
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
    """The smallest that holds the converter's codes exactly."""
    if not block.bits or block.bits > 16:
        name = "cf32_le"
    elif block.bits > 8:
        name = "ci16_le"
    else:
        # A dongle's codes lie half a step either side of zero; a HackRF has one on it.
        codes = np.ascontiguousarray(block.samples[:4096]).view(np.float32) * 128
        name = "cu8" if np.median(np.abs(codes - np.rint(codes))) > 0.1 else "ci8"
    datatype = find_datatype(name)
    assert datatype
    return datatype
