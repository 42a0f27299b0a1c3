"""Live checks on simulated radios. The transmitter is on channel 25, away from the dongle's crystal."""

import tracemalloc

import numpy as np
import pytest

from measure.masks.config import MaskConfig
from measure.masks.library import choose_mask
from measure.masks.live import LiveSetup, measure_live, plan_mask_hops
from measure.masks.mask import MaskGrid, TransmitBand
from measure.masks.result import mask_result
from radio.capture import Tuning
from radio.sim.scene import Interferer
from radio.sources import open_radio
from tests.support import simulated_passband_db
from wsradio.api.mask import mask

WIDEBAND, DONGLE = 'model = "wideband"', 'model = "dongle"'
CALIBRATED = ", calibrated = true"


@pytest.fixture
def scene(tmp_path):
    def write(radio, level_dbm=-25, transmitter="", extra=""):
        distance_m = 10 ** ((16 - level_dbm - 27.08) / 20)  # Free space at 539 MHz.
        sender = f"frequency_mhz = 539, power_dbm = 16, position_m = [{distance_m}, 0]{transmitter}"
        text = f'radios = [{{ name = "r", {radio} }}]\ntransmitters = [{{ {sender} }}]\n{extra}'
        (tmp_path / "scene.toml").write_text(text)
        return f"sim:{tmp_path / 'scene.toml'}"

    return write


def check(source, **options):
    return mask(source, **{"channel": 25, "dwell_s": 0.005} | options)


def passband_error_db(source, spur_hz):
    """How much the passband adds to a spur's margin: the reference is read on its highest hump."""
    band = TransmitBand(536e6, 542e6, 6e6)
    grid = MaskGrid(choose_mask("fcc-2008").on(band), band)
    with open_radio(source) as radio:
        hops = plan_mask_hops(grid, radio.receiver)

        def gain_db(frequency_hz):
            hop = next(hop for hop in hops if hop.low_hz <= frequency_hz < hop.high_hz)
            tuned_hz = hop.frequency_hz / (1 + radio.front_end.clock_error_ppm * 1e-6)
            return simulated_passband_db(radio, frequency_hz, Tuning(tuned_hz, hop.sample_rate_hz, None))

        return max(map(gain_db, np.linspace(536.4e6, 541.6e6, 200))) - gain_db(spur_hz)


def test_the_test_waveform_passes_until_the_amplifier_is_overdriven():
    keyed = {"transmitter": "sim:bench#transmitter"}
    assert check("sim:bench#analyser", tx_gain_db=50, **keyed).verdict == "pass"
    assert check("sim:bench#analyser", tx_gain_db=68, **keyed).verdict == "fail"
    assert check("sim:bench#analyser", tx_gain_db=10, **keyed).reasons[0].code == "floor"


def test_absolute_power_through_a_cable():
    options = {"transmitter": "sim:bench#generator", "loss_db": 40, "mask": "fcc-portable-40mw"}
    result = check("sim:bench#analyser", tx_power_dbm=18, **options)
    assert (result.verdict, result.channel_power) == ("fail", pytest.approx(18, abs=0.1))
    assert check("sim:bench#analyser", tx_power_dbm=14, **options).verdict == "pass"


def test_a_dongle_shows_55_db_only_with_a_calibration(scene):
    result = check(scene(DONGLE + CALIBRATED, -32))
    assert (result.verdict, result.hops, result.spurs) == ("pass", 12, ())
    assert result.channel_power == pytest.approx(-32, abs=0.3)
    assert check(scene(DONGLE, -40)).verdict == "inconclusive"


@pytest.mark.parametrize("radio", [WIDEBAND, DONGLE + CALIBRATED])
def test_a_real_spur_is_confirmed(scene, radio):
    # The signal has -32 - 17.3 dBm in each 100 kHz, so this is 50 dB under it.
    source = scene(radio, -32, extra="interferers = [{ frequency_mhz = 544, level_dbm = -99.3 }]")
    result = check(source, dwell_s=0.01)
    margin_db = -5 + passband_error_db(source, 544e6)
    assert (result.verdict, result.margin_db) == ("fail", pytest.approx(margin_db, abs=0.6))
    assert [round(spur.frequency_hz, -4) for spur in result.spurs] == [544e6]


def test_a_dongle_and_an_analyser_agree_on_an_overdriven_amplifier(scene):
    wide, narrow = (check(scene(radio, -45, ", backoff_db = 5")) for radio in (WIDEBAND, DONGLE + CALIBRATED))
    assert (wide.verdict, narrow.verdict) == ("fail", "fail")
    assert narrow.margin_db == pytest.approx(wide.margin_db, abs=0.7)


@pytest.mark.parametrize("flaw", ["intercept_dbfs = 10", "tuning_spur_dbfs = -50", "bits = 8"])
def test_the_receivers_own_products_never_fail_a_transmitter(scene, flaw):
    result = check(scene(f"{WIDEBAND}, flaws = {{ {flaw} }}"))
    assert result.verdict != "fail"
    assert any("second sweep" in note for note in result.notes)


def test_a_violation_at_the_lowest_gain_stays_unconfirmed(scene):
    result = check(scene(WIDEBAND, -8, ", backoff_db = 5"), gain_db=0)
    assert [reason.code for reason in result.reasons] == ["unconfirmed"]


def test_the_hops_of_a_wide_mask_do_not_each_hold_all_of_it(scene):
    tracemalloc.start()
    try:
        result = check(scene(DONGLE), mask="802.11ag", dwell_s=0.001, gain_db=20)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.hops > 30
    assert peak_bytes < 200e6


def test_clipping_dropouts_and_silence(scene):
    assert check(scene(WIDEBAND), gain_db=70).reasons[0].code == "clipped"
    assert check(scene(WIDEBAND + ", flaws = { dropouts_per_s = 300 }")).verdict == "pass"
    assert check(scene(WIDEBAND), channel=35).reasons[0].code == "no-signal"


def test_an_emission_that_stops_is_not_taken_for_the_receivers(scene):
    band = TransmitBand(536e6, 542e6, 6e6)
    grid = MaskGrid(choose_mask("fcc-2008").on(band), band)
    with open_radio(scene(WIDEBAND)) as radio:
        radio.air.add(Interferer(frequency_mhz=544, level_dbm=-80, off_s=0.005))
        result = mask_result(
            measure_live(LiveSetup(radio, grid, MaskConfig(dwell_s=0.005), gain_db=17)),
            grid,
            "average",
            "r",
        )
    assert [reason.code for reason in result.reasons] == ["intermittent"]
