"""What a driver supplies. Its errors leave out their subject ("is busy"): the link adds the radio's name."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from threading import Timer

from radio.capture import Tuning
from radio.drivers.address import Address
from radio.info import RadioInfo
from radio.transmission import Transmission, Waveform

POLL_S = 0.005


@dataclass(frozen=True)
class Description:
    info: RadioInfo
    address: Address
    """Finds this very device again."""
    datatype: str
    """How samples are encoded, by its SigMF name."""
    library: str | None = None
    peers: int = 0
    """How many others it could be taken for. If that changes, its address may have passed to one of them."""


@dataclass(frozen=True)
class Timing:
    settle_s: float
    """How long after a change of settings the samples are still spoilt."""
    latency_s: float = 0.002
    """The most that the promptest samples can have spent on their way here."""
    jitter_s: float = 0.015
    """How late samples may be without any being missing."""


class SamplesLost(Exception):
    """The driver reports an overflow."""


class Device(ABC):
    description: Description
    timing: Timing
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
