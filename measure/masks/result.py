"""The result of a mask check."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from measure.masks.config import Detector
from measure.masks.figures import (
    WHOLE_SHARE,
    EnvelopeFit,
    SpuriousEmission,
    aclr_db,
    find_spurs,
    fit_envelope,
    occupied_bandwidth_hz,
)
from measure.masks.margins import Margin, channel_power
from measure.masks.mask import Mask, MaskGrid, TransmitBand
from measure.masks.measurement import MaskMeasurement
from measure.masks.trace import MaskTrace, sliding_mean
from measure.masks.verdict import InconclusiveReason, MaskDecision, Verdict, check_setup, decide
from wscore.arguments import parameter
from wscore.arrays import Bools, Floats
from wscore.results import RESULT_VERSION, Columns, PlottableResult, TabularResult, columns_of
from wscore.units import to_db

# A pass gets a note if the receiver's floor is over this share of the worst reading.
_FLOOR_SHARE_FOR_NOTE = 0.1
# A fail gets a warning about the receiver's noise if over this share of the mask is exceeded.
_EXCEEDED_SHARE_FOR_WARNING = 0.8


@dataclass(frozen=True, eq=False)
class MaskCurves:
    """The curves of a plot: power in one RBW, in the result's unit, and NaN where there is none."""

    frequencies_hz: Floats
    trace_db: Floats
    limit_db: Floats
    floor_db: Floats
    over: Bools
    """Where the trace is over the limit."""
    violated: Bools
    """Where that excess is certainly the transmitter's."""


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
        own = ("limit", "margin_db", "frequency_mhz", "violated")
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
            "unverified": list(mask.unverified),
            "low_mhz": _mhz(self.band.low_hz),
            "high_mhz": _mhz(self.band.high_hz),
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
        }


def describe_outcome(result: MaskResult) -> str:
    """Return the text that follows the verdict in a headline: the band, the mask and the margin."""
    words = f"{result.band.low_hz / 1e6:.10g}-{result.band.high_hz / 1e6:.10g} MHz against {result.mask.name}"
    if result.verdict != "inconclusive" and result.margin_db is not None and result.worst_frequency_hz:
        words += f": margin {result.margin_db:+.1f} dB at {result.worst_frequency_hz / 1e6:.3f} MHz"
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
            "fit": fit_envelope(trace, grid),
        }
    if decision.comparison and (worst := decision.worst):
        # An excess that clipping or a DC offset could have caused is not a violation, however large.
        failed = decision.verdict == "fail"
        margins = tuple(
            Margin(margin.limit, margin.margin_db, margin.frequency_hz, margin.violated and failed)
            for margin in decision.comparison.margins
        )
        figures |= {
            "margin_db": worst.margin_db,
            "worst_frequency_hz": worst.frequency_hz,
            "margins": margins,
        }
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
        warnings=(*measurement.warnings, *setup_warnings, *_warnings(decision, trace, grid)),
        notes=(*measurement.notes, *_notes(decision, detector), *grid.mask.notes),
        curves=_curves(decision, trace, grid),
        **figures,
    )


def _warnings(decision: MaskDecision, trace: MaskTrace, grid: MaskGrid) -> Iterator[str]:
    """Yield warnings about a partly measured channel, and about a fail that may be the receiver's noise."""
    if decision.has_signal and (share := trace.covered[grid.channel].mean()) < WHOLE_SHARE:
        yield f"Only {share:.0%} of the channel was measured, and the rest is taken to be like it."
    comparison = decision.comparison
    if comparison and decision.verdict == "fail" and set(trace.floors) <= {"quantisation"}:
        # A receiver's noise would break the mask nearly everywhere.
        over = comparison.over[np.isfinite(comparison.limit) & trace.covered]
        if over.mean() > _EXCEEDED_SHARE_FOR_WARNING:
            fix = f"Measure it with the transmitter off, and give that file as {parameter('noise')}."
            yield f"The receiver's noise is not known, so it counts as emission. {fix}"


def _notes(decision: MaskDecision, detector: Detector | None) -> Iterator[str]:
    """Yield remarks on how to read the margin."""
    if decision.verdict == "pass" and decision.worst and decision.worst.floor_share > _FLOOR_SHARE_FOR_NOTE:
        yield "The receiver's floor adds to the worst reading, so the true margin is larger."
    if detector == "peak":
        yield "Peaks are compared with the limits, which is stricter than a rule that averages."


def _curves(decision: MaskDecision, trace: MaskTrace, grid: MaskGrid) -> MaskCurves:
    """Return the trace, limit and floor as readings in one RBW, and mark the excesses."""

    def in_db(density: Floats) -> Floats:
        return np.asarray(10 * np.log10(np.where(density > 0, density, np.nan) * grid.mask.rbw_hz))

    def by_part(density: Floats, spot: Floats) -> Floats:
        """Readings that do not sum across the channel's edges, like those of the verdict."""
        cuts = [grid.channel.start, grid.channel.stop]
        parts = zip(np.split(density, cuts), np.split(spot, cuts), strict=True)
        return np.concatenate([np.maximum(sliding_mean(part, grid.window), at) for part, at in parts])

    comparison, nothing = decision.comparison, np.zeros(len(trace.density), bool)
    violated = nothing
    if comparison and decision.verdict == "fail":
        violated = comparison.over & (sliding_mean(comparison.violated.astype(float), grid.window) > 0)
    return MaskCurves(
        grid.centres_hz,
        in_db(by_part(trace.density, trace.spot)),
        in_db(comparison.limit if comparison else nothing.astype(np.float64)),
        in_db(sliding_mean(np.where(trace.covered, trace.floor, np.nan), grid.window)),
        comparison.over if comparison else nothing,
        violated,
    )
