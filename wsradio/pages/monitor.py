"""The monitor's page. The server draws it, and live.js fetches it again and swaps the parts that changed."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from markupsafe import Markup

from measure.occupancy.history import to_ms
from measure.occupancy.summary import summarise
from wsradio.monitoring.status import SensorStatus
from wsradio.monitoring.store import MonitorStore
from wsradio.pages.occupancy import SensorView
from wsradio.pages.rendering import TEMPLATES, render
from wsradio.pages.server import Route, file_route


class MonitorPage:
    """Draws the page. A sensor's part is drawn once for each sweep, however many people look."""

    def __init__(self, store: MonitorStore, statuses: Callable[[], Sequence[SensorStatus]]) -> None:
        self._store, self._statuses = store, statuses
        self._parts: dict[int, tuple[str, Markup]] = {}

    def routes(self) -> dict[str, Route]:
        """Return the routes of the page and its files."""
        files = {f"/{name}": file_route(TEMPLATES / name) for name in ("style.css", "live.js")}
        return files | {"/": lambda: (self.html().encode(errors="backslashreplace"), "text/html")}

    def html(self) -> str:
        """Return the page as it is now."""
        with self._store.lock:
            statuses = self._statuses()
            return render(
                "monitor.html",
                statuses=statuses,
                parts=[self._part(number, status) for number, status in enumerate(statuses, 1)],
                summary=summarise([status.history.occupancy for status in statuses]),
                store=self._store,
                now_ms=to_ms(datetime.now(UTC)),
            )

    def _part(self, number: int, status: SensorStatus) -> Markup:
        history = status.history.occupancy
        version = f"{history.sweeps}-{history.end_ms}-{status.state}"
        if self._parts.get(number, ("",))[0] != version:
            view = SensorView(status.history, is_live=status.state == "up")
            html = render("monitor_sensor.html", number=number, version=version, status=status, view=view)
            self._parts[number] = version, Markup(html)
        return self._parts[number][1]
