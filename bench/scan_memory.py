"""`sense` on a day-long rtl_power log: peak memory, time, and whether it finds a brief microphone.

The target is 300 MB. The time is set beside that of a bare pass of `csv.reader` over the same file.
Logs with a row or a column for each sweep, and an .rfe file, are then read at two lengths.
Run: python -m bench.scan_memory [--bins 128] [--hours 24]
"""

import argparse
import csv
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from bench.memory import peak_mb

HOPS, LOW_HZ, HOP_HZ = 82, 470_000_000, 2_780_488
INTERVAL_S = 10
STATIONS = {15, 19, 22, 23, 30, 36, 44}
MICROPHONE_HZ, MICROPHONE_CHANNEL = 540.35e6, 25
PICTURE = Path(__file__).parent / "out" / "scan_day.png"


def write_log(path, bins, sweeps):
    """What `rtl_power -f 470M:698M` writes. A microphone is on for a minute. Returns the number of levels."""
    random = np.random.default_rng(1)
    hz = LOW_HZ + HOP_HZ / bins * np.arange(HOPS * bins)
    channels, offsets_hz = np.divmod(hz - 386e6, 6e6)
    levels = -45.0 + 20 * (np.isin(channels, list(STATIONS)) & (np.abs(offsets_hz - 3e6) < 2.7e6))

    def sweep(microphone):
        noisy = levels + random.normal(0, 0.4, len(hz)) + 15 * microphone * (abs(hz - MICROPHONE_HZ) < 60e3)
        return [
            f", {LOW_HZ + hop * HOP_HZ}, {LOW_HZ + (hop + 1) * HOP_HZ}, {HOP_HZ / bins:.2f}, 120, "
            + ", ".join(f"{level:.2f}" for level in (*row, row[-1]))
            + "\n"
            for hop, row in enumerate(noisy.reshape(HOPS, bins))
        ]

    # Formatting a day of fresh noise would take longer than reading it.
    quiet = [sweep(False) for _ in range(37)]
    with path.open("w") as file:
        for number in range(sweeps):
            stamp = f"{datetime(2025, 1, 1) + timedelta(seconds=number * INTERVAL_S):%Y-%m-%d, %H:%M:%S}"
            rows = sweep(True) if 0 <= number - sweeps // 2 < 60 / INTERVAL_S else quiet[number % len(quiet)]
            file.writelines(stamp + row for row in rows)
    return sweeps * len(hz)


def write_sweeps(path, layout, sweeps):
    """Sweeps of 1,000 points of noise, in "rows" as RF Explorer's CSV, in "columns", or as "rfe"."""
    random, hz = np.random.default_rng(1), LOW_HZ + 100e3 * np.arange(1000)
    noise = random.normal(-100, 2, (37, 1000))
    texts = [",".join(f"{level:.2f}" for level in row) for row in noise]
    with path.open("wb") as file:
        if layout == "rfe":
            file.write(b'"RFExplorer PC Client - Format v001' + struct.pack("<ddHH", 470, 0.1, sweeps, 1000))
            file.writelines(noise[number % 37].astype("<f8").tobytes() for number in range(sweeps))
        elif layout == "rows":
            file.write(f"Sweep,{','.join(f'{each / 1e6:.3f}' for each in hz)}\n".encode())
            file.writelines(f"{number},{texts[number % 37]}\n".encode() for number in range(sweeps))
        else:
            for point, each in enumerate(hz):
                parts = (texts[(point + part) % 37] for part in range(sweeps // 1000))
                file.write(f"{each:.0f},{','.join(parts)}\n".encode())


def measure(path, *options):
    command = [sys.executable, "-m", "wsradio", "sense", path, "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        channels = json.load(process.stdout)["channels"]
        usage = os.wait4(process.pid, 0)[2]
    occupied = {channel["channel"] for channel in channels if channel["state"] != "vacant"}
    return peak_mb(usage), usage.ru_utime + usage.ru_stime, occupied == STATIONS | {MICROPHONE_CHANNEL}


def main():
    parser = argparse.ArgumentParser(description="The memory of sense on a long rtl_power log.")
    parser.add_argument("--bins", type=int, default=128, help="in each of the 82 hops")
    parser.add_argument("--hours", type=float, default=24.0)
    arguments = parser.parse_args()
    sweeps = round(arguments.hours * 3600 / INTERVAL_S)
    PICTURE.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "day.csv")
        count = write_log(path, arguments.bins, sweeps)
        print(f"{sweeps:,} sweeps, {count / 1e6:.0f} million levels, {path.stat().st_size / 1e6:.0f} MB")
        start_s = time.process_time()
        with path.open() as file:
            for _ in csv.reader(file):
                pass
        bare_s = time.process_time() - start_s
        for name, options in (("sense", ()), ("sense --plot", ("--plot", PICTURE))):
            used_mb, took_s, right = measure(path, *options)
            speed = f"{took_s:.0f} s ({took_s / bare_s:.1f} times csv.reader)"
            print(f"{name}: {used_mb:.0f} MB at most, {speed}, channels {'all right' if right else 'WRONG'}")
        for layout in ("rows", "columns", "rfe"):
            for sweeps in (2000, 16_000):
                write_sweeps(path, layout, sweeps)
                size_mb = path.stat().st_size / 1e6
                print(f"{layout}, {sweeps:,} sweeps, {size_mb:.0f} MB: {measure(path)[0]:.0f} MB at most")


if __name__ == "__main__":
    main()
