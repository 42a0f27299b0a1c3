"""The whole loop on a simulated office."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from alloc.objectives import score
from alloc.problem import Grant, Problem
from wscore.arguments import check_count
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.api.checks import check_outputs
from wsradio.network.demo import DemoRun, NetworkSnapshot, run_demo


@dataclass(frozen=True)
class DemoResult(Result):
    """The network after it has moved."""

    problem: Problem
    grants: tuple[Grant, ...]
    radios: tuple[Grant, ...]
    """Read back from the transmitting radios."""
    occupied_channels: tuple[int, ...]
    """Those closed to every access point."""
    evacuation_s: float
    """From the first detection of the microphone to the end of the last transmission on its channel."""
    plot: Path | None
    _story: DemoRun = field(repr=False)

    def _document(self) -> dict[str, Any]:
        story = self._story
        return {
            "simulated": True,
            "seed": story.scene.seed,
            **_stage_json(story.after),
            "evacuation_s": round(self.evacuation_s, 6),
            "microphone": {
                "channel": story.channel.number,
                "frequency_mhz": story.microphone.frequency_mhz,
                "heard_by": list(story.heard_by),
            },
            "before": _stage_json(story.before),
            "plot": self.plot,
        }


def demo(
    *, seed: int = 0, plot: FilePath | None = None, on_progress: Callable[[float], None] | None = None
) -> DemoResult:
    """Run ten simulated access points through sensing, allocation and a microphone's arrival.

    They talk to the controller over ZeroMQ on loopback. `seed` sets the shadowing, the noise and the
    microphone's place and frequency; all but `evacuation_s`, which is timed on this machine, follows from it.
    """
    check_count("--seed", seed, 0, 2**32 - 1)
    check_outputs((), plot=plot)
    story = run_demo(int(seed), on_progress or (lambda _: None))
    if plot is not None:
        from wsradio.plots.demo import plot_demo

        plot_demo(plot, story)
    after, saved = story.after, None if plot is None else Path(plot)
    return DemoResult(
        after.problem, after.grants, after.radios, _occupied(after), story.evacuation_s, saved, story
    )


def _occupied(stage: NetworkSnapshot) -> tuple[int, ...]:
    return tuple(found.channel for found in stage.incumbents)


def _stage_json(stage: NetworkSnapshot) -> dict[str, Any]:
    return {
        "problem": stage.problem.to_json(),
        "grants": [grant.to_json() for grant in stage.grants],
        "radios": [sent.to_json() for sent in stage.radios],
        "occupied_channels": list(_occupied(stage)),
        "score": score(stage.problem, "pf", stage.grants),
        "power_dbm": stage.power_dbm,
        "clients": stage.clients,
    }
