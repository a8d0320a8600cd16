"""Learns which bits of a folded vector are wrong, from LDPC parities and then named bits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.folding.folded_key import pack_columns, unpack_columns
from common.folding.matrix import Flags
from common.folding.questions import Cut
from common.keys.arrays import Words
from common.keys.entropy import binary_entropy, qber_for_entropy
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.folding.codes import CodeProfile, design_for, profile_at
from qkd_bob.engine.folding.exchange import Exchange, Mask, Rounds
from qkd_bob.engine.folding.rates import ENTROPIES, Rates
from qkd_bob.engine.folding.solver import FrameSolver, Pace, Priors
from qkd_bob.engine.folding.tuning import FoldTuning
from qkd_bob.engine.frame import Ask, Effort

_LONG_FRAME, _LONGEST_FRAME = 45_000, 150_000
_MOST_CHECKS = 30_000  # in one frame
_FEWEST_CHECKS, _SMALLEST_STEP = 20, 10
_SHORT_FRAME_COST = 1.7  # further checks, for each square root of the entropy
_LUCK = 0.4  # the variance of the need at a given count of errors, over the entropy
_STEP = 1.1  # in deviations of the need, where a round trip is worth one of them


class Coded(NamedTuple):
    """A vector whose parities have been asked for."""

    number: int
    pace: Pace


class Coder:
    def __init__(
        self,
        exchange: Exchange,
        rates: Rates,
        tuning: FoldTuning,
        workspaces: Workspaces,
        most_rounds: int,
    ) -> None:
        self.efforts: list[Effort] = []
        self._exchange, self._rates, self._tuning = exchange, rates, tuning
        self._workspaces, self._most_rounds = workspaces, most_rounds

    def round_price(self) -> float:
        """Give the bits of leak that one round trip less is worth."""
        kept = self._exchange.shape.bits * ~self._exchange.dropped
        return self._tuning.round_price * float(kept @ self._rates.expect(ENTROPIES))

    def ask(
        self,
        cuts: Sequence[Cut],
        bits: int,
        entropy: float,
        mask: Mask = None,
        only: Flags | None = None,
    ) -> Coded:
        tuning, rate = self._tuning, max(qber_for_entropy(entropy / bits), 1e-9)
        frames = math.ceil(max(bits / _LONGEST_FRAME, entropy / _MOST_CHECKS))
        # Growing a code costs more than using it, so similar frames are given the same one.
        bits, profile = math.ceil(bits / frames), profile_at(tuning.codes, _coarse(rate, 4))
        checks, step = frame_plan(tuning, profile, bits, rate, self.round_price() / frames)
        design = design_for(profile, bits, checks, leeway=step / 2 + tuning.ease * checks / 4)
        pace = Pace(step, tuning.patience, self._most_rounds)
        return Coded(self._exchange.ask(cuts, mask, only, frames, design), pace)

    def solve(
        self, coded: Coded, priors: Priors, most_leak: float = math.inf
    ) -> Rounds[Words | None]:
        """Give the vector's wrong bits, or None once its frames have taken `most_leak` bits."""
        exchange = self._exchange
        selection = exchange.selection(coded.number)
        assert selection.encoding
        code, count, span = selection.encoding
        if not any(difference := exchange.difference(coded.number)):
            return np.zeros(selection.length, np.uint64)
        syndromes = unpack_columns(difference, code, count * code.design_rows)
        frames = []
        for index, syndrome in enumerate(syndromes.reshape(count, -1)):
            start = index * span * code.lift
            payload = min(span * code.lift, selection.bits - start)
            own = _frame_priors(priors, start, payload, code.length)
            frames.append(FrameSolver(code, payload, own, coded.pace, self._workspaces))
            frames[-1].evidence.add_syndrome(syndrome)
        try:
            unsolved = dict(enumerate(frames))
            while asks := {i: ask for i, frame in unsolved.items() if (ask := frame.advance())}:
                if sum(frame.leak for frame in frames) > most_leak:
                    return None
                unsolved = {index: frames[index] for index in asks}
                yield from self._refine(unsolved, asks)
        finally:
            for frame in frames:
                frame.close()
                self.efforts.append(frame.effort)
        errors = [frame.errors[:span] for frame in frames if frame.errors is not None]
        return selection.put_back(pack_columns(np.concatenate(errors), code))

    def _refine(self, frames: dict[int, FrameSolver], asks: dict[int, Ask]) -> Rounds[None]:
        numbers = [
            self._exchange.refine(index, ask.rows, ask.positions.tobytes())
            for index, ask in asks.items()
        ]
        yield
        for number, frame, ask in zip(numbers, frames.values(), asks.values(), strict=True):
            parities, bits = self._exchange.refined_difference(number)
            if ask.rows:
                frame.evidence.add_syndrome(unpack_columns(parities, frame.code, ask.rows))
            if count := len(ask.positions):
                wrong = np.unpackbits(np.frombuffer(bits, np.uint8), count=count, bitorder="little")
                frame.evidence.add_errors(ask.positions, wrong)


def frame_plan(
    tuning: FoldTuning, profile: CodeProfile, bits: int, rate: float, price: float
) -> tuple[float, float]:
    """Give the parities to start from, and the bits to name after each stall.

    Both grow with `price`, the bits that one round trip less is worth.
    """
    entropy = bits * binary_entropy(rate)
    need = profile.f_ec * entropy + _SHORT_FRAME_COST * math.sqrt(entropy)
    # The need varies with the count of errors, and by luck.
    counting = bits * rate * (1 - rate) * math.log2((1 - rate) / rate) ** 2
    deviation = math.sqrt(counting + _LUCK * entropy) + 1
    haste = math.log(max(price / deviation, 0.05))
    checks = need + (tuning.margin + 0.55 * haste) * deviation
    if bits >= _LONG_FRAME:
        checks += tuning.ease * entropy
    step = _STEP * math.exp(0.3 * haste) * deviation
    return min(max(checks, _FEWEST_CHECKS), bits), max(step, _SMALLEST_STEP)


def _coarse(number: float, steps_an_octave: int) -> float:
    return math.exp2(round(steps_an_octave * math.log2(number)) / steps_an_octave)


def _frame_priors(priors: Priors, start: int, payload: int, length: int) -> Priors:
    if isinstance(priors, float):
        return priors
    own = np.zeros(length, np.int8)
    own[:payload] = priors[start : start + payload]
    return own
