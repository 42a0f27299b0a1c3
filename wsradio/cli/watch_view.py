"""The live view of `wsradio sense --watch`."""

import re
import warnings
from collections import deque
from collections.abc import Generator
from contextlib import closing

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from measure.plans import format_channels
from wsradio.api.sense_result import SenseResult
from wsradio.cli.output import console, print_line, printable, warn
from wsradio.cli.sense_report import STATE_STYLES, channel_lines, heading, shown_state, signals_remark

_MARKS = {"occupied": "#", "vacant": ".", "free": ",", "unknown": "?"}
_MAX_HISTORY_ROWS = 60


class WatchView:
    """Shows a watch: a live view on a terminal, and a line for each sweep in a pipe."""

    def __init__(self, *, to_stderr: bool) -> None:
        self._console = console(stderr=to_stderr)
        self._latest: SenseResult | None = None
        self._last_whole: SenseResult | None = None
        self._share = 0.0
        self._warned: set[str] = set()
        self._history: deque[Text] = deque(maxlen=_MAX_HISTORY_ROWS)
        self._live: Live | None = None

    def progress(self, share: float) -> None:
        """Note the fraction of the current sweep that is done."""
        self._share = share

    def follow(self, results: Generator[SenseResult, None, None]) -> SenseResult:
        """Show each sweep until the last, or until Ctrl-C or SIGTERM, and return the latest result."""
        try:
            self._show_view()
            with warnings.catch_warnings(), closing(results):
                warnings.showwarning = lambda message, *_, **__: self._warn_once(str(message))
                for result in results:
                    self._add(result)
        except (KeyboardInterrupt, SystemExit):
            if self._latest is None:
                raise
        finally:
            self._hide_view()
        assert self._latest is not None
        return self._latest

    def _show_view(self) -> None:
        if self._console.is_terminal:
            self._live = Live(
                console=self._console, get_renderable=self._view, transient=True, redirect_stdout=False
            )
            self._live.start(refresh=True)

    def _hide_view(self) -> None:
        if self._live:
            self._live.stop()

    def _warn_once(self, warning: str) -> None:
        """Print a warning, unless one that differs only in its numbers was printed."""
        if (wording := re.sub(r"[\d.,\s]+", " ", warning)) not in self._warned:
            self._warned.add(wording)
            # The view does not know of stderr, and would draw over it.
            self._hide_view()
            warn(warning)
            self._show_view()

    def _add(self, result: SenseResult) -> None:
        """Print a sweep's warnings and changes of state above the live view, and keep its row of states."""
        for warning in result.warnings:
            self._warn_once(warning)
        stamp = f"{result.time:%H:%M:%S}.{result.time.microsecond // 1000:03} UTC" if result.time else ""
        if not self._console.is_terminal:
            usable = format_channels(channel.channel for channel in result.channels if channel.usable)
            self._print(Text(f"{stamp}  sweep {result.sweeps}  usable: {usable or 'none'}"))
        was_down = bool(self._latest and self._latest.failure)
        if result.failure and not was_down:
            down = printable(f"{result.failure} Trying again.")
            self._print(Text.assemble(f"{stamp}  ", ("the radio is down", "red"), f": {down}"))
        elif was_down and not result.failure:
            self._print(Text.assemble(f"{stamp}  ", ("the radio is back", "green")))
        if not result.failure:
            self._print_changes(stamp, self._last_whole or result, result)
            self._last_whole = result
        marks = (
            (f"{_MARKS[shown_state(c)]:>{len(str(c.channel))}} ", STATE_STYLES[shown_state(c)])
            for c in result.channels
        )
        self._history.appendleft(Text.assemble((f"{stamp[:8]} ", "dim"), *marks))
        self._latest, self._share = result, 0.0

    def _print_changes(self, stamp: str, last: SenseResult, result: SenseResult) -> None:
        for before, now in zip(last.channels, result.channels, strict=True):
            # A faint signal at the detector's limit comes and goes, which is no change.
            if len(states := {shown_state(before), shown_state(now)}) > 1 and states != {"vacant", "free"}:
                why = signals_remark(now.signals) or now.reason
                state = shown_state(now), STATE_STYLES[shown_state(now)]
                self._print(
                    Text.assemble(f"{stamp}  channel {now.channel} is now ", state, why and f": {why}")
                )

    def _print(self, line: Text) -> None:
        print_line(self._console, line)

    def _view(self) -> RenderableType:
        result = self._latest
        status = Text(f"Sweep {result.sweeps + 1 if result else 1}: {self._share:.0%}. Ctrl-C ends.", "dim")
        if result is None:
            return status
        top, table = [*heading(result), status, Text()], channel_lines(result)
        room = self._console.height - len(top) - 1
        # The table matters most, but on a short screen only the history rows can show every channel.
        lines = [*table, Text()] if len(table) <= room else []
        if (spare := room - len(lines) - 2) > 0:
            numbers = Text(" " * 9 + " ".join(str(channel.channel) for channel in result.channels), "bold")
            lines += [numbers, *self._history.copy()][: 1 + (min(spare, 8) if lines else spare)]
            key = (
                Text(f"{mark} {state.replace('free', 'faint')}", STATE_STYLES[state])
                for state, mark in _MARKS.items()
            )
            lines.append(Text("   ").join([Text("A row a sweep, newest first:", "dim"), *key]))
        for line in (*top, *lines):
            line.no_wrap, line.overflow = True, "crop"
        return Group(*top, *lines)
