"""What is reported about one burst."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from radio.waveforms.beacon import BeaconFrame

OVERLOAD_FRACTION = 0.02
"""A burst is overloaded when this share of its samples clip while its carrier is on."""


class BurstKind(StrEnum):
    BEACON = "beacon"
    """One of our frames, whole and alone."""
    COLLISION = "collision"
    DAMAGED = "damaged"
    """Our sync word, and then a bad CRC."""
    OTHER = "other"


@dataclass(frozen=True)
class Burst:
    """Levels are in the unit of the captures, and `start_s` is on their clock: for `rssi`, from 0."""

    kind: BurstKind
    start_s: float
    duration_s: float
    rssi: float
    """The power while the carrier is on. A beacon's is its own; any other's includes the noise."""
    noise: float | None
    """None, like `snr_db`, where the samples hold no noise."""
    snr_db: float | None
    bandwidth_hz: float
    """What the levels are measured in: a beacon's own width, or else all that was received."""
    clipped_fraction: float
    frame: BeaconFrame | None = None
    """Only a burst of kind `beacon` has one."""
    offset_hz: float | None = None
    """Of one of our frames, from the frequency at which they were looked for."""

    @property
    def overload(self) -> bool:
        return self.clipped_fraction > OVERLOAD_FRACTION

    def to_json(self) -> dict[str, Any]:
        frame = self.frame
        return {
            "kind": self.kind.value,
            "start_s": round(self.start_s, 6),
            "duration_s": round(self.duration_s, 6),
            "rssi": round(self.rssi, 2),
            "noise": self.noise and round(self.noise, 2),
            "snr_db": self.snr_db and round(self.snr_db, 2),
            "bandwidth_hz": self.bandwidth_hz,
            "overload": self.overload,
            "clipped_fraction": round(self.clipped_fraction, 4),
            "offset_hz": None if self.offset_hz is None else round(self.offset_hz),
            "sender": frame.sender if frame else None,
            "power_dbm": frame.power_dbm if frame else None,
            "payload_hex": frame.payload.hex() if frame else None,
        }
