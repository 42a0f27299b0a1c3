"""The command line's spelling of the API's keywords, for the messages that name them."""

from wscore.units import format_frequency

_UNITS = {
    "_db_per_mhz": "",
    "_bytes": "B",
    "_dbm": "dBm",
    "_db": "dB",
    "_mbps": "",
    "_hz": "Hz",
    "_m": "m",
    "_s": "s",
}
_IRREGULAR = {
    "sample_rate_hz": "--rate",
    "declared_dbm": "--declare",
    "signal": "--tone",
    "columns.walls": "--wall-column",
}


def as_flag(keyword: str, value: object = None) -> str:
    """Write a keyword and its value as an option: `dwell_s` and 0.05 give `--dwell 50ms`."""
    suffix = next((suffix for suffix in _UNITS if keyword.endswith(suffix)), "")
    argument, _, name = keyword.removesuffix(suffix).rpartition(".")
    if argument == "columns" and not name.endswith("_unit"):
        name += "_column"
    flag = _IRREGULAR.get(keyword, "--" + name.replace("_", "-"))
    if value is None or value is True:
        return flag
    text = format_quantity(value, _UNITS.get(suffix, "")) if isinstance(value, int | float) else str(value)
    # Without the equals sign, a negative number would be read as another option.
    return f"{flag}={text}" if text.startswith("-") else f"{flag} {text}"


def format_quantity(number: float, unit: str) -> str:
    """Write a number as it is typed in an option: 0.05 and `s` give `50ms`."""
    if unit == "%":
        return f"{number * 100:g}%"
    if unit == "B":
        return f"{number / 1e6:g}MB"
    if unit == "Hz":
        return format_frequency(number, "").replace(" ", "")
    # All the digits are kept, because a suggested value may be a limit.
    return f"{number * 1e3:g}ms" if unit == "s" and 0 < number < 1 else f"{number:g}{unit}"
