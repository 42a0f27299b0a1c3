"""The agent: it measures on schedule, reports, and transmits only while everything says that it may."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from measure.plans import format_channels
from radio.waveforms.beacon import BeaconFrame
from wsradio.network.agent.availability import ChannelAvailability
from wsradio.network.agent.lease import Lease
from wsradio.network.agent.neighbours import NeighbourTable
from wsradio.network.agent.sensor_schedule import SensorSchedule
from wsradio.network.frames import BeaconPayload
from wsradio.network.jobs import (
    ListenDone,
    LogLine,
    SendDone,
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
    NO_ORDER,
    AnyMessage,
    Command,
    CommandOrder,
    Measurements,
    Refusal,
    Report,
)
from wsradio.network.site import REPORTS_PER_LEASE, Site, SiteEdited
from wsradio.network.values import TxBand, as_text

AgentEvent: TypeAlias = AnyMessage | SensorResult | TuneDone | SuspendDetected | SiteEdited
AgentAction: TypeAlias = Report | TuneJob | SensorJob | LogLine


class Agent:
    """`session` tells this run from earlier ones, whose radios may still be on the air."""

    def __init__(self, site: Site, name: str, session: str, abilities: TxCapabilities) -> None:
        self.site, self.name, self.session = site, name, session
        self.lease = Lease(site.lease_s)
        self.clearance = ChannelAvailability(site)
        self._neighbourhood = NeighbourTable(site, name)
        self._abilities = abilities
        self._limits_dbm: Mapping[int, float] = site.limits_dbm
        self._told_on_air: tuple[TxBand, ...] = ()
        self._grants: dict[TxBand, tuple[int, ...]] = {}
        self._tune = TuneJob(0, (), math.inf)
        self._tuned = TuneDone(0, (), abilities.radios)
        self._applied_order: CommandOrder = NO_ORDER
        self._measurements = self._measure(-math.inf)
        self._measurements_number = 1
        self._sensor_fault = self.refusal = ""
        self._in_touch = self._news = False
        self._duties = SensorSchedule(self.lease, self._beacon)
        self._report_s = -math.inf
        self._notices: list[LogLine] = []
        self.wake_s = -math.inf

    def handle(self, event: AgentEvent, now_s: float) -> None:
        if isinstance(event, Command):
            self._obey(event, now_s)
        elif isinstance(event, TuneDone):
            self._read_back(event)
        elif isinstance(event, SweepDone):
            self._sensed(event)
        elif isinstance(event, SensorFailed):
            self._set_sensor_fault(event.fault)
        elif isinstance(event, ListenDone):
            self._neighbourhood.hear(event, now_s)
        elif isinstance(event, SendDone) and event.job.turn:
            self._neighbourhood.rounds_sent.append(event.job.turn.round_id)
        elif isinstance(event, SuspendDetected):
            self.lease.void()
            self.clearance.void(now_s)
            self._note("This machine slept, or its date jumped. Checking every channel again.")
        elif isinstance(event, SiteEdited):
            self._note(str(event))
            if event.limits_dbm is not None:
                self._limits_dbm = event.limits_dbm
                self._take_up(self.lease.command.grants if self.lease.command else ())
        elif isinstance(event, Refusal) and event.reason != self.refusal:
            self.refusal = event.reason
            self._note(f"The controller refuses: {event.reason}")
        if isinstance(event, SweepDone | ListenDone | TuneDone | SiteEdited):
            self._remeasure(now_s)

    def poll(self, now_s: float) -> list[AgentAction]:
        """Any `Tune` comes first, so that nothing else stands between an incumbent and silence."""
        self.wake_s = math.inf
        actions: list[AgentAction] = [*self._retune(now_s), *self._duties.due(now_s)]
        if self._tuned.number == self._tune.number and self.lease.command:
            self._applied_order = self.lease.command.order
        if self._in_touch and now_s >= self.lease.until_s:
            self._in_touch = False
            self._note("The lease has ended with no word from the controller.")
        self._tell_of_air(now_s)
        if now_s >= self._report_s or (self._news and self._tuned.number == self._tune.number):
            actions.append(report := self.report(now_s))
            if report.number == 2 * REPORTS_PER_LEASE and not self.lease.command and not self.refusal:
                self._note("No answer from the controller yet. Check its address and keys.")
        self._wake_by(min(self._report_s, self._duties.wake_s))
        actions += self._notices
        self._notices = []
        return actions

    def report(self, now_s: float, *, leaving: bool = False) -> Report:
        if self._usable(now_s) != set(self._measurements.clear_channels):
            self._remeasure(now_s)
        self._news, self._report_s = False, now_s + self.site.heartbeat_s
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
        )

    def _obey(self, command: Command, now_s: float) -> None:
        before = self.lease.command
        ours = (command.ap, command.session) == (self.name, self.session)
        if not (ours and self.lease.accept(command, now_s)):
            return
        self.refusal = ""
        if not self._in_touch:
            self._in_touch = True
            self._note("In touch with the controller.")
        if not before or (before.order[0], before.schedule) != (command.order[0], command.schedule):
            self._duties.start_afresh()
            self._news = self._news or command.measurements_number != self._measurements_number
        if command.grants != (before.grants if before else ()):
            self._news = True
            self._note(f"Granted {_format_bands(command.grants) or 'nothing'}.")
            self._take_up(command.grants)

    def _take_up(self, grants: Iterable[TxBand]) -> None:
        """The controller may run a laxer site file than ours."""
        self._grants = {}
        for band in grants:
            channels = self.site.channels_of(band)
            if forbidden := set(channels) - self._limits_dbm.keys():
                self._note(f"Not using {band}: the site file here forbids {format_channels(forbidden)}.")
            elif channels:
                power_dbm = min(band.power_dbm, *(self._limits_dbm[number] for number in channels))
                self._grants[band.model_copy(update={"power_dbm": power_dbm})] = channels

    def _tell_of_air(self, now_s: float) -> None:
        """Every change that the radios read back, but for the pause in each quiet period."""
        on_air = self._tuned.on_air
        if on_air != self._told_on_air and (on_air or self._tuned.fault or not self._allowed(now_s)[0]):
            self._told_on_air = on_air
            self._note(f"Transmitting on {_format_bands(on_air)}." if on_air else "Silent.")

    def _read_back(self, tuned: TuneDone) -> None:
        if tuned.fault and tuned.fault != self._tuned.fault:
            self._note(tuned.fault)
        self._news = self._news or (tuned.on_air, tuned.fault) != (self._tuned.on_air, self._tuned.fault)
        self._tuned = tuned

    def _sensed(self, swept: SweepDone) -> None:
        for found in self.clearance.record(swept.findings, swept.start_s):
            text = f"Channel {found.channel} is occupied: {found.kind} at {found.frequency_mhz:g} MHz."
            self._note(text)
            # The others must hear of it even if our own radios are slow to answer.
            self._report_s = -math.inf
        if swept.fault is not None:
            self.clearance.end_sweep(swept.findings, swept.start_s)
            self._set_sensor_fault(swept.fault)

    def _set_sensor_fault(self, fault: str) -> None:
        if fault != self._sensor_fault:
            self._sensor_fault = fault
            self._note(fault or "Sensing works again.")

    def _usable(self, now_s: float) -> frozenset[int]:
        return self.clearance.clear(now_s).intersection(self._abilities.channels, self._limits_dbm)

    def _measure(self, now_s: float) -> Measurements:
        heard = self._neighbourhood
        return Measurements(
            radios=self._tuned.radios,
            max_width_mhz=self._abilities.max_width_mhz,
            clear_channels=tuple(sorted(self._usable(now_s))),
            incumbents=tuple(self.clearance.incumbents.values()),
            ambient_dbm=tuple(self.clearance.ambient_dbm.items()),
            neighbours=heard.neighbours,
            sensitivity_dbm=heard.sensitivity_dbm,
            rounds_sent=tuple(heard.rounds_sent),
            rounds_heard=tuple(heard.rounds_heard),
            clients=heard.clients,
        )

    def _remeasure(self, now_s: float) -> None:
        if (measurements := self._measure(now_s)) != self._measurements:
            self._measurements, self._measurements_number, self._news = (
                measurements,
                self._measurements_number + 1,
                True,
            )

    def _allowed(self, now_s: float) -> tuple[tuple[TxBand, ...], float]:
        """The grants that are leased and clear, and when the first of them stops being so."""
        if now_s >= self.lease.until_s:
            return (), math.inf
        ends_s = {band: self.clearance.until_s(channels) for band, channels in self._grants.items()}
        bands = tuple(band for band, until_s in ends_s.items() if until_s > now_s)
        return bands, min([self.lease.until_s, *(ends_s[band] for band in bands)])

    def _retune(self, now_s: float) -> Iterator[TuneJob]:
        bands, limit_s = self._allowed(now_s)
        until_s, last, guard_s = limit_s, self._tune, self.site.schedule.guard_s
        if bands:
            quiet = self._duties.next_quiet_period(now_s)
            until_s = min(limit_s, quiet.start_s)
            # What is on the air may run to its end, but nothing starts for less than a guard.
            if until_s - now_s < guard_s and (until_s <= now_s or now_s >= last.until_s or not last.bands):
                self._wake_by(quiet.stop_s if quiet.start_s <= limit_s else limit_s)
                bands = ()
        # A running transmission is renewed only when it is half spent, since renewing restarts a radio.
        can_extend = until_s > last.until_s + guard_s / 2
        renew_s = last.until_s - self.site.lease_s / 2 if can_extend else last.until_s
        cut_short = last.until_s > min(limit_s, until_s + guard_s / 2)
        retry = self._tuned.fault and self._tuned.number == last.number and now_s >= self._report_s
        if bands != last.bands or retry or (bands and (now_s >= renew_s or cut_short)):
            self._tune = TuneJob(last.number + 1, bands, until_s if bands else math.inf)
            renew_s = self._tune.until_s
            yield self._tune
        if bands:
            self._wake_by(renew_s)

    def _beacon(self, command: Command) -> BeaconFrame:
        bands = self._tune.bands
        accepted = self._neighbourhood.take_accepted(BeaconPayload.room_for_clients(len(bands)))
        payload = BeaconPayload(command.schedule, command.slot, bands, accepted).pack()
        return BeaconFrame(self.name, self.site.settings.control_channel.power_dbm, payload)

    def _note(self, text: str) -> None:
        self._notices.append(LogLine(text))

    def _wake_by(self, time_s: float) -> None:
        self.wake_s = min(self.wake_s, time_s)


def _format_bands(bands: Iterable[TxBand]) -> str:
    return ", ".join(f"{band} at {round(band.power_dbm, 1):g} dBm" for band in bands)
