"""The one interface to hardware, the simulator and recordings.

A backend supplies the underscore methods. The promises that hold for every radio are kept here: settings
are checked, no stale sample gets out, gaps and clipping are recorded, and closing stops the transmitter.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from radio.capture import Calibration, Capture, Gap, Tuning, clipped_fraction, join_captures
from radio.info import Capabilities, RadioInfo, describe_ranges
from radio.transmission import Transmission, Waveform, check_sendable
from wscore.arguments import check_count, check_range
from wscore.arrays import Samples, mean_power
from wscore.clock import Clock
from wscore.errors import InputError, RadioError
from wscore.units import format_frequency, from_db, to_db

MAX_CAPTURE_SAMPLES = 1 << 27
STREAM_BLOCK_SAMPLES = 1 << 18
GAIN_BACKOFF_DB = 6.0
MAX_DURATION_S = 1e9
# A signal of fewer of the converter's codes than this, as an RMS value, loses its power to rounding.
_LEAST_CODES = 4


@dataclass(frozen=True, eq=False)
class SampleBlock:
    """What a backend hands over: an unbroken run of samples, which it will not reuse."""

    samples: Samples
    lost_before: int | None = 0
    """How many samples went missing before these. None means some, but not known how many."""


class Profile(Protocol):
    """What has been measured about one device. Outside the measured range it answers None."""

    def calibration(self, tuning: Tuning) -> Calibration | None: ...

    def output_dbm_at_full_scale(self, frequency_hz: float, gain_db: float) -> float | None: ...


class Radio(ABC):
    """A receiver, a transmitter or a recording, from `open_radio`.

    `info` says what it is, `clock` is what its times are read on, and `profile` is its calibration, if any.
    One thread may receive while another transmits.
    """

    def __init__(self, info: RadioInfo, clock: Clock) -> None:
        self.info = info
        self.clock = clock
        self.profile: Profile | None = None
        self.transmit_allowed = info.simulated
        self._tuning: Tuning | None = None
        # Stands for the one stream that may go on reading.
        self._stream: object = None
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop transmitting, switch off the bias tee and let go of the device."""
        if not self._closed:
            try:
                self.stop_transmitting()
            finally:
                self._closed = True
                self._close()

    @property
    def receiver(self) -> Capabilities:
        """`info.receive`, or an error if it cannot receive."""
        if self.info.receive is None:
            raise InputError(f"{self.info.source} cannot receive", "Choose another radio.")
        return self.info.receive

    @property
    def transmitter(self) -> Capabilities:
        """`info.transmit`, or an error if it cannot transmit."""
        if self.info.transmit is None:
            fix = "Use a radio that transmits, such as a HackRF, or try sim#transmitter."
            raise InputError(f"{self.info.source} can only listen", fix)
        return self.info.transmit

    @property
    def tuning(self) -> Tuning:
        if self._tuning is None:
            raise InputError(f"{self.info.source} is not tuned", "Call tune() first.")
        return self._tuning

    def tune(
        self, frequency_hz: float, sample_rate_hz: float | None = None, gain_db: float | None = None
    ) -> Tuning:
        """Set the receiver, and return what it was really set to.

        The rate and gain stay unless given, and a gain goes to the nearest step.
        """
        limits = self.receiver
        before = self._tuning or Tuning(frequency_hz, limits.default_sample_rate_hz, limits.default_gain_db)
        rate_hz = before.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
        self._check(limits, frequency_hz, rate_hz)
        step_db = before.gain_db if gain_db is None else limits.nearest_gain_db(gain_db)
        stream, self._stream = self._stream, None
        self._tuning = self._tune(Tuning(frequency_hz, rate_hz, step_db))
        # A stream outlives only a call that changes nothing. Any call rewinds a recording.
        if self._tuning == before and self.info.live:
            self._stream = stream
        return self._tuning

    def stream(
        self, duration_s: float | None = None, block_samples: int = STREAM_BLOCK_SAMPLES
    ) -> Iterator[Capture]:
        """Consecutive captures, for `duration_s`, for ever, or until a recording ends.

        They start when the first is asked for. A retune, a capture or another stream ends this one.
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
        """Samples that were all taken after this call. A recording may give fewer than were asked for."""
        blocks: list[Capture] = []
        count = 0
        too_long = duration_s * self.tuning.sample_rate_hz > MAX_CAPTURE_SAMPLES
        for block in self.stream(duration_s):
            blocks.append(block)
            count += len(block.samples)
            if too_long and (self.info.live or count > MAX_CAPTURE_SAMPLES):
                cause = f"{duration_s:g} s is over the limit of {MAX_CAPTURE_SAMPLES:,} samples in one piece"
                raise InputError(cause, "Listen for less time.")
        if not blocks:
            raise InputError(f"{self.info.source} has no more samples", "Use a longer recording.")
        return join_captures(blocks)

    def capture_unclipped(self, duration_s: float) -> Capture:
        """A capture, taken again at lower gains while it clips. The radio keeps the gain that it ends on."""
        capture = self.capture(duration_s)
        while capture.overload and self.reduce_gain():
            capture = self.capture(duration_s)
        return capture

    def reduce_gain(self, by_db: float = GAIN_BACKOFF_DB) -> bool:
        """Step the receiver's gain down. False where it is already as low as it goes."""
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
        """Start sending, in place of anything being sent, and return once it is on the air.

        Give a mean power, which needs a profile, or a gain. `duration_s` counts from this call, so setting up
        uses some of it, but never so much that one pass through the waveform is cut short.
        """
        limits = self.transmitter
        if not self.transmit_allowed:
            fix = "Check that you may transmit there, or use a cable, then add --allow-transmit."
            raise InputError(f"{self.info.source} is real hardware, and transmitting is switched off", fix)
        self._check(limits, frequency_hz, waveform.sample_rate_hz)
        if not 0 < duration_s < math.inf:
            raise InputError(f"cannot transmit for {duration_s} s", "Give a bounded time.")
        check_sendable(waveform)
        if power_dbm is not None and gain_db is None:
            waveform, step_db = self._at_power(waveform, frequency_hz, power_dbm)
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
        """What the radio says that it is sending now, read back from it. None when it is silent."""
        return None

    def stop_transmitting(self) -> None:
        """Go silent before returning. This is safe at any time, on any radio, from any thread."""
        return

    @abstractmethod
    def _tune(self, wanted: Tuning) -> Tuning:
        """Apply settings that have been checked, and return those in force."""

    @abstractmethod
    def _restart(self) -> None:
        """Throw away every sample taken before now, and those spoilt by a change of settings."""

    @abstractmethod
    def _read(self, count: int) -> SampleBlock | None:
        """From 1 to `count` samples, or None at the end of a recording. A stall raises `RadioError`."""

    def _transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        raise NotImplementedError

    def _close(self) -> None:
        return

    def _clipped_fraction(self, samples: Samples) -> float:
        return clipped_fraction(samples, self.receiver.bits)

    def _describe(self, tuning: Tuning) -> Capture:
        """A capture with no samples that describes the stream now starting."""
        return Capture(
            np.empty(0, np.complex64),
            tuning.frequency_hz,
            tuning.sample_rate_hz,
            tuning.gain_db,
            time_s=self.clock.now_s(),
            time_utc=self.clock.utc(),
            calibration=self.profile.calibration(tuning) if self.profile else None,
            bits=self.receiver.bits,
            usable_fraction=self.receiver.usable_fraction,
            simulated=self.info.simulated,
        )

    def _check_open(self) -> None:
        if self._closed:
            raise RadioError(f"{self.info.source} is closed", "Open it again.")

    def _check(self, limits: Capabilities, frequency_hz: float, sample_rate_hz: float) -> None:
        self._check_open()
        if not limits.reaches(frequency_hz):
            cause = f"{self.info.source} cannot tune to {format_frequency(frequency_hz)}"
            raise InputError(cause, f"It covers {describe_ranges(limits.frequency_ranges_hz)}.")
        if not limits.supports_rate(sample_rate_hz):
            cause = f"{self.info.source} cannot run at {format_frequency(sample_rate_hz, 'S/s')}"
            raise InputError(cause, f"It takes {describe_ranges(limits.sample_rate_ranges_hz, 'S/s')}.")

    def _transmit_step_db(self, gain_db: float) -> float:
        """A slip of the finger must not become the highest gain, as the nearest step would make it."""
        steps_db = self.transmitter.gains_db
        if steps_db and not steps_db[0] - 0.5 <= gain_db <= steps_db[-1] + 0.5:
            cause = f"{self.info.source} has no transmit gain of {gain_db:g} dB"
            raise InputError(cause, f"It takes {steps_db[0]:g} to {steps_db[-1]:g} dB.")
        return self.transmitter.nearest_gain_db(gain_db) or 0.0

    def _output_dbm(self, level_dbfs: float, frequency_hz: float, gain_db: float) -> float | None:
        full_dbm = self.profile.output_dbm_at_full_scale(frequency_hz, gain_db) if self.profile else None
        return None if full_dbm is None else full_dbm + level_dbfs

    def _at_power(self, waveform: Waveform, frequency_hz: float, power_dbm: float) -> tuple[Waveform, float]:
        """The lowest gain step that reaches the power, and the waveform scaled down to meet it exactly."""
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
            least_dbm = outputs_dbm[step_db] - level_dbfs + 2 * to_db(_LEAST_CODES / 2 ** (bits - 1))
            if power_dbm < least_dbm:
                cause = f"{self.info.source} cannot go as low as {power_dbm:.1f} dBm at {at}"
                fix = f"Ask for {math.ceil(least_dbm * 10) / 10} dBm or more, or calibrate its lower gains."
                raise InputError(cause, fix)
        scale = np.float32(math.sqrt(from_db(power_dbm - outputs_dbm[step_db])))
        return replace(waveform, samples=waveform.samples * scale), step_db
