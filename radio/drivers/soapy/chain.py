"""One direction of a SoapySDR device: its first receiving or transmitting channel."""

import math
from contextlib import suppress
from ctypes import byref, c_double, c_int, c_longlong, c_size_t, c_void_p
from typing import Any

from radio.drivers.faults import DeviceError, Trouble, TuningError
from radio.drivers.soapy.api import RX, Api, text, to_kwargs
from radio.drivers.soapy.traits import Traits
from radio.info import Capabilities, Ranges
from wscore.errors import InputError, suggest
from wscore.units import format_frequency

SAMPLE_BYTES = 8
_FREQUENCY_TOLERANCE_HZ = 5e3


class Chain:
    def __init__(self, api: Api, device: int, direction: int, traits: Traits) -> None:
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
                "does not tell its frequencies and rates", "Update its module.", Trouble.UNSUPPORTED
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


class Stream:
    """An active stream of CF32 samples. Reads and writes return a count, which may be short, or an error."""

    def __init__(self, chain: Chain) -> None:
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
