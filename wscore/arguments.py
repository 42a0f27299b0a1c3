"""Checking the arguments of a call, with one wording for every command."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import cast

from wscore.errors import InputError, suggest
from wscore.units import format_duration, format_frequency


def check_range(option: str, value: object, low: float, high: float, unit: str = "") -> None:
    """Refuse all but a number from `low` to `high`, or None for one that was not given."""
    if value is None:
        return
    if not isinstance(value, Real) or isinstance(value, bool):
        fix = f"Give a plain number, in {unit}." if unit else "Give a plain number."
        raise InputError(f"{option} cannot be {value!r:.60}", fix)
    try:
        number = float(value)
    except OverflowError:
        number = -math.inf if value < 0 else math.inf
    if not low <= number <= high:
        fix = f"Keep it from {_shown(low, unit)} to {_shown(high, unit)}."
        if unit == "Hz" and number < low <= number * 1e6 <= high:
            fix = f"A bare number is in hertz. Did you mean {number:g} MHz?"
        raise InputError(f"{option} cannot be {_shown(number, unit)}", fix)


def check_count(option: str, value: object, low: int, high: int) -> None:
    """Refuse all but a whole number from `low` to `high`, or None for one that was not given."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and low <= cast(int, value) <= high):
        raise InputError(
            f"{option} cannot be {value!r:.60}", f"Give a whole number from {low:,} to {high:,}."
        )


def check_choice(what: str, word: object, choices: Sequence[str]) -> None:
    if word not in choices:
        raise InputError(f"there is no {what} named '{word}'", suggest(str(word), list(choices)))


def refuse_given(options: Mapping[str, object], needed: str, fix: str = "Leave it out.") -> None:
    """Refuse options that have nothing to act on, which would otherwise be ignored without a word."""
    for option, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"{option} applies only with {needed}", fix)


def _shown(value: float, unit: str) -> str:
    if unit == "Hz":
        return f"{value / 1e9:g} GHz" if abs(value) >= 1e10 else format_frequency(value)
    return format_duration(value) if unit == "s" else f"{value:g} {unit}".rstrip()
