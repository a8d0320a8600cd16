"""The HTTP server for scrapes. Whoever reaches its port can hold only a few threads and files."""

import io
import socket
import threading
import time
from contextlib import suppress
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import make_wsgi_app

from common.config.schema import split_address
from common.errors import QkdError
from common.service.metrics import Registry

MOST_CONNECTIONS = 32
_CONNECTION_SECONDS = 10.0  # Prometheus gives up on a scrape after as long
_MOST_REQUEST_BYTES = 32_768


def serve_metrics(address: str, registry: Registry) -> str:
    """Serve from a thread of its own, and give the address that was bound."""
    try:
        server = _Server(*split_address(address))
    except OSError as error:
        raise QkdError(f"metrics.listen: cannot listen on {address}: {error.strerror}") from None
    server.set_app(make_wsgi_app(registry.collectors))
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    host, port = server.socket.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class _Handler(WSGIRequestHandler):
    def handle(self) -> None:
        head = bytearray()
        with suppress(OSError):  # the caller went away
            while line := self.rfile.readline(_MOST_REQUEST_BYTES - len(head)):
                head += line
                if line in (b"\r\n", b"\n"):
                    self.rfile.close()
                    self.rfile = io.BytesIO(head)
                    super().handle()
                    return

    def log_message(self, *_: Any) -> None:
        """Scrapes are not worth a line."""


class _Server(ThreadingMixIn, WSGIServer):
    """When full, it hangs up on the oldest caller, so that idlers cannot shut out a scrape."""

    daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, host: str, port: int) -> None:
        self.address_family, *_, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )[0]
        self._accepted_at: dict[socket.socket, float] = {}  # oldest first
        self._changed = threading.Condition()
        super().__init__(address, _Handler)  # type: ignore[arg-type]

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._changed:
            if len(self._accepted_at) >= MOST_CONNECTIONS:
                _hang_up(next(iter(self._accepted_at)))
                self._changed.wait_for(lambda: len(self._accepted_at) < MOST_CONNECTIONS)
            self._accepted_at[request] = time.monotonic()
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        with self._changed:
            self._accepted_at.pop(request, None)
            request.close()
            self._changed.notify()

    def service_actions(self) -> None:
        """socketserver calls this at least twice a second."""
        with self._changed:
            for connection, accepted_at in self._accepted_at.items():
                if time.monotonic() - accepted_at > _CONNECTION_SECONDS:
                    _hang_up(connection)


def _hang_up(connection: socket.socket) -> None:
    """Wake the connection's thread, which then closes it."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
