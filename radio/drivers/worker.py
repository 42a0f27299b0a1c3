"""The worker process's program. It answers requests in order, and reads the radio between them."""

import os
import signal
import sys
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import IO, TYPE_CHECKING, Any

from radio.arrivals import ArrivalLog
from radio.capture import Tuning
from radio.drivers.address import Address, DongleAddress, TcpAddress
from radio.drivers.driver import DeviceDescription, Driver, exit_after
from radio.drivers.faults import CHECK_CABLE, DeviceError
from radio.drivers.process import MessagePipe, mark_parameter
from radio.drivers.receive_buffer import ReceiveBuffer
from radio.drivers.rtlsdr import DongleList, RtlSdrDriver, enumerate_dongles
from radio.transmission import Transmission, Waveform
from wscore.arguments import spelling_parameters
from wscore.errors import WsradioError

if TYPE_CHECKING:
    from radio.drivers.soapy_modules import SoapyInventory

_MAX_READ_S = 0.5
_PARENT_CHECK_S = 0.25
_EXIT_DEADLINE_S = 3.0
_NO_CALLER = -1
"""The number of a request whose reply nobody waits for."""

_Request = tuple[int, str, tuple[Any, ...]]


class Worker:
    """Serves one caller, for at most one radio. A request names one of the methods above `serve`."""

    _buffer: ReceiveBuffer

    def __init__(self) -> None:
        self._driver: Driver | None = None
        self._requests: SimpleQueue[_Request | None] = SimpleQueue()

    def enumerate_dongles(self, library: str) -> DongleList:
        return enumerate_dongles(library)

    def enumerate_soapy(self, network: bool) -> "SoapyInventory":
        from radio.drivers.soapy_modules import enumerate_soapy

        return enumerate_soapy(network=network)

    def open(self, address: Address, bias_tee: bool, library: str) -> DeviceDescription:
        """Open the radio at `address`. `library` is the choice of librtlsdr, for a dongle on USB."""
        # The other drivers are imported only when they are needed, so that a dongle opens sooner.
        if isinstance(address, DongleAddress):
            self._driver = RtlSdrDriver(address, bias_tee, library)
        elif isinstance(address, TcpAddress):
            from radio.drivers.rtltcp import RtlTcpDriver

            self._driver = RtlTcpDriver(address, bias_tee)
        else:
            from radio.drivers.soapy import SoapyDriver

            self._driver = SoapyDriver(address, bias_tee)
        self._buffer = ReceiveBuffer(self._driver)
        return self._driver.description

    def tune(self, wanted: Tuning, quickly: bool = False) -> tuple[Tuning, float | None]:
        """Tune. Return the settings that the radio really has, and its filter's width if it reports that."""
        assert self._driver
        return self._buffer.tune(wanted, quickly), self._driver.filter_width_hz

    def begin_tune(self, wanted: Tuning, quickly: bool) -> None:
        """Answer at once, and then tune. After a failure, the next `tune` tries again and reports it."""
        self._requests.put((_NO_CALLER, "tune", (wanted, quickly)))

    def restart(self) -> float:
        return self._buffer.restart()

    def read(self, count: int) -> tuple[bytes, int] | None:
        """Read from the buffer. Return None after 0.5 s, or if another request waits, to be asked again."""
        until_s = monotonic() + _MAX_READ_S
        return self._buffer.read(count, lambda: monotonic() > until_s or not self._requests.empty())

    def time_stream(self, duration_s: float) -> ArrivalLog:
        return self._buffer.time_stream(duration_s)

    def transmit(self, waveform: Waveform, wanted: Transmission) -> tuple[Transmission, str]:
        """Start a transmission, and return it with any warning. The receiver stops if it must."""
        assert self._driver
        if self._driver.disturbs_receiver(waveform.sample_rate_hz):
            self._buffer.suspend()
        return self._driver.transmit(waveform, wanted), self._driver.transmit_warning()

    def transmission(self) -> Transmission | None:
        return self._driver.transmission() if self._driver else None

    def stop_transmitting(self) -> int:
        return self._driver.stop_transmitting() if self._driver else 0

    def serve(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        """Answer requests until the caller closes the pipe or dies."""
        pipe, parent = MessagePipe(incoming, outgoing, self._on_request), os.getppid()
        # A forked copy of the caller can hold the pipe open after the caller has died.
        while os.getppid() == parent:
            streaming = self._driver is not None and self._buffer.streaming
            try:
                request = self._requests.get(block=not streaming, timeout=_PARENT_CHECK_S)
            except Empty:
                if self._driver:
                    self._buffer.drain()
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

    def _on_request(self, request: _Request | None) -> None:
        """Queue a request. This runs in the pipe's thread, so a stop never waits for a call that hangs."""
        if request is None:
            exit_after(_EXIT_DEADLINE_S)
        if self._driver and (request is None or request[1] == "stop_transmitting"):
            self._driver.interrupt_transmission()
        self._requests.put(request)
        if self._driver:
            self._driver.interrupt_read()

    def close(self) -> None:
        """Stop the transmitter and close the radio. The process ends if that takes too long."""
        exit_after(_EXIT_DEADLINE_S)
        if self._driver:
            with suppress(WsradioError, OSError):
                self._driver.stop_transmitting()
            self._driver.close()


def main() -> None:
    """Serve requests on stdin and stdout, and then exit."""
    # Libraries print to standard output, so the pipe moves to other file descriptors.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    worker = Worker()
    try:
        with spelling_parameters(mark_parameter):
            worker.serve(incoming, outgoing)
    finally:
        worker.close()
    # Some modules crash or hang as they are unloaded.
    os._exit(0)


if __name__ == "__main__":
    main()
