"""The path-loss model that calibration writes and Design Rules 3 and 4 use."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from wscore.arguments import check_range
from wscore.arrays import Floats
from wscore.errors import InputError, suggest
from wscore.files.documents import ConstructibleDocument, read_document
from wscore.files.output import write_json
from wscore.files.text import FilePath

MODEL_VERSION = 1
SQUARE_LAW = 2.0
DISTANCE_EXPONENTS = (1.0, 7.0)
"""The physical ones: corridors that guide the wave give about 1.2, and cluttered buildings up to 6."""
FREQUENCY_EXPONENTS = (0.8, 5.0)
DISTANCE_RANGE_M = (1e-6, 1e12)
FREQUENCY_RANGE_HZ = (1e3, 1e13)
MAX_WALLS = 1000
"""Of one kind, on one link."""

_Walls = Mapping[str, ArrayLike] | ArrayLike
_Exponent = Annotated[float, Field(ge=-100, le=100)]
_Decibels = Annotated[float, Field(ge=-1e4, le=1e4)]
_Spread = Annotated[float, Field(ge=0, le=1e4)]
_Metres = Annotated[float, Field(ge=DISTANCE_RANGE_M[0], le=DISTANCE_RANGE_M[1])]
_Megahertz = Annotated[float, Field(ge=FREQUENCY_RANGE_HZ[0] / 1e6, le=FREQUENCY_RANGE_HZ[1] / 1e6)]


class PathLossModel(ConstructibleDocument):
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
    frequency_mhz: _Megahertz | None = None
    """The frequency that the intercept is for, where there is no frequency exponent."""
    frequency_range_mhz: tuple[_Megahertz, _Megahertz] | None = None
    distance_range_m: tuple[_Metres, _Metres] | None = None
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    """What the fit warned of."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for name in ("distance_exponent", "frequency_exponent"):
            if getattr(self, name) is None and getattr(self, f"{name}_error") is not None:
                raise InputError(f"{name}_error is given without {name}", "Give both, or neither.")
        for name in ("distance_range_m", "frequency_range_mhz"):
            if (ends := getattr(self, name)) and ends[0] > ends[1]:
                raise InputError(f"{name} runs from {ends[0]:g} down to {ends[1]:g}", "Give the lower first.")
        return self

    def carry_db(self, from_hz: float, to_hz: float) -> float:
        """How much more a link loses at `to_hz` than at `from_hz`. Without γ, this is the square law."""
        check_range("from_hz", from_hz, *FREQUENCY_RANGE_HZ, "Hz")
        check_range("to_hz", to_hz, *FREQUENCY_RANGE_HZ, "Hz")
        return self._db_per_decade * math.log10(to_hz / from_hz)

    @overload
    def loss_db(
        self, distance_m: float, frequency_hz: float, walls: Mapping[str, float] | float | None = None
    ) -> float | None: ...

    @overload
    def loss_db(
        self, distance_m: ArrayLike, frequency_hz: ArrayLike, walls: _Walls | None = None
    ) -> Floats | None: ...

    def loss_db(
        self, distance_m: ArrayLike, frequency_hz: ArrayLike, walls: _Walls | None = None
    ) -> Floats | float | None:
        """The median loss, through so many of each kind of wall. None where the model cannot give it.

        Where the model has one kind of wall, a bare count will do. Arrays give an array.
        """
        distances_m = _numbers("distance_m", distance_m, DISTANCE_RANGE_M, "m")
        frequencies_hz = _numbers("frequency_hz", frequency_hz, FREQUENCY_RANGE_HZ, "Hz")
        reference_mhz = self.frequency_mhz if self.frequency_exponent is None else 1.0
        if self.intercept_db is None or self.distance_exponent is None or reference_mhz is None:
            return None
        terms_db = [
            10 * self.distance_exponent * np.log10(distances_m),
            self._db_per_decade * np.log10(frequencies_hz / (reference_mhz * 1e6)),
            *self._walls_db({} if walls is None else walls),
        ]
        try:
            loss_db = self.intercept_db + np.sum(np.broadcast_arrays(*terms_db), axis=0)
        except ValueError:
            raise InputError("the arrays differ in shape", "Give each one shape, or one number.") from None
        return np.asarray(loss_db) if loss_db.ndim else float(loss_db)

    @property
    def _db_per_decade(self) -> float:
        return 10 * (SQUARE_LAW if self.frequency_exponent is None else self.frequency_exponent)

    def _walls_db(self, walls: _Walls) -> Iterable[Floats]:
        kinds = list(self.wall_loss_db)
        if not isinstance(walls, Mapping):
            if len(kinds) != 1:
                fix = f"Name the kind, as in {{{kinds[0]!r}: 2}}." if kinds else "Leave out walls."
                raise InputError(f"the model has {len(kinds) or 'no'} kinds of wall", fix)
            walls = {kinds[0]: walls}
        for kind, count in walls.items():
            if kind not in kinds:
                raise InputError(f"the model has no wall '{kind}'", suggest(str(kind), kinds))
            yield self.wall_loss_db[kind] * _numbers(f"the count of '{kind}'", count, (0, MAX_WALLS), "")


def _numbers(name: str, given: object, limits: tuple[float, float], unit: str) -> Floats:
    """One number or an array of them, all within the limits."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        check_range(name, given, *limits, unit)
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} cannot be {given!r:.60}", "Give a number, or an array of them.") from None
    for value in (values.min(), values.max()) if values.size else ():
        check_range(name, value, *limits, unit)
    return values


def read_model(path: FilePath) -> PathLossModel:
    """Read a model that `calibrate_pathloss` saved, or one written by hand in JSON or TOML."""
    return read_document(path, PathLossModel, version=MODEL_VERSION)


def write_model(path: FilePath, model: PathLossModel) -> None:
    """Save a model as JSON."""
    write_json(path, model.model_dump())
