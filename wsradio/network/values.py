"""The bounded values that messages are made of."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

MAX_RADIOS = 8
MAX_BANDS_ON_AIR = 2 * MAX_RADIOS
"""Half-way through a move, a radio's old band and its new one both count."""
MAX_TEXT_CHARACTERS = 500
LOWEST_DBM, HIGHEST_DBM = -174.0, 40.0

_ROUNDING_MHZ = 1e-6
# A radio reads back what its synthesiser and gain steps could make of its grant.
_READ_BACK_TOLERANCE_MHZ = 1e-3
_READ_BACK_TOLERANCE_DB = 0.05

Count = Annotated[int, Field(ge=0, lt=2**53)]
Name = Annotated[str, Field(min_length=1, max_length=32)]
Text = Annotated[str, Field(max_length=MAX_TEXT_CHARACTERS)]
Dbm = Annotated[float, Field(ge=LOWEST_DBM, le=HIGHEST_DBM)]
Megahertz = Annotated[float, Field(gt=0, le=100_000)]
Seconds = Annotated[float, Field(gt=0, le=86_400)]


class WireModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class FrequencySpan(WireModel):
    low_mhz: Megahertz
    high_mhz: Megahertz

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise ValueError("high_mhz is not above low_mhz")
        return self

    def overlaps(self, other: "FrequencySpan") -> bool:
        return min(self.high_mhz, other.high_mhz) - max(self.low_mhz, other.low_mhz) > _ROUNDING_MHZ

    def covers(self, other: "FrequencySpan") -> bool:
        return max(self.low_mhz - other.low_mhz, other.high_mhz - self.high_mhz) <= _READ_BACK_TOLERANCE_MHZ

    def __str__(self) -> str:
        return f"{self.low_mhz:g}-{self.high_mhz:g} MHz"


class TxBand(FrequencySpan):
    """What one radio sends, or may send. The power is EIRP."""

    power_dbm: Dbm

    def within(self, grant: "TxBand") -> bool:
        return grant.covers(self) and self.power_dbm <= grant.power_dbm + _READ_BACK_TOLERANCE_DB


BandsOnAir = Annotated[tuple[TxBand, ...], Field(max_length=MAX_BANDS_ON_AIR)]


def as_text(text: str) -> str:
    """As messages and the audit log carry it: on one line, so that it cannot pass for a line of ours."""
    return " ".join(text.encode(errors="replace").decode().split())[:MAX_TEXT_CHARACTERS]


def as_dbm(level_dbm: float) -> float:
    """A measured level as messages carry it."""
    return round(min(max(level_dbm, LOWEST_DBM), HIGHEST_DBM), 1)


def first_validation_error(error: ValidationError) -> str:
    fault = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(str(step)[:40] for step in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ")[:200]
    return f"{place}: {cause}" if place else cause
