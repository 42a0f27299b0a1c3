"""Which channels an access point's own sensing lets it use."""

import math
from collections.abc import Iterable

from measure.findings import ChannelFinding
from wsradio.network.messages import Incumbent
from wsradio.network.site import Site
from wsradio.network.values import as_dbm


class ChannelAvailability:
    """The availability check and in-service monitoring.

    A channel is clear once every sweep across the availability check has found it vacant. It stays clear
    for one monitoring interval from the last such sweep. A sweep that cannot tell leaves a clear channel to
    run out, and starts the check of any other again.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._vacant: dict[int, tuple[float, float]] = {}
        """The first and the last sweep of each channel's unbroken run."""
        self._clear_until_s: dict[int, float] = {}
        self._voided_s = -math.inf
        self.incumbents: dict[int, Incumbent] = {}
        self.ambient_dbm: dict[int, float] = {}

    def record(self, findings: Iterable[ChannelFinding], swept_s: float) -> list[Incumbent]:
        """Returns the incumbents that are new."""
        new = []
        for finding in findings:
            number = finding.channel.number
            if finding.state == "occupied":
                self._vacant.pop(number, None)
                self._clear_until_s.pop(number, None)
                if number not in self.incumbents:
                    self.incumbents[number] = _incumbent(finding)
                    new.append(self.incumbents[number])
            elif finding.state == "vacant" and swept_s >= self._voided_s:
                self._record_vacant(number, swept_s)
                if finding.level is not None:
                    self.ambient_dbm[number] = as_dbm(finding.level)
        return new

    def end_sweep(self, findings: Iterable[ChannelFinding], swept_s: float) -> None:
        """These are all the findings of a sweep, which may have failed before it reached every channel."""
        vacant = {finding.channel.number for finding in findings if finding.state == "vacant"}
        for number in self._vacant.keys() - vacant - self.clear(swept_s):
            del self._vacant[number]

    def void(self, now_s: float) -> None:
        """Start the availability check again, from the next sweep to begin."""
        self._vacant, self._clear_until_s, self._voided_s = {}, {}, now_s

    def clear(self, now_s: float) -> frozenset[int]:
        return frozenset(number for number, until_s in self._clear_until_s.items() if until_s > now_s)

    def until_s(self, channels: Iterable[int]) -> float:
        return min((self._clear_until_s.get(number, -math.inf) for number in channels), default=-math.inf)

    def _record_vacant(self, number: int, swept_s: float) -> None:
        legal, guard_s = self._site.legal, self._site.schedule.guard_s
        first_s, last_s = self._vacant.get(number, (swept_s, swept_s))
        if swept_s - last_s > legal.monitoring_interval_s:
            first_s = swept_s
        self._vacant[number] = first_s, swept_s
        # Sweeps start a guard apart at most from where the cycle puts them, and use starts later still.
        if swept_s > first_s and swept_s - first_s >= legal.availability_check_s - guard_s:
            self._clear_until_s[number] = swept_s + legal.monitoring_interval_s
            self.incumbents.pop(number, None)


def _incumbent(finding: ChannelFinding) -> Incumbent:
    number, signals = finding.channel.number, finding.signals
    if not signals:
        return Incumbent(channel=number, kind="wideband", frequency_mhz=finding.channel.centre_hz / 1e6)
    frequency_mhz = round(signals[0].frequency_hz / 1e6, 3)
    return Incumbent(channel=number, kind=signals[0].kind, frequency_mhz=frequency_mhz)
