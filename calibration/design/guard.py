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

    @property
    def tolerable_dbm(self) -> float:
        """The most interference at which the client is still heard. Minus infinity if it never is."""
        wanted_dbm = self.power_dbm - path_loss_db(self.frequency_hz, self.range_m, self.exponent)
        return to_db(from_db(wanted_dbm - self.sinr_db) - from_db(NOISE_DBM_PER_HZ) * RECEIVER_WIDTH_HZ)

    def interference_dbm(self, separation_m: float | None = None) -> float:
        """Eq. 3 with no guard band. Radios of one access point have no separation, and so no loss."""
        loss_db = (
            0.0 if separation_m is None else path_loss_db(self.frequency_hz, separation_m, self.exponent)
        )
        return self.power_dbm + self.envelope.spill_db(SENDER_WIDTH_HZ, RECEIVER_WIDTH_HZ) - max(loss_db, 0.0)

    def guard_hz(self, separation_m: float | None = None) -> float:
        return self._to_shed(self.interference_dbm(separation_m))

    def printed_guard_hz(self) -> float:
        """The paper's formula for one access point, which leaves out Eq. 3's factor 1/(B·α)."""
        return self._to_shed(
            self.interference_dbm() + to_db(self.envelope.alpha_per_mhz * SENDER_WIDTH_HZ / 1e6)
        )

    def site_guard_mhz(self) -> float:
        """The wider of the two, rounded up to a whole megahertz."""
        return float(math.ceil(max(self.guard_hz(), self.printed_guard_hz()) / 1e6))

    def _to_shed(self, interference_dbm: float) -> float:
        return max(interference_dbm - self.tolerable_dbm, 0.0) / self.envelope.alpha_db_per_mhz * 1e6
