"""How each folding profile trades leak against round trips and work."""

from dataclasses import dataclass

from common.keys.entropy import binary_entropy
from qkd_bob.engine.folding.codes import LEAN_CODES, STRONG_CODES, CodeFamily
from qkd_bob.engine.memory import LinkMemory

_LOWEST_NESTED_QBER = 0.0035
_ALWAYS_FOLDED = 40_000


@dataclass(frozen=True)
class FoldTuning:
    name: str
    # With fewer bits, or fewer bits of entropy, the nested codes alone leak less.
    shortest_block: int
    least_entropy: float
    codes: CodeFamily
    margin: float  # spare parities for a frame, in deviations of its need
    ease: float  # further ones for a long frame, as a share of its entropy, to save iterations
    patience: int  # iterations without progress that make a stall
    round_price: float  # the share of a block's entropy that is worth one round trip
    group_errors: float  # the tree stops at groups that hold fewer errors than this
    column_errors: float  # a sweep's columns hold about this many
    most_planes: int

    def suits(self, bits: int, memory: LinkMemory) -> bool:
        """The nested codes also do poorly at very low QBERs, and where they must guess it."""
        if bits >= _ALWAYS_FOLDED:
            return True
        is_awkward = memory.qber < _LOWEST_NESTED_QBER or memory.is_restless
        is_rich = bits * binary_entropy(memory.qber) >= self.least_entropy
        return bits >= self.shortest_block and (is_rich or is_awkward)


EFFICIENT = FoldTuning(
    "efficient",
    shortest_block=18_000,
    least_entropy=4200,
    codes=STRONG_CODES,
    margin=0.2,
    ease=0.015,
    patience=6,
    round_price=0.0011,
    group_errors=0.103,
    column_errors=0.09,
    most_planes=5,
)
FAST = FoldTuning(
    "fast",
    shortest_block=10_000,
    least_entropy=1000,
    codes=LEAN_CODES,
    margin=0.8,
    ease=0.1,
    patience=3,
    round_price=0.009,
    group_errors=0.095,
    column_errors=0.045,
    most_planes=1,
)
FOLD_TUNINGS = {tuning.name: tuning for tuning in (EFFICIENT, FAST)}
