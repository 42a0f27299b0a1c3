"""Detection curves and false alarms, at 50 ms and 1%. Run: python -m bench.detection [--trials 50]

A trial counts only if the channel comes out occupied by a signal of the right kind.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from measure.plans import Channel
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from radio.sim.signals import Emission, looped
from tests.measure.sensing.synthetic import MICROPHONES_HZ, Band, eu, kinds, reference, sense, us
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, to_db
from wsradio.plots.figure import BLUE, GREEN, GREY, INK, ORANGE, RED, drawing

HERE = Path(__file__).resolve().parent
SHARED = HERE.parent.parent / "shared"
RATE_HZ = 10e6
NOISE_FIGURE_DB = 6.0
CONDITIONS = {"wideband": BLUE, "multipath": GREEN, "neighbour": ORANGE, "dongle": RED}
# The typical-urban profile of COST 207: delays in microseconds, and mean powers in decibels.
ECHOES = ((0.0, -3), (0.2, 0), (0.5, -2), (1.6, -6), (2.3, -8), (5.0, -10))


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    channel: Channel
    target_db: float
    snrs_db: tuple[float, ...]

    @property
    def width_hz(self):
        return 200e3 if self.kind == "microphone" else self.channel.width_hz

    def signal(self):
        if self.kind != "microphone":
            return reference(SHARED, self.name)
        tone_hz, deviation_hz = MICROPHONES_HZ[self.name]
        phase = deviation_hz / tone_hz * np.sin(2 * np.pi * tone_hz * np.arange(100_000) / 1e6)
        return np.exp(1j * phase).astype(np.complex64), 1e6

    def place(self, random):
        if self.kind != "microphone":
            return self.channel
        centre_hz = self.channel.centre_hz + 25e3 * random.integers(-116, 117)
        return Channel(0, centre_hz - 100e3, centre_hz + 100e3)


CASES = [
    Case("atsc", "atsc", us(30), -28, (-33, -31, -29, -27, -24, -18)),
    Case("dvbt-8k", "ofdm", eu(30), -15, (-20, -18, -16, -14, -12, -10)),
    Case("dvbt-2k", "ofdm", eu(30), -12, (-17, -15, -13, -11, -9, -7)),
    Case("silent", "microphone", us(30), -10, (-28, -26, -24, -22, -20, -18)),
    Case("soft", "microphone", us(30), -10, (-24, -22, -20, -18, -16)),
    Case("loud", "microphone", us(30), -10, (-24, -22, -20, -18, -16)),
]


def receiver(channel, seed, duration_s=0.05):
    """Noise that slopes by up to 6 dB, DC as strong as all the noise, and up to 40 kHz of error."""
    random = np.random.default_rng([1, *seed])
    band = Band(channel.centre_hz, RATE_HZ, duration_s, [2, *seed], random.uniform(-40e3, 40e3))
    return band.noise(slope_db=random.uniform(-6, 6)).dc()


def add_neighbour(band, channel, snr_db):
    """The reference signal for that width, unfiltered, in the channel below."""
    below = Channel(0, channel.low_hz - channel.width_hz, channel.low_hz)
    band.samples(reference(SHARED, "atsc" if channel.width_hz == 6e6 else "dvbt-8k"), below, snr_db)


def recorded(case, condition, snr_db, seed):
    band, echoes = receiver(case.channel, seed), ()
    if condition == "multipath":
        echoes = [(us * 1e-6, 10 ** (db / 20) * complex(*band.random.normal(size=2))) for us, db in ECHOES]
    if condition == "neighbour":
        add_neighbour(band, case.channel, snr_db + 40 + to_db(case.width_hz / case.channel.width_hz))
    return band.samples(case.signal(), case.place(band.random), snr_db, echoes).sense(case.channel)


def through_dongle(case, snr_db, seed):
    """The kinds found at the signal's frequency by an uncalibrated dongle, whose flaws follow the seed."""
    random = np.random.default_rng([3, *seed])
    flaws = {
        "clock_error_ppm": random.uniform(-70, 70),
        "noise_figure_db": NOISE_FIGURE_DB,
    }
    air = Air(Scene(seed=int(random.integers(1 << 30)), radios=[{"name": "dongle", "flaws": flaws}]))
    signal = looped(*case.signal())
    centre_hz = case.place(random).centre_hz
    air.emissions.append(Emission("signal", signal, centre_hz, level_dbm(case, snr_db)))
    found = sense(SimRadio(air), [case.channel]).channels[0]
    # The dongle's stray spurs are reported as faint microphones, and must not count as the signal.
    return [each.kind for each in found.signals if abs(each.frequency_hz - centre_hz) < 100e3]


def level_dbm(case, snr_db):
    return THERMAL_NOISE_DBM_PER_HZ + NOISE_FIGURE_DB + to_db(case.width_hz) + snr_db


def detected(case, condition, snr_db, trials):
    seeds = [(CASES.index(case), round(100 + snr_db), trial) for trial in range(trials)]
    if condition == "dongle":
        return np.mean([case.kind in through_dongle(case, snr_db, seed) for seed in seeds])
    return np.mean([case.kind in kinds(recorded(case, condition, snr_db, seed)) for seed in seeds])


def nine_in_ten_db(snrs_db, shares):
    """Where the curve last rises through 0.9."""
    below = np.flatnonzero(np.asarray(shares) < 0.9)
    if not len(below) or below[-1] == len(shares) - 1:
        return np.nan if len(below) else snrs_db[0]
    around = slice(below[-1], below[-1] + 2)
    return np.interp(0.9, shares[around], snrs_db[around])


def targets(trials):
    print(f"Share detected at the targets, of {trials} wideband recordings each")
    for case in CASES:
        share = detected(case, "wideband", case.target_db, trials)
        print(
            f"  {case.name:8}{case.target_db:5} dB: {share:.3f}, {'met' if share >= 0.9 else 'MISSED'}",
            flush=True,
        )
    alarms = sum(receiver(us(30), (trial,)).sense(us(30)).state != "vacant" for trial in range(5 * trials))
    print(f"  noise alone: {alarms} of {5 * trials} not vacant")


def curves(trials):
    print(f"SNR for detection of 0.9, {trials} trials a point; dBm at a {NOISE_FIGURE_DB:g} dB noise figure")
    print(" " * 10 + "".join(f"{condition:>22}" for condition in CONDITIONS))
    with drawing(HERE / "out" / "detection.png", 11, 6.5) as figure:
        for case, axes in zip(CASES, figure.subplots(2, 3, sharey=True).flat, strict=True):
            row = ""
            for condition, colour in CONDITIONS.items():
                shares = [detected(case, condition, snr_db, trials) for snr_db in case.snrs_db]
                axes.plot(case.snrs_db, shares, "o-", color=colour, markersize=3, label=condition)
                snr_db = nine_in_ten_db(case.snrs_db, shares)
                row += f"{snr_db:8.1f} dB{level_dbm(case, snr_db):7.1f} dBm"
            print(f"  {case.name:8}{row}", flush=True)
            axes.locator_params(axis="x", integer=True, nbins=7)
            axes.axhline(0.9, color=GREY, linewidth=0.8)
            axes.plot(case.target_db, 0.9, "x", color=INK, label="target")
            axes.set(title=case.name, xlabel=f"SNR in {case.width_hz / 1e6:g} MHz, dB")
        figure.axes[0].set_ylabel("Share detected")
        figure.axes[3].set_ylabel("Share detected")
        figure.axes[-1].legend(loc="lower right")
        figure.suptitle("Detection in 50 ms a tuning, at 1% false alarms a channel (simulated noise)")
    print("Drawn in bench/out/detection.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5, help="for each point of a curve")
    trials = parser.parse_args().trials
    if not SHARED.is_dir():
        print(f"Skipped: the reference signals are not at {SHARED}")
        return
    (HERE / "out").mkdir(exist_ok=True)
    targets(5 * trials)
    curves(trials)


if __name__ == "__main__":
    main()
