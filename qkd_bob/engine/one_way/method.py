"""Asks once, and drops the frames that Alice's message does not solve."""

from collections import Counter
from collections.abc import Sequence

from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.leak import leaked_bits
from common.protocol.ledger import Ledger
from common.protocol.one_way import OneWayFrames
from common.protocol.shape import Shape
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.frame import Effort, Ending
from qkd_bob.engine.method import Findings, Job, Method, expect
from qkd_bob.engine.one_way.frame import OneWayFrame
from qkd_bob.engine.one_way.history import QberHistory, Seen
from qkd_bob.engine.one_way.sizing import HIGHEST_QBER, LOWEST_QBER


class OneWayMethod(Method):
    name = "one-way"

    def __init__(
        self,
        key: Bits,
        request: pb.Request,
        workspaces: Workspaces,
        history: QberHistory | None = None,
    ) -> None:
        self.shape = Shape(key.length, request.shape.frame_bits)
        self._key, self._request = key, request.one_way
        self._workspaces, self._history = workspaces, history
        self._layout: OneWayFrames | None = None
        self._frames: list[OneWayFrame] = []

    def ask(self, request: pb.Request, now: float) -> None:
        if not self._frames:
            request.one_way.CopyFrom(self._request)

    def take(self, request: pb.Request, answer: pb.Answer, ledger: Ledger, now: float) -> None:
        layout = self._layout = ledger.record_one_way(request.one_way)
        message = answer.one_way
        expect(LOWEST_QBER <= request.one_way.qber <= HIGHEST_QBER)
        expect(len(message.parities) == len(message.tags) == self.shape.frames)
        for index, (parities, tag) in enumerate(zip(message.parities, message.tags, strict=True)):
            leak = layout.leak(index)
            expect(len(parities) == (leaked_bits(leak) - leak.tags + 7) // 8)
            own = self._key.slice(*self.shape.span(index))
            self._frames.append(OneWayFrame(own, parities, tag, message.hash_key))

    def jobs(self) -> Sequence[Job]:
        return self._frames

    def work(self, jobs: Sequence[Job]) -> None:
        for frame in jobs:
            assert isinstance(frame, OneWayFrame) and self._layout
            frame.solve(self._layout, self._request.qber, self._workspaces)

    def dropped(self) -> list[int]:
        return [i for i, frame in enumerate(self._frames) if frame.ending is not Ending.SOLVED]

    def corrected(self) -> Bits:
        return Bits.join([frame.bits for frame in self._frames])

    def refute(self, frames: Sequence[int], may_repair: bool) -> None:
        """The message's own tags have judged every frame, so no others are asked for."""

    def conclude(self) -> Findings:
        qber, detail = self._request.qber, ""
        if self._history:
            self._history.learn(qber, [_seen(frame) for frame in self._frames])
        if self.dropped():
            detail = f"frames did not decode from a message sized for a QBER of {qber:.2%}"
        return Findings(
            errors=sum(frame.errors for frame in self._frames),
            endings=Counter(frame.ending for frame in self._frames),
            estimated_qber=qber,
            bursts=0,
            detail=detail,
        )

    def efforts(self) -> list[Effort]:
        return [Effort(1, frame.iterations) for frame in self._frames]


def _seen(frame: OneWayFrame) -> Seen:
    bits = frame.bits.length
    return Seen(bits, frame.errors / bits if frame.ending is Ending.SOLVED else None)
