"""Chooses the cycle that the site runs on.

A site with a dongle has short quiet periods, over which each agent spreads its sweep. An agent of an earlier
release needs all of its sweep in one. So while any is in service, all keep the long cycle of the timers.
"""

from pydantic import TypeAdapter

from wsradio.network.controller.store import StateStore
from wsradio.network.messages import SPREADING_SESSION, Report
from wsradio.network.schedule import CycleSchedule, make_schedule
from wsradio.network.site import Site

_SAVED_NAMES = TypeAdapter(set[str])


class SiteCycle:
    """The schedule in force. The earlier agents' names are saved, so that a restart does not change it."""

    def __init__(self, site: Site, state: StateStore) -> None:
        self._site, self._state, self._long = site, state, site.schedule
        self._with_sensor: set[str] = set()
        if site.has_short_cycle:
            timers = site.settings.timers
            self._long = make_schedule(
                list(site.access_points), timers.cycle_s, timers.quiet_s, timers.guard_s
            )
            self._with_sensor = {name for name, ap in site.access_points.items() if ap.sensor}
        saved = state.load_value("earlier agents", _SAVED_NAMES.validate_python) or set()
        self._earlier = saved & self._with_sensor

    @property
    def lengthened(self) -> bool:
        """Whether an earlier agent keeps the site from its short cycle."""
        return bool(self._earlier)

    @property
    def schedule(self) -> CycleSchedule:
        """The schedule that commands carry."""
        return self._long if self._earlier else self._site.schedule

    @property
    def warning(self) -> str:
        """What the operator should do, or ""."""
        if not self._earlier:
            return ""
        return (
            f"The agent of {min(self._earlier)} is of an earlier release. Upgrade it for short quiet periods."
        )

    def receive(self, report: Report) -> None:
        """Take in which release an agent is of."""
        earlier = report.ap in self._with_sensor and SPREADING_SESSION not in report.session
        if earlier != (report.ap in self._earlier):
            self._earlier ^= {report.ap}
            self._state.save_value("earlier agents", sorted(self._earlier))
