"""The binary payloads of control-channel frames. docs/protocol.md gives their layout."""

import struct
import zlib
from dataclasses import dataclass

from pydantic import ValidationError

from radio.waveforms.beacon import MAX_PAYLOAD_BYTES
from wsradio.network.schedule import CycleSchedule
from wsradio.network.values import BandEdges

_BEACON, _ASSOCIATE, _LEAVE = b"B", b"A", b"L"
_BEACON_HEAD = struct.Struct(">cIIHHHHHB")
_SPAN = struct.Struct(">IH")
_ID = struct.Struct(">I")
ID_BYTES = _ID.size
_REQUEST = struct.Struct(">cIIh")


def short_id(name: str) -> int:
    """Return the 32-bit id that stands for a name in a payload: its CRC-32."""
    return zlib.crc32(name.encode())


@dataclass(frozen=True)
class BeaconPayload:
    """From an access point: the schedule, its own slot, its bands, and the ids of clients just accepted."""

    schedule: CycleSchedule
    slot: int
    bands: tuple[BandEdges, ...]
    accepted: tuple[int, ...]

    @staticmethod
    def free_bytes(bands: int) -> int:
        """Return how many bytes are left for accepting clients in a beacon that lists this many bands."""
        return MAX_PAYLOAD_BYTES - _BEACON_HEAD.size - bands * _SPAN.size

    def pack(self) -> bytes:
        """Return the payload's bytes. Times are in ms, low edges in kHz and widths in 10 kHz."""
        s = self.schedule
        times_ms = (round(time_s * 1e3) for time_s in (s.cycle_s, s.quiet_s, s.guard_s, s.slot_s))
        head = _BEACON_HEAD.pack(_BEACON, *times_ms, s.slots, s.turns, self.slot, len(self.bands))
        spans = (
            _SPAN.pack(round(b.low_mhz * 1e3), round((b.high_mhz - b.low_mhz) * 1e2)) for b in self.bands
        )
        return b"".join([head, *spans, *map(_ID.pack, self.accepted)])


@dataclass(frozen=True)
class ClientRequest:
    """From a client: it joins, stays with or leaves the access point whose id is `ap`."""

    ap: int
    demand_mbps: float
    rssi_dbm: float
    leaving: bool = False

    def pack(self) -> bytes:
        """Return the payload's bytes. Demand is in kbit/s, and RSSI in 0.1 dB."""
        kind = _LEAVE if self.leaving else _ASSOCIATE
        return _REQUEST.pack(kind, self.ap, round(self.demand_mbps * 1e3), round(self.rssi_dbm * 10))


def unpack(payload: bytes) -> BeaconPayload | ClientRequest | None:
    """Decode a payload. Return None if it is not valid, since other systems may use the same modem."""
    try:
        if payload[:1] in (_ASSOCIATE, _LEAVE):
            kind, ap, demand_kbps, rssi_tenths = _REQUEST.unpack(payload)
            return ClientRequest(ap, demand_kbps / 1e3, rssi_tenths / 10, kind == _LEAVE)
        return _unpack_beacon(payload) if payload[:1] == _BEACON else None
    except (struct.error, ValidationError):
        return None


def _unpack_beacon(payload: bytes) -> BeaconPayload | None:
    _, cycle_ms, quiet_ms, guard_ms, slot_ms, slots, turns, slot, count = _BEACON_HEAD.unpack_from(payload)
    schedule = CycleSchedule(
        cycle_s=cycle_ms / 1e3,
        quiet_s=quiet_ms / 1e3,
        guard_s=guard_ms / 1e3,
        slot_s=slot_ms / 1e3,
        slots=slots,
        turns=turns,
    )
    if not schedule.has_slot(slot):
        return None
    end = _BEACON_HEAD.size + count * _SPAN.size
    spans = _SPAN.iter_unpack(payload[_BEACON_HEAD.size : end])
    bands = tuple(BandEdges(low_mhz=khz / 1e3, high_mhz=(khz + 10 * width) / 1e3) for khz, width in spans)
    return BeaconPayload(schedule, slot, bands, tuple(number for (number,) in _ID.iter_unpack(payload[end:])))
