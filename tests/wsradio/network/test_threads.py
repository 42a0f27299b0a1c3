"""When a runner stops."""

from wscore.clock import VirtualClock
from wsradio.network.threads import stop_condition


def test_a_duration_leaves_out_the_time_to_start_up():
    clock = VirtualClock()
    should_stop = stop_condition(None, 2, clock.now_s)
    for pause_s, stops in ((100, False), (1.5, False), (0.5, True)):
        clock.sleep(pause_s)
        assert should_stop() is stops
