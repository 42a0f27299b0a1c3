"""Where the pilots of DVB-T2 and ATSC 3.0 lie among the subcarriers, and how strong they are.

Powers are relative to that of a data subcarrier. The sources are ETSI EN 302 755 and ATSC A/322.
"""

import tomllib
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from measure.tv import OfdmMode
from wscore.arrays import Bools, Ints

_CONTINUAL_POWER, _CONTINUAL_POWER_4K = 64 / 9, 32 / 9
"""Those of DVB-T2's 1K and 2K have only 16/9, and are not listed."""
_USED_SHARE = 0.845
"""The share of an FFT's subcarriers that are transmitted, to 2%."""
_ATSC3_MAX_SCATTERED_SHARE = 0.16
"""The most that ATSC 3.0's scattered pilots add to the mean power."""


class ScatteredPilots(NamedTuple):
    """Every `spacing`-th subcarrier (Dx) carries a pilot in one symbol out of each `cycle` (Dy)."""

    spacing: int
    cycle: int
    amplitude: float

    @property
    def excess(self) -> float:
        """The mean power of those subcarriers, less that of data."""
        return (self.amplitude**2 - 1) / self.cycle


T2_PATTERNS = {
    "PP1": ScatteredPilots(3, 4, 4 / 3),
    "PP2": ScatteredPilots(6, 2, 4 / 3),
    "PP3": ScatteredPilots(6, 4, 7 / 4),
    "PP4": ScatteredPilots(12, 2, 7 / 4),
    "PP5": ScatteredPilots(12, 4, 7 / 3),
    "PP6": ScatteredPilots(24, 2, 7 / 3),
    "PP7": ScatteredPilots(24, 4, 7 / 3),
    "PP8": ScatteredPilots(6, 16, 7 / 3),
}


@dataclass(frozen=True)
class PilotMap:
    """The subcarriers that are known to be stronger than data, for one FFT size and pattern of one system."""

    fft_size: int
    continual: Ints = field(compare=False)
    """In rising order, counted from the centre."""
    scattered: ScatteredPilots | None
    """One of them is at the centre. None in ATSC 3.0, whose patterns all have the same continual pilots."""

    @cached_property
    def on_scattered_grid(self) -> Bools:
        """For each continual pilot: whether its subcarrier also carries scattered pilots."""
        if self.scattered is None:
            return np.zeros(len(self.continual), np.bool_)
        return np.asarray(self.continual % self.scattered.spacing == 0)

    @cached_property
    def continual_excess(self) -> float:
        """The mean power that a continual pilot adds. A scattered pilot takes its place where they meet."""
        replaced = float(self.on_scattered_grid.mean()) / self.scattered.cycle if self.scattered else 0.0
        return ((_CONTINUAL_POWER if self.fft_size > 4096 else _CONTINUAL_POWER_4K) - 1) * (1 - replaced)

    @cached_property
    def power_variance(self) -> float:
        """The variance of the subcarriers' powers over their squared mean. In ATSC 3.0, its least value."""
        # The order does not change a variance, so the pilots of each kind are put side by side.
        powers = np.ones(round(_USED_SHARE * self.fft_size))
        powers[: len(self.continual)] += self.continual_excess
        if self.scattered is None:
            return float(powers.var() / (powers.mean() + _ATSC3_MAX_SCATTERED_SHARE) ** 2)
        start = np.count_nonzero(~self.on_scattered_grid)
        powers[start : start + len(powers) // self.scattered.spacing] += self.scattered.excess
        return float(powers.var() / powers.mean() ** 2)


def pilot_maps(mode: OfdmMode) -> list[PilotMap]:
    """Return the maps that a mode may use. Modes whose continual pilots are weak have none."""
    listed = _maps_of_size(mode.system, mode.fft_size)
    return [
        each for each in listed if each.scattered is None or each.scattered.spacing in mode.pilot_spacings
    ]


@cache
def _maps_of_size(system: str, fft_size: int) -> list[PilotMap]:
    tables = _continual_tables().get(system, {})
    if system == "ATSC 3.0":
        step = 32768 // fft_size
        return [PilotMap(fft_size, np.array(tables["32768"]["common"][::step]) // step, None)]
    listed = tables.get(str(fft_size), {})
    return [PilotMap(fft_size, np.array(own), T2_PATTERNS[name]) for name, own in listed.items()]


@cache
def _continual_tables() -> dict[str, dict[str, dict[str, list[int]]]]:
    return tomllib.loads((Path(__file__).parent / "data" / "continual_pilots.toml").read_text("utf-8"))
