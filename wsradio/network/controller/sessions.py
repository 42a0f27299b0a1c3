"""What the controller knows of each agent, and the checks on its reports."""

from dataclasses import dataclass, field

from wsradio.network.messages import FOREIGN_CHANNEL, Measurements, Report
from wsradio.network.probe_messages import PROBING_SESSION
from wsradio.network.site import Site
from wsradio.network.values import TxBand

_TAKEOVER_HEARTBEATS = 2.5
"""A new session may replace one that has not left only after this many heartbeats of silence."""


@dataclass
class AgentSession:
    """One run of an agent: its latest report, which arrived at `heard_s`, and its latest grants."""

    report: Report
    heard_s: float
    measurements: Measurements | None = None
    measurements_number: int = 0
    online: bool = True
    logged_fault: str = ""
    granted: tuple[TxBand, ...] = ()
    beacons: bool = True
    waiting: dict[TxBand, str] = field(default_factory=dict)
    """The planned bands that it cannot have yet, each with the holder that has not released it."""

    @property
    def can_probe(self) -> bool:
        """Whether this run of the agent takes part in rounds of probes."""
        return self.report.session.endswith(PROBING_SESSION)


def rejection_reason(site: Site, agent: AgentSession | None, report: Report, now_s: float) -> str:
    """Return why a well-formed report is inconsistent with the site or with itself, or ""."""
    if report.ap not in site.access_points:
        return f"the site has no access point named '{report.ap}'"
    if report.site_digest != site.digest:
        return "its site file differs from ours in name, channels, rules, database, control channel or timers"
    recent = agent and agent.online and now_s < agent.heard_s + _TAKEOVER_HEARTBEATS * site.heartbeat_s
    if agent and recent and agent.report.session != report.session:
        return f"another agent reported for '{report.ap}' moments ago"
    if measured := report.measurements:
        named = {
            *measured.clear_channels,
            *(n for n, _ in measured.ambient_dbm),
            *(i.channel for i in measured.incumbents),
        }
        if foreign := named - site.sensed_channels.keys():
            return f"channel {min(foreign)} {FOREIGN_CHANNEL}"
        if any(link.name == report.ap for link in measured.neighbours):
            return "it claims to hear itself"
        for links in (measured.neighbours, measured.clients):
            if len({link.name for link in links}) < len(links):
                return "it lists a neighbour or a client twice"
    return ""


def replan_reason(before: Measurements | None, after: Measurements) -> str:
    """Return the change in an agent's measurements that calls for a new allocation now, or "".

    A change in levels alone waits for the periodic review.
    """
    if before is None:
        return "came into service" if after.clear_channels else ""
    same_radios = (before.radios, before.max_width_mhz) == (after.radios, after.max_width_mhz)
    if before.clear_channels != after.clear_channels or not same_radios:
        if after.clear_channels and not before.clear_channels:
            return "passed the availability check"
        return "changed its usable channels or radios"
    if not after.clear_channels:
        return ""
    if {c.name: c.demand_mbps for c in before.clients} != {c.name: c.demand_mbps for c in after.clients}:
        return "changed its demand"
    if {link.name for link in before.neighbours} != {link.name for link in after.neighbours}:
        return "hears other neighbours"
    if bool(before.rounds_heard) != bool(after.rounds_heard):
        return "has heard its first beacons"
    return ""
