"""Finds hopeless and inverted stretches, from a few of their own bits, and drops them.

No parity of an even number of bits can see that a stretch is inverted, so every stretch shows one
bit at the start. Only those that give cause for doubt show more.
"""

import numpy as np

from common.folding._words import ones_by_stretch
from common.folding.matrix import Counts, Flags
from qkd_bob.engine.folding.exchange import Exchange, Rounds
from qkd_bob.engine.folding.rates import QBERS, Channel, Rates
from qkd_bob.engine.mismatch import describe_loss
from qkd_bob.engine.schemes.estimation import HOPELESS_QBER

_KEY_BITS = Channel(QBERS)
_IS_HOPELESS = (QBERS > 1.03 * HOPELESS_QBER).astype(float)
_DOUBTFUL, _SURE = 0.6, 0.995
_SHORTEST_JUDGED = 1024  # a last stretch with fewer bits shares the fate of the one before
_CHECK_BITS, _SAMPLE_BITS, _MOST_BITS = 12, 32, 128
_INVERTED_WRONG_BITS = 10


class Screening:
    def __init__(self, exchange: Exchange, rates: Rates) -> None:
        self._exchange, self._rates = exchange, rates
        self._taken: Counts = np.zeros(exchange.shape.stretches, np.int64)
        self._wrong = self._taken.copy()
        self._is_judged = exchange.shape.bits >= min(_SHORTEST_JUDGED, exchange.shape.bits[0])
        self._least = 1  # bits that every stretch is to show
        self._asked: int | None = None

    def widen(self) -> None:
        """Look at every stretch again, since one may have hidden behind a lucky bit."""
        self._least = min(self._least + _CHECK_BITS, _MOST_BITS)

    def ask(self) -> None:
        taken = self._taken
        wanted = np.maximum(self._least - taken, _CHECK_BITS * (2 * self._wrong > taken))
        wanted[self._rates.expect(_IS_HOPELESS) > _DOUBTFUL] = _SAMPLE_BITS
        wanted[self._exchange.dropped | ~self._is_judged | (taken >= _MOST_BITS)] = 0
        if wanted.any():
            rows = np.arange((taken + wanted).max())[:, None]
            mask = ((taken <= rows) & (rows < taken + wanted)).astype(np.uint64)
            self._asked = self._exchange.ask((), mask.ravel())

    def take_answer(self) -> None:
        if self._asked is None:
            return
        exchange, stretches = self._exchange, len(self._taken)
        trials = exchange.selection(self._asked).bits_by_stretch
        assert trials is not None
        wrong = ones_by_stretch(exchange.wrong_bits(self._asked), stretches)
        self._taken, self._wrong, self._asked = self._taken + trials, self._wrong + wrong, None
        self._rates.observe(_KEY_BITS, trials, wrong)

    def review(self) -> None:
        """Drop what is surely lost."""
        self.take_answer()
        exchange = self._exchange
        if (inverted := self._mostly_wrong() & ~exchange.dropped).any():
            exchange.dropped |= inverted
            if self._least == 1 and self._looks_inverted(inverted) and inverted.sum() > 1:
                self.widen()
        exchange.dropped |= self._is_judged & (self._rates.expect(_IS_HOPELESS) > _SURE)
        if not self._is_judged[-1]:
            exchange.dropped[-1] |= exchange.dropped[-2]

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
        return describe_loss(bool(dropped.all()), self._looks_inverted(dropped), qber)

    def _mostly_wrong(self) -> Flags:
        return (self._wrong >= _INVERTED_WRONG_BITS) & (2 * self._wrong > self._taken)

    def _looks_inverted(self, stretches: Flags) -> bool:
        return bool(self._wrong[stretches].sum() > 0.75 * self._taken[stretches].sum())
