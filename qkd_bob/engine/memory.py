"""What earlier blocks taught about a link."""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

DEFAULT_PRIOR_QBER = 0.03
TELLING_BITS = 3000  # fewer say too little of a link, and are pooled until they are enough
_DRIFT = 0.08  # of the QBER from block to block, relative to itself


class Tally(NamedTuple):
    bits: int = 0
    errors: int = 0

    @property
    def qber(self) -> float:
        return self.errors / self.bits

    def plus(self, other: "Tally") -> "Tally":
        return Tally(self.bits + other.bits, self.errors + other.errors)

    def differs_from(self, other: "Tally") -> bool:
        qber = self.plus(other).qber
        variance = qber * (1 / self.bits + 1 / other.bits) + (_DRIFT * qber) ** 2
        return abs(self.qber - other.qber) > 3 * math.sqrt(variance)


@dataclass
class LinkMemory:
    prior_qber: float = DEFAULT_PRIOR_QBER
    recent_qbers: deque[float] = field(default_factory=lambda: deque(maxlen=64))  # of frames
    recent_blocks: deque[Tally] = field(default_factory=lambda: deque(maxlen=6))
    blocks_seen: int = 0
    _pooled: Tally = field(default_factory=Tally)

    @property
    def qber(self) -> float:
        """Give the last block's QBER or, before any, a cautious guess."""
        return self.recent_blocks[-1].qber if self.recent_blocks else self.prior_qber / 2

    @property
    def is_restless(self) -> bool:
        """Say whether the QBER has stepped more than once of late."""
        return sum(a.differs_from(b) for a, b in pairwise(self.recent_blocks)) > 1

    def learn(self, block: Tally) -> Tally | None:
        """Take in a block. Give what joined `recent_blocks`, if enough bits have come."""
        self.blocks_seen += 1
        self._pooled = block if block.bits >= TELLING_BITS else self._pooled.plus(block)
        if self._pooled.bits < TELLING_BITS:
            return None
        self.recent_blocks.append(self._pooled)
        self._pooled = Tally()
        return self.recent_blocks[-1]

    def follow(self, block: Tally, frames: int) -> None:
        """Take in a block of which `frames` are in `recent_qbers`. At a step, forget the rest."""
        if not (learnt := self.learn(block)):
            return
        if not frames:
            self.recent_qbers.append(learnt.qber)
        if len(self.recent_blocks) > 1 and learnt.differs_from(self.recent_blocks[-2]):
            while len(self.recent_qbers) > max(frames, 1):
                self.recent_qbers.popleft()
