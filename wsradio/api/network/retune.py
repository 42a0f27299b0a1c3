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
from wscore.results import Result
from wsradio.api.network.status import OUT_OF_TOUCH, TIMEOUT_S, ask_status, other_site
from wsradio.network.bus.access import connect_as_operator
from wsradio.network.bus.link import Link
from wsradio.network.protocol.messages import RetuneRequest
from wsradio.network.protocol.values import MAX_RADIOS, Span
from wsradio.network.site import Site, read_site

_ASK_EVERY_S = 0.1


@dataclass(frozen=True)
class RetuneResult(Result):
    ap: str
    grants: tuple[Grant, ...] | None
    """None where the access point was handed back to the allocator."""
    radios: tuple[Grant, ...]
    """Read back from its transmitters."""
    confirmed: bool
    """False if the radios did not follow in time. The controller goes on trying."""
    note: str
    simulated: bool

    def _document(self) -> dict[str, Any]:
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
    with closing(connect_as_operator(where, key)) as link:
        if mix_up := other_site(where, ask_status(link)):
            raise InputError(mix_up, "Give its site file, or correct controller.address.")
        deadline_s = time.monotonic() + _patience_s(where)
        link.ask(RetuneRequest(ap=ap, bands=spans), TIMEOUT_S)
        while True:
            asked_s = time.monotonic()
            result = _progress(link, ap, wanted)
            if result.confirmed or time.monotonic() > deadline_s:
                return result
            # A large site's status takes the controller a while, and it has leases to renew.
            time.sleep(_ASK_EVERY_S + 3 * (time.monotonic() - asked_s))


def _patience_s(site: Site) -> float:
    """Long enough for a running solve and then ours, of two passes each, and for a dead neighbour's lease."""
    return 4 * site.settings.allocation.time_limit_s + 3 * site.lease_s + site.schedule.quiet_s


def _spans(site: Site, channels: str | Iterable[int]) -> tuple[Span, ...]:
    listed = channels if isinstance(channels, str) else list(channels)
    chosen = () if listed == [] else site.plan.select(listed)
    runs = merge_whitespaces(Allowance(channel, usable=True) for channel in chosen)
    if len(runs) > MAX_RADIOS:
        raise InputError(f"these channels would need {len(runs)} radios", "Choose channels that adjoin.")
    return tuple(Span(low_mhz=run.low_hz / 1e6, high_mhz=run.high_hz / 1e6) for run in runs)


def _progress(link: Link, ap: str, wanted: tuple[Grant, ...] | None) -> RetuneResult:
    status = ask_status(link)
    grants, radios = _bands_of(ap, status.grants), _bands_of(ap, status.radios)
    agent = next(row for row in status.agents if row["ap"] == ap)
    # An agent that is out of touch may still be sending on its last lease.
    in_touch = agent["health"] not in OUT_OF_TOUCH
    confirmed = wanted is None or (in_touch and grants == radios == wanted)
    note = agent["note"] if in_touch else agent["health"]
    return RetuneResult(ap, wanted, radios, confirmed, note, status.simulated)


def _bands_of(ap: str, rows: list[dict[str, Any]]) -> tuple[Grant, ...]:
    """To the kilohertz, since a radio reads back what its synthesiser could make."""
    ours = (row for row in rows if row["ap"] == ap)
    return tuple(sorted(Grant(ap, round(row["low_mhz"], 3), round(row["high_mhz"], 3)) for row in ours))
