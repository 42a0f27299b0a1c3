"""A receiver with its input terminated, or cabled to a silent transmitter."""

import time

import numpy as np
import pytest

from tests.standins.signals import power_db

pytestmark = pytest.mark.hardware
FREQUENCY_HZ = 601e6


def tune(receiver, gain_db, frequency_hz=FREQUENCY_HZ):
    return receiver.tune(frequency_hz, receiver.receiver.default_sample_rate_hz, gain_db)


def highest_clean_gain_db(receiver):
    tune(receiver, receiver.receiver.gains_db[-1])
    return receiver.capture_unclipped(0.05).gain_db


def test_tuning(receiver, report):
    wanted_hz = [
        hz for hz in (57e6, 177e6, 433.92e6, *np.arange(473e6, 700e6, 24e6)) if receiver.receiver.reaches(hz)
    ]
    assert wanted_hz, "it reaches no TV band"
    started_s = time.monotonic()
    for frequency_hz in wanted_hz:
        assert tune(receiver, receiver.receiver.default_gain_db, frequency_hz).frequency_hz == pytest.approx(
            frequency_hz, abs=1e3
        )
        assert len(np.unique(receiver.capture(0.002).samples)) > 1, f"no noise at {frequency_hz / 1e6} MHz"
    report(f"Tuning: {(time.monotonic() - started_s) / len(wanted_hz) * 1e3:.0f} ms a hop")


def test_gain_steps(receiver, report):
    top_db = highest_clean_gain_db(receiver)
    steps_db = [step for step in receiver.receiver.gains_db if step <= top_db]
    levels_db = []
    for step_db in steps_db[:: -(len(steps_db) // 30 + 1)][::-1]:
        assert tune(receiver, step_db).gain_db == pytest.approx(step_db, abs=1)
        levels_db.append(power_db(receiver.capture(0.01).samples))
    report(f"Gain: noise goes from {levels_db[0]:.1f} to {levels_db[-1]:.1f} dBFS, up to {top_db} dB")
    assert levels_db[-1] - levels_db[0] > 3, "the gain has no effect: is an AGC on?"
    assert np.diff(levels_db).min() > -3, "a step up made it quieter"


def test_settling_time(receiver, report):
    """The noise of a high gain must be gone from the first sample after a retune to a low gain."""
    top_db, worst_db = highest_clean_gain_db(receiver), -np.inf
    for _ in range(3):
        tune(receiver, top_db, 500e6)
        receiver.capture(0.2)
        tune(receiver, receiver.receiver.gains_db[0])
        samples = receiver.capture(0.2).samples
        worst_db = max(worst_db, abs(power_db(samples[:2000]) - power_db(samples[-20_000:])))
    report(f"Settling: the first 2000 samples are within {worst_db:.1f} dB of those 0.2 s later")
    assert worst_db < 2, "it is still settling. Add settle=50ms, or more, to the radio's name."


def test_dropped_samples(receiver, report):
    rate_hz = tune(receiver, receiver.receiver.default_gain_db).sample_rate_hz
    gaps = [gap for block in receiver.stream(3) for gap in block.gaps]
    report(f"Streaming: {len(gaps)} gaps in 3 s at {rate_hz / 1e6:g} MS/s")
    assert not gaps, "try another USB port or cable, without a hub"


def test_noise_floor(receiver, report):
    gain_db = highest_clean_gain_db(receiver)
    capture = receiver.capture(0.1)
    samples = max(capture.unbroken_runs(), key=len)
    frames = (samples - samples.mean())[: len(samples) // 256 * 256].reshape(-1, 256) * np.hanning(256)
    density = (
        np.mean(np.abs(np.fft.fft(frames)) ** 2, axis=0)
        / np.sum(np.hanning(256) ** 2)
        / capture.sample_rate_hz
    )
    usable_db = 10 * np.log10(density[np.abs(np.fft.fftfreq(256)) < capture.usable_fraction / 2])
    ripple_db = np.ptp(np.percentile(usable_db, [5, 90]))
    report(f"Noise: {np.median(usable_db):.1f} dBFS/Hz at {gain_db} dB, flat within {ripple_db:.1f} dB")
    assert not capture.overload
    assert ripple_db < 6, "the floor is not flat: is the input terminated?"
    assert 10 * np.log10(samples.real.var() / samples.imag.var()) == pytest.approx(0, abs=1.5), (
        "I and Q differ"
    )
