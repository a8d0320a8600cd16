"""Bob's loop for one block, whatever the scheme. No sockets, clocks or files.

Its driver repeats: `next_request`, send it, `absorb` the answer, `work` on the frames returned.
"""

import math
import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from common.codes._word import flip
from common.keys.bits import Bits
from common.limits import MAX_VERIFICATIONS
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.ledger import Ledger
from common.protocol.messages import parse
from common.protocol.transcript import Transcript
from common.protocol.verification import verification_tags
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.frame import Ask, Effort, Ending, Frame
from qkd_bob.engine.schemes.scheme import Scheme

_VERIFICATIONS_WITH_REPAIR = MAX_VERIFICATIONS // 2

Job = Frame  # a piece of decoding that a driver may give to any thread


class Budget(NamedTuple):
    """What one frame may take before both sides drop it."""

    rounds: int = 150
    seconds: float = 300.0


class Verified(NamedTuple):
    outcome: pb.Outcome
    corrected: Bits  # the whole block; the outcome says what to leave out


class Reconciliation:
    def __init__(
        self,
        key: Bits,
        scheme: Scheme,
        workspaces: Workspaces,
        budget: Budget,
        now: float,
        random_bytes: Callable[[int], bytes] = os.urandom,
    ) -> None:
        self.scheme, self.shape = scheme, scheme.shape
        self.mismatches = 0
        self._key, self._workspaces, self._budget, self._started = key, workspaces, budget, now
        self._corrected, self._random_bytes = key, random_bytes
        self._forget()

    def _forget(self) -> None:
        self.transcript = Transcript()
        self.ledger = Ledger(self.shape, self.scheme.catalog)
        self.frames: dict[int, Frame] = {}
        self._unsolved: list[Frame] = []
        self._tags_matched: bool | None = None
        self._asked = pb.Request(), b""

    def next_request(self, now: float) -> bytes | Verified:
        request = pb.Request(step=len(self.transcript))
        if not request.step:
            request.shape.CopyFrom(pb.Shape(**self.shape._asdict()))
        self._retire_frames(now)
        if asks := self._frame_requests():
            request.disclose.frames.extend(asks)
        else:
            dropped = sorted(i for i, frame in self.frames.items() if frame.next != Ending.SOLVED)
            if self._tags_matched or len(dropped) == self.shape.frames:
                return Verified(self._outcome(dropped, now), self._corrected)
            # Decoding is over, so the errors that remain cannot depend on this key.
            request.verify.hash_key = int.from_bytes(os.urandom(8))
            request.verify.dropped_frames.extend(dropped)
            request.verify.each_frame = self._tags_matched is False
        self._asked = request, request.SerializeToString()
        return self._asked[1]

    def absorb(self, answer: pb.Answer, message: bytes, now: float) -> list[Frame]:
        """Take in `answer`, which was parsed from `message`; return the frames that need work."""
        if answer.HasField("history"):
            self._resume(answer.history, now)
        else:
            request, asked = self._asked
            self._record(request, answer, now)
            self.transcript.append(asked, message)
            if request.HasField("verify"):
                self._compare(request.verify, answer.tags)
        return [frame for frame in self._unsolved if frame.unread]

    def work(self, frames: Sequence[Frame]) -> None:
        """Decode. Several threads may do this at once, on different frames."""
        for frame in frames:  # in a loop of its own, since decoding empties the cache
            frame.read_answers(self._key, self._random_bytes)
        for frame in frames:
            frame.next = self.scheme.advance(frame)
            if frame.next is Ending.SOLVED and _looks_unrelated(frame):
                frame.next = Ending.HOPELESS
            if isinstance(frame.next, Ending):
                frame.forget_messages()

    def frame_efforts(self) -> list[Effort]:
        return [Effort(frame.rounds, frame.iterations) for frame in self.frames.values()]

    def _retire_frames(self, now: float) -> None:
        for frame in self._unsolved:
            if isinstance(frame.next, Ask) and frame.rounds >= self._budget.rounds:
                frame.next = Ending.ROUND_LIMIT
            if isinstance(frame.next, Ask) and now - frame.started > self._budget.seconds:
                frame.next = Ending.TIME_BUDGET
            if isinstance(frame.next, Ending):
                frame.forget_messages()
                self.scheme.learn(frame)
        self._unsolved = [frame for frame in self._unsolved if isinstance(frame.next, Ask)]

    def _frame_requests(self) -> list[pb.FrameRequest]:
        requests = [
            pb.FrameRequest(
                index=frame.index,
                rows=frame.next.rows,
                positions=frame.next.positions.astype("<u4", copy=False).tobytes(),
            )
            for frame in self._unsolved
            if isinstance(frame.next, Ask)
        ]
        openings = self.scheme.open_frames(self.frames, len(self._unsolved))
        requests += [
            pb.FrameRequest(index=index, code=code.name, rows=rows, punctured=punctured)
            for index, (code, rows, punctured) in openings.items()
        ]
        return sorted(requests, key=lambda request: request.index)

    def _record(self, request: pb.Request, answer: pb.Answer, now: float) -> None:
        if request.HasField("verify"):
            self.ledger.record_verification(request.verify)
            return
        self.ledger.record_disclosure(request.disclose)
        self._tags_matched = None
        asks, parities, bits = (
            request.disclose.frames,
            answer.disclosure.parities,
            answer.disclosure.bits,
        )
        _expect(len(asks) == len(parities) == len(bits))
        for ask, its_parities, its_bits in zip(asks, parities, bits, strict=True):
            frame = self.frames.get(ask.index) or self._begin(ask, now)
            _expect(len(its_parities) == (ask.rows * frame.code.lift + 7) // 8)
            _expect(len(its_bits) == (len(ask.positions) // 4 + 7) // 8)
            frame.unread.append((ask, its_parities, its_bits))

    def _begin(self, ask: pb.FrameRequest, now: float) -> Frame:
        catalog, index = self.scheme.catalog, ask.index
        layout = catalog.layout(catalog.by_name[ask.code], self.shape.payload(index), ask.punctured)
        frame = Frame(index, self.shape.span(index), layout, self._workspaces, now)
        self.frames[index] = frame
        self._unsolved.append(frame)
        return frame

    def _resume(self, history: pb.History, now: float) -> None:
        """Start again from all that Alice has said. Her old tags count but prove nothing."""
        _expect(len(history.requests) == len(history.answers) > len(self.transcript))
        self._forget()
        for asked, answered in zip(history.requests, history.answers, strict=True):
            request = parse(pb.Request, asked)
            if not self.transcript and not self._began_alike(request):
                raise BlockFailedError(Failure.SETTINGS_CHANGED, "it began under another profile")
            self._record(request, parse(pb.Answer, answered), now)
            self.transcript.append(asked, answered)

    def _began_alike(self, first: pb.Request) -> bool:
        return first.shape.frame_bits == self.shape.frame_bits and all(
            self.scheme.can_use(ask.code) for ask in first.disclose.frames
        )

    def _compare(self, verify: pb.Verify, answer: pb.Tags) -> None:
        self._corrected = self._apply_corrections()
        own = verification_tags(self._corrected, self.shape, verify)
        _expect(len(own) == len(answer.tags))
        if not verify.each_frame:
            self._tags_matched = own == list(answer.tags)
            self.mismatches += not self._tags_matched
            return
        self._tags_matched = None
        may_repair = self.ledger.verifications < _VERIFICATIONS_WITH_REPAIR
        kept = self.shape.others(verify.dropped_frames)
        for index, mine, hers in zip(kept, own, answer.tags, strict=True):
            if mine != hers:
                frame = self.frames[index]
                frame.next = self.scheme.repair(frame) if may_repair else Ending.WRONG_WORD
                self._unsolved.append(frame)

    def _apply_corrections(self) -> Bits:
        packed = np.frombuffer(self._key.data, np.uint8).copy()
        for frame in self.frames.values():
            if frame.next is Ending.SOLVED:
                flip(packed, frame.errors, frame.span[0])
        return Bits(packed.tobytes(), self._key.length)

    def _outcome(self, dropped: list[int], now: float) -> pb.Outcome:
        outcome = self.ledger.outcome(dropped)
        solved = (frame for frame in self.frames.values() if frame.next is Ending.SOLVED)
        outcome.corrected_errors = sum(len(frame.errors) for frame in solved)
        outcome.round_trips = len(self.transcript) + 1  # with the one that carries this outcome
        outcome.seconds = now - self._started
        outcome.profile, outcome.kernel = self.scheme.name, self._workspaces.kernel
        return outcome


def _looks_unrelated(frame: Frame) -> bool:
    """A short frame can be solved from so many parities that Bob's key played no part."""
    bits = frame.layout.payload
    return len(frame.errors) > 0.2 * bits + 2 * math.sqrt(bits)


def _expect(condition: bool) -> None:
    if not condition:
        raise BlockFailedError(Failure.BAD_ANSWER, "Alice's answer does not fit the request")
