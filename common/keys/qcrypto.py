"""The type 3 files of qcrypto and S-Fifteen: one for each epoch."""

import re
import struct
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.keys.bits import Bits

LOCAL_EPOCH_TAG, EXTENDED_EPOCH_TAG = 0x3, 0x103

_HEADER = struct.Struct("<4I")
_EPOCH_NAME = re.compile("[0-9a-fA-F]{8}")


class Epoch(NamedTuple):
    key: Bits
    number: int
    tag: int


def epoch_named(name: str) -> int | None:
    return int(name, 16) if _EPOCH_NAME.fullmatch(name) else None


def parse_epoch(data: bytes) -> Epoch:
    if len(data) < _HEADER.size:
        raise InputError("it is shorter than a qcrypto header")
    tag, number, entries, width = _HEADER.unpack_from(data)
    if tag not in (LOCAL_EPOCH_TAG, EXTENDED_EPOCH_TAG):
        raise InputError("its first word is not the tag of qcrypto type 3")
    if width != 1 and entries:
        raise InputError(f"it has {width} bits an entry, so it is service data, not key")
    body = data[_HEADER.size :]
    words = (entries + 31) // 32
    # A writer may flush one word more than it filled.
    if len(body) not in (4 * words, 4 * words + 4):
        raise InputError(f"its header announces {entries:,} bits, but {len(body):,} bytes follow")
    return Epoch(Bits.from_packed(_swap_words(body), entries), number, tag)


def write_epoch(epoch: Epoch) -> bytes:
    header = _HEADER.pack(epoch.tag, epoch.number, epoch.key.length, 1)
    return header + _swap_words(epoch.key.data)


def _swap_words(data: bytes) -> bytes:
    return np.frombuffer(data + bytes(-len(data) % 4), "<u4").astype(">u4").tobytes()
