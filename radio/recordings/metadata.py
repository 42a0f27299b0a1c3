"""The parts of SigMF metadata that we use, with our own `wsradio:` extension."""

from datetime import UTC, datetime
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from radio.capture import Calibration
from wscore.files.documents import Document

EXTENSION = {"name": "wsradio", "version": "1.0.0", "optional": True}


class _Section(Document):
    # Other programs add their own keys.
    model_config = ConfigDict(extra="ignore")


class Global(_Section):
    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate", ge=1, le=1e12)
    channels: int = Field(1, alias="core:num_channels", ge=1)
    offset: int = Field(0, alias="core:offset", ge=0)
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: int = Field(0, alias="core:trailing_bytes", ge=0)
    hardware: str | None = Field(None, alias="core:hw")
    bits: int | None = Field(None, alias="wsradio:bits", ge=2, le=32)
    usable_fraction: float = Field(1.0, alias="wsradio:usable_fraction", gt=0, le=1)
    simulated: bool = Field(False, alias="wsradio:simulated")


class CaptureSegment(_Section):
    sample_start: int = Field(0, alias="core:sample_start", ge=0)
    global_index: int | None = Field(None, alias="core:global_index", ge=0)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0)
    frequency_hz: float | None = Field(None, alias="core:frequency", ge=0, le=1e12)
    time_utc: datetime | None = Field(None, alias="core:datetime")
    gain_db: float | None = Field(None, alias="wsradio:gain_db")
    calibration: Calibration | None = Field(None, alias="wsradio:calibration")

    @field_validator("time_utc", mode="before")
    @classmethod
    def _date_if_readable(cls, given: Any) -> datetime | None:
        """Recorders write dates in many ways, and no measurement depends on one."""
        try:
            moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)
        except (TypeError, ValueError):
            return None
        return moment.replace(tzinfo=moment.tzinfo or UTC) if 1900 < moment.year < 9000 else None


class Metadata(_Section):
    overall: Global = Field(alias="global")
    captures: tuple[CaptureSegment, ...] = ()
