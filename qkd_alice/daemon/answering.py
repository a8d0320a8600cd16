"""Answers requests about blocks, inside the transaction of a call."""

import hmac
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from common.codes.catalog import Catalog
from common.errors import InputError
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import leaked_bits
from common.protocol.messages import NO_SUCH_BLOCK, every_bit, failed_outcome, highest, parse
from common.protocol.report import Report
from common.protocol.troubles import ALICE_LACKS_PAD, ALICE_STOPPING, Trouble
from common.service.link_store import LinkStore
from common.store.blocks import Block
from qkd_alice.daemon.journal import Journal
from qkd_alice.daemon.open_blocks import OpenBlock, OpenBlocks
from qkd_alice.engine.responder import Responder

_MOST_DETAIL = 500


@dataclass
class Tally:
    """What one call has done, to be announced once it is durable."""

    reports: list[Report] = field(default_factory=list)
    requests: Counter[str] = field(default_factory=Counter)
    leaked: int = 0
    refusals: int = 0
    wrong_tags: int = 0
    trouble: Trouble | None = None


class Answering:
    def __init__(self, store: LinkStore, catalog: Catalog, leak_limit: float | None) -> None:
        self.tally = Tally()
        self._store = store
        self._journal = Journal(store.database, catalog)
        self._open_blocks = OpenBlocks(store.blocks, self._journal, catalog, leak_limit)
        self.open, self.transaction = self._open_blocks.by_id, self._journal.transaction

    def answer(self, entry: pb.Entry, may_begin: bool) -> bytes:
        block_id, message = entry.block_id, entry.message
        request = parse(pb.Request, message)
        if kind := request.WhichOneof("kind"):
            self.tally.requests[kind] += 1
        if entry.members and (unfit := self._gather(block_id, entry.members)):
            return pb.Answer(unfit=pb.Inventory(block_ids=unfit)).SerializeToString()
        opened = self.open.get(block_id)
        if not (block := opened.block if opened else self._store.blocks.find(block_id)):
            return _refusal(Failure.STATE_LOST, NO_SUCH_BLOCK)
        if block.ending:
            return _as_answer(pb.Ending.FromString(block.ending))
        if block.stage != "queued":
            detail = "Alice has gathered it into another block"
            return _refusal(Failure.ID_REUSED, detail, every_bit(block.bits))
        if kind == "finish" and request.finish.outcome.failure:
            return self._give_up_too(block, request.finish.outcome)
        if not (opened or may_begin):
            return self._wait(ALICE_STOPPING)
        try:
            opened = opened or self._open_blocks.begin(block)
            if request.step > len(opened.responder.transcript):
                detail = "Alice has lost her record of what she said about it"
                return self.fail(block, BlockFailedError(Failure.STATE_LOST, detail), lost=True)
            if kind == "finish":
                return self._finish(block, opened.responder, request)
            return self._step(opened, request, message)
        except BlockFailedError as error:
            self.tally.refusals += 1
            # After forged answers, Bob's requests may have shown anything about his key.
            return self.fail(block, error, lost=error.failure == Failure.UNAUTHENTIC)

    def fail(self, block: Block, error: BlockFailedError, *, lost: bool = False) -> bytes:
        """End a block without key. `lost` says that the journal's count may be too low."""
        return self._fail(block, error, every_bit(block.bits) if lost else pb.Leak())

    def _give_up_too(self, block: Block, bobs: pb.Outcome) -> bytes:
        failure = Failure(bobs.failure) if bobs.failure in list(Failure) else Failure.BAD_REQUEST
        error = BlockFailedError(failure, bobs.detail[:_MOST_DETAIL])
        return self._fail(block, error, bobs.dropped_leak)

    def _fail(self, block: Block, error: BlockFailedError, at_least: pb.Leak) -> bytes:
        steps, leak = self._journal.progress(block.id)
        outcome = failed_outcome(error, highest(leak, at_least))
        unasked = error.failure in (Failure.NO_TWIN, Failure.CANCELLED)
        outcome.round_trips = steps if unasked else steps + 1
        return self._end(block, pb.Ending(outcome=outcome))

    def _step(self, opened: OpenBlock, request: pb.Request, message: bytes) -> bytes:
        before = leaked_bits(opened.responder.leak)
        answer, noise = self._open_blocks.respond(opened, request, message)
        if noise is not None:
            leak = opened.responder.leak
            self._journal.append(opened.block.id, request.step, message, noise, leak)
            self.tally.leaked += leaked_bits(leak) - before
        return answer

    def _finish(self, block: Block, responder: Responder, request: pb.Request) -> bytes:
        finish = request.finish
        responder.check_finish(request)
        if _as_pairs(finish.outcome.members) != list(block.members):
            raise BlockFailedError(Failure.BAD_REQUEST, "Bob has gathered other blocks than Alice")
        self._store.blocks.final_key(block)  # if it is damaged, Bob must not release his
        transcript = responder.transcript.closed_with(block.id, finish.outcome)
        tags = self._store.channel.block_tags(transcript, finish.pad)
        if tags is None:
            return self._wait(ALICE_LACKS_PAD)
        if not hmac.compare_digest(tags.bob, finish.tag):
            self.tally.wrong_tags += 1
            detail = "Bob's tag on the transcript is wrong: the pools differ, or it was altered"
            raise BlockFailedError(Failure.UNAUTHENTIC, detail)
        return self._end(block, pb.Ending(outcome=finish.outcome, tag=tags.alice))

    def _end(self, block: Block, ending: pb.Ending) -> bytes:
        self.tally.reports.append(self._store.settle(block, ending))
        self._journal.erase(block.id)
        self.open.pop(block.id, None)
        return _as_answer(ending)

    def _wait(self, trouble: Trouble) -> bytes:
        self.tally.trouble = trouble
        return wait_answer(trouble)

    def _gather(self, block_id: str, members: Sequence[pb.Member]) -> list[str]:
        """Join the members, unless that is done already. Otherwise list those in the way."""
        blocks, wanted = self._store.blocks, _as_pairs(members)
        if (first := blocks.find(block_id)) and list(first.members) == wanted:
            return []
        if unfit := [name for name, bits in wanted if not self._is_fit(name, bits)]:
            return unfit
        names = [name for name, _ in wanted]
        if names[0] != block_id:
            return names
        try:
            blocks.gather(names)
        except InputError:
            return names
        return []

    def _is_fit(self, block_id: str, bits: int) -> bool:
        block = self._store.blocks.find(block_id)
        if not block or (block.stage, block.bits) != ("queued", bits):
            return False
        if block.members or self._journal.progress(block_id).steps:
            return False
        try:
            self._store.blocks.check_input(block)
        except BlockFailedError:
            return False  # Bob will ask about it alone, and then hear why
        return True


def wait_answer(trouble: Trouble) -> bytes:
    return pb.Answer(wait=pb.Wait(reason=trouble.what)).SerializeToString()


def _refusal(failure: Failure, detail: str, leak: pb.Leak | None = None) -> bytes:
    return _as_answer(pb.Ending(outcome=failed_outcome(BlockFailedError(failure, detail), leak)))


def _as_answer(ending: pb.Ending) -> bytes:
    return pb.Answer(ending=ending).SerializeToString()


def _as_pairs(members: Sequence[pb.Member]) -> list[tuple[str, int]]:
    return [(member.block_id, member.bits) for member in members]
