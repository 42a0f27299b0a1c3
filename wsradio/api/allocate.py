"""Sharing the whitespaces among access points."""

import math
from collections.abc import Callable, Iterable
from os import PathLike

from alloc.config import Method, Objective
from alloc.files import read_grants, read_problem
from alloc.problem import Grant, Problem
from alloc.result import Allocation
from alloc.solve import DEFAULT_THRESHOLD, check_settings, solve
from wscore.arguments import refuse_given
from wscore.errors import InputError
from wscore.files.output import write_json
from wscore.files.text import FilePath
from wsradio.api.checks import check_outputs


def allocate(
    problem: Problem | FilePath,
    *,
    objective: Objective = "pf",
    method: Method = "search",
    time_limit_s: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    previous: Allocation | Iterable[Grant] | FilePath | None = None,
    min_gain: float | None = None,
    repair_only: bool = False,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
    on_note: Callable[[str], None] | None = None,
) -> Allocation:
    """Give each AP's radios their bands, and say how close to optimal that is.

    Args:
        problem: A problem, or its file.
        objective: `pf` for proportional fairness, or `cm` for the most capacity within demand.
        method: `search`, `exact`, or the algorithm of the `paper`.
        time_limit_s: For the whole solve. It is 5 s, or none with `iterations` or the `paper` method.
        iterations: Moves of the search, in place of a time limit: the same `seed` then repeats the result.
        previous: The running allocation, its grants or its file. It changes only where it has become
            illegal, unless the score can rise by more than the share `min_gain`.
        min_gain: From 0 to 1. It is 0.05, which is 5%.
        repair_only: Move only what has become illegal in `previous`, which takes milliseconds.
        output: Where to save the result as JSON. It may be the file `previous`.
        plot: Where to draw the APs against frequency.
        on_progress: Called with the share done, from 0 to 1.
        on_note: Called with the announcement of a first-run compile.
    """
    if previous is None:
        fix = "Name the running allocation with that."
        refuse_given({"--repair-only": repair_only, "--min-gain": min_gain}, "--previous", fix)
    threshold = _threshold(min_gain, repair_only)
    check_settings(objective, method, time_limit_s, iterations, seed, threshold)
    check_outputs([problem], output, plot=plot)
    if isinstance(previous, Allocation):
        previous = previous.grants
    elif isinstance(previous, str | PathLike):
        previous = read_grants(previous)
    allocation = solve(
        problem if isinstance(problem, Problem) else read_problem(problem),
        objective,
        method,
        time_limit_s=time_limit_s,
        iterations=iterations,
        seed=seed,
        previous=previous,
        threshold=threshold,
        on_progress=on_progress,
        on_note=on_note,
    )
    if output is not None:
        write_json(output, allocation.to_json())
    if plot is not None:
        from wsradio.plots.allocation import plot_allocation

        plot_allocation(plot, allocation)
    return allocation


def _threshold(min_gain: float | None, repair_only: bool) -> float:
    if min_gain is None:
        return math.inf if repair_only else DEFAULT_THRESHOLD
    if repair_only:
        raise InputError("--repair-only looks for no gain, so --min-gain has no meaning", "Drop one of them.")
    if min_gain > 1:
        fix = "Give a share of up to 1: 0.05 is 5%. To move only what is illegal, use --repair-only."
        raise InputError(f"--min-gain cannot be {min_gain * 100:.0f}%", fix)
    return min_gain
