"""Gives the embedded broker a port of the user's choice. librdkafka picks its own, and has no setting for it."""

import select
import socket
import socketserver
from contextlib import suppress

_CHUNK_BYTES = 65_536


class Listener(socketserver.ThreadingTCPServer):
    """Relays 127.0.0.1:port to the broker. Clients only bootstrap here, and then use the address that it names."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, port: int, broker: str) -> None:
        super().__init__(("127.0.0.1", port), socketserver.BaseRequestHandler)
        host, _, broker_port = broker.rpartition(":")
        self._broker = host, int(broker_port)

    def finish_request(self, request: socket.socket | tuple[bytes, socket.socket], client_address: object) -> None:
        assert isinstance(request, socket.socket)
        with suppress(OSError), socket.create_connection(self._broker) as broker:
            other_end = {request: broker, broker: request}
            while True:
                for end in select.select(list(other_end), [], [])[0]:
                    if not (chunk := end.recv(_CHUNK_BYTES)):
                        return
                    other_end[end].sendall(chunk)
