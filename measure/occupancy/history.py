"""Occupancy over time: sweeps are added one by one, in constant memory, and summed up for each channel.

A channel is *busy* while a signal closes it, and *free* while it is vacant or holds only faint signals. All
other time is unknown, including the time that no sweep covers. Times are milliseconds since 1970, in UTC.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from statistics import median
from typing import Literal, TypeAlias

from measure.findings import NARROW_KINDS, FoundSignal, LevelUnit, State
from measure.plans import Channel
from wscore.units import counted, from_db, to_db

Activity: TypeAlias = Literal["free", "busy", "unknown"]

KIND_NAMES = {
    "atsc": "ATSC TV",
    "ofdm": "OFDM TV",
    "analog-tv": "analog TV",
    "wideband": "wideband signal",
    "microphone": "microphone",
    "narrowband": "narrow signal",
}
MAX_COLUMNS = 360
"""When a timeline has more, its columns are joined in pairs."""
_FIRST_COLUMN_MS = 125
_MAX_CHANGES = 100
_SAME_SIGNAL_HZ = 100e3
_REAL_STREAK = 3
"""Noise does not give the same signal in this many sweeps in a row."""
_REAL_RISE_DB = 1.0
"""Noise does not raise a channel's level by this much."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ms(time: datetime) -> int:
    """Return milliseconds since 1970. A time without a zone is local."""
    return (time.astimezone(UTC) - _EPOCH) // timedelta(milliseconds=1)


def from_ms(time_ms: int) -> datetime:
    """Return the time in UTC."""
    return _EPOCH + timedelta(milliseconds=time_ms)


def iso_time(time_ms: int | None) -> str | None:
    """Return ISO 8601 text in UTC, to the millisecond."""
    return None if time_ms is None else from_ms(time_ms).isoformat(timespec="milliseconds")


@dataclass(frozen=True)
class ChannelReading:
    """One channel in one sweep."""

    channel: Channel
    state: State
    usable: bool
    level: float | None = None
    signals: tuple[FoundSignal, ...] = ()
    reason: str = ""
    """Why the state is unknown. Beside narrow signals, why television is not ruled out."""
    closed: bool = False
    """Whether the rules or the plan close the channel, whatever is in it."""

    def closing_signals(self, protect_faint: bool) -> list[FoundSignal]:
        """Return the signals that make the channel busy."""
        return [signal for signal in self.signals if protect_faint or not signal.faint]

    def activity(self, protect_faint: bool) -> Activity:
        """Return whether the channel is free, busy or unknown."""
        if self.state != "occupied":
            return "free" if self.state == "vacant" else "unknown"
        if not self.signals or self.closing_signals(protect_faint):
            return "busy"
        return "unknown" if self.reason else "free"

    @property
    def is_judged(self) -> bool:
        """Whether the sweep showed where in the channel there are signals, and where there are none."""
        return self.state == "vacant" or (bool(self.signals) and not self.reason)


@dataclass(frozen=True)
class SweepRecord:
    """One sweep of one sensor. Its readings stand for the time from `from_ms` to `until_ms`."""

    time_ms: int
    """When the sweep began."""
    from_ms: int
    until_ms: int
    unit: LevelUnit
    readings: tuple[ChannelReading, ...]
    false_alarm: float
    protect_faint: bool = False
    failure: str | None = None

    @property
    def noise_floor(self) -> float | None:
        """The median level of the free channels, which is the noise in the width of one channel."""
        free = (r.level for r in self.readings if r.activity(protect_faint=False) == "free")
        levels = [level for level in free if level is not None]
        return median(levels) if levels else None


@dataclass(frozen=True)
class ChannelChange:
    """A channel that became free, busy or unknown. With no channel, the sensor went down or came back."""

    time_ms: int
    channel: int | None
    activity: Activity | Literal["up", "down"]
    detail: str = ""

    def __str__(self) -> str:
        subject = "the radio" if self.channel is None else f"channel {self.channel}"
        return f"{subject} is {self.activity}{': ' * bool(self.detail)}{self.detail}"


@dataclass
class SignalTally:
    """The sweeps in which one kind of signal made a channel busy, at about one frequency."""

    kind: str
    low_hz: float
    high_hz: float
    """The lowest and highest centre frequency that was measured."""
    first_ms: int
    last_ms: int = 0
    sweeps: int = 0
    on_ms: int = 0
    peak_level: float | None = None
    peak_channel_level: float | None = None
    last_sweep: int = -1
    streak: int = 0
    longest_streak: int = 0
    system: str | None = None
    """Of digital television: the latest that was recognised."""


@dataclass
class ChannelTally:
    """The totals and the timeline of one channel."""

    channel: Channel
    closed: bool = False
    activity: Activity = "unknown"
    sweeps: int = 0
    """Those in which the radio worked."""
    judged_sweeps: int = 0
    free_ms: int = 0
    busy_ms: int = 0
    free_run_ms: int = 0
    longest_free_ms: int = 0
    last_busy_ms: int | None = None
    free_power: float = 0.0
    """The sum of the linear power over `free_levels` sweeps in which it was free."""
    free_levels: int = 0
    peak_level: float | None = None
    signals: list[SignalTally] = field(default_factory=list)
    free_by_column_ms: list[int] = field(default_factory=list)
    busy_by_column_ms: list[int] = field(default_factory=list)

    @property
    def free_level(self) -> float | None:
        """The mean level while the channel was free."""
        return to_db(self.free_power / self.free_levels) if self.free_levels else None

    def add(self, reading: ChannelReading, sweep: SweepRecord, after_gap: bool) -> None:
        """Add a reading to the totals."""
        duration_ms = sweep.until_ms - sweep.from_ms
        self.activity, self.closed = reading.activity(sweep.protect_faint), reading.closed
        if not (sweep.failure and self.activity == "unknown"):
            self.sweeps += 1
            self.judged_sweeps += reading.is_judged
        self.peak_level = _higher(self.peak_level, reading.level)
        if after_gap or self.activity != "free":
            self.free_run_ms = 0
        if self.activity == "free":
            self.free_ms += duration_ms
            self.free_run_ms += duration_ms
            self.longest_free_ms = max(self.longest_free_ms, self.free_run_ms)
            if reading.level is not None:
                self.free_power += from_db(reading.level)
                self.free_levels += 1
        elif self.activity == "busy":
            self.busy_ms += duration_ms
            self.last_busy_ms = sweep.time_ms
            for signal in reading.closing_signals(sweep.protect_faint):
                self._add_signal(signal, reading, sweep)

    def forget_levels(self) -> None:
        """Drop the levels, which cannot be compared with those in another unit."""
        self.free_power, self.free_levels, self.peak_level = 0.0, 0, None
        for seen in self.signals:
            seen.peak_level = None

    def likely_false_alarms(self, false_alarm: float) -> list[SignalTally]:
        """Return the signals that noise explains.

        Each was brief and did not raise the channel's level, and together they were in at most twice the
        share `false_alarm` of the sweeps.
        """
        if (quiet := self.free_level) is None:
            return []
        brief = [
            seen
            for seen in self.signals
            if seen.longest_streak < _REAL_STREAK
            and seen.peak_channel_level is not None
            and abs(seen.peak_channel_level - quiet) < _REAL_RISE_DB
        ]
        return brief if sum(seen.sweeps for seen in brief) <= 2 * false_alarm * self.sweeps else []

    def real_signals(self, false_alarm: float) -> list[SignalTally]:
        """Return the other signals."""
        noise = set(map(id, self.likely_false_alarms(false_alarm)))
        return [seen for seen in self.signals if id(seen) not in noise]

    def _add_signal(self, signal: FoundSignal, reading: ChannelReading, sweep: SweepRecord) -> None:
        hz = signal.frequency_hz
        for seen in self.signals:
            near = seen.high_hz - _SAME_SIGNAL_HZ <= hz <= seen.low_hz + _SAME_SIGNAL_HZ
            if seen.kind == signal.kind and (near or signal.kind not in NARROW_KINDS):
                break
        else:
            self.signals.append(seen := SignalTally(signal.kind, hz, hz, sweep.time_ms))
        seen.low_hz, seen.high_hz = min(seen.low_hz, hz), max(seen.high_hz, hz)
        seen.system = signal.system or seen.system
        seen.peak_level = _higher(seen.peak_level, signal.level)
        seen.peak_channel_level = _higher(seen.peak_channel_level, reading.level)
        if seen.last_sweep != self.sweeps:
            seen.streak = seen.streak + 1 if seen.last_sweep == self.sweeps - 1 else 1
            seen.longest_streak = max(seen.longest_streak, seen.streak)
            seen.last_sweep, seen.last_ms = self.sweeps, sweep.time_ms
            seen.sweeps += 1
            seen.on_ms += sweep.until_ms - sweep.from_ms


@dataclass
class OccupancyHistory:
    """All the sweeps of one sensor so far. A monitor's store holds this as JSON, so fields keep their names.

    Column `i` of each channel's timeline starts at `start_ms + i·column_ms`.
    """

    start_ms: int = 0
    end_ms: int = 0
    sweeps: int = 0
    failed_sweeps: int = 0
    unit: LevelUnit = "dBFS"
    false_alarm: float = 0.0
    """The highest that any sweep had."""
    failure: str | None = None
    """Set while the radio is down."""
    column_ms: int = _FIRST_COLUMN_MS
    channels: dict[int, ChannelTally] = field(default_factory=dict)
    changes: list[ChannelChange] = field(default_factory=list)
    """The latest, oldest first."""

    @property
    def known_ms(self) -> int:
        """The longest total time for which any one channel was free or busy."""
        return max((tally.free_ms + tally.busy_ms for tally in self.channels.values()), default=0)

    @property
    def duration_ms(self) -> int:
        """The time from the first sweep to the last. It is never less than the time measured."""
        return max(self.end_ms - self.start_ms, self.known_ms, 1)

    def add(self, sweep: SweepRecord) -> list[ChannelChange]:
        """Add a sweep, and return what it changed."""
        if not self.sweeps:
            self.start_ms = self.end_ms = sweep.from_ms
        if sweep.unit != self.unit and any(reading.level is not None for reading in sweep.readings):
            self.unit = sweep.unit
            for tally in self.channels.values():
                tally.forget_levels()
        changes, after_gap = self._changes(sweep), sweep.from_ms > self.end_ms
        self.changes = [*self.changes, *changes][-_MAX_CHANGES:]
        self.sweeps += 1
        self.failed_sweeps += sweep.failure is not None
        self.failure, self.false_alarm = sweep.failure, max(self.false_alarm, sweep.false_alarm)
        self.end_ms = max(self.end_ms, sweep.until_ms)
        parts = self._column_parts(sweep)
        for reading in sweep.readings:
            if reading.channel.number not in self.channels:
                self.channels[reading.channel.number] = ChannelTally(reading.channel)
            tally = self.channels[reading.channel.number]
            tally.add(reading, sweep, after_gap)
            if tally.activity != "unknown":
                timeline = tally.free_by_column_ms if tally.activity == "free" else tally.busy_by_column_ms
                for column, part_ms in parts:
                    timeline += [0] * (column + 1 - len(timeline))
                    timeline[column] += part_ms
        return changes

    def columns_of(self, sweep: SweepRecord) -> range:
        """Return the columns that a sweep touches. A clock that was set back can put it before them all."""
        low_ms, high_ms = max(sweep.from_ms - self.start_ms, 0), max(sweep.until_ms - self.start_ms, 0)
        return range(low_ms // self.column_ms, -(-high_ms // self.column_ms))

    def _changes(self, sweep: SweepRecord) -> list[ChannelChange]:
        """Return the changes. Those of the first sweep, and those that a failure explains, are left out."""
        changes = []
        if (sweep.failure is None) != (self.failure is None):
            state: Literal["up", "down"] = "up" if sweep.failure is None else "down"
            changes.append(ChannelChange(sweep.until_ms, None, state, sweep.failure or ""))
        for reading in sweep.readings:
            tally, now = self.channels.get(reading.channel.number), reading.activity(sweep.protect_faint)
            if tally is None or tally.activity == now or (sweep.failure and now == "unknown"):
                continue
            if tally.activity == "unknown" and (self.failure or not tally.sweeps):
                continue
            detail = describe_signals(reading.closing_signals(sweep.protect_faint))
            detail = reading.reason if now == "unknown" else detail
            changes.append(ChannelChange(sweep.time_ms, reading.channel.number, now, detail))
        return changes

    def _column_parts(self, sweep: SweepRecord) -> list[tuple[int, int]]:
        """Widen the columns until they reach the sweep's end, and return its time in each that it touches."""
        while self.end_ms - self.start_ms > MAX_COLUMNS * self.column_ms:
            self.column_ms *= 2
            for tally in self.channels.values():
                for timeline in (tally.free_by_column_ms, tally.busy_by_column_ms):
                    timeline[:] = [sum(timeline[at : at + 2]) for at in range(0, len(timeline), 2)]
        low_ms, high_ms, width_ms = (
            sweep.from_ms - self.start_ms,
            sweep.until_ms - self.start_ms,
            self.column_ms,
        )
        return [
            (column, min(high_ms, (column + 1) * width_ms) - max(low_ms, column * width_ms))
            for column in self.columns_of(sweep)
        ]


def describe_signals(signals: Sequence[FoundSignal]) -> str:
    """Name signals in a few words, with the frequencies of up to three narrow ones."""
    wide = dict.fromkeys(_wide_name(signal) for signal in signals if signal.kind not in NARROW_KINDS)
    narrow = [signal for signal in signals if signal.kind in NARROW_KINDS]
    if not narrow:
        return ", ".join(wide)
    kinds = {signal.kind for signal in narrow}
    noun = KIND_NAMES["narrowband" if len(kinds) > 1 else kinds.pop()]
    noun = "faint signal" if all(signal.faint for signal in narrow) else noun
    places = ", ".join(f"{signal.frequency_hz / 1e6:.2f}" for signal in narrow)
    listed = f"{noun}{'s' * (len(narrow) > 1)} at {places} MHz"
    return ", ".join([*wide, listed if len(narrow) <= 3 else counted(len(narrow), noun)])


def _wide_name(signal: FoundSignal) -> str:
    name = signal.system or KIND_NAMES[signal.kind]
    return f"{name} ({signal.mode})" if signal.mode else name


def _higher(one: float | None, other: float | None) -> float | None:
    return other if one is None else one if other is None else max(one, other)
