"""The site file, which the controller, the agents and the operator all read."""

from wsradio.network.site.reading import Site, read_site, resolve_site
from wsradio.network.site.schema import AccessPointEntry, SiteFile

__all__ = ["AccessPointEntry", "Site", "SiteFile", "read_site", "resolve_site"]
