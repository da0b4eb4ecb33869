"""A worker's three HTTP routes. They read the board, and so can reach no table."""

import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

import orjson
from prometheus_client import generate_latest

from streamproc.kafka.connection import BrokerError
from streamproc.kafka.health import Board
from streamproc.kafka.options import FIRST_HTTP_PORT, HttpOptions


@contextmanager
def serving(board: Board, options: HttpOptions) -> Iterator[str]:
    """Answers from threads of its own, and yields its address."""
    with _listen(board, options) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        host = f"[{options.http_host}]" if ":" in options.http_host else options.http_host
        try:
            yield f"http://{host}:{server.server_address[1]}"
        finally:
            server.shutdown()


def _listen(board: Board, options: HttpOptions) -> "_Server":
    # Several workers on one machine each take the next free port. One that was asked for is never replaced.
    ports = [*range(FIRST_HTTP_PORT, FIRST_HTTP_PORT + 100), 0] if options.http_port is None else [options.http_port]
    while True:
        port = ports.pop(0)
        try:
            return _Server(options.http_host, port, board)
        except OSError as error:
            if error.errno != errno.EADDRINUSE or not ports:
                raise BrokerError(
                    f"cannot serve metrics on {options.http_host}, port {port}: {error.strerror}. "
                    "Change --http-host or --http-port, or pass --no-http"
                ) from None


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, board: Board) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.board = board
        super().__init__((host, port), _Routes)

    def handle_error(self, *_: Any) -> None:
        """A client that hangs up is no reason for a traceback in the log."""


class _Routes(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        board, path = self.server.board, self.path.partition("?")[0]
        if path == "/metrics":
            self._answer(HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", generate_latest(board))
        elif path in ("/livez", "/readyz"):
            is_well = board.is_live() if path == "/livez" else board.is_ready()
            status = HTTPStatus.OK if is_well else HTTPStatus.SERVICE_UNAVAILABLE
            self._answer(status, "application/json", orjson.dumps(board.states()) + b"\n")
        else:
            self._answer(HTTPStatus.NOT_FOUND, "text/plain", b"The routes are /metrics, /livez and /readyz.\n")

    do_HEAD = do_GET

    def _answer(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """Probes come every few seconds, and would drown the log."""
