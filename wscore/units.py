"""Physical constants, decibels, and parsing and formatting of quantities (`433.92M`, `50ms`, `40mW`)."""

import math
import re
from collections.abc import Mapping

from wscore.errors import InputError

THERMAL_NOISE_DBM_PER_HZ = -173.975  # kT at 290 K
SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
MAX_FREQUENCY_HZ = 1e12
"""Above the range of any radio."""
MAX_FREQUENCIES = 10_000
"""The most that one stepped range may give."""

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_HERTZ = {p + unit: scale for p, scale in _PREFIXES.items() for unit in ("", "hz", "s/s", "sps")}
_SECONDS = {"": 1.0, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_BYTES = {p + b: scale for p, scale in _PREFIXES.items() for b in ("", "b")} | {
    "kib": 2**10,
    "mib": 2**20,
    "gib": 2**30,
}
_METRES = {"": 1.0, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}
_MILLIWATTS = {"uw": 1e-3, "µw": 1e-3, "mw": 1.0, "w": 1e3}


def _split(text: str, what: str, example: str) -> tuple[float, str]:
    """Split a quantity into its number and its lower-case unit."""
    match = _QUANTITY.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"'{text}' is not {what}", f"Write it like {example}.")
    return float(match[1]), match[2].lower()


def _scaled(
    text: str, scales: Mapping[str, float], what: str, example: str, *, signed: bool = False
) -> float:
    """Parse a quantity and multiply it by its unit's entry in `scales`. It must be over 0 unless `signed`."""
    number, unit = _split(text, what, example)
    if unit not in scales or not math.isfinite(number * scales[unit]):
        raise InputError(f"'{text}' is not {what}", f"Write it like {example}.")
    if number <= 0 and not signed:
        raise InputError(f"'{text}' must be more than zero", f"Write it like {example}.")
    # Rounding makes 433.92M exactly 433920000.
    return float(f"{number * scales[unit]:.15g}")


def parse_frequency_hz(text: str) -> float:
    """Parse a frequency, bandwidth or sample rate. A bare number is in hertz, and `m` means mega."""
    return _scaled(text, _HERTZ, "a frequency", "433.92M, 600MHz or 250k")


def parse_frequencies_hz(text: str) -> tuple[float, ...]:
    """Parse frequencies and stepped ranges, such as `433.92M,470M-700M:10M`, into rising order.

    A range includes both of its ends. Without a step, it has only those.
    """
    frequencies_hz: set[float] = set()
    for item in text.split(","):
        if not (match := re.fullmatch(r"(.*?[^eE])-(.+?)(?::(.+))?", item.strip())):
            frequencies_hz.add(parse_frequency_hz(item))
            continue
        low_hz, high_hz = sorted(parse_frequency_hz(edge) for edge in match.group(1, 2))
        step_hz = parse_frequency_hz(match[3]) if match[3] else max(high_hz - low_hz, 1.0)
        if (high_hz - low_hz) / step_hz > MAX_FREQUENCIES:
            cause = f"'{item}' is over the limit of {MAX_FREQUENCIES:,} frequencies"
            raise InputError(cause, "Give each number its unit, as in 470M-700M:10M.")
        steps = math.ceil((high_hz - low_hz) / step_hz - 1e-9)
        frequencies_hz |= {low_hz + index * step_hz for index in range(steps)} | {high_hz}
    return tuple(sorted(frequencies_hz))


def parse_duration_s(text: str) -> float:
    """Parse a duration. A bare number is in seconds."""
    return _scaled(text, _SECONDS, "a duration", "50ms, 5s or 2min")


def parse_size_bytes(text: str) -> float:
    """Parse the size of a file. A bare number is in bytes, and 1 MB is a million."""
    return _scaled(text, _BYTES, "a size", "200MB or 2GB")


def parse_distance_m(text: str) -> float:
    """Parse a distance. A bare number is in metres."""
    return _scaled(text, _METRES, "a distance", "12m, 50cm or 1.5km")


def parse_ratio_db(text: str) -> float:
    """Parse a gain, loss or margin in dB."""
    return _scaled(
        text, {"": 1.0, "db": 1.0, "dbi": 1.0}, "a number of decibels", "30dB or -2.5", signed=True
    )


def parse_power_dbm(text: str) -> float:
    """Parse a power in dBm, dBW or watts. A bare number is in dBm."""
    example = "-100dBm or 40mW"
    if _split(text, "a power", example)[1] in _MILLIWATTS:
        return to_db(_scaled(text, _MILLIWATTS, "a power", example))
    level = _scaled(text, {"": 1.0, "dbm": 1.0, "dbw": 1.0}, "a power", example, signed=True)
    return level + 30 if text.strip().lower().endswith("dbw") else level


def parse_share(text: str) -> float:
    """Parse a fraction, as `5%` or `0.05`. A bare number over 1 is ambiguous, and is refused."""
    share = _scaled(text, {"": 1.0, "%": 0.01}, "a share", "5% or 0.05", signed=True)
    if share < 0 or (share > 1 and "%" not in text):
        fix = f"Did you mean {share:g}%?" if 1 < share <= 100 else "Write it like 5% or 0.05."
        raise InputError(f"'{text}' is not a share", fix)
    return share


def to_db(power_ratio: float) -> float:
    """Return 10·log10(power_ratio), or minus infinity if the ratio is not positive."""
    return 10 * math.log10(power_ratio) if power_ratio > 0 else -math.inf


def from_db(ratio_db: float) -> float:
    """Return the linear power ratio, 10^(ratio_db / 10)."""
    return math.pow(10, ratio_db / 10)


def format_frequency(frequency_hz: float, unit: str = "Hz") -> str:
    """Format a frequency as `433.92 MHz`, or with `unit="S/s"` a sample rate as `2.4 MS/s`."""
    for prefix, scale in (("M", 1e6), ("k", 1e3)):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.7g} {prefix}{unit}"
    return f"{frequency_hz:.7g} {unit}"


def format_duration(duration_s: float) -> str:
    """Format a duration to three digits, in ms, s, min or h."""
    for unit, scale, from_s in (("h", 3600.0, 7200.0), ("min", 60.0, 120.0), ("s", 1.0, 1.0)):
        if abs(duration_s) >= from_s:
            return f"{duration_s / scale:.3g} {unit}"
    return f"{duration_s * 1e3:.3g} ms"


def format_length(length_m: float) -> str:
    """Format a length to three digits, in m or km."""
    return f"{float(f'{length_m / 1e3:.3g}'):g} km" if length_m >= 999.5 else f"{length_m:.3g} m"


def counted(number: int, noun: str) -> str:
    """Format a count with its noun, as `1 hop` or `1,200 hops`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


class FrequencySpan:
    """A base class that adds a centre and a width to a dataclass with `low_hz` and `high_hz`."""

    low_hz: float
    high_hz: float

    @property
    def centre_hz(self) -> float:
        """The frequency halfway between the edges."""
        return (self.low_hz + self.high_hz) / 2

    @property
    def width_hz(self) -> float:
        """The distance between the edges."""
        return self.high_hz - self.low_hz
