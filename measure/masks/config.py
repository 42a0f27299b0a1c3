"""The settings of a mask check, with their defaults, units and bounds."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from wscore.arguments import Config, bounded, check_choice

Detector: TypeAlias = Literal["average", "peak"]

DEFAULT_MASK = "fcc-2008"
PAPER_L_DB = -50.0
PAPER_ALPHA_DB_PER_MHZ = 2.28
LIVE_DWELL_S = 0.05
"""The dwell of a live radio where `dwell_s` is None."""
ANTENNA_GAIN_RANGE_DB = (-30.0, 40.0)
MAX_KEYED_DWELL_S = 60.0
"""The longest dwell while the check itself keys a transmitter."""


@dataclass(frozen=True)
class MaskConfig(Config):
    """How a transmitter's spectrum is measured, whatever the mask and the source."""

    detector: Detector = "average"
    gate: bool = True
    """Measure a bursty signal only while it is on."""
    loss_db: float = bounded(0.0, -300, 300, "dB")
    """The loss between the transmitter and the receiver. It is added to levels in dBm."""
    full_scale_dbm: float | None = bounded(None, -300, 300, "dBm")
    """The power that reads 0 dBFS, or 0 dB in a scan file. It replaces the receiver's own calibration."""
    rbw_hz: float | None = bounded(None, 1, 1e8, "Hz")
    """The resolution bandwidth (RBW) of a scan file. It replaces any that the file states."""
    dwell_s: float | None = bounded(None, 1e-6, 86_400, "s")
    """The time to measure at each tuning. None means `LIVE_DWELL_S`, or the whole of a recording."""
    reach_hz: float | None = bounded(None, 1e3, 1e10, "Hz")
    """How far beyond each edge of the band a live radio sweeps. It is never less than the mask's points."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("detector", self.detector, get_args(Detector))
