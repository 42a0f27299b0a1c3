"""The other end of the bus: an agent's or an operator's connection to the controller."""

import time
from collections.abc import Iterator
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from wscore.errors import InputError, NetworkError
from wsradio.network.bus.addresses import require_loopback
from wsradio.network.bus.keys import KeyPair
from wsradio.network.protocol.messages import (
    AnyMessage,
    Message,
    OtherVersionError,
    Refusal,
    Reply,
    decode,
    encode,
    refusal,
)

_MAX_REPLY_BYTES = 256 << 20
_QUEUED_MESSAGES = 64
_FAREWELL_MS = 200
_PING_MS, _DEAD_AFTER_MS = 2_000, 10_000
_POLL_MS = 50


class Link:
    """It reconnects by itself. `keys` are our own pair and the controller's public key."""

    def __init__(
        self,
        address: str,
        keys: tuple[KeyPair, str] | None = None,
        context: "zmq.Context[zmq.Socket[bytes]] | None" = None,
    ) -> None:
        if keys is None:
            require_loopback(address)
        self.address = address
        self._context, self._owns_context = context or zmq.Context(), context is None
        self.socket: zmq.Socket[bytes] = self._context.socket(zmq.DEALER)
        socket = self.socket
        socket.linger = _FAREWELL_MS
        # Nothing queues for a controller that is away: it would be stale by the time that it arrived.
        socket.immediate = True
        socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
        socket.maxmsgsize = _MAX_REPLY_BYTES
        socket.ipv6 = "[" in address
        socket.heartbeat_ivl, socket.heartbeat_timeout = _PING_MS, _DEAD_AFTER_MS
        self._monitor = None
        if keys:
            ours, controllers = keys
            socket.curve_publickey = ours.public_key.encode()
            socket.curve_secretkey = ours.secret_key.encode()
            socket.curve_serverkey = controllers.encode()
            self._monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise NetworkError(f"cannot connect to {address} ({error})", "Check the address.") from None

    def close(self) -> None:
        if self._monitor:
            self.socket.disable_monitor()
            self._monitor.close(0)
        self.socket.close()
        if self._owns_context:
            self._context.term()

    def wait_for_connection(self, timeout_s: float) -> bool:
        return bool(self.socket.poll(round(timeout_s * 1e3), zmq.POLLOUT))

    def send(self, message: Message) -> bool:
        """False if there is no connection to send it on."""
        try:
            self.socket.send(encode(message), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self) -> Iterator[AnyMessage]:
        """What has arrived. A malformed message counts as lost, and one of another version as a refusal."""
        while True:
            try:
                content = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            try:
                yield decode(content)
            except OtherVersionError as error:
                yield refusal(str(error))
            except InputError:
                continue

    def check_admitted(self) -> None:
        if self._monitor and self._monitor.poll(0):
            recv_monitor_message(self._monitor)
            fix = "List its public key in the controller's site file, and restart the controller."
            raise NetworkError(f"the controller at {self.address} does not accept this key", fix)

    def ask(self, request: Message, timeout_s: float) -> dict[str, Any]:
        """The content of the controller's reply. A refusal is raised."""
        deadline_s, sent = time.monotonic() + timeout_s, False
        while time.monotonic() < deadline_s:
            self.check_admitted()
            sent = sent or (self.wait_for_connection(_POLL_MS / 1e3) and self.send(request))
            for answer in self.receive() if sent and self.socket.poll(_POLL_MS) else ():
                if isinstance(answer, Reply):
                    return answer.content
                if isinstance(answer, Refusal):
                    kind = NetworkError if answer.forbidden else InputError
                    raise kind(f"the controller refuses: {answer.reason}")
        fix = "Start it with wsradio controller, and check that its site file has the same address and keys."
        raise NetworkError(f"no controller answered at {self.address} within {timeout_s:g} s", fix)
