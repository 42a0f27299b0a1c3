"""The result of a mask check."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from measure.masks.config import Detector
from measure.masks.figures import (
    EnvelopeFit,
    SpuriousEmission,
    aclr_db,
    find_spurs,
    fit_envelope,
    occupied_bandwidth_hz,
)
from measure.masks.limits import channel_power
from measure.masks.margins import Margin
from measure.masks.mask import Mask, MaskGrid, TransmitBand
from measure.masks.measurement import MaskMeasurement
from measure.masks.remarks import LowPower, checked_hz, find_low_power, mask_notes, mask_warnings
from measure.masks.trace import MaskTrace, sliding_mean
from measure.masks.verdict import InconclusiveReason, MaskDecision, Verdict, check_setup, decide
from wscore.arrays import Bools, Floats
from wscore.results import RESULT_VERSION, Columns, PlottableResult, TabularResult, columns_of
from wscore.units import to_db

_JSON_POINTS = 400


@dataclass(frozen=True, eq=False)
class MaskCurves:
    """The curves of a plot: power in the limit's RBW, in the result's unit, and NaN where there is none."""

    frequencies_hz: Floats
    trace_db: Floats
    limit_db: Floats
    floor_db: Floats
    over: Bools
    """Where the trace is over the limit."""
    violated: Bools
    """Where that excess is certainly the transmitter's."""

    def to_json(self) -> dict[str, Any] | None:
        """Return a few hundred points for a report to draw: of each group, the one with the least margin."""
        measured = np.flatnonzero(np.isfinite(self.trace_db))
        if len(measured) < 2:
            return None
        excess_db = np.where(np.isfinite(self.limit_db), self.trace_db - self.limit_db, self.trace_db - 1e3)
        groups = np.array_split(np.arange(measured[0], measured[-1] + 1), min(len(measured), _JSON_POINTS))
        kept = [group[np.nan_to_num(excess_db[group], nan=-np.inf).argmax()] for group in groups]
        curves = {"trace": self.trace_db, "limit": self.limit_db, "floor": self.floor_db}
        levels = {name: curve[kept].round(2) for name, curve in curves.items()}
        return {"frequencies_mhz": (self.frequencies_hz[kept] / 1e6).round(4)} | levels


@dataclass(frozen=True, eq=False)
class MaskResult(TabularResult, PlottableResult):
    """The verdict and figures of a mask check. A figure is None where the measurement cannot give it.

    `to_dataframe()` has a row for the margin to each limit. `plot()` draws the trace and the mask.
    """

    verdict: Verdict
    reasons: tuple[InconclusiveReason, ...]
    """Why it is inconclusive, each with its remedy."""
    source: str
    mask: Mask
    band: TransmitBand
    detector: Detector | None
    """None for a scan file, which was measured with the analyser's own detector."""
    unit: str
    """The unit of powers and curves: dBm, dBFS or dB."""
    simulated: bool
    hops: int
    """The number of tunings, and 0 for a scan file."""
    duty: float
    """The duty cycle of the bursts that were measured, and 1 without gating."""
    edge_resolution_hz: float
    """A spur nearer than this to a sharp edge of the channel cannot be told from the signal."""
    floors: tuple[str, ...]
    """The sources from which the receiver's own floor is known."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    curves: MaskCurves = field(repr=False)
    margin_db: float | None = None
    """Negative fails. For a pass it is a lower bound, since it includes the receiver's floor."""
    worst_frequency_hz: float | None = None
    margins: tuple[Margin, ...] = ()
    channel_power: float | None = None
    occupied_bandwidth_hz: float | None = None
    aclr_lower_db: float | None = None
    aclr_upper_db: float | None = None
    spurs: tuple[SpuriousEmission, ...] = ()
    fit: EnvelopeFit | None = None
    low_power: LowPower | None = None
    """Set where the power is far under the class's, with the margin at that power. It is also a warning."""
    checked_hz: tuple[tuple[float, float], ...] = ()
    """The ranges in which the spectrum was compared with a limit, with the channel."""

    _SUMMARY = ("verdict", "margin_db", "worst_frequency_hz", "channel_power", "unit", "source")

    @property
    def passed(self) -> bool:
        """True only for the verdict `pass`. An inconclusive check has not passed."""
        return self.verdict == "pass"

    def _summary(self) -> dict[str, Any]:
        reasons = {"reasons": " ".join(reason.cause for reason in self.reasons)} if self.reasons else {}
        return {"mask": self.mask.name} | super()._summary() | reasons

    def _columns(self) -> Columns:
        return columns_of(self.margins, Margin)

    def _saved_columns(self) -> Columns:
        """A row for each margin as in the JSON, or one row if there is none, with what `design` reads."""
        document = self._document()
        fit, margins = document["fit"] or {}, document["margins"] or [{}]
        whole: dict[str, Any] = {"verdict": self.verdict, "reasons": [reason.code for reason in self.reasons]}
        whole |= {"mask": self.mask.name} | {name: document[name] for name in ("channel_power", "unit")}
        whole |= {name: fit.get(name) for name in ("envelope_l_db", "alpha_db_per_mhz")}
        whole |= {"simulated": self.simulated, "version": RESULT_VERSION}
        own = ("limit", "margin_db", "frequency_mhz", "violated", "allowed", "bandwidth_khz", "clause")
        columns = {name: [margin.get(name) for margin in margins] for name in own}
        return columns | {name: [value] * len(margins) for name, value in whole.items()}

    def _document(self) -> dict[str, Any]:
        mask = self.mask
        return {
            "source": self.source,
            "verdict": self.verdict,
            "margin_db": _db(self.margin_db),
            "worst_frequency_mhz": _mhz(self.worst_frequency_hz),
            "aclr_db": {"lower": _db(self.aclr_lower_db), "upper": _db(self.aclr_upper_db)},
            "reasons": [asdict(reason) for reason in self.reasons],
            "mask": {"name": mask.name, "title": mask.title, "rbw_khz": mask.rbw_hz / 1e3},
            "antenna_gain_db": mask.antenna_gain_db,
            "class_power_dbm": self.low_power and _db(self.low_power.class_power_dbm),
            "margin_at_class_power_db": self.low_power and _db(self.low_power.margin_db),
            "checked_mhz": [[_mhz(low_hz), _mhz(high_hz)] for low_hz, high_hz in self.checked_hz],
            "unverified": list(mask.unverified),
            "low_mhz": _mhz(self.band.low_hz),
            "high_mhz": _mhz(self.band.high_hz),
            "gaps_mhz": [[_mhz(low_hz), _mhz(high_hz)] for low_hz, high_hz in self.band.gaps],
            "adjacent_mhz": _mhz(self.band.adjacent_hz),
            "unit": self.unit,
            "channel_power": _db(self.channel_power),
            "occupied_bandwidth_mhz": _mhz(self.occupied_bandwidth_hz),
            "margins": [
                {
                    "limit": margin.limit,
                    "margin_db": _db(margin.margin_db),
                    "frequency_mhz": _mhz(margin.frequency_hz),
                    "violated": margin.violated,
                    "allowed": _db(margin.allowed),
                    "bandwidth_khz": margin.bandwidth_hz and margin.bandwidth_hz / 1e3,
                    "clause": margin.clause,
                }
                for margin in self.margins
            ],
            "spurs": [
                {"frequency_mhz": _mhz(spur.frequency_hz), "power": _db(spur.power), "dbc": _db(spur.dbc)}
                for spur in self.spurs
            ],
            "fit": self.fit and {name: round(value, 3) for name, value in asdict(self.fit).items()},
            "detector": self.detector,
            "duty": round(self.duty, 4),
            "edge_resolution_khz": round(self.edge_resolution_hz / 1e3, 1),
            "hops": self.hops,
            "floors": self.floors,
            "simulated": self.simulated,
            "warnings": self.warnings,
            "notes": self.notes,
            "curves": self.curves.to_json(),
        }


def describe_outcome(result: MaskResult) -> str:
    """Return the text that follows the verdict in a headline: the band, the mask and the margin."""
    blocks = ", ".join(f"{low_hz / 1e6:.10g}-{high_hz / 1e6:.10g}" for low_hz, high_hz in result.band.blocks)
    words = f"{blocks} MHz against {result.mask.name}"
    if result.verdict != "inconclusive" and result.margin_db is not None and result.worst_frequency_hz:
        words += f": margin {result.margin_db:+.1f} dB at {result.worst_frequency_hz / 1e6:.3f} MHz"
    elif result.margin_db is not None and [reason.code for reason in result.reasons] == ["not-covered"]:
        words += f": margin {result.margin_db:+.1f} dB in the part that was measured"
    return words + (" (simulated)" if result.simulated else "")


def _db(level_db: float | None) -> float | None:
    # Rounding must not turn a slight excess into a margin of zero.
    return level_db and (round(level_db, 2) or level_db)


def _mhz(frequency_hz: float | None) -> float | None:
    return frequency_hz and round(frequency_hz / 1e6, 6)


def mask_result(
    measurement: MaskMeasurement, grid: MaskGrid, detector: Detector | None, source: str
) -> MaskResult:
    """Decide on a measurement, and work out the figures and curves of its report."""
    trace = measurement.trace
    decision, setup_warnings = check_setup(decide(trace, grid, measurement.tuned_hz), measurement, grid)
    figures: dict[str, Any] = {}
    if decision.has_signal:
        lower_db, upper_db = aclr_db(trace, grid)
        figures = {
            "channel_power": to_db(channel_power(trace, grid)),
            "occupied_bandwidth_hz": occupied_bandwidth_hz(trace, grid),
            "aclr_lower_db": lower_db,
            "aclr_upper_db": upper_db,
            "spurs": find_spurs(trace, grid),
            "fit": None if grid.band.gaps else fit_envelope(trace, grid),
        }
    if decision.comparison and (worst := decision.worst):
        # An excess that clipping or a DC offset could have caused is not a violation, however large.
        failed = decision.verdict == "fail"
        margins = tuple(
            Margin(
                margin.limit,
                margin.margin_db,
                margin.frequency_hz,
                margin.violated and failed,
                allowed=margin.allowed,
                bandwidth_hz=margin.bandwidth_hz,
                clause=margin.clause,
            )
            for margin in decision.comparison.margins
        )
        figures |= {
            "margin_db": worst.margin_db,
            "worst_frequency_hz": worst.frequency_hz,
            "margins": margins,
        }
    low_power = find_low_power(decision, measurement, grid)
    warnings = [low_power.warning] if low_power else []
    return MaskResult(
        verdict=decision.verdict,
        reasons=decision.reasons,
        source=source,
        mask=grid.mask,
        band=grid.band,
        detector=detector,
        unit=trace.unit,
        simulated=measurement.simulated,
        hops=len(measurement.tuned_hz),
        duty=trace.duty,
        edge_resolution_hz=trace.lobe_hz,
        floors=trace.floors,
        warnings=(*warnings, *measurement.warnings, *setup_warnings, *mask_warnings(decision, trace, grid)),
        notes=(*measurement.notes, *mask_notes(decision, measurement, grid, detector), *grid.mask.notes),
        curves=_curves(decision, trace, grid),
        low_power=low_power,
        checked_hz=checked_hz(decision, trace, grid),
        **figures,
    )


def _curves(decision: MaskDecision, trace: MaskTrace, grid: MaskGrid) -> MaskCurves:
    """Return the trace, limit and floor as readings in one RBW, and mark the excesses."""

    rbws_hz = np.full(len(trace.density), grid.mask.rbw_hz)

    def in_db(density: Floats) -> Floats:
        return np.asarray(10 * np.log10(np.where(density > 0, density, np.nan) * rbws_hz))

    def by_part(density: Floats, spot: Floats) -> Floats:
        """Readings that do not sum across the channel's edges, like those of the verdict."""
        cuts = [grid.index(edge_hz) for block in grid.band.blocks for edge_hz in block]
        parts = zip(np.split(density, cuts), np.split(spot, cuts), strict=True)
        return np.concatenate([np.maximum(sliding_mean(part, grid.window), at) for part, at in parts])

    comparison, nothing = decision.comparison, np.zeros(len(trace.density), bool)
    violated = nothing
    if comparison and decision.verdict == "fail":
        violated = comparison.over & (sliding_mean(comparison.violated.astype(float), grid.window) > 0)
    readings = by_part(trace.density, trace.spot)
    for region in comparison.regions if comparison else ():
        if (ratio := region.rbw_hz / grid.mask.rbw_hz) > 1:
            cells, window = region.cells, round(ratio * grid.window)
            readings[cells] = np.maximum(
                sliding_mean(trace.density[cells], window), trace.spot[cells] / ratio
            )
            rbws_hz[cells] = region.rbw_hz
    return MaskCurves(
        grid.centres_hz,
        in_db(readings),
        in_db(comparison.limit if comparison else nothing.astype(np.float64)),
        in_db(sliding_mean(np.where(trace.covered, trace.floor, np.nan), grid.window)),
        comparison.over if comparison else nothing,
        violated,
    )
