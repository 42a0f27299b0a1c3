"""What the white space database allows: its last answer, when that expires, and when to ask again.

The fields of `DatabaseAnswer` and `AvailabilityPeriod` are saved in the controller's state.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from wsradio.network.site import Site, database_cap_dbm
from wsradio.network.site_file import MIN_USEFUL_DBM
from wsradio.network.values import TxBand

_RETRIES_PER_RECHECK = 60
_MIN_POLL_S = 1.0
_INSTANT_S = 1e-3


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
    max_contiguous_mhz: float | None = None
    max_total_mhz: float | None = None
    wants_reports: bool = False
    """Whether the database must be told which spectrum is used."""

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


@dataclass(frozen=True)
class DatabaseQuery:
    """Action: ask the database for the available spectrum."""


@dataclass(frozen=True)
class SpectrumUseReport:
    """Action: tell the database which bands the site uses."""

    bands: tuple[TxBand, ...]


@dataclass(frozen=True)
class DatabaseFailed:
    """Event: a query failed. If the database `refuses` the site, its last answer ends at once."""

    reason: str
    refuses: bool = False


class DatabaseCache:
    """The channels that the database allows, whether it is a PAWS server, a fixed list or absent.

    During an outage, a server's last answer holds until `database_expiry_s` after it was asked for.
    """

    def __init__(self, site: Site, saved: DatabaseAnswer | None, now_s: float) -> None:
        self._site, self._entry = site, site.settings.database
        self.remote = bool(self._entry and self._entry.url)
        # An answer from the future means that the date was changed, so its age is unknown.
        self.answer = saved if self.remote and saved and saved.asked_s <= now_s else None
        self.failure = ""
        self.next_query_s = now_s if self.remote else math.inf

    @property
    def width_limits_mhz(self) -> tuple[float | None, float | None]:
        """The limits on the width of one band, and of all of a device's bands together."""
        return (self.answer.max_contiguous_mhz, self.answer.max_total_mhz) if self.answer else (None, None)

    def start_query(self) -> DatabaseQuery:
        """Return a query. No other is due until its outcome is recorded."""
        self.next_query_s = math.inf
        return DatabaseQuery()

    def record(self, outcome: DatabaseAnswer | DatabaseFailed, now_s: float) -> None:
        """Take in a query's outcome, and set the time of the next query."""
        recheck_s = self._site.legal_timers.database_recheck_s
        retry_s = max(recheck_s / _RETRIES_PER_RECHECK, min(recheck_s, _MIN_POLL_S))
        if isinstance(outcome, DatabaseAnswer):
            self.answer, self.failure = outcome, ""
            # Asking half-way to the answer's end leaves time to renew leases without a break.
            lasts_s = outcome.stop_s - now_s
            pause_s = min(outcome.recheck_s or math.inf, lasts_s / 2 if lasts_s > 0 else retry_s)
            self.next_query_s = now_s + min(recheck_s, max(pause_s, _MIN_POLL_S))
        else:
            self.answer, self.failure = None if outcome.refuses else self.answer, outcome.reason
            self.next_query_s = now_s + retry_s

    def powers_dbm(self, now_s: float, ahead_s: float) -> dict[int, float]:
        """Return the channels that stay open for `ahead_s`, so that no lease outlasts the permission."""
        site, entry = self._site, self._entry
        cap_dbm = database_cap_dbm(site.settings, site.rules)
        if entry is None:
            return dict.fromkeys(site.channels, cap_dbm)
        if entry.channels:
            return {channel.number: cap_dbm for channel in site.plan.select(entry.channels)}
        if self.answer is None or now_s + ahead_s >= self._expires_s:
            return {}
        return {n: min(dbm, cap_dbm) for n, dbm in self.answer.powers_dbm(now_s, now_s + ahead_s).items()}

    def next_change_s(self, now_s: float, ahead_s: float) -> float:
        """Return the next time at which the result of `powers_dbm` may change."""
        if self.answer is None:
            return math.inf
        # A period that begins just as the lookahead reaches it counts from the next instant on.
        coming_s = self.answer.next_edge_s(now_s + ahead_s - _INSTANT_S) - ahead_s + _INSTANT_S
        changes_s = (self.answer.next_edge_s(now_s), coming_s, self._expires_s - ahead_s + _INSTANT_S)
        return min((change_s for change_s in changes_s if change_s > now_s), default=math.inf)

    def to_json(self, now_s: float) -> dict[str, Any]:
        """Return the `database` key of the status."""
        return {
            "kind": "paws" if self.remote else "list" if self._entry else "none",
            "age_s": self.answer and now_s - self.answer.asked_s,
            "expires_in_s": self.answer and max(min(self._expires_s, self.answer.stop_s) - now_s, 0.0),
            "failure": self.failure,
        }

    @property
    def _expires_s(self) -> float:
        return self.answer.asked_s + self._site.legal_timers.database_expiry_s if self.answer else -math.inf
