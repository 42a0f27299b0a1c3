"""Which signals are faint, and so leave their channel usable."""

import numpy as np
import pytest

from measure.rules import load_rules
from measure.sensing.config import SensingConfig
from measure.sensing.sweep import sense_radio
from radio.capture import Calibration
from tests.measure.sensing.synthetic import (
    PASSBANDS,
    Band,
    Dongle,
    eu,
    gaussian,
    kinds,
    passband,
    power_at,
    recording,
    sense,
    us,
)
from tests.measure.sensing.test_sweep import Watched, at

US = us(30)
HARMONICS = {hz: snr_db for snr_db, hz in enumerate([480e6, 489.6e6, 518.4e6, 547.2e6, 576e6, 604.8e6], 2)}
QUIET_STRETCHES = [
    ("rtlsdr_868.625M_2400k.cu8", 2.4e6, slice(14_000, 71_000)),
    ("rtlsdr_868.95M_1600k.cu8", 1.6e6, slice(370_000)),
    ("rtlsdr_868.95M_1600k.cu8", 1.6e6, slice(760_000, None)),
]


def wideband(duration_s=0.01):
    return Band(US.centre_hz, 8e6, duration_s).noise()


def faint(finding):
    return [signal.faint for signal in finding.signals]


def quiet_stretch(shared, name, span):
    codes = np.fromfile(shared / "field" / "receivers" / name, np.uint8).astype(np.float32)
    return ((codes - 127.5) / 128).view(np.complex64)[span]


@pytest.mark.parametrize("name", PASSBANDS)
def test_a_us_sweep_with_every_flaw(shared, name):
    def scene(band):
        band.atsc(us(14), 25).atsc(us(20), -12).microphone(us(24).low_hz + 2.3e6, 5)
        band.microphone(547.2e6 * (1 + 41e-6), 8, "silent").carrier(us(29).low_hz + 4.1e6, power_at(8))
        band.atsc(us(33), 10)
        for frequency_hz in (484.7e6, 503.3e6, 557.9e6, 598.6e6):
            band.carrier(frequency_hz, power_at(-14))

    found = sense(Dongle(passband(shared, name), scene, HARMONICS), [us(number) for number in range(14, 37)])
    numbers = {
        state: [each.channel.number for each in found.channels if each.state_for_rules(False) == state]
        for state in ("occupied", "unknown")
    }
    assert numbers == {"occupied": [14, 20, 24, 26, 29, 33], "unknown": []}
    assert [each.channel.number for each in found.channels if faint(each) == [True]] == [16, 19, 28, 35]
    assert [each.channel.number for each in found.channels if each.spurs] == [15, 17, 22, 31, 36]


@pytest.mark.parametrize("kind", ["silent", "loud", "digital"])
@pytest.mark.parametrize(("snr_db", "is_faint"), [(-3, True), (1, False)])
def test_without_a_calibration_the_limit_is_an_snr_of_minus_1_db(kind, snr_db, is_faint):
    # -107 dBm - 3 dB - (-174 dBm/Hz + 53 dB + a noise figure of 12 dB)
    found = wideband(0.03).microphone(570.1e6, snr_db, kind).sense(US)
    assert (found.state, faint(found)) == ("occupied", [is_faint])
    assert found.state_for_rules(protect_faint=False) == ("vacant" if is_faint else "occupied")
    assert found.state_for_rules(protect_faint=True) == "occupied"


@pytest.mark.parametrize(
    ("rules", "level_dbm", "is_faint"),
    [(None, -111, True), (None, -109, False), ("fcc-2008", -111, False), ("fcc-2008", -118, True)],
)
def test_with_a_calibration_the_limit_is_3_db_under_the_rules(rules, level_dbm, is_faint):
    # The carrier has all but a ten-thousandth of the power, which is -20 dBFS.
    samples = wideband().carrier(570e6, 8e10).render()
    radio = recording([(US.centre_hz, samples)], 8e6, calibration=Calibration("a test", level_dbm + 20.0))
    assert faint(sense_radio(radio, [US], SensingConfig(), rules and load_rules(rules)).channels[0]) == [
        is_faint
    ]


def test_television_of_any_strength_is_not_faint():
    found = wideband(0.05).atsc(US, -26).sense(US)
    assert (kinds(found), faint(found)) == (["atsc"], [False])


@pytest.mark.parametrize("level_dbm", range(-134, -113, 3))
def test_analog_television_is_not_faint_at_any_level_at_which_it_is_found(level_dbm):
    (found,) = (
        Watched(stations=[at(US.centre_hz, level_dbm, kind="analog-tv")]).sense(US, dwell_s=0.05).channels
    )
    assert kinds(found) == ["analog-tv"]


def test_a_stray_carrier_does_not_hide_a_pilot():
    band = wideband(0.05).atsc(US, -20).carrier(US.low_hz + 395e3, power_at(-12))
    assert kinds(band.sense(US))[0] == "atsc"


def test_a_microphone_that_is_on_for_part_of_a_long_dwell_is_not_faint():
    band = Band(US.centre_hz, 1e6, 1.0).noise().microphone(US.centre_hz + 200e3, 6)
    band.in_time[band.count // 10 :] = 0
    assert faint(band.sense(US)) == [False]


def test_a_faint_signal_in_part_of_a_channel_does_not_make_it_usable():
    found = Band(US.centre_hz, 2.4e6).noise().carrier(569.4e6, power_at(-14)).sense(US)
    assert (found.state, faint(found), found.state_for_rules(False)) == ("occupied", [True], "unknown")


@pytest.mark.parametrize(("gain_db", "level_dbm", "is_faint"), [(40, -120, True), (20, -106, False)])
def test_a_low_gain_does_not_make_a_microphone_faint(gain_db, level_dbm, is_faint):
    # Both have an SNR of about -6 dB.
    found = Watched(microphones=[at(570.1e6, level_dbm)]).sense(US, gain_db=gain_db, dwell_s=0.02)
    assert faint(found.channels[0]) == [is_faint]


def test_nothing_is_faint_in_a_recording_of_the_converters_own_noise():
    samples = wideband().microphone(570.1e6, -3, "silent").render(rms=0.55 / 128)
    assert faint(sense(recording([(US.centre_hz, samples)], 8e6, "cu8"), [US]).channels[0]) == [False]


@pytest.mark.parametrize(("name", "rate_hz", "span"), QUIET_STRETCHES)
@pytest.mark.parametrize("dwell_s", [0.05, 1.0])
def test_real_quiet_stretches_leave_nothing_that_closes_a_channel(shared, name, rate_hz, span, dwell_s):
    radio = recording([(US.centre_hz, quiet_stretch(shared, name, span))], rate_hz, "cu8")
    assert set(faint(sense(radio, [US], dwell_s=dwell_s).channels[0])) == {True}


@pytest.mark.parametrize(
    ("stretch", "channel", "offset_hz"), [(0, eu(30), -3.6e6), (2, US, -3e6), (2, US, 3e6)]
)
def test_real_impulses_beside_the_bootstraps_band_are_not_taken_for_it(shared, stretch, channel, offset_hz):
    name, rate_hz, span = QUIET_STRETCHES[stretch]
    radio = recording([(channel.centre_hz + offset_hz, quiet_stretch(shared, name, span))], rate_hz, "cu8")
    assert "ofdm" not in kinds(sense(radio, [channel]).channels[0])


@pytest.mark.parametrize(("name", "rate_hz", "span"), QUIET_STRETCHES)
def test_real_stray_carriers_are_not_taken_for_a_pilot_and_hide_none(shared, name, rate_hz, span):
    samples = quiet_stretch(shared, name, span)[: round(0.05 * rate_hz)]
    power = np.var(samples) / rate_hz * power_at(-14 + 3.2)

    def is_atsc(offset_hz, pilot_power):
        """With the pilot's place at this offset. A station at -14 dB has a pilot of -10.8 dB in 200 kHz."""
        pilot = pilot_power**0.5 * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(samples)))
        radio = recording(
            [(US.low_hz + 309_441 - offset_hz, (samples + pilot).astype(np.complex64))], rate_hz
        )
        return "atsc" in kinds(sense(radio, [US]).channels[0])

    offsets_hz = np.linspace(-0.35, 0.35, 10) * rate_hz
    assert sum(is_atsc(offset_hz, 0.0) for offset_hz in offsets_hz) == 0
    assert all(is_atsc(offset_hz, power) for offset_hz in offsets_hz)


@pytest.mark.parametrize("spacing_hz", [None, 67.5e3])
def test_many_stray_carriers_are_not_one_wide_signal(spacing_hz):
    band = wideband(0.02)
    places_hz = (
        band.random.uniform(1.5e6, 5.8e6, 60) if spacing_hz is None else np.arange(1.5e6, 5.8e6, spacing_hz)
    )
    band.spectrum[np.rint((places_hz - 3e6) * band.duration_s).astype(int)] += np.complex64(
        (power_at(-19) * band.count) ** 0.5
    ) * np.sign(gaussian(band.random, len(places_hz)))
    assert "wideband" not in kinds(band.sense(US))


@pytest.mark.parametrize(("kind", "over_edge_hz"), [("digital", 0.0), ("silent", 15e3)])
def test_a_clock_error_does_not_move_a_microphone_out_of_its_channel(kind, over_edge_hz):
    dongle = Dongle(
        lambda x: 0 * x, lambda band: band.microphone(US.low_hz + over_edge_hz, 20, kind), error_ppm=60
    )
    assert faint(sense(dongle, [US], dwell_s=0.01).channels[0]) == [False]


def test_a_microphone_on_the_skirts_of_a_strong_station_is_not_their_ripple():
    band = Band(US.high_hz - 2e6, 10e6).noise().atsc(us(31), 50).speech(US.high_hz - 0.6e6, 8, 3e3)
    below_mhz = (US.high_hz + 0.3e6 - band.centre_hz - band.offsets_hz) / 1e6
    skirts = 10 ** ((20 - 8 * np.abs(below_mhz)) / 20) * band.rate_hz**0.5
    band.spectrum += gaussian(band.random, band.count) * skirts.astype(np.float32)
    assert faint(band.sense(US)) == [False]


@pytest.mark.parametrize(
    ("stations", "offset_hz", "snr_db", "kind"),
    [
        ((31, 32), 60e3, -16, "microphone"),
        ((31, 32), -30e3, -16, "atsc"),
        ((31, 32), 60e3, -10, "atsc"),
        ((31,), 60e3, -16, "atsc"),
    ],
)
def test_two_strong_stations_narrow_the_place_of_a_weak_pilot(stations, offset_hz, snr_db, kind):
    def scene(band):
        band.carrier(US.low_hz + 309_441 + offset_hz, power_at(snr_db))
        for number in stations:
            band.atsc(us(number), 10)

    found = sense(Dongle(lambda x: 0 * x, scene), [US, us(31), us(32)]).channels[0]
    assert (kinds(found), found.state_for_rules(False)) == (
        [kind],
        "occupied" if kind == "atsc" else "vacant",
    )
