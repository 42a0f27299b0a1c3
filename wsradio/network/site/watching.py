"""Noticing that the site file of a running controller or agent has been edited."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from wscore.errors import WsradioError
from wsradio.network.site.reading import Site, read_site

_LOOK_EVERY_S = 0.25


@dataclass(frozen=True)
class SiteEdited:
    """`limits_dbm` is what both the running site and the file now allow, or None if it is faulty."""

    limits_dbm: Mapping[int, float] | None
    warning: str
    """Nothing if the file says again what the site was started with."""

    def __str__(self) -> str:
        return self.warning or "The site file matches the running settings again."


class SiteWatch:
    """`look` may wait for the disk, so it is for a thread that no lease depends on."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._seen: tuple[int, ...] | None = None
        self._read: tuple[int, ...] | None = None
        self._last = SiteEdited(site.limits_dbm, "")
        self._look_s = -math.inf

    def due(self, now_s: float) -> bool:
        if due := now_s >= self._look_s:
            self._look_s = now_s + _LOOK_EVERY_S
        return due

    def look(self) -> SiteEdited | None:
        """A file is read once it has stayed the same between two looks, since half of one may be valid."""
        before, self._seen = self._seen, self._stamp()
        if self._seen != before or self._seen == self._read:
            return None
        self._read, last = self._seen, self._last
        self._last = self._reread()
        return None if self._last == last else self._last

    def _stamp(self) -> tuple[int, ...]:
        try:
            found = self._site.path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

    def _reread(self) -> SiteEdited:
        running = self._site
        try:
            edited = read_site(running.path)
        except WsradioError as error:
            return SiteEdited(None, f"The site file can no longer be read, so this edit is ignored: {error}")
        limits_dbm = {
            n: min(dbm, running.limits_dbm[n])
            for n, dbm in edited.limits_dbm.items()
            if n in running.limits_dbm and running.channels[n] == edited.channels[n]
        }
        if not (keys := ", ".join(edited.differs_from(running.settings_digests))):
            return SiteEdited(limits_dbm, "")
        stricter = any(limits_dbm.get(n, -math.inf) < dbm for n, dbm in running.limits_dbm.items())
        applied = "Its stricter limits on channels and power apply now. " if stricter else ""
        return SiteEdited(
            limits_dbm, f"The site file has changed ({keys}). {applied}Restart to apply all of it."
        )
