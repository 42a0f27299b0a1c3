"""The driver for RTL-SDR dongles on USB: tuner limits, loading librtlsdr, and streaming with pyrtlsdr."""

import ctypes
import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from time import perf_counter
from types import ModuleType, SimpleNamespace
from typing import Any, cast

from radio.capture import Tuning
from radio.drivers.address import DongleAddress, can_be_typed
from radio.drivers.driver import (
    POLL_S,
    DeviceDescription,
    Driver,
    StreamTiming,
    capture_stderr,
    load_first,
    load_system,
)
from radio.drivers.faults import (
    CHECK_CABLE,
    PLUG_IN,
    DeviceError,
    FaultKind,
    TuningError,
    busy_error,
    install_fix,
    permission_error,
)
from radio.info import DONGLE_CLOCK_HZ, DONGLE_MAX_RATE_HZ, Capabilities, RadioInfo, Ranges, nearest_in_ranges
from wscore.errors import InputError
from wscore.units import format_frequency

SAMPLE_RATE_RANGES_HZ = ((225_001.0, 300_000.0), (900_001.0, DONGLE_MAX_RATE_HZ))
_LOSSLESS_RATE_HZ = 2.4e6
_DEFAULT_GAIN_DB = 40.0

_R82XX_GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
_E4000_GAINS = (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420)
_FC0013_GAINS = (
    *(-99, -73, -65, -63, -60, -58, -54, 58, 61, 63, 65, 67),
    *(68, 70, 71, 179, 181, 182, 184, 186, 188, 191, 197),
)

LIBRARY_VARIABLE = "WSRADIO_LIBRTLSDR"
# pyrtlsdr needs these functions when it is imported, but only one fork has them. None is called.
_STUBBED_FUNCTIONS = ("rtlsdr_set_dithering", "rtlsdr_set_gpio_", "rtlsdr_get_gpio_")

SETTLE_S = 0.010
_QUICK_SETTLE_S = 0.004
"""With the stream's latency, this is as long as rtl_power waits."""
# Short buffers make retuning quick. Together they hold 0.4 s, in case this process is not scheduled.
_BUFFER_BYTES = 16_384
_BUFFER_COUNT = 128
_QUICK_BUFFER_BYTES = 4096
"""A capture ends only when its last buffer is full. This is the size of rtl_power's read after a retune."""
# On Windows, librtlsdr sleeps for a tick of 16 ms as it cancels each buffer.
_CANCEL_DEADLINE_S = 4.0
# The mode that holds an R82xx's IF amplifier at step 8, 16.3 dB, which is where osmocom's library leaves it.
_FIXED_IF_MODE = 10_008
_UNLOCKED = re.compile("PLL not locked|no valid PLL", re.IGNORECASE)
# libusb's error codes.
_ACCESS, _NOT_FOUND, _BUSY, _NOT_SUPPORTED = -3, -5, -6, -12


@dataclass(frozen=True)
class Tuner:
    """A tuner chip: its frequency ranges, and its gain steps in tenths of a dB as librtlsdr lists them."""

    name: str
    frequency_ranges_hz: Ranges
    gains_tenths_db: tuple[int, ...]

    def capabilities(self) -> Capabilities:
        """Return the limits of a dongle with this tuner. The default gain is the step nearest to 40 dB."""
        gains_db = tuple(sorted({tenths / 10 for tenths in self.gains_tenths_db}))
        default_db = min(gains_db, key=lambda gain_db: abs(gain_db - _DEFAULT_GAIN_DB))
        ranges_hz = self.frequency_ranges_hz
        return Capabilities(ranges_hz, SAMPLE_RATE_RANGES_HZ, _LOSSLESS_RATE_HZ, gains_db, default_db, bits=8)


R820T = Tuner("R820T", ((24e6, 1764e6),), _R82XX_GAINS)
_TUNERS = {
    1: Tuner("E4000", ((52e6, 1100e6), (1250e6, 2200e6)), _E4000_GAINS),
    2: Tuner("FC0012", ((22e6, 948e6),), (-99, -40, 71, 179, 192)),
    3: Tuner("FC0013", ((22e6, 1100e6),), _FC0013_GAINS),
    4: Tuner("FC2580", ((146e6, 308e6), (438e6, 924e6)), (0,)),
    5: R820T,
    6: replace(R820T, name="R828D"),
}


def tuner_of_type(number: int) -> Tuner:
    """Return the tuner that has this number in librtlsdr's `rtlsdr_tuner` enum."""
    if number not in _TUNERS:
        fix = "Plug it in again. If that does not help, it needs a newer librtlsdr, or is broken."
        raise DeviceError("has a tuner that librtlsdr does not know", fix, FaultKind.UNSUPPORTED)
    return _TUNERS[number]


def whole_rate_hz(sample_rate_hz: float) -> int:
    """Return the nearest whole sample rate that librtlsdr accepts."""
    return round(nearest_in_ranges(SAMPLE_RATE_RANGES_HZ, sample_rate_hz))


def true_rate_hz(sample_rate_hz: float) -> float:
    """Return the sample rate that the RTL2832U really gives when it is asked for `sample_rate_hz`.

    Its resampler divides the 28.8 MHz crystal by a ratio that is rounded down to a multiple of 2⁻²⁰.
    """
    scaled_hz = DONGLE_CLOCK_HZ << 20
    return scaled_hz / (scaled_hz // whole_rate_hz(sample_rate_hz))


def true_tuning(wanted: Tuning) -> Tuning:
    """Return the settings that a dongle really has when it is asked for `wanted`."""
    return Tuning(float(round(wanted.frequency_hz)), true_rate_hz(wanted.sample_rate_hz), wanted.gain_db)


@dataclass(frozen=True)
class Librtlsdr:
    """A loaded librtlsdr, and the pyrtlsdr module that is bound to it."""

    path: str
    calls: Any
    """The C functions, as pyrtlsdr has declared them."""
    pyrtlsdr: ModuleType

    def supports(self, product: str) -> bool:
        """Return whether the library's file contains a dongle's USB product name.

        librtlsdr has no version call, but it contains the name of each model that it treats specially.
        """
        return product.encode() in Path(self.path).read_bytes()


class _LibraryWithStubs(ctypes.CDLL):
    """A library in which a missing function of `_STUBBED_FUNCTIONS` does nothing."""

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith(_STUBBED_FUNCTIONS):
                return lambda *_: 0
            raise


def library_choices() -> list[str]:
    """Return the builds of librtlsdr to try, in order: `bundled`, `system`, or paths."""
    chosen = [choice for choice in os.environ.get(LIBRARY_VARIABLE, "").split(os.pathsep) if choice]
    return chosen or ["bundled", "system"]


def load_library(choice: str) -> Librtlsdr:
    """Load one of `library_choices`, and bind pyrtlsdr to it. A process can do this only once."""
    try:
        loaded = _load(choice)
        with_stubs = _LibraryWithStubs(loaded._name, handle=loaded._handle)
        # pyrtlsdr asks this module for the library before it looks anywhere else.
        sys.modules["pyrtlsdrlib"] = cast(ModuleType, SimpleNamespace(load_librtlsdr=lambda: with_stubs))
        os.environ.pop("RTLSDR_CLIENT_MODE", None)
        return Librtlsdr(_path_of(loaded), with_stubs, import_module("rtlsdr.rtlsdr"))
    except (ImportError, OSError, AttributeError) as error:
        fix = install_fix("rtl-sdr", "librtlsdr")
        if choice not in ("bundled", "system"):
            fix = f"Correct or unset {LIBRARY_VARIABLE}."
        elif isinstance(error, ImportError) and error.name == "rtlsdr":
            fix = "Install it: pip install 'pyrtlsdr[lib]'"
        cause = f"needs librtlsdr, which did not load ({error})"
        raise DeviceError(cause, fix, FaultKind.MISSING_LIBRARY) from None


def _load(choice: str) -> ctypes.CDLL:
    if choice == "bundled":
        return load_first(str(path) for path in import_module("pyrtlsdrlib").get_library_files())
    if choice == "system":
        # Every release with ABI version 2 supports the Blog V4, so try that first.
        return load_system("rtlsdr", "2", "0")
    return ctypes.CDLL(choice)


def _path_of(library: ctypes.CDLL) -> str:
    """Return a loaded library's path, from `dladdr` if it was loaded by its bare name."""
    if Path(library._name).is_absolute():
        return library._name
    found = (ctypes.c_char_p * 4)()
    ctypes.CDLL(None).dladdr(ctypes.cast(library.rtlsdr_open, ctypes.c_void_p), found)
    return os.fsdecode(found[0] or library._name)


@dataclass(frozen=True)
class DongleEntry:
    """A dongle's index in librtlsdr, and its USB strings."""

    index: int
    maker: str
    product: str
    serial: str


@dataclass(frozen=True)
class DongleList:
    """The dongles that one librtlsdr finds. `library` is its path."""

    library: str
    dongles: tuple[DongleEntry, ...]

    def duplicates(self, dongle: DongleEntry) -> int:
        """Return how many other dongles have this one's serial number."""
        return sum(other.serial == dongle.serial for other in self.dongles) - 1

    def address(self, dongle: DongleEntry) -> DongleAddress:
        """Return a dongle's address: its serial number if that is unique, and otherwise its index."""
        if can_be_typed(dongle.serial) and not self.duplicates(dongle):
            return DongleAddress(dongle.serial)
        return DongleAddress(index=dongle.index)

    def choose(self, address: DongleAddress) -> DongleEntry:
        """Return the dongle that `address` names."""
        found = [
            d for d in self.dongles if address.serial in (None, d.serial) and address.index in (None, d.index)
        ]
        if address.serial and len(found) > 1:
            names = " or ".join(str(self.address(dongle)) for dongle in found)
            fix = f"Use {names}, or set serials with rtl_eeprom -s."
            raise InputError(f"names {len(found)} dongles", fix)
        if found:
            return found[0]
        names = ", ".join(str(self.address(dongle)) for dongle in self.dongles)
        raise DeviceError("is not attached", f"Attached: {names}." if names else PLUG_IN, FaultKind.NO_DEVICE)


def enumerate_dongles(choice: str) -> DongleList:
    """Load one of `library_choices`, and list the dongles that it finds."""
    return _enumerate(load_library(choice))[0]


def _enumerate(library: Librtlsdr) -> tuple[DongleList, bool]:
    """List the dongles, and return also whether permission to read any one's USB strings was denied."""
    dongles, denied = [], False
    for index in range(library.calls.rtlsdr_get_device_count()):
        # pyrtlsdr's own listing gives up at the first dongle that it may not read.
        buffers = [(ctypes.c_ubyte * 257)() for _ in range(3)]
        denied |= library.calls.rtlsdr_get_device_usb_strings(index, *buffers) == _ACCESS
        texts = (bytes(buffer).partition(b"\0")[0].decode(errors="replace").strip() for buffer in buffers)
        dongles.append(DongleEntry(index, *texts))
    return DongleList(library.path, tuple(dongles)), denied


def _open_error(code: int | None) -> DeviceError:
    """Return the error for the libusb error code of a failed open."""
    if code == _ACCESS:
        return permission_error()
    if code == _BUSY:
        return busy_error()
    if code in (_NOT_FOUND, _NOT_SUPPORTED):
        fix = "On Windows, give its interface 0 the WinUSB driver with Zadig."
        return DeviceError("has no USB driver that librtlsdr can use", fix, FaultKind.KERNEL_DRIVER)
    return DeviceError(f"cannot be opened (USB error {code})", CHECK_CABLE)


def _check_supported(library: Librtlsdr, dongle: DongleEntry) -> None:
    """Refuse a Blog V4 or V4L with a library that does not support it, which would mistune it."""
    if dongle.product.startswith("Blog V4") and not library.supports(dongle.product):
        cause = f"is a {dongle.product}, which receives only noise with {library.path}"
        fix = f"Install the newest librtlsdr, from source if need be, and set {LIBRARY_VARIABLE} to its path."
        raise DeviceError(cause, fix, FaultKind.UNSUPPORTED)


def _open(library: Librtlsdr, index: int) -> Any:
    # pyrtlsdr closes the device when a call fails. That waits for ever if a stream is running, and
    # otherwise leaves a freed pointer for the next call. So its close does nothing, and we close.
    overrides = {"close": lambda _: None, "DEFAULT_ASYNC_BUF_NUMBER": _BUFFER_COUNT, "DEFAULT_GAIN": 0}
    try:
        return type("KeptOpen", (library.pyrtlsdr.RtlSdr,), overrides)(index)
    except OSError as error:
        raise _open_error(error.errno) from None


class RtlSdrDriver(Driver):
    """An RTL-SDR on USB. A thread runs librtlsdr's asynchronous read, and queues its buffers."""

    sample_bytes = 2

    def __init__(self, address: DongleAddress, bias_tee: bool, choice: str) -> None:
        self._library = library = load_library(choice)
        listing, denied = _enumerate(library)
        if denied and address.serial and all(address.serial != d.serial for d in listing.dongles):
            raise _open_error(_ACCESS)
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
        found, duplicates = (
            replace(listing.address(dongle), settle_s=address.settle_s),
            listing.duplicates(dongle),
        )
        model = f"{dongle.maker} {dongle.product}".strip() or "RTL-SDR"
        serial = dongle.serial if dongle.serial and not duplicates else None
        info = RadioInfo(str(found), "rtlsdr", f"{model} ({tuner.name})", serial, tuner.capabilities())
        self.description = DeviceDescription(info, found, "cu8", library.path, duplicates)
        self.timing = StreamTiming(
            address.settle_s or SETTLE_S, quick_settle_s=address.settle_s or _QUICK_SETTLE_S
        )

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
        size = _QUICK_BUFFER_BYTES if self.hops_quickly else _BUFFER_BYTES
        self._reader = Thread(target=self._stream, args=(self._buffers, size), daemon=True)
        self._reader.start()
        return started_s

    def read(self) -> bytes:
        try:
            return self._buffers.get(timeout=POLL_S)
        except Empty:
            if self._reader and self._reader.is_alive():
                return b""
            raise DeviceError("was unplugged", CHECK_CABLE) from None

    def interrupt_read(self) -> None:
        self._buffers.put(b"")

    def stop(self, *, flush: bool) -> None:
        until_s = perf_counter() + _CANCEL_DEADLINE_S
        while self._reader and self._reader.is_alive():
            if perf_counter() > until_s:
                raise DeviceError("does not stop streaming", CHECK_CABLE)
            # A stream that is still starting ignores this, so it is repeated.
            self._library.calls.rtlsdr_cancel_async(self._sdr.dev_p)
            self._reader.join(POLL_S)

    def close(self) -> None:
        with suppress(OSError):
            self._sdr.set_bias_tee(False)
        with suppress(DeviceError):
            self.stop(flush=True)
            self._library.calls.rtlsdr_close(self._sdr.dev_p)

    def _switch_off_agc(self, tuner: Tuner) -> None:
        """Switch off the digital and IF AGCs. A manual gain stops only that of the tuner's first stages."""
        self._sdr.set_agc_mode(False)
        # The fork that pyrtlsdr bundles lets the demodulator set the IF gain, even at a manual gain.
        set_if_mode = getattr(self._library.calls, "rtlsdr_set_tuner_if_mode", None)
        if set_if_mode and tuner.name.startswith("R82") and set_if_mode(self._sdr.dev_p, _FIXED_IF_MODE) < 0:
            raise DeviceError("cannot fix its IF gain", CHECK_CABLE)

    def _stream(self, buffers: SimpleQueue[bytes], buffer_bytes: int) -> None:
        with suppress(OSError):
            self._sdr.read_bytes_async(lambda data, _: buffers.put(bytes(data)), buffer_bytes)

    def _set_frequency(self, frequency_hz: float) -> None:
        """Tune, with one retry, and raise `TuningError` if the PLL does not lock.

        An unlocked tuner would look like an empty band. Some libraries report it only by printing on stderr.
        """
        for _ in range(2):
            with suppress(OSError):
                if not _UNLOCKED.search(capture_stderr(lambda: self._sdr.set_center_freq(frequency_hz))):
                    return
        # If the dongle was unplugged, this raises that error in place of a TuningError.
        self._sdr.set_agc_mode(False)
        fix = "Leave that frequency out. Near the top of its range, a tuner may lock again once it is cool."
        raise TuningError(f"cannot lock its tuner at {format_frequency(frequency_hz)}", fix)
