"""Finding real radios, and opening the one that is meant."""

from contextlib import suppress

from radio.drivers.address import Address, DongleAddress, parse_address
from radio.drivers.connection import with_any_library
from radio.drivers.faults import DeviceError, Trouble
from radio.drivers.hardware import HardwareRadio
from radio.drivers.rtl.dongle import Listing
from radio.drivers.soapy.search import Survey
from radio.drivers.usb import usb_radios
from radio.drivers.worker.link import OPEN_DEADLINE_S, Link
from radio.interface import Radio
from wscore.errors import InputError


def open_hardware(source: str | None, *, bias_tee: bool = False) -> Radio:
    """Open the radio that `source` names. None is the attached dongle, or else the one other radio on USB."""
    address = _attached() if source is None else parse_address(source)
    return HardwareRadio(address, bias_tee=bias_tee)


def list_dongles() -> Listing:
    """The dongles, as the first librtlsdr that sees any lists them."""
    empty: list[Listing] = []

    def attempt(choice: str) -> Listing:
        with Link("rtlsdr") as link:
            listing: Listing = link.call("list_dongles", choice, deadline_s=OPEN_DEADLINE_S)
        if not listing.dongles:
            empty.append(listing)
            raise DeviceError("no dongle is attached", trouble=Trouble.NO_DEVICE)
        return listing

    try:
        return with_any_library(attempt)
    except DeviceError:
        if empty:
            return empty[0]
        raise


def survey_soapy(*, network: bool = False) -> Survey:
    with Link("soapy") as link:
        survey: Survey = link.call("survey_soapy", network, deadline_s=OPEN_DEADLINE_S)
    return survey


def _attached() -> Address:
    found: list[Address] = []
    with suppress(DeviceError):
        listing = list_dongles()
        found += map(listing.address, listing.dongles)
    if not found:
        with suppress(DeviceError):
            found += survey_soapy().found
    if len(found) > 1:
        raise InputError(f"{len(found)} radios are attached", f"Name one: {' or '.join(map(str, found))}.")
    if found:
        return found[0]
    if usb_radios("rtlsdr"):
        # Trying to open it gives the cause.
        return DongleAddress()
    if seen := usb_radios():
        raise DeviceError(f"a {seen[0].name} is on USB, but no driver found it", "Run wsradio doctor.")
    fix = "Plug one in, or give sim as the source to try a simulated radio. wsradio doctor finds faults."
    raise DeviceError("no radio is attached", fix, Trouble.NO_DEVICE)
