"""Converting the frequencies and levels that instruments write to hertz and decibels."""

import re
from dataclasses import replace

import numpy as np

from measure.findings import LevelUnit
from measure.scans.scan import Scan
from wscore.arrays import Floats, to_db_array
from wscore.errors import InputError
from wscore.files.table_cells import HERTZ, means_missing
from wscore.files.text import FilePath
from wscore.units import counted, to_db

# Voltages are taken across 50 ohms.
_WATTS_TO_DBM = {"w": 30.0, "mw": 0.0, "uw": -30.0, "nw": -60.0}
_VOLTS_TO_DBM = {"v": 13.01, "mv": -46.99, "uv": -106.99}
_DECIBELS_TO_DBM = {"dbm": 0.0, "dbm/hz": 0.0, "dbw": 30.0, "dbv": 13.01, "dbmv": -46.99, "dbuv": -106.99}
LINEAR_UNITS = (*_WATTS_TO_DBM, *_VOLTS_TO_DBM)
LEVEL_UNITS = ("db", "dbfs", "dbuv/m", "dbmv/m", "dbua", "dbua/m", "dbpw", *_DECIBELS_TO_DBM, *LINEAR_UNITS)
# How C libraries print NaN, and the logarithm of zero.
_NOT_MEASURED = re.compile(r"[-+]?(?:nan(?:\(ind\))?|1\.#\w+)|-inf(?:inity)?", re.IGNORECASE)

SHURE_NO_DATA_DBM = -140.0
_NO_DATA_BELOW_DB = -250.0
# A real reading has others this near it. A value that only means "no data" has none.
_NEAR_SHURE_NO_DATA_DB, _NEAR_ZERO_DB = 5.0, 15.0
# The highest frequency in each unit: analysers stop below 10 GHz, and TV scans reach over 10 MHz.
_HIGHEST_IN_UNIT = {"ghz": 10.0, "mhz": 1e4, "khz": 1e7}


def symbol_of(written: str | None) -> str:
    """Return a unit in lower case, with u for micro."""
    return (written or "").strip().lower().replace("\N{MICRO SIGN}", "u").replace("μ", "u")


def level_unit(written: str | None) -> LevelUnit:
    """Return the unit that `to_levels` converts the unit `written` to."""
    symbol = symbol_of(written)
    if symbol in _DECIBELS_TO_DBM or symbol in LINEAR_UNITS:
        return "dBm"
    return "dBFS" if symbol == "dbfs" else "dB"


def to_levels(values: Floats, written: str | None) -> Floats:
    """Convert values in the unit `written` to decibels of `level_unit(written)`."""
    symbol = symbol_of(written)
    if symbol in _WATTS_TO_DBM:
        return power_to_levels(values) + _WATTS_TO_DBM[symbol]
    if symbol in _VOLTS_TO_DBM:
        return 2 * power_to_levels(values) + _VOLTS_TO_DBM[symbol]
    return values + _DECIBELS_TO_DBM.get(symbol, 0.0)


def measured_levels(values: Floats, written: str | None, impedance_ohms: float = 50.0) -> Floats:
    """Convert a trace as `to_levels` does, with NaN for values that mean no data. Refuse unnamed powers."""
    symbol = symbol_of(written)
    if not symbol:
        refuse_linear(values)
    # No-data values are recognised in decibels, before a change of reference shifts them.
    if symbol in LINEAR_UNITS:
        levels = without_no_data(to_levels(values, symbol))
    else:
        levels = to_levels(without_no_data(values), symbol)
    return levels - to_db(impedance_ohms / 50) if symbol.endswith("v") else levels


def with_written_unit(scan: Scan, written: str | None) -> Scan:
    """Record what follows from the file's unit: a density is turned into power, and none suggests dBm."""
    if symbol_of(written) == "dbm/hz":
        return replace(scan, rbw_hz=1.0, from_density=True).with_rbw(scan.rbw_hz or scan.step_hz)
    return replace(scan, likely_dbm=not written)


def means_not_measured(cell: str) -> bool:
    """Whether a cell is blank, or has a word for no value such as `NA`, `nan` or `-inf`."""
    return means_missing(cell) or bool(_NOT_MEASURED.fullmatch(cell.strip()))


def blank_points_warning(path: FilePath, count: int) -> list[str]:
    """Return the warning that points were left out for their blank cells, if any were."""
    return [f"{path}: left out {counted(count, 'reading')} with a blank cell."] if count else []


def power_to_levels(powers: Floats) -> Floats:
    """Convert linear powers to dB. A power of 0 means not measured, and gives NaN."""
    return np.where(powers > 0, to_db_array(powers), np.nan)


def looks_linear(values: Floats) -> bool:
    """Whether all lie between 0 and 1, as powers do. Read as decibels, they would show an empty band."""
    return bool(np.any(values > 0) and not np.any((values < 0) | (values >= 1)))


def to_hertz(values: Floats, unit: str | None) -> Floats:
    """Convert frequencies to hertz. With no unit named, it is inferred from the highest value."""
    highest = np.fmax.reduce(values, initial=0.0)
    unit = unit or next((unit for unit, top in _HIGHEST_IN_UNIT.items() if highest < top), "hz")
    # The cap only keeps an absurd number from overflowing before it is refused.
    return np.round(np.minimum(values, 1e100) * HERTZ[unit], 3)


def refuse_linear(values: Floats) -> None:
    """Refuse values of no stated unit that look like linear powers."""
    if looks_linear(values):
        fix = "Export the scan in dBm, or name their unit in a header, as in Frequency (MHz),Level (mW)."
        raise InputError("the levels all lie between 0 and 1, so they are not decibels", fix)


def without_no_data(levels: Floats) -> Floats:
    """Put NaN for the values that programs write where they measured nothing.

    These are anything under -250 dB, Shure's -140 dBm, and zeros at either end of the trace.
    """
    no_data = levels < _NO_DATA_BELOW_DB
    if np.all(levels[np.abs(levels - SHURE_NO_DATA_DBM) < _NEAR_SHURE_NO_DATA_DB] == SHURE_NO_DATA_DBM):
        no_data |= levels == SHURE_NO_DATA_DBM
    if np.all(levels[levels > -_NEAR_ZERO_DB] == 0):
        no_data |= np.logical_and.accumulate(levels == 0) | np.logical_and.accumulate(levels[::-1] == 0)[::-1]
    return np.where(no_data, np.nan, levels)
