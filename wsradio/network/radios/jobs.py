"""What a state machine asks of its radios, and what comes back. Times are on its own clock."""

from dataclasses import dataclass
from typing import TypeAlias

from measure.findings import ChannelFinding, Trace
from radio.waveforms.beacon import Frame
from wsradio.network.protocol.timetable import Window
from wsradio.network.protocol.values import Band


@dataclass(frozen=True)
class Turn:
    """One beacon window: the `index` of `count` that make up the round with this id."""

    round_id: int
    index: int
    count: int


@dataclass(frozen=True)
class Sweep:
    window: Window


@dataclass(frozen=True)
class Listen:
    """With `continues`, another `Listen` follows too soon to decode in between, and answers for both."""

    window: Window
    turn: Turn | None = None
    continues: bool = False


@dataclass(frozen=True)
class Send:
    """The frame may start at any time in the window."""

    window: Window
    frame: Frame
    turn: Turn | None = None


SensorJob: TypeAlias = Sweep | Listen | Send


@dataclass(frozen=True)
class Swept:
    """All of a sweep's findings, or ahead of them, one that cannot wait."""

    start_s: float
    findings: tuple[ChannelFinding, ...]
    fault: str | None = None
    """None until the sweep has ended."""
    trace: Trace | None = None


@dataclass(frozen=True)
class HeardFrame:
    frame: Frame
    rssi_dbm: float
    start_s: float


@dataclass(frozen=True)
class Heard:
    job: Listen
    frames: tuple[HeardFrame, ...]
    sensitivity_dbm: float | None
    """None where part of the window was missed, so that silence proves nothing."""


@dataclass(frozen=True)
class Sent:
    job: Send


@dataclass(frozen=True)
class SensorFailed:
    """On the control channel. A sweep's failure is in its `Swept`."""

    fault: str


SensorResult: TypeAlias = Swept | Heard | Sent | SensorFailed


@dataclass(frozen=True)
class Tune:
    """Send on these bands and no others, and stop at `until_s` whatever happens."""

    number: int
    bands: tuple[Band, ...]
    until_s: float


@dataclass(frozen=True)
class Abilities:
    radios: int
    max_width_mhz: float
    channels: frozenset[int]


@dataclass(frozen=True)
class Tuned:
    """`on_air` is read back. It also holds any band that could not be shown to have stopped."""

    number: int
    on_air: tuple[Band, ...]
    radios: int
    """How many are still in service."""
    fault: str = ""


@dataclass(frozen=True)
class Slept:
    """Time has passed that the monotonic clock did not count, as when the machine was suspended."""


@dataclass(frozen=True)
class Notice:
    """Something for the operator to read."""

    text: str
