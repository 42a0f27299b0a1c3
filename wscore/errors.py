"""The one family of exceptions. Each names its cause and its fix, and has an exit status."""

import warnings
from enum import IntEnum
from os import PathLike
from typing import Any

# What sites and scenes call one thing, and surveys and problems another.
_TWINS = {"aps": "access_points", "access_points": "aps", "id": "name", "name": "id"}


class ExitStatus(IntEnum):
    DONE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    RADIO_OR_NETWORK_FAILURE = 3
    INCONCLUSIVE = 4
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class WsradioError(Exception):
    """Something that a user can put right. `cause` says what happened and `fix` what to do."""

    exit_status = ExitStatus.CHECK_FAILED

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.fix}" if self.fix else self.cause

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses take other arguments, and an error must survive the trip out of a worker process.
        return type(self).__new__, (type(self), *self.args), self.__dict__


class InputError(WsradioError, ValueError):
    """An argument, option or document is wrong."""

    exit_status = ExitStatus.BAD_INPUT


class FileError(InputError):
    """A file cannot be read or written. `place` is a line, a column or a key."""

    def __init__(self, path: str | PathLike[str], cause: str, fix: str = "", *, place: str = "") -> None:
        super().__init__(f"{path}, {place}: {cause}" if place else f"{path}: {cause}", fix)
        self.path = path
        self.place = place


class RadioError(WsradioError):
    """A radio is missing, busy, stalled or unplugged."""

    exit_status = ExitStatus.RADIO_OR_NETWORK_FAILURE


class NetworkError(WsradioError):
    """A controller, agent or database cannot be reached, or refuses."""

    exit_status = ExitStatus.RADIO_OR_NETWORK_FAILURE


class WsradioWarning(UserWarning):
    """A result stands, but there is something to know about it. Commands print these on stderr."""


def issue_warning(message: str) -> None:
    warnings.warn(message, WsradioWarning, stacklevel=2)


def suggest(word: str, choices: list[str]) -> str:
    """The fix for a name that is not among `choices`: the nearest one, or else the list."""
    from difflib import get_close_matches

    by_lower = {choice.lower(): choice for choice in choices}
    twin = _TWINS.get(word.lower(), "")
    near = [twin] if twin and twin in by_lower else get_close_matches(word.lower(), by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    shown = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"Use one of: {shown}." if choices else ""
