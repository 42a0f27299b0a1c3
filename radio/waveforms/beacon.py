"""The control channel's beacon: its frame format, its GMSK modulation, and sending one frame.

A frame is a preamble, a sync word and a whitened body. The body has the lengths of the sender and payload,
the transmit power, the sender, the payload and a CRC-32. docs/control-channel.md gives the bits.

The modulation is GMSK at 25 kbit/s with BT = 0.5. Its envelope is constant, so a frame has one power and can
be decoded even when the receiver clips.
"""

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

HEADER_BITS = 8 * _HEADER.size
MAX_BODY_BITS = HEADER_BITS + 8 * (MAX_SENDER_BYTES + MAX_PAYLOAD_BYTES + _CRC_BYTES)

BIT_RATE_HZ = 25e3
RAMP_BITS = 3
"""The bit periods before the first bit and after the last, in which the carrier rises and falls."""

_BANDWIDTH_TIME_PRODUCT = 0.5
_STEPS_PER_BIT = 32
_GAUSSIAN_SIGMA_BITS = math.sqrt(math.log(2)) / (2 * math.pi * _BANDWIDTH_TIME_PRODUCT)
_GAUSSIAN = np.exp(-0.5 * (np.linspace(-1.5, 1.5, 3 * _STEPS_PER_BIT + 1) / _GAUSSIAN_SIGMA_BITS) ** 2)


def _to_bits(content: bytes) -> Bools:
    return np.unpackbits(np.frombuffer(content, np.uint8)).astype(np.bool_)


def _lfsr_bits(stages: int, tap: int, count: int) -> Bools:
    """Return `count` bits of the LFSR b[n] = b[n - stages] XOR b[n - stages + tap], from all ones."""
    bits = [True] * stages
    while len(bits) < count:
        bits.append(bits[-stages] ^ bits[tap - stages])
    return np.array(bits)


SYNC_BITS = np.concatenate([_to_bits(b"\xaa"), _lfsr_bits(6, 1, 59)[3:]])
"""The preamble 0xAA, then 56 bits of a maximal-length sequence, for its low autocorrelation."""
# Without whitening, a run of zeros would be a tone, which a receiver could mistake for a spur.
_WHITENING = _lfsr_bits(9, 5, MAX_BODY_BITS)


@dataclass(frozen=True)
class BeaconFrame:
    """A frame's content. `power_dbm` is the carrier's power, sent to 0.1 dB, or None if it is unknown."""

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
    """Return the bits that are transmitted, from the preamble to the CRC."""
    sender = frame.sender.encode()
    power = _UNKNOWN_POWER if frame.power_dbm is None else round(frame.power_dbm / POWER_STEP_DB)
    content = _HEADER.pack(len(sender), len(frame.payload), power) + sender + frame.payload
    body = _to_bits(content + zlib.crc32(content).to_bytes(_CRC_BYTES))
    return np.concatenate([SYNC_BITS, body ^ _WHITENING[: len(body)]])


def body_length_bits(header: Bools) -> int | None:
    """Return the number of bits after the sync word, given the first `HEADER_BITS`. None if invalid."""
    sender_bytes, payload_bytes, _ = _HEADER.unpack(_dewhiten(header[:HEADER_BITS]))
    if not 0 < sender_bytes <= MAX_SENDER_BYTES or payload_bytes > MAX_PAYLOAD_BYTES:
        return None
    return HEADER_BITS + 8 * (int(sender_bytes + payload_bytes) + _CRC_BYTES)


def parse_body(body: Bools) -> BeaconFrame | None:
    """Decode the bits after the sync word. Return None if the length, CRC or content is wrong."""
    if len(body) < HEADER_BITS or body_length_bits(body) != len(body):
        return None
    received = _dewhiten(body)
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


def _dewhiten(bits: Bools) -> bytes:
    return np.packbits(bits ^ _WHITENING[: len(bits)]).tobytes()


def modulate(bits: Bools, times_bits: Floats) -> Samples:
    """Return the GMSK signal at `times_bits`, which are in bit periods from the start of the first bit.

    A 1 advances the phase by π/2, and a 0 retards it. The frequency pulse is smoothed by a Gaussian with σ =
    √(ln 2) / (2π·BT) bit periods. The amplitude ramps up and down as sin².
    """
    # The ramps carry filler bits, so that the first and last bits have the same pulse shape as the rest.
    filler = np.arange(RAMP_BITS) % 2 == 1
    steps = np.repeat(np.where(np.concatenate([filler, bits, filler]), 0.25, -0.25), _STEPS_PER_BIT)
    turns = np.cumsum(np.convolve(steps, _GAUSSIAN / (_GAUSSIAN.sum() * _STEPS_PER_BIT), "same"))
    turns -= steps[: RAMP_BITS * _STEPS_PER_BIT].sum() / _STEPS_PER_BIT
    grid_bits = np.arange(1, len(turns) + 1) / _STEPS_PER_BIT - RAMP_BITS
    from_end_bits = np.minimum(times_bits, len(bits) - times_bits) + RAMP_BITS
    envelope = np.sin(np.pi / 2 * np.clip(from_end_bits / (RAMP_BITS - 1), 0, 1), dtype=np.float32) ** 2
    return np.asarray(phasor(np.interp(times_bits, grid_bits, turns)) * envelope, np.complex64)


def airtime_s(frame: BeaconFrame) -> float:
    """Return a frame's time on the air, ramps included."""
    return (len(frame_bits(frame)) + 2 * RAMP_BITS) / BIT_RATE_HZ


def beacon_waveform(frame: BeaconFrame, sample_rate_hz: float = CONTROL_SAMPLE_RATE_HZ) -> Waveform:
    """Return one frame as a waveform of magnitude 1 between its ramps. Transmit it for its own duration."""
    if not 2 * BIT_RATE_HZ <= sample_rate_hz <= 1e8:
        cause = f"a beacon cannot be made at {format_frequency(sample_rate_hz, 'S/s')}"
        raise InputError(cause, "Use 50 kS/s to 100 MS/s.")
    count = round(airtime_s(frame) * sample_rate_hz)
    times_bits = np.arange(count, dtype=np.float64) * (BIT_RATE_HZ / sample_rate_hz) - RAMP_BITS
    return Waveform(modulate(frame_bits(frame), times_bits), sample_rate_hz, BANDWIDTH_HZ, in_slot=True)


def send_frame(
    radio: Radio,
    frame: BeaconFrame,
    frequency_hz: float,
    limiter: DutyLimiter,
    *,
    gain_db: float | None = None,
) -> Transmission:
    """Wait until the duty-cycle limiter allows the frame, start it, and return. It ends at `stop_s`.

    The carrier has the frame's `power_dbm`. If that is None, the frame is sent at `gain_db`.
    """
    limits = radio.transmitter
    # Real radios flush whole buffers around a burst, which takes seconds at a low rate.
    least_hz = limits.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ) if radio.info.simulated else None
    waveform = beacon_waveform(frame, least_hz or limits.default_sample_rate_hz)
    # A radio is given the mean power, which is a little under the carrier's because of the ramps.
    mean_dbm = None if frame.power_dbm is None else frame.power_dbm + to_db(mean_power(waveform.samples))
    limiter.acquire(waveform.duration_s)
    return radio.transmit(waveform, frequency_hz, waveform.duration_s, power_dbm=mean_dbm, gain_db=gain_db)
