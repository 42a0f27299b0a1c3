"""Which command is in force, until when, and what the commands tell of the controller's clock."""

import math

from wscore.clock import Clock
from wsradio.network.messages import Command

_CLOCK_DRIFT = 1e-4
_MIN_SUSPEND_S = 0.25


class Lease:
    """A lease runs from when the agent sent the report that a command answers.

    So no delay on the way can lengthen it, and the two machines need not agree on the time.
    """

    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._sent_s: dict[int, float] = {}
        self._reports = 0
        self._reports_at_command = 0
        self._error_s = math.inf
        self._synchronised_s = 0.0
        self.command: Command | None = None
        self.until_s = -math.inf
        self.offset_s = 0.0
        """Site time less our own."""

    def next_report(self, now_s: float) -> int:
        self._reports += 1
        self._sent_s = {n: sent_s for n, sent_s in self._sent_s.items() if now_s < sent_s + self._longest_s}
        self._sent_s[self._reports] = now_s
        return self._reports

    def accept(self, command: Command, now_s: float) -> bool:
        """False, with nothing changed, for a command that is late, repeated or overtaken."""
        sent_s = self._sent_s.get(command.report_number, -math.inf)
        until_s = sent_s + min(command.lease_s, self._longest_s)
        # An answer to a report sent since the last command is newer than it, even if the controller has
        # lost its state and started counting again.
        newer = not self.command or command.order > self.command.order
        if until_s <= now_s or not (newer or command.report_number > self._reports_at_command):
            return False
        self._synchronise(command, sent_s, now_s)
        self.command, self.until_s, self._reports_at_command = command, until_s, self._reports
        return True

    def void(self) -> None:
        """End the lease, take no answer to an earlier report, and learn the controller's time afresh."""
        self._sent_s, self.until_s, self._error_s = {}, -math.inf, math.inf

    def clock_error_s(self, now_s: float) -> float:
        """The most by which `offset_s` can be out."""
        return self._error_s + (now_s - self._synchronised_s) * _CLOCK_DRIFT

    def _synchronise(self, command: Command, sent_s: float, now_s: float) -> None:
        """As NTP does: the exchange with the shortest round trip bounds the offset best."""
        error_s = ((now_s - sent_s) - (command.sent_s - command.received_s)) / 2
        same_clock = self.command and self.command.order[0] == command.order[0]
        if not same_clock or error_s <= self.clock_error_s(now_s):
            self.offset_s = ((command.received_s - sent_s) + (command.sent_s - now_s)) / 2
            self._error_s, self._synchronised_s = error_s, now_s


class SuspendDetector:
    """The date runs on. One that is set forward looks the same, and costs only an availability check."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lead_s = math.inf

    def slept(self) -> bool:
        """Since the last call. The date is read between two times, so that a busy machine does not count."""
        clock = self._clock
        before_s, date_s, after_s = clock.now_s(), clock.utc().timestamp(), clock.now_s()
        last_lead_s, self._lead_s = self._lead_s, date_s - before_s
        return date_s - after_s > last_lead_s + _MIN_SUSPEND_S
