"""The state of a running monitor, which its page and its metrics show."""

from dataclasses import dataclass
from typing import Literal

from wsradio.monitoring.sensor import SensorHistory


@dataclass(frozen=True)
class SensorStatus:
    """One sensor at this moment. Read `history` only while holding the store's lock."""

    history: SensorHistory
    state: Literal["starting", "up", "down"]
    failure: str | None
    sweep_age_s: float
    """Since the end of the last whole sweep, or else since the monitor started."""
    sweep_s: float | None
    """How long that sweep took."""
    sweeps: int
    """The whole sweeps since the monitor started."""
    outages: int
