"""Finding the right key for a site, and connecting with it."""

from pathlib import Path

from wscore.errors import FileError, InputError
from wscore.files.text import FilePath
from wsradio.network.bus.keys import KeyPair, read_key_pair
from wsradio.network.bus.link import Link
from wsradio.network.site import Site


def own_keys(site: Site, key: FilePath | None, names: list[str]) -> KeyPair | None:
    """From the file `key`, or else from the first NAME.key beside the site file. None without CURVE."""
    if site.settings.controller.public_key is None:
        if key is not None:
            cause = "a key was given, but the site lists none, so the bus would not be protected"
            raise FileError(site.path, cause, "Add controller.public_key and the others' keys.")
        return None
    found = key or next(filter(Path.is_file, (site.beside(f"{name}.key") for name in names)), None)
    if found is None:
        beside = f", or put {names[0]}.key beside the site file" if names else ""
        raise InputError("this site needs a key", f"Give its file with --key{beside}.")
    return read_key_pair(found)


def connect(site: Site, key: FilePath | None, names: list[str]) -> Link:
    controller, keys = site.settings.controller, own_keys(site, key, names)
    return Link(controller.address, (keys, controller.public_key) if keys and controller.public_key else None)


def connect_as_operator(site: Site, key: FilePath | None) -> Link:
    return connect(site, key, [operator.name for operator in site.settings.operators])
