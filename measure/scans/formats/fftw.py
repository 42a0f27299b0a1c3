"""The text of rtl_power_fftw, which soapy_power also writes: comments and then two columns, for each hop."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from measure.scans.formats.blocks import Block, gather_blocks
from measure.scans.scan import MAX_POINTS, Scan
from measure.scans.sweeps import too_many_points
from wscore.errors import FileError
from wscore.files.text import FilePath, iter_lines

_TOOLS = {"# rtl-power-fftw output": "rtl_power_fftw", "# soapy_power output": "soapy_power"}
_START = re.compile(r"acquisition start: (\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)", re.IGNORECASE)


def find_tool(head: str) -> str | None:
    """The program that wrote these first lines, if they are of such a file."""
    return next((tool for signature, tool in _TOOLS.items() if signature in head.lower()), None)


def read_fftw(path: FilePath, tool: str) -> Scan:
    warnings: list[str] = []
    log = gather_blocks(_blocks(path, warnings))
    return log.to_scan(tool, "dB", warnings=warnings)


def _blocks(path: FilePath, warnings: list[str]) -> Iterator[Block]:
    rows: list[tuple[float, float]] = []
    time, started = None, False
    lines = iter_lines(path)
    for number, line in lines:
        if line.lstrip().startswith("#"):
            started = True
            if rows:
                yield _block(rows, time)
                rows, time = [], None
            time = _start_time(line) or time
        elif started:
            try:
                frequency_hz, value = map(float, line.replace("\N{MINUS SIGN}", "-").split())
            except ValueError:
                if next(lines, None):
                    cause = f"'{line[:60]}' is not a frequency and a level"
                    raise FileError(path, cause, "Remove the line.", place=f"line {number}") from None
                warnings.append(f"{path}: left out line {number}, the last, which is incomplete.")
                break
            rows.append((frequency_hz, value))
            if len(rows) > MAX_POINTS:
                raise too_many_points()
    if rows:
        yield _block(rows, time)


def _block(rows: list[tuple[float, float]], time: datetime | None) -> Block:
    frequencies_hz, values = np.array(rows).T
    return Block(frequencies_hz, values, time)


def _start_time(comment: str) -> datetime | None:
    try:
        match = _START.search(comment)
        return datetime.fromisoformat(match[1]).replace(tzinfo=UTC) if match else None
    except ValueError:
        return None
