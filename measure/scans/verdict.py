"""From a scan to a finding for each channel."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from measure.dsp.cfar import NINE_IN_TEN
from measure.findings import ChannelFinding, Findings, FoundSignal
from measure.plans import Channel, ChannelPlan
from measure.scans.channels import FEWEST_POINTS, ScannedChannel, between, split_into_channels
from measure.scans.noise_floor import estimate_floor, rests_on_agreement, why_floor_is_unreliable
from measure.scans.scan import Scan
from measure.scans.signals import (
    NarrowPeakDetector,
    find_bands,
    is_at_pilot,
    snr_from_rise_db,
    television_kind,
)
from wscore.arrays import Floats

COARSE = "a microphone could have been missed"
_COULD_BE_FULL = (
    "Stations of equal strength in every channel would look the same in this scan. "
    "To rule that out, average a scan in steps of 100 kHz or less, or use one in dBm."
)
_SELDOM_ALL_VACANT = 10
"""Few places have this many channels with nothing in any of them."""
_NOISIEST_DB = 7.0
"""A channel is too noisy to call if television would have to lift it by more than this to be found."""
_LEAST_PLATEAU_DB = 1.0
_ON_TELEVISION_DB = 6.0
"""A peak on top of a station is a signal of its own only this far over its threshold: fades leave humps."""
_TESTS_AND_CAUTION = 20
"""The false alarms allowed are shared among the tests, with room for tails that a scan cannot show."""

# A window spreads the spike over three points, and a median of seven passes under it.
_SPIKE_POINTS, _MEDIAN_POINTS = 3, 7
_LEAST_SPIKE_DB = 2.0
_SPIKE_VARIES_DB = 6.0
"""From hop to hop. Only what is further above the usual spike is a signal."""

_STATION_HEIGHTS_DB = (2.0, 8.0)
_NARROWEST_STATION_HZ = 4e6
_SLACK_HZ = 0.5e6
_COARSEST_STEP_HZ = 1.01e6


def judge_scan(
    scan: Scan, plan: ChannelPlan, channels: Sequence[Channel], *, false_alarm: float = 0.01
) -> Findings:
    """A finding for each of `channels`. The floor comes from all of the plan that was scanned."""
    chance = false_alarm / _TESTS_AND_CAUTION
    of_means = _ChannelClassifier(scan, scan.levels, plan, chance, of_peaks=False)
    found = of_means.findings()
    for levels in _highest_traces(scan):
        for number, finding in (
            _ChannelClassifier(scan, levels, plan, chance, of_peaks=True).findings().items()
        ):
            if finding.state == "occupied" and found[number].state != "occupied":
                found[number] = replace(finding, level=found[number].level, reason="in some sweeps only")
    findings = tuple(found.get(channel.number) or _unseen(scan, channel) for channel in channels)
    warnings = scan.warnings
    states = {finding.state for finding in found.values()}
    if "vacant" in states and "occupied" not in states:
        if len(found) >= _SELDOM_ALL_VACANT:
            warnings += ("Nothing at all stands above the noise. Check that an antenna was connected.",)
        if of_means.floor_rests_on_agreement(scan):
            warnings += (_COULD_BE_FULL,)
    return Findings(scan.unit, findings, scan.trace(), warnings)


def _highest_traces(scan: Scan) -> list[Floats]:
    """A signal that comes and goes is lost in the mean. It shows in its best sweep or stretch."""
    traces = [scan.peak_levels] if scan.sweeps > 1 else []
    if scan.sweeps > len(scan.history):
        traces.append(np.fmax.reduce(scan.history, axis=0))
    return traces


def _unseen(scan: Scan, channel: Channel) -> ChannelFinding:
    start, stop = between(scan.frequencies_hz, channel.low_hz + 1, channel.high_hz - 1)
    return ChannelFinding(
        channel, "unknown", reason="only its edge was scanned" if stop > start else "not scanned"
    )


class _ChannelClassifier:
    def __init__(
        self, scan: Scan, levels: Floats, plan: ChannelPlan, chance: float, *, of_peaks: bool
    ) -> None:
        hz, levels = scan.frequencies_hz, without_hop_response(scan, levels, plan)
        self._slots = split_into_channels(hz, levels, plan.touching(hz[0], hz[-1]), scan.rbw_hz)
        if self._slots:
            outside = split_into_channels(hz, levels, _beside(plan), scan.rbw_hz)
            self._floor = estimate_floor(self._slots, outside, chance, of_peaks=of_peaks)
            self._doubt = why_floor_is_unreliable(self._floor, self._slots, scan)
            self._peaks = NarrowPeakDetector(hz, levels, self._floor.scatter)

    def findings(self) -> dict[int, ChannelFinding]:
        return {slot.channel.number: self._judge(at) for at, slot in enumerate(self._slots)}

    def floor_rests_on_agreement(self, scan: Scan) -> bool:
        return bool(self._slots) and rests_on_agreement(self._floor, self._slots, scan)

    def _judge(self, at: int) -> ChannelFinding:
        slot, floor = self._slots[at], float(self._floor.levels[at])
        needed_db = self._floor.margin_db(slot) + NINE_IN_TEN * self._floor.uncertainty_db(slot)
        noise = (
            floor + self._floor.scatter.skew_db + 10 * math.log10(slot.channel.width_hz / slot.bandwidth_hz)
        )
        finding = ChannelFinding(
            slot.channel,
            "vacant",
            slot.power,
            self._signals(at),
            noise + snr_from_rise_db(needed_db),
            self._peaks.sensitivity(slot, max(floor, slot.level)),
        )
        if {signal.kind for signal in finding.signals} == {"microphone"}:
            # Microphones with no reason given are taken to show that there is no television under them.
            return replace(finding, state="occupied", reason=self._why_unknown(at, needed_db))
        if finding.signals:
            return replace(finding, state="occupied", reason="" if slot.covered else _coverage(slot))
        if reason := self._why_unknown(at, needed_db):
            return replace(finding, state="unknown", reason=reason)
        return replace(finding, reason="" if slot.sees_microphones else COARSE)

    def _why_unknown(self, at: int, needed_db: float) -> str:
        if not self._slots[at].covered:
            return _coverage(self._slots[at])
        if needed_db > _NOISIEST_DB:
            return "too noisy to call: average more sweeps"
        if self._floor.unsure[at]:
            return "a rise in the floor, or a weak station"
        if self._floor.edges[at].falling:
            return self._doubt or "it falls away at one edge, as a weak station would"
        return self._doubt

    def _signals(self, at: int) -> tuple[FoundSignal, ...]:
        slot, floor, scatter = self._slots[at], self._floor, self._floor.scatter
        base = slot.level if floor.unsure[at] else float(floor.levels[at])
        margin_db = self._television_margin_db(at, base)
        peaks = self._peaks.find(slot, base)
        if kind := television_kind(slot, peaks, scatter, wide=margin_db is not None):
            station = FoundSignal(kind, slot.channel.centre_hz, slot.power, margin_db)
            on_top = [p for p in peaks if (p.margin_db or 0) > _ON_TELEVISION_DB and not is_at_pilot(slot, p)]
            return (station,) if kind == "analog-tv" else (station, *on_top)
        # The floor may step inside this channel, up to that of the next.
        bands = find_bands(slot, max(base, *floor.levels[max(at - 1, 0) : at + 2]), scatter)
        apart_hz = slot.channel.width_hz / 8
        bands = [b for b in bands if all(abs(b.frequency_hz - p.frequency_hz) > apart_hz for p in peaks)]
        # A lone carrier in the pilot's place may be a station too weak to show anything else.
        peaks = [replace(p, kind="narrowband") if is_at_pilot(slot, p) else p for p in peaks]
        return tuple(sorted(peaks + bands, key=lambda signal: signal.frequency_hz))

    def _television_margin_db(self, at: int, base: float) -> float | None:
        """How far a signal that fills the channel is over its threshold. None if there is no such signal."""
        slot, edges = self._slots[at], self._floor.edges[at]
        margin_db = slot.level - base - self._floor.margin_db(slot)
        if margin_db > 0:
            return margin_db
        if edges.falling == 2:
            return 0.0
        if slot.below is None or slot.above is None:
            return None
        # A weak station lifts its channel less than a floor can vary, but by a sharp step at both edges.
        scatter = self._floor.scatter
        steps_db = min(slot.thirds[0] - slot.below, slot.thirds[2] - slot.above, slot.level - base)
        margin_db = steps_db - max(_LEAST_PLATEAU_DB, scatter.sigmas * scatter.of_step(slot))
        return margin_db if margin_db > 0 else None


def _coverage(slot: ScannedChannel) -> str:
    if slot.step_hz * FEWEST_POINTS > 1.01 * slot.channel.width_hz:
        return "fewer than three points in it"
    return "only partly scanned"


def _beside(plan: ChannelPlan) -> list[Channel]:
    """Three more channels' width on each side of the plan."""
    first, last = plan.channels[0], plan.channels[-1]
    starts = [(first.low_hz - n * first.width_hz, first.width_hz) for n in (3, 2, 1)]
    starts += [(last.high_hz + n * last.width_hz, last.width_hz) for n in range(3)]
    return [Channel(0, low_hz, low_hz + width_hz) for low_hz, width_hz in starts]


def without_hop_response(scan: Scan, levels: Floats, plan: ChannelPlan) -> Floats:
    if scan.hops is None:
        return levels
    roll_off_db = median_filter(scan.hops.response_db, _MEDIAN_POINTS, mode="nearest")
    over_db = scan.hops.response_db - roll_off_db
    spike_db = maximum_filter1d(np.where(over_db > _LEAST_SPIKE_DB, over_db, 0.0), _SPIKE_POINTS)
    around = median_filter(levels, _MEDIAN_POINTS, mode="nearest")
    is_spike = (spike_db > 0) & (levels < around + spike_db + _SPIKE_VARIES_DB)
    levels = np.where(is_spike, np.minimum(levels, around), levels)
    # Hops that keep step with the channels would take the gaps between stations for their own roll-off.
    half_channels = 2 * scan.hops.spacing_hz / plan.channels[0].width_hz
    in_step = half_channels > 0.9 and abs(half_channels - round(half_channels)) < 0.02
    return levels if in_step else np.asarray(levels - roll_off_db)


def fits_better(scan: Scan, plan: ChannelPlan, other: ChannelPlan) -> bool:
    """Whether the stations' edges lie on the channel edges of `other`, and not on those of `plan`."""
    step_hz, channels = scan.step_hz, other.broadcast_channels
    inside = (scan.frequencies_hz >= channels[0].low_hz) & (scan.frequencies_hz <= channels[-1].high_hz)
    hz, points = scan.frequencies_hz[inside], round(_NARROWEST_STATION_HZ / step_hz) | 1
    if step_hz > _COARSEST_STEP_HZ or len(hz) < 2 * points:
        return False
    levels = median_filter(scan.levels[inside], points, mode="nearest")
    for height_db in _STATION_HEIGHTS_DB:
        crossings = np.flatnonzero(np.diff(levels > np.quantile(levels, 0.05) + height_db))
        edges_hz = (hz[crossings] + hz[crossings + 1]) / 2
        if len(edges_hz) >= 4 and _share_on(edges_hz, other) >= max(0.75, _share_on(edges_hz, plan) + 0.4):
            return True
    return False


def _share_on(edges_hz: Floats, plan: ChannelPlan) -> float:
    raster_hz = np.array([(channel.low_hz, channel.high_hz) for channel in plan.channels]).ravel()
    return float(np.mean(np.abs(edges_hz[:, None] - raster_hz).min(axis=1) <= _SLACK_HZ))
