"""`status` and `retune`: an operator's requests to a running controller."""

import re
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import MISSING, dataclass, fields
from typing import Any

from alloc.problem import Grant
from measure.plans import Channel, format_channels
from measure.rules import ChannelPermission, merge_whitespaces
from wscore.arguments import check_count, check_range, parameter
from wscore.errors import InputError, NetworkError, issue_warning
from wscore.files.text import FilePath
from wscore.results import Columns, Result, TabularResult
from wsradio.api.config import DEFAULT_STATUS_EVENTS
from wsradio.network.bus import BusClient, connect_as_operator
from wsradio.network.messages import MAX_EVENTS, RetuneRequest, StatusRequest
from wsradio.network.site import Site, normalise_name, read_site
from wsradio.network.values import MAX_DATA_RADIOS, BandEdges

_TIMEOUT_S = 5.0
_POLL_S = 0.1
NOT_REPORTING = ("offline", "never-heard")
"""The values of an agent's `health` when the controller has no recent report from it."""


@dataclass(frozen=True)
class StatusResult(TabularResult):
    """A site's state. Each row of a list is a dict with the keys that docs/protocol.md gives.

    `to_dataframe()` has a row for each agent.
    """

    site: str
    simulated: bool
    rules: str
    settings_digests: dict[str, str]
    uptime_s: float
    quiet: bool
    """Whether this is a quiet period, in which `radios` is empty."""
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
    probes: dict[str, Any] | None = None
    """None from a controller that is older than probes."""

    _SUMMARY = ("site", "rules", "uptime_s", "quiet", "agents", "grants")

    def _columns(self) -> Columns:
        names = "ap", "health", "report_age_s", "fault", "clients", "demand_mbps", "rate_mbps", "note"
        return {name: [agent.get(name) for agent in self.agents] for name in names}

    def _document(self) -> dict[str, Any]:
        return dict(vars(self))


def status(
    site: FilePath,
    *,
    key: FilePath | None = None,
    events: int = DEFAULT_STATUS_EVENTS,
    timeout_s: float = _TIMEOUT_S,
) -> StatusResult:
    """Ask a running controller for its site's channels, grants, conflicts, agents and latest events.

    Args:
        site: The site file.
        key: An operator's key file. By default, NAME.key beside the site file.
        events: The number of lines of the audit log to return.
        timeout_s: The longest time to wait for the answer, in seconds.

    Example:
        >>> wsradio.status("examples/site/site.toml").grants  # doctest: +SKIP
    """
    check_count(parameter("events"), events, 0, MAX_EVENTS)
    check_range("timeout_s", timeout_s, 0.001, 86_400, "s")
    loaded = read_site(site)
    with closing(connect_as_operator(loaded, key)) as link:
        result = _ask_status(link, events, timeout_s)
    if mismatch := _site_mismatch(loaded, result):
        issue_warning(f"{mismatch}.")
    else:
        _warn_of_other_settings(loaded, result)
    return result


def _ask_status(link: BusClient, events: int = 0, timeout_s: float = _TIMEOUT_S) -> StatusResult:
    """Request the status. Keys that a later release adds are ignored."""
    content = link.ask(StatusRequest(events=events), timeout_s)
    try:
        names = (
            field.name for field in fields(StatusResult) if field.default is MISSING or field.name in content
        )
        return StatusResult(**{name: content[name] for name in names})
    except KeyError as missing:
        cause = f"the status from {link.address} lacks {missing}"
        raise NetworkError(cause, "Check that it is a wsradio controller's address.") from None


def _site_mismatch(site: Site, status: StatusResult) -> str:
    """Return a message if the controller runs another site. Sites with no address share a default one."""
    if normalise_name(status.site) == normalise_name(site.settings.name):
        return ""
    address = site.settings.controller.address
    return f"The controller at {address} runs the site {status.site!r}, not {site.settings.name!r}"


def _warn_of_other_settings(site: Site, status: StatusResult) -> None:
    """Warn if the site file differs from the controller's. Its `controller` table, with the address, may."""
    if keys := ", ".join(key for key in site.differs_from(status.settings_digests) if key != "controller"):
        issue_warning(
            f"The controller was started with other settings than {site.path} has ({keys}). "
            "Restart it with this file to apply them all."
        )


@dataclass(frozen=True)
class RetuneResult(Result):
    """The bands that were ordered for an access point, and whether its radios now use them."""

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
    """Grant an access point channels by hand, and wait until its radios read them back.

    Neighbours that conflict are moved first. A grant that would not be legal raises `InputError`.

    Args:
        site: The site file.
        ap: The access point's name.
        channels: Such as "21-22,29" or [21, 22]. Each run of adjacent channels goes to one radio.
        off: Whether to keep it silent, in place of `channels`.
        auto: Whether to hand it back to the allocator, in place of `channels`.
        key: An operator's key file. By default, NAME.key beside the site file.

    Example:
        >>> wsradio.retune("examples/site/site.toml", "lobby", "24-25").confirmed  # doctest: +SKIP
    """
    if [channels is not None, off, auto].count(True) != 1:
        choices = f"{parameter('channels')}, {parameter('off', True)} and {parameter('auto', True)}"
        raise InputError("say what the access point should do", f"Give one of {choices}.")
    loaded = read_site(site)
    ap = loaded.access_point(ap).name
    spans = None if auto else () if channels is None else _band_edges(loaded, channels)
    wanted = None if spans is None else tuple(Grant(ap, span.low_mhz, span.high_mhz) for span in spans)
    with closing(connect_as_operator(loaded, key)) as link:
        if mismatch := _site_mismatch(loaded, status := _ask_status(link)):
            raise InputError(mismatch, "Give its site file, or correct controller.address.")
        _warn_of_other_settings(loaded, status)
        deadline_s = time.monotonic() + _retune_timeout_s(loaded)
        link.ask(RetuneRequest(ap=ap, bands=spans), _TIMEOUT_S)
        while True:
            asked_s = time.monotonic()
            result = _read_back(link, ap, wanted)
            if result.confirmed or time.monotonic() > deadline_s:
                return result
            # A large site's status takes the controller a while, and it has leases to renew.
            time.sleep(_POLL_S + 3 * (time.monotonic() - asked_s))


def _retune_timeout_s(site: Site) -> float:
    """Return the time for two plans of two solves each, a neighbour's lease and a quiet period."""
    return 4 * site.settings.allocation.time_limit_s + 3 * site.lease_s + site.schedule.quiet_s


def _band_edges(site: Site, channels: str | Iterable[int]) -> tuple[BandEdges, ...]:
    """Return a band for each run of adjacent channels, and refuse channels that the site does not allow."""
    chosen = _select(site, channels if isinstance(channels, str) else list(channels))
    for channel in chosen:
        if channel.number not in site.limits_dbm:
            key = "database.channels" if channel.number in site.channels else "the site's channels"
            why = site.left_out.get(channel, f"not in {key}")
            fix = f"It allows {format_channels(site.limits_dbm) or 'none'}."
            raise InputError(f"{site.path} does not allow channel {channel.number} ({why})", fix)
    runs = merge_whitespaces(ChannelPermission(channel, usable=True) for channel in chosen)
    if len(runs) > MAX_DATA_RADIOS:
        raise InputError(f"these channels would need {len(runs)} radios", "Choose channels that adjoin.")
    return tuple(BandEdges(low_mhz=run.low_hz / 1e6, high_mhz=run.high_hz / 1e6) for run in runs)


def _select(site: Site, channels: str | list[int]) -> tuple[Channel, ...]:
    """Return the plan's channels, with a hint if frequencies were given in place of numbers."""
    if channels == []:
        raise InputError("no channel is named", f"To keep it silent, use {parameter('off', True)}.")
    try:
        return site.plan.select(channels)
    except InputError as error:
        # Grants are shown in MHz too, so that is the likely mistake.
        edges_hz = [float(number) * 1e6 for number in re.findall(r"\d+(?:\.\d+)?", str(channels))]
        meant = site.plan.touching(min(edges_hz), max(edges_hz)) if 0 < len(edges_hz) <= 2 else ()
        fix = f"The site allows {format_channels(site.limits_dbm) or 'none'}."
        if meant and not any(c.number * 1e6 in edges_hz for c in site.plan.channels):
            fix = f"Give channel numbers, not MHz. Did you mean {format_channels(c.number for c in meant)}?"
        raise InputError(error.cause, fix) from None


def _read_back(link: BusClient, ap: str, wanted: tuple[Grant, ...] | None) -> RetuneResult:
    """Ask whether the access point's grants and radios now match `wanted`."""
    status = _ask_status(link)
    grants, radios = _bands_of(ap, status.grants), _bands_of(ap, status.radios)
    agent = next(row for row in status.agents if row["ap"] == ap)
    # An agent that does not report may still be sending on its last lease.
    reporting = agent["health"] not in NOT_REPORTING
    confirmed = wanted is None or (reporting and grants == radios == wanted)
    note = agent["note"] if reporting else agent["health"]
    return RetuneResult(ap, wanted, radios, confirmed, note, status.simulated)


def _bands_of(ap: str, rows: list[dict[str, Any]]) -> tuple[Grant, ...]:
    """One access point's bands, rounded to 1 kHz because a synthesiser does not tune exactly."""
    ours = (row for row in rows if row["ap"] == ap)
    return tuple(sorted(Grant(ap, round(row["low_mhz"], 3), round(row["high_mhz"], 3)) for row in ours))
