"""The general reader of analysers' files: lines of settings, then one or more traces.

`blocks` splits the file, `trace_columns` tells what each column holds, `settings` finds the units and the
RBW, and `makers` supplies what a maker leaves unsaid. Here the traces are collected, and one is chosen.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from measure.scans.formats.blocks import MAX_SETTINGS_LINES, NumberBlock, NumberedLine, read_blocks
from measure.scans.formats.makers import UNKNOWN_MAKER, Maker
from measure.scans.formats.points import PointLog, SweepColumns
from measure.scans.formats.settings import InstrumentSettings
from measure.scans.formats.trace_columns import (
    LIMIT_NAME,
    BlockColumns,
    TraceColumn,
    TraceKind,
    block_columns,
)
from measure.scans.formats.units import (
    blank_points_warning,
    level_unit,
    measured_levels,
    to_hertz,
    with_written_unit,
)
from measure.scans.scan import MAX_POINTS, Scan, too_many_points
from wscore.arguments import parameter
from wscore.arrays import Floats
from wscore.errors import InputError
from wscore.files.table_cells import HERTZ, plain_name, split_header
from wscore.files.tables import TableOptions
from wscore.files.text import FilePath

MAX_TRACES = 64

_TRACE_LABEL = re.compile(r"\W*(?:begin )?trace[\W_]*(\d{1,2}|[a-f])\b", re.IGNORECASE).match
_WINDOW_LABEL = re.compile(r"\W*(?:window|screen)\W+(\d{1,2}|[a-d])\b", re.IGNORECASE).match
_CHECK_THE_FILE = "Check that the file was saved whole, with a trace switched on."


@dataclass(eq=False)
class _Trace:
    """The readings of one trace, or of a block with a column for each sweep."""

    label: str
    """The trace's number or letter, if a line above its block gives one."""
    column: TraceColumn
    kind: TraceKind
    settings: InstrumentSettings
    unit: str | None
    log: PointLog | SweepColumns
    pending: list[tuple[Floats, Floats]] = field(default_factory=list)
    """The frequencies and levels of the open sweep, which may come in several blocks."""
    hz: Floats | None = None
    """The frequencies of `SweepColumns`."""
    blanks: int = 0
    varies: bool = False
    rows: int = 0

    @property
    def name(self) -> str:
        """What messages call the trace."""
        if self.column.header and not self.label:
            return f"'{self.column.header}'"
        return f"trace {self.label}" if self.label else f"column {self.column.number}"

    def add_block(self, hz: Floats, levels: Floats) -> None:
        """Add a block's points. They go on with the open sweep if they lie above it."""
        if self.pending and hz.min() < self.pending[-1][0].max():
            self.end_sweep()
        self.pending.append((hz, levels))
        if sum(len(part) for part, _ in self.pending) > MAX_POINTS:
            raise too_many_points()

    def end_sweep(self) -> None:
        """Move the open sweep into the log."""
        if self.pending and isinstance(self.log, PointLog):
            self.log.add_points(*map(np.concatenate, zip(*self.pending, strict=True)))
        self.pending = []


def read_traces(
    path: FilePath,
    lines: Iterator[NumberedLine],
    maker: Maker,
    options: TableOptions,
    level_column: str | None,
) -> Scan:
    """Read the trace that best shows the mean power, or that `level_column` names, with any peak trace."""
    reader = _TraceReader(path, maker, level_column)
    for block in read_blocks(path, lines, maker, options, reader.warnings):
        reader.add_block(block)
    return reader.finish()


def has_sweep_columns(path: FilePath, lines: Iterator[NumberedLine], options: TableOptions) -> bool:
    """Whether a file's first block has a column of frequencies, and then one for each of several sweeps."""
    if block := next(read_blocks(path, lines, UNKNOWN_MAKER, options, []), None):
        columns = block_columns(block, block.settings)
        return columns.are_sweeps and any(column.number <= 2 for column in columns.frequencies)
    return False


class _TraceReader:
    """Files each block's columns under their traces. Settings belong to the trace that was last named."""

    def __init__(self, path: FilePath, maker: Maker, level_column: str | None) -> None:
        self.warnings: list[str] = []
        self._path, self._maker, self._level_column = path, maker, level_column
        named = maker.file_name and re.match(maker.file_name, Path(path).name, re.IGNORECASE)
        self._settings: dict[str, list[str]] = {"": [Path(path).stem] if named else []}
        self._label, self._window, self._first_window = "", "", ""
        self._traces: dict[tuple[str, int, str, str | None], _Trace] = {}
        self._labels: set[str] = set()
        """The traces of which a block has been read."""
        self._zero_span = False

    def add_block(self, block: NumberBlock) -> None:
        """Read a block to its end."""
        own = self._file_settings(block.settings)
        others = (lines for label, lines in self._settings.items() if label != self._label)
        later = block.settings if self._label in self._labels else []
        settings = InstrumentSettings.of(chain(later, own, *others))
        if (settings.points or 0) > MAX_POINTS:
            raise too_many_points()
        if settings.frequency_unit not in (None, *HERTZ):
            self._zero_span = True
            return
        columns = block_columns(block, (self._settings[""] if self._label else []) + own + later)
        chosen = [c for c in columns.levels if self._level_column is None or self._is_chosen(c)]
        self._labels.add(self._label)
        are_sweeps = columns.are_sweeps if self._maker is UNKNOWN_MAKER else self._maker.columns_are_sweeps
        if not chosen:
            return
        if self._level_column is None and len(chosen) > 1 and are_sweeps:
            self._add_sweeps(block, columns, settings)
        else:
            self._add_traces(block, replace(columns, levels=chosen), settings, columns.levels[0])

    def _file_settings(self, lines: list[str]) -> list[str]:
        """File each line under its trace, and return the lines of the trace that comes next."""
        fresh: dict[str, list[str]] = {}
        for line in lines:
            if window := _WINDOW_LABEL(line):
                self._first_window = self._first_window or window[1]
                self._window = "" if window[1] == self._first_window else f" of window {window[1]}"
            # A row such as `Trace,1,2,3` names columns, and not a block.
            if (match := _TRACE_LABEL(line)) and not re.match(
                r"\W*(?:trace\W*)?\d{1,2}\b", line[match.end() :], re.I
            ):
                # An EMI receiver lists its final measurements of a few frequencies under `TRACE 1 FINAL`.
                self._label = match[1].upper() + " final" * ("final" in line.lower()) + self._window
            fresh.setdefault(self._label, []).append(line)
        for label in fresh.keys() - self._labels:
            # What stands between the frames of a spectrogram is not kept.
            self._settings[label] = (self._settings.get(label, []) + fresh[label])[:MAX_SETTINGS_LINES]
        if len(self._settings) > MAX_TRACES:
            raise _too_many_traces()
        return self._settings.setdefault(self._label, [])

    def _is_chosen(self, column: TraceColumn) -> bool:
        """Whether `level_column` names a column: by its header, mode or number, or by its trace's."""
        wanted = plain_name(self._level_column or "").replace("_", "")
        names = [
            column.header,
            split_header(column.header)[0],
            f"trace {self._label}",
            f"column {column.number}",
        ]
        names += [self._label, str(column.number)]
        words = column.description.split("_")
        names += [
            "".join(words[at:end])
            for at in range(len(words))
            for end in range(at + 1, at + 4)
            if words[at].isalpha()
        ]
        return bool(wanted) and wanted in {plain_name(name).replace("_", "") for name in names}

    def _trace(
        self,
        column: TraceColumn,
        kind: TraceKind,
        settings: InstrumentSettings,
        sweeps: SweepColumns | None = None,
    ) -> _Trace:
        """Return the trace that a column belongs to, which is new unless an earlier block had it."""
        unknown = self._maker.unknown_unit and re.search(
            self._maker.unknown_unit, settings.text, re.MULTILINE
        )
        unit = column.unit or settings.level_unit or ("db" if unknown else self._maker.level_unit)
        key = self._label, -len(self._traces) if sweeps else column.number, column.header, unit
        if key not in self._traces:
            if len(self._traces) >= MAX_TRACES:
                raise _too_many_traces()
            self._traces[key] = _Trace(self._label, column, kind, settings, unit, sweeps or PointLog())
        return self._traces[key]

    def _add_traces(
        self, block: NumberBlock, columns: BlockColumns, settings: InstrumentSettings, first: TraceColumn
    ) -> None:
        """Add a block in which each column of levels is a trace. `first` is the first such column."""
        if len(columns.levels) > MAX_TRACES:
            raise _too_many_traces()
        parts, rows = [block.first], len(block.first)
        for part in block.rest:
            parts.append(part)
            if (rows := rows + len(part)) > MAX_POINTS:
                raise too_many_points()
        values = np.concatenate(parts)
        for column in columns.levels:
            # The auto peak detector writes each point's maximum, and then its minimum.
            is_minimum = column.index > first.index and not column.description and "auto" in first.description
            if is_minimum and self._level_column is None:
                continue
            trace = self._trace(column, TraceKind.MINIMUM if is_minimum else column.kind, settings)
            axis = columns.frequency_of(column)
            hz, own = (
                self._hertz(axis, None if axis is None else values[:, axis.index], rows, settings),
                values[:, column.index],
            )
            # A shorter trace beside a longer one ends in blank cells, and zeros pad some files.
            padding = np.logical_and.accumulate((~(hz > 0) & ~(np.abs(own) > 0))[::-1])[::-1]
            trace.blanks += int(np.count_nonzero((np.isnan(hz) | np.isnan(own)) & ~padding))
            trace.rows = int(np.count_nonzero(~padding))
            if (kept := ~padding & ~np.isnan(hz)).any():
                levels = measured_levels(own[kept], trace.unit, settings.impedance_ohms)
                trace.varies |= bool(np.fmax.reduce(levels) > np.fmin.reduce(levels))
                trace.add_block(hz[kept], levels)

    def _add_sweeps(self, block: NumberBlock, columns: BlockColumns, settings: InstrumentSettings) -> None:
        """Add a block with a column for each sweep, a part at a time."""
        # A sweep that was never made may be filled with one value.
        made = [c for c in columns.levels if np.ptp(block.first[:, c.index]) != 0] or columns.levels
        sweeps, axis = SweepColumns(len(made)), columns.frequency_of(made[0])
        trace, stated = self._trace(made[0], TraceKind.AVERAGE, settings, sweeps), []
        blanks, filled = np.zeros((2, len(made)), np.int64)
        for part in chain([block.first], block.rest):
            values = part[:, [column.index for column in made]]
            stated.append(np.zeros(len(part)) if axis is None else part[:, axis.index].copy())
            placed = ~np.isnan(stated[-1])
            blanks += np.count_nonzero(np.isnan(values) | ~placed[:, None], axis=0)
            filled += np.count_nonzero(~np.isnan(values), axis=0)
            levels = measured_levels(values[placed].ravel(), trace.unit, settings.impedance_ohms)
            sweeps.add_points(levels.reshape(-1, len(made)))
        trace.rows, trace.blanks, trace.varies = sum(map(len, stated)), int(blanks[filled > 0].sum()), True
        hz = self._hertz(axis, np.concatenate(stated), trace.rows, settings)
        trace.hz = hz[~np.isnan(hz)]

    def _hertz(
        self, axis: TraceColumn | None, stated: Floats | None, rows: int, settings: InstrumentSettings
    ) -> Floats:
        """Return each row's frequency, from its column or else from the settings."""
        if axis is None or stated is None:
            return _stated_axis_hz(settings, rows)
        if np.any(stated < 0):
            raise InputError(f"column {axis.number} has a negative frequency", "Correct or remove its line.")
        return to_hertz(stated, axis.unit or settings.frequency_unit or self._maker.frequency_unit)

    def finish(self) -> Scan:
        """Return the scan of the best trace, with the peaks of a max-hold or peak trace."""
        traces = list(self._traces.values())
        if (wanted := self._level_column) and wanted.isdigit() and len(self._labels) > 1:
            # Where each trace has a block of its own, a number is that of a trace and not of a column.
            traces = [trace for trace in traces if trace.label == wanted]
        elif wanted is None:
            traces = [
                t for t in traces if t.kind != TraceKind.BLANK and not LIMIT_NAME.search(t.column.description)
            ]
            # Lists of markers and of peaks are far shorter than a trace.
            longest = max((trace.rows for trace in traces), default=0)
            traces = [trace for trace in traces if 5 * trace.rows >= longest]
        # A trace that is switched off, or a line drawn on the screen, has the same value in every row.
        traces = [trace for trace in traces if trace.varies] or traces
        if not traces:
            raise self._no_trace()
        best = min(traces, key=lambda trace: (isinstance(trace.log, PointLog), trace.kind))
        if wanted is not None:
            return self._scan(max(traces, key=lambda trace: str(trace.column.number) == wanted))
        scan, rest = self._scan(best), [trace for trace in traces if trace is not best]
        names = [trace.name for trace in traces]

        def name(trace: _Trace) -> str:
            return f"column {trace.column.number}" if names.count(trace.name) > 1 else trace.name

        read = f"{self._path}: read the levels in {name(best)}"
        held = [
            trace
            for trace in rest
            if trace.kind in (TraceKind.PEAK, TraceKind.MAX_HOLD) and trace.kind > best.kind
        ]
        if peak := max(held, key=lambda trace: trace.kind, default=None):
            peaks = self._scan(peak)
            if peaks.unit == scan.unit and np.array_equal(peaks.frequencies_hz, scan.frequencies_hz):
                scan = replace(
                    scan, peak_levels=np.maximum(scan.peak_levels, peaks.peak_levels), held_peaks=True
                )
                read += f" and the peaks in {name(peak)}"
                rest.remove(peak)
        if len(traces) == 1:
            return scan
        unread = f", and not {', '.join(map(name, rest[:5]))}" if rest else ""
        return replace(
            scan, warnings=(*scan.warnings, f"{read}{unread}. {parameter('level_column')} chooses.")
        )

    def _scan(self, trace: _Trace) -> Scan:
        trace.end_sweep()
        warnings = [*self.warnings, *blank_points_warning(self._path, trace.blanks)]
        if (points := trace.settings.points) and trace.rows < points and isinstance(trace.log, PointLog):
            share = f"{trace.rows:,} of its {points:,} points"
            warnings.append(f"{self._path}: {trace.name} has {share}. The file may have been cut short.")
        described = self._maker.name, level_unit(trace.unit)
        own = InstrumentSettings.of(self._settings[trace.label])
        rbw_hz = own.rbw_hz(self._maker.rbw_unit) or trace.settings.rbw_hz(self._maker.rbw_unit)
        if isinstance(trace.log, PointLog):
            scan = trace.log.to_scan(*described, rbw_hz=rbw_hz, warnings=warnings)
        else:
            assert trace.hz is not None
            scan = trace.log.to_scan(trace.hz, *described, rbw_hz=rbw_hz, warnings=warnings)
        of_peaks = trace.kind in (TraceKind.PEAK, TraceKind.MAX_HOLD)
        return replace(with_written_unit(scan, trace.unit), peak_detected=of_peaks)

    def _no_trace(self) -> InputError:
        if self._zero_span:
            cause = "the trace is in zero span, so it shows time and not frequency"
            return InputError(cause, "Sweep the band, and export that trace.")
        if self._level_column is not None:
            fix = f"Leave out {parameter('level_column')} to see which traces there are."
            return InputError(f"there are no levels in a trace or column '{self._level_column[:60]}'", fix)
        return InputError("there is no trace with frequencies and levels", _CHECK_THE_FILE)


def _stated_axis_hz(settings: InstrumentSettings, rows: int) -> Floats:
    """Return the frequencies of a trace that has no column of them."""
    start_hz, stop_hz, step_hz, centre_hz, span_hz = map(
        settings.axis_hz, ("start", "stop", "step", "centre", "span")
    )
    if (start_hz is None or stop_hz is None) and centre_hz and span_hz:
        start_hz, stop_hz = centre_hz - span_hz / 2, centre_hz + span_hz / 2
    if start_hz is None or not (stop_hz or step_hz):
        cause = "there is no column of frequencies, and no start and stop frequency above the levels"
        raise InputError(cause, "Export the scan with its frequencies or its settings.")
    if settings.points not in (None, rows):
        cause = f"there are {rows:,} rows for {settings.points:,} points, so their frequencies are not known"
        raise InputError(cause, _CHECK_THE_FILE)
    last_hz = stop_hz or start_hz + (step_hz or 0.0) * (rows - 1)
    if not 0 <= start_hz < last_hz < np.inf:
        raise InputError(
            "the stop frequency is not above the start", "Sweep the band, and export that trace."
        )
    # Settings with no unit may be in MHz.
    return to_hertz(np.linspace(start_hz, last_hz, rows), "hz" if last_hz >= 1e4 else None)


def _too_many_traces() -> InputError:
    return InputError(f"the file is over the limit of {MAX_TRACES} traces", "Export fewer traces.")
