"""The report of a saved `plan-site` result: its JSON, its GeoJSON or its table."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field

from measure.plans import format_channels
from wscore.files.documents import validate
from wscore.files.text import FilePath
from wscore.units import counted
from wsradio.pages.charts import Chart, Mark
from wsradio.pages.report import Decibels, ReportContent, SavedPart, SavedRules, SavedSpan

_MAP_ASPECT = 1.5
"""The map's width over its height, as style.css has it."""
_MAX_LABELLED = 40
_MAX_LINKS = 3000
_METRES_PER_DEGREE = 111_195.0
"""On a sphere of the earth's mean radius, which is close enough for a drawing."""
_LABEL_CLEARANCE = (13.0, 4.0)
"""Labels that are closer than this, in percent of the map's width and height, would overlap."""
_CHANNEL_RUN = re.compile(r"(\d{1,4})(?:[.,]0+\b)?(?:\s*[-–]\s*(\d{1,4}))?")
"""A channel, which a spreadsheet may write as 29.0, or a range of them."""
_Metres = Annotated[float, Field(ge=-1e9, le=1e9)]


class _SavedGrant(SavedSpan):
    ap: str
    channels: Annotated[tuple[int, ...], Field(min_length=1)]


class _SavedAp(SavedPart):
    id: str
    channels: tuple[int, ...]
    eirp_dbm: Decibels | None = None
    power_dbm: Decibels | None = None
    rate_mbps: float | None = None
    demand_mbps: float | None = None
    constrained_by: tuple[str, ...] = ()
    reason: str | None = None
    x_m: _Metres | None = None
    y_m: _Metres | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-360, le=360)] | None = None
    height_m: float | None = None
    radios: int | None = None
    antenna_gain_dbi: Decibels | None = None


class _SavedConflict(SavedPart):
    aps: tuple[str, str]
    basis: str = ""


class _SavedScan(SavedPart):
    source: str
    ap: str | None = None
    description: str | None = None
    time: str | None = None


class _SavedInputs(SavedPart):
    aps: str | None = None
    sense: tuple[_SavedScan, ...] = ()
    rssi_readings: int = 0


class _SavedModel(SavedPart):
    title: str
    measured: bool
    sigma_db: Decibels | None = None
    distance_exponent: float | None = None


class _SavedPlan(SavedPart):
    plan: str | None = None
    rules: SavedRules | None = None
    inputs: _SavedInputs = _SavedInputs()
    model: _SavedModel | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    usable_channels: tuple[int, ...] = ()
    gap: float | None = None
    proven: bool = False
    grants: tuple[_SavedGrant, ...]
    aps: Annotated[tuple[_SavedAp, ...], Field(min_length=1)]
    conflict_count: int | None = None
    conflicts: tuple[_SavedConflict, ...] = ()
    simulated: bool = False
    warnings: tuple[str, ...] = ()


class _SavedFeature(SavedPart):
    properties: dict[str, Any]


class _SavedMap(SavedPart):
    features: tuple[_SavedFeature, ...]


def site_report(document: Mapping[str, Any], origin: FilePath) -> ReportContent:
    """Return the report of a site's plan."""
    if "aps" not in document:
        # GeoJSON has each access point as the properties of a feature.
        features = validate(document, _SavedMap, origin).features
        document = {**document, "aps": [{"id": f.properties.get("ap")} | f.properties for f in features]}
    saved = validate(document, _SavedPlan, origin)
    unserved = [ap.id for ap in saved.aps if not ap.channels]
    served, used = len(saved.aps) - len(unserved), sorted({n for g in saved.grants for n in g.channels})
    who = f"{served:,} of {counted(len(saved.aps), 'access point')} {'has' if served == 1 else 'have'}"
    who = f"All {served:,} access points have" if served > 1 and not unserved else who
    answer = f"{who} a channel" + f", on {format_channels(used)}" * bool(used)
    by_ap: dict[str, list[_SavedGrant]] = {}
    for grant in saved.grants:
        by_ap.setdefault(grant.ap, []).append(grant)
    values = {
        "saved": saved,
        "unserved": unserved,
        "grants": by_ap,
        "map": _map(saved),
        "users": {n: [g.ap for g in saved.grants if n in g.channels] for n in used},
    }
    outcome = "inconclusive" if unserved else "pass"
    return ReportContent(
        "site", "Channel plan", f"{answer}.", outcome, saved.simulated, values, saved.warnings
    )


def table_as_document(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the table of a plan in the form of its JSON. An access point may have several rows."""
    aps: dict[Any, dict[str, Any]] = {}
    grants = []
    # A note under the table fills only one cell.
    for row in (row for row in rows if len(row) > 1):
        runs = _CHANNEL_RUN.findall(row.get("channels", ""))
        numbers = [number for first, last in runs for number in range(int(first), int(last or first) + 1)]
        others = [name.strip() for name in str(row.get("constrained_by", "")).split(";") if name.strip()]
        first = {**row, "id": row.get("ap"), "channels": [], "rate_mbps": 0.0, "constrained_by": others}
        ap = aps.setdefault(row.get("ap"), first)
        ap["channels"] += numbers
        ap["rate_mbps"] += row.get("rate_mbps") or 0.0
        grants += [{**row, "channels": numbers}] * bool(numbers)
    return {"aps": list(aps.values()), "grants": grants, "gap": rows[0].get("gap") if rows else None}


def _places_m(aps: Sequence[_SavedAp]) -> dict[str, tuple[float, float]]:
    """Return each access point's metres east and north. Those with no position are left out."""
    flat = {ap.id: (ap.x_m, ap.y_m) for ap in aps if ap.x_m is not None and ap.y_m is not None}
    fixes = {
        a.id: (a.latitude, a.longitude) for a in aps if a.latitude is not None and a.longitude is not None
    }
    if flat or not fixes:
        return flat
    north, east = next(iter(fixes.values()))
    across_m = _METRES_PER_DEGREE * math.cos(math.radians(north))
    return {
        name: (math.remainder(longitude - east, 360) * across_m, (latitude - north) * _METRES_PER_DEGREE)
        for name, (latitude, longitude) in fixes.items()
    }


def _map(saved: _SavedPlan) -> Chart | None:
    """Draw the access points to scale, with their channels and their conflicts."""
    if not (places := _places_m(saved.aps)):
        return None
    xs, ys = zip(*places.values(), strict=True)
    height_m = 1.25 * max(max(ys) - min(ys), (max(xs) - min(xs)) / _MAP_ASPECT, 10.0)
    unit, scale = ("km", 1e-3) if height_m > 3000 else ("m", 1.0)
    x, y, half = scale * (min(xs) + max(xs)) / 2, scale * (min(ys) + max(ys)) / 2, scale * height_m / 2
    x_range = x - _MAP_ASPECT * half, x + _MAP_ASPECT * half
    chart = Chart(x_range, (y - half, y + half), f"{unit} east", f"{unit} north").with_ticks()
    pairs = [c.aps for c in saved.conflicts] or [(a.id, name) for a in saved.aps for name in a.constrained_by]
    ends = [
        (places[a], places[b], (math.nan, math.nan)) for a, b in pairs[:_MAX_LINKS] if {a, b} <= places.keys()
    ]
    if points := [point for link in ends for point in link]:
        chart.add_line([scale * p[0] for p in points], [scale * p[1] for p in points], "link", "conflict")
    for ap in (ap for ap in saved.aps if ap.id in places):
        x, y = (scale * metres for metres in places[ap.id])
        style, text = ("dot", format_channels(ap.channels)) if ap.channels else ("dot busy", "none")
        chart.add_dot(x, y, style, f"{ap.id}: {text}")
        chart.legend[style] = "access point, with its channels" if ap.channels else "no channel"
        if len(places) <= _MAX_LABELLED:
            _add_clear_label(chart, x, y, f"{ap.id[:24]}: {text}")
    return chart


def _add_clear_label(chart: Chart, x: float, y: float, text: str) -> None:
    """Label a point on the first side that is clear of other labels. With none, it keeps only its tooltip."""
    across, down = _LABEL_CLEARANCE
    for right, lower in ((0, 0), (0, 1.3), (0.55, 0.6), (-0.55, 0.6)):
        label = Mark("", chart.x(x) + right * across, chart.y(y) + lower * down, text=text)
        if all(
            abs(label.x - other.x) >= across or abs(label.y - other.y) >= 0.7 * down for other in chart.labels
        ):
            chart.labels.append(label)
            return
