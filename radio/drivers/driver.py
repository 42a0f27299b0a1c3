"""`Driver`, the base class of the drivers, and their helpers for C libraries.

Drivers run in the worker process. Their error messages have no subject ("is busy"), because `WorkerProcess`
puts the radio's name in front.
"""

import ctypes
import os
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from ctypes.util import find_library
from dataclasses import dataclass
from threading import Timer

from radio.capture import Tuning
from radio.drivers.address import Address
from radio.info import RadioInfo
from radio.transmission import Transmission, Waveform

POLL_S = 0.005
"""How long a driver waits for samples in one read."""

_HOMEBREW_FOLDERS = ("/opt/homebrew/lib", "/usr/local/lib")


@dataclass(frozen=True)
class DeviceDescription:
    """What the worker tells the caller about the radio that it opened."""

    info: RadioInfo
    address: Address
    """An address that opens this same device again."""
    datatype: str
    """The SigMF name of the samples' encoding."""
    library: str | None = None
    duplicates: int = 0
    """How many other devices have its serial number. If this changes, `address` may now open another."""
    full_scale: float = 1.0
    """The decoded value of I or Q at which its converter clips."""
    clip_level: float | None = None
    """The share of full scale from which a sample counts as clipped, if that is not the last code."""
    wraps: bool = False
    """Whether a value past full scale wraps round to the other sign."""


@dataclass(frozen=True)
class StreamTiming:
    """The delays in a radio's stream of samples."""

    settle_s: float
    """The settling time: how long after a change of settings the samples are not valid."""
    latency_s: float = 0.002
    """An upper bound on the delay from the ADC to this process, when nothing is queued."""
    jitter_s: float = 0.015
    """How much later than that samples may arrive before a loss is suspected."""
    start_s: float = 0.0
    """How much longer than a stall the wait for a stream's first samples may be."""
    quick_settle_s: float | None = None
    """A shorter settling time with no reserve, for a quick sweep."""


class SamplesLost(Exception):
    """The driver reports an overflow."""


class Driver(ABC):
    """One open device. The transmitting methods have defaults for a device that only receives."""

    description: DeviceDescription
    timing: StreamTiming
    sample_bytes: int
    """The size of one complex sample."""
    streams_through_retune = True
    """Whether a stream may keep running while the frequency or gain changes."""
    streams_when_idle = False
    """Whether samples keep coming after `stop`, and must be read and discarded."""
    hops_quickly = False
    """Whether the next stream is for a quick sweep, in which a short delay counts for more than CPU time."""
    filter_width_hz: float | None = None
    """The width of the receiver's analogue filter, if the device reported it at the last `tune`."""

    @abstractmethod
    def tune(self, wanted: Tuning, before: Tuning | None) -> Tuning:
        """Apply the settings that differ from `before`, and return those that the device really has.

        The stream has been stopped if the sample rate changes.
        """

    @abstractmethod
    def start(self) -> float:
        """Start a stream. Return the earliest possible time of its first sample, on `perf_counter`."""

    @abstractmethod
    def read(self) -> bytes:
        """Return the next whole samples, or no bytes if none arrive within about `POLL_S`."""

    @abstractmethod
    def stop(self, *, flush: bool) -> None:
        """End the stream. With `flush`, also discard queued samples, so that the next stream has none."""

    @abstractmethod
    def close(self) -> None:
        """Switch off the bias tee and release the device."""

    def interrupt_read(self) -> None:
        """Make a `read` that waits for samples return at once, if it can. Any thread may call this."""
        return

    def disturbs_receiver(self, sample_rate_hz: float) -> bool:
        """Return whether transmitting at this rate stops the receiver or changes its settings."""
        return False

    def transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        """Start a transmission, and return it, as the device was really set, once it is on the air."""
        raise NotImplementedError

    def transmit_warning(self) -> str:
        """Return what is wrong with the transmission that has just started, without a subject, or nothing."""
        return ""

    def transmission(self) -> Transmission | None:
        """Return the transmission in progress, as read back from the device, or None."""
        return None

    def stop_transmitting(self) -> int:
        """Stop the transmitter, and return how many underflows it had."""
        return 0

    def interrupt_transmission(self) -> None:
        """Begin to stop the transmitter, without waiting. Any thread may call this."""
        return


def exit_after(delay_s: float) -> Timer:
    """Start a timer that ends this process unless it is cancelled.

    Ending the process releases USB, which is the last way to stop a radio whose library has hung.
    """
    timer = Timer(delay_s, os._exit, [1])
    timer.daemon = True
    timer.start()
    return timer


def load_first(names: Iterable[str]) -> ctypes.CDLL:
    """Load the first of these shared libraries that loads, or raise the first `OSError`."""
    failures = []
    for name in names:
        try:
            return ctypes.CDLL(name)
        except OSError as error:
            failures.append(error)
    raise failures[0] if failures else OSError("there is no build for this computer")


def load_system(name: str, *versions: str) -> ctypes.CDLL:
    """Load the system's shared library `name`, trying the ABI `versions` in order."""

    def names() -> Iterator[str]:
        yield from (f"lib{name}.so.{version}" for version in versions)
        yield from (f"{folder}/lib{name}.dylib" for folder in _HOMEBREW_FOLDERS)
        # This comes last because it starts other programs.
        yield from filter(None, map(find_library, (name, f"lib{name}")))

    return load_first(names())


def capture_stderr(action: Callable[[], object]) -> str:
    """Run `action`, and return what C code wrote to standard error meanwhile."""
    with tempfile.TemporaryFile() as capture:
        saved = os.dup(2)
        os.dup2(capture.fileno(), 2)
        try:
            action()
        finally:
            os.dup2(saved, 2)
            os.close(saved)
        capture.seek(0)
        return capture.read().decode(errors="replace")
