"""Sensing again and again."""

import math
from collections.abc import Callable, Generator, Iterable
from datetime import datetime

from measure.findings import ChannelFinding, Findings
from radio.interface import Radio
from radio.sources import RadioSet, names_radio
from wscore.arguments import check_count, check_range
from wscore.clock import SystemClock
from wscore.errors import InputError, RadioError
from wscore.files.text import FilePath
from wsradio.api.measure.sensing.history import History
from wsradio.api.measure.sensing.log import append_to_log
from wsradio.api.measure.sensing.outputs import Outputs
from wsradio.api.measure.sensing.request import Request
from wsradio.api.measure.sensing.result import SenseResult
from wsradio.api.tuning import check_tuning


def watch(
    source: str | None = None,
    *,
    plan: FilePath = "us",
    channels: str | int | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    bias_tee: bool = False,
    sample_rate_hz: float | None = None,
    interval_s: float = 1.0,
    count: int | None = None,
    plot: FilePath | None = None,
    export_rtl_power: FilePath | None = None,
    export_wwb: FilePath | None = None,
    log: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Generator[SenseResult, None, None]:
    """Sweep a live radio again and again, and yield a result, as `sense` gives, for each sweep.

    A result's states are those of its own sweep. Its `trace`, and each channel's `occupancy`, cover all the
    sweeps so far. A channel that was occupied is not usable until the rules' availability check has passed.

    Sweeps start at least `interval_s` apart. They stop after `count`, or when the radio fails. Each is
    appended to `log`; the plot and the exports are saved when the watch ends or is closed. The simulator
    keeps real time, unless `count` is given.
    """
    request = Request.checked(plan, channels, rules, dwell_s, false_alarm, gain_db)
    if not names_radio(source):
        raise InputError("--watch needs a live radio, and this is a file", "Leave it out, or try sim.")
    check_tuning(sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    check_range("--interval", interval_s, 0, 1e7, "s")
    check_count("--count", count, 1, 10**9)
    outputs = Outputs(plot, export_rtl_power, export_wwb, log).checked(plan, rules)

    def sweep(radio: Radio, last: SenseResult | None) -> SenseResult:
        try:
            return request.sweep(radio, sample_rate_hz, bool(outputs.of_spectrum), on_progress)
        except RadioError as error:
            if last is None:
                raise
            return _unheard(request, last, error, radio.clock.utc())

    def results() -> Generator[SenseResult, None, None]:
        history, result = History(), None
        try:
            with RadioSet(SystemClock() if count is None else None) as radios:
                radio = radios.open(source, bias_tee=bias_tee)
                while True:
                    started_s = radio.clock.now_s()
                    result = history.added(sweep(radio, result), radio.clock.now_s())
                    if log is not None:
                        append_to_log(log, result)
                    yield outputs.with_warnings(result)
                    if result.failure or result.sweeps >= (count or math.inf):
                        return
                    radio.clock.sleep(started_s + interval_s - radio.clock.now_s())
        finally:
            if result is not None:
                outputs.save_spectrum(result)

    return results()


def _unheard(request: Request, last: SenseResult, error: RadioError, time: datetime) -> SenseResult:
    """The sweep of a radio that failed before its first sample. What it heard earlier no longer holds."""
    channels = [request.plan.channel(sensed.channel) for sensed in last.channels]
    unknown = tuple(ChannelFinding(channel, "unknown", reason="the radio failed") for channel in channels)
    findings = Findings(last.unit, unknown, simulated=last.simulated, failure=str(error))
    return request.result(findings, channels, last.source, last.description, time)
