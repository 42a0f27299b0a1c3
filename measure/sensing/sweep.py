"""Sensing channels with a live radio or a recording."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from measure.findings import SHORTEST_DWELL_S, ChannelFinding, Findings
from measure.plans import Channel
from measure.sensing.judging.ledger import Ledger
from measure.sensing.judging.verdict import NOTABLE_LOSS_DB
from measure.sensing.looks.hops import Hop, hops_at_default_gain, plan_hops, recorded_hops, scout_hops
from measure.sensing.schedule import Settings, Sweep
from radio.info import Capabilities
from radio.interface import Radio
from wscore.errors import FileError, InputError, RadioError
from wscore.units import format_duration

SMALLEST_FALSE_ALARM = 1e-30
MAX_RECORDED_TUNINGS = 5_000
"""Each is compared with all the others. A dongle covers its whole range in 1,200."""
_MOST_LISTED = 6


def sense_radio(
    radio: Radio,
    channels: Sequence[Channel],
    *,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    sample_rate_hz: float | None = None,
    whole_channels: bool = False,
    on_progress: Callable[[int, int], None] | None = None,
    on_occupied: Callable[[ChannelFinding], None] | None = None,
) -> Findings:
    """One finding for each channel, in the order given.

    `dwell_s` is the most to listen at each tuning, and `false_alarm` the chance that noise alone makes one
    channel occupied. A live radio starts each tuning at `gain_db` and lowers it while it clips, and it leaves
    a channel once television is found there, unless `whole_channels` is set.

    `on_progress` gets the number of channels done and their total. `on_occupied` hears of each occupied
    channel once, as soon as that is known. Both run on the calling thread, as every call to the radio does.

    If the radio fails part-way, what it measured is kept and `failure` says why the rest is unknown.
    """
    _check(dwell_s, false_alarm, radio.info.live)
    if not channels:
        return Findings("dBFS", (), simulated=radio.info.simulated)
    hops = _plan(radio, channels, sample_rate_hz, gain_db)
    limits, distinct = radio.receiver, list(dict.fromkeys(channels))
    start = hops[0].tuning if hops else None
    ledger = Ledger(channels, start.sample_rate_hz if start else math.inf, start.gain_db if start else None)
    herald = _Herald(ledger, len(distinct), on_progress, on_occupied)
    settings = Settings(dwell_s, false_alarm, whole_channels, urgent=on_occupied is not None)
    failure = None
    _keep_freed_memory()
    with ThreadPoolExecutor(1, "sensing") as worker:
        sweep = Sweep(radio, ledger, settings, worker, herald.tell)
        try:
            sweep.run(hops)
            checks = _checks(hops, limits, ledger) if radio.info.live and hops else []
            if checks and any(ledger.finding(each, "").state == "vacant" for each in distinct):
                sweep.run(checks)
        except RadioError as error:
            sweep.salvage()
            if not sweep.heard_anything:
                raise
            failure = str(error)
    found = {}
    for channel in distinct:
        unseen = _why_unseen(radio, channel, bool(ledger.parts[channel]), failure)
        found[channel] = ledger.finding(channel, sweep.troubles.get(channel, unseen))
    herald.finish(list(found.values()))
    findings = tuple(found[channel] for channel in channels)
    warnings = _warnings(radio, ledger, sweep.gaps, findings)
    if start and radio.info.live:
        warnings += _gain_warnings(ledger, start.gain_db, limits.default_gain_db)
    return Findings(ledger.unit, findings, ledger.trace(), warnings, radio.info.simulated, failure)


def _check(dwell_s: float, false_alarm: float, live: bool) -> None:
    if not dwell_s >= SHORTEST_DWELL_S or (live and math.isinf(dwell_s)):
        fix = f"Give a finite dwell of {format_duration(SHORTEST_DWELL_S)} or more, such as 50ms."
        raise InputError(f"cannot sense with a dwell of {dwell_s:g} s", fix)
    if not SMALLEST_FALSE_ALARM <= false_alarm <= 0.5:
        fix = f"Give a chance from {SMALLEST_FALSE_ALARM:g} to 0.5, such as 0.01."
        raise InputError(f"{false_alarm:g} is not a false-alarm rate", fix)


def _checks(hops: Sequence[Hop], limits: Capabilities, ledger: Ledger) -> list[Hop]:
    """The short tunings that must bear out a vacant channel: of the floor, and of the gain."""
    scouts = [] if ledger.reached_own_noise else scout_hops(hops, limits)
    return scouts + hops_at_default_gain(hops, limits)


def _why_unseen(radio: Radio, channel: Channel, has_parts: bool, failure: str | None) -> str:
    """The reason to give if some of the channel turns out not to have been measured."""
    if not radio.info.live:
        return "not all in the recording's passband" if has_parts else "not in the recording's passband"
    if failure:
        return "the radio failed"
    if radio.receiver.reaches(channel.low_hz) and radio.receiver.reaches(channel.high_hz):
        return "the tunings left gaps, which a higher --rate closes"
    return "out of the radio's range"


def _keep_freed_memory() -> None:
    """glibc gives large blocks back to the system, and faulting them in again is a third of a hop's time.

    Once it has seen a block freed, it keeps those up to that size. This one is never touched.
    """
    np.empty(8 << 20, np.uint8)


def _plan(
    radio: Radio, channels: Sequence[Channel], rate_hz: float | None, gain_db: float | None
) -> list[Hop]:
    limits = radio.receiver
    if not radio.info.live:
        if len(radio.info.recorded_tunings) > MAX_RECORDED_TUNINGS:
            cause = f"it is over the limit of {MAX_RECORDED_TUNINGS:,} different tunings"
            raise FileError(radio.info.source, cause, "Cut it into narrower bands.")
        return recorded_hops(channels, radio.info.recorded_tunings, limits.usable_fraction)
    if rate_hz is not None and not limits.supports_rate(rate_hz):
        # The radio words the refusal, and lists the rates that it takes.
        radio.tune(limits.frequency_ranges_hz[0][0], rate_hz)
    start_db = limits.default_gain_db if gain_db is None else limits.nearest_gain_db(gain_db)
    return plan_hops(channels, limits, rate_hz or limits.default_sample_rate_hz, start_db)


class _Herald:
    """Keeps the caller told."""

    def __init__(
        self,
        ledger: Ledger,
        total: int,
        on_progress: Callable[[int, int], None] | None,
        on_occupied: Callable[[ChannelFinding], None] | None,
    ) -> None:
        self._ledger, self._total = ledger, total
        self._on_progress, self._on_occupied = on_progress, on_occupied
        self._occupied: set[Channel] = set()
        self._done = 0

    def tell(self, channel: Channel, finished: bool) -> None:
        if self._on_occupied and channel not in self._occupied:
            self._announce(self._ledger.finding(channel, "still being swept"))
        self._done += finished
        if finished and self._on_progress:
            self._on_progress(self._done, self._total)

    def finish(self, findings: list[ChannelFinding]) -> None:
        """A floor that was found late can show an earlier channel to be occupied."""
        for finding in findings:
            self._announce(finding)
        if self._on_progress and self._done < self._total:
            self._on_progress(self._total, self._total)

    def _announce(self, finding: ChannelFinding) -> None:
        if finding.state == "occupied" and finding.channel not in self._occupied:
            self._occupied.add(finding.channel)
            if self._on_occupied:
                self._on_occupied(finding)


def _warnings(radio: Radio, ledger: Ledger, gaps: int, findings: Sequence[ChannelFinding]) -> tuple[str, ...]:
    warnings = []
    if ledger.partly_calibrated:
        warnings.append("Only some tunings have a calibration, so all levels are in dBFS.")
    if gaps and radio.info.live:
        times = "once" if gaps == 1 else f"{gaps} times"
        warnings.append(f"The radio lost samples {times}, which costs sensitivity. Try a lower rate.")
    spurs_are_listed = any(floor.over_own_noise_db is not None for floor in ledger.floors)
    carriers_hz = [
        signal.frequency_hz
        for finding in findings
        for signal in finding.signals
        if signal.kind in ("microphone", "narrowband")
        and ledger.is_bare_carrier(finding.channel, signal.frequency_hz)
    ]
    # A profile lists fixed spurs. Those that move with the tuning take a second one, which a recording lacks.
    if carriers_hz and not (spurs_are_listed and radio.info.live):
        warnings.append(_spur_warning(carriers_hz, radio.info.live))
    return tuple(warnings)


def _gain_warnings(ledger: Ledger, gain_db: float | None, default_db: float | None) -> tuple[str, ...]:
    floors = [floor for floor in ledger.floors if floor.gain_db == gain_db]
    if gain_db is None or default_db is None or gain_db >= default_db or not floors:
        return ()
    lost_db = float(np.median([ledger.lost_db(floor) for floor in floors]))
    warning = (
        f"At a gain of {gain_db:g} dB the receiver is {lost_db:.0f} dB less sensitive than at {default_db:g}"
        f"{', which figures in dBFS do not show' * (ledger.unit == 'dBFS')}. "
        "Leave out --gain, and the gain is set automatically."
    )
    return (warning,) if lost_db > NOTABLE_LOSS_DB else ()


def _spur_warning(carriers_hz: Sequence[float], live: bool) -> str:
    places = [f"{hz / 1e6:.3f}" for hz in carriers_hz[:_MOST_LISTED]] + ["..."] * (
        len(carriers_hz) > _MOST_LISTED
    )
    remedy = (
        "until wsradio calibrate-receiver --terminated has listed them"
        if live
        else "in a recording, where no second tuning can tell"
    )
    carriers = "carrier" if len(carriers_hz) == 1 else "carriers"
    return (
        f"The bare {carriers} at {', '.join(places)} MHz may be the receiver's own. "
        f"Spurs count as signals {remedy}."
    )
