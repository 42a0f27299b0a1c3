"""A site's status, in the terminal."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from rich.text import Text

from measure.plans import format_channels
from wscore.units import format_duration, from_db
from wsradio.api.network.status import StatusResult
from wsradio.cli import output
from wsradio.network.controller.state.store import Event

_HEALTH_STYLES = {"ok": "green", "checking": "yellow"}
_MOST_NEIGHBOURS = 4


def show_status(status: StatusResult) -> None:
    working = sum(agent["health"] not in ("offline", "never heard") for agent in status.agents)
    title = f"{status.site}{' (simulated)' if status.simulated else ''}"
    output.say(
        f"{title}: {working} of {len(status.agents)} agents online, {len(status.grants)} grants", "bold"
    )
    for label, text in _overview(status):
        output.say(Text.assemble((f"{label:<10}", "dim"), output.printable(text)))
    output.say()
    _show_agents(status)
    if status.events:
        output.say()
    for row in status.events:
        when = f"{row['time_utc'][11:19]}Z {row['kind']:<9} "
        output.say(Text.assemble((when, "dim"), output.printable(" ".join(str(Event(**row)).splitlines()))))


def _overview(status: StatusResult) -> Iterator[tuple[str, str]]:
    groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for channel in status.channels:
        power = f"{from_db(channel['power_dbm']):.2g} mW" if channel["state"] == "open" else ""
        groups[channel["state"]][channel["incumbent"] or power].append(channel["channel"])
    for state in ("open", "checking", "occupied", "closed"):
        parts = [
            format_channels(numbers) + (f" ({what})" if what else "")
            for what, numbers in groups[state].items()
        ]
        if parts:
            yield state.capitalize(), "; ".join(parts)
    yield "Database", _database(status.database)
    quiet = "; all are silent now, for sensing" if status.quiet else ""
    yield (
        "Running",
        f"{format_duration(status.uptime_s)}; {status.rejected_messages} messages rejected{quiet}",
    )


def _database(database: dict[str, Any]) -> str:
    if database["kind"] != "paws":
        return {"list": "a static list", "none": "none: sensing alone"}[database["kind"]]
    text = "PAWS, no valid answer"
    if database["expires_in_s"]:
        age, left = (format_duration(database[key]) for key in ("age_s", "expires_in_s"))
        text = f"PAWS, asked {age} ago, good for {left}"
    return f"{text}; {database['failure']}" if database["failure"] else text


def _show_agents(status: StatusResult) -> None:
    neighbours: dict[str, Counter[str]] = defaultdict(Counter)
    for one, other in (pair for space in status.whitespaces for pair in space["conflicts"]):
        neighbours[one][other] += 1
        neighbours[other][one] += 1
    granted: dict[str, list[str]] = defaultdict(list)
    sending: dict[str, list[str]] = defaultdict(list)
    for rows, by_ap in ((status.grants, granted), (status.radios, sending)):
        for row in rows:
            by_ap[row["ap"]].append(f"{row['low_mhz']:g}-{row['high_mhz']:g}")
    table = output.table(
        "AP", "Health", "Granted, MHz", "On the air", ">Clients", ">Asks", ">Has", "Conflicts"
    )
    for agent in status.agents:
        name = agent["ap"]
        rivals = [
            other + "*" * (count < len(status.whitespaces)) for other, count in neighbours[name].items()
        ]
        table.add_row(
            output.printable(name),
            Text(agent["health"], _HEALTH_STYLES.get(agent["health"], "red")),
            ", ".join(granted[name]) or "-",
            "yes" if sending[name] and sending[name] == granted[name] else ", ".join(sending[name]) or "no",
            str(len(agent["clients"])),
            "" if agent["demand_mbps"] is None else f"{agent['demand_mbps']:g}",
            f"{agent['rate_mbps']:.0f}",
            output.printable(", ".join(rivals)) if len(rivals) <= _MOST_NEIGHBOURS else f"{len(rivals)} APs",
        )
    output.console().print(table)
    partial = any(
        count < len(status.whitespaces) for counts in neighbours.values() for count in counts.values()
    )
    output.say(
        "Asks and Has are in Mbit/s." + partial * " A conflict marked * holds in only some whitespaces.",
        "dim",
    )
    for agent in status.agents:
        if agent["note"]:
            output.say(f"{agent['ap']}: {agent['note']}")
