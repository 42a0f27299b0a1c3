"""Sending and measuring probes with an access point's sensor.

A result is given only if the slot's timing was kept. A listener's silence then shows that the probe was weak,
and not that it was missed.
"""

from measure.rssi.probe_meter import PROBE_CAPTURE_S, measure_probe
from radio.interface import Radio
from radio.waveforms.probe import probe_rate_hz, probe_waveform
from wscore.arrays import mean_power
from wscore.units import to_db
from wsradio.network.jobs import ProbeDone, ProbeJob

_GAIN_BACKOFF_DB = 30.0
_ROUNDING_DB = 0.1


def can_probe(radio: Radio, width_hz: float) -> bool:
    """Return whether a radio is wide enough both to send and to measure a probe."""
    sides = radio.info.transmit, radio.info.receive
    return all(limits is not None and probe_rate_hz(limits, width_hz) is not None for limits in sides)


def send_probe(radio: Radio, job: ProbeJob, full_scale_dbm: float | None) -> ProbeDone:
    """Send a probe until the slot ends, at the job's power or the most that the radio has."""
    clock, channel, window = radio.clock, job.channel, job.window
    rate_hz = probe_rate_hz(radio.transmitter, channel.width_hz)
    assert job.power_dbm is not None
    if rate_hz is None or full_scale_dbm is None:
        return ProbeDone(job)
    waveform = probe_waveform(channel.width_hz, rate_hz)
    power_dbm = min(job.power_dbm, full_scale_dbm + to_db(mean_power(waveform.samples)) - _ROUNDING_DB)
    clock.sleep(window.start_s - clock.now_s())
    if (now_s := clock.now_s()) >= window.start_s + job.guard_s:
        return ProbeDone(job)
    sending = radio.transmit(waveform, channel.centre_hz, window.stop_s - now_s, power_dbm=power_dbm)
    in_time = clock.now_s() <= window.start_s + job.guard_s
    clock.sleep(window.stop_s - job.guard_s / 2 - clock.now_s())
    # The radio may have stopped early, as after an underflow. A late check cannot tell, and does not count.
    lasted = radio.transmission() is not None or clock.now_s() >= window.stop_s
    clock.sleep(window.stop_s - clock.now_s())
    return ProbeDone(job, sending.power_dbm if in_time and lasted else None)


def listen_for_probe(radio: Radio, job: ProbeJob) -> ProbeDone:
    """Measure a probe in the slot's third guard time. Clipped samples are taken again at a lower gain."""
    clock, channel, limits = radio.clock, job.channel, radio.receiver
    first_s, last_s = job.window.start_s + 2 * job.guard_s, job.window.stop_s - job.guard_s
    rate_hz = probe_rate_hz(limits, channel.width_hz)
    if rate_hz is None or not limits.reaches(channel.centre_hz) or clock.now_s() >= last_s:
        return ProbeDone(job)
    radio.tune(channel.centre_hz, rate_hz, limits.default_gain_db)
    clock.sleep(first_s - clock.now_s())
    capture = radio.capture(PROBE_CAPTURE_S)
    if capture.overload and radio.reduce_gain(_GAIN_BACKOFF_DB):
        capture = radio.capture(PROBE_CAPTURE_S)
    valid = capture.time_s + capture.duration_s <= last_s and capture.level_unit == "dBm"
    found = measure_probe(capture, channel.width_hz) if valid else None
    return ProbeDone(job, found.level, found.heard) if found else ProbeDone(job)
