"""How often noise alone makes a channel occupied. Run: python -m bench.false_alarms [--trials 4000]"""

import argparse

import numpy as np

from tests.measure.sensing.synthetic import Band, eu, us

STATED = (0.1, 0.01, 0.001, 0.0001)
SETTINGS = ((us(30), 0.002, 1.0), (eu(30), 0.005, 0.4), (us(30), 0.05, 0.05))
"""A channel, a dwell, and the share of the trials that it gets."""


def alarms(channel, dwell_s, seed):
    """How many of the stated rates raise an alarm. A lower one cannot where a higher one does not."""
    band = Band(channel.centre_hz, 1.1 * channel.width_hz, dwell_s, seed)
    band.noise(slope_db=band.random.uniform(-6, 6)).dc()
    for count, rate in enumerate(STATED):
        if band.sense(channel, false_alarm=rate).state == "vacant":
            return count
    return len(STATED)


def main():
    parser = argparse.ArgumentParser(description="False alarms on recordings of sloped noise with DC.")
    parser.add_argument("--trials", type=int, default=4000, help="at the shortest dwell")
    most = parser.parse_args().trials
    print(f"{'Stated rate':34}" + "".join(f"{rate:9g}" for rate in STATED))
    for channel, dwell_s, share in SETTINGS:
        trials = max(round(most * share), 1)
        counts = np.array([alarms(channel, dwell_s, seed) for seed in range(trials)])
        name = f"{channel.width_hz / 1e6:g} MHz, {dwell_s * 1e3:g} ms, {trials} recordings"
        print(
            f"{name:34}" + "".join(f"{np.mean(counts > index):9.4f}" for index in range(len(STATED))),
            flush=True,
        )


if __name__ == "__main__":
    main()
