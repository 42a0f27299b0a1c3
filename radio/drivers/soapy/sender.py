"""One transmission: a thread that feeds the radio, and one that silences it whatever the first is doing."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from threading import TIMEOUT_MAX, Event, Thread
from time import monotonic

import numpy as np

from radio.drivers.faults import DeviceError
from radio.drivers.soapy.api import END_BURST, TIMEOUT, UNDERFLOW
from radio.drivers.soapy.chain import Chain, Stream
from radio.drivers.worker.device import exit_after
from radio.transmission import Transmission, Waveform
from wscore.arrays import Samples
from wscore.errors import InputError
from wscore.units import format_frequency

# The last samples are still in the radio's buffers when they have been written.
_DRAIN_S = 0.1
_RATE_TOLERANCE = 1e-4
_WRITE_TIMEOUT_S = 0.02
_WATCH_S = 0.05
_STALL_S = 2.0
_FIRST_WRITE_S = 0.5
_SILENCE_DEADLINE_S = 2.0
_LEAST_WRITE_SAMPLES = 1 << 16


class Sender:
    def __init__(self, chain: Chain, waveform: Waveform, wanted: Transmission) -> None:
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
        self._stream = Stream(chain)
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
