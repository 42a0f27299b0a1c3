"""`monitor`: sweep one or many radios for hours or weeks, keep a store, and serve a page and metrics."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from measure.occupancy.history import iso_time
from measure.occupancy.summary import ChannelOccupancy, OccupancySummary, summarise
from measure.plans import format_channels
from measure.sensing.config import SensingConfig
from radio.drivers.address import parse_address
from radio.interface import Radio
from wscore.arguments import DEFAULT_PLAN, parameter
from wscore.clock import SystemClock
from wscore.errors import FileError, InputError, NetworkError, issue_warning
from wscore.files.text import FilePath
from wscore.results import Columns, TabularResult, columns_of
from wsradio.api.config import MONITOR_PORT, MonitorConfig
from wsradio.api.monitor_runner import MonitorRunner, as_text
from wsradio.api.sense import SenseRequest
from wsradio.api.sources import is_live
from wsradio.api.sweep_loop import SweepLoop
from wsradio.monitoring.sensor import SensorInfo
from wsradio.monitoring.store import MonitorStore
from wsradio.pages.server import PageServer, Route, json_route

_WAKE_EVERY_S = 0.1


@dataclass(frozen=True)
class SensorOutcome:
    """One sensor of a monitor. `occupancy` covers all its sweeps in the store, including earlier runs."""

    name: str
    source: str
    up: bool
    failure: str | None
    """Why it is down."""
    sweeps: int
    """The whole sweeps of this run."""
    unit: str
    simulated: bool
    occupancy: OccupancySummary = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        """Return its entry in the JSON document."""
        return vars(self) | {"occupancy": self.occupancy.to_json()}


@dataclass(frozen=True)
class MonitorResult(TabularResult):
    """What a monitor found. `occupancy` joins its sensors: each channel has the figures of the worst one.

    `to_dataframe()` has a row for each channel of each sensor.
    """

    store: Path
    page_url: str
    sensors: tuple[SensorOutcome, ...]
    occupancy: OccupancySummary = field(repr=False)
    simulated: bool
    failure: str | None
    """Set where the latest sweeps could not be saved."""

    _SUMMARY = ("store", "sensors")

    def _summary(self) -> dict[str, Any]:
        free = format_channels(self.occupancy.always_free)
        return {"always_free": free, "sweeps": self.occupancy.sweeps} | super()._summary()

    def _columns(self) -> Columns:
        rows = [(sensor.name, channel) for sensor in self.sensors for channel in sensor.occupancy.channels]
        channels = [channel for _, channel in rows]
        return {"sensor": [name for name, _ in rows]} | columns_of(channels, ChannelOccupancy)

    def _document(self) -> dict[str, Any]:
        sensors = [sensor.to_json() for sensor in self.sensors]
        return vars(self) | {"sensors": sensors, "occupancy": self.occupancy.to_json()}


def monitor(
    sources: str | Radio | Iterable[str | Radio] | None = None,
    *,
    store: FilePath | None = None,
    plan: FilePath = DEFAULT_PLAN,
    channels: str | int | Iterable[int] | None = None,
    rules: FilePath | None = None,
    duration_s: float | None = None,
    interval_s: float = MonitorConfig.interval_s,
    dwell_s: float = SensingConfig.dwell_s,
    quick: bool = SensingConfig.quick,
    false_alarm: float = MonitorConfig.false_alarm,
    protect_faint: bool = SensingConfig.protect_faint,
    empty_band: bool = SensingConfig.empty_band,
    gain_db: float | None = None,
    bias_tee: bool = False,
    sample_rate_hz: float | None = None,
    max_size_bytes: float = MonitorConfig.max_size_bytes,
    host: str = MonitorConfig.host,
    port: int | None = None,
    stop: threading.Event | None = None,
    on_start: Callable[[str], None] | None = None,
    on_note: Callable[[str], None] | None = None,
) -> MonitorResult:
    """Sweep radios until Ctrl-C, `stop` or `duration_s`. Keep a store, and serve a page and /metrics.

    A radio that is missing or hangs is marked down and tried again, and its time is recorded as unknown.

    Args:
        sources: A radio's name or an open `Radio`, or a list of them. A sensor is named by its label, as
            "roof" in "rtlsdr#roof", or else by its source. None is the attached radio.
        store: The SQLite file to keep the sweeps in, which is continued if it exists. By default, a new one
            in the current folder, named by the date and time.
        plan: The channel plan, by name or as a file.
        channels: Such as "21-36,38" or [21, 22]. By default, the TV band.
        rules: The rules, by name or as a file. By default, the plan's own.
        duration_s: The time to run, in seconds. Each radio's first sweep is finished even if it takes longer.
        interval_s: The shortest time from the start of one sweep to the next, in seconds.
        dwell_s: The longest time to measure at each tuning, in seconds.
        quick: Whether to listen only as long as ATSC 1.0, microphones and strong stations need.
        false_alarm: The probability (Pfa) of calling a vacant channel occupied in one sweep. The default is
            far lower than that of `sense`, because a night has thousands of sweeps.
        protect_faint: Whether a narrow signal clearly under the rules' threshold closes its channel.
        empty_band: Whether to believe a dongle with an R828D tuner that receives nothing at all.
        gain_db: The radios' gain, in dB. By default it is lowered wherever the samples clip.
        bias_tee: Whether to put DC power on the antenna connectors.
        sample_rate_hz: The radios' sample rate, in Hz.
        max_size_bytes: The size that the store keeps to, in bytes, by thinning its old sweeps.
        host: The address to serve the page on. "0.0.0.0" lets anyone on the network read it.
        port: The page's port, or 0 for any. By default 7547, or any if that is taken.
        stop: An event that another thread sets to end the run.
        on_start: Called with the page's URL, once it is served.
        on_note: Called with a line for each change and each warning.

    Example:
        >>> result = wsradio.monitor("sim", channels="24", store="night.sqlite", duration_s=0.1, port=0)
        >>> result.occupancy.always_free
        [24]
    """
    config = MonitorConfig(interval_s, duration_s, false_alarm, max_size_bytes, host, port)
    sensing = SensingConfig(
        dwell_s=dwell_s,
        quick=quick,
        false_alarm=false_alarm,
        gain_db=gain_db,
        sample_rate_hz=sample_rate_hz,
        protect_faint=protect_faint,
        empty_band=empty_band,
    )
    request, note = SenseRequest.checked(plan, channels, rules, sensing), on_note or (lambda _: None)
    with ExitStack() as unstarted, ExitStack() as running:
        loops = [_sensor(source, request, config, bias_tee, unstarted) for source in _listed(sources)]
        _check_distinct([info for info, _ in loops])
        routes: dict[str, Route] = {}
        running.callback((server := _listen(routes, config)).close)
        kept = MonitorStore(_new_store_path() if store is None else store, config.max_size_bytes)
        running.callback(kept.close)
        _check_continues(kept, [info for info, _ in loops], request)
        note(f"Store: {kept.path}{_since(kept)}")
        runner = MonitorRunner(kept, loops)
        routes |= monitor_routes(runner, server.url)
        # From here on, each radio is closed by its own thread.
        unstarted.pop_all()
        running.callback(runner.stop)
        runner.start()
        with suppress(KeyboardInterrupt):
            note(f"Page: {server.url}")
            if on_start:
                on_start(server.url)
            _wait(runner, config.duration_s, stop or threading.Event(), note)
    if runner.error:
        raise runner.error
    return _result(runner, server.url)


def monitor_routes(runner: MonitorRunner, url: str) -> dict[str, Route]:
    """Return the routes of a monitor's server."""
    from wsradio.monitoring.metrics import MonitorMetrics
    from wsradio.pages.monitor import MonitorPage

    return MonitorPage(runner.store, runner.statuses).routes() | {
        "/metrics": MonitorMetrics(runner.store, runner.statuses).scrape,
        "/status.json": json_route(lambda: _result(runner, url).to_json()),
    }


def _listed(sources: str | Radio | Iterable[str | Radio] | None) -> Sequence[str | Radio | None]:
    return [sources] if isinstance(sources, str | Radio | None) else list(sources) or [None]


def _sensor(
    source: str | Radio | None,
    request: SenseRequest,
    config: MonitorConfig,
    bias_tee: bool,
    opened: ExitStack,
) -> tuple[SensorInfo, SweepLoop]:
    """Check a source, and return its sensor. A real radio that is named is opened later, in its thread."""

    def loop_of(given: str | Radio | None) -> SweepLoop:
        settings: dict[str, Any] = {"whole_channels": True, "bias_tee": bias_tee, "sim_clock": SystemClock()}
        return opened.enter_context(SweepLoop(given, request, config.interval_s, **settings))

    if not is_live(source):
        name = source.info.source if isinstance(source, Radio) else source
        raise InputError(f"{name} is not a radio", "Name a radio, or try sim. For a file, use sense.")
    loop, simulated = loop_of(source), False
    if isinstance(source, str) and not source.lower().startswith("sim"):
        parse_address(source.partition("#")[0])
    else:
        try:
            radio = loop.open()
        except InputError as error:
            if not (isinstance(source, str) and "#" in source):
                raise
            radio = (loop := loop_of(source.partition("#")[0])).open()
            issue_warning(f"{source} is the scene's first radio, because {error.cause}.")
        source, simulated = source if isinstance(source, str) else radio.info.source, radio.info.simulated
    rules = request.rules
    return SensorInfo(
        name=as_text(source.partition("#")[2] or source.rstrip("#")),
        source=as_text(source),
        simulated=simulated,
        plan=request.plan.title or request.plan.name,
        rules=f"{rules.title}, as of {rules.dated}. {rules.caveat}".strip() if rules else "",
        interval_s=float(config.interval_s),
        gain_db=None if request.config.gain_db is None else float(request.config.gain_db),
        protect_faint=bool(request.config.protect_faint),
    ), loop


def _check_distinct(sensors: Sequence[SensorInfo]) -> None:
    for at, sensor in enumerate(sensors):
        for other in sensors[:at]:
            if other.name == sensor.name:
                fix = "Give each its own label, as in rtlsdr:SERIAL#roof."
                raise InputError(f"two sensors are named '{sensor.name}'", fix)


def _listen(routes: dict[str, Route], config: MonitorConfig) -> PageServer:
    fix = f"Give another {parameter('port')}; 0 takes any free one."
    fix += f" Check {parameter('host')} too." * (config.host != MonitorConfig.host)
    if config.port is None:
        with suppress(NetworkError):
            return PageServer(routes, MONITOR_PORT, fix, config.host)
    return PageServer(routes, config.port or 0, fix, config.host)


def _new_store_path() -> Path:
    stem = f"monitor-{datetime.now():%Y%m%d-%H%M%S}"
    paths = (Path(f"{stem}{f'-{number}' * (number > 1)}.sqlite") for number in count(1))
    return next(path for path in paths if not path.exists())


def _check_continues(store: MonitorStore, sensors: Sequence[SensorInfo], request: SenseRequest) -> None:
    """Refuse to add sweeps that would be mixed up with those in the store."""
    if any(store.channels.get(channel.number, channel) != channel for channel in request.live_channels):
        fix = f"Give the {parameter('plan')} that it was made with, or name a new file."
        raise FileError(store.path, "its channels are those of another plan", fix)
    for sensor in sensors:
        if (known := store.sensors.get(sensor.name)) and known.info.simulated != sensor.simulated:
            cause = f"its sensor '{sensor.name}' is {'simulated' if known.info.simulated else 'a real radio'}"
            raise FileError(store.path, cause, "Use another label, or name a new file.")


def _since(store: MonitorStore) -> str:
    starts_ms = [sensor.occupancy.start_ms for sensor in store.sensors.values()]
    return f", which is continued from {iso_time(min(starts_ms))}" if starts_ms else ""


def _wait(
    runner: MonitorRunner, duration_s: float | None, stop: threading.Event, note: Callable[[str], None]
) -> None:
    """Pass on the notes until it is time to end."""
    until_s = time.monotonic() + (math.inf if duration_s is None else duration_s)
    while True:
        over = time.monotonic() >= until_s and all(sensor.has_reported for sensor in runner.sensors)
        while runner.notes:
            note(runner.notes.popleft())
        if over or runner.error or stop.wait(_WAKE_EVERY_S):
            return


def _result(runner: MonitorRunner, url: str) -> MonitorResult:
    with runner.store.lock:
        statuses = runner.statuses()
        sensors = tuple(
            SensorOutcome(
                s.history.info.name,
                s.history.info.source,
                s.state == "up",
                s.failure,
                s.sweeps,
                s.history.occupancy.unit,
                s.history.info.simulated,
                summarise([s.history.occupancy]),
            )
            for s in statuses
        )
        site = summarise([status.history.occupancy for status in statuses])
    simulated = any(sensor.simulated for sensor in sensors)
    return MonitorResult(runner.store.path, url, sensors, site, simulated, runner.store.failure)
