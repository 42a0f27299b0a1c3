"""What was asked of `sense`, and sweeping a radio or a recording to answer it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np

from measure.findings import SHORTEST_DWELL_S, Findings
from measure.plans import Channel, ChannelPlan, load_plan
from measure.rules import Rules, closed_because, rules_for
from radio.capture import Tuning
from radio.interface import Radio
from radio.recordings.playback import RecordingRadio
from wscore.arguments import check_range
from wscore.errors import InputError, issue_warning
from wscore.files.text import FilePath
from wscore.units import format_duration, format_frequency
from wsradio.api.measure.sensing.fitting import touched_channels, with_hint_from_tuning, with_hint_if_narrow
from wsradio.api.measure.sensing.result import SenseResult, under_rules

_LONG_DWELL_S = 2.0


@dataclass(frozen=True)
class Request:
    """What was asked for, checked before any file or radio is opened."""

    plan: ChannelPlan
    rules: Rules | None
    channels: tuple[Channel, ...] | None
    dwell_s: float
    false_alarm: float
    gain_db: float | None

    @classmethod
    def checked(
        cls,
        plan: FilePath,
        channels: str | int | Iterable[int] | None,
        rules: FilePath | None,
        dwell_s: float,
        false_alarm: float,
        gain_db: float | None,
    ) -> Self:
        check_range("--dwell", dwell_s, SHORTEST_DWELL_S, 1e7, "s")
        if not 1e-9 <= false_alarm <= 0.5:
            fix = "Give a chance from 1e-9 to 0.5: 0.01 is 1%."
            raise InputError(f"--false-alarm cannot be {false_alarm:g}", fix)
        loaded = load_plan(plan)
        selected = None if channels is None else loaded.select(channels)
        return cls(loaded, rules_for(loaded, rules), selected, dwell_s, false_alarm, gain_db)

    def sweep(
        self,
        radio: Radio,
        sample_rate_hz: float | None,
        whole_channels: bool,
        on_progress: Callable[[float], None] | None,
    ) -> SenseResult:
        from measure.sensing.sweep import sense_radio

        info = radio.info
        time: datetime | None
        if isinstance(radio, RecordingRadio):
            halves = [(tuning.frequency_hz, tuning.sample_rate_hz / 2) for tuning in info.recorded_tunings]
            touched = touched_channels(
                self.plan, info.source, [(hz - half, hz + half) for hz, half in halves]
            )
            channels, time = self.channels or touched, radio.recording.segments[0].time_utc
            description = self._describe_recording(radio)
        else:
            self._warn_of_slips(radio)
            channels, time = self.channels or self._worth_sweeping(), radio.clock.utc()
            description = f"{info.model}, {format_duration(self.dwell_s)} per tuning"
        findings = sense_radio(
            radio,
            channels,
            dwell_s=self.dwell_s,
            false_alarm=self.false_alarm,
            gain_db=self.gain_db,
            sample_rate_hz=sample_rate_hz,
            whole_channels=whole_channels,
            on_progress=(lambda done, total: on_progress(done / total)) if on_progress else None,
        )
        if not info.live:
            findings = with_hint_from_tuning(findings, self.plan, info.recorded_tunings[0].frequency_hz)
            findings = with_hint_if_narrow(findings, info.recorded_tunings)
        return self.result(findings, channels, info.source, description, time)

    def _describe_recording(self, radio: RecordingRadio) -> str:
        """It says so where only the start is heard, since a signal that comes on later is missed."""
        samples: Counter[Tuning] = Counter()
        for segment in radio.recording.segments:
            samples[segment.tuning] += segment.count
        longest_s = max(count / tuning.sample_rate_hz for tuning, count in samples.items())
        whole, heard = format_duration(longest_s), format_duration(min(self.dwell_s, longest_s))
        length = whole if heard == whole else f"the first {heard} of {whole}"
        return f"I/Q at {format_frequency(radio.tuning.sample_rate_hz, 'S/s')}, {length}"

    def _warn_of_slips(self, radio: Radio) -> None:
        """Said before the sweep, which a slip of units can make hours long."""
        if self.dwell_s >= _LONG_DWELL_S:
            issue_warning(
                f"Each tuning takes up to {self.dwell_s:g} s. Did you mean --dwell {self.dwell_s:g}ms?"
            )
        steps_db = radio.receiver.gains_db
        if self.gain_db is not None and steps_db and not steps_db[0] - 1 <= self.gain_db <= steps_db[-1] + 1:
            issue_warning(
                f"The gain of {radio.info.source} runs from {steps_db[0]:g} to {steps_db[-1]:g} dB, "
                f"so --gain {self.gain_db:g} gives {radio.receiver.nearest_gain_db(self.gain_db):g}."
            )

    def _worth_sweeping(self) -> tuple[Channel, ...]:
        """Those that carry television, and any others that the rules open."""
        plan = self.plan
        worth = [
            c
            for c in plan.channels
            if c.number not in plan.reserved or not closed_because(plan, self.rules, c)
        ]
        return tuple(worth) or plan.channels

    def result(
        self,
        findings: Findings,
        shown: Sequence[Channel],
        source: str,
        description: str,
        time: datetime | None,
    ) -> SenseResult:
        channels, whitespaces = under_rules(findings, self.plan, self.rules, shown)
        notes, trace = findings.warnings, findings.trace
        if self.rules is None:
            notes += (
                f"We hold no verified rules for the plan '{self.plan.name}': "
                "usable means only vacant, and no power is given.",
            )
        return SenseResult(
            source=source,
            description=description,
            time=time,
            plan=self.plan,
            rules=self.rules,
            unit=findings.unit,
            channels=channels,
            whitespaces=whitespaces,
            false_alarm=self.false_alarm,
            simulated=findings.simulated,
            warnings=notes,
            failure=findings.failure,
            trace=trace if trace and np.count_nonzero(~np.isnan(trace.peak_levels)) > 1 else None,
        )
