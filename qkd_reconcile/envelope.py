"""The wrapping of each message. It shows accidents on the channel, and stops no attacker."""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

from qkd_reconcile.errors import MessageError

VERSION = 1
EXCHANGE_BYTES = 8

_MAGIC = b"QKDR"
_HEADER = struct.Struct(f"<4sBB{EXCHANGE_BYTES}sI")
_CHECKSUM_BYTES = 4


class Kind(IntEnum):
    REQUEST = 1
    ANSWER = 2
    ONE_WAY = 3


_NAMES: dict[int, str] = {
    Kind.REQUEST: "a request from Bob.request",
    Kind.ANSWER: "an answer from Alice.answer",
    Kind.ONE_WAY: "a message from encode",
}


class Envelope(NamedTuple):
    kind: Kind
    body: bytes
    exchange: bytes = bytes(EXCHANGE_BYTES)  # drawn by Bob, and the same in all its messages
    number: int = 0  # of the request

    def __repr__(self) -> str:
        return f"Envelope({self.kind.name} {self.number}, {len(self.body)} bytes)"

    def seal(self) -> bytes:
        content = _HEADER.pack(_MAGIC, VERSION, self.kind, self.exchange, self.number) + self.body
        return content + _checksum(content)

    def require_place(self, exchange: bytes, number: int) -> None:
        name = self.kind.name.lower()
        if self.exchange != exchange:
            raise MessageError(f"this {name} is of another exchange; an Alice serves one Bob")
        if self.number != number:
            fault = "repeated" if self.number < number else "out of order"
            raise MessageError(f"{name} {self.number} is {fault}; expected {name} {number}")


def unseal(message: bytes, kind: Kind) -> Envelope:
    expected = f"expected {_NAMES[kind]}"
    if not isinstance(message, bytes | bytearray | memoryview):
        raise MessageError(f"{expected}, as bytes, not {type(message).__name__}")
    message = bytes(message)
    if len(message) < _HEADER.size + _CHECKSUM_BYTES or not message.startswith(_MAGIC):
        raise MessageError(f"{expected}; these {len(message):,} bytes do not begin like one")
    content, checksum = message[:-_CHECKSUM_BYTES], message[-_CHECKSUM_BYTES:]
    if checksum != _checksum(content):
        raise MessageError(f"{expected}; this one is garbled or cut short")
    _, version, found, exchange, number = _HEADER.unpack_from(content)
    if version != VERSION:
        raise MessageError(f"{expected} in version {VERSION} of the format, not {version}")
    if found != kind:
        raise MessageError(f"{expected}, not {_NAMES.get(found, 'an unknown kind')}")
    return Envelope(kind, content[_HEADER.size :], exchange, number)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")
