"""Opening the radios of an access point or a client, real or simulated."""

from contextlib import ExitStack

from radio.interface import Radio
from radio.profiles.store import attach_profile
from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import read_scene, scene_path
from radio.sim.shared_log import SharedLog
from radio.sources import RadioSet
from wscore.clock import SystemClock
from wscore.errors import FileError, InputError
from wsradio.network.equipment import Equipment
from wsradio.network.equipment.command import OperatorCommand
from wsradio.network.equipment.sdr import Sdrs
from wsradio.network.site import Site

_ALLOW = "Check that you may transmit here, then add --allow-transmit."


def open_access_point(
    site: Site, name: str, allow_transmit: bool, opened: ExitStack
) -> tuple[Radio, Equipment]:
    """The radio that senses, and the equipment that takes grants. `opened` closes them."""
    entry = site.access_point(name)
    if (entry.command or not site.simulated) and not allow_transmit:
        raise InputError(f"{name} drives real equipment, and transmitting is switched off", _ALLOW)
    if site.simulated:
        air = _join_air(site, opened)
        sensor = _simulated(air, name, opened)
        count = 0 if entry.command else sum(ap.radios for ap in air.scene.access_points if ap.name == name)
        radios = [_simulated(air, f"{name}.{number + 1}", opened) for number in range(count)]
    elif entry.sensor is None:
        raise FileError(site.path, f"'{name}' has no sensor", 'Name its radio, as in sensor = "rtlsdr".')
    else:
        sensor, *radios = (_real(source, opened) for source in (entry.sensor, *entry.radios))
    if entry.command:
        return sensor, OperatorCommand(site, entry, SystemClock())
    return sensor, Sdrs(site, radios, entry.antenna_gain_dbi)


def open_client(site: Site, name: str, source: str | None, allow_transmit: bool, opened: ExitStack) -> Radio:
    if site.simulated:
        if source:
            raise InputError("a simulated site takes its radios from its scene", "Leave out --radio.")
        return _simulated(_join_air(site, opened), name, opened)
    if not allow_transmit:
        raise InputError("a client sends on the control channel, and transmitting is switched off", _ALLOW)
    return _real(source, opened)


def _join_air(site: Site, opened: ExitStack) -> Air:
    assert site.settings.simulation
    name = site.settings.simulation.scene
    built_in = name.isalpha() and not site.beside(name).is_file() and scene_path(name).exists()
    scene = read_scene(name if built_in else site.beside(name))
    log = SharedLog(site.air_path)
    opened.callback(log.close)
    return Air(scene, SystemClock(), log=log, epoch_s=log.epoch_s)


def _simulated(air: Air, name: str, opened: ExitStack) -> Radio:
    radio = opened.enter_context(SimRadio(air, name))
    attach_profile(radio)
    return radio


def _real(source: str | None, opened: ExitStack) -> Radio:
    radio = opened.enter_context(RadioSet()).open(source, allow_transmit=True)
    if radio.info.simulated or not radio.info.live:
        cause = f"{source} is not a real radio, and would hide real incumbents"
        raise InputError(cause, "To simulate, give the site a [simulation] table.")
    return radio
