"""`wsradio controller`."""

from wsradio.cli import options
from wsradio.cli.network import options as network


def controller(
    site: network.Site,
    key: network.Key = None,
    duration: network.Duration = None,
    as_json: options.Json = False,
) -> None:
    """Share a site's spectrum among its access points.

    It leases out what the rules, the database and sensing all allow, and serves a status page.

    Example: wsradio controller examples/site/site.toml
    """
    from wsradio.api.network.controller import controller as run
    from wsradio.cli import output
    from wsradio.cli.network.log import logger

    result = run(site, key=key, duration_s=duration, on_note=logger(as_json))
    if as_json:
        output.print_json(result)
