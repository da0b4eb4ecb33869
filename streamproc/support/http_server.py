"""A small, quiet, read-only HTTP server, for a worker's routes and for the dashboard."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple


class Reply(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


class HttpServer(ThreadingTCPServer):
    """`reply` gets a request's path and its Host header. Raises OSError if it cannot listen."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, reply: Callable[[str, str], Reply]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.reply = reply
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"

    @contextmanager
    def running(self) -> Iterator[None]:
        """Answers from threads of its own."""
        with self:
            threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
            try:
                yield
            finally:
                self.shutdown()

    def handle_error(self, *_: Any) -> None:
        """A client that hangs up is no reason for a traceback in the log."""


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = 10

    def do_GET(self) -> None:
        status, content_type, body = self.server.reply(self.path.partition("?")[0], self.headers.get("Host", ""))
        self.send_response(status)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_: Any) -> None:
        """Probes and open pages ask every few seconds, and would drown the log."""
