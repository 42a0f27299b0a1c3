"""The settings of a receiver's and a transmitter's calibration, with their defaults and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

from wscore.arguments import (
    GAIN_RANGE_DB,
    SAMPLE_RATE_RANGE_HZ,
    TUNING_RANGE_HZ,
    Config,
    bounded,
    check_range,
    parameter,
)
from wscore.errors import InputError
from wscore.units import parse_frequencies_hz

DEFAULT_FREQUENCIES = "430M-790M:20M"
"""Start, end and step. They cover the control channel and every plan's UHF band."""
_MAX_LOSS_DB = 200.0


@dataclass(frozen=True)
class DeviceCalibrationConfig(Config):
    """The settings that both calibrations have."""

    frequencies_hz: Sequence[float] = parse_frequencies_hz(DEFAULT_FREQUENCIES)
    """They are made distinct and rising."""
    loss_db: float | None = None
    """The loss of the cable and attenuators between the source and the receiver."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not len(self.frequencies_hz):
            raise InputError("no frequency was given", "Give one or more.")
        for frequency_hz in self.frequencies_hz:
            check_range(parameter("frequencies_hz"), frequency_hz, *TUNING_RANGE_HZ, "Hz")
        object.__setattr__(self, "frequencies_hz", tuple(sorted(set(map(float, self.frequencies_hz)))))

    def checked_loss_db(self, default_db: float | None = None) -> float:
        """Return `loss_db`, or else `default_db`. Refuse a loss that is missing or impossible."""
        loss_db = default_db if self.loss_db is None else self.loss_db
        if loss_db is None or not 0 <= loss_db <= _MAX_LOSS_DB:
            given = "not given" if loss_db is None else f"{loss_db:g} dB"
            fix = f"Give that of the cable and attenuators as a positive figure: {parameter('loss_db', 40)}."
            raise InputError(f"the loss between the two radios is {given}", fix)
        return loss_db


@dataclass(frozen=True)
class ReceiverCalibrationConfig(DeviceCalibrationConfig):
    """The settings of `calibrate_receiver`."""

    generator: str | None = None
    """The name of a calibrated transmitter, from which to measure the level."""
    level_dbm: float | None = bounded(None, -170, 60, "dBm")
    """Or the output of a signal generator that the operator tunes."""
    carrier_hz: float | None = bounded(None, *TUNING_RANGE_HZ, "Hz")
    """The true frequency of a carrier, from which to measure the clock error."""
    pilots: bool = False
    """Whether to measure the clock error from ATSC pilots."""
    terminated: bool = False
    """Whether to measure the noise floor and spurs, with a 50 Ω load on the input."""
    sample_rate_hz: float | None = bounded(None, *SAMPLE_RATE_RANGE_HZ, "Hz")
    """The rate at which the noise floor is measured."""

    def __post_init__(self) -> None:
        generator, level = parameter("generator"), parameter("level_dbm")
        if self.generator is not None and self.level_dbm is not None:
            raise InputError(f"{generator} and {level} name two sources", "Give one of them.")
        if (self.has_source or self.carrier_hz is not None) + bool(self.pilots) + bool(self.terminated) > 1:
            cause = "these measurements need different things on the input: a source, an antenna or a load"
            raise InputError(cause, "Run them one at a time. Each adds to the profile.")
        if self.loss_db is not None and not self.has_source:
            cause = f"{parameter('loss_db')} has no source to apply to"
            raise InputError(cause, f"Add {generator} or {level}.")
        if self.sample_rate_hz is not None and not self.terminated:
            cause = f"{parameter('sample_rate_hz')} sets the rate of the noise floor only"
            raise InputError(cause, f"Add {parameter('terminated', True)}, or leave it out.")
        super().__post_init__()

    @property
    def has_source(self) -> bool:
        """Whether a carrier of known power is connected, so that the level is measured."""
        return self.generator is not None or self.level_dbm is not None


@dataclass(frozen=True)
class TransmitterCalibrationConfig(DeviceCalibrationConfig):
    """The settings of `calibrate_transmitter`."""

    receiver: str | None = None
    """The name of the calibrated receiver that measures the output."""
    max_power_dbm: float = bounded(20.0, -100, 60, "dBm")
    """The gain is not raised after the output has reached this."""
    declared_dbm: float | None = bounded(None, -100, 60, "dBm")
    """Instead of a measurement: the output for a full-scale tone at `gain_db`."""
    gain_db: float | None = bounded(None, *GAIN_RANGE_DB, "dB")

    def __post_init__(self) -> None:
        receiver, declared = parameter("receiver"), parameter("declared_dbm")
        if self.receiver is not None and self.declared_dbm is not None:
            raise InputError("the power is either measured or declared", f"Give {receiver} or {declared}.")
        if (self.declared_dbm is None) != (self.gain_db is None):
            fix = f"Give {declared} and {parameter('gain_db')} together."
            raise InputError("a declared power holds at one gain", fix)
        if self.loss_db is not None and self.receiver is None:
            raise InputError(f"{parameter('loss_db')} has no receiver to apply to", f"Add {receiver}.")
        super().__post_init__()
