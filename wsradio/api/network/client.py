"""Running a Mode I client on the control channel."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from alloc.problem import Grant
from wscore.arguments import check_range
from wscore.errors import InputError
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.network.client import ClientDevice, run_client
from wsradio.network.messages import MAX_DEMAND_MBPS
from wsradio.network.radios import open_client
from wsradio.network.sensor import Sensor
from wsradio.network.site import read_site
from wsradio.network.site_file import check_name
from wsradio.network.threads import stop_condition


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
