"""The running commentary of a command that stays up."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from wsradio.cli import output


def logger(as_json: bool) -> Callable[[str], None]:
    """With `--json`, stdout is kept for the one document."""
    show = output.note if as_json else output.say

    def log(text: str) -> None:
        # Losing the terminal is no reason to stop a network. Rich exits on a broken pipe.
        with suppress(OSError, SystemExit):
            show(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}Z {' '.join(text.splitlines())}")

    return log
