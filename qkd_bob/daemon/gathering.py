"""Joins small matched blocks into one, since a short block leaks far more than it need."""

import time
from collections.abc import Collection

from common.limits import MAX_BLOCK_BITS, STANDARD_BLOCK_BITS
from common.protocol.failures import BlockFailedError
from common.service.link_store import LinkStore
from common.store.blocks import Block
from qkd_bob.daemon.config import BobLink
from qkd_bob.daemon.marks import MarkStore
from qkd_bob.daemon.matching import Matching

_USUAL_SECONDS = 30.0  # where only `gather_bits` is set
_MOST_MEMBERS = 10_000  # their names travel in one call
_STALLED_SECONDS = 1.0


class Gathering:
    def __init__(self, link: BobLink, store: LinkStore, matching: Matching) -> None:
        self.held: dict[str, Block] = {}
        self._store, self._matching = store, matching
        self._marks = MarkStore(store.database)
        self._wanted = bool(link.gather_bits or link.gather_seconds)
        self._enough_bits = link.gather_bits or STANDARD_BLOCK_BITS
        self._seconds = link.gather_seconds or _USUAL_SECONDS
        self._possible = True
        self._bits, self._oldest, self._grew_at = 0, 0.0, 0.0
        self._unfit: set[str] = set()

    def restart(self, alice_can_gather: bool) -> None:
        if self._wanted and self._possible and not alice_can_gather:
            detail = "her release cannot, so each block is reconciled alone; upgrade her"
            self._store.log.warning("Alice cannot gather blocks", detail=detail)
        self._possible = alice_can_gather
        self._release()

    def next_block(self, may_begin: bool) -> Block | None:
        """Give the next block to begin, which may be several."""
        while block := self._matching.next_block(may_begin):
            if not self._takes(block):
                self._unfit.discard(block.id)
                return block
            self._hold(block)
            if self._bits >= self._enough_bits or len(self.held) == _MOST_MEMBERS:
                return self._close()
        return self._close() if may_begin and self._is_overdue() else None

    def scatter(self, block_id: str, unfit: Collection[str]) -> None:
        """Undo a group that Alice refused. Those in the way go alone, to meet their own fates."""
        self._store.blocks.scatter(block_id)
        self._unfit.update(unfit)
        self._matching.hurry()

    def let_go(self, block_id: str) -> None:
        if block := self.held.pop(block_id, None):
            self._bits -= block.bits

    def _takes(self, block: Block) -> bool:
        if not (self._wanted and self._possible) or block.id in self._unfit:
            return False
        if self._bits + block.bits > MAX_BLOCK_BITS or block.members:
            return False
        if block.decoy and block.bits >= self._enough_bits:
            return False  # it needs no company, and a group has no use for decoy data
        if block.proposal or self._marks.find(block.id) is not None:
            return False  # it is under way
        try:
            self._store.blocks.check_input(block)
        except BlockFailedError:
            return False
        return True

    def _hold(self, block: Block) -> None:
        self._oldest = min(self._oldest, block.accepted_at) if self.held else block.accepted_at
        self.held[block.id] = block
        self._bits += block.bits
        self._grew_at = time.monotonic()

    def _is_overdue(self) -> bool:
        if not self.held:
            return False
        idle = time.monotonic() - self._grew_at
        no_room = self._store.queue_is_full or self._matching.alice_is_full
        if idle > self._seconds or (no_room and idle > _STALLED_SECONDS):
            return True
        # After an outage all are old, yet those about to be matched should still join.
        more_coming = self._store.status.twins.coming and idle < _STALLED_SECONDS
        return time.time() - self._oldest > self._seconds and not more_coming

    def _close(self) -> Block | None:
        blocks, held = self._store.blocks, set(self.held)
        self._release()
        members = [block_id for block_id in blocks.ids_in("queued") if block_id in held]
        if len(members) == 1:
            return blocks.find(members[0])  # as itself, so that its decoy data is used
        return blocks.gather(members) if members else None

    def _release(self) -> None:
        self.held.clear()
        self._bits = 0
