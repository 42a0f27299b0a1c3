"""The bus: ZeroMQ sockets between the controller (ROUTER) and its agents and operators (DEALER).

With keys it uses CURVE and admits only the listed ones. Without keys it works only on loopback.
"""

import time
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from wscore.arguments import parameter
from wscore.errors import FileError, InputError, NetworkError
from wscore.files.text import FilePath
from wsradio.network.messages import (
    MAX_MESSAGE_BYTES,
    AnyMessage,
    Message,
    ProtocolVersionError,
    Refusal,
    Reply,
    decode,
    encode,
    refusal,
)
from wsradio.network.security import KeyPair, read_key_pair, require_loopback
from wsradio.network.site import Site

MESSAGES_PER_S = 100.0
MESSAGE_BURST = 200.0

_MAX_SENDERS = 50_000
_BATCH = 500
_LISTEN_BACKLOG = 4096
_SERVER_PING_MS, _SERVER_TIMEOUT_MS = 10_000, 30_000
_MAX_REPLY_BYTES = 256 << 20
_QUEUED_MESSAGES = 64
_LINGER_MS = 200
_CLIENT_PING_MS, _CLIENT_TIMEOUT_MS = 2_000, 10_000
_POLL_MS = 50


class RateLimiter:
    """A token bucket for each sender: `burst` tokens at most, refilled at `per_s`."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._buckets: OrderedDict[object, tuple[float, float]] = OrderedDict()

    def admits(self, sender: object, now_s: float) -> bool:
        """Take one of the sender's tokens, and return whether there was one."""
        tokens, last_s = self._buckets.pop(sender, (self._burst, now_s))
        tokens = min(tokens + (now_s - last_s) * self._per_s, self._burst)
        self._buckets[sender] = (tokens - 1 if tokens >= 1 else tokens, now_s)
        if len(self._buckets) > _MAX_SENDERS:
            self._buckets.popitem(last=False)
        return tokens >= 1


@dataclass(frozen=True)
class KeyOwner:
    """The agent or operator that the site file lists for a public key."""

    role: Literal["agent", "operator"]
    name: str


@dataclass(frozen=True)
class ReceivedMessage:
    """A valid message. `route` is where to send the answer, and `sender` is None on a bus without keys."""

    route: bytes
    sender: KeyOwner | None
    message: AnyMessage


@dataclass(frozen=True)
class RejectedMessage:
    """A message or connection that was refused. `route` is None where the sender gets no answer."""

    route: bytes | None
    sender: KeyOwner | None
    reason: str


class BusServer:
    """The controller's end of the bus. `allowed` maps public keys to owners. Port `*` takes a free one."""

    def __init__(
        self, address: str, keys: KeyPair | None = None, allowed: Mapping[str, KeyOwner] | None = None
    ) -> None:
        if keys is None:
            require_loopback(address)
        self._allowed = allowed or {}
        self._secure = keys is not None
        self._limiter = RateLimiter(MESSAGES_PER_S, MESSAGE_BURST)
        self._context = zmq.Context()
        self._context.linger = 0
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        self._router = router = self._context.socket(zmq.ROUTER)
        # ZeroMQ drops the connection silently at its limit. Our own limit is lower, so it is logged.
        router.maxmsgsize = 4 * MAX_MESSAGE_BYTES
        router.sndhwm = router.rcvhwm = _QUEUED_MESSAGES
        router.backlog = _LISTEN_BACKLOG
        router.ipv6 = "[" in address
        router.heartbeat_ivl, router.heartbeat_timeout = _SERVER_PING_MS, _SERVER_TIMEOUT_MS
        if keys:
            router.curve_server, router.curve_secretkey = True, keys.secret_key.encode()
            router.zap_domain = b"wsradio"
            router.zap_enforce_domain = 1
        try:
            router.bind(address)
        except zmq.ZMQError as error:
            self.close()
            fix = "Stop what is using it, or change controller.address to a free port of this machine's IP."
            cause = f"cannot listen on {address} ({zmq.strerror(error.errno or 0)})"
            raise NetworkError(cause, fix) from None
        self.address = router.getsockopt_string(zmq.LAST_ENDPOINT)
        self.sockets = (self._router, self._zap)

    def close(self) -> None:
        """Close the sockets, dropping anything unsent."""
        self._context.destroy()

    def send(self, route: bytes, message: Message) -> None:
        """Send without blocking. What cannot be delivered is dropped, since the next report asks again."""
        self._router.send(route, zmq.SNDMORE)
        self._router.send(encode(message))

    def receive(self, now_s: float) -> Iterator[ReceivedMessage | RejectedMessage]:
        """Yield what has arrived, but at most one batch, so that a flood cannot delay the timers."""
        yield from self._authenticate()
        for _ in range(_BATCH):
            try:
                route, *frames = self._router.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            yield self._validate(route.bytes, frames, now_s)

    def _validate(
        self, route: bytes, frames: list[zmq.Frame], now_s: float
    ) -> ReceivedMessage | RejectedMessage:
        """Apply the limits on rate and size to a message, and decode it."""
        sender = self._allowed[str(frames[0].get("User-Id"))] if self._secure else None
        if not self._limiter.admits(sender or route, now_s):
            return RejectedMessage(None, sender, f"over the limit of {MESSAGES_PER_S:g} messages a second")
        if len(frames) != 1:
            return RejectedMessage(route, sender, "a message has one frame")
        if len(frames[0]) > MAX_MESSAGE_BYTES:
            return RejectedMessage(route, sender, f"over the limit of {MAX_MESSAGE_BYTES >> 10} kB")
        try:
            return ReceivedMessage(route, sender, decode(frames[0].bytes))
        except InputError as error:
            return RejectedMessage(route, sender, str(error))

    def _authenticate(self) -> Iterator[RejectedMessage]:
        """Answer ZeroMQ's authentication requests (ZAP, ZeroMQ RFC 27). CURVE alone admits any key."""
        for _ in range(_BATCH):
            if not self._zap.poll(0):
                return
            version, number, _, host, _, _, *credentials = self._zap.recv_multipart()
            key = z85.encode(credentials[0]) if credentials else b""
            listed = key.decode() in self._allowed
            self._zap.send_multipart([version, number, b"200" if listed else b"400", b"", key, b""])
            if not listed:
                yield RejectedMessage(
                    None, None, f"the key {key.decode()} from {host.decode()} is not listed"
                )


class BusClient:
    """An agent's or operator's connection to the controller. It reconnects by itself.

    `keys` are our own pair and the controller's public key.
    """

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
        socket.linger = _LINGER_MS
        # Queue nothing while disconnected: it would be out of date when it arrived.
        socket.immediate = True
        socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
        socket.maxmsgsize = _MAX_REPLY_BYTES
        socket.ipv6 = "[" in address
        socket.heartbeat_ivl, socket.heartbeat_timeout = _CLIENT_PING_MS, _CLIENT_TIMEOUT_MS
        self._monitor = None
        if keys:
            ours, controller_key = keys
            socket.curve_publickey = ours.public_key.encode()
            socket.curve_secretkey = ours.secret_key.encode()
            socket.curve_serverkey = controller_key.encode()
            self._monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise NetworkError(f"cannot connect to {address} ({error})", "Check the address.") from None

    def close(self) -> None:
        """Close the connection, after a short wait for the last message to go out."""
        if self._monitor:
            self.socket.disable_monitor()
            self._monitor.close(0)
        self.socket.close()
        if self._owns_context:
            self._context.term()

    def wait_for_connection(self, timeout_s: float) -> bool:
        """Return whether the connection is up within this time."""
        return bool(self.socket.poll(round(timeout_s * 1e3), zmq.POLLOUT))

    def send(self, message: Message) -> bool:
        """Send without blocking. Return False if there is no connection, or its queue is full."""
        try:
            self.socket.send(encode(message), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self) -> Iterator[AnyMessage]:
        """Yield what has arrived. A malformed message is dropped, and another version gives a `Refusal`."""
        while True:
            try:
                content = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            try:
                yield decode(content)
            except ProtocolVersionError as error:
                yield refusal(str(error))
            except InputError:
                continue

    def check_admitted(self) -> None:
        """Raise `NetworkError` if the controller has refused our key."""
        if self._monitor and self._monitor.poll(0):
            recv_monitor_message(self._monitor)
            fix = "List its public key in the controller's site file, and restart the controller."
            raise NetworkError(f"the controller at {self.address} does not accept this key", fix)

    def ask(self, request: Message, timeout_s: float) -> dict[str, Any]:
        """Send a request, and return the content of the reply. A refusal or a timeout is raised."""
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


def find_key_pair(site: Site, key: FilePath | None, names: list[str]) -> KeyPair | None:
    """Read the key file `key`, or else the first NAME.key beside the site file. None on a keyless site."""
    if site.settings.controller.public_key is None:
        if key is not None:
            cause = "a key was given, but the site lists none, so the bus would not be protected"
            raise FileError(site.path, cause, "Add controller.public_key and the others' keys.")
        return None
    found = key or next(filter(Path.is_file, (site.beside(f"{name}.key") for name in names)), None)
    if found is None:
        beside = f", or put {names[0]}.key beside the site file" if names else ""
        raise InputError("this site needs a key", f"Give its file with {parameter('key')}{beside}.")
    return read_key_pair(found)


def connect(site: Site, key: FilePath | None, names: list[str]) -> BusClient:
    """Connect to the site's controller, with the key that `find_key_pair` finds."""
    controller, keys = site.settings.controller, find_key_pair(site, key, names)
    return BusClient(
        controller.address, (keys, controller.public_key) if keys and controller.public_key else None
    )


def connect_as_operator(site: Site, key: FilePath | None) -> BusClient:
    """Connect to the site's controller, with `key` or the key file of any listed operator."""
    return connect(site, key, [operator.name for operator in site.settings.operators])
