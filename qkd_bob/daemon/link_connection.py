"""Bob's end of one authenticated gRPC stream. Calls may overlap; replies come in their order."""

import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import grpc

from common.auth.channel import NONCE_BYTES, AuthenticationError, Channel, Connection
from common.config.schema import split_address
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.messages import check_terms
from common.protocol.troubles import Cause, Trouble, alice_said
from common.service.tcp_sockets import own_sockets, resolve
from common.service.transport import dial, open_stream
from qkd_bob.daemon.config import BobLink

_HANDSHAKE_SECONDS = 10.0


class LinkConnection:
    def __init__(self, link: BobLink, channel: Channel) -> None:
        self.features: list[str] = []  # that both sides have
        self._address = link.address
        self._connection = Connection(channel, "bob")
        self._outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._transport = dial(link.address, link.tls)
        self._incoming = open_stream(self._transport, iter(self._outgoing.get, None))
        self._hung_up_for: Trouble | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._outgoing.put(None)
        self._transport.close()

    def shake_hands(self, terms: pb.Terms) -> None:
        nonce = os.urandom(NONCE_BYTES)
        self._outgoing.put(self._connection.seal(pb.Hello(terms=terms, nonce=nonce)))
        self._connection.add_nonce(nonce)
        late = f"no answer from Alice at {self._address} within {_HANDSHAKE_SECONDS:.0f} s"
        impatience = threading.Timer(
            _HANDSHAKE_SECONDS, self.hang_up, [Trouble(Cause.NOT_CONNECTED, late)]
        )
        impatience.daemon = True
        impatience.start()
        try:
            welcome = self._connection.open(pb.Welcome, self._receive())
        finally:
            impatience.cancel()
        check_terms(welcome.terms, terms)
        self._connection.add_nonce(welcome.nonce)
        self.features = [name for name in terms.features if name in welcome.terms.features]

    def byte_counter(self) -> Callable[[], int] | None:
        """Give a way to count the bytes that have come, where the system tells."""
        with suppress(OSError):
            alice = resolve(*split_address(self._address))
            if sockets := [each for each in own_sockets() if each.remote in alice]:
                return lambda: sum(each.bytes_received() for each in sockets)
        return None

    def send(self, call: pb.Call) -> int:
        """Give the bytes sent."""
        self._outgoing.put(sealed := self._connection.seal(call))
        return len(sealed)

    def receive(self) -> pb.Reply:
        return self._connection.open(pb.Reply, self._receive())

    def hang_up(self, trouble: Trouble) -> None:
        """From any thread, make `receive` raise with this trouble."""
        self._hung_up_for = trouble
        self._incoming.cancel()

    def _receive(self) -> bytes:
        try:
            return next(self._incoming)
        except StopIteration:
            raise LinkError("Alice closed the connection", Cause.NOT_CONNECTED) from None
        except grpc.RpcError as error:
            raise self._explain(error.code(), error.details() or "") from None

    def _explain(self, code: grpc.StatusCode, words: str) -> LinkError:
        if trouble := self._hung_up_for or alice_said(words):
            return LinkError(trouble.what, trouble.cause)
        if code == grpc.StatusCode.UNAUTHENTICATED:
            return AuthenticationError("refused", f"Alice says: {words}")
        if code == grpc.StatusCode.FAILED_PRECONDITION:
            return LinkError(f"Alice says: {words}")
        return LinkError(f"no answer from Alice: {words}", Cause.NOT_CONNECTED)
