"""Running a site's controller."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from wscore.clock import SystemClock
from wscore.errors import FileError
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.network.bus import BusServer, find_key_pair
from wsradio.network.controller.page import PageServer
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.runner import ControllerRunner, allowed_keys
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.schedule import site_time_offset_s
from wsradio.network.site import read_site, read_site_scene
from wsradio.network.threads import stop_condition
from wsradio.network.values import as_text


@dataclass(frozen=True)
class ControllerResult(Result):
    """Where it ran, and for how long."""

    address: str
    page_url: str
    state_path: Path
    simulated: bool
    uptime_s: float
    rejected_messages: int

    def _document(self) -> dict[str, Any]:
        return asdict(self)


def controller(
    site: FilePath,
    *,
    key: FilePath | None = None,
    duration_s: float | None = None,
    stop: threading.Event | None = None,
    on_note: Callable[[str], None] | None = None,
) -> ControllerResult:
    """Share a site's spectrum among its agents until Ctrl-C, `duration_s` or `stop`.

    `key` is the controller's key file, by default controller.key beside the site file. `on_note` gets each
    line of the audit log, on a thread of its own.
    """
    where, clock, note = read_site(site), SystemClock(), on_note or (lambda _: None)
    entry, offset_s = where.settings.controller, site_time_offset_s(clock)
    should_stop, planner = stop_condition(stop, duration_s, clock.now_s), Planner(where)
    keys = find_key_pair(where, key, ["controller"])
    if keys and keys.public_key != entry.public_key:
        fix = "Give the controller's own key file with --key."
        raise FileError(site, "it does not match the key file", fix, place="controller.public_key")
    if where.simulated:
        read_site_scene(where)

    def now_s() -> float:
        return clock.now_s() + offset_s

    with ExitStack() as opened:
        opened.callback((state := StateStore(where.state_path, entry.max_audit_events)).close)
        opened.enter_context(state.guarded())
        opened.callback((server := BusServer(entry.address, keys, allowed_keys(where))).close)
        logic = Controller(where, state, now_s())
        runner = ControllerRunner(logic, server, planner.plan, now_s)
        planner.on_note = runner.note
        opened.callback((page := PageServer(entry.page_port, runner.status)).close)
        title = as_text(where.settings.name) + (" (simulated)" if where.simulated else "")
        note(f"Controlling {title} at {server.address}")
        note(f"Status page: {page.url}")
        if where.settings.database is None and not where.simulated:
            note(f"The site asks no database. {where.rules.caveat}".strip())
        with suppress(KeyboardInterrupt):
            runner.run(should_stop, lambda event: note(f"{event.kind:<9} {event}"))
    uptime_s = round(now_s() - logic.started_s, 3)
    return ControllerResult(
        address=server.address,
        page_url=page.url,
        state_path=where.state_path,
        simulated=where.simulated,
        uptime_s=uptime_s,
        rejected_messages=logic.rejected,
    )
