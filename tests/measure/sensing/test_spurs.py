"""The receiver's own carriers are listed and close nothing. Signals on the same frequencies still do."""

from dataclasses import replace

import numpy as np
import pytest

from tests.measure.sensing.synthetic import Band, Dongle, kinds, power_at, sense, us

CHANNEL, HARMONIC_HZ, ERROR_PPM = us(26), 19 * 28.8e6, 41.0
ON_AIR_HZ = HARMONIC_HZ * (1 + ERROR_PPM * 1e-6)
"""A carrier here appears exactly on the harmonic."""


def sweep(scene=lambda band: band, spurs=None, channel=CHANNEL):
    dongle = Dongle(lambda x: 0.7 * np.cos(20 * x), scene, spurs, ERROR_PPM)
    return sense(dongle, [channel]).channels[0]


def closes(finding):
    return finding.state_for_rules(protect_faint=False) == "occupied"


@pytest.mark.parametrize(
    ("number", "spur_hz"),
    [(26, HARMONIC_HZ), (26, HARMONIC_HZ + 600), (24, 37 * 14.4e6), (15, 480e6), (15, 480e6 * (1 - 90e-6))],
)
@pytest.mark.parametrize("snr_db", [-15, 15])
def test_a_clock_spur_is_listed_with_its_level(number, spur_hz, snr_db):
    found = sweep(spurs={spur_hz: snr_db}, channel=us(number))
    (spur,) = found.spurs
    assert (found.state, spur.frequency_hz) == ("vacant", pytest.approx(spur_hz, abs=30))
    assert spur.level - found.level == pytest.approx(snr_db + 10 * np.log10(0.2 / 6), abs=1.2)


@pytest.mark.parametrize("kind", ["silent", "soft", "loud", "digital"])
@pytest.mark.parametrize("spur_db", [-5, 12])
def test_a_microphone_on_a_harmonic_closes_the_channel(kind, spur_db):
    assert closes(sweep(lambda band: band.microphone(ON_AIR_HZ, 5, kind), {HARMONIC_HZ: spur_db}))


def test_a_much_stronger_carrier_on_a_harmonic_is_a_signal():
    found = sweep(lambda band: band.carrier(ON_AIR_HZ, power_at(25)), {HARMONIC_HZ: 3})
    assert (kinds(found), found.spurs) == (["narrowband"], ())


def test_a_carrier_at_the_harmonics_true_frequency_is_on_the_air():
    found = sweep(lambda band: band.carrier(HARMONIC_HZ, power_at(8)), {HARMONIC_HZ: 8})
    assert (closes(found), len(found.spurs)) == (True, 1)


def test_a_stray_carrier_beside_a_spur_is_not_its_sideband():
    found = sweep(spurs={HARMONIC_HZ: 8, HARMONIC_HZ + 17e3: -14})
    assert (closes(found), len(found.spurs), len(found.signals)) == (False, 1, 1)


@pytest.mark.parametrize(("rate_hz", "is_spur"), [(2.4e6, True), (8e6, False)])
def test_only_a_recording_at_a_dongles_rate_has_its_harmonics(rate_hz, is_spur):
    found = Band(HARMONIC_HZ - 0.4e6, rate_hz, 0.01).noise().carrier(HARMONIC_HZ, power_at(8)).sense(CHANNEL)
    assert (len(found.spurs), len(found.signals)) == (is_spur, not is_spur)


def test_a_silent_microphone_exactly_at_a_recordings_centre_keeps_its_carrier():
    band = Band(CHANNEL.centre_hz, 8e6).noise().dc().microphone(CHANNEL.centre_hz, 5, "silent")
    assert closes(band.sense(CHANNEL))


@pytest.mark.parametrize(("model", "is_spur"), [("RTL-SDR (R828D)", True), ("RTL-SDR (R820T)", False)])
def test_only_an_r828d_has_harmonics_of_16_mhz(model, is_spur):
    dongle = Dongle(lambda x: 0 * x, spurs={34 * 16e6: 5})
    dongle.info = replace(dongle.info, model=model)
    (found,) = sense(dongle, [CHANNEL], dwell_s=0.01).channels
    assert (len(found.spurs), closes(found)) == (is_spur, not is_spur)


@pytest.mark.parametrize("deviation_hz", [200, 1e3, 8e3])
def test_quiet_speech_on_a_harmonic_closes_the_channel(deviation_hz):
    assert closes(sweep(lambda band: band.speech(ON_AIR_HZ, 8, deviation_hz), {HARMONIC_HZ: 3}))


@pytest.mark.parametrize(("snr_db", "deviation_hz"), [(8, 1e3), (8, 2e3), (40, 300)])
def test_quiet_speech_at_a_recordings_centre_is_not_drift_of_its_dc(snr_db, deviation_hz):
    assert closes(
        Band(CHANNEL.centre_hz, 8e6).noise().speech(CHANNEL.centre_hz, snr_db, deviation_hz).sense(CHANNEL)
    )
