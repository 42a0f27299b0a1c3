"""Checking one field of a problem, whether it came from a file or from a program."""

from collections.abc import Iterable, Mapping
from typing import Any

from wscore.arguments import check_count, check_range
from wscore.errors import InputError


class ProblemError(InputError):
    """A problem is inconsistent. `field` names the place as a problem file would."""

    def __init__(self, field: str, fault: str, fix: str = "Correct it.") -> None:
        super().__init__(f"{field}: {fault}", fix)
        self.field = field
        self.fault = fault

    def within(self, parent: str) -> "ProblemError":
        return ProblemError(f"{parent}.{self.field}", self.fault, self.fix)


def checked_number(field: str, value: Any, low: float, high: float, unit: str) -> float:
    # A large site has millions of numbers, and nearly all are plain ones.
    if type(value) not in (float, int) or not low <= value <= high:
        _check_given(field, value)
        try:
            check_range("it", value, low, high, unit)
        except InputError as error:
            raise ProblemError(field, error.cause, error.fix) from None
    return float(value)


def checked_count(field: str, value: Any, most: int) -> int:
    _check_given(field, value)
    try:
        check_count("it", value, 0, most)
    except InputError as error:
        raise ProblemError(field, error.cause, error.fix) from None
    return int(value)


def checked_list(field: str, given: Any, what: str, kind: type = object) -> tuple[Any, ...]:
    """Any iterable of `kind`, but neither text nor a mapping, which would be taken apart without a word."""
    if not is_list_type(type(given)) or getattr(given, "ndim", 1) == 0:
        raise ProblemError(field, f"it should be a list of {what}, not {given!r:.60}")
    entries = tuple(given)
    if not all(issubclass(found, kind) for found in set(map(type, entries))):
        position = next(at for at, entry in enumerate(entries) if not isinstance(entry, kind))
        fault = f"it should be of the class {kind.__name__}, not {entries[position]!r:.60}"
        raise ProblemError(f"{field}[{position}]", fault)
    return entries


def is_list_type(kind: type) -> bool:
    return issubclass(kind, Iterable) and not issubclass(kind, str | bytes | Mapping)


def check_limit(field: str, count: int, limit: int, what: str, fix: str = "Split the problem.") -> None:
    if count > limit:
        raise ProblemError(field, f"{count:,} {what} are over the limit of {limit:,}", fix)


def _check_given(field: str, value: object) -> None:
    if value is None:
        raise ProblemError(field, "it cannot be None", "Give a number.")
