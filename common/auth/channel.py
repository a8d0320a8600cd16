"""The authenticated channel. Protocol logic only ever sees messages that came through it."""

import hmac
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Literal, NamedTuple

from google.protobuf.message import DecodeError, Message

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.messages import M, parse
from common.protocol.troubles import Cause

Side = Literal["alice", "bob"]
NONCE_BYTES = 16
AUTHENTICATION_FAILURES = ("malformed", "bad_tag", "bad_sequence", "refused", "transcript")


class AuthenticationError(LinkError):
    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail, Cause.AUTHENTICATION)
        self.reason = reason


class BlockTags(NamedTuple):
    """What each side must show before the other releases a block."""

    pad: str = ""
    bob: bytes = b""
    alice: bytes = b""


class Channel(ABC):
    """A way to authenticate one link: each message, and each block before its release."""

    name: str

    @abstractmethod
    def message_tag(self, context: Iterable[bytes], body: bytes) -> bytes: ...

    @abstractmethod
    def block_tags(self, transcript: Iterable[bytes], pad: str | None = None) -> BlockTags | None:
        """Spend the named pad, or the next one. Give None while the pool lacks it."""

    @abstractmethod
    def blocks_left(self) -> float:
        """Count the blocks that can still be authenticated."""


class Connection:
    """One side's end of one connection: seals what it sends and opens what it receives."""

    def __init__(self, channel: Channel, side: Side) -> None:
        self._channel, self._side = channel, side
        self._peer: Side = "bob" if side == "alice" else "alice"
        self._nonce = b""
        self._sent = self._received = 0

    def add_nonce(self, half: bytes) -> None:
        """Bind all later messages to one side's fresh randomness."""
        if len(half) != NONCE_BYTES:
            raise LinkError("the peer's nonce has the wrong length")
        self._nonce += half

    def seal(self, message: Message) -> bytes:
        body = message.SerializeToString()
        tag = self._tag(self._side, self._sent, type(message), body)
        envelope = pb.Envelope(sequence=self._sent, body=body, tag=tag)
        self._sent += 1
        return envelope.SerializeToString()

    def open(self, kind: type[M], data: bytes) -> M:
        try:
            envelope = pb.Envelope.FromString(data)
        except DecodeError:
            raise AuthenticationError("malformed", "a message is not an envelope") from None
        body = envelope.body
        if not hmac.compare_digest(
            envelope.tag, self._tag(self._peer, envelope.sequence, kind, body)
        ):
            detail = "a tag is wrong: the secrets or link names differ, or a message was altered"
            raise AuthenticationError("bad_tag", detail)
        if envelope.sequence != self._received:
            raise AuthenticationError("bad_sequence", "a message was replayed or reordered")
        self._received += 1
        return parse(kind, body)

    def _tag(self, sender: Side, sequence: int, kind: type[Message], body: bytes) -> bytes:
        context = (sender.encode(), self._nonce, sequence.to_bytes(8), kind.__name__.encode())
        return self._channel.message_tag(context, body)


def join_unambiguously(parts: Iterable[bytes]) -> bytes:
    return b"".join(len(part).to_bytes(4) + part for part in parts)
