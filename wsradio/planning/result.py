"""What `plan_site` returns, and its forms as JSON, a table and GeoJSON."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from alloc.result import AllocationChange, Cause
from measure.plans import ChannelPlan, format_channels
from measure.rules import Rules
from wscore.errors import FileError, InputError, suggest
from wscore.files.output import write_json
from wscore.files.text import FilePath
from wscore.results import RESULT_VERSION, Columns, PlottableResult, TabularResult

Basis = Literal["measured", "modelled", "assumed"]


@dataclass(frozen=True)
class ChannelGrant:
    """Adjacent whole channels for one radio of an access point."""

    ap: str
    channels: tuple[int, ...]
    low_mhz: float
    high_mhz: float
    eirp_dbm: float
    """In each channel."""
    power_dbm: float
    """What the transmitter is set to: the EIRP less the antenna's gain."""
    rate_mbps: float


@dataclass(frozen=True)
class PlannedAp:
    """One access point: what the table gave, and what the plan gives it."""

    id: str
    channels: tuple[int, ...]
    eirp_dbm: float | None
    """The highest of its grants, or None if it has none. So is `power_dbm`."""
    power_dbm: float | None
    rate_mbps: float
    demand_mbps: float
    constrained_by: tuple[str, ...]
    """Those that it conflicts with and that hold a channel it may use: up to 20, the strongest first."""
    conflict_count: int
    usable_channels: tuple[int, ...]
    cause: Cause | None
    """With no grant, why: as a fixed word here, and as a sentence in `reason`."""
    reason: str | None
    x_m: float | None
    """With latitudes, this is metres east of the site's centre, and `y_m` metres north."""
    y_m: float | None
    latitude: float | None
    longitude: float | None
    height_m: float | None
    radios: int
    antenna_gain_dbi: float


@dataclass(frozen=True)
class PlannedConflict:
    """Two access points that may not share a channel in at least one whitespace."""

    aps: tuple[str, str]
    basis: Basis
    distance_m: float | None
    excess_db: float | None
    """How far the interference may be over the threshold, with the margin. None if it is assumed."""


@dataclass(frozen=True)
class PlanSiteResult(TabularResult, PlottableResult):
    """The channels, power and expected rate of each access point, and what the plan was made from.

    `to_dataframe()` has a row for each grant, and one for each access point without any. `plot()` draws a
    map with the conflicts and the channels.
    """

    grants: tuple[ChannelGrant, ...]
    aps: tuple[PlannedAp, ...]
    conflicts: tuple[PlannedConflict, ...] = field(repr=False)
    """The strongest first. Of a large site only the strongest 20,000 are listed."""
    conflict_count: int
    usable_channels: tuple[int, ...]
    """Those that at least one access point may use."""
    score: float
    """In Mbit/s, as for `allocate`."""
    upper_bound: float
    """A score that no plan exceeds that gives as many access points a channel."""
    proven: bool
    change: AllocationChange | None
    plan: ChannelPlan = field(repr=False)
    rules: Rules | None = field(repr=False)
    inputs: dict[str, Any] = field(repr=False, hash=False)
    """The files and lists that were read."""
    model: dict[str, Any] = field(repr=False, hash=False)
    """Its `name`, its `title`, whether it was `measured` at the site, and a fitted model's terms."""
    settings: dict[str, Any] = field(repr=False, hash=False)
    simulated: bool
    warnings: tuple[str, ...]

    _SUMMARY = ("aps", "grants", "conflict_count", "score", "gap", "proven")

    @property
    def gap(self) -> float:
        """The most that `score` can lie under the optimum, as a share of `upper_bound`."""
        return 1 - self.score / self.upper_bound if self.upper_bound > 0 else 0.0

    @property
    def geographic(self) -> bool:
        """Whether the positions were given as latitudes and longitudes."""
        return any(ap.latitude is not None for ap in self.aps)

    def ap(self, name: str) -> PlannedAp:
        """Return one access point by its name."""
        for ap in self.aps:
            if ap.id == name:
                return ap
        raise InputError(f"the plan has no access point '{name}'", suggest(name, [ap.id for ap in self.aps]))

    def save(self, path: FilePath) -> None:
        """Save a table if the name ends in .csv, .tsv or .xlsx, a map if in .geojson, and otherwise JSON."""
        if not names_geojson(path):
            super().save(path)
            return
        check_geojson(path, self.geographic)
        write_json(path, self._geojson())

    def _summary(self) -> dict[str, Any]:
        return {"plan": self.plan.name, "usable": format_channels(self.usable_channels)} | super()._summary()

    def _columns(self) -> Columns:
        by_ap: dict[str, list[ChannelGrant | None]] = {ap.id: [] for ap in self.aps}
        for each in self.grants:
            by_ap[each.ap].append(each)
        rows = [(ap, grant) for ap in self.aps for grant in by_ap[ap.id] or [None]]
        place = ("latitude", "longitude") if self.geographic else ("x_m", "y_m")
        return {
            "ap": [ap.id for ap, _ in rows],
            "channels": [list(grant.channels) if grant else [] for _, grant in rows],
            **{
                name: [grant and getattr(grant, name) for _, grant in rows]
                for name in ("low_mhz", "high_mhz", "eirp_dbm", "power_dbm")
            },
            "rate_mbps": [grant.rate_mbps if grant else 0.0 for _, grant in rows],
            "demand_mbps": [ap.demand_mbps for ap, _ in rows],
            "constrained_by": ["; ".join(ap.constrained_by) for ap, _ in rows],
            **{name: [getattr(ap, name) for ap, _ in rows] for name in (*place, "reason")},
            "gap": [round(self.gap, 4)] * len(rows),
        }

    def _document(self) -> dict[str, Any]:
        shown = {"name", "title", "dated", "source", "caveat", "unverified"}
        return {
            "command": "plan-site",
            "plan": self.plan.name,
            "rules": self.rules and self.rules.model_dump(mode="json", include=shown),
            "inputs": self.inputs,
            "model": self.model,
            "settings": self.settings,
            "usable_channels": self.usable_channels,
            "score": self.score,
            "upper_bound": self.upper_bound,
            "gap": self.gap,
            "proven": self.proven,
            "grants": [vars(grant) for grant in self.grants],
            "aps": [vars(ap) for ap in self.aps],
            "conflict_count": self.conflict_count,
            "conflicts": [vars(conflict) for conflict in self.conflicts],
            "change": self.change and self.change.to_json(),
            "simulated": self.simulated,
            "warnings": self.warnings,
        }

    def _geojson(self) -> dict[str, Any]:
        """Return a FeatureCollection (RFC 7946) of the access points, with the grants beside it."""
        features = [
            {
                "type": "Feature",
                "geometry": None
                if ap.latitude is None
                else {"type": "Point", "coordinates": [ap.longitude, ap.latitude]},
                # Map programs label a point with its `name`.
                "properties": {"name": ap.id, "ap": ap.id}
                | {key: value for key, value in asdict(ap).items() if key not in ("id", "x_m", "y_m")},
            }
            for ap in self.aps
        ]
        kept = ("plan", "gap", "grants", "simulated", "warnings")
        members = {key: value for key, value in self._document().items() if key in kept}
        return {"type": "FeatureCollection", "version": RESULT_VERSION, "features": features, **members}


def names_geojson(path: FilePath) -> bool:
    """Return whether a file's name asks for GeoJSON."""
    return Path(path).name.lower().endswith((".geojson", ".geo.json"))


def check_geojson(path: FilePath | None, geographic: bool) -> None:
    """Refuse GeoJSON for a site whose place on the earth is not known."""
    if path is not None and names_geojson(path) and not geographic:
        fix = "Give the access points those, or end the name in .csv, .xlsx or .json."
        raise FileError(path, "GeoJSON needs latitudes and longitudes", fix)
