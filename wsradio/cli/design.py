"""`wsradio design`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibration.design.config import DesignConfig
from wscore.errors import ExitStatus
from wscore.units import from_db
from wsradio.cli import options, output

if TYPE_CHECKING:
    from calibration.design.rules import DesignResult


def design(
    measured: Annotated[
        Path | None,
        typer.Argument(
            metavar="MEASURED", help="A result saved by mask --output.", show_default="a nominal mask"
        ),
    ] = None,
    l_db: options.L = None,
    alpha: options.Alpha = None,
    power: Annotated[
        float | None,
        options.power("--power", "Every radio's transmit power.", f"{from_db(DesignConfig.power_dbm):g}mW"),
    ] = None,
    range_m: Annotated[
        float, options.distance("--range", "Distance to the furthest client.")
    ] = DesignConfig.range_m,
    low: Annotated[
        float, options.frequency("--low", "Rule 1: the whitespace's low edge.")
    ] = DesignConfig.low_hz,
    width: Annotated[float, options.frequency("--width", "Rule 1: its width.")] = DesignConfig.width_hz,
    distance_exponent: Annotated[
        float, typer.Option(metavar="N", help="Rule 1: the path-loss exponent.")
    ] = DesignConfig.distance_exponent,
    tv_limit: Annotated[
        float, options.power("--tv-limit", "Rule 1: the most that may reach a television.")
    ] = DesignConfig.tv_limit_dbm,
    frequency: Annotated[
        float, options.frequency("--frequency", "Rule 2: the highest frequency in use.")
    ] = DesignConfig.frequency_hz,
    worst_distance_exponent: Annotated[
        float, typer.Option(metavar="N", help="Rule 2: the path-loss exponent.")
    ] = DesignConfig.worst_distance_exponent,
    sinr: Annotated[
        float, options.decibels("--sinr", "Rule 2: the least that a client needs.")
    ] = DesignConfig.sinr_db,
    separation: Annotated[
        float, options.distance("--separation", "Rule 2: the distance between access points.")
    ] = DesignConfig.separation_m,
    output_path: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute the guard band, bandwidth and power that a mask allows.

    These are the paper's Design Rules 1 and 2. The guard band goes in a site or problem file.

    Example: wsradio design --l=-45 --alpha 1.8 --range 30m --plot design.png
    """
    from wsradio.api.design import design as run

    result = run(
        measured,
        l_db=l_db,
        alpha_db_per_mhz=alpha,
        power_dbm=DesignConfig.power_dbm if power is None else power,
        range_m=range_m,
        low_hz=low,
        width_hz=width,
        distance_exponent=distance_exponent,
        tv_limit_dbm=tv_limit,
        frequency_hz=frequency,
        worst_distance_exponent=worst_distance_exponent,
        sinr_db=sinr,
        separation_m=separation,
        output=output_path,
        plot=plot,
    )
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
    else:
        _print_guard(result)
        _print_power(result)
    if result.guard_hz is None:
        raise typer.Exit(ExitStatus.CHECK_FAILED)


def _print_guard(result: "DesignResult") -> None:
    """Print the guard band of Design Rule 2."""
    config, apart = result._config, f"{result._config.separation_m:g} m apart"
    if result.guard_hz is None:
        output.say(
            f"No guard band is enough: noise alone is too much for a client at {config.range_m:g} m.",
            "bold red",
        )
        output.say("Shorten --range, raise --power or lower --worst-distance-exponent.")
    else:
        output.say(f"guard_mhz = {result.guard_hz / 1e6:g}  # for a site or problem file", "bold")
    kind = ("Measured" if result.measured else "Nominal") + (" (simulated)" if result.simulated else "")
    output.say(f"{kind} mask: L {result.l_db:.1f} dB, α {result.alpha_db_per_mhz:.2f} dB/MHz")
    output.say()
    exponent = config.worst_distance_exponent
    where = f"{config.frequency_hz / 1e6:g} MHz, {config.range_m:g} m, exponent {exponent:g}"
    output.say(f"Rule 2: guard band at {where}, SINR {config.sinr_db:g} dB", "bold")
    if result.guard_hz is not None:
        guards = output.table("Two radios", ">Guard, MHz")
        guards.add_row("of one access point, by the paper's formula", f"{result.printed_guard_hz / 1e6:.1f}")
        guards.add_row("of one access point, by Eq. 3", f"{result.integrated_guard_hz / 1e6:.1f}")
        guards.add_row(f"of access points {apart}, by Eq. 3", f"{result.between_aps_guard_hz / 1e6:.1f}")
        output.console().print(guards)
    tolerated = "" if result.guard_hz is None else f"; the link tolerates {result.tolerable_dbm:.1f} dBm"
    output.say(f"Interference {apart} with no guard: {result.interference_dbm:.1f} dBm{tolerated}.")


def _print_power(result: "DesignResult") -> None:
    """Print the bandwidth and power of Design Rule 1."""
    link = result._link
    where = f"{link.low_hz / 1e6:g}-{(link.low_hz + link.width_hz) / 1e6:g} MHz"
    output.say()
    output.say(
        f"Rule 1: bandwidth and power in {where}, {link.distance_m:g} m, exponent {link.exponent:g}", "bold"
    )
    choices = output.table("", ">Width, MHz", ">Guards, MHz", ">Power, dBm", ">Mbit/s", ">At a TV, dBm")
    for label, each in (("Best (Eq. 5-9)", result.best), ("Fixed power", result.fixed)):
        choices.add_row(
            label,
            f"{each.bandwidth_hz / 1e6:.1f}",
            f"{each.lower_guard_hz / 1e6:.1f} + {each.upper_guard_hz / 1e6:.1f}",
            f"{each.power_dbm:.1f}",
            f"{each.capacity_bps / 1e6:.0f}",
            f"{each.tv_leakage_dbm:.1f}",
        )
    output.console().print(choices)
    if (over_db := result.fixed.tv_leakage_dbm - link.tv_limit_dbm) > 0:
        output.say(
            f"The fixed power is {over_db:.1f} dB over the limit of {link.tv_limit_dbm:g} dBm at a TV.", "red"
        )
    output.say(f"Theorem 1's closed form gives {result.theorem_bandwidth_hz / 1e6:.1f} MHz.", "dim")
    output.say("The best power protects television, but may be more than the law allows.", "dim")
