"""The messages that cross the bus. docs/protocol.md describes them."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator

from wscore.errors import InputError
from wsradio.network.protocol.measurements import Measurements
from wsradio.network.protocol.timetable import Schedule
from wsradio.network.protocol.values import (
    MAX_RADIOS,
    Band,
    BandsOnAir,
    Count,
    Name,
    Part,
    Seconds,
    Span,
    Text,
    as_text,
    first_fault,
)

PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 256 << 10
MAX_EVENTS = 10_000

Order: TypeAlias = tuple[Count, Count]
"""The controller's epoch, which rises each time that it starts, and the command's number within it."""
NO_ORDER: Order = (0, 0)
# Far past any real date, and still near enough for a float to tell one beacon slot from the next.
_SiteTime = Annotated[float, Field(ge=-1e11, le=1e11)]


class OtherVersionError(InputError):
    """A peer speaks another version of the protocol."""


class Message(Part):
    version: Literal[1] = 1


class Report(Message):
    """From an agent: its heartbeat, its acknowledgement and its request for a new lease, all in one."""

    type: Literal["report"] = "report"
    site_digest: Name
    ap: Name
    session: Name
    number: Count
    applied_order: Order = NO_ORDER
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
    order: Order
    report_number: Count
    lease_s: Seconds
    grants: Annotated[tuple[Band, ...], Field(max_length=MAX_RADIOS)]
    measurements_number: Count
    received_s: _SiteTime
    sent_s: _SiteTime
    schedule: Schedule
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
    bands: Annotated[tuple[Span, ...], Field(max_length=MAX_RADIOS)] | None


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
        raise InputError(first_fault(error)) from None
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
        raise OtherVersionError(cause, "Run the same release of wsradio on every machine.")
