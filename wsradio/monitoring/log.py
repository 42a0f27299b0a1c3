"""The occupancy log: CSV with a row for each channel of each sweep. docs/formats.md lists its columns."""

import csv
import io
import math
import re
from codecs import BOM_UTF8
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, get_args

from measure.findings import NARROW_KINDS, FoundSignal, LevelUnit, SignalKind, State
from measure.occupancy.history import ChannelReading, SweepRecord, to_ms
from measure.plans import Channel
from measure.sensing.config import SensingConfig
from wscore.errors import FileError, InputError
from wscore.files.output import check_writable, csv_text, writing
from wscore.files.table_cells import parse_cell, plain_name
from wscore.files.table_rows import NumberedRow, open_sheet, split_lines
from wscore.files.tables import XLSX_SIGNATURE
from wscore.files.text import FilePath, open_text, read_head, reading, text_encoding
from wscore.results import Columns
from wscore.units import counted
from wsradio.monitoring.sensor import SensorHistory, SensorInfo

LOG_VERSION = 2
LOG_WORDS = {"time", "channel", "state", "usable", "signals"}
"""A header with these words is that of a log."""
_FIRST_HEADER = "time,channel,low_mhz,high_mhz,state,usable,level,unit,signals,source,simulated,version"
_HEADERS = {1: _FIRST_HEADER, 2: f"{_FIRST_HEADER},faint,reason,closed,false_alarm,protect_faint"}
_COLUMNS = _HEADERS[LOG_VERSION].split(",")
_NEEDED = _COLUMNS[:9]
_MAX_TITLE_LINES = 20
_MAX_SENSORS = 100
_FILES = "scans and recordings"
"""The sensor of all the rows whose source is a file."""
_RADIO = re.compile(r"(sim|rtlsdr|rtltcp|soapy)($|[:#])", re.IGNORECASE)
_PAUSE_FACTOR, _PAUSE_SLACK_MS = 2.0, 2000
"""A sweep holds until the next, if that comes within twice the usual spacing and 2 s."""
_LONE_SWEEP_MS, _LONE_PAUSE_MS = 1000, 60_000
"""Without a usual spacing, a sweep stands for the first time, or holds until a next within the second."""
_HELD_BACK_MS = 120_000
"""In version 1, a free channel that is not usable this long after a signal is closed by the rules."""
_MAX_DAMAGED_SHARE = 0.05
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False, "": False}
_UNITS = {unit.lower(): unit for unit in get_args(LevelUnit)}


def is_log(path: FilePath) -> bool:
    """Whether a file is an occupancy log as text, even after a spreadsheet has saved it."""
    head = read_head(path, 1 << 13)
    lines = head.decode(text_encoding(head) or "ascii", "replace").lower().splitlines()
    words = (set(re.split(r"[^a-z]+", line)) for line in lines[: _MAX_TITLE_LINES + 1])
    return any(each >= LOG_WORDS for each in words)


def check_log(path: FilePath) -> int:
    """Refuse a log that cannot be written, or a file that holds something else. Return its version."""
    check_writable(path)
    first = ""
    if Path(path).is_file():
        with reading(path), Path(path).open(encoding="utf-8-sig", errors="replace") as stream:
            first = stream.readline(len(_HEADERS[LOG_VERSION]) + 2)
    versions = [version for version, header in _HEADERS.items() if header == first.strip()]
    if first and not versions:
        raise FileError(path, "this is not a log of occupancy, so it is left alone", "Name a new file.")
    return versions[0] if versions else LOG_VERSION


def append_to_log(
    path: FilePath, sweep: SweepRecord, time: datetime | None, source: str, simulated: bool
) -> None:
    """Add a sweep's rows, all or none. A log of an older version keeps its own columns."""
    version, text = check_log(path), io.StringIO()
    for row in _rows(sweep, time, source, simulated, version):
        cells = [csv_text(cell) if name in ("source", "reason") else cell for name, cell in row.items()]
        csv.writer(text, lineterminator="\n").writerow(cells[: _HEADERS[version].count(",") + 1])
    with writing(path), Path(path).open("ab", buffering=0) as stream:
        size = stream.tell() if stream.seekable() else 0
        # An editor may save an empty file as a byte-order mark alone.
        start = f"{_HEADERS[version]}\n" if size <= len(BOM_UTF8) else "" if _ends_a_line(path) else "\n"
        content = (start + text.getvalue()).encode(errors="backslashreplace")
        try:
            while content:
                content = content[stream.write(content) :]
        except OSError:
            with suppress(OSError):
                stream.truncate(size)
            raise


def log_columns(sweep: SweepRecord, time: datetime | None, source: str, simulated: bool) -> Columns:
    """Return a sweep's rows as a table, with its numbers as numbers."""
    rows = list(_rows(sweep, time, source, simulated, LOG_VERSION))
    numbers = dict.fromkeys(("low_mhz", "high_mhz", "level", "false_alarm"), float) | {
        "channel": int,
        "version": int,
    }
    return {
        name: [numbers.get(name, str)(row[name]) if row[name] else None for row in rows] for name in _COLUMNS
    }


def _rows(
    sweep: SweepRecord, time: datetime | None, source: str, simulated: bool, version: int
) -> Iterator[dict[str, str]]:
    stamp = time.isoformat(timespec="milliseconds") if time else ""
    for r in sweep.readings:
        row = (
            *(
                stamp,
                str(r.channel.number),
                f"{r.channel.low_hz / 1e6:.9g}",
                f"{r.channel.high_hz / 1e6:.9g}",
            ),
            *(r.state, _word(r.usable), "" if r.level is None else f"{r.level:.1f}", sweep.unit),
            *(_listed(r.signals), source, _word(simulated), str(version)),
            _listed(signal for signal in r.signals if signal.faint),
            *(r.reason, _word(r.closed), f"{sweep.false_alarm:g}", _word(sweep.protect_faint)),
        )
        yield dict(zip(_COLUMNS, row, strict=True))


def _word(truth: bool) -> str:
    return str(bool(truth)).lower()


def _listed(signals: Iterable[FoundSignal]) -> str:
    return " ".join(f"{signal.kind}@{signal.frequency_hz / 1e6:.3f}" for signal in signals)


def _ends_a_line(path: FilePath) -> bool:
    with Path(path).open("rb") as stream:
        stream.seek(-1, io.SEEK_END)
        return stream.read() == b"\n"


class _LogRow(NamedTuple):
    """A row, parsed. `sweep` holds what all the rows of its sweep share."""

    time_ms: int | None
    source: str
    simulated: bool
    sweep: tuple[LevelUnit, float, bool]
    """The unit, the Pfa and whether faint signals were protected."""
    reading: ChannelReading
    knows_closed: bool


class _OutOfOrderError(Exception):
    """A sensor's rows go back in time."""


def read_log(path: FilePath) -> tuple[list[SensorHistory], str]:
    """Read a log of any version. Return a sensor for each radio, and a warning if any rows were damaged.

    A log that is in order of time takes constant memory.
    """
    damaged: list[FileError] = []
    try:
        sensors = _sensors(path, _parsed_rows(path, damaged))
    except _OutOfOrderError:
        damaged.clear()
        sensors = _sensors(path, sorted(_parsed_rows(path, damaged), key=lambda row: row.time_ms or 0))
    if not sensors:
        raise damaged[0] if damaged else FileError(path, "the log has no sweeps yet", "Let the watch run.")
    return sensors, f"Left out {counted(len(damaged), 'damaged row')}: {damaged[0].cause}." if damaged else ""


@contextmanager
def _open_rows(path: FilePath) -> Iterator[Iterator[NumberedRow]]:
    if read_head(path, len(XLSX_SIGNATURE)) == XLSX_SIGNATURE:
        with open_sheet(path, None) as rows:
            yield rows
    else:
        with open_text(path) as stream:
            yield split_lines(path, stream, None)[1]


def _parsed_rows(path: FilePath, damaged: list[FileError]) -> Iterator[_LogRow]:
    """Yield the rows. A power cut can damage a few, which go to `damaged`. Many are an error."""
    with _open_rows(path) as rows:
        filled = ((line, cells) for line, cells in rows if any(cells) and "".join(cells).strip())
        headers = (_places(cells) for _, cells in islice(filled, _MAX_TITLE_LINES + 1))
        if (places := next(filter(None, headers), None)) is None:
            cause = f"it lacks the header of an occupancy log, with {', '.join(_NEEDED)}"
            raise FileError(path, cause, "Check that it is the right file.")
        pick, room, parse = itemgetter(*places), [""] * (max(places) + 1), _RowParser(path)
        for count, (line, cells) in enumerate(filled):
            try:
                if len(cells) <= max(places[:8]):
                    raise InputError("the row is cut short")
                yield parse(*pick(cells + room))
            except FileError:
                raise
            except InputError as error:
                if joined := _places(cells):
                    # Logs that were joined end to end repeat the header.
                    places, pick, room = joined, itemgetter(*joined), [""] * (max(joined) + 1)
                    continue
                fix = error.fix or "Correct the row, or remove it."
                damaged.append(FileError(path, error.cause, fix, place=f"line {line}"))
                if len(damaged) > 2 + _MAX_DAMAGED_SHARE * count:
                    raise damaged[0] from None


def _places(cells: Sequence[str]) -> list[int]:
    """Return where each column is, and -1 for one that is missing. Empty if the cells are not the header."""
    names = [plain_name(cell).replace("_", "") for cell in cells]
    wanted = [column.replace("_", "") for column in _COLUMNS]
    places = [names.index(name) if name in names else -1 for name in wanted]
    return places if min(places[: len(_NEEDED)]) >= 0 else []


class _RowParser:
    """Parses the cells of a row, in the order of `_COLUMNS`. Most cells repeat, so results are cached."""

    def __init__(self, path: FilePath) -> None:
        self._path = path
        self._reading = lru_cache(1 << 14)(_parse_reading)
        self._shared = lru_cache(256)(self._parse_shared)

    def __call__(self, *cells: str) -> _LogRow:
        time, number, low, high, state, usable, level, unit, signals, source, simulated, version = cells[:12]
        faint, reason, closed, false_alarm, protect_faint = cells[12:]
        shared = self._shared(time, source, simulated, version, unit, false_alarm, protect_faint)
        parsed = self._reading(number, low, high, state, usable, level, signals, faint, reason, closed)
        return _LogRow(*shared, parsed, bool(closed))

    def _parse_shared(
        self, time: str, source: str, simulated: str, version: str, unit: str, p_fa: str, protect: str
    ) -> tuple[int | None, str, bool, tuple[LevelUnit, float, bool]]:
        if version.strip() and _number("version", version) > LOG_VERSION:
            cause = f"it has format version {version}, and this wsradio reads up to {LOG_VERSION}"
            raise FileError(self._path, cause, "Upgrade wsradio.")
        false_alarm = _number("false_alarm", p_fa) if p_fa.strip() else SensingConfig.false_alarm
        sweep = _choice("unit", unit, _UNITS), false_alarm, _choice("protect_faint", protect, _TRUTH)
        return _time_ms(time.strip()), source.strip(), _choice("simulated", simulated, _TRUTH), sweep


def _parse_reading(*cells: str) -> ChannelReading:
    number, low, high, state, usable, level, signals, faint, reason, closed = map(str.strip, cells)
    low_hz, high_hz = _number("low_mhz", low) * 1e6, _number("high_mhz", high) * 1e6
    if not 0 < low_hz < high_hz:
        raise InputError(f"a channel cannot run from {low:.20} to {high:.20} MHz")
    is_usable, found = _choice("usable", usable, _TRUTH), []
    for word in signals.lower().split():
        kind, _, megahertz = word.partition("@")
        known = _choice("signals", kind, {kind: kind for kind in get_args(SignalKind)})
        # Version 1 has no mark, but only faint signals leave a channel usable.
        is_faint = known in NARROW_KINDS and (is_usable or word in faint.lower().split())
        found.append(FoundSignal(known, _number("signals", megahertz) * 1e6, faint=is_faint))
    return ChannelReading(
        Channel(round(_number("channel", number)), low_hz, high_hz),
        _choice("state", state, {state: state for state in get_args(State)}),
        is_usable,
        _number("level", level) if level else None,
        tuple(found),
        reason,
        _choice("closed", closed, _TRUTH),
    )


def _number(column: str, text: str) -> float:
    """Parse a number. The log has none of 1,000 or more with a separator, so a comma is a decimal mark."""
    parsed = parse_cell(text, "," if "," in text else ".")
    if parsed is None or not math.isfinite(parsed[0]) or abs(parsed[0]) > (1e3 if column == "level" else 1e9):
        raise InputError(f"{column} cannot be '{text:.40}'")
    return parsed[0]


def _choice(column: str, text: str, choices: dict[str, Any]) -> Any:
    if (word := text.strip().lower()) not in choices:
        raise InputError(f"{column} cannot be '{text:.40}'")
    return choices[word]


def _time_ms(text: str) -> int | None:
    if not text:
        return None
    try:
        time = datetime.fromisoformat(text.upper().removesuffix(" UTC") + "Z" * text.upper().endswith(" UTC"))
        if 1971 <= time.year < 3000:
            return to_ms(time)
    except ValueError:
        pass
    raise InputError(f"time cannot be '{text:.40}'", "Write times like 2025-01-31T20:00:00Z.")


@dataclass
class _SweepAssembler:
    """Joins one sensor's rows into sweeps, and gives each the time until the next."""

    sensor: SensorHistory
    lows_hz: dict[int, float]
    """The lower edge of each channel, by its number."""
    rows: dict[int, _LogRow] = field(default_factory=dict)
    sweeps: deque[SweepRecord] = field(default_factory=deque)
    """Those that wait for two later ones, whose times show the usual spacing."""
    time_ms: int | None = None
    spacing_ms: int | None = None
    """From the sweep before the first of `sweeps` to that one."""
    held_on: bool = False
    """Whether that sweep held for the whole spacing."""
    last_busy_ms: dict[int, int] = field(default_factory=dict)
    closed: set[int] = field(default_factory=set)

    def add(self, row: _LogRow) -> None:
        number = row.reading.channel.number
        if row.time_ms != self.time_ms or number in self.rows:
            if row.time_ms is not None and self.time_ms is not None and row.time_ms < self.time_ms:
                raise _OutOfOrderError
            self._end_sweep()
            self.time_ms = row.time_ms
        self.rows[number] = row

    def finish(self) -> SensorHistory:
        self._end_sweep()
        while self.sweeps:
            self._release()
        return self.sensor

    def _end_sweep(self) -> None:
        if not self.rows:
            return
        rows, self.rows, time_ms = list(self.rows.values()), {}, self.time_ms
        if time_ms is None:
            self.sensor.info = replace(self.sensor.info, timed=False)
            time_ms = self.sweeps[-1].time_ms + _LONE_SWEEP_MS if self.sweeps else 0
        readings = tuple(row.reading if row.knows_closed else self._with_closed(row, time_ms) for row in rows)
        # Version 1 gives no reasons, and there only a failure leaves a whole sweep without a level.
        lost = all(r.level is None for r in readings) and rows[0].source and _RADIO.match(rows[0].source)
        failed = lost or any(r.reason.startswith("the radio failed") for r in readings)
        unit, false_alarm, protect_faint = rows[0].sweep
        failure = "it failed during the watch" if failed else None
        self.sweeps.append(SweepRecord(time_ms, 0, 0, unit, readings, false_alarm, protect_faint, failure))
        if len(self.sweeps) > 2:
            self._release()

    def _with_closed(self, row: _LogRow, time_ms: int) -> ChannelReading:
        """Work out whether the rules close the channel, which version 1 does not say."""
        found, number = row.reading, row.reading.channel.number
        if found.usable:
            self.closed.discard(number)
        elif found.state == "occupied":
            self.last_busy_ms[number] = time_ms
        elif found.state == "vacant" and time_ms - self.last_busy_ms.get(number, -math.inf) > _HELD_BACK_MS:
            self.closed.add(number)
        return replace(found, closed=True) if number in self.closed else found

    def _release(self) -> None:
        """Add the oldest waiting sweep to the history."""
        times_ms = [sweep.time_ms for sweep in self.sweeps]
        sweep = self.sweeps.popleft()
        to_next_ms = times_ms[1] - times_ms[0] if len(times_ms) > 1 else None
        after_ms = times_ms[2] - times_ms[1] if len(times_ms) > 2 else None
        usual_ms = min((ms for ms in (self.spacing_ms, after_ms) if ms is not None), default=None)
        longest_ms = _LONE_PAUSE_MS if usual_ms is None else _PAUSE_FACTOR * usual_ms + _PAUSE_SLACK_MS
        if to_next_ms is not None and to_next_ms <= longest_ms:
            held_ms = to_next_ms
        else:
            # A spacing that was itself a gap says nothing of how long a sweep takes.
            is_usual = usual_ms is not None and (self.held_on or after_ms is not None)
            held_ms = usual_ms if usual_ms and is_usual else _LONE_SWEEP_MS
        self.held_on, self.spacing_ms = held_ms == to_next_ms, to_next_ms
        self.sensor.add(replace(sweep, from_ms=sweep.time_ms, until_ms=sweep.time_ms + max(held_ms, 1)))


def _sensors(path: FilePath, rows: Iterable[_LogRow]) -> list[SensorHistory]:
    """Sort the rows into sensors. A radio that was used with two channel plans is two sensors."""
    by_source: dict[tuple[str, bool], list[_SweepAssembler]] = {}
    name_of = lru_cache(256)(lambda source: source if _RADIO.match(source) else _FILES)
    for row in rows:
        name, channel = name_of(row.source), row.reading.channel
        known = by_source.setdefault((name, row.simulated), [])
        for assembler in known:
            if assembler.lows_hz.setdefault(channel.number, channel.low_hz) == channel.low_hz:
                break
        else:
            if sum(map(len, by_source.values())) >= _MAX_SENSORS:
                raise FileError(path, f"it is over the limit of {_MAX_SENSORS} radios", "Split it by source.")
            info = SensorInfo(
                name.partition("#")[2] or name,
                row.source,
                simulated=row.simulated,
                protect_faint=row.sweep[2],
            )
            known.append(assembler := _SweepAssembler(SensorHistory(info), {channel.number: channel.low_hz}))
        assembler.add(row)
    return [assembler.finish() for known in by_source.values() for assembler in known]
