"""Every television system at the level that the rules need. Run: python -m bench.television [--trials 40]

A trial counts if the channel is occupied by a signal of the right kind, at 1% false alarms. Each has its own
noise, up to 40 ppm of error in tuning and in sample clock, and for a dongle its own place in the channel.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from radio.sim.signals import Emission, looped
from tests.measure.sensing.synthetic import (
    Station,
    eu,
    framed_ofdm,
    passband,
    pilot_notch,
    reference,
    sense,
    us,
)
from tests.support import SHARED
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, to_db

DWELL_S, WIDEBAND_HZ, DONGLE_HZ = 0.28, 10e6, 2.4e6
REFERENCES = (("atsc3-8k", us(30), -18), ("isdbt-8k", us(30), -18), ("dvbt2-32k", eu(30), -16))
"""A name, a channel and the SNR for a wideband radio. A dongle gets 4 dB more."""
OUTLINES = (
    (8192, 192, (32, 4, 1.0)),
    (16384, 1536, (4, 4, 1.4)),
    (16384, 1111, (6, 2, 1.0)),
    (32768, 1024, (24, 2, 2.0)),
    (32768, 192, (32, 2, 1.0)),
)
"""Modes that have no reference signal: the FFT size, the guard, and the pilots' Dx, Dy and amplitude.

The guard of 1111 is none of the standard's. A station stretches its guards so, to align its frames in time.
"""
ECHOES_S = (0.3e-6, 1e-6, 5e-6, 30e-6)


def report(name, kind, findings):
    found = [signal for finding in findings for signal in finding.signals if signal.kind == kind]
    names = Counter(" ".join(filter(None, (each.system, each.mode))) or "unnamed" for each in found)
    listed = "; ".join(f"{name}: {count}" for name, count in names.most_common())
    print(f"  {name:58}{len(found):3} of {len(findings)}   {listed}", flush=True)


def recorded(name, station, wideband_db, trials):
    for radio, rate_hz, snr_db, shape_db in (
        ("wideband", WIDEBAND_HZ, wideband_db, None),
        ("dongle", DONGLE_HZ, wideband_db + 4, passband(SHARED, "measured")),
    ):
        findings = [station.sense([1, seed], snr_db, DWELL_S, rate_hz, shape_db) for seed in range(trials)]
        report(f"{name}, {radio}, {snr_db} dB", "ofdm", findings)


def live(signal, channel, model, snr_db, seed):
    """A simulated radio's whole sweep of the channel.

    The signal is looped. That adds no period, since it is longer than the dwell, and only breaks the timing.
    """
    flaws = {"clock_error_ppm": np.random.default_rng(seed).uniform(-40, 40), "noise_figure_db": 6}
    air = Air(Scene(seed=seed, radios=[{"name": model, "model": model, "calibrated": False, "flaws": flaws}]))
    level_dbm = THERMAL_NOISE_DBM_PER_HZ + 6 + to_db(channel.width_hz) + snr_db
    air.emissions.append(Emission("station", looped(*signal), channel.centre_hz, level_dbm))
    return sense(SimRadio(air), [channel], dwell_s=DWELL_S).channels[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument(
        "--more", type=Path, help="a folder whose signals/ has DVB-T2 for 8 MHz, as SigMF in ci8"
    )
    given = parser.parse_args()
    if not SHARED.is_dir():
        print(f"Skipped: the reference signals are not at {SHARED}")
        return
    print("Recordings of the reference signals")
    for name, channel, snr_db in REFERENCES:
        recorded(name, Station(reference(SHARED, name), channel), snr_db, given.trials)
    for delay_s in ECHOES_S:
        station = Station(reference(SHARED, "atsc"), us(30), pilot_notch(delay_s))
        findings = [station.sense([2, seed], -12, 0.1, 8e6) for seed in range(given.trials)]
        report(f"atsc, an echo of {delay_s * 1e6:g} us on the pilot, wideband, -12 dB", "atsc", findings)
    for path in sorted((given.more / "signals").glob("*.sigmf-meta")) if given.more else ():
        recorded(path.stem, Station(reference(given.more, path.stem), eu(30)), -18, given.trials)
    print("Recordings of signals that are made here")
    for size, guard, pattern in OUTLINES:
        signal = framed_ofdm(np.random.default_rng(0), size, guard, 6.912e6, 0.2, pattern, "ATSC 3.0")
        name = f"ATSC 3.0 {size // 1024}K, guard {guard}, SP{pattern[0]}_{pattern[1]} x{pattern[2]:.1f}"
        recorded(name, Station(signal, us(30)), -18, given.trials)
    print("Simulated live radios")
    for name, channel, wideband_db in REFERENCES:
        for model, snr_db in (("wideband", wideband_db), ("dongle", wideband_db + 4)):
            seeds = range(given.trials // 4)
            findings = [live(reference(SHARED, name), channel, model, snr_db, seed) for seed in seeds]
            report(f"{name}, {model}, {snr_db} dB", "ofdm", findings)


if __name__ == "__main__":
    main()
