"""A worker's three HTTP routes. They read the board, and so can reach no table."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

import orjson
from prometheus_client import generate_latest

from streamproc.kafka.connection import BrokerError
from streamproc.support.http_server import HttpServer, Reply
from streamproc.workers.health import Board
from streamproc.workers.options import FIRST_HTTP_PORT, HttpOptions


@contextmanager
def serving(board: Board, options: HttpOptions) -> Iterator[str]:
    """Answers from threads of its own, and yields its address."""
    server = _listen(board, options)
    with server.running():
        yield server.url


def _listen(board: Board, options: HttpOptions) -> HttpServer:
    # Several workers on one machine each take the next free port. One that was asked for is never replaced.
    ports = [*range(FIRST_HTTP_PORT, FIRST_HTTP_PORT + 100), 0] if options.http_port is None else [options.http_port]
    while True:
        port = ports.pop(0)
        try:
            return HttpServer(options.http_host, port, lambda path, _: _reply(board, path))
        except OSError as error:
            if error.errno != errno.EADDRINUSE or not ports:
                raise BrokerError(
                    f"cannot serve metrics on {options.http_host}, port {port}: {error.strerror}. "
                    "Change --http-host or --http-port, or pass --no-http"
                ) from None


def _reply(board: Board, path: str) -> Reply:
    if path == "/metrics":
        return Reply(HTTPStatus.OK, "text/plain; version=0.0.4", generate_latest(board))
    if path in ("/livez", "/readyz"):
        is_well = board.is_live() if path == "/livez" else board.is_ready()
        status = HTTPStatus.OK if is_well else HTTPStatus.SERVICE_UNAVAILABLE
        return Reply(status, "application/json", orjson.dumps(board.states()) + b"\n")
    return Reply(HTTPStatus.NOT_FOUND, "text/plain", b"The routes are /metrics, /livez and /readyz.\n")
