"""Serves Bob's calls, each in one transaction. Nothing leaves before what it reveals is on disk."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from common.codes.catalog import Catalog
from common.errors import InputError
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure, LinkError
from common.protocol.troubles import ALICE_CANNOT_STORE, ALICE_STOPPING, Trouble
from common.service.link_status import Lingering
from common.service.link_store import LinkStore
from common.service.own_side import intake_trouble, pool_trouble, storage_trouble, twins_coming
from common.store.database import STORAGE_ERRORS
from qkd_alice.daemon.answering import Answering, Tally, wait_answer
from qkd_alice.daemon.metrics import AliceMetrics

_IDLE_SECONDS = 0.5


class CallHandler:
    def __init__(
        self, store: LinkStore, metrics: AliceMetrics, catalog: Catalog, leak_limit: float | None
    ) -> None:
        self.draining = False
        self.troubles: tuple[Trouble | None, ...] = ()  # hers and Bob's, as of the last call
        self._store, self._metrics = store, metrics
        self._answering = Answering(store, catalog, leak_limit)
        self._lock = threading.Lock()
        self._held_up = Lingering()
        self._bob_hears_trouble = True
        self._last_request_at = 0.0
        store.status.begun = self._answering.open

    @property
    def is_idle(self) -> bool:
        return not self._answering.open

    def welcome(self, hears_trouble: bool) -> None:
        self._bob_hears_trouble, self._last_request_at = hears_trouble, time.monotonic()

    def forget_blocks(self) -> None:
        with self._lock:
            self._answering.open.clear()

    def cancel(self, block_id: str) -> None:
        """Bob hears of it with his next inventory."""
        with self._lock, self._transaction():
            block = self._store.blocks.find(block_id)
            if not block or block.stage != "queued":
                raise InputError("no block of this id is waiting")
            error = BlockFailedError(Failure.CANCELLED, "it was cancelled on Alice's side")
            self._answering.fail(block, error)

    def serve(self, call: pb.Call) -> pb.Reply:
        with self._lock:
            bobs = Trouble.from_message(call.trouble)
            try:
                reply = self._reply_to(call, bobs)
                own = self._own_trouble()
            except STORAGE_ERRORS as error:
                reply, own = self._excuse(call), self._note_failure(error)
            self.troubles = own, bobs
            if own:
                reply.trouble.CopyFrom(own.message())
            if not self._bob_hears_trouble:
                self._spare_old_bobs_blocks(call, reply)
            return reply

    def _own_trouble(self) -> Trouble | None:
        if self.draining:
            return ALICE_STOPPING
        store = self._store
        hindered = intake_trouble(store, "alice")
        return hindered or pool_trouble(store, "alice") or self._held_up.trouble

    def _reply_to(self, call: pb.Call, bobs: Trouble | None) -> pb.Reply:
        reply, fault = pb.Reply(), None
        with self._transaction():
            try:
                for entry in call.requests:
                    reply.answers.add(block_id=entry.block_id, message=self._answer(entry))
                if call.HasField("inventory"):
                    self._match(call.inventory, reply, bobs)
            except STORAGE_ERRORS:
                raise
            except Exception as error:
                # The earlier entries must stand: one may have spent a pad on a wrong tag.
                fault = error
                self._answering.open.clear()
        if fault:
            raise fault
        return reply

    def _answer(self, entry: pb.Entry) -> bytes:
        try:
            return self._answering.answer(entry, may_begin=not self.draining)
        except OSError as error:  # one key that cannot be read holds up no other block
            self._note_failure(error)
            return wait_answer(ALICE_CANNOT_STORE)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        tally = self._answering.tally = Tally()
        try:
            with self._answering.transaction():
                yield
        except STORAGE_ERRORS:
            self._answering.open.clear()  # they are ahead of the journal
            raise
        self._metrics.record_call(tally)
        self._store.announce(tally.reports)
        if tally.trouble:
            self._held_up.renew(tally.trouble)
        elif tally.reports:
            self._held_up.clear()

    def _match(self, inventory: pb.Inventory, reply: pb.Reply, bobs: Trouble | None) -> None:
        store, status = self._store, self._store.status
        queued, lacking = set(store.blocks.ids_in("queued")), set()
        for block_id in inventory.block_ids:
            if block_id in queued:
                reply.matched.block_ids.append(block_id)
            elif block := store.blocks.find(block_id):
                reply.matched.block_ids.append(block_id)
                if block.ending:
                    reply.matched.ended.append(block_id)
            else:
                lacking.add(block_id)
        alone = queued.difference(inventory.block_ids)
        reply.unmatched.block_ids.extend(alone)
        reply.matched.coming.extend(twins_coming(store, lacking))
        reply.matched.full = store.queue_is_full
        if store.pads:
            reply.key_pool.CopyFrom(pb.KeyPool(files=list(store.pads.files())))
        store.note_peer_has(lacking)
        overdue = status.twins.compare(alone, alone if bobs else inventory.coming, lacking)
        for block_id, error in overdue.items():
            if block := store.blocks.find(block_id):
                self._answering.fail(block, error)

    def _note_failure(self, error: OSError | sqlite3.Error) -> Trouble:
        self._store.note_storage_error(error)
        self._held_up.renew(trouble := storage_trouble("alice", error))
        return trouble

    def _excuse(self, call: pb.Call) -> pb.Reply:
        """Ask Bob to wait with everything, and to count none of his blocks as late."""
        wait = wait_answer(ALICE_CANNOT_STORE)
        answers = [pb.Entry(block_id=entry.block_id, message=wait) for entry in call.requests]
        return pb.Reply(answers=answers, matched=pb.Inventory(coming=call.inventory.block_ids))

    def _spare_old_bobs_blocks(self, call: pb.Call, reply: pb.Reply) -> None:
        """Hang up on a Bob who would count his blocks as late. Only that stops his clock."""
        now, own = time.monotonic(), self.troubles[0]
        if call.requests and not (own and own.cause == ALICE_CANNOT_STORE.cause):
            self._last_request_at = now
        if not own or not reply.matched.coming or not self.is_idle:
            return
        if now - self._last_request_at > _IDLE_SECONDS:
            raise LinkError(own.what, own.cause)
