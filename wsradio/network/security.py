"""CURVE keys, and the checks that keep unencrypted connections on loopback.

Addresses are checked as text: nothing here resolves a name or opens a socket.
"""

import os
import re
import struct
from ipaddress import ip_address
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

import zmq
from pydantic import AfterValidator, Field, model_validator
from zmq.utils import z85

from wscore.errors import FileError, InputError
from wscore.files.documents import Document, read_document
from wscore.files.output import format_json, writing
from wscore.files.text import FilePath

_Z85 = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_ADDRESS = re.compile(r"tcp://(?P<host>\[[0-9a-f:.]+\]|[a-z0-9.-]+):(?P<port>\d{1,5})", re.ASCII)


def check_key(key: str) -> str:
    """Return `key` if it is a CURVE key in Z85, and otherwise raise `InputError`."""
    try:
        if _Z85.fullmatch(key) and z85.decode(key):
            return key
    except struct.error:
        pass
    raise InputError("this is not a key", "Copy the 40 characters that wsradio keygen gave.")


class KeyPair(Document):
    """The content of a key file."""

    version: Literal[1] = 1
    public_key: Annotated[str, AfterValidator(check_key)]
    secret_key: Annotated[str, AfterValidator(check_key), Field(repr=False)]

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if zmq.curve_public(self.secret_key.encode()).decode() != self.public_key:
            raise InputError("the two keys are not a pair", "Make a new pair with wsradio keygen.")
        return self


def new_key_pair() -> KeyPair:
    """Generate a random CURVE key pair."""
    public, secret = zmq.curve_keypair()
    return KeyPair(public_key=public.decode(), secret_key=secret.decode())


def read_key_pair(path: FilePath) -> KeyPair:
    """Read a key file, and check that its two keys belong together."""
    return read_document(path, KeyPair, version=1)


def write_key_pair(path: FilePath, pair: KeyPair) -> None:
    """Write a key file that only its owner can read. An existing file is never replaced."""
    with writing(path):
        try:
            with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(format_json(pair.model_dump()) + "\n")
        except FileExistsError:
            raise FileError(path, "this file exists", "Choose another name, or delete it first.") from None


def check_address(address: str) -> str:
    """Return a bus address as ZeroMQ takes it, or raise `InputError`.

    `localhost` becomes 127.0.0.1, so that a resolver cannot point it at another machine.
    """
    match = _ADDRESS.fullmatch(address.strip().lower())
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"'{address[:80]}' is not an address", "Write it like tcp://127.0.0.1:7545.")
    host = "127.0.0.1" if match["host"] == "localhost" else match["host"]
    return f"tcp://{host}:{int(match['port'])}"


def is_loopback(url: str) -> bool:
    """Return whether a URL's host is a loopback IP address. A host name never counts as one."""
    host = urlsplit(url).hostname or ""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return False


def require_loopback(address: str, fix: str = "See wsradio keygen.") -> None:
    """Raise `InputError` unless the address is loopback, as that of a bus without keys must be."""
    if not is_loopback(address):
        raise InputError(f"{address} is not loopback, so it needs CURVE keys", fix)


def check_database_url(url: str) -> str:
    """Return `url` if it is HTTPS, or HTTP on loopback, and otherwise raise `InputError`."""
    fix = "Write it like https://HOST/PATH. Plain http is for 127.0.0.1 only."
    try:
        parts = urlsplit(url)
        complete = bool(parts.hostname) and parts.port != 0 and re.fullmatch(r"[!-~]+", url)
    except ValueError:
        complete = False
    if not complete or not (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(url))):
        raise InputError(f"'{url[:80]}' is not a secure address", fix)
    return url
