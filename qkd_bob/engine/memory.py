"""What earlier blocks taught about a link."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

DEFAULT_PRIOR_QBER = 0.03
_FEWEST_BITS = 500  # a shorter block says next to nothing


class Tally(NamedTuple):
    bits: int
    errors: int


@dataclass
class LinkMemory:
    prior_qber: float = DEFAULT_PRIOR_QBER
    recent_qbers: deque[float] = field(default_factory=lambda: deque(maxlen=64))  # of frames
    recent_blocks: deque[Tally] = field(default_factory=lambda: deque(maxlen=6))

    def learn(self, bits: int, errors: int) -> None:
        if bits >= _FEWEST_BITS:
            self.recent_blocks.append(Tally(bits, errors))
