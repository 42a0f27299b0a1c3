"""CURVE key pairs, and the file that holds one."""

import os
import re
import struct
from typing import Annotated, Literal, Self

import zmq
from pydantic import AfterValidator, Field, model_validator
from zmq.utils import z85

from wscore.errors import FileError, InputError
from wscore.files.documents import Document, read_document
from wscore.files.output import format_json, writing
from wscore.files.text import FilePath

_Z85 = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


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
