"""Running one access point's agent."""

import secrets
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from typing import Any

from wscore.clock import SystemClock
from wscore.errors import InputError
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.network.agent.runner import AgentRunner
from wsradio.network.agent.state_machine import Agent
from wsradio.network.bus import connect
from wsradio.network.radios import open_access_point
from wsradio.network.site import read_site
from wsradio.network.threads import stop_condition


@dataclass(frozen=True)
class AgentResult(Result):
    """How things stood when it stopped."""

    ap: str
    simulated: bool
    reached_controller: bool
    clear_channels: tuple[int, ...]
    occupied_channels: tuple[int, ...]
    refusal: str
    """Why the controller last turned it away, unless it has been accepted since."""

    def _document(self) -> dict[str, Any]:
        return asdict(self)


def agent(
    site: FilePath,
    *,
    name: str | None = None,
    key: FilePath | None = None,
    allow_transmit: bool = False,
    duration_s: float | None = None,
    stop: threading.Event | None = None,
    on_note: Callable[[str], None] | None = None,
) -> AgentResult:
    """Sense, report and transmit for the access point `name` until Ctrl-C, `duration_s` or `stop`.

    `name` may be left out where the site has only one. `key` is its key file, by default NAME.key beside the
    site file. `on_note` gets a line for each change, on a thread of its own.
    """
    where, clock, note = read_site(site), SystemClock(), on_note or (lambda _: None)
    first, *others = where.access_points
    if name is None and others:
        raise InputError("the site has several access points", f"Say which this is, as in --name {first}.")
    name = where.access_point(first if name is None else name).name
    should_stop = stop_condition(stop, duration_s, clock.now_s)
    with ExitStack() as opened:
        opened.callback((link := connect(where, key, [name])).close)
        sensor, equipment = open_access_point(where, name, allow_transmit, opened)
        logic = Agent(where, name, secrets.token_hex(8), equipment.abilities)
        note(f"Agent for {name}{' (simulated)' if where.simulated else ''}, reporting to {link.address}")
        if not sensor.can_send:
            source, power_dbm = sensor.radio.info.source, where.settings.control_channel.power_dbm
            cause = f"{source} is not known to reach control_channel.power_dbm, {power_dbm:g}"
            note(f"{cause}, so it sends no beacons, and clients will not find it.")
        with suppress(KeyboardInterrupt):
            AgentRunner(logic, link, sensor, equipment, clock).run(should_stop, note)
    return AgentResult(
        ap=name,
        simulated=where.simulated,
        reached_controller=logic.lease.command is not None,
        clear_channels=tuple(sorted(logic.clearance.clear(clock.now_s()))),
        occupied_channels=tuple(sorted(logic.clearance.incumbents)),
        refusal=logic.refusal,
    )
