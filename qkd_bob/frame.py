"""One frame on Bob's side.

Bob's key enters only as a difference from what Alice disclosed. All that a scheme sees is
therefore a function of the error pattern, and so is all that it asks for.
"""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from common.codes import _words
from common.codes.layout import FrameLayout
from common.keys.arrays import BitArray, Indices, Words
from common.keys.bits import Bits, Range
from common.pb import link_v1_pb2 as pb
from common.protocol.ledger import named_positions
from qkd_bob.decoder import Decoder, Syndrome, Workspaces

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


class Frame:
    def __init__(
        self, index: int, span: Range, layout: FrameLayout, workspaces: Workspaces, now: float
    ) -> None:
        self.index, self.span, self.layout, self.code = index, span, layout, layout.code
        self.started = now
        self.syndrome = Syndrome(layout.code)
        self.rounds = self.iterations = self.disclosed = 0
        self.next: Ask | Ending = Ask()
        self.errors: Indices = NO_POSITIONS  # among the key bits, once the syndrome is satisfied
        self.unread: list[tuple[pb.FrameRequest, bytes, bytes]] = []
        self._workspaces = workspaces
        self._decoder: Decoder | None = None
        self._word: Words | None = None
        self._pins: list[tuple[Indices, BitArray]] = []

    @property
    def leak(self) -> int:
        return self.syndrome.rows * self.code.lift - self.layout.punctured + self.disclosed

    @property
    def qber(self) -> float:
        return len(self.errors) / self.layout.payload

    def read_answers(self, key: Bits) -> None:
        code = self.code
        if self._word is None:
            unknown = np.zeros(self.layout.punctured, np.uint8)
            self._word = self.layout.word(key.to_array(*self.span), unknown)
        for request, parities, bits in self.unread:
            self.rounds += 1
            if request.rows:
                known = self.syndrome.rows
                own = code.parities(self._word, known, known + request.rows)
                self.syndrome.extend(own ^ code.unpack_parities(parities, request.rows))
            if bits:
                positions = named_positions(request)
                own_bits = _words.pick(self._word, positions, code.lift)
                differences = np.frombuffer(own_bits, np.uint8) ^ np.frombuffer(bits, np.uint8)
                self._pins.append((positions, np.unpackbits(differences, count=len(positions))))
                self.disclosed += len(positions)
                if self._decoder:
                    self._decoder.pin(*self._pins[-1])
        self.unread.clear()

    def decode(self, llr: float, max_iterations: int, patience: int, scale_step: float = 0) -> int:
        """Carry on decoding, and count the checks left unsatisfied. `llr` applies to a start."""
        decoder = self._decoder or self._start(llr)
        iterations, unsatisfied = decoder.run(max_iterations, patience, scale_step)
        self.iterations += iterations
        if not unsatisfied:
            sources = self.layout.sources.take(decoder.errors())
            self.errors = sources[sources < self.layout.payload]
        return unsatisfied

    def least_reliable(self, count: int) -> Indices:
        return self._decoder.least_reliable(count) if self._decoder else NO_POSITIONS

    def forget_messages(self) -> None:
        if self._decoder:
            self._workspaces.give_back(self._decoder)
            self._decoder = None

    def _start(self, llr: float) -> Decoder:
        decoder = self._decoder = self._workspaces.borrow()
        decoder.reset(self.syndrome, self.layout.punctured_mask, self.layout.shortened_mask, llr)
        for positions, errors in self._pins:
            decoder.pin(positions, errors)
        return decoder
