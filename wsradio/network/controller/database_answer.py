"""A white space database's answer for one device: its channels over time, and its other limits.

The fields of `DatabaseAnswer` and `AvailabilityPeriod` are saved in the controller's state.
"""

import math
from collections.abc import Iterable
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from wsradio.network.site_file import MIN_USEFUL_DBM


class AvailabilityPeriod(BaseModel):
    """The EIRP limit of each open channel, between two site times."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    start_s: float
    stop_s: float
    powers_dbm: dict[int, Annotated[float, Field(ge=MIN_USEFUL_DBM)]]


class DatabaseAnswer(BaseModel):
    """A database's list of available channels over time, and its other limits."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    asked_s: float
    periods: tuple[AvailabilityPeriod, ...]
    recheck_s: float | None = None
    """The longest time between queries that the database allows."""
    ends_at_recheck: bool = False
    """Whether the answer ends at `recheck_s`, even in an outage (ETSI EN 301 598, 4.2.7.4)."""
    max_location_change_m: float | None = None
    """How far the device may move before it must ask again."""
    max_contiguous_mhz: float | None = None
    max_total_mhz: float | None = None
    limits_total_power: bool = False
    """Whether all channels together are held to the lowest limit among them (ETSI EN 301 598, 4.2.4.2)."""
    wants_reports: bool = False
    """Whether the database must be told which spectrum is used, before it is used."""
    resolutions_hz: tuple[Annotated[float, Field(ge=1)], ...] = ()
    """The resolution bandwidths of its limits, in which use is reported too."""

    @property
    def stop_s(self) -> float:
        """The end of its last period, or inf if it has none."""
        return max((period.stop_s for period in self.periods), default=math.inf)

    def powers_dbm(self, start_s: float, stop_s: float) -> dict[int, float]:
        """Return the channels that are open for all of an interval, each at its lowest limit."""
        touching = sorted(
            (period for period in self.periods if period.start_s < stop_s and period.stop_s > start_s),
            key=lambda period: period.start_s,
        )
        covered_s = start_s
        for period in touching:
            if period.start_s <= covered_s:
                covered_s = max(covered_s, period.stop_s)
        return _open_in_all(touching) if covered_s >= stop_s else {}

    def next_edge_s(self, after_s: float) -> float:
        """Return the first time after `after_s` at which a period starts or stops."""
        edges_s = (edge_s for period in self.periods for edge_s in (period.start_s, period.stop_s))
        return min((edge_s for edge_s in edges_s if edge_s > after_s), default=math.inf)


def _open_in_all(periods: Iterable[AvailabilityPeriod]) -> dict[int, float]:
    """Return the channels that every period has, each at its lowest limit."""
    first, *others = (period.powers_dbm for period in periods)
    return {
        channel: min([power_dbm, *(other[channel] for other in others)])
        for channel, power_dbm in first.items()
        if all(channel in other for other in others)
    }
