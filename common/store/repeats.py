"""Finds key that has crossed the link under another id. Each report counts only its own leak."""

import math

from common.keys.bits import Bits
from common.store.database import Database
from common.store.digests import format_1_digest, key_digest

# Keys with less min-entropy can be equal by chance, as can all-zero test blocks.
_TELLING_BITS = 80


def repeat_complaint(database: Database, block_id: str, key: Bits) -> str | None:
    digests = [key_digest(key)]
    query = "SELECT 1 FROM blocks WHERE bits = ? AND length(digest) = 32 LIMIT 1"
    if database.run(query, key.length):
        digests.append(format_1_digest(key))
    for digest in digests:
        query = "SELECT id FROM blocks WHERE digest = ? AND exposed AND id != ? LIMIT 1"
        if (rows := database.run(query, digest, block_id)) and _min_entropy(key) >= _TELLING_BITS:
            return (
                f"it has the same content as block {rows[0][0]!r}, about which bits have "
                "already crossed the link; a key is never used twice"
            )
    return None


def _min_entropy(key: Bits) -> float:
    ones = int.from_bytes(key.data).bit_count()
    commoner = max(ones, key.length - ones)
    return key.length * math.log2(key.length / commoner) if commoner else 0
