"""CURVE key pairs, and the file that holds one."""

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
    try:
        if _Z85.fullmatch(key) and z85.decode(key):
            return key
    except struct.error:
        pass
    raise InputError("this is not a key", "Copy the 40 characters that wsradio keygen gave.")


class KeyPair(Document):
    version: Literal[1] = 1
    public_key: Annotated[str, AfterValidator(check_key)]
    secret_key: Annotated[str, AfterValidator(check_key), Field(repr=False)]

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if zmq.curve_public(self.secret_key.encode()).decode() != self.public_key:
            raise InputError("the two keys are not a pair", "Make a new pair with wsradio keygen.")
        return self


def new_key_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public_key=public.decode(), secret_key=secret.decode())


def read_key_pair(path: FilePath) -> KeyPair:
    return read_document(path, KeyPair, version=1)


def write_key_pair(path: FilePath, pair: KeyPair) -> None:
    """Only the owner can read the file, and an existing one is never replaced."""
    with writing(path):
        try:
            with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(format_json(pair.model_dump()) + "\n")
        except FileExistsError:
            raise FileError(path, "this file exists", "Choose another name, or delete it first.") from None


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
