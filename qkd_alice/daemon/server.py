"""Alice's gRPC server: the only thing on the port that faces Bob."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc

from common.auth.channel import NONCE_BYTES, AuthenticationError, Connection
from common.codes.catalog import Catalog
from common.errors import QkdError
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.messages import check_terms, make_terms
from common.service.link_store import LinkStore
from common.service.metrics import Registry
from common.service.transport import SERVER_OPTIONS, link_handler, server_credentials
from common.store.database import STORAGE_ERRORS
from qkd_alice.daemon.call_handler import CallHandler
from qkd_alice.daemon.config import AliceConfig
from qkd_alice.daemon.metrics import AliceMetrics

_MOST_CONNECTIONS = 16
_HANDSHAKE_SECONDS = 10.0  # a stranger cannot hold a worker for longer


class AliceService:
    def __init__(self, config: AliceConfig, catalog: Catalog) -> None:
        self._config = config
        self.registry = Registry("alice")
        self._metrics = AliceMetrics(self.registry, config.link.name)
        self._store = LinkStore(config, config.link, self._metrics)
        self.stores = [self._store]
        self._handler = CallHandler(self._store, self._metrics, catalog, config.link.leak_limit)
        self._terms = make_terms(catalog, self._store.channel.name)
        self._current: Connection | None = None
        self._server = grpc.server(
            ThreadPoolExecutor(_MOST_CONNECTIONS),
            [link_handler(self._connect)],
            options=SERVER_OPTIONS,
            maximum_concurrent_rpcs=_MOST_CONNECTIONS,
        )

    def start(self) -> None:
        address, tls = self._config.listen, self._config.link.tls
        try:
            if tls:
                self._server.add_secure_port(address, server_credentials(tls))
            else:
                self._server.add_insecure_port(address)
        except RuntimeError:
            raise QkdError(f"listen: cannot listen on {address}; is the port in use?") from None
        self._server.start()

    def drain(self, seconds: float) -> None:
        self._handler.draining = True
        deadline = time.monotonic() + seconds
        while not self._handler.is_idle and time.monotonic() < deadline:
            time.sleep(0.02)
        self._server.stop(0.2).wait(1)

    def _connect(self, messages: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        connection, log = Connection(self._store.channel, "alice"), self._store.log
        impatience = threading.Timer(_HANDSHAKE_SECONDS, context.cancel)
        impatience.daemon = True
        impatience.start()
        try:
            yield from self._greet(connection, next(messages, b""))
            for message in messages:
                call = connection.open(pb.Call, message)
                if self._current is not connection:  # only now is the Hello known to be fresh
                    impatience.cancel()
                    self._current = connection
                    self._store.status.set_state("up")
                yield connection.seal(self._handler.serve(call))
        except grpc.RpcError:
            pass  # Bob went away
        except AuthenticationError as error:
            self._metrics.authentication_failures[error.reason].inc()
            log.warning("message refused", peer=context.peer(), reason=error)
            context.abort(grpc.StatusCode.UNAUTHENTICATED, str(error))
        except LinkError as error:
            log.warning("connection refused", reason=error)
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, str(error))
        except STORAGE_ERRORS as error:
            self._metrics.storage_errors.inc()
            log.warning("storage failed", error=error)
            context.abort(grpc.StatusCode.UNAVAILABLE, "Alice cannot use her storage")
        except Exception:
            log.bug("unexpected error")
            context.abort(grpc.StatusCode.INTERNAL, "Alice met an internal error")
        finally:
            impatience.cancel()
            if self._current is connection:
                self._current = None
                self._handler.forget_blocks()
                self._store.status.set_state("down", "Bob is not connected")

    def _greet(self, connection: Connection, message: bytes) -> Iterator[bytes]:
        """Send the terms even if they differ, so that Bob can name the difference too."""
        hello = connection.open(pb.Hello, message)
        connection.add_nonce(hello.nonce)
        nonce = os.urandom(NONCE_BYTES)
        yield connection.seal(pb.Welcome(terms=self._terms, nonce=nonce))
        connection.add_nonce(nonce)
        check_terms(self._terms, hello.terms)
