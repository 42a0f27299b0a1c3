"""The log-distance path-loss model, and its file. Calibration writes it, and Design Rules 3 and 4 use it."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from calibration.pathloss.config import DISTANCE_RANGE_M, FREQUENCY_RANGE_HZ, MAX_WALLS
from calibration.pathloss.model_table import model_columns, read_model_table
from wscore.arguments import check_range
from wscore.arrays import Floats
from wscore.errors import InputError, suggest
from wscore.files.documents import ConstructibleDocument, read_document, refuse_newer, validate
from wscore.files.output import write_json
from wscore.files.table_output import names_table, warn_if_not_json, write_table
from wscore.files.text import FilePath

MODEL_VERSION = 1
SQUARE_LAW = 2.0
"""The frequency exponent of free space, and of the paper's Eq. 1."""
PHYSICAL_DISTANCE_EXPONENTS = (1.0, 7.0)
"""A corridor that guides the wave gives about 1.2, and a cluttered building up to 6."""
PHYSICAL_FREQUENCY_EXPONENTS = (0.8, 5.0)

_Walls = Mapping[str, ArrayLike] | ArrayLike
_Exponent = Annotated[float, Field(ge=-100, le=100)]
_Decibels = Annotated[float, Field(ge=-1e4, le=1e4)]
_Deviation = Annotated[float, Field(ge=0, le=1e4)]
_Metres = Annotated[float, Field(ge=DISTANCE_RANGE_M[0], le=DISTANCE_RANGE_M[1])]
_Megahertz = Annotated[float, Field(ge=FREQUENCY_RANGE_HZ[0] / 1e6, le=FREQUENCY_RANGE_HZ[1] / 1e6)]


class PathLossModel(ConstructibleDocument):
    """A log-distance path-loss model with a frequency term, wall losses and log-normal shadowing.

        loss in dB = intercept + 10·n·log10(d / 1 m) + 10·γ·log10(f / 1 MHz) + Σ count·wall loss + shadowing

    This is the paper's Eq. 1 with every constant fitted. A value that was not measured is None.
    `PathLossModel()` is a site with no calibration.

    Args:
        distance_exponent: n.
        distance_exponent_error: The standard error of n.
        frequency_exponent: γ. If it is None, the square law (γ = 2) is used.
        frequency_exponent_error: The standard error of γ.
        intercept_db: The loss in dB at 1 m and 1 MHz. Without γ, it is the loss at 1 m and `frequency_mhz`.
        wall_loss_db: The loss in dB of one wall or floor, by its kind.
        sigma_db: The shadowing: the standard deviation in dB of readings about the model.
        carry_error_db: The RMS error in dB when a link's loss at one frequency is predicted from its loss at
            another.
        frequency_mhz: The frequency in MHz that the intercept is for, if there is no γ.
        frequency_range_mhz: The lowest and highest frequency of the fit, in MHz.
        distance_range_m: The shortest and longest distance of the fit, in metres.
        simulated: Whether the readings came from a simulation.
        warnings: The warnings of the fit.
        version: The version of the file format, 1.

    Example:
        >>> import wsradio
        >>> model = wsradio.PathLossModel(distance_exponent=3, frequency_exponent=2, intercept_db=-28)
        >>> round(model.loss_db(10, 600e6), 1)
        57.6
    """

    version: Literal[1] = 1
    distance_exponent: _Exponent | None = None
    distance_exponent_error: _Deviation | None = None
    frequency_exponent: _Exponent | None = None
    frequency_exponent_error: _Deviation | None = None
    intercept_db: _Decibels | None = None
    wall_loss_db: dict[str, _Decibels] = Field(default_factory=dict)
    sigma_db: _Deviation | None = None
    carry_error_db: _Deviation | None = None
    frequency_mhz: _Megahertz | None = None
    frequency_range_mhz: tuple[_Megahertz, _Megahertz] | None = None
    distance_range_m: tuple[_Metres, _Metres] | None = None
    simulated: bool = False
    warnings: tuple[str, ...] = ()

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
        """Return how many dB more a link loses at `to_hz` than at `from_hz`: 10·γ·log10(to_hz / from_hz).

        This is the paper's Eq. 11, with the model's γ in place of 2.

        Args:
            from_hz: The frequency at which the loss is known, in Hz.
            to_hz: The frequency at which it is wanted, in Hz.

        Example:
            >>> import wsradio
            >>> round(wsradio.PathLossModel().carry_db(300e6, 600e6), 2)
            6.02
        """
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
        """Return the median path loss in dB. Arrays give an array.

        The result is None if the model lacks its intercept, its distance exponent or any frequency.

        Args:
            distance_m: The length of the link, in metres.
            frequency_hz: The frequency, in Hz.
            walls: The number of walls by kind, or a plain number if the model has one kind.

        Example:
            >>> import wsradio
            >>> model = wsradio.PathLossModel(
            ...     distance_exponent=3, intercept_db=28, frequency_mhz=600, wall_loss_db={"brick": 4}
            ... )
            >>> model.loss_db([10, 100], 600e6, {"brick": 2}).tolist()
            [66.0, 96.0]
        """
        distances_m = _checked_array("distance_m", distance_m, DISTANCE_RANGE_M, "m")
        frequencies_hz = _checked_array("frequency_hz", frequency_hz, FREQUENCY_RANGE_HZ, "Hz")
        reference_mhz = self.frequency_mhz if self.frequency_exponent is None else 1.0
        if self.intercept_db is None or self.distance_exponent is None or reference_mhz is None:
            return None
        terms_db = [
            10 * self.distance_exponent * np.log10(distances_m),
            self._db_per_decade * np.log10(frequencies_hz / (reference_mhz * 1e6)),
            *self._wall_losses_db({} if walls is None else walls),
        ]
        try:
            loss_db = self.intercept_db + np.sum(np.broadcast_arrays(*terms_db), axis=0)
        except ValueError:
            raise InputError("the arrays differ in shape", "Give each one shape, or one number.") from None
        return np.asarray(loss_db) if loss_db.ndim else float(loss_db)

    @property
    def _db_per_decade(self) -> float:
        """The rise in loss for ten times the frequency."""
        return 10 * (SQUARE_LAW if self.frequency_exponent is None else self.frequency_exponent)

    def _wall_losses_db(self, walls: _Walls) -> Iterable[Floats]:
        kinds = list(self.wall_loss_db)
        if not isinstance(walls, Mapping):
            if len(kinds) != 1:
                fix = f"Name the kind, as in {{{kinds[0]!r}: 2}}." if kinds else "Leave out walls."
                raise InputError(f"the model has {len(kinds) or 'no'} kinds of wall", fix)
            walls = {kinds[0]: walls}
        for kind, count in walls.items():
            if kind not in kinds:
                raise InputError(f"the model has no wall '{kind}'", suggest(str(kind), kinds))
            counts = _checked_array(f"the count of '{kind}'", count, (0, MAX_WALLS), "")
            yield self.wall_loss_db[kind] * counts


def _checked_array(name: str, given: object, limits: tuple[float, float], unit: str) -> Floats:
    """Convert one number or several to an array, and refuse any that is outside `limits`."""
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
    """Read a path-loss model from a file.

    Args:
        path: A file that `calibrate_pathloss` or `write_model` saved, or one written by hand in JSON or TOML.
            Its keys are the arguments of `PathLossModel`.

    Example:
        >>> import wsradio
        >>> wsradio.write_model("site.json", wsradio.PathLossModel(frequency_exponent=2.5))
        >>> wsradio.read_model("site.json").frequency_exponent
        2.5
    """
    if (content := read_model_table(path)) is None:
        return read_document(path, PathLossModel, version=MODEL_VERSION)
    refuse_newer(content, MODEL_VERSION, path)
    return validate(content, PathLossModel, path)


def write_model(path: FilePath, model: PathLossModel) -> None:
    """Save a path-loss model, for `extrapolate` and the controller.

    Args:
        path: The file to write: a table if the name ends in .csv, .tsv or .xlsx, and otherwise JSON. An
            older file of that name is replaced.
        model: The model, such as the `model` of a `PathLossResult`.

    Example:
        >>> import wsradio
        >>> wsradio.write_model("site.json", wsradio.PathLossModel(frequency_exponent=2.5))
    """
    if names_table(path):
        write_table(path, model_columns(model.model_dump()))
    else:
        write_json(path, model.model_dump())
        warn_if_not_json(path)
