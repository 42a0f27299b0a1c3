"""Schedules of faults on every kind of site. Run: python -m bench.network_faults [--first 0] [--count 100000]

Each seed is one schedule, and the seeds take the kinds of site in turn. A line is printed for each block of
seeds, in order, so an interrupted run goes on with --first. `--show SEED` prints what one schedule broke.
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.wsradio.network.schedules import KINDS, play, recovers

BLOCK = 500
RECOVERY_EVERY = 25


def run_block(seeds):
    """Return the totals of some seeds, and a line for each that broke a rule or did not recover."""
    totals, failures, started_s = Counter(), [], time.process_time()
    for seed in seeds:
        (world, broken), kind = play(seed), list(KINDS)[seed % len(KINDS)]
        totals[kind, "schedules"] += 1
        totals[kind, "bursts"] += len(world.record.bursts)
        totals[kind, "airtime_s"] += sum(burst.stop_s - burst.start_s for burst in world.record.bursts)
        totals[kind, "broken"] += bool(broken)
        failures += [f"Seed {seed} ({kind}) broke: {', '.join(dict(broken))}"] * bool(broken)
        if seed % RECOVERY_EVERY == 0 and not recovers(world):
            failures.append(f"Seed {seed} ({kind}) did not recover")
        world.state.close()
    totals["cpu_s"] = time.process_time() - started_s
    return totals, failures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--jobs", type=int, default=1, help="processes to use")
    parser.add_argument("--show", type=int, metavar="SEED")
    options = parser.parse_args()
    if options.show is not None:
        world, broken = play(options.show)
        print(*broken, "It recovers." if recovers(world) else "It does not recover.", sep="\n")
        return 0
    end, totals, failed = options.first + options.count, Counter(), 0
    blocks = [range(first, min(first + BLOCK, end)) for first in range(options.first, end, BLOCK)]
    with ProcessPoolExecutor(options.jobs) as pool:
        for seeds, (more, failures) in zip(blocks, pool.map(run_block, blocks), strict=True):
            totals.update(more)
            failed += len(failures)
            print(*failures, f"Done up to --first {seeds.stop}: {failed} failed", sep="\n", flush=True)
    print("kind        schedules  transmissions  hours on the air  broke a rule")
    for kind in KINDS:
        count, bursts, airtime_s, broken = (
            totals[kind, key] for key in ("schedules", "bursts", "airtime_s", "broken")
        )
        print(f"{kind:10}  {count:9,}  {bursts:13,}  {airtime_s / 3600:16.1f}  {broken:12}")
    print(f"{1e3 * totals['cpu_s'] / max(options.count, 1):.0f} ms of CPU time for each schedule")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
