"""Sending beacons on the control channel, or saving them as a recording."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radio.capture import Capture
from radio.interface import STREAM_BLOCK_SAMPLES, Radio
from radio.recordings.sigmf import SigmfWriter, pair_paths
from radio.sources import RadioSet
from radio.waveforms.beacon import BeaconFrame, airtime_s, beacon_waveform, send_frame
from radio.waveforms.control_channel import (
    CONTROL_FREQUENCY_HZ,
    DutyLimiter,
    RegionalLimits,
    find_regional_limits,
)
from wscore.arguments import check_count, check_range
from wscore.errors import FileError, InputError, issue_warning
from wscore.files.output import check_writable
from wscore.files.text import FilePath
from wscore.results import Result
from wscore.units import format_duration, format_frequency
from wsradio.api.checks import check_frequency
from wsradio.api.transmit import open_transmitter

MAX_BEACONS = 10_000_000
MAX_INTERVAL_S = 86_400.0
MAX_RECORDING_S = 600.0
_USUAL_INTERVAL_S = 0.5
# Two senders with the same interval would otherwise collide every time.
_JITTER_SHARE = 0.1
_RECORDED_AMPLITUDE = 0.5
_RECORDED_LEAD_S = 0.005


@dataclass(frozen=True)
class BeaconResult(Result):
    sender: str
    frequency_hz: float
    power_dbm: float | None
    """The carrier's, as the frames declare it. None where they were sent at a gain."""
    sent: int
    airtime_s: float
    """Of one beacon."""
    interval_s: float
    """The mean from start to start, as they went out."""
    duty_cycle: float
    duty_cycle_limit: float
    """The most that the region allows beacons of this length."""
    path: Path | None
    """The recording, where they were saved and not sent."""
    simulated: bool
    interrupted: bool
    warnings: tuple[str, ...]

    def _document(self) -> dict[str, Any]:
        return {
            "sender": self.sender,
            "frequency_mhz": self.frequency_hz / 1e6,
            "power_dbm": self.power_dbm,
            "sent": self.sent,
            "airtime_s": self.airtime_s,
            "interval_s": self.interval_s,
            "duty_cycle": self.duty_cycle,
            "duty_cycle_limit": self.duty_cycle_limit,
            "path": self.path,
            "simulated": self.simulated,
            "interrupted": self.interrupted,
            "warnings": self.warnings,
        }


def beacon(
    source: str | None = None,
    *,
    sender: str = "wsradio",
    frequency_hz: float = CONTROL_FREQUENCY_HZ,
    power_dbm: float | None = None,
    gain_db: float | None = None,
    payload: bytes | str = b"",
    count: int = 10,
    interval_s: float | None = None,
    region: str = "eu",
    allow_transmit: bool = False,
    output: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> BeaconResult:
    """Send `count` beacons within the limits of `region`, `eu` or `us`.

    At 433 MHz the power defaults to the most that the region allows; elsewhere it must be given. An
    uncalibrated radio takes `gain_db` in its place. With `output`, the beacons are saved as a SigMF
    recording and no radio is opened.
    """
    check_frequency("frequency_hz", frequency_hz)
    check_range("--power", power_dbm, -300, 300, "dBm")
    check_range("--gain", gain_db, -300, 300, "dB")
    check_range("--interval", interval_s, 1e-6, MAX_INTERVAL_S, "s")
    check_count("--count", count, 1, MAX_BEACONS)
    if output is not None and (source is not None or gain_db is not None):
        raise InputError("--output saves beacons without a radio", "Leave out the radio and its gain.")
    regime = find_regional_limits(region)
    payload = payload.encode(errors="surrogateescape") if isinstance(payload, str) else payload
    frame = BeaconFrame(sender, _power_dbm(regime, frequency_hz, power_dbm, gain_db), payload)
    length_s = airtime_s(frame)
    interval_s = _interval_s(regime, length_s, interval_s)
    series = _Series(frame, frequency_hz, count, interval_s)
    path, sent, simulated, interrupted = None, 0, False, False
    if output is not None:
        path, sent = _save(output, series, on_progress or (lambda _: None)), count
    else:
        with RadioSet() as radios:
            radio = open_transmitter(radios, source, allow_transmit)
            simulated = radio.info.simulated
            if gain_db is not None:
                _check_gain(radio, regime, frequency_hz, gain_db)
            try:
                for sent, since_first_s in enumerate(_send(radio, series, regime, gain_db), 1):
                    interval_s = since_first_s / (sent - 1) if sent > 1 else interval_s
                    if on_progress:
                        on_progress(sent / count)
            except KeyboardInterrupt:
                interrupted = True
    return BeaconResult(
        sender=sender,
        frequency_hz=frequency_hz,
        power_dbm=frame.power_dbm,
        sent=sent,
        airtime_s=length_s,
        interval_s=interval_s,
        duty_cycle=length_s / interval_s,
        duty_cycle_limit=length_s / regime.duty.shortest_interval_s(length_s),
        path=path,
        simulated=simulated,
        interrupted=interrupted,
        warnings=() if path else tuple(_doubts(regime, frequency_hz, frame)),
    )


@dataclass(frozen=True)
class _Series:
    frame: BeaconFrame
    frequency_hz: float
    count: int
    interval_s: float


def _power_dbm(
    regime: RegionalLimits, frequency_hz: float, power_dbm: float | None, gain_db: float | None
) -> float | None:
    limited = regime.covers(frequency_hz)
    if gain_db is not None:
        if power_dbm is not None:
            raise InputError("a beacon takes either a power or a gain", "Give one of them.")
        return None
    if not limited:
        if power_dbm is None:
            cause = f"we hold no power limit for {format_frequency(frequency_hz)}"
            raise InputError(cause, "Give the power that you may use there, with --power.")
        return power_dbm
    if power_dbm is not None and power_dbm > regime.max_power_dbm + 1e-9:
        cause = f"{power_dbm:g} dBm is over the limit of {regime.max_power_dbm:g} dBm ({regime.title})"
        raise InputError(cause, "Lower --power.")
    return regime.max_power_dbm if power_dbm is None else power_dbm


def _check_gain(radio: Radio, regime: RegionalLimits, frequency_hz: float, gain_db: float) -> None:
    """Where a profile says what power a gain gives, the limit holds for it too."""
    if radio.profile and regime.covers(frequency_hz):
        step_db = radio.transmitter.nearest_gain_db(gain_db) or 0.0
        power_dbm = radio.profile.output_dbm_at_full_scale(frequency_hz, step_db)
        if power_dbm is not None and power_dbm > regime.max_power_dbm:
            cause = f"that gain gives {power_dbm:.1f} dBm, over the limit of {regime.max_power_dbm:g} dBm"
            raise InputError(f"{cause} ({regime.title})", "The radio is calibrated, so use --power.")


def _interval_s(regime: RegionalLimits, length_s: float, wanted_s: float | None) -> float:
    shortest_s = regime.duty.shortest_interval_s(length_s)
    if wanted_s is None:
        return max(_USUAL_INTERVAL_S, shortest_s)
    if wanted_s < shortest_s - 1e-9:
        asked = f"a beacon of {format_duration(length_s)} every {format_duration(wanted_s)}"
        fix = f"Use --interval {math.ceil(shortest_s * 1e3)}ms or more."
        raise InputError(f"{asked} breaks the duty cycle ({regime.title})", fix)
    return wanted_s


def _send(radio: Radio, series: _Series, regime: RegionalLimits, gain_db: float | None) -> Iterator[float]:
    """Yields when each one started, counted from the first."""
    frame, limiter = series.frame, DutyLimiter(radio.clock, regime.duty)
    jitter, first_s = random.Random(frame.sender), math.inf
    for number in range(1, series.count + 1):
        sending = send_frame(radio, frame, series.frequency_hz, limiter, gain_db=gain_db)
        first_s = min(first_s, sending.start_s)
        yield sending.start_s - first_s
        if number < series.count:
            wait_s = series.interval_s * (1 + _JITTER_SHARE * jitter.random())
        else:  # The last one waits out its silence too, so that runs in a row keep to the limit.
            wait_s = regime.duty.shortest_interval_s(airtime_s(frame))
        radio.clock.sleep(sending.start_s + wait_s - radio.clock.now_s())


def _save(output: FilePath, series: _Series, on_progress: Callable[[float], None]) -> Path:
    if (duration_s := series.count * series.interval_s) > MAX_RECORDING_S:
        cause = f"{format_duration(duration_s)} is over the limit of {format_duration(MAX_RECORDING_S)}"
        raise InputError(f"{cause} for a recording of beacons", "Lower --count or --interval.")
    for path in pair_paths(output):
        check_writable(path)
        if path.exists():
            raise FileError(path, "it already exists", "Choose another name.")
    waveform = beacon_waveform(series.frame)
    rate_hz = waveform.sample_rate_hz
    period, lead = (
        np.zeros(round(series.interval_s * rate_hz), np.complex64),
        round(_RECORDED_LEAD_S * rate_hz),
    )
    period[lead : lead + len(waveform.samples)] = _RECORDED_AMPLITUDE * waveform.samples
    blocks = np.split(period, range(STREAM_BLOCK_SAMPLES, len(period), STREAM_BLOCK_SAMPLES))
    try:
        with SigmfWriter(output, "wsradio beacon") as writer:
            for number in range(1, series.count + 1):
                for samples in blocks:
                    writer.write(Capture(samples, series.frequency_hz, rate_hz, simulated=True))
                on_progress(number / series.count)
    except BaseException as error:
        for path in pair_paths(output):
            path.unlink(missing_ok=True)
        if isinstance(error, KeyboardInterrupt | SystemExit):
            issue_warning("Stopped early, so no recording was saved.")
        raise
    return writer.meta_path


def _doubts(regime: RegionalLimits, frequency_hz: float, frame: BeaconFrame) -> Iterator[str]:
    if frame.power_dbm is None:
        yield "Beacons sent at a gain declare no power, so listeners get no path loss. Keep to the limit."
    elif not regime.covers(frequency_hz):
        yield f"No power limit is checked at {format_frequency(frequency_hz)}. The duty cycle still applies."
