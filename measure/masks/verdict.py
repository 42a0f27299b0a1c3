"""Deciding on pass, fail or inconclusive. A check that the measurement cannot settle is inconclusive."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from measure.masks.limits import MIN_CHANNEL_SHARE, channel_power, highest_density
from measure.masks.margins import (
    CHANNEL_POWER,
    MarginDetail,
    MaskComparison,
    compare,
    outer_floors,
    side_levels,
)
from measure.masks.mask import MaskGrid
from measure.masks.measurement import MaskMeasurement
from measure.masks.trace import TRANSMITTER_OFF, ArtefactKind, MaskTrace, without_dc
from wscore.arguments import parameter
from wscore.units import format_frequency, from_db, to_db

Verdict: TypeAlias = Literal["pass", "fail", "inconclusive"]

_SIGNAL_OVER_NOISE = from_db(6.0)
_NEIGHBOUR_OVER_SIGNAL = from_db(10.0)
# A signal that fills the adjacent channels too must stand this far over the noise, which is known less well.
# The lower ratio is enough where a scan shows the noise on both sides, or it was measured with no signal.
_WIDE_SIGNAL_OVER_NOISE = (from_db(10.0), from_db(20.0))
# A single line at the receiver's centre is its DC offset, unless it is strong enough to be a test tone.
_TONE_OVER_NOISE = from_db(40.0)
# If removing that line leaves less than this share of the channel power, the line is the signal.
_MIN_POWER_WITHOUT_DC = from_db(-20.0)

# The errors of two calibrations and a stated loss can add up to this.
MAX_POWER_ERROR_DB = 3.0
_SAME_RBW_DB = 0.1


@dataclass(frozen=True)
class InconclusiveReason:
    """Why a check is inconclusive. `code` is for scripts."""

    code: str
    cause: str
    remedy: str


@dataclass(frozen=True, eq=False)
class MaskDecision:
    """A verdict, the reasons if it is inconclusive, and the comparison with the mask if one was possible."""

    verdict: Verdict
    reasons: tuple[InconclusiveReason, ...] = ()
    comparison: MaskComparison | None = None
    has_signal: bool = True

    @property
    def worst(self) -> MarginDetail | None:
        """The margin of the worst violation, or the lowest margin if there is no violation."""
        margins = self.comparison.margins if self.comparison else ()
        return min(margins, key=lambda margin: (not margin.violated, margin.margin_db), default=None)


def decide(trace: MaskTrace, grid: MaskGrid, tuned_hz: Sequence[float] = ()) -> MaskDecision:
    """Decide on a trace, both as measured and without the lines at the centre frequencies `tuned_hz`.

    Such a line may be the receiver's DC offset, so the check is inconclusive if it changes the verdict.
    """
    decision = _decide(trace, grid, tuned_hz)
    if not tuned_hz or decision.verdict == "inconclusive" or trace.confirmed is not None:
        return decision
    no_dc = trace
    for centre_hz in tuned_hz:
        no_dc = without_dc(no_dc, grid, centre_hz)
    if channel_power(no_dc, grid) < _MIN_POWER_WITHOUT_DC * channel_power(trace, grid):
        return decision
    # A DC offset inside the channel raises a relative mask, and one outside it can exceed any mask.
    other = _decide(no_dc, grid, tuned_hz)
    if other.verdict == decision.verdict:
        return other
    if not other.has_signal:
        return decision
    failing = other if other.verdict == "fail" else decision
    return MaskDecision("inconclusive", (_DC_OFFSET,), failing.comparison)


def _decide(trace: MaskTrace, grid: MaskGrid, tuned_hz: Sequence[float]) -> MaskDecision:
    """Fail on a violation, and pass only if the whole mask was measured unclipped with no excess."""
    clipped = [_CLIPPED] if trace.clipped else []
    if absent := _channel_missing(trace, grid) or _signal_missing(trace, grid, tuned_hz):
        return MaskDecision("inconclusive", (*clipped, absent), has_signal=False)
    if grid.mask.reference == "absolute" and trace.unit != "dBm":
        return MaskDecision("inconclusive", (*clipped, _uncalibrated()))
    comparison = compare(trace, grid)
    if trace.unit != "dBm" and (needs_dbm := _needs_dbm(comparison, grid)):
        return MaskDecision("inconclusive", (*clipped, needs_dbm, *_not_covered(trace, grid)), comparison)
    if not clipped and any(margin.violated for margin in comparison.margins):
        return MaskDecision("fail", (), comparison)
    excesses = sorted((m for m in comparison.margins if m.margin_db < 0), key=lambda m: m.margin_db)
    problems = {margin.artefact_kind: _why_uncertain(margin, trace) for margin in reversed(excesses)}
    if ArtefactKind.UNCONFIRMED in problems and any(
        r.code in ("floor", "receiver-spur") for r in problems.values()
    ):
        # One remedy would ask for less signal and the other for more.
        problems = {
            artefact: replace(reason, remedy=_more_range_remedy(trace))
            for artefact, reason in problems.items()
        }
    reasons = (*(clipped or problems.values()), *_not_covered(trace, grid), *_too_coarse(trace, grid))
    return MaskDecision("inconclusive" if reasons else "pass", reasons, comparison)


_CLIPPED = InconclusiveReason(
    "clipped",
    "The receiver clipped, which spreads a signal just as a bad transmitter does.",
    "Lower its gain or add attenuation, and measure again.",
)
_DC_OFFSET = InconclusiveReason(
    "dc-offset",
    "The verdict depends on a line at the receiver's own centre, which could be its DC offset.",
    "Tune the receiver a few hundred kHz to one side, and measure again.",
)


def _uncalibrated() -> InconclusiveReason:
    remedy = (
        f"Run wsradio calibrate-receiver, or give {parameter('full_scale_dbm')}, "
        "or use a relative mask such as fcc-2008."
    )
    return InconclusiveReason(
        "uncalibrated", "The limits are in dBm, and these levels have no calibration.", remedy
    )


def _needs_dbm(comparison: MaskComparison, grid: MaskGrid) -> InconclusiveReason | None:
    """Return a reason if a relative mask's limits in dBm could change the verdict on uncalibrated levels.

    A floor only raises the limit, so a signal that passes without it needs no calibration.
    """
    mask = grid.mask
    start_hz, stop_hz = mask.applies_hz or (grid.low_hz, grid.high_hz)
    exceeded = any(margin.margin_db < 0 for margin in comparison.margins)
    if mask.floor_dbm is not None and exceeded:
        excess_db = -min(margin.margin_db for margin in comparison.margins)
        cause = f"The excess of {excess_db:.1f} dB is allowed if it lies under {mask.floor_dbm:g} dBm"
    elif exceeded:
        return None
    elif mask.power_dbm is not None:
        cause = "The limit on the channel's power is in dBm"
    elif mask.far_limits and not start_hz - 1 <= grid.low_hz < grid.high_hz <= stop_hz + 1:
        cause = f"The mask reaches outside {_format_span(start_hz, stop_hz)}, where its limits are in dBm"
    else:
        return None
    remedy = f"Run wsradio calibrate-receiver, or give {parameter('full_scale_dbm')}."
    return InconclusiveReason("uncalibrated", f"{cause}, and these levels have no calibration.", remedy)


def _format_span(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.2f}-{high_hz / 1e6:.2f} MHz"


def _channel_missing(trace: MaskTrace, grid: MaskGrid) -> InconclusiveReason | None:
    """Return a reason if too little of the channel was measured."""
    inside = trace.covered[grid.channel]
    if inside.mean() >= MIN_CHANNEL_SHARE and np.isfinite(highest_density(trace, grid)):
        return None
    channel = _format_span(grid.band.low_hz, grid.band.high_hz)
    cause = f"The measurement covers {'too little' if inside.any() else 'none'} of the channel, {channel}."
    span = _format_span(*grid.needed_hz)
    remedy = f"Check {parameter('channel')} and {parameter('plan')}, or measure all of {span}."
    return InconclusiveReason("not-covered", cause, remedy)


def _signal_missing(trace: MaskTrace, grid: MaskGrid, tuned_hz: Sequence[float]) -> InconclusiveReason | None:
    """Return a reason if an adjacent channel is 10 dB stronger, or nothing is 6 dB over the noise."""
    remedy = "Check that the transmitter is on, connected and on this channel."
    power = channel_power(trace, grid)
    for side in grid.adjacent:
        if np.nansum(trace.density[side]) * grid.cell_hz > _NEIGHBOUR_OVER_SIGNAL * power:
            at_hz = np.average(grid.centres_hz[side], weights=np.nan_to_num(trace.density[side]))
            cause = f"The signal is not in the channel but beside it, around {at_hz / 1e6:.1f} MHz."
            return InconclusiveReason("no-signal", cause, remedy)
    floor = float(np.mean(trace.floor[grid.channel][trace.covered[grid.channel]]))
    noise = max(min(side_levels(trace, grid), default=0.0), floor)
    rest = replace(trace, density=trace.density.copy())
    for centre_hz in tuned_hz:
        rest.density[grid.cells(centre_hz - trace.lobe_hz, centre_hz + trace.lobe_hz)] = 0.0
    if highest_density(rest, grid) > (_SIGNAL_OVER_NOISE + 4 * trace.scatter) * noise:
        return None
    if highest_density(trace, grid) > _TONE_OVER_NOISE * noise:
        return None
    if _is_wide_signal(trace, grid, floor):
        return None
    remedy += " If its signal may fill all that was measured, measure a wider span, or with it off."
    return InconclusiveReason("no-signal", "Nothing in the channel stands out from the noise.", remedy)


def _is_wide_signal(trace: MaskTrace, grid: MaskGrid, floor: float) -> bool:
    """Whether the channel, though no higher than its neighbours, is far over the noise.

    The noise is the spectrum further out, or the receiver's `floor` if that was measured.
    """
    level, (lower, higher) = float(np.nanmedian(trace.density[grid.channel])), _WIDE_SIGNAL_OVER_NOISE
    if level <= lower * floor:
        return False
    if TRANSMITTER_OFF in trace.floors or ("profile" in trace.floors and level > higher * floor):
        return floor > 0
    if (floors := trace.scan_floors) is None:
        floors = outer_floors(grid.centres_hz, trace.density, grid.band)
    elif len(floors) == 2 and level > lower * max(floors):
        return True
    return any(level > higher * outer for outer in floors)


def _not_covered(trace: MaskTrace, grid: MaskGrid) -> list[InconclusiveReason]:
    """Return a reason if more than a tenth of an RBW of the mask was not measured."""
    low_hz, high_hz = grid.needed_hz
    missing_hz = np.count_nonzero(~trace.covered[grid.cells(low_hz, high_hz)]) * grid.cell_hz
    if missing_hz <= grid.mask.rbw_hz / 10:
        return []
    wanted_hz = high_hz - low_hz
    cause = (
        f"The measurement covers {(wanted_hz - missing_hz) / 1e6:.2f} MHz "
        f"of the mask's {_format_span(low_hz, high_hz)}."
    )
    remedy = (
        f"Measure {format_frequency(wanted_hz)} or more around {format_frequency(grid.band.centre_hz)}, "
        "or use a live radio, which hops."
    )
    return [InconclusiveReason("not-covered", cause, remedy)]


def _too_coarse(trace: MaskTrace, grid: MaskGrid) -> list[InconclusiveReason]:
    """Return a reason if a scan's points lie too far apart."""
    if trace.coarse_step_hz is None:
        return []
    rbw = format_frequency(grid.mask.rbw_hz)
    cause = (
        f"The trace's points lie {format_frequency(trace.coarse_step_hz)} apart, too far to show each {rbw}."
    )
    return [InconclusiveReason("too-coarse", cause, f"Sweep again in steps of {rbw} or less.")]


def _why_uncertain(margin: MarginDetail, trace: MaskTrace) -> InconclusiveReason:
    """Explain why an excess over a limit may not come from the transmitter."""
    match margin.artefact_kind:
        case ArtefactKind.RESOLUTION:
            code, cause = "resolution", "could come from the width of the analysis filter"
            remedy = "Use a trace with a tenth of the mask's RBW, or longer bursts."
        case ArtefactKind.UNCONFIRMED:
            code = "unconfirmed"
            cause = "was not confirmed at a second tuning and gain, so it could be the receiver's own"
            remedy = f"Attenuate a strong signal.{_calibration_hint(trace)}"
        case ArtefactKind.SPUR:
            code, cause = "receiver-spur", "lies on a spur that the receiver's profile lists as its own"
            remedy = "Give the receiver a stronger signal, so that the limit rises over it."
        case ArtefactKind.INTERMITTENT:
            code, cause = "intermittent", "showed in one sweep of three, so it is intermittent"
            remedy = (
                f"Measure for longer with {parameter('dwell_s')}, and try {parameter('detector', 'peak')}."
            )
        case ArtefactKind.FLOOR:
            code = "floor"
            cause = f"could be the receiver's own floor ({', '.join(trace.floors) or 'stray clipping'})"
            remedy = (
                f"Give the receiver a stronger signal, or use one with more bits.{_calibration_hint(trace)}"
            )
    excess = f"The excess of {-margin.margin_db:.1f} dB at {margin.frequency_hz / 1e6:.3f} MHz"
    return InconclusiveReason(code, f"{excess} {cause}.", remedy)


def _more_range_remedy(trace: MaskTrace) -> str:
    return (
        f"The receiver has too little range for this mask: use one with more bits.{_calibration_hint(trace)}"
    )


def _calibration_hint(trace: MaskTrace) -> str:
    return "" if trace.unit == "dBm" else " Or hop with a calibrated live radio, which varies its gain."


def check_setup(
    decision: MaskDecision, measurement: MaskMeasurement, grid: MaskGrid
) -> tuple[MaskDecision, list[str]]:
    """Check the keyed power and a scan's RBW, which can be wrong however good the trace looks.

    Return the decision, changed from pass to inconclusive if such a problem could hide a failure, and a
    warning for each other problem.
    """
    problems = [*_power_mismatch(decision, measurement, grid), *_rbw_too_wide(decision, measurement, grid)]
    reasons = [reason for reason, decides in problems if decides and decision.verdict == "pass"]
    if reasons:
        decision = replace(decision, verdict="inconclusive", reasons=tuple(reasons))
    return decision, [f"{reason.cause} {reason.remedy}" for reason, _ in problems if reason not in reasons]


def _power_mismatch(
    decision: MaskDecision, measurement: MaskMeasurement, grid: MaskGrid
) -> Iterator[tuple[InconclusiveReason, bool]]:
    """Yield a reason if the measured power is not the keyed one, and whether that rules out a pass."""
    trace, keyed_dbm = measurement.trace, measurement.keyed_dbm
    if keyed_dbm is None or trace.unit != "dBm" or trace.clipped or not decision.has_signal:
        return
    measured_dbm = to_db(channel_power(trace, grid))
    if abs(short_db := keyed_dbm - measured_dbm) > MAX_POWER_ERROR_DB:
        cause = (
            f"The transmitter was keyed at {keyed_dbm:z.1f} dBm, and {measured_dbm:z.1f} dBm was measured."
        )
        remedy = (
            f"{parameter('loss_db')} may be {abs(short_db):.0f} dB too {'low' if short_db > 0 else 'high'}. "
            "Check it, the cable, and the calibration of both radios."
        )
        yield InconclusiveReason("power-mismatch", cause, remedy), grid.mask.depends_on_dbm


def _rbw_too_wide(
    decision: MaskDecision, measurement: MaskMeasurement, grid: MaskGrid
) -> Iterator[tuple[InconclusiveReason, bool]]:
    """Yield a reason if a scan's RBW is wider than the mask's, and whether that rules out a pass.

    At worst, all the power in the wider RBW lies in one of the mask's, so margins must cover their ratio.
    """
    rbw_hz, mask_rbw_hz = measurement.rbw_hz, grid.mask.rbw_hz
    if rbw_hz is None or not decision.comparison or (hidden_db := to_db(rbw_hz / mask_rbw_hz)) < _SAME_RBW_DB:
        return
    cause = (
        f"An RBW of {format_frequency(rbw_hz)} cannot resolve limits in {format_frequency(mask_rbw_hz)}: "
        f"a narrow emission could be up to {hidden_db:.1f} dB higher than shown."
    )
    reason = InconclusiveReason(
        "resolution", cause, f"Sweep again with an RBW of {format_frequency(mask_rbw_hz)} or less."
    )
    margins = [margin for margin in decision.comparison.margins if margin.limit != CHANNEL_POWER]
    yield reason, any(m.margin_db < to_db(rbw_hz / (m.bandwidth_hz or mask_rbw_hz)) for m in margins)
