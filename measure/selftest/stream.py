"""The checks of a receiver's stream: its true sample rate, and lost samples. The radio must be tuned."""

from functools import partial

from measure.selftest.report import SelfTestCheck
from radio.drivers.faults import lower_rate_fix
from radio.interface import Radio
from wscore.units import counted, format_duration, format_frequency

STREAM_S = 3.0
_TIMINGS_S = (1.0, 2.0, 4.0)
"""A longer timing is made only if the last one was too uneven."""
_RATE_TOLERANCE = 0.01
_MIN_SPAN_S = 0.3


def check_sample_rate(radio: Radio) -> SelfTestCheck:
    """Time the stream against the computer's clock."""
    result, rate_hz = partial(SelfTestCheck, name="sample_rate"), radio.tuning.sample_rate_hz
    for duration_s in _TIMINGS_S:
        arrivals = radio.time_stream(duration_s)
        true_hz = arrivals.rate_hz(span_s := arrivals.span_s)
        if span_s < _MIN_SPAN_S or not arrivals.keeps_rate(true_hz, span_s, _RATE_TOLERANCE / 2):
            continue
        error = true_hz / rate_hz - 1
        measured = {"true_rate_hz": round(true_hz, -2), "error_percent": round(100 * error, 2) + 0.0}
        found, wanted = (format_frequency(float(f"{hz:.3g}"), "S/s") for hz in (true_hz, rate_hz))
        finding = f"it delivers {found} when set to {wanted}"
        if abs(error) <= _RATE_TOLERANCE:
            return result(status="pass", finding=finding, measured=measured)
        if abs(error) * span_s < arrivals.pauses_s.max():
            # Samples that come in bursts can seem this far off.
            continue
        fix = "Signals will show at wrong frequencies. Try another sample rate."
        return result(status="fail", finding=finding, fix=fix, measured=measured)
    finding, fix = "the samples came too unevenly to be timed", "Try again when the computer is less busy."
    return result(status="inconclusive", finding=finding, fix=fix)


def check_lost_samples(radio: Radio) -> SelfTestCheck:
    """Count the gaps in a few seconds of samples."""
    gaps = [gap for block in radio.stream(STREAM_S) for gap in block.gaps]
    lost_s = sum(gap.lost_samples or 0 for gap in gaps) / radio.tuning.sample_rate_hz
    measured = {"gaps": len(gaps), "lost_s": round(lost_s, 3), "duration_s": STREAM_S}
    result = partial(SelfTestCheck, name="lost_samples", measured=measured)
    if not gaps:
        return result(status="pass", finding=f"none in {format_duration(STREAM_S)}")
    finding = f"{counted(len(gaps), 'gap')} in {format_duration(STREAM_S)}, of {lost_s:.2f} s in all"
    fix = f"{lower_rate_fix()} On USB, try another port or cable, without a hub."
    return result(status="fail", finding=finding, fix=fix)
