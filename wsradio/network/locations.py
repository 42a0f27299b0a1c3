"""Where each access point is: in metres for conflicts, and in latitude and longitude for a database."""

from dataclasses import dataclass
from statistics import fmean
from typing import TypeAlias

from wscore.errors import InputError
from wscore.positions import centre_of, from_east_north_m, to_east_north_m
from wsradio.network.site_file import AccessPointEntry, SiteFile

DEFAULT_UNCERTAINTY_M = 50.0
"""The uncertainty that the separation distances of 47 CFR 15.712 allow for."""
_MAX_LOCAL_M = 100e3
"""Larger coordinates are on a map grid such as UTM, whose origin is not at the site."""
_MAX_MAST_M = 250.0
"""A greater height in `position_m` is taken to be above the sea, and not above the ground."""

Coordinates: TypeAlias = tuple[float, float]
"""Latitude and longitude in degrees."""


@dataclass(frozen=True)
class ApLocation:
    """An access point's position, as far as the site file gives it."""

    position_m: tuple[float, float, float] | None
    """East, north and height. None if it has no position of its own."""
    coordinates: Coordinates | None
    """Its own, or those of `position_m`, or else the site's."""
    height_m: float | None
    """Of its antenna above the ground."""
    uncertainty_m: float
    """The radius around `coordinates` that holds it with 95% confidence."""


def locate_access_points(settings: SiteFile) -> dict[str, ApLocation]:
    """Return each access point's location, by name.

    `position_m` counts east and north from the position in `[database]`. If the positions are on a map grid,
    that position is taken to be their centre.
    """
    database, aps = settings.database, settings.access_points
    origin = None
    if database and database.latitude is not None and database.longitude is not None:
        origin = database.latitude, database.longitude
    in_degrees = [ap for ap in aps if ap.coordinates and not ap.position_m]
    in_metres = [ap.position_m for ap in aps if ap.position_m]
    if in_degrees and in_metres and not origin:
        cause = f"'{in_degrees[0].name}' has latitude and longitude, and others have position_m"
        raise InputError(cause, "Give all positions in one form, or give the origin's in [database].")
    if in_degrees and not origin:
        origin = centre_of([ap.latitude or 0 for ap in in_degrees], [ap.longitude or 0 for ap in in_degrees])
    origin_m = (0.0, 0.0)
    if any(max(abs(x_m), abs(y_m)) > _MAX_LOCAL_M for x_m, y_m, _ in in_metres):
        origin_m = fmean(p[0] for p in in_metres), fmean(p[1] for p in in_metres)
    site_height_m = database.height_m if database else None
    site_uncertainty_m = database.uncertainty_m if database else None

    def locate(ap: AccessPointEntry) -> ApLocation:
        position_m, coordinates = ap.position_m, ap.coordinates
        height_m = site_height_m if ap.height_m is None else ap.height_m
        if ap.height_m is None and position_m and (height_m or 0.0) < position_m[2] <= _MAX_MAST_M:
            height_m = position_m[2]
        if origin and position_m and not coordinates:
            east_m, north_m = position_m[0] - origin_m[0], position_m[1] - origin_m[1]
            coordinates = from_east_north_m(east_m, north_m, origin) if east_m or north_m else origin
        elif origin and coordinates and not position_m:
            east_m, north_m = map(float, to_east_north_m(*coordinates, origin))
            position_m = origin_m[0] + east_m, origin_m[1] + north_m, height_m or 0.0
        if position_m and height_m and (ap.height_m or ap.sets_power) and not position_m[2]:
            position_m = position_m[0], position_m[1], height_m
        uncertainties_m = ap.uncertainty_m, site_uncertainty_m, DEFAULT_UNCERTAINTY_M
        uncertainty_m = next(given_m for given_m in uncertainties_m if given_m is not None)
        return ApLocation(position_m, coordinates or origin, height_m, uncertainty_m)

    return {ap.name: locate(ap) for ap in aps}
