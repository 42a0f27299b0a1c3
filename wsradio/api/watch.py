"""Sensing again and again."""

from collections.abc import Callable, Generator, Iterable
from datetime import datetime
from itertools import count as count_up

from measure.sensing.report import ChannelFinding, Findings
from radio.sources import RadioSet, names_radio
from wscore.clock import SystemClock
from wscore.errors import InputError, RadioError
from wscore.files.text import FilePath
from wsradio.api.sensing.history import History
from wsradio.api.sensing.log import append_to_log, check_log
from wsradio.api.sensing.request import Request
from wsradio.api.sensing.result import SenseResult


def watch(
    source: str | None = None,
    *,
    plan: FilePath = "us",
    channels: str | Iterable[int] | None = None,
    rules: FilePath | None = None,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    bias_tee: bool = False,
    sample_rate_hz: float | None = None,
    whole_channels: bool = False,
    interval_s: float = 1.0,
    count: int | None = None,
    log: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Generator[SenseResult, None, None]:
    """Sweep a live radio again and again, and yield a result, as `sense` gives, for each sweep.

    A result's states are those of its own sweep. Its `trace`, and each channel's `occupancy`, cover all the
    sweeps so far. A channel that was occupied is not usable again until the rules' availability check has
    passed. Sweeps start at least `interval_s` apart. They stop after `count`, or when the radio fails.
    Each is appended to the CSV file `log`. The simulator keeps real time, unless `count` is given.
    """
    request = Request.checked(plan, channels, rules, dwell_s, false_alarm, gain_db)
    if not names_radio(source):
        raise InputError("--watch needs a live radio, and this is a file", "Leave it out, or try sim.")
    if not 0 <= interval_s <= 1e7:
        raise InputError(f"--interval cannot be {interval_s:g} seconds", "Write it like 10s or 5min.")
    if count is not None and count < 1:
        raise InputError(f"--count cannot be {count}", "Give 1 or more.")
    if log is not None:
        check_log(log)

    def results() -> Generator[SenseResult, None, None]:
        with RadioSet(SystemClock() if count is None else None) as radios:
            radio, history = radios.open(source, bias_tee=bias_tee), History()
            result = None
            for sweep in count_up(1):
                started_s = radio.clock.now_s()
                try:
                    swept = request.sweep(radio, sample_rate_hz, whole_channels, on_progress)
                except RadioError as error:
                    if result is None:
                        raise
                    swept = _unheard(request, result, error, radio.clock.utc())
                result = history.added(swept, radio.clock.now_s())
                if log is not None:
                    append_to_log(log, result)
                yield result
                if result.failure or sweep == count:
                    return
                radio.clock.sleep(started_s + interval_s - radio.clock.now_s())

    return results()


def _unheard(request: Request, last: SenseResult, error: RadioError, time: datetime) -> SenseResult:
    """The sweep of a radio that failed before its first sample. What it heard earlier no longer holds."""
    channels = [request.plan.channel(sensed.channel) for sensed in last.channels]
    unknown = tuple(ChannelFinding(channel, "unknown", reason="the radio failed") for channel in channels)
    findings = Findings(last.unit, unknown, simulated=last.simulated, failure=str(error))
    return request.result(findings, channels, last.source, last.description, time)
