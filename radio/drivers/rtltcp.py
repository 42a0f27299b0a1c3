"""The driver for a radio behind rtl_tcp, or behind another server of its protocol.

The server sends a greeting, and then only samples. A command is 5 bytes: its number, and a big-endian value.
No command gets a reply, nothing in the stream marks a retune, and only the pace of the samples shows
whether a rate was accepted.
"""

import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from time import perf_counter

from radio.arrivals import ArrivalLog
from radio.capture import Tuning
from radio.drivers.address import TcpAddress
from radio.drivers.driver import POLL_S, DeviceDescription, Driver, StreamTiming
from radio.drivers.faults import DeviceError, FaultKind, WrongRateError, lower_rate_fix
from radio.drivers.rtlsdr import R820T
from radio.drivers.rtltcp_servers import (
    GREETING,
    AirspyServer,
    Commands,
    DongleServer,
    ServerCommand,
    identify_server,
)
from radio.info import RadioInfo
from radio.recordings.datatypes import DATATYPES
from wscore.arguments import parameter
from wscore.units import format_frequency

SETTLE_S = 0.15
_CONNECT_DEADLINE_S = 3.0
# A server can take 5 s to notice that its last client has gone.
_GREETING_DEADLINE_S = 6.5
_FIRST_SAMPLE_DEADLINE_S = 5.0
# The round trip is taken from the time to connect. That can include a slow name lookup, hence the limit.
_MAX_ROUND_TRIP_S = 0.2

# A rate is measured for longer only while the arrival times leave it in doubt.
_MIN_MEASURE_S = 0.3
_MIN_WINDOW_S = 0.25
_MEASURE_DEADLINE_S = 8.0
_CHECK_EVERY_S = 0.02
_RATE_TOLERANCE = 0.01
# The share of its samples that a server may lose all the time.
_MAX_SHORTFALL = 0.06
# A window this long shows the rate even if the samples come in bursts.
_LONG_WINDOW_S = 2.5
# A window this short can fit between the losses of a busy server.
_SHORT_WINDOW_S = 1.0
_SERVER_BUFFER_SAMPLES = 131_072
# The queue is empty when samples no longer come this much faster than they are taken.
_CATCH_UP_TOLERANCE = 0.1
_CHECK_SERVER = (
    "Check that rtl_tcp is running there, with -a and -p to match, and that its dongle is in. "
    "Android's server must be started again for each connection."
)


class RtlTcpDriver(Driver):
    """One connection to a server, which is read all the time so that no queue builds up there.

    Reconnecting would empty that queue too, but it ends Android's server.
    """

    streams_when_idle = True

    def __init__(self, address: TcpAddress, bias_tee: bool) -> None:
        self._bias_tee, self._named_settle_s = bias_tee, address.settle_s
        self._partial_sample = b""
        self._rate_hz = 0.0
        self._confirmed_rates_hz: set[float] = set()
        self._first_arrival_s: float | None = None
        self._socket, round_trip_s = _connect(address)
        self._settle_s = address.settle_s or SETTLE_S + round_trip_s
        self.timing = StreamTiming(self._settle_s, 0.01 + round_trip_s, jitter_s=0.1)
        if not (greeting := self._receive(GREETING.size)):
            raise DeviceError("closed the connection", _CHECK_SERVER)
        self._server = server = identify_server(greeting, self._receive)
        self._socket.settimeout(POLL_S)
        self.sample_bytes = DATATYPES[server.datatype].sample_bytes
        # The time that the server may still need for its radio, from `_commanded_s`. Starting takes some.
        self._commanded_s, self._pending_s = perf_counter(), 0.0 if address.settle_s else server.change_s
        self._send(server.setup(bias_tee))
        if isinstance(server, AirspyServer):
            server.identify(rate_hz := self._measure_rate(server.possible_rates_hz)[0])
            self._confirmed_rates_hz.add(rate_hz)
        # The server gives no serial, and the address is no identity: every tunnel ends at 127.0.0.1.
        former = None if isinstance(server, DongleServer) else DongleServer(R820T).model
        info = RadioInfo(str(address), "rtltcp", server.model, None, server.limits, former_model=former)
        self.description = DeviceDescription(info, address, server.datatype, wraps=server.wraps)

    def tune(self, wanted: Tuning, before: Tuning | None) -> Tuning:
        tuning = self._server.true_tuning(wanted)
        commands = self._server.retune(tuning, before)
        changes = 0 if self._named_settle_s else len(commands) + self._server.resets_gain(tuning, before)
        waits_s, now_s = changes * self._server.change_s, perf_counter()
        if self._first_arrival_s is not None:
            self._pending_s = max(self._ready_s - now_s, 0.0)
        self._commanded_s, self._pending_s = now_s, self._pending_s + waits_s
        self.timing = replace(self.timing, settle_s=self._settle_s + waits_s)
        self._send(commands)
        self._rate_hz = tuning.sample_rate_hz
        return tuning

    def start(self) -> float:
        if self._rate_hz in self._confirmed_rates_hz:
            arrivals = self._catch_up()
        else:
            rate_hz, arrivals = self._measure_rate([self._rate_hz])
            if rate_hz != self._rate_hz:
                if not self._only_falls_behind(rate_hz / self._rate_hz):
                    raise _wrong_rate_error(rate_hz, self._rate_hz)
                arrivals = self._catch_up()
            self._confirmed_rates_hz.add(self._rate_hz)
        return arrivals.next_due_s(self._rate_hz, _LONG_WINDOW_S)

    def read(self) -> bytes:
        try:
            received = self._socket.recv(1 << 20)
        except TimeoutError:
            return b""
        except OSError:
            received = b""
        if not received:
            raise DeviceError("closed the connection", _CHECK_SERVER)
        self._first_arrival_s = self._first_arrival_s or perf_counter()
        # TCP can split a sample, and losing one byte would swap I and Q from then on.
        data = self._partial_sample + received
        whole = len(data) - len(data) % self.sample_bytes
        self._partial_sample = data[whole:]
        return data[:whole]

    def stop(self, *, flush: bool) -> None:
        """Do nothing: the server never stops, and `start` reads until its queue is empty."""

    def close(self) -> None:
        # Closing with samples unread resets the connection. The server then drops commands that it has
        # not yet read, and takes 5 s to accept another client.
        with suppress(DeviceError):
            if self._bias_tee:
                self._send([(ServerCommand.BIAS_TEE, 0)])
                self._discard_until(perf_counter() + min(2 * self._settle_s + self._server.change_s, 1.5))
            until_s = perf_counter() + 0.1
            while self.read() and perf_counter() < until_s:
                pass
        self._socket.close()

    @property
    def _ready_s(self) -> float:
        """When the server has obeyed every command so far. It may read none before its first samples."""
        return max(self._commanded_s, self._first_arrival_s or 0.0) + self._pending_s

    def _receive(self, count: int) -> bytes:
        """Return `count` bytes of the greeting, or fewer if the server closes the connection."""
        data = b""
        try:
            while len(data) < count and (part := self._socket.recv(count - len(data))):
                data += part
        except TimeoutError:
            fix = "rtl_tcp serves one client at a time: close the other. Or check the port."
            raise DeviceError("accepted the connection, but sent nothing", fix, FaultKind.BUSY) from None
        except OSError:
            raise DeviceError("closed the connection", _CHECK_SERVER) from None
        return data

    def _send(self, commands: Commands) -> None:
        try:
            for command, value in commands:
                self._socket.sendall(struct.pack(">BI", command, value & 0xFFFF_FFFF))
        except OSError:
            raise DeviceError("closed the connection", _CHECK_SERVER) from None

    def _discard_until(self, until_s: float) -> None:
        while perf_counter() < until_s:
            self.read()

    def _wait_until_ready(self) -> None:
        """Discard samples until some have come, and the server has had time for every command."""
        until_s = perf_counter() + _FIRST_SAMPLE_DEADLINE_S
        while not self.read():
            if perf_counter() > until_s:
                raise DeviceError("sends no samples", _CHECK_SERVER)
        self._discard_until(self._ready_s)

    def _log_arrivals(self, arrivals: ArrivalLog, duration_s: float) -> None:
        """Discard samples for `duration_s`, and then until some have come and no more are waiting."""
        began_s, count = perf_counter(), arrivals.count
        while (elapsed_s := perf_counter() - began_s) < duration_s + _FIRST_SAMPLE_DEADLINE_S:
            if data := self.read():
                arrivals.add(len(data) // self.sample_bytes, perf_counter())
            # Some servers send so often that the socket is never found empty.
            if arrivals.count > count and elapsed_s > duration_s + bool(data) * _CHECK_EVERY_S:
                return
        raise DeviceError("sends no samples", _CHECK_SERVER)

    def _measure_rate(self, expected_hz: Sequence[float]) -> tuple[float, ArrivalLog]:
        """Return the stream's rate and its arrivals. A rate within 1% of one expected is given as that."""
        self._wait_until_ready()
        arrivals = ArrivalLog()
        # Setting up takes the server several commands, and until then it samples at some other rate.
        self._log_arrivals(arrivals, max(2 * self._settle_s, _MIN_MEASURE_S))
        while (rate_hz := judge_rate(arrivals, expected_hz)) is None:
            self._log_arrivals(arrivals, _CHECK_EVERY_S)
        return rate_hz, arrivals

    def _only_falls_behind(self, share: float) -> bool:
        """Return whether a server that sends only this share of the samples has accepted the rate.

        It has if it sends the same share at another rate. Its signals are then at their true frequencies, and
        what is missing becomes gaps. A server that keeps its own rate does not follow.
        """
        others_hz = filter(self._server.limits.supports_rate, (0.8 * self._rate_hz, 1.25 * self._rate_hz))
        if not 1 - _MAX_SHORTFALL <= share < 1 or not (other_hz := next(others_hz, None)):
            return False
        self._change_rate(other_hz)
        self._log_arrivals(arrivals := ArrivalLog(), _LONG_WINDOW_S)
        self._change_rate(self._rate_hz)
        return abs(arrivals.rate_hz(arrivals.span_s) / other_hz - share) < _MAX_SHORTFALL / 2

    def _change_rate(self, rate_hz: float) -> None:
        self._send([self._server.rate_command(rate_hz)])
        self._discard_until(perf_counter() + self._settle_s + self._server.change_s)

    def _catch_up(self) -> ArrivalLog:
        """Discard queued samples until they arrive at the sample rate, and return their arrivals.

        A link that has become too slow is refused, because its samples would become older and older.
        """
        self._wait_until_ready()
        arrivals = ArrivalLog()
        self._log_arrivals(arrivals, _MIN_MEASURE_S)
        while (span_s := arrivals.span_s) < _MEASURE_DEADLINE_S:
            window_s = min(span_s, max(span_s / 2, _MIN_MEASURE_S))
            if arrivals.keeps_rate(self._rate_hz, window_s, _CATCH_UP_TOLERANCE, parts=2):
                return arrivals
            self._log_arrivals(arrivals, _CHECK_EVERY_S)
        # Unlike a wrong rate from the start, a new connection may cure this.
        if (rate_hz := arrivals.rate_hz(span_s)) > self._rate_hz:
            raise DeviceError("is still sending old samples", lower_rate_fix())
        raise DeviceError(_wrong_rate_error(rate_hz, self._rate_hz).cause, lower_rate_fix())


def judge_rate(arrivals: ArrivalLog, expected_hz: Sequence[float]) -> float | None:
    """Return the expected rate that the arrivals show, or another if they show that, or None if in doubt.

    If whole buffers are held back and sent in bursts, the delay of the newest in each burst drifts by up to
    one buffer. That looks like an error of rate until the window is long enough.
    """
    span_s, pauses_s = arrivals.span_s, arrivals.pauses_s
    buffer_s = _SERVER_BUFFER_SAMPLES / min(expected_hz)
    in_bursts = pauses_s[pauses_s > 1.5 * buffer_s].sum() > span_s / 2
    if span_s < (_LONG_WINDOW_S if in_bursts else _MIN_WINDOW_S):
        return None
    windows_s = {span_s, min(span_s, _LONG_WINDOW_S), span_s if in_bursts else min(span_s, _SHORT_WINDOW_S)}
    for rate_hz, window_s in product(expected_hz, windows_s):
        if arrivals.keeps_rate(rate_hz, window_s, _RATE_TOLERANCE):
            return rate_hz
    if span_s < (window_s := max(_LONG_WINDOW_S, 0.8 * span_s)):
        return None
    rate_hz = arrivals.rate_hz(window_s)
    error, nearest_hz = min((abs(rate_hz / hz - 1), hz) for hz in expected_hz)
    if span_s > _MEASURE_DEADLINE_S:
        return nearest_hz if error < 1.5 * _RATE_TOLERANCE else rate_hz
    is_clear = error > 1.5 * _RATE_TOLERANCE + buffer_s / window_s
    return rate_hz if is_clear and arrivals.keeps_rate(rate_hz, window_s, _RATE_TOLERANCE) else None


def _connect(address: TcpAddress) -> tuple[socket.socket, float]:
    """Return a socket that is connected to the server, and the round trip."""
    began_s = perf_counter()
    try:
        connection = socket.create_connection((address.host, address.port), _CONNECT_DEADLINE_S)
    except (OSError, UnicodeError) as error:
        cause = f"cannot be reached ({getattr(error, 'strerror', None) or error})"
        raise DeviceError(cause, _CHECK_SERVER, FaultKind.NO_DEVICE) from None
    round_trip_s = min(perf_counter() - began_s, _MAX_ROUND_TRIP_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.settimeout(_GREETING_DEADLINE_S)
    return connection, round_trip_s


def _wrong_rate_error(rate_hz: float, wanted_hz: float) -> WrongRateError:
    # The user is told to give this rate, so a usual one is named exactly.
    usual_hz = (step_hz * round(rate_hz / step_hz) for step_hz in (500e3, 256e3))
    rate_hz = next((hz for hz in usual_hz if abs(hz - rate_hz) < _RATE_TOLERANCE * hz), round(rate_hz, -4))
    found, wanted = (format_frequency(round(hz), "S/s") for hz in (rate_hz, wanted_hz))
    if rate_hz > wanted_hz:
        fix = f"The server keeps its own rate. Give that rate, exactly, as {parameter('sample_rate_hz')}."
        return WrongRateError(f"sends {found} when asked for {wanted}", fix, FaultKind.UNSUPPORTED)
    fix = f"{lower_rate_fix()} If the server keeps its own rate, give exactly that."
    return WrongRateError(f"delivers only {found} of {wanted}", fix, FaultKind.UNSUPPORTED)
