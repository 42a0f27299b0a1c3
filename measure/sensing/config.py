"""The settings of sensing."""

from dataclasses import dataclass

from wscore.arguments import GAIN_RANGE_DB, SAMPLE_RATE_RANGE_HZ, Config, bounded

SHORTEST_DWELL_S = 0.0002


@dataclass(frozen=True)
class SensingConfig(Config):
    """How to listen, and which signals close a channel."""

    dwell_s: float = bounded(0.05, SHORTEST_DWELL_S, 1e7, "s")
    """The longest time to listen at each tuning."""
    false_alarm: float = bounded(0.01, 1e-9, 0.5)
    """Pfa: the highest probability that noise alone makes one channel occupied."""
    gain_db: float | None = bounded(None, *GAIN_RANGE_DB, "dB")
    """The gain at which a live radio starts each tuning. None is its default."""
    sample_rate_hz: float | None = bounded(None, *SAMPLE_RATE_RANGE_HZ, "Hz")
    """The rate to set a live radio to. None is its default."""
    protect_faint: bool = False
    """Whether a narrow signal clearly under the rules' threshold closes its channel."""
    empty_band: bool = False
    """Whether the band is known to be empty, so that an R828D that receives nothing is believed."""
    quick: bool = False
    """Whether the dwell is only as long as ATSC 1.0, microphones and strong stations need."""
    short_dwell_s: float | None = bounded(None, SHORTEST_DWELL_S, 1e7, "s")
    """In a quick sweep, the dwell at the tunings where no ATSC 1.0 pilot can lie."""
