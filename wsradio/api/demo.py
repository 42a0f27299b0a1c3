"""`demo`: a whole network, run in a simulated office."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from alloc.objectives import score
from alloc.problem import Grant, Problem
from wscore.arguments import check_count, parameter
from wscore.files.text import FilePath
from wscore.results import Columns, TabularResult, columns_of, draw_result
from wsradio.api.checks import check_outputs
from wsradio.api.config import DEFAULT_DEMO_SEED, MAX_SEED
from wsradio.network.demo import DemoRun, NetworkSnapshot, run_demo

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class DemoResult(TabularResult):
    """The network after it has left the microphone's channel. `to_dataframe()` has a row for each grant."""

    problem: Problem
    grants: tuple[Grant, ...]
    radios: tuple[Grant, ...]
    """Read back from the transmitting radios."""
    occupied_channels: tuple[int, ...]
    """The channels that are closed to every access point."""
    evacuation_s: float
    """From the first detection of the microphone to the end of the last transmission on its channel."""
    plot: Path | None
    """The file that the plot was saved in."""
    _run: DemoRun = field(repr=False)

    _SUMMARY = ("grants", "occupied_channels", "evacuation_s", "plot")

    def draw(self, path: FilePath | None = None) -> "Figure":
        """Return the matplotlib Figure, as `plot()` does for other results. `path` also saves it."""
        return draw_result(self, path)

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | {"simulated": True}

    def _columns(self) -> Columns:
        return columns_of(self.grants, ("ap", "low_mhz", "high_mhz", "width_mhz"))

    def _document(self) -> dict[str, Any]:
        run = self._run
        return {
            "simulated": True,
            "seed": run.scene.seed,
            **_snapshot_json(run.after),
            "evacuation_s": round(self.evacuation_s, 6),
            "microphone": {
                "channel": run.channel.number,
                "frequency_mhz": run.microphone.frequency_mhz,
                "heard_by": list(run.heard_by),
            },
            "cautious": _snapshot_json(run.cautious),
            "before": _snapshot_json(run.before),
            "plot": self.plot,
        }


def demo(
    *,
    seed: int = DEFAULT_DEMO_SEED,
    plot: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> DemoResult:
    """Run ten simulated access points through sensing, allocation, probes and the arrival of a microphone.

    They talk to the controller over ZeroMQ on the loopback interface. No radio is needed.

    Args:
        seed: Sets the shadowing, the noise, and the microphone's place and frequency. The whole result
            follows from it, except `evacuation_s`, which is timed on this machine.
        plot: A .png, .svg or .pdf file to draw the run in.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> result = wsradio.demo(seed=7)  # doctest: +SKIP
        >>> print(result.occupied_channels, result.evacuation_s)  # doctest: +SKIP
    """
    check_count(parameter("seed"), seed, 0, MAX_SEED)
    check_outputs((), plot=plot)
    run = run_demo(int(seed), on_progress or (lambda _: None))
    after, saved = run.after, None if plot is None else Path(plot)
    result = DemoResult(
        after.problem, after.grants, after.radios, _occupied(after), run.evacuation_s, saved, run
    )
    if plot is not None:
        result.draw(plot)
    return result


def _occupied(snapshot: NetworkSnapshot) -> tuple[int, ...]:
    return tuple(found.channel for found in snapshot.incumbents)


def _snapshot_json(snapshot: NetworkSnapshot) -> dict[str, Any]:
    return {
        "problem": snapshot.problem.to_json(),
        "grants": [grant.to_json() for grant in snapshot.grants],
        "radios": [sent.to_json() for sent in snapshot.radios],
        "occupied_channels": list(_occupied(snapshot)),
        "score": score(snapshot.problem, "pf", snapshot.grants),
        "throughput_mbps": round(sum(snapshot.rates_mbps.values()), 1),
        "power_dbm": snapshot.power_dbm,
        "clients": snapshot.clients,
    }
