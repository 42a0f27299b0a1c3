"""The client, against emulations of the other servers that speak rtl_tcp's protocol."""

import time

import numpy as np
import pytest

from radio.arrivals import ArrivalLog
from radio.drivers import rtltcp_servers
from radio.drivers.faults import DeviceError
from radio.drivers.rtltcp import judge_rate
from radio.sources import open_radio
from tests.standins.signals import peak_offset_hz, power_db
from tests.standins.tcp_servers import AirspyTcp, DongleTcp, RspTcp
from tests.standins.world import FULL_SCALE_DBM
from wscore.errors import InputError

TONE = [(600.3e6, -75)]


def assert_hears_the_tone(radio, below_full_scale_db=0):
    capture = radio.capture(0.02)
    offset_hz = 600.3e6 - capture.frequency_hz
    assert peak_offset_hz(capture.samples, capture.sample_rate_hz) == pytest.approx(offset_hz, abs=100)
    level_dbfs = -75 - FULL_SCALE_DBM + capture.gain_db - below_full_scale_db
    assert power_db(capture.samples) == pytest.approx(level_dbfs, abs=0.5)


def assert_backs_off_from_wrapping(server, radio):
    # At twice full scale, wrapped samples have less power than full scale.
    server.tones = [(600.3e6, FULL_SCALE_DBM - radio.tuning.gain_db + 6)]
    time.sleep(0.1)
    assert radio.capture(0.01).clipped_fraction > 0.1
    capture = radio.capture_unclipped(0.01)
    assert not capture.overload
    level_dbfs = server.tones[0][1] - FULL_SCALE_DBM + capture.gain_db
    assert power_db(capture.samples) == pytest.approx(level_dbfs, abs=0.5)


@pytest.mark.parametrize(("rates_hz", "model"), [((2.5e6, 10e6), "Airspy R2"), ((3e6, 6e6), "Airspy Mini")])
def test_airspy_tcp_runs_at_its_own_rates_and_gain_presets(rates_hz, model):
    with AirspyTcp(rates_hz, tones=TONE) as server, open_radio(server.source) as radio:
        assert radio.info.model.startswith(model)
        with pytest.raises(
            InputError, match=f"It takes {rates_hz[0] / 1e6:g} MS/s, {rates_hz[1] / 1e6:g} MS"
        ):
            radio.tune(600e6, 2.4e6)
        assert radio.receiver.gains_db == pytest.approx(AirspyTcp.PRESETS_DB)
        assert radio.tune(600e6, gain_db=40).sample_rate_hz == rates_hz[0]
        assert_hears_the_tone(radio)
        assert_backs_off_from_wrapping(server, radio)


@pytest.mark.parametrize(("own_rate_hz", "burst_s"), [(2.5e6, 0.2), (2.304e6, 0.0)])
def test_a_server_that_keeps_its_own_rate_is_refused_at_any_other(own_rate_hz, burst_s):
    server = DongleTcp(TONE, own_rate_hz, burst_s=burst_s)
    with server, open_radio(server.source) as radio:
        radio.tune(600e6, 2.4e6)
        with pytest.raises(DeviceError, match=rf"{own_rate_hz / 1e6:.1f}\d* MS/s.* 2.4 MS/s.*sample_rate_hz"):
            radio.capture(0.01)
        radio.tune(600e6, own_rate_hz)
        assert_hears_the_tone(radio)
        assert server.clients == 1


def test_a_server_that_follows_the_rate_but_falls_behind_is_used():
    with DongleTcp(TONE, slowness=1.03) as server, open_radio(server.source) as radio:
        radio.tune(600e6, 1.5e6, 40)
        assert_hears_the_tone(radio)
        assert server.rate_hz == 1.5e6


def test_the_rate_is_found_between_the_losses_of_a_busy_server():
    arrivals, rates_hz = ArrivalLog(), []
    for n in range(1, 150):
        # It loses 0.1 s after its third buffer, and then every 1.4 s.
        arrivals.add(131_072, n * 131_072 / 2.4e6 + 0.1 * ((n + 22) // 25))
        rates_hz.append(judge_rate(arrivals, [2.4e6]))
    assert next(filter(None, rates_hz)) == 2.4e6


@pytest.mark.parametrize("burst_s", [1e-4, 0.1, 0.25, 0.5])
@pytest.mark.parametrize("true_hz", [2.4e6, 2.5e6, 2.304e6])
def test_the_rate_is_judged_rightly_however_the_buffers_are_held_back(true_hz, burst_s):
    random = np.random.default_rng(0)
    for phase_s in random.uniform(0, burst_s, 3):
        taken_s = np.arange(1, 200) * 131_072 / true_hz
        sent_s = np.ceil((taken_s - phase_s) / burst_s) * burst_s + random.exponential(2e-4, len(taken_s))
        arrivals = ArrivalLog()
        for arrived_s in np.maximum.accumulate(sent_s):
            arrivals.add(131_072, arrived_s)
            if rate_hz := judge_rate(arrivals, [2.4e6]):
                break
        assert (rate_hz == 2.4e6) == (true_hz == 2.4e6)
        assert rate_hz == pytest.approx(true_hz, rel=0.03)
        assert arrivals.span_s < 0.4 or (burst_s, true_hz) != (1e-4, 2.4e6)


@pytest.mark.parametrize("bits", [8, 16])
def test_rsp_tcp_is_driven_through_its_extended_mode(bits):
    with RspTcp(bits=bits, tones=TONE) as server, open_radio(f"{server.source},settle=150ms") as radio:
        assert radio.info.model == f"SDRplay RSP1A over rsp_tcp ({bits} bits)"
        for frequency_hz, gain_db in ((600e6, 40), (200e6, 40), (600e6, 40), (600e6, 30)):
            radio.tune(frequency_hz, gain_db=gain_db)
            if frequency_hz == 600e6:
                assert_hears_the_tone(radio, 12.04 * (bits == 16))
        if bits == 8:
            radio.tune(600e6, gain_db=20)
            assert_backs_off_from_wrapping(server, radio)
        radio.tune(600e6, 2.4e6)
        assert radio.capture(0.001).usable_fraction == pytest.approx(1.536 / 2.4)


def test_rsp_tcp_is_given_time_for_each_change():
    slowest_s = rtltcp_servers.RspServer.change_s
    with RspTcp(tones=TONE, change_s=slowest_s) as server, open_radio(server.source) as radio:
        radio.tune(600e6, gain_db=40)
        assert_hears_the_tone(radio)
        radio.tune(600.5e6, gain_db=30)
        assert_hears_the_tone(radio)


def test_rsp_tcp_whose_agc_cannot_be_stopped_is_refused_with_the_fix():
    with RspTcp(extended=False) as server, pytest.raises(DeviceError, match=r"AGC.*rsp_tcp -E -b 16"):
        open_radio(server.source)


def test_a_server_for_one_connection_that_starts_late_outlasts_a_loss_and_a_new_rate():
    with DongleTcp(TONE, start_s=3.0, once=True) as server, open_radio(server.source) as radio:
        radio.tune(600e6, 1e6, 40)
        assert_hears_the_tone(radio)
        blocks = radio.stream(1.0, 100_000)
        next(blocks)
        server.lose_s = 0.5
        assert any(block.gaps for block in blocks)
        radio.tune(600e6, 2e6)
        assert_hears_the_tone(radio)


def test_no_old_samples_come_from_a_server_that_sends_in_bursts():
    with DongleTcp(TONE, burst_s=0.3) as server, open_radio(server.source) as radio:
        for _ in range(3):
            radio.tune(600e6, 2.4e6, 40)
            assert_hears_the_tone(radio)
            radio.tune(500e6)
            assert power_db(radio.capture(0.02).samples) < -35
        assert server.clients == 1
