"""A real radio behind the radio interface. When it fails it is opened again, a bounded number of times."""

import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from threading import RLock
from typing import Any, TypeVar

from radio.capture import Capture, Tuning
from radio.drivers import process
from radio.drivers.address import Address, DongleAddress, SoapyAddress, parse_address
from radio.drivers.driver import DeviceDescription
from radio.drivers.faults import PLUG_IN, DeviceError, FaultKind
from radio.drivers.process import OPEN_DEADLINE_S, WorkerProcess
from radio.drivers.rtlsdr import DongleList, library_choices
from radio.drivers.soapy_modules import SoapyInventory
from radio.drivers.usb import usb_radios, with_usb_cause
from radio.interface import Radio, SampleBlock
from radio.recordings.datatypes import find_datatype
from radio.transmission import Transmission, Waveform
from wscore.clock import SystemClock
from wscore.errors import InputError, WsradioError, issue_warning

RETRY_DELAYS_S = (0.2, 1.0)
# Failures further apart than this have nothing to do with each other.
_FORGIVE_AFTER_S = 30.0
# Calls fail at once for this long after the last retry, so that a sweep does not retry at every hop.
_GIVE_UP_FOR_S = 5.0
_QUICK_OPEN_DEADLINE_S = 20.0
# What another build of librtlsdr may cure. Only some detach the kernel's driver, and only some know the V4.
_BY_RISING_INTEREST = (FaultKind.MISSING_LIBRARY, FaultKind.NO_DEVICE, FaultKind.UNSUPPORTED, FaultKind.BUSY)

ResultT = TypeVar("ResultT")


@dataclass(frozen=True)
class WorkerConnection:
    link: WorkerProcess
    description: DeviceDescription
    library: str
    """The choice of librtlsdr that worked."""


def connect(address: Address, bias_tee: bool, library: str | None = None) -> WorkerConnection:
    try:
        if isinstance(address, DongleAddress) and library is None:
            return with_any_library(lambda choice: _connect(address, bias_tee, choice))
        return _connect(address, bias_tee, library or "")
    except DeviceError as error:
        if isinstance(address, DongleAddress):
            raise with_usb_cause(error, str(address), "rtlsdr", address.serial) from None
        if isinstance(address, SoapyAddress) and (driver := address.arguments.get("driver")):
            raise with_usb_cause(
                error, str(address), driver.lower(), address.arguments.get("serial")
            ) from None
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


def _connect(address: Address, bias_tee: bool, library: str) -> WorkerConnection:
    link = WorkerProcess(str(address))
    deadline_s = OPEN_DEADLINE_S if isinstance(address, SoapyAddress) else _QUICK_OPEN_DEADLINE_S
    try:
        description: DeviceDescription = link.call("open", address, bias_tee, library, deadline_s=deadline_s)
    except BaseException:
        link.close()
        raise
    link.name = description.info.source
    return WorkerConnection(link, description, library)


class HardwareRadio(Radio):
    def __init__(self, address: Address, *, bias_tee: bool = False) -> None:
        self._adopt(connect(address, bias_tee))
        self._description = self._connection.description
        super().__init__(self._description.info, SystemClock())
        self._bias_tee = bias_tee
        datatype = find_datatype(self._description.datatype)
        assert datatype
        self._datatype = datatype
        self._reopening = RLock()
        # Without this, a stop could overtake a start, and the transmission would then be forgotten.
        self._keying = RLock()
        self._retries = 0
        self._failed_s = -math.inf
        self._given_up: DeviceError | None = None
        self._position_s = 0.0
        self._interrupted = False
        self._sending_on: WorkerConnection | None = None

    def transmission(self) -> Transmission | None:
        connection = self._sending_on
        sending: Transmission | None = connection.link.call("transmission") if connection else None
        return sending

    def stop_transmitting(self) -> None:
        underflows = 0
        with self._keying:
            if not (connection := self._sending_on):
                return
            try:
                underflows = connection.link.call("stop_transmitting")
            except DeviceError:
                # A carrier can outlive its driver. Opening a radio turns its transmitter right down.
                with self._reopening, suppress(WsradioError):
                    if connection is self._connection:
                        self._reopen()
            self._sending_on = None
        if underflows:
            source = self.info.source
            issue_warning(f"{source} ran out of samples {underflows} times as it sent. Use a lower rate.")

    def _tune(self, wanted: Tuning) -> Tuning:
        tuning: Tuning = self._with_retries(lambda: self._call("tune", wanted))
        return tuning

    def _restart(self) -> None:
        self._position_s = self._with_retries(self._start_stream)

    def _describe(self, tuning: Tuning) -> Capture:
        described = super()._describe(tuning)
        return described.delayed(self._position_s - described.time_s)

    def _read(self, count: int) -> SampleBlock:
        rate_hz, lost = self.tuning.sample_rate_hz, 0

        def attempt() -> tuple[bytes, int] | None:
            nonlocal lost
            if self._interrupted:
                lost = max(round((self._start_stream() - self._position_s) * rate_hz), 1)
            reply: tuple[bytes, int] | None = self._call("read", count)
            return reply

        while (reply := self._with_retries(attempt)) is None:
            pass
        samples, lost = self._datatype.decode(reply[0]), lost + reply[1]
        self._position_s += (lost + len(samples)) / rate_hz
        return SampleBlock(samples, lost)

    def _transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        # The radio is got back if need be, but a transmission that fails is never started again unasked.
        self._with_retries(lambda: self._call("stop_transmitting"))
        with self._keying:
            self._sending_on = self._connection
            sending: Transmission = self._call("transmit", waveform, wanted)
        return sending

    def _close(self) -> None:
        self._release()

    def _adopt(self, connection: WorkerConnection) -> None:
        self._connection = connection
        # This also runs when the radio is dropped, and when the program ends without closing it.
        self._release = weakref.finalize(self, connection.link.close)

    def _call(self, method: str, *arguments: object) -> Any:
        deadline_s = process.CALL_DEADLINE_S + 2 * (self._description.address.settle_s or 0.0)
        return self._connection.link.call(method, *arguments, deadline_s=deadline_s)

    def _start_stream(self) -> float:
        """Returns when its first sample is taken."""
        delay_s: float = self._call("restart")
        self._interrupted = False
        return self.clock.now_s() + delay_s

    def _with_retries(self, action: Callable[[], ResultT]) -> ResultT:
        since_failure_s = self.clock.now_s() - self._failed_s
        if self._given_up and since_failure_s < _GIVE_UP_FOR_S:
            raise self._given_up
        if self._given_up or since_failure_s > _FORGIVE_AFTER_S:
            self._retries, self._given_up = 0, None
        try:
            return action()
        except DeviceError as error:
            failure = error
        while self._retries < len(RETRY_DELAYS_S):
            self._check_open()
            self._release()
            self.clock.sleep(RETRY_DELAYS_S[self._retries])
            self._retries, self._failed_s = self._retries + 1, self.clock.now_s()
            with suppress(DeviceError):
                self._reopen()
                result = action()
                issue_warning(f"{failure.cause}, and was opened again.")
                return result
        self._release()
        self._failed_s = self.clock.now_s()
        cause = f"{failure.cause}, and {len(RETRY_DELAYS_S)} tries did not bring it back"
        self._given_up = DeviceError(cause, failure.fix, failure.trouble)
        raise self._given_up

    def _reopen(self) -> None:
        with self._reopening:
            self._release()
            self._interrupted = True
            known = self._description
            self._adopt(connect(known.address, self._bias_tee, self._connection.library))
            found = self._connection.description
            if (found.info, found.peers) != (known.info, known.peers):
                self._release()
                raise DeviceError(f"{self.info.source} is now another radio", PLUG_IN)
            if self._tuning:
                self._call("tune", self._tuning)


def open_hardware(source: str | None, *, bias_tee: bool = False) -> Radio:
    """Open the radio that `source` names. None is the attached dongle, or else the one other radio on USB."""
    address = _attached() if source is None else parse_address(source)
    return HardwareRadio(address, bias_tee=bias_tee)


def list_dongles() -> DongleList:
    """The dongles, as the first librtlsdr that sees any lists them."""
    empty: list[DongleList] = []

    def attempt(choice: str) -> DongleList:
        with WorkerProcess("rtlsdr") as link:
            listing: DongleList = link.call("enumerate_dongles", choice, deadline_s=OPEN_DEADLINE_S)
        if not listing.dongles:
            empty.append(listing)
            raise DeviceError("no dongle is attached", trouble=FaultKind.NO_DEVICE)
        return listing

    try:
        return with_any_library(attempt)
    except DeviceError:
        if empty:
            return empty[0]
        raise


def list_soapy_radios(*, network: bool = False) -> SoapyInventory:
    with WorkerProcess("soapy") as link:
        survey: SoapyInventory = link.call("enumerate_soapy", network, deadline_s=OPEN_DEADLINE_S)
    return survey


def _attached() -> Address:
    found: list[Address] = []
    with suppress(DeviceError):
        listing = list_dongles()
        found += map(listing.address, listing.dongles)
    if not found:
        with suppress(DeviceError):
            found += list_soapy_radios().found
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
    raise DeviceError("no radio is attached", fix, FaultKind.NO_DEVICE)
