"""Asking a running controller how its site is doing."""

import re
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, fields
from typing import Any

from alloc.problem import Grant
from measure.plans import Channel, format_channels
from measure.rules import Allowance, merge_whitespaces
from wscore.arguments import check_count, check_range
from wscore.errors import InputError, NetworkError, issue_warning
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.network.bus import BusClient, connect_as_operator
from wsradio.network.messages import MAX_EVENTS, RetuneRequest, StatusRequest
from wsradio.network.site import Site, normalise_name, read_site
from wsradio.network.values import MAX_RADIOS, BandEdges

TIMEOUT_S = 5.0
OUT_OF_TOUCH = ("offline", "never-heard")
"""Values of an agent's `health`."""


@dataclass(frozen=True)
class StatusResult(Result):
    """Each row is a mapping with the keys that docs/protocol.md lists."""

    site: str
    simulated: bool
    rules: str
    settings_digests: dict[str, str]
    uptime_s: float
    quiet: bool
    """Whether this is a quiet period, in which `radios` is rightly empty."""
    rejected_messages: int
    database: dict[str, Any]
    channels: list[dict[str, Any]]
    agents: list[dict[str, Any]]
    grants: list[dict[str, Any]]
    radios: list[dict[str, Any]]
    """What the agents last read back from their transmitters."""
    whitespaces: list[dict[str, Any]]
    warnings: list[str]
    events: list[dict[str, Any]]

    def _document(self) -> dict[str, Any]:
        return dict(vars(self))


def status(
    site: FilePath, *, key: FilePath | None = None, events: int = 10, timeout_s: float = TIMEOUT_S
) -> StatusResult:
    """The channels, grants, conflicts and agents of a site, and the last `events` lines of its audit log.

    `key` is an operator's key file, by default NAME.key beside the site file.
    """
    check_count("--events", events, 0, MAX_EVENTS)
    check_range("timeout_s", timeout_s, 0.001, 86_400, "s")
    where = read_site(site)
    with closing(connect_as_operator(where, key)) as link:
        result = ask_status(link, events, timeout_s)
    if mix_up := other_site(where, result):
        issue_warning(f"{mix_up}.")
    else:
        warn_of_other_settings(where, result)
    return result


def ask_status(link: BusClient, events: int = 0, timeout_s: float = TIMEOUT_S) -> StatusResult:
    """Keys that a later release adds are passed over."""
    content = link.ask(StatusRequest(events=events), timeout_s)
    try:
        return StatusResult(**{field.name: content[field.name] for field in fields(StatusResult)})
    except KeyError as missing:
        cause = f"the status from {link.address} lacks {missing}"
        raise NetworkError(cause, "Check that it is a wsradio controller's address.") from None


def other_site(site: Site, status: StatusResult) -> str:
    """Site files that name no address share the default one, so the wrong controller may answer."""
    if normalise_name(status.site) == normalise_name(site.settings.name):
        return ""
    address = site.settings.controller.address
    return f"The controller at {address} runs the site {status.site!r}, not {site.settings.name!r}"


def warn_of_other_settings(site: Site, status: StatusResult) -> None:
    """Copies may rightly differ under `controller`, as in the address by which each reaches it."""
    if keys := ", ".join(key for key in site.differs_from(status.settings_digests) if key != "controller"):
        issue_warning(
            f"The controller was started with other settings than {site.path} has ({keys}). "
            "Restart it with this file to apply them all."
        )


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


def _spans(site: Site, channels: str | Iterable[int]) -> tuple[BandEdges, ...]:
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
    return tuple(BandEdges(low_mhz=run.low_hz / 1e6, high_mhz=run.high_hz / 1e6) for run in runs)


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
