"""How often the 95% interval of the distance exponent holds the truth, on walks with correlated shadowing.

The shadowing is drawn here, exactly, from a Gaussian field on the map with the correlation exp(-Δ/L)
(Gudmundson, 1991), and each reading also has its own fading. The target is 93 to 97%.
"""

import argparse
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import cho_solve
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from calibration.pathloss.fit import fit_readings
from calibration.pathloss.readings import PathLossReadings
from wscore.arrays import Floats

EXPONENT, SHADOWING_DB, FADING_DB = 3.0, 6.0, 2.0
READINGS = 300
DECORRELATION_M = (0, 5, 20, 50, 150)
Route = Callable[[np.random.Generator, int], Floats]


def straight_away(random: np.random.Generator, count: int) -> Floats:
    return np.column_stack([np.linspace(10, 1000, count), random.normal(0, 1, count)])


def spiral(random: np.random.Generator, count: int) -> Floats:
    turns = np.sqrt(np.linspace(0, 1, count))
    angle = 2 * math.pi * random.uniform(2, 4) * turns
    return np.asarray((10 + 400 * turns) * [np.cos(angle), np.sin(angle)]).T


def streets(random: np.random.Generator, count: int) -> Floats:
    """Random turns on a grid of 80 m blocks, so that some streets are walked twice."""
    heading = np.repeat(np.cumsum(random.choice([-1, 0, 0, 1], count)), 10)[:count] * math.pi / 2
    steps_m = 8 * np.column_stack([np.cos(heading), np.sin(heading)])
    return np.asarray(np.cumsum(steps_m, axis=0) + 12 + random.normal(0, 1, (count, 2)))


def loop_with_stops(random: np.random.Generator, count: int) -> Floats:
    """A loop of 2 km that passes the transmitter, with a third of the readings taken standing still."""
    moving = np.repeat(random.uniform(size=count) > 1 / 3, 10)[:count]
    angle = 2 * math.pi * np.cumsum(moving) / moving.sum()
    circle_m = 320 * np.column_stack([1.05 - np.cos(angle), np.sin(angle)])
    return np.asarray(circle_m + random.normal(0, 1, (count, 2)))


def scattered(random: np.random.Generator, count: int) -> Floats:
    distance_m, angle = 10 * 50 ** random.uniform(size=count), random.uniform(0, 2 * math.pi, count)
    return np.asarray(distance_m * [np.cos(angle), np.sin(angle)]).T


def walks(route: Route, length_m: float, trials: int, count: int) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each walk's positions, its losses, and the weights that give the best estimate of its exponent.

    That is generalised least squares (GLS) with the true covariance. The last weight is its standard error.
    """
    random = np.random.default_rng([int(length_m), count, *route.__name__.encode()])
    for trial in range(trials):
        if trial % max(count // 100, 1) == 0:
            offset_m = route(random, count)
            apart_m = cdist(offset_m, offset_m)
            correlation = np.exp(-apart_m / length_m) if length_m else np.eye(count)
            factor = np.linalg.cholesky(SHADOWING_DB**2 * correlation + FADING_DB**2 * np.eye(count))
            design = np.column_stack([np.ones(count), 10 * np.log10(np.hypot(*offset_m.T))])
            weighted = cho_solve((factor, True), design)
            covariance = np.linalg.inv(design.T @ weighted)
            best = np.append(weighted @ covariance[1], math.sqrt(covariance[1, 1]))
        yield offset_m, design @ [30, EXPONENT] + factor @ random.standard_normal(count), best


def coverage(
    route: Route, length_m: float, trials: int, count: int, censored: float = 0.0, located: bool = True
) -> str:
    """Return the share of intervals that hold the truth, and the share that would with independent links.

    The error of GLS is normal and independent of the residuals, which alone set an interval's width and its
    distance from GLS. So each walk gives the exact chance that its interval holds, which has far less noise
    than a count. That is not so for a censored fit, which is counted over four times as many walks.
    """
    held = []
    for offset_m, loss_db, best in walks(route, length_m, trials * (4 if censored else 1), count):
        limit_db = np.quantile(loss_db, 1 - censored) if censored else math.inf
        readings = PathLossReadings(
            np.minimum(loss_db, limit_db),
            loss_db >= limit_db,
            np.hypot(*offset_m.T),
            offset_m=offset_m if located else None,
        )
        fit = fit_readings(readings).log_distance
        assert fit
        # The interval is judged even where it is too wide to be reported.
        found = [fit.slope(fit.names[0], each) for each in (None, fit.regression.uncorrelated)]
        low, high = np.array([(each.low, each.high) for each in found if each]).T
        centre, error = best[:-1] @ loss_db, best[-1]
        chance = ndtr((high - centre) / error) - ndtr((low - centre) / error)
        held.append((low <= EXPONENT) & (high >= EXPONENT) if censored else chance)
    now, before = np.mean(held, axis=0)
    return f"{now:.1%} ({before:.0%})".rjust(15)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walks", type=int, default=100, help="for each figure")
    trials = parser.parse_args().walks
    cases: dict[str, tuple[Route, int, float, bool]] = {
        "Straight away": (straight_away, READINGS, 0, True),
        "Spiral": (spiral, READINGS, 0, True),
        "Streets": (streets, READINGS, 0, True),
        "Loop with stops": (loop_with_stops, READINGS, 0, True),
        "Scattered, 40 readings": (scattered, 40, 0, True),
        "Streets, 1,000 readings": (streets, 1000, 0, True),
        "Streets, 25% censored": (streets, READINGS, 0.25, True),
        "Streets, distances only": (streets, READINGS, 0, False),
        "Straight, distances only": (straight_away, READINGS, 0, False),
        "Spiral, distances only": (spiral, READINGS, 0, False),
        "Loop, distances only": (loop_with_stops, READINGS, 0, False),
    }
    print(f"Of {trials} walks each, by decorrelation distance. In brackets: with links taken as independent.")
    print(f"{'':<26}" + "".join(f"{f'{length_m} m':>15}" for length_m in DECORRELATION_M))
    for name, (route, count, censored, located) in cases.items():
        figures = (
            coverage(route, length_m, trials, count, censored, located) for length_m in DECORRELATION_M
        )
        print(f"{name:<26}" + "".join(figures), flush=True)


if __name__ == "__main__":
    main()
