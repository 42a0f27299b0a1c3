"""The controller's read-only status page: index.html, page.css, page.js and /status.json."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from wsradio.pages.server import PageServer, file_route, json_route

_FILES = {"/": "index.html", "/page.js": "page.js", "/page.css": "page.css"}


def serve_status_page(port: int, status: Callable[[], dict[str, Any]]) -> PageServer:
    """Start serving the page on loopback. Port 0 takes any free one."""
    routes = {path: file_route(Path(__file__).with_name(name)) for path, name in _FILES.items()}
    fix = "Change controller.page_port; 0 takes any free port."
    return PageServer(routes | {"/status.json": json_route(status)}, port, fix)
