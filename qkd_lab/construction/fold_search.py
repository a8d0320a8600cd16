"""Searches the codes of a folding profile, by solving frames as Bob does."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from common.folding.design import grown_code
from common.keys.entropy import binary_entropy, log_likelihood_ratio
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.folding._sizing import design_for, profile_at
from qkd_bob.engine.folding.codes import CodeProfile
from qkd_bob.engine.folding.tuning import FoldTuning
from qkd_lab.construction._fold_trial import frame_plan, solve
from qkd_lab.construction.cross_entropy import minimise

_ENTROPY, _LONGEST = 10_000, 150_000  # about what a level of a standard block gives a frame
_FRAMES = 6
_REACH = CodeProfile(0.25, 2, 0.12, 7, 0.06, 0.05)  # of the search, around the shipped profile
_LOWEST = CodeProfile(0, 3, 0, 4, 0, 1)
_HIGHEST = CodeProfile(0.98, 10, 0.6, 36, 0.3, 2)
# The f_ec of a frame that is worth one round trip, and one edge update for each bit of entropy.
_PRICES = {"efficient": (0.017, 1.2e-5), "fast": (0.09, 4e-4)}
_MISTAKE_BITS = 40  # what the sweeps pay for each bit of a wrong word


class FoldTrial(NamedTuple):
    leak: float  # over the entropy
    rounds: float
    work: float  # edge updates for each bit of entropy


def try_profile(
    profile: CodeProfile, rate: float, tuning: FoldTuning, frames: int, random: np.random.Generator
) -> FoldTrial:
    bits = min(round(_ENTROPY / binary_entropy(rate)), _LONGEST)
    entropy = bits * binary_entropy(rate)
    checks, step = frame_plan(tuning, profile.f_ec, bits, rate, _PRICES[tuning.name][0] * entropy)
    code, pool = grown_code(design_for(profile, bits, checks)), Workspaces().frames
    results = []
    # Evenly spread counts of errors, in place of random ones, take most noise out of the result.
    for luck in np.linspace(-1.4, 1.4, frames) * np.sqrt(bits * rate * (1 - rate)):
        errors = np.zeros(bits, np.uint8)
        errors[random.choice(bits, round(bits * rate + luck), replace=False)] = 1
        results.append(solve(code, errors, log_likelihood_ratio(rate), step, tuning.patience, pool))
    leak, rounds, iterations, mistakes = np.mean(results, axis=0).tolist()
    work = iterations * len(code.edge_column) * code.lift
    return FoldTrial((leak + _MISTAKE_BITS * mistakes) / entropy, rounds, work / entropy)


def search_folded(
    rate: float, tuning: FoldTuning, generations: int, seed: int
) -> Iterator[tuple[CodeProfile, FoldTrial]]:
    random, guess = np.random.default_rng(seed), profile_at(tuning.codes, rate)
    round_price, work_price = _PRICES[tuning.name]

    def cost(draw: Sequence[float]) -> float:
        leak, rounds, work = try_profile(CodeProfile(*draw), rate, tuning, _FRAMES, random)
        return leak + round_price * rounds + work_price * work

    lowest = np.maximum(np.subtract(guess, _REACH), _LOWEST).tolist()
    highest = np.minimum(np.add(guess, _REACH), _HIGHEST).tolist()
    for mean in minimise(cost, guess, (lowest, highest), generations, random):
        profile = CodeProfile(*mean)
        yield profile, try_profile(profile, rate, tuning, 4 * _FRAMES, random)
