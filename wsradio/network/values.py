"""The bounded values that bus messages are made of: counts, names, levels and frequency bands."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

MAX_DATA_RADIOS = 8
MAX_BANDS_ON_AIR = 2 * MAX_DATA_RADIOS
"""While a radio is retuned, both its old band and its new one count as on the air."""
MAX_TEXT_CHARACTERS = 500
LOWEST_DBM, HIGHEST_DBM = -174.0, 40.0
MAX_EIRP_DBM = 50.0

_ROUNDING_MHZ = 1e-6
# A radio's frequency and gain come in steps, so its read-back differs slightly from its grant.
_READ_BACK_TOLERANCE_MHZ = 1e-3
_READ_BACK_TOLERANCE_DB = 0.05

Count = Annotated[int, Field(ge=0, lt=2**53)]
Name = Annotated[str, Field(min_length=1, max_length=32)]
Text = Annotated[str, Field(max_length=MAX_TEXT_CHARACTERS)]
Dbm = Annotated[float, Field(ge=LOWEST_DBM, le=HIGHEST_DBM)]
Eirp = Annotated[float, Field(ge=LOWEST_DBM, le=MAX_EIRP_DBM)]
Megahertz = Annotated[float, Field(gt=0, le=100_000)]
# Beyond any real date, but small enough that a float still resolves a beacon slot.
SiteTime = Annotated[float, Field(ge=-1e11, le=1e11)]
Seconds = Annotated[float, Field(gt=0, le=86_400)]


class WireModel(BaseModel):
    """Base of all that crosses the bus. It is frozen, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class BandEdges(WireModel):
    """A span: a contiguous range of frequencies, with no power."""

    low_mhz: Megahertz
    high_mhz: Megahertz

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise ValueError("high_mhz is not above low_mhz")
        return self

    def overlaps(self, other: "BandEdges") -> bool:
        """Return whether the two share more than 1 Hz. Spans that only touch do not overlap."""
        return min(self.high_mhz, other.high_mhz) - max(self.low_mhz, other.low_mhz) > _ROUNDING_MHZ

    def covers(self, other: "BandEdges") -> bool:
        """Return whether `other` lies inside this span, to within 1 kHz at each edge."""
        return max(self.low_mhz - other.low_mhz, other.high_mhz - self.high_mhz) <= _READ_BACK_TOLERANCE_MHZ

    def __str__(self) -> str:
        return f"{self.low_mhz:g}-{self.high_mhz:g} MHz"


class TxBand(BandEdges):
    """The span and EIRP at which one radio transmits, or may transmit."""

    power_dbm: Eirp

    def within(self, grant: "TxBand") -> bool:
        """Return whether this read-back keeps to a grant, to within 1 kHz and 0.05 dB."""
        return grant.covers(self) and self.power_dbm <= grant.power_dbm + _READ_BACK_TOLERANCE_DB


BandsOnAir = Annotated[tuple[TxBand, ...], Field(max_length=MAX_BANDS_ON_AIR)]


def as_text(text: str) -> str:
    """Return text as one line of limited length, so that a peer's text cannot forge a line of the log."""
    return " ".join(text.encode(errors="replace").decode().split())[:MAX_TEXT_CHARACTERS]


def as_dbm(level_dbm: float, highest_dbm: float = HIGHEST_DBM) -> float:
    """Return a level clipped to the range that messages allow, and rounded to 0.1 dB."""
    return round(min(max(level_dbm, LOWEST_DBM), highest_dbm), 1)


def first_validation_error(error: ValidationError) -> str:
    """Return pydantic's first error as "key.path: cause", without quoting the input."""
    fault = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(str(step)[:40] for step in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ")[:200]
    return f"{place}: {cause}" if place else cause
