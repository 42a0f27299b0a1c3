"""Finding SoapySDR's modules and devices. A search that names no driver would call on the network."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from radio.drivers import fixes
from radio.drivers.address import SoapyAddress, can_be_typed
from radio.drivers.faults import DeviceError, Trouble
from radio.drivers.soapy.api import Api, from_kwargs, text, to_kwargs
from radio.drivers.soapy.traits import traits_of
from wscore.errors import InputError, suggest

# Sound cards are not radios, and dongles have a driver of their own here.
_NOT_LISTED = ("audio", "null", "rtlsdr")
_PLACES = ("serial", "uri", "addr", "index", "device_id", "label")
_PACKAGES = {"lime": ("lms7", "limesuite"), "miri": ("mirisdr", "soapyosmo")}
_UNPACKAGED = {"plutosdr": "SoapyPlutoSDR", "sdrplay": "SoapySDRPlay3", "airspyhf": "SoapyAirspyHF"}
_COMMON_DRIVERS = ("airspy", "bladerf", "hackrf", "lime", "plutosdr", "remote", "rtlsdr", "sdrplay", "uhd")


@dataclass(frozen=True)
class Modules:
    drivers: tuple[str, ...]
    broken: dict[str, str]
    """Why each module that did not load did not, by its file's name."""


@dataclass(frozen=True)
class Survey:
    version: str
    modules: Modules
    found: tuple[SoapyAddress, ...]
    unsearched: tuple[str, ...]
    """The drivers that were left out because they may use the network."""


@dataclass(frozen=True)
class Match:
    arguments: dict[str, str]
    """All that the driver says about the device."""
    naming: dict[str, str]
    """The few arguments that tell it from the others."""
    peers: int
    """How many others have its serial number."""


def survey(*, network: bool) -> Survey:
    api = Api()
    modules = _load_modules(api)
    listed = [driver for driver in modules.drivers if driver not in _NOT_LISTED]
    searched = [driver for driver in listed if network or _local_search(driver) is not None]
    filters = [{"driver": driver} if network else _local_search(driver) or {} for driver in searched]
    found = tuple(SoapyAddress(match.naming) for wanted in filters for match in _search(api, wanted))
    unsearched = tuple(driver for driver in listed if driver not in searched)
    return Survey(text(api.call("getLibVersion")), modules, found, unsearched)


def find_one(api: Api, wanted: Mapping[str, str]) -> Match:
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
        raise DeviceError("is not attached", fixes.PLUG_IN, Trouble.NO_DEVICE)
    if len(matches) > 1:
        names = " or ".join(str(SoapyAddress(match.naming)) for match in matches)
        raise InputError(f"names {len(matches)} radios", f"Use {names}.")
    return matches[0]


def missing_module(driver: str, modules: Modules) -> DeviceError:
    debian, homebrew = _PACKAGES.get(driver.lower(), (driver.lower(), f"soapy{driver.lower()}"))
    cause, fix = f"needs SoapySDR's module for {driver}", fixes.install(f"soapysdr-module-{debian}", homebrew)
    if reasons := [reason for file, reason in modules.broken.items() if debian in file.lower()]:
        cause += f", which did not load ({reasons[0]})"
    elif driver.lower() in _UNPACKAGED:
        fix = (
            f"Install {_UNPACKAGED[driver.lower()]}. If your system has no package, build it from its source."
        )
    elif driver.lower() not in _COMMON_DRIVERS:
        hint = suggest(driver, sorted({*modules.drivers, *_COMMON_DRIVERS}))
        fix = (
            hint
            if hint.startswith("Did")
            else "Install that module. wsradio doctor lists those that you have."
        )
    return DeviceError(cause, fix, Trouble.MISSING_MODULE)


def _local_search(driver: str) -> dict[str, str] | None:
    arguments = traits_of({"driver": driver}).local_search
    return None if arguments is None else {"driver": driver, **arguments}


def _load_modules(api: Api) -> Modules:
    drivers, broken = set(), {}
    for path in api.call_for_list("listModules"):
        failure = text(api.call("loadModule", path))
        results = from_kwargs(api.call("getLoaderResult", path))
        drivers |= {driver for driver, error in results.items() if not error}
        if reason := failure or next(filter(None, results.values()), ""):
            broken[Path(text(path)).name] = " ".join(reason.split())
    return Modules(tuple(sorted(drivers)), broken)


def _enumerate(api: Api, wanted: Mapping[str, str]) -> list[dict[str, str]]:
    return [from_kwargs(found) for found in api.call_for_list("enumerate", to_kwargs(wanted))]


def _search(api: Api, wanted: Mapping[str, str]) -> list[Match]:
    found = _enumerate(api, wanted)
    # Some drivers ignore the serial that they are asked for. Others let its end stand for it.
    serial = wanted.get("serial", "").lower().lstrip("0")
    matches = [device for device in found if device.get("serial", serial).lower().endswith(serial)]
    local = _local_search(wanted["driver"])
    others = _enumerate(api, local) if matches and local not in (None, wanted) and local else found
    return [_match(device, wanted, others) for device in matches]


def _match(device: dict[str, str], wanted: Mapping[str, str], among: list[dict[str, str]]) -> Match:
    def peers(key: str) -> int:
        return max(sum(other.get(key) == device.get(key) for other in among) - 1, 0)

    place = next((key for key in _PLACES if can_be_typed(device.get(key, "")) and not peers(key)), None)
    naming = {
        key: device[key] for key in ("driver", "remote", "remote:driver", place) if key and key in device
    }
    return Match({**wanted, **device}, naming | dict(wanted) | naming, peers("serial"))
