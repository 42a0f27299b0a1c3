"""A control frame as bits: preamble, sync word, two lengths, transmit power, sender, payload, CRC-32."""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from radio.interface import Radio
from radio.transmission import Transmission, Waveform
from radio.waveforms.control_channel import BANDWIDTH_HZ, CONTROL_SAMPLE_RATE_HZ, DutyLimiter
from wscore.arrays import Bools, Floats, Samples, mean_power, phasor
from wscore.errors import InputError
from wscore.units import format_frequency, to_db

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
class BeaconFrame:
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


def frame_bits(frame: BeaconFrame) -> Bools:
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


def parse_body(body: Bools) -> BeaconFrame | None:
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
        return BeaconFrame(rest[:sender_bytes].decode(), power_dbm, rest[sender_bytes:])
    except (UnicodeError, InputError):
        return None


def _unwhitened(bits: Bools) -> bytes:
    return np.packbits(bits ^ _WHITENING[: len(bits)]).tobytes()


BIT_RATE_HZ = 25e3
RAMP_BITS = 3
"""The carrier rises for this long before the first bit and falls for as long after the last."""

_BANDWIDTH_TIME_PRODUCT = 0.5
_STEPS_PER_BIT = 32
_SPREAD_BITS = math.sqrt(math.log(2)) / (2 * math.pi * _BANDWIDTH_TIME_PRODUCT)
_GAUSSIAN = np.exp(-0.5 * (np.linspace(-1.5, 1.5, 3 * _STEPS_PER_BIT + 1) / _SPREAD_BITS) ** 2)


def modulate(bits: Bools, times_bits: Floats) -> Samples:
    """The signal at times counted in bits from the start of the first. Each bit turns it a quarter turn."""
    # The ramps carry bits too, so that the first and last real ones look like any other.
    filler = np.arange(RAMP_BITS) % 2 == 1
    steps = np.repeat(np.where(np.concatenate([filler, bits, filler]), 0.25, -0.25), _STEPS_PER_BIT)
    turns = np.cumsum(np.convolve(steps, _GAUSSIAN / (_GAUSSIAN.sum() * _STEPS_PER_BIT), "same"))
    turns -= steps[: RAMP_BITS * _STEPS_PER_BIT].sum() / _STEPS_PER_BIT
    grid_bits = np.arange(1, len(turns) + 1) / _STEPS_PER_BIT - RAMP_BITS
    from_end_bits = np.minimum(times_bits, len(bits) - times_bits) + RAMP_BITS
    envelope = np.sin(np.pi / 2 * np.clip(from_end_bits / (RAMP_BITS - 1), 0, 1), dtype=np.float32) ** 2
    return np.asarray(phasor(np.interp(times_bits, grid_bits, turns)) * envelope, np.complex64)


def airtime_s(frame: BeaconFrame) -> float:
    return (len(frame_bits(frame)) + 2 * RAMP_BITS) / BIT_RATE_HZ


def beacon_waveform(frame: BeaconFrame, sample_rate_hz: float = CONTROL_SAMPLE_RATE_HZ) -> Waveform:
    """One frame, with a magnitude of 1 while the carrier is on. Send it for its own duration."""
    if not 2 * BIT_RATE_HZ <= sample_rate_hz <= 1e8:
        cause = f"a beacon cannot be made at {format_frequency(sample_rate_hz, 'S/s')}"
        raise InputError(cause, "Use 50 kS/s to 100 MS/s.")
    count = round(airtime_s(frame) * sample_rate_hz)
    times_bits = np.arange(count, dtype=np.float64) * (BIT_RATE_HZ / sample_rate_hz) - RAMP_BITS
    return Waveform(modulate(frame_bits(frame), times_bits), sample_rate_hz, BANDWIDTH_HZ)


def send_frame(
    radio: Radio,
    frame: BeaconFrame,
    frequency_hz: float,
    limiter: DutyLimiter,
    *,
    gain_db: float | None = None,
) -> Transmission:
    """Wait until the limiter allows it, start the frame and return. It ends by itself at `stop_s`.

    The carrier has the power that the frame declares. A frame that declares none is sent at `gain_db`.
    """
    limits = radio.transmitter
    # Real radios flush whole buffers around a burst, which takes seconds at a low rate.
    least_hz = limits.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ) if radio.info.simulated else None
    waveform = beacon_waveform(frame, least_hz or limits.default_sample_rate_hz)
    # A radio sets the mean power, which the ramps put a little under the carrier's.
    mean_dbm = None if frame.power_dbm is None else frame.power_dbm + to_db(mean_power(waveform.samples))
    limiter.acquire(waveform.duration_s)
    return radio.transmit(waveform, frequency_hz, waveform.duration_s, power_dbm=mean_dbm, gain_db=gain_db)
