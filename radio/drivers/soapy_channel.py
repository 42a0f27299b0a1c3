"""One direction of a SoapySDR device: its first receiving or transmitting channel."""

import math
from collections.abc import Iterator
from contextlib import suppress
from ctypes import byref, c_double, c_int, c_longlong, c_size_t, c_void_p
from dataclasses import replace
from threading import TIMEOUT_MAX, Event, Thread
from time import monotonic
from typing import Any

import numpy as np

from radio.drivers.driver import exit_after
from radio.drivers.faults import DeviceError, FaultKind, TuningError
from radio.drivers.soapy_api import END_BURST, RX, TIMEOUT, UNDERFLOW, SoapyApi, text, to_kwargs
from radio.drivers.soapy_modules import SoapyQuirks
from radio.info import Capabilities, Ranges
from radio.transmission import Transmission, Waveform
from wscore.arrays import Samples
from wscore.errors import InputError, suggest
from wscore.units import format_frequency

SAMPLE_BYTES = 8
_FREQUENCY_TOLERANCE_HZ = 5e3


class SoapyChannel:
    def __init__(self, api: SoapyApi, device: int, direction: int, traits: SoapyQuirks) -> None:
        self.api, self.device, self.direction, self.traits = api, device, direction, traits
        self.limits = self._capabilities()

    def call(self, name: str, *arguments: object) -> Any:
        return self.api.call(name, self.device, self.direction, 0, *arguments)

    def set_antenna(self, name: str) -> str:
        known = [text(antenna) for antenna in self._list("listAntennas")]
        found = next((antenna for antenna in known if antenna.lower() == name.lower()), None)
        if found is None:
            raise InputError(f"has no antenna port '{name}'", suggest(name, known))
        self.call("setAntenna", found.encode())
        return found

    def set_rate(self, sample_rate_hz: float) -> float:
        self.call("setSampleRate", sample_rate_hz)
        rate_hz = float(self.call("getSampleRate"))
        if not 0 < rate_hz < math.inf:
            raise DeviceError(f"reports a sample rate of {rate_hz}", "Try another --rate.")
        if not self.traits.sets_own_filter and (widths := self._ranges("getBandwidthRange")):
            wide_enough = (max(low, rate_hz) for low, high in widths if high >= rate_hz)
            self.call("setBandwidth", min(wide_enough, default=widths[-1][1]))
        return rate_hz

    def set_frequency(self, frequency_hz: float) -> float:
        self.call("setFrequency", frequency_hz, to_kwargs({}))
        tuned_hz = float(self.call("getFrequency"))
        if not abs(tuned_hz - frequency_hz) <= _FREQUENCY_TOLERANCE_HZ:
            cause = f"went to {format_frequency(tuned_hz)} when tuned to {format_frequency(frequency_hz)}"
            raise TuningError(cause, "Its driver claims more range than it has. Leave that frequency out.")
        return tuned_hz

    def set_gain(self, gain_db: float) -> float:
        if not self.traits.gain_stages:
            self.call("setGain", gain_db)
            return float(self.call("getGain"))
        for stage, stage_db in self.traits.gain_stages(self.direction, gain_db).items():
            self.call("setGainElement", stage.encode(), stage_db)
        return gain_db

    def set_lowest_gain(self) -> None:
        if self.limits.gains_db:
            self.set_gain(self.limits.gains_db[0])

    def _list(self, name: str) -> list[Any]:
        return self.api.call_for_list(name, self.device, self.direction, 0)

    def _ranges(self, name: str) -> Ranges:
        return tuple(sorted({(max(r.minimum, 0.0), r.maximum) for r in self._list(name) if r.maximum > 0}))

    def _capabilities(self) -> Capabilities:
        frequencies_hz, rates_hz = self._ranges("getFrequencyRange"), self._ranges("getSampleRateRange")
        if not frequencies_hz or not rates_hz:
            raise DeviceError(
                "does not tell its frequencies and rates", "Update its module.", FaultKind.UNSUPPORTED
            )
        most_hz = self.traits.lossless_rate_hz
        rate_hz = max(
            (min(high, most_hz) for low, high in rates_hz if low <= most_hz), default=rates_hz[0][0]
        )
        gains_db = self._gains_db()
        default_db = gains_db[len(gains_db) // 2 if self.direction == RX else 0] if gains_db else None
        full_scale = c_double()
        integers = not text(self.call("getNativeStreamFormat", byref(full_scale))).startswith("CF")
        bits = round(math.log2(full_scale.value)) + 1 if integers and full_scale.value > 1 else None
        return Capabilities(frequencies_hz, rates_hz, rate_hz, gains_db, default_db, self.traits.bits or bits)

    def _gains_db(self) -> tuple[float, ...]:
        if self.direction == RX and self.traits.receive_gains_db:
            return self.traits.receive_gains_db
        span = self.call("getGainRange")
        if not 0 < span.maximum - span.minimum < 1000:
            return ()
        step_db = max(span.step, 1.0)
        return tuple(
            span.minimum + n * step_db for n in range(int((span.maximum - span.minimum) / step_db) + 1)
        )


class SoapyStream:
    """An active stream of CF32 samples. Reads and writes return a count, which may be short, or an error."""

    def __init__(self, chain: SoapyChannel) -> None:
        self._api = api = chain.api
        arguments = to_kwargs(chain.traits.stream_arguments)
        stream = api.call("setupStream", chain.device, chain.direction, b"CF32", c_size_t(0), 1, arguments)
        self._handles = chain.device, stream
        try:
            self.mtu = max(int(api.call("getStreamMTU", *self._handles)), 1)
            if code := api.call("activateStream", *self._handles, 0, 0, 0):
                raise api.stream_error("starting a stream", code)
        except DeviceError:
            self.close()
            raise

    def read(self, address: int, count: int, timeout_s: float) -> tuple[int, int]:
        """The result, and the flags that came with it."""
        flags, timeout_us = c_int(0), round(timeout_s * 1e6)
        result = self._api.call(
            "readStream", *self._handles, c_void_p(address), count, flags, c_longlong(), timeout_us
        )
        return result, flags.value

    def write(self, address: int, count: int, flags: int, timeout_s: float) -> int:
        timeout_us = round(timeout_s * 1e6)
        return int(
            self._api.call(
                "writeStream", *self._handles, c_void_p(address), count, c_int(flags), 0, timeout_us
            )
        )

    def status(self) -> int:
        return int(self._api.call("readStreamStatus", *self._handles, c_size_t(), c_int(), c_longlong(), 0))

    def deactivate(self) -> None:
        with suppress(DeviceError):
            self._api.call("deactivateStream", *self._handles, 0, 0)

    def close(self) -> None:
        self.deactivate()
        with suppress(DeviceError):
            self._api.call("closeStream", *self._handles)


# The last samples are still in the radio's buffers when they have been written.
_DRAIN_S = 0.1
_RATE_TOLERANCE = 1e-4
_WRITE_TIMEOUT_S = 0.02
_WATCH_S = 0.05
_STALL_S = 2.0
_FIRST_WRITE_S = 0.5
_SILENCE_DEADLINE_S = 2.0
_LEAST_WRITE_SAMPLES = 1 << 16


class SoapyTransmitter:
    def __init__(self, chain: SoapyChannel, waveform: Waveform, wanted: Transmission) -> None:
        self._chain = chain
        self._ending = Event()
        self._flowing = Event()
        self.failure: DeviceError | None = None
        self.underflows = 0
        rate_hz = chain.set_rate(waveform.sample_rate_hz)
        if abs(rate_hz / waveform.sample_rate_hz - 1) > _RATE_TOLERANCE:
            asked, got = (format_frequency(hz, "S/s") for hz in (waveform.sample_rate_hz, rate_hz))
            raise InputError(f"sends at {got} when asked for {asked}", f"Make the waveform at {got}.")
        frequency_hz = chain.set_frequency(wanted.frequency_hz)
        # Some drivers wrap round where they should clip. A short waveform is repeated, to make few writes.
        clipped = np.clip(waveform.samples.view(np.float32), -1, 1).view(np.complex64)
        self._samples = np.tile(clipped, math.ceil(_LEAST_WRITE_SAMPLES / len(clipped)))
        self._stream = SoapyStream(chain)
        try:
            gain_db = chain.set_gain(wanted.gain_db) if chain.limits.gains_db else wanted.gain_db
        except DeviceError:
            self._stream.close()
            raise
        self._padding = chain.traits.padding_buffers * self._stream.mtu
        self._lead_s = (chain.traits.late_buffers * self._stream.mtu + self._padding) / rate_hz
        # Setting up uses some of the time allowed, but a burst is never cut short for that.
        start_s = monotonic() + self._lead_s
        stop_s = max(wanted.stop_s, start_s + min(wanted.stop_s - wanted.start_s, waveform.duration_s))
        # A profile goes by the gain that is asked for, so the power stands whatever gain is read back.
        self.sending = Transmission(
            frequency_hz, rate_hz, wanted.bandwidth_hz, gain_db, wanted.power_dbm, start_s, stop_s
        )
        self._feeder = Thread(target=self._feed, daemon=True)
        self._guard = Thread(target=self._watch, daemon=True)
        self._guard.start()

    @property
    def active(self) -> bool:
        return self._guard.is_alive()

    def wait_until_on_air(self) -> None:
        """The feeder may start late, and samples queue, so whoever listened at once would measure silence."""
        self._flowing.wait(_FIRST_WRITE_S)
        self._ending.wait(self._lead_s + self._chain.traits.timing.settle_s)

    def read_back(self) -> Transmission | None:
        if self.failure:
            raise self.failure
        if self._ending.is_set() or monotonic() >= self.sending.stop_s:
            return None
        frequency_hz, rate_hz = self._chain.call("getFrequency"), self._chain.call("getSampleRate")
        return replace(self.sending, frequency_hz=frequency_hz, sample_rate_hz=rate_hz)

    def interrupt(self) -> None:
        # One that has run its time is ending anyway, and the tail of a burst may still be on its way out.
        if monotonic() < self.sending.stop_s:
            self._ending.set()

    def wait(self) -> None:
        self._guard.join()

    def _pieces(self) -> Iterator[tuple[Samples, bool]]:
        """What to write, and whether it is the last."""
        left = max(round((self.sending.stop_s - self.sending.start_s) * self.sending.sample_rate_hz), 1)
        # The silence at the end fills the last buffer too.
        tail = self._padding + -left % self._stream.mtu if self._padding else 0
        yield np.zeros(self._padding, np.complex64), False
        while left:
            piece = self._samples[:left]
            left -= len(piece)
            yield piece, not left and not tail
        yield np.zeros(tail, np.complex64), True

    def _feed(self) -> None:
        try:
            for piece, last in self._pieces():
                self._write(piece, last)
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
                self._flowing.set()
            elif result not in (0, TIMEOUT, UNDERFLOW) or monotonic() - moved_s > _STALL_S:
                raise self._chain.api.stream_error("transmitting", result)
            self.underflows += result == UNDERFLOW

    def _watch(self) -> None:
        end_s = self.sending.stop_s + _DRAIN_S
        backstop = exit_after(min(end_s - monotonic() + _SILENCE_DEADLINE_S, TIMEOUT_MAX))
        self._feeder.start()
        while (left_s := end_s - monotonic()) > 0 and not self._ending.wait(min(left_s, _WATCH_S)):
            # Every radio runs dry before the first sample and after the last.
            midway = self.sending.start_s + 2 * _WATCH_S < monotonic() < self.sending.stop_s
            with suppress(DeviceError):
                self.underflows += self._stream.status() == UNDERFLOW and midway
        self._silence()
        backstop.cancel()

    def _silence(self) -> None:
        """A Lime's carrier outlasts its burst, and a Pluto's lasts until the stream is closed."""
        backstop = exit_after(_SILENCE_DEADLINE_S)
        self._ending.set()
        with suppress(DeviceError):
            self._chain.set_lowest_gain()
        self._feeder.join(_SILENCE_DEADLINE_S / 2)
        if self._feeder.is_alive():
            self._stream.deactivate()
            self._feeder.join()
        self._stream.close()
        backstop.cancel()
