"""Alice's gRPC server: the only thing on the port that faces Bob."""

import os
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc

from common.auth.channel import NONCE_BYTES, AuthenticationError, Connection
from common.codes.catalog import Catalog
from common.config.schema import split_address
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.messages import TROUBLE, check_terms, make_terms
from common.protocol.troubles import ALICE_INTERNAL, Cause, Trouble
from common.service.handshake_watch import watch_handshakes
from common.service.link_status import Lingering
from common.service.link_store import LinkStore
from common.service.metrics import Registry
from common.service.tls_faults import own_fault
from common.service.transport import SERVER_OPTIONS, link_handler
from qkd_alice.daemon.call_handler import CallHandler
from qkd_alice.daemon.config import AliceConfig
from qkd_alice.daemon.listening import listen
from qkd_alice.daemon.metrics import AliceMetrics
from qkd_alice.daemon.visitors import MOST_STREAMS, Visitor, Visitors

_PATROL_SECONDS = 0.5


class AliceService:
    def __init__(self, config: AliceConfig, catalog: Catalog) -> None:
        self._config = config
        self.registry = Registry("alice")
        self._metrics = AliceMetrics(self.registry, config.link.name)
        self._store = LinkStore(config, config.link, self._metrics)
        self.stores = [self._store]
        self._handler = CallHandler(self._store, self._metrics, catalog, config.link.leak_limit)
        self._store.on_cancel = self._handler.cancel
        self._terms = make_terms(catalog, self._store.channel.name)
        self._visitors = Visitors(split_address(config.listen)[1], self._log_stranger)
        self._bob: Visitor | None = None
        self._refusal = Lingering()
        self._absence = self._why_absent()
        self._stopped = threading.Event()
        if config.link.tls:
            watch_handshakes(lambda fault: self._refusal.renew(Trouble(Cause.TLS, fault)))
        self._server = grpc.server(
            ThreadPoolExecutor(MOST_STREAMS),
            [link_handler(self._connect)],
            options=SERVER_OPTIONS,
            maximum_concurrent_rpcs=MOST_STREAMS,
        )

    def start(self) -> None:
        bound = listen(self._server, self._config.listen, self._config.link.tls)
        self._server.start()
        self._store.log.info("listening", addresses=[str(endpoint) for endpoint in bound])
        threading.Thread(target=self._patrol, name="patrol", daemon=True).start()

    def drain(self, seconds: float) -> None:
        self._handler.draining = True
        deadline = time.monotonic() + seconds
        while not self._handler.is_idle and time.monotonic() < deadline:
            time.sleep(0.02)
        self._stopped.set()
        self._server.stop(0.2).wait(1)

    def _patrol(self) -> None:
        while not self._stopped.wait(_PATROL_SECONDS):
            with suppress(OSError):  # out of descriptors; the handshake's timeout frees some
                self._visitors.patrol()
            if not self._bob:
                self._absence = self._why_absent()
            self._show_status()

    def _show_status(self) -> None:
        if bob := self._bob:
            self._store.status.show(bob.silence, *self._handler.troubles)
        elif self._absence.cause == Cause.TLS:
            self._store.status.show(self._absence)
        else:
            self._store.status.show(self._refusal.trouble, self._absence)

    def _why_absent(self) -> Trouble:
        if fault := own_fault(self._config.link.tls):
            return Trouble(Cause.TLS, fault)
        what = "Bob is not connected (if he runs, `qkd-bob status` names the cause)"
        return Trouble(Cause.NOT_CONNECTED, what)

    def _log_stranger(self, peer: str) -> None:
        self._store.log.throttled_warning("hung up on an unauthenticated connection", peer=peer)

    def _connect(self, messages: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        visitor, log = Visitor(context.peer(), context.cancel), self._store.log
        try:
            self._visitors.enter(visitor)
            yield from self._converse(visitor, messages)
        except grpc.RpcError:
            pass  # Bob went away
        except AuthenticationError as error:
            self._metrics.authentication_failures[error.reason].inc()
            self._refusal.renew(error.trouble)
            log.throttled_warning("message refused", peer=visitor.peer, reason=error)
            context.abort(grpc.StatusCode.UNAUTHENTICATED, str(error))
        except LinkError as error:
            self._refusal.renew(error.trouble)
            log.throttled_warning("connection refused", reason=error)
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, str(error))
        except Exception:
            self._refusal.renew(ALICE_INTERNAL)
            log.bug("unexpected error")
            context.abort(grpc.StatusCode.INTERNAL, ALICE_INTERNAL.what)
        finally:
            self._visitors.leave(visitor)
            if self._bob is visitor:
                self._bob = None
                if visitor.silence:
                    self._refusal.renew(visitor.silence)
                self._handler.forget_blocks()
                self._show_status()

    def _converse(self, visitor: Visitor, messages: Iterator[bytes]) -> Iterator[bytes]:
        connection = Connection(self._store.channel, "alice")
        if (hello := next(messages, None)) is None:
            return
        terms = yield from self._greet(visitor, connection, hello)
        for message in messages:
            yield connection.seal(self._reply(visitor, terms, connection.open(pb.Call, message)))

    def _reply(self, visitor: Visitor, terms: pb.Terms, call: pb.Call) -> pb.Reply:
        if not visitor.pulse:  # only now is the Hello known to be fresh
            self._visitors.recognise(visitor)
            self._handler.welcome(hears_trouble=TROUBLE in terms.features)
        assert visitor.pulse
        visitor.pulse.note_message(time.monotonic())
        self._bob, visitor.silence = visitor, None
        reply = self._handler.serve(call)
        self._show_status()
        return reply

    def _greet(
        self, visitor: Visitor, connection: Connection, message: bytes
    ) -> Generator[bytes, None, pb.Terms]:
        """Send the terms even if they differ, so that Bob can name the difference too."""
        hello = connection.open(pb.Hello, message)
        visitor.greeted = True
        connection.add_nonce(hello.nonce)
        nonce = os.urandom(NONCE_BYTES)
        yield connection.seal(pb.Welcome(terms=self._terms, nonce=nonce))
        connection.add_nonce(nonce)
        check_terms(self._terms, hello.terms)
        return hello.terms
