"""What sensing found in each channel, from samples or from a scan file, before the rules are applied."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np

from measure.plans import Channel
from wscore.arrays import Floats, from_db_array, to_db_array

State: TypeAlias = Literal["occupied", "vacant", "unknown"]
SignalKind: TypeAlias = Literal["atsc", "ofdm", "analog-tv", "microphone", "wideband", "narrowband"]
LevelUnit: TypeAlias = Literal["dBm", "dBFS", "dB"]
"""dBm needs a calibration, dBFS is relative to the ADC's full scale, and dB has an unknown reference."""
TELEVISION_KINDS = ("atsc", "ofdm", "analog-tv")
NARROW_KINDS = ("microphone", "narrowband")
ASSUMED_NOISE_FIGURE_DB = 12.0
"""Converts an SNR to dBm where there is no calibration. It is cautious: a dongle has about 6 dB."""


@dataclass(frozen=True)
class FoundSignal:
    """A signal that was detected in a channel. `level` is its power, in `Findings.unit`."""

    kind: SignalKind
    frequency_hz: float
    """The centre of a narrow signal; for television, the centre of its channel."""
    level: float | None = None
    margin_db: float | None = None
    """How far its test statistic was over the detector's threshold."""
    faint: bool = False
    """Whether it is narrow, and 3 dB or more under the rules' threshold for microphones."""
    system: str | None = None
    """Of digital television, where it is known: such as `ATSC 3.0`, `DVB-T2`, or `DVB-T or DVB-T2`."""
    mode: str | None = None
    """Of OFDM television, as far as it is known: such as `32K, guard 1/128`, or only `32K`."""


@dataclass(frozen=True)
class FoundSpur:
    """A carrier that the receiver itself makes at a fixed frequency. It does not occupy its channel."""

    frequency_hz: float
    level: float
    """Its power in `Findings.unit`, referred to the receiver's input."""


@dataclass(frozen=True)
class ChannelFinding:
    """The state and signals of one channel. Its level and sensitivities are in `Findings.unit`."""

    channel: Channel
    state: State
    level: float | None = None
    """The total power in the channel, including noise."""
    signals: tuple[FoundSignal, ...] = ()
    tv_sensitivity: float | None = None
    """The power at which every TV system of the plan would be detected with a probability (Pd) of 0.9."""
    microphone_sensitivity: float | None = None
    """The same for a microphone. None where one could have been missed at any level."""
    reason: str = ""
    """Why the state is unknown, or a remark on it. With only narrow signals: why TV is not ruled out."""
    atsc_sensitivity: float | None = None
    """As `tv_sensitivity`, for ATSC 1.0 by its pilot. None where the pilot was not searched for."""
    spurs: tuple[FoundSpur, ...] = ()
    dwell_for_thresholds_s: float | None = None
    """The dwell that would reach the rules' thresholds, where this one did not. None if no dwell would."""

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
    """The resolution bandwidth (RBW): each level is the power in this bandwidth."""
    times: tuple[datetime, ...] = ()
    """When each row starts. A time without a zone is the local time of whoever wrote the file."""
    _peaks: Floats | None = field(default=None, repr=False)
    """The maximum over all sweeps. It is needed where a row of `levels` is the mean of several."""

    @property
    def mean_levels(self) -> Floats:
        """The mean of the linear power at each frequency, over the sweeps that measured it, in decibels."""
        counts = np.count_nonzero(~np.isnan(self.levels), axis=0)
        means = np.nansum(from_db_array(self.levels), axis=0) / np.maximum(counts, 1)
        return np.where(counts > 0, to_db_array(means), np.nan)

    @property
    def peak_levels(self) -> Floats:
        """The highest level that any sweep had at each frequency."""
        return np.fmax.reduce(self.levels, axis=0) if self._peaks is None else self._peaks


@dataclass(frozen=True)
class SweepTiming:
    """The seconds that a sweep spent in each phase. A simulated radio's times are on its own clock."""

    tunings: int = 0
    tuning_s: float = 0.0
    """Setting the frequency and the gain."""
    settling_s: float = 0.0
    """Waiting for the first sample of the new tuning."""
    capturing_s: float = 0.0
    """Receiving the samples, or reading them from a file."""
    computing_s: float = 0.0
    """Waiting for the detectors. Most of their work overlaps the next capture, and is not counted.

    In a quick sweep all of it is counted, and the part of a retune that passes meanwhile is not.
    """

    def __add__(self, other: "SweepTiming") -> "SweepTiming":
        return SweepTiming(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Findings:
    """The result of one sweep or scan, before the rules are applied: a finding for each channel."""

    unit: LevelUnit
    channels: tuple[ChannelFinding, ...]
    trace: SpectrumTrace | None = None
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    failure: str | None = None
    """The error, if the radio failed during the sweep. The channels that it did not reach are unknown."""
    timing: SweepTiming | None = field(default=None, compare=False)
    """None for a scan file."""
