"""Design Rule 2: the gap that lets one radio hear a far client while another sends close by."""

import math
from dataclasses import dataclass

from calibration.design.capacity import NOISE_DBM_PER_HZ
from calibration.design.leakage import Envelope, path_loss_db
from wscore.units import from_db, to_db

# The paper's worst case: the densest signal beside the widest receiver.
SENDER_WIDTH_HZ = 6e6
RECEIVER_WIDTH_HZ = 40e6


@dataclass(frozen=True)
class Neighbours:
    """A radio that hears a client at `range_m`, and another that sends at the same power as the client."""

    envelope: Envelope
    frequency_hz: float
    power_dbm: float
    range_m: float
    exponent: float
    sinr_db: float
    separation_m: float
    """Between the two, where they belong to different access points."""

    @property
    def tolerable_dbm(self) -> float:
        """The most interference at which the client is still heard. Minus infinity if it never is."""
        wanted_dbm = self.power_dbm - path_loss_db(self.frequency_hz, self.range_m, self.exponent)
        return to_db(from_db(wanted_dbm - self.sinr_db) - from_db(NOISE_DBM_PER_HZ) * RECEIVER_WIDTH_HZ)

    def interference_dbm(self, *, apart: bool) -> float:
        """Eq. 3 with no guard band. Radios of one access point are not apart, and have no loss."""
        loss_db = path_loss_db(self.frequency_hz, self.separation_m, self.exponent) if apart else 0.0
        return self.power_dbm + self.envelope.spill_db(SENDER_WIDTH_HZ, RECEIVER_WIDTH_HZ) - max(loss_db, 0.0)

    def guard_hz(self, *, apart: bool) -> float:
        return self._to_shed(self.interference_dbm(apart=apart))

    def printed_guard_hz(self) -> float:
        """The paper's formula for one access point, which leaves out Eq. 3's factor 1/(B·α)."""
        left_out_db = to_db(self.envelope.alpha_per_mhz * SENDER_WIDTH_HZ / 1e6)
        return self._to_shed(self.interference_dbm(apart=False) + left_out_db)

    def site_guard_hz(self) -> float | None:
        """The wider of the two, rounded up to a whole megahertz. None where no gap is enough."""
        wider_hz = max(self.guard_hz(apart=False), self.printed_guard_hz())
        return math.ceil(wider_hz / 1e6) * 1e6 if math.isfinite(wider_hz) else None

    def _to_shed(self, interference_dbm: float) -> float:
        return max(interference_dbm - self.tolerable_dbm, 0.0) / self.envelope.alpha_db_per_mhz * 1e6
