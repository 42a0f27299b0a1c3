"""The control channel's frames, their modulation, and the limits on sending them."""

from radio.waveforms.beacon.frame import MAX_PAYLOAD_BYTES, MAX_SENDER_BYTES, Frame
from radio.waveforms.beacon.limits import BEACON_POWER_DBM, CONTROL_FREQUENCY_HZ, DutyCycle, DutyLimiter
from radio.waveforms.beacon.modulation import CONTROL_SAMPLE_RATE_HZ, airtime_s, beacon_waveform
from radio.waveforms.beacon.sending import send_frame

__all__ = [
    "BEACON_POWER_DBM",
    "CONTROL_FREQUENCY_HZ",
    "CONTROL_SAMPLE_RATE_HZ",
    "MAX_PAYLOAD_BYTES",
    "MAX_SENDER_BYTES",
    "DutyCycle",
    "DutyLimiter",
    "Frame",
    "airtime_s",
    "beacon_waveform",
    "send_frame",
]
