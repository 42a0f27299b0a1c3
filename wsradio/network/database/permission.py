"""The database's say, over time: when to ask again, and what holds while it cannot be reached."""

import math
from dataclasses import dataclass
from typing import Any

from wsradio.network.database.answer import Answer
from wsradio.network.protocol.values import Band
from wsradio.network.site import Site
from wsradio.network.site.reading import database_cap_dbm

_RETRIES_PER_RECHECK = 60
_LEAST_PAUSE_S = 1.0
_INSTANT_S = 1e-3


@dataclass(frozen=True)
class AskDatabase:
    pass


@dataclass(frozen=True)
class TellDatabase:
    bands: tuple[Band, ...]


@dataclass(frozen=True)
class DatabaseFailed:
    """A database that `refuses` takes its last answer back. One that is merely away does not."""

    reason: str
    refuses: bool = False


class Permission:
    def __init__(self, site: Site, saved: Answer | None, now_s: float) -> None:
        self._site, self._entry = site, site.settings.database
        self.remote = bool(self._entry and self._entry.url)
        # An answer from the future means that the date was changed, so its age is unknown.
        self.answer = saved if self.remote and saved and saved.asked_s <= now_s else None
        self.failure = ""
        self.ask_s = now_s if self.remote else math.inf

    @property
    def width_limits_mhz(self) -> tuple[float | None, float | None]:
        """For one band, and for all of a device's bands together."""
        return (self.answer.max_contiguous_mhz, self.answer.max_total_mhz) if self.answer else (None, None)

    def asking(self) -> AskDatabase:
        self.ask_s = math.inf
        return AskDatabase()

    def record(self, outcome: Answer | DatabaseFailed, now_s: float) -> None:
        recheck_s = self._site.legal.database_recheck_s
        retry_s = max(recheck_s / _RETRIES_PER_RECHECK, min(recheck_s, _LEAST_PAUSE_S))
        if isinstance(outcome, Answer):
            self.answer, self.failure = outcome, ""
            # Asking ahead of the answer's own end leaves time for leases to be renewed without a break.
            lasts_s = outcome.stop_s - now_s
            pause_s = min(outcome.recheck_s or math.inf, lasts_s / 2 if lasts_s > 0 else retry_s)
            self.ask_s = now_s + min(recheck_s, max(pause_s, _LEAST_PAUSE_S))
        else:
            self.answer, self.failure = None if outcome.refuses else self.answer, outcome.reason
            self.ask_s = now_s + retry_s

    def powers_dbm(self, now_s: float, ahead_s: float) -> dict[int, float]:
        """The channels that stay open for `ahead_s`, so that no lease outlasts the permission."""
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
        if self.answer is None:
            return math.inf
        # A period that begins just as the lookahead reaches it counts from the next instant on.
        coming_s = self.answer.next_edge_s(now_s + ahead_s - _INSTANT_S) - ahead_s + _INSTANT_S
        changes_s = (self.answer.next_edge_s(now_s), coming_s, self._expires_s - ahead_s + _INSTANT_S)
        return min((change_s for change_s in changes_s if change_s > now_s), default=math.inf)

    def to_json(self, now_s: float) -> dict[str, Any]:
        return {
            "kind": "paws" if self.remote else "list" if self._entry else "none",
            "age_s": self.answer and now_s - self.answer.asked_s,
            "expires_in_s": self.answer and max(min(self._expires_s, self.answer.stop_s) - now_s, 0.0),
            "failure": self.failure,
        }

    @property
    def _expires_s(self) -> float:
        return self.answer.asked_s + self._site.legal.database_expiry_s if self.answer else -math.inf
