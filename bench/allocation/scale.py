"""Time and memory up to 20,000 APs, and the speed of a repair: python -m bench.allocation.scale."""

import json
import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from alloc.files import write_problem
from bench.allocation.sites import large_site
from bench.memory import peak_mb
from tests.support import WSRADIO
from wsradio import allocate

MOVES_PER_AP = 1000


def run(path, *options):
    """Run the whole command, and return its wall time, CPU time, peak memory and gap as table columns."""
    start_s = time.perf_counter()
    with subprocess.Popen(
        [*WSRADIO, "allocate", path, "--json", *options], stdout=subprocess.PIPE
    ) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    wall_s, cpu_s = time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime
    return f"{wall_s:9.1f}{cpu_s:9.1f}{peak_mb(usage):9.0f}{result['gap']:9.1%}"


def save_site(path, count):
    write_problem(path, large_site(count))


def measure_growth(folder):
    """Print the time and memory of the command for sites of three sizes."""
    print(f"{'APs':>7}  {'Budget':22}{'wall, s':>9}{'CPU, s':>9}{'peak MB':>9}{'gap':>9}")
    for count in 200, 2000, 20_000:
        path = folder / f"{count}.json"
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(save_site, path, count).result()
        if count == 200:
            run(path, "--iterations", "1000")  # Any compile happens here.
        budgets = {f"{MOVES_PER_AP:,} moves per AP": ("--iterations", str(MOVES_PER_AP * count))}
        if count > 200:
            budgets["20 s"] = "--time-limit", "20s"
        for name, options in budgets.items():
            print(f"{count:7,}  {name:22}{run(path, *options)}", flush=True)


def measure_repair():
    """Print how long a repair takes when each whitespace in turn loses its lowest channel."""
    problem = large_site(200)
    running = allocate(problem, iterations=1_000_000).grants
    times_s, moved = [], []
    for position, space in enumerate(problem.whitespaces):
        if space.high_mhz - space.low_mhz > 6:
            spaces = list(problem.whitespaces)
            spaces[position] = replace(space, low_mhz=space.low_mhz + 6)
            start_s = time.perf_counter()
            result = allocate(replace(problem, whitespaces=spaces), previous=running, repair_only=True)
            times_s.append(time.perf_counter() - start_s)
            moved.append(result.change.radios_moved)
    print(f"\nRepair after 200 APs lose a channel: {1e3 * max(times_s):.0f} ms at most. Target: 100 ms.")
    print(f"It moves {min(moved)} to {max(moved)} of {len(running)} radios.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure_growth(Path(scratch))
    measure_repair()
