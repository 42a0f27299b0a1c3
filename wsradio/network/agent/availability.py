"""The channel availability check and in-service monitoring: which channels an agent's sensing allows."""

import math
from collections.abc import Iterable

from measure.findings import ChannelFinding
from wsradio.network.jobs import SweepDone
from wsradio.network.messages import Incumbent
from wsradio.network.site import Site
from wsradio.network.values import as_dbm


class ChannelAvailability:
    """Tracks which channels are clear, from the findings of successive sweeps.

    - A channel becomes clear when at least two sweeps, spanning `availability_check_s`, have found it vacant,
      with no other verdict between them.
    - It stays clear for `monitoring_interval_s` from the start of the last sweep that found it vacant.
    - An occupied finding ends that at once. The incumbent is listed until the channel is clear again.
    - A sweep with no verdict does not extend a clear channel's time, and restarts the check of any other.

    An agent that has no sensor relies on the database alone, so all its channels are always clear.
    """

    def __init__(self, site: Site, *, senses: bool = True) -> None:
        self._site = site
        self._always_clear = dict.fromkeys(
            site.channels if site.database_suffices and not senses else (), math.inf
        )
        self._vacant_runs_s: dict[int, tuple[float, float]] = {}
        """For each channel, the start times of the first and last sweeps in its run of vacant findings."""
        self._clear_until_s = dict(self._always_clear)
        self._reset_s = -math.inf
        self.incumbents: dict[int, Incumbent] = {}
        self.ambient_dbm: dict[int, float] = {}

    def record(self, findings: Iterable[ChannelFinding], swept_s: float) -> list[Incumbent]:
        """Take in findings of the sweep that began at `swept_s`, and return the incumbents that are new."""
        new = []
        for finding in findings:
            number = finding.channel.number
            if finding.state == "occupied":
                self.withdraw(number)
                if number not in self.incumbents:
                    self.incumbents[number] = _incumbent(finding)
                    new.append(self.incumbents[number])
            elif finding.state == "vacant" and swept_s >= self._reset_s:
                self._record_vacant(number, swept_s)
                if finding.level is not None:
                    self.ambient_dbm[number] = as_dbm(finding.level)
        return new

    def end_sweep(self, sweep: SweepDone) -> None:
        """Restart the check of each channel that a sweep should have found vacant and did not, if not clear.

        The sweep may have failed before it reached every channel.
        """
        states = {finding.channel.number: finding.state for finding in sweep.findings}
        covered = self._vacant_runs_s.keys() & states if sweep.partial else set(self._vacant_runs_s)
        for number in covered - self.clear_channels(sweep.start_s):
            if states.get(number) != "vacant":
                del self._vacant_runs_s[number]

    def withdraw(self, number: int) -> None:
        """End a channel's clearance, and restart its check."""
        self._vacant_runs_s.pop(number, None)
        self._clear_until_s.pop(number, None)

    def next_check_s(self, number: int, now_s: float) -> float:
        """Return when a channel should be swept again, or inf if it has no run of vacant findings to extend.

        That is when the sweep would complete its availability check, or half-way to the end of its clearance.
        """
        timers, (first_s, last_s) = self._site.legal_timers, self._vacant_runs_s.get(number, (0.0, -math.inf))
        if now_s - last_s > timers.monitoring_interval_s:
            return math.inf
        passes_s = math.inf if self.until_s([number]) > now_s else first_s + timers.availability_check_s
        return min(passes_s, last_s + timers.monitoring_interval_s / 2)

    def reset(self, now_s: float) -> None:
        """Restart the availability check of every channel. Sweeps that began before `now_s` do not count."""
        self._vacant_runs_s, self._clear_until_s, self._reset_s = {}, dict(self._always_clear), now_s

    def clear_channels(self, now_s: float) -> frozenset[int]:
        """Return the numbers of the channels that are clear at this time."""
        return frozenset(number for number, until_s in self._clear_until_s.items() if until_s > now_s)

    def until_s(self, channels: Iterable[int]) -> float:
        """Return the time until which all of these channels are clear, or -inf if one has not passed."""
        return min((self._clear_until_s.get(number, -math.inf) for number in channels), default=-math.inf)

    def _record_vacant(self, number: int, swept_s: float) -> None:
        """Extend a channel's run of vacant findings, and mark it clear once the run is long enough."""
        timers, guard_s = self._site.legal_timers, self._site.schedule.guard_s
        first_s, last_s = self._vacant_runs_s.get(number, (swept_s, swept_s))
        if swept_s - last_s > timers.monitoring_interval_s:
            first_s = swept_s
        self._vacant_runs_s[number] = first_s, swept_s
        # A sweep may start up to a guard off its schedule. Transmission begins only after the quiet period.
        if swept_s > first_s and swept_s - first_s >= timers.availability_check_s - guard_s:
            self._clear_until_s[number] = swept_s + timers.monitoring_interval_s
            self.incumbents.pop(number, None)


def _incumbent(finding: ChannelFinding) -> Incumbent:
    """Describe an occupied channel by its first signal, or as wideband if none was identified."""
    number, signals = finding.channel.number, finding.signals
    if not signals:
        return Incumbent(channel=number, kind="wideband", frequency_mhz=finding.channel.centre_hz / 1e6)
    frequency_mhz = round(signals[0].frequency_hz / 1e6, 3)
    return Incumbent(channel=number, kind=signals[0].kind, frequency_mhz=frequency_mhz)
