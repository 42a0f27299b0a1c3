"""Asking a running controller how its site is doing."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

from wscore.errors import InputError
from wscore.files.text import FilePath
from wsradio.network.bus.access import connect_as_operator
from wsradio.network.protocol.messages import MAX_EVENTS, StatusRequest
from wsradio.network.site import read_site

TIMEOUT_S = 5.0


@dataclass(frozen=True)
class StatusResult:
    """Each row is a mapping with the keys that docs/protocol.md lists."""

    site: str
    simulated: bool
    rules: str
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

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


def status(
    site: FilePath, *, key: FilePath | None = None, events: int = 10, timeout_s: float = TIMEOUT_S
) -> StatusResult:
    """The channels, grants, conflicts and agents of a site, and the last `events` lines of its audit log.

    `key` is an operator's key file, by default NAME.key beside the site file.
    """
    if not 0 <= events <= MAX_EVENTS:
        raise InputError(f"cannot show {events:,} events", f"Ask for up to {MAX_EVENTS:,}.")
    with closing(connect_as_operator(read_site(site), key)) as link:
        content = link.ask(StatusRequest(events=events), timeout_s)
    return StatusResult(**{name: content[name] for name in StatusResult.__dataclass_fields__})
