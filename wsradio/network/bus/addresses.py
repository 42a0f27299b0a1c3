"""Addresses, checked as text: nothing here looks a name up or opens a socket."""

import re
from ipaddress import ip_address
from urllib.parse import urlsplit

from wscore.errors import InputError

_ADDRESS = re.compile(r"tcp://(?P<host>\[[0-9a-f:.]+\]|[a-z0-9.-]+):(?P<port>\d{1,5})", re.ASCII)


def check_address(address: str) -> str:
    """The address as ZeroMQ takes it. `localhost` is pinned, so that no resolver can point it elsewhere."""
    match = _ADDRESS.fullmatch(address.strip().lower())
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"'{address[:80]}' is not an address", "Write it like tcp://127.0.0.1:7545.")
    host = "127.0.0.1" if match["host"] == "localhost" else match["host"]
    return f"tcp://{host}:{int(match['port'])}"


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return False


def require_loopback(address: str, fix: str = "See wsradio keygen.") -> None:
    """For a bus that has no keys."""
    if not is_loopback(address):
        raise InputError(f"{address} is not loopback, so it needs CURVE keys", fix)


def check_database_url(url: str) -> str:
    fix = "Write it like https://HOST/PATH. Plain http is for 127.0.0.1 only."
    try:
        parts = urlsplit(url)
        complete = bool(parts.hostname) and parts.port != 0 and re.fullmatch(r"[!-~]+", url)
    except ValueError:
        complete = False
    if not complete or not (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(url))):
        raise InputError(f"'{url[:80]}' is not a secure address", fix)
    return url
