"""Spreads the sweep of a slow sensor over the monitoring interval. It is used only where a database suffices.

A channel that the access point uses is swept in quiet periods, earliest deadline first. The others are swept
in the background, between quiet periods, when the site's own radios may be on the air. So a background
finding of `vacant` counts, and any other only raises a doubt that a quiet period must settle.
"""

import math
from collections.abc import Iterable

from measure.findings import ChannelFinding
from wsradio.network.agent.availability import ChannelAvailability
from wsradio.network.agent.grants import OwnGrants
from wsradio.network.jobs import SweepDone
from wsradio.network.site import Site

_OVERRUN = 1.5
"""A channel's sweep is allowed this many times its planned share of a quiet period."""
_RESERVE = 0.45
"""A channel in use with only this share of its clearance left waits for no other."""
_INCUMBENT_RECHECK_INTERVALS = 5
_MAX_SENSITIVITY_LOSS_DB = 3.0


class SweepOrder:
    """Chooses which channels to sweep next, and which background findings count."""

    def __init__(
        self, site: Site, availability: ChannelAvailability, grants: OwnGrants, per_quiet_period: float
    ) -> None:
        self._availability, self._grants, self._per_quiet_period = availability, grants, per_quiet_period
        self._beacon_channels = site.beacon_channels.keys()
        self._interval_s = site.legal_timers.monitoring_interval_s
        # They all get a turn in half the interval, so that one check may fail.
        monitored = math.floor(per_quiet_period * self._interval_s / 2 / site.schedule.cycle_s)
        self.max_granted_channels = max(monitored - len(site.beacon_channels), 1)
        self._swept_s: dict[tuple[int, bool], float] = {}
        """When each channel was last swept, in a quiet period (True) and in the background."""
        self._doubtful: set[int] = set()
        """The channels with a background finding that no quiet period has followed up."""
        self._masked: set[int] = set()
        """Those that are vacant only in quiet periods, because the site's own signals fall in them."""
        self._quiet_sensitivity: dict[int, float | None] = {}

    def counted_findings(self, sweep: SweepDone) -> list[ChannelFinding]:
        """Take in a sweep's result, and return the findings that count for the availability check.

        A new doubt ends the clearance of a channel that is not in use.
        """
        counted, in_use = [], self._in_use(sweep.start_s)
        for finding in sweep.findings:
            number = finding.channel.number
            self._swept_s[number, sweep.quiet] = sweep.start_s
            if sweep.quiet:
                self._record_quiet(finding)
                counted.append(finding)
            elif number in in_use:
                self._doubtful |= set() if finding.state == "vacant" else {number}
            elif self._is_vacant(finding):
                self._doubtful.discard(number)
                self._masked.discard(number)
                counted.append(finding)
            elif number not in self._masked:
                self._doubtful.add(number)
                self._availability.withdraw(number)
        return counted

    def for_quiet_period(self, now_s: float, cycle_s: float) -> tuple[tuple[int, ...], int]:
        """Return the channels in order, and how many are urgent.

        Those in use come first and are urgent, unless they can wait for doubtful and masked ones.
        """
        availability = self._availability
        deadlines_s = {number: availability.until_s([number]) for number in self._in_use(now_s)}
        used = sorted(deadlines_s, key=lambda n: (n not in self._doubtful, deadlines_s[n]))
        reserve_s = _RESERVE * self._interval_s
        can_wait = self._doubtful.isdisjoint(used) and all(
            deadlines_s[number] - now_s
            > max((math.ceil(_OVERRUN * place / self._per_quiet_period) + 1) * cycle_s, reserve_s)
            for place, number in enumerate(used, 1)
        )
        others = self._by_need(self._grants.limits_dbm.keys() - deadlines_s.keys(), now_s, quiet=True)
        oldest_s = now_s - _INCUMBENT_RECHECK_INTERVALS * self._interval_s
        settled = {n for n in availability.incumbents if self._swept_s.get((n, True), -math.inf) > oldest_s}
        waiting = [n for n in others if n in self._doubtful and n not in settled]
        waiting += [n for n in others if n in self._masked]
        order = dict.fromkeys([*(waiting if can_wait else ()), *used, *waiting, *others])
        return tuple(order), 0 if can_wait else len(used)

    def for_background(self, now_s: float) -> tuple[int, ...]:
        """Return the channels that are not in use, in order."""
        return tuple(self._by_need(self._grants.limits_dbm.keys() - self._in_use(now_s), now_s, quiet=False))

    def _in_use(self, now_s: float) -> frozenset[int]:
        """Return the channels in which the access point may be sending data or beacons."""
        return self._availability.clear_channels(now_s) & (self._grants.channels | self._beacon_channels)

    def _by_need(self, numbers: Iterable[int], now_s: float, *, quiet: bool) -> list[int]:
        """Sort channels: first the vacant ones whose next check is due, then the longest unswept.

        So a sensor that is too slow for all channels still keeps some of them clear.
        """

        def need(number: int) -> tuple[bool, float]:
            due_s = self._availability.next_check_s(number, now_s)
            if due_s <= now_s and (quiet or number not in self._masked):
                return False, due_s
            return True, self._swept_s.get((number, quiet), -math.inf)

        return sorted(sorted(numbers), key=need)

    def _record_quiet(self, finding: ChannelFinding) -> None:
        number = finding.channel.number
        if finding.state != "vacant":
            self._masked.discard(number)
        elif number in self._doubtful:
            self._masked.add(number)
        self._doubtful.discard(number)
        self._quiet_sensitivity[number] = finding.microphone_sensitivity

    def _is_vacant(self, finding: ChannelFinding) -> bool:
        """Return whether a background finding is vacant, with no sensitivity lost to the site's own signals.

        A finding with a remark, such as a lowered gain, must be within 3 dB of the last quiet one.
        """
        if finding.state != "vacant" or not finding.reason:
            return finding.state == "vacant"
        reached, in_quiet = (
            finding.microphone_sensitivity,
            self._quiet_sensitivity.get(finding.channel.number),
        )
        return reached is not None and in_quiet is not None and reached <= in_quiet + _MAX_SENSITIVITY_LOSS_DB
