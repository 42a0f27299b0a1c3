"""From a PAWS server's spectrum profiles to a power for each channel."""

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from measure.plans import EDGE_TOLERANCE_HZ, Channel
from radio.waveforms.ofdm import OCCUPIED_FRACTION
from wscore.units import to_db
from wsradio.network.database.answer import LEAST_USEFUL_DBM, Answer, Period

Hertz = Annotated[float, Field(ge=0, le=1e12)]


class _Element(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, frozen=True)


class _Point(_Element):
    hz: Hertz
    dbm: float = Field(ge=-1000, le=1000)


class _Spectrum(_Element):
    resolution_bw_hz: float = Field(ge=1, le=1e12)
    profiles: list[list[_Point]]


class _EventTime(_Element):
    start_time: AwareDatetime
    stop_time: AwareDatetime


class _Schedule(_Element):
    event_time: _EventTime
    spectra: list[_Spectrum]


class _Ruleset(_Element):
    ruleset_id: str
    max_polling_secs: float | None = Field(None, gt=0)


class _Specification(_Element):
    ruleset_info: _Ruleset
    spectrum_schedules: list[_Schedule]
    needs_spectrum_report: bool = False
    max_total_bw_hz: Hertz | None = None
    max_contiguous_bw_hz: Hertz | None = None


class SpectrumResponse(_Element):
    type: Literal["AVAIL_SPECTRUM_RESP"]
    timestamp: AwareDatetime
    spectrum_specs: list[_Specification]

    def under(self, rulesets: Collection[str]) -> list[_Specification]:
        """What it says under any of these rulesets, or with none named, under any at all."""
        return [s for s in self.spectrum_specs if not rulesets or s.ruleset_info.ruleset_id in rulesets]


def to_answer(
    response: SpectrumResponse,
    channels: Collection[Channel],
    rulesets: Collection[str],
    asked_s: float,
    answered_s: float,
) -> Answer:
    """Times count from the server's own timestamp, so that a wrong date here cannot lengthen them."""
    if not (specs := response.under(rulesets)):
        return Answer(asked_s=asked_s, periods=())
    spec = specs[0]
    stops = {schedule.event_time.stop_time for schedule in spec.spectrum_schedules}

    def site_time_s(schedule: _Schedule, *, start: bool) -> float:
        moment = schedule.event_time.start_time if start else schedule.event_time.stop_time
        # Periods that abut must still do so; only one that follows a gap is held back for the round trip.
        origin_s = answered_s if start and moment not in stops else asked_s
        return origin_s + (moment - response.timestamp).total_seconds()

    periods = tuple(
        Period(
            start_s=site_time_s(schedule, start=True),
            stop_s=site_time_s(schedule, start=False),
            powers_dbm=_open_channels(schedule.spectra, channels),
        )
        for schedule in spec.spectrum_schedules
    )
    return Answer(
        asked_s=asked_s,
        periods=periods,
        recheck_s=spec.ruleset_info.max_polling_secs,
        max_contiguous_mhz=None if spec.max_contiguous_bw_hz is None else spec.max_contiguous_bw_hz / 1e6,
        max_total_mhz=None if spec.max_total_bw_hz is None else spec.max_total_bw_hz / 1e6,
        wants_reports=spec.needs_spectrum_report,
    )


def _open_channels(spectra: list[_Spectrum], channels: Iterable[Channel]) -> dict[int, float]:
    """Each spectrum is a limit at its own resolution, and all of them must be met."""
    powers_dbm = {}
    for channel in channels:
        limits_dbm = [_limit_dbm(spectrum, channel) for spectrum in spectra]
        if limits_dbm and min(limits_dbm) >= LEAST_USEFUL_DBM:
            powers_dbm[channel.number] = min(limits_dbm)
    return powers_dbm


def _limit_dbm(spectrum: _Spectrum, channel: Channel) -> float:
    low_hz, high_hz = channel.low_hz + EDGE_TOLERANCE_HZ, channel.high_hz - EDGE_TOLERANCE_HZ
    segments = [
        (left, right)
        for profile in spectrum.profiles
        for left, right in pairwise(profile)
        if left.hz < right.hz and left.hz < high_hz and right.hz > low_hz
    ]
    covered_hz, levels_dbm = low_hz, []
    for left, right in sorted(segments, key=lambda segment: segment[0].hz):
        if left.hz <= covered_hz:
            covered_hz = max(covered_hz, right.hz)
        slope = (right.dbm - left.dbm) / (right.hz - left.hz)
        levels_dbm += [
            left.dbm + slope * (hz - left.hz) for hz in (max(left.hz, low_hz), min(right.hz, high_hz))
        ]
    if covered_hz < high_hz:
        return to_db(0.0)
    # A signal leaves the edges of its channel empty, and must meet the density in the part that it fills.
    return min(levels_dbm) + max(to_db(OCCUPIED_FRACTION * channel.width_hz / spectrum.resolution_bw_hz), 0.0)
