"""Deciding from a scan whether each TV channel is occupied, vacant or unknown."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from measure.dsp.cfar import PD_90_SIGMAS
from measure.findings import ChannelFinding, Findings, FoundSignal
from measure.plans import Channel, ChannelPlan
from measure.rules import Rules, faint_threshold_dbm
from measure.scans.channels import MIN_POINTS, ScannedChannel, between, split_into_channels
from measure.scans.noise_floor import could_be_equal_stations, estimate_floor, why_floor_is_unreliable
from measure.scans.scan import Scan
from measure.scans.signals import (
    NarrowPeakDetector,
    find_bands,
    is_at_pilot,
    snr_from_rise_db,
    television_kind,
)
from measure.sensing.config import SensingConfig
from wscore.arrays import Floats

COARSE = "a microphone could have been missed"
_COULD_BE_FULL = (
    "Stations of equal strength in every channel would look the same in this scan. "
    "To rule that out, average a scan in steps of 100 kHz or less, or use one in dBm."
)
_MIN_CHANNELS_FOR_ANTENNA_WARNING = 10
"""Few places have this many channels with nothing in any of them."""
_MAX_NEEDED_RISE_DB = 7.0
"""A channel is unknown if TV would have to raise it by more than this to be found."""
_MIN_EDGE_STEP_DB = 1.0
"""The smallest step up, at both edges of a channel, that shows a weak station."""
_PEAK_ON_TV_MARGIN_DB = 6.0
"""A peak on a station is a separate signal only this far over its threshold, because fading makes peaks."""
_P_FA_DIVISOR = 20
"""A channel's Pfa is divided by this for each test. That covers their number, and errors in the tails."""

# A window spreads the DC spike over three points, and a median of seven removes it.
_SPIKE_POINTS, _MEDIAN_POINTS = 3, 7
_MIN_SPIKE_DB = 2.0
_SPIKE_VARIES_DB = 6.0
"""The DC spike varies by this from hop to hop. Only a peak further above the usual spike is a signal."""

# The rises over the floor at which stations' edges are looked for, to compare two plans.
_STATION_HEIGHTS_DB = (2.0, 8.0)
_NARROWEST_STATION_HZ = 4e6
_EDGE_TOLERANCE_HZ = 0.5e6
_COARSEST_STEP_HZ = 1.01e6


def judge_scan(
    scan: Scan,
    plan: ChannelPlan,
    channels: Sequence[Channel],
    config: SensingConfig,
    rules: Rules | None = None,
) -> Findings:
    """Return a finding for each of `channels`. The floor comes from all of the plan that was scanned.

    Several sweeps are judged by their mean, and again by their peaks. `rules` say which signals are faint.
    None is faint unless the scan is in dBm, because a scan does not show the receiver's gain or noise figure.
    """
    p_fa = config.false_alarm / _P_FA_DIVISOR
    faint_below = faint_threshold_dbm(rules) if scan.unit == "dBm" else -math.inf
    of_means = _ChannelClassifier(scan, scan.levels, plan, p_fa, faint_below, of_peaks=False)
    found = of_means.findings()
    for levels in _peak_traces(scan):
        of_peaks = _ChannelClassifier(scan, levels, plan, p_fa, faint_below, of_peaks=True)
        for number, finding in of_peaks.findings().items():
            # A signal that is faint in the mean may be stronger in some sweeps.
            if any(
                finding.state_for_rules(p) == "occupied" != found[number].state_for_rules(p)
                for p in (True, False)
            ):
                found[number] = replace(finding, level=found[number].level, reason="in some sweeps only")
    findings = tuple(found.get(channel.number) or _not_scanned(scan, channel) for channel in channels)
    warnings = scan.warnings
    states = {finding.state for finding in found.values()}
    if "vacant" in states and "occupied" not in states:
        if len(found) >= _MIN_CHANNELS_FOR_ANTENNA_WARNING:
            warnings += ("Nothing at all stands above the noise. Check that an antenna was connected.",)
        if of_means.floor_could_be_stations(scan):
            warnings += (_COULD_BE_FULL,)
    return Findings(scan.unit, findings, scan.trace(), warnings)


def _peak_traces(scan: Scan) -> list[Floats]:
    """Return the maxima over sweeps and over rows of the history, which show an intermittent signal."""
    traces = [scan.peak_levels] if scan.sweeps > 1 or scan.held_peaks else []
    if scan.sweeps > len(scan.history):
        traces.append(np.fmax.reduce(scan.history, axis=0))
    return traces


def _not_scanned(scan: Scan, channel: Channel) -> ChannelFinding:
    """Return the finding for a channel that has no point between its guards."""
    start, stop = between(scan.frequencies_hz, channel.low_hz + 1, channel.high_hz - 1)
    reason = "only its edge was scanned" if stop > start else "not scanned"
    return ChannelFinding(channel, "unknown", reason=reason)


class _ChannelClassifier:
    """Estimates the floor of one trace, and finds the state and the signals of each channel in it."""

    def __init__(
        self,
        scan: Scan,
        levels: Floats,
        plan: ChannelPlan,
        p_fa: float,
        faint_below: float,
        *,
        of_peaks: bool,
    ) -> None:
        self._plan, self._faint_below = plan, faint_below
        hz, levels = scan.frequencies_hz, without_hop_response(scan, levels, plan)
        self._channels = split_into_channels(hz, levels, plan.touching(hz[0], hz[-1]), scan.rbw_hz)
        if self._channels:
            outside = split_into_channels(hz, levels, _channels_beside(plan), scan.rbw_hz)
            self._floor = estimate_floor(self._channels, outside, p_fa, of_peaks=of_peaks)
            self._floor_problem = why_floor_is_unreliable(self._floor, self._channels, scan)
            self._peaks = NarrowPeakDetector(hz, levels, self._floor.scatter)

    def findings(self) -> dict[int, ChannelFinding]:
        """Return the finding of each scanned channel, by its number."""
        return {channel.number: self._finding(at) for at, channel in enumerate(self._channels)}

    def floor_could_be_stations(self, scan: Scan) -> bool:
        """Whether a band full of equal stations would have given the same floor."""
        return bool(self._channels) and could_be_equal_stations(self._floor, self._channels, scan)

    def _finding(self, at: int) -> ChannelFinding:
        """Return the state, signals and sensitivities of the channel at an index."""
        channel, floor = self._channels[at], float(self._floor.levels[at])
        needed_db = self._floor.margin_db(channel) + PD_90_SIGMAS * self._floor.uncertainty_db(channel)
        noise = floor + self._floor.scatter.skew_db + 10 * math.log10(channel.width_hz / channel.bandwidth_hz)
        finding = ChannelFinding(
            self._plan.channel(channel.number),
            "vacant",
            channel.power,
            self._signals(at),
            noise + snr_from_rise_db(needed_db),
            self._peaks.sensitivity(channel, max(floor, channel.level)),
        )
        if {signal.kind for signal in finding.signals} == {"microphone"}:
            # With no reason given, the rules assume that the channel holds no TV besides the microphones.
            return replace(finding, state="occupied", reason=self._why_unknown(at, needed_db))
        if finding.signals:
            return replace(
                finding, state="occupied", reason="" if channel.covered else _coverage_reason(channel)
            )
        if reason := self._why_unknown(at, needed_db):
            return replace(finding, state="unknown", reason=reason)
        return replace(finding, reason="" if channel.resolves_microphones else COARSE)

    def _why_unknown(self, at: int, needed_db: float) -> str:
        """Return why a channel with no TV found is not vacant, or nothing. TV needs a rise of `needed_db`."""
        if not self._channels[at].covered:
            return _coverage_reason(self._channels[at])
        if needed_db > _MAX_NEEDED_RISE_DB:
            return "too noisy to call: average more sweeps"
        if self._floor.ambiguous[at]:
            return "a rise in the floor, or a weak station"
        if self._floor.edges[at].falling:
            return self._floor_problem or "it falls away at one edge, as a weak station would"
        return self._floor_problem

    def _signals(self, at: int) -> tuple[FoundSignal, ...]:
        """Return a channel's TV station with any strong peaks on it, or else its peaks and bands."""
        channel, floor, scatter = self._channels[at], self._floor, self._floor.scatter
        base = channel.level if floor.ambiguous[at] else float(floor.levels[at])
        margin_db = self._television_margin_db(at, base)
        peaks = self._peaks.find(channel, base)
        if kind := television_kind(channel, peaks, scatter, wide=margin_db is not None):
            station = FoundSignal(kind, channel.centre_hz, channel.power, margin_db)
            on_top = [
                p for p in peaks if (p.margin_db or 0) > _PEAK_ON_TV_MARGIN_DB and not is_at_pilot(channel, p)
            ]
            return (station,) if kind == "analog-tv" else (station, *on_top)
        # The floor may step inside this channel, up to that of the next.
        bands = find_bands(channel, max(base, *floor.levels[max(at - 1, 0) : at + 2]), scatter)
        apart_hz = channel.width_hz / 8
        bands = [b for b in bands if all(abs(b.frequency_hz - p.frequency_hz) > apart_hz for p in peaks)]
        # A lone carrier in the pilot's place may be a station too weak to show anything else.
        peaks = [replace(p, kind="narrowband") if is_at_pilot(channel, p) else p for p in peaks]
        peaks = [
            replace(p, faint=p.kind == "microphone" and (p.level or 0.0) < self._faint_below) for p in peaks
        ]
        return tuple(sorted(peaks + bands, key=lambda signal: signal.frequency_hz))

    def _television_margin_db(self, at: int, base: float) -> float | None:
        """Return the margin over its threshold of a signal that fills the channel, or None if none does."""
        channel, edges = self._channels[at], self._floor.edges[at]
        margin_db = channel.level - base - self._floor.margin_db(channel)
        if margin_db > 0:
            return margin_db
        if edges.falling == 2:
            return 0.0
        if channel.below is None or channel.above is None:
            return None
        # A weak station lifts its channel less than a floor can vary, but by a sharp step at both edges.
        scatter = self._floor.scatter
        steps_db = min(
            channel.thirds[0] - channel.below, channel.thirds[2] - channel.above, channel.level - base
        )
        margin_db = steps_db - max(_MIN_EDGE_STEP_DB, scatter.sigmas * scatter.step_sigma_db(channel))
        return margin_db if margin_db > 0 else None


def _coverage_reason(channel: ScannedChannel) -> str:
    if channel.step_hz * MIN_POINTS > 1.01 * channel.width_hz:
        return "fewer than three points in it"
    return "only partly scanned"


def _channels_beside(plan: ChannelPlan) -> list[Channel]:
    """Return three extra channels on each side of the plan, whose levels bound the noise floor."""
    first, last = plan.channels[0], plan.channels[-1]
    starts = [(first.low_hz - n * first.width_hz, first.width_hz) for n in (3, 2, 1)]
    starts += [(last.high_hz + n * last.width_hz, last.width_hz) for n in range(3)]
    return [Channel(0, low_hz, low_hz + width_hz) for low_hz, width_hz in starts]


def without_hop_response(scan: Scan, levels: Floats, plan: ChannelPlan) -> Floats:
    """Remove from a trace what repeats in every hop: the receiver's DC spike and its filter's roll-off."""
    if scan.hops is None:
        return levels
    roll_off_db = median_filter(scan.hops.response_db, _MEDIAN_POINTS, mode="nearest")
    over_db = scan.hops.response_db - roll_off_db
    spike_db = maximum_filter1d(np.where(over_db > _MIN_SPIKE_DB, over_db, 0.0), _SPIKE_POINTS)
    around = median_filter(levels, _MEDIAN_POINTS, mode="nearest")
    is_spike = (spike_db > 0) & (levels < around + spike_db + _SPIKE_VARIES_DB)
    levels = np.where(is_spike, np.minimum(levels, around), levels)
    # If the hops line up with the channels, the gaps between stations would be removed as roll-off.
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
    """Return the share of these frequencies that lie near a channel edge of the plan."""
    raster_hz = np.array([(channel.low_hz, channel.high_hz) for channel in plan.channels]).ravel()
    return float(np.mean(np.abs(edges_hz[:, None] - raster_hz).min(axis=1) <= _EDGE_TOLERANCE_HZ))
