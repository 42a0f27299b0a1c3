"""TV channel plans: the frequencies of each channel, and lists of channels as people write them."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from measure.tv import TV_SYSTEMS, TvSystem
from wscore.arguments import DEFAULT_PLAN, parameter
from wscore.errors import FileError, InputError
from wscore.files.built_in import BuiltInFiles
from wscore.files.documents import Document, read_document
from wscore.files.text import FilePath
from wscore.units import FrequencySpan

MAX_CHANNELS = 10_000
HIGHEST_MHZ = 100_000
EDGE_TOLERANCE_HZ = 1.0
PLANS = BuiltInFiles(
    "plans", Path(__file__).parent / "data" / "plans", {"uk": "eu", "gb": "eu", "europe": "eu", "usa": "us"}
)
RULES = BuiltInFiles(
    "rules",
    Path(__file__).parent / "data" / "rules",
    {"icasa": "za", "ofcom": "uk", "gb": "uk", "ised": "ca"},
)
_CHANNEL_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?", re.ASCII)


@dataclass(frozen=True, order=True)
class Channel(FrequencySpan):
    """A TV channel's number and edges."""

    number: int
    low_hz: float
    high_hz: float

    def adjoins(self, other: "Channel") -> bool:
        """Whether the two channels share an edge."""
        return min(abs(self.high_hz - other.low_hz), abs(self.low_hz - other.high_hz)) <= EDGE_TOLERANCE_HZ


@dataclass(frozen=True)
class ChannelPlan:
    """The TV channels of a country or region."""

    name: str
    channels: tuple[Channel, ...]
    """In order of frequency."""
    title: str = ""
    rules: str | None = None
    """The name or path of the white-space rules for this plan, if there are any."""
    reserved: Mapping[int, str] = field(default_factory=dict, hash=False)
    """The channels that carry no television today, and what they are kept for."""
    built_in: bool = field(default=False, compare=False)
    systems: tuple[TvSystem, ...] = TV_SYSTEMS
    """The digital television that is broadcast there, which sensing must reach the thresholds for."""

    @property
    def broadcast_channels(self) -> tuple[Channel, ...]:
        """The channels that are not reserved."""
        return tuple(channel for channel in self.channels if channel.number not in self.reserved)

    @cached_property
    def _by_number(self) -> dict[int, Channel]:
        return {channel.number: channel for channel in self.channels}

    def channel(self, number: int) -> Channel:
        """Return the channel of a number, or raise an error that lists the plan's channels."""
        if number in self._by_number:
            return self._by_number[number]
        numbers = format_channels(self._by_number)
        raise InputError(
            f"the plan '{self.name}' has no channel {repr(number) if isinstance(number, str) else number}",
            f"It has {numbers}; {parameter('plan')} chooses another.",
        )

    def select(self, wanted: str | int | Iterable[int]) -> tuple[Channel, ...]:
        """Return the channels given as text like `21-36,38`, or as numbers. A range may span missing ones."""
        if isinstance(wanted, str):
            ranges = parse_channel_ranges(wanted)
        else:
            ranges = [(n, n) for n in (wanted if isinstance(wanted, Iterable) else [wanted])]
        if not ranges:
            raise InputError("no channel is named", "Write channels like 21-36,38.")
        for end in sorted({end for ends in ranges for end in ends}):
            self.channel(end)
        return tuple(c for c in self.channels if any(first <= c.number <= last for first, last in ranges))

    def touching(self, low_hz: float, high_hz: float) -> tuple[Channel, ...]:
        """Return the channels that overlap a span by more than an edge."""
        return tuple(c for c in self.channels if c.low_hz < high_hz and c.high_hz > low_hz)

    def neighbours(self, channel: Channel) -> tuple[Channel, ...]:
        """Return the channels that share an edge with this one."""
        at = bisect_left(self.channels, channel.low_hz, key=lambda other: other.low_hz)
        return tuple(other for other in self.channels[max(at - 1, 0) : at + 2] if other.adjoins(channel))


def parse_channel_ranges(text: str) -> list[tuple[int, int]]:
    """Parse text like `21-36,38` into pairs of first and last number."""
    ranges = []
    plain = re.sub(r"\s*[-\N{MINUS SIGN}\N{EN DASH}]\s*", "-", text)
    for part in filter(None, re.split(r"[,;\s]+", plain)):
        if not (match := _CHANNEL_RANGE.fullmatch(part)):
            raise InputError(f"'{text[:80]}' is not a list of channels", "Write it like 21-36,38.")
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise InputError(f"the channels '{part}' run backwards", f"Write {last}-{first}.")
        ranges.append((first, last))
    return ranges


def format_channels(numbers: Iterable[int]) -> str:
    """Write channel numbers like `21-36, 38`, which `ChannelPlan.select` reads."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


class _ChannelBlock(Document):
    """In a plan file: adjacent channels of equal width, the first of which starts at `low_mhz`."""

    first: Annotated[int, Field(ge=0, lt=10**9)]
    last: Annotated[int, Field(ge=0, lt=10**9)]
    low_mhz: Annotated[float, Field(ge=0.001, le=HIGHEST_MHZ)]
    width_mhz: Annotated[float, Field(ge=0.01, le=1000)]
    reserved: str = ""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.last < self.first:
            raise InputError(f"last ({self.last}) comes before first ({self.first})", "Swap them.")
        return self

    def channels(self) -> list[Channel]:
        """Return the block's channels, with edges rounded to whole hertz."""
        count = self.last - self.first + 1
        edges_hz = [float(round((self.low_mhz + i * self.width_mhz) * 1e6)) for i in range(count + 1)]
        return [Channel(self.first + i, *edges) for i, edges in enumerate(pairwise(edges_hz))]


class _ChannelPlanFile(Document):
    """The content of a plan file. docs/rules.md describes the keys."""

    version: Literal[1] = 1
    name: str = ""
    title: str = ""
    rules: str | None = None
    systems: Annotated[tuple[TvSystem, ...], Field(min_length=1)] = TV_SYSTEMS
    blocks: Annotated[tuple[_ChannelBlock, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if sum(block.last - block.first + 1 for block in self.blocks) > MAX_CHANNELS:
            raise InputError(f"the plan is over the limit of {MAX_CHANNELS:,} channels", "Check each `last`.")
        for before, after in pairwise(sorted(self.blocks, key=lambda block: block.first)):
            if after.first <= before.last:
                raise InputError(f"channel {after.first} is given twice", "Number each channel once.")
        for lower, upper in pairwise(self.channels()):
            if upper.low_hz < lower.high_hz - EDGE_TOLERANCE_HZ:
                cause = f"channels {lower.number} and {upper.number} overlap"
                raise InputError(cause, "Check low_mhz, which is the lower edge of a block's first channel.")
        return self

    def channels(self) -> list[Channel]:
        """Return the channels of all blocks, in order of frequency."""
        return sorted((c for block in self.blocks for c in block.channels()), key=lambda c: c.low_hz)


def load_plan(name_or_path: FilePath = DEFAULT_PLAN) -> ChannelPlan:
    """Load a plan by name (`us`, `ca`, `eu`, `za`, `ke`, `au`, `jp`, `br`), or from a TOML or JSON file."""
    path = PLANS.locate(name_or_path)
    content = read_document(path, _ChannelPlanFile, version=1)
    reserved = {c.number: b.reserved for b in content.blocks if b.reserved for c in b.channels()}
    rules = content.rules or None
    if rules and rules not in RULES:
        try:
            rules = str(RULES.locate(rules, beside=path.resolve().parent))
        except InputError as error:
            raise FileError(path, error.cause, error.fix, place="rules") from None
    name = content.name or path.stem
    channels, built_in = tuple(content.channels()), path.parent == PLANS.folder
    return ChannelPlan(name, channels, content.title or name, rules, reserved, built_in, content.systems)
