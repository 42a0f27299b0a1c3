"""Running a site's controller."""

import secrets
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from alloc.problem import Grant
from wscore.arguments import check_range
from wscore.clock import SystemClock
from wscore.errors import FileError, InputError
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.network.agent.runner import AgentRunner
from wsradio.network.agent.state_machine import Agent
from wsradio.network.bus import BusServer, connect, find_key_pair
from wsradio.network.client import ClientDevice, run_client
from wsradio.network.controller.page import PageServer
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.runner import ControllerRunner, allowed_keys
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import MAX_DEMAND_MBPS
from wsradio.network.radios import open_access_point, open_client
from wsradio.network.schedule import site_time_offset_s
from wsradio.network.sensor import Sensor
from wsradio.network.site import read_site, read_site_scene
from wsradio.network.site_file import check_name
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
        logic = Agent(where, name, secrets.token_hex(8), equipment.capabilities)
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
        clear_channels=tuple(sorted(logic.availability.clear_channels(clock.now_s()))),
        occupied_channels=tuple(sorted(logic.availability.incumbents)),
        refusal=logic.refusal,
    )


@dataclass(frozen=True)
class ClientResult(Result):
    """How things stood just before it left. `ap` is None if no access point had accepted it."""

    name: str
    ap: str | None
    rssi_dbm: float | None
    bands: tuple[Grant, ...]
    """Its access point's, as the last beacon gave them."""
    simulated: bool

    def _document(self) -> dict[str, Any]:
        return {**vars(self), "bands": [band.to_json() for band in self.bands]}


def client(
    site: FilePath,
    *,
    name: str,
    demand_mbps: float = 3.0,
    radio: str | None = None,
    allow_transmit: bool = False,
    duration_s: float | None = None,
    stop: threading.Event | None = None,
    on_note: Callable[[str], None] | None = None,
) -> ClientResult:
    """Join the strongest access point and follow its bands until Ctrl-C, `duration_s` or `stop`.

    It then takes up to one cycle to say goodbye. `radio` is by default the attached one; on a simulated site
    it is the scene's radio called `name`.
    """
    where, note = read_site(site), on_note or (lambda _: None)
    check_range("--demand", demand_mbps, 0, MAX_DEMAND_MBPS, "Mbit/s")
    if (name := check_name(name)) in where.access_points:
        raise InputError(f"'{name}' is an access point", "Give the client a name of its own.")
    with ExitStack() as opened:
        sensor = Sensor(where, open_client(where, name, radio, allow_transmit, opened))
        if not sensor.can_send:
            power_dbm = where.settings.control_channel.power_dbm
            cause = (
                f"{sensor.radio.info.source} is not known to reach the control channel's {power_dbm:g} dBm"
            )
            raise InputError(cause, "Use a radio that transmits, and run wsradio calibrate-transmitter.")
        logic, now_s = ClientDevice(where, name, demand_mbps), sensor.radio.clock.now_s
        should_stop = stop_condition(stop, duration_s, now_s)
        frequency_mhz = where.settings.control_channel.frequency_mhz
        note(f"Listening for beacons at {frequency_mhz:g} MHz{' (simulated)' if where.simulated else ''}")
        with suppress(KeyboardInterrupt):
            run_client(logic, sensor, should_stop, note)
        result = _standing(logic, where.simulated)
        logic.leave(now_s())
        run_client(logic, sensor, lambda: False, note)
    return result


def _standing(logic: ClientDevice, simulated: bool) -> ClientResult:
    if logic.ap is None or not logic.associated:
        return ClientResult(logic.name, None, None, (), simulated)
    bands = tuple(Grant(logic.ap.name, span.low_mhz, span.high_mhz) for span in logic.bands)
    return ClientResult(logic.name, logic.ap.name, round(logic.ap.rssi_dbm, 1), bands, simulated)
