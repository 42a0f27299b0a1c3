"""A Mode I client: it finds the strongest access point, states its demand and learns the bands."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from radio.waveforms.beacon import BeaconFrame
from wscore.errors import RadioError
from wsradio.network.frames import BeaconPayload, ClientRequest, short_id, unpack
from wsradio.network.jobs import ListenDone, ListenJob, LogLine, SendDone, SendJob, SensorFailed, SensorResult
from wsradio.network.schedule import CLIENT_SLOTS, CycleSchedule, TimeWindow
from wsradio.network.sensor import Sensor
from wsradio.network.site import Site
from wsradio.network.values import FrequencySpan, as_dbm

ClientAction: TypeAlias = ListenJob | SendJob | LogLine

SEARCH_S = 1.0
_ROAMING_MARGIN_DB = 3.0
_CYCLES_BETWEEN_SCANS = 20
_REQUESTS_PER_TIMEOUT = 3
_LEAD_S = 0.25
_LONGEST_SLEEP_S = 0.1


@dataclass(frozen=True)
class ApCandidate:
    name: str
    rssi_dbm: float
    beacon: BeaconPayload
    heard_s: float
    origin_s: float
    """When a round began, on our clock."""


class ClientDevice:
    """Once it has chosen, it wakes only for its own access point's slot, and now and then to look around."""

    def __init__(self, site: Site, name: str, demand_mbps: float, seed: int | None = None) -> None:
        self._site, self.name, self.demand_mbps = site, name, demand_mbps
        self._random = random.Random(seed)
        self._contact_s = site.legal_timers.contact_verification_s or site.settings.timers.client_timeout_s
        self.ap: ApCandidate | None = None
        self.associated = self.finished = False
        self._timing: ApCandidate | None = None
        self._scanned: dict[str, ApCandidate] = {}
        self._windows_scanned = self._since_scan = 0
        self._scanning = True
        self._listening = self._leaving = self._warned = False
        self._accepted_s = -math.inf
        self._jobs: list[ListenJob | SendJob] = []
        self._notices: list[LogLine] = []
        self.wake_s = -math.inf

    @property
    def bands(self) -> tuple[FrequencySpan, ...]:
        return self.ap.beacon.bands if self.ap and self.associated else ()

    def leave(self, now_s: float) -> None:
        """Say goodbye in the next window for clients, and finish."""
        self._leaving, self._jobs, self.wake_s = True, [], now_s
        self.finished = self.ap is None
        self._request(now_s)

    def handle(self, event: SensorResult, now_s: float) -> None:
        if isinstance(event, ListenDone) and not self._leaving:
            self._listening = False
            self._hear(event, now_s)
        elif isinstance(event, SendDone) and self._leaving and self.ap:
            self._note(f"Left {self.ap.name}.")
            self.ap, self.associated = None, False

    def poll(self, now_s: float) -> Iterator[ClientAction]:
        if self._timing and now_s >= self._timing.heard_s + self._contact_s:
            self._timing, self._scanning = None, True
            # What was planned by that timing may be a long way off.
            self._listening &= not any(isinstance(job, ListenJob) for job in self._jobs)
            self._jobs = []
        if self.ap and now_s >= self.ap.heard_s + self._contact_s:
            self._note(f"Nothing from {self.ap.name} for {self._contact_s:g} s: no bands.")
            self.ap, self.associated, self._scanning = None, False, True
        if not self._listening and not self._leaving:
            self._listening = True
            self._jobs.append(ListenJob(self._next_window(now_s)))
        self.finished = self._leaving and not self._jobs
        self._jobs.sort(key=lambda job: job.window.start_s)
        while self._jobs and now_s >= self._jobs[0].window.start_s - _LEAD_S:
            yield self._jobs.pop(0)
        self.wake_s = self._jobs[0].window.start_s - _LEAD_S if self._jobs else math.inf
        for relied_on in filter(None, (self.ap, self._timing)):
            self.wake_s = min(self.wake_s, relied_on.heard_s + self._contact_s)
        yield from self._notices
        self._notices = []

    def _hear(self, heard: ListenDone, now_s: float) -> None:
        candidates = {found.name: found for found in self._candidates(heard)}
        if candidates:
            self._timing = max(candidates.values(), key=lambda found: found.rssi_dbm)
            self._check_round(self._timing.beacon.schedule)
        if self._scanning:
            self._scan(heard.job.window, candidates)
        if self.ap and (ours := candidates.get(self.ap.name)):
            self._follow(ours, now_s)
        self._since_scan += 1
        missed = self.ap is None or self.ap.name not in candidates
        self._scanning |= missed or self._since_scan > _CYCLES_BETWEEN_SCANS

    def _check_round(self, schedule: CycleSchedule) -> None:
        round_s = schedule.turns * schedule.cycle_s
        if round_s >= self._contact_s and not self._warned:
            self._warned = True
            needed = f"a client must hear its own within {self._contact_s:g} s"
            self._note(f"Each access point sends a beacon only every {round_s:g} s, and {needed}.")

    def _candidates(self, heard: ListenDone) -> Iterator[ApCandidate]:
        for received in heard.frames:
            beacon, name = unpack(received.frame.payload), received.frame.sender
            if isinstance(beacon, BeaconPayload) and self._could_be_ours(name, beacon):
                schedule = beacon.schedule
                slot = schedule.beacon_slot(beacon.slot // schedule.slots, beacon.slot)
                origin_s = received.start_s - schedule.guard_s - slot.start_s
                yield ApCandidate(name, received.rssi_dbm, beacon, received.start_s, origin_s)

    def _could_be_ours(self, name: str, beacon: BeaconPayload) -> bool:
        """A longer cycle than the site may have would keep the radio listening, and buffering, for hours."""
        return (
            name in self._site.access_points
            and beacon.schedule.cycle_s <= self._site.legal_timers.monitoring_interval_s
        )

    def _scan(self, listened: TimeWindow, candidates: dict[str, ApCandidate]) -> None:
        """Choose only after a whole round, in which every access point has had its slot."""
        if self._timing is None:
            return
        schedule, cycle = self._cycle_at(self._timing, listened.start_s)
        windows = (schedule.beacon_window(c).shifted(self._timing.origin_s) for c in (cycle, cycle + 1))
        slack_s = schedule.guard_s
        self._scanned |= candidates
        self._windows_scanned += any(
            listened.start_s <= w.start_s + slack_s and w.stop_s <= listened.stop_s + slack_s for w in windows
        )
        if self._windows_scanned >= schedule.turns and self._scanned:
            best = max(self._scanned.values(), key=lambda found: found.rssi_dbm)
            ours = self._scanned.get(self.ap.name) if self.ap else None
            # One missed beacon is no reason to move to a weaker access point.
            if self.ap is None or best.rssi_dbm > (ours or self.ap).rssi_dbm + _ROAMING_MARGIN_DB:
                self.ap, self.associated = best, False
            self._scanned, self._windows_scanned, self._since_scan, self._scanning = {}, 0, 0, False

    def _follow(self, ours: ApCandidate, now_s: float) -> None:
        before, self.ap = self.bands, ours
        if short_id(self.name) in ours.beacon.accepted:
            if not self.associated:
                self._note(f"Associated with {ours.name}, heard at {ours.rssi_dbm:.0f} dBm.")
            self.associated, self._accepted_s = True, now_s
        if self.bands != before:
            self._note(f"Bands of {ours.name}: {', '.join(map(str, self.bands)) or 'none'}.")
        renew_s = self._accepted_s + self._site.settings.timers.client_timeout_s / _REQUESTS_PER_TIMEOUT
        if not self.associated or now_s >= renew_s:
            self._request(now_s)

    def _request(self, now_s: float) -> None:
        if self.ap is None:
            return
        schedule, cycle = self._cycle_at(self.ap, now_s)
        chosen = self._random.randrange(CLIENT_SLOTS)
        starts_s = (schedule.client_slot(c, chosen).start_s + self.ap.origin_s for c in (cycle, cycle + 1))
        start_s = next(start_s for start_s in starts_s if start_s > now_s) + schedule.guard_s
        request = ClientRequest(
            short_id(self.ap.name), self.demand_mbps, as_dbm(self.ap.rssi_dbm), self._leaving
        )
        frame = BeaconFrame(self.name, self._site.settings.control_channel.power_dbm, request.pack())
        self._jobs.append(SendJob(TimeWindow(start_s, start_s + schedule.guard_s), frame))

    def _next_window(self, now_s: float) -> TimeWindow:
        timing = self._timing if self._scanning else self.ap
        if timing is None:
            return TimeWindow(now_s, now_s + SEARCH_S)
        schedule, cycle = self._cycle_at(timing, now_s)
        while True:
            if self._scanning:
                window = schedule.beacon_window(cycle).shifted(timing.origin_s)
            else:
                window = schedule.beacon_slot(cycle, timing.beacon.slot).shifted(timing.origin_s)
            wanted = self._scanning or schedule.has_turn(cycle, timing.beacon.slot)
            if wanted and window.start_s > now_s:
                return TimeWindow(window.start_s - schedule.guard_s, window.stop_s + schedule.guard_s)
            cycle += 1

    def _note(self, text: str) -> None:
        self._notices.append(LogLine(text))

    @staticmethod
    def _cycle_at(timing: ApCandidate, time_s: float) -> tuple[CycleSchedule, int]:
        schedule = timing.beacon.schedule
        return schedule, math.floor((time_s - timing.origin_s) / schedule.cycle_s)


def run_client(
    client: ClientDevice, sensor: Sensor, should_stop: Callable[[], bool], on_notice: Callable[[str], None]
) -> None:
    clock = sensor.radio.clock

    def post(result: SensorResult) -> None:
        if isinstance(result, SensorFailed):
            raise RadioError(result.fault)
        client.handle(result, clock.now_s())

    while not client.finished and not should_stop():
        actions = list(client.poll(clock.now_s()))
        for action in actions:
            if isinstance(action, LogLine):
                on_notice(action.text)
            else:
                sensor.perform(action, post)
        if not actions:
            clock.sleep(min(client.wake_s - clock.now_s(), _LONGEST_SLEEP_S))
