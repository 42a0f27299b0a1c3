"""Measuring with a live radio: planning hops, choosing gains, and confirming an excess by a second sweep."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from measure.masks.analyser import HopTrace, analyse_mask_hop
from measure.masks.config import LIVE_DWELL_S, MaskConfig
from measure.masks.limits import channel_power
from measure.masks.mask import MaskGrid
from measure.masks.measurement import MaskMeasurement, join_hops, with_noise_hops
from measure.masks.trace import (
    ArtefactKind,
    MaskTrace,
    confirm,
    cropped,
    rbw_reading,
    unconfirmed,
    without_dc,
)
from measure.masks.verdict import MaskDecision, decide
from radio.capture import Capture, Tuning
from radio.info import Capabilities
from radio.interface import GAIN_BACKOFF_DB, Radio
from radio.transmission import Transmission
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.units import format_frequency, from_db

MAX_HOPS = 2_000
# The width in RBWs of the hop next to the channel, in the first and the second sweep. The difference shifts
# all further hops, so that a spur that moves with the tuning never appears twice at one frequency.
_EDGE_HOP_RBW = (7.5, 11.5)
# Hops are planned for a passband narrower by this ratio, so that a clock error leaves no gap between them.
_CLOCK_ERROR_MARGIN = 1.005

# The gain is set so that the peak of I or Q is this share of full scale.
_TARGET_PEAK = 0.7
_GAIN_SEARCH_ROUNDS = 8
_GAIN_TOLERANCE_DB = 2.0

# The length of the captures from which the gain is chosen.
_PROBE_S = 0.005
# An excess that has fallen by this power ratio at the same tuning is intermittent.
_GONE_RATIO = 4.0
# Up to this many samples are kept for the two passes of the analysis. A longer dwell is streamed twice.
_HELD_SAMPLES = 1 << 22
# A keyed transmitter stops by itself after this time, in case this process dies. It allows for gain probes,
# repeated hops and a slow computer.
_KEYED_SPARE_S, _KEYED_PER_HOP_S, _KEYED_DWELLS_PER_HOP = 10.0, 2.0, 40


@dataclass(frozen=True)
class MaskHop:
    """One tuning of a sweep. It supplies the spectrum from `low_hz` to `high_hz`."""

    frequency_hz: float
    sample_rate_hz: float
    low_hz: float
    high_hz: float

    def overlaps(self, other: "MaskHop") -> bool:
        """Whether the two supply more than an edge of the same spectrum."""
        return self.low_hz < other.high_hz - 1 and self.high_hz > other.low_hz + 1


def plan_mask_hops(
    grid: MaskGrid,
    limits: Capabilities,
    sample_rate_hz: float | None = None,
    *,
    second: bool = False,
    reach_hz: float = 0.0,
) -> list[MaskHop]:
    """Plan the hops that cover the mask, those in the channel first. A wide radio needs only one.

    Hops beside the channel keep it out of their passband. Its image then cannot fall on what they measure,
    and their gain can be higher. A `second` sweep always hops, and shares no tuning outside the channel with
    the first. `reach_hz` extends the sweep to that distance beyond each edge.
    """
    band, rbw_hz, reach_hz = grid.band, grid.mask.rbw_hz, max(reach_hz, grid.reach_hz)
    # The bins at the receiver's DC are replaced, so tune beside the channel's centre, where test tones are.
    lo_offset_hz = rbw_hz / 4
    outer_hz = band.low_hz, band.high_hz

    def usable_hz(rate_hz: float) -> float:
        return rate_hz * limits.usable_fraction_at(rate_hz) / _CLOCK_ERROR_MARGIN

    def lowest_rate_hz(width_hz: float) -> float | None:
        rate_hz = limits.lowest_rate_for_width_hz(width_hz * _CLOCK_ERROR_MARGIN)
        rounded_hz = _rounded_up(width_hz * _CLOCK_ERROR_MARGIN / limits.usable_fraction)
        return rate_hz and limits.lowest_rate_hz(max(rate_hz, rounded_hz))

    needed_hz = band.width_hz + 2 * reach_hz + 2 * lo_offset_hz
    wide_hz = lowest_rate_hz(needed_hz) if sample_rate_hz is None else sample_rate_hz
    if wide_hz is not None and usable_hz(wide_hz) >= needed_hz - 1:
        whole = MaskHop(
            band.centre_hz + lo_offset_hz, wide_hz, band.centre_hz - wide_hz, band.centre_hz + wide_hz
        )
        if not second:
            return [whole]
        # The rate stays high, which keeps the density of the quantisation noise low.
        channel = replace(whole, low_hz=band.low_hz, high_hz=band.high_hz)
        return [channel, *_hops_beside(outer_hz, 0.0, usable_hz(wide_hz), wide_hz)]
    top_hz = sample_rate_hz or limits.default_sample_rate_hz

    def rate_for(width_hz: float) -> float:
        return min(lowest_rate_hz(width_hz) or top_hz, top_hz)

    if usable_hz(top_hz) < 4 * rbw_hz or needed_hz / usable_hz(top_hz) > MAX_HOPS:
        shorter = f", or a shorter {parameter('reach_hz')}" if reach_hz > grid.reach_hz else ""
        cause = f"{format_frequency(top_hz, 'S/s')} is too narrow to hop across this mask"
        raise InputError(cause, f"Use a higher {parameter('sample_rate_hz')}{shorter}.")

    def inside(low_hz: float, high_hz: float) -> list[MaskHop]:
        rate_hz = rate_for(high_hz - low_hz + 2 * lo_offset_hz)
        count = math.ceil((high_hz - low_hz) / (usable_hz(rate_hz) - 2 * lo_offset_hz) - 1e-9)
        step_hz = (high_hz - low_hz) / count
        lows_hz = [low_hz + number * step_hz for number in range(count)]
        return [MaskHop(low + step_hz / 2 + lo_offset_hz, rate_hz, low, low + step_hz) for low in lows_hz]

    def outwards(edges_hz: tuple[float, float], distance_hz: float) -> list[MaskHop]:
        hops, done_hz = [], 0.0
        while done_hz < distance_hz - 1:
            edge_hz = _EDGE_HOP_RBW[second] * rbw_hz
            rate_hz = rate_for(distance_hz if done_hz else edge_hz)
            step_hz = usable_hz(rate_hz)
            if not done_hz and second and rate_hz == rate_for(_EDGE_HOP_RBW[0] * rbw_hz):
                # The radio has no other rate here, so the hop takes in a little of the channel instead.
                step_hz -= min(4 * rbw_hz, step_hz / 2)
            hops += _hops_beside(edges_hz, done_hz, step_hz, rate_hz)
            done_hz += step_hz
        return hops

    hops = [hop for block in band.blocks for hop in inside(*block)] + outwards(outer_hz, reach_hz)
    for low_hz, high_hz in band.gaps:
        between = outwards((high_hz, low_hz), (high_hz - low_hz) / 2)
        hops += [replace(h, low_hz=max(h.low_hz, low_hz), high_hz=min(h.high_hz, high_hz)) for h in between]
    return hops


def _hops_beside(
    edges_hz: tuple[float, float], near_hz: float, width_hz: float, rate_hz: float
) -> list[MaskHop]:
    """Return a hop below the first edge and one above the second, each starting `near_hz` from it."""
    lows_hz = edges_hz[0] - near_hz - width_hz, edges_hz[1] + near_hz
    return [MaskHop(round(low_hz + width_hz / 2), rate_hz, low_hz, low_hz + width_hz) for low_hz in lows_hz]


def _rounded_up(rate_hz: float) -> float:
    """Round a sample rate up to two significant figures, which more radios can run exactly."""
    unit_hz = 10.0 ** (math.floor(math.log10(rate_hz)) - 1)
    return math.ceil(rate_hz / unit_hz - 1e-9) * unit_hz


def _calibrated_gains_db(radio: Radio, plan: MaskHop) -> tuple[float, ...]:
    """Return the gain steps at which the radio's profile gives dBm for this hop."""

    def known(gain_db: float) -> bool:
        tuning = Tuning(plan.frequency_hz, plan.sample_rate_hz, gain_db)
        calibration = radio.profile.calibration(tuning) if radio.profile else None
        return calibration is not None and calibration.dbm_at_full_scale is not None

    return tuple(filter(known, radio.receiver.gains_db))


def _best_gain_db(radio: Radio, plan: MaskHop, steps_db: Sequence[float], probe_s: float) -> float:
    """Search `steps_db` for the highest gain at which the peaks stay about 3 dB under full scale."""
    gain_db, ceiling_db = steps_db[len(steps_db) // 2], steps_db[-1]
    for _ in range(_GAIN_SEARCH_ROUNDS):
        radio.tune(plan.frequency_hz, plan.sample_rate_hz, gain_db)
        capture = radio.capture(probe_s)
        peak = max(float(np.abs(capture.samples.view(np.float32)).max()), 1e-6)
        headroom_db = -2 * GAIN_BACKOFF_DB if capture.overload else 20 * math.log10(_TARGET_PEAK / peak)
        if headroom_db < 0:
            ceiling_db = gain_db - 0.01
        wanted_db = min(gain_db + headroom_db, ceiling_db)
        before_db, gain_db = gain_db, max((s for s in steps_db if s <= wanted_db), default=steps_db[0])
        if abs(gain_db - before_db) <= (0 if capture.overload else _GAIN_TOLERANCE_DB):
            break
    return gain_db


def _lowered_gain_db(radio: Radio, gain_db: float) -> float | None:
    """Return a gain step 6 dB lower, or else at least 3 dB lower, or None.

    Third-order intermodulation then falls by twice as many decibels, relative to the signal.
    """
    steps_db = radio.receiver.gains_db
    lower_db = [step for step in steps_db if step <= gain_db - GAIN_BACKOFF_DB] or steps_db[:1]
    return lower_db[-1] if lower_db and lower_db[-1] <= gain_db - GAIN_BACKOFF_DB / 2 else None


@dataclass(frozen=True)
class LiveSetup:
    """A receiver, what it is to measure, and any transmitter that the check keys."""

    radio: Radio
    grid: MaskGrid
    config: MaskConfig
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    """A fixed gain for the first sweep. None chooses it automatically."""
    noise: Sequence[HopTrace] = ()
    """Measurements made with the transmitter off."""
    keyed: Callable[[float], AbstractContextManager[Transmission]] | None = None
    """Keys the transmitter, for at most the number of seconds given."""
    on_progress: Callable[[float], None] = field(default=lambda _: None)

    @property
    def dwell_s(self) -> float:
        """The time to measure at each hop."""
        return self.config.dwell_s or LIVE_DWELL_S

    def plan(self, *, second: bool = False) -> list[MaskHop]:
        """Plan the first or second sweep. Beyond the mask, it ends with the radio's range or calibration."""
        grid, limits, reach_hz = self.grid, self.radio.receiver, self.config.reach_hz or 0.0
        hops = plan_mask_hops(grid, limits, self.sample_rate_hz, reach_hz=reach_hz)
        if second:
            if len(hops) > 1 and grid.mask.outermost_hz:
                # All that the first sweep measured has a limit, so an excess anywhere must be checked.
                reach_hz = max(hop.high_hz for hop in hops) - grid.band.high_hz
            hops = plan_mask_hops(grid, limits, self.sample_rate_hz, second=True, reach_hz=reach_hz)
        calibrated = self.config.full_scale_dbm is None and bool(_calibrated_gains_db(self.radio, hops[0]))

        def wanted(hop: MaskHop) -> bool:
            if hop.low_hz < grid.high_hz - 1 and hop.high_hz > grid.low_hz + 1:
                return True
            on_grid = hop.low_hz < grid.edges_hz[-1] and hop.high_hz > grid.edges_hz[0]
            reached = on_grid and limits.reaches(hop.frequency_hz)
            return bool(reached and (not calibrated or _calibrated_gains_db(self.radio, hop)))

        return list(filter(wanted, hops))

    def decide(self, trace: MaskTrace, tuned_hz: Sequence[float]) -> MaskDecision:
        """Decide on a trace with the loss added, because limits in dBm apply at the transmitter."""
        return decide(trace.scaled(from_db(self.config.loss_db)), self.grid, tuned_hz)

    def sending(self, hops: int) -> AbstractContextManager[Transmission | None]:
        """Key the transmitter, if there is one, for a sweep of so many hops."""
        limit_s = _KEYED_SPARE_S + hops * (_KEYED_PER_HOP_S + _KEYED_DWELLS_PER_HOP * self.dwell_s)
        return self.keyed(limit_s) if self.keyed else nullcontext()


def measure_live(setup: LiveSetup) -> MaskMeasurement:
    """Sweep the mask, and check that what was measured is not the receiver's own.

    1. Sweep once. With a keyed transmitter, repeat the sweep with it off to measure the floor.
    2. After hopping or an excess, sweep again at other tunings and less gain. That moves images and spurs,
       and lowers intermodulation.
    3. If that clears an excess, repeat the first sweep. An excess that does not return is intermittent.
    """
    grid, plans = setup.grid, setup.plan()
    with setup.sending(len(plans)) as sent:
        hops = dict(zip(plans, _first_sweep(setup, plans), strict=True))
    noises = _repeat(replace(setup, config=replace(setup.config, gate=False)), hops) if setup.keyed else []
    first = join_hops([with_noise_hops(hop, [*setup.noise, *noises], grid) for hop in hops.values()], grid)
    first = replace(first, keyed_dbm=sent.power_dbm if sent else None, live=True)
    comparison = setup.decide(first.trace, first.tuned_hz).comparison
    if comparison is None or first.trace.clipped:
        return first
    if len(plans) == 1 and all(margin.margin_db >= 0 for margin in comparison.margins):
        return first
    trace = _check_with_second_sweep(setup, hops, first.trace)
    if comparison.over.any() and setup.decide(trace, first.tuned_hz).verdict == "pass":
        # A receiver's own product repeats at the same tuning. An intermittent emission may not.
        with setup.sending(len(plans)):
            again = join_hops(_repeat(setup, hops), grid).trace
        before, after = (
            rbw_reading(sweep.density, sweep.spot, grid.window) for sweep in (first.trace, again)
        )
        if (before > _GONE_RATIO * after)[comparison.over].any():
            trace = unconfirmed(first.trace, ArtefactKind.INTERMITTENT)
    return replace(
        first,
        trace=trace,
        notes=(*first.notes, "A second sweep checked for the receiver's own images and intermodulation."),
    )


def _repeat(setup: LiveSetup, hops: dict[MaskHop, HopTrace]) -> list[HopTrace]:
    """Measure the same hops again at the same gains."""
    return [_measure_hop(setup, plan, hop.capture.gain_db) for plan, hop in hops.items()]


def _first_sweep(setup: LiveSetup, plans: Sequence[MaskHop]) -> list[HopTrace]:
    """Choose gains and sweep. Each hop has its own gain if the radio is calibrated; else all share one."""
    if setup.gain_db is not None or not setup.radio.receiver.gains_db:
        return [_measure_hop(setup, plan, setup.gain_db) for plan in plans]
    probe_s = min(setup.dwell_s, _PROBE_S)
    steps_db = [_calibrated_gains_db(setup.radio, plan) for plan in plans]
    if all(steps_db):
        gains_db = [_best_gain_db(setup.radio, *pair, probe_s) for pair in zip(plans, steps_db, strict=True)]
        return _sweep(setup, plans, gains_db, 0.0)
    shared_db = setup.radio.receiver.gains_db
    for plan in plans:
        best_db = _best_gain_db(setup.radio, plan, shared_db, probe_s)
        shared_db = tuple(step for step in shared_db if step <= best_db)
    return _sweep(setup, plans, [shared_db[-1]] * len(plans), 0.0)


def _check_with_second_sweep(
    setup: LiveSetup, first_hops: dict[MaskHop, HopTrace], first: MaskTrace
) -> MaskTrace:
    """Sweep at other tunings and less gain, and combine the result with the first trace."""
    grid, plans = setup.grid, setup.plan(second=True)
    gains_db, all_lower = [], True
    for plan in plans:
        here = [hop for old, hop in first_hops.items() if old.overlaps(plan)] or list(first_hops.values())
        before_db = min(hop.capture.gain_db or 0.0 for hop in here)
        lower_db = _lowered_gain_db(setup.radio, before_db)
        gains_db.append(before_db if lower_db is None else lower_db)
        all_lower &= lower_db is not None or (grid.band.uses(plan.frequency_hz) or plan is plans[0])
    if not _calibrated(setup, plans, gains_db):
        gains_db = [min(gains_db)] * len(plans)
    with setup.sending(len(plans)):
        second = join_hops(_sweep(setup, plans, gains_db, 0.5), grid).trace
    if second.clipped or not (power := channel_power(second, grid)) > 0:
        return unconfirmed(first)
    if not first.unit == second.unit == "dBm" or setup.config.full_scale_dbm is not None:
        second = second.scaled(channel_power(first, grid) / power)
    both = confirm(first, second, grid)
    # Where the gain was already at its lowest, intermodulation has not been ruled out.
    return both if all_lower else unconfirmed(both)


def _sweep(
    setup: LiveSetup, plans: Sequence[MaskHop], gains_db: Sequence[float], done: float
) -> list[HopTrace]:
    """Measure each hop, reporting half of the progress from `done` on.

    A burst that the probe missed may clip a hop. That hop is then repeated at less gain, or all hops are if
    no calibration relates their gains.
    """
    hops: list[HopTrace] = []
    for plan, gain_db in zip(plans, gains_db, strict=True):
        hop = _measure_hop(setup, plan, gain_db)
        while hop.trace.clipped and (lower_db := _lowered_gain_db(setup.radio, gain_db)) is not None:
            if not _calibrated(setup, [*plans, plan], [*gains_db, lower_db]):
                return _sweep(setup, plans, [min(*gains_db, lower_db)] * len(plans), done)
            hop, gain_db = _measure_hop(setup, plan, lower_db), lower_db
        hops.append(hop)
        setup.on_progress(done + len(hops) / len(plans) / 2)
    return hops


def _calibrated(setup: LiveSetup, plans: Sequence[MaskHop], gains_db: Sequence[float]) -> bool:
    """Whether the radio's own calibration is in use, and covers every hop at its gain."""
    pairs = zip(plans, gains_db, strict=True)
    known = all(gain_db in _calibrated_gains_db(setup.radio, plan) for plan, gain_db in pairs)
    return known and setup.config.full_scale_dbm is None


def _measure_hop(setup: LiveSetup, plan: MaskHop, gain_db: float | None) -> HopTrace:
    """Tune with any known clock error corrected, measure, and keep the hop's own part of the spectrum."""
    radio, grid = setup.radio, setup.grid
    tuning = radio.tune(plan.frequency_hz, plan.sample_rate_hz, gain_db)
    if radio.profile and (known := radio.profile.calibration(tuning)) and known.clock_error_ppm:
        tuning = radio.tune(plan.frequency_hz / (1 + known.clock_error_ppm * 1e-6))
    held = (
        list(radio.stream(setup.dwell_s)) if setup.dwell_s * tuning.sample_rate_hz <= _HELD_SAMPLES else None
    )

    def blocks() -> Iterable[Capture]:
        return radio.stream(setup.dwell_s) if held is None else held

    hop = analyse_mask_hop(blocks, grid, setup.config)
    trace = cropped(hop.trace.on_grid(grid), grid, plan.low_hz, plan.high_hz)
    centre_hz = hop.capture.corrected_frequency_hz
    if grid.band.uses(centre_hz):
        trace = without_dc(trace, grid, centre_hz)
    return replace(hop, trace=trace.trimmed())
