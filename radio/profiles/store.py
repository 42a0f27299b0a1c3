"""Keeping one profile for each device, and giving it to that device only."""

import os
import re
from collections.abc import Iterator
from datetime import date, timedelta
from difflib import get_close_matches
from hashlib import blake2b
from pathlib import Path

from platformdirs import user_data_path

from radio.info import RadioInfo
from radio.interface import Radio
from radio.profiles.profile import PROFILE_VERSION, AppliedProfile, Device, DeviceProfile
from wscore.errors import FileError, InputError, issue_warning
from wscore.files.documents import read_document
from wscore.files.output import write_json, writing

STALE_AFTER = timedelta(days=365)
# Whole product lines share these: most dongles, those with no EEPROM, and those sold for aircraft tracking.
_FACTORY_SERIAL = re.compile(r"0*1?|77771111153705700|0*(978|1000|1090)|stx:(978|1090):\d+")


def profile_folder() -> Path:
    return Path(os.environ.get("WSRADIO_HOME") or user_data_path("wsradio", appauthor=False)) / "profiles"


def identify(info: RadioInfo) -> Device | None:
    """None where nothing tells this device from others of its kind."""
    if info.serial and not _FACTORY_SERIAL.fullmatch(info.serial) and not info.label:
        return Device(driver=info.driver, model=info.model, serial=info.serial)
    return Device(driver=info.driver, model=info.model, label=info.label) if info.label else None


def profile_path(device: Device) -> Path:
    # The digest keeps apart names that differ only in what a file name cannot hold.
    identity = repr((device.driver, device.model, device.serial, device.label))
    name = re.sub(r"[^a-z0-9]+", "-", f"{device.driver}-{device.label or device.serial}".lower())[:80]
    return profile_folder() / f"{name}-{blake2b(identity.encode(), digest_size=4).hexdigest()}.json"


def load_profile(device: Device) -> DeviceProfile | None:
    path = profile_path(device)
    if not path.exists():
        return None
    try:
        profile = read_document(path, DeviceProfile, version=PROFILE_VERSION)
    except FileError as error:
        start_again = "To do without this profile, delete the file, and calibrate the radio again for dBm."
        error.fix = f"{error.fix} {start_again}".strip()
        raise
    if profile.device != device:
        fix = "Move it away, and calibrate this device."
        raise FileError(path, "this is the profile of another device", fix, place="device")
    return profile


def profile_to_update(info: RadioInfo) -> DeviceProfile:
    """The device's profile, or a new one. Call it before measuring: it checks that the result can be kept."""
    if not info.live:
        raise InputError(f"{info.source} is a recording", "Name a radio.")
    if (device := identify(info)) is None:
        cause = f"{info.source} has no serial of its own, so its profile could be applied to another device"
        other_way = ", or set a serial with rtl_eeprom -s" if info.driver == "rtlsdr" else ""
        raise InputError(cause, f"Add a label wherever you name it, as in {info.source}#roof{other_way}.")
    with writing(profile_folder()):
        profile_folder().mkdir(parents=True, exist_ok=True)
    return load_profile(device) or DeviceProfile(device=device)


def save_profile(profile: DeviceProfile) -> Path:
    path = profile_path(profile.device)
    write_json(path, profile.model_dump(exclude_none=True))
    return path


def attach_profile(radio: Radio) -> None:
    """Give a radio its stored profile, if it has one."""
    source, device = radio.info.source, identify(radio.info)
    if device is None or (profile := load_profile(device)) is None:
        if labels := _labels_meant(radio.info):
            names = " or ".join(f"{source.partition('#')[0]}#{label}" for label in labels)
            issue_warning(f"{source} has no profile. If it is a radio that you labelled, name it {names}.")
        return
    # A stored profile adds to what a simulated radio knows of itself.
    radio.profile = AppliedProfile(profile, source, radio.profile)
    if profile.dates() and date.today() - (oldest := min(profile.dates())) > STALE_AFTER:
        issue_warning(f"The profile of {source} dates from {oldest}. Calibrate it again.")


def _labels_meant(info: RadioInfo) -> list[str]:
    """The labels that may have been left out or mistyped. A radio with a serial of its own needs none."""
    if info.label is None:
        return [] if identify(info) else list(_labels_of_model(info))
    typed = [info.label.casefold()]
    return [label for label in _labels_of_model(info) if get_close_matches(label.casefold(), typed)]


def _labels_of_model(info: RadioInfo) -> Iterator[str]:
    for path in sorted(profile_folder().glob(f"{info.driver}-*.json")):
        try:
            device = read_document(path, DeviceProfile).device
        except FileError:
            continue  # Another device's damaged profile must not stop this one.
        if device.label and device.model == info.model:
            yield device.label
