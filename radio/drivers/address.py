"""Parsing the name of a real radio: `rtlsdr:SERIAL`, `rtltcp:HOST:PORT` or `soapy:KEY=VALUE,...`.

The `str` of an address is a name that opens the same radio. `settle_s` overrides the driver's settling time.
"""

import re
from dataclasses import dataclass, field

from wscore.errors import InputError, suggest
from wscore.units import parse_duration_s

MAX_SOURCE_CHARACTERS = 1000
MAX_SETTLE_S = 10.0
RTL_TCP_PORT = 1234
_RECEIVER_DRIVERS = ("rtlsdr", "rtltcp", "airspy", "airspyhf", "sdrplay", "miri")

_HOST_AND_PORT = re.compile(
    r"(?://)?(?:\[(?P<six>[0-9a-f:.]+(?:%[\w.-]+)?)\]|(?P<host>[\w.-]*))(?::(?P<port>\d{1,5}))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class DongleAddress:
    """An RTL-SDR on USB, by serial number or index. With neither, the first one."""

    serial: str | None = None
    index: int | None = None
    settle_s: float | None = None

    def __str__(self) -> str:
        if self.index is not None:
            return f"rtlsdr:index={self.index}"
        return f"rtlsdr:{self.serial}" if self.serial else "rtlsdr"


@dataclass(frozen=True)
class TcpAddress:
    """An rtl_tcp server."""

    host: str
    port: int
    settle_s: float | None = None

    @property
    def endpoint(self) -> str:
        """`HOST:PORT`, with an IPv6 host in brackets."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"rtltcp:{self.endpoint}"


@dataclass(frozen=True)
class SoapyAddress:
    """A SoapySDR device, and the antenna ports to use."""

    arguments: dict[str, str] = field(default_factory=dict)
    """The arguments that SoapySDR is given to find the device."""
    antenna: str | None = None
    tx_antenna: str | None = None
    settle_s: float | None = None

    def __str__(self) -> str:
        pairs = {**self.arguments, "antenna": self.antenna, "tx_antenna": self.tx_antenna}
        listed = ",".join(f"{key}={value}" for key, value in pairs.items() if value is not None)
        return f"soapy:{listed}" if listed else "soapy"


Address = DongleAddress | TcpAddress | SoapyAddress


def parse_address(source: str) -> Address:
    """Parse the name of a real radio, without its `#label`."""
    if len(source) > MAX_SOURCE_CHARACTERS or not source.isprintable():
        cause = f"the name of a radio must be printable, and at most {MAX_SOURCE_CHARACTERS} characters"
        raise InputError(cause, "Copy it from wsradio devices.")
    driver, _, rest = source.partition(":")
    try:
        if driver.lower() not in _PARSERS:
            raise InputError("this is not the name of a real radio", suggest(driver, list(_PARSERS)))
        name, options = _split(rest)
        settle_s = _settle_s(options.pop("settle", None))
        return _PARSERS[driver.lower()](name, options, settle_s)
    except InputError as error:
        raise InputError(f"{source}: {error.cause}", error.fix) from None


def names_hardware(source: object) -> bool:
    """Return whether a source begins with the name of a driver, or is None, for the attached radio."""
    return source is None or (isinstance(source, str) and re.split("[:#]", source)[0].lower() in _PARSERS)


def only_receives(source: str) -> bool:
    """Return whether a name is that of a radio with no transmitter. The radio is not opened."""
    try:
        address = parse_address(source.partition("#")[0])
    except InputError:
        return False
    driver = address.arguments.get("driver", "") if isinstance(address, SoapyAddress) else "rtlsdr"
    return driver.lower() in _RECEIVER_DRIVERS


def can_be_typed(value: str) -> bool:
    """Return whether a value, such as a serial number, can be part of a radio's name."""
    return bool(value) and value == value.strip() and value.isprintable() and not set(value) & set(",=#")


def _split(text: str) -> tuple[str, dict[str, str]]:
    """Split the text after the colon into a first word with no key, if any, and key=value pairs."""
    parts = [part.strip() for part in text.split(",") if part.strip()]
    name = parts.pop(0) if parts and "=" not in parts[0] else ""
    options: dict[str, str] = {}
    for part in parts:
        key, _, value = (piece.strip() for piece in part.partition("="))
        if not key or not value:
            raise InputError(f"'{part}' is not a key with a value", "Write it like settle=20ms.")
        if key.lower() in options:
            raise InputError(f"'{key}' is given twice", "Keep one.")
        options[key.lower()] = value
    return name, options


def _settle_s(text: str | None) -> float | None:
    settle_s = None if text is None else parse_duration_s(text)
    if settle_s is not None and settle_s > MAX_SETTLE_S:
        raise InputError(f"settle is over the limit of {MAX_SETTLE_S:g} s", "Write it like settle=20ms.")
    return settle_s


def _refuse_unknown_keys(options: dict[str, str], *known: str) -> None:
    if unknown := [key for key in options if key not in known]:
        raise InputError(f"unknown key '{unknown[0]}'", suggest(unknown[0], [*known, "settle"]))


def _parse_dongle(name: str, options: dict[str, str], settle_s: float | None) -> Address:
    _refuse_unknown_keys(options, "index", "serial")
    if len(options) + bool(name) > 1:
        raise InputError("the dongle is named twice", "Give either a serial number or an index.")
    index = options.get("index")
    if index is not None and not re.fullmatch(r"[0-9]{1,3}", index):
        raise InputError(f"'{index}' is not an index", "Write it like rtlsdr:index=0.")
    return DongleAddress(name or options.get("serial"), None if index is None else int(index), settle_s)


def _parse_tcp(name: str, options: dict[str, str], settle_s: float | None) -> Address:
    _refuse_unknown_keys(options)
    match = _HOST_AND_PORT.fullmatch(name)
    port = int(match["port"] or RTL_TCP_PORT) if match else 0
    if not match or not 0 < port < 65536 or (match["host"] or "").isdigit():
        raise InputError("this is not a host and a port", "Write it like rtltcp:raspberrypi.local:1234.")
    return TcpAddress((match["six"] or match["host"] or "127.0.0.1").lower(), port, settle_s)


def _parse_soapy(name: str, options: dict[str, str], settle_s: float | None) -> Address:
    if name and "driver" in options:
        raise InputError("the driver is named twice", "Write it like soapy:driver=hackrf.")
    driver = name or options.pop("driver", "remote" if "remote" in options else "")
    antenna, tx_antenna = options.pop("antenna", None), options.pop("tx_antenna", None)
    return SoapyAddress(({"driver": driver} if driver else {}) | options, antenna, tx_antenna, settle_s)


_PARSERS = {"rtlsdr": _parse_dongle, "rtltcp": _parse_tcp, "soapy": _parse_soapy}
