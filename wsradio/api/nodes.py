"""`controller`, `agent` and `client`: running each kind of node of a network until it is stopped."""

import secrets
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from alloc.problem import Grant
from wscore.arguments import check_range, parameter
from wscore.clock import SystemClock
from wscore.errors import FileError, InputError
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.api.config import DEFAULT_CLIENT_DEMAND_MBPS
from wsradio.network.agent.runner import AgentRunner
from wsradio.network.agent.state_machine import Agent
from wsradio.network.bus import BusServer, connect, find_key_pair
from wsradio.network.client import ClientDevice, run_client
from wsradio.network.controller.page import serve_status_page
from wsradio.network.controller.planner import Planner
from wsradio.network.controller.runner import ControllerRunner, allowed_keys
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.store import StateStore
from wsradio.network.messages import MAX_STATED_DEMAND_MBPS
from wsradio.network.radios import open_access_point, open_client
from wsradio.network.schedule import site_time_offset_s
from wsradio.network.security import KeyPair
from wsradio.network.sensor import Sensor
from wsradio.network.site import Site, read_site, read_site_scene
from wsradio.network.site_file import check_name
from wsradio.network.threads import stop_condition
from wsradio.network.values import as_text


@dataclass(frozen=True)
class ControllerResult(Result):
    """Where the controller ran, and for how long."""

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
    """Run a site's controller, which shares the spectrum among the agents and serves a status page.

    Args:
        site: The site file.
        key: The controller's key file. By default, controller.key beside the site file.
        duration_s: The time to run, in seconds. By default, until Ctrl-C or `stop`.
        stop: An event that another thread sets to end the run.
        on_note: Called with each line of the audit log, on a thread of its own.

    Example:
        >>> wsradio.controller("examples/site/site.toml", duration_s=60, on_note=print)  # doctest: +SKIP
    """
    loaded, clock, note = read_site(site), SystemClock(), on_note or (lambda _: None)
    entry, offset_s = loaded.settings.controller, site_time_offset_s(clock)
    should_stop, planner = stop_condition(stop, duration_s, clock.now_s), Planner(loaded)
    keys = find_key_pair(loaded, key, ["controller"])
    if keys and keys.public_key != entry.public_key:
        fix = f"Give the controller's own key file with {parameter('key')}."
        raise FileError(site, "it does not match the key file", fix, place="controller.public_key")
    if loaded.simulated:
        read_site_scene(loaded)

    def now_s() -> float:
        return clock.now_s() + offset_s

    with ExitStack() as opened:
        opened.callback((state := StateStore(loaded.state_path, entry.max_audit_events)).close)
        opened.enter_context(state.guarded())
        opened.callback((server := BusServer(entry.address, keys, allowed_keys(loaded))).close)
        machine = Controller(loaded, state, now_s())
        runner = ControllerRunner(machine, server, planner.plan, now_s)
        planner.on_note = runner.note
        opened.callback((page := serve_status_page(entry.page_port, runner.status)).close)
        title = as_text(loaded.settings.name) + (" (simulated)" if loaded.simulated else "")
        note(f"Controlling {title} at {server.address}")
        note(f"Status page: {page.url}")
        if loaded.settings.database is None and not loaded.simulated:
            note(f"The site asks no database. {loaded.rules.caveat}".strip())
        if keys and loaded.has_beacons and not loaded.settings.clients:
            note("The site lists no [[clients]], so any client may join without a key.")
        with suppress(KeyboardInterrupt):
            runner.run(should_stop, lambda event: note(f"{event.kind:<9} {event}"))
    uptime_s = round(now_s() - machine.started_s, 3)
    return ControllerResult(
        address=server.address,
        page_url=page.url,
        state_path=loaded.state_path,
        simulated=loaded.simulated,
        uptime_s=uptime_s,
        rejected_messages=machine.rejected,
    )


@dataclass(frozen=True)
class AgentResult(Result):
    """The agent's state when it stopped."""

    ap: str
    simulated: bool
    reached_controller: bool
    clear_channels: tuple[int, ...]
    occupied_channels: tuple[int, ...]
    refusal: str
    """Why the controller last refused it. Empty if it has been accepted since."""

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
    """Run one access point's agent, which senses, reports to the controller, and transmits under its lease.

    Args:
        site: The site file.
        name: The access point. It may be left out if the site has only one.
        key: Its key file. By default, NAME.key beside the site file.
        allow_transmit: Whether real hardware may transmit.
        duration_s: The time to run, in seconds. By default, until Ctrl-C or `stop`.
        stop: An event that another thread sets to end the run.
        on_note: Called with a line for each change, on a thread of its own.

    Example:
        >>> wsradio.agent("examples/site/site.toml", name="lobby", duration_s=60)  # doctest: +SKIP
    """
    loaded, clock, note = read_site(site), SystemClock(), on_note or (lambda _: None)
    first, *others = loaded.access_points
    if name is None and others:
        raise InputError(
            "the site has several access points", f"Say which this is, as in {parameter('name', first)}."
        )
    name = loaded.access_point(first if name is None else name).name
    should_stop = stop_condition(stop, duration_s, clock.now_s)
    with ExitStack() as opened:
        opened.callback((link := connect(loaded, key, [name])).close)
        sensor, equipment = open_access_point(loaded, name, allow_transmit, opened)
        able, keys = sensor.measure_capabilities() if sensor else None, find_key_pair(loaded, key, [name])
        machine = Agent(loaded, name, secrets.token_hex(8), equipment.capabilities, able, keys)
        note(f"Agent for {name}{' (simulated)' if loaded.simulated else ''}, reporting to {link.address}")
        if sensor is None:
            note("It has no sensor, so it relies on the database alone, and sends no beacons.")
        elif not sensor.uses_control_channel:
            note(f"{sensor.radio.info.source} checks for TV and microphones only, and sends no beacons.")
        elif not sensor.can_send:
            source, power_dbm = sensor.radio.info.source, loaded.settings.control_channel.power_dbm
            cause = f"{source} is not known to reach control_channel.power_dbm, {power_dbm:g}"
            note(f"{cause}, so it sends no beacons, and clients will not find it.")
        with suppress(KeyboardInterrupt):
            AgentRunner(machine, link, sensor, equipment, clock).run(should_stop, note)
    return AgentResult(
        ap=name,
        simulated=loaded.simulated,
        reached_controller=machine.lease.command is not None,
        clear_channels=tuple(sorted(machine.availability.clear_channels(clock.now_s()))),
        occupied_channels=tuple(sorted(machine.availability.incumbents)),
        refusal=machine.refusal,
    )


@dataclass(frozen=True)
class ClientResult(Result):
    """The client's state just before it left. `ap` is None if no access point had accepted it."""

    name: str
    ap: str | None
    rssi_dbm: float | None
    bands: tuple[Grant, ...]
    """The bands of its access point, from the last beacon."""
    simulated: bool

    def _document(self) -> dict[str, Any]:
        return {**vars(self), "bands": [band.to_json() for band in self.bands]}


def client(
    site: FilePath,
    *,
    name: str,
    demand_mbps: float = DEFAULT_CLIENT_DEMAND_MBPS,
    radio: str | None = None,
    key: FilePath | None = None,
    allow_transmit: bool = False,
    duration_s: float | None = None,
    stop: threading.Event | None = None,
    on_note: Callable[[str], None] | None = None,
) -> ClientResult:
    """Run a client, which joins the strongest access point over the control channel and follows its bands.

    When it is stopped, it takes up to one more cycle to tell the access point that it leaves.

    Args:
        site: The site file.
        name: The client's name, which is sent on the air.
        demand_mbps: The rate that it asks for, in Mbit/s.
        radio: Its radio's name. By default the attached radio, or in a simulation the one called `name`.
        key: Its key file, on a site that lists its clients' keys. By default, NAME.key beside the site file.
        allow_transmit: Whether real hardware may transmit.
        duration_s: The time to run, in seconds. By default, until Ctrl-C or `stop`.
        stop: An event that another thread sets to end the run.
        on_note: Called with a line for each change.

    Example:
        >>> wsradio.client("examples/site/site.toml", name="laptop", duration_s=60).ap  # doctest: +SKIP
    """
    loaded, note = read_site(site), on_note or (lambda _: None)
    check_range(parameter("demand_mbps"), demand_mbps, 0, MAX_STATED_DEMAND_MBPS, "Mbit/s")
    if (name := check_name(name)) in loaded.access_points:
        raise InputError(f"'{name}' is an access point", "Give the client a name of its own.")
    keys = _client_keys(loaded, name, key)
    with ExitStack() as opened:
        sensor = Sensor(loaded, open_client(loaded, name, radio, allow_transmit, opened), of_client=True)
        if not sensor.can_send:
            power_dbm = loaded.settings.control_channel.power_dbm
            cause = (
                f"{sensor.radio.info.source} is not known to reach the control channel's {power_dbm:g} dBm"
            )
            raise InputError(cause, "Use a radio that transmits, and run wsradio calibrate-transmitter.")
        machine, now_s = ClientDevice(loaded, name, demand_mbps, keys=keys), sensor.radio.clock.now_s
        should_stop = stop_condition(stop, duration_s, now_s)
        frequency_mhz = loaded.settings.control_channel.frequency_mhz
        note(f"Listening for beacons at {frequency_mhz:g} MHz{' (simulated)' if loaded.simulated else ''}")
        with suppress(KeyboardInterrupt):
            run_client(machine, sensor, should_stop, note)
        result = _client_result(machine, loaded.simulated)
        machine.leave(now_s())
        run_client(machine, sensor, lambda: False, note)
    return result


def _client_keys(site: Site, name: str, key: FilePath | None) -> KeyPair | None:
    """Return a client's key pair, or None if the site lists no clients."""
    listed = {entry.name: entry.public_key for entry in site.settings.clients}
    if not listed and key is None:
        return None
    if name not in listed:
        fix = f"Run wsradio keygen {name}, and add its name and public_key under [[clients]]."
        raise FileError(site.path, f"it lists no client named '{name}'", fix)
    keys = find_key_pair(site, key, [name])
    if keys and keys.public_key != listed[name]:
        fix = f"Give this client's own key file with {parameter('key')}."
        raise FileError(site.path, f"the public_key of '{name}' does not match the key file", fix)
    return keys


def _client_result(machine: ClientDevice, simulated: bool) -> ClientResult:
    if machine.ap is None or not machine.associated:
        return ClientResult(machine.name, None, None, (), simulated)
    bands = tuple(Grant(machine.ap.name, span.low_mhz, span.high_mhz) for span in machine.bands)
    return ClientResult(machine.name, machine.ap.name, round(machine.ap.rssi_dbm, 1), bands, simulated)
