"""The search with a limit of 1 s, each time in a new process: python -m bench.allocation.one_second [SEEDS].

It runs the command on every reference problem of up to 200 APs, and the referee scores the result.
"""

import json
import runpy
import subprocess
import sys
import time

from bench.allocation.quality import FOLDER
from tests.support import WSRADIO


def run(path, *options):
    """Return the command's result and its wall time."""
    start_s = time.perf_counter()
    printed = subprocess.check_output([*WSRADIO, "allocate", path, "--json", *options])
    return json.loads(printed), time.perf_counter() - start_s


def main(seeds):
    """Print the lowest share of the best known score for each problem, and the lowest of all."""
    judge = runpy.run_path(str(FOLDER / "referee.py"))["judge"]
    best_known = json.loads((FOLDER / "best_known.json").read_text())
    run(FOLDER / "problems" / "floor-0.json", "--iterations", "10")  # Any compile happens here.
    lowest, longest_s = 1.0, 0.0
    print(f"{'':10}{'APs':>5}{'pf':>9}{'cm':>9}")
    for name, best in best_known.items():
        path = FOLDER / "problems" / f"{name}.json"
        problem, shares = json.loads(path.read_text()), {"pf": [], "cm": []}
        if len(problem["aps"]) > 200:
            continue
        for objective, found in shares.items():
            for seed in range(seeds):
                result, took_s = run(
                    path, "--objective", objective, "--time-limit", "1s", "--seed", str(seed)
                )
                faults, scores = judge(problem, result["grants"])
                assert not faults, faults
                found.append(scores[objective] / best[objective]["score"])
                lowest, longest_s = min(lowest, found[-1]), max(longest_s, took_s)
        print(f"{name:10}{len(problem['aps']):5}{min(shares['pf']):9.2%}{min(shares['cm']):9.2%}", flush=True)
    print(f"\nLowest: {lowest:.2%}. Target: 98%. The longest whole command took {longest_s:.2f} s.")


if __name__ == "__main__":
    if FOLDER.is_dir():
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
    else:
        print(f"Skipped: the reference problems are not at {FOLDER}")
