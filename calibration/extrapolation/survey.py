"""The survey: what each access point measured on the control channel, and what it needs."""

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
    MAX_APS,
    MAX_APS_TIMES_WHITESPACES,
    MAX_ID_CHARACTERS,
    MAX_RADIOS,
    MAX_WHITESPACES,
    Position,
)

SURVEY_VERSION = 1
MAX_CLIENTS = 500_000
RULE_1_POWER_DBM = 16.0
"""Design Rule 1: 40 mW."""
AMBIENT_WIDTH_MHZ = 6.0

STRONGEST_DBM = 30
MOST_DEMAND_MBPS = 1e6
"""A received level over this has lost its minus sign."""
_Level = Annotated[float, Field(ge=-300, le=STRONGEST_DBM)]
_Power = Annotated[float, Field(ge=-100, le=100)]
_Megahertz = Annotated[float, Field(ge=0.001, le=1e5)]
_Demand = Annotated[float, Field(ge=0, le=MOST_DEMAND_MBPS)]
# Accents match however an editor encoded them.
_Id = Annotated[
    str, Field(min_length=1, max_length=MAX_ID_CHARACTERS), AfterValidator(partial(normalize, "NFC"))
]


class _Entry(ConstructibleDocument):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class SurveyedWhitespace(_Entry):
    """A band from `low_mhz` to `high_mhz` that is free for at least some of the APs."""

    low_mhz: _Megahertz
    high_mhz: _Megahertz

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise InputError(f"high_mhz, {self.high_mhz:g}, is not above low_mhz", "Correct one of them.")
        return self


class SurveyedClient(_Entry):
    """A client of one AP: how well the two hear each other, and the traffic that it wants."""

    rssi_dbm: _Level
    """Its AP's beacon as the client hears it or, with `beacon_power_dbm`, its own as the AP hears it."""
    demand_mbps: _Demand = 0.0
    beacon_power_dbm: _Power | None = None
    id: _Id | None = None


class SurveyedAp(_Entry):
    """What one AP measured and needs. Where a power or the sensitivity is None, the survey's applies."""

    id: _Id
    heard: dict[_Id, _Level] = Field(default_factory=dict)
    """The level in dBm of each other AP's beacon here. One that is left out was under the sensitivity."""
    unmeasured: tuple[_Id, ...] = ()
    """APs whose silence says nothing, because they have not sent yet or their beacons collided."""
    clients: Annotated[tuple[SurveyedClient, ...], Field(max_length=MAX_CLIENTS)] = ()
    demand_mbps: _Demand | None = None
    """By default, the sum of its clients' demands."""
    available: tuple[bool, ...] | None = None
    """For each whitespace, whether this AP may use it. By default it may use all."""
    ambient_dbm: tuple[_Level | None, ...] | None = None
    """For each whitespace, the power in 6 MHz from outside the network, without the receiver's own noise."""
    position_m: Position | None = None
    radios: Annotated[int, Field(ge=0, le=MAX_RADIOS)] = 2
    max_width_mhz: _Megahertz | None = None
    beacon_power_dbm: _Power | None = None
    data_power_dbm: _Power | None = None
    sensitivity_dbm: _Level | None = None

    @field_validator("heard", mode="before")
    @classmethod
    def _has_minus_signs(cls, heard: Any) -> Any:
        for name, level in heard.items() if isinstance(heard, dict) else ():
            if isinstance(level, int | float) and STRONGEST_DBM < level <= 300:
                cause = f"'{name!s:.80}' cannot be heard at {level:g} dBm"
                raise InputError(cause, f"Did you mean {-level:g}?")
        return heard

    @property
    def total_demand_mbps(self) -> float:
        if self.demand_mbps is not None:
            return self.demand_mbps
        return float(sum(client.demand_mbps for client in self.clients))


class Survey(_Entry):
    """What `extrapolate` starts from. Its fields are the keys of a survey file."""

    version: Literal[1] = 1
    aps: Annotated[tuple[SurveyedAp, ...], Field(max_length=MAX_APS)]
    whitespaces: Annotated[tuple[SurveyedWhitespace, ...], Field(max_length=MAX_WHITESPACES)]
    control_frequency_mhz: _Megahertz = CONTROL_FREQUENCY_HZ / 1e6
    beacon_power_dbm: _Power = BEACON_POWER_DBM
    data_power_dbm: _Power = RULE_1_POWER_DBM
    sensitivity_dbm: _Level | None = None
    """The weakest beacon that an AP is sure to hear. Without it, silence rules out no conflict."""
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] = 6.0
    interference_dbm: _Level | None = None
    """What every client is taken to suffer from the network itself: the paper's I_th."""
    rated_width_mhz: _Megahertz = 6.0
    """Efficiencies are those of a grant this wide. A wider one spreads the same power over more noise."""
    min_width_mhz: _Megahertz = 6.0
    max_width_mhz: _Megahertz = 40.0
    guard_mhz: Annotated[float, Field(ge=0, le=1e5)] = 20.0
    step_mhz: _Megahertz = 1.0
    simulated: bool = False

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
        return self


def _check_ap(ap: SurveyedAp, ids: dict[str, None], whitespaces: int) -> None:
    for key, names in (("heard", ap.heard), ("unmeasured", ap.unmeasured)):
        for name in names:
            if name == ap.id:
                raise InputError(f"{key} of '{ap.id}' names that AP itself", "Remove the entry.")
            if name not in ids:
                cause = f"{key} of '{ap.id}' names '{name}', which is no AP of the survey"
                raise InputError(cause, suggest(name, list(ids)))
    for key, entries in (("available", ap.available), ("ambient_dbm", ap.ambient_dbm)):
        if entries is not None and len(entries) != whitespaces:
            cause = f"{key} of '{ap.id}' has {len(entries)} entries for {whitespaces} whitespaces"
            raise InputError(cause, "Give one for each whitespace, in the same order.")


def read_survey(path: FilePath) -> Survey:
    """Read and check a survey in TOML or JSON."""
    return read_document(path, Survey, version=SURVEY_VERSION)


@dataclass(frozen=True, eq=False)
class Site:
    beacon_power_dbm: Floats
    data_power_dbm: Floats
    sensitivity_dbm: Floats
    """Infinite where it is not known."""
    positions_m: Floats
    """NaN where they are not known."""
    available: Bools
    ambient_mw: Floats


def site_of(survey: Survey) -> Site:
    aps, shape = survey.aps, (len(survey.aps), len(survey.whitespaces))
    sensitivity_dbm = math.inf if survey.sensitivity_dbm is None else survey.sensitivity_dbm
    ambient_dbm = _filled((dbm for ap in aps for dbm in ap.ambient_dbm or [None] * shape[1]), -math.inf)
    return Site(
        _filled((ap.beacon_power_dbm for ap in aps), survey.beacon_power_dbm),
        _filled((ap.data_power_dbm for ap in aps), survey.data_power_dbm),
        _filled((ap.sensitivity_dbm for ap in aps), sensitivity_dbm),
        np.array([ap.position_m or [math.nan] * 3 for ap in aps], np.float64).reshape(-1, 3),
        np.array([ap.available or [True] * shape[1] for ap in aps], np.bool_).reshape(shape),
        from_db_array(ambient_dbm).reshape(shape),
    )


def _filled(values: Iterable[float | None], default: float) -> Floats:
    return np.array([default if value is None else value for value in values], np.float64)
