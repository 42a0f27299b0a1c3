"""Finding and testing every attached radio, and giving the cause and fix for each that does not work."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from radio.drivers.faults import CHECK_CABLE, DeviceError, FaultKind, lower_rate_fix
from radio.drivers.hardware import list_dongles, list_soapy_radios
from radio.drivers.soapy_modules import SoapyInventory, missing_module
from radio.drivers.usb import UsbRadio, usb_radios
from radio.info import RadioInfo, nearest_in_ranges
from radio.interface import Radio
from radio.sources import open_radio
from wscore.arguments import parameter
from wscore.errors import FileError, RadioError, WsradioError
from wscore.units import format_frequency

_TEST_FREQUENCY_HZ = 600e6
_TEST_DURATION_S = 0.25


@dataclass(frozen=True)
class DiagnosticCheck:
    """The result of one check. A `note` is worth knowing, but stops no attached radio from working."""

    subject: str
    status: Literal["ok", "note", "problem"]
    finding: str
    fix: str = ""
    trouble: FaultKind | None = None


@dataclass(frozen=True)
class FoundRadio:
    """A radio that was found, and the result of opening it."""

    source: str
    check: DiagnosticCheck
    info: RadioInfo | None = None
    """None if it could not be opened."""
    has_profile: bool = False

    @property
    def available(self) -> bool:
        """Whether the radio could be opened."""
        return self.info is not None


@dataclass(frozen=True)
class RadioInventory:
    """The attached radios, and the state of the libraries that drive them."""

    radios: tuple[FoundRadio, ...]
    checks: tuple[DiagnosticCheck, ...]
    """The checks of the libraries, and of radios on USB that no library found."""
    unsearched: tuple[str, ...]
    """The SoapySDR drivers that were not asked, because they may search the network."""


def take_inventory(*, network: bool, listen: bool) -> RadioInventory:
    """Find the attached radios and open each. With `listen`, each also receives for a moment."""
    on_usb = usb_radios()
    dongles, dongle_checks = _find_dongles([radio for radio in on_usb if radio.driver == "rtlsdr"])
    others = [radio for radio in on_usb if radio.driver != "rtlsdr"]
    try:
        soapy = list_soapy_radios(network=network)
    except DeviceError as error:
        wanted = others or error.trouble is not FaultKind.MISSING_LIBRARY
        checks = [check_from_error("SoapySDR", error, needed=bool(wanted))]
        found, unsearched = [], tuple[str, ...]()
    else:
        checks = list(_check_soapy(soapy, others))
        found, unsearched = [str(address) for address in soapy.found], soapy.unsearched
    radios = tuple(try_radio(source, listen=listen) for source in dongles + found)
    return RadioInventory(radios, (*dongle_checks, *checks), unsearched)


def try_radio(source: str, *, listen: bool) -> FoundRadio:
    """Open a radio, and with `listen` receive for a moment. Nothing is transmitted."""
    try:
        with open_radio(source) as radio:
            check = DiagnosticCheck(source, "ok", f"{radio.info.model} opens")
            if listen and radio.info.receive:
                check = _test_reception(radio)
            return FoundRadio(source, check, radio.info, radio.profile is not None)
    except (RadioError, FileError) as error:
        return FoundRadio(source, check_from_error(source, error))


def _test_reception(radio: Radio) -> DiagnosticCheck:
    """Receive near 600 MHz, and check for constant samples, gaps and clipping."""
    source, model = radio.info.source, radio.info.model
    tuning = radio.tune(nearest_in_ranges(radio.receiver.frequency_ranges_hz, _TEST_FREQUENCY_HZ))
    capture = radio.capture_unclipped(_TEST_DURATION_S)
    rate = format_frequency(tuning.sample_rate_hz, "S/s")
    if np.all(capture.samples == capture.samples[0]):
        return DiagnosticCheck(
            source, "problem", f"{model} sends one value only", CHECK_CABLE, FaultKind.FAILED
        )
    if capture.gaps:
        return DiagnosticCheck(
            source, "note", f"{model} works, but loses samples at {rate}", lower_rate_fix()
        )
    if capture.overload:
        return DiagnosticCheck(
            source, "note", f"{model} works, but clips at its lowest gain", "Add an attenuator."
        )
    return DiagnosticCheck(source, "ok", f"{model} receives at {rate}")


def check_from_error(subject: str, error: WsradioError, *, needed: bool = True) -> DiagnosticCheck:
    """Turn an error into a problem, or into a note if no attached radio needs `subject`."""
    trouble = error.trouble if isinstance(error, DeviceError) else FaultKind.FAILED
    return DiagnosticCheck(subject, "problem" if needed else "note", error.cause, error.fix, trouble)


def _find_dongles(on_usb: list[UsbRadio]) -> tuple[list[str], list[DiagnosticCheck]]:
    """Return the names of the dongles, and the checks of librtlsdr and of dongles that it missed."""
    try:
        listing = list_dongles()
    except DeviceError as error:
        return [], [check_from_error("librtlsdr", error, needed=bool(on_usb))]
    checks = [DiagnosticCheck("librtlsdr", "ok", listing.library)]
    if not listing.dongles:
        checks += map(_explain_not_found, on_usb)
    return [str(listing.address(dongle)) for dongle in listing.dongles], checks


def _check_soapy(soapy: SoapyInventory, on_usb: list[UsbRadio]) -> Iterator[DiagnosticCheck]:
    """Yield the checks of SoapySDR, of its broken modules, and of radios on USB that it did not find."""
    modules = soapy.modules
    names = ", ".join(modules.drivers) or "nothing"
    yield DiagnosticCheck("SoapySDR", "ok", f"{soapy.version}, with modules for: {names}")
    for file, reason in modules.broken.items():
        fix = "Reinstall it, from the same place as SoapySDR."
        yield DiagnosticCheck(file, "note", f"it did not load ({reason})", fix, FaultKind.MISSING_MODULE)
    drivers = {driver.lower() for driver in modules.drivers}
    found = {address.arguments["driver"].lower() for address in soapy.found}
    for radio in on_usb:
        if radio.driver not in drivers:
            error = missing_module(radio.driver, modules)
            yield DiagnosticCheck(radio.name, "problem", f"it {error.cause}", error.fix, error.trouble)
        elif radio.driver in soapy.unsearched and not radio.open_problem():
            finding = "it is on USB, but its module searches the network too, so it was not tried"
            fix = f"Add {parameter('network', True)}, or name it soapy:driver={radio.driver}."
            yield DiagnosticCheck(radio.name, "note", finding, fix)
        elif radio.driver not in found:
            yield _explain_not_found(radio)


def _explain_not_found(radio: UsbRadio) -> DiagnosticCheck:
    error = radio.open_problem() or DeviceError("is on USB, but its driver does not find it", CHECK_CABLE)
    return DiagnosticCheck(radio.name, "problem", f"it {error.cause}", error.fix, error.trouble)
