"""SoapySDR's driver modules: loading them, and finding their devices.

Every search names a driver, because a search of all drivers would use the network.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from radio.drivers.address import SoapyAddress, can_be_typed
from radio.drivers.faults import PLUG_IN, DeviceError, FaultKind, install_fix
from radio.drivers.soapy_api import SoapyApi, from_kwargs, text, to_kwargs
from radio.drivers.soapy_quirks import quirks_of
from wscore.errors import InputError, suggest

# Sound cards are not radios, and RTL-SDR dongles are listed by wsradio's own driver.
_NOT_LISTED = ("audio", "null", "rtlsdr")
_IDENTIFYING_KEYS = ("serial", "uri", "addr", "index", "device_id", "label")
# The addresses of the network that a Pluto makes over its USB cable.
_PLUTO_USB_NETWORK = re.compile(r"ip:(pluto(-\d+)?\.local|192\.168\.2\.1)")
_PACKAGES = {"lime": ("lms7", "limesuite"), "miri": ("mirisdr", "soapyosmo")}
_UNPACKAGED = {"plutosdr": "SoapyPlutoSDR", "sdrplay": "SoapySDRPlay3", "airspyhf": "SoapyAirspyHF"}
_COMMON_DRIVERS = ("airspy", "bladerf", "hackrf", "lime", "plutosdr", "remote", "rtlsdr", "sdrplay", "uhd")


@dataclass(frozen=True)
class SoapyModules:
    """The drivers whose modules loaded, and the modules that did not."""

    drivers: tuple[str, ...]
    broken: dict[str, str]
    """The reason why each module did not load, by its file's name."""


@dataclass(frozen=True)
class SoapyInventory:
    """SoapySDR's version and modules, and the devices that they found."""

    version: str
    modules: SoapyModules
    found: tuple[SoapyAddress, ...]
    unsearched: tuple[str, ...]
    """The drivers that were left out because they may use the network."""


@dataclass(frozen=True)
class SoapyMatch:
    """A device that a search found."""

    arguments: dict[str, str]
    """The search's arguments, with all that the driver reports about the device."""
    address_arguments: dict[str, str]
    """The few arguments that identify it, for its address."""
    duplicates: int
    """How many other devices have its serial number."""


def enumerate_soapy(*, network: bool) -> SoapyInventory:
    """List the modules and devices. Drivers that may use the network are asked only with `network`."""
    api = SoapyApi()
    modules = _load_modules(api)
    listed = [driver for driver in modules.drivers if driver not in _NOT_LISTED]
    searched = [driver for driver in listed if network or _local_search(driver) is not None]
    filters = [{"driver": driver} if network else _local_search(driver) or {} for driver in searched]
    found = tuple(
        SoapyAddress(match.address_arguments) for wanted in filters for match in _search(api, wanted)
    )
    unsearched = tuple(driver for driver in listed if driver not in searched)
    return SoapyInventory(text(api.call("getLibVersion")), modules, found, unsearched)


def find_one(api: SoapyApi, wanted: Mapping[str, str]) -> SoapyMatch:
    """Return the one device that matches `wanted`. Raise an error if none or several do."""
    modules = _load_modules(api)
    if "driver" in wanted:
        driver = next((name for name in modules.drivers if name.lower() == wanted["driver"].lower()), None)
        if driver is None:
            raise missing_module(wanted["driver"], modules)
        matches = _search(api, {**wanted, "driver": driver})
    else:
        searches = filter(None, map(_local_search, modules.drivers))
        matches = [match for search in searches for match in _search(api, {**search, **wanted})]
    if not matches:
        raise DeviceError("is not attached", PLUG_IN, FaultKind.NO_DEVICE)
    if len(matches) > 1:
        names = " or ".join(str(SoapyAddress(match.address_arguments)) for match in matches)
        raise InputError(f"names {len(matches)} radios", f"Use {names}.")
    return matches[0]


def missing_module(driver: str, modules: SoapyModules) -> DeviceError:
    """Return the error for a driver whose module is not installed, or did not load."""
    name = driver.lower()
    debian, homebrew = _PACKAGES.get(name, (name, f"soapy{name}"))
    cause, fix = f"needs SoapySDR's module for {driver}", install_fix(f"soapysdr-module-{debian}", homebrew)
    if reasons := [reason for file, reason in modules.broken.items() if debian in file.lower()]:
        cause += f", which did not load ({reasons[0]})"
    elif name in _UNPACKAGED:
        fix = f"Install {_UNPACKAGED[name]}. If your system has no package, build it from its source."
    elif name not in _COMMON_DRIVERS:
        fix = suggest(driver, sorted({*modules.drivers, *_COMMON_DRIVERS}))
        if not fix.startswith("Did"):
            fix = "Install that module. wsradio doctor lists those that you have."
    return DeviceError(cause, fix, FaultKind.MISSING_MODULE)


def _local_search(driver: str) -> dict[str, str] | None:
    """Return the arguments for a search of one driver that stays off the network, or None."""
    arguments = quirks_of({"driver": driver}).local_search
    return None if arguments is None else {"driver": driver, **arguments}


def _load_modules(api: SoapyApi) -> SoapyModules:
    drivers, broken = set(), {}
    for path in api.call_for_list("listModules"):
        failure = text(api.call("loadModule", path))
        results = from_kwargs(api.call("getLoaderResult", path))
        drivers |= {driver for driver, error in results.items() if not error}
        if reason := failure or next(filter(None, results.values()), ""):
            broken[Path(text(path)).name] = " ".join(reason.split())
    return SoapyModules(tuple(sorted(drivers)), broken)


def _enumerate(api: SoapyApi, wanted: Mapping[str, str]) -> list[dict[str, str]]:
    return [from_kwargs(found) for found in api.call_for_list("enumerate", to_kwargs(wanted))]


def _search(api: SoapyApi, wanted: Mapping[str, str]) -> list[SoapyMatch]:
    """Return the devices of one driver that match `wanted`."""
    found = _enumerate(api, wanted)
    if wanted["driver"] == "plutosdr" and wanted.keys() & {"uri", "hostname"}:
        return [_named_pluto(wanted, found)]
    # Drivers ignore the label that they are asked for.
    labelled = [each for each in found if "label" in each and each["label"] == wanted.get("label")]
    found = _one_entry_each(labelled or found)
    # Some drivers ignore the serial that they are asked for. Others match its last digits.
    serial = wanted.get("serial", "").lower().lstrip("0")
    matches = [device for device in found if device.get("serial", serial).lower().endswith(serial)]
    local = _local_search(wanted["driver"])
    if matches and local and local != wanted:
        found = _one_entry_each(_enumerate(api, local))
    return [_match(device, wanted, found) for device in matches]


def _one_entry_each(found: list[dict[str, str]]) -> list[dict[str, str]]:
    """Return one entry for each device, of those that a search lists more than once.

    An RSPduo is listed for each mode, and only `ST`, the single tuner, has every rate. A Pluto on USB is
    listed again by its network address.
    """
    on_usb = sum(each.get("uri", "").startswith("usb:") for each in found)
    repeats = [each for each in found if _PLUTO_USB_NETWORK.fullmatch(each.get("uri", ""))][:on_usb]
    modes: dict[str | None, dict[str, str]] = {}
    for each in found:
        if "mode" in each and (each.get("serial") not in modes or each["mode"] == "ST"):
            modes[each.get("serial")] = each
    return [each for each in found if each not in repeats and ("mode" not in each or each in modes.values())]


def _named_pluto(wanted: Mapping[str, str], found: list[dict[str, str]]) -> SoapyMatch:
    """Return the Pluto at a `uri` or `hostname`, which opens even if no search lists it.

    SoapySDR opens the first entry of the search in place of its arguments, so that must not be another.
    """
    key = "uri" if "uri" in wanted else "hostname"
    if found and (found[0].get(key) != wanted[key] or (key == "hostname" and "uri" in found[0])):
        other = found[0].get("uri", "another Pluto")
        fix = f"Check the address. Or unplug the other, or use uri={other}, or install SoapyPlutoSDR 0.2.2."
        raise DeviceError(f"was not found, and its module would open {other}", fix, FaultKind.NO_DEVICE)
    return SoapyMatch(dict(wanted), dict(wanted), 0)


def _match(device: dict[str, str], wanted: Mapping[str, str], among: list[dict[str, str]]) -> SoapyMatch:
    """Choose the first key that tells `device` from the others `among` those of its driver."""

    def duplicates(key: str) -> int:
        return max(sum(key in other and other[key] == device.get(key) for other in among) - 1, 0)

    identifying = next(
        (key for key in _IDENTIFYING_KEYS if can_be_typed(device.get(key, "")) and not duplicates(key)), None
    )
    address_arguments = {
        key: device[key]
        for key in ("driver", "remote", "remote:driver", identifying, "mode")
        if key and key in device
    }
    return SoapyMatch(
        {**wanted, **device}, address_arguments | dict(wanted) | address_arguments, duplicates("serial")
    )
