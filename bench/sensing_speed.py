"""The speed of spectra and of the detectors, and memory on a huge recording.

Run: python -m bench.sensing_speed [--gigabytes 4]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import fft, signal

from bench.memory import peak_mb
from measure.dsp.psd import hann, welch
from measure.plans import load_plan
from radio.recordings.datatypes import DATATYPES
from tests.measure.sensing.synthetic import Band, eu, recording, sense, us

RATE_HZ = 2.4e6


def best_cpu_s(*jobs, repeats=5):
    """The least processor time of each job, over all threads. They take turns, to share any slow spell."""
    times_s = np.zeros((repeats, len(jobs)))
    for repeat, index in np.ndindex(times_s.shape):
        start_s = time.process_time()
        jobs[index]()
        times_s[repeat, index] = time.process_time() - start_s
    return times_s.min(axis=0)


def spectra():
    """Both start from one second of a dongle's bytes."""
    content = np.random.default_rng(0).normal(127.5, 20, 2 * round(RATE_HZ)).astype(np.uint8).tobytes()
    cu8 = DATATYPES["cu8"]
    print("Beside scipy.signal.welch, on 8-bit samples: Hann window, half overlap")
    for size in (256, 1024, 4096):

        def ours(size=size):
            return welch([cu8.decode(content)], RATE_HZ, hann(size)).density

        def theirs(size=size, detrend="constant"):
            samples = cu8.decode(content)
            options = {"nperseg": size, "detrend": detrend, "return_onesided": False}
            return np.fft.fftshift(signal.welch(samples, RATE_HZ, **options)[1])

        difference_db = np.abs(10 * np.log10(ours() / theirs(detrend=False))).max()
        own_s, default_s, plain_s = best_cpu_s(ours, theirs, lambda: theirs(detrend=False))
        print(
            f"  {size:5} bins: {RATE_HZ / own_s / 1e6:4.0f} MS/s, {default_s / own_s:4.1f} times scipy "
            f"({plain_s / own_s:.1f} without its detrending), equal to {difference_db:.0e} dB"
        )


def detectors(dwell_s=0.05, hops=20, repeats=20):
    """Each dwell is a hop of its own, from the bytes to the verdict.

    The ratio to one FFT of the same samples changes less with the machine's speed than the time does. The
    sweep is charged for every thread, and the FFT only for its own, so any thread left spinning shows.
    """
    print(f"All detectors at 2.4 MS/s, {1e3 * dwell_s:g} ms a hop")
    for name, channel_of in (("us", us), ("eu", eu), ("br", us)):
        channels, systems = [channel_of(21 + 2 * number) for number in range(hops)], load_plan(name).systems
        centres_hz = [channel.low_hz + 0.75e6 + 1.5e6 * (n % 4) for n, channel in enumerate(channels)]
        captures = [(hz, Band(hz, RATE_HZ, dwell_s, round(hz)).noise().dc(-10).render()) for hz in centres_hz]
        radio = recording(captures, RATE_HZ, "cu8", usable_fraction=0.75)
        times_s = []
        for _ in range(repeats):
            start_s = time.process_time()
            sense(radio, channels, systems=systems, dwell_s=dwell_s)
            sweep_s, start_s = time.process_time() - start_s, time.thread_time()
            for _, samples in captures:
                fft.fft(samples)
            times_s.append((sweep_s, time.thread_time() - start_s))
        took_s, fft_s = np.min(times_s, axis=0) / len(captures)
        print(
            f"  plan {name}: {1e3 * took_s:.1f} ms a hop, {dwell_s / took_s:.1f} times real time, "
            f"{took_s / fft_s:.1f} times scipy's FFT of the hop ({1e3 * fft_s:.2f} ms)"
        )


def long_dwells():
    """One recording, as `sense --dwell` reads it. Processor time gives one core, and the clock both."""
    channels = [us(29), us(30), us(31)]
    for rate_hz, datatype, length_s, known in (
        (RATE_HZ, "cu8", 3, {"usable_fraction": 0.75}),
        (20e6, "ci16_le", 1, {}),
    ):
        samples = Band(569e6, rate_hz, length_s).noise().dc(-10).render()
        radio, times_s = recording([(569e6, samples)], rate_hz, datatype, **known), []
        for _ in range(4):
            start_s = time.process_time(), time.perf_counter()
            sense(radio, channels, dwell_s=length_s)
            times_s.append(np.subtract((time.process_time(), time.perf_counter()), start_s))
        cpu, clock = length_s / np.min(times_s, axis=0)
        print(f"{length_s} s at {rate_hz / 1e6:g} MS/s: {cpu:.2f} times real time a core, {clock:.2f} in all")


def memory(gigabytes, rate_hz):
    """The whole command, on every sample of one long recording."""
    piece = Band(569e6, rate_hz, 0.05).noise().atsc(us(30), -20).render()
    content = DATATYPES["cf32_le"].encode(piece)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.sigmf-meta")
        described = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "core:version": "1.2.0"}
        captures = [{"core:sample_start": 0, "core:frequency": 569e6}]
        path.write_text(json.dumps({"global": described, "captures": captures, "annotations": []}))
        with path.with_suffix(".sigmf-data").open("wb") as stream:
            while stream.tell() < gigabytes * 1e9:
                stream.write(content)
        command = [
            sys.executable,
            "-m",
            "wsradio",
            "sense",
            path,
            "--dwell",
            "1h",
            "--json",
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            state = json.load(process.stdout)["channels"][2]["state"]
            usage = os.wait4(process.pid, 0)[2]
    used_mb, took_s = peak_mb(usage), usage.ru_utime + usage.ru_stime
    print(f"{gigabytes:g} GB at {rate_hz / 1e6:g} MS/s: {state}, {used_mb:.0f} MB of memory, {took_s:.0f} s")


def main():
    parser = argparse.ArgumentParser(description="The speed and memory of sensing from samples.")
    parser.add_argument("--gigabytes", type=float, default=4.0, help="the size of the recording; 0 for none")
    gigabytes = parser.parse_args().gigabytes
    # A child starts with its parent's peak, so it goes first.
    if gigabytes:
        memory(gigabytes, 20e6)
    spectra()
    detectors()
    detectors(0.28, repeats=5)
    long_dwells()


if __name__ == "__main__":
    main()
