"""The thread that keeps a link connected, and reads its replies."""

import threading
import time
from functools import partial
from typing import Protocol

from common.auth.channel import AuthenticationError
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.messages import make_terms
from common.protocol.troubles import Cause, Trouble
from common.service.pulse import Pulse
from common.service.tls_faults import diagnose
from qkd_bob.daemon.events import Events
from qkd_bob.daemon.link_connection import LinkConnection
from qkd_bob.daemon.link_parts import LinkParts

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.05, 1.0
_STOPPING = Trouble(Cause.NOT_CONNECTED, "Bob is stopping")


class Listener(Protocol):
    """Each of these is called on the thread that handles the events."""

    def on_connected(self, connection: LinkConnection, pulse: Pulse) -> None: ...
    def on_reply(self, reply: pb.Reply) -> None: ...
    def on_disconnected(self, trouble: Trouble) -> None: ...


class Dialer:
    def __init__(self, parts: LinkParts, events: Events, listener: Listener) -> None:
        self._parts, self._events, self._listener = parts, events, listener
        self._stopping = threading.Event()
        self._connection: LinkConnection | None = None

    def start(self) -> None:
        threading.Thread(target=self._keep_up, name="dialer", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        if connection := self._connection:
            connection.hang_up(_STOPPING)

    def _keep_up(self) -> None:
        delay = _FIRST_RETRY_SECONDS
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                self._connect_and_read()
            except LinkError as error:
                if isinstance(error, AuthenticationError):
                    self._parts.metrics.authentication_failures[error.reason].inc()
                self._events.post(partial(self._listener.on_disconnected, error.trouble))
            except Exception as error:
                self._events.fail(error)
            lasted = time.monotonic() - started > _LAST_RETRY_SECONDS
            delay = _FIRST_RETRY_SECONDS if lasted else min(2 * delay, _LAST_RETRY_SECONDS)
            self._stopping.wait(delay)

    def _connect_and_read(self) -> None:
        link, channel = self._parts.link, self._parts.store.channel
        with LinkConnection(link, channel) as connection:
            self._connection = connection
            try:
                connection.shake_hands(make_terms(self._parts.catalog, channel.name))
            except LinkError as error:
                unexplained = error.trouble.cause == Cause.NOT_CONNECTED
                if unexplained and (fault := diagnose(link.address, link.tls)):
                    raise LinkError(fault, Cause.TLS) from None
                raise
            pulse = Pulse("Alice", connection.byte_counter(), time.monotonic())
            self._events.post(partial(self._listener.on_connected, connection, pulse))
            while not self._stopping.is_set():
                reply = connection.receive()
                pulse.note_message(time.monotonic())
                self._events.post(partial(self._listener.on_reply, reply))
