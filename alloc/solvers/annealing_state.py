"""The arrays that the annealer's compiled moves work on, and the table of addresses that passes them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wscore.arrays import Floats, Ints

# The three copies of the allocation: during a move, before that move, and the best so far.
TRIAL, ACCEPTED, BEST = 0, 1, 2
# The two lists of APs: those in which TRIAL may differ from ACCEPTED, and ACCEPTED from BEST.
CHANGED, UNSAVED = 0, 1
WORDS_PER_FIELD = 4
"""In `address_table`: a number, or an array's address and up to three dimensions."""


class AnnealingState(NamedTuple):
    """All that the moves read and edit. A mask is a set of bins, as a row of 64-bit words."""

    # As in `Grid` and its `MergedConflictGraph`.
    is_pf: bool
    min_bins: int
    demand_mbps: Floats
    radios: Ints
    max_bins: Ints
    bin_mbps: Floats
    first_bin: Ints
    bin_count: Ints
    whitespace_of: Ints
    guard_start: Ints
    guard_stop: Ints
    offsets: Ints
    neighbour: Ints
    pattern: Ints
    pattern_masks: Ints  # By pattern: the bins in which such an edge is a conflict.
    useful_masks: Ints  # By AP: the bins that can add to its utility.
    ap_order: Ints
    running: Ints  # By AP: the start and stop of each span that earns `keep_bonus`.
    keep_bonus: float
    served_bonus: float  # For each AP that has any span.
    # By copy and AP: the start and stop of each radio, both 0 if it is idle, and from `mask_column` on the
    # mask of the AP's bins. A radio's `slot` is the column of its start.
    rows: Ints
    mask_column: int
    values: Floats  # By copy and AP: utility plus bonus.
    totals: Floats  # By copy: the sum of the values.
    lists: Ints  # CHANGED and UNSAVED: the length, and then the APs.
    listed: Ints  # By list and AP: 1 if the AP is on it.
    ap_free: Ints  # Working space for the mask of the bins that no neighbour blocks.
    radio_free: Ints  # The same, without the AP's other radios and their guard bands.
    random: NDArray[np.uint64]  # The state of the random generator.


def address_table(state: AnnealingState) -> Ints:
    """Return a row of 64-bit words for each field. It is valid for as long as the state's arrays exist."""
    table = np.zeros((len(state), WORDS_PER_FIELD), np.int64)
    fields: tuple[Any, ...] = state
    for row, field in zip(table, fields, strict=True):
        if isinstance(field, np.ndarray):
            assert field.flags.c_contiguous
            row[: 1 + field.ndim] = field.ctypes.data, *field.shape
        else:
            row[0] = np.float64(field).view(np.int64) if isinstance(field, float) else field
    return table
