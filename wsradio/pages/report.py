"""What every report has, and turning one into HTML. Each `report_*.py` fills its template of that name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from measure.occupancy.history import to_ms
from measure.occupancy.stretches import KEEP_OUT_HZ
from wscore.errors import InputError
from wsradio.pages.rendering import render

Megahertz = Annotated[float, Field(gt=0, le=1e6)]
Decibels = Annotated[float, Field(ge=-1e4, le=1e4)]
Share = Annotated[float, Field(ge=0, le=1)]


class SavedPart(BaseModel):
    """The keys that a report needs of a saved result. Others are ignored, as later releases add some."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class SavedSpan(SavedPart):
    """A part that has a range of frequency."""

    low_mhz: Megahertz
    high_mhz: Megahertz

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.low_mhz >= self.high_mhz:
            raise InputError("low_mhz is not under high_mhz", "Correct it.")
        return self


class SavedRules(SavedPart):
    """The rules that a result was judged by."""

    title: str
    dated: str = ""
    source: str = ""
    caveat: str = ""
    unverified: tuple[str, ...] = ()


@dataclass(frozen=True)
class ReportContent:
    """A report's answer, and the values for the template `report_KIND.html`."""

    kind: str
    subject: str
    """The title, unless the user gives one."""
    answer: str
    outcome: str
    """pass, fail or inconclusive, which colours the answer."""
    simulated: bool
    values: Mapping[str, Any]
    warnings: Sequence[str] = ()

    def html(self, title: str, origin: str, more_warnings: Sequence[str] = ()) -> str:
        """Return the whole file. `origin` names what it was made from."""
        return render(
            f"report_{self.kind}.html",
            report=self,
            title=title,
            origin=origin,
            warnings=[*self.warnings, *more_warnings],
            version=version("wsradio"),
            now_ms=to_ms(datetime.now(UTC)),
            keep_out_hz=KEEP_OUT_HZ,
            **self.values,
        )
