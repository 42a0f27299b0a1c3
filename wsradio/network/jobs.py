"""The jobs that a state machine gives its radios, and their results. Times are on its own clock."""

import math
import threading
from dataclasses import dataclass, field
from typing import TypeAlias

from measure.findings import ChannelFinding, SpectrumTrace
from measure.plans import Channel
from radio.waveforms.beacon import BeaconFrame
from wsradio.network.schedule import TimeWindow
from wsradio.network.values import TxBand


@dataclass(frozen=True)
class BeaconTurn:
    """One cycle's beacon window: number `index` of the `count` that make up the round `round_id`."""

    round_id: int
    index: int
    count: int
    cycle: int = 0
    """The cycle's number in site time."""


@dataclass(frozen=True)
class SweepJob:
    """Sweep for incumbents, with samples from within the window only."""

    window: TimeWindow
    channels: tuple[int, ...] | None = None
    """Sweep these in turn, for as long as the window lasts. None is all channels, which must fit in it."""
    quiet: bool = True
    """Whether the window is a quiet period. Otherwise the site's own radios may be on the air."""
    urgent: int = 0
    """How many of the first `channels` must come before the paused sweep of any other."""


@dataclass(frozen=True)
class ListenJob:
    """Receive on the control channel. `turn` is set where an agent listens to beacon slots."""

    window: TimeWindow
    turn: BeaconTurn | None = None
    continues: bool = False
    """Another `ListenJob` follows too soon to decode in between. Its result will cover both."""


@dataclass(frozen=True)
class SendJob:
    """Send a frame on the control channel, starting at any time in the window."""

    window: TimeWindow
    frame: BeaconFrame
    turn: BeaconTurn | None = None
    withdrawn: threading.Event = field(default_factory=threading.Event, compare=False, repr=False)
    """Set if the channel closes after the job was issued. The frame is then not sent."""


@dataclass(frozen=True)
class ProbeJob:
    """Send a probe in this slot at `power_dbm`, or with no power measure another access point's."""

    window: TimeWindow
    guard_s: float
    channel: Channel
    power_dbm: float | None
    round: int
    index: int


SensorJob: TypeAlias = SweepJob | ListenJob | SendJob | ProbeJob


@dataclass(frozen=True)
class SweepDone:
    """The findings of the sweep that began at `start_s`.

    Each occupied channel is also sent alone as soon as it is found, so that the agent can leave it at once.
    """

    start_s: float
    findings: tuple[ChannelFinding, ...]
    fault: str | None = None
    """None in an early result. In the final one, what went wrong, or empty."""
    trace: SpectrumTrace | None = None
    quiet: bool = True
    partial: bool = False
    """Whether the sweep was meant to cover only the channels of its findings."""


@dataclass(frozen=True)
class ReceivedFrame:
    """A decoded control-channel frame, with its RSSI and the time at which it began."""

    frame: BeaconFrame
    rssi_dbm: float
    start_s: float


@dataclass(frozen=True)
class ListenDone:
    """The frames that a `ListenJob` received."""

    job: ListenJob
    frames: tuple[ReceivedFrame, ...]
    sensitivity_dbm: float | None
    """The weakest frame that would have been decoded. None if a frame could have been missed."""


@dataclass(frozen=True)
class SendDone:
    """The frame of a `SendJob` has been sent."""

    job: SendJob


@dataclass(frozen=True)
class SensorFailed:
    """The sensor failed on the control channel. The failure of a sweep is in its `SweepDone`."""

    fault: str


@dataclass(frozen=True)
class ProbeDone:
    """The power that a `ProbeJob` sent, or the level that it measured. None if it failed or was late."""

    job: ProbeJob
    dbm: float | None = None
    heard: bool = True


SensorResult: TypeAlias = SweepDone | ListenDone | SendDone | ProbeDone | SensorFailed


@dataclass(frozen=True)
class SensorCapabilities:
    """Whether a sensor works on the control channel, and how fast it sweeps."""

    control_channel: bool = True
    channels_per_quiet_period: float = math.inf
    """Infinite if it sweeps all of the site's channels in each."""
    probes: bool = False
    """Whether it can send and measure probes in the TV channels."""


@dataclass(frozen=True)
class TuneJob:
    """Transmit on these bands and no others. The radios must stop by themselves at `until_s`."""

    number: int
    bands: tuple[TxBand, ...]
    until_s: float


@dataclass(frozen=True)
class TxCapabilities:
    """An access point's data radios: their number, the widest band of one, and the channels they cover."""

    radios: int
    max_width_mhz: float
    channels: frozenset[int]


@dataclass(frozen=True)
class TuneDone:
    """The result of the `TuneJob` with this `number`."""

    number: int
    on_air: tuple[TxBand, ...]
    """The bands read back from the radios, and any band that is not known to have stopped."""
    radios: int
    """How many data radios are in service."""
    fault: str = ""


@dataclass(frozen=True)
class SuspendDetected:
    """Event: time has passed that the monotonic clock did not count, as in a suspend."""


@dataclass(frozen=True)
class LogLine:
    """A line of text for the operator."""

    text: str
