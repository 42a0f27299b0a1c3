"""Ids match however an editor encoded their accents. Each AP keeps the spelling that it was given."""

from collections.abc import Iterable
from dataclasses import replace
from unicodedata import normalize

from alloc.problem.parts import AccessPoint, Grant, Whitespace


def plain(name: str) -> str:
    return normalize("NFC", name)


class Spelling:
    """Rewrites the ids that refer to `aps` as those spell them."""

    def __init__(self, aps: Iterable[AccessPoint]) -> None:
        self._ids = {plain(ap.id): ap.id for ap in aps if not ap.id.isascii()}

    def whitespace(self, space: Whitespace) -> Whitespace:
        if not self._ids:
            return space
        return replace(space, conflicts=[(self._id(one), self._id(other)) for one, other in space.conflicts])

    def grant(self, grant: Grant) -> Grant:
        return replace(grant, ap=self._id(grant.ap)) if self._ids else grant

    def _id(self, name: str) -> str:
        return self._ids.get(plain(name), name)
