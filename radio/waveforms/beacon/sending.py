"""Putting one frame on the air."""

from radio.interface import Radio
from radio.transmission import Transmission
from radio.waveforms.beacon.frame import Frame
from radio.waveforms.beacon.limits import DutyLimiter
from radio.waveforms.beacon.modulation import CONTROL_SAMPLE_RATE_HZ, beacon_waveform
from wscore.arrays import mean_power
from wscore.units import to_db


def send_frame(
    radio: Radio, frame: Frame, frequency_hz: float, limiter: DutyLimiter, *, gain_db: float | None = None
) -> Transmission:
    """Wait until the limiter allows it, start the frame and return. It ends by itself at `stop_s`.

    The carrier has the power that the frame declares. A frame that declares none is sent at `gain_db`.
    """
    limits = radio.transmitter
    # Real radios flush whole buffers around a burst, which takes seconds at a low rate.
    least_hz = limits.lowest_rate_hz(CONTROL_SAMPLE_RATE_HZ) if radio.info.simulated else None
    waveform = beacon_waveform(frame, least_hz or limits.default_sample_rate_hz)
    # A radio sets the mean power, which the ramps put a little under the carrier's.
    mean_dbm = None if frame.power_dbm is None else frame.power_dbm + to_db(mean_power(waveform.samples))
    limiter.acquire(waveform.duration_s)
    return radio.transmit(waveform, frequency_hz, waveform.duration_s, power_dbm=mean_dbm, gain_db=gain_db)
