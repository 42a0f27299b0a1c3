"""`wsradio plan-site`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from alloc.config import AllocateConfig, Objective
from calibration.extrapolation.config import DEFAULT_RATES, ExtrapolationConfig
from wscore.units import counted
from wsradio.cli import options, output
from wsradio.cli.allocate import print_list, print_omitted
from wsradio.cli.extrapolate import MODEL_HELP, Confidence, Conflict, Rates
from wsradio.planning.config import DEFAULT_MODEL, PlannedDevice, PlanSiteConfig

if TYPE_CHECKING:
    from wsradio.planning.result import PlanSiteResult

_MAX_ROWS = 60
_NAMED_CONSTRAINTS = 3
_NOTABLE_GAIN = 0.01


def _text(name: str, metavar: str, help: str, default: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=default or False)


def plan_site(
    aps: Annotated[
        Path,
        typer.Argument(
            metavar="APS",
            help="The access points, in CSV or XLSX: name, and latitude and longitude or x and y.",
        ),
    ],
    sense: Annotated[
        list[str] | None,
        _text(
            "--sense",
            "SOURCE",
            "What sense reads or saved, or channel numbers. NAME=SOURCE, or a folder, gives each AP its own.",
        ),
    ] = None,
    channels: Annotated[
        str | None,
        _text("--channels", "LIST", "Use only these, such as 21-24,30. Alone, they count as free."),
    ] = None,
    model: Annotated[str | None, _text("--model", "MODEL", MODEL_HELP, DEFAULT_MODEL)] = None,
    rssi: Annotated[
        list[str] | None,
        _text("--rssi", "FILE", "Measured levels: a table of from, to and RSSI, or NAME=FILE from rssi."),
    ] = None,
    plan: Annotated[
        str | None,
        _text("--plan", "PLAN", "Channel plan, such as us or eu, or a file.", "a saved result's, or us"),
    ] = None,
    rules: Annotated[
        str | None, _text("--rules", "RULES", "Such as etsi or uk, or a file.", "the plan's")
    ] = None,
    device: Annotated[
        PlannedDevice, typer.Option(case_sensitive=False, help="The class of device under the rules.")
    ] = PlanSiteConfig.device,
    rural: Annotated[bool, typer.Option("--rural", help="Apply the rules' limits for rural areas.")] = False,
    power_dbm: Annotated[
        float | None, options.power("--power", "The EIRP of an AP whose row gives no power.", "40mW")
    ] = PlanSiteConfig.power_dbm,
    range_m: Annotated[
        float | None, options.distance("--range", "The distance to a typical client, for the rates.")
    ] = PlanSiteConfig.range_m,
    max_width_hz: Annotated[
        float | None, options.frequency("--max-width", "The widest band that one radio can use.", "40M")
    ] = PlanSiteConfig.max_width_hz,
    guard_hz: Annotated[
        float | None, options.frequency("--guard", "The least gap between two radios of one AP.", "20M")
    ] = PlanSiteConfig.guard_hz,
    rssi_power_dbm: Annotated[
        float, options.power("--rssi-power", "The sender's EIRP, where a reading does not give it.")
    ] = PlanSiteConfig.rssi_power_dbm,
    rssi_frequency_hz: Annotated[
        float, options.frequency("--rssi-frequency", "The frequency, where a reading does not give it.")
    ] = PlanSiteConfig.rssi_frequency_hz,
    confidence: Confidence = ExtrapolationConfig.confidence,
    conflict_dbm: Conflict = ExtrapolationConfig.conflict_dbm,
    rates: Rates = DEFAULT_RATES,
    objective: Annotated[
        Objective,
        typer.Option(case_sensitive=False, help="Proportional fairness, or the most capacity within demand."),
    ] = AllocateConfig.objective,
    time_limit_s: Annotated[
        float | None, options.duration("--time-limit", "How long to search.", "by the size of the site")
    ] = None,
    seed: options.Seed = AllocateConfig.seed,
    previous: Annotated[
        Path | None, options.file("--previous", "The running plan, to change as little as possible.")
    ] = None,
    min_gain: Annotated[
        float | None, options.share("--min-gain", "Also change --previous for a gain over this.", "never")
    ] = None,
    output_path: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save the plan: .csv, .xlsx, .json or .geojson."),
    ] = None,
    plot: options.Plot = None,
    site: Annotated[Path | None, options.file("--site", "Write a .toml site file for controller.")] = None,
    as_json: options.Json = False,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    header_line: options.HeaderLine = None,
    sheet: options.Sheet = None,
) -> None:
    """Give each access point its TV channels, from a spreadsheet and a scan.

    Access points that could interfere get different channels, and the others reuse them.

    Example: wsradio plan-site examples/aps.csv --sense examples/scan.csv --model hata-suburban -o plan.csv
    """
    from wscore.files.tables import TableOptions
    from wsradio.api.plan_site import plan_site as run

    with output.progress("Planning") as on_progress:
        result = run(
            aps,
            sense=sense or None,
            channels=channels,
            model=model,
            rssi=rssi or None,
            plan=plan,
            rules=rules,
            device=device,
            rural=rural,
            power_dbm=power_dbm,
            range_m=range_m,
            max_width_hz=max_width_hz,
            guard_hz=guard_hz,
            rssi_power_dbm=rssi_power_dbm,
            rssi_frequency_hz=rssi_frequency_hz,
            confidence=confidence,
            conflict_dbm=conflict_dbm,
            rates=rates,
            objective=objective,
            time_limit_s=time_limit_s,
            seed=seed,
            previous=previous,
            min_gain=min_gain,
            table=TableOptions(separator, decimal, header_line, sheet),
            output=output_path,
            plot=plot,
            site=site,
            on_progress=on_progress,
            on_note=output.note,
        )
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
    else:
        _print_plan(result)
    for path in filter(None, (output_path, plot, site if result.usable_channels else None)):
        output.note(f"Saved {path}.")


def _print_plan(result: "PlanSiteResult") -> None:
    """Print who has which channels, what that rests on, and how it differs from the running plan."""
    from measure.plans import format_channels

    aps, served = result.aps, sum(bool(ap.channels) for ap in result.aps)
    simulated = " (simulated)" if result.simulated else ""
    headline = f"{served:,} of {counted(len(aps), 'access point')} have channels{simulated}."
    output.say(headline, "bold green" if served == len(aps) else "bold")
    output.say(
        f"Usable in the plan '{result.plan.name}': {format_channels(result.usable_channels) or 'none'}."
    )
    output.say()
    table = output.table("AP", "Channels", ">EIRP, dBm", ">Rate, Mbit/s", ">Demand", "Constrained by")
    shown = aps if len(aps) <= _MAX_ROWS else aps[: _MAX_ROWS // 3]
    for ap in shown:
        rivals = ", ".join(ap.constrained_by[:_NAMED_CONSTRAINTS])
        rivals += ", ..." * (len(ap.constrained_by) > _NAMED_CONSTRAINTS)
        eirp = "-" if ap.eirp_dbm is None else f"{ap.eirp_dbm:.1f}"
        cells = (
            ap.id,
            format_channels(ap.channels) or "none",
            eirp,
            f"{ap.rate_mbps:,.1f}",
            f"{ap.demand_mbps:,.1f}",
        )
        style = "yellow" if ap.rate_mbps < ap.demand_mbps else ""
        table.add_row(*map(output.printable, (*cells, rivals or "-")), style=style)
    output.console().print(table)
    print_omitted(len(aps) - len(shown))
    print_list("Without a channel:", [f"{ap.id}: {ap.reason}" for ap in aps if ap.reason])
    _print_change(result)
    output.say()
    basis = result.model["title"] + ("" if result.model["measured"] else ", not measured")
    pairs = len(aps) * (len(aps) - 1) // 2
    output.say(f"Conflicts: {result.conflict_count:,} of {counted(pairs, 'pair')}. Path loss: {basis}.")
    gap = f"{math.ceil(result.gap * 1e3) / 1e3:.1%} (the bound is {result.upper_bound:,.1f})"
    gap = "none, proven optimal" if result.proven else gap
    output.say(f"Score: {result.score:,.1f} Mbit/s. Gap to the bound: {gap}.")


def _print_change(result: "PlanSiteResult") -> None:
    from measure.plans import format_channels

    if (change := result.change) is None:
        return
    output.say()
    output.say(
        f"Radios that move: {change.radios_moved:,}." if change.radios_moved else "No radio moves.", "bold"
    )
    if change.action != "improved" and change.gain > _NOTABLE_GAIN:
        gain = f"by {change.gain:.0%}" if math.isfinite(change.gain) else "from nothing"
        output.say(f"Moving more would raise the score {gain}. --min-gain allows that.")
    moves: dict[str, tuple[list[int], list[int]]] = {}
    for side, grants in enumerate((change.removed, change.added)):
        for grant in grants:
            under = result.plan.touching(grant.low_mhz * 1e6 + 1e3, grant.high_mhz * 1e6 - 1e3)
            moves.setdefault(grant.ap, ([], []))[side].extend(channel.number for channel in under)
    lines = [
        f"{ap}: {' -> '.join(format_channels(side) or 'off' for side in sides)}"
        for ap, sides in moves.items()
    ]
    print_list("Moves, by channel:", lines)
