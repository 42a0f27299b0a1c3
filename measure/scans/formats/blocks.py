"""Files that hold a block of frequencies and levels for each hop, and do not mark where a sweep ends."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from measure.scans.formats.units import power_to_levels
from measure.scans.sweeps import SweepLog
from wscore.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Block:
    frequencies_hz: Floats
    values: Floats
    """Densities, in decibels or linear."""
    time: datetime | None = None


def gather_blocks(blocks: Iterable[Block]) -> SweepLog:
    """A hop that comes again starts another sweep."""
    log = SweepLog()
    hops: dict[tuple[float, int], Ints] = {}
    sweep: dict[tuple[float, int], Block] = {}
    linear: bool | None = None

    def end_sweep() -> None:
        nonlocal linear
        values = np.concatenate([block.values for block in sweep.values()])
        # Nothing marks --linear, and the column is still headed dB/Hz. A density in decibels is negative.
        linear = not np.any(values < 0) if linear is None else linear
        levels = power_to_levels(values) if linear else values
        log.add_sweep(np.concatenate([hops[key] for key in sweep]), levels, next(iter(sweep.values())).time)
        sweep.clear()

    for block in blocks:
        key = float(block.frequencies_hz[0]), len(block.values)
        if key not in hops:
            hops[key] = log.add_segment(block.frequencies_hz)
        if key in sweep:
            end_sweep()
        sweep[key] = block
    if sweep:
        end_sweep()
    return log
