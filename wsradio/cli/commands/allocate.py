from pathlib import Path
from typing import Annotated, Literal

import typer

from wscore.errors import InputError
from wsradio.cli import options


def _parse_threshold(text: str) -> float:
    in_percent = text.strip().endswith("%")
    try:
        share = float(text.strip().removesuffix("%")) / (100 if in_percent else 1)
    except ValueError:
        raise InputError(f"'{text}' is not a share of the score", "Write it like 5% or 0.05.") from None
    if not in_percent and 1 <= share < float("inf"):
        raise InputError(f"'{text}' could mean {share:g}% or {100 * share:g}%", "Write it with its % sign.")
    return share


_share = options.quantity(_parse_threshold, "SHARE")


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
        float | None, options.duration("--time-limit", "For the whole solve.", "5s")
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(metavar="N", help="Count moves instead of time, so that the result repeats.")
    ] = None,
    seed: options.Seed = 0,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="RESULT", help="The running allocation, to change as little as can be."),
    ] = None,
    threshold: Annotated[
        float | None,
        _share("--threshold", "The gain that justifies changing --previous; inf only repairs.", "5%"),
    ] = None,
    plot: options.Plot = None,
    output_path: options.Output = None,
    as_json: options.Json = False,
) -> None:
    """Share the whitespaces among access points.

    Gives each radio its band, with each AP's rate and a bound on how much better any allocation could be.

    Example: wsradio allocate examples/office-problem.toml --objective cm --plot grants.png
    """
    from alloc.solve import DEFAULT_THRESHOLD
    from wsradio.api.allocate import allocate as run
    from wsradio.cli import output
    from wsradio.cli.allocation_report import print_allocation

    if threshold is not None and previous is None:
        raise InputError("--threshold applies to a running allocation", "Name that with --previous RESULT.")
    with output.progress("Allocating") as on_progress:
        allocation = run(
            problem,
            objective=objective,
            method=method,
            time_limit_s=time_limit_s,
            iterations=iterations,
            seed=seed,
            previous=previous,
            threshold=DEFAULT_THRESHOLD if threshold is None else threshold,
            output=output_path,
            plot=plot,
            on_progress=on_progress,
            on_note=output.note,
        )
    for warning in allocation.warnings:
        output.warn(warning)
    if as_json:
        output.print_json(allocation.to_json())
    else:
        print_allocation(allocation)
    for path in filter(None, (output_path, plot)):
        output.note(f"Saved {path}.")
