"""What an occupancy history shows: each channel's shares of time, their ranking, and the clear stretches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from measure.findings import NARROW_KINDS
from measure.occupancy.history import ChannelTally, OccupancyHistory, SignalTally, iso_time
from measure.occupancy.stretches import ClearStretch, Range, clear_stretches, keep_out
from measure.plans import Channel, format_channels
from wscore.units import counted

MIN_COVERAGE = 0.9
"""A channel is always free, or has clear stretches, only if this share of its sweeps could judge it."""
_NOTABLE_GAP = 0.001


@dataclass(frozen=True)
class ChannelOccupancy:
    """How one channel was used. The three shares are of the whole time, and add up to 1."""

    channel: int
    low_hz: float
    high_hz: float
    closed: bool
    """Whether the rules or the plan close it, whatever is in it."""
    free_share: float
    busy_share: float
    unknown_share: float
    longest_free_s: float
    """The longest time for which it was free without a break. A gap in the sweeps is a break."""
    free_level: float | None
    """The mean level while it was free."""
    peak_level: float | None
    last_busy_ms: int | None
    false_alarm_share: float
    """The part of `busy_share` that noise explains."""
    always_free: bool
    """Whether it was free whenever it was known, apart from `false_alarm_share`."""

    @property
    def busy_when_known(self) -> float | None:
        """The share of the measured time in which it was busy. None if it was never measured."""
        known = self.free_share + self.busy_share
        return self.busy_share / known if known else None

    def to_json(self) -> dict[str, Any]:
        """Return its entry in a JSON document, with frequencies in MHz."""
        shares = ("free_share", "busy_share", "unknown_share", "false_alarm_share")
        levels = {"free_level": self.free_level, "peak_level": self.peak_level}
        return {
            "channel": self.channel,
            "low_mhz": self.low_hz / 1e6,
            "high_mhz": self.high_hz / 1e6,
            "closed": self.closed,
            "always_free": self.always_free,
            **{name: round(getattr(self, name), 7) for name in shares},
            "longest_free_s": self.longest_free_s,
            **{name: level and round(level, 2) for name, level in levels.items()},
            "last_busy": iso_time(self.last_busy_ms),
        }


@dataclass(frozen=True)
class OccupancySummary:
    """What all the sweeps of one or more sensors show."""

    start_ms: int
    end_ms: int
    sweeps: int
    failed_sweeps: int
    channels: tuple[ChannelOccupancy, ...]
    """In order of frequency."""
    ranked: tuple[ChannelOccupancy, ...]
    """The open channels that were ever free: first by the time free, to 0.1%, and then by their level."""
    clear_stretches: tuple[ClearStretch, ...]
    """Clear in every sweep."""
    gap_share: float = 0.0
    """The share of the time in which no channel is known, at the worst sensor. Under 0.1% it is 0."""
    sensors: int = 1
    sensors_left_out: int = 0
    """Those that never found a channel free or busy, where others did."""

    @property
    def duration_s(self) -> float:
        """The time from the start of the first sweep to the end of the last."""
        return (self.end_ms - self.start_ms) / 1e3

    @property
    def ranking(self) -> list[int]:
        """The numbers of the `ranked` channels, best first."""
        return [channel.channel for channel in self.ranked]

    @property
    def always_free(self) -> list[int]:
        """The open channels in which no signal was found."""
        return [c.channel for c in self.channels if c.always_free and not c.closed]

    @property
    def answer(self) -> str:
        """Which channels stayed free, and whether any sensor is left out of that."""
        left_out = f" This leaves out {counted(self.sensors_left_out, 'sensor')} that could judge no channel."
        return self._free_channels() + left_out * bool(self.sensors_left_out)

    def _free_channels(self) -> str:
        if not any(channel.unknown_share < 1 for channel in self.channels):
            return "Nothing is known: no channel could be judged."
        if free := self.always_free:
            named = f"Channel{'s' * (len(free) > 1)} {format_channels(free)}"
            if self.sweeps - self.failed_sweeps == 1:
                return f"{named} {'were' if len(free) > 1 else 'was'} free in the only sweep."
            gaps = any(c.unknown_share >= _NOTABLE_GAP for c in self.channels if c.channel in free)
            when = (
                f"whenever {'they were' if len(free) > 1 else 'it was'} measured"
                if gaps
                else "the whole time"
            )
            return f"{named} stayed free {when}."
        if not self.ranking:
            several = self.sensors - self.sensors_left_out > 1
            return f"No open channel was found free at {'every sensor' if several else 'any time'}."
        best = self.ranked[0]
        share = format_share(best.free_share)
        stayed = "stayed" if all(c.busy_share for c in self.ranked) else "is known to have stayed"
        return f"No channel {stayed} free. The best was {best.channel}, free for {share} of the time."

    @property
    def extent(self) -> str:
        """How long the sweeps went on, and how much of that time they missed."""
        text = f"{counted(self.sweeps - self.failed_sweeps, 'sweep')} in {format_span(self.duration_s)}."
        return text + f" Gaps take up {format_share(self.gap_share)} of that time." * bool(self.gap_share)

    def to_json(self) -> dict[str, Any]:
        """Return its part of a JSON document."""
        return {
            "start": iso_time(self.start_ms if self.sweeps else None),
            "end": iso_time(self.end_ms if self.sweeps else None),
            "duration_s": self.duration_s,
            "sweeps": self.sweeps,
            "failed_sweeps": self.failed_sweeps,
            "gap_share": round(self.gap_share, 7),
            "sensors_left_out": self.sensors_left_out,
            "always_free": self.always_free,
            "ranking": self.ranking,
            "channels": [channel.to_json() for channel in self.channels],
            "clear_stretches": [stretch.to_json() for stretch in self.clear_stretches],
        }


def summarise(histories: Sequence[OccupancyHistory]) -> OccupancySummary:
    """Sum up the sensors of one site. Each channel has the figures of the sensor where it did worst.

    Levels of different sensors do not compare, so the ranking takes each over its sensor's quietest channel.
    """
    histories = [history for history in histories if history.sweeps]
    by_channel: dict[Channel, list[tuple[ChannelOccupancy, float]]] = {}
    clear: dict[Channel, bool] = {}
    avoided: list[Range] = []
    partly_used: set[int] = set()
    gap_share = 0.0
    # A sensor that was always down, or may be deaf, says nothing about the site.
    joined = [history for history in histories if history.known_ms] or histories
    for history in joined:
        levels = [tally.free_level for tally in history.channels.values()]
        quietest = min((level for level in levels if level is not None), default=0.0)
        duration_ms = history.duration_ms
        gap_share = max(gap_share, 1 - history.known_ms / duration_ms)
        for tally in history.channels.values():
            noise = tally.likely_false_alarms(history.false_alarm)
            real = tally.real_signals(history.false_alarm)
            occupancy = _occupancy(tally, duration_ms, noise, real)
            over_db = 0.0 if occupancy.free_level is None else occupancy.free_level - quietest
            by_channel.setdefault(tally.channel, []).append((occupancy, over_db))
            narrow = [seen for seen in real if seen.kind in NARROW_KINDS]
            judged = tally.judged_sweeps >= max(MIN_COVERAGE * tally.sweeps, 1)
            is_clear = judged and len(narrow) == len(real) and not tally.closed
            clear[tally.channel] = clear.get(tally.channel, True) and is_clear
            avoided += [keep_out(seen.kind, seen.low_hz, seen.high_hz) for seen in narrow]
            partly_used.update([tally.channel.number] * bool(narrow))
    channels, order = [], {}
    for _, found in sorted(by_channel.items(), key=lambda item: item[0].low_hz):
        worst = max((each for each, _ in found), key=_badness)
        channels.append(worst)
        if worst.free_share and not worst.closed:
            free = round(worst.free_share + worst.false_alarm_share, 3)
            order[worst] = -free, not worst.always_free, max(over_db for _, over_db in found)
    return OccupancySummary(
        min((history.start_ms for history in histories), default=0),
        max((history.end_ms for history in histories), default=0),
        sum(history.sweeps for history in histories),
        sum(history.failed_sweeps for history in histories),
        tuple(channels),
        tuple(sorted(order, key=order.__getitem__)),
        clear_stretches([channel for channel in clear if clear[channel]], avoided, partly_used),
        gap_share if gap_share >= _NOTABLE_GAP else 0.0,
        len(histories),
        len(histories) - len(joined),
    )


def format_share(share: float) -> str:
    """Format a share as a percentage, which is 0% or 100% only if it is exactly that."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - 1e-12:
        return ">99.9%"
    return f"{share:.1%}".replace(".0%", "%") if share < 0.1 or share > 0.99 else f"{share:.0%}"


def format_span(duration_s: float) -> str:
    """Format a time in its two largest units, as `3 d 4 h`, `8 h 5 min` or `45 s`."""
    if duration_s < 10:
        return f"{duration_s:.2g} s"
    left = round(duration_s)
    parts: list[str] = []
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)):
        count, left = divmod(left, size)
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(filter(None, parts[:2]))


def _occupancy(
    tally: ChannelTally, duration_ms: int, noise: Sequence[SignalTally], real: Sequence[SignalTally]
) -> ChannelOccupancy:
    noise_ms = min(sum(seen.on_ms for seen in noise), tally.busy_ms)
    return ChannelOccupancy(
        tally.channel.number,
        tally.channel.low_hz,
        tally.channel.high_hz,
        tally.closed,
        tally.free_ms / duration_ms,
        tally.busy_ms / duration_ms,
        (duration_ms - tally.free_ms - tally.busy_ms) / duration_ms,
        tally.longest_free_ms / 1e3,
        tally.free_level,
        tally.peak_level,
        tally.last_busy_ms,
        noise_ms / duration_ms,
        always_free=bool(tally.free_ms)
        and not real
        and noise_ms == tally.busy_ms
        and tally.judged_sweeps >= MIN_COVERAGE * tally.sweeps,
    )


def _badness(channel: ChannelOccupancy) -> tuple[bool, float, float]:
    return not channel.always_free, channel.busy_share - channel.false_alarm_share, -channel.free_share
