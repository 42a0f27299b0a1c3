"""Sharing the whitespaces among access points."""

from collections.abc import Callable, Iterable
from os import PathLike

from alloc.config import AllocateConfig, Method, Objective
from alloc.files import read_grants, read_problem
from alloc.problem import Grant, Problem
from alloc.result import Allocation
from alloc.solve import solve
from wscore.arguments import parameter, refuse_given
from wscore.files.output import write_json
from wscore.files.text import FilePath
from wsradio.api.checks import check_outputs


def allocate(
    problem: Problem | FilePath,
    *,
    objective: Objective = AllocateConfig.objective,
    method: Method = AllocateConfig.method,
    time_limit_s: float | None = AllocateConfig.time_limit_s,
    iterations: int | None = AllocateConfig.iterations,
    seed: int = AllocateConfig.seed,
    previous: Allocation | Iterable[Grant] | FilePath | None = None,
    min_gain: float | None = AllocateConfig.min_gain,
    repair_only: bool = AllocateConfig.repair_only,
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
        given = {parameter("repair_only"): repair_only, parameter("min_gain"): min_gain}
        refuse_given(given, parameter("previous"), fix)
    config = AllocateConfig(objective, method, time_limit_s, iterations, seed, min_gain, repair_only)
    check_outputs([problem], output, plot=plot)
    if isinstance(previous, Allocation):
        previous = previous.grants
    elif isinstance(previous, str | PathLike):
        previous = read_grants(previous)
    problem = problem if isinstance(problem, Problem) else read_problem(problem)
    allocation = solve(problem, config, previous=previous, on_progress=on_progress, on_note=on_note)
    if output is not None:
        write_json(output, allocation.to_json())
    if plot is not None:
        from wsradio.plots.allocation import plot_allocation

        plot_allocation(plot, allocation)
    return allocation
