"""An RTL-SDR on USB, through pyrtlsdr."""

import ctypes
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from threading import Thread
from time import perf_counter
from typing import Any

from radio.capture import Tuning
from radio.drivers import fixes
from radio.drivers.address import DongleAddress, can_be_typed
from radio.drivers.faults import DeviceError, Trouble, TuningError
from radio.drivers.native import printed_by
from radio.drivers.rtl.library import LIBRARY_VARIABLE, Library, load_library
from radio.drivers.rtl.tuners import Tuner, true_tuning, tuner_of_type, whole_rate_hz
from radio.drivers.worker.device import POLL_S, Description, Device, Timing
from radio.info import RadioInfo
from wscore.errors import InputError
from wscore.units import format_frequency

SETTLE_S = 0.010
# Short buffers make retuning quick, and many of them ride out 0.4 s in which this process does not run.
_BUFFER_BYTES = 16_384
_BUFFER_COUNT = 128
# On Windows, librtlsdr sleeps for a tick of 16 ms as it cancels each buffer.
_CANCEL_DEADLINE_S = 4.0
# The mode that holds an R82xx's IF amplifier at step 8, 16.3 dB, which is where osmocom's library leaves it.
_FIXED_IF_MODE = 10_008
_UNLOCKED = re.compile("PLL not locked|no valid PLL", re.IGNORECASE)
_ACCESS, _NOT_FOUND, _BUSY, _NOT_SUPPORTED = -3, -5, -6, -12


@dataclass(frozen=True)
class Listed:
    index: int
    maker: str
    product: str
    serial: str


@dataclass(frozen=True)
class Listing:
    library: str
    dongles: tuple[Listed, ...]

    def peers(self, dongle: Listed) -> int:
        return sum(other.serial == dongle.serial for other in self.dongles) - 1

    def address(self, dongle: Listed) -> DongleAddress:
        if can_be_typed(dongle.serial) and not self.peers(dongle):
            return DongleAddress(dongle.serial)
        return DongleAddress(index=dongle.index)

    def choose(self, address: DongleAddress) -> Listed:
        found = [
            d for d in self.dongles if address.serial in (None, d.serial) and address.index in (None, d.index)
        ]
        if address.serial and len(found) > 1:
            names = " or ".join(str(self.address(dongle)) for dongle in found)
            raise InputError(
                f"names {len(found)} dongles", f"Use {names}, or set serials with rtl_eeprom -s."
            )
        if found:
            return found[0]
        names = ", ".join(str(self.address(dongle)) for dongle in self.dongles)
        raise DeviceError(
            "is not attached", f"Attached: {names}." if names else fixes.PLUG_IN, Trouble.NO_DEVICE
        )


def list_dongles(choice: str) -> Listing:
    return _list(load_library(choice))[0]


def _list(library: Library) -> tuple[Listing, bool]:
    """The dongles, and whether any hid its names for want of permission."""
    dongles, denied = [], False
    for index in range(library.calls.rtlsdr_get_device_count()):
        # pyrtlsdr's own listing gives up at the first dongle that it may not read.
        buffers = [(ctypes.c_ubyte * 257)() for _ in range(3)]
        denied |= library.calls.rtlsdr_get_device_usb_strings(index, *buffers) == _ACCESS
        texts = (bytes(buffer).partition(b"\0")[0].decode(errors="replace").strip() for buffer in buffers)
        dongles.append(Listed(index, *texts))
    return Listing(library.path, tuple(dongles)), denied


def _refusal(code: int | None) -> DeviceError:
    if code == _ACCESS:
        return DeviceError("cannot be opened: permission denied", fixes.permission(), Trouble.PERMISSION)
    if code == _BUSY:
        return DeviceError("is in use by another program", fixes.BUSY, Trouble.BUSY)
    if code in (_NOT_FOUND, _NOT_SUPPORTED):
        fix = "On Windows, give its interface 0 the WinUSB driver with Zadig."
        return DeviceError("has no USB driver that librtlsdr can use", fix, Trouble.KERNEL_DRIVER)
    return DeviceError(f"cannot be opened (USB error {code})", fixes.CHECK_CABLE)


def _check_supported(library: Library, dongle: Listed) -> None:
    """A library that is older than a Blog V4, or its Lite, takes it for another dongle and mistunes it."""
    if dongle.product.startswith("Blog V4") and not library.knows(dongle.product):
        cause = f"is a {dongle.product}, which hears only noise with {library.path}"
        fix = f"Install the newest librtlsdr, from source if need be, and set {LIBRARY_VARIABLE} to its path."
        raise DeviceError(cause, fix, Trouble.UNSUPPORTED)


def _open(library: Library, index: int) -> Any:
    # pyrtlsdr closes the device when a call fails. That waits for ever if a stream is running, and
    # otherwise leaves a freed pointer for the next call. So its close does nothing, and we close.
    overrides = {"close": lambda _: None, "DEFAULT_ASYNC_BUF_NUMBER": _BUFFER_COUNT, "DEFAULT_GAIN": 0}
    try:
        return type("KeptOpen", (library.pyrtlsdr.RtlSdr,), overrides)(index)
    except OSError as error:
        raise _refusal(error.errno) from None


class Dongle(Device):
    sample_bytes = 2

    def __init__(self, address: DongleAddress, bias_tee: bool, choice: str) -> None:
        self._library = library = load_library(choice)
        listing, denied = _list(library)
        if denied and address.serial and all(address.serial != d.serial for d in listing.dongles):
            raise _refusal(_ACCESS)
        dongle = listing.choose(address)
        _check_supported(library, dongle)
        self._sdr = _open(library, dongle.index)
        self._reader: Thread | None = None
        self._buffers: SimpleQueue[bytes] = SimpleQueue()
        tuner = replace(
            tuner_of_type(self._sdr.get_tuner_type()), gains_tenths_db=tuple(self._sdr.gain_values)
        )
        self._switch_off_agc(tuner)
        self._sdr.set_bias_tee(bias_tee)
        found, peers = replace(listing.address(dongle), settle_s=address.settle_s), listing.peers(dongle)
        model = f"{dongle.maker} {dongle.product}".strip() or "RTL-SDR"
        serial = dongle.serial if dongle.serial and not peers else None
        info = RadioInfo(str(found), "rtlsdr", f"{model} ({tuner.name})", serial, tuner.capabilities())
        self.description = Description(info, found, "cu8", library.path, peers)
        self.timing = Timing(address.settle_s or SETTLE_S)

    def tune(self, wanted: Tuning, before: Tuning | None) -> Tuning:
        tuning = true_tuning(wanted)
        new_rate = not before or before.sample_rate_hz != tuning.sample_rate_hz
        if new_rate:
            self._sdr.set_sample_rate(whole_rate_hz(wanted.sample_rate_hz))
        if not before or before.gain_db != tuning.gain_db:
            self._sdr.set_gain(tuning.gain_db)
        if new_rate or not before or before.frequency_hz != tuning.frequency_hz:
            self._set_frequency(tuning.frequency_hz)
        return tuning

    def start(self) -> float:
        started_s = perf_counter()
        self._buffers = SimpleQueue()
        self._library.calls.rtlsdr_reset_buffer(self._sdr.dev_p)
        self._reader = Thread(target=self._stream, args=(self._buffers,), daemon=True)
        self._reader.start()
        return started_s

    def read(self) -> bytes:
        try:
            return self._buffers.get(timeout=POLL_S)
        except Empty:
            if self._reader and self._reader.is_alive():
                return b""
            raise DeviceError("was unplugged", fixes.CHECK_CABLE) from None

    def stop(self, *, flush: bool) -> None:
        until_s = perf_counter() + _CANCEL_DEADLINE_S
        while self._reader and self._reader.is_alive():
            if perf_counter() > until_s:
                raise DeviceError("does not stop streaming", fixes.CHECK_CABLE)
            # A stream that has not quite begun ignores this, so it is repeated.
            self._library.calls.rtlsdr_cancel_async(self._sdr.dev_p)
            self._reader.join(POLL_S)

    def close(self) -> None:
        with suppress(OSError):
            self._sdr.set_bias_tee(False)
        with suppress(DeviceError):
            self.stop(flush=True)
            self._library.calls.rtlsdr_close(self._sdr.dev_p)

    def _switch_off_agc(self, tuner: Tuner) -> None:
        """Setting a gain stops the AGC of the tuner's first stages only."""
        self._sdr.set_agc_mode(False)
        # The fork that pyrtlsdr bundles lets the demodulator steer the IF amplifier, even at a manual gain.
        set_if_mode = getattr(self._library.calls, "rtlsdr_set_tuner_if_mode", None)
        if set_if_mode and tuner.name.startswith("R82") and set_if_mode(self._sdr.dev_p, _FIXED_IF_MODE) < 0:
            raise DeviceError("cannot fix its IF gain", fixes.CHECK_CABLE)

    def _stream(self, buffers: SimpleQueue[bytes]) -> None:
        with suppress(OSError):
            self._sdr.read_bytes_async(lambda data, _: buffers.put(bytes(data)), _BUFFER_BYTES)

    def _set_frequency(self, frequency_hz: float) -> None:
        """A tuner that has not locked looks like an empty band. Some libraries only print that it has not."""
        for _ in range(2):
            with suppress(OSError):
                if not _UNLOCKED.search(printed_by(lambda: self._sdr.set_center_freq(frequency_hz))):
                    return
        # This fails too if the dongle has gone, which is another matter.
        self._sdr.set_agc_mode(False)
        fix = "Leave that frequency out. Near the top of its range, a tuner may lock again once it is cool."
        raise TuningError(f"cannot lock its tuner at {format_frequency(frequency_hz)}", fix)
