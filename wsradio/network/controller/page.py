"""The HTTP server of the read-only status page: index.html, page.css, page.js and /status.json."""

import re
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any

from wscore.errors import NetworkError
from wscore.files.output import format_json
from wscore.results import RESULT_VERSION

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_CONTENT_SECURITY_POLICY = (
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# Against DNS rebinding: another web site could read this page by pointing its own name at 127.0.0.1.
_OUR_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)


class PageServer(ThreadingHTTPServer):
    """Serves the page on loopback, from its own thread, until `close`. Port 0 takes any free one."""

    block_on_close = False

    def __init__(self, port: int, status: Callable[[], dict[str, Any]]) -> None:
        self.status = status
        try:
            super().__init__(("127.0.0.1", port), _PageHandler)
        except OSError as error:
            cause = f"cannot serve the status page on port {port} ({error.strerror})"
            raise NetworkError(cause, "Change controller.page_port; 0 takes any free port.") from None
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"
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
    """Answers GET for the page's files and the status, and nothing else."""

    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        """Send a file of the page or the status, if the request names a loopback host."""
        path = self.path.partition("?")[0]
        if not _OUR_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send(Path(__file__).with_name(name).read_bytes(), kind)
        elif path != "/status.json":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            try:
                status = self.server.status()
            except TimeoutError:
                self.send_error(HTTPStatus.SERVICE_UNAVAILABLE)
            else:
                content = format_json({"version": RESULT_VERSION, **status}, indent=None)
                self._send(content.encode(), "application/json")

    def log_message(self, *_: Any) -> None:
        """Print nothing for a request."""

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Content-Security-Policy", _CONTENT_SECURITY_POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(content)
