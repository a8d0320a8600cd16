"""One frame on Bob's side.

Bob's key enters only as a difference from what Alice disclosed. All that a scheme sees is
therefore a function of the error pattern, and so is all that it asks for.
"""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from common.codes._word import CodeWord, key_indices
from common.codes.layout import FrameLayout
from common.keys.arrays import Indices
from common.keys.bits import Bits, Range
from common.pb import link_v1_pb2 as pb
from qkd_bob.decoder import Decoder, Evidence, Workspaces

NO_POSITIONS: Indices = np.empty(0, np.uint32)


class Ask(NamedTuple):
    rows: int = 0
    positions: Indices = NO_POSITIONS


class Ending(StrEnum):
    SOLVED = "solved"
    HOPELESS = "hopeless"
    EXHAUSTED = "exhausted"  # the scheme has nothing useful left to ask
    ROUND_LIMIT = "round_limit"
    TIME_BUDGET = "time_budget"
    WRONG_WORD = "wrong_word"


class Effort(NamedTuple):
    rounds: int
    iterations: int


class Frame:
    def __init__(
        self, index: int, span: Range, layout: FrameLayout, workspaces: Workspaces, now: float
    ) -> None:
        self.index, self.span, self.layout, self.code = index, span, layout, layout.code
        self.started = now
        self.evidence = Evidence(layout)
        self.rounds = self.iterations = self.disclosed = self._disclosed_wrong = 0
        self.next: Ask | Ending = Ask()
        self.errors: Indices = NO_POSITIONS  # among the key bits, once the syndrome is satisfied
        self.unread: list[tuple[pb.FrameRequest, bytes, bytes]] = []
        self._workspaces = workspaces
        self._decoder: Decoder | None = None
        self._word: CodeWord | None = None

    @property
    def leak(self) -> int:
        return self.evidence.rows * self.code.lift - self.layout.punctured + self.disclosed

    @property
    def qber(self) -> float:
        return len(self.errors) / self.layout.payload

    @property
    def looks_inverted(self) -> bool:
        """Even the least reliable bits are right half the time; this is six deviations off."""
        return self._disclosed_wrong > self.disclosed / 2 + 3 * math.sqrt(self.disclosed)

    def read_answers(self, key: Bits, random_bytes: Callable[[int], bytes]) -> None:
        if self._word is None:
            # With zeros here the decoder would work on Alice's secret punctured values, and its
            # way of breaking ties could show them in what Bob asks.
            noise = random_bytes((self.layout.punctured + 7) // 8)
            self._word = CodeWord(self.layout, key.data, self.span[0], noise)
        for request, parities, bits in self.unread:
            self.rounds += 1
            if rows := request.rows:
                self.evidence.add_parities(rows, parities, self._word.next_parities(rows))
            if positions := request.positions:
                own = self._word.pick(positions)
                self.evidence.add_bits(positions, bits, own)
                self._disclosed_wrong += (int.from_bytes(bits) ^ int.from_bytes(own)).bit_count()
                self.disclosed += len(positions) // 4
        self.unread.clear()

    def decode(self, llr: float, max_iterations: int, patience: int, scale_step: float = 0) -> int:
        """Carry on decoding, and count the checks left unsatisfied. `llr` applies to a start."""
        if not (decoder := self._decoder):
            decoder = self._decoder = self._workspaces.borrow()
            decoder.reset(self.evidence, llr)
        iterations, unsatisfied = decoder.run(max_iterations, patience, scale_step)
        self.iterations += iterations
        if not unsatisfied:
            self.errors = key_indices(self.layout, decoder.errors())
        return unsatisfied

    def least_reliable(self, count: int) -> Indices:
        return self._decoder.least_reliable(count) if self._decoder else NO_POSITIONS

    def forget_messages(self) -> None:
        if self._decoder:
            self._workspaces.give_back(self._decoder)
            self._decoder = None
