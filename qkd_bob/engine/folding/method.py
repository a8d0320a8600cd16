"""Folding as a method of the reconciliation loop."""

from collections import Counter, deque
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from common.folding._words import ones
from common.folding.matrix import STRETCH_BITS
from common.folding.questions import Questions
from common.keys.bits import Bits
from common.pb import fold_v1_pb2 as fold_pb
from common.pb import link_v1_pb2 as pb
from common.protocol.ledger import Ledger
from common.protocol.shape import Shape
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.folding.coding import Coder
from qkd_bob.engine.folding.exchange import Exchange, Rounds
from qkd_bob.engine.folding.rates import QBERS, Rates
from qkd_bob.engine.folding.screening import Screening
from qkd_bob.engine.folding.sweeps import Sweeps
from qkd_bob.engine.folding.tree import Tree
from qkd_bob.engine.folding.tuning import FOLD_TUNINGS
from qkd_bob.engine.frame import Effort, Ending
from qkd_bob.engine.memory import LinkMemory, Tally
from qkd_bob.engine.method import Budget, Findings, Job, Method, expect
from qkd_bob.engine.schemes.estimation import BURST_RATIO, HOPELESS_QBER

_MOST_STEPS = 500
_SWEPT_MISMATCHES = 3  # after these, tags on each stretch find what the sweeps cannot
_ERRORS_BEHIND_A_MISMATCH = 2.5
_EARLY_WEIGHT = 0.1  # of an estimate from the tree, beside a count of the block's errors


class FoldingMethod(Method):
    """Runs the scheme one step for each answer. The same plan and answers give the same steps."""

    def __init__(
        self,
        key: Bits,
        plan: fold_pb.Plan,
        memory: LinkMemory,
        workspaces: Workspaces,
        budget: Budget,
    ) -> None:
        self.name, self.shape = plan.profile, Shape(key.length, STRETCH_BITS)
        self._key, self._memory, self._workspaces, self._budget = key, memory, workspaces, budget
        self._unread: deque[tuple[fold_pb.Fold, Questions, Sequence[bytes]]] = deque()
        self._corrected = key
        self._start(plan)

    def _start(self, plan: fold_pb.Plan) -> None:
        tuning = FOLD_TUNINGS[self.name]
        self._plan, self._steps, self._mismatches = plan, 0, 0
        self._exchange = exchange = Exchange(self._key)
        self._rates = Rates(self.shape.frames, plan)
        self._coder = Coder(exchange, self._rates, tuning, self._workspaces, self._budget.rounds)
        self._screening = Screening(exchange, self._rates)
        parts = exchange, self._coder, self._rates, self._screening, tuning
        self._sweeps = Sweeps(*parts)
        self._endings: dict[int, Ending] = {}
        exchange.request.plan.CopyFrom(plan)
        self._script = self._reconcile(Tree(*parts))
        next(self._script)

    def _reconcile(self, tree: Tree) -> Rounds[None]:
        bottoms = yield from tree.descend()
        yield from self._screening.settle()
        if not self._exchange.dropped.all():
            yield from self._sweeps.clear_bottoms(bottoms)

    def ask(self, request: pb.Request, now: float) -> None:
        if self._coder.efforts and not self._memory.blocks_seen:
            self._tell_link()
        if self._steps >= _MOST_STEPS:
            self._drop(range(self.shape.frames), Ending.ROUND_LIMIT)
        elif self._exchange.has_questions:
            request.fold.CopyFrom(self._exchange.request)

    def _tell_link(self) -> None:
        """One decoded level shows the QBER well enough for the blocks that wait to hear it."""
        qber = float(np.median(self._rates.expect(QBERS)))
        if qber < HOPELESS_QBER:
            bits = round(_EARLY_WEIGHT * self.shape.block_bits)
            self._memory.follow(Tally(bits, round(qber * bits)), frames=0)

    def take(self, request: pb.Request, answer: pb.Answer, ledger: Ledger, now: float) -> None:
        expect(request.HasField("fold"))
        questions, parts = ledger.record_fold(request.fold), list(answer.folded.parts)
        expect([len(part) for part in parts] == [(size + 7) // 8 for size in questions.sizes])
        self._unread.append((request.fold, questions, parts))

    def jobs(self) -> Sequence[Job]:
        return [self] if self._unread else []

    def work(self, jobs: Sequence[Job]) -> None:
        """Several answers are unread only when a block resumes."""
        on_track = True
        while self._unread:
            asked, questions, parts = self._unread.popleft()
            if asked.HasField("plan") and (self._steps or asked.plan != self._plan):
                self._start(asked.plan)
                on_track = True
            if not self._exchange.has_questions:
                self.reconsider()  # a tag failed here
            if on_track := on_track and asked == self._exchange.request:
                self._steps += 1
                self._exchange.receive(questions, parts)
                next(self._script, None)
        if not on_track:  # another release or setting asked those; their leak still counts
            self._start(self._plan)
        if not self._exchange.has_questions:
            self._corrected = self._exchange.corrected_key()

    def reconsider(self) -> bool:
        self._mismatches += 1
        if self._mismatches > _SWEPT_MISMATCHES:
            return False
        self._script = self._look_again()
        next(self._script, None)
        return self._exchange.has_questions

    def _look_again(self) -> Rounds[None]:
        yield from self._sweeps.screen_again()
        yield from self._sweeps.clear_key(_ERRORS_BEHIND_A_MISMATCH)

    def refute(self, frames: Sequence[int], may_repair: bool) -> None:
        self._drop(frames, Ending.WRONG_WORD)

    def _drop(self, stretches: Sequence[int], ending: Ending) -> None:
        dropped = self._exchange.dropped
        self._endings |= {index: ending for index in stretches if not dropped[index]}
        dropped[list(stretches)] = True

    def dropped(self) -> list[int]:
        return list(np.flatnonzero(self._exchange.dropped).tolist())

    def corrected(self) -> Bits:
        return self._corrected

    def conclude(self) -> Findings:
        dropped = self.dropped()
        ranges = self.shape.ranges(dropped)
        before, after = self._key.without(ranges), self._corrected.without(ranges)
        errors = _distance(before, after)
        qbers = self._rates.expect(QBERS)
        self._memory.follow(Tally(after.length, errors), frames=0)
        endings = Counter(self._endings.get(index, Ending.HOPELESS) for index in dropped)
        if solved := self.shape.frames - len(dropped):
            endings[Ending.SOLVED] = solved
        return Findings(
            errors=errors,
            endings=endings,
            estimated_qber=fmean(qbers.tolist()),
            bursts=int((qbers > BURST_RATIO * np.sort(qbers)[len(qbers) // 2] + 0.002).sum()),
            detail=self._screening.finding(),
        )

    def efforts(self) -> list[Effort]:
        return self._coder.efforts


def _distance(a: Bits, b: Bits) -> int:
    difference = np.zeros(len(a.data) // 8 + 1, np.uint64)
    pair = np.frombuffer(a.data, np.uint8), np.frombuffer(b.data, np.uint8)
    np.bitwise_xor(*pair, out=difference.view(np.uint8)[: len(a.data)])
    return ones(difference)
