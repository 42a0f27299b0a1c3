"""A receiver's passband is no signal, and hides none."""

import numpy as np
import pytest

from tests.measure.sensing.synthetic import PASSBANDS, Band, Dongle, gaussian, kinds, passband, sense, us

US = us(30)
ODD_SHAPES = {
    "eleven humps": lambda x: np.cos(2 * np.pi * 11 * x) - 6 * (2 * x) ** 8,
    "a hump at DC": lambda x: 3 * np.exp(-((x / 0.02) ** 2)),
    "a notch on a slope": lambda x: 10 * x - 5 * np.exp(-(((x - 0.1) / 0.03) ** 2)),
    "5 dB of ripple": lambda x: 2.5 * np.cos(2 * np.pi * x / 0.31) - 12 * (2 * x) ** 4,
    "a step": lambda x: 1.5 * (x > 0),
}


def humps(x):
    return 1.2 * np.cos(2 * np.pi * x / 0.31)


@pytest.mark.parametrize("name", PASSBANDS)
@pytest.mark.parametrize(
    ("rate_hz", "duration_s", "trials"), [(2.4e6, 0.05, 30), (2.4e6, 0.5, 3), (8e6, 0.05, 4)]
)
def test_recordings_of_noise_keep_to_the_false_alarm_rate(shared, name, rate_hz, duration_s, trials):
    bands = (Band(US.centre_hz, rate_hz, duration_s, seed).noise() for seed in range(trials))
    found = [band.through(passband(shared, name)).dc(-10).sense(US) for band in bands]
    assert [kinds(finding) for finding in found] == [[]] * trials
    assert {finding.state for finding in found} == {"vacant" if rate_hz > 6e6 else "unknown"}


@pytest.mark.parametrize("name", PASSBANDS)
@pytest.mark.parametrize("offset_hz", [0, 370e3, -750e3])
@pytest.mark.parametrize("kind", ["loud", "digital"])
def test_a_recording_still_shows_a_microphone_on_a_hump_or_in_a_trough(shared, name, offset_hz, kind):
    band = Band(US.centre_hz, 2.4e6).noise().microphone(US.centre_hz + offset_hz, -2, kind)
    (signal,) = band.through(passband(shared, name)).sense(US).signals
    assert signal.frequency_hz == pytest.approx(US.centre_hz + offset_hz, abs=40e3)


def test_a_wide_signal_with_soft_edges_is_not_taken_for_a_dome():
    band = Band(US.centre_hz, 10e6).noise()
    edges = np.cos(np.pi / 2 * np.clip((np.abs(band.offsets_hz) - 2.3e6) / 700e3, 0, 1))
    band.spectrum += gaussian(band.random, band.count) * (edges * (0.7 * band.rate_hz) ** 0.5).astype(
        np.float32
    )
    assert kinds(band.sense(US)) == ["wideband"]


@pytest.mark.parametrize("name", ODD_SHAPES)
def test_a_sweep_of_one_channel_learns_any_shape(name):
    found = sense(Dongle(ODD_SHAPES[name]), [US])
    assert found.channels[0].state == "vacant"
    # Each point is the mean of 1,250 bins, which scatter by 0.12 dB.
    assert np.std(found.trace.levels) < 0.25


@pytest.mark.parametrize("offset_hz", [0, 370e3, 740e3])
def test_a_level_is_the_same_on_a_hump_and_in_a_trough(offset_hz):
    frequency_hz = US.low_hz + 2.25e6 + offset_hz
    dongle = Dongle(humps, lambda band: band.microphone(frequency_hz, 0, "digital"))
    empty, found = sense(dongle, [us(29), US]).channels
    (signal,) = found.signals
    assert signal.level - empty.level == pytest.approx(10 * np.log10(0.2 / 6), abs=0.4)


def test_microphones_at_the_same_offset_in_every_hop_are_not_learned():
    places_hz = [us(29).low_hz + 1e6 + 1.5e6 * step for step in range(8)]

    def scene(band):
        for frequency_hz in places_hz:
            band.microphone(frequency_hz, 5, "digital")

    found = sense(Dongle(humps, scene), [us(29), US], dwell_s=0.02).channels
    closing = [signal for finding in found for signal in finding.signals if not signal.faint]
    assert [signal.frequency_hz for signal in closing] == pytest.approx(places_hz, abs=50e3)


@pytest.mark.parametrize("name", PASSBANDS)
def test_fading_stations_at_the_start_of_a_sweep_are_not_learned(shared, name):
    def scene(band):
        stations = Band(band.centre_hz, band.rate_hz, band.duration_s, band.random.integers(1 << 30))
        stations.flat(us(14).centre_hz, 5.6e6, 12).atsc(us(15), 12)
        echo = 1 + 0.7 * np.exp(2j * np.pi * (band.offsets_hz + band.centre_hz) * 1.33e-6)
        band.spectrum += stations.spectrum * np.abs(echo).astype(np.float32)
        band.in_time += stations.in_time

    found = sense(Dongle(passband(shared, name), scene), [us(14), us(15), us(16)], whole_channels=True)
    assert [kinds(finding)[:1] for finding in found.channels] == [["wideband"], ["atsc"], []]
