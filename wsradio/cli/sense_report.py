"""The printed report of `wsradio sense`."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import median

from rich.text import Text

from measure.findings import NARROW_KINDS, FoundSignal
from measure.occupancy.history import KIND_NAMES
from measure.plans import format_channels
from measure.rules import UsableSpan
from radio.sources import names_radio
from wscore.units import counted, format_duration, from_db
from wsradio.api.sense_result import SensedChannel, SenseResult
from wsradio.cli.occupancy_report import aligned, busy_text, occupancy_lines, stretch_lines
from wsradio.cli.output import console, printable, say

STATE_STYLES = {"occupied": "red", "vacant": "green", "free": "green", "unknown": "yellow"}
_KINDS = {kind: name for kind, name in KIND_NAMES.items() if kind not in NARROW_KINDS}
_WIDTH = 80
_BAR_CELLS = 10
_MIN_BAR_SPAN_DB = 20.0
_REMARK_WIDTH = 31
_MAX_LISTED_SPURS = 12


def print_sensing(result: SenseResult) -> None:
    """Print the answer, the table of channels, the whitespaces, the clear stretches and the notes."""
    top, watch = heading(result), result.watch
    if watch and watch.sweeps > 1:
        top = [
            *occupancy_lines(watch, result.unit),
            Text(),
            Text.assemble("In the last sweep: ", top[0]),
            top[1],
        ]
    stretches = stretch_lines(result.clear_stretches, throughout=watch is not None)
    for line in (*top, Text(), *channel_lines(result), *_whitespace_lines(result), *stretches, Text()):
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


def shown_state(channel: SensedChannel) -> str:
    """The state to print. A channel that is usable in spite of faint signals is shown as free."""
    return "free" if channel.usable and channel.state == "occupied" else channel.state


def heading(result: SenseResult) -> list[Text]:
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
        faint = ", apart from faint signals" * (shown_state(only) == "free")
        return Text(f"Channel {only.channel} is {shown_state(only)}{closed}{faint}.", "bold")
    if usable:
        count = f"{len(usable)} of {total} channels {'are' if len(usable) > 1 else 'is'} {word}: "
        return Text.assemble(count, (format_channels(usable), "green"), style="bold")
    occupied = [channel.channel for channel in result.channels if channel.state == "occupied"]
    unknown = any(channel.state == "unknown" for channel in result.channels)
    found = f" Occupied: {format_channels(occupied)}" if 0 < len(occupied) < total else ""
    return Text(f"None of the {total} channels is {'known to be ' * unknown}{word}.{found}", "bold")


def channel_lines(result: SenseResult) -> list[Text]:
    """The table of channels, with a bar for each level."""
    levels = [channel.level for channel in result.channels if channel.level is not None]
    lowest = min(levels, default=0.0)
    span_db = max(max(levels, default=0.0) - lowest, _MIN_BAR_SPAN_DB)
    watched = {each.channel: busy_text(each) for each in result.watch.channels} if result.watch else {}
    cells = _BAR_CELLS - len("Busy  ") * bool(watched)

    def row(c: SensedChannel) -> list[Text]:
        style = STATE_STYLES[shown_state(c)]
        bar = "" if c.level is None or len(levels) < 2 else _bar((c.level - lowest) / span_db, cells)
        busy = [Text(watched[c.channel])] if watched else []
        return [
            Text(str(c.channel), "bold" if c.usable else ""),
            Text(_mhz(c)),
            Text(shown_state(c), style),
            Text("" if c.level is None else str(round(c.level))),
            Text(bar, style),
            *busy,
            Text(_power(c.max_eirp_dbm), "bold green") if c.usable else Text("no", "dim"),
            Text(printable(_remark(c)), "" if c.signals and not c.usable else "dim"),
        ]

    headers = [
        ">Ch",
        "MHz",
        "State",
        f">{result.unit}",
        "",
        *[">Busy"] * bool(watched),
        ">Use",
        "What and why",
    ]
    return aligned(headers, [row(channel) for channel in result.channels])


def _remark(channel: SensedChannel) -> str:
    """The signals found in a channel, or else its reason or restriction if that fits in the column."""
    if channel.signals:
        return signals_remark(channel.signals)
    text = channel.reason if channel.state == "unknown" else channel.restriction
    return next(
        (part for part in (text, *text.split(": ")) if len(part) <= _REMARK_WIDTH), "see the note below"
    )


def signals_remark(signals: Sequence[FoundSignal]) -> str:
    """Name a channel's signals in a few words, with the frequencies of narrow ones if they fit."""
    wide = list(
        dict.fromkeys(_wide_name(signal, len(signals) == 1) for signal in signals if signal.kind in _KINDS)
    )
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


def _wide_name(signal: FoundSignal, with_mode: bool) -> str:
    """Name OFDM television by its system where that is known, and by its mode if that fits too."""
    if signal.kind != "ofdm" or not signal.system:
        return _KINDS[signal.kind]
    whole = f"{signal.system} {signal.mode}"
    return whole if with_mode and signal.mode and len(whole) <= _REMARK_WIDTH else signal.system


def _whitespace_lines(result: SenseResult) -> list[Text]:
    rows = []
    for whitespace in result.whitespaces:
        power = _power(whitespace.max_eirp_dbm) if result.rules else ""
        if result.rules and result.rules.power.from_database:
            power = "ask a database"
        cells = _mhz(whitespace), f"{whitespace.width_hz / 1e6:g} MHz", power
        rows.append([Text(format_channels(whitespace.channels), "bold green"), *map(Text, cells)])
    headers = ["Whitespace", "MHz", ">Width", ">EIRP" if result.rules else ""]
    return [Text(), *aligned(headers, rows)] if rows else []


def _notes(result: SenseResult) -> Iterator[str]:
    """The paragraphs under the tables: remarks too long for their column, the sensitivity and the rules."""
    by_note = defaultdict(list)
    for channel in result.channels:
        for text in (channel.reason, channel.restriction if shown_state(channel) != "occupied" else ""):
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
    vacant = [channel for channel in result.channels if shown_state(channel) in ("vacant", "free")]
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
    tv, microphones = f"{limits.digital_tv_dbm:g} for TV", f"{limits.microphone_dbm:g} for microphones"
    short = [channel for channel in vacant if not channel.meets_thresholds]
    if not short:
        return f"{text} That meets the {tv} and {microphones} in the rules."
    where = "That" if len(short) == len(vacant) else f"In {format_channels(c.channel for c in short)} it"
    by_pilot = all((channel.atsc_sensitivity or math.inf) <= limits.digital_tv_dbm for channel in short)
    others = " and ".join(system for system in result.plan.systems if system != "ATSC 1.0")
    which = f": it meets the {limits.digital_tv_dbm:g} for ATSC 1.0, but not for {others}"
    tv_is_short = [(c.tv_sensitivity or math.inf) > limits.digital_tv_dbm for c in short]
    misses_microphones = any((c.microphone_sensitivity or math.inf) > limits.microphone_dbm for c in short)
    missed = [tv] * (any(tv_is_short) or not misses_microphones) + [microphones] * misses_microphones
    shortfall = f"the {' and '.join(missed)} in the rules{which * (by_pilot and all(tv_is_short))}"
    return f"{text} {where} falls short of {shortfall}.{_dwell_advice(short, result)}"


def _dwell_advice(short: Sequence[SensedChannel], result: SenseResult) -> str:
    """Name the dwell that would reach the thresholds, and the channels where none would."""
    dwells_s = [channel.dwell_for_thresholds_s for channel in short if channel.dwell_for_thresholds_s]
    if not dwells_s:
        return " No dwell would reach the thresholds." if result.timing else ""
    never = format_channels(channel.channel for channel in short if not channel.dwell_for_thresholds_s)
    dwell = format_duration(max(dwells_s)).replace(" ", "")
    return f" --dwell {dwell} would reach the thresholds{f', except in {never}' * bool(never)}."


def _median(levels: Iterable[float | None]) -> float | None:
    known = [level for level in levels if level is not None]
    return median(known) if known else None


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
