"""Authenticates control-channel frames on a site that has keys. docs/protocol.md gives the layout.

A beacon carries its cycle's number and a tag under the site's beacon key, which the controller draws at each
start and gives to the agents over the bus. A client that has a key pair shares a secret with each access
point, by X25519. Under that secret it tags its requests, and is sent the beacon key.

Every tag is the first 8 bytes of HMAC-SHA-256. A request's tag covers the tag of the beacon that it answers,
so a request is worth nothing later.
"""

import hmac
import secrets
import struct
from collections import deque
from dataclasses import dataclass, replace
from functools import cache

from zmq.utils import z85

from radio.waveforms.beacon import POWER_STEP_DB, BeaconFrame
from wsradio.network.frames import ID_BYTES, BeaconPayload, ClientRequest, short_id, unpack
from wsradio.network.schedule import REQUEST_BYTES
from wsradio.network.security import KeyPair

BEACON_KEY_BYTES = 12
_TAG_BYTES = _NONCE_BYTES = 8
_WORD = struct.Struct(">I")
_CYCLE_BITS = 28
_CYCLES = 1 << _CYCLE_BITS
TRAILER_BYTES = _WORD.size + _TAG_BYTES
_ANSWERED_BEACONS = 4
"""A client that leaves may answer a beacon as old as its contact with the access point."""
_MAX_DELAY_S = 0.5
_CLOCK_DRIFT = 2e-4


def new_beacon_key() -> bytes:
    """Return a random beacon key."""
    return secrets.token_bytes(BEACON_KEY_BYTES)


@cache
def _shared_secret(secret_key: str, public_key: str) -> bytes:
    """Return the secret that two key pairs share, by X25519 (RFC 7748). The keys are in Z85."""
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

    own = X25519PrivateKey.from_private_bytes(z85.decode(secret_key))
    try:
        product = own.exchange(X25519PublicKey.from_public_bytes(z85.decode(public_key)))
    except ValueError:  # Anyone knows the product with a placeholder such as all zeros, so no tag may match.
        product = secrets.token_bytes(32)
    return hmac.digest(b"wsradio control channel", product, "sha256")


def _tag(key: bytes, frame: BeaconFrame, content: bytes) -> bytes:
    """Return the tag of a frame's sender and power, and of `content`."""
    power = "" if frame.power_dbm is None else round(frame.power_dbm / POWER_STEP_DB)
    return hmac.digest(key, f"{frame.sender}\n{power}\n".encode() + content, "sha256")[:_TAG_BYTES]


def _wrap(key: bytes, secret: bytes, nonce: bytes, cycle: int) -> bytes:
    """Encrypt or decrypt the beacon key for the client that shares `secret`, and that chose `nonce`."""
    pad = hmac.digest(secret, b"\0key" + nonce + _WORD.pack(cycle), "sha256")
    return bytes(a ^ b for a, b in zip(key, pad, strict=False))


@dataclass(frozen=True)
class SealedBeacon:
    """The parts of a beacon on a site with keys. They may be trusted only if `is_signed_with` says so."""

    frame: BeaconFrame
    beacon: BeaconPayload
    cycle: int
    """Modulo 2²⁸."""
    wrapped_keys: dict[int, bytes]
    """The encrypted beacon key, by the id of the client that it is for."""

    @property
    def tag(self) -> bytes:
        """The beacon's last 8 bytes."""
        return self.frame.payload[-_TAG_BYTES:]

    def is_signed_with(self, key: bytes) -> bool:
        """Return whether the tag is right for this beacon key."""
        return hmac.compare_digest(self.tag, _tag(key, self.frame, self.frame.payload[:-_TAG_BYTES]))


def split_beacon(frame: BeaconFrame) -> SealedBeacon | None:
    """Return the parts of a beacon that has a trailer, or None if the frame cannot be one."""
    if (end := len(frame.payload) - TRAILER_BYTES) < 0:
        return None
    count, cycle = divmod(_WORD.unpack_from(frame.payload, end)[0], _CYCLES)
    start = max(end - count * BEACON_KEY_BYTES, 0)
    if not isinstance(beacon := unpack(frame.payload[:start]), BeaconPayload):
        return None
    keys = (frame.payload[at : at + BEACON_KEY_BYTES] for at in range(start, end, BEACON_KEY_BYTES))
    return SealedBeacon(frame, beacon, cycle, dict(zip(beacon.accepted, keys, strict=False)))


class ApAuthenticator:
    """An access point's side: it seals its beacons, and checks those of others and its clients' requests.

    `client_keys` has the public key of each listed client, by name. Until the controller has sent the beacon
    key, a random one is used, which the neighbours do not accept.
    """

    def __init__(self, keys: KeyPair, client_keys: dict[str, str]) -> None:
        self._secret_key, self._client_keys = keys.secret_key, client_keys
        self.beacon_key = new_beacon_key()
        self._sent = 0
        self._tags: deque[tuple[int, bytes]] = deque(maxlen=_ANSWERED_BEACONS)
        self._answered: dict[str, tuple[int, bool]] = {}
        """For each client, the beacon that its last request answered, and whether it was leaving."""
        self._nonces: dict[int, tuple[str, bytes]] = {}
        """The name and nonce of each client that waits for the beacon key, by its id."""

    def beacon_bytes(self, name: str) -> int:
        """Return the room that accepting a client takes in a beacon."""
        return ID_BYTES + BEACON_KEY_BYTES * (short_id(name) in self._nonces)

    def seal(self, frame: BeaconFrame, beacon: BeaconPayload, cycle: int) -> BeaconFrame:
        """Return `frame` with this payload and its trailer. Clients that are sent the key come first."""
        asked = {each: self._nonces.pop(each) for each in beacon.accepted if each in self._nonces}
        content = replace(beacon, accepted=tuple(dict.fromkeys([*asked, *beacon.accepted]))).pack()
        for name, nonce in asked.values():
            content += _wrap(self.beacon_key, self._secret(name), nonce, cycle % _CYCLES)
        content += _WORD.pack(len(asked) * _CYCLES + cycle % _CYCLES)
        self._sent += 1
        self._tags.append((self._sent, tag := _tag(self.beacon_key, frame, content)))
        return replace(frame, payload=content + tag)

    def is_authentic(self, frame: BeaconFrame, cycle: int) -> bool:
        """Return whether a beacon was sent by an access point of the site, in this very cycle."""
        sealed = split_beacon(frame)
        return (
            sealed is not None and sealed.cycle == cycle % _CYCLES and sealed.is_signed_with(self.beacon_key)
        )

    def open_request(self, frame: BeaconFrame) -> ClientRequest | None:
        """Return a client's request, or None if it is forged or repeated.

        A site that lists no clients takes any request, and one that lists some takes only theirs.
        """
        name, request = frame.sender, unpack(frame.payload[:REQUEST_BYTES])
        if not isinstance(request, ClientRequest) or (self._client_keys and name not in self._client_keys):
            return None
        if not self._client_keys:
            return request
        content, tag = frame.payload[:-_TAG_BYTES], frame.payload[-_TAG_BYTES:]
        for number, beacon_tag in self._tags:
            is_new = (number, request.leaving) > self._answered.get(name, (0, False))
            if is_new and hmac.compare_digest(tag, _tag(self._secret(name), frame, content + beacon_tag)):
                self._answered[name] = number, request.leaving
                if nonce := content[REQUEST_BYTES:]:
                    self._nonces[short_id(name)] = name, nonce
                return request
        return None

    def _secret(self, client: str) -> bytes:
        return _shared_secret(self._secret_key, self._client_keys[client])


class ClientAuthenticator:
    """A client's side: it gets the beacon key, checks beacons, and tags its requests.

    The key comes encrypted under a nonce that the client has just chosen, which shows that beacon to be new.
    From then on, a beacon's cycle must match the time that has passed on the client's own clock.
    """

    def __init__(self, name: str, keys: KeyPair, ap_keys: dict[str, str]) -> None:
        self._id, self._secret_key, self._ap_keys = short_id(name), keys.secret_key, ap_keys
        self._key: bytes | None = None
        self._nonce = b""
        self._cycles: dict[str, int] = {}
        self._cycle_0_s = self._synchronised_s = 0.0

    @property
    def has_key(self) -> bool:
        """Whether beacons can be checked."""
        return self._key is not None

    def forget_key(self) -> None:
        """Drop the beacon key, after contact with the site is lost."""
        self._key, self._nonce = None, b""

    def is_authentic(self, sealed: SealedBeacon, start_s: float) -> bool:
        """Return whether a beacon that began at `start_s` is genuine and new. Take the key if it has ours."""
        name, schedule = sealed.frame.sender, sealed.beacon.schedule
        cycle_0_s = start_s - schedule.beacon_slot(sealed.cycle, sealed.beacon.slot).start_s
        if self._nonce and (wrapped := sealed.wrapped_keys.get(self._id)):
            key = _wrap(wrapped, self._secret(name), self._nonce, sealed.cycle)
            if sealed.is_signed_with(key):
                self._key, self._nonce, self._cycles = key, b"", {}
                self._cycle_0_s, self._synchronised_s = cycle_0_s, start_s
        if self._key is None or not sealed.is_signed_with(self._key):
            return False
        drift_s, late_s = _CLOCK_DRIFT * abs(start_s - self._synchronised_s), cycle_0_s - self._cycle_0_s
        if sealed.cycle <= self._cycles.get(name, -1) or abs(late_s) > _MAX_DELAY_S + drift_s:
            return False
        # Following no faster than clocks drift keeps a chain of delayed beacons from moving the time.
        self._cycle_0_s += min(max(late_s, -drift_s), drift_s)
        self._cycles[name], self._synchronised_s = sealed.cycle, start_s
        return True

    def seal(self, frame: BeaconFrame, answered: SealedBeacon, *, wants_key: bool) -> BeaconFrame:
        """Return a request with its tag, and with a new nonce if it asks for the beacon key."""
        self._nonce = secrets.token_bytes(_NONCE_BYTES) if wants_key else b""
        content, secret = frame.payload + self._nonce, self._secret(answered.frame.sender)
        return replace(frame, payload=content + _tag(secret, frame, content + answered.tag))

    def _secret(self, ap: str) -> bytes:
        return _shared_secret(self._secret_key, self._ap_keys[ap])
