"""`wsradio allocate`."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from alloc.config import DEFAULT_MIN_GAIN, DEFAULT_TIME_LIMIT_S, AllocateConfig, Method, Objective
from wscore.units import format_duration
from wsradio.cli import options, output

if TYPE_CHECKING:
    from alloc.problem import Grant
    from alloc.result import Allocation, AllocationChange

_MAX_ROWS = 60
_MAX_LINES = 10
_LOOSE_GAP = 0.15
_OBJECTIVES = {"pf": "Proportional fairness", "cm": "Capacity"}
_METHODS = {
    "search": "Solved by search",
    "paper": "Solved by the paper's algorithm",
    "exact": "Solved by the exact method",
    "repair": "Checked for repairs only, with no search,",
}


def allocate(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM", help="APs and whitespaces, in JSON or TOML.")],
    objective: Annotated[
        Objective,
        typer.Option(case_sensitive=False, help="Proportional fairness, or the most capacity within demand."),
    ] = AllocateConfig.objective,
    method: Annotated[
        Method,
        typer.Option(case_sensitive=False, help="Our search, the paper's algorithm, or a proof by HiGHS."),
    ] = AllocateConfig.method,
    time_limit_s: Annotated[
        float | None,
        options.duration(
            "--time-limit", "For the whole solve.", f"{DEFAULT_TIME_LIMIT_S:g}s; none for paper"
        ),
    ] = AllocateConfig.time_limit_s,
    iterations: Annotated[
        int | None, typer.Option(metavar="N", help="Count moves instead of time, so that the result repeats.")
    ] = AllocateConfig.iterations,
    seed: options.Seed = AllocateConfig.seed,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="RESULT", help="The running allocation, to change as little as possible."),
    ] = None,
    min_gain: Annotated[
        float | None,
        options.share("--min-gain", "The gain that justifies changing --previous.", DEFAULT_MIN_GAIN),
    ] = AllocateConfig.min_gain,
    repair_only: Annotated[
        bool, typer.Option("--repair-only", help="Only move what has become illegal in --previous, at once.")
    ] = AllocateConfig.repair_only,
    plot: options.Plot = None,
    output_path: options.Output = None,
    as_json: options.Json = False,
) -> None:
    """Share the whitespaces among access points.

    Gives each radio its band, with each AP's rate and a bound on how much better any allocation could be.

    Example: wsradio allocate examples/office-problem.toml --objective cm --plot grants.png
    """
    from wsradio.api.allocate import allocate as run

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
        _print_allocation(allocation)
    for path in filter(None, (output_path, plot)):
        output.note(f"Saved {path}.")


def _print_allocation(allocation: "Allocation") -> None:
    """Print the score and its bound, any change to the running grants, and each AP's rate and grants."""
    simulated = " (simulated)" if allocation.simulated else ""
    headline = f"{_OBJECTIVES[allocation.objective]}{simulated}: {allocation.score:,.2f} Mbit/s, "
    if allocation.proven:
        output.say(headline + "proven optimal.", "bold green")
    else:
        share = math.floor((1 - allocation.gap) * 1e4) / 1e4
        bound = f"upper bound {allocation.upper_bound:,.2f}"
        output.say(headline + f"unproven, at least {share:.2%} of the optimum ({bound}).", "bold")
    aps = allocation.aps
    met_mbps = sum(min(ap.rate_mbps, ap.demand_mbps) for ap in aps)
    fairness = "" if allocation.fairness is None else f" Fairness index {allocation.fairness:.2f}."
    output.say(
        f"APs with spectrum: {sum(ap.cause is None for ap in aps):,} of {len(aps):,}. "
        f"Demand met: {met_mbps:,.0f} of {sum(ap.demand_mbps for ap in aps):,.0f} Mbit/s.{fairness}"
    )
    output.say(f"{_METHODS[allocation.method]} in {format_duration(allocation.elapsed_s)}.")
    if allocation.gap > _LOOSE_GAP and allocation.method != "paper" and not allocation.change:
        output.say("A longer --time-limit should narrow the gap, mostly by lowering the bound.")
    if allocation.change:
        _print_change(allocation.change)
    if aps:
        _print_table(allocation)
    print_list("Without spectrum:", [f"{ap.id}: {ap.reason}" for ap in aps if ap.reason])


def _print_change(change: "AllocationChange") -> None:
    moved = "1 radio moves" if change.radios_moved == 1 else f"{change.radios_moved:,} radios move"
    threshold = f"the minimum of {100 * change.min_gain:g}%"
    if change.action == "improved":
        if math.isfinite(change.gain):
            verdict = f"Improved: {moved} to gain {change.gain:.1%}, which passes {threshold}."
        else:
            verdict = f"Improved: {moved}, since what is left of the running allocation scores nothing."
    else:
        verdict = f"Repaired: {moved}." if change.faults else "No change: the running allocation is legal."
        if math.isfinite(change.min_gain):
            verdict += f" No gain found passes {threshold}."
    output.say()
    output.say(verdict, "bold")
    removed, added = _bands_by_ap(change.removed), _bands_by_ap(change.added)
    moves = [f"{ap}: {removed.get(ap, 'off')} -> {added.get(ap, 'off')}" for ap in sorted(removed | added)]
    print_list("No longer legal:", list(change.faults))
    print_list("Moves, in MHz:", moves)


def _print_table(allocation: "Allocation") -> None:
    from alloc.problem import channels_of
    from measure.plans import format_channels

    bands = _bands_by_ap(allocation.grants)
    channels: dict[str, list[int]] = defaultdict(list)
    for grant in allocation.grants:
        channels[grant.ap] += channels_of(allocation.problem, grant)
    numbered = any(channels.values())
    table = output.table("AP", ">Rate, Mbit/s", ">Demand", ">Met", "Grants, MHz", *["Channels"] * numbered)
    shown = allocation.aps if len(allocation.aps) <= _MAX_ROWS else allocation.aps[: _MAX_ROWS // 3]
    for ap in shown:
        met = f"{min(ap.rate_mbps / ap.demand_mbps, 1):.0%}" if ap.demand_mbps else "-"
        cells = [ap.id, f"{ap.rate_mbps:,.1f}", f"{ap.demand_mbps:,.1f}", met, bands.get(ap.id, "none")]
        cells += [format_channels(channels[ap.id])] * numbered
        table.add_row(*map(output.printable, cells), style="yellow" if ap.cause and ap.demand_mbps else "")
    output.say()
    output.console().print(table)
    print_omitted(len(allocation.aps) - len(shown))


def print_list(title: str, lines: list[str]) -> None:
    """Print a title and the first few of its lines, if there are any."""
    if lines:
        output.say()
        output.say(title)
        for line in lines[:_MAX_LINES]:
            output.say(f"  {line}")
        print_omitted(len(lines) - _MAX_LINES)


def print_omitted(count: int) -> None:
    if count > 0:
        output.say(f"  ... and {count:,} more: --json lists them all.", "dim")


def _bands_by_ap(grants: "Iterable[Grant]") -> dict[str, str]:
    bands = defaultdict(list)
    for grant in grants:
        bands[grant.ap].append(f"{grant.low_mhz:.10g}-{grant.high_mhz:.10g}")
    return {ap: ", ".join(own) for ap, own in bands.items()}
