"""The parts of SigMF metadata that we use, with our own `wsradio:` extension."""

from datetime import UTC, datetime
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from radio.capture import Calibration
from radio.recordings.playback import MAX_HZ, MIN_HZ
from wscore.arguments import check_range
from wscore.files.documents import Document

META, DATA = ".sigmf-meta", ".sigmf-data"
EXTENSION = {"name": "wsradio", "version": "1.0.0", "optional": True}
_MAX_LEVEL_DB = 500.0
_MAX_CLOCK_ERROR_PPM = 10_000.0


class _Section(Document):
    # Other programs add their own keys.
    model_config = ConfigDict(extra="ignore")


class Global(_Section):
    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate", ge=MIN_HZ, le=MAX_HZ)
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
    frequency_hz: float | None = Field(None, alias="core:frequency", ge=0, le=MAX_HZ)
    time_utc: datetime | None = Field(None, alias="core:datetime")
    gain_db: float | None = Field(None, alias="wsradio:gain_db", ge=-_MAX_LEVEL_DB, le=_MAX_LEVEL_DB)
    calibration: Calibration | None = Field(None, alias="wsradio:calibration")

    @field_validator("time_utc", mode="before")
    @classmethod
    def _date_if_readable(cls, given: Any) -> datetime | None:
        """Recorders write dates in many ways, and no measurement depends on one."""
        try:
            moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)
        except (TypeError, ValueError):
            return None
        if not 1900 < moment.year < 9000:
            return None
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)

    @field_validator("calibration")
    @classmethod
    def _within_reason(cls, known: Calibration | None) -> Calibration | None:
        if known:
            check_range("dbm_at_full_scale", known.dbm_at_full_scale, -_MAX_LEVEL_DB, _MAX_LEVEL_DB)
            check_range("noise_dbfs_per_hz", known.noise_dbfs_per_hz, -_MAX_LEVEL_DB, _MAX_LEVEL_DB)
            check_range("clock_error_ppm", known.clock_error_ppm, -_MAX_CLOCK_ERROR_PPM, _MAX_CLOCK_ERROR_PPM)
            for spur in known.spurs:
                check_range("a spur's frequency_hz", spur.frequency_hz, -MAX_HZ, MAX_HZ)
                check_range("a spur's level_dbfs", spur.level_dbfs, -_MAX_LEVEL_DB, _MAX_LEVEL_DB)
        return known


class Metadata(_Section):
    overall: Global = Field(alias="global")
    captures: tuple[CaptureSegment, ...] = ()
