"""A simulated receiver's gain, noise and impairments."""

import numpy as np
import pytest
from scipy import signal

from radio.capture import Tuning
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from tests.radio.sim.support import db, density, heard, listener, power_dbm, tone


def line_dbfs(capture, offset_hz):
    turns = offset_hz / capture.sample_rate_hz * np.arange(len(capture.samples))
    return db(abs(np.mean(capture.samples * np.exp(-2j * np.pi * turns))) ** 2)


def test_a_tone_follows_tuning_and_gain():
    radio = listener(**tone(600.3))
    assert line_dbfs(heard(radio, 600, gain_db=0), 300e3) == pytest.approx(-70 + 22, abs=0.05)
    assert line_dbfs(heard(radio, 600.5, gain_db=29.7), -200e3) == pytest.approx(-70 + 22 + 29.7, abs=0.05)
    assert power_dbm(heard(radio, 610)) < -105


@pytest.mark.parametrize("figure_db", [False, 9])
def test_noise_is_ktb_times_the_noise_figure(figure_db):
    capture = heard(listener({"noise_figure_db": figure_db}))
    assert power_dbm(capture) == pytest.approx(-174 + db(2.4e6) + figure_db, abs=0.15)


def test_eight_bits_quantise_and_clip_and_less_gain_cures_it():
    radio = listener({"bits": 8}, **tone(600.3, -50))
    clipped = heard(radio)
    assert clipped.overload
    assert set(clipped.samples.real * 128 + 127.5) <= set(range(256))
    cured = radio.capture_unclipped(0.01)
    assert (cured.overload, cured.gain_db) == (False, 25.4)
    assert power_dbm(cured) == pytest.approx(-50, abs=0.05)


def test_dc_image_and_spurs_appear_where_and_as_strong_as_stated():
    flaws = {"dc_dbfs": -40, "image_rejection_db": 30, "spur_dbm": -100, "tuning_spur_dbfs": -45}
    flawed, clean = (heard(listener(each, **tone(576.5, -80)), 576.2) for each in (flaws, {}))
    expected = {0: -40, -300e3: -80 + 62.2 - 30, -200e3: -100 + 62.2, 0.21 * 2.4e6: -45}
    for offset_hz, level_dbfs in expected.items():
        assert line_dbfs(flawed, offset_hz) == pytest.approx(level_dbfs, abs=0.5)
        assert line_dbfs(clean, offset_hz) < -75


def test_two_tones_make_third_order_products():
    tones = [{"frequency_mhz": mhz, "level_dbm": -72.2} for mhz in (600.2, 600.3)]
    capture = heard(listener({"intercept_dbfs": 10}, interferers=tones))
    assert line_dbfs(capture, 400e3) == pytest.approx(3 * -10 - 2 * 10, abs=0.3)


def test_the_filter_rolls_off_by_six_decibels():
    _, level_db = density(heard(listener({"roll_off": True}), duration_s=0.1))
    assert level_db[0] - np.median(level_db[64:192]) == pytest.approx(-6, abs=0.6)


def test_a_fast_crystal_shows_carriers_low_and_the_calibration_undoes_it():
    capture = heard(listener({"clock_error_ppm": 50}, **tone(600.3)))
    offset_hz = np.angle(np.vdot(capture.samples[:-1], capture.samples[1:])) / (2 * np.pi) * 2.4e6
    assert offset_hz == pytest.approx(600.3e6 / 1.00005 - 600e6, abs=2)
    assert capture.corrected_frequency_hz + offset_hz == pytest.approx(600.3e6, abs=20)


def test_ripple_and_droop_shape_signals_and_noise_alike():
    flaws, offsets_hz = {"ripple_db": 2, "droop_db": 3}, np.arange(-840e3, 841e3, 60e3)
    radio = listener(flaws, **tone(600))
    tones_db = np.array([line_dbfs(heard(radio, 600 - hz / 1e6, gain_db=0), hz) for hz in offsets_hz])
    noise = heard(listener(flaws), 600).samples
    noise_db = db(np.fft.fftshift(signal.welch(noise, nperseg=40, return_onesided=False, detrend=False)[1]))
    assert np.std(tones_db - noise_db[6:35]) < 0.3
    shape = np.polyfit(offsets_hz / 2.4e6, tones_db, 2)
    assert -shape[0] / 4 == pytest.approx(3, abs=2)
    assert np.ptp(tones_db - np.polyval(shape, offsets_hz / 2.4e6)) == pytest.approx(2, abs=0.5)
    assert len(signal.find_peaks(tones_db)[0]) == 3


def test_each_seed_gives_a_dongle_its_own_passband_and_spurs():
    def flaws(seed):
        front_end = SimRadio(Air(Scene(seed=seed))).front_end
        spurs = front_end.calibration(Tuning(539e6, 138e6, 40.2)).spurs
        return front_end.passband, {spur.frequency_hz: spur.level_dbfs for spur in spurs}

    (passband, spurs), (other_passband, other_spurs) = flaws(1), flaws(2)
    assert flaws(1) == (passband, spurs)
    assert 0.5 <= passband.ripple_db <= 1.5
    assert passband != other_passband
    assert spurs.keys() & other_spurs.keys() == {harmonic * 28.8e6 for harmonic in range(17, 22)}
    assert sum(abs(hz - 480e6) < 40e3 for hz in spurs) == 1
    assert len(spurs) + len(other_spurs) > 2 * 6
