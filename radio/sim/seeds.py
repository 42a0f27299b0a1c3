"""Random numbers that depend on what they are for, never on the order in which they are asked for."""

from hashlib import blake2b

import numpy as np


def digest(*purpose: object) -> int:
    return int.from_bytes(blake2b(repr(purpose).encode(), digest_size=8).digest())


def generator(*purpose: object) -> np.random.Generator:
    return np.random.default_rng(digest(*purpose))
