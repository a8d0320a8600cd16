"""Bob's loop for one block, whatever the method. No sockets, clocks or files.

Its driver repeats: `next_request`, send it, `absorb` the answer, `work` on the jobs returned.
"""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from common.codes.catalog import Catalog
from common.keys.bits import Bits
from common.limits import MAX_VERIFICATIONS
from common.pb import link_v1_pb2 as pb
from common.protocol.ledger import Ledger
from common.protocol.messages import parse
from common.protocol.transcript import Transcript
from common.protocol.verification import verification_tags
from qkd_bob.engine.frame import Effort
from qkd_bob.engine.method import Findings, Job, Method, expect

_VERIFICATIONS_WITH_REPAIR = MAX_VERIFICATIONS // 2


class Verified(NamedTuple):
    outcome: pb.Outcome
    corrected: Bits  # the whole block; the outcome says what to leave out


class Reconciliation:
    def __init__(
        self,
        method_for: Callable[[pb.Request | None], Method],
        catalog: Catalog,
        kernel: str,
        now: float,
    ) -> None:
        """`method_for` is given the first request of a block that resumes, and else None."""
        self.mismatches = 0
        self.findings: Findings | None = None  # once the block is verified
        self._method_for, self._catalog = method_for, catalog
        self._kernel, self._started = kernel, now
        self._begin(method_for(None))

    def _begin(self, method: Method) -> None:
        self.method, self.shape = method, method.shape
        self.transcript = Transcript()
        self.ledger = Ledger(self.shape, self._catalog)
        self._tags_matched: bool | None = None
        self._asked = pb.Request(), b""

    def next_request(self, now: float) -> bytes | Verified:
        request = pb.Request(step=len(self.transcript))
        if not request.step:
            request.shape.CopyFrom(pb.Shape(**self.shape._asdict()))
        self.method.ask(request, now)
        if not request.WhichOneof("kind"):
            dropped = self.method.dropped()
            if self._tags_matched or self.ledger.is_one_way or len(dropped) == self.shape.frames:
                return Verified(self._outcome(dropped, now), self.method.corrected())
            # Decoding is over, so the errors that remain cannot depend on this key.
            request.verify.hash_key = int.from_bytes(os.urandom(8))
            request.verify.dropped_frames.extend(dropped)
            request.verify.each_frame = self._tags_matched is False
        self._asked = request, request.SerializeToString()
        return self._asked[1]

    def absorb(self, answer: pb.Answer, message: bytes, now: float) -> Sequence[Job]:
        """Take in `answer`, which was parsed from `message`; return the jobs that it makes."""
        if answer.HasField("history"):
            self._resume(answer.history, now)
        else:
            request, asked = self._asked
            self._record(request, answer, now)
            self.transcript.append(asked, message)
            if request.HasField("verify"):
                self._compare(request.verify, answer.tags)
        return self.method.jobs()

    def work(self, jobs: Sequence[Job]) -> None:
        """Decode. Several threads may do this at once, on different jobs."""
        self.method.work(jobs)

    def frame_efforts(self) -> list[Effort]:
        return self.method.efforts()

    def _record(self, request: pb.Request, answer: pb.Answer, now: float) -> None:
        if request.HasField("verify"):
            self.ledger.record_verification(request.verify)
        else:
            self.method.take(request, answer, self.ledger, now)
            self._tags_matched = None

    def _resume(self, history: pb.History, now: float) -> None:
        """Start again from all that Alice has said. Her old tags count but prove nothing."""
        expect(len(history.requests) == len(history.answers) > len(self.transcript))
        self._begin(self._method_for(parse(pb.Request, history.requests[0])))
        for asked, answered in zip(history.requests, history.answers, strict=True):
            self._record(parse(pb.Request, asked), parse(pb.Answer, answered), now)
            self.transcript.append(asked, answered)

    def _compare(self, verify: pb.Verify, answer: pb.Tags) -> None:
        own = verification_tags(self.method.corrected(), self.shape, verify)
        expect(len(own) == len(answer.tags))
        if verify.each_frame:
            kept = self.shape.others(verify.dropped_frames)
            tags = zip(kept, own, answer.tags, strict=True)
            wrong = [index for index, mine, hers in tags if mine != hers]
            self.method.refute(wrong, self.ledger.verifications < _VERIFICATIONS_WITH_REPAIR)
            self._tags_matched = None
        elif own == list(answer.tags):
            self._tags_matched = True
        else:
            self.mismatches += 1
            self._tags_matched = None if self.method.reconsider() else False

    def _outcome(self, dropped: list[int], now: float) -> pb.Outcome:
        self.findings = self.findings or self.method.conclude()
        outcome = self.ledger.outcome(dropped)
        outcome.corrected_errors, outcome.detail = self.findings.errors, self.findings.detail
        outcome.round_trips = len(self.transcript) + 1  # with the one that carries this outcome
        outcome.seconds = now - self._started
        outcome.profile, outcome.kernel = self.method.name, self._kernel
        return outcome
