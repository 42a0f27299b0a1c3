"""The time and memory of the whole plan-site command, with its table and map: python -m bench.plan_site.

Name counts of access points to run only those, such as 200.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.memory import peak_mb
from tests.support import WSRADIO

TARGETS_S = {200: 10, 2000: 60}
CHANNELS = "21-24,26,28-31,34,36-40,43,45-47"
# The mean spacing of the access points, and the model. In the town, every pair conflicts.
LAYOUTS = {"county": (2500, "hata-suburban"), "suburb": (600, "hata-rural"), "town": (100, "free-space")}


def write_site(path, count, spacing_m):
    """Scatter access points at random, with mixed demands, radios and heights."""
    random = np.random.default_rng(count)
    north_m, east_m = random.uniform(0, spacing_m * math.sqrt(count), (2, count))
    rows = [
        f"AP {row},{45 + north_m[row] / 111e3:.6f},{7 + east_m[row] / 78.7e3:.6f},"
        f"{random.integers(2, 60)},{random.integers(1, 3)},{random.integers(4, 13)}\n"
        for row in range(count)
    ]
    path.write_text("name,latitude,longitude,demand,radios,height\n" + "".join(rows))


def run(folder, model):
    """Run the command, and return its result, wall time and use of resources."""
    command = [*WSRADIO, "plan-site", "aps.csv", "--channels", CHANNELS, "--plan", "eu", "--model", model]
    command += ["-o", "plan.csv", "--plot", "plan.png", "--json"]
    start_s = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    return json.loads(printed), time.perf_counter() - start_s, usage


def main(counts, folder):
    """Print a row for each size and layout."""
    write_site(folder / "aps.csv", 30, 100)
    run(folder, "free-space")  # Any compile happens here.
    print("   APs  Layout    conflicts  served     gap  peak MB  CPU, s  wall, s  target")
    for count in counts:
        for layout, (spacing_m, model) in LAYOUTS.items():
            write_site(folder / "aps.csv", count, spacing_m)
            result, wall_s, usage = run(folder, model)
            served = sum(bool(ap["channels"]) for ap in result["aps"])
            plan = f"{result['conflict_count']:11,}{served:8,}{result['gap']:8.1%}"
            cost = f"{peak_mb(usage):9.0f}{usage.ru_utime + usage.ru_stime:8.1f}{wall_s:9.1f}"
            print(f"{count:6,}  {layout:8}{plan}{cost}  {TARGETS_S.get(count, '')}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main([int(count) for count in sys.argv[1:]] or list(TARGETS_S), Path(scratch))
