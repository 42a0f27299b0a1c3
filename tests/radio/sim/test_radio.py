"""Simulated radios: streams, transmissions and the air that they share."""

from contextlib import closing

import numpy as np
import pytest

from radio.sim.air import Air
from radio.sim.burst_log import SqliteBurstLog
from radio.sim.radio import SimRadio
from radio.sources import RadioSet, open_radio
from tests.radio.sim.support import FRIIS_1M_600MHZ_DB, TONE, db, heard, listener, pair, power_dbm, tone
from wscore.clock import VirtualClock
from wscore.errors import InputError, RadioError


def test_a_transmission_is_heard_for_just_as_long_as_it_lasts():
    sender, receiver = pair([10, 0])
    receiver.tune(600e6, 1e6, 20)
    blocks = receiver.stream(0.03, 10_000)
    before = next(blocks)
    assert sender.transmit(TONE, 600e6, 0.004, power_dbm=0) == sender.transmission()
    on = np.abs(np.concatenate([before.samples, *(block.samples for block in blocks)])) > 0.5 * 10 ** (
        -33 / 20
    )
    assert np.flatnonzero(on)[[0, -1]] == pytest.approx([10_000, 13_999], abs=1)
    assert sender.transmission() is None


def test_closing_a_radio_silences_it():
    sender, receiver = pair([10, 0])
    with sender:
        sender.transmit(TONE, 600e6, 60, power_dbm=0)
    sender.clock.sleep(0.001)
    assert power_dbm(heard(receiver, sample_rate_hz=1e6)) < -110


def test_samples_do_not_depend_on_how_a_stream_is_cut():
    def stream(block_samples):
        radio = listener({"clock_error_ppm": 40}, stations=[{"frequency_mhz": 600, "level_dbm": -30}])
        radio.tune(598e6, gain_db=0)
        return np.concatenate([block.samples for block in radio.stream(0.03, block_samples)])

    whole, cut = stream(72_000), stream(5_003)
    assert db(np.mean(np.abs(whole - cut) ** 2) / np.mean(np.abs(whole) ** 2)) < -65


def test_a_seed_repeats_and_another_differs():
    one, again, other = (heard(listener(seed=seed, **tone(600.1))).samples for seed in (1, 1, 2))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)


@pytest.mark.parametrize(("radio", "stale_samples"), [({"settle_ms": 0}, 9600), ({}, 0)])
def test_stale_samples_follow_a_retune_unless_the_driver_waits(radio, stale_samples):
    dongle = listener({"stale_ms": 4}, radio=radio, **tone(600.3))
    heard(dongle, 600)
    assert np.count_nonzero(np.abs(heard(dongle, 650).samples) > 0.1) == pytest.approx(stale_samples, abs=1)


def test_dropouts_are_counted_gaps_and_time_moves_on():
    radio = listener({"dropouts_per_s": 100}, **tone(600.01))
    capture = heard(radio, duration_s=0.05)
    lost = sum(gap.lost_samples for gap in capture.gaps)
    assert len(capture.gaps) >= 2
    assert radio.clock.now_s() == pytest.approx((len(capture.samples) + lost) / 2.4e6)
    for gap in capture.gaps:
        step = capture.samples[gap.index] / capture.samples[gap.index - 1]
        assert step == pytest.approx(np.exp(2j * np.pi * 10e3 * (gap.lost_samples + 1) / 2.4e6), abs=0.06)
    assert len(list(capture.unbroken_runs())) == len(capture.gaps) + 1


def test_an_unplugged_radio_fails_by_name():
    radio = listener({"unplug_s": 0.015})
    heard(radio)
    with pytest.raises(RadioError, match="sim#rx was unplugged"):
        radio.capture(0.01)


def test_radios_of_one_set_share_the_air():
    with RadioSet() as radios:
        radios.open("sim:bench#generator").transmit(TONE, 600.2e6, 1.0, power_dbm=-30)
        assert power_dbm(heard(radios.open("sim:bench#analyser"), sample_rate_hz=1e6)) == pytest.approx(
            -70, abs=0.3
        )


def test_radios_that_share_a_log_file_hear_each_other_until_the_sender_stops(tmp_path):
    scene, clock = pair([100, 0])[0].air.scene, VirtualClock()
    with closing(SqliteBurstLog(tmp_path / "air")) as one, closing(SqliteBurstLog(tmp_path / "air")) as other:
        assert one.epoch_s == other.epoch_s
        sender, receiver = (
            SimRadio(Air(scene, clock, log=one), "tx"),
            SimRadio(Air(scene, clock, log=other), "rx"),
        )
        sender.transmit(TONE, 600.2e6, 60, power_dbm=0)
        assert power_dbm(heard(receiver, sample_rate_hz=1e6)) == pytest.approx(
            -40 - FRIIS_1M_600MHZ_DB, abs=0.05
        )
        sender.stop_transmitting()
        clock.sleep(0.001)
        assert power_dbm(receiver.capture(0.01)) < -110


def test_misspelt_sources_get_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'office'"):
        open_radio("sim:ofice")
    with pytest.raises(InputError, match="Did you mean 'wideband'"):
        open_radio("sim#widband")
    with pytest.raises(InputError, match="Did you mean 'rtlsdr'"):
        open_radio("rtl-sdr")
    with pytest.raises(InputError, match="Did you mean 'soapy:driver=uhd'"):
        open_radio("USRP")
