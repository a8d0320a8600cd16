"""Stores what must be durable before Bob's next call leaves, all in one transaction.

Bob stores the verified key and his last request before sending it. Alice stores the outcome
before answering. Whoever restarts repeats the same message, and gets the same reply.
"""

import hmac
import json
import time
from typing import NamedTuple

from common.errors import InputError
from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import leaked_bits, whole_leak
from common.protocol.messages import NO_SUCH_BLOCK, every_bit, failed_outcome, highest
from common.protocol.report import Report
from common.protocol.transcript import Transcript
from common.service.link_store import LinkStore
from common.store.blocks import Block
from qkd_bob.daemon.marks import Marks, MarkStore

_PAD_RETRY_SECONDS = 2.0


class Proposal(NamedTuple):
    outcome: pb.Outcome
    transcript: Transcript
    corrected: Bits | None
    extra_fields: Report


class Settlement:
    """What is pending stays so until a write succeeds."""

    def __init__(self, store: LinkStore) -> None:
        self.marks: dict[str, Marks] = {}
        self.proposals: dict[str, Proposal] = {}
        self.endings: dict[str, pb.Ending] = {}
        self.stored_marks = MarkStore(store.database)
        self._store = store
        self._pad_retry_at = 0.0

    @property
    def is_pending(self) -> bool:
        proposals_due = self.proposals and time.monotonic() >= self._pad_retry_at
        return bool(self.marks or self.endings or proposals_due)

    def write(self) -> tuple[dict[str, bytes], list[str]]:
        """Give the request that carries each proposal, and the blocks that have ended."""
        store, proposals = self._store, self.proposals
        if corrected := {
            name: each.corrected for name, each in proposals.items() if each.corrected
        }:
            store.blocks.keep_corrected(corrected)
        with store.database.transaction():
            self.stored_marks.save(self.marks)
            requests = {name: self._propose(name, each) for name, each in proposals.items()}
            reports = [
                self._settle(block, ending)
                for block_id, ending in self.endings.items()
                if (block := store.blocks.find(block_id)) and block.stage == "queued"
            ]
            self.stored_marks.erase(self.endings)
        ended = list(self.endings)
        self.marks, self.endings = {}, {}
        self.proposals = {name: each for name, each in proposals.items() if not requests[name]}
        self._pad_retry_at = time.monotonic() + _PAD_RETRY_SECONDS if self.proposals else 0
        store.announce(reports)
        return {name: request for name, request in requests.items() if request}, ended

    def end_alone(self, block: Block, error: BlockFailedError) -> None:
        """Fail a block without Alice, who has the exact count of its leak."""
        self.endings[block.id] = self._ending_alone(block, error)

    def cancel(self, block_id: str) -> None:
        store = self._store
        with store.database.transaction():
            block = store.blocks.find(block_id)
            if not block or block.stage != "queued":
                raise InputError("no block of this id is waiting")
            if block.proposal and not _proposed(block).failure:
                raise InputError("too late, as Alice may have released it; cancel it on her side")
            error = BlockFailedError(Failure.CANCELLED, "it was cancelled on Bob's side")
            report = store.settle(block, self._ending_alone(block, error))
            self.stored_marks.erase([block_id])
        self.forget(block_id)
        store.announce([report])

    def forget(self, block_id: str) -> None:
        for pending in (self.marks, self.proposals, self.endings):
            pending.pop(block_id, None)

    def _ending_alone(self, block: Block, error: BlockFailedError) -> pb.Ending:
        marks = self.stored_marks.find(block.id)
        asked = marks is not None or block.proposal
        outcome = failed_outcome(error, every_bit(block.bits) if asked else None)
        outcome.round_trips = len(marks or ())
        return pb.Ending(outcome=outcome)

    def _propose(self, block_id: str, proposal: Proposal) -> bytes:
        """Give nothing while there is no pad."""
        outcome, transcript, _, extra_fields = proposal
        finish, reply_tag = pb.Finish(outcome=outcome), b""
        if not outcome.failure:
            tags = self._store.channel.block_tags(transcript.closed_with(block_id, outcome))
            if tags is None:
                return b""
            finish.pad, finish.tag, reply_tag = tags
        request = pb.Request(step=len(transcript), finish=finish).SerializeToString()
        self._store.blocks.propose(block_id, request, reply_tag, extra_fields)
        return request

    def _settle(self, block: Block, ending: pb.Ending) -> Report:
        store, proposed, hers = self._store, _proposed(block), ending.outcome
        failure, detail = hers.failure, hers.detail
        if not failure and (not block.proposal or proposed.failure):
            failure, detail = Failure.ID_REUSED, "Alice has already ended a block of this id"
        elif not failure:
            if hers == proposed and hmac.compare_digest(ending.tag, block.reply_tag or b""):
                return store.settle(block, ending, json.loads(block.report or ""))
            store.metrics.authentication_failures["transcript"].inc()
            failure, detail = Failure.UNAUTHENTIC, "Alice's confirmation is not authentic"

        # Nothing is released. Report the highest count of the leak that either side has.
        marks = self.stored_marks.find(block.id)
        leak = highest(whole_leak(hers), whole_leak(proposed))
        asked, answered = marks is not None or block.proposal, marks or block.proposal
        count_lost = (asked and detail == NO_SUCH_BLOCK) or (
            answered and not leaked_bits(whole_leak(hers)) and not proposed.failure
        )
        if count_lost or failure == Failure.UNAUTHENTIC:
            leak = highest(leak, every_bit(block.bits))
        outcome = pb.Outcome(failure=failure, detail=detail, dropped_leak=leak)
        outcome.round_trips = max(hers.round_trips, len(marks or ()))
        return store.settle(block, pb.Ending(outcome=outcome))


def _proposed(block: Block) -> pb.Outcome:
    return pb.Request.FromString(block.proposal or b"").finish.outcome
