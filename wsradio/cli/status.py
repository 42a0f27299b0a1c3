"""`wsradio status` and `wsradio retune`."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import fields
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.text import Text

from wscore.errors import ExitStatus
from wscore.units import counted, format_duration, from_db
from wsradio.api.config import DEFAULT_STATUS_EVENTS
from wsradio.cli import options, output

if TYPE_CHECKING:
    from wsradio.api.status import StatusResult

_HEALTH_STYLES = {"ok": "green", "checking": "yellow"}
_MAX_NEIGHBOURS = 4


def status(
    site: options.Site,
    events: Annotated[
        int, typer.Option("--events", metavar="COUNT", help="How much of the audit log to show.")
    ] = DEFAULT_STATUS_EVENTS,
    key: options.Key = None,
    as_json: options.Json = False,
) -> None:
    """Show a running site's channels, grants and agents.

    Example: wsradio status examples/site/site.toml --events 50
    """
    from wsradio.api.status import status as ask

    result = ask(site, key=key, events=events)
    if as_json:
        output.print_json(result)
    else:
        _print_status(result)


def _print_status(status: "StatusResult") -> None:
    from wsradio.api.status import NOT_REPORTING
    from wsradio.network.controller.store import AuditEvent

    working = sum(agent["health"] not in NOT_REPORTING for agent in status.agents)
    title = f"{_one_line(status.site)}{' (simulated)' if status.simulated else ''}"
    counts = f"{working} of {len(status.agents)} agents online, {counted(len(status.grants), 'grant')}"
    output.say(f"{title}: {counts}", "bold")
    for label, text in _overview(status):
        output.say(Text.assemble((f"{label:<10}", "dim"), _one_line(text)))
    output.say()
    _print_agents(status)
    for warning in status.warnings:
        output.say(_one_line(warning), "dim")
    if status.events:
        output.say()
    for row in status.events:
        when = f"{datetime.fromisoformat(row['time_utc']):%Y-%m-%d %H:%M:%S}Z {row['kind']:<9} "
        event = AuditEvent(**{field.name: row[field.name] for field in fields(AuditEvent)})
        output.say(Text.assemble((when, "dim"), _one_line(str(event))))


def _one_line(text: str) -> str:
    """Make text from another machine safe to print: no control characters, and no line of its own."""
    return output.printable(" ".join(text.splitlines()))


def _overview(status: "StatusResult") -> Iterator[tuple[str, str]]:
    """Yield the labelled lines for the channels in each state, the database and the uptime."""
    from measure.plans import format_channels

    groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for channel in status.channels:
        power = (
            f"{float(format(from_db(channel['max_eirp_dbm']), '.2g')):g} mW"
            if channel["state"] == "open"
            else ""
        )
        groups[channel["state"]][channel["incumbent"] or channel["reason"] or power].append(
            channel["channel"]
        )
    for state in ("open", "checking", "occupied", "closed"):
        parts = [
            format_channels(numbers) + (f" ({what})" if what else "")
            for what, numbers in groups[state].items()
        ]
        if parts:
            yield state.capitalize(), "; ".join(parts)
    yield "Database", _database(status.database)
    if (probes := status.probes) and probes["readings"]:
        parted = {tuple(pair) for space in status.whitespaces for pair in space["parted"]}
        found = (
            f"{counted(probes['readings'], 'reading')} let {counted(len(parted), 'more pair')} share channels"
        )
        yield "Probes", f"{found}; {probes['airtime_share']:.2%} of the time so far"
    quiet = "; all are silent now, for sensing" if status.quiet else ""
    rejected = f"{counted(status.rejected_messages, 'message')} rejected"
    yield "Running", f"{format_duration(status.uptime_s)}; {rejected}{quiet}"


def _database(database: dict[str, Any]) -> str:
    if database["kind"] != "paws":
        return {"list": "a static list", "none": "none: sensing alone"}[database["kind"]]
    text = "PAWS, no valid answer"
    if database["expires_in_s"]:
        age, left = (format_duration(database[key]) for key in ("age_s", "expires_in_s"))
        text = f"PAWS, asked {age} ago, good for {left}"
    return f"{text}; {database['failure']}" if database["failure"] else text


def _print_agents(status: "StatusResult") -> None:
    from measure.plans import format_channels

    conflicts, granted, sending = _conflicts(status), _bands(status.grants), _bands(status.radios)
    headers = "AP", "Health", "Channels", "MHz", "On the air", ">Clients", ">Asks", ">Has", "Conflicts"
    table, channels = output.table(*headers), _granted_channels(status)
    for agent in status.agents:
        name = agent["ap"]
        names = [other + marks for other, marks in conflicts[name].items()]
        table.add_row(
            _one_line(name),
            Text(agent["health"], _HEALTH_STYLES.get(agent["health"], "red")),
            format_channels(channels[name]) or "-",
            ", ".join(granted[name]) or "-",
            "yes" if sending[name] and sending[name] == granted[name] else ", ".join(sending[name]) or "no",
            str(len(agent["clients"])),
            "" if agent["demand_mbps"] is None else f"{agent['demand_mbps']:g}",
            f"{agent['rate_mbps']:.0f}",
            _one_line(", ".join(names)) if len(names) <= _MAX_NEIGHBOURS else f"{len(names)} APs",
        )
    output.console().print(table)
    legend = "Asks and Has are in Mbit/s, and Has is predicted."
    all_marks = "".join(marks for others in conflicts.values() for marks in others.values())
    if any(conflicts.values()):
        legend += " A conflict marked ? is assumed, and the others are measured in the TV channels."
    if "*" in all_marks:
        legend += " A conflict marked * holds in only some whitespaces."
    output.say(legend, "dim")
    for agent in status.agents:
        if agent["note"]:
            output.say(_one_line(f"{agent['ap']}: {agent['note']}"))


def _conflicts(status: "StatusResult") -> dict[str, dict[str, str]]:
    """For each access point, those that it conflicts with: ? marks assumed, and * not in every whitespace."""
    counts, measured = (
        Counter(tuple(sorted(pair)) for space in status.whitespaces for pair in space.get(key, ()))
        for key in ("conflicts", "measured_conflicts")
    )
    conflicts: dict[str, dict[str, str]] = defaultdict(dict)
    for (one, other), count in counts.items():
        marks = "?" * (measured[one, other] < count) + "*" * (count < len(status.whitespaces))
        conflicts[one][other] = conflicts[other][one] = marks
    return conflicts


def _granted_channels(status: "StatusResult") -> dict[str, list[int]]:
    by_ap: dict[str, list[int]] = defaultdict(list)
    centres_mhz = {row["channel"]: (row["low_mhz"] + row["high_mhz"]) / 2 for row in status.channels}
    for row in status.grants:
        by_ap[row["ap"]] += [n for n, mhz in centres_mhz.items() if row["low_mhz"] < mhz < row["high_mhz"]]
    return by_ap


def _bands(rows: list[dict[str, Any]]) -> dict[str, list[str]]:
    by_ap: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        by_ap[row["ap"]].append(f"{row['low_mhz']:g}-{row['high_mhz']:g}")
    return by_ap


def retune(
    site: options.Site,
    ap: Annotated[str, typer.Argument(metavar="AP", help="The access point.", show_default=False)],
    channels: Annotated[
        str | None,
        typer.Option("--channels", metavar="LIST", help="Such as 21-22,29: one radio to each run."),
    ] = None,
    off: Annotated[bool, typer.Option("--off", help="Keep it silent.")] = False,
    auto: Annotated[bool, typer.Option("--auto", help="Hand it back to the allocator.")] = False,
    key: options.Key = None,
    as_json: options.Json = False,
) -> None:
    """Grant an access point channels by hand.

    The grant is validated like any other, neighbours are moved first, and the radios are read back.

    Example: wsradio retune examples/site/site.toml lobby --channels 24-25
    """
    from wsradio.api.status import NOT_REPORTING
    from wsradio.api.status import retune as run

    with output.progress("Retuning"):
        result = run(site, ap, channels, off=off, auto=auto, key=key)
    name = f"{result.ap}{' (simulated)' if result.simulated else ''}"
    bands = ", ".join(f"{sent.low_mhz:g}-{sent.high_mhz:g} MHz" for sent in result.radios) or "silence"
    if as_json:
        output.print_json(result)
    elif auto:
        output.say(f"{name} is back with the allocator.")
    elif result.confirmed:
        output.say(f"{name} reads back {bands}, and stays so until --auto.")
    elif result.note in NOT_REPORTING:
        output.say(f"The order is saved for {name}, but its agent is not reporting, so nothing is read back.")
        output.say("An agent that has lost the controller goes silent when its lease ends.")
    else:
        why = f" ({result.note})" if result.note else ""
        output.say(f"The order is saved, but {name} has not retuned yet: it reads back {bands}{why}.")
    if not result.confirmed:
        raise typer.Exit(ExitStatus.INCONCLUSIVE)
