"""The units that instruments write, turned into hertz and into ours."""

from measure.sensing.report import LevelUnit

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Voltages are taken across 50 ohms.
_OFFSETS_TO_DBM = {"dbm": 0.0, "dbw": 30.0, "dbuv": -106.99, "dbmv": -46.99}


def level_unit(written: str | None) -> tuple[LevelUnit, float]:
    """Our unit for levels in the unit `written`, and the decibels to add to them."""
    symbol = (written or "").strip().lower().replace("µ", "u").replace("μ", "u")
    if symbol in _OFFSETS_TO_DBM:
        return "dBm", _OFFSETS_TO_DBM[symbol]
    return "dBFS" if symbol == "dbfs" else "dB", 0.0
