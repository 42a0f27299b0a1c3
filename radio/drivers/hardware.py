"""Finding and opening real radios, and `HardwareRadio`, which reopens one after a failure."""

import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from threading import RLock
from typing import TYPE_CHECKING, Any, TypeVar

from radio.arrivals import ArrivalLog
from radio.capture import Capture, Tuning, clipped_fraction, wrapped_fraction
from radio.drivers import process
from radio.drivers.address import Address, DongleAddress, SoapyAddress, TcpAddress, parse_address
from radio.drivers.driver import DeviceDescription
from radio.drivers.faults import PLUG_IN, DeviceError, FaultKind, WrongRateError
from radio.drivers.process import OPEN_DEADLINE_S, WorkerProcess, new_worker
from radio.drivers.rtlsdr import DongleList, library_choices
from radio.drivers.usb import usb_radios, with_usb_cause
from radio.interface import Radio, SampleBlock
from radio.recordings.datatypes import DATATYPES
from radio.transmission import Transmission, Waveform
from wscore.arrays import Samples
from wscore.clock import SystemClock
from wscore.errors import InputError, WsradioError, issue_warning

if TYPE_CHECKING:
    from radio.drivers.soapy_modules import SoapyInventory

RETRY_DELAYS_S = (0.2, 1.0)
# Failures further apart than this count as unrelated.
_RESET_RETRIES_AFTER_S = 30.0
# Calls fail at once for this long after the last retry, so that a sweep does not retry at every hop.
_GIVE_UP_FOR_S = 5.0
_QUICK_OPEN_DEADLINE_S = 20.0
# A server's stream starts only after the wait for its radio, and the measurement of its rate.
_SERVER_START_S = 20.0
# Faults that another build of librtlsdr may not have, with the most informative last. Only some builds
# detach the kernel's driver, and only some support the Blog V4.
_LIBRARY_DEPENDENT_FAULTS = (
    FaultKind.MISSING_LIBRARY,
    FaultKind.NO_DEVICE,
    FaultKind.UNSUPPORTED,
    FaultKind.BUSY,
)

ResultT = TypeVar("ResultT")


@dataclass(frozen=True)
class WorkerConnection:
    """A worker process that has opened a radio."""

    worker: WorkerProcess
    description: DeviceDescription
    library: str
    """The choice of librtlsdr that worked."""


def _connect(address: Address, bias_tee: bool, library: str | None = None) -> WorkerConnection:
    """Open a radio in a new worker. For a dongle, try each librtlsdr unless `library` names one."""
    try:
        if isinstance(address, DongleAddress) and library is None:
            return _with_any_library(lambda choice: _open_in_worker(address, bias_tee, choice))
        return _open_in_worker(address, bias_tee, library or "")
    except DeviceError as error:
        if isinstance(address, DongleAddress):
            raise with_usb_cause(error, str(address), "rtlsdr", address.serial) from None
        if isinstance(address, SoapyAddress) and (driver := address.arguments.get("driver")):
            serial = address.arguments.get("serial")
            raise with_usb_cause(error, str(address), driver.lower(), serial) from None
        raise


def _with_any_library(attempt: Callable[[str], ResultT]) -> ResultT:
    """Call `attempt` with each choice of librtlsdr until one works, or raise the most useful error."""
    failures = []
    for choice in library_choices():
        try:
            return attempt(choice)
        except DeviceError as failure:
            if failure.trouble not in _LIBRARY_DEPENDENT_FAULTS:
                raise
            failures.append(failure)
    raise max(reversed(failures), key=lambda failure: _LIBRARY_DEPENDENT_FAULTS.index(failure.trouble))


def _open_in_worker(address: Address, bias_tee: bool, library: str) -> WorkerConnection:
    worker = new_worker(str(address))
    deadline_s = OPEN_DEADLINE_S if isinstance(address, SoapyAddress) else _QUICK_OPEN_DEADLINE_S
    deadline_s += _SERVER_START_S * isinstance(address, TcpAddress)
    try:
        description: DeviceDescription = worker.call(
            "open", address, bias_tee, library, deadline_s=deadline_s
        )
    except BaseException:
        worker.close()
        raise
    worker.name = description.info.source
    return WorkerConnection(worker, description, library)


class HardwareRadio(Radio):
    """A real radio, driven by a worker process.

    After a failure, a new worker opens the radio again, once for each of `RETRY_DELAYS_S`. The samples missed
    become a gap. A transmission is never restarted.
    """

    def __init__(self, address: Address, *, bias_tee: bool = False) -> None:
        self._use_connection(_connect(address, bias_tee))
        self._description = self._connection.description
        super().__init__(self._description.info, SystemClock())
        self._bias_tee = bias_tee
        self._datatype = DATATYPES[self._description.datatype]
        self._reopen_lock = RLock()
        # Without this, a stop could run before a start that is in progress, and leave the transmitter on.
        self._transmit_lock = RLock()
        self._retries = 0
        self._failed_s = -math.inf
        self._given_up: DeviceError | None = None
        self._position_s = 0.0
        self._interrupted = False
        self._tune_has_begun = False
        self._transmit_connection: WorkerConnection | None = None

    def transmission(self) -> Transmission | None:
        connection = self._transmit_connection
        sending: Transmission | None = connection.worker.call("transmission") if connection else None
        return sending

    def stop_transmitting(self) -> None:
        underflows = 0
        with self._transmit_lock:
            if not (connection := self._transmit_connection):
                return
            try:
                underflows = connection.worker.call("stop_transmitting")
            except DeviceError:
                # The carrier can stay on after the worker has died. Opening sets the lowest transmit gain.
                with self._reopen_lock, suppress(WsradioError):
                    if connection is self._connection:
                        self._reopen()
            self._transmit_connection = None
        if underflows:
            source = self.info.source
            issue_warning(f"{source} ran out of samples {underflows} times as it sent. Use a lower rate.")

    def time_stream(self, duration_s: float) -> ArrivalLog:
        # The worker sees the arrivals as they are, before any are held back or taken for a loss.
        self.capture(0.001)
        arrivals: ArrivalLog = self._with_retries(lambda: self._call("time_stream", duration_s))
        return arrivals

    def _begin_tune(self, wanted: Tuning) -> None:
        self._tune_has_begun = True
        # The `tune` that follows meets the same failure, and opens the radio again.
        with suppress(DeviceError):
            self._call("begin_tune", wanted, self.settles_quickly)

    def _tune(self, wanted: Tuning) -> Tuning:
        reply: tuple[Tuning, float | None] = self._with_retries(
            lambda: self._call("tune", wanted, self.settles_quickly)
        )
        self._tune_has_begun = False
        (tuning, width_hz), limits = reply, self.receiver
        rate_hz = tuning.sample_rate_hz
        if width_hz and width_hz < 0.99 * rate_hz * limits.usable_fraction_at(rate_hz):
            # The filter is narrower than the driver's lists promised, and is taken to be so from here up.
            lower = [step for step in limits.filters_hz if step[0] < rate_hz]
            self.info = replace(self.info, receive=replace(limits, filters_hz=(*lower, (rate_hz, width_hz))))
        return tuning

    def _clipped_fraction(self, samples: Samples) -> float:
        if self._description.wraps:
            return wrapped_fraction(samples)
        return clipped_fraction(samples, self.receiver.bits, self._description.clip_level)

    def _restart(self) -> None:
        if self._tune_has_begun:
            self._tune(self.tuning)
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
        if self._description.full_scale != 1:
            samples /= self._description.full_scale
        self._position_s += (lost + len(samples)) / rate_hz
        return SampleBlock(samples, lost)

    def _transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        # This call reopens a radio that has failed. The transmit call itself is never retried.
        self._with_retries(lambda: self._call("stop_transmitting"))
        with self._transmit_lock:
            self._transmit_connection = self._connection
            reply: tuple[Transmission, str] = self._call("transmit", waveform, wanted)
        sending, warning = reply
        if warning:
            issue_warning(f"{self.info.source} {warning}")
        return sending

    def _close(self) -> None:
        self._release()

    def _use_connection(self, connection: WorkerConnection) -> None:
        self._connection = connection
        # This also runs when the radio is dropped, and when the program ends without closing it.
        self._release = weakref.finalize(self, connection.worker.close)

    def _call(self, method: str, *arguments: object) -> Any:
        address = self._description.address
        deadline_s = process.CALL_DEADLINE_S + 2 * (address.settle_s or 0.0)
        deadline_s += _SERVER_START_S * isinstance(address, TcpAddress)
        return self._connection.worker.call(method, *arguments, deadline_s=deadline_s)

    def _start_stream(self) -> float:
        """Start a stream, and return the time of its first sample on the radio's clock."""
        delay_s: float = self._call("restart")
        self._interrupted = False
        return self.clock.now_s() + delay_s

    def _with_retries(self, action: Callable[[], ResultT]) -> ResultT:
        """Run `action`. If it raises `DeviceError`, reopen the radio and run it again."""
        since_failure_s = self.clock.now_s() - self._failed_s
        if self._given_up and since_failure_s < _GIVE_UP_FOR_S:
            raise self._given_up
        if self._given_up or since_failure_s > _RESET_RETRIES_AFTER_S:
            self._retries, self._given_up = 0, None
        try:
            return action()
        except WrongRateError:
            raise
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
        cause = f"{failure.cause}, and {len(RETRY_DELAYS_S)} tries to open it again failed"
        self._given_up = DeviceError(cause, failure.fix, failure.trouble)
        raise self._given_up

    def _reopen(self) -> None:
        """Open the radio in a new worker, check that it is the same device, and restore its tuning."""
        with self._reopen_lock:
            self._release()
            self._interrupted = True
            known = self._description
            self._use_connection(_connect(known.address, self._bias_tee, self._connection.library))
            found = self._connection.description
            if (found.info, found.duplicates) != (known.info, known.duplicates):
                self._release()
                raise DeviceError(f"{self.info.source} is now another radio", PLUG_IN)
            if self._tuning:
                self._call("tune", self._tuning)


def open_hardware(source: str | None, *, bias_tee: bool = False) -> Radio:
    """Open the radio that `source` names. None is the attached dongle, or else the one other radio on USB."""
    address = _find_attached() if source is None else parse_address(source)
    return HardwareRadio(address, bias_tee=bias_tee)


def list_dongles() -> DongleList:
    """List the RTL-SDR dongles, with the first librtlsdr that finds any."""
    empty: list[DongleList] = []

    def attempt(choice: str) -> DongleList:
        with new_worker("rtlsdr") as worker:
            listing: DongleList = worker.call("enumerate_dongles", choice, deadline_s=OPEN_DEADLINE_S)
        if not listing.dongles:
            empty.append(listing)
            raise DeviceError("no dongle is attached", trouble=FaultKind.NO_DEVICE)
        return listing

    try:
        return _with_any_library(attempt)
    except DeviceError:
        if empty:
            return empty[0]
        raise


def list_soapy_radios(*, network: bool = False) -> "SoapyInventory":
    """List SoapySDR's modules and devices. The network is searched only with `network`."""
    with new_worker("soapy") as worker:
        inventory: SoapyInventory = worker.call("enumerate_soapy", network, deadline_s=OPEN_DEADLINE_S)
    return inventory


def _find_attached() -> Address:
    """Return the address of the only attached dongle, or else of the only SoapySDR radio."""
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
