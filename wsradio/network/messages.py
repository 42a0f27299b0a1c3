"""The JSON messages that cross the bus, and their encoding. docs/protocol.md describes every key.

Field names are the keys on the wire. Unknown keys are refused, so a new key needs a new protocol version,
unless an agent that drops the message is then rightly silent, or the other end is known to take the key.
"""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator

from measure.findings import SignalKind
from wscore.errors import InputError
from wsradio.network.probe_messages import ProbeOrder, ProbeReport
from wsradio.network.schedule import CycleSchedule
from wsradio.network.values import (
    MAX_DATA_RADIOS,
    BandEdges,
    BandsOnAir,
    Count,
    Dbm,
    Megahertz,
    Name,
    Seconds,
    SiteTime,
    Text,
    TxBand,
    WireModel,
    as_text,
    first_validation_error,
)

MAX_CLIENTS_PER_AP = 256
MAX_NEIGHBOURS = 1000
MAX_CHANNELS = 500
MAX_STATED_DEMAND_MBPS = 6000.0
REMEMBERED_ROUNDS = 10
"""For how many rounds of beacons an agent remembers what it sent and received."""
PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 256 << 10
MAX_EVENTS = 10_000
FOREIGN_CHANNEL = "is not one of the site's"
"""Part of the refusal of a report that names such a channel. Agents look for it, so it must not change."""
SPREADING_SESSION = "+spread"
"""Part of the session's name, where an agent can spread its sweep over short quiet periods."""
_LATER_KEYS = {"beacons", "probes"}
"""The keys that older releases refuse. They are left out while they have their defaults."""

CommandOrder: TypeAlias = tuple[Count, Count]
"""The controller's epoch, which rises each time that it starts, and the command's number within it."""
NO_ORDER: CommandOrder = (0, 0)


class Incumbent(WireModel):
    """A signal that occupies a channel, such as a TV station or a wireless microphone."""

    channel: Count
    kind: SignalKind
    frequency_mhz: Megahertz


class LinkRssi(WireModel):
    """The transmit power and RSSI of a control-channel frame from or to `name`."""

    name: Name
    power_dbm: Dbm
    rssi_dbm: Dbm

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        if self.rssi_dbm > self.power_dbm:
            raise ValueError("more power was received than was sent")
        return self


class AssociatedClient(LinkRssi):
    """A client of an access point, with its demand and the RSSI at which it receives the beacon."""

    demand_mbps: Annotated[float, Field(ge=0, le=MAX_STATED_DEMAND_MBPS)]


class Measurements(WireModel):
    """What an agent knows of its radios, its channels, its neighbours and its clients."""

    radios: Annotated[int, Field(ge=0, le=MAX_DATA_RADIOS)]
    max_width_mhz: Megahertz
    clear_channels: Annotated[tuple[Count, ...], Field(max_length=MAX_CHANNELS)] = ()
    """The channels that have passed the availability check, and that the radios can use."""
    incumbents: Annotated[tuple[Incumbent, ...], Field(max_length=MAX_CHANNELS)] = ()
    ambient_dbm: Annotated[tuple[tuple[Count, Dbm], ...], Field(max_length=MAX_CHANNELS)] = ()
    """Pairs of a channel and the power in it, less the receiver's own noise."""
    neighbours: Annotated[tuple[LinkRssi, ...], Field(max_length=MAX_NEIGHBOURS)] = ()
    sensitivity_dbm: Dbm | None = None
    """The weakest beacon that the sensor would have decoded."""
    rounds_sent: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    rounds_heard: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    """The ids of the last rounds of beacons in which it listened to every slot."""
    clients: Annotated[tuple[AssociatedClient, ...], Field(max_length=MAX_CLIENTS_PER_AP)] = ()

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if not set(self.clear_channels).isdisjoint(found.channel for found in self.incumbents):
            raise ValueError("a channel is both clear and occupied")
        return self


class ProtocolVersionError(InputError):
    """The other end uses another version of the protocol."""


class Message(WireModel):
    """Base of the messages. Each has a `type` tag of its own."""

    version: Literal[1] = 1


class Report(Message):
    """From an agent: a heartbeat that also acknowledges commands and asks for a new lease."""

    type: Literal["report"] = "report"
    site_digest: Name
    ap: Name
    session: Name
    number: Count
    applied_order: CommandOrder = NO_ORDER
    """The last command that the radios have carried out."""
    on_air: BandsOnAir = ()
    fault: Text = ""
    leaving: bool = False
    measurements_number: Count = 0
    """Rises whenever the measurements change. They are repeated until a command names this number."""
    measurements: Measurements | None = None
    probes: ProbeReport | None = None


class Command(Message):
    """To an agent: every band that it may use, until `lease_s` after it sent the report `report_number`."""

    type: Literal["command"] = "command"
    ap: Name
    session: Name
    order: CommandOrder
    report_number: Count
    lease_s: Seconds
    grants: Annotated[tuple[TxBand, ...], Field(max_length=MAX_DATA_RADIOS)]
    measurements_number: Count
    received_s: SiteTime
    sent_s: SiteTime
    """With `received_s`, the two timestamps from which the agent estimates site time."""
    schedule: CycleSchedule
    slot: Count
    beacons: bool = True
    """False while a control channel on a TV channel is closed. It is on the wire only then."""
    probes: ProbeOrder | None = None

    @model_validator(mode="after")
    def _check_slot(self) -> Self:
        if not self.schedule.has_slot(self.slot):
            raise ValueError("the schedule has no such slot")
        return self


class BeaconKeyRequest(Message):
    """From an agent of a site with keys: asks for the key that authenticates beacons."""

    type: Literal["beacon-key-request"] = "beacon-key-request"


class BeaconKey(Message):
    """To an agent: the beacon key of the controller's run `epoch`, in hexadecimal."""

    type: Literal["beacon-key"] = "beacon-key"
    epoch: Count
    key: Annotated[str, Field(pattern=r"^[0-9a-f]{24}$", repr=False)]


class StatusRequest(Message):
    """From an operator: asks for the status, with the last `events` lines of the audit log."""

    type: Literal["status"] = "status"
    events: Annotated[int, Field(ge=0, le=MAX_EVENTS)] = 0


class RetuneRequest(Message):
    """From an operator: a manual grant. No bands means silence, and None automatic allocation."""

    type: Literal["retune"] = "retune"
    ap: Name
    bands: Annotated[tuple[BandEdges, ...], Field(max_length=MAX_DATA_RADIOS)] | None


class Reply(Message):
    """To an operator: the request succeeded."""

    type: Literal["reply"] = "reply"
    content: dict[str, Any] = Field(default_factory=dict)


class Refusal(Message):
    """To anyone: the message was rejected. `forbidden` means that the sender's key may not send it."""

    type: Literal["refusal"] = "refusal"
    reason: Text
    forbidden: bool = False


class _Versioned(BaseModel):
    """The one key that every version of the protocol has."""

    version: Count


AnyMessage: TypeAlias = (
    Report | Command | BeaconKeyRequest | BeaconKey | StatusRequest | RetuneRequest | Reply | Refusal
)
_MESSAGES: TypeAdapter[AnyMessage] = TypeAdapter(Annotated[AnyMessage, Field(discriminator="type")])


def refusal(reason: str, *, forbidden: bool = False) -> Refusal:
    """Return a `Refusal`, with the reason cut to one line that fits."""
    return Refusal(reason=as_text(reason), forbidden=forbidden)


def encode(message: Message) -> bytes:
    """Return a message as UTF-8 JSON."""
    fields = type(message).model_fields
    unused = {key for key in _LATER_KEYS & fields.keys() if getattr(message, key) == fields[key].default}
    return message.model_dump_json(exclude=unused).encode()


def decode(content: bytes) -> AnyMessage:
    """Parse and validate a message. Raise `InputError`, or its `ProtocolVersionError`, for a bad one."""
    try:
        message = _MESSAGES.validate_json(content, strict=True)
    except ValidationError as error:
        # If the version differs, say that, and not which key was the first to fail.
        _check_version(content)
        raise InputError(first_validation_error(error)) from None
    if "version" not in message.model_fields_set:
        raise InputError("version: Field required")
    return message


def _check_version(content: bytes) -> None:
    try:
        version = _Versioned.model_validate_json(content, strict=True).version
    except ValidationError:
        return
    if version != PROTOCOL_VERSION:
        cause = f"one end uses version {version} of the protocol, and the other version {PROTOCOL_VERSION}"
        raise ProtocolVersionError(cause, "Run the same release of wsradio on every machine.")
