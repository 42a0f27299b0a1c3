"""The defaults, units and bounds of the commands whose work is done in `wsradio.api` itself.

The command line imports this for its help, so it must not import numpy.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from radio.waveforms.control_channel import CONTROL_FREQUENCY_HZ
from wscore.arguments import TUNING_RANGE_HZ, Config, bounded, check_choice, check_count, parameter
from wscore.errors import InputError

TestSignal: TypeAlias = Literal["ofdm", "tone"]

DEFAULT_DEMO_SEED = 0
MAX_SEED = 2**32 - 1
DEFAULT_CLIENT_DEMAND_MBPS = 3.0
DEFAULT_STATUS_EVENTS = 10
MONITOR_PORT = 7547
USUAL_BEACON_INTERVAL_S = 0.5
MAX_TRANSMIT_S = 3600.0
LEVEL_RANGE_DB = (-300, 300)
"""For a transmitter's power in dBm, or its gain. The radio checks its own limits when it is open."""


@dataclass(frozen=True)
class WatchConfig(Config):
    """How often, and for how long, `watch` sweeps."""

    interval_s: float = bounded(1.0, 0, 1e7, "s")
    count: int | None = None
    duration_s: float | None = bounded(None, 1e-3, 1e9, "s")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(parameter("count"), self.count, 1, 10**9)


@dataclass(frozen=True)
class MonitorConfig(Config):
    """How often and how long `monitor` sweeps, the size of its store, and where its page listens."""

    interval_s: float = bounded(WatchConfig.interval_s, 0, 1e7, "s")
    duration_s: float | None = bounded(None, 1e-3, 1e9, "s")
    false_alarm: float = 1e-6
    """Under one a week in each channel. At the 1% of `sense`, no channel would stay free for an hour."""
    max_size_bytes: float = bounded(200e6, 2e5, 1e13, "B")
    host: str = "127.0.0.1"
    port: int | None = None
    """None means `MONITOR_PORT`, or any free one if that is taken."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(parameter("port"), self.port, 0, 65_535)
        if not self.host.strip():
            raise InputError(f"{parameter('host')} is empty", "Give 0.0.0.0 to listen on every address.")


@dataclass(frozen=True)
class TransmitConfig(Config):
    """What `transmit` sends, how strongly, and for how long."""

    signal: TestSignal = "ofdm"
    duration_s: float = bounded(1.0, 1e-6, MAX_TRANSMIT_S, "s")
    power_dbm: float | None = bounded(None, *LEVEL_RANGE_DB, "dBm")
    gain_db: float | None = bounded(None, *LEVEL_RANGE_DB, "dB")

    def __post_init__(self) -> None:
        check_choice("signal", self.signal, get_args(TestSignal))
        super().__post_init__()


@dataclass(frozen=True)
class BeaconConfig(Config):
    """The beacons that `beacon` sends."""

    sender: str = "wsradio"
    frequency_hz: float = bounded(CONTROL_FREQUENCY_HZ, *TUNING_RANGE_HZ, "Hz")
    power_dbm: float | None = bounded(None, *LEVEL_RANGE_DB, "dBm")
    gain_db: float | None = bounded(None, *LEVEL_RANGE_DB, "dB")
    count: int = 10
    interval_s: float | None = bounded(None, 1e-6, 86_400, "s")
    """None means `USUAL_BEACON_INTERVAL_S`, or longer if the duty cycle needs it."""
    region: str = "eu"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(parameter("count"), self.count, 1, 10_000_000)
