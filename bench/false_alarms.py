"""How often noise alone gives a signal. Run: python -m bench.false_alarms [--trials 4000]"""

import argparse

import numpy as np

from tests.measure.sensing.synthetic import PASSBANDS, Band, Dongle, eu, passband, sense, us
from tests.support import SHARED

STATED = (0.1, 0.01, 0.001, 0.0001)


def sloped(channel, dwell_s):
    def finding(seed, false_alarm):
        band = Band(channel.centre_hz, 1.1 * channel.width_hz, dwell_s, seed)
        return band.noise(slope_db=band.random.uniform(-6, 6)).dc().sense(channel, false_alarm=false_alarm)

    return finding


def shape_db(seed):
    return passband(SHARED, PASSBANDS[seed % len(PASSBANDS)])


def recorded(rate_hz, dwell_s):
    def finding(seed, false_alarm):
        # With the pilot's place in view, so that every detector has its chance.
        band = Band(us(30).centre_hz if rate_hz > 6e6 else us(30).low_hz + 1.1e6, rate_hz, dwell_s, seed)
        return band.noise().through(shape_db(seed)).dc().sense(us(30), false_alarm=false_alarm)

    return finding


def swept(seed, false_alarm):
    return sense(Dongle(shape_db(seed), seed=seed), [us(30)], false_alarm=false_alarm).channels[0]


SLOPED = (
    ("Sloped, 6 MHz, 2 ms", sloped(us(30), 0.002), 1.0),
    ("Sloped, 8 MHz, 5 ms", sloped(eu(30), 0.005), 0.4),
    ("Sloped, 6 MHz, 50 ms", sloped(us(30), 0.05), 0.05),
)
WITH_PASSBANDS = (
    ("Passbands, 2.4 MS/s, 50 ms", recorded(2.4e6, 0.05), 0.3),
    ("Passbands, 2.4 MS/s, 0.5 s", recorded(2.4e6, 0.5), 0.3),
    ("Passbands, 8 MS/s, 50 ms", recorded(8e6, 0.05), 0.075),
    ("Passbands, a live dongle, 50 ms", swept, 0.075),
)
"""A name, what gives a finding, and the share of the trials that it gets."""


def alarms(finding, seed):
    """How many of the stated rates raise an alarm. A lower one cannot where a higher one does not."""
    return next((count for count, rate in enumerate(STATED) if not finding(seed, rate).signals), len(STATED))


def main():
    parser = argparse.ArgumentParser(description="False alarms on noise with DC.")
    parser.add_argument("--trials", type=int, default=4000, help="at the shortest dwell")
    most = parser.parse_args().trials
    print(f"{'Stated rate':40}" + "".join(f"{rate:9g}" for rate in STATED))
    for name, finding, share in SLOPED + WITH_PASSBANDS * SHARED.is_dir():
        trials = max(round(most * share), 1)
        counts = np.array([alarms(finding, seed) for seed in range(trials)])
        shares = "".join(f"{np.mean(counts > index):9.4f}" for index in range(len(STATED)))
        print(f"{f'{name}, {trials} trials':40}{shares}", flush=True)
    if not SHARED.is_dir():
        print(f"Skipped the passbands: the measured one is not at {SHARED}")


if __name__ == "__main__":
    main()
