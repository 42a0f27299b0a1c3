"""The answers of a PAWS database (RFC 7545), and the conversion between its spectra and EIRP per channel.

The models hold only the parts of an answer that are used.
"""

from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from measure.plans import EDGE_TOLERANCE_HZ, Channel
from radio.waveforms.generators import OCCUPIED_FRACTION
from wscore.units import to_db
from wsradio.network.controller.database_answer import AvailabilityPeriod, DatabaseAnswer
from wsradio.network.controller.paws_devices import PawsObject
from wsradio.network.site_file import ETSI_RULESET, MIN_USEFUL_DBM

Hertz = Annotated[float, Field(ge=0, le=1e12)]


class _PawsElement(BaseModel):
    """Base of the RFC's objects, whose keys are in camelCase. Unknown keys are ignored."""

    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, frozen=True)


class _ProfilePoint(_PawsElement):
    """A corner of a spectrum profile: a frequency, and the power limit there."""

    hz: Hertz
    dbm: float = Field(ge=-1000, le=1000)


class _PawsSpectrum(_PawsElement):
    """Limits on power in `resolution_bw_hz`. Each profile is piecewise linear in dBm over frequency."""

    resolution_bw_hz: float = Field(ge=1, le=1e12)
    profiles: list[list[_ProfilePoint]]


class _EventTime(_PawsElement):
    start_time: AwareDatetime
    stop_time: AwareDatetime


class _SpectrumSchedule(_PawsElement):
    """The limits that hold during one interval of time."""

    event_time: _EventTime
    spectra: list[_PawsSpectrum]


class _DeviceLimits(_PawsElement):
    """Limits beside the spectra. The RFC has them in a SpectrumSpec (5.9) and in the descriptor (9.1.2.2)."""

    needs_spectrum_report: bool | None = None
    max_total_bw_hz: Hertz | None = None
    max_contiguous_bw_hz: Hertz | None = None
    etsi_en_simultaneous_channel_operation_restriction: str | int | None = None


class RulesetInfo(_DeviceLimits):
    """A ruleset's limits on the time between requests, and on the distance moved in metres (5.6)."""

    ruleset_id: str
    max_polling_secs: float | None = Field(None, gt=0)
    max_location_change: float | None = Field(None, ge=0)


class SpectrumSpec(_DeviceLimits):
    """The answer under one ruleset."""

    ruleset_info: RulesetInfo
    spectrum_schedules: list[_SpectrumSchedule]


class _DatabaseSpec(_PawsElement):
    uri: str


class DatabaseUpdate(_PawsElement):
    """A DbUpdateSpec (5.7): the databases that replace the one that answers."""

    databases: list[_DatabaseSpec] = Field(max_length=100)


class PawsResponse(_PawsElement):
    """What any response may have. INIT_RESP and REGISTRATION_RESP have nothing more."""

    ruleset_infos: list[RulesetInfo] = Field(default_factory=list)
    database_change: DatabaseUpdate | None = None


class _DeviceValidity(_PawsElement):
    device_desc: dict[str, Any] = Field(default_factory=dict)
    is_valid: bool
    reason: str | None = None


class ValidationResponse(PawsResponse):
    """The DEV_VALID_RESP message."""

    device_validities: list[_DeviceValidity]


class SpectrumResponse(PawsResponse):
    """The AVAIL_SPECTRUM_RESP message."""

    type: Literal["AVAIL_SPECTRUM_RESP"]
    timestamp: AwareDatetime
    device_desc: _DeviceLimits | None = None
    spectrum_specs: list[SpectrumSpec]


def to_answer(
    response: SpectrumResponse,
    spec: SpectrumSpec,
    initial: RulesetInfo | None,
    channels: Collection[Channel],
    asked_s: float,
    answered_s: float,
) -> DatabaseAnswer:
    """Convert one of a response's specs to an EIRP limit for each channel and period, in site time.

    Times are taken relative to the server's own timestamp, so a wrong date on this machine cannot extend
    them. The round trip, from `asked_s` to `answered_s`, shortens a period and never lengthens it. The
    ruleset's values in `initial`, from INIT_RESP, hold where the spec leaves them out.
    """
    stops = {schedule.event_time.stop_time for schedule in spec.spectrum_schedules}

    def site_time_s(schedule: _SpectrumSchedule, *, start: bool) -> float:
        moment = schedule.event_time.start_time if start else schedule.event_time.stop_time
        # Adjoining periods must still adjoin, so only a start after a gap is delayed by the round trip.
        origin_s = answered_s if start and moment not in stops else asked_s
        return origin_s + (moment - response.timestamp).total_seconds()

    periods = tuple(
        AvailabilityPeriod(
            start_s=site_time_s(schedule, start=True),
            stop_s=site_time_s(schedule, start=False),
            powers_dbm=_open_channels(schedule.spectra, channels),
        )
        for schedule in spec.spectrum_schedules
    )

    def stated(key: str) -> Any:
        values = (
            getattr(part, key, None) for part in (spec, spec.ruleset_info, response.device_desc, initial)
        )
        return next((value for value in values if value is not None), None)

    contiguous_hz, total_hz = stated("max_contiguous_bw_hz"), stated("max_total_bw_hz")
    resolutions_hz = {s.resolution_bw_hz for schedule in spec.spectrum_schedules for s in schedule.spectra}
    etsi = spec.ruleset_info.ruleset_id == ETSI_RULESET
    return DatabaseAnswer(
        asked_s=asked_s,
        periods=periods,
        recheck_s=stated("max_polling_secs"),
        ends_at_recheck=etsi,
        max_location_change_m=stated("max_location_change"),
        max_contiguous_mhz=None if contiguous_hz is None else contiguous_hz / 1e6,
        max_total_mhz=None if total_hz is None else total_hz / 1e6,
        limits_total_power=stated("etsi_en_simultaneous_channel_operation_restriction") not in (None, 0, "0"),
        wants_reports=etsi or bool(stated("needs_spectrum_report")),
        resolutions_hz=tuple(sorted(resolutions_hz)),
    )


def _open_channels(spectra: list[_PawsSpectrum], channels: Iterable[Channel]) -> dict[int, float]:
    """Return each open channel's EIRP limit: the lowest over all resolution bandwidths."""
    powers_dbm = {}
    for channel in channels:
        limits_dbm = [_limit_dbm(spectrum, channel) for spectrum in spectra]
        if limits_dbm and min(limits_dbm) >= MIN_USEFUL_DBM:
            powers_dbm[channel.number] = min(limits_dbm)
    return powers_dbm


def _limit_dbm(spectrum: _PawsSpectrum, channel: Channel) -> float:
    """Return a channel's EIRP limit under one spectrum, or a level of no power if it is not all covered.

    It is the lowest point of the profile in the channel, plus `_spreading_db`.
    """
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
    return min(levels_dbm) + _spreading_db(channel, spectrum.resolution_bw_hz)


def _spreading_db(channel: Channel, resolution_hz: float) -> float:
    """Return a signal's total power over its power in one resolution bandwidth: max(10·log10(B / RBW), 0).

    B is the bandwidth that a signal in this channel occupies.
    """
    return max(to_db(OCCUPIED_FRACTION * channel.width_hz / resolution_hz), 0.0)


def to_spectra(powers_dbm: Mapping[Channel, float], resolutions_hz: Iterable[float]) -> list[PawsObject]:
    """Return the `spectra` of a SPECTRUM_USE_NOTIFY (4.5.5), for these channels and EIRPs.

    There is one for each resolution bandwidth of the answer. Profiles must be disjoint and ascending (5.11),
    so adjacent channels share one, which steps where the power changes.
    """
    spectra = []
    for resolution_hz in resolutions_hz if powers_dbm else ():
        profiles: list[list[PawsObject]] = []
        for channel in sorted(powers_dbm, key=lambda channel: channel.low_hz):
            dbm = powers_dbm[channel] - _spreading_db(channel, resolution_hz)
            low, high = {"hz": channel.low_hz, "dbm": dbm}, {"hz": channel.high_hz, "dbm": dbm}
            if not profiles or channel.low_hz - profiles[-1][-1]["hz"] > EDGE_TOLERANCE_HZ:
                profiles.append([low, high])
            elif profiles[-1][-1]["dbm"] == dbm:
                profiles[-1][-1] = high
            else:
                profiles[-1] += [{"hz": profiles[-1][-1]["hz"], "dbm": dbm}, high]
        spectra.append({"resolutionBwHz": resolution_hz, "profiles": profiles})
    return spectra
