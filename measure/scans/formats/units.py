"""The units that instruments write, turned into hertz and into ours."""

import numpy as np

from measure.findings import LevelUnit
from measure.scans.scan import SweepLog
from wscore.arrays import Floats, to_db_array
from wscore.errors import InputError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Voltages are taken across 50 ohms.
_WATTS_TO_DBM = {"w": 30.0, "mw": 0.0, "uw": -30.0, "nw": -60.0}
_VOLTS_TO_DBM = {"v": 13.01, "mv": -46.99, "uv": -106.99}
_DECIBELS_TO_DBM = {"dbm": 0.0, "dbm/hz": 0.0, "dbw": 30.0, "dbv": 13.01, "dbmv": -46.99, "dbuv": -106.99}
LINEAR_UNITS = (*_WATTS_TO_DBM, *_VOLTS_TO_DBM)

SHURE_NO_DATA_DBM = -140.0
_NO_DATA_BELOW_DB = -250.0
# A real reading has others this near it, and a value that only fills a gap has none.
_NEAR_SHURE_NO_DATA_DB, _NEAR_ZERO_DB = 5.0, 15.0
# Analysers stop below 10 GHz, and a scan that stops below 10 MHz is not of television.
_HIGHEST_IN_UNIT = {"ghz": 10.0, "mhz": 1e4, "khz": 1e7}
# Stitched parts repeat a few frequencies. A second sweep repeats most.
_READINGS_OF_SEVERAL_SWEEPS = 1.5


def symbol_of(written: str | None) -> str:
    return (written or "").strip().lower().replace("\N{MICRO SIGN}", "u").replace("μ", "u")


def level_unit(written: str | None) -> LevelUnit:
    """Our unit for levels that were written in this one."""
    symbol = symbol_of(written)
    if symbol in _DECIBELS_TO_DBM or symbol in LINEAR_UNITS:
        return "dBm"
    return "dBFS" if symbol == "dbfs" else "dB"


def to_levels(values: Floats, written: str | None) -> Floats:
    """Values in the unit `written`, as decibels of `level_unit(written)`."""
    symbol = symbol_of(written)
    if symbol in _WATTS_TO_DBM:
        return power_to_levels(values) + _WATTS_TO_DBM[symbol]
    if symbol in _VOLTS_TO_DBM:
        return 2 * power_to_levels(values) + _VOLTS_TO_DBM[symbol]
    return values + _DECIBELS_TO_DBM.get(symbol, 0.0)


def power_to_levels(powers: Floats) -> Floats:
    """Decibels. No power at all was not measured, and is NaN."""
    return np.where(powers > 0, to_db_array(powers), np.nan)


def looks_linear(values: Floats) -> bool:
    """Whether all lie between 0 and 1, as powers do. Read as decibels, they would show an empty band."""
    return bool(np.any(values > 0) and not np.any((values < 0) | (values >= 1)))


def to_hertz(values: Floats, unit: str | None) -> Floats:
    """Where no unit is named, the size of the numbers shows it."""
    unit = unit or next((unit for unit, top in _HIGHEST_IN_UNIT.items() if values.max() < top), "hz")
    # The cap only keeps an absurd number from overflowing before it is refused.
    return np.round(np.minimum(values, 1e100) * HERTZ[unit], 3)


def refuse_linear(values: Floats) -> None:
    """For values of no stated unit."""
    if looks_linear(values):
        fix = "Export the scan in dBm, or name their unit in a header, as in Frequency (MHz),Level (mW)."
        raise InputError("the levels all lie between 0 and 1, so they are not decibels", fix)


def without_fillers(levels: Floats) -> Floats:
    """NaN in place of the values that programs write where they measured nothing."""
    filler = levels < _NO_DATA_BELOW_DB
    if np.all(levels[np.abs(levels - SHURE_NO_DATA_DBM) < _NEAR_SHURE_NO_DATA_DB] == SHURE_NO_DATA_DBM):
        filler |= levels == SHURE_NO_DATA_DBM
    if np.all(levels[levels > -_NEAR_ZERO_DB] == 0):
        filler |= np.logical_and.accumulate(levels == 0) | np.logical_and.accumulate(levels[::-1] == 0)[::-1]
    return np.where(filler, np.nan, levels)


def gather_points(hz: Floats, levels: Floats) -> SweepLog:
    """A frequency that comes again starts another sweep, unless few do. Then the higher reading is kept."""
    log = SweepLog()
    distinct_hz, place, repeats = np.unique(hz, return_inverse=True, return_counts=True)
    positions = log.add_segment(distinct_hz)
    # Rounded frequencies repeat side by side, which makes no sweep.
    if np.count_nonzero(np.diff(hz)) < _READINGS_OF_SEVERAL_SWEEPS * len(distinct_hz):
        highest = np.full(len(distinct_hz), np.nan)
        np.fmax.at(highest, place, levels)
        log.add_sweep(positions, highest)
        return log
    by_place = np.argsort(place, kind="stable")
    sweep = np.arange(len(hz)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    by_sweep = by_place[np.argsort(sweep, kind="stable")]
    for rows in np.split(by_sweep, np.cumsum(np.bincount(sweep))[:-1]):
        log.add_sweep(positions[place[rows]], levels[rows])
    return log
