"""The report of a saved `sense` result, which may be that of a watch."""

from collections.abc import Mapping
from datetime import datetime
from statistics import median
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from measure.findings import FoundSignal, LevelUnit, SignalKind, State
from measure.occupancy.history import ChannelReading, OccupancyHistory, SweepRecord, to_ms
from measure.occupancy.spectrum import ThinnedSpectrum
from measure.occupancy.stretches import ClearStretch
from measure.occupancy.summary import ChannelOccupancy, OccupancySummary, summarise
from measure.plans import Channel, format_channels
from wscore.files.documents import validate
from wscore.files.text import FilePath
from wsradio.pages.charts import Chart, level_range
from wsradio.pages.occupancy import band_map, mark_narrow_signals, shade_channels, spectrum_chart
from wsradio.pages.report import Decibels, Megahertz, ReportContent, SavedPart, SavedRules, SavedSpan, Share


class _SavedSignal(SavedPart):
    kind: SignalKind
    frequency_mhz: Megahertz
    level: Decibels | None = None
    faint: bool = False
    system: str | None = None
    mode: str | None = None


class _SavedChannel(SavedSpan):
    channel: int
    state: State
    usable: bool
    max_eirp_dbm: Decibels | None = None
    level: Decibels | None = None
    signals: tuple[_SavedSignal, ...] = ()
    tv_sensitivity: Decibels | None = None
    atsc_sensitivity: Decibels | None = None
    microphone_sensitivity: Decibels | None = None
    meets_thresholds: bool | None = None
    reason: str = ""
    restriction: str = ""
    closed: bool | None = None
    occupancy: Share | None = None

    def reading(self) -> ChannelReading:
        """Return it as a reading. Without `closed`, a vacant channel that is not usable is closed."""
        signals = tuple(
            FoundSignal(s.kind, s.frequency_mhz * 1e6, s.level, faint=s.faint, system=s.system, mode=s.mode)
            for s in self.signals
        )
        closed = self.state == "vacant" and not self.usable if self.closed is None else self.closed
        channel = Channel(self.channel, self.low_mhz * 1e6, self.high_mhz * 1e6)
        return ChannelReading(channel, self.state, self.usable, self.level, signals, self.reason, closed)


class _SavedWhitespace(SavedSpan):
    channels: list[int]
    max_eirp_dbm: Decibels | None = None


class _SavedStretch(SavedSpan):
    channels: tuple[int, ...]
    partly_used: tuple[int, ...] = ()


class _SavedOccupancy(SavedSpan):
    channel: int
    closed: bool
    always_free: bool
    free_share: Share
    busy_share: Share
    unknown_share: Share
    false_alarm_share: Share
    longest_free_s: Annotated[float, Field(ge=0)]
    free_level: Decibels | None
    peak_level: Decibels | None


class _SavedWatch(SavedPart):
    start: datetime
    end: datetime
    sweeps: int
    failed_sweeps: int
    gap_share: Share = 0.0
    ranking: list[int]
    channels: list[_SavedOccupancy]

    def summary(self, stretches: tuple[ClearStretch, ...]) -> OccupancySummary:
        """Return the summary that it was saved from."""
        channels = {
            c.channel: ChannelOccupancy(
                low_hz=c.low_mhz * 1e6,
                high_hz=c.high_mhz * 1e6,
                last_busy_ms=None,
                **c.model_dump(exclude={"low_mhz", "high_mhz"}),
            )
            for c in self.channels
        }
        ranked = tuple(channels[number] for number in self.ranking if number in channels)
        counts = self.sweeps, self.failed_sweeps
        return OccupancySummary(
            to_ms(self.start),
            to_ms(self.end),
            *counts,
            tuple(channels.values()),
            ranked,
            stretches,
            self.gap_share,
        )


class _SavedSpectrum(SavedPart):
    low_mhz: Megahertz
    step_mhz: Megahertz
    rbw_khz: Annotated[float, Field(gt=0)]
    levels: list[Decibels | None]


class _SavedSense(SavedPart):
    source: str
    description: str = ""
    simulated: bool = False
    time: datetime | None = None
    sweeps: int = 1
    plan: str
    rules: SavedRules | None = None
    unit: LevelUnit
    false_alarm: Annotated[float, Field(ge=1e-12, le=1)]
    protect_faint: bool = True
    """The first release had no faint signals, so every signal closed its channel."""
    dwell_for_thresholds_s: Annotated[float, Field(gt=0)] | None = None
    faint_below_dbm: Decibels | None = None
    channels: Annotated[list[_SavedChannel], Field(min_length=1)]
    whitespaces: list[_SavedWhitespace]
    clear_stretches: list[_SavedStretch] | None = None
    watch: _SavedWatch | None = None
    warnings: tuple[str, ...] = ()
    failure: str | None = None
    spectrum: _SavedSpectrum | None = None


def sense_report(document: Mapping[str, Any], origin: FilePath) -> ReportContent:
    """Return the report of what `sense` printed as JSON."""
    saved = validate(document, _SavedSense, origin)
    readings = tuple(channel.reading() for channel in saved.channels)
    channels, stretches = [reading.channel for reading in readings], _stretches(saved, readings)
    states = {r.channel.number: _state(r, saved.protect_faint) for r in readings}
    watch = saved.watch.summary(stretches) if saved.watch and saved.watch.sweeps > 1 else None
    usable = [channel for channel in saved.channels if channel.usable]
    free = [c for c in saved.channels if states[c.channel] in ("free", "closed")] or saved.channels
    reached = {
        "ATSC 1.0": [c.atsc_sensitivity for c in free if c.atsc_sensitivity is not None],
        "any TV": [c.tv_sensitivity for c in free if c.tv_sensitivity is not None],
        "microphones": [c.microphone_sensitivity for c in free if c.microphone_sensitivity is not None],
    }
    values = {
        "saved": saved,
        "watch": watch,
        "states": states,
        "chart": _chart(saved, readings, states),
        "band_map": band_map(channels, states, stretches),
        "stretches": stretches,
        "quietest": [c.channel for c in sorted(usable, key=lambda c: (c.occupancy or 0, c.level or 0))],
        "sensitivities": {kind: median(levels) for kind, levels in reached.items() if levels},
        "short": [c.channel for c in usable if c.meets_thresholds is False],
    }
    answer = watch.answer if watch else _answer(saved, [channel.channel for channel in usable])
    outcome = "pass" if (watch.always_free if watch else usable) else "inconclusive"
    warnings = [*saved.warnings, *([f"The radio failed: {saved.failure}"] if saved.failure else [])]
    return ReportContent("sense", "Free channels", answer, outcome, saved.simulated, values, warnings)


def _answer(saved: _SavedSense, usable: list[int]) -> str:
    word, total = "usable" if saved.rules else "free", len(saved.channels)
    if usable:
        verb = "are" if len(usable) > 1 else "is"
        return (
            f"{len(usable)} of {total} channel{'s' * (total > 1)} {verb} {word}: {format_channels(usable)}."
        )
    unknown = any(channel.state == "unknown" for channel in saved.channels)
    return f"No channel is {'known to be ' * unknown}{word}."


def _state(reading: ChannelReading, protect_faint: bool) -> str:
    activity = reading.activity(protect_faint)
    return "closed" if activity == "free" and not reading.usable else activity


def _stretches(saved: _SavedSense, readings: tuple[ChannelReading, ...]) -> tuple[ClearStretch, ...]:
    """Return the saved stretches, or work them out for a result that has none."""
    if saved.clear_stretches is not None:
        return tuple(
            ClearStretch(s.low_mhz * 1e6, s.high_mhz * 1e6, s.channels, s.partly_used)
            for s in saved.clear_stretches
        )
    # Such a result of a watch does not say where in a channel the earlier signals were.
    moved = {c.channel for c in saved.channels if c.occupancy and c.occupancy < 1}
    steady = tuple(reading for reading in readings if reading.channel.number not in moved)
    history = OccupancyHistory()
    history.add(SweepRecord(0, 0, 1, saved.unit, steady, saved.false_alarm, saved.protect_faint))
    return summarise([history]).clear_stretches


def _chart(saved: _SavedSense, readings: tuple[ChannelReading, ...], states: Mapping[int, str]) -> Chart:
    """Draw the spectrum, or each channel's level if none was saved."""
    channels = [reading.channel for reading in readings]
    if (kept := saved.spectrum) is not None:
        levels = np.array(kept.levels, float)
        spectrum = ThinnedSpectrum(kept.low_mhz * 1e6, kept.step_mhz * 1e6, kept.rbw_khz * 1e3, levels)
        chart = spectrum_chart(channels, states, spectrum, saved.unit)
        chart.add_line(spectrum.frequencies_hz / 1e6, levels, "trace", "highest level", fill=True)
        mark_narrow_signals(chart, spectrum, (signal for r in readings for signal in r.signals))
        return chart
    span_mhz = min(c.low_mhz for c in saved.channels), max(c.high_mhz for c in saved.channels)
    low, high = level_range(np.array([c.level for c in saved.channels], float))
    chart = Chart(span_mhz, (low - 5, high), "MHz", f"{saved.unit} in each channel").with_ticks()
    shade_channels(chart, channels, states)
    for c in saved.channels:
        if c.level is not None:
            inset_mhz, style = (c.high_mhz - c.low_mhz) / 6, f"solid {states[c.channel]}"
            chart.add_box(c.low_mhz + inset_mhz, c.high_mhz - inset_mhz, style, ys=(low - 5, c.level))
    return chart
