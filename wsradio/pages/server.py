"""The HTTP server of the read-only pages: the controller's and the monitor's."""

import ipaddress
import socket
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from wscore.errors import NetworkError
from wscore.files.output import format_json
from wscore.results import RESULT_VERSION

LOOPBACK = "127.0.0.1"

Route: TypeAlias = Callable[[], tuple[bytes, str]]
"""Returns the content of one path and its media type. It may raise `TimeoutError`."""

_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_CONTENT_SECURITY_POLICY = (
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def file_route(path: Path) -> Route:
    """Return the route of an HTML, JavaScript or CSS file."""
    return lambda: (path.read_bytes(), _MEDIA_TYPES[path.suffix])


def json_route(document: Callable[[], Mapping[str, Any]]) -> Route:
    """Return the route of a JSON document, which is given a version."""
    return lambda: (
        format_json({"version": RESULT_VERSION, **document()}, indent=None).encode(),
        "application/json",
    )


def is_loopback(host: str) -> bool:
    """Whether a host name or an address can only be this computer."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class PageServer(ThreadingHTTPServer):
    """Serves `routes` from its own thread, until `close`. Port 0 takes any free one.

    `fix` tells the user what to do if the address cannot be used.
    """

    block_on_close = False

    def __init__(self, routes: Mapping[str, Route], port: int, fix: str, host: str = LOOPBACK) -> None:
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        shown = f"[{host}]" if ":" in host else host
        try:
            super().__init__((host, port), _PageHandler)
        except (OSError, TypeError, UnicodeError) as error:
            place = f"port {port}" if host == LOOPBACK else f"{shown}:{port}"
            why = getattr(error, "strerror", None) or "it is not an address"
            raise NetworkError(f"cannot serve the status page on {place} ({why})", fix) from None
        bound = str(self.server_address[0])
        self.on_loopback = is_loopback(bound)
        if ipaddress.ip_address(bound).is_unspecified:
            shown = socket.gethostname()
        self.url = f"http://{shown}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), name="page", daemon=True).start()

    def server_bind(self) -> None:
        """Bind without HTTPServer's look-up of the host name, which can block where there is no DNS."""
        TCPServer.server_bind(self)

    def handle_error(self, *_: Any) -> None:
        """Print nothing when a request fails, as it does when a browser disconnects early."""

    def close(self) -> None:
        """Stop serving, and free the port."""
        self.shutdown()
        self.server_close()


class _PageHandler(BaseHTTPRequestHandler):
    """Answers GET for the server's routes, and nothing else."""

    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        """Send the content of a route. On loopback, the request must name a loopback host."""
        route = self.server.routes.get(self.path.partition("?")[0])
        # Against DNS rebinding: another web site could read this page by pointing its own name at 127.0.0.1.
        host = urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""
        if self.server.on_loopback and not is_loopback(host):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif route is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            try:
                content, media_type = route()
            except TimeoutError:
                self.send_error(HTTPStatus.SERVICE_UNAVAILABLE)
            else:
                self._send(content, media_type)

    def log_message(self, *_: Any) -> None:
        """Print nothing for a request."""

    def _send(self, content: bytes, media_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Content-Security-Policy", _CONTENT_SECURITY_POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(content)
