"""Cuts a block into frames, and decodes each on its own under a scheme."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import cast

import numpy as np

from common.codes._word import flip
from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.ledger import Ledger
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.frame import Ask, Effort, Ending, Frame
from qkd_bob.engine.memory import Tally
from qkd_bob.engine.method import Budget, Findings, Job, Method, expect
from qkd_bob.engine.mismatch import describe_loss
from qkd_bob.engine.schemes.paper import Paper, pool_shortfall
from qkd_bob.engine.schemes.scheme import Scheme


class FrameMethod(Method):
    def __init__(
        self,
        name: str,
        key: Bits,
        scheme: Scheme,
        workspaces: Workspaces,
        budget: Budget,
        random_bytes: Callable[[int], bytes],
    ) -> None:
        self.scheme, self.name, self.shape = scheme, name, scheme.shape
        self.frames: dict[int, Frame] = {}
        self._key, self._workspaces, self._budget = key, workspaces, budget
        self._random_bytes = random_bytes
        self._unsolved: list[Frame] = []

    def could_ask(self, first: pb.Request) -> bool:
        """Say whether a block that began with this request began under this scheme."""
        asks, same_frames = first.disclose.frames, first.shape.frame_bits == self.shape.frame_bits
        return same_frames and bool(asks) and all(self.scheme.can_use(ask.code) for ask in asks)

    def ask(self, request: pb.Request, now: float) -> None:
        self._retire_frames(now)
        if asks := self._frame_requests():
            request.disclose.frames.extend(asks)

    def take(self, request: pb.Request, answer: pb.Answer, ledger: Ledger, now: float) -> None:
        ledger.record_disclosure(request.disclose)
        asks, disclosure = request.disclose.frames, answer.disclosure
        expect(len(asks) == len(disclosure.parities) == len(disclosure.bits))
        for ask, parities, bits in zip(asks, disclosure.parities, disclosure.bits, strict=True):
            frame = self.frames.get(ask.index) or self._begin(ask, now)
            expect(len(parities) == (ask.rows * frame.code.lift + 7) // 8)
            expect(len(bits) == (len(ask.positions) // 4 + 7) // 8)
            frame.unread.append((ask, parities, bits))

    def jobs(self) -> Sequence[Job]:
        return [frame for frame in self._unsolved if frame.unread]

    def work(self, jobs: Sequence[Job]) -> None:
        frames = cast(Sequence[Frame], jobs)
        for frame in frames:  # in a loop of its own, since decoding empties the cache
            frame.read_answers(self._key, self._random_bytes)
        for frame in frames:
            frame.next = Ending.HOPELESS if frame.looks_inverted else self.scheme.advance(frame)
            if frame.next is Ending.SOLVED and _looks_unrelated(frame):
                frame.next = Ending.HOPELESS
            if isinstance(frame.next, Ending):
                frame.forget_messages()

    def dropped(self) -> list[int]:
        return sorted(i for i, frame in self.frames.items() if frame.next is not Ending.SOLVED)

    def corrected(self) -> Bits:
        packed = np.frombuffer(self._key.data, np.uint8).copy()
        for frame in self._solved():
            flip(packed, frame.errors, frame.span[0])
        return Bits(packed.tobytes(), self._key.length)

    def refute(self, frames: Sequence[int], may_repair: bool) -> None:
        for index in frames:
            frame = self.frames[index]
            frame.next = self.scheme.repair(frame) if may_repair else Ending.WRONG_WORD
            self._unsolved.append(frame)

    def conclude(self) -> Findings:
        solved, scheme = self._solved(), self.scheme
        errors = sum(len(frame.errors) for frame in solved)
        delivered = Tally(sum(frame.layout.payload for frame in solved), errors)
        scheme.conclude(delivered)
        endings = Counter(f.next for f in self.frames.values() if isinstance(f.next, Ending))
        expected = fmean(scheme.expected_qbers.values())
        warning = None
        if isinstance(scheme, Paper):  # which alone takes its codes from the user's pool
            warning = pool_shortfall(scheme.catalog, delivered.qber if solved else expected)
        return Findings(errors, endings, expected, len(scheme.bursts), self._finding(), warning)

    def efforts(self) -> list[Effort]:
        return [Effort(frame.rounds, frame.iterations) for frame in self.frames.values()]

    def _finding(self) -> str:
        given_up = (Ending.HOPELESS, Ending.EXHAUSTED)
        if not (lost := [frame for frame in self.frames.values() if frame.next in given_up]):
            return ""
        is_inverted = any(frame.looks_inverted for frame in lost)
        return describe_loss(len(lost) == self.shape.frames, is_inverted, None)

    def _solved(self) -> list[Frame]:
        return [frame for frame in self.frames.values() if frame.next is Ending.SOLVED]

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

    def _begin(self, ask: pb.FrameRequest, now: float) -> Frame:
        catalog, index = self.scheme.catalog, ask.index
        layout = catalog.layout(catalog.by_name[ask.code], self.shape.payload(index), ask.punctured)
        frame = Frame(index, self.shape.span(index), layout, self._workspaces, now)
        self.frames[index] = frame
        self._unsolved.append(frame)
        return frame


def _looks_unrelated(frame: Frame) -> bool:
    """A short frame can be solved from so many parities that Bob's key played no part."""
    bits = frame.layout.payload
    return len(frame.errors) > 0.2 * bits + 2 * math.sqrt(bits)
