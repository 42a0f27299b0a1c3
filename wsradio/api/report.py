"""`report`: one HTML file from a monitor's store, an occupancy log or a saved result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from measure.occupancy.summary import OccupancySummary, summarise
from wscore.errors import FileError, issue_warning
from wscore.files.documents import refuse_newer
from wscore.files.json_toml import read_mapping
from wscore.files.output import check_writable, write_text
from wscore.files.tables import XLSX_SIGNATURE
from wscore.files.text import FilePath, read_head, text_encoding
from wscore.results import RESULT_VERSION, Result
from wsradio.api.monitor import MonitorResult
from wsradio.monitoring.log import is_log, read_log
from wsradio.monitoring.sensor import SensorHistory
from wsradio.monitoring.store import is_database, read_store

if TYPE_CHECKING:
    from wsradio.pages.report import ReportContent

# A saved result is known by these keys. Its report is the function KIND_report in wsradio.pages.report_KIND.
_KINDS = {
    "sense": {"channels", "whitespaces", "plan"},
    "mask": {"verdict", "margins"},
    "pathloss": {"distance_exponent"},
}
_SOURCES = (
    "Give a monitor's store, an occupancy log, or what sense, mask, calibrate-pathloss or plan-site "
    "saved as JSON."
)
_NOT_HTML = (".pdf", ".png", ".svg", ".json", ".csv", ".xlsx", ".docx", ".md", ".sqlite")
_OPENS_AN_OBJECT = re.compile(r"^\s*\{", re.MULTILINE)


@dataclass(frozen=True)
class ReportResult(Result):
    """A report, and its answer."""

    kind: str
    """occupancy, sense, mask, pathloss or site."""
    title: str
    answer: str
    output: Path | None
    simulated: bool
    occupancy: OccupancySummary | None = field(repr=False)
    """The ranking and the clear stretches of a store or a log."""
    html: str = field(repr=False)

    def _document(self) -> dict[str, Any]:
        shown = {name: value for name, value in vars(self).items() if name != "html"}
        return shown | {"occupancy": self.occupancy and self.occupancy.to_json()}


def report(
    source: FilePath | Result, *, output: FilePath | None = None, title: str | None = None
) -> ReportResult:
    """Make a report: one HTML file that loads nothing else, and prints well.

    It gives the answer first, then plots, tables, equipment, calibration, method and limits.

    Args:
        source: A monitor's store, which may be in use; an occupancy log; or a result of `monitor`, `sense`,
            `watch`, `mask`, `calibrate_pathloss` or `plan_site`, as the object or as a file of its JSON.
        output: The .html file to write. Without it, the report is only in the result's `html`.
        title: The heading. By default, the kind of report.

    Example:
        >>> found = wsradio.sense("examples/scan.csv")
        >>> print(wsradio.report(found, output="report.html", title="Town hall").answer)
        5 of 10 channels are usable: 25-26, 29, 31, 33.
    """
    source = source.store if isinstance(source, MonitorResult) else source
    if output is not None:
        check_writable(output, *([] if isinstance(source, Result) else [source]))
        if Path(output).suffix.lower() in _NOT_HTML:
            fix = "End the name in .html. For a PDF, print the report from a browser."
            raise FileError(output, "a report is always HTML", fix)
    summary: OccupancySummary | None = None
    notes: list[str] = []
    if isinstance(source, Result):
        origin, content = "a result in Python", _result_report(source.to_json(), type(source).__name__)
    elif _is_json(source):
        origin, content = Path(source).name, _result_report(read_mapping(source), source)
    else:
        from wsradio.pages.report_occupancy import occupancy_report

        sensors = _read_sensors(source, notes)
        origin, summary = Path(source).name, summarise([sensor.occupancy for sensor in sensors])
        content = occupancy_report(sensors, summary)
    title = (title or "").strip() or content.subject
    html = content.html(title, origin, notes)
    if output is not None:
        write_text(output, html)
    written = None if output is None else Path(output)
    return ReportResult(content.kind, title, content.answer, written, content.simulated, summary, html)


def _is_json(path: FilePath) -> bool:
    """Whether a line near the start opens an object. Warnings may have been saved above it."""
    head = read_head(path, 1 << 13)
    encoding = text_encoding(head)
    return bool(encoding and _OPENS_AN_OBJECT.search(head.decode(encoding, "replace")))


def _read_sensors(path: FilePath, notes: list[str]) -> list[SensorHistory]:
    """Return the sensors of a store or a log. A warning about the file goes to `notes` too."""
    if is_database(path):
        if not (sensors := read_store(path)):
            raise FileError(path, "the store has no sweeps yet", "Let the monitor run.")
        return sensors
    if not (read_head(path).startswith(XLSX_SIGNATURE) or is_log(path)):
        fix = f"{_SOURCES} A scan or a recording goes to sense first."
        raise FileError(path, "wsradio cannot make a report of this file", fix)
    sensors, warning = read_log(path)
    if warning:
        notes.append(warning)
        issue_warning(warning)
    return sensors


def _result_report(document: Mapping[str, Any], origin: FilePath) -> "ReportContent":
    refuse_newer(document, RESULT_VERSION, origin)
    for kind, keys in _KINDS.items():
        if keys <= document.keys():
            make = getattr(import_module(f"wsradio.pages.report_{kind}"), f"{kind}_report")
            content: ReportContent = make(document, origin)
            return content
    if {"store", "sensors"} <= document.keys():
        raise FileError(origin, "this is only a monitor's summary", f"Give its store, {document['store']}.")
    raise FileError(origin, "wsradio has no report of this kind of result", _SOURCES)
