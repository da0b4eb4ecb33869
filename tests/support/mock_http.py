"""An HTTP server on loopback that remembers its requests."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


@contextmanager
def mock_server(answer):
    """`answer(request)` gives a status, and optionally a body and headers. A status of None hangs up."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            request = SimpleNamespace(path=self.path, headers=self.headers, body=body)
            request.status, *rest = answer(request)
            requests.append(request)
            if request.status is not None:
                reply = rest[0] if rest else b""
                self.send_response(request.status)
                self.send_header("Content-Type", "application/json")
                for header in {"Content-Length": str(len(reply)), **(rest[1] if rest[1:] else {})}.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(reply)

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", requests=requests)
        finally:
            server.shutdown()
