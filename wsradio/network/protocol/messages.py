"""Everything that crosses the bus. docs/protocol.md describes it."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from measure.sensing.report import SignalKind
from wscore.errors import InputError

MAX_MESSAGE_BYTES = 256 << 10
MAX_RADIOS = 8
MAX_CLIENTS = 256
MAX_NEIGHBOURS = 1000
MAX_CHANNELS = 500
MAX_DEMAND_MBPS = 6000.0
MAX_TEXT_CHARACTERS = 500
MAX_EVENTS = 10_000
REMEMBERED_ROUNDS = 10
LOWEST_DBM, HIGHEST_DBM = -174.0, 40.0

Count = Annotated[int, Field(ge=0, lt=2**53)]
Name = Annotated[str, Field(min_length=1, max_length=32)]
Text = Annotated[str, Field(max_length=MAX_TEXT_CHARACTERS)]
Dbm = Annotated[float, Field(ge=LOWEST_DBM, le=HIGHEST_DBM)]
Megahertz = Annotated[float, Field(gt=0, le=100_000)]
Seconds = Annotated[float, Field(gt=0, le=86_400)]
Version: TypeAlias = tuple[Count, Count]
"""The controller's epoch, which rises each time that it starts, and the command's number within it."""


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Span(Part):
    low_mhz: Megahertz
    high_mhz: Megahertz

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise ValueError("high_mhz is not above low_mhz")
        return self

    def overlaps(self, other: "Span") -> bool:
        return self.low_mhz < other.high_mhz - 1e-6 and other.low_mhz < self.high_mhz - 1e-6

    def covers(self, other: "Span") -> bool:
        return self.low_mhz <= other.low_mhz + 1e-3 and other.high_mhz <= self.high_mhz + 1e-3

    def __str__(self) -> str:
        return f"{self.low_mhz:g}-{self.high_mhz:g} MHz"


class Band(Span):
    """What one radio sends, or may send. The power is EIRP."""

    power_dbm: Dbm

    def within(self, grant: "Band") -> bool:
        return grant.covers(self) and self.power_dbm <= grant.power_dbm + 0.05


Bands = Annotated[tuple[Band, ...], Field(max_length=2 * MAX_RADIOS)]


class Incumbent(Part):
    channel: Count
    kind: SignalKind
    frequency_mhz: Megahertz


class Link(Part):
    """A control-channel frame from or to `name`: how strongly it was sent, and received."""

    name: Name
    power_dbm: Dbm
    rssi_dbm: Dbm

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        if self.rssi_dbm > self.power_dbm:
            raise ValueError("more power was received than was sent")
        return self


class Member(Link):
    """An associated client, and how well it hears its access point."""

    demand_mbps: Annotated[float, Field(ge=0, le=MAX_DEMAND_MBPS)]


class Measurements(Part):
    radios: Annotated[int, Field(ge=0, le=MAX_RADIOS)]
    max_width_mhz: Megahertz
    clear: Annotated[tuple[Count, ...], Field(max_length=MAX_CHANNELS)] = ()
    """The channels that have passed the availability check, and that the radios can use."""
    incumbents: Annotated[tuple[Incumbent, ...], Field(max_length=MAX_CHANNELS)] = ()
    ambient_dbm: Annotated[tuple[tuple[Count, Dbm], ...], Field(max_length=MAX_CHANNELS)] = ()
    neighbours: Annotated[tuple[Link, ...], Field(max_length=MAX_NEIGHBOURS)] = ()
    sensitivity_dbm: Dbm | None = None
    rounds_sent: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    rounds_heard: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    clients: Annotated[tuple[Member, ...], Field(max_length=MAX_CLIENTS)] = ()

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if not set(self.clear).isdisjoint(found.channel for found in self.incumbents):
            raise ValueError("a channel is both clear and occupied")
        return self


class Schedule(Part):
    """The cycle that a whole site keeps to. `timetable` turns it into times."""

    cycle_s: Seconds
    quiet_s: Seconds
    guard_s: Seconds
    slot_s: Seconds
    slots: Annotated[int, Field(ge=1, lt=2**16)]
    turns: Annotated[int, Field(ge=1, lt=2**16)]
    """How many cycles it takes for every access point to have had a slot."""


class Message(Part):
    version: Literal[1] = 1


class Report(Message):
    """From an agent: its heartbeat, its acknowledgement and its request for a new lease, all in one."""

    type: Literal["report"] = "report"
    site: Name
    ap: Name
    session: Name
    number: Count
    applied: Version = (0, 0)
    on_air: Bands = ()
    fault: Text = ""
    leaving: bool = False
    measured: Count = 0
    """Rises whenever the measurements change. They are repeated until a command names this number."""
    measurements: Measurements | None = None


class Command(Message):
    """To an agent: all that it may send, until `lease_s` after it sent the report numbered `answers`."""

    type: Literal["command"] = "command"
    ap: Name
    session: Name
    order: Version
    answers: Count
    lease_s: Seconds
    grants: Bands
    measured: Count
    received_s: float
    sent_s: float
    schedule: Schedule
    slot: Count


class StatusRequest(Message):
    type: Literal["status"] = "status"
    events: Annotated[int, Field(ge=0, le=MAX_EVENTS)] = 20


class RetuneRequest(Message):
    """`bands` of None hands the access point back to the allocator, and no bands silence it."""

    type: Literal["retune"] = "retune"
    ap: Name
    bands: Annotated[tuple[Span, ...], Field(max_length=MAX_RADIOS)] | None


class Reply(Message):
    type: Literal["reply"] = "reply"
    content: dict[str, Any] = {}


class Refusal(Message):
    """`forbidden` is about who asked; otherwise the fault lies in what was asked."""

    type: Literal["refusal"] = "refusal"
    reason: Text
    forbidden: bool = False


AnyMessage: TypeAlias = Report | Command | StatusRequest | RetuneRequest | Reply | Refusal
_MESSAGES: TypeAdapter[AnyMessage] = TypeAdapter(Annotated[AnyMessage, Field(discriminator="type")])


def refusal(reason: str, *, forbidden: bool = False) -> Refusal:
    return Refusal(reason=as_text(reason), forbidden=forbidden)


def as_text(text: str) -> str:
    return text.encode(errors="replace").decode()[:MAX_TEXT_CHARACTERS]


def as_dbm(level_dbm: float) -> float:
    """A measured level as messages carry it."""
    return round(min(max(level_dbm, LOWEST_DBM), HIGHEST_DBM), 1)


def encode(message: Message) -> bytes:
    return message.model_dump_json().encode()


def decode(content: bytes) -> AnyMessage:
    try:
        return _MESSAGES.validate_json(content, strict=True)
    except ValidationError as error:
        raise InputError(first_fault(error)) from None


def first_fault(error: ValidationError) -> str:
    fault = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(str(step)[:40] for step in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ")[:200]
    return f"{place}: {cause}" if place else cause
