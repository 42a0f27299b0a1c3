"""The controller's end of the bus: it admits listed keys, and passes on only well-formed messages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import zmq
from zmq.utils import z85

from wscore.errors import InputError, NetworkError
from wsradio.network.bus.addresses import require_loopback
from wsradio.network.bus.keys import KeyPair
from wsradio.network.bus.rate_limit import RateLimiter
from wsradio.network.protocol.messages import MAX_MESSAGE_BYTES, AnyMessage, Message, decode, encode

MESSAGES_PER_S = 100.0
MESSAGE_BURST = 200.0
_BATCH = 500
_QUEUED_MESSAGES = 64
_WAITING_CONNECTIONS = 4096
_PING_MS, _DEAD_AFTER_MS = 10_000, 30_000


@dataclass(frozen=True)
class Identity:
    """Whose key a message came under."""

    role: Literal["agent", "operator"]
    name: str


@dataclass(frozen=True)
class Received:
    """`sender` is None on a bus without keys."""

    route: bytes
    sender: Identity | None
    message: AnyMessage


@dataclass(frozen=True)
class Rejected:
    """`route` is None where the sender gets no answer."""

    route: bytes | None
    sender: Identity | None
    reason: str


class BusServer:
    """Without `keys` it takes only a loopback address. A port of `*` takes any free one."""

    def __init__(
        self, address: str, keys: KeyPair | None = None, allowed: Mapping[str, Identity] | None = None
    ) -> None:
        if keys is None:
            require_loopback(address)
        self._allowed = allowed or {}
        self._secure = keys is not None
        self._limiter = RateLimiter(MESSAGES_PER_S, MESSAGE_BURST)
        self._context = zmq.Context()
        self._context.linger = 0
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        self._router = router = self._context.socket(zmq.ROUTER)
        # ZeroMQ hangs up without a word at its limit, so ours is lower and gets logged.
        router.maxmsgsize = 4 * MAX_MESSAGE_BYTES
        router.sndhwm = router.rcvhwm = _QUEUED_MESSAGES
        router.backlog = _WAITING_CONNECTIONS
        router.ipv6 = "[" in address
        router.heartbeat_ivl, router.heartbeat_timeout = _PING_MS, _DEAD_AFTER_MS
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
        self.sockets = (self._router, self._gate)

    def close(self) -> None:
        self._context.destroy()

    def send(self, route: bytes, message: Message) -> None:
        """What cannot be delivered is dropped: the next report asks again."""
        self._router.send(route, zmq.SNDMORE)
        self._router.send(encode(message))

    def receive(self, now_s: float) -> Iterator[Received | Rejected]:
        """What has arrived, up to a batch, so that a flood cannot hold up the timers."""
        yield from self._check_keys()
        for _ in range(_BATCH):
            try:
                route, *frames = self._router.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            yield self._screen(route.bytes, frames, now_s)

    def _screen(self, route: bytes, frames: list[zmq.Frame], now_s: float) -> Received | Rejected:
        sender = self._allowed[str(frames[0].get("User-Id"))] if self._secure else None
        if not self._limiter.admits(sender or route, now_s):
            return Rejected(None, sender, f"over the limit of {MESSAGES_PER_S:g} messages a second")
        if len(frames) != 1:
            return Rejected(route, sender, "a message has one frame")
        if len(frames[0]) > MAX_MESSAGE_BYTES:
            return Rejected(route, sender, f"over the limit of {MAX_MESSAGE_BYTES >> 10} kB")
        try:
            return Received(route, sender, decode(frames[0].bytes))
        except InputError as error:
            return Rejected(route, sender, str(error))

    def _check_keys(self) -> Iterator[Rejected]:
        """Answer ZeroMQ's authentication requests (RFC 27). CURVE alone would admit any key."""
        for _ in range(_BATCH):
            if not self._gate.poll(0):
                return
            version, number, _, host, _, _, *credentials = self._gate.recv_multipart()
            key = z85.encode(credentials[0]) if credentials else b""
            listed = key.decode() in self._allowed
            self._gate.send_multipart([version, number, b"200" if listed else b"400", b"", key, b""])
            if not listed:
                yield Rejected(None, None, f"the key {key.decode()} from {host.decode()} is not listed")
