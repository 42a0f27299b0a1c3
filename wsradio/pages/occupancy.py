"""The charts and rows that show a sensor's occupancy, on the monitor's page and in a report."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from measure.findings import NARROW_KINDS, FoundSignal
from measure.occupancy.history import (
    ChannelReading,
    ChannelTally,
    OccupancyHistory,
    SignalTally,
    describe_signals,
)
from measure.occupancy.spectrum import ThinnedSpectrum
from measure.occupancy.stretches import ClearStretch
from measure.occupancy.summary import ChannelOccupancy, OccupancySummary, summarise
from measure.plans import Channel
from wscore.arrays import Floats
from wscore.units import format_frequency
from wsradio.monitoring.sensor import RECENT_SWEEPS, SensorHistory
from wsradio.pages.charts import Chart, Tick, level_range, step_area, time_ticks
from wsradio.pages.rendering import format_time

_TIMELINE_UNITS = 1000
"""The width of a timeline in the coordinates of its paths."""
_LEAST_BUSY_HEIGHT = 0.3
"""One busy sweep in an hour must still be seen."""
_LEAST_WATERFALL_ROWS = 25
_MAX_CHANNEL_LABELS = 45
_MAX_LABELS_ON_A_PHONE = 14
_MAX_SIGNALS = 60
_NEAR_SIGNAL_HZ = 150e3


@dataclass(frozen=True)
class ChannelRow:
    """One channel's line in a sensor's table."""

    occupancy: ChannelOccupancy
    known_path: str
    busy_path: str
    """The timeline: the share of each column that was measured, and over it the share that was busy."""
    now: str
    """free, busy, closed or unknown."""
    remark: str


class SensorView:
    """What the templates show of one sensor. `is_live` says whether its latest sweep still holds."""

    def __init__(self, sensor: SensorHistory, *, is_live: bool = False) -> None:
        history = sensor.occupancy
        self.info, self.history, self._sensor = sensor.info, history, sensor
        self.summary = summarise([history])
        self.latest = sensor.latest if is_live else None
        self.channels = sorted((tally.channel for tally in history.channels.values()), key=lambda c: c.low_hz)
        readings = {r.channel.number: r for r in self.latest.readings} if self.latest else {}
        self.rows = [self._row(each, readings.get(each.channel)) for each in self.summary.channels]
        self.time_ticks = time_ticks(history.start_ms, history.end_ms) if sensor.info.timed else []

    @property
    def signals(self) -> list[tuple[int, SignalTally]]:
        """The signals that were on longest, with their channels, in order of frequency."""
        found = [
            (number, seen)
            for number, tally in self.history.channels.items()
            for seen in tally.real_signals(self.history.false_alarm)
        ]
        longest = sorted(found, key=lambda each: -each[1].on_ms)[:_MAX_SIGNALS]
        return sorted(longest, key=lambda each: each[1].low_hz)

    @property
    def signal_count(self) -> int:
        """The number of signals, of which `signals` may be a part."""
        return sum(len(t.real_signals(self.history.false_alarm)) for t in self.history.channels.values())

    def live_spectrum(self) -> Chart | None:
        """Return the latest spectrum, over the highest levels so far."""
        spectrum = next((each for _, each in reversed(self._sensor.recent) if each), None)
        if spectrum is None or (held := self._sensor.waterfall.spectra) is None:
            return None
        peaks = np.fmax.reduce(held.levels, axis=0, initial=np.nan)
        states = {row.occupancy.channel: row.now for row in self.rows}
        chart = spectrum_chart(self.channels, states, spectrum, self.history.unit, peaks)
        chart.add_line(held.frequencies_hz / 1e6, peaks, "peak", "highest so far")
        name = "latest sweep" if self.latest else "last sweep before the gap"
        chart.add_line(spectrum.frequencies_hz / 1e6, spectrum.levels, "trace", name, fill=True)
        if self.latest:
            mark_narrow_signals(chart, spectrum, (s for r in self.latest.readings for s in r.signals))
        return chart

    def live_waterfall(self) -> Chart | None:
        """Return a row for each recent sweep, with the newest at the top. A gap is one empty row."""
        recent, held = list(reversed(self._sensor.recent)), self._sensor.waterfall.spectra
        if held is None or not any(spectrum for _, spectrum in recent):
            return None
        blank, span_hz = np.full(held.levels.shape[1], np.nan), (held.low_hz, held.high_hz)
        levels = np.array(
            [each.on_span(*span_hz, held.step_hz).levels if each else blank for _, each in recent]
        )
        rows = min(max(len(recent), _LEAST_WATERFALL_ROWS), RECENT_SWEEPS)
        chart = Chart(_span_mhz(self.channels), (rows, 0), "MHz").with_ticks(y=False)
        chart.set_image(levels, (held.low_hz / 1e6, held.high_hz / 1e6), (0, len(recent)), self.history.unit)
        chart.y_ticks = [
            Tick(chart.y(at + 0.5), format_time(recent[at][0], date=False))
            for at in range(0, len(recent), rows // 4 + 1)
        ]
        return chart

    def whole_spectrum(self) -> Chart | None:
        """Return the highest and the usual levels over the whole time."""
        if (held := self._sensor.waterfall.spectra) is None:
            return None
        peaks = np.fmax.reduce(held.levels, axis=0, initial=np.nan)
        usual = np.full(len(peaks), np.nan)
        usual[~np.isnan(peaks)] = np.nanmedian(held.levels[:, ~np.isnan(peaks)], axis=0)
        chart = spectrum_chart(self.channels, overall_states(self.summary), held, self.history.unit, peaks)
        chart.add_line(held.frequencies_hz / 1e6, peaks, "peak", "highest")
        chart.add_line(held.frequencies_hz / 1e6, usual, "trace", "usual", fill=True)
        return chart

    def whole_waterfall(self) -> Chart | None:
        """Return the highest levels against time, with the start at the top."""
        waterfall, start_ms = self._sensor.waterfall, self.history.start_ms
        if (held := waterfall.spectra) is None:
            return None
        chart = Chart(_span_mhz(self.channels), (self.history.end_ms, start_ms), "MHz").with_ticks(y=False)
        times_ms = start_ms, start_ms + len(held.levels) * waterfall.column_ms
        chart.set_image(held.levels, (held.low_hz / 1e6, held.high_hz / 1e6), times_ms, self.history.unit)
        chart.y_ticks = self.time_ticks
        return chart

    def _row(self, occupancy: ChannelOccupancy, reading: ChannelReading | None) -> ChannelRow:
        now, remark = "unknown", ""
        if reading and self.latest:
            now = reading.activity(self.latest.protect_faint)
            shown = reading.closing_signals(self.latest.protect_faint) or reading.signals
            remark = reading.reason if now == "unknown" else describe_signals(shown)
            if now == "free" and reading.closed:
                now, remark = "closed", "by the rules or the plan"
            elif now == "free" and not reading.usable:
                remark = "was busy a moment ago"
        paths = _timeline(self.history, self.history.channels[occupancy.channel])
        return ChannelRow(occupancy, *paths, now, remark)


def _timeline(history: OccupancyHistory, tally: ChannelTally) -> tuple[str, str]:
    span_ms, known, busy = max(history.end_ms - history.start_ms, 1), [], []
    columns = zip_longest(tally.free_by_column_ms, tally.busy_by_column_ms, fillvalue=0)
    for at, (free_ms, busy_ms) in enumerate(columns):
        width_ms = max(min(history.column_ms, span_ms - at * history.column_ms), 1)
        known.append(min((free_ms + busy_ms) / width_ms, 1.0))
        busy.append(min(max(busy_ms / width_ms, _LEAST_BUSY_HEIGHT), 1.0) if busy_ms else 0.0)
    width = _TIMELINE_UNITS * history.column_ms / span_ms
    return step_area(known, width), step_area(busy, width)


def overall_states(summary: OccupancySummary) -> dict[int, str]:
    """Return each channel's style over the whole time: free, mixed, busy, closed or unknown."""

    def state(channel: ChannelOccupancy) -> str:
        if channel.busy_share > channel.false_alarm_share:
            return "mixed" if channel.free_share else "busy"
        return "closed" if channel.closed else "free" if channel.always_free else "unknown"

    return {channel.channel: state(channel) for channel in summary.channels}


def spectrum_chart(
    channels: Sequence[Channel],
    states: Mapping[int, str],
    spectrum: ThinnedSpectrum,
    unit: str,
    *more: Floats,
) -> Chart:
    """Return a chart with shaded channels, and room for the levels of `spectrum` and of `more` curves."""
    bandwidth = format_frequency(float(f"{spectrum.rbw_hz:.3g}"))
    chart = Chart(_span_mhz(channels), level_range(spectrum.levels, *more), "MHz", f"{unit} in {bandwidth}")
    shade_channels(chart, channels, states)
    return chart.with_ticks()


def shade_channels(chart: Chart, channels: Sequence[Channel], states: Mapping[int, str]) -> None:
    """Shade each channel by its state, and number it along the top."""
    span_mhz = chart.x_range[1] - chart.x_range[0]
    places = span_mhz * 1e6 / min(channel.width_hz for channel in channels)
    every = math.ceil(places / _MAX_CHANNEL_LABELS - 1e-6)
    on_a_phone = every * math.ceil(places / every / _MAX_LABELS_ON_A_PHONE)
    for at, channel in enumerate(channels):
        state = states.get(channel.number, "unknown")
        chart.add_box(
            channel.low_hz / 1e6, channel.high_hz / 1e6, f"band {state}", f"Channel {channel.number}"
        )
        if at % every == 0:
            style = state + " wide-only" * bool(at % on_a_phone)
            chart.top_ticks.append(Tick(chart.x(channel.centre_hz / 1e6), str(channel.number), style))


def mark_narrow_signals(chart: Chart, spectrum: ThinnedSpectrum, signals: Iterable[FoundSignal]) -> None:
    """Put a dot over each microphone and narrow signal. A faint one is hollow."""
    hz = spectrum.frequencies_hz
    for signal in signals:
        near = np.abs(hz - signal.frequency_hz) <= max(_NEAR_SIGNAL_HZ, spectrum.step_hz)
        top = float(np.fmax.reduce(spectrum.levels[near], initial=np.nan))
        if signal.kind in NARROW_KINDS and not math.isnan(top):
            style = "dot faint" if signal.faint else "dot signal"
            chart.add_dot(signal.frequency_hz / 1e6, top + 2, style, describe_signals([signal]))
            chart.legend[style] = "faint signal" if signal.faint else "microphone or narrow signal"


def band_map(
    channels: Sequence[Channel], states: Mapping[int, str], stretches: Iterable[ClearStretch]
) -> Chart:
    """Return a strip of the band, with the clear stretches over the channels."""
    chart = Chart(_span_mhz(channels), (0, 1), "MHz").with_ticks(y=False)
    shade_channels(chart, channels, states)
    for stretch in stretches:
        low_mhz, high_mhz = stretch.low_hz / 1e6, stretch.high_hz / 1e6
        chart.add_box(low_mhz, high_mhz, "stretch", f"{low_mhz:.3f} to {high_mhz:.3f} MHz", (0.25, 0.75))
        chart.legend["stretch"] = "clear for microphones"
    return chart


def _span_mhz(channels: Sequence[Channel]) -> tuple[float, float]:
    return min(c.low_hz for c in channels) / 1e6, max(c.high_hz for c in channels) / 1e6
