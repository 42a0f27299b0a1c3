"""Measuring with a live radio: setting its gain, hopping, and looking twice at whatever seems wrong."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

from measure.masks.analysis.analyser import Hop, Method, analyse
from measure.masks.analysis.placing import cropped
from measure.masks.judging.limits import channel_power
from measure.masks.judging.verdict import Judgement, judge
from measure.masks.mask import Target
from measure.masks.sources.gains import best_gain_db, calibrated_gains_db, lowered_gain_db
from measure.masks.sources.hops import HopPlan, plan_hops
from measure.masks.sources.measurement import Measurement, join_hops, with_noise_hops
from measure.masks.trace import Doubt, Trace, confirm, reading, unconfirmed, without_dc
from radio.capture import Capture
from radio.interface import Radio
from radio.transmission import Transmission
from wscore.units import from_db

DEFAULT_DWELL_S = 0.05
_PROBE_S = 0.005
# An excess that has fallen by this ratio at the same tuning has gone.
_GONE = 4.0
# Up to this many samples are held for the two passes of the analysis. A longer dwell is listened to twice.
_HELD_SAMPLES = 1 << 22
# The transmitter's own time limit, should we die. It leaves room for probes, retakes and slow arithmetic.
_KEYED_SPARE_S, _KEYED_PER_HOP_S, _KEYED_DWELLS_PER_HOP = 10.0, 2.0, 40


@dataclass(frozen=True)
class Bench:
    """A receiver and how to use it. `keyed` sends for at most that many seconds, where we hold the key."""

    radio: Radio
    target: Target
    method: Method
    dwell_s: float = DEFAULT_DWELL_S
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    noise: Sequence[Hop] = ()
    keyed: Callable[[float], AbstractContextManager[Transmission]] | None = None
    loss_db: float = 0.0
    on_progress: Callable[[float], None] = field(default=lambda _: None)

    def plan(self, *, second: bool = False) -> list[HopPlan]:
        return plan_hops(self.target, self.radio.receiver, self.sample_rate_hz, second=second)

    def judge(self, trace: Trace, tuned_hz: Sequence[float]) -> Judgement:
        """Limits in dBm hold at the transmitter, so the loss decides what needs a second look."""
        return judge(trace.scaled(from_db(self.loss_db)), self.target, tuned_hz)

    def sending(self, hops: int) -> AbstractContextManager[Transmission | None]:
        limit_s = _KEYED_SPARE_S + hops * (_KEYED_PER_HOP_S + _KEYED_DWELLS_PER_HOP * self.dwell_s)
        return self.keyed(limit_s) if self.keyed else nullcontext()


def measure_live(bench: Bench) -> Measurement:
    target, plans = bench.target, bench.plan()
    with bench.sending(len(plans)) as sent:
        hops = dict(zip(plans, _first_sweep(bench, plans), strict=True))
    noises = _repeat(replace(bench, method=replace(bench.method, gate=False)), hops) if bench.keyed else []
    first = join_hops(
        [with_noise_hops(hop, [*bench.noise, *noises], target) for hop in hops.values()], target
    )
    first = replace(first, keyed_dbm=sent.power_dbm if sent else None)
    comparison = bench.judge(first.trace, first.tuned_hz).comparison
    if comparison is None or first.trace.clipped:
        return first
    if len(plans) == 1 and all(margin.margin_db >= 0 for margin in comparison.margins):
        return first
    trace = _second_look(bench, hops, first.trace)
    if comparison.over.any() and bench.judge(trace, first.tuned_hz).verdict == "pass":
        # The receiver's own products come back with the tuning. An emission that comes and goes may not.
        with bench.sending(len(plans)):
            again = join_hops(_repeat(bench, hops), target).trace
        before, after = (reading(look.density, look.spot, target.window) for look in (first.trace, again))
        if (before > _GONE * after)[comparison.over].any():
            trace = unconfirmed(first.trace, Doubt.INTERMITTENT)
    return replace(
        first,
        trace=trace,
        notes=(*first.notes, "A second sweep checked for the receiver's own images and intermodulation."),
    )


def _repeat(bench: Bench, hops: dict[HopPlan, Hop]) -> list[Hop]:
    return [_hop(bench, plan, hop.capture.gain_db) for plan, hop in hops.items()]


def _first_sweep(bench: Bench, plans: Sequence[HopPlan]) -> list[Hop]:
    """Each hop has its own gain where a calibration relates the gains. Otherwise all share one."""
    if bench.gain_db is not None or not bench.radio.receiver.gains_db:
        return [_hop(bench, plan, bench.gain_db) for plan in plans]
    probe_s = min(bench.dwell_s, _PROBE_S)
    steps_db = [calibrated_gains_db(bench.radio, plan) for plan in plans]
    if all(steps_db):
        gains_db = [best_gain_db(bench.radio, *pair, probe_s) for pair in zip(plans, steps_db, strict=True)]
        return _sweep(bench, plans, gains_db, 0.0)
    shared_db = bench.radio.receiver.gains_db
    for plan in plans:
        best_db = best_gain_db(bench.radio, plan, shared_db, probe_s)
        shared_db = tuple(step for step in shared_db if step <= best_db)
    return _sweep(bench, plans, [shared_db[-1]] * len(plans), 0.0)


def _second_look(bench: Bench, first_hops: dict[HopPlan, Hop], first: Trace) -> Trace:
    """The first trace, checked against a sweep at other tunings and less gain."""
    target, plans = bench.target, bench.plan(second=True)
    gains_db, all_lower = [], True
    for plan in plans:
        here = [hop for old, hop in first_hops.items() if old.overlaps(plan)] or list(first_hops.values())
        before_db = min(hop.capture.gain_db or 0.0 for hop in here)
        lower_db = lowered_gain_db(bench.radio, before_db)
        gains_db.append(before_db if lower_db is None else lower_db)
        all_lower &= lower_db is not None or target.band.low_hz < plan.frequency_hz < target.band.high_hz
    if not _calibrated(bench, plans, gains_db):
        gains_db = [min(gains_db)] * len(plans)
    with bench.sending(len(plans)):
        second = join_hops(_sweep(bench, plans, gains_db, 0.5), target).trace
    if second.clipped or not (power := channel_power(second, target)) > 0:
        return unconfirmed(first)
    if not first.unit == second.unit == "dBm" or bench.method.full_scale_dbm is not None:
        second = second.scaled(channel_power(first, target) / power)
    both = confirm(first, second, target)
    # Where the gain was already at its lowest, intermodulation has not been ruled out.
    return both if all_lower else unconfirmed(both)


def _sweep(bench: Bench, plans: Sequence[HopPlan], gains_db: Sequence[float], done: float) -> list[Hop]:
    """A burst that the probe missed may clip a hop. It is taken again, and so are all that share its gain."""
    hops: list[Hop] = []
    for plan, gain_db in zip(plans, gains_db, strict=True):
        hop = _hop(bench, plan, gain_db)
        while hop.trace.clipped and (lower_db := lowered_gain_db(bench.radio, gain_db)) is not None:
            if not _calibrated(bench, [*plans, plan], [*gains_db, lower_db]):
                return _sweep(bench, plans, [min(*gains_db, lower_db)] * len(plans), done)
            hop, gain_db = _hop(bench, plan, lower_db), lower_db
        hops.append(hop)
        bench.on_progress(done + len(hops) / len(plans) / 2)
    return hops


def _calibrated(bench: Bench, plans: Sequence[HopPlan], gains_db: Sequence[float]) -> bool:
    pairs = zip(plans, gains_db, strict=True)
    known = all(gain_db in calibrated_gains_db(bench.radio, plan) for plan, gain_db in pairs)
    return known and bench.method.full_scale_dbm is None


def _hop(bench: Bench, plan: HopPlan, gain_db: float | None) -> Hop:
    radio, target = bench.radio, bench.target
    tuning = radio.tune(plan.frequency_hz, plan.sample_rate_hz, gain_db)
    if radio.profile and (known := radio.profile.calibration(tuning)) and known.clock_error_ppm:
        tuning = radio.tune(plan.frequency_hz / (1 + known.clock_error_ppm * 1e-6))
    held = (
        list(radio.stream(bench.dwell_s)) if bench.dwell_s * tuning.sample_rate_hz <= _HELD_SAMPLES else None
    )

    def blocks() -> Iterable[Capture]:
        return radio.stream(bench.dwell_s) if held is None else held

    hop = analyse(blocks, target, bench.method)
    trace = cropped(hop.trace.on_grid(target), target, plan.low_hz, plan.high_hz)
    centre_hz = hop.capture.corrected_frequency_hz
    if target.band.low_hz < centre_hz < target.band.high_hz:
        trace = without_dc(trace, target, centre_hz)
    return replace(hop, trace=trace.trimmed())
