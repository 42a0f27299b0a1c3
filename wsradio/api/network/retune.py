"""Granting spectrum by hand."""

import re
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from alloc.problem import Grant
from measure.plans import Channel, format_channels
from measure.rules import Allowance, merge_whitespaces
from wscore.errors import InputError
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.api.network.status import OUT_OF_TOUCH, TIMEOUT_S, ask_status, other_site, warn_of_other_settings
from wsradio.network.bus import BusClient, connect_as_operator
from wsradio.network.messages import RetuneRequest
from wsradio.network.site import Site, read_site
from wsradio.network.values import MAX_RADIOS, FrequencySpan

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
    site: FilePath,
    ap: str,
    channels: str | Iterable[int] | None = None,
    *,
    off: bool = False,
    auto: bool = False,
    key: FilePath | None = None,
) -> RetuneResult:
    """Hold an access point to `channels`, and wait until its radios read them back.

    Each run of adjoining channels goes to one radio, and its neighbours are moved out of the way. In place
    of channels, `off` keeps it silent, and `auto` hands it back to the allocator. A grant that would not be
    legal raises `InputError`.
    """
    if [channels is not None, off, auto].count(True) != 1:
        raise InputError("say what the access point should do", "Give one of --channels, --off and --auto.")
    where = read_site(site)
    ap = where.access_point(ap).name
    spans = None if auto else () if channels is None else _spans(where, channels)
    wanted = None if spans is None else tuple(Grant(ap, span.low_mhz, span.high_mhz) for span in spans)
    with closing(connect_as_operator(where, key)) as link:
        if mix_up := other_site(where, status := ask_status(link)):
            raise InputError(mix_up, "Give its site file, or correct controller.address.")
        warn_of_other_settings(where, status)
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


def _spans(site: Site, channels: str | Iterable[int]) -> tuple[FrequencySpan, ...]:
    chosen = _select(site, channels if isinstance(channels, str) else list(channels))
    for channel in chosen:
        if channel.number not in site.limits_dbm:
            key = "database.channels" if channel.number in site.channels else "the site's channels"
            why = site.left_out.get(channel, f"not in {key}")
            fix = f"It allows {format_channels(site.limits_dbm) or 'none'}."
            raise InputError(f"{site.path} does not allow channel {channel.number} ({why})", fix)
    runs = merge_whitespaces(Allowance(channel, usable=True) for channel in chosen)
    if len(runs) > MAX_RADIOS:
        raise InputError(f"these channels would need {len(runs)} radios", "Choose channels that adjoin.")
    return tuple(FrequencySpan(low_mhz=run.low_hz / 1e6, high_mhz=run.high_hz / 1e6) for run in runs)


def _select(site: Site, channels: str | list[int]) -> tuple[Channel, ...]:
    if channels == []:
        raise InputError("no channel is named", "To keep it silent, use --off.")
    try:
        return site.plan.select(channels)
    except InputError as error:
        # Grants are shown in MHz too, so that is the likely slip.
        edges_hz = [float(number) * 1e6 for number in re.findall(r"\d+(?:\.\d+)?", str(channels))]
        meant = site.plan.touching(min(edges_hz), max(edges_hz)) if 0 < len(edges_hz) <= 2 else ()
        fix = f"The site allows {format_channels(site.limits_dbm) or 'none'}."
        if meant and not any(c.number * 1e6 in edges_hz for c in site.plan.channels):
            fix = f"Give channel numbers, not MHz. Did you mean {format_channels(c.number for c in meant)}?"
        raise InputError(error.cause, fix) from None


def _progress(link: BusClient, ap: str, wanted: tuple[Grant, ...] | None) -> RetuneResult:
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
