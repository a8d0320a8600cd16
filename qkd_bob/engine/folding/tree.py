"""The descent: learns which parities are wrong, from groups of 256 bits down to small ones.

Of an odd node, either child is as likely the wrong one, so a raw bit wastes nothing. Of an even
node, both children are wrong or neither, which is rare, and goes to the decoder.
"""

from typing import NamedTuple

import numpy as np

from common.folding._words import ones_by_stretch, repeat_by_stretch
from common.folding.matrix import ROWS, TOP_LEVEL, Flags
from common.folding.questions import Cut
from common.keys.arrays import Floats, Words
from qkd_bob.decoder import LLR_UNIT, MESSAGE_LIMIT
from qkd_bob.engine.folding.coding import Coder
from qkd_bob.engine.folding.exchange import Exchange, Rounds
from qkd_bob.engine.folding.rates import ENTROPIES, QBERS, Channel, Rates, entropies
from qkd_bob.engine.folding.screening import Screening
from qkd_bob.engine.folding.tuning import FoldTuning

_CODED_F_EC = 1.1
_ROUNDS_A_LEVEL = 2
_LOWEST_UNSEEN_LEVEL = 5  # that goes raw on history alone, which bounds the cost of a step down
_LEAST_GAIN_BITS = 25  # for which a frame is opened
_ODD = [(1 - (1 - 2 * QBERS) ** 2**level) / 2 for level in range(TOP_LEVEL + 1)]
# By level, the bits that could go to the decoder: one for each even node above, or the whole top.
_CHANNELS = [Channel(p**2 / (p**2 + (1 - p) ** 2)) for p in _ODD[:-1]] + [Channel(_ODD[-1])]
_SHARES = [(1 - p) / 2**level for level, p in enumerate(_ODD) if level] + [np.array(1 / ROWS)]
# The share of a stretch's entropy that is lost if a level goes raw. Without the cap, the slight
# chance of a flawless key would outweigh all else.
_RAW_WASTE = [
    np.clip(share * (1 - _CODED_F_EC * entropies(channel.rates)) / ENTROPIES, 0, 1)
    for share, channel in zip(_SHARES, _CHANNELS, strict=True)
]


class Bottom(NamedTuple):
    """Where some stretches left the tree."""

    level: int
    stretches: Flags
    odd: Words  # their groups that hold an odd number of errors


class Tree:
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
        self._level = TOP_LEVEL + 1  # the lowest that is known
        self._odd: Words = np.empty(0, np.uint64)
        self._active: Flags = ~exchange.dropped

    def descend(self) -> Rounds[list[Bottom]]:
        """Give the bottoms. The first is that of most stretches, and the noisier follow."""
        bottoms: list[Bottom] = []
        while self._active.any():
            deeper = self._going_deeper(self._level, together=not bottoms)
            if (staying := self._active & ~deeper).any():
                bottoms.append(Bottom(self._level, staying, self._within(self._odd, staying)))
                self._active = deeper
                if not deeper.any():
                    break
                self._odd = self._within(self._odd, deeper)
            self._screening.ask()
            levels = self._raw_levels(together=not bottoms)
            yield from self._learn_raw(levels) if levels else self._learn_coded()
            self._active = self._active & ~self._exchange.dropped
        return bottoms

    def _weights(self) -> Floats:
        """Give the share of the block's entropy that each active stretch holds."""
        entropy = self._rates.expect(ENTROPIES) * ~self._exchange.dropped
        shares: Floats = entropy * self._active / entropy.sum()
        return shares

    def _going_deeper(self, level: int, together: bool) -> Flags:
        active, limit = self._active, self._tuning.group_errors
        if not 1 < level <= TOP_LEVEL:
            return active & (level > 1)
        errors = self._rates.expect(QBERS) * 2**level
        crowded = active & (errors > limit)
        if together and 2 * crowded.sum() > active.sum():
            return active
        # Groups with three errors or more are dear to mend, and grow with the square.
        gain = float(self._weights() @ np.maximum(errors**2 - limit**2, 0))
        is_worth_it = gain > _ROUNDS_A_LEVEL * self._tuning.round_price
        return np.where(is_worth_it, crowded, False)

    def _raw_levels(self, together: bool) -> list[int]:
        """List the next levels that are better sent whole, all in one round."""
        weights, levels = self._weights(), list[int]()
        lowest = _LOWEST_UNSEEN_LEVEL if self._level > TOP_LEVEL else 1
        for level in range(self._level - 1, lowest - 1, -1):
            waste = weights @ self._rates.expect(_RAW_WASTE[level])
            if waste > _ROUNDS_A_LEVEL * self._tuning.round_price:
                break
            levels.append(level)
            if not self._going_deeper(level, together).any():
                break
        return levels

    def _learn_raw(self, levels: list[int]) -> Rounds[None]:
        numbers = [self._exchange.ask(_children(level), only=self._active) for level in levels]
        yield
        for number in numbers:
            self._step_down(self._exchange.wrong_bits(number))
        self._screening.review()

    def _learn_coded(self) -> Rounds[None]:
        exchange, level = self._exchange, self._level - 1
        rates = self._rates.expect(_CHANNELS[level].rates)
        entropy = entropies(rates)
        coded = self._active & ~self._screening.suspects & (_CODED_F_EC * entropy < 1)
        even = self._even_nodes(coded)
        counts = ones_by_stretch(even, self._shape.stretches)
        bits, needed = int(counts.sum()), float(counts @ entropy)
        if bits - _CODED_F_EC * needed < _LEAST_GAIN_BITS:
            yield from self._learn_raw([level])
            return
        cuts, is_top, raw = _children(level), level == TOP_LEVEL, []
        if (noisy := self._active & ~coded).any():
            raw.append(exchange.ask(cuts, only=noisy))
        if not is_top:
            raw.append(exchange.ask(cuts, self._odd, only=coded))
        asked = self._coder.ask(cuts, bits, needed, None if is_top else "rest", coded)
        yield
        known = [exchange.wrong_bits(number) for number in raw]
        self._screening.take_answer()
        beliefs = np.clip(np.log(1 / rates - 1) * LLR_UNIT + 0.5, 1, MESSAGE_LIMIT).astype(np.int8)
        wrong = yield from self._coder.solve(asked, repeat_by_stretch(even, beliefs))
        assert wrong is not None
        for part in known:
            wrong |= part
        self._step_down(wrong)
        self._screening.review()

    def _step_down(self, wrong: Words) -> None:
        """Take in which second children are wrong. The first follow from their parents."""
        even, stretches = self._even_nodes(self._active), self._shape.stretches
        self._level -= 1
        trials, seen = ones_by_stretch(even, stretches), ones_by_stretch(wrong & even, stretches)
        self._rates.observe(_CHANNELS[self._level], trials, seen)
        self._odd = np.concatenate([self._odd ^ wrong, wrong]) if len(self._odd) else wrong

    def _even_nodes(self, stretches: Flags) -> Words:
        if len(self._odd):
            return self._within(~self._odd, stretches)
        return self._shape.lanes * stretches

    def _within(self, vector: Words, stretches: Flags) -> Words:
        return (vector.reshape(-1, len(stretches)) & self._shape.lanes * stretches).ravel()


def _children(level: int) -> list[Cut]:
    """Select the second child of each node above the level; at the top, every node."""
    return [Cut(level)] if level == TOP_LEVEL else [Cut(level + 1, [1])]
