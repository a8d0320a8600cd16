"""Answers Bob's calls. Nothing leaves before what it reveals is on disk."""

import hmac
import threading

from common.codes.catalog import Catalog
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import leaked_bits
from common.protocol.messages import failed_outcome, parse
from common.protocol.report import Report
from common.service.link_store import LinkStore
from common.store.blocks import Block
from qkd_alice.daemon.journal import Journal
from qkd_alice.daemon.metrics import AliceMetrics
from qkd_alice.engine.responder import Responder

_MOST_OPEN_BLOCKS = 128  # beyond these, the oldest is forgotten and replayed when needed


class CallHandler:
    def __init__(
        self, store: LinkStore, metrics: AliceMetrics, catalog: Catalog, leak_limit: float | None
    ) -> None:
        self.draining = False
        self._store, self._metrics = store, metrics
        self._catalog, self._leak_limit = catalog, leak_limit
        self._journal = Journal(store.database, catalog)
        self._lock = threading.Lock()
        self._open: dict[str, tuple[Block, Responder]] = {}
        # What the current call has done, to be announced once it is durable.
        self._reports: list[Report] = []
        self._leaked = 0

    @property
    def is_idle(self) -> bool:
        return not self._open

    def forget_blocks(self) -> None:
        with self._lock:
            self._open.clear()

    def serve(self, call: pb.Call) -> pb.Reply:
        with self._lock:
            self._reports, self._leaked = [], 0
            reply = pb.Reply()
            try:
                with self._store.database.transaction():
                    for entry in call.requests:
                        answer = self._answer(entry.block_id, entry.message)
                        reply.answers.add(block_id=entry.block_id, message=answer)
                    if call.HasField("inventory"):
                        self._match(list(call.inventory.block_ids), reply)
            except BaseException:
                self._open.clear()  # they are ahead of the journal
                raise
            self._metrics.leaked.inc(self._leaked)
            self._store.announce(self._reports)
            return reply

    def _answer(self, block_id: str, message: bytes) -> bytes:
        request = parse(pb.Request, message)
        if kind := request.WhichOneof("kind"):
            self._metrics.requests[kind].inc()
        block = (
            self._open[block_id][0] if block_id in self._open else self._store.blocks.find(block_id)
        )
        if block is None:
            error = BlockFailedError(Failure.STATE_LOST, "Alice has no such block")
            return _as_answer(pb.Ending(outcome=failed_outcome(error)))
        if block.ending:
            return _as_answer(pb.Ending.FromString(block.ending))
        if self.draining and block_id not in self._open:
            return _wait("Alice is stopping")
        try:
            if kind == "finish":
                return self._finish(block, request)
            return self._step(block, request, message)
        except BlockFailedError as error:
            self._metrics.refusals.inc()
            return self._fail(block, error)

    def _responder(self, block: Block) -> Responder:
        if block.id not in self._open:
            key = self._store.blocks.input_key(block)
            responder = Responder(key, self._catalog, self._leak_limit)
            self._journal.replay(block.id, responder)
            if len(self._open) == _MOST_OPEN_BLOCKS:
                del self._open[next(iter(self._open))]
            self._open[block.id] = block, responder
        return self._open[block.id][1]

    def _step(self, block: Block, request: pb.Request, message: bytes) -> bytes:
        responder = self._responder(block)
        before = leaked_bits(responder.leak)
        answer, noise = responder.respond(request, message)
        if noise is not None:
            self._journal.append(block.id, request.step, message, noise, responder.leak)
            self._leaked += leaked_bits(responder.leak) - before
        return answer

    def _finish(self, block: Block, request: pb.Request) -> bytes:
        responder, finish = self._responder(block), request.finish
        responder.check_finish(request)
        transcript = responder.transcript.closed_with(block.id, finish.outcome)
        tags = self._store.channel.block_tags(transcript, finish.pad)
        if tags is None:
            self._store.status.set_state("paused", detail := "Alice's key pool lacks the next pad")
            return _wait(detail)
        self._store.status.set_state("up")
        if not hmac.compare_digest(tags.bob, finish.tag):
            self._metrics.authentication_failures["transcript"].inc()
            detail = "Bob's tag on the transcript is wrong: the pools differ, or it was altered"
            raise BlockFailedError(Failure.UNAUTHENTIC, detail)
        return self._end(block, pb.Ending(outcome=finish.outcome, tag=tags.alice))

    def _fail(self, block: Block, error: BlockFailedError) -> bytes:
        outcome = failed_outcome(error, self._journal.leak(block.id))
        return self._end(block, pb.Ending(outcome=outcome))

    def _end(self, block: Block, ending: pb.Ending) -> bytes:
        self._reports.append(self._store.settle(block, ending))
        self._journal.erase(block.id)
        self._open.pop(block.id, None)
        return _as_answer(ending)

    def _match(self, bobs: list[str], reply: pb.Reply) -> None:
        blocks = self._store.blocks
        queued = set(blocks.ids_in("queued"))
        matched = [block_id for block_id in bobs if block_id in queued or blocks.find(block_id)]
        unmatched = queued.difference(bobs)
        reply.matched.block_ids.extend(matched)
        reply.unmatched.block_ids.extend(unmatched)
        self._store.note_peer_has(set(bobs).difference(matched))
        for block_id, error in self._store.status.overdue(unmatched).items():
            if block := blocks.find(block_id):
                self._fail(block, error)


def _as_answer(ending: pb.Ending) -> bytes:
    return pb.Answer(ending=ending).SerializeToString()


def _wait(reason: str) -> bytes:
    return pb.Answer(wait=pb.Wait(reason=reason)).SerializeToString()
