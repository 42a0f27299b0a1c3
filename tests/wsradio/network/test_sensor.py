"""The sweep in a quiet period, and sending beacons."""

import pytest

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from radio.waveforms.beacon import BeaconFrame
from tests.wsradio.network.sites import make_site
from wsradio.network.jobs import SendJob, SweepJob
from wsradio.network.schedule import TimeWindow
from wsradio.network.sensor import Sensor


def sweep(window_s, flaws=None, **changes):
    scene = {"access_points": [{"name": "a", "flaws": flaws or {}}]}
    radio, results = SimRadio(Air(Scene.model_validate(scene)), "a"), []
    Sensor(make_site(**{"timers": {"dwell_s": 0.004}} | changes), radio).perform(
        SweepJob(TimeWindow(0, window_s)), results.append
    )
    swept = results[-1]
    return [found.channel.number for found in swept.findings if found.state == "vacant"], swept.fault


def test_nothing_heard_after_the_quiet_period_counts():
    assert sweep(1.0) == ([21, 22, 23, 24], "")
    vacant, fault = sweep(0.006)
    assert (24 in vacant, "Raise timers.quiet_s" in fault) == (False, True)


def test_without_a_database_a_sensor_that_misses_the_thresholds_clears_nothing():
    vacant, fault = sweep(1.0, {"noise_figure_db": 25})
    assert (vacant, "thresholds on 21-24" in fault) == ([], True)
    assert sweep(1.0, {"noise_figure_db": 25}, database={"channels": "21-24"}) == ([21, 22, 23, 24], "")


@pytest.mark.parametrize(("most_dbm", "can_send"), [(10, True), (9, False), (None, False)])
def test_a_sensor_sends_beacons_only_if_it_reaches_their_power(most_dbm, can_send, monkeypatch):
    radio = SimRadio(Air(Scene.model_validate({"access_points": [{"name": "a"}]})), "a")
    monkeypatch.setattr(type(radio.profile), "output_dbm_at_full_scale", lambda *_: most_dbm)
    assert Sensor(make_site(), radio).can_send is can_send


@pytest.mark.parametrize("withdrawn", [False, True])
def test_a_beacon_that_is_withdrawn_is_not_sent(withdrawn):
    air = Air(Scene.model_validate({"access_points": [{"name": "a"}]}))
    job = SendJob(TimeWindow(1.0, 1.02), BeaconFrame("a", 10.0))
    if withdrawn:
        job.withdrawn.set()
    Sensor(make_site(), SimRadio(air, "a")).perform(job, lambda _: None)
    assert len(list(air.log.between(0, 2))) == (not withdrawn)


@pytest.mark.parametrize(("protect_faint", "closed"), [(False, [23]), (True, [21, 23])])
def test_a_site_chooses_whether_faint_signals_close_a_channel(protect_faint, closed):
    microphones = [{"frequency_mhz": 515.2, "level_dbm": -116}, {"frequency_mhz": 527.4, "level_dbm": -107}]
    scene = Scene.model_validate({"access_points": [{"name": "a"}], "microphones": microphones})
    site, results = make_site(protect_faint=protect_faint, timers={"dwell_s": 0.01}), []
    Sensor(site, SimRadio(Air(scene), "a")).perform(SweepJob(TimeWindow(0, 1.0)), results.append)
    assert sorted(early.findings[0].channel.number for early in results[:-1]) == closed
    states = {found.channel.number: found.state for found in results[-1].findings}
    assert states == {number: "occupied" if number in closed else "vacant" for number in range(21, 25)}


def test_agents_and_their_controller_must_agree_on_faint_signals():
    assert make_site(protect_faint=False).digest == make_site().digest != make_site(protect_faint=True).digest
