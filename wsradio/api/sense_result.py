"""What `sense` returns: what was measured in each channel, and what the rules then allow."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, get_args

from measure.findings import (
    ASSUMED_NOISE_FIGURE_DB,
    ChannelFinding,
    Findings,
    FoundSignal,
    FoundSpur,
    LevelUnit,
    SpectrumTrace,
    State,
    SweepTiming,
)
from measure.occupancy.history import ChannelReading, OccupancyHistory, SweepRecord
from measure.occupancy.spectrum import ThinnedSpectrum
from measure.occupancy.stretches import ClearStretch
from measure.occupancy.summary import OccupancySummary, summarise
from measure.plans import Channel, ChannelPlan, format_channels
from measure.rules import (
    ChannelPermission,
    Rules,
    UsableSpan,
    apply_rules,
    closed_because,
    faint_threshold_dbm,
    meets_thresholds,
    merge_whitespaces,
)
from wscore.errors import InputError
from wscore.results import Columns, PlottableResult, TabularResult, columns_of

_JSON_SPECTRUM_POINTS = 750


@dataclass(frozen=True)
class SensedChannel:
    """One channel: `state` is what was measured, and `usable` what the rules then allow.

    Levels and sensitivities are in the result's `unit`.
    """

    channel: int
    low_hz: float
    high_hz: float
    state: State
    usable: bool
    max_eirp_dbm: float | None
    """None where the channel is not usable, there are no rules, or only a database can give the power."""
    level: float | None
    """Signal and noise together, over the channel if TV fills it, or else over the measured part."""
    signals: tuple[FoundSignal, ...]
    tv_sensitivity: float | None
    """The level at which every TV system of the plan would have been detected, with a Pd of 0.9."""
    atsc_sensitivity: float | None
    """The same for ATSC 1.0, which is detected far lower by its pilot. None where that was not tried."""
    microphone_sensitivity: float | None
    """The same for a microphone. None where one could have been missed at any level."""
    meets_thresholds: bool | None
    """Whether the TV and microphone sensitivities reach the rules' thresholds, given those and dBm."""
    reason: str
    """Why the state is unknown, or what else to know about it."""
    restriction: str
    """Why the rules close the channel, or lower its power."""
    occupancy: float | None = None
    """In a watch, the fraction of the sweeps so far in which it was occupied, even by faint signals."""
    spurs: tuple[FoundSpur, ...] = ()
    """The receiver's own carriers at fixed frequencies. They do not occupy the channel."""
    closed: bool = False
    """Whether the rules or the plan close it, whatever is in it."""
    dwell_for_thresholds_s: float | None = None
    """The dwell that would reach the thresholds, where this one did not. None if no dwell would."""

    @property
    def reading(self) -> ChannelReading:
        """What an occupancy history keeps of it."""
        channel = Channel(self.channel, self.low_hz, self.high_hz)
        return ChannelReading(
            channel, self.state, self.usable, self.level, self.signals, self.reason, self.closed
        )

    @property
    def only_faint(self) -> bool:
        """Whether it is occupied by faint signals and no others."""
        return bool(self.signals) and all(signal.faint for signal in self.signals)

    def to_json(self) -> dict[str, Any]:
        """Return the channel's entry in the JSON document, with frequencies in MHz."""
        return {
            "channel": self.channel,
            "low_mhz": self.low_hz / 1e6,
            "high_mhz": self.high_hz / 1e6,
            "state": self.state,
            "usable": self.usable,
            "max_eirp_dbm": self.max_eirp_dbm,
            "level": _rounded(self.level),
            "signals": [
                {
                    "kind": signal.kind,
                    "frequency_mhz": round(signal.frequency_hz / 1e6, 4),
                    "level": _rounded(signal.level),
                    "margin_db": _rounded(signal.margin_db),
                    "faint": signal.faint,
                    "system": signal.system,
                    "mode": signal.mode,
                }
                for signal in self.signals
            ],
            "spurs": [
                {"frequency_mhz": round(spur.frequency_hz / 1e6, 4), "level": _rounded(spur.level)}
                for spur in self.spurs
            ],
            "tv_sensitivity": _rounded(self.tv_sensitivity),
            "atsc_sensitivity": _rounded(self.atsc_sensitivity),
            "microphone_sensitivity": _rounded(self.microphone_sensitivity),
            "meets_thresholds": self.meets_thresholds,
            "dwell_for_thresholds_s": self.dwell_for_thresholds_s,
            "reason": self.reason,
            "restriction": self.restriction,
            "closed": self.closed,
            "occupancy": self.occupancy,
        }


@dataclass(frozen=True)
class SenseResult(TabularResult, PlottableResult):
    """The state of each channel, and the whitespaces: the runs of adjacent usable channels.

    `to_dataframe()` has a row for each channel. `plot()` draws the spectrum with the channels shaded.
    """

    source: str
    description: str
    """The radio's model or the file's format, and the time measured."""
    time: datetime | None
    """When the measurement began, if that is known. It has no zone where a file gives local time."""
    plan: ChannelPlan = field(repr=False)
    rules: Rules | None = field(repr=False)
    """None where there are no verified rules for the plan. Then `usable` says only what was measured."""
    unit: LevelUnit
    channels: tuple[SensedChannel, ...]
    whitespaces: tuple[UsableSpan, ...]
    false_alarm: float
    simulated: bool
    warnings: tuple[str, ...]
    failure: str | None
    """Set where the radio failed part-way. What was measured is kept, and the rest is unknown."""
    trace: SpectrumTrace | None = field(repr=False)
    """The spectrum. Without `whole_channels`, a radio skips the rest of a channel once it finds TV there."""
    sweeps: int = 1
    protect_faint: bool = False
    """Whether faint signals closed their channels."""
    timing: SweepTiming | None = field(default=None, compare=False)
    """Where the time of the latest sweep went. None for a scan. It varies, so it is not in the JSON."""
    watch: OccupancySummary | None = field(default=None, repr=False)
    """In a watch, what all its sweeps so far show: shares of time, a ranking and clear stretches."""

    _SUMMARY = ("unit",)

    @property
    def clear_stretches(self) -> tuple[ClearStretch, ...]:
        """Where a microphone can go, also inside partly used channels. In a watch, clear in every sweep."""
        if self.watch:
            return self.watch.clear_stretches
        history = OccupancyHistory()
        history.add(self.to_record())
        return summarise([history]).clear_stretches

    def to_record(self, time_ms: int = 0, from_ms: int = 0, until_ms: int = 1) -> SweepRecord:
        """Return what an occupancy history keeps of this sweep, with the times of a `SweepRecord`."""
        readings = tuple(channel.reading for channel in self.channels)
        settings = self.false_alarm, self.protect_faint
        return SweepRecord(time_ms, from_ms, until_ms, self.unit, readings, *settings, self.failure)

    @property
    def dwell_for_thresholds_s(self) -> float | None:
        """The dwell that would reach the rules' thresholds in every usable channel where any dwell can."""
        return max((c.dwell_for_thresholds_s or 0.0 for c in self.channels if c.usable), default=0.0) or None

    @property
    def faint_below_dbm(self) -> float:
        """The level under which a narrow signal is faint: 3 dB under the rules' threshold for microphones."""
        return faint_threshold_dbm(self.rules)

    @property
    def assumed_noise_figure_db(self) -> float | None:
        """The noise figure that turned SNR into dBm for `faint_below_dbm`. None if none was assumed."""
        return ASSUMED_NOISE_FIGURE_DB if self.timing and self.unit != "dBm" else None

    def channel(self, number: int | str) -> SensedChannel:
        """Return one channel by its number, which may be text."""
        for sensed in self.channels:
            if number in (sensed.channel, str(sensed.channel)):
                return sensed
        held = format_channels(sensed.channel for sensed in self.channels)
        fix = f"It has {held}. Ask for others with `channels`."
        raise InputError(f"channel {number} is not in this result", fix)

    def _summary(self) -> dict[str, Any]:
        numbers = {state: [c.channel for c in self.channels if c.state == state] for state in get_args(State)}
        numbers["usable"] = [c.channel for c in self.channels if c.usable]
        listed = {name: format_channels(found) for name, found in numbers.items() if found}
        return {"source": self.source, "plan": self.plan.name} | listed | super()._summary()

    def _columns(self) -> Columns:
        signals = [", ".join("faint " * s.faint + s.kind for s in c.signals) for c in self.channels]
        spurs = [", ".join(f"{spur.frequency_hz / 1e6:.3f} MHz" for spur in c.spurs) for c in self.channels]
        return columns_of(self.channels, SensedChannel) | {"signals": signals, "spurs": spurs}

    def _saved_columns(self) -> Columns:
        """The columns of an occupancy log, so that the file is read as one, and what the rules allow."""
        from wsradio.monitoring.log import log_columns

        logged = log_columns(self.to_record(), self.time, self.source, self.simulated)
        ruled = columns_of(self.channels, ("max_eirp_dbm", "restriction", *["occupancy"] * bool(self.watch)))
        return logged | ruled | {"plan": [self.plan.name] * len(self.channels)}

    def _document(self) -> dict[str, Any]:
        shown = {"name", "title", "dated", "source", "caveat", "unverified", "power", "thresholds"}
        swept = [channel.reading.channel for channel in self.channels]
        return {
            "source": self.source,
            "description": self.description,
            "simulated": self.simulated,
            "time": self.time and self.time.isoformat(timespec="milliseconds" if self.watch else "seconds"),
            "sweeps": self.sweeps,
            "plan": self.plan.name,
            "tv_systems": self.plan.systems,
            "rules": self.rules and self.rules.model_dump(mode="json", include=shown),
            "unit": self.unit,
            "false_alarm": self.false_alarm,
            "dwell_for_thresholds_s": self.dwell_for_thresholds_s,
            "protect_faint": self.protect_faint,
            "faint_below_dbm": self.faint_below_dbm,
            "assumed_noise_figure_db": self.assumed_noise_figure_db,
            "channels": [channel.to_json() for channel in self.channels],
            "whitespaces": [
                {
                    "low_mhz": whitespace.low_hz / 1e6,
                    "high_mhz": whitespace.high_hz / 1e6,
                    "channels": list(whitespace.channels),
                    "max_eirp_dbm": whitespace.max_eirp_dbm,
                }
                for whitespace in self.whitespaces
            ],
            "clear_stretches": [stretch.to_json() for stretch in self.clear_stretches],
            "watch": self.watch and self.watch.to_json(),
            "warnings": self.warnings,
            "failure": self.failure,
            "spectrum": self.trace and ThinnedSpectrum.of(self.trace, swept, _JSON_SPECTRUM_POINTS).to_json(),
        }


def under_rules(
    findings: Findings, plan: ChannelPlan, rules: Rules | None, shown: Sequence[Channel], protect_faint: bool
) -> tuple[tuple[SensedChannel, ...], tuple[UsableSpan, ...]]:
    """Apply the rules, and return the `shown` channels and their whitespaces. Others count as neighbours."""
    by_number = {finding.channel.number: finding for finding in findings.channels}
    # Beside a microphone, a reason says that television has not been ruled out.
    microphones_only = {
        number
        for number, finding in by_number.items()
        if {signal.kind for signal in finding.signals} == {"microphone"} and not finding.reason
    }
    states = {number: finding.state_for_rules(protect_faint) for number, finding in by_number.items()}
    permissions = apply_rules(plan, rules, states, microphones_only=microphones_only)
    comparable = rules if findings.unit == "dBm" and rules and rules.thresholds.in_rules else None
    channels = tuple(
        _sensed(by_number[c.number], permissions[c.number], comparable, bool(closed_because(plan, rules, c)))
        for c in shown
    )
    return channels, merge_whitespaces(permissions[channel.number] for channel in shown)


def _sensed(
    finding: ChannelFinding, permission: ChannelPermission, rules: Rules | None, closed: bool
) -> SensedChannel:
    return SensedChannel(
        channel=finding.channel.number,
        low_hz=finding.channel.low_hz,
        high_hz=finding.channel.high_hz,
        state=finding.state,
        usable=permission.usable,
        max_eirp_dbm=permission.max_eirp_dbm,
        level=finding.level,
        signals=finding.signals,
        tv_sensitivity=finding.tv_sensitivity,
        atsc_sensitivity=finding.atsc_sensitivity,
        microphone_sensitivity=finding.microphone_sensitivity,
        meets_thresholds=None if rules is None else meets_thresholds(finding, rules),
        reason=finding.reason,
        restriction=permission.restriction,
        spurs=finding.spurs,
        closed=closed,
        dwell_for_thresholds_s=finding.dwell_for_thresholds_s if rules else None,
    )


def _rounded(decibels: float | None) -> float | None:
    return None if decibels is None else round(float(decibels), 2)
