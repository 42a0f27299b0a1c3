"""The channels that each access point may use: from results of `sense` and lists, under the rules."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict

from measure.findings import State
from measure.plans import ChannelPlan
from measure.rules import Rules, apply_rules
from wscore.arguments import parameter
from wscore.errors import FileError
from wscore.files.documents import Document, refuse_newer, validate
from wscore.files.json_toml import read_mapping
from wscore.files.saved_tables import read_saved_table
from wscore.files.text import FilePath
from wscore.results import RESULT_VERSION
from wsradio.planning.channel_lists import read_channel_list, read_channel_table
from wsradio.planning.config import PlanSiteConfig
from wsradio.planning.sources import head_text

_EDGE_TOLERANCE_MHZ = 0.001


class _SavedPart(Document):
    """A part of a result of `sense`. Keys that planning does not need are ignored."""

    model_config = ConfigDict(extra="ignore")


def _kinds(signals: Any) -> Any:
    """Return the kinds of a channel's signals, from its JSON or from the cell of a table."""
    if isinstance(signals, list):
        return [signal.get("kind") if isinstance(signal, dict) else signal for signal in signals]
    return [word.partition("@")[0] for word in str(signals).split()]


class _SavedChannel(_SavedPart):
    """One channel. In a table that only lists channels, each is vacant."""

    channel: int
    state: State = "vacant"
    usable: bool | None = None
    max_eirp_dbm: float | None = None
    low_mhz: float | None = None
    low_hz: float | None = None
    signals: Annotated[tuple[str, ...], BeforeValidator(_kinds)] = ()
    reason: str | None = None
    simulated: bool = False


class _SavedRules(_SavedPart):
    name: str


class SavedSense(_SavedPart):
    """What planning needs of a result of `sense`."""

    channels: tuple[_SavedChannel, ...]
    plan: str | None = None
    rules: _SavedRules | None = None
    description: str = ""
    time: str | None = None
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    failure: str | None = None


@dataclass(frozen=True)
class ChannelSource:
    """One scan, result or list, and the AP that it is for. With no AP, it is for those that have none."""

    label: str
    ap: str | None
    content: SavedSense = field(repr=False)

    @property
    def simulated(self) -> bool:
        """Whether it comes from a simulated radio."""
        return self.content.simulated or any(saved.simulated for saved in self.content.channels)


def listed_channels(plan: ChannelPlan, wanted: str | int | Iterable[int]) -> SavedSense:
    """Return a list of free channels in the form of a result."""
    channels = tuple(_SavedChannel(channel=channel.number) for channel in plan.select(wanted))
    return SavedSense(channels=channels, description="a list of channels")


def read_saved_sense(path: FilePath) -> SavedSense | None:
    """Read a saved result or log of `sense`, or a table of channels. Return None for any other file."""
    if head_text(path).startswith("{"):
        content = read_mapping(path)
        if "channels" not in content:
            raise FileError(path, "this is not a result of sense", "Save one with sense and its JSON option.")
        refuse_newer(content, RESULT_VERSION, path)
        return validate(content, SavedSense, path)
    rows = None if read_channel_list(path) else _saved_rows(path) or read_channel_table(path)
    if not rows:
        return None
    content = {"channels": rows, "description": "a table of channels", "plan": rows[0].get("plan")}
    return validate(content, SavedSense, path)


def _saved_rows(path: FilePath) -> list[dict[str, Any]] | None:
    """Return the rows of a table or a log that `sense` saved, or None for any other file."""
    rows = None
    # A workbook with other columns may be a scan.
    with suppress(FileError):
        rows = read_saved_table(path, ("channel",), ("max_eirp_dbm", "low_mhz", "low_hz"))
    columns = {name for row in rows or () for name in row}
    if not rows or not ({"low_mhz", "low_hz"} & columns and {"state", "usable"} & columns):
        return None
    # A blank cell must not open a channel.
    blank = {name: value for name, value in (("state", "unknown"), ("usable", False)) if name in columns}
    return [blank | row for row in rows]


def check_plan(source: ChannelSource, plan: ChannelPlan) -> None:
    """Refuse a result whose channels are not those of the plan."""
    edges_mhz = {channel.number: channel.low_hz / 1e6 for channel in plan.channels}
    for saved in source.content.channels:
        low_mhz = saved.low_mhz if saved.low_hz is None else saved.low_hz / 1e6
        planned_mhz = edges_mhz.get(saved.channel)
        if planned_mhz is None or abs((low_mhz or planned_mhz) - planned_mhz) > _EDGE_TOLERANCE_MHZ:
            cause = f"its channel {saved.channel} is not a channel of the plan '{plan.name}'"
            fix = f"Give the plan that it was made with: {parameter('plan', source.content.plan)}."
            raise FileError(source.label, cause, fix)


def eirp_limits_dbm(
    sources: Sequence[ChannelSource], plan: ChannelPlan, rules: Rules | None, config: PlanSiteConfig
) -> dict[int, float]:
    """Return the EIRP limit of each channel that the sources and the rules allow. It is inf if none is known.

    A channel must be usable in some source, and neither occupied nor closed in any.
    """
    by_number: dict[int, list[_SavedChannel]] = {}
    for source in sources:
        for saved in source.content.channels:
            by_number.setdefault(saved.channel, []).append(saved)
    states: Mapping[int, State] = {number: _joint_state(found) for number, found in by_number.items()}
    microphones_only = [
        number
        for number, found in by_number.items()
        if all(saved.usable or (set(saved.signals) == {"microphone"} and not saved.reason) for saved in found)
    ]
    permissions = apply_rules(
        plan, rules, states, microphones_only=microphones_only, device=config.device, rural=config.rural
    )
    limits_dbm = {}
    for number, permission in permissions.items():
        found = by_number[number]
        if permission.usable and not any(c.usable is False and c.state == "vacant" for c in found):
            caps_dbm = [permission.max_eirp_dbm]
            if rules:
                caps_dbm += [
                    rules.eirp_limit_dbm(permission.channel, device=config.device, rural=config.rural)
                ]
            # A result of sense holds the limits of a portable device. A typed table may hold a database's.
            caps_dbm += [c.max_eirp_dbm for c in found if config.device == "portable" or not _is_sensed(c)]
            limits_dbm[number] = min((dbm for dbm in caps_dbm if dbm is not None), default=math.inf)
    return limits_dbm


def _is_sensed(saved: _SavedChannel) -> bool:
    return saved.low_mhz is not None or saved.low_hz is not None


def _joint_state(found: list[_SavedChannel]) -> State:
    """Return a channel's state for the rules. One with only faint signals is occupied, but usable."""
    states = {"vacant" if saved.usable else saved.state for saved in found}
    return "occupied" if "occupied" in states else "vacant" if "vacant" in states else "unknown"
