"""Watching a running site's file for edits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from wscore.errors import WsradioError
from wsradio.network.locations import ApLocation
from wsradio.network.site import Site, read_site

_CHECK_INTERVAL_S = 0.25


@dataclass(frozen=True)
class SiteEdited:
    """Event: the site file of a running controller or agent has changed."""

    limits_dbm: Mapping[int, float] | None
    """The EIRP limits that both the running site and the edited file allow. None if the file is faulty."""
    warning: str
    """Empty if the file again matches the settings that the site was started with."""
    locations: Mapping[str, ApLocation] = field(default_factory=dict)
    """Where the edited file puts the access points."""

    def __str__(self) -> str:
        return self.warning or "The site file matches the running settings again."


class SiteFileWatcher:
    """Detects edits to the site file. An edit can tighten the running limits, but never widen them."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._last_stamp: tuple[int, ...] | None = None
        self._parsed_stamp: tuple[int, ...] | None = None
        self._last = SiteEdited(site.limits_dbm, "", site.locations)
        self._next_check_s = -math.inf

    def due(self, now_s: float) -> bool:
        """Return True at most four times a second, when it is time to call `check`."""
        if due := now_s >= self._next_check_s:
            self._next_check_s = now_s + _CHECK_INTERVAL_S
        return due

    def check(self) -> SiteEdited | None:
        """Return a new edit, or None. This may block on the disk, so call it on a worker thread.

        A file is read only once it is unchanged between two calls, because a half-written one may be valid.
        """
        before, self._last_stamp = self._last_stamp, self._stamp()
        if self._last_stamp != before or self._last_stamp == self._parsed_stamp:
            return None
        self._parsed_stamp, last = self._last_stamp, self._last
        self._last = self._reread()
        return None if self._last == last else self._last

    def _stamp(self) -> tuple[int, ...]:
        """Return the file's inode, size and times, or nothing if it is missing."""
        try:
            found = self._site.path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

    def _reread(self) -> SiteEdited:
        running = self._site
        try:
            edited = read_site(running.path, is_edit=True)
        except WsradioError as error:
            return SiteEdited(None, f"The site file can no longer be read, so this edit is ignored: {error}")
        limits_dbm = {
            n: min(dbm, running.limits_dbm[n])
            for n, dbm in edited.limits_dbm.items()
            if n in running.limits_dbm and running.sensed_channels[n] == edited.sensed_channels[n]
        }
        if not (keys := ", ".join(edited.differs_from(running.settings_digests))):
            return SiteEdited(limits_dbm, "", edited.locations)
        stricter = any(limits_dbm.get(n, -math.inf) < dbm for n, dbm in running.limits_dbm.items())
        applied = "Its stricter limits on channels and power apply now. " if stricter else ""
        warning = f"The site file has changed ({keys}). {applied}Restart to apply all of it."
        return SiteEdited(limits_dbm, warning, edited.locations)
