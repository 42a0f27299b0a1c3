"""Trying every radio that can be found, and saying what stands in the way of those that do not work."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from radio.drivers.faults import CHECK_CABLE, LOWER_RATE, DeviceError, FaultKind
from radio.drivers.hardware import list_dongles, list_soapy_radios
from radio.drivers.soapy_modules import SoapyInventory, missing_module
from radio.drivers.usb import UsbRadio, usb_radios
from radio.info import RadioInfo
from radio.interface import Radio
from radio.sources import open_radio
from wscore.errors import FileError, RadioError, WsradioError
from wscore.units import format_frequency

_TEST_FREQUENCY_HZ = 600e6
_TEST_DURATION_S = 0.25


@dataclass(frozen=True)
class DiagnosticCheck:
    """One thing that was looked at. A `note` is worth knowing, and keeps no attached radio from working."""

    subject: str
    status: Literal["ok", "note", "problem"]
    finding: str
    fix: str = ""
    trouble: FaultKind | None = None


@dataclass(frozen=True)
class FoundRadio:
    source: str
    check: DiagnosticCheck
    info: RadioInfo | None = None
    """None where it could not be opened."""
    has_profile: bool = False

    @property
    def available(self) -> bool:
        return self.info is not None


@dataclass(frozen=True)
class RadioInventory:
    radios: tuple[FoundRadio, ...]
    checks: tuple[DiagnosticCheck, ...]
    """Of the libraries, and of what is on USB that no library found."""
    unsearched: tuple[str, ...]


def take_inventory(*, network: bool, listen: bool) -> RadioInventory:
    on_usb = usb_radios()
    dongles, dongle_checks = _find_dongles([radio for radio in on_usb if radio.driver == "rtlsdr"])
    others = [radio for radio in on_usb if radio.driver != "rtlsdr"]
    try:
        survey = list_soapy_radios(network=network)
    except DeviceError as error:
        wanted = others or error.trouble is not FaultKind.MISSING_LIBRARY
        checks = [_from_error("SoapySDR", error, needed=bool(wanted))]
        found, unsearched = [], tuple[str, ...]()
    else:
        checks = list(_check_soapy(survey, others))
        found, unsearched = [str(address) for address in survey.found], survey.unsearched
    radios = tuple(try_radio(source, listen=listen) for source in dongles + found)
    return RadioInventory(radios, (*dongle_checks, *checks), unsearched)


def try_radio(source: str, *, listen: bool) -> FoundRadio:
    """Open a radio, and perhaps receive for a moment. Nothing is transmitted."""
    try:
        with open_radio(source) as radio:
            check = DiagnosticCheck(source, "ok", f"{radio.info.model} opens")
            if listen and radio.info.receive:
                check = _listen(radio)
            return FoundRadio(source, check, radio.info, radio.profile is not None)
    except (RadioError, FileError) as error:
        return FoundRadio(source, _from_error(source, error))


def _listen(radio: Radio) -> DiagnosticCheck:
    source, model = radio.info.source, radio.info.model
    nearest_hz = (min(max(_TEST_FREQUENCY_HZ, low), high) for low, high in radio.receiver.frequency_ranges_hz)
    tuning = radio.tune(min(nearest_hz, key=lambda hz: abs(hz - _TEST_FREQUENCY_HZ)))
    capture = radio.capture_unclipped(_TEST_DURATION_S)
    rate = format_frequency(tuning.sample_rate_hz, "S/s")
    if np.all(capture.samples == capture.samples[0]):
        return DiagnosticCheck(
            source, "problem", f"{model} sends one value only", CHECK_CABLE, FaultKind.FAILED
        )
    if capture.gaps:
        return DiagnosticCheck(source, "note", f"{model} works, but loses samples at {rate}", LOWER_RATE)
    if capture.overload:
        return DiagnosticCheck(
            source, "note", f"{model} works, but clips at its lowest gain", "Add an attenuator."
        )
    return DiagnosticCheck(source, "ok", f"{model} receives at {rate}")


def _from_error(subject: str, error: WsradioError, *, needed: bool = True) -> DiagnosticCheck:
    trouble = error.trouble if isinstance(error, DeviceError) else FaultKind.FAILED
    return DiagnosticCheck(subject, "problem" if needed else "note", error.cause, error.fix, trouble)


def _find_dongles(on_usb: list[UsbRadio]) -> tuple[list[str], list[DiagnosticCheck]]:
    try:
        listing = list_dongles()
    except DeviceError as error:
        return [], [_from_error("librtlsdr", error, needed=bool(on_usb))]
    checks = [DiagnosticCheck("librtlsdr", "ok", listing.library)]
    if not listing.dongles:
        checks += map(_unfound, on_usb)
    return [str(listing.address(dongle)) for dongle in listing.dongles], checks


def _check_soapy(survey: SoapyInventory, on_usb: list[UsbRadio]) -> Iterator[DiagnosticCheck]:
    modules = survey.modules
    drivers = {driver.lower() for driver in modules.drivers}
    yield DiagnosticCheck(
        "SoapySDR", "ok", f"{survey.version}, with modules for: {', '.join(modules.drivers) or 'nothing'}"
    )
    for file, reason in modules.broken.items():
        fix = "Reinstall it, from the same place as SoapySDR."
        yield DiagnosticCheck(file, "note", f"it did not load ({reason})", fix, FaultKind.MISSING_MODULE)
    found = {address.arguments["driver"].lower() for address in survey.found}
    for radio in on_usb:
        if radio.driver not in drivers:
            error = missing_module(radio.driver, modules)
            yield DiagnosticCheck(radio.name, "problem", f"it {error.cause}", error.fix, error.trouble)
        elif radio.driver in survey.unsearched and not radio.obstacle():
            finding = "it is on USB, but its module searches the network too, so it was not tried"
            yield DiagnosticCheck(
                radio.name, "note", finding, f"Add --network, or name it soapy:driver={radio.driver}."
            )
        elif radio.driver not in found:
            yield _unfound(radio)


def _unfound(radio: UsbRadio) -> DiagnosticCheck:
    unexplained = "is on USB, but its driver does not find it", CHECK_CABLE, FaultKind.FAILED
    cause, fix, trouble = radio.obstacle() or unexplained
    return DiagnosticCheck(radio.name, "problem", f"it {cause}", fix, trouble)
