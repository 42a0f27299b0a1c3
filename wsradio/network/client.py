"""A Mode I client: it associates with the strongest access point, states its demand and learns the bands."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from radio.waveforms.beacon import BeaconFrame
from wscore.errors import RadioError
from wsradio.network.authentication import ClientAuthenticator, SealedBeacon, split_beacon
from wsradio.network.frames import BeaconPayload, ClientRequest, short_id, unpack
from wsradio.network.jobs import ListenDone, ListenJob, LogLine, SendDone, SendJob, SensorFailed, SensorResult
from wsradio.network.schedule import CLIENT_SLOTS, CycleSchedule, TimeWindow
from wsradio.network.security import KeyPair
from wsradio.network.sensor import Sensor
from wsradio.network.site import Site
from wsradio.network.values import BandEdges, as_dbm

ClientAction: TypeAlias = ListenJob | SendJob | LogLine

SEARCH_S = 1.0
"""The length of one listening window while the site's timing is unknown."""
_ROAMING_MARGIN_DB = 3.0
"""Hysteresis: how much stronger another access point must be for the client to move to it."""
_CYCLES_BETWEEN_SCANS = 20
_REQUESTS_PER_TIMEOUT = 3
_LEAD_S = 0.25
"""How long before its window a job is issued."""
_MAX_SLEEP_S = 0.1


@dataclass(frozen=True)
class ApCandidate:
    """An access point whose beacon was received at `heard_s`, and the timing that the beacon implies."""

    name: str
    rssi_dbm: float
    beacon: BeaconPayload
    heard_s: float
    origin_s: float
    """The start of a round of beacons, on the client's clock."""
    sealed: SealedBeacon | None = None
    trusted: bool = True
    """False if the client has a key pair, and has not authenticated this beacon."""


class ClientDevice:
    """A client's state machine. It takes the site's timing from the beacons.

    It scans a whole round of beacons and chooses the strongest. Then it listens only to that one's slot, and
    scans again after a missed beacon or 20 received ones. It drops the bands if no beacon comes within the
    contact verification time.

    With `keys`, only an authentic beacon gives it bands or keeps up the contact. Until it has the beacon key,
    it follows the others only to ask for that key.
    """

    def __init__(
        self, site: Site, name: str, demand_mbps: float, seed: int | None = None, keys: KeyPair | None = None
    ) -> None:
        ap_keys = {ap.name: ap.public_key or "" for ap in site.access_points.values()}
        self._authenticator = ClientAuthenticator(name, keys, ap_keys) if keys else None
        self._site, self.name, self.demand_mbps = site, name, demand_mbps
        self._random = random.Random(seed)
        self._contact_timeout_s = (
            site.legal_timers.contact_verification_s or site.settings.timers.client_timeout_s
        )
        self.ap: ApCandidate | None = None
        self.associated = self.finished = False
        self._timing: ApCandidate | None = None
        """The strongest beacon last received, which gives the timing for a scan."""
        self._scanned: dict[str, ApCandidate] = {}
        self._windows_scanned = self._since_scan = 0
        self._scanning = True
        self._listening = self._leaving = self._warned = False
        self._accepted_s = -math.inf
        self._jobs: list[ListenJob | SendJob] = []
        self._log_lines: list[LogLine] = []
        self.wake_s = -math.inf

    @property
    def bands(self) -> tuple[BandEdges, ...]:
        """The bands in its access point's last beacon, or none while it is not associated."""
        return self.ap.beacon.bands if self.ap and self.associated else ()

    def leave(self, now_s: float) -> None:
        """Dissociate in the next window for clients. `finished` is true once that is done."""
        self._leaving, self._jobs, self.wake_s = True, [], now_s
        self.finished = self.ap is None
        self._queue_request(now_s)

    def handle(self, event: SensorResult, now_s: float) -> None:
        """Take in the result of a job. Then call `poll`."""
        if isinstance(event, ListenDone) and not self._leaving:
            self._listening = False
            self._handle_frames(event, now_s)
        elif isinstance(event, SendDone) and self._leaving and self.ap:
            self._log(f"Left {self.ap.name}.")
            self.ap, self.associated = None, False

    def poll(self, now_s: float) -> Iterator[ClientAction]:
        """Yield the actions that are due, and set `wake_s`."""
        if self._timing and now_s >= self._timing.heard_s + self._contact_timeout_s:
            self._timing, self._scanning = None, True
            # Jobs that were planned from that timing may be far in the future.
            self._listening &= not any(isinstance(job, ListenJob) for job in self._jobs)
            self._jobs = []
        if self.ap and now_s >= self.ap.heard_s + self._contact_timeout_s:
            self._log(f"Nothing from {self.ap.name} for {self._contact_timeout_s:g} s: no bands.")
            self.ap, self.associated, self._scanning = None, False, True
            if self._authenticator:
                self._authenticator.forget_key()
        if not self._listening and not self._leaving:
            self._listening = True
            self._jobs.append(ListenJob(self._next_window(now_s)))
        self.finished = self._leaving and not self._jobs
        self._jobs.sort(key=lambda job: job.window.start_s)
        while self._jobs and now_s >= self._jobs[0].window.start_s - _LEAD_S:
            yield self._jobs.pop(0)
        self.wake_s = self._jobs[0].window.start_s - _LEAD_S if self._jobs else math.inf
        for candidate in filter(None, (self.ap, self._timing)):
            self.wake_s = min(self.wake_s, candidate.heard_s + self._contact_timeout_s)
        yield from self._log_lines
        self._log_lines = []

    def _handle_frames(self, heard: ListenDone, now_s: float) -> None:
        """Take the timing from one window's beacons, continue any scan, and follow our access point."""
        found_all = sorted(self._candidates(heard), key=lambda found: found.trusted)
        candidates = {found.name: found for found in found_all}
        if self._authenticator and self._authenticator.has_key:
            # The controller draws a new key when it restarts, so a wrong tag is a reason to ask again.
            if self.ap and (ours := candidates.get(self.ap.name)) and not ours.trusted:
                self._queue_request(now_s, ours)
            candidates = {name: found for name, found in candidates.items() if found.trusted}
        if candidates:
            self._timing = max(candidates.values(), key=lambda found: found.rssi_dbm)
            self._warn_if_round_too_long(self._timing.beacon.schedule)
        if self._scanning:
            self._scan(heard.job.window, candidates)
        if self.ap and (ours := candidates.get(self.ap.name)):
            self._follow(ours, now_s)
        self._since_scan += 1
        missed = self.ap is None or self.ap.name not in candidates
        self._scanning |= missed or self._since_scan > _CYCLES_BETWEEN_SCANS

    def _warn_if_round_too_long(self, schedule: CycleSchedule) -> None:
        round_s = schedule.turns * schedule.cycle_s
        if round_s >= self._contact_timeout_s and not self._warned:
            self._warned = True
            needed = f"a client must hear its own within {self._contact_timeout_s:g} s"
            self._log(f"Each access point sends a beacon only every {round_s:g} s, and {needed}.")

    def _candidates(self, heard: ListenDone) -> Iterator[ApCandidate]:
        """Yield the access points of this site whose beacons were received."""
        for received in heard.frames:
            beacon, name = unpack(received.frame.payload), received.frame.sender
            if isinstance(beacon, BeaconPayload) and self._is_plausible(name, beacon):
                schedule = beacon.schedule
                slot = schedule.beacon_slot(beacon.slot // schedule.slots, beacon.slot)
                origin_s = received.start_s - schedule.guard_s - slot.start_s
                found = ApCandidate(name, received.rssi_dbm, beacon, received.start_s, origin_s)
                if self._authenticator is None:
                    yield found
                elif sealed := split_beacon(received.frame):
                    trusted = self._authenticator.is_authentic(sealed, received.start_s)
                    yield replace(found, beacon=sealed.beacon, sealed=sealed, trusted=trusted)

    def _is_plausible(self, name: str, beacon: BeaconPayload) -> bool:
        """Refuse other sites' beacons, and any whose cycle would keep the radio recording for hours."""
        return (
            name in self._site.access_points
            and beacon.schedule.cycle_s <= self._site.legal_timers.monitoring_interval_s
        )

    def _scan(self, listened: TimeWindow, candidates: dict[str, ApCandidate]) -> None:
        """Add one window's beacons to the scan. After a whole round, choose the access point."""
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
        """Take in our access point's beacon, and ask to associate or renew if that is due."""
        before, self.ap = self.bands, ours
        if ours.trusted and short_id(self.name) in ours.beacon.accepted:
            if not self.associated:
                self._log(f"Associated with {ours.name}, heard at {ours.rssi_dbm:.0f} dBm.")
            self.associated, self._accepted_s = True, now_s
        if self.bands != before:
            self._log(f"Bands of {ours.name}: {', '.join(map(str, self.bands)) or 'none'}.")
        renew_s = self._accepted_s + self._site.settings.timers.client_timeout_s / _REQUESTS_PER_TIMEOUT
        if not self.associated or now_s >= renew_s:
            self._queue_request(now_s)

    def _queue_request(self, now_s: float, answered: ApCandidate | None = None) -> None:
        """Plan a request to our access point, in the next occurrence of a random client slot.

        With keys, it answers that access point's last beacon, or else `answered`.
        """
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
        answered = answered or self.ap
        if self._authenticator and answered.sealed:
            frame = self._authenticator.seal(frame, answered.sealed, wants_key=not answered.trusted)
        self._jobs.append(SendJob(TimeWindow(start_s, start_s + schedule.guard_s), frame))

    def _next_window(self, now_s: float) -> TimeWindow:
        """Return when to listen next: to all beacon slots in a scan, and otherwise to our own."""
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

    def _log(self, text: str) -> None:
        self._log_lines.append(LogLine(text))

    @staticmethod
    def _cycle_at(timing: ApCandidate, time_s: float) -> tuple[CycleSchedule, int]:
        """Return a beacon's schedule, and the number of the cycle that holds `time_s`."""
        schedule = timing.beacon.schedule
        return schedule, math.floor((time_s - timing.origin_s) / schedule.cycle_s)


def run_client(
    client: ClientDevice, sensor: Sensor, should_stop: Callable[[], bool], on_log: Callable[[str], None]
) -> None:
    """Run a client in real time, on the calling thread, until it has finished or `should_stop`."""
    clock = sensor.radio.clock

    def post(result: SensorResult) -> None:
        if isinstance(result, SensorFailed):
            raise RadioError(result.fault)
        client.handle(result, clock.now_s())

    while not client.finished and not should_stop():
        actions = list(client.poll(clock.now_s()))
        for action in actions:
            if isinstance(action, LogLine):
                on_log(action.text)
            else:
                sensor.perform(action, post)
        if not actions:
            clock.sleep(min(client.wake_s - clock.now_s(), _MAX_SLEEP_S))
