"""The servers that speak rtl_tcp's protocol: how each greets, what it can do, and which commands set it.

A greeting is `RTL0`, a tuner type and a count of gains. airspy_tcp and rsp_tcp both claim an R820T, and
differ from rtl_tcp only in that count.
"""

import struct
from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

from radio.capture import Tuning
from radio.drivers import front_ends
from radio.drivers.faults import DeviceError, FaultKind, no_bias_tee_error
from radio.drivers.rtlsdr import R820T, Tuner, true_tuning, tuner_of_type, whole_rate_hz
from radio.info import Capabilities
from wscore.units import format_frequency

GREETING = struct.Struct(">4sII")
_AIRSPY_GAIN_COUNT, _RSP_GAIN_COUNT = 22, 28


class ServerCommand(IntEnum):
    """The numbers of the commands. Those from 0x20 are rsp_tcp's."""

    FREQUENCY = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    TEST_MODE = 7
    AGC = 8
    DIRECT_SAMPLING = 9
    GAIN_INDEX = 13
    BIAS_TEE = 14
    RSP_LNA_STATE = 0x20
    RSP_IF_REDUCTION = 0x21
    RSP_AGC = 0x22


Commands = list[tuple[ServerCommand, int]]


class TcpServer(ABC):
    """One kind of server, with its radio."""

    model: str
    limits: Capabilities
    datatype = "cu8"
    wraps = False
    change_s = 0.0
    """How long the server may wait for its radio at each change, before it reads the next command."""

    @abstractmethod
    def setup(self, bias_tee: bool) -> Commands:
        """Return the commands that stop the AGC, and undo whatever the last client set."""

    @abstractmethod
    def gain_commands(self, gain_db: float) -> Commands:
        """Return the commands that set one of `limits.gains_db`."""

    def true_tuning(self, wanted: Tuning) -> Tuning:
        """Return the settings that the radio has when it is asked for `wanted`."""
        return Tuning(float(round(wanted.frequency_hz)), float(round(wanted.sample_rate_hz)), wanted.gain_db)

    def resets_gain(self, tuning: Tuning, before: Tuning | None) -> bool:
        """Return whether the server sets a gain of its own at this change of frequency."""
        return False

    def retune(self, tuning: Tuning, before: Tuning | None) -> Commands:
        """Return the commands for the settings that differ from `before`."""
        commands: Commands = []
        if not before or before.sample_rate_hz != tuning.sample_rate_hz:
            commands.append(self.rate_command(tuning.sample_rate_hz))
        if not before or before.frequency_hz != tuning.frequency_hz:
            commands.append((ServerCommand.FREQUENCY, round(tuning.frequency_hz)))
        if not before or before.gain_db != tuning.gain_db or self.resets_gain(tuning, before):
            commands += self.gain_commands(tuning.gain_db or 0.0)
        return commands

    def rate_command(self, sample_rate_hz: float) -> tuple[ServerCommand, int]:
        """Return the command that sets a sample rate."""
        return ServerCommand.RATE, round(sample_rate_hz)


class DongleServer(TcpServer):
    """rtl_tcp itself, or Android's server, with an RTL-SDR."""

    def __init__(self, tuner: Tuner) -> None:
        self.model, self.limits = f"RTL-SDR over rtl_tcp ({tuner.name})", tuner.capabilities()

    def setup(self, bias_tee: bool) -> Commands:
        # Offset tuning is left alone: one fork makes that command switch the bias tee.
        off = (ServerCommand.DIRECT_SAMPLING, ServerCommand.TEST_MODE, ServerCommand.AGC, ServerCommand.PPM)
        manual = (ServerCommand.MANUAL_GAIN, 1)
        return [*((command, 0) for command in off), manual, (ServerCommand.BIAS_TEE, bias_tee)]

    def gain_commands(self, gain_db: float) -> Commands:
        return [(ServerCommand.GAIN, round(10 * gain_db))]

    def true_tuning(self, wanted: Tuning) -> Tuning:
        return true_tuning(wanted)

    def rate_command(self, sample_rate_hz: float) -> tuple[ServerCommand, int]:
        return ServerCommand.RATE, whole_rate_hz(sample_rate_hz)


class AirspyServer(TcpServer):
    """airspy_tcp. Its greeting does not say which Airspy it has, so `identify` must be called."""

    wraps = True
    _RATES_HZ = (("R2", (2.5e6, 10e6)), ("Mini", (3e6, 6e6)))

    def setup(self, bias_tee: bool) -> Commands:
        # Each model ignores the other's rate, and takes its own lowest.
        lowest = [(ServerCommand.RATE, round(rates_hz[0])) for _, rates_hz in self._RATES_HZ]
        return [(ServerCommand.AGC, 0), (ServerCommand.PPM, 0), (ServerCommand.BIAS_TEE, bias_tee), *lowest]

    @property
    def possible_rates_hz(self) -> list[float]:
        """The rates of every model."""
        return [rate_hz for _, rates_hz in self._RATES_HZ for rate_hz in rates_hz]

    def identify(self, rate_hz: float) -> None:
        """Set the model and its limits from the rate that was measured after `setup`."""
        for name, rates_hz in self._RATES_HZ:
            if rate_hz in rates_hz:
                self.model = f"Airspy {name} over airspy_tcp"
                gains = front_ends.AIRSPY_GAINS_DB, front_ends.AIRSPY_DEFAULT_GAIN_DB
                ranges_hz = tuple((hz, hz) for hz in rates_hz)
                self.limits = Capabilities(((24e6, 1800e6),), ranges_hz, rate_hz, *gains, bits=8)
                return
        cause = f"is airspy_tcp, but delivers {format_frequency(round(rate_hz, -4), 'S/s')}"
        raise DeviceError(cause, "No Airspy has that rate. Use a link that carries 50 Mbit/s.")

    def gain_commands(self, gain_db: float) -> Commands:
        return [(ServerCommand.GAIN_INDEX, front_ends.airspy_preset(gain_db))]


class RspServer(TcpServer):
    """rsp_tcp in its extended mode, with an SDRplay.

    A gain is 59 dB less the IF gain reduction, plus the RF gain over that of one attenuated LNA state.
    """

    change_s = 0.5
    # The magic, version, capability bits, hardware version and sample format. The rest is about antennas.
    EXTENSION = struct.Struct(">4sII4xII21x")
    _HAS_BIAS_TEE, _INT16 = 1, 2
    # The name, the attenuated LNA state, and its dB at UHF. In other bands that is within 5 dB.
    _MODELS = (
        (1, "RSP1", 2, 19),
        (255, "RSP1A", 3, 19),
        (6, "RSP1B", 3, 19),
        (2, "RSP2", 3, 17),
        (3, "RSPduo", 3, 19),
        (4, "RSPdx", 5, 19),
        (7, "RSPdx-R2", 5, 19),
    )
    _BAND_EDGES_HZ = (60e6, 120e6, 250e6, 420e6, 1000e6)
    _DEFAULT_IF_GAIN_DB = 19.0

    def __init__(self, extension: bytes) -> None:
        _, _, self._features, hardware, sample_format = self.EXTENSION.unpack(extension)
        known = next((model[1:] for model in self._MODELS if model[0] == hardware), ("RSP", 0, 0))
        name, self._lna_state, self._lna_db = known
        if sample_format == self._INT16:
            self.datatype = "ci16_le"
        else:
            self.wraps = True
        bits = 16 if sample_format == self._INT16 else 8
        self.model = f"SDRplay {name} over rsp_tcp ({bits} bits)"
        gains_db = tuple(map(float, range(len(front_ends.SDRPLAY_IF_GAINS_DB) + self._lna_db)))
        default_db = self._DEFAULT_IF_GAIN_DB + self._lna_db
        limits = Capabilities(((10e3, 2e9),), ((31_250.0, 10e6),), 2e6, gains_db, default_db, min(bits, 14))
        self.limits = replace(limits, filters_hz=front_ends.SDRPLAY_FILTERS)

    def setup(self, bias_tee: bool) -> Commands:
        if bias_tee and not self._features & self._HAS_BIAS_TEE:
            raise no_bias_tee_error()
        return [(ServerCommand.RSP_AGC, 0), (ServerCommand.PPM, 0), (ServerCommand.BIAS_TEE, bias_tee)]

    def gain_commands(self, gain_db: float) -> Commands:
        state, if_gain_db = (
            (0, gain_db - self._lna_db) if gain_db >= self._lna_db else (self._lna_state, gain_db)
        )
        reduction_db = round(front_ends.SDRPLAY_MAX_IF_REDUCTION_DB - if_gain_db)
        return [(ServerCommand.RSP_LNA_STATE, state), (ServerCommand.RSP_IF_REDUCTION, reduction_db)]

    def resets_gain(self, tuning: Tuning, before: Tuning | None) -> bool:
        band = bisect(self._BAND_EDGES_HZ, round(tuning.frequency_hz))
        return not before or band != bisect(self._BAND_EDGES_HZ, round(before.frequency_hz))


def identify_server(greeting: bytes, receive: Callable[[int], bytes]) -> TcpServer:
    """Return the server that sent `greeting`. `receive` returns so many of the bytes that follow it."""
    if len(greeting) != GREETING.size or not greeting.startswith(b"RTL0"):
        raise DeviceError("is not an rtl_tcp server", "Check the port.", FaultKind.UNSUPPORTED)
    _, tuner_type, gain_count = GREETING.unpack(greeting)
    tuner = tuner_of_type(tuner_type)
    if (tuner, gain_count) == (R820T, _AIRSPY_GAIN_COUNT):
        return AirspyServer()
    if (tuner, gain_count) != (R820T, _RSP_GAIN_COUNT):
        return DongleServer(tuner)
    extension = receive(RspServer.EXTENSION.size)
    if len(extension) != RspServer.EXTENSION.size or not extension.startswith(b"RSP0"):
        cause = "is rsp_tcp without its extended mode, in which alone its AGC can be stopped"
        raise DeviceError(cause, "Start it as: rsp_tcp -E -b 16", FaultKind.UNSUPPORTED)
    return RspServer(extension)
