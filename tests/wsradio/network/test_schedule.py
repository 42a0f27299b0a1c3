"""The windows of a cycle."""

import pytest

from tests.wsradio.network.sites import make_site


@pytest.mark.parametrize("count", [1, 10, 87, 2000])
def test_every_access_point_has_a_slot_to_itself_outside_the_quiet_period(count):
    schedule = make_site([f"ap{n}" for n in range(count)]).schedule
    windows = [
        window
        for cycle in range(schedule.turns)
        for window in (
            schedule.quiet_period(cycle),
            *(schedule.beacon_slot(cycle, n) for n in range(count) if schedule.has_turn(cycle, n)),
            schedule.client_window(cycle),
        )
    ]
    assert len(windows) == count + 2 * schedule.turns
    assert all(windows[n].stop_s <= windows[n + 1].start_s + 1e-9 for n in range(len(windows) - 1))
    assert windows[-1].stop_s < 15 * schedule.turns
