"""Asking a running controller how its site is doing."""

from contextlib import closing
from dataclasses import dataclass, fields
from typing import Any

from wscore.arguments import check_count, check_range
from wscore.errors import NetworkError, issue_warning
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.network.bus import BusClient, connect_as_operator
from wsradio.network.messages import MAX_EVENTS, StatusRequest
from wsradio.network.site import Site, normalise_name, read_site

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
