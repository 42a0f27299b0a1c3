"""`wsradio demo`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from wscore.errors import WsradioError
from wscore.units import format_duration, from_db
from wsradio.api.config import DEFAULT_DEMO_SEED
from wsradio.cli import options, output

if TYPE_CHECKING:
    from alloc.problem import Grant
    from measure.plans import Channel
    from wsradio.network.demo import DemoRun, NetworkSnapshot

_CELL_WIDTH = 4
_LABEL_WIDTH = 8
_MARKS = {
    (True, True): ("###", "blue", "kept"),
    (False, True): ("+++", "bold green", "gained"),
    (True, False): ("---", "red", "given up"),
}


def demo(
    seed: options.Seed = DEFAULT_DEMO_SEED,
    plot: Annotated[
        Path, typer.Option("--plot", metavar="FILE", help="Where to save the picture: .png, .svg or .pdf.")
    ] = Path("wsradio-demo.png"),
    as_json: options.Json = False,
) -> None:
    """Watch a simulated network sense, share and vacate TV channels.

    Ten access points find the free channels and measure each other, and a controller shares the spectrum.
    Probes in the TV channels win back more. Then a microphone switches on. No radio is needed, and nothing
    is transmitted.

    Example: wsradio demo --seed 7
    """
    from wsradio.api.demo import demo as run_demo

    with output.progress("Running a simulated office") as on_progress:
        result = run_demo(seed=seed, plot=plot, on_progress=on_progress)
    if as_json:
        output.print_json(result)
    else:
        _print_demo(result._run, plot)
    if result.radios != result.grants:
        raise WsradioError("the radios do not read back as granted", "Please report this, with the seed.")


def _print_demo(run: "DemoRun", plot: Path) -> None:
    from measure.plans import format_channels

    scene = run.scene
    output.say(
        f"A simulated office: {len(scene.access_points)} access points and {len(scene.clients)} clients "
        f"on US channels {format_channels(run.site.channels)}",
        "bold",
    )
    for time_s, step, text in _steps(run):
        when = "" if time_s is None else f"{time_s:.1f} s"
        output.say(Text.assemble((f"{when:>6}  ", "dim"), (f"{step:<10}", "bold"), text))
    output.say()
    for line in _grid(run):
        output.say(line)
    output.say(f"Picture: {plot}. Next, try: wsradio sense sim")


def _steps(run: "DemoRun") -> Iterator[tuple[float | None, str, str]]:
    """Yield the time (if it has one), the name and the outcome of each step of the run."""
    from measure.plans import format_channels

    before, after, legal = run.before, run.after, run.site.legal_timers
    taken = format_channels(found.channel for found in before.incumbents)
    free = len(run.site.channels) - len(before.incumbents)
    check = f"{legal.availability_check_s:g} s"
    yield 0, "Sense", f"TV on channels {taken}; the other {free} stay vacant for {check}"
    control = f"{run.site.settings.control_channel.frequency_mhz:g} MHz"
    yield None, "Measure", f"{before.links} links and {len(before.clients)} clients heard at {control}"
    counts = sorted(len(space.conflicts) for space in run.cautious.problem.whitespaces)
    conflicts = " to ".join(map(str, dict.fromkeys((counts[0], counts[-1]))))
    yield None, "Predict", f"{len(counts)} whitespaces, with {conflicts} pairs of APs in conflict in each"
    yield run.cautious.granted_s, "Allocate", _outcome(run.cautious)
    then_mbps, now_mbps = (sum(snapshot.rates_mbps.values()) for snapshot in (run.cautious, before))
    gain = f"from {then_mbps:.0f} to {now_mbps:.0f} Mbit/s"
    yield before.granted_s, "Probe", f"{before.parted} doubtful pairs can share after all: {gain}"
    where = f"{run.microphone.frequency_mhz:g} MHz, channel {run.channel.number}"
    yield run.detected_s, "Detect", f"a microphone at {where}, heard by {len(run.heard_by)} APs"
    silence = f"{format_duration(run.evacuation_s)} later (the rules allow {legal.channel_move_s:g} s)"
    yield None, "Evacuate", f"the channel is silent {silence}"
    yield after.granted_s, "Move", _outcome(after)


def _outcome(snapshot: "NetworkSnapshot") -> str:
    matching, total_mbps = len(set(snapshot.grants) & set(snapshot.radios)), sum(snapshot.rates_mbps.values())
    granted = (
        f"{len(snapshot.grants)} grants at {from_db(snapshot.power_dbm):.0f} mW, {total_mbps:.0f} Mbit/s"
    )
    return f"{granted}; {matching} radios read back as granted"


def _grid(run: "DemoRun") -> Iterator[Text]:
    """Yield the lines of a chart of APs against channels, which marks what each kept, gained or gave up."""
    channels = list(run.site.channels.values())
    numbers = "".join(f"{channel.number:^{_CELL_WIDTH}}" for channel in channels)
    yield Text(f"{'channel':<{_LABEL_WIDTH}}{numbers} {'Mbit/s: asks':>10} had  has", "bold")
    kinds = {found.channel: found.kind for found in run.after.incumbents}
    had, has = run.before.rates_mbps, run.after.rates_mbps
    for ap in run.after.problem.aps:
        line = Text(f"{ap.id:<{_LABEL_WIDTH}}")
        for channel in channels:
            use = _uses(run.before.radios, ap.id, channel), _uses(run.after.radios, ap.id, channel)
            mark, style, _ = _MARKS.get(use, (" . " if channel.number not in kinds else "", "dim", ""))
            line.append(f"{mark:<{_CELL_WIDTH}}", style)
        yield line.append(f" {ap.demand_mbps:12.0f}{had.get(ap.id, 0.0):4.0f}{has[ap.id]:5.0f}")
    line = Text(" " * _LABEL_WIDTH)
    for channel in channels:
        label = {None: "", "microphone": "mic"}.get(kinds.get(channel.number), "TV")
        line.append(f"{label:^{_CELL_WIDTH}}", "bold red" if label == "mic" else "bold yellow")
    line.rstrip()
    yield line
    legend = [part for mark, style, name in _MARKS.values() for part in ((mark, style), f" {name}   ")]
    yield Text.assemble(" " * _LABEL_WIDTH, *legend, "after the microphone")


def _uses(radios: "Iterable[Grant]", ap: str, channel: "Channel") -> bool:
    return any(sent.ap == ap and sent.low_mhz < channel.centre_hz / 1e6 < sent.high_mhz for sent in radios)
