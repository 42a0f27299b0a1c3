"""`beacon`: sending beacons on the control channel, or saving them as a recording."""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radio.capture import Capture
from radio.duty_account import duty_limiter
from radio.interface import STREAM_BLOCK_SAMPLES, Radio
from radio.recordings.sigmf import SigmfWriter, pair_paths
from radio.sources import RadioSet
from radio.waveforms.beacon import BeaconFrame, airtime_s, beacon_waveform, send_frame
from radio.waveforms.control_channel import (
    RegionalLimits,
    find_regional_limits,
)
from wscore.arguments import parameter
from wscore.errors import FileError, InputError, issue_warning
from wscore.files.output import check_writable
from wscore.files.text import FilePath
from wscore.results import Result
from wscore.units import format_duration, format_frequency
from wsradio.api.config import USUAL_BEACON_INTERVAL_S, BeaconConfig
from wsradio.api.transmit import open_transmitter

_MAX_RECORDING_S = 600.0
# Two senders with the same interval would otherwise collide every time.
_JITTER_FRACTION = 0.1
_RECORDED_AMPLITUDE = 0.5
_RECORDED_LEAD_S = 0.005


@dataclass(frozen=True)
class BeaconResult(Result):
    """How many beacons were sent, and their duty cycle."""

    sender: str
    frequency_hz: float
    power_dbm: float | None
    """The carrier power, which the frames declare. None where they were sent at a gain."""
    sent: int
    airtime_s: float
    """The length of one beacon."""
    interval_s: float
    """The mean time from the start of one beacon to the next."""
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
    sender: str = BeaconConfig.sender,
    frequency_hz: float = BeaconConfig.frequency_hz,
    power_dbm: float | None = None,
    gain_db: float | None = None,
    payload: bytes | str = b"",
    count: int = BeaconConfig.count,
    interval_s: float | None = None,
    region: str = BeaconConfig.region,
    allow_transmit: bool = False,
    output: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> BeaconResult:
    """Send beacons on the control channel, within a region's limits on power and duty cycle.

    Each carries its sender and its power, so that `rssi` can compute the path loss.

    Args:
        source: The transmitter's name. None is the attached radio.
        sender: The name in each beacon, up to 32 bytes.
        frequency_hz: The frequency of the control channel, in Hz.
        power_dbm: The carrier power in dBm. At 433 MHz it is by default the most that the region allows.
            Elsewhere it must be given.
        gain_db: The gain in dB, in place of a power, for a radio with no calibration.
        payload: Up to 96 bytes to carry.
        count: The number of beacons.
        interval_s: The time from one to the next, in seconds. By default 0.5 s, or the least allowed.
        region: Whose limits apply: "eu" or "us".
        allow_transmit: Whether real hardware may transmit.
        output: A name to save the beacons under, as a SigMF recording. No radio is then opened.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> print(wsradio.beacon("sim#transmitter", sender="ap1", count=3).duty_cycle)
    """
    config = BeaconConfig(sender, frequency_hz, power_dbm, gain_db, count, interval_s, region)
    if output is not None and (source is not None or gain_db is not None):
        raise InputError(
            f"{parameter('output')} saves beacons without a radio", "Leave out the radio and its gain."
        )
    limits = find_regional_limits(region)
    payload = payload.encode(errors="surrogateescape") if isinstance(payload, str) else payload
    frame = BeaconFrame(sender, _power_dbm(limits, config), payload)
    length_s = airtime_s(frame)
    interval_s = _interval_s(limits, length_s, interval_s)
    series = _BeaconSeries(frame, frequency_hz, count, interval_s)
    path, sent, simulated, interrupted = None, 0, False, False
    if output is not None:
        path, sent = _save(output, series, on_progress or (lambda _: None)), count
    else:
        with RadioSet() as radios:
            radio = open_transmitter(radios, source, allow_transmit)
            simulated = radio.info.simulated
            if gain_db is not None:
                _check_gain(radio, limits, frequency_hz, gain_db)
            try:
                for sent, since_first_s in enumerate(_send(radio, series, limits, gain_db), 1):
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
        duty_cycle_limit=length_s / limits.duty.shortest_interval_s(length_s),
        path=path,
        simulated=simulated,
        interrupted=interrupted,
        warnings=() if path else tuple(_warnings(limits, frequency_hz, frame)),
    )


@dataclass(frozen=True)
class _BeaconSeries:
    """One frame, repeated `count` times."""

    frame: BeaconFrame
    frequency_hz: float
    count: int
    interval_s: float


def _power_dbm(limits: RegionalLimits, config: BeaconConfig) -> float | None:
    """Return the power to send, within the region's limit. None if a gain was given instead."""
    frequency_hz, power_dbm = config.frequency_hz, config.power_dbm
    if config.gain_db is not None:
        if power_dbm is not None:
            raise InputError("a beacon takes either a power or a gain", "Give one of them.")
        return None
    if not limits.covers(frequency_hz):
        if power_dbm is None:
            cause = f"no power limit is known for {format_frequency(frequency_hz)}"
            raise InputError(cause, f"Give the power that you may use there, with {parameter('power_dbm')}.")
        return power_dbm
    if power_dbm is not None and power_dbm > limits.max_power_dbm + 1e-9:
        cause = f"{power_dbm:g} dBm is over the limit of {limits.max_power_dbm:g} dBm ({limits.title})"
        raise InputError(cause, f"Lower {parameter('power_dbm')}.")
    return limits.max_power_dbm if power_dbm is None else power_dbm


def _check_gain(radio: Radio, limits: RegionalLimits, frequency_hz: float, gain_db: float) -> None:
    """Refuse a gain that, by the radio's calibration, gives more than the region's power limit."""
    if radio.profile and limits.covers(frequency_hz):
        step_db = radio.transmitter.nearest_gain_db(gain_db) or 0.0
        power_dbm = radio.profile.output_dbm_at_full_scale(frequency_hz, step_db)
        if power_dbm is not None and power_dbm > limits.max_power_dbm:
            cause = f"that gain gives {power_dbm:.1f} dBm, over the limit of {limits.max_power_dbm:g} dBm"
            raise InputError(
                f"{cause} ({limits.title})", f"The radio is calibrated, so use {parameter('power_dbm')}."
            )


def _interval_s(limits: RegionalLimits, length_s: float, wanted_s: float | None) -> float:
    """Return the interval to use, and refuse one that breaks the duty cycle."""
    shortest_s = limits.duty.shortest_interval_s(length_s)
    if wanted_s is None:
        return max(USUAL_BEACON_INTERVAL_S, shortest_s)
    if wanted_s < shortest_s - 1e-9:
        asked = f"a beacon of {format_duration(length_s)} every {format_duration(wanted_s)}"
        fix = f"Use {parameter('interval_s', math.ceil(shortest_s * 1e3) / 1e3)} or more."
        raise InputError(f"{asked} breaks the duty cycle ({limits.title})", fix)
    return wanted_s


def _send(
    radio: Radio, series: _BeaconSeries, limits: RegionalLimits, gain_db: float | None
) -> Iterator[float]:
    """Send the beacons, and yield the start time of each in seconds from the first."""
    frame, limiter = series.frame, duty_limiter(radio, limits.duty)
    jitter, first_s = random.Random(frame.sender), math.inf
    if (wait_s := limiter.wait_s(airtime_s(frame))) > 1:
        issue_warning(f"Waiting {format_duration(round(wait_s))}: earlier beacons count in the duty cycle.")
    for number in range(1, series.count + 1):
        sending = send_frame(radio, frame, series.frequency_hz, limiter, gain_db=gain_db)
        first_s = min(first_s, sending.start_s)
        yield sending.start_s - first_s
        next_s = sending.start_s + series.interval_s * (1 + _JITTER_FRACTION * jitter.random())
        radio.clock.sleep((next_s if number < series.count else sending.stop_s) - radio.clock.now_s())


def _save(output: FilePath, series: _BeaconSeries, on_progress: Callable[[float], None]) -> Path:
    """Write the beacons as a SigMF recording, and return its path. A failure leaves no file."""
    if (duration_s := series.count * series.interval_s) > _MAX_RECORDING_S:
        cause = f"{format_duration(duration_s)} is over the limit of {format_duration(_MAX_RECORDING_S)}"
        raise InputError(
            f"{cause} for a recording of beacons", f"Lower {parameter('count')} or {parameter('interval_s')}."
        )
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


def _warnings(limits: RegionalLimits, frequency_hz: float, frame: BeaconFrame) -> Iterator[str]:
    if frame.power_dbm is None:
        yield "Beacons sent at a gain declare no power, so listeners get no path loss. Keep to the limit."
    elif not limits.covers(frequency_hz):
        yield f"No power limit is checked at {format_frequency(frequency_hz)}. The duty cycle still applies."
