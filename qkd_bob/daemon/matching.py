"""Finds out which of Bob's blocks Alice holds too."""

import math
import time
from collections import deque
from collections.abc import Container
from typing import NamedTuple

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.service.link_store import LinkStore
from common.service.own_side import twins_coming
from common.store.blocks import Block

_SOONEST_SECONDS, _WAITING_SECONDS, _IDLE_SECONDS = 0.005, 0.25, 2.0


class News(NamedTuple):
    """The blocks, not in flight, that can only end."""

    overdue: list[tuple[Block, BlockFailedError]]
    ended_by_alice: list[Block]
    ended_here: list[Block]  # which Alice still holds


class Matching:
    def __init__(self, store: LinkStore) -> None:
        self.alice_is_full = False
        self._store = store
        self._matched: deque[str] = deque()
        self._asked_at = 0.0
        self._interval = _SOONEST_SECONDS
        self._awaiting_reply = self._news = False
        self._gathered: list[str] = []  # that Alice still holds one by one
        self._pretended: set[str] = set()

    @property
    def due(self) -> float:
        """When to ask next. There is no hurry while matched blocks are still waiting."""
        if self._awaiting_reply:
            return math.inf
        return self._asked_at + (_IDLE_SECONDS if self._matched else self._interval)

    @property
    def waiting(self) -> int:
        return len(self._matched)

    def hurry(self) -> None:
        self._interval, self._news = _SOONEST_SECONDS, True

    def restart(self) -> None:
        self._matched.clear()
        self._asked_at, self._awaiting_reply = 0.0, False
        self.hurry()

    def inventory_if_due(self, alice_hears_trouble: bool) -> pb.Inventory | None:
        if time.monotonic() < self.due:
            return None
        store = self._store
        queued = store.blocks.ids_in("queued")
        coming = [*twins_coming(store, store.status.only_at_peer), *self._gathered]
        self._asked_at, self._awaiting_reply, self._news = time.monotonic(), True, False
        # An older Alice would count her blocks as late, unless Bob lists their twins as his.
        self._pretended = set() if alice_hears_trouble else set(coming).difference(queued)
        return pb.Inventory(block_ids=[*queued, *self._pretended], coming=coming)

    def take_reply(
        self, asked: pb.Inventory, reply: pb.Reply, begun: Container[str], held: Container[str]
    ) -> News:
        """`begun` are in flight, and `held` wait to be gathered."""
        self._awaiting_reply, self.alice_is_full = False, reply.matched.full
        if self._store.pads and reply.HasField("key_pool"):
            self._store.pads.note_peer_has(reply.key_pool.files)
        elif self._store.pads and not reply.HasField("trouble"):  # an older Alice
            self._store.pads.note_peer_has(None)
        matched, ended = set(reply.matched.block_ids), set(reply.matched.ended)
        idle = [name for name in asked.block_ids if not (name in begun or name in self._pretended)]
        usable = matched - ended
        self._matched = deque(name for name in idle if name in usable and name not in held)
        alone = set(idle) - matched
        if not self._news:
            self._interval = min(2 * self._interval, _WAITING_SECONDS) if alone else _IDLE_SECONDS

        find = self._store.blocks.find
        hers = {name: find(name) for name in reply.unmatched.block_ids if name not in begun}
        known = [block for block in hers.values() if block]
        self._gathered = [block.id for block in known if block.stage == "gathered"]
        only_hers = {name for name, block in hers.items() if not block} | self._pretended
        self._store.note_peer_has(only_hers)
        coming = alone if reply.HasField("trouble") else reply.matched.coming
        overdue = self._store.status.twins.compare(alone, coming, only_hers)
        return News(
            [(block, error) for name, error in overdue.items() if (block := self._queued(name))],
            [block for name in idle if name in ended and (block := self._queued(name))],
            [block for block in known if block.stage not in ("queued", "gathered")],
        )

    def next_block(self, may_begin: bool) -> Block | None:
        """Give a matched block. One with a stored proposal needs no pad, so it may always go."""
        while self._matched:
            block = self._queued(self._matched.popleft())
            if block and (may_begin or block.proposal):
                return block
            if block:
                self._interval = _WAITING_SECONDS
        return None

    def _queued(self, block_id: str) -> Block | None:
        block = self._store.blocks.find(block_id)
        return block if block and block.stage == "queued" else None
