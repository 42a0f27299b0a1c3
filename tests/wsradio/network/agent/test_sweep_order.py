"""What a slow sensor's findings between quiet periods count for."""

import pytest

from measure.findings import ChannelFinding
from tests.wsradio.network.sites import band, make_site
from wsradio.network.agent.availability import ChannelAvailability
from wsradio.network.agent.grants import OwnGrants
from wsradio.network.agent.sweep_order import SweepOrder
from wsradio.network.jobs import SweepDone

SITE = make_site(
    simulation=None, database={"channels": "21-24"}, access_points=[{"name": "a", "sensor": "rtlsdr"}]
)


class Sweeps:
    """All four channels are clear until 90 s, and 21 is in use."""

    def __init__(self):
        self.availability = ChannelAvailability(SITE)
        grants = OwnGrants(SITE, "a", self.availability, print)
        self.order = SweepOrder(SITE, self.availability, grants, 1.0)
        for time_s in (0, 30):
            for number in SITE.channels:
                self.find(time_s, number, "vacant")
        grants.set_grants([band(21)])

    def find(self, time_s, number, state, quiet=False, **more):
        sweep = SweepDone(
            time_s, (ChannelFinding(SITE.channels[number], state, **more),), "", None, quiet, True
        )
        self.availability.record(self.order.counted_findings(sweep), time_s)
        return self.availability.until_s([number])


def test_only_a_quiet_period_renews_a_channel_in_use():
    sweeps = Sweeps()
    assert sweeps.order.for_background(31) == (22, 23, 24)
    assert [sweeps.find(40, number, "vacant") for number in (21, 22)] == [90, 100]
    assert sweeps.find(44, 21, "vacant", quiet=True) == 104


def test_a_doubt_withdraws_a_channel_and_waits_for_a_quiet_period_that_a_channel_in_use_can_spare():
    sweeps = Sweeps()
    assert (sweeps.find(35, 23, "occupied") < 0, sweeps.availability.incumbents) == (True, {})
    orders = [sweeps.order.for_quiet_period(now_s, 5.5) for now_s in (38.5, 66)]
    assert [(channels[0], urgent) for channels, urgent in orders] == [(23, 0), (21, 1)]


def test_a_channel_that_the_sites_own_signal_masks_is_cleared_by_quiet_periods():
    sweeps = Sweeps()
    for time_s in (35, 70):
        sweeps.find(time_s, 22, "occupied")
        sweeps.find(time_s + 3, 22, "vacant", quiet=True)
    assert sweeps.find(80, 22, "occupied") == 133


@pytest.mark.parametrize(("sensitivity", "until_s"), [(-58, 100), (-56, None)])
def test_a_finding_with_a_remark_must_be_as_sensitive_as_in_a_quiet_period(sensitivity, until_s):
    sweeps = Sweeps()
    sweeps.find(33, 22, "vacant", quiet=True, microphone_sensitivity=-60)
    found_s = sweeps.find(40, 22, "vacant", microphone_sensitivity=sensitivity, reason="the gain was cut")
    assert (found_s if found_s > 0 else None) == until_s
