"""What an agent has measured, as its reports carry it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from measure.findings import SignalKind
from wsradio.network.protocol.values import MAX_RADIOS, Count, Dbm, Megahertz, Name, Part

MAX_CLIENTS = 256
MAX_NEIGHBOURS = 1000
MAX_CHANNELS = 500
MAX_DEMAND_MBPS = 6000.0
REMEMBERED_ROUNDS = 10


class Incumbent(Part):
    channel: Count
    kind: SignalKind
    frequency_mhz: Megahertz


class Reception(Part):
    """A control-channel frame from or to `name`: how strongly it was sent, and received."""

    name: Name
    power_dbm: Dbm
    rssi_dbm: Dbm

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        if self.rssi_dbm > self.power_dbm:
            raise ValueError("more power was received than was sent")
        return self


class Member(Reception):
    """An associated client, and how well it hears its access point."""

    demand_mbps: Annotated[float, Field(ge=0, le=MAX_DEMAND_MBPS)]


class Measurements(Part):
    radios: Annotated[int, Field(ge=0, le=MAX_RADIOS)]
    max_width_mhz: Megahertz
    clear_channels: Annotated[tuple[Count, ...], Field(max_length=MAX_CHANNELS)] = ()
    """The channels that have passed the availability check, and that the radios can use."""
    incumbents: Annotated[tuple[Incumbent, ...], Field(max_length=MAX_CHANNELS)] = ()
    ambient_dbm: Annotated[tuple[tuple[Count, Dbm], ...], Field(max_length=MAX_CHANNELS)] = ()
    neighbours: Annotated[tuple[Reception, ...], Field(max_length=MAX_NEIGHBOURS)] = ()
    sensitivity_dbm: Dbm | None = None
    rounds_sent: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    rounds_heard: Annotated[tuple[Count, ...], Field(max_length=REMEMBERED_ROUNDS)] = ()
    clients: Annotated[tuple[Member, ...], Field(max_length=MAX_CLIENTS)] = ()

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if not set(self.clear_channels).isdisjoint(found.channel for found in self.incumbents):
            raise ValueError("a channel is both clear and occupied")
        return self
