"""Searches degree profiles for nested codes, by decoding frames with each candidate."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from common.codes.code import Code
from common.codes.layout import FrameLayout
from common.keys.entropy import binary_entropy
from qkd_bob.decoder import Decoder, available_kernels
from qkd_bob.engine.schemes.tuning import Tuning, channel_belief
from qkd_lab.construction.cross_entropy import minimise
from qkd_lab.construction.nested import DegreeProfile, build_nested
from qkd_lab.harness.error_pattern import ErrorPattern

_COLUMNS, _LIFT = 850, 64
_LOWEST = DegreeProfile(0.1, 4, 0.0, 8, 0.0)
_HIGHEST = DegreeProfile(0.97, 10, 0.6, 36, 0.3)
_FIRST_GUESS = DegreeProfile(0.75, 6, 0.2, 18, 0.1)
_FRAMES = 16
_ESTIMATE_ERROR = 0.025  # of a frame's entropy, as Bob judges it from the first syndrome
_MAX_ROUNDS = 40
# How much f_ec one edge update for each key bit is worth.
_PRICE_OF_WORK = {"efficient": 1.2e-4, "fast": 2e-3}


class Trial(NamedTuple):
    f_ec: float
    work: float  # edge updates for each key bit
    wrong_words: int


def try_code(code: Code, qber: float, tuning: Tuning, frames: int, seed: int) -> Trial:
    random = np.random.default_rng(seed)
    decoder = Decoder(available_kernels()[0])
    layout = FrameLayout(code, code.length, 0, seed)
    shannon = code.length * binary_entropy(qber)
    leak = iterations = wrong_words = 0
    for miss in np.linspace(-1.7, 1.7, frames) * _ESTIMATE_ERROR:
        errors = np.zeros(code.length, np.uint8)
        errors[random.choice(code.length, round(qber * code.length), replace=False)] = 1
        rows = round(tuning.start(qber) * shannon * (1 + miss) / code.lift)
        pattern = ErrorPattern(layout, errors)
        pattern.disclose_rows(rows)
        decoder.reset(pattern.evidence, channel_belief(qber))
        leak += rows * code.lift
        for _ in range(_MAX_ROUNDS):
            spent, unsatisfied = decoder.run(
                tuning.max_iterations, tuning.patience(qber, code.length)
            )
            iterations += spent
            if not unsatisfied:
                break
            named = decoder.least_reliable(tuning.named_bits(qber, shannon, unsatisfied))
            pattern.disclose_bits(named)
            leak += len(named)
        wrong_words += not pattern.is_at(decoder.errors())
    work = iterations * len(code.edge_column) / code.columns
    return Trial(leak / shannon / frames, work / frames, wrong_words)


def search(
    qber: float, tuning: Tuning, generations: int, seed: int
) -> Iterator[tuple[DegreeProfile, Trial]]:
    """Yield each generation's mean profile."""
    random = np.random.default_rng(seed)
    rows = round(_COLUMNS * tuning.start(qber) * binary_entropy(qber))

    def trial(profile: DegreeProfile, frames: int) -> Trial:
        draw = int(random.integers(2**32))
        code = build_nested(tuning.name, profile, _COLUMNS, rows, _LIFT, draw)
        return try_code(code, qber, tuning, frames, draw)

    def cost(draw: Sequence[float]) -> float:
        f_ec, work, wrong_words = trial(DegreeProfile(*draw), _FRAMES)
        return f_ec + _PRICE_OF_WORK[tuning.name] * work + wrong_words

    for mean in minimise(cost, _FIRST_GUESS, (_LOWEST, _HIGHEST), generations, random):
        profile = DegreeProfile(*mean)
        yield profile, trial(profile, 4 * _FRAMES)
