"""`wsradio mask`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from measure.masks.config import DEFAULT_MASK, LIVE_DWELL_S, Detector, MaskConfig
from wscore.arguments import DEFAULT_PLAN
from wscore.errors import ExitStatus
from wscore.units import format_frequency
from wsradio.cli import options, output

if TYPE_CHECKING:
    from measure.masks.margins import Margin
    from measure.masks.result import MaskResult


_MASKS = (
    "fcc-2008, paper, fcc-portable-40mw, fcc-portable-100mw, fcc-sensing-only, fcc-fixed, "
    "etsi-class-1 to etsi-class-5, 802.11ag or a file."
)

_STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}
_MAX_SPURS = 8
_TEXT_WIDTH = 96


def mask(
    source: options.Source = None,
    channel: options.Channel = None,
    plan: options.Plan = DEFAULT_PLAN,
    centre: options.Centre = None,
    width: options.Width = None,
    name: Annotated[str, typer.Option("--mask", metavar="MASK", help=_MASKS)] = DEFAULT_MASK,
    l_db: options.L = None,
    alpha: options.Alpha = None,
    eirp: Annotated[
        float | None,
        options.power("--eirp", "The device's class for fcc-fixed, or the database's limit for ETSI."),
    ] = None,
    antenna_gain: Annotated[
        float | None, options.decibels("--antenna-gain", "Gain of the transmitter's antenna, in dBi.")
    ] = None,
    detector: Annotated[Detector, typer.Option(help="How emissions are read.")] = MaskConfig.detector,
    gate: Annotated[
        bool, typer.Option(help="Measure a bursty signal only while it is on.")
    ] = MaskConfig.gate,
    loss: Annotated[
        float, options.decibels("--loss", "Loss of the cable and attenuators.")
    ] = MaskConfig.loss_db,
    noise: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same measurement with the transmitter off.")
    ] = None,
    full_scale: Annotated[
        float | None, options.power("--full-scale", "The power at 0 dBFS, if there is no calibration.")
    ] = None,
    rbw: Annotated[float | None, options.frequency("--rbw", "The RBW of an analyser's trace.")] = None,
    dwell: Annotated[
        float | None,
        options.duration(
            "--dwell", "How long to measure at each tuning.", f"{LIVE_DWELL_S * 1e3:g}ms, or all of a file"
        ),
    ] = None,
    reach: Annotated[
        float | None, options.frequency("--reach", "How far beyond each edge a live radio sweeps.")
    ] = None,
    frequency: options.Frequency = None,
    rate: options.Rate = None,
    gain: options.Gain = None,
    bias_tee: options.BiasTee = False,
    transmitter: Annotated[
        str | None, typer.Option(metavar="RADIO", help="Key this radio with the OFDM test signal.")
    ] = None,
    tx_power: Annotated[float | None, options.power("--tx-power", "The keyed radio's mean output.")] = None,
    tx_gain: Annotated[
        float | None, options.decibels("--tx-gain", "Its gain, in place of a power.", "the lowest")
    ] = None,
    allow_transmit: options.AllowTransmit = False,
    plot: options.Plot = None,
    output_path: options.Output = None,
    as_json: options.Json = False,
    level_column: options.LevelColumn = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    header_line: options.HeaderLine = None,
    sheet: options.Sheet = None,
) -> None:
    """Check a transmitter against a spectral mask.

    SOURCE is a recording, an analyser's trace or a live radio. Exit status: 0 pass, 1 fail, 4 inconclusive.

    Example: wsradio mask sim:lab --channel 30 --mask fcc-2008 --plot mask.png
    """
    from wscore.files.tables import TableOptions
    from wsradio.api.mask import mask as run

    with output.progress("Measuring") as on_progress:
        result = run(
            source,
            channel=channel,
            plan=plan,
            centre_hz=centre,
            width_hz=width,
            mask=name,
            l_db=l_db,
            alpha_db_per_mhz=alpha,
            eirp_dbm=eirp,
            antenna_gain_db=antenna_gain,
            detector=detector,
            gate=gate,
            loss_db=loss,
            noise=noise,
            full_scale_dbm=full_scale,
            rbw_hz=rbw,
            level_column=level_column,
            table=TableOptions(separator, decimal, header_line, sheet),
            dwell_s=dwell,
            reach_hz=reach,
            frequency_hz=frequency,
            sample_rate_hz=rate,
            gain_db=gain,
            bias_tee=bias_tee,
            transmitter=transmitter,
            tx_power_dbm=tx_power,
            tx_gain_db=tx_gain,
            allow_transmit=allow_transmit,
            output=output_path,
            plot=plot,
            on_progress=on_progress,
        )
    # The report has the warning of a low power beside the verdict.
    beside_verdict = result.low_power.warning if result.low_power and not as_json else None
    output.warn(*(warning for warning in result.warnings if warning != beside_verdict))
    if as_json:
        output.print_json(result)
    else:
        _print_mask(result)
    if not result.passed:
        raise typer.Exit(ExitStatus.CHECK_FAILED if result.verdict == "fail" else ExitStatus.INCONCLUSIVE)


def _print_mask(result: "MaskResult") -> None:
    """Print the verdict, its reasons, the margin to each limit, the figures and the spurs."""
    from measure.masks.result import describe_outcome

    verdict = result.verdict.upper(), _STYLES[result.verdict]
    output.say(Text.assemble(verdict, "  ", output.printable(describe_outcome(result))))
    if result.low_power:
        _paragraph(result.low_power.warning, "bold yellow")
    _paragraph(result.mask.title)
    for reason in result.reasons:
        output.say()
        _paragraph(reason.cause)
        _paragraph(reason.remedy)
    if result.margins:
        clause = "Clause" if any(margin.clause for margin in result.margins) else ""
        limits = output.table("Limit", f">{result.unit}", ">Margin, dB", ">At, MHz", clause, "")
        for margin in result.margins:
            limits.add_row(
                margin.limit,
                f"{margin.allowed:z.1f}",
                f"{margin.margin_db:+.1f}",
                f"{margin.frequency_hz / 1e6:.3f}",
                Text(output.printable(margin.clause), "dim"),
                _violation_label(margin),
            )
        output.say()
        output.console().print(limits)
    output.say()
    for label, value in _figures(result):
        output.say(f"{label:<16}{value}")
    if result.spurs:
        _print_spurs(result)
    remarks = [f"Unverified: {what}." for what in result.mask.unverified] + list(result.notes)
    if remarks:
        output.say()
    for remark in remarks:
        _paragraph(remark, "dim")


def _paragraph(text: str, style: str = "") -> None:
    output.say(textwrap.fill(text, _TEXT_WIDTH, break_on_hyphens=False), style)


def _violation_label(margin: "Margin") -> Text:
    if margin.violated:
        return Text("violated", "red")
    return Text("in doubt", "yellow") if margin.margin_db < 0 else Text()


def _figures(result: "MaskResult") -> list[tuple[str, str]]:
    """The labelled lines for channel power, leakage ratio, bandwidth, the fitted mask and the method."""
    figures = []
    if result.channel_power is not None:
        figures.append(("Channel power", f"{result.channel_power:.1f} {result.unit}"))
        ratios = (("lower", result.aclr_lower_db), ("upper", result.aclr_upper_db))
        sides = (f"{side} {'not covered' if db is None else f'{db:.1f} dB'}" for side, db in ratios)
        figures.append(("Leakage ratio", ", ".join(sides)))
    if result.occupied_bandwidth_hz is not None:
        figures.append(("99% bandwidth", f"{result.occupied_bandwidth_hz / 1e6:.3f} MHz"))
    if fit := result.fit:
        line = (
            f"L {fit.l_db:.1f} dB, α {fit.alpha_db_per_mhz:z.2f} dB/MHz, off by {fit.rms_error_db:.1f} dB rms"
        )
        figures.append(("Eq. 2 fit", line))
    detector = result.detector or "the trace's own"
    method = [f"{detector} detector", f"{format_frequency(result.mask.rbw_hz)} RBW"]
    if result.detector and (hold_hz := result.mask.max_hold_rbw_hz):
        method.insert(1, f"max hold in {format_frequency(hold_hz)}")
    method += [f"{result.hops} hops"] if result.hops > 1 else []
    method += [f"gated on bursts ({result.duty:.0%} of the time)"] if result.duty < 1 else []
    return [*figures, ("Method", ", ".join(method)), ("Known floor", ", ".join(result.floors) or "none")]


def _print_spurs(result: "MaskResult") -> None:
    strongest = sorted(result.spurs, key=lambda spur: -spur.dbc)[:_MAX_SPURS]
    spurs = output.table(">Spur, MHz", f">{result.unit}", ">dBc")
    for spur in sorted(strongest, key=lambda spur: spur.frequency_hz):
        spurs.add_row(f"{spur.frequency_hz / 1e6:.3f}", f"{spur.power:.1f}", f"{spur.dbc:.1f}")
    output.say()
    output.console().print(spurs)
    if hidden := len(result.spurs) - len(strongest):
        output.say(f"and {hidden} weaker, in --json", "dim")
