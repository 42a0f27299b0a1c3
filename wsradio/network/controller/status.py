"""The controller's view of the site, as `wsradio status` and the page show it."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from alloc.objectives import rates_mbps
from alloc.problem import Grant
from wsradio.network.controller.planner import demand_mbps
from wsradio.network.controller.sessions import AgentSession
from wsradio.network.controller.state_machine import Controller
from wsradio.network.values import as_text


def site_status(controller: Controller, now_s: float, events: int) -> dict[str, Any]:
    site, plan = controller.site, controller.plan
    leased = [(name, band) for name, peer in controller.peers.items() for band in peer.granted]
    # Of what is leased, since a planned grant that waits for a neighbour carries nothing yet.
    predicted_mbps = rates_mbps(plan.problem, (Grant(name, b.low_mhz, b.high_mhz) for name, b in leased))
    rates = dict(zip(plan.problem.ap_index, predicted_mbps.tolist(), strict=True))
    return {
        "site": site.settings.name,
        "simulated": site.simulated,
        "rules": site.rules.name,
        "settings_digests": site.settings_digests,
        "uptime_s": round(now_s - controller.started_s, 1),
        "quiet": now_s % site.schedule.cycle_s < site.schedule.quiet_s,
        "rejected_messages": controller.rejected,
        "database": controller.spectrum.permission.to_json(now_s),
        "channels": _channel_rows(controller),
        "agents": [_agent_row(controller, name, rates.get(name, 0.0), now_s) for name in site.access_points],
        "grants": [{"ap": name, **dict(band)} for name, band in leased],
        "radios": [
            {"ap": name, **dict(band)}
            for name, peer in controller.peers.items()
            for band in (peer.report.on_air if peer.online else ())
        ],
        "whitespaces": [
            {"low_mhz": space.low_mhz, "high_mhz": space.high_mhz, "conflicts": space.conflicts}
            for space in plan.problem.whitespaces
        ],
        "warnings": [*filter(None, [controller.site_warning]), *plan.warnings],
        "events": [asdict(event) for event in controller.state.events(events)],
    }


def _channel_rows(controller: Controller) -> list[dict[str, Any]]:
    spectrum = controller.spectrum
    online = [peer.measurements for peer in controller.peers.values() if peer.online and peer.measurements]
    clear_at = Counter(number for found in online for number in found.clear_channels)
    rows, site = [], controller.site
    for channel in sorted((*site.channels.values(), *site.left_out), key=lambda channel: channel.low_hz):
        number = channel.number
        heard_by = spectrum.sightings.get(number, {})
        if heard_by:
            state = "occupied"
        elif number not in spectrum.powers_dbm:
            state = "closed"
        else:
            state = "open" if clear_at[number] else "checking"
        kinds = Counter(sighting.incumbent.kind for sighting in heard_by.values())
        rows.append(
            {
                "channel": number,
                "low_mhz": channel.low_hz / 1e6,
                "high_mhz": channel.high_hz / 1e6,
                "state": state,
                "reason": site.left_out.get(channel) or spectrum.closed_because(number),
                "max_eirp_dbm": spectrum.powers_dbm.get(number),
                "incumbent": kinds.most_common(1)[0][0] if kinds else None,
                "heard_by": sorted(heard_by),
                "agents_clear": clear_at[number],
            }
        )
    return rows


def _agent_row(controller: Controller, name: str, rate_mbps: float, now_s: float) -> dict[str, Any]:
    peer, entry = controller.peers.get(name), controller.site.access_points[name]
    found = peer.measurements if peer else None
    manual = controller.pins.get(name)
    return {
        "ap": name,
        "health": _health(peer),
        "report_age_s": peer and round(now_s - peer.heard_s, 2),
        "fault": peer.report.fault if peer else "",
        "radios": found.radios if found else None,
        "clients": [client.name for client in found.clients] if found else [],
        "demand_mbps": demand_mbps(entry, found) if found else None,
        "rate_mbps": round(rate_mbps, 1),
        "manual": None if manual is None else [dict(span) for span in manual],
        "note": _note(controller, name, peer),
        "waiting": [{**dict(band), "held_by": who} for band, who in peer.waiting.items()] if peer else [],
        "position_m": entry.position_m,
    }


def _note(controller: Controller, name: str, peer: AgentSession | None) -> str:
    notes = []
    if peer:
        notes += [peer.report.fault, *(f"{band} waits for {who}" for band, who in peer.waiting.items())]
    if name in controller.pins:
        suspended = controller.plan.suspended.get(name)
        notes.append(f"manual grant suspended: {suspended}" if suspended else "set by hand")
    if peer and peer.online and not (peer.granted or peer.waiting) and controller.pins.get(name) != ():
        notes.append(f"no grant: {_why_no_grant(controller, name, peer)}")
    return "; ".join(as_text(note).rstrip(".") for note in notes if note)


def _why_no_grant(controller: Controller, name: str, peer: AgentSession) -> str:
    if not controller.spectrum.powers_dbm:
        return "every channel is closed"
    if not (peer.measurements and peer.measurements.clear_channels):
        return "no channel that it may use has passed the availability check"
    return controller.plan.unserved.get(name, "the next allocation is awaited")


def _health(peer: AgentSession | None) -> str:
    if peer is None:
        return "never-heard"
    if not peer.online:
        return "offline"
    if peer.report.fault:
        return "fault"
    return "ok" if peer.measurements and peer.measurements.clear_channels else "checking"
