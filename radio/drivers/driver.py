"""What a driver supplies. Its errors leave out their subject ("is busy"): the link adds the radio's name."""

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


@dataclass(frozen=True)
class DeviceDescription:
    info: RadioInfo
    address: Address
    """Finds this very device again."""
    datatype: str
    """How samples are encoded, by its SigMF name."""
    library: str | None = None
    peers: int = 0
    """How many others it could be taken for. If that changes, its address may have passed to one of them."""


@dataclass(frozen=True)
class StreamTiming:
    settle_s: float
    """How long after a change of settings the samples are still spoilt."""
    latency_s: float = 0.002
    """The most that the promptest samples can have spent on their way here."""
    jitter_s: float = 0.015
    """How late samples may be without any being missing."""


class SamplesLost(Exception):
    """The driver reports an overflow."""


class Driver(ABC):
    description: DeviceDescription
    timing: StreamTiming
    sample_bytes: int
    streams_through_retune = True

    @abstractmethod
    def tune(self, wanted: Tuning, before: Tuning | None) -> Tuning:
        """Apply what differs from `before`, and return what is in force. A new rate finds it stopped."""

    @abstractmethod
    def start(self) -> float:
        """Start a stream. Returns the earliest that its first sample can date from, on `perf_counter`."""

    @abstractmethod
    def read(self) -> bytes:
        """The next whole samples, or none if they do not come within about `POLL_S`."""

    @abstractmethod
    def stop(self, *, flush: bool) -> None:
        """End the stream. With `flush`, samples may have piled up, and the next stream must not get them."""

    @abstractmethod
    def close(self) -> None:
        """Switch off the bias tee and let go of the device."""

    def idle(self) -> None:
        """Called a few times a second while no stream is running."""
        return

    def disturbs_receiver(self, sample_rate_hz: float) -> bool:
        """Whether transmitting at this rate takes away the receiver or its settings."""
        return False

    def transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        raise NotImplementedError

    def transmission(self) -> Transmission | None:
        return None

    def stop_transmitting(self) -> int:
        """Go silent. Returns how often the transmitter had run out of samples."""
        return 0

    def interrupt_transmission(self) -> None:
        """Start going silent, without waiting. Any thread may call."""
        return


def exit_after(delay_s: float) -> Timer:
    """End this process unless cancelled. Letting go of USB is the last way to stop a driver that is stuck."""
    timer = Timer(delay_s, os._exit, [1])
    timer.daemon = True
    timer.start()
    return timer


_HOMEBREW_FOLDERS = ("/opt/homebrew/lib", "/usr/local/lib")


def load_first(names: Iterable[str]) -> ctypes.CDLL:
    failures = []
    for name in names:
        try:
            return ctypes.CDLL(name)
        except OSError as error:
            failures.append(error)
    raise failures[0] if failures else OSError("there is no build for this computer")


def load_system(name: str, *versions: str) -> ctypes.CDLL:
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
