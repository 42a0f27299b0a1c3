"""Shure Wireless Workbench 6 scans: XML with a list of frequencies, and a list of levels for each sweep."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from measure.scans.formats.points import SHURE_NO_DATA_DBM
from measure.scans.formats.units import HERTZ, level_unit, to_levels
from measure.scans.scan import MAX_POINTS, Scan
from measure.scans.sweeps import SweepLog, too_many_points
from wscore.arrays import Floats, Ints
from wscore.errors import FileError, InputError
from wscore.files.json_toml import MAX_NESTING
from wscore.files.text import FilePath, open_text

SIGNATURE = "<scan_data_source"
_AGAIN = "Save the scan again from Wireless Workbench."


def read_sdb2(path: FilePath) -> Scan:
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
                raise InputError("its sweeps are in different units", _AGAIN)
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
    """Each list of frequencies or levels, with the attributes that it has or inherits."""
    numbers: list[float] = []
    parents: list[Element] = []
    with open_text(path) as stream:
        try:
            for event, element in iterparse(stream, ("start", "end")):
                if event == "start":
                    parents.append(element)
                    if len(parents) > MAX_NESTING:
                        raise InputError(f"it is nested over the limit of {MAX_NESTING} levels", _AGAIN)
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
            raise FileError(path, cause, _AGAIN, place=f"line {error.position[0]}") from None
        except DefusedXmlException:
            raise InputError("the XML declares entities, which no scan does", _AGAIN) from None


def _content(path: FilePath, element: Element, index: int) -> float:
    if index >= MAX_POINTS:
        raise too_many_points()
    text = (element.text or "").strip()
    try:
        return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        place = f"<{element.tag}> number {index + 1}"
        raise FileError(path, f"'{text[:60]}' is not a number", _AGAIN, place=place) from None


def _frequencies_hz(listed: Floats | None, attributes: dict[str, str], count: int) -> Floats:
    start, step = _number(attributes, "start_freq"), _number(attributes, "step_freq")
    stop = _number(attributes, "stop_freq")
    with np.errstate(all="ignore"):
        if listed is not None and len(listed) == count:
            return listed * _hertz(attributes)
        if start and step and stop and abs((stop - start) / step + 1 - count) < 0.5:
            return (start + step * np.arange(count)) * _hertz(attributes)
    known = 0 if listed is None else len(listed)
    raise InputError(f"a sweep has {count:,} levels for {known:,} frequencies", _AGAIN)


def _hertz(attributes: dict[str, str]) -> float:
    unit = attributes.get("freq_units", "kHz")
    if unit.lower() not in HERTZ:
        raise InputError(f"freq_units is '{unit[:60]}', which is no unit of frequency", _AGAIN)
    return HERTZ[unit.lower()]


def _number(attributes: dict[str, str], name: str) -> float | None:
    """None where the attribute is missing or, as often, says TODO."""
    try:
        value = float(attributes.get(name, "").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _time(attributes: dict[str, str]) -> datetime | None:
    milliseconds = _number(attributes, "date_time") or 0.0
    return datetime.fromtimestamp(milliseconds / 1e3, UTC) if 0 < milliseconds < 1e13 else None
