"""Sensing channels with a live radio or a recording.

| Step | Module |
|---|---|
| Plan the tunings, and run them in order | `hops`, `schedule` |
| Capture one hop, and run the detectors on it | `acquire`, `analysis`, `detectors` |
| Take out the receiver's passband and its own carriers | `passband`, `spurs` |
| Join a channel's hops, name its signals and judge it | `segments`, `state`, `classify`, `verdict` |
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from measure.findings import NARROW_KINDS, ChannelFinding, Findings
from measure.plans import Channel
from measure.rules import Rules, faint_threshold_dbm
from measure.sensing.config import SensingConfig
from measure.sensing.deaf_tuner import unknown_if_deaf
from measure.sensing.hops import (
    Hop,
    hops_at_default_gain,
    is_wide_sweep,
    noise_reference_hops,
    plan_hops,
    recorded_hops,
)
from measure.sensing.schedule import SweepScheduler
from measure.sensing.state import SweepMemory, SweepState
from measure.sensing.verdict import NOTABLE_GAIN_LOSS_DB, SensingCriteria
from measure.sensing.workers import detector_threads
from measure.tv import TV_SYSTEMS, TvSystem
from radio.interface import Radio
from wscore.arguments import parameter
from wscore.errors import FileError, RadioError

MAX_RECORDED_TUNINGS = 5_000
"""Each is compared with all the others. A dongle covers its whole range in 1,200."""
_MAX_LISTED = 6


def sense_radio(
    radio: Radio,
    channels: Sequence[Channel],
    config: SensingConfig,
    rules: Rules | None = None,
    *,
    systems: tuple[TvSystem, ...] = TV_SYSTEMS,
    whole_channels: bool = False,
    on_progress: Callable[[int, int], None] | None = None,
    on_occupied: Callable[[ChannelFinding], None] | None = None,
    memory: SweepMemory | None = None,
) -> Findings:
    """Return one finding for each channel, in the order given.

    A live radio lowers its gain while it clips, and leaves a channel once television is found there, unless
    `whole_channels` is set. `rules` say which signals are faint, and which levels must be reached. The stated
    sensitivity to television covers `systems`.

    `on_progress` is given the number of channels done and their total. `on_occupied` is given each channel
    that a signal closes, once, as soon as that is known. Both run on the calling thread, as do all calls to
    the radio.

    `memory` holds what this radio's recent sweeps have shown, and this one is added to it. With that,
    a sweep of a few channels needs no tunings outside those channels.

    If the radio fails part-way, what it measured is kept, and `failure` says why the rest is unknown.
    """
    if not channels:
        return Findings("dBFS", (), simulated=radio.info.simulated)
    hops, distinct = _plan(radio, channels, config), list(dict.fromkeys(channels))
    start = hops[0].tuning if hops else None
    rate_hz, gain_db = (start.sample_rate_hz, start.gain_db) if start else (math.inf, None)
    criteria = SensingCriteria(faint_threshold_dbm(rules), rules.thresholds if rules else None, systems)
    state = SweepState(channels, rate_hz, gain_db, criteria)
    state.recall(memory := memory or SweepMemory(), distinct)
    progress = _ProgressReporter(state, len(distinct), config.protect_faint, on_progress, on_occupied)
    failure = None
    with detector_threads(radio.info.live, rate_hz) as (worker, helpers):
        scheduler = SweepScheduler(
            radio,
            config,
            state,
            worker,
            helpers,
            progress.update,
            whole_channels=whole_channels,
            confirm_at_once=bool(on_occupied),
        )
        try:
            radio.settles_quickly = config.quick
            scheduler.run(hops)
            checks = _floor_checks(hops, radio, state)
            if checks and any(
                state.finding(each, "").state_for_rules(False) == "vacant" for each in distinct
            ):
                scheduler.run(checks)
        except RadioError as error:
            scheduler.keep_after_failure()
            if not scheduler.got_samples:
                raise
            failure = str(error)
        finally:
            radio.settles_quickly = False
    state.remember(memory)
    found = {}
    for channel in distinct:
        reason = _unmeasured_reason(radio, channel, bool(state.segments[channel]), failure)
        found[channel] = state.finding(channel, scheduler.failure_reasons.get(channel, reason))
    progress.finish(list(found.values()))
    findings, deaf_warning = unknown_if_deaf(radio, tuple(found[channel] for channel in channels), config)
    warnings = (
        deaf_warning,
        state.partly_calibrated * "Only some tunings have a calibration, so all levels are in dBFS.",
        _gap_warning(scheduler.gaps) if radio.info.live else "",
        _spur_warning(state, findings, radio.info.live, config.protect_faint),
        _gain_warning(state, gain_db, radio.receiver.default_gain_db) if radio.info.live else "",
    )
    return Findings(
        state.unit,
        findings,
        state.trace(),
        tuple(filter(None, warnings)),
        radio.info.simulated,
        failure,
        scheduler.timing,
    )


def _plan(radio: Radio, channels: Sequence[Channel], config: SensingConfig) -> list[Hop]:
    limits, rate_hz = radio.receiver, config.sample_rate_hz
    if not radio.info.live:
        if len(radio.info.recorded_tunings) > MAX_RECORDED_TUNINGS:
            cause = f"it is over the limit of {MAX_RECORDED_TUNINGS:,} different tunings"
            raise FileError(radio.info.source, cause, "Cut it into narrower bands.")
        return recorded_hops(channels, radio.info.recorded_tunings, limits.usable_fraction)
    if rate_hz is not None and not limits.supports_rate(rate_hz):
        # The radio words the refusal, and lists the rates that it takes.
        radio.tune(limits.frequency_ranges_hz[0][0], rate_hz)
    gain_db = limits.default_gain_db if config.gain_db is None else limits.nearest_gain_db(config.gain_db)
    return plan_hops(channels, limits, rate_hz or limits.default_sample_rate_hz, gain_db)


def _floor_checks(hops: Sequence[Hop], radio: Radio, state: SweepState) -> list[Hop]:
    """Return the short tunings that check a free channel's noise floor, and what its gain cost."""
    if not (radio.info.live and hops):
        return []
    known = state.reached_own_noise or is_wide_sweep([floor.frequency_hz for floor in state.floors])
    references = [] if known else noise_reference_hops(hops, radio.receiver)
    return references + hops_at_default_gain(hops, radio.receiver)


def _unmeasured_reason(radio: Radio, channel: Channel, has_segments: bool, failure: str | None) -> str:
    """Return the reason to give if some of the channel turns out not to have been measured."""
    if not radio.info.live:
        return "not all in the recording's passband" if has_segments else "not in the recording's passband"
    if failure:
        return "the radio failed"
    if radio.receiver.reaches(channel.low_hz) and radio.receiver.reaches(channel.high_hz):
        return f"the tunings left gaps, which a higher {parameter('sample_rate_hz')} closes"
    return "out of the radio's range"


class _ProgressReporter:
    """Calls the callbacks of `sense_radio`."""

    def __init__(
        self,
        state: SweepState,
        total: int,
        protect_faint: bool,
        on_progress: Callable[[int, int], None] | None,
        on_occupied: Callable[[ChannelFinding], None] | None,
    ) -> None:
        self._state, self._total, self._protect_faint = state, total, protect_faint
        self._on_progress, self._on_occupied = on_progress, on_occupied
        self._reported: set[Channel] = set()
        self._done = 0

    def update(self, channel: Channel, finished: bool) -> None:
        """Report a channel if a signal now closes it, and the progress if it is finished."""
        if self._on_occupied and channel not in self._reported:
            self._report(self._state.finding(channel, "still being swept"))
        self._done += finished
        if finished and self._on_progress:
            self._on_progress(self._done, self._total)

    def finish(self, findings: list[ChannelFinding]) -> None:
        """Report what is left. A floor that was found late can show an earlier channel to be occupied."""
        for finding in findings:
            self._report(finding)
        if self._on_progress and self._done < self._total:
            self._on_progress(self._total, self._total)

    def _report(self, finding: ChannelFinding) -> None:
        is_closed = finding.state_for_rules(self._protect_faint) == "occupied"
        if self._on_occupied and is_closed and finding.channel not in self._reported:
            self._reported.add(finding.channel)
            self._on_occupied(finding)


def _gap_warning(gaps: int) -> str:
    times = "once" if gaps == 1 else f"{gaps} times"
    return f"The radio lost samples {times}, which costs sensitivity. Try a lower rate." if gaps else ""


def _spur_warning(
    state: SweepState, findings: Sequence[ChannelFinding], live: bool, protect_faint: bool
) -> str:
    """Name the bare carriers that close a channel, since they may be spurs at unknown frequencies."""
    carriers_hz = [
        signal.frequency_hz
        for finding in findings
        for signal in finding.signals
        if signal.kind in NARROW_KINDS
        and (protect_faint or not signal.faint)
        and state.is_bare_carrier(finding.channel, signal.frequency_hz)
    ]
    # A profile lists fixed spurs. Those that move with the tuning take a second one, which a recording lacks.
    has_profile = any(floor.over_own_noise_db is not None for floor in state.floors)
    if not carriers_hz or (has_profile and live):
        return ""
    places = [f"{hz / 1e6:.3f}" for hz in carriers_hz[:_MAX_LISTED]] + ["..."] * (
        len(carriers_hz) > _MAX_LISTED
    )
    remedy = (
        f"until wsradio calibrate-receiver has listed them, with {parameter('terminated', True)}"
        if live
        else "in a recording, where no second tuning can tell"
    )
    return (
        f"The bare carrier{'s' * (len(carriers_hz) > 1)} at {', '.join(places)} MHz may be the "
        f"receiver's own. Spurs that are not on a clock harmonic count as signals {remedy}."
    )


def _gain_warning(state: SweepState, gain_db: float | None, default_db: float | None) -> str:
    floors = [floor for floor in state.floors if floor.gain_db == gain_db]
    if gain_db is None or default_db is None or gain_db >= default_db or not floors:
        return ""
    loss_db = float(np.median([state.gain_loss_db(floor) for floor in floors]))
    warning = (
        f"At a gain of {gain_db:g} dB the receiver is {loss_db:.0f} dB less sensitive than at {default_db:g}"
        f"{', which figures in dBFS do not show' * (state.unit == 'dBFS')}. "
        f"Leave out {parameter('gain_db')}, and the gain is set automatically."
    )
    return warning if loss_db > NOTABLE_GAIN_LOSS_DB else ""
