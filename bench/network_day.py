"""Memory over a simulated day. Run: python -m bench.network_day [--hours 24]

The real controller and six real agents keep the default timers in virtual time, with the state on disk. The
bus drops, repeats and delays messages, a microphone comes on every half hour, and an agent restarts every
two hours. The controller never restarts. The observer of the fault test watches throughout.
"""

import argparse
import gc
import resource
import sys
import tempfile
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from bench.memory import peak_mb
from tests.wsradio.network.observer import violations
from tests.wsradio.network.sites import make_site
from tests.wsradio.network.world import BusFaults, Microphone, World
from wsradio.network.controller.store import StateStore

NAMES = tuple("abcdef")
STEP_S = 300


def forget_the_past(world):
    """The observer's record would otherwise be the one thing that grows."""
    record, horizon_s = world.record, world.now_s - 30
    record.bursts = [burst for burst in record.bursts if burst.stop_s > horizon_s]
    record.beacons = [beacon for beacon in record.beacons if beacon[-1] > horizon_s]
    record.leases = [lease for lease in record.leases if lease[2] > horizon_s - 30]
    record.reported_s = {key: time_s for key, time_s in record.reported_s.items() if time_s > horizon_s}
    record.detections = [found for found in record.detections if found[0] > horizon_s]
    record.told_controller = []
    world.microphones = [microphone for microphone in world.microphones if microphone.off_s > horizon_s]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=24)
    hours, broken, airtime_s = parser.parse_args().hours, 0, 0.0
    with tempfile.TemporaryDirectory() as folder, closing(StateStore(Path(folder) / "state.sqlite")) as state:
        world = World(make_site(NAMES, channels="21-28"), pairwise(NAMES), state=state)
        world.bus_faults, chance = (
            BusFaults(drop=0.03, repeat=0.03, delay=0.05, longest_delay_s=3.0),
            world.random,
        )
        print("hour  peak resident, MB  Python's blocks  audit lines  radios on")
        for time_s in range(0, hours * 3600, STEP_S):
            if time_s % 1800 == 600:
                heard_by = frozenset(chance.sample(NAMES, 2))
                world.microphones.append(Microphone(chance.randint(21, 28), heard_by, time_s, time_s + 400))
            if time_s % 7200 == 3000:
                world.start_agent(chance.choice(NAMES))
            world.run(time_s + STEP_S)
            broken += len(list(violations(world)))
            airtime_s += sum(b.stop_s - b.start_s for b in world.record.bursts if b.start_s >= time_s)
            forget_the_past(world)
            hour, rest_s = divmod(time_s + STEP_S, 3600)
            if not rest_s and (hour == 1 or hour % 4 == 0):
                gc.collect()
                used_mb = peak_mb(resource.getrusage(resource.RUSAGE_SELF))
                lines = state._db.execute("SELECT count(*) FROM audit").fetchone()[0]
                radios, blocks = airtime_s / world.now_s, sys.getallocatedblocks()
                print(f"{hour:4}  {used_mb:17.1f}  {blocks:15,}  {lines:11,}  {radios:6.1f}")
    print(f"Rules broken: {broken}")


if __name__ == "__main__":
    main()
