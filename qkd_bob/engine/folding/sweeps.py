"""Corrects the errors at the bottom of the tree, and then the few that hide from it.

A Hamming syndrome names the lone error of an odd group. Most that remain are pairs within a group.
A sweep finds sparse errors: it folds rotated pieces of a vector, decodes which columns are odd,
and locates in those. Each step's parities travel with the previous step's syndromes.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from common.folding._words import flip_located, ones
from common.folding.matrix import TOP_LEVEL
from common.folding.questions import Cut
from common.keys.arrays import Floats, Words
from common.keys.entropy import binary_entropy, log_likelihood_ratio
from qkd_bob.engine.folding.coding import Coder
from qkd_bob.engine.folding.exchange import Exchange, Rounds
from qkd_bob.engine.folding.rates import QBERS, Rates
from qkd_bob.engine.folding.screening import Screening
from qkd_bob.engine.folding.tree import Bottom
from qkd_bob.engine.folding.tuning import FoldTuning

_FEWEST_COLUMNS, _ROOMY_COLUMNS = 256, 4096
_FEWEST_ERRORS = 0.5
_SAVED_BITS_A_PAIR = 12  # by finding it in a plane, and not as two errors in the key
_PLANE_BITS, _PLANE_ROUNDS = 60, 2
_MORE_THAN_LUCK = 30  # where so many errors were expected, far more suggest an inverted stretch
_UNDERESTIMATE = 6  # what to expect after a sweep has proved far too small


def _groups_with(errors: int) -> Floats:
    """Give the chance that a group holds so many errors, by QBER and level."""
    sizes = 2 ** np.arange(TOP_LEVEL + 1)
    ways = np.array([math.comb(size, errors) for size in sizes.tolist()], float)
    chances: Floats = ways * QBERS[:, None] ** errors * (1 - QBERS[:, None]) ** (sizes - errors)
    return chances


_PAIRS = _groups_with(2)
# Locating turns an odd number of errors into the next even one.
_CROWDS = np.sum([(count + count % 2) * _groups_with(count) for count in range(3, 9)], axis=0)


class Swept(NamedTuple):
    cut: Cut
    odd: Words  # the columns
    missed: float  # errors that share a column with another, about


class Sweeps:
    def __init__(
        self,
        exchange: Exchange,
        coder: Coder,
        rates: Rates,
        screening: Screening,
        tuning: FoldTuning,
    ) -> None:
        self._exchange, self._coder, self._rates = exchange, coder, rates
        self._screening, self._tuning, self._shape = screening, tuning, exchange.shape
        self._on_answer: list[Callable[[], None]] = []
        self._seed = 0

    def clear_bottoms(self, bottoms: Sequence[Bottom]) -> Rounds[None]:
        depth = bottoms[0].level
        pairs, loose = np.zeros(2**depth), 0.0  # pairs by the XOR of their two places in a group
        for level, stretches, odd in bottoms:
            self._locate(Cut(level), odd)
            groups = (self._shape.bits >> level) * (stretches & ~self._exchange.dropped)
            apart = 2 ** (depth - level)
            found = groups @ self._rates.expect(_PAIRS[:, level])
            pairs[apart::apart] += found / (2**level - 1)
            loose += float(groups @ self._rates.expect(_CROWDS[:, level]))

        rounds = _PLANE_ROUNDS if depth > 1 else 1
        plane_cost = _PLANE_BITS + rounds * self._coder.round_price()
        for turn in range(self._tuning.most_planes):
            bit = depth - 1 - turn % depth
            is_split = np.arange(2**depth) >> bit & 1 == 1
            expected = pairs[is_split].sum()
            if _SAVED_BITS_A_PAIR * expected < plane_cost:
                break
            if not (swept := (yield from self._sweep([Cut(depth, [1 << bit])], expected))):
                loose += 2 * _UNDERESTIMATE * expected
                break
            pairs[is_split] *= swept.missed / expected
            yield from self._split_pairs(depth, bit, swept)
        yield from self.clear_key(2 * pairs.sum() + loose)

    def clear_key(self, expected: float) -> Rounds[None]:
        """Sweep the key itself, until a fresh sweep finds nothing."""
        while not self._exchange.dropped.all():
            expected = max(expected, _FEWEST_ERRORS)
            if swept := (yield from self._sweep([], expected)):
                if not swept.odd.any():
                    return
                self._locate(swept.cut, swept.odd)
                expected = swept.missed
            else:
                kept = (~self._exchange.dropped).sum()
                if expected > _MORE_THAN_LUCK:
                    yield from self.screen_again()
                if kept == (~self._exchange.dropped).sum():
                    expected *= _UNDERESTIMATE

    def screen_again(self) -> Rounds[None]:
        self._screening.widen()
        yield from self._screening.settle()

    def _sweep(self, cuts: list[Cut], expected: float) -> Rounds[Swept | None]:
        """Find the odd columns, or give up if there are far more errors than expected."""
        words = self._shape.words >> sum(cut.depth for cut in cuts)
        # With few errors, columns are cheap, and enough of them spare a further sweep.
        roomy = min(max(3 * expected**2, _FEWEST_COLUMNS), _ROOMY_COLUMNS)
        wanted = max(expected / self._tuning.column_errors, roomy)
        self._seed += 1
        cut = Cut(max(round(math.log2(64 * words / wanted)), 0), seed=self._seed)
        columns = 64 * -(-words >> cut.depth)
        rate = min((1 - math.exp(-2 * expected / columns)) / 2, 0.3)
        entropy = columns * binary_entropy(rate)
        asked = self._coder.ask([*cuts, cut], columns, entropy)
        yield from self._round()
        most_leak = 3 * entropy + 150 if cut.depth else math.inf
        odd = yield from self._coder.solve(asked, log_likelihood_ratio(rate), most_leak)
        if odd is None:
            return None
        found = ones(odd)
        load = found / columns if cut.depth else 0
        return Swept(cut, odd, found * load * (1 + 2 * load))

    def _locate(self, cut: Cut, odd: Words) -> None:
        self._with_syndromes(
            [], cut, odd, partial(self._exchange.correct, cut.depth, cut.seed, odd)
        )

    def _split_pairs(self, depth: int, bit: int, swept: Swept) -> Rounds[None]:
        """Find the groups whose halves are odd, and then the error in each half."""
        exchange, (cut, odd, _) = self._exchange, swept
        if not odd.any():
            return
        groups = np.zeros(self._shape.words >> depth, np.uint64)
        plane = Cut(depth, [1 << bit])
        self._with_syndromes(
            [plane], cut, odd, partial(flip_located, groups, cut.depth, cut.seed, odd)
        )

        def correct(both: Words) -> None:
            whole, upper = both.reshape(2, depth - 1, len(groups))
            for side, planes in ((groups, upper), (0 * groups, whole ^ upper)):
                syndromes = np.concatenate([*planes[:bit], side, *planes[bit:]])
                exchange.correct(depth, 0, groups, syndromes)

        if depth == 1:  # both bits of such a group are wrong
            self._on_answer.append(lambda: correct(groups[:0]))
            return
        if cut.depth:
            yield from self._round()
        others = [1 << other for other in range(depth) if other != bit]
        number = exchange.ask([Cut(depth, others + [pick | 1 << bit for pick in others])], groups)
        self._on_answer.append(lambda: correct(exchange.wrong_bits(number)))

    def _with_syndromes(
        self, cuts: list[Cut], cut: Cut, odd: Words, use: Callable[[Words], None]
    ) -> None:
        """Ask for the Hamming syndromes of a cut's odd columns, and use them once they come."""
        if not cut.depth:
            use(odd[:0])
        elif odd.any():
            picks = [1 << bit for bit in range(cut.depth)]
            number = self._exchange.ask([*cuts, cut._replace(picks=picks)], odd)
            self._on_answer.append(lambda: use(self._exchange.wrong_bits(number)))

    def _round(self) -> Rounds[None]:
        yield
        for correct in self._on_answer:
            correct()
        self._on_answer = []
