"""Detecting a suspend. The lease itself is tested through the agent's state machine."""

from datetime import timedelta

from wscore.clock import VirtualClock
from wsradio.network.agent.lease import SuspendDetector


def test_a_suspend_shows_as_the_date_running_ahead_of_the_monotonic_clock():
    watch = SuspendDetector(clock := VirtualClock())
    seen = []
    for jump_s in (0, 0, 5, 0, -100, 0):
        clock.sleep(60)
        clock._epoch += timedelta(seconds=jump_s)
        seen.append(watch.was_suspended())
    assert seen == [False, False, True, False, False, False]
