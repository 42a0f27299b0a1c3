"""Simulated annealing: the cooling schedule, and the arrays for the moves in `annealing_kernel`.

A run is a descent at temperature 0, then geometric coolings until the budget ends, then another descent from
the best allocation.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from alloc.grid import BinSpan, Grid, KeepBonus
from alloc.objectives import utilities
from alloc.solvers.annealing_state import BEST, TRIAL, AnnealingState, address_table
from alloc.solvers.budget import Budget
from alloc.solvers.machine_code import load_moves
from wscore.arrays import Bools, Ints

# Temperatures, and the `recovery` of `run_moves`, are in units of the mean utility that an AP loses if its
# rate is halved. With a bonus for running spans the start is cooler, so that most of them survive it.
_START_TEMPERATURE, _START_TEMPERATURE_WITH_BONUS, _END_TEMPERATURE = 0.28, 0.14, 0.012
_RECOVERY = 0.8
# The longest cooling run. With more time, it is better to run another than to cool more slowly.
_COOLING_MOVES_PER_AP = 60_000
_DESCENT_MOVES_PER_AP = 20
_TEMPERATURE_STEPS = 100
_BATCH_S = 0.005
# The state of more APs than this does not fit in the processor's cache.
_MAX_CACHED_APS = 4000

COMPILE_NOTE = "Compiling the search, which takes a few seconds. This happens once."


def anneal(
    grid: Grid, start: Iterable[BinSpan], bonus: KeepBonus, budget: Budget, target: Callable[[], float]
) -> list[BinSpan]:
    """Maximise the total utility plus `bonus`, and return the best spans found, never worse than `start`.

    It stops when the budget ends, or the value reaches `target()`.
    """
    annealer = _Annealer(_build_state(grid, start, bonus, budget.seed), budget, target)
    ap_count = len(annealer.state.ap_order)
    annealer.cool(0.0, 0.0, math.inf, budget.part(0.3), _DESCENT_MOVES_PER_AP * ap_count)
    unit = _temperature_unit(grid, annealer.best_spans())
    hot = (_START_TEMPERATURE_WITH_BONUS if bonus.spans else _START_TEMPERATURE) * unit
    cooling = budget.part(0.98)
    while not annealer.finished(cooling):
        annealer.cool(
            hot, _END_TEMPERATURE * unit, _RECOVERY * unit, cooling, _COOLING_MOVES_PER_AP * ap_count
        )
    # APs with little utility still move at random at the end temperature. A descent gives them what is free.
    annealer.return_to_best()
    annealer.cool(0.0, 0.0, math.inf, budget, 10 * _DESCENT_MOVES_PER_AP * ap_count)
    return annealer.best_spans()


def _temperature_unit(grid: Grid, spans: list[BinSpan]) -> float:
    """Return the mean of U(r) − U(r/2) over the APs that `spans` serve."""
    rates_mbps = grid.rates_mbps(spans)
    if grid.objective == "cm":
        rates_mbps = np.minimum(rates_mbps, grid.demand_mbps)
    full, half = (utilities(grid.objective, grid.demand_mbps, rates_mbps * share) for share in (1.0, 0.5))
    return float((full - half).sum()) / max(int(np.count_nonzero(full)), 1)


class _Annealer:
    """Runs the compiled moves in short batches, and counts them against the budget."""

    def __init__(self, state: AnnealingState, budget: Budget, target: Callable[[], float]) -> None:
        self.state = state
        self._target = target
        self._moves = 0
        self._batch_moves = 64
        self._table = address_table(state)
        self._run_moves = partial(load_moves(state, partial(_compiling, budget)), self._table.ctypes.data)
        self._run_moves(0, 0, 0.0, 0.0)

    def finished(self, budget: Budget) -> bool:
        """Return whether the moves or the time are used up, or the target is reached."""
        spent = budget.iterations is not None and self._moves >= budget.iterations
        return spent or budget.expired() or bool(self.state.totals[BEST] >= self._target())

    def cool(self, hot: float, cold: float, recovery: float, budget: Budget, max_moves: int) -> None:
        """Lower the temperature geometrically from `hot` to `cold`, within `max_moves` and `budget`."""
        first, time_s = self._moves, budget.left_s
        moves = max_moves if budget.iterations is None else min(max_moves, budget.iterations - first)
        for step in range(1, _TEMPERATURE_STEPS + 1):
            share = step / _TEMPERATURE_STEPS
            last = first + math.ceil(moves * share)
            while self._moves < last and budget.left_s > (time_s * (1 - share) if time_s < math.inf else 0):
                self._run_batch(last, hot ** (1 - share) * cold**share, recovery, budget)
            if self.finished(budget):
                return

    def return_to_best(self) -> None:
        """Make the best allocation so far the current one."""
        self.state.rows[TRIAL] = self.state.rows[BEST]
        self._run_moves(0, 0, 0.0, 0.0)

    def best_spans(self) -> list[BinSpan]:
        """Return the best allocation so far."""
        starts, stops = (self.state.rows[BEST, :, side : self.state.mask_column : 2] for side in (0, 1))
        busy = stops > starts
        return list(map(BinSpan, np.nonzero(busy)[0].tolist(), starts[busy].tolist(), stops[busy].tolist()))

    def _run_batch(self, last: int, temperature: float, recovery: float, budget: Budget) -> None:
        """Run a batch of moves, up to move number `last`. The size of a batch has no effect on the moves.

        Compiled code sees neither the clock nor Ctrl-C, so the size is adjusted to take a few milliseconds.
        """
        moves, began_s = min(self._batch_moves, last - self._moves), budget.timer.used_s
        self._run_moves(self._moves + 1, moves, temperature, recovery)
        self._moves += moves
        if budget.timer.used_s - began_s > min(_BATCH_S, budget.timer.limit_s / (3 * _TEMPERATURE_STEPS)):
            self._batch_moves = max(self._batch_moves // 2, 1)
        elif moves == self._batch_moves:
            self._batch_moves *= 2
        budget.report_progress(self._moves / budget.iterations if budget.iterations else None)


@contextmanager
def _compiling(budget: Budget) -> Iterator[None]:
    """Announce a compile, and exclude it from the time limit."""
    began_s = budget.timer.used_s
    if budget.on_note:
        budget.on_note(COMPILE_NOTE)
    yield
    budget.timer.exclude(budget.timer.used_s - began_s)


def _build_state(grid: Grid, spans: Iterable[BinSpan], bonus: KeepBonus, seed: int) -> AnnealingState:
    """Return the arrays that the compiled moves work on, with `spans` as the starting allocation."""
    count, graph = grid.ap_count, grid.graph
    slots = _radio_slots(grid, spans)
    useful_masks = _masks_of_spaces(grid, grid.useful)
    words = useful_masks.shape[1]
    closed = b"".join(mask.to_bytes(8 * words, "little") for mask in grid.closed_bins)
    useful_masks &= ~np.frombuffer(closed, "<i8").reshape(count, words)
    return AnnealingState(
        is_pf=grid.objective == "pf",
        min_bins=int(grid.min_bins),
        demand_mbps=grid.demand_mbps,
        radios=grid.radios,
        max_bins=grid.max_bins,
        bin_mbps=grid.bin_mbps,
        first_bin=grid.first_bin,
        bin_count=grid.bin_count,
        whitespace_of=grid.whitespace_of,
        guard_start=grid.guard_start,
        guard_stop=grid.guard_stop,
        offsets=graph.offsets,
        neighbour=graph.neighbour,
        pattern=graph.pattern,
        pattern_masks=_masks_of_spaces(grid, graph.patterns),
        useful_masks=useful_masks,
        ap_order=_ap_order(grid),
        running=_radio_slots(grid, bonus.spans),
        keep_bonus=float(bonus.per_span),
        served_bonus=float(bonus.per_served_ap),
        rows=np.tile(np.hstack([slots, np.zeros((count, words), np.int64)]), (3, 1, 1)),
        mask_column=slots.shape[1],
        values=np.zeros((3, count)),
        totals=np.zeros(3),
        lists=np.zeros((2, count + 1), np.int64),
        listed=np.zeros((2, count), np.int64),
        ap_free=np.zeros(words, np.int64),
        radio_free=np.zeros(words, np.int64),
        random=np.random.PCG64(seed).random_raw(1),
    )


def _ap_order(grid: Grid) -> Ints:
    """Return the APs that can hold a grant, in the order in which moves visit them."""
    order = np.arange(grid.ap_count)
    if grid.ap_count > _MAX_CACHED_APS:
        from scipy.sparse import csgraph, csr_array

        # Reverse Cuthill-McKee order puts neighbours close together, so their rows are still in the cache.
        graph = grid.graph
        edges = np.ones(len(graph.neighbour)), graph.neighbour, graph.offsets
        matrix = csr_array(edges, shape=(grid.ap_count, grid.ap_count))
        order = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)
    usable: Ints = order[grid.bin_mbps[order].any(axis=1)]
    return usable


def _radio_slots(grid: Grid, spans: Iterable[BinSpan]) -> Ints:
    """Return a row for each AP with the start and stop of each radio, which are 0 for an idle one."""
    slots = np.zeros((grid.ap_count, 2 * int(grid.radios.max())), np.int64)
    used = [0] * grid.ap_count
    for ap, start, stop in sorted(spans):
        slots[ap, used[ap] : used[ap] + 2] = start, stop
        used[ap] += 2
    return slots


def _masks_of_spaces(grid: Grid, chosen: Bools) -> Ints:
    """Turn each row of flags by whitespace into a mask of those whitespaces' bins, in 64-bit words."""
    words = len(grid.whitespace_of) // 64 + 1
    masks = np.zeros((len(chosen), words), np.int64)
    for space, (first, count) in enumerate(
        zip(grid.first_bin.tolist(), grid.bin_count.tolist(), strict=True)
    ):
        bits = np.frombuffer((((1 << count) - 1) << first).to_bytes(8 * words, "little"), "<i8")
        for word in np.flatnonzero(bits):
            masks[:, word] |= chosen[:, space] * bits[word]
    return masks
