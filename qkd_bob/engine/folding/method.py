"""Folding as a method of the reconciliation loop."""

from bisect import bisect
from collections import Counter, deque
from collections.abc import Sequence
from statistics import fmean, median_high

from common.folding._questions import Questions
from common.folding._words import STRETCH_BITS, distance
from common.keys.bits import Bits
from common.pb import fold_v1_pb2 as fold_pb
from common.pb import link_v1_pb2 as pb
from common.protocol.ledger import Ledger
from common.protocol.shape import Shape
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.folding._scheme import Scheme, step
from qkd_bob.engine.folding.tuning import FOLD_TUNINGS
from qkd_bob.engine.frame import Effort, Ending
from qkd_bob.engine.memory import LinkMemory, Tally
from qkd_bob.engine.method import Budget, Findings, Job, Method, expect
from qkd_bob.engine.schemes.estimation import BURST_RATIO, HOPELESS_QBER

_MOST_STEPS = 500
_SWEPT_MISMATCHES = 3  # after these, tags on each stretch find what the sweeps cannot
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
        self._asked: pb.Request | None = None
        self._jobs: list[Job] = []
        self._history: deque[tuple[fold_pb.Fold, Questions, list[bytes]]] = deque()
        self._start(plan)

    def _start(self, plan: fold_pb.Plan) -> None:
        tuning, pool = FOLD_TUNINGS[self.name], self._workspaces.frames
        self._plan, self._steps, self._mismatches = plan, 0, 0
        self._endings: dict[int, Ending] = {}
        self._scheme = Scheme(self._key, plan, tuning, pool, self._budget.rounds)

    def ask(self, request: pb.Request, now: float) -> None:
        if not self._memory.blocks_seen and self._scheme.efforts():
            self._tell_link()
        if self._steps >= _MOST_STEPS:
            self._drop(range(self.shape.frames), Ending.ROUND_LIMIT)
        elif self._scheme.request:
            self._fill_in(request.fold)
            self._asked = request

    def _fill_in(self, fold: fold_pb.Fold) -> fold_pb.Fold:
        fold.MergeFromString(self._scheme.request)
        if not self._steps:
            fold.plan.CopyFrom(self._plan)
        return fold

    def _tell_link(self) -> None:
        """One decoded level shows the QBER well enough for the blocks that wait to hear it."""
        if (qber := median_high(self._scheme.qbers())) < HOPELESS_QBER:
            bits = round(_EARLY_WEIGHT * self.shape.block_bits)
            self._memory.follow(Tally(bits, round(qber * bits)), frames=0)

    def take(self, request: pb.Request, answer: pb.Answer, ledger: Ledger, now: float) -> None:
        expect(request.HasField("fold"))
        questions, parts = ledger.record_fold(request.fold), answer.folded.parts[:]
        expect(questions.fit(parts))
        if request is self._asked:
            self._receive(questions, parts)
            self._jobs = [self._scheme]
        else:
            self._history.append((request.fold, questions, parts))
            self._jobs = [self]

    def _receive(self, questions: Questions, parts: list[bytes]) -> None:
        self._steps += 1
        self._scheme.receive(questions, parts)

    def jobs(self) -> Sequence[Job]:
        jobs, self._jobs = self._jobs, []
        return jobs

    def work(self, jobs: Sequence[Job]) -> None:
        if self._history:
            self._replay()
        elif jobs:
            step([self._scheme])

    def _replay(self) -> None:
        on_track = True
        while self._history:
            asked, questions, parts = self._history.popleft()
            if asked.HasField("plan") and (self._steps or asked.plan != self._plan):
                self._start(asked.plan)
                on_track = True
            if not self._scheme.request:
                self.reconsider()  # a tag failed here
            if on_track := on_track and asked == self._fill_in(fold_pb.Fold()):
                self._receive(questions, parts)
                step([self._scheme])
        if not on_track:  # another release or setting asked those; their leak still counts
            self._start(self._plan)

    def reconsider(self) -> bool:
        self._mismatches += 1
        if self._mismatches > _SWEPT_MISMATCHES:
            return False
        self._scheme.look_again()
        return bool(self._scheme.request)

    def refute(self, frames: Sequence[int], may_repair: bool) -> None:
        self._drop(frames, Ending.WRONG_WORD)

    def _drop(self, stretches: Sequence[int], ending: Ending) -> None:
        for stretch in set(stretches).difference(self.dropped()):
            self._endings[stretch] = ending
            self._scheme.drop(stretch)

    def dropped(self) -> list[int]:
        return self._scheme.dropped()

    def corrected(self) -> Bits:
        return Bits.from_packed(self._scheme.corrected, self._key.length)

    def conclude(self) -> Findings:
        dropped = self.dropped()
        ranges = self.shape.ranges(dropped)
        before, after = self._key.without(ranges), self.corrected().without(ranges)
        errors = distance(before.data, after.data)
        self._memory.follow(Tally(after.length, errors), frames=0)
        endings = Counter(self._endings.get(index, Ending.HOPELESS) for index in dropped)
        if solved := self.shape.frames - len(dropped):
            endings[Ending.SOLVED] = solved
        qbers = sorted(self._scheme.qbers())
        calm = bisect(qbers, BURST_RATIO * median_high(qbers) + 0.002)
        return Findings(
            errors=errors,
            endings=endings,
            estimated_qber=fmean(qbers),
            bursts=len(qbers) - calm,
            detail=self._scheme.finding(),
        )

    def efforts(self) -> list[Effort]:
        return self._scheme.efforts()
