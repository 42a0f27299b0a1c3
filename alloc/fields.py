"""Checks of single fields of a problem, whether it came from a file or from a program."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from wscore.arguments import check_count, check_range
from wscore.errors import InputError

MAX_FREQUENCY_MHZ = 1e6


class ProblemError(InputError):
    """A problem is inconsistent. `field` is the place, as in a problem file: `aps[2].radios`."""

    def __init__(self, field: str, fault: str, fix: str = "Correct it.") -> None:
        super().__init__(f"{field}: {fault}", fix)
        self.field = field
        self.fault = fault

    def within(self, parent: str) -> "ProblemError":
        """Return the same error, with `parent` before the name of its field."""
        return ProblemError(f"{parent}.{self.field}", self.fault, self.fix)


def checked_number(field: str, value: Any, low: float, high: float, unit: str, fix: str = "") -> float:
    """Return `value` as a float, or refuse it unless it is a number from `low` to `high`."""
    # A large site has millions of numbers, so the usual case skips the slower, full check.
    if type(value) not in (float, int) or not low <= value <= high:
        with _required(field, value, fix):
            check_range("it", value, low, high, unit)
    return float(value)


def checked_mhz(field: str, value: object, low_mhz: float = 0.0) -> float:
    """Return a frequency or width in MHz. The error stresses the unit, since hertz is the usual mistake."""
    return checked_number(
        field, value, low_mhz, MAX_FREQUENCY_MHZ, "MHz", f"Give it in MHz, from {low_mhz:g} up."
    )


def checked_count(field: str, value: Any, high: int) -> int:
    """Return `value` as an int, or refuse it unless it is a whole number from 0 to `high`."""
    with _required(field, value):
        check_count("it", value, 0, high)
    return int(value)


def checked_list(field: str, given: Any, what: str, kind: type = object) -> tuple[Any, ...]:
    """Return an iterable of instances of `kind` as a tuple. `what` names its entries in the error."""
    if not is_list_type(type(given)) or getattr(given, "ndim", 1) == 0:
        raise ProblemError(field, f"it should be a list of {what}, not {given!r:.60}")
    entries = tuple(given)
    if not all(issubclass(found, kind) for found in set(map(type, entries))):
        position = next(at for at, entry in enumerate(entries) if not isinstance(entry, kind))
        fault = f"it should be of the class {kind.__name__}, not {entries[position]!r:.60}"
        raise ProblemError(f"{field}[{position}]", fault)
    return entries


def is_list_type(kind: type) -> bool:
    """Return whether `kind` is iterable, but not text or a mapping, which would yield characters or keys."""
    return issubclass(kind, Iterable) and not issubclass(kind, str | bytes | Mapping)


def check_limit(field: str, count: int, limit: int, what: str, fix: str = "Split the problem.") -> None:
    """Refuse a `count` of `what` that is over `limit`."""
    if count > limit:
        raise ProblemError(field, f"{count:,} {what} are over the limit of {limit:,}", fix)


@contextmanager
def _required(field: str, value: object, fix: str = "") -> Iterator[None]:
    """Refuse None, and turn an error of the block into one about `field`, with `fix` if that is given."""
    if value is None:
        raise ProblemError(field, "it cannot be None", fix or "Give a number.")
    try:
        yield
    except InputError as error:
        raise ProblemError(field, error.cause, fix or error.fix) from None
