"""The RSSI meter on signals built here, whose levels are known by construction."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from measure.rssi.bursts import BurstDetector
from measure.rssi.meter import measure_rssi
from radio.capture import Calibration, Capture, Gap, clipped_fraction
from radio.waveforms.beacon import BeaconFrame, beacon_waveform, frame_bits, modulate
from wscore.errors import InputError

ONE, TWO = BeaconFrame("ap1", 10.0), BeaconFrame("ap2", 4.0)
LONGEST = BeaconFrame("x" * 32, None, bytes(96))
NOISE_DB = -70.0


class Band:
    """White noise of `NOISE_DB` in a beacon's 26 kHz, a DC offset, and whatever is added."""

    def __init__(self, duration_s, rate_hz=250e3, seed=0):
        self.random, self.rate_hz = np.random.default_rng(seed), rate_hz
        self.noise_db = NOISE_DB + 10 * np.log10(rate_hz / 26e3)
        self.samples = self.noise(round(duration_s * rate_hz)) * 10 ** (self.noise_db / 20) + 0.01

    def noise(self, count):
        return self.random.standard_normal(2 * count).view(complex) / np.sqrt(2)

    def add(self, signal, start_s, level_db, offset_hz=0.0):
        if isinstance(signal, BeaconFrame):
            signal = beacon_waveform(signal, self.rate_hz).samples
        turns = offset_hz / self.rate_hz * np.arange(len(signal)) + self.random.random()
        there = self.samples[round(start_s * self.rate_hz) :][: len(signal)]
        there += (10 ** (level_db / 20) * signal * np.exp(2j * np.pi * turns))[: len(there)]
        return self

    def capture(self, **details):
        return Capture(self.samples.astype(np.complex64), 434e6, self.rate_hz, **details)

    def bursts(self):
        return measure_rssi([self.capture()]).bursts


def in_blocks(capture, size):
    for start in range(0, len(capture.samples), size):
        yield replace(capture.delayed(start / capture.sample_rate_hz), samples=capture.samples[start:][:size])


@pytest.mark.parametrize("rate_hz", [96e3, 225_001, 250e3, 1.024e6, 1_234_567.8, 2.4e6])
def test_beacons_are_decoded_and_measured_at_any_rate(rate_hz):
    band, reach_hz = Band(0.1, rate_hz), min(44e3, rate_hz / 4)
    sent = [(ONE, 0.002, -55.0, -reach_hz), (LONGEST, 0.01, -50.0, reach_hz), (TWO, 0.07, -6.0, 0.0)]
    for signal in sent:
        band.add(*signal)
    for burst, (frame, start_s, level_db, offset_hz) in zip(band.bursts(), sent, strict=True):
        assert burst.frame == frame
        assert burst.start_s == pytest.approx(start_s, abs=2e-5)
        assert burst.rssi == pytest.approx(level_db, abs=0.3)
        assert burst.noise == pytest.approx(NOISE_DB, abs=0.6)
        assert burst.snr_db == pytest.approx(level_db - NOISE_DB, abs=0.8)
        assert burst.offset_hz == pytest.approx(offset_hz, abs=50)


def test_beacons_at_the_stated_sensitivity_are_heard():
    band = Band(1.0)
    sensitivity = measure_rssi([band.capture()]).sensitivity
    assert sensitivity == pytest.approx(NOISE_DB + 10, abs=0.3)
    for slot in range(100):
        band.add(ONE, slot / 100, sensitivity, band.random.uniform(-44e3, 44e3))
    (sender,) = measure_rssi([band.capture()]).senders
    assert sender.beacons >= 99
    assert sender.rssi == pytest.approx(sensitivity, abs=0.1)


@pytest.mark.parametrize("block", [1000, 65_537, 10**7])
def test_no_frame_is_lost_or_doubled_between_blocks_and_windows(block):
    band, start_s, sent = Band(2.6), 0.001, []
    while start_s < 2.5:
        sent.append(BeaconFrame(f"n{len(sent)}", 0.0, bytes(int(band.random.integers(97)))))
        band.add(sent[-1], start_s, band.random.uniform(-55, -10), band.random.uniform(-3e4, 3e4))
        start_s += beacon_waveform(sent[-1]).duration_s + 0.001
    assert [burst.frame for burst in measure_rssi(in_blocks(band.capture(), block)).bursts] == sent


@pytest.mark.parametrize("error_ppm", [-100, 100])
def test_the_longest_frame_survives_a_wrong_sample_clock(error_ppm):
    signal = beacon_waveform(LONGEST, 250e3 * (1 + error_ppm * 1e-6)).samples
    assert [burst.frame for burst in Band(0.06).add(signal, 0.005, -10.0).bursts()] == [LONGEST]


@pytest.mark.parametrize("under_db", [0, 3, 10, 18])
def test_a_collision_is_credited_to_nobody(under_db):
    for seed in range(12):
        band = Band(0.03, seed=seed)
        late_s = band.random.uniform(-0.005, 0.005) if seed % 3 else 0.0
        band.add(ONE, 0.01, -35.0, band.random.uniform(-2e4, 2e4))
        band.add(TWO, 0.01 + late_s, -35.0 - under_db, band.random.uniform(-2e4, 2e4))
        summary = measure_rssi([band.capture()])
        assert summary.bursts
        assert not summary.senders
        assert under_db < 10 or "collision" in [burst.kind for burst in summary.bursts]


def test_a_bad_crc_is_credited_to_nobody():
    bits = frame_bits(ONE)
    bits[-40] ^= True
    signal = modulate(bits, np.arange(10 * len(bits) + 60) / 10 - 3)
    (burst,) = Band(0.03).add(signal, 0.01, -30.0).bursts()
    assert (burst.kind, burst.frame) == ("damaged", None)
    assert burst.rssi == pytest.approx(-30, abs=0.1)


def test_a_steady_spur_is_neither_a_collision_nor_part_of_a_beacon():
    band = Band(0.1).add(np.ones(25_000), 0.0, -52.0, 6e3).add(ONE, 0.05, -40.0)
    summary = measure_rssi([band.capture()])
    assert [burst.frame for burst in summary.bursts] == [ONE]
    assert summary.rssi == pytest.approx(-40, abs=0.2)
    assert summary.steady_signal
    assert summary.sensitivity > -52


def test_gaps_keep_the_time_and_spoil_only_the_frame_that_they_cut():
    capture = Band(0.06).add(ONE, 0.01, -30.0).add(TWO, 0.04, -30.0).capture(time_s=5.0)
    cut = replace(capture, samples=np.delete(capture.samples, np.s_[3500:3900]), gaps=(Gap(3500, 400),))
    summary = measure_rssi([cut])
    assert [sender.name for sender in summary.senders] == ["ap2"]
    assert (summary.bursts[-1].start_s, summary.gaps) == (pytest.approx(5.04, abs=2e-5), 1)


def test_clipped_beacons_are_flagged_and_left_out_of_their_senders_level():
    band = Band(0.08).add(ONE, 0.01, 20.0).add(ONE, 0.02, 20.0, 9e3).add(ONE, 0.03, -1.0).add(TWO, 0.05, 3.0)
    samples = np.clip(band.capture().samples.view(np.float32), -1, 1).view(np.complex64)
    known = {"clipped_fraction": clipped_fraction(samples, 8), "calibration": Calibration("a test", -50.0)}
    summary = measure_rssi([Capture(samples, 434e6, 250e3, **known)])
    assert [burst.overload for burst in summary.bursts] == [True, True, False, True]
    two, one = summary.senders
    assert (one.beacons, one.overload, one.path_loss_db) == (3, False, pytest.approx(61, abs=0.05))
    assert (two.overload, two.path_loss_db, summary.unit) == (True, None, "dBm")


def test_one_clipped_burst_does_not_overload_the_beacons_that_follow():
    band = Band(3.0).add(np.ones(100), 0.004, 10.0)
    for slot in range(1, 6):
        band.add(ONE, slot / 2, -10.0, 8e3)
    samples = np.clip(band.capture().samples.view(np.float32), -1, 1).view(np.complex64)
    blocks = in_blocks(Capture(samples, 434e6, 250e3), 100_000)
    summary = measure_rssi(
        replace(block, clipped_fraction=clipped_fraction(block.samples, 8)) for block in blocks
    )
    assert [burst.overload for burst in summary.bursts] == [True] + [False] * 5


@pytest.mark.parametrize("stuck_at", [0, 0.004 + 0.004j])
def test_a_dead_receiver_claims_no_noise_and_no_sensitivity(stuck_at):
    summary = measure_rssi([Capture(np.full(25_000, stuck_at, np.complex64), 434e6, 250e3)])
    assert (summary.bursts, summary.noise, summary.sensitivity) == ((), None, None)


def test_damaged_frames_too_weak_for_a_train_are_reported_as_the_stream_goes():
    bits = frame_bits(ONE)
    bits[-40] ^= True
    signal = modulate(bits, np.arange(40 * len(bits) + 240) / 40 - 3)
    (burst,) = BurstDetector().feed(Band(0.4, 1e6).add(signal, 0.01, NOISE_DB + 11).capture())
    assert (burst.kind, burst.start_s) == ("damaged", pytest.approx(0.01, abs=2e-5))


def keyed(times_s, on_s, off_s):
    return (times_s % (on_s + off_s) < on_s).astype(complex)


FOREIGN = {
    "pulse positions": lambda t, band: keyed(t, 500e-6, 4e-3),
    "fast keying": lambda t, band: keyed(t, 24e-6, 24e-6),
    "fsk": lambda t, band: np.exp(2j * np.pi * 35e3 / band.rate_hz * np.cumsum(np.sign(np.sin(3e4 * t)))),
    "two tones": lambda t, band: np.sqrt(2) * np.cos(2 * np.pi * 40e3 * t),
    "ofdm": lambda t, band: band.noise(len(t)),
}


@pytest.mark.parametrize("kind", FOREIGN)
@pytest.mark.parametrize(
    ("rate_hz", "snr_db", "offset_hz"), [(250e3, 12, 4e4), (250e3, 40, 0), (1e6, 20, -2e5)]
)
def test_any_modulation_gets_its_carrier_on_power(kind, rate_hz, snr_db, offset_hz):
    band = Band(0.12, rate_hz)
    signal = FOREIGN[kind](np.arange(round(0.05 * rate_hz)) / rate_hz, band)
    summary = measure_rssi([band.add(signal, 0.03, band.noise_db + snr_db, offset_hz).capture()])
    (burst,) = summary.bursts
    assert (burst.kind, burst.start_s, burst.duration_s) == (
        "other",
        *(pytest.approx(s, abs=1e-3) for s in (0.03, 0.05)),
    )
    assert burst.rssi == pytest.approx(band.noise_db + snr_db, abs=0.5)
    assert burst.snr_db == pytest.approx(snr_db, abs=0.4)
    assert summary.noise == pytest.approx(band.noise_db, abs=0.2)


@pytest.mark.parametrize("offset_hz", [0.0, 2e4])
def test_a_carrier_longer_than_a_window_is_one_burst(offset_hz):
    (burst,) = Band(3.2).add(np.ones(750_000), 0.1, -30.0, offset_hz).bursts()
    assert (burst.duration_s, burst.rssi) == (pytest.approx(3.0, abs=1e-3), pytest.approx(-30, abs=0.05))


def test_noise_alone_has_no_burst_even_when_filtered_or_padded():
    band = Band(2.0)
    filtered = np.convolve(band.samples, np.ones(6) / 6, "same")
    for samples in (band.samples, filtered, np.concatenate([np.zeros(30_000), band.samples - 0.01])):
        summary = measure_rssi([Capture(samples.astype(np.complex64), 434e6, 250e3)])
        assert (summary.bursts, summary.rssi, summary.steady_signal) == ((), None, False)


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 2500), st.sampled_from([0, 1e-20, 1e-3, 1, 1e9]), st.integers(0, 2)),
        max_size=5,
    ),
    st.sampled_from([10.0, 8e3, 40e3, 250e3, 2e6]),
)
def test_odd_samples_give_finite_levels(pieces, rate_hz):
    band, frame = Band(0.01), beacon_waveform(ONE).samples
    shapes = (band.noise(2500), np.ones(2500), frame)
    samples = np.concatenate([[], *(scale * shapes[shape][:count] for count, scale, shape in pieces)])
    summary = measure_rssi([Capture(samples.astype(np.complex64), 434e6, rate_hz, clipped_fraction=0.01)])
    for burst in summary.bursts:
        assert np.isfinite([burst.rssi, burst.noise or 0, burst.snr_db or 0, burst.clipped_fraction]).all()
        assert burst.frame in (None, ONE)


def test_memory_does_not_grow_with_the_length():
    capture, peaks = Band(0.25).add(ONE, 0.1, -30.0).capture(), []
    for blocks in (10, 40):
        tracemalloc.start()
        assert len(measure_rssi(capture.delayed(0.25 * block) for block in range(blocks)).bursts) == blocks
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_two_units_are_never_mixed():
    band = Band(0.01)
    with pytest.raises(InputError, match="calibrated"):
        measure_rssi([band.capture(), band.capture(calibration=Calibration("a test", -50.0))])


@pytest.mark.parametrize("quiet_s", [0.002, 0.0398, 0.04, 0.0402])
def test_the_edge_of_a_burst_that_fills_the_rest_is_not_taken_for_the_noise(quiet_s):
    band = Band(0.4).add(np.ones(100_000), quiet_s, -40.0, 30e3)
    summary = measure_rssi([band.capture()])
    assert (summary.rssi, summary.noise) == pytest.approx((-40.0, band.noise_db), abs=0.5)


def test_a_burst_like_noise_may_fill_nearly_all_the_time():
    band = Band(0.4)
    summary = measure_rssi([band.add(band.noise(95_000), 0.005, -40.0).capture()])
    assert (summary.rssi, summary.noise) == pytest.approx((-40.0, band.noise_db), abs=0.5)
