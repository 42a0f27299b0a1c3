"""The agent's lease: which command is in force and until when, and what can end it early."""

import math

from wscore.clock import Clock
from wsradio.network.messages import Command

_CLOCK_DRIFT = 1e-4
"""The assumed largest difference in rate between two machines' clocks: 100 ppm."""
_MIN_SUSPEND_S = 0.25


class Lease:
    """The command in force, its end time on the agent's clock, and the estimate of site time.

    A lease runs from when the agent sent the report that the command answers. So a delay in either direction
    can only shorten it, and the two machines' clocks need not agree.
    """

    def __init__(self, max_lease_s: float) -> None:
        self._max_lease_s = max_lease_s
        self._sent_s: dict[int, float] = {}
        self._reports = 0
        self._reports_at_command = 0
        self._error_s = math.inf
        self._synchronised_s = 0.0
        self.command: Command | None = None
        self.until_s = -math.inf
        self.offset_s = 0.0
        """Site time minus the agent's own time."""

    @property
    def length_s(self) -> float:
        """The length of the last lease. It is under the site's where a database's answers are short-lived."""
        return min(self.command.lease_s, self._max_lease_s) if self.command else self._max_lease_s

    def next_report(self, now_s: float) -> int:
        """Return the number of a report that is sent now, and remember its time."""
        self._reports += 1
        self._sent_s = {n: sent_s for n, sent_s in self._sent_s.items() if now_s < sent_s + self._max_lease_s}
        self._sent_s[self._reports] = now_s
        return self._reports

    def accept(self, command: Command, now_s: float) -> bool:
        """Put a command in force. Return False, and change nothing, if it is expired or not newer."""
        sent_s = self._sent_s.get(command.report_number, -math.inf)
        until_s = sent_s + min(command.lease_s, self._max_lease_s)
        # An answer to a report sent since the last command is newer than it, even if the controller has
        # lost its state and started counting again.
        newer = not self.command or command.order > self.command.order
        if until_s <= now_s or not (newer or command.report_number > self._reports_at_command):
            return False
        self._synchronise(command, sent_s, now_s)
        self.command, self.until_s, self._reports_at_command = command, until_s, self._reports
        return True

    def revoke(self) -> None:
        """End the lease, refuse answers to all earlier reports, and estimate site time anew."""
        self._sent_s, self.until_s, self._error_s = {}, -math.inf, math.inf

    def clock_error_s(self, now_s: float) -> float:
        """Return the bound on the error of `offset_s`: that of its last estimate, plus drift since then."""
        return self._error_s + (now_s - self._synchronised_s) * _CLOCK_DRIFT

    def _synchronise(self, command: Command, sent_s: float, now_s: float) -> None:
        """Estimate site time from one exchange, as NTP does (RFC 5905).

        The report is sent at t1 and received at t2, and the command is sent at t3 and received at t4. Then
        offset = ((t2 − t1) + (t3 − t4)) / 2, with an error of at most ((t4 − t1) − (t3 − t2)) / 2. It
        replaces the last estimate if that bound is no larger, or if the controller has restarted.
        """
        error_s = ((now_s - sent_s) - (command.sent_s - command.received_s)) / 2
        same_clock = self.command and self.command.order[0] == command.order[0]
        if not same_clock or error_s <= self.clock_error_s(now_s):
            self.offset_s = ((command.received_s - sent_s) + (command.sent_s - now_s)) / 2
            self._error_s, self._synchronised_s = error_s, now_s


class SuspendDetector:
    """Detects a suspend of the machine, during which the monotonic clock stops and a lease does not age.

    The date keeps running, so it jumps ahead of the monotonic clock. Setting the date forward looks the same,
    and costs only a new availability check.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lead_s = math.inf

    def was_suspended(self) -> bool:
        """Return whether the date has gained more than 0.25 s on the monotonic clock since the last call."""
        clock = self._clock
        # The date is read between two readings of the clock, so that a slow call is no false alarm.
        before_s, date_s, after_s = clock.now_s(), clock.utc().timestamp(), clock.now_s()
        last_lead_s, self._lead_s = self._lead_s, date_s - before_s
        return date_s - after_s > last_lead_s + _MIN_SUSPEND_S
