"""All that is kept of one sensor: what it is, its occupancy history and its spectra."""

from collections import deque
from dataclasses import dataclass, field

from measure.occupancy.history import ChannelChange, OccupancyHistory, SweepRecord
from measure.occupancy.spectrum import PeakWaterfall, ThinnedSpectrum

RECENT_SWEEPS = 100


@dataclass(frozen=True)
class SensorInfo:
    """A sensor's equipment and settings. A store holds this as JSON, so fields keep their names."""

    name: str
    source: str
    description: str = ""
    """The radio's model, and the dwell."""
    serial: str | None = None
    simulated: bool = False
    plan: str = ""
    rules: str = ""
    """Their title, date and caveat."""
    interval_s: float | None = None
    gain_db: float | None = None
    """None where the gain is automatic."""
    faint_below_dbm: float | None = None
    protect_faint: bool = False
    sensitivities: dict[str, float] = field(default_factory=dict)
    """For each kind of signal, the median over the free channels of the latest sweep that had any."""
    warnings: tuple[str, ...] = ()
    timed: bool = True
    """False for a log of scans that state no time. Each of its sweeps counts as one second."""


@dataclass
class SensorHistory:
    """A sensor and its sweeps so far, in constant memory."""

    info: SensorInfo
    occupancy: OccupancyHistory = field(default_factory=OccupancyHistory)
    waterfall: PeakWaterfall = field(default_factory=PeakWaterfall)
    latest: SweepRecord | None = None
    recent: deque[tuple[int, ThinnedSpectrum | None]] = field(
        default_factory=lambda: deque(maxlen=RECENT_SWEEPS)
    )
    """The time and the spectrum of the latest sweeps, oldest first."""

    def add(self, sweep: SweepRecord, spectrum: ThinnedSpectrum | None = None) -> list[ChannelChange]:
        """Add a sweep, and return what it changed."""
        history, unit = self.occupancy, self.occupancy.unit
        changes = history.add(sweep)
        if history.unit != unit:
            self.waterfall = PeakWaterfall()
            self.recent.clear()
        if spectrum is not None:
            self.waterfall.add(spectrum, history.columns_of(sweep), history.column_ms)
        self.latest = sweep
        if spectrum is None:
            self.mark_gap()
        else:
            self.recent.append((sweep.time_ms, spectrum))
        return changes

    def mark_gap(self) -> None:
        """Note a break in the recent spectra, once, so that a long one does not push them out of sight."""
        if self.recent and self.recent[-1][1] is not None:
            self.recent.append((self.occupancy.end_ms, None))
