"""What the result of every command has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from wscore.files.output import plain

RESULT_VERSION = 1
"""The version of what commands print with --json, and save with --output."""


class Result(ABC):
    def to_json(self) -> dict[str, Any]:
        """What the command prints with `--json`: plain values only, and None for whatever is not known."""
        document: dict[str, Any] = plain({"version": RESULT_VERSION, **self._document()})
        return document

    @abstractmethod
    def _document(self) -> Mapping[str, Any]:
        """The keys but `version`. Tuples, paths, dates, NaN and numpy's values may stay as they are."""
