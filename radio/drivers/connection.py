"""Starting a worker on a radio, with whichever library can open it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from radio.drivers.address import Address, DongleAddress, SoapyAddress
from radio.drivers.faults import DeviceError, Trouble
from radio.drivers.rtl.library import library_choices
from radio.drivers.usb import explained
from radio.drivers.worker.device import Description
from radio.drivers.worker.link import OPEN_DEADLINE_S, Link

_QUICK_OPEN_DEADLINE_S = 20.0
# What another build of librtlsdr may cure. Only some detach the kernel's driver, and only some know the V4.
_BY_RISING_INTEREST = (Trouble.MISSING_LIBRARY, Trouble.NO_DEVICE, Trouble.UNSUPPORTED, Trouble.BUSY)

ResultT = TypeVar("ResultT")


@dataclass(frozen=True)
class Connection:
    link: Link
    description: Description
    library: str
    """The choice of librtlsdr that worked."""


def connect(address: Address, bias_tee: bool, library: str | None = None) -> Connection:
    try:
        if isinstance(address, DongleAddress) and library is None:
            return with_any_library(lambda choice: _connect(address, bias_tee, choice))
        return _connect(address, bias_tee, library or "")
    except DeviceError as error:
        if isinstance(address, DongleAddress):
            raise explained(error, str(address), "rtlsdr", address.serial) from None
        if isinstance(address, SoapyAddress) and (driver := address.arguments.get("driver")):
            raise explained(error, str(address), driver.lower(), address.arguments.get("serial")) from None
        raise


def with_any_library(attempt: Callable[[str], ResultT]) -> ResultT:
    failures = []
    for choice in library_choices():
        try:
            return attempt(choice)
        except DeviceError as failure:
            if failure.trouble not in _BY_RISING_INTEREST:
                raise
            failures.append(failure)
    raise max(reversed(failures), key=lambda failure: _BY_RISING_INTEREST.index(failure.trouble))


def _connect(address: Address, bias_tee: bool, library: str) -> Connection:
    link = Link(str(address))
    deadline_s = OPEN_DEADLINE_S if isinstance(address, SoapyAddress) else _QUICK_OPEN_DEADLINE_S
    try:
        description: Description = link.call("open", address, bias_tee, library, deadline_s=deadline_s)
    except BaseException:
        link.close()
        raise
    link.name = description.info.source
    return Connection(link, description, library)
