"""Speed, memory and accuracy of the mask check: python -m bench.mask."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from tests.measure.masks.shapes import bursts, noise, save, shoulders, skirts, tone
from wsradio.api.mask import mask

RATE_HZ = 20e6
PIECE_S = 0.05


def recording(folder, name, piece, duration_s, datatype):
    path = save(folder / name, piece, datatype=datatype)
    data = path.with_suffix(".sigmf-data")
    content = data.read_bytes()
    with data.open("ab") as file:
        for _ in range(round(duration_s / PIECE_S) - 1):
            file.write(content)
    return path


def forget_opening(share):
    """Reading the metadata reserves address space that it never touches, which is not memory in use."""
    if share < 0.1:
        tracemalloc.reset_peak()


def speed(folder):
    steady = noise(shoulders(-60), duration_s=PIECE_S)
    print("One second at 20 MS/s. Target: under 1 s of one core, in constant memory.")
    print(f"{'':34}{'CPU, s':>8}{'Peak MB, 0.25 s':>17}{'Peak MB, 1 s':>14}")
    for label, piece, datatype, detector in (
        ("cf32, steady", steady, "cf32_le", "average"),
        ("ci16, steady", steady, "ci16_le", "average"),
        ("cu8, steady", steady, "cu8", "average"),
        ("ci16, bursts of 2 ms at 80%", bursts(steady, 2e-3, 2.5e-3), "ci16_le", "average"),
        ("ci16, steady, peak detector", steady, "ci16_le", "peak"),
    ):
        peaks_mb = []
        for duration_s in (0.25, 1.0):
            path = recording(folder, "long", piece, duration_s, datatype)
            tracemalloc.start()
            mask(path, channel=30, detector=detector, on_progress=forget_opening)
            peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        times_s = []
        for _ in range(2):
            start_s = time.process_time()
            mask(path, channel=30, detector=detector)
            times_s.append(time.process_time() - start_s)
        print(f"{label:34}{min(times_s):8.2f}{peaks_mb[0]:17.0f}{peaks_mb[1]:14.0f}")


def etsi_errors_db(level_db, seed):
    """Class 2 allows 74 dB under the channel's power, which is 80 times that of each 100 kHz."""
    rate_hz, expected_db = 64e6, 10 * np.log10(80) - 74 - level_db
    clean, flat = (noise(shoulders(db, 4e6), rate_hz, PIECE_S, seed=seed) for db in (-100, level_db))
    time_s = np.arange(len(clean)) / rate_hz
    signals = {"ETSI: steady noise": flat}
    for on_ms in (12, 2):
        on = np.clip((on_ms / 2e3 - np.abs(time_s - 0.01 - 0.0041 * seed)) / 1e-4, 0, 1)
        signals[f"ETSI: that noise for {on_ms} ms"] = clean + on * (flat - clean)
        signals[f"ETSI: a tone for {on_ms} ms"] = clean + on * tone(11e6, level_db, len(clean), rate_hz)
    options = {"frequency_hz": 546e6, "sample_rate_hz": rate_hz, "full_scale_dbm": 0, "mask": "etsi-class-2"}
    return {label: mask(samples, **options).margin_db - expected_db for label, samples in signals.items()}


def accuracy(folder, trials=8):
    """The expected margins are arithmetic on the shapes that the signals were given."""
    random, errors_db = np.random.default_rng(5), {}
    for seed in range(trials):
        rate_hz = random.uniform(20e6, 31e6)
        off_hz, level_db = random.uniform(-1e6, 1e6), random.uniform(-65, -45)

        def made(shape, rate_hz=rate_hz, off_hz=off_hz, seed=seed):
            return noise(shape, rate_hz, PIECE_S, tuned_off_hz=off_hz, seed=seed)

        clean, flat = made(shoulders(-90)), made(shoulders(level_db))
        near_hz, far_hz = 3e6 + random.uniform(5e3, 50e3), random.uniform(3.1e6, 8.9e6)
        for label, samples, name, expected_db in (
            ("noise, with a sharp edge", flat, "fcc-2008", -55 - level_db),
            ("the same in 1 ms bursts", bursts(flat, 1e-3, 2e-3, rate_hz), "fcc-2008", -55 - level_db),
            ("noise shaped as Eq. 2", made(skirts(level_db, 2.28)), "paper", -50 - level_db),
            (
                "a tone 5-50 kHz from the edge",
                clean + tone(near_hz - off_hz, level_db, len(clean), rate_hz),
                "fcc-2008",
                -55 - level_db,
            ),
            (
                "a tone further out",
                clean + tone(far_hz - off_hz, level_db, len(clean), rate_hz),
                "fcc-2008",
                -55 - level_db,
            ),
        ):
            result = mask(save(folder / "short", samples, rate_hz, 569e6 + off_hz), channel=30, mask=name)
            errors_db.setdefault(label, []).append(result.margin_db - expected_db)
        for label, error_db in etsi_errors_db(level_db, seed).items():
            errors_db.setdefault(label, []).append(error_db)
    print(f"\nError of the margin over {trials} recordings of 50 ms each. Target: within 0.5 dB.")
    for label, errors in errors_db.items():
        print(f"{label:34}{min(errors):+8.2f} to {max(errors):+.2f} dB")


def main():
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder))
        accuracy(Path(folder))


if __name__ == "__main__":
    main()
