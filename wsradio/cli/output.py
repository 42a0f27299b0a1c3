"""How commands print: results on stdout; warnings, notes and progress on stderr.

Markup is off, so a user's text stays text. Colour comes from `rich.text.Text` and `style=`.
"""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wscore.errors import WsradioError
from wscore.results import Result

_PIPE_WIDTH = 200
_CONTROL_CHARACTERS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != 10}
# These reverse the text that follows them.
_CONTROL_CHARACTERS |= {code: f"\\u{code:04x}" for code in (*range(0x202A, 0x202F), *range(0x2066, 0x206A))}
# Only the console that draws a progress bar can print a line above it.
_consoles_with_a_bar: list[Console] = []


def console(*, stderr: bool = False) -> Console:
    """Return a console for stdout or stderr. In a pipe it is wide, so that tables do not wrap."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream and stream.isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """Return a user's text with control characters escaped, so that it cannot control the terminal."""
    return text.translate(_CONTROL_CHARACTERS).encode(errors="backslashreplace").decode()


def say(text: str | Text = "", style: str = "") -> None:
    """Print one line of the result on stdout."""
    print_line(console(), Text(printable(text), style) if isinstance(text, str) else text)


def note(text: str) -> None:
    """Print a line on stderr."""
    _to_stderr("", "", text)


def warn(*texts: str) -> None:
    """Print each text as a warning on stderr."""
    for text in texts:
        _to_stderr("Warning: ", "yellow", text)


def logger(as_json: bool) -> Callable[[str], None]:
    """Return a function that prints a line with its time. With `--json` it prints on stderr."""
    show = note if as_json else say

    def log(text: str) -> None:
        # A long run must go on if the terminal is closed. Rich exits on a broken pipe.
        with suppress(OSError, SystemExit):
            show(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}Z {' '.join(text.splitlines())}")

    return log


def print_error(error: WsradioError) -> None:
    """Print an error's cause and fix on stderr."""
    _to_stderr("Error: ", "bold red", "\n".join(filter(None, (error.cause.rstrip(".") + ".", error.fix))))


def _to_stderr(label: str, style: str, text: str) -> None:
    screen = _consoles_with_a_bar[-1] if _consoles_with_a_bar else console(stderr=True)
    print_line(screen, Text.assemble((label, style), printable(text)))


def print_line(screen: Console, text: Text) -> None:
    """Print a line. A terminal gets line breaks only between words, so that a long path can be copied."""
    if screen.is_terminal:
        characters, start = list(text.plain), 0
        for word in re.finditer(r"\S+", text.plain):
            start = max(start, text.plain.rfind("\n", start, word.start()) + 1)
            before = text.plain[start : word.start()]
            if before.strip() and cell_len(before + word[0]) > screen.width:
                characters[word.start() - 1], start = "\n", word.start()
        text = text.copy()
        text.plain = "".join(characters)
    screen.print(text, soft_wrap=True)


def print_json(result: Result) -> None:
    """Print a result as one JSON document on stdout."""
    print(json.dumps(result.to_json(), indent=2), flush=True)


def table(*headers: str) -> Table:
    """Return an empty table. A header that starts with `>` aligns its column to the right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for header in headers:
        justify_right = header.startswith(">")
        result.add_column(header.lstrip(">"), justify="right" if justify_right else "left", overflow="fold")
    return result


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, on a terminal only. Call what it yields with the fraction done, from 0 to 1."""
    screen = console(stderr=True)
    if not screen.is_terminal:
        yield lambda _: None
        return

    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(description), total=None)
        _consoles_with_a_bar.append(screen)
        try:
            yield lambda share: bar.update(task, total=1.0, completed=share)
        finally:
            _consoles_with_a_bar.pop()
