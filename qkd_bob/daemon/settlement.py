"""Ends blocks on Bob's side so that a crash at any moment leaves both sides agreeing.

Bob stores the verified key and his last request before sending it. Alice stores the outcome
before answering. Whoever restarts repeats the same message, and gets the same reply.
"""

import hmac
import json
from collections.abc import Sequence
from typing import NamedTuple

from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import Failure, LinkError
from common.protocol.leak import leaked_bits, whole_leak
from common.protocol.report import Report
from common.protocol.transcript import Transcript
from common.service.link_store import LinkStore
from common.store.blocks import Block


class Proposal(NamedTuple):
    block_id: str
    outcome: pb.Outcome
    transcript: Transcript
    corrected: Bits | None
    extra_fields: Report


def propose(store: LinkStore, proposals: Sequence[Proposal]) -> dict[str, bytes]:
    """Make the proposals durable, and give the request that carries each."""
    requests = {}
    store.blocks.keep_corrected({p.block_id: p.corrected for p in proposals if p.corrected})
    with store.database.transaction():
        for block_id, outcome, transcript, _, extra_fields in proposals:
            finish, reply_tag = pb.Finish(outcome=outcome), b""
            if not outcome.failure:
                tags = store.channel.block_tags(transcript.closed_with(block_id, outcome))
                if tags is None:
                    raise LinkError("the key pool is empty")
                finish.pad, finish.tag, reply_tag = tags
            requests[block_id] = pb.Request(step=len(transcript), finish=finish).SerializeToString()
            store.blocks.propose(block_id, requests[block_id], reply_tag, extra_fields)
    return requests


def settle(store: LinkStore, endings: dict[str, pb.Ending]) -> None:
    with store.database.transaction():
        blocks = (store.blocks.find(block_id) for block_id in endings)
        reports = [
            _settle(store, block, endings[block.id])
            for block in blocks
            if block and block.stage == "queued"
        ]
    store.announce(reports)


def _settle(store: LinkStore, block: Block, ending: pb.Ending) -> Report:
    proposed = pb.Request.FromString(block.proposal or b"").finish.outcome
    failure, detail = ending.outcome.failure, ending.outcome.detail
    if not failure and (not block.proposal or proposed.failure):
        failure, detail = Failure.ID_REUSED, "Alice has already ended a block of this id"
    elif not failure:
        if ending.outcome == proposed and hmac.compare_digest(ending.tag, block.reply_tag or b""):
            return store.settle(block, ending, json.loads(block.report or ""))
        store.metrics.authentication_failures["transcript"].inc()
        failure, detail = Failure.UNAUTHENTIC, "Alice's confirmation is not authentic"

    # Nothing is released. Report the highest count of the leak that either side has.
    leak = max(whole_leak(ending.outcome), whole_leak(proposed), key=leaked_bits)
    outcome = pb.Outcome(failure=failure, detail=detail, dropped_leak=leak)
    return store.settle(block, pb.Ending(outcome=outcome))
