"""How each access point presents itself to a PAWS database: descriptor, location, master and registration.

Sections are those of RFC 7545. Section 9.1.2 lists what the FCC's and ETSI's rulesets require.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, TypeAlias

from measure.rules import DeviceClass
from wsradio.network.locations import ApLocation
from wsradio.network.site import Site, short_hash
from wsradio.network.site_file import ETSI_RULESET, FCC_RULESET, DatabaseEntry, DeviceDescriptor

_REQUIRED_KEYS = {
    FCC_RULESET: ("serialNumber", "fccId"),
    ETSI_RULESET: (
        "serialNumber",
        "manufacturerId",
        "modelId",
        "etsiEnDeviceEmissionsClass",
        "etsiEnTechnologyId",
    ),
}
_FCC_DEVICE_TYPES = {"fixed": "FIXED", "portable": "MODE_2", "mode-1": "MODE_1"}

PawsObject: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class PawsDevice:
    """One device, as the database knows it. Access points that would send the same requests share one."""

    descriptor: PawsObject
    rulesets: tuple[str, ...]
    """Those that its descriptor names, or else that of the site's rules."""
    location: ApLocation
    fixed: bool
    master: "PawsDevice | None"
    """For a Mode I device, the device that asks on its behalf."""
    mode_1_descriptors: tuple[PawsObject, ...]
    """The devices that the database must validate first: itself if it is Mode I, and those that it serves."""
    owner: PawsObject | None
    """The DeviceOwner that it registers with."""

    @cached_property
    def key(self) -> str:
        """A hash of all that is sent about it. An answer holds only for the key that it was asked under."""
        return short_hash(json.dumps(asdict(self), sort_keys=True))

    @property
    def lacks_master(self) -> bool:
        """Whether it is a Mode I device on a site that has no other kind."""
        return self.master is None and self.descriptor in self.mode_1_descriptors

    @property
    def identity(self) -> PawsObject:
        """The parameters that say who asks, and from where (4.5.1).

        For a Mode I device with no master in the site file, the controller asks from the device's position.
        """
        own = {"deviceDesc": self.descriptor, "location": _geolocation(self.location)}
        if self.master is None:
            return own | ({"masterDeviceLocation": own["location"]} if self.lacks_master else {})
        master_location = _geolocation(self.master.location)
        return own | {"masterDeviceDesc": self.master.descriptor, "masterDeviceLocation": master_location}

    @property
    def antenna(self) -> PawsObject:
        """The `antenna` parameter (5.3), or nothing if the height is unknown."""
        height_m = self.location.height_m
        return {} if height_m is None else {"antenna": {"height": height_m, "heightType": "AGL"}}


def paws_devices(site: Site) -> dict[str, PawsDevice]:
    """Return the device of each access point, by name."""
    database = site.settings.database
    assert database is not None
    devices: dict[str, PawsDevice] = {}
    by_key: dict[str, PawsDevice] = {}
    for name in sorted(site.access_points, key=site.masters.__contains__):
        entry, device_class = site.access_points[name], site.device_classes[name]
        given = database.device | entry.device
        named = given.get("rulesetIds") or site.rules.paws_ruleset_id or []
        rulesets = (named,) if isinstance(named, str) else tuple(named)
        descriptor = _descriptor(given, rulesets, device_class)
        shared = {key: descriptor[key] for key in descriptor.keys() & {"rulesetIds"}}
        served = [_descriptor(shared | one, rulesets, "mode-1") for one in entry.mode_1_devices]
        device = PawsDevice(
            descriptor=descriptor,
            rulesets=rulesets,
            location=site.locations[name],
            fixed=device_class == "fixed",
            master=devices[site.masters[name]] if name in site.masters else None,
            mode_1_descriptors=(*[descriptor] * (device_class == "mode-1"), *served),
            owner=_device_owner(database),
        )
        devices[name] = by_key.setdefault(device.key, device)
    return devices


def _descriptor(given: DeviceDescriptor, rulesets: tuple[str, ...], device_class: DeviceClass) -> PawsObject:
    """Return a DeviceDescriptor (5.2): the given keys, and those that follow from the device's class."""
    descriptor: PawsObject = dict(given)
    if "rulesetIds" in given:
        descriptor["rulesetIds"] = list(rulesets)
    if FCC_RULESET in rulesets:
        descriptor["fccTvbdDeviceType"] = _FCC_DEVICE_TYPES[device_class]
    if ETSI_RULESET in rulesets:
        descriptor["etsiEnDeviceCategory"] = "slave" if device_class == "mode-1" else "master"
        if device_class != "mode-1" or "etsiEnDeviceType" not in given:
            descriptor["etsiEnDeviceType"] = "A" if device_class == "fixed" else "B"
    return descriptor


def _geolocation(location: ApLocation) -> PawsObject:
    """Return a GeoLocation (5.1): a circle that holds the device with 95% confidence."""
    assert location.coordinates is not None
    (latitude, longitude), radius_m = location.coordinates, location.uncertainty_m
    centre = {"latitude": round(latitude, 7), "longitude": round(longitude, 7)}
    circle = {"center": centre, "semiMajorAxis": radius_m, "semiMinorAxis": radius_m, "orientation": 0.0}
    return {"point": circle, "confidence": 95}


def _device_owner(database: DatabaseEntry) -> PawsObject | None:
    """Return a DeviceOwner (5.5), whose parts are jCards (RFC 7095). None if the site names no owner."""

    def card(*properties: list[Any]) -> list[Any]:
        return ["vcard", [["version", {}, "text", "4.0"], *properties]]

    if database.owner is None:
        return None
    kind = "org" if database.owner_is_organisation else "individual"
    parts = {"owner": card(["kind", {}, "text", kind], ["fn", {}, "text", database.owner])}
    if contact := database.operator:
        address = ["", "", contact.street, contact.city, contact.region, contact.postcode, contact.country]
        parts["operator"] = card(
            ["fn", {}, "text", contact.name],
            ["adr", {}, "text", address],
            ["tel", {}, "uri", "tel:" + "-".join(contact.telephone.split())],
            ["email", {}, "text", contact.email],
        )
    return parts


def device_warnings(devices: Mapping[str, PawsDevice]) -> list[str]:
    """Return what a database will miss in the site file. Each kind of gap is named once."""
    gaps: dict[str, list[str]] = {}
    serials = Counter(str(device.descriptor.get("serialNumber", "")) for device in devices.values())
    for name, device in devices.items():
        found = list(_missing_keys(device))
        if serials[serial := str(device.descriptor.get("serialNumber", ""))] > 1 and serial:
            found.append("a device.serialNumber for each access point")
        if len(devices) > 1 and not device.master and not device.location.position_m:
            found.append("a latitude and longitude for each access point")
        for gap in found:
            gaps.setdefault(gap, []).append(name)
    return [
        f"The database needs {gap}. The site file has none for {names[0]}"
        + (f" and {len(names) - 1} more." if len(names) > 1 else ".")
        for gap, names in gaps.items()
    ]


def _missing_keys(device: PawsDevice) -> Iterator[str]:
    """Yield the site file's keys that the device's rulesets require, and that it lacks."""
    for ruleset in device.rulesets:
        yield from (f"device.{k}" for k in _REQUIRED_KEYS.get(ruleset, ()) if k not in device.descriptor)
    if device.fixed and FCC_RULESET in device.rulesets:
        yield from (f"database.{part}" for part in ("owner", "operator") if part not in (device.owner or {}))
    if device.lacks_master:
        yield "a fixed or portable access point as the master"
    if device.fixed and device.location.height_m is None:
        yield "height_m"
