"""`watch`: repeated sensing, with the occupancy and the spectrum over time."""

from collections import Counter
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from datetime import datetime
from itertools import islice

import numpy as np

from measure.findings import LevelUnit, SpectrumTrace
from measure.occupancy.history import OccupancyHistory, SweepRecord
from measure.occupancy.summary import summarise
from measure.scans.scan import SweepLog
from measure.sensing.config import SensingConfig
from radio.interface import Radio
from wscore.arguments import DEFAULT_PLAN, parameter
from wscore.arrays import Floats, Ints, from_db_array, to_db_array
from wscore.clock import SystemClock
from wscore.errors import FileError, InputError
from wscore.files.text import FilePath
from wsradio.api.config import WatchConfig
from wsradio.api.sense import SenseRequest
from wsradio.api.sense_files import SenseOutputs
from wsradio.api.sense_result import SensedChannel, SenseResult
from wsradio.api.sources import is_live
from wsradio.api.sweep_loop import SweepLoop

_HISTORY_STEP_HZ = 25e3


def watch(
    source: str | Radio | None = None,
    *,
    plan: FilePath = DEFAULT_PLAN,
    channels: str | int | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = SensingConfig.dwell_s,
    quick: bool = SensingConfig.quick,
    false_alarm: float = SensingConfig.false_alarm,
    protect_faint: bool = SensingConfig.protect_faint,
    empty_band: bool = SensingConfig.empty_band,
    gain_db: float | None = None,
    bias_tee: bool = False,
    sample_rate_hz: float | None = None,
    interval_s: float = WatchConfig.interval_s,
    count: int | None = None,
    duration_s: float | None = None,
    whole_channels: bool = False,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    export_rtl_power: FilePath | None = None,
    export_wwb: FilePath | None = None,
    log: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Generator[SenseResult, None, None]:
    """Sweep a live radio again and again, and yield a result, as `sense` gives, for each sweep.

    A result's states are those of its own sweep. Its `watch`, `clear_stretches` and `trace`, and each
    channel's `occupancy`, cover all the sweeps so far. A channel that a signal closed is not usable until the
    rules' availability check has passed. The plot and the exports are saved when the watch ends or is closed.

    A radio that fails after the first sweep is tried again every few seconds. Each failed try counts as a
    sweep, and its result has `failure` set and its channels unknown.

    Args:
        source: A radio's name, or an open `Radio`, which stays open. None is the attached radio.
        plan: The channel plan, by name or as a file.
        channels: Such as "21-36,38" or [21, 22]. By default, the TV band.
        rules: The rules, by name or as a file. By default, the plan's own.
        dwell_s: The longest time to measure at each tuning, in seconds.
        quick: Whether to listen only as long as ATSC 1.0, microphones and strong stations need.
        false_alarm: The probability (Pfa) of calling a vacant channel occupied in one sweep.
        protect_faint: Whether a narrow signal clearly under the rules' threshold closes its channel.
        empty_band: Whether to believe a dongle with an R828D tuner that receives nothing at all.
        gain_db: The radio's gain, in dB. By default it is lowered wherever the samples clip.
        bias_tee: Whether to put DC power on the antenna connector.
        sample_rate_hz: The radio's sample rate, in Hz.
        interval_s: The shortest time from the start of one sweep to the next, in seconds.
        count: The number of sweeps. Without it, a named simulator runs in real time.
        duration_s: The time to watch, in seconds. Without this or `count` there is no end.
        whole_channels: Whether to measure the rest of a channel after TV is found in it. That is slower, but
            leaves no gaps in `result.plot()`. Saving the plot or an export implies it.
        output: A file to save the last result in: JSON, or a table if the name ends in .csv, .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the spectrum and the waterfall in.
        export_rtl_power: A file to save the spectrum in, as rtl_power CSV.
        export_wwb: A file to save the spectrum in, as Wireless Workbench CSV.
        log: A CSV file to append each sweep's states to.
        on_progress: Called with the fraction of the current sweep that is done, from 0 to 1.

    Example:
        >>> for result in wsradio.watch("sim", channels="30", count=2):
        ...     print(result.sweeps, result.channel(30).occupancy)
    """
    sensing = SensingConfig(
        dwell_s, false_alarm, gain_db, sample_rate_hz, protect_faint, empty_band=empty_band, quick=quick
    )
    request = SenseRequest.checked(plan, channels, rules, sensing)
    if not is_live(source):
        cause = f"{parameter('watch')} needs a live radio, and this is a file"
        raise InputError(cause, "Sense the file once, or try sim.")
    config = WatchConfig(interval_s, count, duration_s)
    outputs = SenseOutputs(plot, export_rtl_power, export_wwb, log, output).checked(plan, rules)

    loop = SweepLoop(
        source,
        request,
        config.interval_s,
        whole_channels=whole_channels or outputs.need_spectrum,
        bias_tee=bias_tee,
        sim_clock=SystemClock() if config.count is None else None,
        on_progress=on_progress,
    )

    def results() -> Generator[SenseResult, None, None]:
        history, result = SweepHistory(), None
        try:
            with loop:
                for swept, record in islice(loop.sweeps(config.duration_s), config.count):
                    result = history.added(swept, record)
                    try:
                        outputs.append_to_log(result)
                    except FileError as error:
                        lost = f"Sweeps are missing from the log. {error.cause}."
                        result = replace(result, warnings=(*result.warnings, lost))
                    yield outputs.with_warnings(result)
        finally:
            if result is not None:
                outputs.save(result)

    return results()


class SweepHistory:
    """The occupancy and spectra of the sweeps so far, on one grid because their frequencies may differ."""

    def __init__(self) -> None:
        self._log = SweepLog()
        self._unit: LevelUnit = "dBFS"
        self._bins: Ints | None = None
        self._history = OccupancyHistory()
        self._known: Counter[int] = Counter()
        self._occupied: Counter[int] = Counter()

    def added(self, result: SenseResult, record: SweepRecord) -> SenseResult:
        """Add a sweep, and return its result with the occupancy and the trace over all sweeps."""
        self._history.add(record)
        channels = tuple(map(self._with_occupancy, result.channels))
        if self._bins is None or (result.trace and result.unit != self._unit):
            self._log, self._unit = SweepLog(), result.unit
            spans = [(c.low_hz / _HISTORY_STEP_HZ, c.high_hz / _HISTORY_STEP_HZ) for c in result.channels]
            self._bins = np.unique(np.concatenate([np.arange(int(low), int(high)) for low, high in spans]))
            self._log.add_segment((self._bins + 0.5) * _HISTORY_STEP_HZ)
        trace = self._extended_trace(self._bins, result.trace, result.time)
        summary = summarise([self._history])
        return replace(result, channels=channels, trace=trace, sweeps=summary.sweeps, watch=summary)

    def _with_occupancy(self, sensed: SensedChannel) -> SensedChannel:
        """Count the channel's state, and return it with its share of occupied sweeps."""
        number = sensed.channel
        self._known[number] += sensed.state != "unknown"
        self._occupied[number] += sensed.state == "occupied"
        known = self._known[number]
        return replace(sensed, occupancy=self._occupied[number] / known) if known else sensed

    def _extended_trace(
        self, bins: Ints, trace: SpectrumTrace | None, time: datetime | None
    ) -> SpectrumTrace | None:
        if trace is not None:
            self._log.add_sweep(np.arange(len(bins)), _resampled(trace, bins), time)
        try:
            return self._log.to_scan("watch", self._unit, rbw_hz=_HISTORY_STEP_HZ).trace()
        except InputError:
            return None


def _resampled(trace: SpectrumTrace, bins: Ints) -> Floats:
    """The level in each bin of the grid, from the mean power density in it. NaN where there is none."""
    levels = trace.mean_levels
    hz, power = trace.frequencies_hz[~np.isnan(levels)], from_db_array(levels[~np.isnan(levels)])
    if len(hz) < 2:
        return np.full(len(bins), np.nan)
    reach_hz = max(_HISTORY_STEP_HZ, 1.01 * float(np.median(np.diff(hz)))) / 2
    centres_hz = (bins + 0.5) * _HISTORY_STEP_HZ
    starts, stops = np.searchsorted(hz, centres_hz - reach_hz), np.searchsorted(hz, centres_hz + reach_hz)
    sums = np.add.reduceat(np.append(power, 0.0), np.column_stack([starts, stops]).ravel())[::2]
    means = sums / np.maximum(stops - starts, 1) * _HISTORY_STEP_HZ / trace.rbw_hz
    return np.where(stops > starts, to_db_array(means), np.nan)
