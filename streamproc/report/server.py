"""The dashboard's two routes. They serve the latest document, and can reach nothing else."""

import ipaddress
import re
from http import HTTPStatus
from typing import Any

from streamproc.report.page import as_json, render
from streamproc.support.http_server import HttpServer, Reply

_HOST_HEADER = re.compile(r"(?:\[(?P<bracketed>[^\]]+)\]|(?P<plain>[^:]+))(?::\d+)?")


class DashboardServer(HttpServer):
    def __init__(self, host: str, port: int, document: dict[str, Any]) -> None:
        super().__init__(host, port, self._reply)
        self.document, self._host = document, host
        self.is_loopback = _is_loopback(str(self.server_address[0]))

    def _reply(self, path: str, host_header: str) -> Reply:
        if not self._accepts(host_header):
            return Reply(HTTPStatus.FORBIDDEN, "text/plain", f"Open this page as {self.url}/\n".encode())
        if path == "/":
            return Reply(HTTPStatus.OK, "text/html", render(self.document).encode())
        if path == "/view.json":
            return Reply(HTTPStatus.OK, "application/json", as_json(self.document).encode())
        return Reply(HTTPStatus.NOT_FOUND, "text/plain", b"The page is at /.\n")

    def _accepts(self, host_header: str) -> bool:
        """A foreign site can point its own name at loopback, and a browser would then let it read the answers."""
        found = _HOST_HEADER.fullmatch(host_header.lower())
        name = (found["bracketed"] or found["plain"]) if found else ""
        return not self.is_loopback or name in ("localhost", self._host.lower()) or _is_loopback(name)


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
