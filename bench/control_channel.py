"""The beacon receiver's sensitivity, accuracy, speed and memory. Run: python -m bench.control_channel"""

import json
import time
import tracemalloc
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np

from measure.rssi.meter import measure_rssi
from radio.capture import Capture
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from radio.waveforms.beacon import BeaconFrame, beacon_waveform, send_frame
from radio.waveforms.control_channel import CONTROL_FREQUENCY_HZ, DutyLimiter
from tests.support import simulated_passband_db
from wscore.units import to_db
from wsradio.api.rssi import rssi

FIELD = Path(__file__).resolve().parent.parent.parent / "shared" / "field"
FRAME, TRIALS = BeaconFrame("ap1", 10.0), 250
GAIN_DB = 49.6


def dongle_bursts(snr_db, error_ppm):
    """Beacons cabled to the simulated dongle, their true level, and the passband's gain for them.

    SNR is taken in their 26 kHz.
    """
    radios = [
        {"name": "dongle", "calibrated": True, "flaws": {"clock_error_ppm": error_ppm}},
        {"name": "sender", "model": "wideband", "calibrated": True},
    ]
    probe = SimRadio(Air(Scene(radios=radios)))
    known = probe.front_end.calibration(probe.tune(CONTROL_FREQUENCY_HZ, 250e3, GAIN_DB))
    level_dbm = known.noise_dbfs_per_hz + known.dbm_at_full_scale + to_db(26e3) + snr_db
    cable = {"between": ["dongle", "sender"], "loss_db": FRAME.power_dbm - level_dbm}
    air = Air(Scene(radios=radios, cables=[cable]))
    dongle, sender, limiter = SimRadio(air), SimRadio(air, "sender"), DutyLimiter(air.clock)
    dongle.tune(CONTROL_FREQUENCY_HZ, 250e3, GAIN_DB)

    def captures():
        for number, capture in enumerate(dongle.stream(block_samples=2500)):
            yield capture
            if number == TRIALS:
                return
            send_frame(sender, FRAME, CONTROL_FREQUENCY_HZ, limiter)

    return measure_rssi(captures()).bursts, level_dbm, passband_db(dongle)


def passband_db(dongle):
    tuning = dongle.tune(CONTROL_FREQUENCY_HZ, 250e3, GAIN_DB)
    return simulated_passband_db(dongle, CONTROL_FREQUENCY_HZ, tuning)


def passband_spread():
    random, gains_db = np.random.default_rng(3), []
    for seed in range(500):
        radios = [{"name": "dongle", "flaws": {"clock_error_ppm": random.uniform(-60, 60)}}]
        gains_db.append(passband_db(SimRadio(Air(Scene(seed=seed, radios=radios)))))
    print(f"The passband of 500 dongles within 60 ppm adds {min(gains_db):+.2f} to {max(gains_db):+.2f} dB")


def accuracy():
    print(f"Simulated dongle at gain {GAIN_DB}, {2 * TRIALS} beacons a row, half each at -60 and +60 ppm")
    print("The net error is what is left without the passband's gain.")
    print("  SNR       level  decoded  mean error   worst  within 0.5 dB  overloaded  net mean  worst")
    for snr_db in (4, 6, 8, 10, 12, 20, 30, 40, 48, 56):
        runs = [dongle_bursts(snr_db, error_ppm) for error_ppm in (-60, 60)]
        good = [
            (burst, level, gain) for bursts, level, gain in runs for burst in bursts if burst.frame == FRAME
        ]
        errors = np.array([burst.rssi - level for burst, level, _ in good])
        rest = errors - [gain for _, _, gain in good]
        print(
            f"{snr_db:2} dB{runs[0][1]:8.1f} dBm{len(good) / (2 * TRIALS):9.1%}{errors.mean():+12.2f}"
            f"{np.abs(errors).max():8.2f}{np.mean(np.abs(errors) <= 0.5):15.1%}"
            f"{np.mean([burst.overload for burst, _, _ in good]):12.0%}"
            f"{rest.mean():+10.2f}{np.abs(rest).max():7.2f}"
        )


def noise(random, count):
    return (1e-3 * random.standard_normal(2 * count, np.float32)).view(np.complex64)


def collisions():
    random, ours, theirs = (
        np.random.default_rng(1),
        beacon_waveform(FRAME),
        beacon_waveform(BeaconFrame("ap2", 10)),
    )
    print("\nTwo overlapping beacons, the stronger at 40 dB SNR, 100 times each: bursts credited to a sender")
    credited = Counter()
    for under_db, _ in product((0, 3, 6, 10, 20, 25, 30), range(100)):
        samples = noise(random, 8000)
        for waveform, start, snr_db in (
            (ours, 3000, 40),
            (theirs, random.integers(1700, 4300), 40 - under_db),
        ):
            turns = random.uniform(-0.1, 0.1) * np.arange(len(waveform.samples)) + random.random()
            amplitude = np.sqrt(2e-6 * 26 / 250 * 10 ** (snr_db / 10))
            samples[start : start + len(turns)] += amplitude * waveform.samples * np.exp(2j * np.pi * turns)
        bursts = measure_rssi([Capture(samples, CONTROL_FREQUENCY_HZ, 250e3)]).bursts
        credited[under_db] += sum(burst.frame is not None for burst in bursts)
    print(", ".join(f"{under_db} dB apart: {count}" for under_db, count in credited.items()))


def field():
    if not FIELD.is_dir():
        print(f"\nSkipping the real captures: {FIELD} is absent.")
        return
    print(f"\n{'Real capture':42}rtl_433    ours  difference  overloaded")
    for name, known in json.loads((FIELD / "expected.json").read_text()).items():
        if name.startswith("bursts/"):
            ours, theirs = rssi(FIELD / name), known["rssi_dbfs"]
            levels = f"{theirs:7.2f}{ours.rssi:8.2f}{ours.rssi - theirs:+12.2f}"
            print(f"{Path(name).name:42}{levels}{ours.overload!s:>12}")


def cost():
    print("\nA beacon every 100 ms")
    for rate_hz in (250e3, 2.4e6):
        samples = noise(np.random.default_rng(2), round(0.1 * rate_hz))
        frame = beacon_waveform(FRAME, rate_hz).samples
        samples[1000 : 1000 + len(frame)] += 0.05 * frame
        start_s = time.process_time()
        decoded = measure_rssi(repeated(samples, rate_hz, 10)).senders[0].beacons
        speed, peaks_mb = 10 / (time.process_time() - start_s), []
        for seconds in (2, 20):
            tracemalloc.start()
            measure_rssi(repeated(samples, rate_hz, seconds))
            peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        print(
            f"{rate_hz / 1e6:4} MS/s: {decoded} of 100 decoded, {speed:.0f} times real time, "
            f"{peaks_mb[0]:.0f} MB at the peak over 2 s and {peaks_mb[1]:.0f} MB over 20 s"
        )


def repeated(samples, rate_hz, seconds):
    return (Capture(samples, 434e6, rate_hz, time_s=tenth / 10) for tenth in range(10 * seconds))


if __name__ == "__main__":
    accuracy()
    passband_spread()
    collisions()
    field()
    cost()
