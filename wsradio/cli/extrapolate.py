"""`wsradio extrapolate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibration.extrapolation.config import DEFAULT_RATES, ExtrapolationConfig
from wscore.units import counted
from wsradio.cli import options, output

if TYPE_CHECKING:
    from wsradio.api.extrapolate import ExtrapolateResult

MODEL_HELP = (
    "A file from calibrate-pathloss, or free-space, hata-rural, hata-suburban, hata-urban or itu-p1238."
)
Confidence = Annotated[
    float, options.share("--confidence", "The probability that the margin covers a link's error.")
]
Conflict = Annotated[float, options.power("--conflict", "Interference over this makes a conflict.")]
Rates = Annotated[
    str, typer.Option("--rates", metavar="MODEL", help="802.16d, 802.11g or a table of SNR and efficiency.")
]


def extrapolate(
    survey: Annotated[
        Path, typer.Argument(metavar="SURVEY", help="What the access points measured, in TOML or JSON.")
    ],
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help=MODEL_HELP, show_default="square law")
    ] = None,
    plan: Annotated[
        str | None,
        typer.Option("--plan", metavar="PLAN", help="A channel plan, such as eu, to grant whole channels."),
    ] = None,
    confidence: Confidence = ExtrapolationConfig.confidence,
    conflict_dbm: Conflict = ExtrapolationConfig.conflict_dbm,
    rates: Rates = DEFAULT_RATES,
    path: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    header_line: options.HeaderLine = None,
    sheet: options.Sheet = None,
) -> None:
    """Turn a control-channel survey into an allocation problem.

    Predicts which access points conflict in each whitespace, and the spectral efficiency of each.

    Example: wsradio extrapolate survey.toml --model model.json -o problem.json
    """
    from wscore.files.tables import TableOptions
    from wsradio.api.extrapolate import extrapolate as run

    with output.progress("Extrapolating"):
        result = run(
            survey,
            model,
            plan=plan,
            confidence=confidence,
            conflict_dbm=conflict_dbm,
            rates=rates,
            table=TableOptions(separator, decimal, header_line, sheet),
            output=path,
            plot=plot,
        )
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
        return
    _print_prediction(result)
    output.say(
        f"Next: wsradio allocate {path}" if path else "Add -o problem.json to save it for allocate.", "dim"
    )


def _print_prediction(result: "ExtrapolateResult") -> None:
    aps, rates = len(result.problem.aps), result.rates
    counts = sorted(space.conflicts for space in result.whitespaces) or [0]
    span = " to ".join(f"{count:,}" for count in dict.fromkeys((counts[0], counts[-1])))
    headline = f"{span} of the {aps * (aps - 1) // 2:,} pairs of {aps:,} APs conflict in each whitespace"
    output.say(headline + (" (simulated)" if result.simulated else ""), "bold")
    output.say()
    table = output.table(
        "MHz", ">Extra loss", ">Margin", ">Conflicts", ">Unheard", ">Open to", ">Mean bit/s/Hz"
    )
    for space in result.whitespaces:
        table.add_row(
            f"{space.low_mhz:g}-{space.high_mhz:g}",
            f"{space.extra_loss_db:.1f} dB",
            f"{space.margin_db:.1f} dB",
            f"{space.conflicts:,}",
            f"{space.unheard_conflicts:,}",
            f"{space.open_aps:,}",
            "-" if space.mean_ase is None else f"{space.mean_ase:.2f}",
        )
    output.console().print(table)
    output.say()
    output.say(
        f"From {result.control_frequency_mhz:g} MHz with exponent {result.frequency_exponent:.2f}; "
        f"conflicts over {result.conflict_dbm:g} dBm at {100 * result.confidence:g}% confidence."
    )
    measured = max((space.measured_conflicts for space in result.whitespaces), default=0)
    if (parted := max((space.parted_pairs for space in result.whitespaces), default=0)) or measured:
        found = f"confirm up to {counted(measured, 'conflict')} and part up to {counted(parted, 'pair')}"
        output.say(f"In-band readings {found} in a whitespace.")
    line = f"{rates.ase_at_0_db:.2f} + {rates.ase_per_db:.3f} per dB"
    output.say(f"Rates of {rates.name}: {line}, up to {rates.top_ase:g} bit/s/Hz.")
