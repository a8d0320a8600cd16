"""How each folding profile trades leak against round trips and work."""

from dataclasses import dataclass

from qkd_bob.engine.folding.codes import LEAN_CODES, STRONG_CODES, CodeFamily


@dataclass(frozen=True)
class FoldTuning:
    name: str
    shortest_block: int  # in bits; below it, the nested codes alone leak less
    codes: CodeFamily
    patience: int  # iterations without progress that make a stall
    round_price: float  # the share of a block's entropy that is worth one round trip
    group_errors: float  # the tree stops at groups that hold fewer errors than this
    column_errors: float  # a sweep's columns hold about this many
    most_planes: int
    fewest_pairs: float  # that are worth a plane's sweep


EFFICIENT = FoldTuning(
    "efficient",
    shortest_block=20_000,
    codes=STRONG_CODES,
    patience=5,
    round_price=0.001,
    group_errors=0.113,
    column_errors=0.09,
    most_planes=3,
    fewest_pairs=40,
)
FAST = FoldTuning(
    "fast",
    shortest_block=20_000,
    codes=LEAN_CODES,
    patience=3,
    round_price=0.005,
    group_errors=0.113,
    column_errors=0.06,
    most_planes=1,
    fewest_pairs=40,
)
FOLD_TUNINGS = {tuning.name: tuning for tuning in (EFFICIENT, FAST)}
