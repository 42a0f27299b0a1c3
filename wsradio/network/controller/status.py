"""The status document that `wsradio status` and the page show. docs/protocol.md lists its keys."""

from collections import Counter
from dataclasses import asdict
from itertools import chain, repeat
from typing import Any

from alloc.conflict_graph import MAX_LISTED_CONFLICTS
from alloc.objectives import rates_mbps
from alloc.problem import Grant
from measure.plans import Channel
from wsradio.network.controller.planner import demand_mbps
from wsradio.network.controller.sessions import AgentSession
from wsradio.network.controller.state_machine import Controller
from wsradio.network.site import Site
from wsradio.network.values import as_text


def site_status(controller: Controller, now_s: float, events: int) -> dict[str, Any]:
    """Return the status, with the last `events` lines of the audit log."""
    site, plan, schedule = controller.site, controller.plan, controller.cycle.schedule
    leased = [(name, band) for name, agent in controller.agents.items() for band in agent.granted]
    # Rates count only what is leased: a planned grant that waits for a neighbour carries nothing yet.
    predicted_mbps = rates_mbps(plan.problem, (Grant(name, b.low_mhz, b.high_mhz) for name, b in leased))
    rates = dict(zip(plan.problem.ap_index, predicted_mbps.tolist(), strict=True))
    return {
        "site": site.settings.name,
        "simulated": site.simulated,
        "rules": site.rules.name,
        "settings_digests": site.settings_digests,
        "uptime_s": round(now_s - controller.started_s, 1),
        "quiet": schedule.has_quiet_periods and now_s % schedule.cycle_s < schedule.quiet_s,
        "rejected_messages": controller.rejected,
        "database": controller.channels.database.to_json(now_s),
        "channels": _channel_rows(controller),
        "agents": [_agent_row(controller, name, rates.get(name, 0.0), now_s) for name in site.access_points],
        "grants": [{"ap": name, **dict(band)} for name, band in leased],
        "radios": [
            {"ap": name, **dict(band)}
            for name, agent in controller.agents.items()
            for band in (agent.report.on_air if agent.online else ())
        ],
        "whitespaces": [
            {
                "low_mhz": space.low_mhz,
                "high_mhz": space.high_mhz,
                "conflicts": space.conflicts[:MAX_LISTED_CONFLICTS],
                "conflict_count": len(space.conflicts),
                "measured_conflicts": measured,
                "parted": parted,
            }
            for space, measured, parted in zip(
                plan.problem.whitespaces,
                chain(plan.measured, repeat(())),
                chain(plan.parted, repeat(())),
                strict=False,
            )
        ],
        "probes": controller.probes.to_json(now_s),
        "warnings": [
            *filter(None, [controller.site_warning, _power_warning(site), controller.cycle.warning]),
            *controller.channels.database.warnings,
            *plan.warnings,
        ],
        "events": [asdict(event) for event in controller.state.events(events)],
    }


def _power_warning(site: Site) -> str:
    """Say so if the rules leave the power to a database, and the site's list of channels gives none."""
    database = site.settings.database
    if (
        not site.rules.power.from_database
        or not database
        or database.url
        or database.max_eirp_dbm is not None
    ):
        return ""
    return "Only a database can give the power here, so 40 mW may be too much. Set database.max_eirp_dbm."


def _channel_rows(controller: Controller) -> list[dict[str, Any]]:
    channels = controller.channels
    online = [
        agent.measurements for agent in controller.agents.values() if agent.online and agent.measurements
    ]
    clear_at = Counter(number for measured in online for number in measured.clear_channels)
    rows, site = [], controller.site
    for channel in sorted((*site.channels.values(), *site.left_out), key=lambda channel: channel.low_hz):
        number = channel.number
        heard_by = channels.incumbents.get(number, {})
        if heard_by:
            state = "occupied"
        elif number not in channels.powers_dbm or channel in site.left_out:
            state = "closed"
        else:
            state = "open" if clear_at[number] else "checking"
        kinds = Counter(reported.incumbent.kind for reported in heard_by.values())
        rows.append(
            {
                "channel": number,
                "low_mhz": channel.low_hz / 1e6,
                "high_mhz": channel.high_hz / 1e6,
                "state": state,
                "reason": _channel_reason(controller, channel),
                "max_eirp_dbm": None if channel in site.left_out else channels.powers_dbm.get(number),
                "incumbent": kinds.most_common(1)[0][0] if kinds else None,
                "heard_by": sorted(heard_by),
                "open_to": [ap for ap, own in channels.ap_powers_dbm.items() if heard_by and number in own],
                "agents_clear": clear_at[number],
            }
        )
    return rows


def _channel_reason(controller: Controller, channel: Channel) -> str:
    """Return why a channel is not granted. For the control channel, add why beacons may not use it."""
    site, number = controller.site, channel.number
    closed = controller.channels.closed_because(number) if number in site.sensed_channels else ""
    return ", and ".join(filter(None, (site.left_out.get(channel), closed)))


def _agent_row(controller: Controller, name: str, rate_mbps: float, now_s: float) -> dict[str, Any]:
    agent, entry = controller.agents.get(name), controller.site.access_points[name]
    measured = agent.measurements if agent else None
    manual = controller.manual_grants.get(name)
    return {
        "ap": name,
        "health": _health(agent),
        "report_age_s": agent and round(now_s - agent.heard_s, 2),
        "fault": agent.report.fault if agent else "",
        "radios": measured.radios if measured else None,
        "clients": [client.name for client in measured.clients] if measured else [],
        "demand_mbps": demand_mbps(entry, measured) if measured else None,
        "rate_mbps": round(rate_mbps, 1),
        "manual": None if manual is None else [dict(span) for span in manual],
        "note": _note(controller, name, agent),
        "waiting": [{**dict(band), "held_by": who} for band, who in agent.waiting.items()] if agent else [],
        "position_m": controller.site.locations[name].position_m,
        "database": controller.channels.database.to_json(now_s, name),
    }


def _note(controller: Controller, name: str, agent: AgentSession | None) -> str:
    """Return an access point's fault, what it waits for, its manual grant and why it has no grant."""
    notes = []
    if agent:
        notes += [agent.report.fault, *(f"{band} waits for {who}" for band, who in agent.waiting.items())]
        notes.append("" if agent.beacons else "no beacons: the control channel is closed")
    if name in controller.manual_grants:
        suspended = controller.plan.suspended.get(name)
        notes.append(f"manual grant suspended: {suspended}" if suspended else "set by hand")
    if (
        agent
        and agent.online
        and not (agent.granted or agent.waiting)
        and controller.manual_grants.get(name) != ()
    ):
        notes.append(f"no grant: {_why_no_grant(controller, name, agent)}")
    return "; ".join(as_text(note).rstrip(".") for note in notes if note)


def _why_no_grant(controller: Controller, name: str, agent: AgentSession) -> str:
    channels = controller.channels
    if not channels.ap_powers_dbm[name]:
        reasons = dict.fromkeys(channels.closed_because(number, name) for number in controller.site.channels)
        return (
            f"every channel is closed ({next(iter(reasons))})"
            if len(reasons) == 1
            else "every channel is closed"
        )
    if not (agent.measurements and agent.measurements.clear_channels):
        return "no channel that it may use has passed the availability check"
    return controller.plan.unserved.get(name, "the next allocation is awaited")


def _health(agent: AgentSession | None) -> str:
    if agent is None:
        return "never-heard"
    if not agent.online:
        return "offline"
    if agent.report.fault:
        return "fault"
    return "ok" if agent.measurements and agent.measurements.clear_channels else "checking"
