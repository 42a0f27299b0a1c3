"""The binary .rfe files of RF Explorer for Windows, in its formats 1 to 5.

A file is little-endian, and each text is preceded by its length, as .NET's `BinaryWriter` stores it.

| Part | Holds |
|---|---|
| Header | The signature; start and step in MHz (doubles); sweeps (u16 in format 1, else u32); points (u16) |
| From format 2 | Two texts: the configuration and the model |
| From format 3 | The sweeps' sizes before and after compression (two i32). The rest is one gzip stream. |
| Each sweep | From format 2, the length of its ISO 8601 time (i32) and that time. Then doubles, in dBm. |
"""

import gzip
import re
import struct
from contextlib import suppress
from datetime import datetime
from typing import IO, Any, cast

import numpy as np

from measure.scans.formats.settings import InstrumentSettings
from measure.scans.formats.units import without_no_data
from measure.scans.scan import Scan, SweepLog
from wscore.errors import InputError
from wscore.files.text import FilePath, open_binary

RFE_SIGNATURE = re.compile(rb'"RFExplorer PC Client - Format v(\d{3})(?!")')
_NEWEST_FORMAT = 5
_MAX_TEXT_BYTES = 1 << 14


def read_rfe(path: FilePath) -> Scan:
    """Read every sweep, in constant memory. A file that was cut short gives its whole sweeps."""
    log = SweepLog()
    with open_binary(path) as stream:
        version = int(_text(stream)[-3:])
        if not 1 <= version <= _NEWEST_FORMAT:
            cause = f"it has RF Explorer's format {version}, and formats 1 to {_NEWEST_FORMAT} are read"
            raise InputError(cause, "Export it as a cumulative CSV file.")
        start_mhz, step_mhz, sweeps, points = _unpack(stream, "<ddHH" if version == 1 else "<ddIH")
        if not (0 <= start_mhz < 1e6 and 0 < step_mhz < 1e6 and points > 1):
            raise InputError("its header is damaged, or it holds no sweep of a band", "Save it again.")
        described = [_text(stream), _text(stream)] if version > 1 else []
        positions = log.add_segment(np.round((start_mhz + step_mhz * np.arange(points)) * 1e6))
        if version > 2:
            _unpack(stream, "<ii")
        body = cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if version > 2 else stream
        with suppress(EOFError):
            while log.sweeps < sweeps:
                time = _sweep_time(body, version) if version > 1 else None
                log.add_sweep(positions, without_no_data(np.frombuffer(_read(body, 8 * points), "<f8")), time)
    if not log.sweeps:
        raise InputError("it holds no whole sweep", "Check that the scan was saved whole.")
    warnings = [f"{path}: it holds {log.sweeps:,} of its {sweeps:,} sweeps, so it was cut short."]
    rbw_hz = InstrumentSettings.of(described).rbw_hz()
    return log.to_scan("RF Explorer", "dBm", rbw_hz=rbw_hz, warnings=warnings if log.sweeps < sweeps else ())


def _sweep_time(stream: IO[bytes], version: int) -> datetime | None:
    (length,) = _unpack(stream, "<I")
    text = _text(stream) if version == 2 else _text(stream, length)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _text(stream: IO[bytes], length: int | None = None) -> str:
    """Read text. Unless it is given, its length comes first, in groups of seven bits."""
    if length is None:
        (length,) = _read(stream, 1)
        length = length if length < 128 else length - 128 + 128 * _read(stream, 1)[0]
    if length >= _MAX_TEXT_BYTES:
        raise InputError("the file is damaged", "Save or copy it again.")
    return _read(stream, length).decode(errors="replace")


def _unpack(stream: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, _read(stream, struct.calcsize(layout)))


def _read(stream: IO[bytes], size: int) -> bytes:
    if len(content := stream.read(size)) < size:
        raise EOFError
    return content
