"""The result of a mask check, for people."""

import textwrap

from rich.text import Text

from measure.masks.judging.limits import Margin
from measure.masks.report import MaskResult, describe_outcome
from wscore.units import format_frequency
from wsradio.cli import output

_STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}
_SPURS_SHOWN = 8
_COLUMNS = 96


def print_mask(result: MaskResult) -> None:
    verdict = result.verdict.upper(), _STYLES[result.verdict]
    output.say(Text.assemble(verdict, "  ", output.printable(describe_outcome(result))))
    _paragraph(result.mask.title)
    for reason in result.reasons:
        output.say()
        _paragraph(reason.cause)
        _paragraph(reason.remedy)
    if result.margins:
        limits = output.table("Limit", ">Margin, dB", ">At, MHz", "")
        for margin in result.margins:
            limits.add_row(
                margin.limit,
                f"{margin.margin_db:+.1f}",
                f"{margin.frequency_hz / 1e6:.3f}",
                _word(margin),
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
    output.say(textwrap.fill(text, _COLUMNS, break_on_hyphens=False), style)


def _word(margin: Margin) -> Text:
    if margin.violated:
        return Text("violated", "red")
    return Text("in doubt", "yellow") if margin.margin_db < 0 else Text()


def _figures(result: MaskResult) -> list[tuple[str, str]]:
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
    method += [f"{result.hops} hops"] if result.hops > 1 else []
    method += [f"gated on bursts ({result.duty:.0%} of the time)"] if result.duty < 1 else []
    return [*figures, ("Method", ", ".join(method)), ("Known floor", ", ".join(result.floors) or "none")]


def _print_spurs(result: MaskResult) -> None:
    strongest = sorted(result.spurs, key=lambda spur: -spur.dbc)[:_SPURS_SHOWN]
    spurs = output.table(">Spur, MHz", f">{result.unit}", ">dBc")
    for spur in sorted(strongest, key=lambda spur: spur.frequency_hz):
        spurs.add_row(f"{spur.frequency_hz / 1e6:.3f}", f"{spur.power:.1f}", f"{spur.dbc:.1f}")
    output.say()
    output.console().print(spurs)
    if hidden := len(result.spurs) - len(strongest):
        output.say(f"and {hidden} weaker, in --json", "dim")
