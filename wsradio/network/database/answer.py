"""What a database has said, and what that allows at a given time."""

import math
from collections.abc import Iterable
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

LEAST_USEFUL_DBM = -30.0
"""Servers mark a closed channel by leaving it out, or by a limit fit only for leakage."""


class Period(BaseModel):
    """The most EIRP in each open channel, between two site times."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    start_s: float
    stop_s: float
    powers_dbm: dict[int, Annotated[float, Field(ge=LEAST_USEFUL_DBM)]]


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    asked_s: float
    periods: tuple[Period, ...]
    recheck_s: float | None = None
    max_contiguous_mhz: float | None = None
    max_total_mhz: float | None = None
    wants_reports: bool = False

    @property
    def stop_s(self) -> float:
        """The end of its last period. An answer that opens nothing has no end of its own."""
        return max((period.stop_s for period in self.periods), default=math.inf)

    def powers_dbm(self, start_s: float, stop_s: float) -> dict[int, float]:
        """The channels that are open for all of an interval, each at its lowest limit."""
        touching = sorted(
            (period for period in self.periods if period.start_s < stop_s and period.stop_s > start_s),
            key=lambda period: period.start_s,
        )
        covered_s = start_s
        for period in touching:
            if period.start_s <= covered_s:
                covered_s = max(covered_s, period.stop_s)
        return _common(touching) if covered_s >= stop_s else {}

    def next_edge_s(self, after_s: float) -> float:
        edges_s = (edge_s for period in self.periods for edge_s in (period.start_s, period.stop_s))
        return min((edge_s for edge_s in edges_s if edge_s > after_s), default=math.inf)


def _common(periods: Iterable[Period]) -> dict[int, float]:
    first, *others = (period.powers_dbm for period in periods)
    return {
        channel: min([power_dbm, *(other[channel] for other in others)])
        for channel, power_dbm in first.items()
        if all(channel in other for other in others)
    }
