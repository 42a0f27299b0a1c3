"""Digital television under the noise, from other people's transmitters, and what must not pass for it."""

import numpy as np
import pytest

from measure.plans import Channel, load_plan
from measure.sensing.config import SensingConfig
from measure.sensing.sweep import sense_radio
from measure.tv import ofdm_modes
from radio.waveforms.generators import ofdm_waveform
from tests.measure.sensing.synthetic import (
    Band,
    Station,
    eu,
    framed_ofdm,
    gaussian,
    kinds,
    ofdm,
    passband,
    pilot_notch,
    power_at,
    recording,
    reference,
    sense,
    us,
)

DONGLE_HZ = 2.4e6


def named(finding):
    return [(signal.kind, signal.system, signal.mode) for signal in finding.signals[:1]]


@pytest.mark.parametrize(
    ("name", "channel", "snr_db", "system", "modes"),
    [
        ("atsc3-8k", us(30), -14, "ATSC 3.0", ["8K, guard 1024"]),
        ("isdbt-8k", us(30), -14, "ISDB-T", ["8K, guard 1/16"]),
        ("dvbt2-32k", eu(30), -12, "DVB-T2", ["32K, guard 1/128", "32K", None]),
    ],
)
def test_each_system_is_found_and_named_through_one_tuning(shared, name, channel, snr_db, system, modes):
    station = Station(reference(shared, name), channel)
    for seed in range(3):
        found = station.sense(seed, snr_db, 0.28, DONGLE_HZ, passband(shared, "measured"))
        assert named(found)[0] in [("ofdm", system, mode) for mode in modes]
        assert found.signals[0].level - found.level == pytest.approx(snr_db, abs=3)


def test_atsc_3_is_found_across_its_frames_by_a_wideband_radio(shared):
    found = Station(reference(shared, "atsc3-8k"), us(30)).sense(0, -18, 0.28, 8e6)
    assert named(found) == [("ofdm", "ATSC 3.0", "8K, guard 1024")]


@pytest.mark.parametrize(("name", "mode"), [("dvbt-2k", "2K, guard 1/32"), ("dvbt-8k", "8K, guard 1/4")])
def test_dvb_t_is_told_from_dvb_t2_and_from_its_other_sizes(shared, name, mode):
    station = Station(reference(shared, name), eu(30))
    assert [named(station.sense(1, snr_db, 0.05, DONGLE_HZ)) for snr_db in (-8, 20)] == 2 * [
        [("ofdm", "DVB-T", mode)]
    ]


@pytest.mark.parametrize(
    ("system", "width_hz", "rate_hz", "size", "guard", "pattern", "mode"),
    [
        ("DVB-T2", 7e6, 8e6, 16384, 2432, (6, 16, 7 / 3), "16K, guard 19/128"),
        ("DVB-T2", 1.712e6, 131e6 / 71, 4096, 256, (12, 2, 7 / 4), "4K, guard 1/16"),
        ("ATSC 3.0", 8e6, 9.216e6, 16384, 768, (16, 2, 2.0), "16K, guard 768"),
    ],
)
def test_other_widths_and_patterns(system, width_hz, rate_hz, size, guard, pattern, mode):
    signal = framed_ofdm(np.random.default_rng(0), size, guard, rate_hz, 0.05, pattern, system, frame_s=0.06)
    found = Station(signal, Channel(5, 200e6, 200e6 + width_hz)).sense(0, -7, 0.1, 2.048e6)
    assert named(found) == [("ofdm", system, mode)]


@pytest.mark.parametrize(
    ("system", "size", "guard", "pattern", "mode"),
    [
        ("ATSC 3.0", 32768, 192, (32, 2, 1.0), "32K"),
        pytest.param("ATSC 3.0", 16384, 1111, (6, 2, 1.0), "16K", id="a guard stretched to align the frames"),
        ("DVB-T2", 16384, 128, (24, 4, 7 / 3), "16K"),
    ],
)
def test_modes_that_their_prefix_does_not_show_are_found_through_one_tuning(
    system, size, guard, pattern, mode
):
    rate_hz, channel = (6.912e6, us(30)) if system == "ATSC 3.0" else (64e6 / 7, eu(30))
    signal = framed_ofdm(np.random.default_rng(0), size, guard, rate_hz, 0.1, pattern, system, frame_s=0.15)
    station = Station(signal, channel)
    for seed in range(2):
        found = station.sense(seed, -14, 0.28, DONGLE_HZ)
        assert named(found)[0] in [("ofdm", system, mode), ("ofdm", system, None)]
        assert found.signals[0].level - found.level == pytest.approx(-14, abs=2)
    assert named(station.sense(0, 15, 0.05, DONGLE_HZ))[0][:2] == ("ofdm", system)


@pytest.mark.parametrize("dwell_s", [0.003, 0.006])
def test_a_symbol_that_is_too_long_for_the_dwell_is_not_named_as_a_shorter_one(dwell_s):
    signal = framed_ofdm(np.random.default_rng(0), 32768, 1024, 6.912e6, 0.0, (16, 2, 2.0), "ATSC 3.0", 0.03)
    station = Station(signal, us(30))
    found = {each for seed in range(4) for each in named(station.sense(seed, 20, dwell_s, DONGLE_HZ))}
    assert {each for each in found if each[0] == "ofdm"} == {("ofdm", "ATSC 3.0", None)}


def test_the_step_in_timing_at_a_preamble_does_not_pass_for_a_longer_guard():
    signal = framed_ofdm(np.random.default_rng(0), 32768, 2048, 64e6 / 7, 0.0, (6, 2, 4 / 3), "DVB-T2", 0.05)
    station = Station(signal, eu(30))
    modes = {named(station.sense(seed, 5, 0.05, DONGLE_HZ))[0][2] for seed in range(8)}
    assert modes <= {"32K, guard 1/16", "32K"}


@pytest.mark.parametrize("offset_hz", [-1e6 / 6, 1e6 / 6])
def test_dvb_t2_is_found_with_the_offset_that_europe_allows(shared, offset_hz):
    moved = Channel(30, eu(30).low_hz + offset_hz, eu(30).high_hz + offset_hz)
    radio = Station(reference(shared, "dvbt2-32k"), moved).recording(0, -10, 0.05, DONGLE_HZ, offset_hz=1e6)
    assert named(sense(radio, [eu(30)]).channels[0]) == [("ofdm", "DVB-T2", "32K")]


def test_a_dongles_four_short_hops_find_what_none_finds_alone(shared):
    signal, channel, counts = reference(shared, "dvbt2-32k"), eu(30), np.zeros(2)
    for seed in range(5):
        bands = [Band(channel.low_hz + 1.1e6 + 1.9e6 * n, DONGLE_HZ, 0.05, [seed, n], 20e3) for n in range(4)]
        hops = [(band.centre_hz, band.noise().samples(signal, channel, -13.5).render()) for band in bands]
        for index, chosen in enumerate((hops, hops[1:2])):
            radio = recording(chosen, DONGLE_HZ, usable_fraction=0.8)
            counts[index] += kinds(sense(radio, [channel]).channels[0]) == ["ofdm"]
    assert counts[0] >= 4
    assert counts[1] <= 2


def test_a_long_dwell_names_the_guard_from_its_first_frames():
    signal = ofdm(np.random.default_rng(0), 8192, 512, 6.912e6, 6e6, 0.7)
    found = Station(signal, us(30)).sense(0, -8, 0.69, 1e6)
    assert named(found) == [("ofdm", "ATSC 3.0", "8K, guard 512")]


def test_the_tables_have_the_standards_numbers():
    modes = {(mode.system, mode.name): mode for mode in ofdm_modes(8e6)}
    assert modes["DVB-T2", "32K, guard 1/128"].symbol_s == pytest.approx(3612e-6)
    assert modes["DVB-T", "2K, guard 1/32"].symbol_s == pytest.approx(231e-6)
    modes = {(mode.system, mode.name): mode for mode in ofdm_modes(6e6)}
    assert modes["ISDB-T", "8K, guard 1/8"].symbol_s == pytest.approx(1134e-6)
    assert sum(system == "ATSC 3.0" for system, _ in modes) == 30


@pytest.mark.parametrize(("rate_hz", "offset_hz", "snr_db"), [(8e6, 0, -12), (DONGLE_HZ, 0.7e6, -9)])
def test_atsc_1_is_found_by_its_segment_sync_when_an_echo_takes_its_pilot(shared, rate_hz, offset_hz, snr_db):
    station = Station(reference(shared, "atsc"), us(30), pilot_notch(2.3e-6))
    for seed in range(2):
        radio = station.recording(seed, snr_db, 0.1, rate_hz, offset_hz=offset_hz)
        assert named(sense(radio, [us(30)], dwell_s=0.1).channels[0]) == [("atsc", "ATSC 1.0", None)]


@pytest.mark.parametrize(
    ("plan", "rate_hz", "system", "size", "guard", "pattern"),
    [
        ("us", 6.912e6, "ATSC 3.0", 32768, 192, (32, 2, 1.0)),
        ("eu", 64e6 / 7, "DVB-T2", 2048, 64, (24, 4, 7 / 3)),
    ],
)
def test_the_stated_sensitivity_holds_for_the_hardest_mode_of_the_plan(
    plan, rate_hz, system, size, guard, pattern
):
    plan = load_plan(plan)
    signal = framed_ofdm(np.random.default_rng(0), size, guard, rate_hz, 0.0, pattern, system, frame_s=0.1)
    station = Station(signal, plan.channel(30))

    def finding(seed, snr_db):
        radio = station.recording(seed, snr_db, 0.1, DONGLE_HZ)
        return sense_radio(radio, [station.channel], SensingConfig(0.1), systems=plan.systems).channels[0]

    # Part of a channel has a sensitivity only if it is occupied. The microphone also gives the noise's level.
    centre_hz = station.channel.low_hz + 1.1e6
    marked = Band(centre_hz, DONGLE_HZ, 0.1).noise().microphone(centre_hz + 5e5, 0)
    radio = recording([(marked.centre_hz, marked.render())], DONGLE_HZ, usable_fraction=0.75)
    stated = sense_radio(radio, [station.channel], SensingConfig(0.1), systems=plan.systems).channels[0]
    snr_db = stated.tv_sensitivity - stated.signals[0].level + 10 * np.log10(200e3 / station.channel.width_hz)
    assert sum(kinds(finding(seed, snr_db))[:1] == ["ofdm"] for seed in range(10)) >= 8
    assert sum(kinds(finding(seed, snr_db - 4))[:1] == ["ofdm"] for seed in range(4)) <= 1


def lte_like(random, duration_s):
    """A 5 MHz downlink: 15 kHz subcarriers, its prefixes, and reference signals that repeat every 10 ms."""
    references, symbols = np.exp(2j * np.pi * random.random((140, 50))), []
    for number in range(round(duration_s * 14_000)):
        cells = gaussian(random, 300)
        if number % 7 in (0, 4):
            cells[3 * (number % 7 == 4) :: 6] = 1.4 * references[number % 140]
        body = np.fft.ifft(np.roll(np.pad(cells, (0, 212)), -150))
        symbols += [body[-(40 if number % 7 == 0 else 36) :], body]
    return np.concatenate(symbols).astype(np.complex64), 7.68e6


@pytest.mark.parametrize("source", ["lte", "ours"])
def test_other_ofdm_is_not_named_television(source):
    ours = ofdm_waveform(6e6)
    looped = np.tile(ours.samples, round(0.11 * ours.sample_rate_hz / len(ours.samples))), ours.sample_rate_hz
    station = Station(lte_like(np.random.default_rng(0), 0.11) if source == "lte" else looped, us(30))
    for seed, snr_db in enumerate((-12, -6, 0, 10, 25)):
        assert not {"ofdm", "atsc"} & set(kinds(station.sense(seed, snr_db, 0.1, DONGLE_HZ)))


@pytest.mark.parametrize("snr_db", [-30, -24, -18])
def test_the_line_rate_of_a_display_is_not_taken_for_pilots(snr_db):
    # 67.5 kHz is five periods of the ripple of ATSC 3.0 with 16K and Dx = 32.
    band = Band(us(30).centre_hz, DONGLE_HZ, 0.05, seed=1).noise()
    for order in range(-15, 16):
        band.carrier(band.centre_hz + 11e3 + order * 67.5e3, power_at(snr_db))
    assert "ofdm" not in kinds(band.sense(us(30)))


@pytest.mark.parametrize("source", ["comb", "carriers", "impulses"])
def test_interference_is_not_taken_for_continual_pilots_or_a_preamble(source):
    for seed in range(3):
        band = Band(us(30).centre_hz, DONGLE_HZ, 0.1, seed).noise()
        if source == "comb":
            # All the continual pilots of ATSC 3.0 lie on a grid of 1687.5 Hz. These lines have random phases.
            lines = np.rint((np.arange(-700, 700) * 1687.5 + 843.75) * 0.1).astype(int)
            band.spectrum[lines] += 3 * DONGLE_HZ**0.5 * np.exp(2j * np.pi * band.random.random(len(lines)))
        elif source == "carriers":
            band.spectrum[band.random.integers(band.count, size=150)] += 8 * DONGLE_HZ**0.5
        else:
            band.in_time[band.random.integers(band.count, size=3)] += 150 * DONGLE_HZ**0.5
        assert "ofdm" not in kinds(band.sense(us(30)))
