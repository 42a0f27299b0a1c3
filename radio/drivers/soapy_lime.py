"""A LimeSDR's calibration of its DC offset and I/Q balance.

Starting a stream calibrates each direction whose settings have changed, the other one too, at the gain and
frequency that it has then, and does not report a failure. Calibrating the transmitter sends test tones. So it
is done only within a transmission, at that frequency and gain, and not again until they change.
"""

import re
from collections.abc import Callable
from contextlib import suppress

from radio.drivers.driver import capture_stderr
from radio.drivers.faults import DeviceError
from radio.transmission import Transmission

SKIP_CALIBRATION = {"skipCal": "true"}
"""The arguments of a stream that calibrates nothing as it starts."""
_MIN_WIDTH_HZ = 2.5e6
_FAILED = re.compile(r"Tx calibration.*(error|fail)", re.IGNORECASE)


class LimeCalibration:
    """The calibration of one direction. `write_setting` is given a key and a value for its channel."""

    def __init__(self, write_setting: Callable[[bytes, bytes], object]) -> None:
        self._write_setting = write_setting
        self._done_for: tuple[float, ...] | None = None
        self.failed = False
        """Whether the transmitter's last calibration failed."""

    def calibrate_receiver(self, sample_rate_hz: float) -> None:
        """Calibrate the receiver alone. A failure is ignored: measurements allow for DC and images."""
        with suppress(DeviceError):
            self._calibrate(b"CALIBRATE_RX", sample_rate_hz)

    def holds_for(self, sending: Transmission) -> bool:
        """Return whether the transmitter was last calibrated with these settings."""
        return self._done_for == _settings(sending)

    def calibrate_transmitter(self, sending: Transmission, activate: Callable[[], None]) -> None:
        """Calibrate the transmitter, which is already set as in `sending`, and then `activate` its stream."""
        self._done_for, self.failed = None, False
        try:
            # The tones lie within this width, which the driver's own choice would exceed.
            self._calibrate(b"CALIBRATE_TX", sending.bandwidth_hz)
        except DeviceError:
            self.failed = True
        # If the driver still has it waiting, it calibrates here, and only logs a failure.
        self.failed |= bool(_FAILED.search(capture_stderr(activate)))
        self._done_for = _settings(sending)

    def _calibrate(self, key: bytes, width_hz: float) -> None:
        self._write_setting(key, f"{max(width_hz, _MIN_WIDTH_HZ):.0f}".encode())


def _settings(sending: Transmission) -> tuple[float, ...]:
    return sending.frequency_hz, sending.sample_rate_hz, sending.gain_db
