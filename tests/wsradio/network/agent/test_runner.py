"""The agent's threads, in real time."""

import math
import time

from tests.wsradio.network.sites import wait_for
from tests.wsradio.network.stalled import channels_on_air, stalled_agent


def test_a_sweep_that_never_ends_holds_up_neither_leases_nor_evacuation(tmp_path):
    with stalled_agent(tmp_path, "21,24") as (sensor, air):
        (channel,) = wait_for(lambda: channels_on_air(air), "a grant")
        time.sleep(2)
        wait_for(lambda: channels_on_air(air) == [channel], "its renewal")
        sensor.find(channel)
        wait_for(lambda: channels_on_air(air) == [21 + 24 - channel], "the move")
    assert channels_on_air(air) == []
    on_channel = [b for b in air.log.between(0, math.inf) if b.frequency_hz == (389 + 6 * channel) * 1e6]
    assert max(burst.stop_s for burst in on_channel) < sensor.found_s[channel] + 2
