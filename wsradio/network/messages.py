"""What an agent has measured, as its reports carry it."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator

from measure.findings import SignalKind
from wscore.errors import InputError
from wsradio.network.schedule import CycleSchedule
from wsradio.network.values import (
    MAX_RADIOS,
    BandsOnAir,
    Count,
    Dbm,
    FrequencySpan,
    Megahertz,
    Name,
    Seconds,
    Text,
    TxBand,
    WireModel,
    as_text,
    first_validation_error,
)

MAX_CLIENTS = 256
MAX_NEIGHBOURS = 1000
MAX_CHANNELS = 500
MAX_DEMAND_MBPS = 6000.0
REMEMBERED_ROUNDS = 10
PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 256 << 10
MAX_EVENTS = 10_000

CommandOrder: TypeAlias = tuple[Count, Count]
"""The controller's epoch, which rises each time that it starts, and the command's number within it."""
NO_ORDER: CommandOrder = (0, 0)
# Far past any real date, and still near enough for a float to tell one beacon slot from the next.
_SiteTime = Annotated[float, Field(ge=-1e11, le=1e11)]


class Incumbent(WireModel):
    channel: Count
    kind: SignalKind
    frequency_mhz: Megahertz


class LinkRssi(WireModel):
    """A control-channel frame from or to `name`: how strongly it was sent, and received."""

    name: Name
    power_dbm: Dbm
    rssi_dbm: Dbm

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        if self.rssi_dbm > self.power_dbm:
            raise ValueError("more power was received than was sent")
        return self


class AssociatedClient(LinkRssi):
    """An associated client, and how well it hears its access point."""

    demand_mbps: Annotated[float, Field(ge=0, le=MAX_DEMAND_MBPS)]


class Measurements(WireModel):
    radios: Annotated[int, Field(ge=0, le=MAX_RADIOS)]
    max_width_mhz: Megahertz
    clear_channels: Annotated[tuple[Count, ...], Field(max_length=MAX_CHANNELS)] = ()
    """The channels that have passed the availability check, and that the radios can use."""
    incumbents: Annotated[tuple[Incumbent, ...], Field(max_length=MAX_CHANNELS)] = ()
    ambient_dbm: Annotated[tuple[tuple[Count, Dbm], ...], Field(max_length=MAX_CHANNELS)] = ()
    neighbours: Annotated[tuple[LinkRssi, ...], Field(max_length=MAX_NEIGHBOURS)] = ()
    sensitivity_dbm: Dbm | None = None
    rounds_sent: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    rounds_heard: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    clients: Annotated[tuple[AssociatedClient, ...], Field(max_length=MAX_CLIENTS)] = ()

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if not set(self.clear_channels).isdisjoint(found.channel for found in self.incumbents):
            raise ValueError("a channel is both clear and occupied")
        return self


class ProtocolVersionError(InputError):
    """A peer speaks another version of the protocol."""


class Message(WireModel):
    version: Literal[1] = 1


class Report(Message):
    """From an agent: its heartbeat, its acknowledgement and its request for a new lease, all in one."""

    type: Literal["report"] = "report"
    site_digest: Name
    ap: Name
    session: Name
    number: Count
    applied_order: CommandOrder = NO_ORDER
    on_air: BandsOnAir = ()
    fault: Text = ""
    leaving: bool = False
    measurements_number: Count = 0
    """Rises whenever the measurements change. They are repeated until a command names this number."""
    measurements: Measurements | None = None


class Command(Message):
    """To an agent: all that it may send, until `lease_s` after it sent the report `report_number`."""

    type: Literal["command"] = "command"
    ap: Name
    session: Name
    order: CommandOrder
    report_number: Count
    lease_s: Seconds
    grants: Annotated[tuple[TxBand, ...], Field(max_length=MAX_RADIOS)]
    measurements_number: Count
    received_s: _SiteTime
    sent_s: _SiteTime
    schedule: CycleSchedule
    slot: Count

    @model_validator(mode="after")
    def _check_slot(self) -> Self:
        if not self.schedule.has_slot(self.slot):
            raise ValueError("the schedule has no such slot")
        return self


class StatusRequest(Message):
    type: Literal["status"] = "status"
    events: Annotated[int, Field(ge=0, le=MAX_EVENTS)] = 0


class RetuneRequest(Message):
    """`bands` of None hands the access point back to the allocator, and no bands silence it."""

    type: Literal["retune"] = "retune"
    ap: Name
    bands: Annotated[tuple[FrequencySpan, ...], Field(max_length=MAX_RADIOS)] | None


class Reply(Message):
    type: Literal["reply"] = "reply"
    content: dict[str, Any] = Field(default_factory=dict)


class Refusal(Message):
    """`forbidden` is about who asked; otherwise the fault lies in what was asked."""

    type: Literal["refusal"] = "refusal"
    reason: Text
    forbidden: bool = False


class _Versioned(BaseModel):
    """All that every version of the protocol has in common."""

    version: Count


AnyMessage: TypeAlias = Report | Command | StatusRequest | RetuneRequest | Reply | Refusal
_MESSAGES: TypeAdapter[AnyMessage] = TypeAdapter(Annotated[AnyMessage, Field(discriminator="type")])


def refusal(reason: str, *, forbidden: bool = False) -> Refusal:
    return Refusal(reason=as_text(reason), forbidden=forbidden)


def encode(message: Message) -> bytes:
    return message.model_dump_json().encode()


def decode(content: bytes) -> AnyMessage:
    try:
        message = _MESSAGES.validate_json(content, strict=True)
    except ValidationError as error:
        # Another version may differ in any way, and its first odd key would be a poor explanation.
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
        cause = f"one end speaks version {version} of the protocol, and the other version {PROTOCOL_VERSION}"
        raise ProtocolVersionError(cause, "Run the same release of wsradio on every machine.")
