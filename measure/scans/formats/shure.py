"""Scans of Shure Wireless Workbench.

Version 6 writes .sdb2: XML with a list of frequencies, and a list of levels for each sweep. Version 7 writes
.sdb3: a JSON header that describes the binary records after it, one for each sweep.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Literal, Self
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_pascal

from measure.scans.formats.units import SHURE_NO_DATA_DBM, level_unit, to_levels
from measure.scans.scan import MAX_POINTS, Scan, SweepLog, too_many_points
from wscore.arrays import Floats, Ints
from wscore.errors import FileError, InputError
from wscore.files.documents import validate
from wscore.files.json_toml import MAX_NESTING, parse_mapping
from wscore.files.table_cells import HERTZ
from wscore.files.text import FilePath, open_binary, open_text
from wscore.units import MAX_FREQUENCY_HZ

SDB2_SIGNATURE = "<scan_data_source"

SDB3_SIGNATURE = b"//@ShureScan"
_DATA_MARK, _SWEEP_MARK, _END_MARKS = b"@Binary:", b"@Swp", (b"@Extended", b"@End")
_MAX_HEADER_BYTES = 1 << 20
# The CRC of a single set bit repeats with its position after this many bits.
_CHECKSUM_PERIOD_BITS = 32767
_SAVE_AGAIN = "Save the scan again from Wireless Workbench."


def read_sdb2(path: FilePath) -> Scan:
    """Read every sweep of an .sdb2 file, in constant memory."""
    log = SweepLog()
    segments: dict[bytes, Ints] = {}
    listed: Floats | None = None
    settings: dict[str, str] = {}
    for tag, attributes, numbers in _lists(path):
        if tag == "freq_set":
            listed = numbers
        elif len(numbers):
            written = attributes.get("ampl_units")
            if settings and level_unit(settings.get("ampl_units")) != level_unit(written):
                raise InputError("its sweeps are in different units", _SAVE_AGAIN)
            settings = attributes
            hz = _frequencies_hz(listed, attributes, len(numbers))
            if hz.tobytes() not in segments:
                segments[hz.tobytes()] = log.add_segment(hz)
            scale = _number(attributes, "scale_factor") or 1.0
            no_data = _number(attributes, "no_data_value") or SHURE_NO_DATA_DBM
            levels = np.where(numbers == no_data, np.nan, to_levels(numbers / max(scale, 1e-3), written))
            log.add_sweep(segments[hz.tobytes()], levels, _time(attributes))
    rbw_hz = max(_number(settings, "res_bandwidth") or 0.0, 0.0) * _hertz(settings)
    return log.to_scan("Shure sdb2", level_unit(settings.get("ampl_units")), rbw_hz=rbw_hz or None)


def _lists(path: FilePath) -> Iterator[tuple[str, dict[str, str], Floats]]:
    """Yield each list of frequencies or levels: its tag, all attributes in force, and its numbers."""
    numbers: list[float] = []
    parents: list[Element] = []
    with open_text(path) as stream:
        try:
            for event, element in iterparse(stream, ("start", "end")):
                if event == "start":
                    parents.append(element)
                    if len(parents) > MAX_NESTING:
                        raise InputError(f"it is nested over the limit of {MAX_NESTING} levels", _SAVE_AGAIN)
                    continue
                if element.tag in ("f", "v"):
                    numbers.append(_content(path, element, len(numbers)))
                elif element.tag in ("freq_set", "data_set"):
                    inherited = {name: value for parent in parents for name, value in parent.items()}
                    yield element.tag, inherited, np.array(numbers)
                    numbers = []
                parents.pop()
                if parents:
                    del parents[-1][:]
        except ParseError as error:
            cause = f"the XML is damaged or cut short ({str(error).partition(':')[0]})"
            raise FileError(path, cause, _SAVE_AGAIN, place=f"line {error.position[0]}") from None
        except DefusedXmlException:
            raise InputError("the XML declares entities, which no scan does", _SAVE_AGAIN) from None


def _content(path: FilePath, element: Element, index: int) -> float:
    """Return the number in an element, which is at `index` in its list."""
    if index >= MAX_POINTS:
        raise too_many_points()
    text = (element.text or "").strip()
    try:
        return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        place = f"<{element.tag}> number {index + 1}"
        raise FileError(path, f"'{text[:60]}' is not a number", _SAVE_AGAIN, place=place) from None


def _frequencies_hz(listed: Floats | None, attributes: dict[str, str], count: int) -> Floats:
    """Return the `count` frequencies of a sweep: those listed, or else from its start, step and stop."""
    start, step = _number(attributes, "start_freq"), _number(attributes, "step_freq")
    stop = _number(attributes, "stop_freq")
    with np.errstate(all="ignore"):
        if listed is not None and len(listed) == count:
            return listed * _hertz(attributes)
        if start and step and stop and abs((stop - start) / step + 1 - count) < 0.5:
            return (start + step * np.arange(count)) * _hertz(attributes)
    known = 0 if listed is None else len(listed)
    raise InputError(f"a sweep has {count:,} levels for {known:,} frequencies", _SAVE_AGAIN)


def _hertz(attributes: dict[str, str]) -> float:
    """Return the size of the file's unit of frequency, in hertz."""
    unit = attributes.get("freq_units", "kHz")
    if unit.lower() not in HERTZ:
        raise InputError(f"freq_units is '{unit[:60]}', which is no unit of frequency", _SAVE_AGAIN)
    return HERTZ[unit.lower()]


def _number(attributes: dict[str, str], name: str) -> float | None:
    """Return an attribute as a number. It is None if missing, or if it says TODO, as many do."""
    try:
        value = float(attributes.get(name, "").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _time(attributes: dict[str, str]) -> datetime | None:
    """Return a sweep's time, which is stored in milliseconds since 1970."""
    milliseconds = _number(attributes, "date_time") or 0.0
    return datetime.fromtimestamp(milliseconds / 1e3, UTC) if 0 < milliseconds < 1e13 else None


class _Sdb3Model(BaseModel):
    """A part of the .sdb3 header, whose keys are in Pascal case."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, alias_generator=to_pascal)


class _Sdb3Range(_Sdb3Model):
    """Evenly spaced frequencies, in the header's unit."""

    start_freq: Annotated[float, Field(ge=0, le=MAX_FREQUENCY_HZ)]
    end_freq: Annotated[float, Field(ge=0, le=MAX_FREQUENCY_HZ)]
    step_freq: Annotated[float, Field(ge=1e-9, le=MAX_FREQUENCY_HZ)]

    @property
    def count(self) -> int:
        """The number of frequencies, with both ends."""
        return max(int((self.end_freq - self.start_freq) / self.step_freq + 1e-6) + 1, 0)


class _Sdb3Curve(_Sdb3Model):
    """The levels of one trace in a record."""

    freq_ranges: Annotated[tuple[_Sdb3Range, ...], Field(min_length=1)]
    resolution_band_width: Annotated[float, Field(ge=0, le=MAX_FREQUENCY_HZ)] = 0.0


class _Sdb3Field(_Sdb3Model):
    """One entry of a record: a named integer, or a curve."""

    bytes: Annotated[int, Field(ge=0, le=1024)] = 0
    data_value: str = ""
    curve: _Sdb3Curve | None = None


class _Sdb3Header(_Sdb3Model):
    """The JSON header of an .sdb3 file."""

    binary_schema: tuple[_Sdb3Field, ...]
    ampl_units: str = ""
    bit_width: Literal[8, 16, 32] = 16
    freq_units: str = "kHz"
    no_data_value: int = -1400
    scale_factor: Annotated[float, Field(alias="Scale Factor", ge=1e-3)] = 1.0
    start_date: str = ""
    start_time: str = ""

    @property
    def curves(self) -> list[_Sdb3Curve]:
        """The curves of a record, in their stored order."""
        return [field.curve for field in self.binary_schema if field.curve]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.freq_units.lower() not in HERTZ:
            raise InputError(
                f"FreqUnits is '{self.freq_units[:60]}', which is no unit of frequency", _SAVE_AGAIN
            )
        points = sum(span.count for curve in self.curves for span in curve.freq_ranges)
        if points > MAX_POINTS:
            raise too_many_points()
        if not points:
            raise InputError("its header describes no curve", _SAVE_AGAIN)
        return self


@dataclass(frozen=True, eq=False)
class _Sdb3Layout:
    """The size of a record, the bytes of its fields and curves, and its points' positions in the log."""

    size: int
    fields: dict[str, slice]
    curves: list[slice]
    positions: Ints


def read_sdb3(path: FilePath) -> Scan:
    """Read every sweep of an .sdb3 file, in constant memory."""
    log, warnings = SweepLog(), []
    with open_binary(path) as stream:
        text, found, _ = stream.read(_MAX_HEADER_BYTES).partition(_DATA_MARK)
        if not found:
            raise InputError("the header is not followed by any sweep", _SAVE_AGAIN)
        header = validate(_keys(path, text), _Sdb3Header, path)
        layout, start = _lay_out(header, log), _start(header)
        stream.seek(at := len(text) + len(found))
        held_peaks, failed_checks = None, 0
        while (record := stream.read(layout.size)) and not record.startswith(_END_MARKS):
            if len(record) < layout.size:
                warnings.append(f"{path}: left out the last sweep, which is incomplete.")
                break
            if not _has_sweep_mark(record, layout):
                raise FileError(path, "a sweep is damaged", "Copy the file again.", place=f"byte {at}")
            failed_checks += _fails_checksum(record, layout)
            levels = _levels(record, layout, header)
            # Workbench's own peak-hold sweeps all have the number 0, and hold nothing new.
            if _integer(record, layout, "id") == 0:
                held_peaks = levels
            else:
                elapsed = timedelta(seconds=min(_integer(record, layout, "timestamp") or 0, 1 << 32))
                log.add_sweep(layout.positions, levels, start + elapsed if start else None)
            at += layout.size
    if failed_checks:
        warnings.append(f"{path}: {failed_checks} of its sweeps fail their checksum, so levels may be wrong.")
    if held_peaks is not None and not log.sweeps:
        log.add_sweep(layout.positions, held_peaks, start)
    rbw_hz = max(curve.resolution_band_width for curve in header.curves) * HERTZ[header.freq_units.lower()]
    return log.to_scan("Shure sdb3", level_unit(header.ampl_units), rbw_hz=rbw_hz or None, warnings=warnings)


def _keys(path: FilePath, text: bytes) -> dict[str, object]:
    """Parse the JSON of the header."""
    json = text.removeprefix(SDB3_SIGNATURE).decode(errors="replace")
    if not json.lstrip().startswith("{"):
        raise InputError("the header is not JSON", _SAVE_AGAIN)
    return parse_mapping(json, path)


def _lay_out(header: _Sdb3Header, log: SweepLog) -> _Sdb3Layout:
    """Work out a record's layout from the header, and add its curves' frequencies to the log."""
    size, fields, curves, positions = 0, {}, [], []
    for field in header.binary_schema:
        if field.curve is None:
            fields[field.data_value] = slice(size, size := size + field.bytes)
            continue
        spans = [span.start_freq + span.step_freq * np.arange(span.count) for span in field.curve.freq_ranges]
        positions.append(log.add_segment(np.concatenate(spans) * HERTZ[header.freq_units.lower()]))
        curves.append(slice(size, size := size + len(positions[-1]) * header.bit_width // 8))
    return _Sdb3Layout(size, fields, curves, np.concatenate(positions))


def _levels(record: bytes, layout: _Sdb3Layout, header: _Sdb3Header) -> Floats:
    """Return a record's levels, which are stored as scaled big-endian integers."""
    stored = np.frombuffer(b"".join(record[curve] for curve in layout.curves), f">i{header.bit_width // 8}")
    levels = to_levels(stored / header.scale_factor, header.ampl_units)
    return np.where(stored == header.no_data_value, np.nan, levels)


def _integer(record: bytes, layout: _Sdb3Layout, name: str) -> int | None:
    """Return a record's big-endian field, or None if the header has none of that name."""
    return int.from_bytes(record[layout.fields[name]], "big") if name in layout.fields else None


def _has_sweep_mark(record: bytes, layout: _Sdb3Layout) -> bool:
    """Whether a record starts with the sweep mark, if the header says that it should."""
    mark = layout.fields.get("start-of-sweep")
    return mark is None or record[mark] == _SWEEP_MARK


def _fails_checksum(record: bytes, layout: _Sdb3Layout) -> bool:
    """Check a record's CRC-16/ARC. A CRC is linear, so it is the XOR of those of each set bit alone."""
    if "crc16" not in layout.fields:
        return False
    covered = np.frombuffer(record[: layout.fields["crc16"].start], np.uint8)
    from_end = np.flatnonzero(np.unpackbits(covered, bitorder="little")[::-1])
    checksum = np.bitwise_xor.reduce(_checksums_of_lone_bits().take(from_end % _CHECKSUM_PERIOD_BITS))
    return int(checksum) != _integer(record, layout, "crc16")


@cache
def _checksums_of_lone_bits() -> Ints:
    """Return the CRC of one set bit followed by n zero bits, for each n."""
    checksums = [1]
    for _ in range(_CHECKSUM_PERIOD_BITS):
        checksums.append(checksums[-1] >> 1 ^ (0xA001 if checksums[-1] & 1 else 0))
    return np.array(checksums[1:])


def _start(header: _Sdb3Header) -> datetime | None:
    """Return the local time at which the scan started, if the header has a valid one."""
    try:
        start = datetime.strptime(f"{header.start_date} {header.start_time}", "%m/%d/%Y %H:%M:%S")
    except ValueError:
        return None
    return start if start.year < 9000 else None
