"""`calibrate-pathloss` on a million rows: time, peak memory, and whether it finds the true exponents.

The target is 10 s and 500 MB. Each time is compared with that of one pass of `csv.reader` over the same file.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.memory import peak_mb

ROWS = 1_000_000
FLOOR_DBM = -100.0


def write_table(path: Path, *, paired: bool, european: bool) -> None:
    """Write readings with exponents of 3 and 2.7, in pieces, because a child inherits our peak memory."""
    random = np.random.default_rng(1)
    piece, repeats = 20_000, 4 if paired else 1
    with path.open("w") as file:
        header = "Link,Distance (m),Frequency (MHz),Brick walls,Floors,Tx power (dBm),RSSI (dBm)\n"
        file.write(header.replace(",", ";") if european else header)
        for start in range(0, ROWS, piece):
            places = piece // repeats
            distance_m = np.repeat(10 ** random.uniform(0.3, 2.3, places), repeats)
            walls, floors = np.repeat(random.integers(0, [[5], [3]], (2, places)), repeats, axis=1)
            megahertz = np.resize([433.92, 515, 599, 695], piece)
            loss_db = -40 + 30 * np.log10(distance_m) + 27 * np.log10(megahertz) + 4 * walls + 12 * floors
            loss_db += np.repeat(random.normal(0, 5, places), repeats) + random.normal(0, 2, piece)
            rows = zip(distance_m, megahertz, walls, floors, np.maximum(10 - loss_db, FLOOR_DBM), strict=True)
            text = "".join(
                f"P{(start + at) // repeats},{d:.3f},{f:g},{w},{n},10,{level:.2f}\n"
                for at, (d, f, w, n, level) in enumerate(rows)
            )
            file.write(text.replace(",", ";").replace(".", ",") if european else text)


def bare_pass_s(path: Path, separator: str) -> float:
    start_s = time.process_time()
    with path.open(newline="") as file:
        for _ in csv.reader(file, delimiter=separator):
            pass
    return time.process_time() - start_s


def main() -> None:
    print(f"{'Table':<32}{'Wall s':>8}{'CPU s':>8}{'× csv':>8}{'MB':>6}{'Censored':>10}  Exponents (3, 2.7)")
    cases = {
        "a million links": (False, False),
        "250,000 links in four bands": (True, False),
        "the same with decimal commas": (True, True),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "million.csv"
        for name, (paired, european) in cases.items():
            write_table(path, paired=paired, european=european)
            command = [sys.executable, "-m", "wsradio", "calibrate-pathloss", str(path), "--json"]
            start_s = time.perf_counter()
            child = subprocess.Popen(
                [*command, f"--floor={FLOOR_DBM}"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
            assert child.stdout
            found = json.load(child.stdout)
            usage = os.wait4(child.pid, 0)[2]
            wall_s, cpu_s = time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime
            ratio = cpu_s / bare_pass_s(path, ";" if european else ",")
            print(
                f"{name:<32}{wall_s:8.1f}{cpu_s:8.1f}{ratio:8.1f}{peak_mb(usage):6.0f}"
                f"{found['rows_censored'] / ROWS:10.0%}  "
                f"{found['distance_exponent']:.3f}, {found['frequency_exponent']:.3f}"
            )


if __name__ == "__main__":
    main()
