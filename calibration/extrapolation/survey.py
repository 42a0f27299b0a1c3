"""The control-channel survey: what each access point (AP) measured and needs, as a document and as arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from unicodedata import normalize

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from radio.waveforms.control_channel import BEACON_POWER_DBM, CONTROL_FREQUENCY_HZ
from wscore.arrays import Bools, Floats, from_db_array
from wscore.errors import InputError, suggest
from wscore.files.documents import ConstructibleDocument, read_document
from wscore.files.text import FilePath
from wscore.sites import (
    DEFAULT_GUARD_MHZ,
    DEFAULT_MAX_WIDTH_MHZ,
    DEFAULT_MIN_WIDTH_MHZ,
    DEFAULT_STEP_MHZ,
    MAX_APS,
    MAX_APS_TIMES_WHITESPACES,
    MAX_ID_CHARACTERS,
    MAX_RADIOS,
    MAX_WHITESPACES,
    Position,
)

SURVEY_VERSION = 1
MAX_CLIENTS = 500_000
MAX_SURVEY_DEMAND_MBPS = 1e6
MAX_LEVEL_DBM = 30
"""A received level over this is a mistake, such as a missing minus sign."""
RULE_1_POWER_DBM = 16.0
"""The transmit power of Design Rule 1: 40 mW."""
AMBIENT_WIDTH_MHZ = 6.0
"""The bandwidth in which `ambient_dbm` is given."""

_Level = Annotated[float, Field(ge=-300, le=MAX_LEVEL_DBM)]
_Power = Annotated[float, Field(ge=-100, le=100)]
_Megahertz = Annotated[float, Field(ge=0.001, le=1e5)]
_Demand = Annotated[float, Field(ge=0, le=MAX_SURVEY_DEMAND_MBPS)]
# Normalised, so that accented letters match however an editor encoded them.
_Id = Annotated[
    str, Field(min_length=1, max_length=MAX_ID_CHARACTERS), AfterValidator(partial(normalize, "NFC"))
]


class _SurveyDocument(ConstructibleDocument):
    """A part of a survey. An id may be written as a number."""

    model_config = ConfigDict(coerce_numbers_to_str=True)


class SurveyedWhitespace(_SurveyDocument):
    """A whitespace in a `Survey`: a band that is free for at least some of the access points.

    Args:
        low_mhz: Its lower edge, in MHz.
        high_mhz: Its upper edge, in MHz.
        first_channel: The number of the TV channel at its lower edge, if `step_mhz` is one channel. A `plan`
            sets it.

    Example:
        >>> import wsradio
        >>> channels_15_to_17 = wsradio.SurveyedWhitespace(low_mhz=476, high_mhz=494)
    """

    low_mhz: _Megahertz
    high_mhz: _Megahertz
    first_channel: Annotated[int, Field(ge=0, lt=10**9)] | None = None

    @model_validator(mode="after")
    def _edges_rise(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise InputError(f"high_mhz, {self.high_mhz:g}, is not above low_mhz", "Correct one of them.")
        return self


class SurveyedClient(_SurveyDocument):
    """A client of a `SurveyedAp`: its RSSI on the control channel, and its demand.

    Args:
        rssi_dbm: The level in dBm of the access point's beacon at the client. If `beacon_power_dbm` is given,
            it is the level of the client's beacon at the access point.
        demand_mbps: The traffic that the client wants, in Mbit/s.
        beacon_power_dbm: The transmit power of the client's own beacon, in dBm.
        id: A name for the client.

    Example:
        >>> import wsradio
        >>> client = wsradio.SurveyedClient(rssi_dbm=-68, demand_mbps=12)
    """

    rssi_dbm: _Level
    demand_mbps: _Demand = 0.0
    beacon_power_dbm: _Power | None = None
    id: _Id | None = None


class InBandReading(_SurveyDocument):
    """The level at a `SurveyedAp` of another access point's signal, measured in a TV channel.

    The signal should fill the channel. A narrow one may be in a fade.

    Args:
        sender: The id of the access point that sent it.
        frequency_mhz: The centre of the channel, in MHz.
        level_dbm: Its power here, in dBm. If it was not heard, the weakest that would have been.
        power_dbm: The EIRP at which it was sent, in dBm. By default, the sender's data power.
        heard: Whether it was heard.

    Example:
        >>> import wsradio
        >>> reading = wsradio.InBandReading(sender="lab", frequency_mhz=479, level_dbm=-96)
    """

    sender: _Id
    frequency_mhz: _Megahertz
    level_dbm: _Level
    power_dbm: _Power | None = None
    heard: bool = True


class SurveyedAp(_SurveyDocument):
    """An access point (AP) in a `Survey`: what it measured on the control channel, and what it needs.

    Args:
        id: Its name, which is unique in the survey.
        heard: The level in dBm of each other AP's beacon here, by id. One that is left out was under the
            sensitivity. If no AP is given `heard`, even empty, nothing counts as measured.
        unmeasured: The ids of APs that could not be measured, because they did not send or their beacons
            collided. Not hearing them rules out no conflict.
        clients: Its `SurveyedClient`s.
        demand_mbps: The traffic that it wants, in Mbit/s. By default, the sum of its clients' demands.
        available: For each whitespace, whether it may use it. By default it may use all.
        ambient_dbm: For each whitespace, the power in dBm in 6 MHz from outside the network, without the
            receiver's own noise. None is no power.
        position_m: Its (x, y) or (x, y, z), in metres. z is the height of its antenna over the ground.
        radios: The number of its data radios.
        max_width_mhz: The widest grant that one of its radios can use, in MHz. By default, the survey's.
        beacon_power_dbm: The transmit power of its beacon, in dBm. By default, the survey's.
        data_power_dbm: The transmit power of its data radios, in dBm. By default, the survey's.
        sensitivity_dbm: The weakest beacon that it is sure to hear, in dBm. By default, the survey's.
        antenna_gain_dbi: The gain of its antenna, which raises what it receives. Powers are EIRP, so they
            include it already.
        max_eirp_dbm: For each whitespace, a limit in dBm that lowers its data power there. None is no limit.
        closed_mhz: Bands inside whitespaces that it may not use, each as its two edges in MHz.
        range_m: If it has no `clients`: the distance to a typical one, in metres, for the model to judge.
        measured: False if it sent no beacon and listened for none. All its pairs are then `unmeasured`.
        latitude: With `longitude`, its place in degrees (WGS 84), instead of `position_m`.
        longitude: In degrees, east positive.
        height_m: With `latitude`, the height of its antenna over the ground, in metres.
        in_band: Its `InBandReading`s, which replace the prediction in their channels.

    Example:
        >>> import wsradio
        >>> client = wsradio.SurveyedClient(rssi_dbm=-68, demand_mbps=12)
        >>> wsradio.SurveyedAp(id="lobby", heard={"lab": -71.5}, clients=[client]).total_demand_mbps
        12.0
    """

    id: _Id
    heard: dict[_Id, _Level] = Field(default_factory=dict)
    unmeasured: tuple[_Id, ...] = ()
    clients: Annotated[tuple[SurveyedClient, ...], Field(max_length=MAX_CLIENTS)] = ()
    demand_mbps: _Demand | None = None
    available: tuple[bool, ...] | None = None
    ambient_dbm: tuple[_Level | None, ...] | None = None
    position_m: Position | None = None
    radios: Annotated[int, Field(ge=0, le=MAX_RADIOS)] = 2
    max_width_mhz: _Megahertz | None = None
    beacon_power_dbm: _Power | None = None
    data_power_dbm: _Power | None = None
    sensitivity_dbm: _Level | None = None
    antenna_gain_dbi: Annotated[float, Field(ge=-50, le=50)] = 0.0
    max_eirp_dbm: tuple[Annotated[float, Field(ge=-200, le=100)] | None, ...] | None = None
    closed_mhz: tuple[tuple[_Megahertz, _Megahertz], ...] = ()
    range_m: Annotated[float, Field(gt=0, le=1e6)] | None = None
    measured: bool = True
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    height_m: Annotated[float, Field(ge=0, le=10_000)] | None = None
    in_band: tuple[InBandReading, ...] = ()

    @model_validator(mode="after")
    def _has_one_position(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise InputError("only one of latitude and longitude is given", "Give both.")
        if self.latitude is not None and self.position_m:
            raise InputError("both position_m and latitude are given", "Keep one of them.")
        if self.latitude is None and self.height_m is not None:
            raise InputError("height_m goes with latitude", "Give the height as the third of position_m.")
        return self

    @field_validator("heard", mode="before")
    @classmethod
    def _has_minus_signs(cls, heard: Any) -> Any:
        for name, level in heard.items() if isinstance(heard, dict) else ():
            if isinstance(level, int | float) and MAX_LEVEL_DBM < level <= 300:
                cause = f"'{name!s:.80}' cannot be heard at {level:g} dBm"
                raise InputError(cause, f"Did you mean {-level:g}?")
        return heard

    @property
    def total_demand_mbps(self) -> float:
        """`demand_mbps` if it is given, and otherwise the sum of the clients' demands."""
        if self.demand_mbps is not None:
            return self.demand_mbps
        return float(sum(client.demand_mbps for client in self.clients))


class Survey(_SurveyDocument):
    """The input of `extrapolate`: what the access points (APs) of a site measured on the control channel.

    The arguments are also the keys of a survey file. A wrong value raises `InputError`.

    Args:
        aps: The `SurveyedAp`s.
        whitespaces: The `SurveyedWhitespace`s, which must not overlap.
        control_frequency_mhz: The frequency at which the levels were measured, in MHz.
        beacon_power_dbm: The transmit power of the APs' beacons, in dBm.
        data_power_dbm: The transmit power of their data radios, in dBm.
        sensitivity_dbm: The weakest beacon that an AP is sure to hear, in dBm. Without it, an unheard beacon
            rules out no conflict.
        noise_figure_db: The noise figure of the clients' data radios, in dB.
        interference_dbm: The interference from the network itself at every client, in dBm: the paper's I_th.
        rated_width_mhz: The width of grant for which efficiencies are computed, in MHz. A wider one has the
            same power and more noise.
        min_width_mhz: The narrowest grant, in MHz.
        max_width_mhz: The widest grant, in MHz.
        guard_mhz: The guard band between two grants of one AP, in MHz.
        step_mhz: The grid on which the edges of grants lie, in MHz.
        simulated: Whether the levels came from a simulation.
        plan: A channel plan, by name or file. With one, grants are whole TV channels.
        version: The version of the file format, 1.

    Example:
        >>> import wsradio
        >>> survey = wsradio.Survey(
        ...     aps=[{"id": "lobby", "heard": {"lab": -71.5}, "demand_mbps": 12}, {"id": "lab"}],
        ...     whitespaces=[{"low_mhz": 476, "high_mhz": 494}],
        ... )
        >>> wsradio.extrapolate(survey).whitespaces[0].conflicts
        1
    """

    version: Literal[1] = 1
    aps: Annotated[tuple[SurveyedAp, ...], Field(max_length=MAX_APS)]
    whitespaces: Annotated[tuple[SurveyedWhitespace, ...], Field(max_length=MAX_WHITESPACES)]
    control_frequency_mhz: _Megahertz = CONTROL_FREQUENCY_HZ / 1e6
    beacon_power_dbm: _Power = BEACON_POWER_DBM
    data_power_dbm: _Power = RULE_1_POWER_DBM
    sensitivity_dbm: _Level | None = None
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] = 6.0
    interference_dbm: _Level | None = None
    rated_width_mhz: _Megahertz = 6.0
    min_width_mhz: _Megahertz = DEFAULT_MIN_WIDTH_MHZ
    max_width_mhz: _Megahertz = DEFAULT_MAX_WIDTH_MHZ
    guard_mhz: Annotated[float, Field(ge=0, le=1e5)] = DEFAULT_GUARD_MHZ
    step_mhz: _Megahertz = DEFAULT_STEP_MHZ
    simulated: bool = False
    plan: Annotated[str, Field(min_length=1, max_length=4096)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_problem(cls, given: Any) -> Any:
        match given:
            case {"aps": [{"ase": _}, *_]} | {"problem": {"aps": _}}:
                raise InputError("this is a problem already, not a survey", "Give it to wsradio allocate.")
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for count, limit, what in (
            (len(self.aps) * len(self.whitespaces), MAX_APS_TIMES_WHITESPACES, "APs times whitespaces"),
            (sum(len(ap.clients) for ap in self.aps), MAX_CLIENTS, "clients"),
        ):
            if count > limit:
                raise InputError(f"{count:,} {what} are over the limit of {limit:,}", "Split the survey.")
        for below, above in pairwise(sorted((space.low_mhz, space.high_mhz) for space in self.whitespaces)):
            if above[0] < below[1] - 1e-7:
                cause = f"the whitespaces that start at {below[0]:g} and {above[0]:g} MHz overlap"
                raise InputError(cause, "Merge the two, or move an edge.")
        ids: dict[str, None] = {}
        for ap in self.aps:
            if ap.id in ids:
                raise InputError(f"two APs have the id '{ap.id}'", "Give each its own.")
            ids[ap.id] = None
        for ap in self.aps:
            _check_ap(ap, ids, len(self.whitespaces))
        if any(ap.position_m for ap in self.aps) and any(ap.latitude is not None for ap in self.aps):
            raise InputError("some APs have position_m, and others a latitude", "Use one kind for all.")
        return self


def _check_ap(ap: SurveyedAp, ids: dict[str, None], whitespaces: int) -> None:
    """Refuse names of unknown APs, and lists that do not have one entry for each whitespace."""
    senders = (reading.sender for reading in ap.in_band)
    for key, names in (("heard", ap.heard), ("unmeasured", ap.unmeasured), ("in_band", senders)):
        for name in names:
            if name == ap.id:
                raise InputError(f"{key} of '{ap.id}' names that AP itself", "Remove the entry.")
            if name not in ids:
                cause = f"{key} of '{ap.id}' names '{name}', which is no AP of the survey"
                raise InputError(cause, suggest(name, list(ids)))
    for key in ("available", "ambient_dbm", "max_eirp_dbm"):
        if (entries := getattr(ap, key)) is not None and len(entries) != whitespaces:
            cause = f"{key} of '{ap.id}' has {len(entries)} entries for {whitespaces} whitespaces"
            raise InputError(cause, "Give one for each whitespace, in the same order.")


def read_survey(path: FilePath) -> Survey:
    """Read a control-channel survey from a file, and check it.

    Args:
        path: A TOML or JSON file whose keys are the arguments of `Survey`.

    Example:
        >>> import wsradio
        >>> survey = wsradio.read_survey("examples/survey.toml")
        >>> survey.aps[0].id
        'lobby'
    """
    return read_document(path, Survey, version=SURVEY_VERSION)


@dataclass(frozen=True, eq=False)
class SurveyArrays:
    """A survey's values with the defaults filled in. Each array has one row for each AP."""

    beacon_power_dbm: Floats
    data_power_dbm: Floats
    """The EIRP within its limits. One column for each whitespace."""
    antenna_gain_dbi: Floats
    measured: Bools
    sensitivity_dbm: Floats
    """Infinite where it is not known."""
    positions_m: Floats
    """x, y and z. NaN where they are not known."""
    available: Bools
    """One column for each whitespace."""
    ambient_mw: Floats
    """One column for each whitespace."""


def survey_arrays(survey: Survey) -> SurveyArrays:
    """Convert a survey to arrays."""

    def filled(values: Iterable[float | None], default: float) -> Floats:
        return np.array([default if value is None else value for value in values], np.float64)

    aps, shape = survey.aps, (len(survey.aps), len(survey.whitespaces))
    sensitivity_dbm = math.inf if survey.sensitivity_dbm is None else survey.sensitivity_dbm
    ambient_dbm = filled((dbm for ap in aps for dbm in ap.ambient_dbm or [None] * shape[1]), -math.inf)
    limits_dbm = filled((dbm for ap in aps for dbm in ap.max_eirp_dbm or [None] * shape[1]), math.inf)
    power_dbm = filled((ap.data_power_dbm for ap in aps), survey.data_power_dbm)
    return SurveyArrays(
        filled((ap.beacon_power_dbm for ap in aps), survey.beacon_power_dbm),
        np.minimum(power_dbm[:, None], limits_dbm.reshape(shape)),
        filled((ap.antenna_gain_dbi for ap in aps), 0.0),
        np.array([ap.measured for ap in aps], np.bool_),
        filled((ap.sensitivity_dbm for ap in aps), sensitivity_dbm),
        ap_positions_m(survey),
        np.array([ap.available or [True] * shape[1] for ap in aps], np.bool_).reshape(shape),
        from_db_array(ambient_dbm).reshape(shape),
    )


def ap_positions_m(survey: Survey) -> Floats:
    """Return each AP's x, y and z, or NaN. Latitudes become metres east and north of the APs' centre."""
    if all(ap.latitude is None for ap in survey.aps):
        return np.array([ap.position_m or [math.nan] * 3 for ap in survey.aps], np.float64).reshape(-1, 3)
    from wscore.positions import centre_of, to_east_north_m

    places = np.array([(ap.latitude, ap.longitude, ap.height_m or 0.0) for ap in survey.aps], np.float64)
    latitude, longitude, height_m = places.T
    return np.column_stack([*to_east_north_m(latitude, longitude, centre_of(latitude, longitude)), height_m])
