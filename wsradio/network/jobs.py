"""What a state machine asks of its radios, and what comes back. Times are on its own clock."""

from dataclasses import dataclass
from typing import TypeAlias

from measure.findings import ChannelFinding, Trace
from radio.waveforms.beacon import BeaconFrame
from wsradio.network.schedule import TimeWindow
from wsradio.network.values import TxBand


@dataclass(frozen=True)
class BeaconTurn:
    """One beacon window: the `index` of `count` that make up the round with this id."""

    round_id: int
    index: int
    count: int


@dataclass(frozen=True)
class SweepJob:
    window: TimeWindow


@dataclass(frozen=True)
class ListenJob:
    """With `continues`, another `Listen` follows too soon to decode in between, and answers for both."""

    window: TimeWindow
    turn: BeaconTurn | None = None
    continues: bool = False


@dataclass(frozen=True)
class SendJob:
    """The frame may start at any time in the window."""

    window: TimeWindow
    frame: BeaconFrame
    turn: BeaconTurn | None = None


SensorJob: TypeAlias = SweepJob | ListenJob | SendJob


@dataclass(frozen=True)
class SweepDone:
    """All of a sweep's findings, or ahead of them, one that cannot wait."""

    start_s: float
    findings: tuple[ChannelFinding, ...]
    fault: str | None = None
    """None until the sweep has ended."""
    trace: Trace | None = None


@dataclass(frozen=True)
class ReceivedFrame:
    frame: BeaconFrame
    rssi_dbm: float
    start_s: float


@dataclass(frozen=True)
class ListenDone:
    job: ListenJob
    frames: tuple[ReceivedFrame, ...]
    sensitivity_dbm: float | None
    """None where part of the window was missed, so that silence proves nothing."""


@dataclass(frozen=True)
class SendDone:
    job: SendJob


@dataclass(frozen=True)
class SensorFailed:
    """On the control channel. A sweep's failure is in its `Swept`."""

    fault: str


SensorResult: TypeAlias = SweepDone | ListenDone | SendDone | SensorFailed


@dataclass(frozen=True)
class TuneJob:
    """Send on these bands and no others, and stop at `until_s` whatever happens."""

    number: int
    bands: tuple[TxBand, ...]
    until_s: float


@dataclass(frozen=True)
class TxCapabilities:
    radios: int
    max_width_mhz: float
    channels: frozenset[int]


@dataclass(frozen=True)
class TuneDone:
    """`on_air` is read back. It also holds any band that could not be shown to have stopped."""

    number: int
    on_air: tuple[TxBand, ...]
    radios: int
    """How many are still in service."""
    fault: str = ""


@dataclass(frozen=True)
class SuspendDetected:
    """Time has passed that the monotonic clock did not count, as when the machine was suspended."""


@dataclass(frozen=True)
class LogLine:
    """Something for the operator to read."""

    text: str
