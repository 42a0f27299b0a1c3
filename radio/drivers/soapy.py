"""The driver for radios that SoapySDR supports, such as the HackRF, Lime, Pluto, USRP and Airspy."""

import ctypes
import re
from contextlib import suppress
from dataclasses import replace
from time import perf_counter

from radio.capture import Tuning
from radio.drivers import soapy_api as soapy
from radio.drivers.address import SoapyAddress
from radio.drivers.driver import POLL_S, DeviceDescription, Driver, SamplesLost, StreamTiming
from radio.drivers.faults import CLOSE_OTHER_PROGRAM, PLUG_IN, DeviceError, FaultKind, no_bias_tee_error
from radio.drivers.soapy_api import RX, TX, SoapyApi, from_kwargs, text, to_kwargs
from radio.drivers.soapy_channel import SAMPLE_BYTES, SoapyChannel, SoapyStream, SoapyTransmitter
from radio.drivers.soapy_modules import SoapyMatch, find_one
from radio.drivers.soapy_quirks import quirks_of_device
from radio.info import RadioInfo
from radio.transmission import Transmission, Waveform
from wscore.errors import InputError
from wscore.units import format_frequency

_BIAS_TEE_KEYS = ("biastee", "biastee_rx", "bias_tx", "biasT_ctrl")
_SERIAL_KEYS = ("serial", "hw_serial", "mboard_serial", "boardSerialNumber")
_OPEN_ERRORS = (
    ("permission|access denied|error_access", FaultKind.PERMISSION),
    ("busy|in use|claim", FaultKind.BUSY),
)
_MIN_READ_S = 0.002


class SoapyDriver(Driver):
    """A SoapySDR device, with one channel for each direction that it has."""

    sample_bytes = SAMPLE_BYTES

    def __init__(self, address: SoapyAddress, bias_tee: bool) -> None:
        self._api = SoapyApi()
        match = find_one(self._api, address.arguments)
        self._device = self._open_device(match)
        self._hardware_key = text(self._api.call("getHardwareKey", self._device))
        self._quirks = quirks_of_device(match.arguments, self._hardware_key)
        self._bias_tee = bias_tee
        self._bias_tee_keys: list[bytes] = []
        self._stream: SoapyStream | None = None
        self._transmitter: SoapyTransmitter | None = None
        self._rate_hz = 0.0
        self.streams_through_retune = self._quirks.streams_through_retune
        self.timing: StreamTiming = replace(
            self._quirks.timing, settle_s=address.settle_s or self._quirks.timing.settle_s
        )
        try:
            self._channels = {
                direction: SoapyChannel(self._api, self._device, direction, self._quirks)
                for direction in (RX, TX)
                if self._api.call("getNumChannels", self._device, direction)
            }
            self._full_duplex = TX in self._channels and self._channels[TX].call("getFullDuplex")
            self._make_safe()
            self.description = self._describe(address, match)
        except BaseException:
            self.close()
            raise

    def tune(self, wanted: Tuning, before: Tuning | None) -> Tuning:
        self._check_can_receive(wanted.sample_rate_hz)
        channel = self._channels[RX]
        if before and before.sample_rate_hz != wanted.sample_rate_hz:
            before = None
        if not before:
            self._rate_hz = channel.set_rate(wanted.sample_rate_hz)
            self.filter_width_hz = channel.filter_width_hz()
        frequency_hz, gain_db = wanted.frequency_hz, wanted.gain_db
        if not before or before.frequency_hz != frequency_hz:
            frequency_hz = channel.set_frequency(frequency_hz)
        if gain_db is not None and (not before or before.gain_db != gain_db):
            gain_db = channel.set_gain(gain_db)
        return Tuning(frequency_hz, self._rate_hz, gain_db)

    def start(self) -> float:
        self._check_can_receive(self._rate_hz)
        started_s, channel = perf_counter(), self._channels[RX]
        self._stream = SoapyStream(channel)
        # The receiver is calibrated with the transmitter, which would be taken off its frequency.
        if channel.calibration and not (self._transmitter and self._transmitter.active):
            channel.calibration.calibrate_receiver(self._rate_hz)
        self._stream.activate()
        samples = max(self._stream.mtu, round(_MIN_READ_S * self._rate_hz))
        self._buffer = ctypes.create_string_buffer(samples * SAMPLE_BYTES)
        if self._bias_tee:
            # A HackRF switches it off whenever it stops.
            self._set_bias_tee(True)
        return started_s

    def read(self) -> bytes:
        assert self._stream
        address, filled = ctypes.addressof(self._buffer), 0
        while filled < len(self._buffer):
            result, flags = self._stream.read(
                address + filled, (len(self._buffer) - filled) // SAMPLE_BYTES, POLL_S
            )
            if result in (soapy.OVERFLOW, soapy.CORRUPTION) or (result > 0 and flags & soapy.END_ABRUPT):
                raise SamplesLost
            if result in (0, soapy.TIMEOUT):
                break
            if result < 0:
                raise self._api.stream_error("receiving", result)
            filled += result * SAMPLE_BYTES
        return ctypes.string_at(address, filled)

    def stop(self, *, flush: bool) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def close(self) -> None:
        with suppress(DeviceError):
            self._set_bias_tee(False)
        self.stop(flush=True)
        with suppress(DeviceError):
            self._api.call("unmake", self._device)

    def disturbs_receiver(self, sample_rate_hz: float) -> bool:
        return not self._full_duplex or (
            self._quirks.shares_clock and abs(sample_rate_hz - self._rate_hz) > 1
        )

    def transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        self.stop_transmitting()
        self._transmitter = SoapyTransmitter(self._channels[TX], waveform, wanted)
        self._transmitter.wait_until_on_air()
        return self._transmitter.sending

    def transmit_warning(self) -> str:
        return self._transmitter.warning if self._transmitter else ""

    def transmission(self) -> Transmission | None:
        return self._transmitter.read_back() if self._transmitter else None

    def stop_transmitting(self) -> int:
        if not (transmitter := self._transmitter):
            return 0
        transmitter.interrupt()
        transmitter.wait()
        self._transmitter = None
        return transmitter.underflows

    def interrupt_transmission(self) -> None:
        if transmitter := self._transmitter:
            transmitter.interrupt()

    def _open_device(self, match: SoapyMatch) -> int:
        """Open the device, and return its handle. A failure is classified by the words of its message."""
        try:
            return int(self._api.call("make", to_kwargs(match.arguments)))
        except DeviceError as error:
            reason = error.cause.partition(": ")[2]
            trouble = next(
                (kind for words, kind in _OPEN_ERRORS if re.search(words, reason, re.I)), FaultKind.FAILED
            )
            fix = CLOSE_OTHER_PROGRAM if trouble is FaultKind.BUSY else error.fix
            raise DeviceError(f"cannot be opened ({reason})", fix, trouble) from None

    def _make_safe(self) -> None:
        """Set the lowest transmit gain, switch off the AGC and set the bias tee, whatever was left on."""
        if TX in self._channels:
            self._channels[TX].set_lowest_gain()
        if RX in self._channels and self._channels[RX].call("hasGainMode"):
            self._channels[RX].call("setGainMode", False)
        settings = self._api.call_for_list("getSettingInfo", self._device)
        if self._quirks.has_listed_bias_tee:
            self._bias_tee_keys = [setting.key for setting in settings if text(setting.key) in _BIAS_TEE_KEYS]
        if self._bias_tee and not self._bias_tee_keys:
            raise no_bias_tee_error()
        self._set_bias_tee(self._bias_tee)

    def _set_bias_tee(self, on: bool) -> None:
        for key in self._bias_tee_keys:
            self._api.call("writeSetting", self._device, key, b"true" if on else b"false")

    def _describe(self, address: SoapyAddress, match: SoapyMatch) -> DeviceDescription:
        """Select the antenna ports, and return the device's identity and limits."""
        driver = match.arguments.get("remote:driver", match.arguments["driver"])
        # Each port has a gain of its own, so a profile made on one must not be used on another.
        details = [driver]
        for direction, antenna in ((RX, address.antenna), (TX, address.tx_antenna)):
            if antenna and direction in self._channels:
                port = self._channels[direction].set_antenna(antenna)
                details.append(f"{'RX' if direction == RX else 'TX'} on {port}")
        model, suffix = f"{self._hardware_key or driver} ({', '.join(details)})", self._quirks.model_suffix
        facts = from_kwargs(self._api.call("getHardwareInfo", self._device))
        # A search for a Pluto knows no serial, and so finds any.
        wanted, own = address.arguments.get("serial", "").lower(), facts.get("hw_serial")
        if own and not own.lower().endswith(wanted):
            raise DeviceError("is not attached", PLUG_IN, FaultKind.NO_DEVICE)
        facts |= match.arguments
        serial = next(filter(None, map(facts.get, _SERIAL_KEYS)), None)
        if match.duplicates and "serial" in match.arguments:
            serial = None
        found = replace(address, arguments=match.address_arguments)
        receive, transmit = (
            self._channels[direction].limits if direction in self._channels else None
            for direction in (RX, TX)
        )
        former = model if suffix else None
        info = RadioInfo(str(found), "soapy", model + suffix, serial, receive, transmit, former_model=former)
        library = f"SoapySDR {text(self._api.call('getLibVersion'))}"
        scale = self._quirks.full_scale, self._quirks.clip_level
        return DeviceDescription(info, found, "cf32_le", library, match.duplicates, *scale)

    def _check_can_receive(self, sample_rate_hz: float) -> None:
        """Refuse to receive if that would stop or distort a transmission in progress."""
        if not (self._transmitter and self._transmitter.active):
            return
        sending = self._transmitter.read_back()
        if sending is None:
            self._transmitter.wait()
        elif not self._full_duplex:
            raise InputError("cannot listen while it transmits", "Stop transmitting, or use a second radio.")
        elif self._quirks.shares_clock and abs(sample_rate_hz - sending.sample_rate_hz) > 1:
            rate = format_frequency(sending.sample_rate_hz, "S/s")
            raise InputError(f"has one clock, and is transmitting at {rate}", "Listen at that rate too.")
