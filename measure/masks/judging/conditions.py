"""What the way of measuring leaves in doubt, however well the trace keeps to the mask."""

from collections.abc import Iterator
from dataclasses import replace

from measure.masks.judging.limits import CHANNEL_POWER, channel_power
from measure.masks.judging.verdict import Judgement, Reason
from measure.masks.mask import Target
from measure.masks.sources.measurement import Measurement
from wscore.units import format_frequency, to_db

# Two calibrations and a stated loss can add up to this.
_MOST_POWER_ERROR_DB = 3.0
_SAME_RBW_DB = 0.1


def under_conditions(
    judgement: Judgement, measurement: Measurement, target: Target
) -> tuple[Judgement, list[str]]:
    """The judgement without any pass that rests on such a doubt, and a warning of each other doubt."""
    doubts = [*_power_mismatch(judgement, measurement, target), *_wide_filter(judgement, measurement, target)]
    reasons = [reason for reason, decides in doubts if decides and judgement.verdict == "pass"]
    if reasons:
        judgement = replace(judgement, verdict="inconclusive", reasons=tuple(reasons))
    return judgement, [f"{reason.cause} {reason.remedy}" for reason, _ in doubts if reason not in reasons]


def _power_mismatch(
    judgement: Judgement, measurement: Measurement, target: Target
) -> Iterator[tuple[Reason, bool]]:
    trace, keyed_dbm = measurement.trace, measurement.keyed_dbm
    if keyed_dbm is None or trace.unit != "dBm" or trace.clipped or not judgement.has_signal:
        return
    measured_dbm = to_db(channel_power(trace, target))
    if abs(short_db := keyed_dbm - measured_dbm) > _MOST_POWER_ERROR_DB:
        cause = (
            f"The transmitter was keyed at {keyed_dbm:z.1f} dBm, and {measured_dbm:z.1f} dBm was measured."
        )
        remedy = (
            f"--loss may be {abs(short_db):.0f} dB too {'low' if short_db > 0 else 'high'}. "
            "Check it, the cable, and the calibration of both radios."
        )
        yield Reason("power-mismatch", cause, remedy), target.mask.reference == "absolute"


def _wide_filter(
    judgement: Judgement, measurement: Measurement, target: Target
) -> Iterator[tuple[Reason, bool]]:
    """At worst, all that a wider filter let through lay in one of the mask's bandwidths."""
    rbw_hz, masks_hz = measurement.rbw_hz, target.mask.rbw_hz
    if rbw_hz is None or not judgement.comparison or (hidden_db := to_db(rbw_hz / masks_hz)) < _SAME_RBW_DB:
        return
    cause = (
        f"An RBW of {format_frequency(rbw_hz)} cannot resolve limits in {format_frequency(masks_hz)}: "
        f"a narrow emission could be up to {hidden_db:.1f} dB higher than shown."
    )
    reason = Reason("resolution", cause, f"Sweep again with an RBW of {format_frequency(masks_hz)} or less.")
    margins = judgement.comparison.margins
    yield reason, any(margin.margin_db < hidden_db for margin in margins if margin.limit != CHANNEL_POWER)
