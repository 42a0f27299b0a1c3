"""The text of rtl_power_fftw, which soapy_power also writes, and soapy_power's binary format.

Both hold a block for each hop, and do not mark where a sweep ends. In the text, a block is comments and then
two columns. In the binary format, it is a header and then single-precision levels.
"""

import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from measure.scans.formats.units import power_to_levels
from measure.scans.scan import MAX_POINTS, Scan, SweepLog, too_many_points
from wscore.arrays import Floats, Ints
from wscore.errors import FileError
from wscore.files.text import FilePath, iter_lines, open_binary
from wscore.units import MAX_FREQUENCY_HZ

_TOOLS = {"# rtl-power-fftw output": "rtl_power_fftw", "# soapy_power output": "soapy_power"}
_START = re.compile(r"acquisition start: (\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)", re.IGNORECASE)

SOAPY_BIN_SIGNATURE = b"SDRFF"
_VERSION = 2
# The signature, the version, the first bin, the step, and the size of the levels. The times are
# skipped, since they are off by the zone of the computer that wrote them.
_HEADER = struct.Struct("<5sB16xd8xd8xQ2x")
_LEVEL = np.dtype("<f4")


@dataclass(frozen=True, eq=False)
class _HopBlock:
    """The levels of one hop in one sweep."""

    frequencies_hz: Floats
    values: Floats
    """Densities, in decibels or linear."""
    time: datetime | None = None


def find_tool(head: str) -> str | None:
    """Return the program that wrote these first lines, if they are of the text format."""
    return next((tool for signature, tool in _TOOLS.items() if signature in head.lower()), None)


def read_fftw(path: FilePath, tool: str) -> Scan:
    """Read the text format, which `tool` wrote."""
    warnings: list[str] = []
    log = _gather_blocks(_text_blocks(path, warnings))
    return log.to_scan(tool, "dB", warnings=warnings)


def _text_blocks(path: FilePath, warnings: list[str]) -> Iterator[_HopBlock]:
    """Yield each hop of the text format. An incomplete last line adds to `warnings`."""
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


def _block(rows: list[tuple[float, float]], time: datetime | None) -> _HopBlock:
    frequencies_hz, values = np.array(rows).T
    return _HopBlock(frequencies_hz, values, time)


def _start_time(comment: str) -> datetime | None:
    """Return the time in an "Acquisition start" comment, which is UTC."""
    try:
        match = _START.search(comment)
        return datetime.fromisoformat(match[1]).replace(tzinfo=UTC) if match else None
    except ValueError:
        return None


def read_soapy_bin(path: FilePath) -> Scan:
    """Read the binary format."""
    warnings: list[str] = []
    scan = _gather_blocks(_binary_blocks(path, warnings)).to_scan("soapy_power", "dB", warnings=warnings)
    return replace(scan, rbw_hz=scan.step_hz)


def _binary_blocks(path: FilePath, warnings: list[str]) -> Iterator[_HopBlock]:
    """Yield each hop of the binary format. An incomplete last hop adds to `warnings`."""
    with open_binary(path) as stream:
        at = 0
        while len(header := stream.read(_HEADER.size)) == _HEADER.size:
            signature, version, first_hz, step_hz, size = _HEADER.unpack(header)
            count, spare = divmod(size, _LEVEL.itemsize)
            in_range = abs(first_hz) < MAX_FREQUENCY_HZ and 0 < step_hz < MAX_FREQUENCY_HZ
            if (signature, version, spare) != (SOAPY_BIN_SIGNATURE, _VERSION, 0) or not (
                in_range and 0 < count <= MAX_POINTS
            ):
                cause = f"a hop is damaged, or is not in version {_VERSION} of soapy_power's format"
                raise FileError(path, cause, "Scan again with -F rtl_power.", place=f"byte {at}")
            if len(content := stream.read(size)) < size:
                break
            # Damage can make a signalling NaN, which is as unmeasured as any other.
            with np.errstate(invalid="ignore"):
                values = np.frombuffer(content, _LEVEL).astype(np.float64)
            yield _HopBlock(first_hz + step_hz * np.arange(count), values)
            at += _HEADER.size + size
    if header:
        warnings.append(f"{path}: left out the last hop, which is incomplete.")


def _gather_blocks(blocks: Iterable[_HopBlock]) -> SweepLog:
    """Collect blocks into sweeps. A hop that comes again starts the next sweep."""
    log = SweepLog()
    hops: dict[tuple[float, int], Ints] = {}
    sweep: dict[tuple[float, int], _HopBlock] = {}
    linear: bool | None = None

    def end_sweep() -> None:
        nonlocal linear
        values = np.concatenate([block.values for block in sweep.values()])
        # Linear output is not marked, and is still headed dB/Hz. A density in decibels is negative.
        linear = not np.any(values < 0) if linear is None else linear
        levels = power_to_levels(values) if linear else values
        log.add_sweep(np.concatenate([hops[key] for key in sweep]), levels, next(iter(sweep.values())).time)
        sweep.clear()

    for block in blocks:
        key = float(block.frequencies_hz[0]), len(block.values)
        if key not in hops:
            hops[key] = log.add_segment(block.frequencies_hz)
        if key in sweep:
            end_sweep()
        sweep[key] = block
    if sweep:
        end_sweep()
    return log
