"""SoapySDR's driver modules: the quirks of each, loading them, and finding their devices.

Every search names a driver, because a search of all drivers would use the network.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from radio.drivers.address import SoapyAddress, can_be_typed
from radio.drivers.driver import StreamTiming
from radio.drivers.faults import PLUG_IN, DeviceError, FaultKind, install_fix
from radio.drivers.soapy_api import RX, SoapyApi, from_kwargs, text, to_kwargs
from wscore.errors import InputError, suggest

_OVER_NETWORK = StreamTiming(settle_s=0.1, latency_s=0.05, jitter_s=0.1)

# Sound cards are not radios, and RTL-SDR dongles are listed by wsradio's own driver.
_NOT_LISTED = ("audio", "null", "rtlsdr")
_IDENTIFYING_KEYS = ("serial", "uri", "addr", "index", "device_id", "label")
_PACKAGES = {"lime": ("lms7", "limesuite"), "miri": ("mirisdr", "soapyosmo")}
_UNPACKAGED = {"plutosdr": "SoapyPlutoSDR", "sdrplay": "SoapySDRPlay3", "airspyhf": "SoapyAirspyHF"}
_COMMON_DRIVERS = ("airspy", "bladerf", "hackrf", "lime", "plutosdr", "remote", "rtlsdr", "sdrplay", "uhd")


@dataclass(frozen=True)
class SoapyQuirks:
    """What must be known about a SoapySDR driver, and cannot be asked through the API."""

    local_search: Mapping[str, str] | None = None
    """The arguments that keep a search off the network. None if there are no such arguments."""
    lossless_rate_hz: float = 8e6
    """The highest sample rate that streams without loss."""
    bits: int | None = None
    """The converter's resolution, if it is less than that of the native stream format."""
    timing: StreamTiming = field(default_factory=lambda: StreamTiming(settle_s=0.02, latency_s=0.005))
    streams_through_retune: bool = False
    """If false, each retune opens a new stream, because a reactivated one can repeat old buffers."""
    stream_arguments: Mapping[str, str] = field(default_factory=dict)
    sets_own_filter: bool = False
    """Whether the driver sets the analogue bandwidth from the sample rate."""
    shares_clock: bool = False
    """Whether the receiver and the transmitter must have the same sample rate."""
    padding_buffers: int = 0
    """The buffers of zeros to send before and after a transmission, if only whole ones are sent."""
    late_buffers: int = 0
    """The number of empty buffers that the driver sends before the first that it is given."""
    gain_stages: Callable[[int, float], dict[str, float]] | None = None
    """Divides a gain among the stages of one direction, if the driver does that badly."""
    receive_gains_db: tuple[float, ...] | None = None


def _hackrf_stages(direction: int, gain_db: float) -> dict[str, float]:
    """Divide a gain among a HackRF's stages.

    Its driver would use steps that the hardware lacks, and read back the gain that it was asked for.
    """
    if direction == RX:
        lna_db = min(8 * round(gain_db / 14), 40)
        return {"AMP": 0, "LNA": lna_db, "VGA": gain_db - lna_db}
    amplifier_db = 14 if gain_db > 47 else 0
    return {"AMP": amplifier_db, "VGA": gain_db - amplifier_db}


def _sdrplay_stages(_direction: int, gain_db: float) -> dict[str, float]:
    """Convert a gain to an SDRplay's IF gain reduction. Its driver's gains are all reductions."""
    return {"IFGR": 59 - gain_db}


_QUIRKS = {
    "airspy": SoapyQuirks({}, 10e6, bits=12, sets_own_filter=True),
    "airspyhf": SoapyQuirks({}, sets_own_filter=True),
    "bladerf": SoapyQuirks({}, 10e6),
    "hackrf": SoapyQuirks(
        {},
        10e6,
        streams_through_retune=True,
        sets_own_filter=True,
        padding_buffers=4,
        late_buffers=4,
        gain_stages=_hackrf_stages,
        receive_gains_db=tuple(map(float, range(0, 103, 2))),
    ),
    # A new stream makes a Lime calibrate itself, which takes 0.3 s.
    "lime": SoapyQuirks({}, 10e6, bits=12, streams_through_retune=True, shares_clock=True),
    "miri": SoapyQuirks({}),
    "plutosdr": SoapyQuirks(None, 4e6, shares_clock=True),
    "rtlsdr": SoapyQuirks(
        {}, 2.4e6, streams_through_retune=True, stream_arguments={"bufflen": "16384"}, sets_own_filter=True
    ),
    "sdrplay": SoapyQuirks(
        {}, sets_own_filter=True, gain_stages=_sdrplay_stages, receive_gains_db=tuple(map(float, range(40)))
    ),
    "uhd": SoapyQuirks({"type": "b200"}, 10e6, bits=12, shares_clock=True),
}


def quirks_of(arguments: Mapping[str, str]) -> SoapyQuirks:
    """Return the quirks of the driver that `arguments` name. An unknown one gets cautious defaults."""
    if arguments.get("driver") != "remote":
        return _QUIRKS.get(arguments.get("driver", "").lower(), SoapyQuirks())
    served = _QUIRKS.get(arguments.get("remote:driver", "").lower(), SoapyQuirks())
    rate_hz = min(served.lossless_rate_hz, 4e6)
    return replace(served, local_search=None, lossless_rate_hz=rate_hz, timing=_OVER_NETWORK)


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
    # Some drivers ignore the serial that they are asked for. Others match its last digits.
    serial = wanted.get("serial", "").lower().lstrip("0")
    matches = [device for device in found if device.get("serial", serial).lower().endswith(serial)]
    local = _local_search(wanted["driver"])
    others = _enumerate(api, local) if matches and local not in (None, wanted) and local else found
    return [_match(device, wanted, others) for device in matches]


def _match(device: dict[str, str], wanted: Mapping[str, str], among: list[dict[str, str]]) -> SoapyMatch:
    """Choose the first key that tells `device` from the others `among` those of its driver."""

    def duplicates(key: str) -> int:
        return max(sum(other.get(key) == device.get(key) for other in among) - 1, 0)

    identifying = next(
        (key for key in _IDENTIFYING_KEYS if can_be_typed(device.get(key, "")) and not duplicates(key)), None
    )
    address_arguments = {
        key: device[key]
        for key in ("driver", "remote", "remote:driver", identifying)
        if key and key in device
    }
    return SoapyMatch(
        {**wanted, **device}, address_arguments | dict(wanted) | address_arguments, duplicates("serial")
    )
