"""Checking arguments against their ranges, and naming them in messages as the caller wrote them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from decimal import Decimal
from numbers import Integral, Real
from typing import TypeAlias, TypeVar, cast

from wscore.errors import InputError, suggest
from wscore.units import MAX_FREQUENCY_HZ, format_duration, format_frequency

T = TypeVar("T")
Spelling: TypeAlias = Callable[[str, object], str]
"""Writes a keyword, and its value unless that is None, as the user of one interface types them."""

DEFAULT_PLAN = "us"
"""The channel plan of every command and site file that names none."""

# These are wider than any radio's. A radio checks its own limits when it is open.
TUNING_RANGE_HZ = (3e3, MAX_FREQUENCY_HZ)
"""A lower number was most likely meant in MHz."""
SAMPLE_RATE_RANGE_HZ = (3e3, 1e10)
GAIN_RANGE_DB = (-1000, 1000)


def _as_python(keyword: str, value: object) -> str:
    if value is None:
        return keyword
    return f"{keyword}={_float_literal(value) if isinstance(value, float) else repr(value)}"


def _float_literal(value: float) -> str:
    """Write a number as an engineer types it: `0.05`, `250e3` or `433.92e6`, with an exponent of 3n."""
    if not math.isfinite(value) or value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{value:g}"
    # Ten digits keep a frequency to the hertz, and drop the rounding errors of arithmetic.
    number = Decimal(f"{value:.9e}")
    exponent = number.adjusted() // 3 * 3
    return f"{number.scaleb(-exponent).normalize():f}e{exponent}"


# Not a context variable, because messages are also written in worker threads.
_spellings: list[Spelling] = [_as_python]


def parameter(keyword: str, value: object = None) -> str:
    """Name a keyword of the public API for a message, with a value to suggest if there is one.

    `parameter("dwell_s", 0.05)` gives `dwell_s=0.05`. While a command runs, it gives that command's option
    instead, so call it when the message is made and not when a module is loaded. A field of an argument is
    named with a dot, as in `table.sheet`.
    """
    return _spellings[-1](keyword, value)


@contextmanager
def spelling_parameters(spelling: Spelling) -> Iterator[None]:
    """Make `parameter` use another spelling, in every thread, until the block ends."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.remove(spelling)


def bounded(default: T, low: float, high: float, unit: str = "") -> T:
    """Declare a number in a `Config`: its default, the range that it must lie in, and its unit."""
    return field(default=default, metadata={"range": (low, high, unit)})


@dataclass(frozen=True)
class Config:
    """The settings of a measurement. Each field is named as its keyword in the public API.

    Fields made with `bounded` are checked when it is built. The class attribute of a field is its default,
    which the API and the command line both use.
    """

    def __post_init__(self) -> None:
        for each in fields(self):
            if "range" in each.metadata:
                check_range(parameter(each.name), getattr(self, each.name), *each.metadata["range"])


def check_range(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    """Raise `InputError` unless `value` is None or a number from `low` to `high`, in `unit`."""
    if value is None:
        return
    if not isinstance(value, Real) or isinstance(value, bool):
        fix = f"Give a plain number, in {unit}." if unit else "Give a plain number."
        raise InputError(f"{name} cannot be {value!r:.60}", fix)
    try:
        number = float(value)
    except OverflowError:
        number = -math.inf if value < 0 else math.inf
    if not low <= number <= high:
        fix = f"Keep it from {_shown(low, unit)} to {_shown(high, unit)}."
        if unit == "Hz" and number < low <= number * 1e6 <= high:
            fix = f"A bare number is in hertz. Did you mean {number:g} MHz?"
        raise InputError(f"{name} cannot be {_shown(number, unit)}", fix)


def check_count(name: str, value: object, low: int, high: int) -> None:
    """Raise `InputError` unless `value` is None or a whole number from `low` to `high`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and low <= cast(int, value) <= high):
        raise InputError(f"{name} cannot be {value!r:.60}", f"Give a whole number from {low:,} to {high:,}.")


def check_choice(what: str, word: object, choices: Sequence[str]) -> None:
    """Raise `InputError`, suggesting the nearest choice, unless `word` is one of `choices`."""
    if word not in choices:
        raise InputError(f"there is no {what} named '{word}'", suggest(str(word), list(choices)))


def refuse_given(given: Mapping[str, object], needed: str, fix: str = "Leave it out.") -> None:
    """Raise `InputError` if any argument in `given` is set. Each has an effect only with `needed`."""
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"{name} applies only with {needed}", fix)


def _shown(value: float, unit: str) -> str:
    """Format a value with its unit for a message."""
    if unit == "Hz":
        return f"{value / 1e9:g} GHz" if abs(value) >= 1e10 else format_frequency(value)
    if unit == "B":
        return format_frequency(value, unit) if abs(value) < 1e9 else f"{value / 1e9:g} GB"
    return format_duration(value) if unit == "s" else f"{value:g} {unit}".rstrip()
