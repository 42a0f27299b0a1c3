"""Each access point's class of device, its master if it needs one, and the power that it is held to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from calibration.extrapolation.survey import RULE_1_POWER_DBM
from measure.rules import DeviceClass, Rules
from wscore.errors import InputError, suggest
from wsradio.network.locations import ApLocation
from wsradio.network.site_file import AccessPointEntry, SiteFile


@dataclass(frozen=True)
class ApLimits:
    """The class whose channels and powers an access point has under the rules, and a cap on its EIRP."""

    device: DeviceClass
    cap_dbm: float


def ap_limits(
    settings: SiteFile, rules: Rules, classes: Mapping[str, DeviceClass], locations: Mapping[str, ApLocation]
) -> dict[str, ApLimits]:
    """Return each access point's limits. It has Design Rule 1's 40 mW unless the file gives a class or a cap.

    So has one under rules that leave the power to a database, if the site's database states none.
    """
    database = settings.database
    has_figure = not rules.power.from_database or bool(
        database and (database.url or database.max_eirp_dbm is not None)
    )

    def limits_of(ap: AccessPointEntry) -> ApLimits:
        device = classes[ap.name]
        if not ap.sets_power:
            return ApLimits("portable" if device == "fixed" else device, RULE_1_POWER_DBM)
        if (locations[ap.name].height_m or 0.0) > (
            most_m := rules.height_limit_m(device, rural=settings.rural)
        ):
            cause = f"the antenna of '{ap.name}' is over the {most_m:g} m that the rules allow its class"
            raise InputError(cause, "Lower it, or correct height_m.")
        own_dbm = math.inf if ap.max_eirp_dbm is None else ap.max_eirp_dbm
        return ApLimits(device, own_dbm if has_figure else min(own_dbm, RULE_1_POWER_DBM))

    return {ap.name: limits_of(ap) for ap in settings.access_points}


def device_classes(settings: SiteFile) -> dict[str, DeviceClass]:
    """Return each access point's class: its `device_class`, or what its descriptor says, or portable."""

    def class_of(ap: AccessPointEntry) -> DeviceClass:
        descriptor = (settings.database.device if settings.database else {}) | ap.device
        fcc, category, etsi = (
            str(descriptor.get(key, "")).upper()
            for key in ("fccTvbdDeviceType", "etsiEnDeviceCategory", "etsiEnDeviceType")
        )
        if fcc == "MODE_1" or category == "SLAVE":
            return "mode-1"
        return "fixed" if fcc == "FIXED" or etsi == "A" else "portable"

    return {ap.name: ap.device_class or class_of(ap) for ap in settings.access_points}


def find_masters(settings: SiteFile, classes: Mapping[str, DeviceClass]) -> dict[str, str]:
    """Return each Mode I access point's master: the one that it names, or the first that can be one."""
    able, masters = [name for name, kind in classes.items() if kind != "mode-1"], {}
    for ap in settings.access_points:
        if ap.master and classes[ap.name] != "mode-1":
            raise InputError(f"'{ap.name}' has a master", 'Remove it, or set device_class = "mode-1".')
        if ap.master and ap.master not in able:
            cause = f"the master of '{ap.name}' is not a fixed or portable access point of the site"
            raise InputError(cause, suggest(ap.master, able))
        if classes[ap.name] == "mode-1" and able:
            masters[ap.name] = ap.master or able[0]
    return masters
