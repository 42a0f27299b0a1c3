"""The worker's program. It answers requests in order, and drains the radio between them."""

import os
import signal
import sys
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import IO, Any

from radio.capture import Tuning
from radio.drivers.address import Address, DongleAddress, TcpAddress
from radio.drivers.driver import DeviceDescription, Driver, exit_after
from radio.drivers.faults import CHECK_CABLE, DeviceError
from radio.drivers.process import MessagePipe
from radio.drivers.receive_buffer import ReceiveBuffer
from radio.drivers.rtlsdr import DongleList, RtlSdrDriver, enumerate_dongles
from radio.drivers.rtltcp import RtlTcpDriver
from radio.drivers.soapy import SoapyDriver
from radio.drivers.soapy_modules import SoapyInventory, enumerate_soapy
from radio.transmission import Transmission, Waveform
from wscore.errors import WsradioError

_LONGEST_READ_S = 0.5
_PARENT_CHECK_S = 0.25
_LEAVE_WITHIN_S = 3.0

_Request = tuple[int, str, tuple[Any, ...]]


class Worker:
    """A request names one of these methods."""

    _receiver: ReceiveBuffer

    def __init__(self) -> None:
        self._device: Driver | None = None
        self._requests: SimpleQueue[_Request | None] = SimpleQueue()

    def enumerate_dongles(self, library: str) -> DongleList:
        return enumerate_dongles(library)

    def enumerate_soapy(self, network: bool) -> SoapyInventory:
        return enumerate_soapy(network=network)

    def open(self, address: Address, bias_tee: bool, library: str) -> DeviceDescription:
        if isinstance(address, DongleAddress):
            self._device = RtlSdrDriver(address, bias_tee, library)
        elif isinstance(address, TcpAddress):
            self._device = RtlTcpDriver(address, bias_tee)
        else:
            self._device = SoapyDriver(address, bias_tee)
        self._receiver = ReceiveBuffer(self._device)
        return self._device.description

    def tune(self, wanted: Tuning) -> Tuning:
        return self._receiver.tune(wanted)

    def restart(self) -> float:
        return self._receiver.restart()

    def read(self, count: int) -> tuple[bytes, int] | None:
        until_s = monotonic() + _LONGEST_READ_S
        return self._receiver.read(count, lambda: monotonic() > until_s or not self._requests.empty())

    def transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        assert self._device
        if self._device.disturbs_receiver(waveform.sample_rate_hz):
            self._receiver.suspend()
        return self._device.transmit(waveform, wanted)

    def transmission(self) -> Transmission | None:
        return self._device.transmission() if self._device else None

    def stop_transmitting(self) -> int:
        return self._device.stop_transmitting() if self._device else 0

    def serve(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        pipe, parent = MessagePipe(incoming, outgoing, self._receive), os.getppid()
        # A forked copy of the caller can hold the pipe open after the caller has died.
        while os.getppid() == parent:
            streaming = self._device is not None and self._receiver.streaming
            try:
                request = self._requests.get(block=not streaming, timeout=_PARENT_CHECK_S)
            except Empty:
                if self._device:
                    self._receiver.drain()
                continue
            if request is None:
                return
            number, method, arguments = request
            pipe.send((number, self._answer(method, arguments)))

    def _answer(self, method: str, arguments: tuple[Any, ...]) -> object:
        try:
            return getattr(self, method)(*arguments)
        except WsradioError as error:
            return error
        except OSError as error:
            return DeviceError(f"failed: {error}", CHECK_CABLE)

    def _receive(self, request: _Request | None) -> None:
        """Runs in the pipe's thread, so that silence never waits for a call that is stuck in the driver."""
        if request is None:
            exit_after(_LEAVE_WITHIN_S)
        if self._device and (request is None or request[1] == "stop_transmitting"):
            self._device.interrupt_transmission()
        self._requests.put(request)

    def close(self) -> None:
        exit_after(_LEAVE_WITHIN_S)
        if self._device:
            with suppress(WsradioError, OSError):
                self._device.stop_transmitting()
            self._device.close()


def main() -> None:
    # Libraries print to standard output, so the pipe moves out of their way.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    session = Worker()
    try:
        session.serve(incoming, outgoing)
    finally:
        session.close()
    # Some modules crash or hang as they are unloaded.
    os._exit(0)


if __name__ == "__main__":
    main()
