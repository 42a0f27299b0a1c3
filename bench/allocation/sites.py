"""Random sites in the setting of the paper's Section 7, with our own values for what it does not state."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from alloc.problem import AccessPoint, Problem, Whitespace

INTERFERENCE_DBM, CONFLICT_DBM = -75.0, -87.0
WALL_DB, WALLS_BETWEEN_APS = 6.0, 5
MAX_USERS, USER_MBPS = 50, 3.0
# Not in the paper: the radios of an AP, where its users are, and the line of Figure 4 (fitted to 802.16d).
RADIOS, CELL_RADIUS_M, WALLS_TO_USERS = 2, 50.0, 2
ASE_INTERCEPT, ASE_PER_DB, TOP_ASE = -1.06, 0.220, 4.5


@dataclass(frozen=True)
class SiteSpectrum:
    """The spectrum of a site, with the transmit power and guard band that apply there."""

    name: str
    whitespaces_mhz: tuple[tuple[float, float], ...]
    power_mw: float = 40.0
    guard_mhz: float = 20.0


TWO_WHITESPACES = SiteSpectrum("512-524 and 680-692 MHz", ((512, 524), (680, 692)))
ISM = SiteSpectrum("2.4 GHz", ((2402, 2482),), power_mw=100.0, guard_mhz=25.0)
# The paper does not list its two sets of 78 MHz. These stand in for them.
FRAGMENTED = SiteSpectrum(
    "Fragmented stand-in",
    ((512, 524), (542, 548), (560, 572), (590, 596), (626, 644), (656, 668), (680, 692)),
)
CONTIGUOUS = SiteSpectrum("Contiguous stand-in", ((518, 548), (572, 596), (650, 674)))


def free_space_db(distance_m, frequency_mhz):
    """Return the free-space path loss, 20·log10(d·f) − 27.55 dB, with d in metres and f in MHz."""
    return 20 * np.log10(distance_m * frequency_mhz) - 27.55


def site(band, count, side_m, seed, walls_to_users=WALLS_TO_USERS):
    """Return a problem with `count` APs at random in a square. A seed gives the same site in every band."""
    random = np.random.default_rng(seed)
    positions = KDTree(random.uniform(0, side_m, (count, 2)))
    power_dbm = 10 * math.log10(band.power_mw)
    centres_mhz = np.mean(band.whitespaces_mhz, axis=1)
    aps = []
    for index, users in enumerate(random.integers(0, MAX_USERS + 1, count).tolist()):
        distances_m = np.maximum(CELL_RADIUS_M * np.sqrt(random.random((max(users, 1), 1))), 1.0)
        received_dbm = power_dbm - free_space_db(distances_m, centres_mhz) - WALL_DB * walls_to_users
        ase = np.clip(ASE_INTERCEPT + ASE_PER_DB * (received_dbm - INTERFERENCE_DBM), 0, TOP_ASE).mean(axis=0)
        aps.append(AccessPoint(f"ap{index}", USER_MBPS * users, RADIOS, ase.round(3).tolist()))
    spaces = []
    for (low_mhz, high_mhz), centre_mhz in zip(band.whitespaces_mhz, centres_mhz, strict=True):
        spare_db = power_dbm - WALL_DB * WALLS_BETWEEN_APS - CONFLICT_DBM - free_space_db(1.0, centre_mhz)
        pairs = sorted(positions.query_pairs(10 ** (spare_db / 20)))
        spaces.append(Whitespace(low_mhz, high_mhz, [(aps[a].id, aps[b].id) for a, b in pairs]))
    return Problem(aps, spaces, guard_mhz=band.guard_mhz)


def large_site(count):
    """Return a site of fixed density: each AP has about ten neighbours in the lowest whitespace."""
    return site(FRAGMENTED, count, 115 * math.sqrt(count), seed=count)
