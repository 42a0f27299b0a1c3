"""The units that instruments write, turned into hertz and into ours."""

import numpy as np

from measure.findings import LevelUnit
from wscore.arrays import Floats, to_db_array

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Voltages are taken across 50 ohms.
_WATTS_TO_DBM = {"w": 30.0, "mw": 0.0, "uw": -30.0, "nw": -60.0}
_VOLTS_TO_DBM = {"v": 13.01, "mv": -46.99, "uv": -106.99}
_DECIBELS_TO_DBM = {"dbm": 0.0, "dbm/hz": 0.0, "dbw": 30.0, "dbv": 13.01, "dbmv": -46.99, "dbuv": -106.99}
LINEAR_UNITS = (*_WATTS_TO_DBM, *_VOLTS_TO_DBM)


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
