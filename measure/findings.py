"""What sensing found in each channel, from samples or from a scan file, before the rules are applied."""

from dataclasses import astuple, dataclass, field
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np

from measure.plans import Channel
from wscore.arrays import Floats, from_db_array, to_db_array

State: TypeAlias = Literal["occupied", "vacant", "unknown"]
SignalKind: TypeAlias = Literal["atsc", "ofdm", "analog-tv", "microphone", "wideband", "narrowband"]
LevelUnit: TypeAlias = Literal["dBm", "dBFS", "dB"]
TELEVISION_KINDS = ("atsc", "ofdm", "analog-tv")
NARROW_KINDS = ("microphone", "narrowband")
ASSUMED_NOISE_FIGURE_DB = 12.0
"""Turns an SNR into dBm where there is no calibration. A dongle at its default gain has about 6 dB."""


@dataclass(frozen=True)
class FoundSignal:
    """One signal in a channel. Its level is in the unit of the findings."""

    kind: SignalKind
    frequency_hz: float
    """The centre of a narrow signal; for television, the centre of its channel."""
    level: float | None = None
    margin_db: float | None = None
    """How far it was over its detector's threshold."""
    faint: bool = False
    """Whether it is narrow, and clearly under the rules' threshold. Television is never faint."""


@dataclass(frozen=True)
class FoundSpur:
    """A carrier that the receiver itself makes at a fixed frequency. It does not occupy its channel."""

    frequency_hz: float
    level: float
    """In the unit of the findings, as if it had come from the antenna."""


@dataclass(frozen=True)
class ChannelFinding:
    """What was measured in one channel. Levels are in the unit of the findings."""

    channel: Channel
    state: State
    level: float | None = None
    """Signal and noise together."""
    signals: tuple[FoundSignal, ...] = ()
    tv_sensitivity: float | None = None
    """The weakest TV signal that would have been found nine times in ten."""
    microphone_sensitivity: float | None = None
    """The same for a microphone. None where one could have been missed at any level."""
    reason: str = ""
    """Why the state is unknown, or what else to know. Beside narrow signals: why TV may be there too."""
    atsc_sensitivity: float | None = None
    """As `tv_sensitivity`, for ATSC 1.0, whose pilot is found far lower. None where no pilot was sought."""
    spurs: tuple[FoundSpur, ...] = ()

    def state_for_rules(self, protect_faint: bool) -> State:
        """Return the state that decides whether the channel may be used.

        Unless faint signals are protected, it is the state that the channel would have without them.
        """
        if protect_faint or not self.signals or not all(signal.faint for signal in self.signals):
            return self.state
        return "unknown" if self.reason else "vacant"


@dataclass(frozen=True, eq=False)
class SpectrumTrace:
    """A spectrum to draw or export: one row of levels for each sweep, NaN where nothing was measured."""

    frequencies_hz: Floats
    levels: Floats
    rbw_hz: float
    """The bandwidth that each level was measured in."""
    times: tuple[datetime, ...] = ()
    """When each row starts. A time without a zone is the local time of whoever wrote the file."""
    _peaks: Floats | None = field(default=None, repr=False)
    """Given where each row is the mean of several sweeps, so that their peaks cannot be read from it."""

    @property
    def mean_levels(self) -> Floats:
        """The mean power over the sweeps that measured each frequency."""
        counts = np.count_nonzero(~np.isnan(self.levels), axis=0)
        means = np.nansum(from_db_array(self.levels), axis=0) / np.maximum(counts, 1)
        return np.where(counts > 0, to_db_array(means), np.nan)

    @property
    def peak_levels(self) -> Floats:
        """The highest level that any sweep had at each frequency."""
        return np.fmax.reduce(self.levels, axis=0) if self._peaks is None else self._peaks


@dataclass(frozen=True)
class SweepTiming:
    """Where the time of a sweep went, in seconds. A simulated radio's times are on its own clock."""

    tunings: int = 0
    tuning_s: float = 0.0
    """Setting the frequency and the gain."""
    settling_s: float = 0.0
    """Waiting for the first sample of the new tuning."""
    capturing_s: float = 0.0
    """Receiving the samples, or reading them from a file."""
    computing_s: float = 0.0
    """Running the detectors while the radio waits. Most of their work is done during the next hop instead."""

    def __add__(self, other: "SweepTiming") -> "SweepTiming":
        return SweepTiming(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Findings:
    """The findings of one sweep or scan."""

    unit: LevelUnit
    channels: tuple[ChannelFinding, ...]
    trace: SpectrumTrace | None = None
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    failure: str | None = None
    """Set where the radio failed part-way. What was measured is kept, and the rest is unknown."""
    timing: SweepTiming | None = field(default=None, compare=False)
    """None for a scan file."""
