"""Free channels found usable, and incumbents missed, over random dongles and scenes.

Run: python -m bench.free_channels [--sweeps 200] [--dwell 0.05]

Each sweep is `wsradio.sense` with only its dwell, on an uncalibrated simulated dongle and US channels 14-36.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import wsradio
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from radio.sim.signals import Emission, looped
from tests.measure.sensing.synthetic import MICROPHONES_HZ, reference, us
from tests.support import SHARED

CHANNELS = range(14, 37)
TV_DBM, MICROPHONE_DBM = -114.0, -107.0
"""The FCC's thresholds."""
HARMONICS_MHZ = {17: 489.6, 22: 518.4, 26: 547.2, 31: 576.0, 36: 604.8}
AT_THRESHOLD = ("ATSC 1.0", "analog TV", "ATSC 3.0", "FM microphone", "digital microphone", "bare carrier")
STRONG_STATIONS, FAINT_CARRIERS = 4, 4


def random_dongle(random):
    """The model's own spurs, with a wider range of passbands, clocks and noise figures than it draws."""
    return {
        "ripple_db": random.uniform(0.5, 2.4),
        "droop_db": random.choice([0, random.uniform(0, 8)]),
        "clock_error_ppm": random.uniform(-60, 60),
        "noise_figure_db": random.uniform(4, 8),
    }


def fm(random):
    tone_hz, deviation_hz = MICROPHONES_HZ[random.choice(list(MICROPHONES_HZ))]
    return {"tone_khz": tone_hz / 1e3, "deviation_khz": deviation_hz / 1e3}


def random_scene(seed):
    """A scene, and the incumbent in each channel that has one. A few faint carriers lie anywhere."""
    random = np.random.default_rng(seed)
    flaws, on_harmonic = random_dongle(random), int(random.choice(list(HARMONICS_MHZ)))
    others = [int(number) for number in random.permutation(CHANNELS) if number != on_harmonic]
    incumbents = dict(zip(others, [*AT_THRESHOLD, *["strong station"] * STRONG_STATIONS], strict=False))
    harmonic_mhz = HARMONICS_MHZ[on_harmonic] * (1 + flaws["clock_error_ppm"] * 1e-6)
    lists = {
        "stations": [],
        "microphones": [{"frequency_mhz": harmonic_mhz, "level_dbm": MICROPHONE_DBM, **fm(random)}],
        "interferers": [
            {"frequency_mhz": random.uniform(470, 608), "level_dbm": random.uniform(-140, -125)}
            for _ in range(FAINT_CARRIERS)
        ],
    }
    for number, name in incumbents.items():
        station = {"frequency_mhz": us(number).centre_hz / 1e6, "level_dbm": TV_DBM}
        narrow = {"frequency_mhz": station["frequency_mhz"] + 0.025 * random.integers(-116, 117)}
        narrow["level_dbm"] = MICROPHONE_DBM
        strong = {"level_dbm": random.uniform(-95, -62), "kind": random.choice(["atsc", "atsc", "ofdm"])}
        if name == "ATSC 3.0":
            continue
        key, emitter = {
            "ATSC 1.0": ("stations", station),
            "analog TV": ("stations", station | {"kind": "analog-tv"}),
            "strong station": ("stations", station | strong),
            "FM microphone": ("microphones", narrow | fm(random)),
            "digital microphone": ("microphones", narrow | {"kind": "digital"}),
            "bare carrier": ("interferers", narrow),
        }[name]
        lists[key].append(emitter)
    scene = Scene(seed=seed, radios=[{"name": "dongle", "flaws": flaws}], **lists)
    return scene, incumbents | {on_harmonic: "FM microphone on a clock harmonic"}


def sweep(seed, dwell_s):
    """For each channel: what is in it, and whether it came out usable, or else why not."""
    scene, incumbents = random_scene(seed)
    air, outcomes = Air(scene), []
    # The simulator has no ATSC 3.0, so this station is another transmitter's signal.
    channel = next(us(number) for number, name in incumbents.items() if name == "ATSC 3.0")
    air.emissions.append(
        Emission("ATSC 3.0", looped(*reference(SHARED, "atsc3-8k")), channel.centre_hz, TV_DBM)
    )
    for sensed in wsradio.sense(SimRadio(air), dwell_s=dwell_s).channels:
        closed_by = " and ".join(sorted({signal.kind for signal in sensed.signals if not signal.faint}))
        outcomes.append(
            (
                incumbents.get(sensed.channel, "free"),
                "usable" if sensed.usable else closed_by or sensed.reason,
            )
        )
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", type=int, default=200)
    parser.add_argument("--dwell", type=float, default=0.05, help="in seconds")
    given = parser.parse_args()
    if not SHARED.is_dir():
        print(f"Skipped: the reference signals are not at {SHARED}")
        return
    sweeps, one = given.sweeps, partial(sweep, dwell_s=given.dwell)
    with ProcessPoolExecutor() as pool:
        counts = Counter(outcome for outcomes in pool.map(one, range(sweeps)) for outcome in outcomes)
    totals = Counter(name for name, _ in counts.elements())
    usable, free = counts["free", "usable"], totals["free"]
    print(f"{sweeps} sweeps. Free channels found usable: {usable} of {free}, {usable / free:.2%}")
    for (name, why), count in counts.most_common():
        if name == "free" and why != "usable":
            print(f"  closed as {why}: {count}")
    print("Incumbents missed, at the FCC's thresholds unless they are strong")
    for name in sorted(totals.keys() - {"free"}):
        print(f"  {name:34}{counts[name, 'usable']:5} of {totals[name]}")


if __name__ == "__main__":
    main()
