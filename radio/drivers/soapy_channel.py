"""One direction of a SoapySDR device: its settings, its stream, and the threads that transmit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from ctypes import byref, c_double, c_int, c_longlong, c_size_t, c_void_p
from dataclasses import replace
from functools import partial
from threading import TIMEOUT_MAX, Event, Thread
from time import monotonic
from typing import Any

import numpy as np

from radio.drivers.driver import exit_after
from radio.drivers.faults import DeviceError, FaultKind, TuningError
from radio.drivers.soapy_api import END_BURST, RX, TIMEOUT, UNDERFLOW, SoapyApi, text, to_kwargs
from radio.drivers.soapy_lime import SKIP_CALIBRATION, LimeCalibration
from radio.drivers.soapy_quirks import SoapyQuirks
from radio.info import Capabilities, Filters, Ranges
from radio.transmission import Transmission, Waveform
from wscore.arguments import parameter
from wscore.arrays import Samples
from wscore.errors import InputError, suggest
from wscore.units import format_frequency

SAMPLE_BYTES = 8
_FREQUENCY_TOLERANCE_HZ = 5e3

# The last samples are still in the radio's buffers when they have been written.
_DRAIN_S = 0.1
_RATE_TOLERANCE = 1e-4
_WRITE_TIMEOUT_S = 0.02
# The watchdog's polling interval, the longest that writing may block, and the wait for the first write.
_WATCH_S = 0.05
_STALL_S = 2.0
_FIRST_WRITE_S = 0.5
# The process ends if stopping the transmitter takes longer than this.
_SILENCE_DEADLINE_S = 2.0
_MIN_WRITE_SAMPLES = 1 << 16


class SoapyChannel:
    """Channel 0 of a device in one direction, `RX` or `TX`. A setter returns the value that was set."""

    def __init__(self, api: SoapyApi, device: int, direction: int, quirks: SoapyQuirks) -> None:
        self.api, self.device, self.direction, self.quirks = api, device, direction, quirks
        self.limits = self._capabilities()
        self.calibration: LimeCalibration | None = None
        if quirks.calibrates_at_start:
            write_setting = partial(self.call, "writeChannelSetting")
            self.calibration = LimeCalibration(write_setting, self.set_gain, self.limits.gains_db)

    def call(self, name: str, *arguments: object) -> Any:
        """Call a device function that takes a direction and a channel."""
        return self.api.call(name, self.device, self.direction, 0, *arguments)

    def set_antenna(self, name: str) -> str:
        """Select the antenna port `name`, in any letter case."""
        known = [text(antenna) for antenna in self._list("listAntennas")]
        found = next((antenna for antenna in known if antenna.lower() == name.lower()), None)
        if found is None:
            raise InputError(f"has no antenna port '{name}'", suggest(name, known))
        self.call("setAntenna", found.encode())
        return found

    def set_rate(self, sample_rate_hz: float) -> float:
        """Set the sample rate, and the narrowest analogue filter that is at least as wide."""
        self.call("setSampleRate", sample_rate_hz)
        rate_hz, max_clock_hz = float(self.call("getSampleRate")), self.quirks.max_clock_hz
        if max_clock_hz and abs(rate_hz / sample_rate_hz - 1) > _RATE_TOLERANCE:
            # The driver found no clock that also suits the rate which the other direction last had.
            doublings = max(math.floor(math.log2(max_clock_hz / sample_rate_hz)), 0)
            self.api.call("setMasterClockRate", self.device, sample_rate_hz * 2 ** min(doublings, 8))
            self.call("setSampleRate", sample_rate_hz)
            rate_hz = float(self.call("getSampleRate"))
        if not 0 < rate_hz < math.inf:
            fix = f"Try another {parameter('sample_rate_hz')}."
            raise DeviceError(f"reports a sample rate of {rate_hz}", fix)
        if self.quirks.own_filters_hz is None and (widths := self._ranges("getBandwidthRange")):
            wide_enough = (max(low, rate_hz) for low, high in widths if high >= rate_hz)
            self.call("setBandwidth", min(wide_enough, default=widths[-1][1]))
        return rate_hz

    def filter_width_hz(self) -> float | None:
        """Return the width of the analogue filter, or None if the driver does not report it."""
        with suppress(DeviceError):
            if 0 < (width_hz := float(self.call("getBandwidth"))) < math.inf:
                return width_hz
        return None

    def set_frequency(self, frequency_hz: float) -> float:
        """Tune, and raise `TuningError` if the frequency read back is over 5 kHz away."""
        self.call("setFrequency", frequency_hz, to_kwargs({}))
        tuned_hz = float(self.call("getFrequency"))
        if not abs(tuned_hz - frequency_hz) <= _FREQUENCY_TOLERANCE_HZ:
            cause = f"went to {format_frequency(tuned_hz)} when tuned to {format_frequency(frequency_hz)}"
            raise TuningError(cause, "Its driver claims more range than it has. Leave that frequency out.")
        return tuned_hz

    def set_gain(self, gain_db: float) -> float:
        """Set the overall gain, or each stage's if the driver's quirks say how."""
        if not self.quirks.gain_stages:
            self.call("setGain", gain_db)
            return float(self.call("getGain"))
        for stage, stage_db in self.quirks.gain_stages(self.direction, gain_db).items():
            self.call("setGainElement", stage.encode(), stage_db)
        return gain_db

    def set_lowest_gain(self) -> None:
        """Set the lowest gain step, if the gain can be set."""
        if self.limits.gains_db:
            self.set_gain(self.limits.gains_db[0])

    def _list(self, name: str) -> list[Any]:
        return self.api.call_for_list(name, self.device, self.direction, 0)

    def _ranges(self, name: str) -> Ranges:
        return tuple(sorted({(max(r.minimum, 0.0), r.maximum) for r in self._list(name) if r.maximum > 0}))

    def _capabilities(self) -> Capabilities:
        frequencies_hz, rates_hz = self._ranges("getFrequencyRange"), self._ranges("getSampleRateRange")
        if not frequencies_hz or not rates_hz:
            cause = "does not report its frequencies and rates"
            raise DeviceError(cause, "Update its module.", FaultKind.UNSUPPORTED)
        if self.quirks.max_clock_hz:
            rates_hz = ((rates_hz[0][0], self.quirks.max_clock_hz),)
        lossless_hz = self.quirks.lossless_rate_hz
        rate_hz = max(
            (min(high, lossless_hz) for low, high in rates_hz if low <= lossless_hz), default=rates_hz[0][0]
        )
        gains_db = self._gains_db()
        default_db = gains_db[len(gains_db) // 2 if self.direction == RX else 0] if gains_db else None
        if self.direction == RX and self.quirks.default_gain_db is not None:
            default_db = self.quirks.default_gain_db
        full_scale = c_double()
        integers = not text(self.call("getNativeStreamFormat", byref(full_scale))).startswith("CF")
        bits = round(math.log2(full_scale.value)) + 1 if integers and full_scale.value > 1 else None
        limits = Capabilities(
            frequencies_hz, rates_hz, rate_hz, gains_db, default_db, self.quirks.bits or bits
        )
        return replace(limits, filters_hz=self._filters_hz())

    def _filters_hz(self) -> Filters:
        """Return the driver's own filters, or else the widest that `set_rate` can choose."""
        if self.quirks.own_filters_hz is not None:
            return self.quirks.own_filters_hz
        widths = self._ranges("getBandwidthRange")
        return ((0.0, max(high for _, high in widths)),) if widths else ()

    def _gains_db(self) -> tuple[float, ...]:
        if self.direction == RX and self.quirks.receive_gains_db:
            return self.quirks.receive_gains_db
        span = self.call("getGainRange")
        if not 0 < span.maximum - span.minimum < 1000:
            return ()
        step_db = max(span.step, 1.0)
        return tuple(
            span.minimum + n * step_db for n in range(int((span.maximum - span.minimum) / step_db) + 1)
        )


class SoapyStream:
    """A stream of CF32 samples. Its calls return a count, which may be short, or an error code."""

    def __init__(self, channel: SoapyChannel) -> None:
        self._api = api = channel.api
        arguments = to_kwargs(
            {**channel.quirks.stream_arguments, **(SKIP_CALIBRATION if channel.calibration else {})}
        )
        stream = api.call(
            "setupStream", channel.device, channel.direction, b"CF32", c_size_t(0), 1, arguments
        )
        self._handles = channel.device, stream
        try:
            self.mtu = max(int(api.call("getStreamMTU", *self._handles)), 1)
        except DeviceError:
            self.close()
            raise

    def activate(self) -> None:
        """Start the stream."""
        if code := self._api.call("activateStream", *self._handles, 0, 0, 0):
            raise self._api.stream_error("starting a stream", code)

    def read(self, address: int, count: int, timeout_s: float) -> tuple[int, int]:
        """Read up to `count` samples into the memory at `address`. Return the result and its flags."""
        flags, timeout_us = c_int(0), round(timeout_s * 1e6)
        result = self._api.call(
            "readStream", *self._handles, c_void_p(address), count, flags, c_longlong(), timeout_us
        )
        return result, flags.value

    def write(self, address: int, count: int, flags: int, timeout_s: float) -> int:
        """Write up to `count` samples from the memory at `address`."""
        timeout_us = round(timeout_s * 1e6)
        return int(
            self._api.call(
                "writeStream", *self._handles, c_void_p(address), count, c_int(flags), 0, timeout_us
            )
        )

    def status(self) -> int:
        """Return the stream's status code, such as `UNDERFLOW`, without waiting."""
        return int(self._api.call("readStreamStatus", *self._handles, c_size_t(), c_int(), c_longlong(), 0))

    def deactivate(self) -> None:
        """Stop the stream. Errors are ignored, because the device may be gone."""
        with suppress(DeviceError):
            self._api.call("deactivateStream", *self._handles, 0, 0)

    def close(self) -> None:
        """Stop the stream and free it."""
        self.deactivate()
        with suppress(DeviceError):
            self._api.call("closeStream", *self._handles)


class SoapyTransmitter:
    """One transmission, which starts when this is made.

    A writer thread sends the samples. A watchdog thread stops the radio at the end time even if the writer
    hangs, and ends the process if stopping hangs too.
    """

    def __init__(self, channel: SoapyChannel, waveform: Waveform, wanted: Transmission) -> None:
        self._channel = channel
        self._ending = Event()
        self._first_written = Event()
        self.failure: DeviceError | None = None
        self.underflows = 0
        self.warning = ""
        rate_hz = channel.set_rate(waveform.sample_rate_hz)
        if abs(rate_hz / waveform.sample_rate_hz - 1) > _RATE_TOLERANCE:
            asked, got = (format_frequency(hz, "S/s") for hz in (waveform.sample_rate_hz, rate_hz))
            raise InputError(f"sends at {got} when asked for {asked}", f"Make the waveform at {got}.")
        frequency_hz = channel.set_frequency(wanted.frequency_hz)
        # Some drivers overflow on samples past full scale. A short waveform is tiled, for fewer writes.
        clipped = np.clip(waveform.samples.view(np.float32), -1, 1).view(np.complex64)
        self._samples = np.tile(clipped, math.ceil(_MIN_WRITE_SAMPLES / len(clipped)))
        gain_db = self._start_stream(waveform, wanted)
        self._padding = channel.quirks.padding_buffers * self._stream.mtu
        self._lead_s = (channel.quirks.late_buffers * self._stream.mtu + self._padding) / rate_hz
        # Setting up uses some of the time allowed, but a burst is never cut short for that.
        start_s = monotonic() + self._lead_s
        stop_s = max(wanted.stop_s, start_s + min(wanted.stop_s - wanted.start_s, waveform.duration_s))
        # A profile is indexed by the gain asked for, so the power is valid whatever gain is read back.
        self.sending = Transmission(
            frequency_hz, rate_hz, wanted.bandwidth_hz, gain_db, wanted.power_dbm, start_s, stop_s
        )
        self._writer = Thread(target=self._write_all, daemon=True)
        self._watchdog = Thread(target=self._watch, daemon=True)
        self._watchdog.start()

    @property
    def active(self) -> bool:
        """Whether the radio has not yet been stopped."""
        return self._watchdog.is_alive()

    def wait_until_on_air(self) -> None:
        """Wait for the first write, the radio's buffers and its settling time."""
        self._first_written.wait(_FIRST_WRITE_S)
        self._ending.wait(self._lead_s + self._channel.quirks.timing.settle_s)

    def read_back(self) -> Transmission | None:
        """Return the transmission with the radio's own frequency and rate, or None if it has ended."""
        if self.failure:
            raise self.failure
        if self._ending.is_set() or monotonic() >= self.sending.stop_s:
            return None
        frequency_hz, rate_hz = self._channel.call("getFrequency"), self._channel.call("getSampleRate")
        return replace(self.sending, frequency_hz=frequency_hz, sample_rate_hz=rate_hz)

    def interrupt(self) -> None:
        """Begin to stop, without waiting."""
        # After stop_s it is ending anyway, and the end of a burst may still be in the radio's buffers.
        if monotonic() < self.sending.stop_s:
            self._ending.set()

    def wait(self) -> None:
        """Wait until the radio is silent."""
        self._watchdog.join()

    def _start_stream(self, waveform: Waveform, wanted: Transmission) -> float:
        """Calibrate if the radio needs that, start the stream, and then raise the gain. Return the gain."""
        channel = self._channel
        self._stream = SoapyStream(channel)
        try:
            if channel.calibration:
                self.warning = channel.calibration.calibrate_transmitter(waveform, wanted)
            self._stream.activate()
            gain_db = channel.set_gain(wanted.gain_db) if channel.limits.gains_db else wanted.gain_db
        except DeviceError:
            with suppress(DeviceError):
                channel.set_lowest_gain()
            self._stream.close()
            raise
        return gain_db

    def _blocks(self) -> Iterator[tuple[Samples, bool]]:
        """Yield each block of samples to write, and whether it is the last."""
        left = max(round((self.sending.stop_s - self.sending.start_s) * self.sending.sample_rate_hz), 1)
        # The zeros at the end fill the last buffer too.
        tail = self._padding + -left % self._stream.mtu if self._padding else 0
        yield np.zeros(self._padding, np.complex64), False
        while left:
            block = self._samples[:left]
            left -= len(block)
            yield block, not left and not tail
        yield np.zeros(tail, np.complex64), True

    def _write_all(self) -> None:
        try:
            for block, last in self._blocks():
                self._write(block, last)
                if self._ending.is_set():
                    return
        except DeviceError as failure:
            self.failure = failure
            self._ending.set()

    def _write(self, samples: Samples, last: bool) -> None:
        moved_s = monotonic()
        while len(samples) and not self._ending.is_set():
            count = min(len(samples), self._stream.mtu)
            flags = END_BURST if last and count == len(samples) else 0
            result = self._stream.write(samples.ctypes.data, count, flags, _WRITE_TIMEOUT_S)
            if result > 0:
                samples, moved_s = samples[result:], monotonic()
                self._first_written.set()
            elif result not in (0, TIMEOUT, UNDERFLOW) or monotonic() - moved_s > _STALL_S:
                raise self._channel.api.stream_error("transmitting", result)
            self.underflows += result == UNDERFLOW

    def _watch(self) -> None:
        """Start the writer, count underflows until the end time or an interrupt, and then stop."""
        end_s = self.sending.stop_s + _DRAIN_S
        exit_timer = exit_after(min(end_s - monotonic() + _SILENCE_DEADLINE_S, TIMEOUT_MAX))
        self._writer.start()
        while (left_s := end_s - monotonic()) > 0 and not self._ending.wait(min(left_s, _WATCH_S)):
            # Every radio underflows before the first sample and after the last.
            midway = self.sending.start_s + 2 * _WATCH_S < monotonic() < self.sending.stop_s
            with suppress(DeviceError):
                self.underflows += self._stream.status() == UNDERFLOW and midway
        self._silence()
        exit_timer.cancel()

    def _silence(self) -> None:
        """Set the lowest gain and close the stream.

        Ending the burst is not enough: a Lime's carrier stays on after it, and a Pluto's until the stream
        closes.
        """
        exit_timer = exit_after(_SILENCE_DEADLINE_S)
        self._ending.set()
        with suppress(DeviceError):
            self._channel.set_lowest_gain()
        self._writer.join(_SILENCE_DEADLINE_S / 2)
        if self._writer.is_alive():
            self._stream.deactivate()
            self._writer.join()
        self._stream.close()
        exit_timer.cancel()
