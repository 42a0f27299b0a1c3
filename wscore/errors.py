"""The exceptions and the warning of wsradio. Each exception has a cause, a fix and an exit status."""

import warnings
from enum import IntEnum
from os import PathLike
from typing import Any

# Keys that have one name in site and scene files, and another in survey and problem files.
_SYNONYMS = {"aps": "access_points", "access_points": "aps", "id": "name", "name": "id"}


class ExitStatus(IntEnum):
    """The exit statuses of the commands."""

    DONE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    RADIO_OR_NETWORK_FAILURE = 3
    INCONCLUSIVE = 4
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class WsradioError(Exception):
    """The base class of all wsradio errors. `cause` says what happened, and `fix` what to do."""

    exit_status = ExitStatus.CHECK_FAILED

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.fix}" if self.fix else self.cause

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses take other arguments, and errors are pickled to leave a worker process.
        return type(self).__new__, (type(self), *self.args), self.__dict__


class InputError(WsradioError, ValueError):
    """An argument, option or document is wrong."""

    exit_status = ExitStatus.BAD_INPUT


class FileError(InputError):
    """A file cannot be read or written. `path` names it, and `place` is a line, a column or a key."""

    def __init__(self, path: str | PathLike[str], cause: str, fix: str = "", *, place: str = "") -> None:
        super().__init__(f"{path}, {place}: {cause}" if place else f"{path}: {cause}", fix)
        self.path = path
        self.place = place


class RadioError(WsradioError):
    """A radio is missing, in use, unplugged, or has stopped sending samples."""

    exit_status = ExitStatus.RADIO_OR_NETWORK_FAILURE


class NetworkError(WsradioError):
    """A controller, agent or database cannot be reached, or refuses a request."""

    exit_status = ExitStatus.RADIO_OR_NETWORK_FAILURE


class WsradioWarning(UserWarning):
    """A possible problem that does not stop the work. Commands print these on stderr."""


def issue_warning(message: str) -> None:
    """Issue a `WsradioWarning` with Python's `warnings` module."""
    warnings.warn(message, WsradioWarning, stacklevel=2)


def suggest(word: str, choices: list[str]) -> str:
    """Return the fix for a `word` that is not in `choices`: the most similar choice, or else the list."""
    from difflib import get_close_matches

    by_lower = {choice.lower(): choice for choice in choices}
    synonym = _SYNONYMS.get(word.lower(), "")
    near = [synonym] if synonym and synonym in by_lower else get_close_matches(word.lower(), by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    shown = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"Use one of: {shown}." if choices else ""
