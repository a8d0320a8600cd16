"""Bob's end of one authenticated gRPC stream. Calls may overlap; replies come in their order."""

import os
import queue
import threading
from collections.abc import Callable
from typing import Self

import grpc

from common.auth.channel import NONCE_BYTES, AuthenticationError, Channel, Connection
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.messages import check_terms
from common.service.transport import dial, open_stream
from qkd_bob.daemon.config import BobLink

_HANDSHAKE_SECONDS = 8.0


class LinkConnection:
    def __init__(self, link: BobLink, channel: Channel) -> None:
        self._connection = Connection(channel, "bob")
        self._outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._transport = dial(link.address, link.tls)
        self._incoming = open_stream(self._transport, iter(self._outgoing.get, None))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._outgoing.put(None)
        self._transport.close()

    def shake_hands(self, terms: pb.Terms) -> list[str]:
        """Give the features that both sides have."""
        nonce = os.urandom(NONCE_BYTES)
        self._outgoing.put(self._connection.seal(pb.Hello(terms=terms, nonce=nonce)))
        self._connection.add_nonce(nonce)
        impatience = threading.Timer(_HANDSHAKE_SECONDS, self._incoming.cancel)
        impatience.daemon = True
        impatience.start()
        try:
            welcome = self._connection.open(pb.Welcome, self._receive())
        finally:
            impatience.cancel()
        check_terms(welcome.terms, terms)
        self._connection.add_nonce(welcome.nonce)
        return [name for name in terms.features if name in welcome.terms.features]

    def listen(self, deliver: Callable[[pb.Reply | Exception], None]) -> None:
        """From another thread, hand over each reply, and at last the error that ended the line."""

        def read() -> None:
            try:
                while True:
                    deliver(self._connection.open(pb.Reply, self._receive()))
            except Exception as error:
                deliver(error)

        threading.Thread(target=read, name="line", daemon=True).start()

    def send(self, call: pb.Call) -> None:
        self._outgoing.put(self._connection.seal(call))

    def _receive(self) -> bytes:
        try:
            return next(self._incoming)
        except StopIteration:
            raise LinkError("Alice closed the connection") from None
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAUTHENTICATED:
                raise AuthenticationError("refused", f"Alice says: {error.details()}") from None
            raise LinkError(f"no answer from Alice: {error.details()}") from None
