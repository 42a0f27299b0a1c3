"""Granting spectrum by hand."""

import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from alloc.problem import Grant
from measure.rules import Allowance, merge_whitespaces
from wscore.errors import InputError
from wscore.files.text import FilePath
from wsradio.api.network.status import TIMEOUT_S
from wsradio.network.bus.access import connect_as_operator
from wsradio.network.bus.link import Link
from wsradio.network.protocol.messages import RetuneRequest, StatusRequest
from wsradio.network.protocol.values import MAX_RADIOS, Span
from wsradio.network.site import Site, read_site

_ASK_EVERY_S = 0.1


@dataclass(frozen=True)
class RetuneResult:
    ap: str
    grants: tuple[Grant, ...] | None
    """None where the access point was handed back to the allocator."""
    radios: tuple[Grant, ...]
    """Read back from its transmitters."""
    confirmed: bool
    """False if the radios did not follow in time. The controller goes on trying."""
    note: str
    simulated: bool

    def to_json(self) -> dict[str, Any]:
        grants = None if self.grants is None else [grant.to_json() for grant in self.grants]
        return {**vars(self), "grants": grants, "radios": [sent.to_json() for sent in self.radios]}


def retune(
    site: FilePath, ap: str, channels: str | Iterable[int] | None, *, key: FilePath | None = None
) -> RetuneResult:
    """Hold an access point to `channels`, and wait until its radios read them back.

    Each run of adjoining channels goes to one radio, and its neighbours are moved out of the way. No channels
    silence it, and None hands it back to the allocator. A grant that would not be legal raises `InputError`.
    """
    where = read_site(site)
    ap = where.access_point(ap).name
    spans = None if channels is None else _spans(where, channels)
    wanted = None if spans is None else tuple(Grant(ap, span.low_mhz, span.high_mhz) for span in spans)
    timers = where.settings.timers
    deadline_s = (
        time.monotonic() + 3 * timers.lease_s + timers.quiet_s + 4 * where.settings.allocation.time_limit_s
    )
    with closing(connect_as_operator(where, key)) as link:
        link.ask(RetuneRequest(ap=ap, bands=spans), TIMEOUT_S)
        while True:
            asked_s = time.monotonic()
            result = _progress(link, ap, wanted)
            if result.confirmed or time.monotonic() > deadline_s:
                return result
            # A large site's status takes the controller a while, and it has leases to renew.
            time.sleep(_ASK_EVERY_S + 3 * (time.monotonic() - asked_s))


def _spans(site: Site, channels: str | Iterable[int]) -> tuple[Span, ...]:
    listed = channels if isinstance(channels, str) else list(channels)
    runs = merge_whitespaces(
        Allowance(channel, True) for channel in (site.plan.select(listed) if listed != [] else ())
    )
    if len(runs) > MAX_RADIOS:
        raise InputError(f"these channels would need {len(runs)} radios", "Choose channels that adjoin.")
    return tuple(Span(low_mhz=run.low_hz / 1e6, high_mhz=run.high_hz / 1e6) for run in runs)


def _progress(link: Link, ap: str, wanted: tuple[Grant, ...] | None) -> RetuneResult:
    status = link.ask(StatusRequest(events=0), TIMEOUT_S)
    grants, radios = (
        tuple(
            sorted(
                Grant(ap, round(row["low_mhz"], 3), round(row["high_mhz"], 3))
                for row in rows
                if row["ap"] == ap
            )
        )
        for rows in (status["grants"], status["radios"])
    )
    agent = next(row for row in status["agents"] if row["ap"] == ap)
    # An agent that is out of touch may still be sending on its last lease.
    in_touch = agent["health"] not in ("offline", "never heard")
    confirmed = wanted is None or (in_touch and grants == radios == wanted)
    return RetuneResult(
        ap, wanted, radios, confirmed, agent["note"] if in_touch else agent["health"], status["simulated"]
    )
