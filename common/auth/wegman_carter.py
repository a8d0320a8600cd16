"""Information-theoretic authentication of each block's transcript, layered over HMAC."""

import struct
from collections.abc import Iterable
from typing import Protocol

from common.auth.channel import BlockTags, join_unambiguously
from common.auth.hmac_channel import HmacChannel
from common.protocol._polyhash import polyhash

# A hash key and a mask for each direction, all used once.
_PAD = struct.Struct("<4Q")
PAD_BYTES = _PAD.size


class Pads(Protocol):
    def take(self, name: str | None) -> tuple[str, bytes] | None: ...
    def count(self) -> int: ...


class WegmanCarterChannel(HmacChannel):
    name = "wegman-carter"

    def __init__(self, link: str, secret: bytes, pads: Pads) -> None:
        super().__init__(link, secret)
        self._link, self._pads = link, pads

    def block_tags(self, transcript: Iterable[bytes], pad: str | None = None) -> BlockTags | None:
        if (taken := self._pads.take(pad)) is None:
            return None
        name, material = taken
        text = join_unambiguously([self._link.encode(), *transcript])
        bob_key, bob_mask, alice_key, alice_mask = _PAD.unpack(material)
        bob, alice = polyhash(bob_key, text) ^ bob_mask, polyhash(alice_key, text) ^ alice_mask
        return BlockTags(name, bob.to_bytes(8), alice.to_bytes(8))

    def blocks_left(self) -> float:
        return self._pads.count()
