"""Finds hopeless and inverted stretches, from a few of their own bits, and drops them.

No parity of an even number of bits can see that a stretch is inverted, so every stretch shows one
bit at the start. Only those that give cause for doubt show more. These bits stay out of `Rates`,
where those of a few lost stretches would pass for a high QBER in all.
"""

import math

import numpy as np

from common.folding._words import ones_by_stretch
from common.folding.matrix import Counts, Flags
from qkd_bob.engine.folding.exchange import Exchange, Rounds
from qkd_bob.engine.folding.rates import QBERS, Rates
from qkd_bob.engine.mismatch import describe_loss
from qkd_bob.engine.schemes.estimation import HOPELESS_QBER

_IS_HOPELESS = (QBERS > 1.03 * HOPELESS_QBER).astype(float)
_DOUBTFUL, _SURE = 0.6, 0.995  # chances of being hopeless, by the parities
_DOUBTFUL_SHARE, _FALSE_ALARM = 0.3, 1e-4  # of wrong bits in a sample, and of its verdict
_SHORTEST_JUDGED = 1024  # a last stretch with fewer bits shares the fate of the one before
_GLANCE_BITS, _CHECK_BITS, _SAMPLE_BITS, _MOST_BITS = 2, 12, 48, 100
_FEW_LOST = 2  # with more, a glance at the others costs less than one that is missed
_MOSTLY_LOST = 0.3  # with this share of the stretches dropped, all others are in doubt


def _too_many_wrong(taken: int) -> int:
    """Give the count of wrong bits that a stretch with any hope will hardly ever show."""
    tail, qber = 0.0, HOPELESS_QBER
    for wrong in range(taken, 0, -1):
        tail += math.comb(taken, wrong) * qber**wrong * (1 - qber) ** (taken - wrong)
        if tail > _FALSE_ALARM:
            return wrong + 1
    return 1


_TOO_MANY_WRONG = np.array([_too_many_wrong(taken) for taken in range(_MOST_BITS + _SAMPLE_BITS)])


class Screening:
    def __init__(self, exchange: Exchange, rates: Rates) -> None:
        self._exchange, self._rates = exchange, rates
        self._taken: Counts = np.zeros(exchange.shape.stretches, np.int64)
        self._wrong = self._taken.copy()
        self._is_judged = exchange.shape.bits >= min(_SHORTEST_JUDGED, exchange.shape.bits[0])
        self._least = 1  # bits that every stretch is to show
        self._asked: int | None = None

    @property
    def suspects(self) -> Flags:
        """Mark the stretches whose bits should stay out of frames, as they may yet be dropped."""
        return (self._taken >= _CHECK_BITS) & (self._wrong > _DOUBTFUL_SHARE * self._taken)

    def widen(self) -> None:
        """Look at every stretch again, since one may have hidden behind a lucky bit."""
        self._least = min(self._least + _GLANCE_BITS, _MOST_BITS)

    def ask(self) -> None:
        taken = self._taken
        in_doubt = self._wrong > _DOUBTFUL_SHARE * taken
        in_doubt |= (is_noisy := self._rates.expect(_IS_HOPELESS) > _DOUBTFUL)
        if self._least == 1 and taken[0] and not in_doubt.any():
            return
        wanted = np.where(is_noisy | (taken > _CHECK_BITS), _SAMPLE_BITS, _CHECK_BITS)
        wanted = np.maximum(wanted * in_doubt * (taken < _MOST_BITS), self._least - taken)
        wanted *= self._is_judged & ~self._exchange.dropped
        if wanted.any():
            rows = np.arange((taken + wanted).max())[:, None]
            mask = ((taken <= rows) & (rows < taken + wanted)).astype(np.uint64)
            self._asked = self._exchange.ask((), mask.ravel())

    def take_answer(self) -> None:
        if self._asked is None:
            return
        exchange = self._exchange
        trials = exchange.selection(self._asked).bits_by_stretch
        assert trials is not None
        self._taken += trials
        self._wrong += ones_by_stretch(exchange.wrong_bits(self._asked), len(trials))
        self._asked = None

    def review(self) -> None:
        """Drop what is surely lost."""
        self.take_answer()
        dropped = self._exchange.dropped
        lost = self._wrong >= _TOO_MANY_WRONG[self._taken]
        lost |= self._rates.expect(_IS_HOPELESS) > _SURE
        lost &= self._is_judged & ~dropped
        if not lost.any():
            return
        dropped |= lost
        if not self._is_judged[-1]:
            dropped[-1] |= dropped[-2]
        if dropped.mean() > _MOSTLY_LOST:
            self._least = max(self._least, _CHECK_BITS)
        elif self._least == 1 and dropped.sum() > _FEW_LOST:
            self.widen()

    def settle(self) -> Rounds[None]:
        """Ask until no stretch is in doubt."""
        self.ask()
        while self._asked is not None:
            yield
            self.review()
            self.ask()

    def finding(self) -> str:
        """Say what the dropped stretches look like."""
        dropped = self._exchange.dropped
        if not dropped.any():
            return ""
        qber = float(self._rates.expect(QBERS)[dropped].mean())
        if (taken := self._taken[dropped].sum()) >= _SAMPLE_BITS:
            qber = max(qber, min(float(self._wrong[dropped].sum() / taken), 0.5))
        return describe_loss(bool(dropped.all()), self._looks_inverted(dropped), qber)

    def _looks_inverted(self, stretches: Flags) -> bool:
        wrong, taken = self._wrong[stretches].sum(), self._taken[stretches].sum()
        return bool(taken >= _CHECK_BITS and wrong > 0.75 * taken)
