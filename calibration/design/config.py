"""The settings of Design Rules 1 and 2, with their defaults and bounds."""

from dataclasses import dataclass

from wscore.arguments import Config, bounded
from wscore.units import to_db


@dataclass(frozen=True)
class DesignConfig(Config):
    """The settings of `design`, apart from the mask. The symbols are those of the paper's Section 4."""

    power_dbm: float = bounded(to_db(40.0), -100, 100, "dBm")
    """P, the transmit power of every radio: 40 mW."""
    range_m: float = bounded(50.0, 1, 1e6, "m")
    """d, the distance to the furthest client."""
    low_hz: float = bounded(470e6, 1e6, 1e11, "Hz")
    """Rule 1: f_l, the lower edge of the whitespace."""
    width_hz: float = bounded(48e6, 1e4, 1e10, "Hz")
    """Rule 1: W, the width of the whitespace."""
    distance_exponent: float = bounded(3.0, 1, 10)
    """Rule 1: η, to the client and to the television."""
    tv_limit_dbm: float = bounded(-95.0, -200, 0, "dBm")
    """Rule 1: I_dtv, the most interference allowed at a television."""
    frequency_hz: float = bounded(698e6, 1e6, 1e11, "Hz")
    """Rule 2: f_c, the highest frequency in use."""
    worst_distance_exponent: float = bounded(3.5, 1, 10)
    """Rule 2: η. The paper names 4.5, but its guard bands of 20 and 25 MHz need 3.5."""
    sinr_db: float = bounded(6.0, -50, 100, "dB")
    """Rule 2: γ, the least SINR that a client needs."""
    separation_m: float = bounded(2.0, 0.01, 1e6, "m")
    """Rule 2: d_aci, the distance between two access points."""
