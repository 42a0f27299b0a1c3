"""The agent's state machine: it senses on schedule, reports to the controller, and retunes its radios.

A band is on the air only while all of these hold:
1. The command in force grants it, and its lease has not ended (`lease`).
2. The agent's own sensing has cleared all its channels (`availability`), unless it has no sensor.
3. The agent's own site file allows those channels. That file also limits the power (`grants`).
4. The site is not in a quiet period, or in a window for probes (`probing`).

Every `TuneJob` has the time at which the first of these ends, so the radios stop even if the agent hangs.
"""

import math
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from radio.waveforms.beacon import BeaconFrame
from wsradio.network.agent.availability import ChannelAvailability
from wsradio.network.agent.grants import OwnGrants
from wsradio.network.agent.lease import Lease
from wsradio.network.agent.neighbours import NeighbourTable
from wsradio.network.agent.probing import ProbeSchedule
from wsradio.network.agent.sensor_schedule import SensorSchedule
from wsradio.network.agent.sweep_order import SweepOrder
from wsradio.network.authentication import TRAILER_BYTES, ApAuthenticator
from wsradio.network.frames import BeaconPayload
from wsradio.network.jobs import (
    ListenDone,
    LogLine,
    ProbeDone,
    SendDone,
    SendJob,
    SensorCapabilities,
    SensorFailed,
    SensorJob,
    SensorResult,
    SuspendDetected,
    SweepDone,
    TuneDone,
    TuneJob,
    TxCapabilities,
)
from wsradio.network.messages import (
    FOREIGN_CHANNEL,
    NO_ORDER,
    SPREADING_SESSION,
    AnyMessage,
    BeaconKey,
    BeaconKeyRequest,
    Command,
    CommandOrder,
    Measurements,
    Refusal,
    Report,
)
from wsradio.network.probe_messages import PROBING_SESSION
from wsradio.network.security import KeyPair
from wsradio.network.site import REPORTS_PER_LEASE, Site
from wsradio.network.site_edits import SiteEdited
from wsradio.network.values import TxBand, as_text

AgentEvent: TypeAlias = AnyMessage | SensorResult | TuneDone | SuspendDetected | SiteEdited
AgentAction: TypeAlias = Report | BeaconKeyRequest | TuneJob | SensorJob | LogLine

_FULL_SENSOR = SensorCapabilities()
_MAX_KEY_PAUSE_S = 600.0


class Agent:
    """The logic of one access point. All times are on its own monotonic clock.

    `session` distinguishes this run from earlier ones, whose radios may still be on the air. `sensor` is None
    if it has none. On a site with keys, `keys` is its key pair.
    """

    def __init__(
        self,
        site: Site,
        name: str,
        session: str,
        capabilities: TxCapabilities,
        sensor: SensorCapabilities | None = _FULL_SENSOR,
        keys: KeyPair | None = None,
    ) -> None:
        session += SPREADING_SESSION if sensor and site.has_short_cycle else ""
        probes = sensor and sensor.probes and site.settings.allocation.probes
        self.site, self.name, self.session = site, name, session + (PROBING_SESSION if probes else "")
        self.lease = Lease(site.lease_s)
        self.availability = ChannelAvailability(site, senses=sensor is not None)
        self._log_lines: list[LogLine] = []
        self._grants = OwnGrants(site, name, self.availability, self._log)
        self._sweep_order = self._authenticator = None
        if sensor and sensor.channels_per_quiet_period < math.inf:
            self._sweep_order = SweepOrder(
                site, self.availability, self._grants, sensor.channels_per_quiet_period
            )
        if keys and sensor and sensor.control_channel:
            self._authenticator = ApAuthenticator(keys, {c.name: c.public_key for c in site.settings.clients})
        self._beacon: SendJob | None = None
        self._beacon_key_epoch: int | None = None
        self._next_key_request_s, self._key_pause_s = -math.inf, site.heartbeat_s / 2
        self._neighbours = NeighbourTable(site, name, self._authenticator)
        self._capabilities, self._sensor = capabilities, sensor
        self._logged_on_air: tuple[TxBand, ...] = ()
        self._tune = TuneJob(0, (), math.inf)
        self._tuned = TuneDone(0, (), capabilities.radios)
        self._applied_order: CommandOrder = NO_ORDER
        self._unreported: frozenset[int] = frozenset()
        """The TV channels under the control channel, if the controller is of a release that refuses them."""
        self._measurements = self._measure(-math.inf)
        self._measurements_number = 1
        self._sensor_fault = self.refusal = ""
        self._connected = self._report_wanted = self._advised_dwell = False
        self._probes = ProbeSchedule(site, self.lease, self._grants.probe_limit_dbm)
        self._sensor_schedule = SensorSchedule(
            self.lease, sensor, self._sweep_order, self._probes, self._make_beacon
        )
        self._next_report_s = -math.inf
        self.wake_s = -math.inf

    def handle(self, event: AgentEvent, now_s: float) -> None:
        """Take in a message from the controller, a radio's result or a local event. Then call `poll`."""
        if isinstance(event, Command):
            self._handle_command(event, now_s)
        elif isinstance(event, TuneDone):
            self._handle_read_back(event)
        elif isinstance(event, SweepDone):
            self._handle_sweep(event)
        elif isinstance(event, SensorFailed):
            self._set_sensor_fault(event.fault)
        elif isinstance(event, ListenDone):
            self._neighbours.record(event, now_s)
        elif isinstance(event, SendDone) and event.job.turn:
            self._neighbours.rounds_sent.append(event.job.turn.round_id)
        elif isinstance(event, ProbeDone):
            self._report_wanted |= self._probes.record(event)
        elif isinstance(event, SuspendDetected):
            self.lease.revoke()
            self.availability.reset(now_s)
            self._log("This machine slept, or its date jumped. Checking every channel again.")
        elif isinstance(event, SiteEdited):
            self._log(str(event))
            if event.limits_dbm is not None:
                self._grants.set_limits(event.limits_dbm)
        elif isinstance(event, BeaconKey) and self._authenticator:
            self._authenticator.beacon_key, self._beacon_key_epoch = bytes.fromhex(event.key), event.epoch
        elif isinstance(event, Refusal):
            self._handle_refusal(event.reason, now_s)
        if isinstance(event, SweepDone | ListenDone | TuneDone | SiteEdited):
            self._update_measurements(now_s)

    def poll(self, now_s: float) -> list[AgentAction]:
        """Return the actions that are due, and set `wake_s`.

        A `TuneJob` always comes first, so that no other action delays leaving an incumbent's channel.
        """
        self.wake_s = math.inf
        actions: list[AgentAction] = [*self._retune(now_s), *self._sensor_schedule.due(now_s)]
        if self.site.beacon_channels:
            self._review_beacon(actions)
        actions += self._ask_for_beacon_key(now_s)
        if self._tuned.number == self._tune.number and self.lease.command:
            self._applied_order = self.lease.command.order
        if self._connected and now_s >= self.lease.until_s:
            self._connected = False
            self._log("The lease has ended with no answer from the controller.")
        self._log_on_air(now_s)
        if now_s >= self._next_report_s or (self._report_wanted and self._tuned.number == self._tune.number):
            actions.append(report := self.report(now_s))
            if report.number == 2 * REPORTS_PER_LEASE and not self.lease.command and not self.refusal:
                self._log("No answer from the controller yet. Check its address and keys.")
        self._wake_by(min(self._next_report_s, self._sensor_schedule.wake_s))
        actions += self._log_lines
        self._log_lines = []
        return actions

    def report(self, now_s: float, *, leaving: bool = False) -> Report:
        """Return a report to send now, with the measurements unless the controller already has them."""
        if self._usable_channels(now_s) != set(self._measurements.clear_channels):
            self._update_measurements(now_s)
        self._report_wanted, self._next_report_s = False, now_s + self.lease.length_s / REPORTS_PER_LEASE
        known = self.lease.command and self.lease.command.measurements_number == self._measurements_number
        return Report(
            site_digest=self.site.digest,
            ap=self.name,
            session=self.session,
            number=self.lease.next_report(now_s),
            applied_order=self._applied_order,
            on_air=self._tuned.on_air,
            fault=as_text(" ".join(filter(None, (self._tuned.fault, self._sensor_fault)))),
            leaving=leaving,
            measurements_number=self._measurements_number,
            measurements=None if known else self._measurements,
            probes=self._probes.report(self._on_air_until_s, now_s),
        )

    @property
    def _on_air_until_s(self) -> float:
        """The time by which the data radios have certainly stopped. Infinite until they have confirmed it."""
        if self._tuned.number != self._tune.number or (self._tuned.fault and self._tuned.on_air):
            return math.inf
        return self._tune.until_s if self._tune.bands else -math.inf

    def _handle_refusal(self, reason: str, now_s: float) -> None:
        if FOREIGN_CHANNEL in reason and self.site.beacon_channels and not self._unreported:
            self._unreported = frozenset(self.site.beacon_channels)
            self._update_measurements(now_s)
        elif reason != self.refusal:
            self.refusal = reason
            self._log(f"The controller refuses: {reason}")

    def _handle_command(self, command: Command, now_s: float) -> None:
        """Put a command in force, if it is for this session and the lease accepts it."""
        before = self.lease.command
        ours = (command.ap, command.session) == (self.name, self.session)
        if not (ours and self.lease.accept(command, now_s)):
            return
        self.refusal = ""
        if (length_s := self.lease.length_s) < self.site.lease_s:
            due_s = self.lease.until_s - length_s + length_s / REPORTS_PER_LEASE
            self._next_report_s = min(self._next_report_s, due_s)
        if not self._connected:
            self._connected = True
            self._log("Connected to the controller.")
        if self._unreported and before and before.order[0] != command.order[0]:
            self._unreported = frozenset()  # The controller may have been upgraded.
            self._update_measurements(now_s)
        if not before or (before.order[0], before.schedule) != (command.order[0], command.schedule):
            self._sensor_schedule.restart()
            self._next_key_request_s, self._key_pause_s = -math.inf, self.site.heartbeat_s / 2
            if self._sensor and not command.schedule.has_quiet_periods:
                self._set_sensor_fault(
                    "The controller's site file names no sensor, so there are no quiet periods."
                )
            self._report_wanted |= command.measurements_number != self._measurements_number
        self._report_wanted |= self._probes.follow(command.probes, now_s)
        if command.grants != (before.grants if before else ()):
            self._report_wanted = True
            self._log(f"Granted {_format_bands(command.grants) or 'nothing'}.")
            self._grants.set_grants(command.grants)
        if command.beacons != (before.beacons if before else True):
            self._log("The control channel is open." if command.beacons else "The control channel is closed.")

    def _ask_for_beacon_key(self, now_s: float) -> Iterator[BeaconKeyRequest]:
        """Ask until the controller has sent its key, ever more seldom, since an older one has none."""
        command = self.lease.command
        wanted = self._authenticator and command and command.order[0] != self._beacon_key_epoch
        if wanted and now_s >= self._next_key_request_s:
            self._next_key_request_s = now_s + self._key_pause_s
            self._key_pause_s = min(2 * self._key_pause_s, _MAX_KEY_PAUSE_S)
            yield BeaconKeyRequest()

    def _log_on_air(self, now_s: float) -> None:
        """Log each change that the radios read back, except the pause in each quiet period."""
        on_air, fault = self._tuned.on_air, self._tuned.fault
        if on_air != self._logged_on_air and (on_air or fault or not self._allowed_bands(now_s)[0]):
            self._logged_on_air = on_air
            self._log(f"Transmitting on {_format_bands(on_air)}." if on_air else "Silent.")

    def _handle_read_back(self, tuned: TuneDone) -> None:
        if tuned.fault and tuned.fault != self._tuned.fault:
            self._log(tuned.fault)
        self._report_wanted |= (tuned.on_air, tuned.fault) != (self._tuned.on_air, self._tuned.fault)
        self._tuned = tuned

    def _handle_sweep(self, sweep: SweepDone) -> None:
        counted = self._sweep_order.counted_findings(sweep) if self._sweep_order else sweep.findings
        for found in self.availability.record(counted, sweep.start_s):
            self._log(f"Channel {found.channel} is occupied: {found.kind} at {found.frequency_mhz:g} MHz.")
            self._grants.refresh()
            # Report at once, without waiting for our own radios to stop: other agents must stop too.
            self._next_report_s = -math.inf
        if sweep.fault is not None:
            if sweep.quiet or not sweep.partial:
                self.availability.end_sweep(sweep)
            self._set_sensor_fault(sweep.fault)
        # With no database, only channels that reached the threshold for ATSC 1.0 are still called vacant.
        dwells_s = [
            f.dwell_for_thresholds_s
            for f in sweep.findings
            if f.state == "vacant" and f.dwell_for_thresholds_s
        ]
        if dwells_s and self.site.settings.database is None and not self._advised_dwell:
            self._advised_dwell = True
            self._log(
                "Sensing could miss ATSC 3.0 at the rules' threshold. To protect it, add a database, "
                f"or set timers.dwell_s = {max(dwells_s):g} and make timers.quiet_s long enough for that."
            )

    def _set_sensor_fault(self, fault: str) -> None:
        if fault != self._sensor_fault:
            self._sensor_fault = fault
            self._log(fault or "Sensing works again.")

    def _usable_channels(self, now_s: float) -> frozenset[int]:
        """Return the channels that are clear, that a radio of ours covers, and that the site file allows."""
        clear = (
            self.availability.clear_channels(now_s).intersection(self._grants.limits_dbm) - self._unreported
        )
        return (clear & self._capabilities.channels) | clear.intersection(self.site.beacon_channels)

    def _measure(self, now_s: float) -> Measurements:
        table, radios, max_width_mhz = self._neighbours, self._tuned.radios, self._capabilities.max_width_mhz
        if radios and self._sweep_order:
            # It must not be granted more channels than its sensor can keep checked.
            radios = min(radios, channels := self._sweep_order.max_granted_channels)
            max_width_mhz = min(max_width_mhz, channels // radios * self.site.rules.channel_width_mhz)
        sensed, unreported = self.availability, self._unreported
        return Measurements(
            radios=radios,
            max_width_mhz=max_width_mhz,
            clear_channels=tuple(sorted(self._usable_channels(now_s))),
            incumbents=tuple(found for n, found in sensed.incumbents.items() if n not in unreported),
            ambient_dbm=tuple((n, dbm) for n, dbm in sensed.ambient_dbm.items() if n not in unreported),
            neighbours=table.neighbours,
            sensitivity_dbm=table.sensitivity_dbm,
            rounds_sent=tuple(table.rounds_sent),
            rounds_heard=tuple(table.rounds_heard),
            clients=table.clients,
        )

    def _update_measurements(self, now_s: float) -> None:
        """Measure again. A change gets a new number, and is reported."""
        if (measurements := self._measure(now_s)) != self._measurements:
            self._measurements, self._report_wanted = measurements, True
            self._measurements_number += 1

    def _allowed_bands(self, now_s: float) -> tuple[tuple[TxBand, ...], float]:
        """Return the grants that are leased and clear, and the time at which the first stops being so."""
        if now_s >= self.lease.until_s:
            return (), math.inf
        bands, until_s = self._grants.clear_bands(now_s)
        return bands, min(self.lease.until_s, until_s)

    def _retune(self, now_s: float) -> Iterator[TuneJob]:
        """Yield a `TuneJob` if the radios must start, stop, get a new deadline, or retry after a fault."""
        bands, limit_s = self._allowed_bands(now_s)
        until_s, last, guard_s = limit_s, self._tune, self.site.schedule.guard_s
        if bands:
            quiet = self._probes.first_silence(self._sensor_schedule.next_quiet_period(now_s), now_s)
            until_s = min(limit_s, quiet.start_s)
            # A running transmission continues to its deadline, but none is started for less than a guard.
            if until_s - now_s < guard_s and (until_s <= now_s or now_s >= last.until_s or not last.bands):
                self._wake_by(quiet.stop_s if quiet.start_s <= limit_s else limit_s)
                bands = ()
        # Extending a deadline restarts the radio, so it waits until only half a lease is left.
        can_extend = until_s > last.until_s + guard_s / 2
        renew_s = last.until_s - self.site.lease_s / 2 if can_extend else last.until_s
        cut_short = last.until_s > min(limit_s, until_s + guard_s / 2)
        retry = self._tuned.fault and self._tuned.number == last.number and now_s >= self._next_report_s
        if bands != last.bands or retry or (bands and (now_s >= renew_s or cut_short)):
            self._tune = TuneJob(last.number + 1, bands, until_s if bands else math.inf)
            renew_s = self._tune.until_s
            yield self._tune
        if bands:
            self._wake_by(renew_s)

    def _may_send_beacon(self, command: Command, stop_s: float) -> bool:
        """Return whether the control channel is open until `stop_s`. A TV channel must also be clear."""
        power_dbm, limits_dbm = self.site.settings.control_channel.power_dbm, self._grants.limits_dbm
        return command.beacons and all(
            power_dbm <= limits_dbm.get(number, -math.inf) and stop_s < self.availability.until_s([number])
            for number in self.site.beacon_channels
        )

    def _review_beacon(self, actions: Iterable[AgentAction]) -> None:
        """Withdraw the beacon that the sensor holds, if its TV channel has closed since it was issued."""
        self._beacon = next((job for job in actions if isinstance(job, SendJob)), self._beacon)
        job, command = self._beacon, self.lease.command
        if job and command and not self._may_send_beacon(command, job.window.stop_s):
            job.withdrawn.set()

    def _make_beacon(self, command: Command, cycle: int, stop_s: float) -> BeaconFrame | None:
        if not self._may_send_beacon(command, stop_s):
            return None
        bands, authenticator = self._tune.bands, self._authenticator
        room_bytes = BeaconPayload.free_bytes(len(bands)) - (TRAILER_BYTES if authenticator else 0)
        beacon = BeaconPayload(
            command.schedule, command.slot, bands, self._neighbours.take_accepted(room_bytes)
        )
        frame = BeaconFrame(self.name, self.site.settings.control_channel.power_dbm, beacon.pack())
        return authenticator.seal(frame, beacon, cycle) if authenticator else frame

    def _log(self, text: str) -> None:
        self._log_lines.append(LogLine(text))

    def _wake_by(self, time_s: float) -> None:
        self.wake_s = min(self.wake_s, time_s)


def _format_bands(bands: Iterable[TxBand]) -> str:
    return ", ".join(f"{band} at {round(band.power_dbm, 1):g} dBm" for band in bands)
