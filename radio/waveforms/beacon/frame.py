"""A control frame as bits: preamble, sync word, two lengths, transmit power, sender, payload, CRC-32."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from wscore.arrays import Bools
from wscore.errors import InputError

MAX_SENDER_BYTES = 32
MAX_PAYLOAD_BYTES = 96
POWER_STEP_DB = 0.1
MAX_POWER_DBM = 100.0

_HEADER = struct.Struct(">BBh")
_CRC_BYTES = 4
_UNKNOWN_POWER = -0x8000


def _to_bits(content: bytes) -> Bools:
    return np.unpackbits(np.frombuffer(content, np.uint8)).astype(np.bool_)


def _shift_register(stages: int, tap: int, count: int) -> Bools:
    bits = [True] * stages
    while len(bits) < count:
        bits.append(bits[-stages] ^ bits[tap - stages])
    return np.array(bits)


SYNC_BITS = np.concatenate([_to_bits(b"\xaa"), _shift_register(6, 1, 59)[3:]])
"""The preamble, then 56 bits of a maximal-length sequence, which resembles no shift of itself."""
HEADER_BITS = 8 * _HEADER.size
MAX_BODY_BITS = HEADER_BITS + 8 * (MAX_SENDER_BYTES + MAX_PAYLOAD_BYTES + _CRC_BYTES)
# Without whitening, a run of zeros would be a tone, which a receiver takes for a spur of its own.
_WHITENING = _shift_register(9, 5, MAX_BODY_BITS)


@dataclass(frozen=True)
class Frame:
    """`power_dbm` is the carrier's power, sent to 0.1 dB, or None from an uncalibrated transmitter."""

    sender: str
    power_dbm: float | None
    payload: bytes = b""

    def __post_init__(self) -> None:
        if not self.sender.isprintable() or not 0 < len(self.sender.encode()) <= MAX_SENDER_BYTES:
            fix = f"Use 1 to {MAX_SENDER_BYTES} bytes of printable text."
            raise InputError(f"a frame cannot carry the name {self.sender[:80]!r}", fix)
        if len(self.payload) > MAX_PAYLOAD_BYTES:
            cause = f"a payload of {len(self.payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES}"
            raise InputError(cause, "Shorten it.")
        if self.power_dbm is not None and not abs(self.power_dbm) <= MAX_POWER_DBM:
            fix = f"Give a power within ±{MAX_POWER_DBM:g} dBm."
            raise InputError(f"a frame cannot carry a power of {self.power_dbm:g} dBm", fix)


def frame_bits(frame: Frame) -> Bools:
    """All that goes on the air, from the preamble to the CRC."""
    sender = frame.sender.encode()
    power = _UNKNOWN_POWER if frame.power_dbm is None else round(frame.power_dbm / POWER_STEP_DB)
    content = _HEADER.pack(len(sender), len(frame.payload), power) + sender + frame.payload
    body = _to_bits(content + zlib.crc32(content).to_bytes(_CRC_BYTES))
    return np.concatenate([SYNC_BITS, body ^ _WHITENING[: len(body)]])


def body_length_bits(header: Bools) -> int | None:
    """How many bits follow the sync word, given the first `HEADER_BITS`. None if they make no sense."""
    sender_bytes, payload_bytes, _ = _HEADER.unpack(_unwhitened(header[:HEADER_BITS]))
    if not 0 < sender_bytes <= MAX_SENDER_BYTES or payload_bytes > MAX_PAYLOAD_BYTES:
        return None
    return HEADER_BITS + 8 * (int(sender_bytes + payload_bytes) + _CRC_BYTES)


def parse_body(body: Bools) -> Frame | None:
    """The frame in the bits that follow the sync word, or None if they are damaged."""
    if len(body) < HEADER_BITS or body_length_bits(body) != len(body):
        return None
    received = _unwhitened(body)
    content, crc = received[:-_CRC_BYTES], received[-_CRC_BYTES:]
    if zlib.crc32(content) != int.from_bytes(crc):
        return None
    sender_bytes, _, power = _HEADER.unpack_from(content)
    power_dbm = None if power == _UNKNOWN_POWER else round(power * POWER_STEP_DB, 1)
    rest = content[_HEADER.size :]
    try:
        return Frame(rest[:sender_bytes].decode(), power_dbm, rest[sender_bytes:])
    except (UnicodeError, InputError):
        return None


def _unwhitened(bits: Bools) -> bytes:
    return np.packbits(bits ^ _WHITENING[: len(bits)]).tobytes()
