"""Parities of a nested code up to the frame's own entropy, then bits that Bob names."""

import math
from collections.abc import Mapping
from itertools import islice

import numpy as np

from common.codes.catalog import Catalog
from common.codes.code import Code
from common.keys.arrays import Indices
from common.keys.decoy import WeakDecoy
from common.keys.entropy import binary_entropy
from qkd_bob.engine.frame import Ask, Ending, Frame
from qkd_bob.engine.memory import TELLING_BITS, LinkMemory, Tally
from qkd_bob.engine.schemes.estimation import Belief, estimate
from qkd_bob.engine.schemes.forecast import Forecast
from qkd_bob.engine.schemes.scheme import Opening, Scheme
from qkd_bob.engine.schemes.tuning import EFFICIENT, FAST, Tuning, channel_belief

_FRAMES_AT_ONCE = 64
_SHARP_SPREAD = 0.15
_MOST_GROWTH = 1.8  # a syndrome reveals a QBER up to about this many times its own worth
_STUCK_SHARE = 0.25  # named bits beyond this share of the entropy show a wrong estimate
_WARY_SHARE, _FEWEST_TELLING_CHECKS = 0.35, 200
_LOWEST_WARY_QBER = 0.008  # a step down from less costs little
_RESCUE_GROWTH = 0.12
_SHORTEST_JUDGED = 1000  # with fewer bits, a few errors would pass for a hopeless frame


class Nested(Scheme):
    tuning: Tuning

    def __init__(
        self, catalog: Catalog, memory: LinkMemory, block_bits: int, decoy: WeakDecoy | None
    ) -> None:
        super().__init__(catalog, memory, block_bits, decoy)
        family = catalog.nested[self.name]
        length = min(code.length for code in family if code.length >= self.shape.frame_bits)
        self._codes = [code for code in family if code.length == length]
        self._forecast = Forecast(self.shape, memory, decoy, self.decoy_qbers)
        # With no other frames to warn of a step in the QBER, each must look before it leaps.
        self._is_wary = self._forecast.has_only_scouts and block_bits >= self.tuning.shortest_wary
        self._openings: dict[tuple[Belief, int], Opening] = {}
        self._expected: dict[int, Belief] = {}
        self._estimated: dict[int, tuple[int, Belief]] = {}  # with the rows that it rests on
        self._refuted: dict[int, Indices] = {}
        self._frames_learnt = 0

    def frame_bits(self, block_bits: int) -> int:
        """Cut evenly, in whole bytes, so that no frame is a stub."""
        longest = max(code.length for code in self.catalog.nested[self.name])
        return 8 * math.ceil(block_bits / math.ceil(block_bits / longest) / 8)

    def can_use(self, code_name: str) -> bool:
        return any(code.name == code_name for code in self._codes)

    def open_frames(self, begun: Mapping[int, Frame], unsolved: int) -> dict[int, Opening]:
        scouts = self._forecast.scouts
        chosen = [index for index in scouts if index not in begun]
        if not chosen and len(begun) < self.shape.frames:
            if not all(self._has_reported(begun[index]) for index in scouts):
                return {}
            self._forecast.hear({index: self._belief(index) for index in scouts})
            waiting = (index for index in range(self.shape.frames) if index not in begun)
            chosen = list(islice(waiting, max(0, _FRAMES_AT_ONCE - unsolved)))
        return {index: self._open(index) for index in chosen}

    def advance(self, frame: Frame) -> Ask | Ending:
        index, rows, payload = frame.index, frame.evidence.rows, frame.layout.payload
        if index not in self._estimated or self._estimated[index][0] != rows:
            belief, hopeless = estimate(frame, self._expectation(index), self._is_wary)
            self._estimated[index] = rows, belief
            if hopeless and payload >= _SHORTEST_JUDGED:
                return Ending.HOPELESS
            if missing := self._missing_rows(frame, belief):
                return Ask(rows=missing)

        qber, tuning = self._belief(index).qber, self.tuning
        patience = tuning.patience(qber, payload)
        unsatisfied = frame.decode(channel_belief(qber), tuning.max_iterations, patience)
        if not unsatisfied:
            refuted = index in self._refuted and np.array_equal(self._refuted[index], frame.errors)
            return self.repair(frame) if refuted else Ending.SOLVED
        if frame.leak > max(payload, _SHORTEST_JUDGED):
            return Ending.EXHAUSTED

        shannon = payload * binary_entropy(qber)
        named = frame.least_reliable(tuning.named_bits(qber, shannon, unsatisfied))
        stuck = frame.disclosed > _STUCK_SHARE * shannon
        ask = Ask(self._rescue_rows(frame) if stuck else 0, named)
        return ask if ask.rows or len(named) else Ending.EXHAUSTED

    def repair(self, frame: Frame) -> Ask | Ending:
        self._refuted[frame.index] = frame.errors
        frame.forget_messages()
        rows = self._rescue_rows(frame)
        return Ask(rows) if rows else Ending.WRONG_WORD

    def learn(self, frame: Frame) -> None:
        solved = frame.next is Ending.SOLVED
        if solved and frame.layout.payload >= TELLING_BITS:
            self.memory.recent_qbers.append(frame.qber)
            self._frames_learnt += 1
        if self._forecast.is_burst(frame.qber if solved else self._belief(frame.index).qber):
            self.bursts.add(frame.index)

    def conclude(self, delivered: Tally) -> None:
        self.memory.follow(delivered, self._frames_learnt)

    def _expectation(self, index: int) -> Belief:
        if index not in self._expected:
            self._expected[index] = self._forecast.expect(index)
            self.expected_qbers[index] = self._expected[index].qber
        return self._expected[index]

    def _belief(self, index: int) -> Belief:
        return self._estimated[index][1] if index in self._estimated else self._expectation(index)

    def _has_reported(self, scout: Frame) -> bool:
        sharp = scout.index in self._estimated and self._belief(scout.index).spread < _SHARP_SPREAD
        return sharp or isinstance(scout.next, Ending) or scout.iterations > 0

    def _open(self, index: int) -> Opening:
        case = expected, payload = self._expectation(index), self.shape.payload(index)
        if case not in self._openings:
            checks = self._checks_for(expected.qber, payload)
            code = min(self._codes, key=lambda code: _misfit(code, checks))
            # Too few parities cost a round trip; too many cost key.
            cautious = self._checks_for(expected.cautious, payload)
            if self._is_wary and expected.qber > _LOWEST_WARY_QBER:
                cautious = min(cautious, max(_WARY_SHARE * checks, _FEWEST_TELLING_CHECKS))
            self._openings[case] = Opening(
                code, min(max(round(cautious / code.lift), 1), code.rows)
            )
        return self._openings[case]

    def _checks_for(self, qber: float, payload: int) -> float:
        return self.tuning.start(qber) * payload * binary_entropy(qber)

    def _missing_rows(self, frame: Frame, belief: Belief) -> int:
        code, rows = frame.code, frame.evidence.rows
        wanted = self._checks_for(belief.cautious, frame.layout.payload)
        wanted = (wanted - frame.disclosed) / code.lift
        if wanted < rows * (1 + self.tuning.shortfall):
            return 0
        if belief.spread >= _SHARP_SPREAD:
            wanted = min(wanted, rows * _MOST_GROWTH)
        return min(round(wanted), code.rows) - rows

    @staticmethod
    def _rescue_rows(frame: Frame) -> int:
        rows = frame.evidence.rows
        return min(math.ceil(_RESCUE_GROWTH * rows), frame.code.rows - rows)


def _misfit(code: Code, checks: float) -> float:
    """Merged rows hurt more than split ones, so lean towards a code built for fewer."""
    ratio = math.log(checks / (code.design_rows * code.lift))
    return ratio if ratio > 0 else -2 * ratio


class Efficient(Nested):
    name, tuning = EFFICIENT.name, EFFICIENT


class Fast(Nested):
    name, tuning = FAST.name, FAST
