"""The output of rtl_power_fftw: a block of comments and then two columns, for each hop."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from measure.scans.scan import MAX_POINTS, Scan
from measure.scans.sweeps import SweepLog, too_many_points
from wscore.arrays import Floats, Ints, to_db_array
from wscore.errors import FileError
from wscore.files.text import FilePath, iter_lines

SIGNATURE = "# rtl-power-fftw output"
_START = re.compile(r"acquisition start: (\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)", re.IGNORECASE)


@dataclass
class _Block:
    time: datetime | None = None
    frequencies_hz: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


def read_fftw(path: FilePath) -> Scan:
    log = SweepLog()
    warnings: list[str] = []
    hops: dict[tuple[float, int], Ints] = {}
    sweep: dict[tuple[float, int], _Block] = {}
    linear: bool | None = None

    def end_sweep() -> None:
        nonlocal linear
        values: Floats = np.concatenate([block.values for block in sweep.values()])
        # With --linear, older versions still head the column dB/Hz.
        linear = not np.any(values < 0) if linear is None else linear
        levels = np.where(values > 0, to_db_array(values), np.nan) if linear else values
        log.add_sweep(np.concatenate([hops[key] for key in sweep]), levels, next(iter(sweep.values())).time)
        sweep.clear()

    for block in _blocks(path, warnings):
        key = block.frequencies_hz[0], len(block.values)
        if key not in hops:
            hops[key] = log.add_segment(np.array(block.frequencies_hz))
        if key in sweep:
            end_sweep()
        sweep[key] = block
    if sweep:
        end_sweep()
    return log.to_scan("rtl_power_fftw", "dB", warnings=warnings)


def _blocks(path: FilePath, warnings: list[str]) -> Iterator[_Block]:
    block, started = _Block(), False
    lines = iter_lines(path)
    for number, line in lines:
        if line.lstrip().startswith("#"):
            started = True
            if block.values:
                yield block
                block = _Block()
            block.time = _start_time(line) or block.time
        elif started:
            try:
                frequency_hz, value = map(float, line.replace("\N{MINUS SIGN}", "-").split())
            except ValueError:
                if next(lines, None):
                    cause = f"'{line[:60]}' is not a frequency and a level"
                    raise FileError(path, cause, "Remove the line.", place=f"line {number}") from None
                warnings.append(f"{path}: left out line {number}, the last, which is incomplete.")
                break
            block.frequencies_hz.append(frequency_hz)
            block.values.append(value)
            if len(block.values) > MAX_POINTS:
                raise too_many_points()
    if block.values:
        yield block


def _start_time(comment: str) -> datetime | None:
    try:
        match = _START.search(comment)
        return datetime.fromisoformat(match[1]).replace(tzinfo=UTC) if match else None
    except ValueError:
        return None
