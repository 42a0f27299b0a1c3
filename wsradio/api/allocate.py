"""`allocate`: sharing the whitespaces among access points."""

from collections.abc import Callable, Iterable
from os import PathLike

from alloc.config import AllocateConfig, Method, Objective
from alloc.files import read_grants, read_problem
from alloc.problem import Grant, Problem
from alloc.result import Allocation
from alloc.solve import solve
from wscore.arguments import parameter
from wscore.files.text import FilePath
from wsradio.api.checks import check_outputs, refuse_unused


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
    """Give each access point's radios their bands, and say how close to optimal that is.

    Args:
        problem: A `Problem`, or its file.
        objective: "pf" for proportional fairness, or "cm" for the most capacity within demand.
        method: "search", "exact", or "paper" for the paper's algorithm.
        time_limit_s: The limit on the whole solve, in seconds. By default 5 s, or none with `iterations` or
            the method "paper".
        iterations: The number of moves of the search, in place of a time limit, so that the result repeats.
        seed: The seed of the search's random numbers.
        previous: The running allocation, its grants or its file. It changes only where it has become
            illegal, unless the score can rise by more than `min_gain`.
        min_gain: That rise, as a fraction from 0 to 1. By default 0.05, which is 5%.
        repair_only: Whether to move only what has become illegal in `previous`, which takes milliseconds.
        output: A file to save the result in: JSON, or a table of the grants if the name ends in .csv, .tsv
            or .xlsx. It may be the file `previous`.
        plot: A .png, .svg or .pdf file to draw the grants in.
        on_progress: Called with the fraction done, from 0 to 1.
        on_note: Called with a message if the solver must first be compiled.

    Example:
        >>> for grant in wsradio.allocate("examples/office-problem.toml", iterations=2000).grants:
        ...     print(grant.ap, grant.low_mhz, grant.high_mhz)
    """
    if previous is None:
        fix = "Name the running allocation with that."
        refuse_unused(parameter("previous"), fix, repair_only=repair_only, min_gain=min_gain)
    config = AllocateConfig(objective, method, time_limit_s, iterations, seed, min_gain, repair_only)
    check_outputs([problem], output, plot=plot)
    if isinstance(previous, Allocation):
        previous = previous.grants
    elif isinstance(previous, str | PathLike):
        previous = read_grants(previous)
    problem = problem if isinstance(problem, Problem) else read_problem(problem)
    allocation = solve(problem, config, previous=previous, on_progress=on_progress, on_note=on_note)
    if output is not None:
        allocation.save(output)
    if plot is not None:
        allocation.plot(plot)
    return allocation
