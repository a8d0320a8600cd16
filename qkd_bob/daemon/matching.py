"""Finds out which of Bob's blocks Alice holds too."""

import time
from collections import deque
from collections.abc import Container

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.service.link_store import LinkStore
from common.store.blocks import Block

_SOONEST_SECONDS, _WAITING_SECONDS, _IDLE_SECONDS = 0.005, 0.25, 2.0


class Matching:
    def __init__(self, store: LinkStore) -> None:
        self._store = store
        self._matched: deque[str] = deque()
        self._asked_at = 0.0
        self._interval = _SOONEST_SECONDS
        self._awaiting_reply = self._news = False

    @property
    def due(self) -> float:
        """When to ask next. There is no hurry while matched blocks are still waiting."""
        idle = self._awaiting_reply or self._matched
        return self._asked_at + (_IDLE_SECONDS if idle else self._interval)

    @property
    def waiting(self) -> int:
        return len(self._matched)

    def hurry(self) -> None:
        self._interval, self._news = _SOONEST_SECONDS, True

    def inventory_if_due(self) -> pb.Inventory | None:
        if self._awaiting_reply or time.monotonic() < self.due:
            return None
        self._asked_at, self._awaiting_reply, self._news = time.monotonic(), True, False
        return pb.Inventory(block_ids=self._store.blocks.ids_in("queued"))

    def take_reply(
        self, asked: pb.Inventory, reply: pb.Reply, in_flight: Container[str]
    ) -> dict[str, BlockFailedError]:
        """Give the blocks whose twins are overdue."""
        self._awaiting_reply = False
        matched = set(reply.matched.block_ids)
        idle = [block_id for block_id in asked.block_ids if block_id not in in_flight]
        self._matched = deque(block_id for block_id in idle if block_id in matched)
        alone = set(idle) - matched
        if not self._news:
            self._interval = min(2 * self._interval, _WAITING_SECONDS) if alone else _IDLE_SECONDS
        self._store.note_peer_has(reply.unmatched.block_ids)
        return self._store.status.overdue(alone)

    def next_block(self, may_begin: bool) -> Block | None:
        """Give a matched block. One with a stored proposal needs no pad, so it may always go."""
        while self._matched:
            block = self._store.blocks.find(self._matched.popleft())
            if block and block.stage == "queued" and (may_begin or block.proposal):
                return block
            if block and not may_begin:
                self._interval = _WAITING_SECONDS
        return None
