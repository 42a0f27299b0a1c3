"""A week of four sensors in virtual time: the monitor's memory, its store, its page and the report.

Run: python -m bench.monitor_week [--days 7] [--sweep 8] [--store FILE]

Sweeping for a week would take a week. So a few sweeps of the simulator are played again and again, with new
noise, into the monitor's own recording code. The page and the metrics are fetched every virtual hour.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from urllib.request import urlopen

import numpy as np

from measure.occupancy.history import to_ms
from measure.sensing.config import SensingConfig
from wsradio.api.config import MonitorConfig
from wsradio.api.monitor import monitor_routes
from wsradio.api.monitor_runner import MonitorRunner
from wsradio.api.sense import SenseRequest
from wsradio.api.sweep_loop import SweepLoop
from wsradio.monitoring.sensor import SensorInfo
from wsradio.monitoring.store import MonitorStore
from wsradio.pages.server import PageServer

NAMES = ("roof", "stage", "foyer", "yard")
DEFAULT_SCENE = Path(__file__).parent.parent / "radio/sim/scenes/default.toml"
# Microphones that come and go, as frequencies in MHz: none, a rehearsal and a show.
EVENTS = ((), (496.2, 546.1), (496.2, 497.6, 546.1, 562.3, 563.9, 581.4))
HOUR_MS = 3_600_000


def sweeps_of_events(folder, request):
    """One real sweep of the default scene for each of `EVENTS`."""
    results = []
    for at, microphones in enumerate(EVENTS):
        added = "".join(
            f'{{ name = "{mhz}", frequency_mhz = {mhz}, level_dbm = -78 }},' for mhz in microphones
        )
        scene = Path(folder, f"event{at}.toml")
        scene.write_text(DEFAULT_SCENE.read_text().replace("microphones = [", f"microphones = [{added}"))
        with SweepLoop(
            f"sim:{scene}", request, 0, whole_channels=True, bias_tee=False, sim_clock=None
        ) as loop:
            results += [result for result, _ in islice(loop.sweeps(), 1)]
    return results


def event_at(time_ms):
    hour = time_ms / HOUR_MS % 24
    return 2 if 19 <= hour < 20.2 or 20.5 <= hour < 22 else 1 if 15 <= hour < 17 else 0


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def fetch_s(url):
    started_s = time.perf_counter()
    with urlopen(url) as reply:
        reply.read()
    return time.perf_counter() - started_s


def runner_on(store, request, names):
    def sensor(name):
        info = SensorInfo(name, f"sim#{name}", simulated=True, plan=request.plan.title, interval_s=1.0)
        return info, SweepLoop(None, request, 1, whole_channels=True, bias_tee=False, sim_clock=None)

    return MonitorRunner(store, [sensor(name) for name in names])


def fill(path, days, sweep_s, names=NAMES):
    """Record `days` that end now, and print the memory and the store's size for each."""
    request = SenseRequest.checked("us", None, None, SensingConfig(false_alarm=MonitorConfig.false_alarm))
    with tempfile.TemporaryDirectory() as folder:
        events = sweeps_of_events(folder, request)
    store = MonitorStore(path, MonitorConfig.max_size_bytes)
    runner, random = runner_on(store, request, names), np.random.default_rng(0)
    server = PageServer(monitor_routes(runner, ""), 0, "")
    step_ms, largest = round(sweep_s * 1e3), 0
    start_ms = to_ms(datetime.now(UTC)) - round(days * 24 * HOUR_MS)
    for number, since_ms in enumerate(range(0, round(days * 24 * HOUR_MS), step_ms)):
        now_ms = start_ms + since_ms
        for at, sensor in enumerate(runner.sensors):
            result = events[event_at(now_ms)]
            if at == since_ms // (24 * HOUR_MS) and 3 <= now_ms / HOUR_MS % 24 < 3.7:
                result, _ = sensor.loop.failed_sweep("it was unplugged")
            else:
                levels = result.trace.levels + random.normal(0, 0.3, result.trace.levels.shape)
                result = replace(result, trace=replace(result.trace, levels=levels))
            sensor.add(result, result.to_record(now_ms, now_ms, now_ms + step_ms))
        if number % 20 == 0:
            store.save()
            assert store.failure is None
            largest = max(largest, sum(file.stat().st_size for file in path.parent.glob(f"{path.name}*")))
        if (since_ms + step_ms) % HOUR_MS < step_ms:
            fetch_s(server.url), fetch_s(f"{server.url}metrics")
        if (since_ms + step_ms) % (24 * HOUR_MS) < step_ms:
            day = (since_ms + step_ms) // (24 * HOUR_MS)
            print(
                f"Day {day}: {resident_mb():.0f} MB resident; the store at most {largest / 1e6:.0f} MB",
                flush=True,
            )
    server.close()
    store.close()


def measure(path):
    """Time the page with every sensor's part drawn anew, and the whole `report` command."""
    started_s = time.perf_counter()
    store = MonitorStore(path, MonitorConfig.max_size_bytes)
    print(f"Opening the store: {time.perf_counter() - started_s:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        request = SenseRequest.checked("us", None, None, SensingConfig())
        runner, result = runner_on(store, request, NAMES), sweeps_of_events(folder, request)[0]
        server = PageServer(monitor_routes(runner, ""), 0, "")
        times_s = []
        for _ in range(110):
            for sensor in runner.sensors:
                now_ms = store.sensors[sensor.name].occupancy.end_ms
                sensor.add(result, result.to_record(now_ms, now_ms, now_ms + 1))
            times_s.append(fetch_s(server.url))
        print(f"The page: {np.median(times_s):.2f} s, and {max(times_s):.2f} s at worst")
        print(f"/metrics: {fetch_s(f'{server.url}metrics'):.3f} s")
        server.close()
        store.close()
        started_s, report = time.perf_counter(), Path(folder, "report.html")
        subprocess.run([sys.executable, "-m", "wsradio", "report", path, "-o", report], check=True)
        print(f"The report: {time.perf_counter() - started_s:.1f} s for {report.stat().st_size / 1e6:.1f} MB")


def main():
    parser = argparse.ArgumentParser(description="A week of four sensors in virtual time.")
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--sweep", type=float, default=8, help="the seconds that a sweep takes")
    parser.add_argument("--store", type=Path, help="keep the store here; one that exists is only measured")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = given.store or Path(folder, "week.sqlite")
        if not path.exists():
            fill(path, given.days, given.sweep)
        measure(path)


if __name__ == "__main__":
    main()
