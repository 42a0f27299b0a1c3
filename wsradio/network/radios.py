"""Opening the radios of an access point or a client, real or simulated."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from radio.interface import Radio
from radio.profiles import attach_profile
from radio.sim.air import Air
from radio.sim.burst_log import SqliteBurstLog
from radio.sim.radio import SimRadio
from radio.sources import open_radio
from wscore.arguments import parameter
from wscore.clock import SystemClock
from wscore.errors import FileError, InputError, WsradioError
from wsradio.network.agent.transmitters import CommandTransmitters, SdrTransmitters, Transmitters
from wsradio.network.sensor import Sensor
from wsradio.network.site import Site, read_site_scene


class RadioPool:
    """Open radios, each with the function that opened it. They are closed with `opened`.

    A device that was unplugged must be opened again, because its old handle never works again.
    """

    def __init__(self, opened: ExitStack) -> None:
        self._openers: dict[Radio, Callable[[], Radio]] = {}
        opened.callback(self._close)

    def open(self, opener: Callable[[], Radio]) -> Radio:
        """Open a radio, and remember how."""
        self._openers[radio := opener()] = opener
        return radio

    def reopen(self, radio: Radio) -> Radio:
        """Close a radio and return it newly opened. If this raises, call it again with the same one."""
        with suppress(WsradioError):
            radio.close()
        fresh = self.open(self._openers[radio])
        del self._openers[radio]
        return fresh

    def _close(self) -> None:
        with ExitStack() as closing:
            for radio in list(self._openers):
                closing.callback(radio.close)


def open_access_point(
    site: Site, name: str, allow_transmit: bool, opened: ExitStack
) -> tuple[Sensor | None, Transmitters]:
    """Open an access point's sensor, if it has one, and its transmitters. `opened` closes them."""
    entry = site.access_point(name)
    if (entry.command or not site.simulated) and not allow_transmit:
        raise _transmit_not_allowed(f"{name} drives real equipment")
    if site.simulated:
        air = _join_air(site, opened)
        count = 0 if entry.command else sum(ap.radios for ap in air.scene.access_points if ap.name == name)
        names = [name, *(f"{name}.{number + 1}" for number in range(count))]
        openers = [partial(_open_simulated, air, each) for each in names]
    elif entry.sensor is None and not site.database_suffices:
        rules, fix = site.rules, 'Name its radio, as in sensor = "rtlsdr"'
        why = "the site has no database" if rules.database_only else f"the rules '{rules.name}' require one"
        fix += ", or add a [database] table." if rules.database_only else "."
        if "database_only" not in rules.model_fields_set:
            fix += " If the rules allow a database alone, put database_only = true in their file."
        raise FileError(site.path, f"'{name}' has no sensor, and {why}", fix)
    else:
        openers = [partial(_open_real, source) for source in (entry.sensor, *entry.radios) if source]
    pool = RadioPool(opened)
    radios = list(map(pool.open, openers))
    sensor = Sensor(site, radios.pop(0), pool.reopen) if site.simulated or entry.sensor else None
    if entry.command:
        return sensor, CommandTransmitters(site, entry, SystemClock())
    return sensor, SdrTransmitters(site, radios, entry.antenna_gain_dbi, pool.reopen)


def open_client(site: Site, name: str, source: str | None, allow_transmit: bool, opened: ExitStack) -> Radio:
    """Open a client's radio: `source` on a real site, or the scene's radio `name`. `opened` closes it."""
    if site.simulated:
        if source:
            fix = f"Leave out {parameter('radio')}."
            raise InputError("a simulated site takes its radios from its scene", fix)
        return opened.enter_context(_open_simulated(_join_air(site, opened), name))
    if not allow_transmit:
        raise _transmit_not_allowed("a client sends on the control channel")
    return opened.enter_context(_open_real(source))


def _transmit_not_allowed(need: str) -> InputError:
    fix = f"Check that you may transmit here, then add {parameter('allow_transmit', True)}."
    return InputError(f"{need}, and transmitting is switched off", fix)


def _join_air(site: Site, opened: ExitStack) -> Air:
    """Return the simulated medium that all processes of this site share."""
    scene = read_site_scene(site)
    log = SqliteBurstLog(site.air_path)
    opened.callback(log.close)
    return Air(scene, SystemClock(), log=log, epoch_s=log.epoch_s)


def _open_simulated(air: Air, name: str) -> Radio:
    radio = SimRadio(air, name)
    attach_profile(radio)
    return radio


def _open_real(source: str | None) -> Radio:
    """Open a radio for a real site. A simulator or a recording is refused."""
    radio = open_radio(source, allow_transmit=True)
    if radio.info.simulated or not radio.info.live:
        radio.close()
        cause = f"{source} is not a real radio, and would hide real incumbents"
        raise InputError(cause, "To simulate, give the site a [simulation] table.")
    return radio
