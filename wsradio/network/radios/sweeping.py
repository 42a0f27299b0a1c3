"""One sweep for incumbents, inside a quiet period."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from measure.findings import ChannelFinding
from measure.plans import format_channels
from measure.rules import meets_thresholds
from measure.sensing.sweep import sense_radio
from radio.capture import Capture, Tuning
from radio.interface import STREAM_BLOCK_SAMPLES, Block, Radio
from wscore.errors import RadioError
from wscore.units import from_db, to_db
from wsradio.network.radios.jobs import Sweep, Swept
from wsradio.network.site import Site

FALSE_ALARM = 1e-6
"""For each channel and sweep. One false alarm closes a channel to the whole site."""


class QuietPeriodOverError(RadioError):
    """The sweep was too slow. Nothing is wrong with the radio."""


def sweep(
    site: Site, radio: Radio, job: Sweep, cancelled: threading.Event, post: Callable[[Swept], None]
) -> None:
    """Posts each incumbent as soon as it is known, and then all the findings."""
    start_s = job.window.start_s
    findings = sense_radio(
        _WhileQuiet(radio, job.window.stop_s, cancelled),
        list(site.channels.values()),
        dwell_s=site.settings.timers.dwell_s,
        false_alarm=FALSE_ALARM,
        gain_db=radio.receiver.default_gain_db,
        on_occupied=lambda finding: post(Swept(start_s, (finding,))),
    )
    found, fault = list(findings.channels), findings.failure or ""
    # With no database, sensing alone protects the incumbents, and must be as keen as the rules ask.
    vacant = (finding for finding in found if finding.state == "vacant")
    dull = [f for f in vacant if findings.unit != "dBm" or not meets_thresholds(f, site.rules)]
    if dull and site.settings.database is None:
        found = [finding for finding in found if finding not in dull]
        numbers = format_channels(finding.channel.number for finding in dull)
        fault = fault or f"Sensing misses the rules' thresholds on {numbers}. Raise timers.dwell_s."
    post(Swept(start_s, tuple(_less_own_noise(radio, found, findings.unit)), fault, findings.trace))


def _less_own_noise(radio: Radio, found: list[ChannelFinding], unit: str) -> Iterator[ChannelFinding]:
    """Each level becomes the ambient interference: what there is over the receiver's own noise."""
    known = radio.profile.calibration(radio.tuning) if radio.profile and unit == "dBm" else None
    own_mw_per_hz = None
    if known and known.noise_dbfs_per_hz is not None and known.dbm_at_full_scale is not None:
        own_mw_per_hz = from_db(known.noise_dbfs_per_hz + known.dbm_at_full_scale)
    for finding in found:
        if finding.level is None or own_mw_per_hz is None:
            yield replace(finding, level=None)
        else:
            own_mw = own_mw_per_hz * finding.channel.width_hz
            yield replace(finding, level=to_db(from_db(finding.level) - own_mw))


class _WhileQuiet(Radio):
    """A radio that fails once the quiet period is over, since it would then hear the network itself."""

    def __init__(self, radio: Radio, stop_s: float, cancelled: threading.Event) -> None:
        super().__init__(radio.info, radio.clock)
        self.profile = radio.profile
        self._radio, self._stop_s, self._cancelled = radio, stop_s, cancelled

    def stream(
        self, duration_s: float | None = None, block_samples: int = STREAM_BLOCK_SAMPLES
    ) -> Iterator[Capture]:
        for capture in self._radio.stream(duration_s, block_samples):
            if capture.time_s + capture.duration_s > self._stop_s or self._cancelled.is_set():
                cause = "The sweep did not fit in the quiet period"
                raise QuietPeriodOverError(cause, "Raise timers.quiet_s.")
            yield capture

    def _tune(self, wanted: Tuning) -> Tuning:
        return self._radio.tune(wanted.frequency_hz, wanted.sample_rate_hz, wanted.gain_db)

    def _restart(self) -> None:
        self._radio._restart()

    def _read(self, count: int) -> Block | None:
        return self._radio._read(count)
