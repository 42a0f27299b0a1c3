"""A LimeSDR's calibration of its DC offset and I/Q balance.

Starting a stream calibrates each direction whose settings have changed, the other one too, at the gain and
frequency that it has then, and does not report a failure. So every stream is told to skip that, and each
direction is calibrated by itself. Calibrating the transmitter sends a tone near full scale, a fifth of the
given width above the centre. That tone must stay within a transmission's band, power and time.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic

from radio.drivers.faults import DeviceError
from radio.transmission import Transmission, Waveform
from wscore.arrays import mean_power
from wscore.units import to_db

SKIP_CALIBRATION = {"skipCal": "true"}
"""The arguments of a stream that calibrates nothing as it starts."""
_MIN_WIDTH_HZ = 2.5e6
_ALLOWED_S = 0.5
"""The time allowed for a calibration, which takes about 0.3 s."""
_EFFECT = "so its carrier leak and its image may be high"


class LimeCalibration:
    """The calibration of one direction. `write_setting` is given a key and a value for its channel."""

    def __init__(
        self,
        write_setting: Callable[[bytes, bytes], object],
        set_gain: Callable[[float], object],
        gains_db: Sequence[float],
    ) -> None:
        self._write_setting, self._set_gain, self._gains_db = write_setting, set_gain, gains_db
        self._done_for: tuple[float, ...] | None = None
        self._has_warned_of_time = False

    def calibrate_receiver(self, sample_rate_hz: float) -> None:
        """Calibrate the receiver alone. A failure is ignored: measurements allow for DC and images."""
        with suppress(DeviceError):
            self._calibrate(b"CALIBRATE_RX", sample_rate_hz)

    def calibrate_transmitter(self, waveform: Waveform, wanted: Transmission) -> str:
        """Calibrate the tuned transmitter, if it needs that and has the time. Return a warning, or "".

        If the output power is known, the gain is lowered by the waveform's mean level in dBFS, so that the
        tone is no stronger than the signal. The gain is left as it was for the tone.
        """
        settings = wanted.frequency_hz, wanted.sample_rate_hz, wanted.gain_db
        if settings == self._done_for:
            return ""
        # A grant always has a power. Without one, setting up may delay a short transmission.
        has_power = wanted.power_dbm is not None
        spare_s = wanted.stop_s - waveform.duration_s - monotonic()
        if waveform.in_slot or (has_power and spare_s < _ALLOWED_S):
            is_first, self._has_warned_of_time = not self._has_warned_of_time, True
            return f"has no time to calibrate its transmitter for a short burst, {_EFFECT}." * is_first
        self._done_for = settings
        limit_db = wanted.gain_db + has_power * min(to_db(mean_power(waveform.samples)), 0.0)
        gain_db = max((step_db for step_db in self._gains_db if step_db <= limit_db), default=None)
        if gain_db is not None:
            self._set_gain(gain_db)
            with suppress(DeviceError):
                self._calibrate(b"CALIBRATE_TX", wanted.bandwidth_hz)
                return ""
        cause = f"could not calibrate its transmitter at a gain of {wanted.gain_db:g} dB"
        return f"{cause}, {_EFFECT}. Use more gain, and an attenuator."

    def _calibrate(self, key: bytes, width_hz: float) -> None:
        self._write_setting(key, f"{max(width_hz, _MIN_WIDTH_HZ):.0f}".encode())
