"""The threads of a monitor: one for each sensor, and one that marks hung radios down and saves the store."""

import re
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median

from measure.occupancy.history import SweepRecord
from measure.occupancy.spectrum import ThinnedSpectrum
from measure.occupancy.summary import format_span
from measure.plans import format_channels
from wsradio.api.sense_result import SenseResult
from wsradio.api.sweep_loop import STALL_S, SweepLoop
from wsradio.monitoring.sensor import SensorHistory, SensorInfo
from wsradio.monitoring.status import SensorStatus
from wsradio.monitoring.store import MonitorStore

_CHECK_EVERY_S = 0.25
_SAVE_EVERY_S = 1.0
_STOP_WAIT_S = 3.0
"""A radio that hangs is not waited for longer than this. Its process ends with ours."""
_MAX_WARNINGS = 10
_MAX_NOTES = 1000
_HANGS = f"it has given no samples for {STALL_S:g} s"


def as_text(text: str) -> str:
    """Escape the bytes of a name that are not UTF-8, which neither SQLite nor a page can hold."""
    return text.encode(errors="backslashreplace").decode()


class MonitoredSensor:
    """One sensor of a running monitor. It puts its sweeps into the store, and its news into `notes`."""

    def __init__(self, info: SensorInfo, loop: SweepLoop, store: MonitorStore, notes: deque[str]) -> None:
        self.loop, self.name = loop, info.name
        self.has_reported = False
        self._store, self._notes = store, notes
        self._history = store.sensors.setdefault(info.name, SensorHistory(info))
        self._history.info = replace(info, sensitivities=self._history.info.sensitivities)
        self._history.mark_gap()
        self._swept_s = time.monotonic()
        self._sweep_s: float | None = None
        self._sweeps = self._outages = 0

    def status(self) -> SensorStatus:
        """Return its state now. A radio that hangs is down even before `check_for_hang` has recorded that."""
        failure = self._history.occupancy.failure if self.has_reported else None
        failure = failure or (_HANGS if self.loop.is_stalled else None)
        return SensorStatus(
            self._history,
            "down" if failure else "up" if self.has_reported else "starting",
            failure,
            time.monotonic() - self._swept_s,
            self._sweep_s,
            self._sweeps,
            self._outages,
        )

    def run(self) -> None:
        """Sweep until the loop is stopped."""
        with self.loop:
            for result, sweep in self.loop.sweeps(unattended=True):
                self.add(result, sweep)

    def check_for_hang(self) -> None:
        """Record that the radio is down, if it hangs. Its own thread is then blocked."""
        with self._store.lock:
            if self.loop.is_stalled and not (self.has_reported and self._history.occupancy.failure):
                self.add(*self.loop.failed_sweep(_HANGS))

    def add(self, result: SenseResult, sweep: SweepRecord) -> None:
        """Record a sweep, and note what it changed."""
        channels = [reading.channel for reading in sweep.readings]
        spectrum = ThinnedSpectrum.of(result.trace, channels) if result.trace and not sweep.failure else None
        sweep = replace(sweep, failure=sweep.failure and as_text(sweep.failure))
        with self._store.lock:
            was_down = self._history.occupancy.failure is not None
            news = [str(change) for change in self._store.add(self.name, sweep, spectrum)]
            if sweep.failure:
                self._outages += not (was_down and self.has_reported)
                news += [f"the radio is down: {sweep.failure}"] * (was_down and not self.has_reported)
            else:
                news += [_first_sweep(sweep)] * (not self._sweeps)
                news += [f"Warning: {warning}" for warning in self._describe(result)]
                self._sweeps += 1
                self._swept_s, self._sweep_s = time.monotonic(), (sweep.until_ms - sweep.time_ms) / 1e3
            self.has_reported = True
        self._notes.extend(f"{self.name}: {line}" for line in news)

    def _describe(self, result: SenseResult) -> list[str]:
        """Update the sensor's description from a sweep, and return the warnings that are new."""
        info, radio = self._history.info, self.loop.radio
        known = {_wording(warning) for warning in info.warnings}
        new = [as_text(w) for w in result.warnings if _wording(w) not in known][: _MAX_WARNINGS - len(known)]
        free = [c for c in result.channels if c.reading.activity(protect_faint=False) == "free"]
        reached = {
            "ATSC 1.0": [c.atsc_sensitivity for c in free if c.atsc_sensitivity is not None],
            "any TV": [c.tv_sensitivity for c in free if c.tv_sensitivity is not None],
            "microphones": [c.microphone_sensitivity for c in free if c.microphone_sensitivity is not None],
        }
        sensitivities = {kind: round(float(median(found)), 1) for kind, found in reached.items() if found}
        self._history.info = replace(
            info,
            description=as_text(result.description),
            serial=as_text(radio.info.serial) if radio and radio.info.serial else None,
            faint_below_dbm=result.faint_below_dbm,
            sensitivities=sensitivities or info.sensitivities,
            warnings=(*info.warnings, *new),
        )
        return new


def _wording(warning: str) -> str:
    """Return a warning without its numbers, which change from sweep to sweep."""
    return re.sub(r"[\d.,\s]+", " ", warning)


def _first_sweep(sweep: SweepRecord) -> str:
    usable = format_channels(reading.channel.number for reading in sweep.readings if reading.usable)
    took = format_span((sweep.until_ms - sweep.time_ms) / 1e3)
    return f"the first sweep took {took}; usable: {usable or 'none'}"


class MonitorRunner:
    """Runs the sensors until `stop`. The caller's thread only waits, so Ctrl-C cannot cut a write short."""

    def __init__(self, store: MonitorStore, loops: Sequence[tuple[SensorInfo, SweepLoop]]) -> None:
        self.store = store
        self.notes: deque[str] = deque(maxlen=_MAX_NOTES)
        """Lines for the user, to be taken from the left."""
        self.error: BaseException | None = None
        """What ended a thread, such as a setting that a radio refuses."""
        self.sensors = [MonitoredSensor(info, loop, store, self.notes) for info, loop in loops]
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def statuses(self) -> list[SensorStatus]:
        """Return the state of each sensor. Hold the store's lock to read their histories."""
        return [sensor.status() for sensor in self.sensors]

    def start(self) -> None:
        """Start the threads."""
        for job in (self._keep_store, *(sensor.run for sensor in self.sensors)):
            self._threads.append(threading.Thread(target=self._guarded, args=(job,), daemon=True))
            self._threads[-1].start()

    def stop(self) -> None:
        """End the sweeps and the saving. The store stays open."""
        for sensor in self.sensors:
            sensor.loop.stop.set()
        self._stopping.set()
        until_s = time.monotonic() + _STOP_WAIT_S
        for at, thread in enumerate(self._threads):
            thread.join(max(until_s - time.monotonic(), 0) if at else None)

    def _guarded(self, job: Callable[[], None]) -> None:
        try:
            job()
        except Exception as error:
            self.error = self.error or error

    def _keep_store(self) -> None:
        store, saved_s = self.store, time.monotonic()
        while not self._stopping.wait(_CHECK_EVERY_S):
            for sensor in self.sensors:
                sensor.check_for_hang()
            if time.monotonic() - saved_s < _SAVE_EVERY_S:
                continue
            failed, was_full = store.failure is not None, store.disk_was_full
            store.save()
            saved_s = time.monotonic()
            if store.failure and not failed:
                self.notes.append(
                    f"Warning: {store.path} cannot be written ({store.failure}). The monitor carries on, "
                    "and saves its totals when it can. Make room on the disk."
                )
            elif failed and not store.failure:
                self.notes.append(f"{store.path} is being written again.")
            if store.disk_was_full and not was_full:
                self.notes.append(
                    f"Warning: the disk is full, so old sweeps in {store.path} are thinned early."
                )
