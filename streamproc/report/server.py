"""The dashboard's two routes. They serve the latest document, and can reach nothing else."""

import ipaddress
import re
import socket
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from streamproc.report.page import as_json, render

_HOST_HEADER = re.compile(r"(?:\[(?P<bracketed>[^\]]+)\]|(?P<plain>[^:]+))(?::\d+)?")


class DashboardServer(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, document: dict[str, Any]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Routes)
        self.document, self._host = document, host
        self.is_loopback = _is_loopback(str(self.server_address[0]))

    @property
    def address(self) -> str:
        return f"http://{f'[{self._host}]' if ':' in self._host else self._host}:{self.server_address[1]}/"

    def accepts(self, host_header: str) -> bool:
        """A foreign site can point its own name at loopback, and a browser would then let it read the answers."""
        found = _HOST_HEADER.fullmatch(host_header.lower())
        name = (found["bracketed"] or found["plain"]) if found else ""
        return not self.is_loopback or name in ("localhost", self._host.lower()) or _is_loopback(name)

    def handle_error(self, *_: Any) -> None:
        """A browser that hangs up is no reason for a traceback."""


class _Routes(BaseHTTPRequestHandler):
    server: DashboardServer
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self.server.accepts(self.headers.get("Host", "")):
            self._answer(HTTPStatus.FORBIDDEN, "text/plain", f"Open this page as {self.server.address}\n")
        elif path == "/":
            self._answer(HTTPStatus.OK, "text/html", render(self.server.document))
        elif path == "/view.json":
            self._answer(HTTPStatus.OK, "application/json", as_json(self.server.document))
        else:
            self._answer(HTTPStatus.NOT_FOUND, "text/plain", "The page is at /.\n")

    do_HEAD = do_GET

    def _answer(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """An open page asks every two seconds."""


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
