"""The driver for an RTL-SDR behind an rtl_tcp server.

The server sends a 12-byte greeting, and then only 8-bit samples. A command is 5 bytes: its number, and a
big-endian value. No command gets a reply, and nothing in the stream marks a retune.
"""

import socket
import struct
from contextlib import suppress
from enum import IntEnum
from time import perf_counter

from radio.capture import Tuning
from radio.drivers.address import TcpAddress
from radio.drivers.driver import POLL_S, DeviceDescription, Driver, StreamTiming
from radio.drivers.faults import DeviceError, FaultKind, lower_rate_fix
from radio.drivers.rtlsdr import Tuner, true_tuning, tuner_of_type, whole_rate_hz
from radio.info import RadioInfo
from wscore.units import format_frequency

SETTLE_S = 0.15
_CONNECT_DEADLINE_S = 3.0
# A server can take 5 s to notice that its last client has gone.
_GREETING_DEADLINE_S = 6.5
_MIN_CATCH_UP_S = 0.1
_CATCH_UP_DEADLINE_S = 2.5
_RATE_TOLERANCE = 0.05
# The round trip is taken from the time to connect. That can include a slow name lookup, hence the limit.
_MAX_ROUND_TRIP_S = 0.2
_MAX_IDLE_S = 0.1
# The server sends its samples in buffers of this size.
_SERVER_BUFFER_SAMPLES = 131_072
_GREETING = struct.Struct(">4sII")
_CHECK_SERVER = "Check that rtl_tcp is running there, with -a and -p to match, and that its dongle is in."


class _Command(IntEnum):
    """The numbers of rtl_tcp's commands."""

    FREQUENCY = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    TEST_MODE = 7
    AGC = 8
    DIRECT_SAMPLING = 9
    BIAS_TEE = 14


def parse_greeting(greeting: bytes) -> Tuner:
    """Return the tuner that a greeting names. It is `RTL0`, the tuner's type and its count of gains."""
    if len(greeting) != _GREETING.size or not greeting.startswith(b"RTL0"):
        raise DeviceError("is not an rtl_tcp server", "Check the port.", FaultKind.UNSUPPORTED)
    return tuner_of_type(_GREETING.unpack(greeting)[1])


class RtlTcpDriver(Driver):
    """A connection to an rtl_tcp server. It reconnects to discard the samples that the server has queued."""

    sample_bytes = 2

    def __init__(self, address: TcpAddress, bias_tee: bool) -> None:
        self._address = address
        self._bias_tee = bias_tee
        self._socket: socket.socket | None = None
        self._tuning: Tuning | None = None
        self._odd_byte = b""
        self._tuner, round_trip_s = self._connect()
        model = f"RTL-SDR over rtl_tcp ({self._tuner.name})"
        # The server gives no serial, and the address is no identity: every tunnel ends at 127.0.0.1.
        info = RadioInfo(str(address), "rtltcp", model, None, self._tuner.capabilities())
        self.description = DeviceDescription(info, address, "cu8")
        self.timing = StreamTiming(
            address.settle_s or SETTLE_S + round_trip_s, 0.01 + round_trip_s, jitter_s=0.1
        )

    def tune(self, wanted: Tuning, before: Tuning | None) -> Tuning:
        self._tuning = tuning = true_tuning(wanted)
        if self._socket:
            self._apply(tuning, before)
        return tuning

    def start(self) -> float:
        assert self._tuning
        if not self._socket:
            if self._connect()[0] != self._tuner:
                raise DeviceError("now serves another dongle", "Run the command again.")
            self._apply(self._tuning, None)
        # Setting up takes the server several commands, and until then it samples at some other rate.
        self._discard_for(2 * self.timing.settle_s)
        self._catch_up(self._tuning.sample_rate_hz)
        return perf_counter() - _SERVER_BUFFER_SAMPLES / self._tuning.sample_rate_hz

    def read(self) -> bytes:
        assert self._socket
        try:
            received = self._socket.recv(1 << 20)
        except TimeoutError:
            return b""
        except OSError:
            received = b""
        if not received:
            raise DeviceError("closed the connection", _CHECK_SERVER)
        # TCP can split a sample, and losing one byte would swap I and Q from then on.
        data = self._odd_byte + received
        whole = len(data) & ~1
        self._odd_byte = data[whole:]
        return data[:whole]

    def idle(self) -> None:
        until_s = perf_counter() + _MAX_IDLE_S
        while self._socket and self.read() and perf_counter() < until_s:
            pass

    def stop(self, *, flush: bool) -> None:
        # Only a new connection empties the server's queue, which holds up to 27 s.
        if flush:
            self.close()

    def close(self) -> None:
        if not self._socket:
            return
        # Closing with samples unread resets the connection. The server then drops commands that it has
        # not yet read, and takes 5 s to accept another client.
        with suppress(DeviceError):
            if self._bias_tee:
                self._send(_Command.BIAS_TEE, 0)
                self._discard_for(min(2 * self.timing.settle_s, 1.0))
            self.idle()
        self._socket.close()
        self._socket = None

    def _connect(self) -> tuple[Tuner, float]:
        """Connect, read the greeting and reset the server's modes. Return the tuner and the round trip."""
        began_s = perf_counter()
        try:
            self._socket = socket.create_connection(
                (self._address.host, self._address.port), _CONNECT_DEADLINE_S
            )
        except (OSError, UnicodeError) as error:
            cause = f"cannot be reached ({getattr(error, 'strerror', None) or error})"
            raise DeviceError(cause, _CHECK_SERVER, FaultKind.NO_DEVICE) from None
        round_trip_s = min(perf_counter() - began_s, _MAX_ROUND_TRIP_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(_GREETING_DEADLINE_S)
        greeting = b""
        try:
            while len(greeting) < _GREETING.size and (
                part := self._socket.recv(_GREETING.size - len(greeting))
            ):
                greeting += part
        except TimeoutError:
            fix = "rtl_tcp serves one client at a time: close the other. Or check the port."
            raise DeviceError("accepted the connection, but sent nothing", fix, FaultKind.BUSY) from None
        if not greeting:
            raise DeviceError("closed the connection", _CHECK_SERVER)
        tuner = parse_greeting(greeting)
        self._socket.settimeout(POLL_S)
        self._odd_byte = b""
        # The server keeps whatever its last client set. Offset tuning is left alone: one fork makes
        # that command switch the bias tee.
        for command in (_Command.DIRECT_SAMPLING, _Command.TEST_MODE, _Command.AGC, _Command.PPM):
            self._send(command, 0)
        self._send(_Command.MANUAL_GAIN, 1)
        self._send(_Command.BIAS_TEE, self._bias_tee)
        return tuner, round_trip_s

    def _apply(self, tuning: Tuning, before: Tuning | None) -> None:
        if not before or before.sample_rate_hz != tuning.sample_rate_hz:
            self._send(_Command.RATE, whole_rate_hz(tuning.sample_rate_hz))
        if not before or before.gain_db != tuning.gain_db:
            self._send(_Command.GAIN, round(10 * (tuning.gain_db or 0.0)))
        if not before or before.frequency_hz != tuning.frequency_hz:
            self._send(_Command.FREQUENCY, round(tuning.frequency_hz))

    def _send(self, command: _Command, value: int) -> None:
        assert self._socket
        try:
            self._socket.sendall(struct.pack(">BI", command, value & 0xFFFF_FFFF))
        except OSError:
            raise DeviceError("closed the connection", _CHECK_SERVER) from None

    def _discard_for(self, duration_s: float) -> None:
        until_s = perf_counter() + duration_s
        while perf_counter() < until_s:
            self.read()

    def _catch_up(self, rate_hz: float) -> None:
        """Discard queued samples until they arrive at the sample rate.

        A link that is too slow is refused, because its samples would become older and older.
        """
        began_s, count = perf_counter(), 0
        while (elapsed_s := perf_counter() - began_s) < _CATCH_UP_DEADLINE_S:
            data = self.read()
            count += len(data) // 2
            enough = max((1 - _RATE_TOLERANCE) * rate_hz * elapsed_s, _SERVER_BUFFER_SAMPLES)
            if not data and elapsed_s > _MIN_CATCH_UP_S and count >= enough:
                return
        if not count:
            raise DeviceError("sends no samples", _CHECK_SERVER)
        if count > (1 + _RATE_TOLERANCE) * rate_hz * elapsed_s + 2 * _SERVER_BUFFER_SAMPLES:
            raise DeviceError("is still sending old samples", lower_rate_fix())
        if count < (1 - _RATE_TOLERANCE) * rate_hz * elapsed_s - _SERVER_BUFFER_SAMPLES:
            carried, needed = (format_frequency(round(hz, -4), "S/s") for hz in (count / elapsed_s, rate_hz))
            raise DeviceError(f"delivers only {carried} of {needed}", lower_rate_fix())
