"""The monitor's sweep time with four emulated dongles, beside that with one alone.

Run: python -m bench.monitor_dongles [--seconds 45] [--retune-ms 30]

The emulators make their samples on the same cores, which real dongles would not. The page is fetched every
2 s, as an open browser does.
"""

import argparse
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from urllib.request import urlopen

from bench.sweep import world
from tests.standins.build import missing_for_rtlsdr
from tests.standins.world import dongle


def sweep_times_s(folder, count, seconds, retune_ms):
    """Run the command, and return the median time of each dongle's sweeps after its first."""
    stand_in, store = world(Path(folder, f"world{count}"), retune_ms), Path(folder, f"{count}.sqlite")
    stand_in.set(dongle=[dongle(f"WS{number}") for number in range(count)])
    sources = [f"rtlsdr:WS{number}" for number in range(count)]
    options = "--store", store, "--duration", str(seconds), "--port", "0"
    environment = os.environ | stand_in.environment() | {"WSRADIO_HOME": folder}
    command = [sys.executable, "-m", "wsradio", "monitor", *sources, *options]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as monitor:
        url = next(line for line in monitor.stdout if "Page:" in line).split()[-1]
        while monitor.poll() is None:
            time.sleep(2)
            with suppress(OSError), urlopen(url) as page:
                page.read()
    with closing(sqlite3.connect(store)) as db:
        rows = db.execute("SELECT sensor, until_ms - time_ms, failure FROM sweeps ORDER BY id").fetchall()
    assert not any(failure for _, _, failure in rows), rows
    return [median([ms for own, ms, _ in rows if own == sensor][1:]) / 1e3 for sensor in range(1, count + 1)]


def cpu_times_s():
    """The CPU time of our finished child processes, and that of the whole machine."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    ours = os.times()
    return ours.children_user + ours.children_system, (sum(ticks) - sum(ticks[3:5])) / os.sysconf(
        "SC_CLK_TCK"
    )


def measured(folder, count, given):
    """Run it, and print how many cores it took, and how many other programs did."""
    (ours_s, all_s), started_s = cpu_times_s(), time.monotonic()
    times_s = sweep_times_s(folder, count, given.seconds, given.retune_ms)
    (ours_after_s, all_after_s), took_s = cpu_times_s(), time.monotonic() - started_s
    ours, whole = (ours_after_s - ours_s) / took_s, (all_after_s - all_s) / took_s
    print(f"{count} at once: {ours:.2f} cores with the emulators; other programs took {whole - ours:.2f}")
    return times_s


def main():
    parser = argparse.ArgumentParser(description="The monitor's sweep time with one and four dongles.")
    parser.add_argument("--seconds", type=float, default=45, help="how long each run takes")
    parser.add_argument("--retune-ms", type=float, default=30.0, help="how long a dongle takes to retune")
    given = parser.parse_args()
    if reason := missing_for_rtlsdr():
        print(f"Skipped: {reason}")
        return
    with tempfile.TemporaryDirectory() as folder:
        (alone_s,) = measured(folder, 1, given)
        print(f"  alone: {alone_s:.2f} s for US channels 14-36")
        for each_s in measured(folder, 4, given):
            print(f"  one of four: {each_s:.2f} s, {each_s / alone_s:.3f} times as long")


if __name__ == "__main__":
    main()
