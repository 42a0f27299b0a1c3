"""`Radio`, the one interface to hardware, the simulator and recordings.

A backend implements `_tune`, `_restart` and `_read`, and if it transmits, `_transmit`, `transmission` and
`stop_transmitting`. The base class does what is the same for every radio: it checks settings, discards old
samples, records gaps and clipping, and stops the transmitter on closing.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from radio.arrivals import ArrivalLog
from radio.capture import Calibration, Capture, Gap, Tuning, clipped_fraction, join_captures
from radio.info import Capabilities, RadioInfo, describe_ranges
from radio.transmission import Transmission, Waveform, check_sendable
from wscore.arguments import check_count, check_range, parameter
from wscore.arrays import Samples, mean_power
from wscore.clock import Clock
from wscore.errors import InputError, RadioError
from wscore.units import format_frequency, from_db, to_db

MAX_CAPTURE_SAMPLES = 1 << 27
STREAM_BLOCK_SAMPLES = 1 << 18
GAIN_BACKOFF_DB = 6.0
"""The step by which the gain is lowered when samples clip."""
MAX_DURATION_S = 1e9
_MIN_RMS_CODES = 4
"""The lowest RMS amplitude, in DAC codes, at which rounding does not change a waveform's power."""


@dataclass(frozen=True, eq=False)
class SampleBlock:
    """Consecutive samples from a backend, which must not reuse the array."""

    samples: Samples
    lost_before: int | None = 0
    """The number of samples lost just before these. None if an unknown number were lost."""


class Profile(Protocol):
    """The calibration of one device. Each method returns None outside the range that was measured."""

    def calibration(self, tuning: Tuning) -> Calibration | None:
        """Return the receiver's calibration at this tuning."""

    def output_dbm_at_full_scale(self, frequency_hz: float, gain_db: float) -> float | None:
        """Return the transmitter's output power for a 0 dBFS signal."""


class Radio(ABC):
    """A receiver, a transmitter or a recording. Get one from `open_radio` or `RadioSet.open`.

    One thread may receive while another transmits.

    Args:
        info: The radio's name, model, serial number and limits. It is kept as an attribute.
        clock: The clock that the times of its captures and transmissions are on. It is kept as an attribute.

    Attributes:
        profile: The radio's calibration, or None.
        transmit_allowed: Whether `transmit` may be used. Real hardware needs `allow_transmit=True`.
        on_samples: None, or a function to call whenever a block of samples has arrived.

    Example:
        with wsradio.open_radio("sim#wideband") as radio:
            radio.tune(569e6, sample_rate_hz=8e6)
            capture = radio.capture_unclipped(0.01)
    """

    def __init__(self, info: RadioInfo, clock: Clock) -> None:
        self.info = info
        self.clock = clock
        self.profile: Profile | None = None
        self.transmit_allowed = info.simulated
        self.on_samples: Callable[[], None] | None = None
        self.settles_quickly = False
        """Whether a retune waits only the least settling time that the driver knows."""
        self._tuning: Tuning | None = None
        # A token that identifies the current stream. An older stream finds it changed, and stops.
        self._stream: object = None
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop transmitting, switch off the bias tee and release the device."""
        if not self._closed:
            try:
                self.stop_transmitting()
            finally:
                self._closed = True
                self._close()

    @property
    def receiver(self) -> Capabilities:
        """The receiver's limits. Raises `InputError` if the radio cannot receive."""
        if self.info.receive is None:
            raise InputError(f"{self.info.source} cannot receive", "Choose another radio.")
        return self.info.receive

    @property
    def transmitter(self) -> Capabilities:
        """The transmitter's limits. Raises `InputError` if the radio cannot transmit."""
        if self.info.transmit is None:
            fix = "Use a radio that transmits, such as a HackRF, or try sim#transmitter."
            raise InputError(f"{self.info.source} can only listen", fix)
        return self.info.transmit

    @property
    def tuning(self) -> Tuning:
        """The receiver's present settings. Raises `InputError` before the first `tune`."""
        if self._tuning is None:
            raise InputError(f"{self.info.source} is not tuned", "Call tune() first.")
        return self._tuning

    def tune(
        self, frequency_hz: float, sample_rate_hz: float | None = None, gain_db: float | None = None
    ) -> Tuning:
        """Set the receiver, and return the settings that it really has.

        Args:
            frequency_hz: The centre frequency, in Hz.
            sample_rate_hz: The sample rate, in samples per second. None keeps the last, or the default.
            gain_db: The gain in dB, rounded to the nearest step. None keeps the last, or the default.
        """
        before, wanted = self._tuning, self._checked_settings(frequency_hz, sample_rate_hz, gain_db)
        stream, self._stream = self._stream, None
        self._tuning = self._tune(wanted)
        # A stream continues only if nothing changed. A recording is always rewound, so its stream ends.
        if self._tuning == before and self.info.live:
            self._stream = stream
        return self._tuning

    def begin_tune(self, wanted: Tuning) -> None:
        """Let a real radio retune while the caller computes, so that a `tune` to the same settings is short.

        This ends a stream. Until that `tune`, `tuning` and any capture still have the old settings.

        Args:
            wanted: The settings that the next `tune` will ask for.
        """
        wanted = self._checked_settings(wanted.frequency_hz, wanted.sample_rate_hz, wanted.gain_db)
        self._stream = None
        self._begin_tune(wanted)

    def stream(
        self, duration_s: float | None = None, block_samples: int = STREAM_BLOCK_SAMPLES
    ) -> Iterator[Capture]:
        """Yield consecutive captures, in constant memory.

        The samples start when the first capture is asked for. A retune, a `capture` or another stream ends
        this stream.

        Args:
            duration_s: The total length in seconds. None goes on without end, or to the end of a recording.
            block_samples: The largest number of samples in one capture.
        """
        check_range("the duration", duration_s, 0, MAX_DURATION_S, "s")
        check_count("block_samples", block_samples, 1, MAX_CAPTURE_SAMPLES)
        tuning = self.tuning
        self._check_open()
        self._stream = stream = object()
        wanted = math.inf if duration_s is None else max(round(duration_s * tuning.sample_rate_hz), 1)
        self._restart()
        first = self._describe(tuning)
        elapsed = 0
        while wanted > 0:
            self._check_open()
            if self._stream is not stream:
                cause = f"{self.info.source} was retuned or restarted during a stream"
                raise InputError(cause, "Start a new stream.")
            if (block := self._read(int(min(wanted, block_samples)))) is None:
                return
            if self.on_samples:
                self.on_samples()
            elapsed += block.lost_before or 0
            yield replace(
                first.delayed(elapsed / tuning.sample_rate_hz),
                samples=block.samples,
                clipped_fraction=self._clipped_fraction(block.samples),
                gaps=() if block.lost_before == 0 else (Gap(0, block.lost_before),),
            )
            elapsed += len(block.samples)
            wanted -= len(block.samples)

    def capture(self, duration_s: float) -> Capture:
        """Return `duration_s` seconds of samples, all taken after this call. A recording may give fewer."""
        blocks: list[Capture] = []
        count = 0
        too_long = duration_s * self.tuning.sample_rate_hz > MAX_CAPTURE_SAMPLES
        for block in self.stream(duration_s):
            blocks.append(block)
            count += len(block.samples)
            if too_long and (self.info.live or count > MAX_CAPTURE_SAMPLES):
                cause = f"{duration_s:g} s is over the limit of {MAX_CAPTURE_SAMPLES:,} samples in one piece"
                raise InputError(cause, "Use a shorter duration.")
        if not blocks:
            raise InputError(f"{self.info.source} has no more samples", "Use a longer recording.")
        return join_captures(blocks)

    def capture_unclipped(self, duration_s: float) -> Capture:
        """Capture `duration_s` seconds, and repeat at a gain 6 dB lower while the samples clip.

        The radio keeps the last gain. Check `overload`: the samples may clip even at the lowest gain.
        """
        capture = self.capture(duration_s)
        while capture.overload and self.reduce_gain():
            capture = self.capture(duration_s)
        return capture

    def time_stream(self, duration_s: float) -> ArrivalLog:
        """Receive for `duration_s` seconds, and return only when the samples arrived."""
        arrivals = ArrivalLog()
        for block in self.stream(duration_s, math.ceil(self.tuning.sample_rate_hz * duration_s / 100)):
            arrivals.add(len(block.samples), self.clock.now_s())
        return arrivals

    def reduce_gain(self, by_db: float = GAIN_BACKOFF_DB) -> bool:
        """Lower the gain by at least `by_db` dB, or to its lowest step. Return whether it went down."""
        tuning, steps_db = self.tuning, self.receiver.gains_db
        if tuning.gain_db is None or not steps_db or tuning.gain_db <= steps_db[0]:
            return False
        lower_db = max((step for step in steps_db if step <= tuning.gain_db - by_db), default=steps_db[0])
        lowered = self.tune(tuning.frequency_hz, gain_db=lower_db).gain_db
        return lowered is not None and lowered < tuning.gain_db

    def transmit(
        self,
        waveform: Waveform,
        frequency_hz: float,
        duration_s: float,
        *,
        power_dbm: float | None = None,
        gain_db: float | None = None,
    ) -> Transmission:
        """Start a transmission, in place of any earlier one, and return once it is on the air.

        Give either `power_dbm` or `gain_db`.

        Args:
            waveform: The samples to send, which are repeated.
            frequency_hz: The centre frequency, in Hz.
            duration_s: Seconds from this call until the radio stops. Setting up uses some of this time, but
                never cuts the first pass through the waveform short.
            power_dbm: The mean output power, in dBm. This needs a calibrated transmitter.
            gain_db: The transmit gain in dB, rounded to the nearest step.
        """
        limits = self.transmitter
        if not self.transmit_allowed:
            allow = parameter("allow_transmit", True)
            fix = f"Check that you may transmit there, or use a cable, then add {allow}."
            raise InputError(f"{self.info.source} is real hardware, and transmitting is switched off", fix)
        self._check_tuning(limits, frequency_hz, waveform.sample_rate_hz)
        if not 0 < duration_s < math.inf:
            raise InputError(f"cannot transmit for {duration_s} s", "Give a finite time over zero.")
        check_sendable(waveform)
        if power_dbm is not None and gain_db is None:
            waveform, step_db = self._scale_to_power(waveform, frequency_hz, power_dbm)
        elif gain_db is not None and power_dbm is None:
            step_db = self._transmit_step_db(gain_db)
            power_dbm = self._output_dbm(to_db(mean_power(waveform.samples)), frequency_hz, step_db)
        else:
            raise InputError("a transmission takes either a power or a gain", "Give one of them.")
        self.stop_transmitting()
        now_s = self.clock.now_s()
        rate_hz, width_hz = waveform.sample_rate_hz, waveform.bandwidth_hz
        wanted = Transmission(frequency_hz, rate_hz, width_hz, step_db, power_dbm, now_s, now_s + duration_s)
        try:
            return self._transmit(waveform, wanted)
        except BaseException:
            self.stop_transmitting()
            raise

    def transmission(self) -> Transmission | None:
        """Return the transmission in progress, as read back from the radio, or None if it is silent."""
        return None

    def stop_transmitting(self) -> None:
        """Stop the transmitter, and return once it is silent. Any thread may call this, on any radio."""
        return

    @abstractmethod
    def _tune(self, wanted: Tuning) -> Tuning:
        """Apply settings that have been checked, and return those that the radio really has."""

    @abstractmethod
    def _restart(self) -> None:
        """Discard all samples taken before now, and those taken while the last retune settles."""

    @abstractmethod
    def _read(self, count: int) -> SampleBlock | None:
        """Return 1 to `count` samples, or None at the end of a recording. A stall raises `RadioError`."""

    def _begin_tune(self, wanted: Tuning) -> None:
        return

    def _transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        raise NotImplementedError

    def _close(self) -> None:
        return

    def _clipped_fraction(self, samples: Samples) -> float:
        return clipped_fraction(samples, self.receiver.bits)

    def _describe(self, tuning: Tuning) -> Capture:
        """Return a capture with no samples, and with the metadata of the stream that is starting."""
        return Capture(
            np.empty(0, np.complex64),
            tuning.frequency_hz,
            tuning.sample_rate_hz,
            tuning.gain_db,
            time_s=self.clock.now_s(),
            time_utc=self.clock.utc(),
            calibration=self.profile.calibration(tuning) if self.profile else None,
            bits=self.receiver.bits,
            usable_fraction=self.receiver.usable_fraction_at(tuning.sample_rate_hz),
            simulated=self.info.simulated,
        )

    def _check_open(self) -> None:
        if self._closed:
            raise RadioError(f"{self.info.source} is closed", "Open it again.")

    def _checked_settings(
        self, frequency_hz: float, sample_rate_hz: float | None, gain_db: float | None
    ) -> Tuning:
        """Return the receiver's settings for the arguments of `tune`, or raise `InputError`."""
        limits = self.receiver
        before = self._tuning or Tuning(frequency_hz, limits.default_sample_rate_hz, limits.default_gain_db)
        rate_hz = before.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
        self._check_tuning(limits, frequency_hz, rate_hz)
        step_db = before.gain_db if gain_db is None else limits.nearest_gain_db(gain_db)
        return Tuning(frequency_hz, rate_hz, step_db)

    def _check_tuning(self, limits: Capabilities, frequency_hz: float, sample_rate_hz: float) -> None:
        self._check_open()
        if not limits.reaches(frequency_hz):
            cause = f"{self.info.source} cannot tune to {format_frequency(frequency_hz)}"
            raise InputError(cause, f"It covers {describe_ranges(limits.frequency_ranges_hz)}.")
        if not limits.supports_rate(sample_rate_hz):
            cause = f"{self.info.source} cannot run at {format_frequency(sample_rate_hz, 'S/s')}"
            raise InputError(cause, f"It takes {describe_ranges(limits.sample_rate_ranges_hz, 'S/s')}.")

    def _transmit_step_db(self, gain_db: float) -> float:
        """Return the nearest transmit gain step.

        A gain out of range is refused, because rounding would turn a typing error into full power.
        """
        steps_db = self.transmitter.gains_db
        if steps_db and not steps_db[0] - 0.5 <= gain_db <= steps_db[-1] + 0.5:
            cause = f"{self.info.source} has no transmit gain of {gain_db:g} dB"
            raise InputError(cause, f"It takes {steps_db[0]:g} to {steps_db[-1]:g} dB.")
        return self.transmitter.nearest_gain_db(gain_db) or 0.0

    def _output_dbm(self, level_dbfs: float, frequency_hz: float, gain_db: float) -> float | None:
        full_dbm = self.profile.output_dbm_at_full_scale(frequency_hz, gain_db) if self.profile else None
        return None if full_dbm is None else full_dbm + level_dbfs

    def _scale_to_power(
        self, waveform: Waveform, frequency_hz: float, power_dbm: float
    ) -> tuple[Waveform, float]:
        """Return the waveform, scaled down to give exactly `power_dbm`, and the lowest gain that does so.

        Output in dBm = the profile's output at full scale for that gain + the waveform's mean power in dBFS.
        """
        level_dbfs = to_db(mean_power(waveform.samples))
        outputs_dbm = {
            step_db: output_dbm
            for step_db in self.transmitter.gains_db
            if (output_dbm := self._output_dbm(level_dbfs, frequency_hz, step_db)) is not None
        }
        at = format_frequency(frequency_hz)
        if not outputs_dbm:
            cause = f"the output power of {self.info.source} at {at} is unknown"
            raise InputError(cause, "Run wsradio calibrate-transmitter.")
        enough = [step_db for step_db, output_dbm in outputs_dbm.items() if output_dbm >= power_dbm]
        if not enough:
            cause = f"{self.info.source} cannot reach {power_dbm:.1f} dBm at {at} with this waveform"
            raise InputError(cause, f"Ask for {math.floor(max(outputs_dbm.values()) * 10) / 10} dBm or less.")
        step_db = min(enough, key=outputs_dbm.__getitem__)
        if bits := self.transmitter.bits:
            least_dbm = outputs_dbm[step_db] - level_dbfs + 2 * to_db(_MIN_RMS_CODES / 2 ** (bits - 1))
            if power_dbm < least_dbm:
                cause = f"{self.info.source} cannot go as low as {power_dbm:.1f} dBm at {at}"
                fix = f"Ask for {math.ceil(least_dbm * 10) / 10} dBm or more, or calibrate its lower gains."
                raise InputError(cause, fix)
        scale = np.float32(math.sqrt(from_db(power_dbm - outputs_dbm[step_db])))
        return replace(waveform, samples=waveform.samples * scale), step_db
