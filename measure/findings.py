"""What sensing found, whether it came from samples or from a scan file. No rule has been applied yet."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np

from measure.plans import Channel
from wscore.arrays import Floats, from_db_array, to_db_array

State: TypeAlias = Literal["occupied", "vacant", "unknown"]
SignalKind: TypeAlias = Literal["atsc", "ofdm", "analog-tv", "microphone", "wideband", "narrowband"]
LevelUnit: TypeAlias = Literal["dBm", "dBFS", "dB"]
SHORTEST_DWELL_S = 0.0002


@dataclass(frozen=True)
class FoundSignal:
    kind: SignalKind
    frequency_hz: float
    """The centre of a narrow signal; for television, the centre of its channel."""
    level: float | None = None
    margin_db: float | None = None
    """How far it stood over its detector's threshold."""


@dataclass(frozen=True)
class ChannelFinding:
    channel: Channel
    state: State
    level: float | None = None
    """Signal and noise together, in the report's unit."""
    signals: tuple[FoundSignal, ...] = ()
    tv_sensitivity: float | None = None
    """The weakest TV signal that would have been found nine times in ten, in the report's unit."""
    microphone_sensitivity: float | None = None
    """The same for a microphone. None where one could have been missed at any level."""
    reason: str = ""
    """Why the state is unknown, or what else to know. Beside narrow signals: why TV may be there too."""
    atsc_sensitivity: float | None = None
    """As `tv_sensitivity`, for ATSC 1.0, whose pilot gives it away far lower. None where none was sought."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A spectrum to draw or export: one row of levels for each sweep, NaN where nothing was measured."""

    frequencies_hz: Floats
    levels: Floats
    rbw_hz: float
    """The bandwidth that each level was measured in."""
    times: tuple[datetime, ...] = ()
    """When each row starts. A time without a zone is the local time of whoever wrote the file."""
    _peaks: Floats | None = field(default=None, repr=False)
    """Given where each row is the mean of several sweeps, and so no longer shows them."""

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
class Findings:
    unit: LevelUnit
    channels: tuple[ChannelFinding, ...]
    trace: Trace | None = None
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    failure: str | None = None
    """Set where the radio failed part-way. What was measured is kept, and the rest is unknown."""
