"""The simulator against arithmetic, and against signals from GNU Radio."""

import math
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import signal

from radio.sim.air import Air
from radio.sim.medium.shared_log import SharedLog
from radio.sim.radio import SimRadio
from radio.sim.scene import Flaws, Propagation, Scene
from radio.sources import RadioSet, open_radio
from radio.transmission import Waveform
from wscore.clock import VirtualClock
from wscore.errors import FileError, InputError, RadioError
from wscore.files.documents import validate

FRIIS_1M_600MHZ_DB = 28.01
TONE = Waveform(np.ones(64, np.complex64), 1e6, 0.0)


def db(power):
    return 10 * np.log10(power)


def listener(flaws=None, model="dongle", radio=None, **scene):
    spec = {
        "name": "rx",
        "model": model,
        "ideal": True,
        "calibrated": True,
        "flaws": flaws or {},
        **(radio or {}),
    }
    return SimRadio(Air(Scene.model_validate({"radios": [spec], **scene})))


def tone(mhz, dbm=-70):
    return {"interferers": [{"frequency_mhz": mhz, "level_dbm": dbm}]}


def heard(radio, mhz=600, duration_s=0.01, **tuning):
    radio.tune(mhz * 1e6, **tuning)
    return radio.capture(duration_s)


def power_dbm(capture):
    return db(np.mean(np.abs(capture.samples) ** 2)) + capture.level_offset_db


def line_dbfs(capture, offset_hz):
    turns = offset_hz / capture.sample_rate_hz * np.arange(len(capture.samples))
    return db(abs(np.mean(capture.samples * np.exp(-2j * np.pi * turns))) ** 2)


def density(capture, size=256):
    hz, psd = signal.welch(
        capture.samples, capture.sample_rate_hz, nperseg=size, return_onesided=False, detrend=False
    )
    return np.fft.fftshift(hz), db(np.fft.fftshift(psd)) + capture.level_offset_db


def pair(apart_m, **scene):
    radios = [
        {"name": name, "model": "wideband", "ideal": True, "calibrated": True, "position_m": position}
        for name, position in (("tx", [0, 0]), ("rx", apart_m))
    ]
    air = Air(Scene.model_validate({"radios": radios, **scene}))
    return SimRadio(air, "tx"), SimRadio(air, "rx")


def test_a_tone_follows_tuning_and_gain():
    radio = listener(**tone(600.3))
    assert line_dbfs(heard(radio, 600, gain_db=0), 300e3) == pytest.approx(-70 + 22, abs=0.05)
    assert line_dbfs(heard(radio, 600.5, gain_db=29.7), -200e3) == pytest.approx(-70 + 22 + 29.7, abs=0.05)
    assert power_dbm(heard(radio, 610)) < -105


@pytest.mark.parametrize(
    ("position", "mhz", "scene", "expected_db"),
    [
        ([100, 0], 600, {}, 40),
        ([100, 0], 300, {}, 40 - 6.02),
        ([100, 0], 300, {"propagation": {"distance_exponent": 3, "frequency_exponent": 2.7}}, 60 - 8.13),
        (
            [100, 0],
            600,
            {"walls": [{"start_m": [x, -1], "end_m": [x, 1], "loss_db": 5} for x in (9, 50, 101)]},
            50,
        ),
        ([8, 0, 6], 600, {"propagation": {"floor_loss_db": 9}}, 20 + 18),
        ([100, 0], 600, {"cables": [{"between": ["rx", "tx"], "loss_db": 50}]}, 50 - FRIIS_1M_600MHZ_DB),
    ],
)
def test_one_radio_hears_another_through_the_path_loss(position, mhz, scene, expected_db):
    sender, receiver = pair(position, **scene)
    sender.transmit(TONE, mhz * 1e6, 1.0, power_dbm=10)
    capture = heard(receiver, mhz + 0.2, sample_rate_hz=1e6, gain_db=20)
    assert power_dbm(capture) == pytest.approx(10 - FRIIS_1M_600MHZ_DB - expected_db, abs=0.05)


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


def test_shadowing_has_its_stated_spread_and_is_reciprocal():
    sender, _ = pair([0, 0], propagation={"distance_exponent": 0, "shadowing_db": 6})
    air, losses_db = sender.air, []
    for ends in np.random.default_rng(0).uniform(-2000, 2000, (600, 2, 2)):
        air.move("tx", (*ends[0], 0))
        air.move("rx", (*ends[1], 0))
        losses_db.append(air.loss_db("tx", "rx", 600e6))
    assert air.loss_db("rx", "tx", 600e6) == losses_db[-1]
    assert np.std(losses_db) == pytest.approx(6, abs=0.6)
    assert np.mean(losses_db) == pytest.approx(FRIIS_1M_600MHZ_DB, abs=0.8)


def test_multipath_is_rayleigh_without_a_direct_path_and_is_in_the_samples():
    sender, receiver = pair(
        [1, 0], propagation={"distance_exponent": 0, "delay_spread_ns": 200, "rician_k_db": -60}
    )
    gains = []
    for x in range(1, 1001):
        receiver.move_to((x, 0, 0))
        gains.append(10 ** ((FRIIS_1M_600MHZ_DB - sender.air.loss_db("tx", "rx", 600e6)) / 10))
    assert np.mean(gains) == pytest.approx(1, abs=0.1)
    assert np.mean(np.array(gains) < 0.1) == pytest.approx(1 - math.exp(-0.1), abs=0.03)
    sender.transmit(TONE, 600e6, 1.0, power_dbm=-20)
    expected_dbm = -20 - FRIIS_1M_600MHZ_DB + db(gains[-1])
    assert power_dbm(heard(receiver, 600.2, sample_rate_hz=1e6)) == pytest.approx(expected_dbm, abs=0.05)


@pytest.mark.parametrize(
    ("group", "emitter"),
    [
        ("stations", {"kind": "atsc"}),
        ("stations", {"kind": "ofdm", "width_mhz": 8}),
        ("stations", {"kind": "analog-tv"}),
        ("microphones", {"kind": "fm"}),
        ("microphones", {"kind": "digital"}),
        ("interferers", {"kind": "noise", "width_mhz": 3}),
        ("transmitters", {}),
    ],
)
def test_every_emitter_arrives_at_its_level_and_only_while_on(group, emitter):
    entry = {"frequency_mhz": 600, "level_dbm": -60, "off_s": 0.02, **emitter}
    radio = listener(model="wideband", **{group: [entry]})
    assert power_dbm(heard(radio, duration_s=0.02, sample_rate_hz=10e6)) == pytest.approx(-60, abs=0.1)
    radio.clock.sleep(0.001)
    assert power_dbm(radio.capture(0.002)) < -100


@pytest.mark.parametrize(
    ("name", "station"),
    [("atsc", {}), ("dvbt-8k", {"kind": "ofdm", "width_mhz": 8, "guard_fraction": 0.25})],
)
def test_television_has_the_spectrum_of_gnu_radios(shared, name, station):
    with open_radio(shared / "signals" / name) as recording:
        reference = recording.capture(0.04)
    mhz = reference.frequency_hz / 1e6
    radio = listener(model="wideband", stations=[{"frequency_mhz": mhz, "level_dbm": -60, **station}])
    ours = heard(radio, mhz, 0.04, sample_rate_hz=reference.sample_rate_hz)
    theirs_db, ours_db = (density(capture)[1] - power_dbm(capture) for capture in (reference, ours))
    inside = theirs_db > np.median(theirs_db[100:156]) - 6
    assert np.abs(ours_db - theirs_db)[inside].max() < 1.0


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


def test_an_overdriven_amplifier_compresses_as_rapp_says():
    capture = heard(
        listener(model="wideband", transmitters=[{"frequency_mhz": 600, "level_dbm": -60, "backoff_db": -10}])
    )
    assert -71 < power_dbm(capture) < -70


def test_radios_of_one_set_share_the_air():
    with RadioSet() as radios:
        radios.open("sim:bench#generator").transmit(TONE, 600.2e6, 1.0, power_dbm=-30)
        assert power_dbm(heard(radios.open("sim:bench#analyser"), sample_rate_hz=1e6)) == pytest.approx(
            -70, abs=0.3
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stations = [{frequency_mhz = 500}]", r"stations\[0\]: its strength is missing"),
        ("station = []", "Did you mean 'stations'"),
        ("radios = [{name = 'a'}, {name = 'a'}]", "2 radios are named 'a'"),
        ("radios = [{name = 'a', flaws = {bits = true}}]", "Give it a number"),
        ("cables = [{between = ['dongle', 'b'], loss_db = 3}]", "a cable goes to 'b'"),
        ("beacons = [{name = '" + "x" * 40 + "', level_dbm = -80}]", r"beacons\[0\]"),
        ("version = 2", "Upgrade"),
        ("interferers = [{frequency_mhz = 500, level_dbm = -80, width_mhz = 3}]", "width_mhz does not apply"),
        ("stations = [{frequency_mhz = 500, level_dbm = -80, width_mhz = 8}]", "the kind 'atsc'"),
        ("stations = [{frequency_mhz = 500, level_dbm = -80, fft_size = 2048}]", "fft_size does not apply"),
        (
            "microphones = [{frequency_mhz = 500, level_dbm = -80, kind = 'digital', tone_khz = 1}]",
            "tone_khz",
        ),
        ("cables = [{between = ['dongle', 'dongle'], loss_db = 3}]", "to itself"),
        (
            "radios = [{name = 'a'}, {name = 'b'}]\n"
            "cables = [{between = ['a', 'b'], loss_db = 3}, {between = ['b', 'a'], loss_db = 9}]",
            "2 cables join 'a' and 'b'",
        ),
        pytest.param("beacons = [" + "{level_dbm = -80}," * 1001 + "]", "at most 1000", id="too many"),
    ],
)
def test_a_bad_scene_names_the_place(tmp_path, text, message):
    (tmp_path / "scene.toml").write_text(text)
    with pytest.raises(FileError, match=message):
        open_radio(f"sim:{tmp_path / 'scene.toml'}")


def test_a_flaw_may_be_spelt_as_any_other_key():
    assert listener({"Roll-Off": True}).front_end.flaws.roll_off


def test_no_path_amplifies():
    sender, _ = pair([0.5, 0], propagation={"frequency_exponent": 4})
    assert sender.air.loss_db("tx", "rx", 60e6) == pytest.approx(0, abs=1e-6)


EXTREMES = st.sampled_from(
    [-1e300, -1e7, -200, -60, 0, 1e-320, 0.01, 1, 10, 100, 120, 300, 2e4, 1e300, "x", True]
)


def odd_keys(keys):
    return st.dictionaries(st.sampled_from(list(keys)), EXTREMES, max_size=1)


@pytest.mark.filterwarnings("error")
@given(
    odd_keys(Propagation.model_fields),
    odd_keys(Flaws.model_fields),
    odd_keys(["frequency_mhz", "power_dbm", "on_s", "off_s"]),
    st.sampled_from(["stations", "microphones", "interferers", "beacons"]),
)
@example({"shadowing_db": 300, "band_shadowing_db": 300}, {}, {"power_dbm": 120}, "interferers")
@example({"floor_height_m": 1e-320}, {}, {}, "interferers")
@example({}, {"dropouts_per_s": 1e-320}, {}, "interferers")
@example({}, {}, {"on_s": -1e300}, "interferers")
def test_an_odd_scene_gives_finite_samples_or_is_refused(propagation, flaws, emitter, group):
    scene = {
        "propagation": propagation,
        "radios": [{"name": "rx", "flaws": flaws}],
        group: [{"frequency_mhz": 600, "power_dbm": 0, "position_m": [5, 5, 5], **emitter}],
    }
    with suppress(FileError, RadioError):
        radio = SimRadio(Air(validate(scene, Scene, "scene.toml")))
        assert np.isfinite(heard(radio, duration_s=2e-4).samples).all()


def test_radios_that_share_a_log_file_hear_each_other_until_the_sender_stops(tmp_path):
    scene, clock = pair([100, 0])[0].air.scene, VirtualClock()
    with closing(SharedLog(tmp_path / "air")) as one, closing(SharedLog(tmp_path / "air")) as other:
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
