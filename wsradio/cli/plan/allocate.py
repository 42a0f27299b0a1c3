"""`wsradio allocate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from wsradio.cli import options


def allocate(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM", help="APs and whitespaces, in JSON or TOML.")],
    objective: Annotated[
        Literal["pf", "cm"],
        typer.Option(case_sensitive=False, help="Proportional fairness, or the most capacity within demand."),
    ] = "pf",
    method: Annotated[
        Literal["search", "paper", "exact"],
        typer.Option(case_sensitive=False, help="Our search, the paper's algorithm, or a proof by HiGHS."),
    ] = "search",
    time_limit_s: Annotated[
        float | None, options.duration("--time-limit", "For the whole solve.", "5s; none for paper")
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(metavar="N", help="Count moves instead of time, so that the result repeats.")
    ] = None,
    seed: options.Seed = 0,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="RESULT", help="The running allocation, to change as little as can be."),
    ] = None,
    min_gain: Annotated[
        float | None, options.share("--min-gain", "The gain that justifies changing --previous.", "5%")
    ] = None,
    repair_only: Annotated[
        bool, typer.Option("--repair-only", help="Only move what has become illegal in --previous, at once.")
    ] = False,
    plot: options.Plot = None,
    output_path: options.Output = None,
    as_json: options.Json = False,
) -> None:
    """Share the whitespaces among access points.

    Gives each radio its band, with each AP's rate and a bound on how much better any allocation could be.

    Example: wsradio allocate examples/office-problem.toml --objective cm --plot grants.png
    """
    from wsradio.api.plan.allocate import allocate as run
    from wsradio.cli import output
    from wsradio.cli.plan.allocation_report import print_allocation

    with output.progress("Allocating") as on_progress:
        allocation = run(
            problem,
            objective=objective,
            method=method,
            time_limit_s=time_limit_s,
            iterations=iterations,
            seed=seed,
            previous=previous,
            min_gain=min_gain,
            repair_only=repair_only,
            output=output_path,
            plot=plot,
            on_progress=on_progress,
            on_note=output.note,
        )
    output.warn(*allocation.warnings)
    if as_json:
        output.print_json(allocation)
    else:
        print_allocation(allocation)
    for path in filter(None, (output_path, plot)):
        output.note(f"Saved {path}.")
