"""The printed report of `wsradio sense`, and the live view of `--watch`."""

import math
import re
import textwrap
import warnings
from collections import defaultdict, deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from statistics import median

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from measure.findings import FoundSignal
from measure.plans import format_channels
from measure.rules import UsableSpan
from radio.sources import names_radio
from wscore.units import counted, format_duration, from_db
from wsradio.api.sense_result import SensedChannel, SenseResult
from wsradio.cli.output import console, print_line, printable, say, warn

_STATE_STYLES = {"occupied": "red", "vacant": "green", "free": "green", "unknown": "yellow"}
_KINDS = {"atsc": "ATSC TV", "ofdm": "OFDM TV", "analog-tv": "analog TV", "wideband": "wideband signal"}
_WIDTH = 80
_BAR_CELLS = 10
_MIN_BAR_SPAN_DB = 20.0
_REMARK_WIDTH = 31
_MARKS = {"occupied": "#", "vacant": ".", "free": ",", "unknown": "?"}
_MAX_HISTORY_ROWS = 60
_MAX_LISTED_SPURS = 12


def print_sensing(result: SenseResult) -> None:
    """Print the answer, the table of channels, the whitespaces and the notes."""
    for line in (*_heading(result), Text(), *_channel_lines(result), *_whitespace_lines(result), Text()):
        say(line)
    for paragraph in _notes(result):
        say(
            "\n".join(textwrap.wrap(paragraph, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)), "dim"
        )


def describe_timing(result: SenseResult, elapsed_s: float) -> str:
    """Say where the time of the latest sweep went. `elapsed_s` is that of the whole command."""
    whole = f"The whole command took {format_duration(elapsed_s)}"
    if (timing := result.timing) is None:
        return f"{whole}, reading and judging the scan. Nothing was tuned or captured."
    parts_s = {
        "tuning": timing.tuning_s,
        "settling": timing.settling_s,
        "capturing": timing.capturing_s,
        "computing": timing.computing_s,
    }
    total_s = sum(parts_s.values())
    clock = ", with the radio on its simulated clock" * (result.simulated and names_radio(result.source))
    rows = (f"  {name:10}{part_s:8.2f} s{part_s / (total_s or 1):6.0%}" for name, part_s in parts_s.items())
    which = "last sweep" if result.sweeps > 1 else "sweep"
    title = f"The {which} took {total_s:.2f} s for {counted(timing.tunings, 'tuning')}{clock}:"
    return "\n".join((title, *rows, f"{whole}, with opening the source and saving files."))


def _shown_state(channel: SensedChannel) -> str:
    """The state to print. A channel that is usable in spite of faint signals is shown as free."""
    return "free" if channel.usable and channel.state == "occupied" else channel.state


def _heading(result: SenseResult) -> list[Text]:
    about = printable(f"{result.description}; {result.plan.title}")
    label = ("Simulated ", "bold yellow") if result.simulated else ""
    about = about.removeprefix("Simulated ")
    return [_answer(result), Text.assemble(label, (about, "dim"))]


def _answer(result: SenseResult) -> Text:
    """The first line: which channels are usable."""
    usable, total = [channel.channel for channel in result.channels if channel.usable], len(result.channels)
    word = "usable" if result.rules else "free"
    if total == 1:
        only = result.channels[0]
        closed = ", but not usable" if only.state == "vacant" and not usable else ""
        faint = ", apart from faint signals" * (_shown_state(only) == "free")
        return Text(f"Channel {only.channel} is {_shown_state(only)}{closed}{faint}.", "bold")
    if usable:
        count = f"{len(usable)} of {total} channels {'are' if len(usable) > 1 else 'is'} {word}: "
        return Text.assemble(count, (format_channels(usable), "green"), style="bold")
    occupied = [channel.channel for channel in result.channels if channel.state == "occupied"]
    unknown = any(channel.state == "unknown" for channel in result.channels)
    found = f" Occupied: {format_channels(occupied)}" if 0 < len(occupied) < total else ""
    return Text(f"None of the {total} channels is {'known to be ' * unknown}{word}.{found}", "bold")


def _channel_lines(result: SenseResult) -> list[Text]:
    """The table of channels, with a bar for each level."""
    levels = [channel.level for channel in result.channels if channel.level is not None]
    lowest = min(levels, default=0.0)
    span_db = max(max(levels, default=0.0) - lowest, _MIN_BAR_SPAN_DB)
    watched = any(channel.occupancy is not None for channel in result.channels)
    cells = _BAR_CELLS - len("Busy  ") * watched

    def row(c: SensedChannel) -> list[Text]:
        style = _STATE_STYLES[_shown_state(c)]
        bar = "" if c.level is None or len(levels) < 2 else _bar((c.level - lowest) / span_db, cells)
        busy = [Text("" if c.occupancy is None else f"{c.occupancy:.0%}")] if watched else []
        return [
            Text(str(c.channel), "bold" if c.usable else ""),
            Text(_mhz(c)),
            Text(_shown_state(c), style),
            Text("" if c.level is None else str(round(c.level))),
            Text(bar, style),
            *busy,
            Text(_power(c.max_eirp_dbm), "bold green") if c.usable else Text("no", "dim"),
            Text(printable(_remark(c)), "" if c.signals and not c.usable else "dim"),
        ]

    headers = [">Ch", "MHz", "State", f">{result.unit}", "", *[">Busy"] * watched, ">Use", "What and why"]
    return _aligned(headers, [row(channel) for channel in result.channels])


def _remark(channel: SensedChannel) -> str:
    """The signals found in a channel, or else its reason or restriction if that fits in the column."""
    if channel.signals:
        return _describe_signals(channel.signals)
    text = channel.reason if channel.state == "unknown" else channel.restriction
    return next(
        (part for part in (text, *text.split(": ")) if len(part) <= _REMARK_WIDTH), "see the note below"
    )


def _describe_signals(signals: Sequence[FoundSignal]) -> str:
    """Name a channel's signals in a few words, with the frequencies of narrow ones if they fit."""
    wide = list(dict.fromkeys(_KINDS[signal.kind] for signal in signals if signal.kind in _KINDS))
    narrow = [signal for signal in signals if signal.kind not in _KINDS]
    # Beside a signal that closes the channel, faint ones do not matter.
    narrow = [signal for signal in narrow if not signal.faint] or ([] if wide else narrow)
    noun = "microphone" if all(signal.kind == "microphone" for signal in narrow) else "narrow signal"
    noun = "faint signal" if narrow and narrow[0].faint else noun
    if narrow and not wide and len(narrow) == 1:
        return f"{noun} at {narrow[0].frequency_hz / 1e6:.2f} MHz"
    listed = f"{noun}s at {', '.join(f'{signal.frequency_hz / 1e6:.2f}' for signal in narrow)}"
    if narrow and not wide and len(listed) <= _REMARK_WIDTH:
        return listed
    return " + ".join(wide + [counted(len(narrow), noun)] * bool(narrow))


def _whitespace_lines(result: SenseResult) -> list[Text]:
    rows = []
    for whitespace in result.whitespaces:
        power = _power(whitespace.max_eirp_dbm) if result.rules else ""
        if result.rules and result.rules.power.from_database:
            power = "ask a database"
        cells = _mhz(whitespace), f"{whitespace.width_hz / 1e6:g} MHz", power
        rows.append([Text(format_channels(whitespace.channels), "bold green"), *map(Text, cells)])
    headers = ["Whitespace", "MHz", ">Width", ">EIRP" if result.rules else ""]
    return [Text(), *_aligned(headers, rows)] if rows else []


def _notes(result: SenseResult) -> Iterator[str]:
    """The paragraphs under the tables: remarks too long for their column, the sensitivity and the rules."""
    by_note = defaultdict(list)
    for channel in result.channels:
        for text in (channel.reason, channel.restriction if _shown_state(channel) != "occupied" else ""):
            if text and text != _remark(channel):
                by_note[text].append(channel.channel)
    for text, numbers in by_note.items():
        yield f"Channel{'s' * (len(numbers) > 1)} {format_channels(numbers)}: {text.rstrip('.')}."
    yield from filter(None, (_faint_note(result), _spur_note(result)))
    if sensitivity := _sensitivity(result):
        yield sensitivity
    if rules := result.rules:
        unverified = f" Not verified: {', '.join(rules.unverified)}." if rules.unverified else ""
        yield f"Rules: {rules.title}, as of {rules.dated}. {rules.caveat}{unverified}"


def _faint_note(result: SenseResult) -> str:
    """Say what a faint signal is and what it does, if a channel holds only such signals."""
    if not any(channel.only_faint for channel in result.channels):
        return ""
    figure_db = result.assumed_noise_figure_db
    assumed = "" if figure_db is None else f", even if the receiver's noise figure is {figure_db:g} dB"
    effect = (
        "They close their channels." if result.protect_faint else "--protect-faint closes their channels."
    )
    whose = "the rules'" if result.rules and result.rules.thresholds.in_rules else "the FCC's"
    level = f"{result.faint_below_dbm:g} dBm{assumed}"
    return f"Faint signals are under {level}. That is clearly under {whose} threshold. {effect}"


def _spur_note(result: SenseResult) -> str:
    places = [f"{spur.frequency_hz / 1e6:.6g}" for channel in result.channels for spur in channel.spurs]
    listed = ", ".join(places[:_MAX_LISTED_SPURS] + ["..."] * (len(places) > _MAX_LISTED_SPURS))
    return f"Taken for the receiver's own spurs, and left out: {listed} MHz." if places else ""


def _sensitivity(result: SenseResult) -> str:
    """The median sensitivities, and whether they meet the rules' thresholds."""
    vacant = [channel for channel in result.channels if _shown_state(channel) in ("vacant", "free")]
    judged = vacant or [channel for channel in result.channels if channel.state == "unknown"]
    reached = [
        f"{name} {level:.0f}"
        for name, level in (
            ("ATSC", _median(channel.atsc_sensitivity for channel in judged)),
            ("any TV", _median(channel.tv_sensitivity for channel in judged)),
            ("microphones", _median(channel.microphone_sensitivity for channel in judged)),
        )
        if level is not None
    ]
    if not reached:
        return ""
    text = f"Typical sensitivity, in {result.unit}: {', '.join(reached)}."
    if result.unit != "dBm":
        if names_radio(result.source):
            return f"{text} For dBm, calibrate the radio against a signal generator."
        return f"{text} The file is uncalibrated."
    if result.rules is None or not result.rules.thresholds.in_rules or not vacant:
        return text
    limits = result.rules.thresholds
    # A pilot is found far lower than OFDM is, so meeting the rules with it says nothing of other television.
    any_tv_dbm = max(channel.tv_sensitivity or math.inf for channel in vacant)
    by_pilot = any_tv_dbm > limits.digital_tv_dbm and any(c.atsc_sensitivity is not None for c in vacant)
    tv = "ATSC 1.0" if by_pilot else "TV"
    asked = (
        f"the {limits.digital_tv_dbm:g} for {tv} and {limits.microphone_dbm:g} for microphones in the rules"
    )
    short = [channel.channel for channel in vacant if not channel.meets_thresholds]
    if not short:
        return f"{text} That meets {asked}.{' Other TV, such as ATSC 3.0, may be missed.' * by_pilot}"
    where = "That" if len(short) == len(vacant) else f"In {format_channels(short)} it"
    return f"{text} {where} falls short of {asked}."


def _median(levels: Iterable[float | None]) -> float | None:
    known = [level for level in levels if level is not None]
    return median(known) if known else None


def _aligned(headers: list[str], body: list[list[Text]]) -> list[Text]:
    """Lines without trailing spaces. A header that starts with `>` aligns its column to the right."""
    rows = [[Text(header.removeprefix(">"), "bold") for header in headers], *body]
    for at, header in enumerate(headers):
        width = max(row[at].cell_len for row in rows)
        for row in rows:
            row[at].align("right" if header.startswith(">") else "left", width)
    lines = [Text("  ").join(row) for row in rows]
    for line in lines:
        line.rstrip()
    return lines


def _bar(share: float, cells: int) -> str:
    """A bar that fills `share` of `cells` characters, in eighths of a character."""
    eighths = 1 + round(share * (8 * cells - 1))
    if console().options.ascii_only:
        return "#" * round(eighths / 8)
    return "█" * (eighths // 8) + " ▏▎▍▌▋▊▉"[eighths % 8].strip()


def _mhz(span: SensedChannel | UsableSpan) -> str:
    return f"{span.low_hz / 1e6:.9g}-{span.high_hz / 1e6:.9g}"


def _power(eirp_dbm: float | None) -> str:
    if eirp_dbm is None:
        return "free"
    milliwatts = float(f"{from_db(eirp_dbm):.2g}")
    return f"{milliwatts:g} mW" if milliwatts < 1000 else f"{milliwatts / 1000:g} W"


class WatchView:
    """Shows a watch: a live view on a terminal, and a line for each sweep in a pipe."""

    def __init__(self, *, to_stderr: bool) -> None:
        self._console = console(stderr=to_stderr)
        self._latest: SenseResult | None = None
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
        stamp = f"{result.time:%H:%M:%S} UTC" if result.time else ""
        if not self._console.is_terminal:
            usable = format_channels(channel.channel for channel in result.channels if channel.usable)
            self._print(Text(f"{stamp}  sweep {result.sweeps}  usable: {usable or 'none'}"))
        for before, now in zip((self._latest or result).channels, result.channels, strict=True):
            # A faint signal at the detector's limit comes and goes, which is no change.
            if len(states := {_shown_state(before), _shown_state(now)}) > 1 and states != {"vacant", "free"}:
                why = _describe_signals(now.signals) or now.reason
                state = _shown_state(now), _STATE_STYLES[_shown_state(now)]
                self._print(
                    Text.assemble(f"{stamp}  channel {now.channel} is now ", state, why and f": {why}")
                )
        marks = (
            (f"{_MARKS[_shown_state(c)]:>{len(str(c.channel))}} ", _STATE_STYLES[_shown_state(c)])
            for c in result.channels
        )
        self._history.appendleft(Text.assemble((f"{stamp[:8]} ", "dim"), *marks))
        self._latest, self._share = result, 0.0

    def _print(self, line: Text) -> None:
        print_line(self._console, line)

    def _view(self) -> RenderableType:
        result = self._latest
        status = Text(f"Sweep {result.sweeps + 1 if result else 1}: {self._share:.0%}. Ctrl-C ends.", "dim")
        if result is None:
            return status
        top, table = [*_heading(result), status, Text()], _channel_lines(result)
        room = self._console.height - len(top) - 1
        # The table matters most, but on a short screen only the history rows can show every channel.
        lines = [*table, Text()] if len(table) <= room else []
        if (spare := room - len(lines) - 2) > 0:
            numbers = Text(" " * 9 + " ".join(str(channel.channel) for channel in result.channels), "bold")
            lines += [numbers, *self._history.copy()][: 1 + (min(spare, 8) if lines else spare)]
            key = (
                Text(f"{mark} {state.replace('free', 'faint')}", _STATE_STYLES[state])
                for state, mark in _MARKS.items()
            )
            lines.append(Text("   ").join([Text("A row a sweep, newest first:", "dim"), *key]))
        for line in (*top, *lines):
            line.no_wrap, line.overflow = True, "crop"
        return Group(*top, *lines)
