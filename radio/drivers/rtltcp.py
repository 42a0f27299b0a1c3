"""A dongle behind an rtl_tcp server, which takes commands without a reply and marks no retune."""

import socket
import struct
from contextlib import suppress
from enum import IntEnum
from time import perf_counter

from radio.capture import Tuning
from radio.drivers.address import TcpAddress
from radio.drivers.driver import POLL_S, DeviceDescription, Driver, StreamTiming
from radio.drivers.faults import LOWER_RATE, DeviceError, FaultKind
from radio.drivers.rtlsdr import Tuner, true_tuning, tuner_of_type, whole_rate_hz
from radio.info import RadioInfo
from wscore.units import format_frequency

SETTLE_S = 0.15
_CONNECT_DEADLINE_S = 3.0
# A server can take 5 s to notice that its last client has gone.
_GREETING_DEADLINE_S = 6.5
_LEAST_CATCH_UP_S = 0.1
_CATCH_UP_DEADLINE_S = 2.5
_PACE_TOLERANCE = 0.05
# Connecting also takes a name lookup, which says nothing about the link.
_LONGEST_ROUND_TRIP_S = 0.2
_LONGEST_IDLE_S = 0.1
_SERVER_BUFFER_SAMPLES = 131_072
_GREETING = struct.Struct(">4sII")
_CHECK_SERVER = "Check that rtl_tcp is running there, with -a and -p to match, and that its dongle is in."


class _Set(IntEnum):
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
    if len(greeting) != _GREETING.size or not greeting.startswith(b"RTL0"):
        raise DeviceError("is not an rtl_tcp server", "Check the port.", FaultKind.UNSUPPORTED)
    return tuner_of_type(_GREETING.unpack(greeting)[1])


class RtlTcpDriver(Driver):
    sample_bytes = 2

    def __init__(self, address: TcpAddress, bias_tee: bool) -> None:
        self._address = address
        self._bias_tee = bias_tee
        self._socket: socket.socket | None = None
        self._tuning: Tuning | None = None
        self._odd_byte = b""
        self._tuner, round_trip_s = self._connect()
        model = f"RTL-SDR over rtl_tcp ({self._tuner.name})"
        # The server gives no serial, and an address is none: every tunnel ends at the same one.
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
        # TCP can cut a sample in two, and a lost half would swap I and Q from then on.
        data = self._odd_byte + received
        whole = len(data) & ~1
        self._odd_byte = data[whole:]
        return data[:whole]

    def idle(self) -> None:
        until_s = perf_counter() + _LONGEST_IDLE_S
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
                self._send(_Set.BIAS_TEE, 0)
                self._discard_for(min(2 * self.timing.settle_s, 1.0))
            self.idle()
        self._socket.close()
        self._socket = None

    def _connect(self) -> tuple[Tuner, float]:
        began_s = perf_counter()
        try:
            self._socket = socket.create_connection(
                (self._address.host, self._address.port), _CONNECT_DEADLINE_S
            )
        except (OSError, UnicodeError) as error:
            cause = f"cannot be reached ({getattr(error, 'strerror', None) or error})"
            raise DeviceError(cause, _CHECK_SERVER, FaultKind.NO_DEVICE) from None
        round_trip_s = min(perf_counter() - began_s, _LONGEST_ROUND_TRIP_S)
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
            raise DeviceError("took the connection and said nothing", fix, FaultKind.BUSY) from None
        if not greeting:
            raise DeviceError("closed the connection", _CHECK_SERVER)
        tuner = parse_greeting(greeting)
        self._socket.settimeout(POLL_S)
        self._odd_byte = b""
        # The server keeps whatever its last client set. Offset tuning is left alone: one fork makes
        # that command switch the bias tee.
        for setting in (_Set.DIRECT_SAMPLING, _Set.TEST_MODE, _Set.AGC, _Set.PPM):
            self._send(setting, 0)
        self._send(_Set.MANUAL_GAIN, 1)
        self._send(_Set.BIAS_TEE, self._bias_tee)
        return tuner, round_trip_s

    def _apply(self, tuning: Tuning, before: Tuning | None) -> None:
        if not before or before.sample_rate_hz != tuning.sample_rate_hz:
            self._send(_Set.RATE, whole_rate_hz(tuning.sample_rate_hz))
        if not before or before.gain_db != tuning.gain_db:
            self._send(_Set.GAIN, round(10 * (tuning.gain_db or 0.0)))
        if not before or before.frequency_hz != tuning.frequency_hz:
            self._send(_Set.FREQUENCY, round(tuning.frequency_hz))

    def _send(self, setting: _Set, value: int) -> None:
        assert self._socket
        try:
            self._socket.sendall(struct.pack(">BI", setting, value & 0xFFFF_FFFF))
        except OSError:
            raise DeviceError("closed the connection", _CHECK_SERVER) from None

    def _discard_for(self, duration_s: float) -> None:
        until_s = perf_counter() + duration_s
        while perf_counter() < until_s:
            self.read()

    def _catch_up(self, rate_hz: float) -> None:
        """Read until samples come as fast as they are taken. On a slow link they would only grow older."""
        began_s, count = perf_counter(), 0
        while (elapsed_s := perf_counter() - began_s) < _CATCH_UP_DEADLINE_S:
            data = self.read()
            count += len(data) // 2
            enough = max((1 - _PACE_TOLERANCE) * rate_hz * elapsed_s, _SERVER_BUFFER_SAMPLES)
            if not data and elapsed_s > _LEAST_CATCH_UP_S and count >= enough:
                return
        if not count:
            raise DeviceError("sends no samples", _CHECK_SERVER)
        if count > (1 + _PACE_TOLERANCE) * rate_hz * elapsed_s + 2 * _SERVER_BUFFER_SAMPLES:
            raise DeviceError("is still sending old samples", LOWER_RATE)
        if count < (1 - _PACE_TOLERANCE) * rate_hz * elapsed_s - _SERVER_BUFFER_SAMPLES:
            carried, needed = (format_frequency(round(hz, -4), "S/s") for hz in (count / elapsed_s, rate_hz))
            raise DeviceError(f"delivers only {carried} of {needed}", LOWER_RATE)
