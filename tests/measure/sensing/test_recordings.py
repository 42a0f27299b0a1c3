"""The detectors, on recordings made by arithmetic and by GNU Radio."""

import numpy as np
import pytest

from radio.capture import Calibration, ReceiverSpur
from radio.sources import open_radio
from tests.measure.sensing.synthetic import Band, eu, gaussian, kinds, ofdm, recording, reference, sense, us
from wscore.errors import InputError

US, EU = us(30), eu(30)
REFERENCES = [("atsc", US, "atsc"), ("dvbt-8k", EU, "ofdm"), ("dvbt-2k", EU, "ofdm")]


def quiet(channel=US, rate_hz=8e6, duration_s=0.01, seed=0, **options):
    return Band(channel.centre_hz, rate_hz, duration_s, seed, **options).noise(slope_db=3).dc()


@pytest.mark.parametrize(("name", "channel", "kind"), REFERENCES)
def test_the_noise_free_references_are_named(shared, name, channel, kind):
    with open_radio(shared / "signals" / f"{name}.sigmf-meta") as radio:
        (found,) = sense(radio, [channel]).channels
    parts = np.fromfile(shared / "signals" / f"{name}.sigmf-data", np.int8) / 128
    assert (found.state, kinds(found)) == ("occupied", [kind])
    assert found.level == pytest.approx(10 * np.log10(2 * np.mean(parts**2)), abs=0.3)
    assert found.signals[0].level == pytest.approx(found.level, abs=1)


@pytest.mark.parametrize(("name", "channel", "kind"), REFERENCES)
def test_television_is_found_at_its_target(shared, name, channel, kind):
    snr_db = {"atsc": -28, "dvbt-8k": -15, "dvbt-2k": -12}[name]
    bands = (
        quiet(channel, 9e6, 0.05, seed, error_hz=hz) for seed, hz in enumerate((-40e3, -15e3, 22e3, 40e3))
    )
    found = [band.samples(reference(shared, name), channel, snr_db).sense(channel) for band in bands]
    assert [kinds(finding) for finding in found] == [[kind]] * 4


@pytest.mark.parametrize("name", ["dvbt-8k", "dvbt-2k"])
def test_a_station_of_another_plan_is_one_wide_signal(shared, name):
    with open_radio(shared / "signals" / f"{name}.sigmf-meta") as radio:
        found = sense(radio, [us(26), us(27)]).channels
    assert all(kinds(finding) in (["wideband"], ["ofdm"]) for finding in found)


@pytest.mark.parametrize(
    ("size", "guard", "rate_hz", "channel"),
    [
        pytest.param(8192, 1024, 512e6 / 63, US, id="ISDB-T mode 3"),
        pytest.param(16384, 1536, 6.912e6, US, id="ATSC 3.0 16K"),
        pytest.param(32768, 2432, 64e6 / 7, EU, id="DVB-T2 32K 19/256"),
        pytest.param(32768, 256, 64e6 / 7, EU, id="DVB-T2 32K 1/128"),
        pytest.param(1024, 64, 64e6 / 7, EU, id="DVB-T2 1K"),
    ],
)
def test_each_family_of_ofdm_is_found_under_the_noise(size, guard, rate_hz, channel):
    band = quiet(channel, 9e6, 0.05, error_hz=35e3)
    station = ofdm(band.random, size, guard, rate_hz, channel.width_hz, 0.06)
    assert kinds(band.samples(station, channel, -6).sense(channel)) == ["ofdm"]


@pytest.mark.parametrize("snr_db", [-20, 0, 30])
def test_analog_television(snr_db):
    band, power = quiet(duration_s=0.02), 6e6 * 10 ** (snr_db / 10)
    picture_hz = US.low_hz + 1.26e6
    band.carrier(picture_hz, 0.8 * power).carrier(picture_hz + 4.5e6, 0.1 * power, 1e3, 15e3)
    for order in (-2, -1, 1, 2):
        band.carrier(picture_hz + order * 15734.27, 0.02 * power)
    assert kinds(band.sense(US)) == ["analog-tv"]


@pytest.mark.parametrize("kind", ["silent", "soft", "loud", "digital"])
@pytest.mark.parametrize("snr_db", [-3, 40])
def test_a_microphone_has_its_frequency_and_level(kind, snr_db):
    found = quiet(duration_s=0.02).microphone(570.2e6, snr_db, kind).sense(US)
    alone = Band(US.centre_hz, 8e6, 0.02).microphone(570.2e6, snr_db, kind)
    assert kinds(found) == ["microphone"]
    assert found.signals[0].frequency_hz == pytest.approx(570.2e6, abs=25e3)
    # The whole is scaled to -20 dBFS, and holds 8.2 MHz of noise and 8 MHz' worth of DC.
    power = np.mean(np.abs(np.fft.ifft(alone.spectrum, norm="ortho") + alone.in_time) ** 2)
    assert found.signals[0].level == pytest.approx(-20 + 10 * np.log10(power / (power + 16.2e6)), abs=1)


@pytest.mark.parametrize("kind", ["soft", "loud", "digital"])
@pytest.mark.parametrize(
    "frequency_hz", [US.centre_hz, US.low_hz + 100e3, US.high_hz - 100e3, US.low_hz + 300e3]
)
def test_microphones_at_dc_at_the_edges_and_where_a_pilot_would_be(kind, frequency_hz):
    band = quiet(rate_hz=19e6).microphone(frequency_hz, 3, kind)
    assert [kinds(found) for found in band.sense(us(29), US, us(31), false_alarm=1e-4)] == [
        [],
        ["microphone"],
        [],
    ]


def test_a_microphone_on_the_boundary_closes_both_channels():
    band = Band(US.high_hz - 1e6, 16e6, 0.01).noise().microphone(US.high_hz, 10, "loud")
    assert [found.state for found in band.sense(US, us(31))] == ["occupied", "occupied"]


def test_several_narrow_signals_are_listed_apart():
    band = (
        quiet()
        .microphone(567e6, 30, "loud")
        .microphone(567.4e6, 5)
        .carrier(570e6, 1e8)
        .flat(571e6, 600e3, 15)
    )
    assert [(signal.kind, round(signal.frequency_hz / 1e5)) for signal in band.sense(US).signals] == [
        ("microphone", 5670),
        ("microphone", 5674),
        ("narrowband", 5700),
        ("narrowband", 5710),
    ]


def test_a_microphone_is_listed_beside_weak_television():
    assert kinds(quiet().atsc(US, -15).microphone(570e6, 10).sense(US)) == ["atsc", "microphone"]


@pytest.mark.parametrize("rate_hz", [6.6e6, 7e6, 8e6, 10e6, 20e6])
@pytest.mark.parametrize("snr_db", [2, 25])
def test_noise_like_signals_are_found_however_much_of_the_view_they_fill(rate_hz, snr_db):
    found = quiet(rate_hz=rate_hz).flat(US.centre_hz, 5.5e6, snr_db).sense(US)
    assert kinds(found) == ["wideband"]


def test_the_middle_of_a_very_wide_signal_is_not_taken_for_the_floor():
    band = Band(US.centre_hz, 40e6, 0.004).noise(slope_db=-3).flat(US.centre_hz, 17.6e6, 3)
    states = [found.state for found in band.sense(*map(us, range(28, 33)), false_alarm=1e-4)]
    assert states == ["vacant", "occupied", "occupied", "occupied", "vacant"]


def test_a_full_band_keeps_its_one_vacant_channel():
    band = Band(US.centre_hz + 1e6, 36e6, 0.005).noise(slope_db=4).dc()
    for number, snr_db in ((28, 35), (29, 8), (31, 45), (32, -10)):
        band.atsc(us(number), snr_db)
    found = band.sense(*map(us, range(27, 35)), false_alarm=1e-4)
    assert [finding.state[0] for finding in found] == list("uoovoouu")
    assert [kinds(found[index]) for index in (1, 2, 4, 5)] == [["atsc"]] * 4


@pytest.mark.parametrize(("name", "channel", "kind"), REFERENCES)
@pytest.mark.parametrize("neighbour_db", [20, 40])
def test_the_skirts_of_a_strong_neighbour_are_not_a_signal(shared, name, channel, kind, neighbour_db):
    below = (us if channel is US else eu)(29)
    band = Band(channel.low_hz, 18e6, 0.025, error_hz=30e3).noise().dc()
    band.samples(reference(shared, name), below, neighbour_db)
    found = band.sense(below, channel, false_alarm=1e-3)
    assert [(finding.state, kinds(finding)) for finding in found] == [("occupied", [kind]), ("vacant", [])]
    band.samples(reference(shared, name), channel, -5)
    assert kinds(band.sense(channel)) == [kind]


@pytest.mark.parametrize("kind", ["soft", "digital"])
def test_a_microphone_close_to_a_strong_neighbour(kind):
    band = quiet(rate_hz=10e6, duration_s=0.02).atsc(us(29), 40).microphone(US.low_hz + 200e3, 0, kind)
    assert kinds(band.sense(US)) == ["microphone"]


@pytest.mark.parametrize(("name", "channel", "kind"), REFERENCES)
@pytest.mark.parametrize("delay_s", [0.7e-6, 3e-6, 20e-6])
def test_the_peaks_that_echoes_make_are_not_microphones(shared, name, channel, kind, delay_s):
    echoes = [(0, 1), (delay_s, 0.9j), (2.3 * delay_s, 0.4)]
    assert kinds(
        quiet(channel, 10e6).samples(reference(shared, name), channel, 35, echoes).sense(channel)
    ) == [kind]


def test_a_carrier_where_a_pilot_would_be_is_not_atsc_without_the_data():
    assert kinds(Band(US.centre_hz, 8e6, 0.02).noise().carrier(US.low_hz + 310e3, 1e6).sense(US)) == [
        "narrowband"
    ]


def test_flicker_noise_at_dc_is_not_a_signal_but_a_carrier_beside_it_is():
    band = quiet(duration_s=0.05)
    band.spectrum *= np.sqrt(1 + 20e3 / np.maximum(np.abs(band.offsets_hz), 10))
    assert band.sense(US).state == "vacant"
    assert kinds(quiet(duration_s=0.05).microphone(US.centre_hz + 300, -10, "silent").sense(US)) == [
        "microphone"
    ]


@pytest.mark.parametrize(
    "shape",
    [
        lambda band: band.noise(slope_db=10),
        lambda band: band.noise(slope_db=-3, bow_db=3),
        lambda band: band.noise(bow_db=-4),
        lambda band: band.noise(slope_db=4).roll_off(0.4, 4),
        lambda band: band.noise(slope_db=-4).roll_off(0.41, 60),
    ],
)
def test_shaped_noise_is_vacant(shape):
    assert shape(Band(US.centre_hz, 8e6, 0.05)).dc(20).sense(US, false_alarm=1e-3).state == "vacant"


def test_impulses_and_a_fading_gain_are_not_signals():
    samples = quiet(duration_s=0.02).render()
    samples[np.random.default_rng(1).integers(len(samples), size=12)] += 5
    samples[len(samples) // 3 :] *= 0.3
    samples -= samples.mean()
    assert sense(recording([(US.centre_hz, samples)], 8e6), [US]).channels[0].signals == ()


@pytest.mark.parametrize("duration_s", [0.0005, 0.004])
def test_false_alarms_come_at_about_the_stated_rate(duration_s):
    states = [
        quiet(rate_hz=6.4e6, duration_s=duration_s, seed=seed).sense(US, false_alarm=0.3).state
        for seed in range(150)
    ]
    assert 0.3 / 10 < 1 - states.count("vacant") / 150 < 0.3


@pytest.mark.parametrize(
    ("make", "stated", "width_hz"),
    [
        (lambda band, snr_db: band.atsc(US, snr_db), "atsc_sensitivity", 6e6),
        (lambda band, snr_db: band.microphone(570.1e6, snr_db, "digital"), "microphone_sensitivity", 200e3),
    ],
)
def test_the_stated_sensitivity_is_true_and_not_timid(make, stated, width_hz):
    def band(seed):
        return Band(US.centre_hz, 6.4e6, 0.01, seed, error_hz=1234.5 * seed).noise()

    vacant = band(0).sense(US, false_alarm=1e-6)
    snr_db = getattr(vacant, stated) - vacant.level + 10 * np.log10(6e6 / width_hz)

    def found(snr_db, trials):
        return sum(
            make(band(seed), snr_db).sense(US, false_alarm=1e-6).state == "occupied" for seed in range(trials)
        )

    assert found(snr_db, 25) >= 21
    assert found(snr_db - 3, 10) <= 5


def test_a_longer_dwell_goes_lower():
    band = quiet(rate_hz=6.4e6, duration_s=0.4).atsc(US, -33.5)
    assert [band.sense(US, dwell_s=dwell_s).state for dwell_s in (0.05, 1.0)] == ["vacant", "occupied"]


@pytest.mark.parametrize(
    ("datatype", "rms"),
    [("cf32_le", 1e-15), ("cf32_le", 1e9), ("cf64_be", 1), ("ci16_le", 1e-3), ("cu8", 0.1)],
)
def test_scale_and_datatype_change_only_the_level(datatype, rms):
    samples = Band(US.high_hz, 12.5e6, 0.005).noise().atsc(US, -12).render(rms)
    found = sense(recording([(US.high_hz, samples)], 12.5e6, datatype), [US, us(31)], false_alarm=1e-4)
    assert [(finding.state, kinds(finding)) for finding in found.channels] == [
        ("occupied", ["atsc"]),
        ("vacant", []),
    ]
    assert found.channels[1].level == pytest.approx(20 * np.log10(rms) + 10 * np.log10(6 / 12.88), abs=0.2)


def test_a_calibration_gives_dbm_corrects_the_clock_and_excuses_a_spur():
    known = Calibration(
        "a test", dbm_at_full_scale=-50.0, clock_error_ppm=-200.0, spurs=(ReceiverSpur(570e6, 0.0),)
    )
    band = quiet(error_hz=200e-6 * US.centre_hz).carrier(570e6 - 200e-6 * US.centre_hz, 1e6).atsc(US, -15)
    radio = recording([(US.centre_hz, band.render())], 8e6, calibration=known)
    found = sense(radio, [US])
    assert (found.unit, kinds(found.channels[0])) == ("dBm", ["atsc"])
    assert found.channels[0].level == pytest.approx(-70 + 10 * np.log10(6.2 / 17.4), abs=0.3)


def test_stepped_captures_cover_a_channel_together():
    def captures(add):
        bands = [
            Band(US.low_hz + 0.8e6 + step * 2.2e6, 2.4e6, 0.01, step).noise(slope_db=2) for step in range(6)
        ]
        return [(band.centre_hz, np.fft.ifft(add(band).spectrum, norm="ortho") / 1e4) for band in bands]

    def states(add):
        found = sense(recording(captures(add), 2.4e6), [US, us(31), us(32)], false_alarm=1e-3)
        return [finding.state for finding in found.channels]

    assert states(lambda band: band) == ["vacant", "vacant", "unknown"]
    assert states(lambda band: band.flat(US.centre_hz - 0.6e6, 7e6, 6)) == ["occupied", "vacant", "unknown"]


def test_gaps_cost_sensitivity_and_make_no_signal():
    samples = Band(US.high_hz, 13e6, 0.012).noise().atsc(us(31), 45).render()
    pieces = [(US.high_hz, samples[start : start + 40_000], 12_000) for start in (0, 52_000, 104_000)]
    whole, broken = (
        sense(recording(captures, 13e6), [US], false_alarm=1e-4).channels[0]
        for captures in ([(US.high_hz, samples)], pieces)
    )
    assert (whole.state, broken.state) == ("vacant", "vacant")
    assert broken.atsc_sensitivity > whole.atsc_sensitivity + 1


def test_part_of_a_channel_is_unknown_unless_it_holds_a_signal():
    band = Band(US.low_hz, 4e6, 0.01).noise().dc()
    assert "2 of 6 MHz" in band.sense(US).reason
    assert [found.state for found in band.atsc(US, -15).sense(us(29), US, us(31))] == [
        "unknown",
        "occupied",
        "unknown",
    ]


@pytest.mark.parametrize(
    ("seen_hz", "reason"),
    [(60e3, "only its edge was seen"), (5.81e6, "5.8 of 6 MHz was measured"), (5.95e6, "")],
)
def test_no_stretch_that_could_hold_a_microphone_may_go_unseen(seen_hz, reason):
    found = Band(US.low_hz + seen_hz - 4e6, 8e6, 0.004).noise().sense(US, false_alarm=1e-4)
    assert found.state == ("unknown" if reason else "vacant")
    assert found.reason.endswith(reason)


def test_a_bare_carrier_in_a_recording_may_be_a_spur():
    band = quiet().carrier(570e6, 1e6)
    (warning,) = sense(recording([(US.centre_hz, band.render())], 8e6), [US]).warnings
    assert "570.000 MHz may be the receiver's own" in warning


def test_a_filter_that_cuts_into_the_channel_leaves_it_unknown():
    assert Band(US.centre_hz, 6e6, 0.01).noise().roll_off(0.38, 10).sense(US).state == "unknown"


def test_overload_is_unknown_unless_a_signal_is_found():
    samples = Band(US.high_hz, 14e6, 0.01).noise().atsc(US, 30).render(rms=0.9)
    found = sense(recording([(US.high_hz, samples)], 14e6, "ci8"), [US, us(31)]).channels
    assert [(finding.state, finding.reason) for finding in found] == [
        ("occupied", "the receiver was overloaded"),
        ("unknown", "the receiver was overloaded"),
    ]


@pytest.mark.parametrize(
    ("samples", "datatype", "reason"),
    [
        (np.zeros(50_000), "cf32_le", "never change"),
        (np.full(50_000, 0.3 + 0.1j), "cf32_le", "never change"),
        (np.full(50_000, 0.3 + 0.1j), "cu8", "never change"),
        (gaussian(np.random.default_rng(0), 100) / 10, "cf32_le", "too few"),
        (gaussian(np.random.default_rng(0), 50_000) / 400, "ci8", "gain is too low"),
    ],
)
def test_samples_that_show_nothing_are_unknown(samples, datatype, reason):
    (found,) = sense(recording([(US.centre_hz, samples)], 8e6, datatype), [US]).channels
    assert found.state == "unknown"
    assert reason in found.reason


def test_no_rate_length_or_centre_breaks_it():
    random = np.random.default_rng(5)
    for seed in range(120):
        rate_hz, count = 10 ** random.uniform(3, 8.3), int(10 ** random.uniform(1, 4.8))
        centre_hz = (
            random.choice([US.low_hz, US.centre_hz, US.low_hz + 0.3e6]) + random.normal() * rate_hz / 4
        )
        band = Band(centre_hz, rate_hz, count / rate_hz, seed)
        band.noise().carrier(
            centre_hz + random.uniform(-0.5, 0.5) * rate_hz, rate_hz * 10 ** random.uniform(-4, 9)
        )
        found = sense(recording([(centre_hz, band.render())], rate_hz), [us(29), US], dwell_s=100)
        for finding in found.channels:
            numbers = [finding.level, finding.tv_sensitivity, finding.microphone_sensitivity]
            numbers += [value for signal in finding.signals for value in (signal.level, signal.margin_db)]
            assert np.isfinite([number for number in numbers if number is not None]).all()
            assert finding.state != "vacant" or rate_hz > 5.8e6


def test_the_trace_shows_power_in_its_resolution():
    band = Band(US.centre_hz, 8e6, 0.01).noise().dc().carrier(570e6, 4e6)
    trace = sense(recording([(US.centre_hz, band.render())], 8e6), [US]).trace
    assert np.diff(trace.frequencies_hz) == pytest.approx(trace.rbw_hz)
    assert trace.frequencies_hz[trace.levels[0].argmax()] == 570e6
    assert trace.levels[0].max() == pytest.approx(-20 + 10 * np.log10(4 / 20), abs=0.2)
    assert np.median(trace.levels) == pytest.approx(-20 + 10 * np.log10(trace.rbw_hz / 20e6), abs=0.2)


@pytest.mark.parametrize(
    "options",
    [{"dwell_s": 0}, {"dwell_s": np.nan}, {"false_alarm": 0}, {"false_alarm": 1}, {"false_alarm": np.nan}],
)
def test_senseless_settings_are_refused(options):
    with pytest.raises(InputError):
        quiet(duration_s=0.001).sense(US, **options)


def test_a_recording_of_countless_tunings_is_refused():
    captures = [(US.low_hz + 1e3 * step, np.ones(1, np.complex64)) for step in range(5001)]
    with pytest.raises(InputError, match="limit of 5,000"):
        sense(recording(captures, 2e6), [US])
