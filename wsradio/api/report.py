"""`report`: one HTML file from a monitor's store, an occupancy log or a saved result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from measure.occupancy.summary import OccupancySummary, summarise
from wscore.errors import FileError, issue_warning
from wscore.files.documents import refuse_newer
from wscore.files.json_toml import read_mapping
from wscore.files.output import check_writable, write_text
from wscore.files.saved_tables import read_saved_table
from wscore.files.table_rows import open_sheet
from wscore.files.tables import XLSX_SIGNATURE
from wscore.files.text import FilePath, read_head, text_encoding
from wscore.results import RESULT_VERSION, Result
from wsradio.api.monitor import MonitorResult
from wsradio.monitoring.log import LOG_WORDS, read_log
from wsradio.monitoring.sensor import SensorHistory
from wsradio.monitoring.store import is_database, read_store

if TYPE_CHECKING:
    from wsradio.pages.report import ReportContent

# A saved result is known by these keys. Its report is the function KIND_report in wsradio.pages.report_KIND.
_KINDS = (
    ("sense", {"channels", "whitespaces", "plan"}),
    ("mask", {"verdict", "margins"}),
    ("pathloss", {"distance_exponent"}),
    ("pathloss", {"frequency_exponent"}),
    ("site", {"grants", "aps"}),
    ("site", {"grants", "features"}),
)
_HEAD_BYTES, _HEAD_ROWS = 1 << 13, 25
# A saved table is known by the first columns, and has numbers in the others.
_TABLES = {
    "site": (
        {"ap", "channels", "low_mhz"},
        "low_mhz high_mhz eirp_dbm power_dbm rate_mbps demand_mbps latitude longitude x_m y_m gap",
    ),
    "mask": (
        {"verdict", "mask", "unit"},
        "margin_db frequency_mhz allowed bandwidth_khz channel_power version",
    ),
}
_SOURCES = (
    "Give a monitor's store, an occupancy log, or what sense, mask, calibrate-pathloss or plan-site saved."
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
            `watch`, `mask`, `calibrate_pathloss` or `plan_site`, as the object or as a saved file.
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
    elif (document := _read_result(source)) is not None:
        origin, content = Path(source).name, _result_report(document, source)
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


def _read_result(path: FilePath) -> Mapping[str, Any] | None:
    """Return a saved result as its JSON has it, or None if the file is not one."""
    if is_database(path):
        return None
    if _is_json(path):
        return read_mapping(path)
    names = _words_at_the_top(path)
    for kind, (columns, numbers) in _TABLES.items():
        if names >= columns and (rows := read_saved_table(path, columns, numbers.split())):
            document: dict[str, Any] = import_module(f"wsradio.pages.report_{kind}").table_as_document(rows)
            return document
    if {"term", "value"} <= names:
        from calibration.pathloss.model_table import read_model_table

        return read_model_table(path)
    return None


def _words_at_the_top(path: FilePath) -> set[str]:
    """Return the words in the first rows of a workbook or a text file, which include its columns' names."""
    head = read_head(path, _HEAD_BYTES)
    if head.startswith(XLSX_SIGNATURE):
        with open_sheet(path, None) as rows:
            text = " ".join(cell for _, row in islice(rows, _HEAD_ROWS) for cell in row)
    else:
        text = head.decode(text_encoding(head) or "ascii", "replace")
    return set(re.findall(r"[a-z_]+", text.lower()))


def _is_json(path: FilePath) -> bool:
    """Whether a line near the start opens an object. Warnings may have been saved above it."""
    head = read_head(path, _HEAD_BYTES)
    encoding = text_encoding(head)
    return bool(encoding and _OPENS_AN_OBJECT.search(head.decode(encoding, "replace")))


def _read_sensors(path: FilePath, notes: list[str]) -> list[SensorHistory]:
    """Return the sensors of a store or a log. A warning about the file goes to `notes` too."""
    if is_database(path):
        if not (sensors := read_store(path)):
            raise FileError(path, "the store has no sweeps yet", "Let the monitor run.")
        return sensors
    if not _words_at_the_top(path) >= LOG_WORDS:
        fix = f"{_SOURCES} A scan or a recording goes to sense first."
        raise FileError(path, "wsradio cannot make a report of this file", fix)
    sensors, warning = read_log(path)
    if warning:
        notes.append(warning)
        issue_warning(warning)
    return sensors


def _result_report(document: Mapping[str, Any], origin: FilePath) -> "ReportContent":
    refuse_newer(document, RESULT_VERSION, origin)
    for kind, keys in _KINDS:
        if keys <= document.keys():
            make = getattr(import_module(f"wsradio.pages.report_{kind}"), f"{kind}_report")
            content: ReportContent = make(document, origin)
            return content
    if {"store", "sensors"} <= document.keys():
        raise FileError(origin, "this is only a monitor's summary", f"Give its store, {document['store']}.")
    raise FileError(origin, "wsradio has no report of this kind of result", _SOURCES)
