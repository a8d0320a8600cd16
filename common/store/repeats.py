"""Finds key that has crossed the link under another id. Each report counts only its own leak."""

import math

from common.keys.bits import Bits
from common.store.database import Database
from common.store.digests import format_1_digest, is_format_1, key_digest
from common.store.records import EXPOSED, Arrival, Block

# Keys with less min-entropy can be equal by chance, as can all-zero test blocks.
_TELLING_BITS = 80
_SAME_CONTENT = (
    f"SELECT id, {EXPOSED} OR stage = 'gathered' FROM blocks WHERE digest = ? AND id != ?"
)


class Repeats:
    """Two copies may wait side by side, as after a mistyped id. The first to begin is used."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._begun: set[str] = set()  # the database knows of these only once a message is due
        # Such a digest is slow, so it is worked out only for a length that could match.
        query = "SELECT DISTINCT bits FROM blocks WHERE length(digest) = 32"
        self._format_1_lengths = {bits for (bits,) in database.run(query)}

    def is_new(self, arrival: Arrival) -> bool:
        """Say quickly that neither its id nor its content is known. False only means maybe."""
        if arrival.content.key.length in self._format_1_lengths:
            return False
        query = "SELECT 1 FROM blocks WHERE id = ? OR digest = ?"
        return not self._database.run(query, arrival.id, arrival.digest)

    def complaint(self, block_id: str, key: Bits, own_digest: bytes) -> str | None:
        digests = [key_digest(key) if is_format_1(own_digest) else own_digest]
        if key.length in self._format_1_lengths:
            digests.append(format_1_digest(key))
        for digest in digests:
            for other, crossed in self._database.run(_SAME_CONTENT, digest, block_id):
                if (crossed or other in self._begun) and _min_entropy(key) >= _TELLING_BITS:
                    return (
                        f"it has the same content as block {other!r}, about which bits have "
                        "already crossed the link; a key is never used twice"
                    )
        return None

    def begin(self, block: Block, key: Bits) -> str | None:
        """Claim the content for this block, or say why not."""
        with self._database.lock:  # of two that begin at once, one must see the other
            if block.id not in self._begun and (why := self.complaint(block.id, key, block.digest)):
                return why
            self._begun.add(block.id)
            return None

    def end(self, block_id: str) -> None:
        self._begun.discard(block_id)


def _min_entropy(key: Bits) -> float:
    ones = int.from_bytes(key.data).bit_count()
    commoner = max(ones, key.length - ones)
    return key.length * math.log2(key.length / commoner) if commoner else 0
