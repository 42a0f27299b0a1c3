"""The defaults, units and bounds of the commands whose work is done in `wsradio.api` itself.

The command line imports this for its help, so it must not import numpy.
"""

from dataclasses import dataclass

from wscore.arguments import Config, bounded, check_count, parameter


@dataclass(frozen=True)
class WatchConfig(Config):
    """How often, and how many times, `watch` sweeps."""

    interval_s: float = bounded(1.0, 0, 1e7, "s")
    count: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(parameter("count"), self.count, 1, 10**9)
