"""The path-loss model that calibration writes and Design Rules 3 and 4 use."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wscore.errors import InputError, suggest
from wscore.files.documents import Document, read_document
from wscore.files.output import write_json
from wscore.files.text import FilePath

MODEL_VERSION = 1
SQUARE_LAW = 2.0

_Exponent = Annotated[float, Field(ge=-100, le=100)]
_Decibels = Annotated[float, Field(ge=-1e4, le=1e4)]
_Spread = Annotated[float, Field(ge=0, le=1e4)]
_Positive = Annotated[float, Field(gt=0)]


class PathLossModel(Document):
    """loss = intercept + 10·n·log10(d / 1 m) + 10·γ·log10(f / 1 MHz) + walls + shadowing.

    Whatever was not measured is None, and its term is left out. So without γ, the intercept is the loss at
    1 m and at `frequency_mhz`. `PathLossModel()` is a site that has not been calibrated.
    """

    version: Literal[1] = 1
    distance_exponent: _Exponent | None = None
    distance_exponent_error: _Spread | None = None
    """One standard error."""
    frequency_exponent: _Exponent | None = None
    frequency_exponent_error: _Spread | None = None
    """One standard error."""
    intercept_db: _Decibels | None = None
    """None also where the power that was sent is unknown."""
    wall_loss_db: dict[str, _Decibels] = Field(default_factory=dict)
    """For one of each kind of wall or floor."""
    sigma_db: _Spread | None = None
    """Shadowing: the standard deviation of readings about the model."""
    carry_error_db: _Spread | None = None
    """The standard deviation of the error in one link's loss at one frequency, worked out from another."""
    frequency_mhz: _Positive | None = None
    """The frequency that the intercept is for, where there is no frequency exponent."""
    frequency_range_mhz: tuple[_Positive, _Positive] | None = None
    distance_range_m: tuple[_Positive, _Positive] | None = None
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    """What the fit warned of."""

    @model_validator(mode="after")
    def _errors_have_exponents(self) -> Self:
        for name in ("distance_exponent", "frequency_exponent"):
            if getattr(self, name) is None and getattr(self, f"{name}_error") is not None:
                raise InputError(f"{name}_error is given without {name}", "Give both, or neither.")
        return self

    def carry_db(self, from_hz: float, to_hz: float) -> float:
        """How much more a link loses at `to_hz` than at `from_hz`. Without γ, this is the square law."""
        exponent = SQUARE_LAW if self.frequency_exponent is None else self.frequency_exponent
        return 10 * exponent * math.log10(to_hz / from_hz)

    def carry_sigma_db(self, from_hz: float, to_hz: float) -> float | None:
        """The standard deviation of `carry_db` for one link, or None without paired readings."""
        if self.carry_error_db is None:
            return None
        from_exponent_db = 10 * (self.frequency_exponent_error or 0.0) * math.log10(to_hz / from_hz)
        return math.hypot(self.carry_error_db, from_exponent_db)

    def loss_db(
        self, distance_m: float, frequency_hz: float, walls: Mapping[str, float] | None = None
    ) -> float | None:
        """The median loss, through so many of each kind of wall. None where the model cannot give it."""
        reference_mhz = self.frequency_mhz if self.frequency_exponent is None else 1.0
        if self.intercept_db is None or self.distance_exponent is None or reference_mhz is None:
            return None
        loss_db = self.intercept_db + 10 * self.distance_exponent * math.log10(distance_m)
        for kind, count in (walls or {}).items():
            if kind not in self.wall_loss_db:
                raise InputError(f"the model has no wall '{kind}'", suggest(kind, list(self.wall_loss_db)))
            loss_db += count * self.wall_loss_db[kind]
        return loss_db + self.carry_db(reference_mhz * 1e6, frequency_hz)


def read_model(path: FilePath) -> PathLossModel:
    return read_document(path, PathLossModel, version=MODEL_VERSION)


def write_model(path: FilePath, model: PathLossModel) -> None:
    write_json(path, model.model_dump())
