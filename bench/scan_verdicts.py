"""How often `sense` is wrong or unsure on synthetic scans, by the shape of the band and the instrument.

Run: python -m bench.scan_verdicts [--trials 20]
"""

import argparse

import numpy as np

from tests.measure.scans.synthetic import INSTRUMENTS, Band, having


def fill(band, share, lowest_db, highest_db, kind="ofdm"):
    """Put stations with echoes in this share of the channels, and return those channels."""
    count = round(share * len(band.numbers))
    occupied = {int(number) for number in band.rng.choice(band.numbers, count, replace=False)}
    for number in occupied:
        band.tv(number, band.rng.uniform(lowest_db, highest_db), kind, 0.4 * band.rng.uniform(), -45)
    return occupied


BANDS = {
    "empty": lambda band: set(),
    "half full": lambda band: fill(band, 0.5, 6, 40, "atsc"),
    "two vacant": lambda band: fill(band, 21 / 23, 8, 40),
    "full": lambda band: fill(band, 1, 15, 40),
    "12 dB slope": lambda band: fill(band.slope(band.rng.choice([-12, 12])), 0.4, 8, 30),
    "5 dB step": lambda band: fill(band.step(band.rng.uniform(490, 590), 5), 0.4, 8, 30),
    "6 dB scallops": lambda band: fill(band.scallop(2.4, 6), 0.4, 8, 30, "atsc"),
}


def main():
    parser = argparse.ArgumentParser(description="Verdicts on synthetic scans of 23 channels.")
    parser.add_argument("--trials", type=int, default=20)
    trials = parser.parse_args().trials
    print("Percent of channels: stations called vacant / vacant called occupied / unknown")
    print(" " * 14 + "".join(f"{name[:17]:>19}" for name in INSTRUMENTS))
    for title, populate in BANDS.items():
        counts, stations = np.zeros((len(INSTRUMENTS), 3)), 0
        for seed in range(1000, 1000 + trials):
            band = Band(seed=seed)
            occupied = populate(band)
            stations += len(occupied)
            for row, instrument in zip(counts, INSTRUMENTS.values(), strict=True):
                findings = band.judge(**instrument)
                missed, false = having(findings, "vacant") & occupied, having(findings, "occupied") - occupied
                row += len(missed), len(false), len(having(findings, "unknown"))
        total = trials * len(band.numbers)
        shares = 100 * counts / np.maximum([stations, total - stations, total], 1)
        print(f"{title:14}" + "".join(f"{'/'.join(f'{share:.1f}' for share in row):>19}" for row in shares))


if __name__ == "__main__":
    main()
