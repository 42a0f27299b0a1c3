"""The monitor's Prometheus metrics. docs/monitor.md lists them."""

from collections.abc import Callable, Iterator, Sequence

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wsradio.monitoring.status import SensorStatus
from wsradio.monitoring.store import MonitorStore

_MEDIA_TYPE = "text/plain; version=0.0.4"
_GAUGES = {
    "sensor_up": ("1 while the radio sweeps, and 0 while it starts, hangs or is missing.", ()),
    "sensor_info": ("Always 1.", ("source", "simulated")),
    "last_sweep_age_seconds": ("Time since the last whole sweep, or else since the start.", ()),
    "sweep_duration_seconds": ("How long the last whole sweep took.", ()),
    "noise_floor_db": ("Median level of the free channels.", ("unit",)),
    "channel_occupied": (
        "1 if a signal closes the channel, 0 if it is free. Absent if unknown.",
        ("channel",),
    ),
    "channel_usable": ("1 if the rules allow the channel now. 0 if not, or if it is unknown.", ("channel",)),
    "channel_faint": ("1 if the channel holds a faint signal. Absent if unknown.", ("channel",)),
    "channel_level_db": ("Power in the channel, noise included.", ("channel", "unit")),
}
_COUNTERS = {"sweeps": "Whole sweeps.", "sensor_outages": "Times that the radio went down."}


class MonitorMetrics(Collector):
    """Reads the sensors at each scrape, so that a sensor that is down has no stale verdicts."""

    def __init__(self, store: MonitorStore, statuses: Callable[[], Sequence[SensorStatus]]) -> None:
        self._store, self._statuses = store, statuses
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def scrape(self) -> tuple[bytes, str]:
        """Return the content of /metrics, and its media type."""
        return generate_latest(self._registry), _MEDIA_TYPE

    def collect(self) -> Iterator[Metric]:
        """Yield every metric."""
        families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
        for name, (text, labels) in _GAUGES.items():
            families[name] = GaugeMetricFamily(f"wsradio_{name}", text, labels=("sensor", *labels))
        for name, text in _COUNTERS.items():
            families[name] = CounterMetricFamily(f"wsradio_{name}", text, labels=("sensor",))
        with self._store.lock:
            for status in self._statuses():
                for name, labels, value in _samples(status):
                    if value is not None:
                        families[name].add_metric((status.history.info.name, *labels), float(value))
        yield from families.values()
        writable = float(self._store.failure is None)
        yield GaugeMetricFamily("wsradio_store_up", "0 while sweeps cannot be saved.", writable)
        yield GaugeMetricFamily("wsradio_store_size_bytes", "Size of the store.", self._store.size_bytes)


def _samples(status: SensorStatus) -> Iterator[tuple[str, tuple[str, ...], float | None]]:
    """Yield a metric's name, its labels after `sensor`, and its value."""
    info, sweep = status.history.info, status.history.latest
    yield "sensor_up", (), status.state == "up"
    yield "sensor_info", (info.source, str(info.simulated).lower()), 1
    yield "last_sweep_age_seconds", (), round(status.sweep_age_s, 3)
    yield "sweep_duration_seconds", (), status.sweep_s
    yield "sweeps", (), status.sweeps
    yield "sensor_outages", (), status.outages
    if sweep is None or status.state == "starting":
        return
    is_up = status.state == "up"
    yield "noise_floor_db", (sweep.unit,), sweep.noise_floor if is_up else None
    for reading in sweep.readings:
        channel, activity = str(reading.channel.number), reading.activity(sweep.protect_faint)
        yield "channel_usable", (channel,), is_up and reading.usable
        yield "channel_level_db", (channel, sweep.unit), reading.level if is_up else None
        if is_up and activity != "unknown":
            yield "channel_occupied", (channel,), activity == "busy"
            yield "channel_faint", (channel,), any(signal.faint for signal in reading.signals)
