"""`wsradio demo`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from alloc.problem import Grant
from measure.plans import Channel, format_channels
from wscore.units import format_duration, from_db
from wsradio.cli import options, output
from wsradio.network.demo import DemoRun, NetworkSnapshot


def demo(
    seed: options.Seed = 0,
    plot: Annotated[
        Path, typer.Option("--plot", metavar="FILE", help="Where to save the picture: .png, .svg or .pdf.")
    ] = Path("wsradio-demo.png"),
    as_json: options.Json = False,
) -> None:
    """Watch a simulated network sense, share and vacate TV channels.

    Ten access points find the free channels and measure each other, and a controller shares the spectrum.
    Then a microphone switches on. No radio is needed, and nothing is transmitted.

    Example: wsradio demo --seed 7
    """
    from wsradio.api.demo import demo as run

    with output.progress("Running a simulated office") as on_progress:
        result = run(seed=seed, plot=plot, on_progress=on_progress)
    if as_json:
        output.print_json(result)
    else:
        show_demo(result._story, plot)
    if result.radios != result.grants:
        from wscore.errors import WsradioError

        raise WsradioError("the radios do not read back as granted", "Please report this, with the seed.")


_CELL = 4
_LABEL = 8
_MARKS = {
    (True, True): ("###", "blue", "kept"),
    (False, True): ("+++", "bold green", "gained"),
    (True, False): ("---", "red", "given up"),
}


def show_demo(story: DemoRun, plot: Path) -> None:
    scene = story.scene
    output.say(
        f"A simulated office: {len(scene.access_points)} access points and {len(scene.clients)} clients "
        f"on US channels {format_channels(story.site.channels)}",
        "bold",
    )
    output.say()
    for time_s, step, text in _steps(story):
        when = "" if time_s is None else f"{time_s:.1f} s"
        output.say(Text.assemble((f"{when:>6}  ", "dim"), (f"{step:<10}", "bold"), text))
    output.say()
    for line in _grid(story):
        output.say(line)
    output.say(f"Picture: {plot}. Next, try: wsradio sense sim")


def _steps(story: DemoRun) -> Iterator[tuple[float | None, str, str]]:
    before, after, legal = story.before, story.after, story.site.legal_timers
    taken = format_channels(found.channel for found in before.incumbents)
    free = len(story.site.channels) - len(before.incumbents)
    check = f"{legal.availability_check_s:g} s"
    yield 0, "Sense", f"TV on channels {taken}; the other {free} stay vacant for {check}"
    control = f"{story.site.settings.control_channel.frequency_mhz:g} MHz"
    yield None, "Measure", f"{before.links} links and {len(before.clients)} clients heard at {control}"
    counts = sorted(len(space.conflicts) for space in before.problem.whitespaces)
    conflicts = " to ".join(map(str, dict.fromkeys((counts[0], counts[-1]))))
    yield None, "Predict", f"{len(counts)} whitespaces, with {conflicts} pairs of APs in conflict in each"
    yield before.granted_s, "Allocate", _outcome(before)
    where = f"{story.microphone.frequency_mhz:g} MHz, channel {story.channel.number}"
    yield story.detected_s, "Detect", f"a microphone at {where}, heard by {len(story.heard_by)} APs"
    silence = f"{format_duration(story.evacuation_s)} later (the rules allow {legal.channel_move_s:g} s)"
    yield None, "Evacuate", f"the channel is silent {silence}"
    yield after.granted_s, "Move", _outcome(after)


def _outcome(stage: NetworkSnapshot) -> str:
    matching, total_mbps = len(set(stage.grants) & set(stage.radios)), sum(stage.rates_mbps.values())
    granted = f"{len(stage.grants)} grants at {from_db(stage.power_dbm):.0f} mW, {total_mbps:.0f} Mbit/s"
    return f"{granted}; {matching} radios read back as granted"


def _grid(story: DemoRun) -> Iterator[Text]:
    channels = list(story.site.channels.values())
    numbers = "".join(f"{channel.number:^{_CELL}}" for channel in channels)
    yield Text(f"{'channel':<{_LABEL}}{numbers} {'Mbit/s: asks':>10} had  has", "bold")
    kinds = {found.channel: found.kind for found in story.after.incumbents}
    had, has = story.before.rates_mbps, story.after.rates_mbps
    for ap in story.after.problem.aps:
        line = Text(f"{ap.id:<{_LABEL}}")
        for channel in channels:
            use = _uses(story.before.radios, ap.id, channel), _uses(story.after.radios, ap.id, channel)
            mark, style, _ = _MARKS.get(use, (" . " if channel.number not in kinds else "", "dim", ""))
            line.append(f"{mark:<{_CELL}}", style)
        yield line.append(f" {ap.demand_mbps:12.0f}{had.get(ap.id, 0.0):4.0f}{has[ap.id]:5.0f}")
    line = Text(" " * _LABEL)
    for channel in channels:
        label = {None: "", "microphone": "mic"}.get(kinds.get(channel.number), "TV")
        line.append(f"{label:^{_CELL}}", "bold red" if label == "mic" else "bold yellow")
    line.rstrip()
    yield line
    legend = [part for mark, style, name in _MARKS.values() for part in ((mark, style), f" {name}   ")]
    yield Text.assemble(" " * _LABEL, *legend, "after the microphone")


def _uses(radios: Iterable[Grant], ap: str, channel: Channel) -> bool:
    return any(sent.ap == ap and sent.low_mhz < channel.centre_hz / 1e6 < sent.high_mhz for sent in radios)
