"""The schema of a site file: its keys, defaults and bounds. docs/network.md describes every key.

Checks that need the channel plan or the rules are in `site`.
"""

import unicodedata
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from alloc.config import AllocateConfig, Method, Objective
from calibration.extrapolation.config import (
    CONFLICT_RANGE_DBM,
    DEFAULT_RATES,
    MIN_CONFIDENCE,
    ExtrapolationConfig,
)
from measure.rules import DeviceClass
from measure.sensing.config import SensingConfig
from radio.waveforms.beacon import MAX_SENDER_BYTES
from radio.waveforms.control_channel import BEACON_POWER_DBM, CONTROL_FREQUENCY_HZ
from wscore.arguments import DEFAULT_PLAN, refuse_given
from wscore.errors import InputError
from wscore.files.documents import Document
from wscore.sites import (
    DEFAULT_GUARD_MHZ,
    DEFAULT_MAX_WIDTH_MHZ,
    Position,
)
from wsradio.network.messages import MAX_CLIENTS_PER_AP, MAX_STATED_DEMAND_MBPS
from wsradio.network.security import check_address, check_database_url, check_key, require_loopback
from wsradio.network.values import MAX_DATA_RADIOS, MAX_EIRP_DBM, Megahertz, Seconds

SITE_VERSION = 1
FCC_RULESET = "FccTvBandWhiteSpace-2010"
ETSI_RULESET = "ETSI-EN-301-598-1.1.1"
MIN_USEFUL_DBM = -30.0
"""A channel with a lower EIRP limit is closed: some databases mark one by giving its leakage limit."""
MAX_AUDIT_EVENTS = 1_000_000
MAX_ACCESS_POINTS = 10_000
_MAX_WIDTH_MHZ = 600
"""A beacon gives a band's width as 16 bits of 10 kHz, so at most 655 MHz."""


def check_name(name: str) -> str:
    """Return the name of an access point, client or operator in Unicode form NFC, or raise `InputError`.

    Its length is limited because names are sent in control-channel frames.
    """
    name = unicodedata.normalize("NFC", name)
    if not name.isprintable() or name != name.strip() or not 0 < len(name.encode()) <= MAX_SENDER_BYTES:
        fix = f"Use 1 to {MAX_SENDER_BYTES} bytes of printable text, with no space at either end."
        raise InputError(f"{name[:80]!r} cannot be a name", fix)
    return name


def _as_channel_list(given: Any) -> Any:
    """Return a channel number, or a list of channels, as text like "21,23-25"."""
    return ",".join(map(str, given)) if isinstance(given, list) else str(given)


def _numbers_as_text(given: Any) -> Any:
    """Return a whole number as text, which is what PAWS wants for a serial number or an emission class."""
    return str(given) if type(given) is int else given


DeviceName = Annotated[str, AfterValidator(check_name)]
PublicKey = Annotated[str, AfterValidator(check_key)]
ChannelList = Annotated[str, BeforeValidator(_as_channel_list)]
NonEmpty = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Length = Annotated[float, Field(ge=0, le=10_000)]
DeviceDescriptor = dict[str, Annotated[str | list[str], BeforeValidator(_numbers_as_text)]]
"""The keys and values of a PAWS DeviceDescriptor (RFC 7545, section 5.2)."""


class ControllerEntry(Document):
    """The `[controller]` table."""

    address: Annotated[str, AfterValidator(check_address)] = "tcp://127.0.0.1:7545"
    public_key: PublicKey | None = None
    page_port: int = Field(7546, ge=0, le=65535)
    """Zero takes any free port."""
    state: NonEmpty | None = None
    max_audit_events: int = Field(MAX_AUDIT_EVENTS, ge=100, le=10**12)


class AccessPointEntry(Document):
    """One of the `[[access_points]]`. Its grants go to the SDRs in `radios`, or to `command`."""

    name: DeviceName
    public_key: PublicKey | None = None
    sensor: NonEmpty | None = None
    """The radio that senses, and that sends and receives on the control channel."""
    radios: Annotated[tuple[NonEmpty, ...], Field(max_length=MAX_DATA_RADIOS)] = ()
    command: tuple[NonEmpty, ...] = ()
    command_radios: int = Field(1, ge=1, le=MAX_DATA_RADIOS)
    antenna_gain_dbi: float = Field(0.0, ge=-30, le=30)
    demand_mbps: float = Field(1.0, ge=0, le=MAX_STATED_DEMAND_MBPS)
    """Added to the demand that its clients state."""
    position_m: Position | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    height_m: Length | None = None
    uncertainty_m: Length | None = None
    device_class: DeviceClass | None = None
    """None takes the class from the device descriptor, or else is portable."""
    max_eirp_dbm: float | None = Field(None, ge=MIN_USEFUL_DBM, le=MAX_EIRP_DBM)
    channels: ChannelList | None = None
    """The only channels of the site that it may be granted."""
    device: DeviceDescriptor = Field(default_factory=dict)
    """Its own keys, which replace those of `database.device`."""
    master: DeviceName | None = None
    """For a Mode I device, the access point that asks the database on its behalf."""
    mode_1_devices: Annotated[tuple[DeviceDescriptor, ...], Field(max_length=MAX_CLIENTS_PER_AP)] = ()
    """The Mode I devices that it serves, which the database must validate."""

    @property
    def sets_power(self) -> bool:
        """Whether the entry gives a class or a cap, which takes the place of Design Rule 1's 40 mW."""
        return self.device_class is not None or self.max_eirp_dbm is not None

    @property
    def coordinates(self) -> tuple[float, float] | None:
        """Its own latitude and longitude, if the file gives them."""
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)

    @model_validator(mode="after")
    def _check_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise InputError("it has only one of latitude and longitude", "Give both.")
        return self

    @model_validator(mode="after")
    def _check_equipment(self) -> Self:
        if self.radios and self.command:
            raise InputError("it has both radios and a command", "Keep one of them.")
        if not self.command:
            refuse_given({"command_radios": self.command_radios != 1}, "a command")
        elif self.antenna_gain_dbi and not self.sets_power:
            cause = "antenna_gain_dbi is not taken off the powers that a command is given, which are EIRP"
            raise InputError(cause, "Remove it, and allow for the antenna in the command.")
        return self


class KeyHolderEntry(Document):
    """One of the `[[operators]]`, who may ask for the status and retune, or one of the `[[clients]]`."""

    name: DeviceName
    public_key: PublicKey


class AllocationEntry(Document):
    """The `[allocation]` table: the settings of conflict prediction and of the allocator."""

    objective: Objective = AllocateConfig.objective
    method: Method = AllocateConfig.method
    serve_all: bool = AllocateConfig.serve_all
    time_limit_s: Seconds = 2.0
    max_width_mhz: float = Field(DEFAULT_MAX_WIDTH_MHZ, gt=0, le=_MAX_WIDTH_MHZ)
    guard_mhz: float = Field(DEFAULT_GUARD_MHZ, ge=0, le=1000)
    conflict_dbm: float = Field(
        ExtrapolationConfig.conflict_dbm, ge=CONFLICT_RANGE_DBM[0], le=CONFLICT_RANGE_DBM[1]
    )
    confidence: float = Field(ExtrapolationConfig.confidence, ge=MIN_CONFIDENCE, lt=1)
    rates: NonEmpty = DEFAULT_RATES
    pathloss_model: NonEmpty | None = None
    probes: bool = True
    """Whether doubtful conflicts are measured in the TV channels."""


class ControlChannelEntry(Document):
    """The `[control_channel]` table: the frequency and power of beacons and clients' requests."""

    frequency_mhz: Megahertz = CONTROL_FREQUENCY_HZ / 1e6
    power_dbm: float = Field(BEACON_POWER_DBM, ge=-60, le=30)


class ContactEntry(Document):
    """The `[database.operator]` table: who answers for the fixed devices, as the database registers them."""

    name: NonEmpty
    street: NonEmpty
    city: NonEmpty
    region: str = ""
    postcode: Annotated[str, BeforeValidator(_numbers_as_text)] = ""
    country: NonEmpty
    telephone: NonEmpty
    email: NonEmpty


class DatabaseEntry(Document):
    """The `[database]` table: a fixed list of `channels`, or a PAWS server's `url` and what to send it."""

    channels: ChannelList | None = None
    max_eirp_dbm: float | None = Field(None, ge=MIN_USEFUL_DBM, le=100)
    url: Annotated[str, AfterValidator(check_database_url)] | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    height_m: Length | None = None
    uncertainty_m: Length | None = None
    device: DeviceDescriptor = Field(default_factory=dict)
    owner: NonEmpty | None = None
    owner_is_organisation: bool = True
    operator: ContactEntry | None = None

    @model_validator(mode="after")
    def _check_list_or_server(self) -> Self:
        if (self.channels is None) == (self.url is None):
            raise InputError("the database is a list or a server", "Give either channels or url.")
        if self.url and (self.latitude is None) != (self.longitude is None):
            raise InputError("a PAWS server must be told where the site is", "Give latitude and longitude.")
        if not self.url:
            for_server = self.model_dump(exclude={"channels", "max_eirp_dbm"}, exclude_defaults=True)
            refuse_given(for_server, "url")
        return self


class TimersEntry(Document):
    """The `[timers]` table. Those that are None by default take their value from the rules."""

    lease_s: float = Field(10.0, ge=0.1, le=60)
    cycle_s: Seconds = 15.0
    quiet_s: Seconds = 2.0
    guard_s: float = Field(0.02, ge=0.001, le=10)
    """The largest timing error allowed between the agents' clocks, and in their radios."""
    dwell_s: float = Field(0.02, ge=0.001, le=10)
    reallocate_s: Seconds = 60.0
    client_timeout_s: Seconds = 120.0
    probe_age_s: float = Field(14_400.0, ge=10, le=1e7)
    """How long a probe's reading counts."""
    availability_check_s: Seconds | None = None
    monitoring_interval_s: Seconds | None = None
    database_recheck_s: Seconds | None = None
    database_expiry_s: Seconds | None = None
    contact_verification_s: Seconds | None = None

    @model_validator(mode="after")
    def _check_quiet_period(self) -> Self:
        if self.quiet_s <= 2 * self.guard_s + self.dwell_s:
            raise InputError("quiet_s leaves no time to listen", "Make it well over 2 × guard_s + dwell_s.")
        return self


class SimulationEntry(Document):
    """The `[simulation]` table. A site that has one takes its radios from this scene."""

    scene: NonEmpty


class SiteFile(Document):
    """A whole site file."""

    version: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=200)] = "wsradio"
    plan: NonEmpty = DEFAULT_PLAN
    protect_faint: bool = SensingConfig.protect_faint
    """Whether a narrow signal clearly under the rules' threshold closes its channel."""
    empty_band: bool = SensingConfig.empty_band
    """Whether the band is known to be empty, so that an R828D that receives nothing is believed."""
    rules: NonEmpty | None = None
    rural: bool = False
    """Whether the site is in what the rules call a rural or a less congested area."""
    channels: ChannelList | None = None
    controller: ControllerEntry = ControllerEntry()
    allocation: AllocationEntry = AllocationEntry()
    control_channel: ControlChannelEntry = ControlChannelEntry()
    database: DatabaseEntry | None = None
    timers: TimersEntry = TimersEntry()
    simulation: SimulationEntry | None = None
    access_points: Annotated[tuple[AccessPointEntry, ...], Field(min_length=1, max_length=MAX_ACCESS_POINTS)]
    operators: tuple[KeyHolderEntry, ...] = ()
    clients: tuple[KeyHolderEntry, ...] = ()

    @model_validator(mode="after")
    def _check_radios(self) -> Self:
        kinds = "access points or clients" if self.clients else "access points"
        for name, count in Counter(
            [ap.name for ap in self.access_points] + [c.name for c in self.clients]
        ).items():
            if count > 1:
                raise InputError(f"{count} {kinds} are named '{name}'", "Give each its own name.")
        for ap in self.access_points:
            if self.simulation and (ap.sensor or ap.radios):
                cause = f"'{ap.name}' names radios, but a simulated site takes them from its scene"
                raise InputError(cause, "Remove sensor and radios, or [simulation].")
        return self

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        if self.database and self.database.url and self.database.latitude is None:
            for ap in (ap for ap in self.access_points if not ap.coordinates):
                fix = "Give latitude and longitude for each access point, or for the site in [database]."
                raise InputError(f"a PAWS server must be told where '{ap.name}' is", fix)
        return self

    @model_validator(mode="after")
    def _check_public_keys(self) -> Self:
        holders: list[AccessPointEntry | KeyHolderEntry] = [
            *self.access_points,
            *self.operators,
            *self.clients,
        ]
        keys = [holder.public_key for holder in holders if holder.public_key]
        if self.controller.public_key is None:
            fix = "Run wsradio keygen for the controller, each agent and each operator, and list their keys."
            require_loopback(self.controller.address, fix)
            if keys:
                raise InputError("keys are listed, but the controller has no public_key", fix)
            return self
        for holder in holders:
            if holder.public_key is None:
                raise InputError(f"'{holder.name}' has no public_key", f"Run wsradio keygen {holder.name}.")
        if len({*keys, self.controller.public_key}) <= len(keys):
            raise InputError("one public_key is listed twice", "Give everyone a key of their own.")
        return self
