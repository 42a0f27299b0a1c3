"""How often the 95% interval of a simulated survey contains the scene's true exponents.

Each survey is of a new site, with shadowing and multipath. A few run from samples, through `survey_pathloss`.
Many more take each link's loss straight from the simulator's propagation, which is far quicker.
"""

import argparse
import json
import math
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from calibration.pathloss.fit import PathLossFit, fit_readings
from calibration.pathloss.readings import PathLossReadings
from calibration.pathloss.regression import Estimate
from radio.sim.air import Air
from radio.sim.scene import Scene
from wscore.errors import InputError
from wsradio.api.pathloss import survey_pathloss

TRUTH = {"frequency_exponent": 2.7, "distance_exponent": 3.0}
BANDS_HZ = (177e6, 433.92e6, 915e6)
WANTED_PRECISION = 0.2
Intervals = dict[str, Estimate | None]


def site(seed: int) -> dict[str, Any]:
    fading = {"shadowing_db": 5, "band_shadowing_db": 2, "shadowing_distance_m": 2, "delay_spread_ns": 50}
    radios = [{"name": name, "model": "wideband", "calibrated": True} for name in ("receiver", "transmitter")]
    return {"seed": seed, "radios": radios, "propagation": TRUTH | fading}


def from_propagation(
    seed: int, links: int, max_loss_db: float = math.inf, *, located: bool = True
) -> PathLossFit:
    """Fit losses taken from the simulator's propagation, censored at `max_loss_db`."""
    air, random = Air(Scene.model_validate(site(seed))), np.random.default_rng(seed)
    distances_m = 3 * 20 ** random.uniform(size=links)
    losses, offsets_m = [], []
    for distance_m, angle in zip(distances_m, random.uniform(0, 2 * math.pi, links), strict=True):
        offsets_m.append((distance_m * math.cos(angle), distance_m * math.sin(angle)))
        air.move("receiver", (*offsets_m[-1], 0.0))
        losses += [air.loss_db("transmitter", "receiver", hz) for hz in BANDS_HZ]
    loss_db, each = np.array(losses), len(BANDS_HZ)
    readings = PathLossReadings(
        np.minimum(loss_db, max_loss_db),
        loss_db >= max_loss_db,
        np.repeat(distances_m, each),
        np.tile(BANDS_HZ, links),
        labels=np.repeat(np.arange(links), each),
        offset_m=np.repeat(offsets_m, each, axis=0) if located else None,
    )
    return fit_readings(readings)


def from_samples(seed: int, links: int) -> Intervals:
    """Run a whole simulated survey, and return its intervals."""
    with tempfile.TemporaryDirectory() as folder:
        scene = Path(folder) / "site.json"
        scene.write_text(json.dumps(site(seed)))
        try:
            survey = survey_pathloss(
                f"sim:{scene}", output=scene.with_suffix(".csv"), frequencies_hz=BANDS_HZ, links=links
            )
        except InputError:
            return {}
    return survey.intervals


def show(name: str, every: Iterable[PathLossFit | Intervals]) -> None:
    """Print each exponent's coverage, mean, median half-width and number of failed fits."""
    fits = [vars(fit) if isinstance(fit, PathLossFit) else fit for fit in every]
    line = f"{name:<44}{len(fits):>8}"
    for exponent, truth in TRUTH.items():
        found = [one for fit in fits if (one := fit.get(exponent))]
        held = np.mean([one.low <= truth <= one.high for one in found])
        mean, width = np.mean([one.value for one in found]), np.median([one.half_width for one in found])
        line += f"{held:>9.1%}{mean:>6.2f} ±{width:.2f}{len(fits) - len(found):>5}"
    print(line, flush=True)


def after_advice(seed: int) -> PathLossFit:
    """Fit as many links as a first survey of 12 says are needed."""
    paired = from_propagation(seed, 12).paired
    assert paired
    return from_propagation(seed, max(paired.links_needed(WANTED_PRECISION), 12))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", type=int, default=500, help="surveys from the propagation alone")
    parser.add_argument("--sampled", type=int, default=40, help="surveys from samples")
    counts = parser.parse_args()
    print(f"{'':52}{'Frequency exponent, 2.7':>26}{'Distance exponent, 3.0':>26}")
    print(f"{'Simulated surveys':<44}{'Number':>8}" + f"{'Held':>9}{'Mean':>6}{'Width':>6}{'Null':>5}" * 2)
    seeds = range(counts.quick)
    for links in (6, 12, 30):
        show(f"{links} links", (from_propagation(seed, links) for seed in seeds))
    show("20 links, censored over 75 dB", (from_propagation(seed, 20, 75.0) for seed in seeds))
    show(
        f"12 links, then as advised for ±{WANTED_PRECISION}", map(after_advice, seeds[: len(seeds) // 4 + 1])
    )
    for links in (12, 30):
        show(
            f"{links} links, distances only", (from_propagation(seed, links, located=False) for seed in seeds)
        )
    show("8 links, from samples, distances only", (from_samples(seed, 8) for seed in range(counts.sampled)))


if __name__ == "__main__":
    main()
